"""AllPairs and Beginning as table macros. They need the stored index, and not the source."""

from ssd_dagster._config import Config
from ssd_dagster._sql import identifier

MACRO_TABLES = ("meta", "ledger", "bounds", "pairs", "witnesses", "capped")
"""What a copy of the database needs for the macros to work."""


def macro_statements(config: Config) -> list[str]:
    store, public = identifier(config.store), identifier(config.name)
    # The parameters would hide columns of the same name, so the tables' columns are renamed.
    name, span = '"series"::VARCHAR', 'epoch_us("within"::INTERVAL)'
    size, sign = 'abs("change"::DOUBLE)', 'sign("change"::DOUBLE)'
    refusal = f"""
        SELECT error(problem) AS refused FROM (
            SELECT CASE
                WHEN versions > 1 THEN 'The index is partly rebuilt; finish it with `ssd run`'
                WHEN tag IS NULL THEN 'The index has no series named ' || coalesce({name}, 'NULL')
                WHEN NOT coalesce({span} > 0 AND {size} > 0, false)
                    THEN '`within` must be above zero, and `change` must not be zero'
                WHEN {span} > held_span OR {size} < held_change
                    THEN 'The query is outside the bounds of the index (max_span '
                        || to_microseconds(held_span) || ', min_change ' || held_change
                        || '); widen `index:` in the configuration, then `ssd run`'
            END AS problem
            FROM (SELECT count(DISTINCT settings_id) AS versions
                  FROM {store}.ledger WHERE task = 'index')
            LEFT JOIN (FROM {store}.bounds AS held(tag) WHERE tag = {name}) ON true)
        WHERE problem IS NOT NULL"""
    # Every event contains a special one. So a partition is skipped if the index lists no special
    # event there, unless it is capped, or its events reach back into an earlier partition.
    common = f"""
        WITH stored AS (
            FROM {store}.witnesses AS witness(part, tag) WHERE tag = {name}),
        promising AS (
            SELECT part FROM {store}.pairs AS pair(part, tag, begun, ended, moved)
            WHERE tag = {name} AND moved * {sign} >= {size}
              AND epoch_us(ended) - epoch_us(begun) <= {span}
            UNION SELECT part FROM {store}.capped AS piece(part, tag) WHERE tag = {name}
            UNION SELECT part FROM stored WHERE position < 0),
        samples AS (
            SELECT piece_start, epoch_us(time) AS moment, value * {sign} AS height, position
            FROM stored WHERE part IN (FROM promising)),
        starts AS (
            FROM samples QUALIFY max(height) OVER (PARTITION BY piece_start ORDER BY moment
                RANGE BETWEEN 1 FOLLOWING AND greatest({span}, 1) FOLLOWING) - height >= {size})"""
    # An end lies in its start's bucket of width `within`, or in the next.
    origin = "(SELECT min(moment) FROM samples)"
    pairs = f"""
        SELECT make_timestamptz(starts.moment) AS start_time,
               make_timestamptz(ends.moment) AS end_time
        FROM (SELECT *, (moment - {origin}) // {span} + unnest([0, 1]) AS bucket
              FROM starts) AS starts
        JOIN (SELECT *, (moment - {origin}) // {span} AS bucket
              FROM samples WHERE position >= 0) AS ends USING (piece_start, bucket)
        WHERE ends.moment - starts.moment BETWEEN 1 AND {span}
          AND ends.height - starts.height >= {size}"""
    beginnings = "SELECT DISTINCT make_timestamptz(moment) AS start_time FROM starts"
    return [
        f"""CREATE OR REPLACE MACRO {public}.{macro}("series", "within", "change") AS TABLE
            {common}
            FROM (SELECT {", ".join(f"refused::TIMESTAMPTZ AS {column}" for column in columns)}
                  FROM ({refusal}) WHERE refused IS NULL
                  UNION ALL {query}) ORDER BY ALL"""
        for macro, columns, query in [
            ("event_pairs", ["start_time", "end_time"], pairs),
            ("event_beginnings", ["start_time"], beginnings),
        ]
    ]
