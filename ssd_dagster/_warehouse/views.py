"""The public schema: views that turn what each partition stored into whole results."""

from ssd_dagster._config import Config
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._sql import identifier, literal
from ssd_dagster._warehouse.columns import TABLES

TASK_OF_TABLE = {
    "data_quality": "source",
    "steady_segments": "steady",
    "operating_points": "points",
    "ramp_segments": "ramps",
    "special_pairs": "index",
    "events": "events",
    "unstable_segments": "unstable",
    "breakouts": "breakouts",
    "trend_segments": "breakouts",
}
"""The tables that are Dagster assets, and the task that computes each."""

_DIRECTION = "CASE WHEN change > 0 THEN 'rise' ELSE 'fall' END AS direction"


def result_queries(config: Config) -> dict[str, str]:
    """The views that need only the store, each after those it uses."""
    store, public = identifier(config.store), identifier(config.name)

    def latest(task: str) -> str:
        """A task's rows, less those that a later partition restates."""
        return f"""
            SELECT found.* FROM {store}.{task} AS found
            ASOF LEFT JOIN (FROM {store}.revisions WHERE task = '{task}') AS later
              ON found.rule = later.rule AND found.series = later.series
             AND found.partition_start < later.partition_start
            WHERE later.since IS NULL OR found.start_time < later.since"""

    tasks = ", ".join(f"('{table}', '{task}')" for table, task in TASK_OF_TABLE.items())
    return {
        "data_quality": f"FROM {store}.quality",
        "stretches": _merged(f"{store}.covered", "series"),
        "steady_segments": latest("steady"),
        "operating_points": f"FROM {store}.points",
        "steady_points": f"""
            WITH distances AS (
                SELECT rule, unit, start_time, end_time, point, list(series) AS members,
                       sum(((mean - value) / scale) ** 2) AS distance
                FROM {public}.steady_segments JOIN {store}.points USING (rule, series)
                GROUP BY rule, unit, start_time, end_time, point)
            SELECT *, unnest(members) AS series FROM (FROM distances QUALIFY row_number()
                OVER (PARTITION BY rule, unit, start_time ORDER BY distance, point) = 1)""",
        "ramp_segments": latest("ramps"),
        "special_pairs": f"""
            SELECT *, {_DIRECTION} FROM {store}.pairs JOIN {store}.bounds USING (series)
            WHERE abs(change) >= asked_change AND (
                epoch_us(end_time) - epoch_us(start_time) <= asked_span OR steps <= asked_steps)""",
        "index_bounds": f"""
            SELECT series, to_microseconds(held_span) AS max_span, held_steps AS max_steps,
                   held_change AS min_change, coalesce(capped, 0) AS capped_partitions
            FROM {store}.bounds LEFT JOIN (
                SELECT series, count(DISTINCT partition_start) AS capped
                FROM {store}.capped GROUP BY series) USING (series)""",
        "events": _merged(
            f"(SELECT *, {_DIRECTION} FROM {store}.episodes)",
            "rule, series, direction",
            "arg_max(change, abs(change)) AS change, max(partition_start) AS partition_start",
        ),
        "unstable_segments": latest("unstable"),
        "trend_segments": latest("breakouts"),
        "breakouts": f"""
            SELECT *, start_time AS time, slope AS slope_after FROM ({latest("breakouts")})
            WHERE level_shift IS NOT NULL""",
        "daily_summary": _daily_summary(public, literal(config.partitions.timezone)),
        "provenance": f"""
            FROM {store}.ledger JOIN {store}.settings USING (settings_id)
            JOIN (VALUES {tasks}) AS tasks(table_name, task) USING (task)""",
    }


def source_queries(config: Config, samples: str) -> dict[str, str]:
    """The views that read the source, given the query for its clean samples."""
    public = identifier(config.name)
    horizons = ["(NULL::VARCHAR, NULL::BIGINT, NULL::BIGINT)"] + [
        f"({literal(name)}, NULL, {rule.within})"
        if isinstance(rule.within, int)
        else f"({literal(name)}, {rule.within // MICROSECOND}, NULL)"
        for name, rule in config.events.items()
    ]
    # `within` counts samples or microseconds, so each sample gets a place on both scales.
    aftermath = f"""
        WITH numbered AS (
            SELECT *, row_number() OVER (PARTITION BY series ORDER BY time) AS position
            FROM {public}.samples WHERE series IN (SELECT series FROM {public}.events)),
        asked AS (
            SELECT events.*, multiple, opening.value AS start_value, closing.value AS end_value,
                   epoch_us(stretch.end_time) AS last_instant,
                   coalesce(epoch_us(events.end_time) + multiple * span,
                            epoch_us(stepped.time), 9223372036854775807) AS target
            FROM {public}.events
            JOIN (VALUES {", ".join(horizons)}) AS horizons(rule, span, steps) USING (rule)
            CROSS JOIN (VALUES (1), (2), (5), (10)) AS multiples(multiple)
            JOIN numbered AS opening
              ON opening.series = events.series AND opening.time = events.start_time
            JOIN numbered AS closing
              ON closing.series = events.series AND closing.time = events.end_time
            LEFT JOIN numbered AS stepped ON stepped.series = events.series
             AND stepped.position = closing.position + multiple * steps
            ASOF LEFT JOIN {public}.stretches AS stretch
              ON stretch.series = events.series AND events.end_time >= stretch.start_time)
        SELECT *, value - end_value AS change_since,
               (end_value - value) / (end_value - start_value) AS reverted
        FROM (SELECT asked.*, if(target <= last_instant, later.time, NULL) AS time,
                     if(target <= last_instant, later.value, NULL) AS value
              FROM asked ASOF JOIN numbered AS later
                ON later.series = asked.series AND target >= epoch_us(later.time))"""
    return {"samples": samples, "event_aftermath": aftermath}


def view_statements(config: Config, queries: dict[str, str]) -> list[str]:
    statements = []
    for name, query in queries.items():
        columns = ", ".join(identifier(column.name) for column in TABLES[name].columns)
        view = identifier(config.name, name)
        statements.append(f"CREATE OR REPLACE VIEW {view} AS SELECT {columns} FROM ({query})")
        statements += comment_statements(config, name, "VIEW")
    return statements


def comment_statements(config: Config, name: str, kind: str) -> list[str]:
    table = TABLES[name]
    return [f"COMMENT ON {kind} {identifier(config.name, name)} IS {literal(table.comment)}"] + [
        f"COMMENT ON COLUMN {identifier(config.name, name, column)} IS {literal(comment)}"
        for column, _, comment in table.columns
    ]


def _merged(spans: str, keys: str, aggregates: str = "") -> str:
    """Spans that share an instant, merged: one begins a new group if all before it have ended."""
    order = f"PARTITION BY {keys} ORDER BY start_time, end_time"
    return f"""
        SELECT {keys}, min(start_time) AS start_time, max(end_time) AS end_time, {aggregates}
        FROM (SELECT *, count(*) FILTER (start_time > reach) OVER ({order}) AS island
              FROM (SELECT *, max(end_time) OVER (
                        {order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach
                    FROM {spans}))
        GROUP BY {keys}, island"""


def _daily_summary(public: str, zone: str) -> str:
    def day(time: str) -> str:
        return f"timezone({zone}, {time})::DATE"

    opens = f"epoch_us(timezone({zone}, day::TIMESTAMP))"
    closes = f"epoch_us(timezone({zone}, (day + 1)::TIMESTAMP))"

    def time_in(spans: str, alias: str) -> str:
        return f"""(
            SELECT series, day, sum(least(epoch_us(end_time), {closes})
                                    - greatest(epoch_us(start_time), {opens})) AS {alias}
            FROM (SELECT *, {day("start_time")} + unnest(
                      range({day("end_time")} - {day("start_time")} + 1))::INTEGER AS day
                  FROM {spans})
            GROUP BY series, day)"""

    def count(table: str, time: str) -> str:
        return f"""LEFT JOIN (SELECT series, {day(time)} AS day, count(*) AS {table}_found
                              FROM {public}.{table} GROUP BY ALL) USING (series, day)"""

    steady = f"({_merged(f'{public}.steady_segments', 'series')})"
    return f"""
        SELECT series, day, covered / ({closes} - {opens}) AS coverage,
               coalesce(steady, 0) / nullif(covered, 0) AS steady_share,
               coalesce(events_found, 0) AS events, coalesce(breakouts_found, 0) AS breakouts,
               coalesce(unstable_segments_found, 0) AS unstable_segments
        FROM {time_in(f"{public}.stretches", "covered")}
        LEFT JOIN {time_in(steady, "steady")} USING (series, day)
        {count("events", "start_time")}
        {count("unstable_segments", "start_time")}
        {count("breakouts", "time")}"""
