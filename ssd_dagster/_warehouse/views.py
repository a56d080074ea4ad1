"""The public schema: views that turn what each partition stored into whole results."""

from collections.abc import Mapping

from ssd_dagster._config import Config
from ssd_dagster._kinds import KINDS, Relations
from ssd_dagster._kinds.tables import SERIES, SPAN, Table, columns, merged
from ssd_dagster._sql import identifier, literal
from ssd_dagster._warehouse.alerts import ALERTS
from ssd_dagster._warehouse.findings import FINDINGS
from ssd_dagster._warehouse.relations import relations_of

_OF_KINDS = [table for kind in KINDS.values() for table in kind.tables]
_COUNTED = [table for table in _OF_KINDS if table.daily_count]


def daily_summary(relations: Relations, since: str | None = None) -> str:
    """With ``since``, an instant, the days that begin before it are not whole."""
    days = relations.days

    def rows(table: Table) -> str:
        view = relations.public(table.name)
        return f"(FROM {view} WHERE {table.times[-1]} >= {since})" if since else view

    day, opens, closes = days.of, days.start("day"), days.start("day + 1")

    def time_in(spans: str, alias: str) -> str:
        return f"""(
            SELECT series, day, sum(least(epoch_us(end_time), {closes})
                                    - greatest(epoch_us(start_time), {opens})) AS {alias}
            FROM (SELECT *, {day("start_time")} + unnest(
                      range({day("end_time")} - {day("start_time")} + 1))::INTEGER AS day
                  FROM {spans})
            GROUP BY series, day)"""

    def count(table: Table) -> str:
        return f"""LEFT JOIN (
            SELECT series, {day(table.times[0])} AS day, count(*) AS {table.name}_found
            FROM {rows(table)} GROUP BY ALL) USING (series, day)"""

    steady = f"({merged(rows(TABLES['steady_segments']), 'series')})"
    return f"""
        SELECT series, day, covered / ({closes} - {opens}) AS coverage,
               coalesce(steady, 0) / nullif(covered, 0) AS steady_share,
               {", ".join(f"coalesce({table.name}_found, 0) AS {table.name}" for table in _COUNTED)}
        FROM {time_in(rows(_STRETCHES), "covered")}
        LEFT JOIN {time_in(steady, "steady")} USING (series, day)
        {" ".join(map(count, _COUNTED))}"""


def _provenance(relations: Relations) -> str:
    ledger, settings = map(relations.stored, ("ledger", "settings"))
    tasks = ", ".join(f"('{table}', '{task}')" for table, task in TASK_OF_TABLE.items())
    return f"""FROM {ledger} JOIN {settings} USING (settings_id)
               JOIN (VALUES {tasks}) AS tasks(table_name, task) USING (task)"""


_QUALITY = Table(
    "data_quality",
    "What the source held, for each series and partition",
    SERIES
    + columns("TIMESTAMPTZ", partition_start="The partition's first instant")
    + columns(
        "BIGINT",
        samples="Samples used, after dropping and merging",
        nulls="Rows dropped for a null value",
        non_finite="Rows dropped for NaN or infinity",
        duplicates="Rows merged into another at the same time",
        gaps="Silences longer than max_gap that end in the partition",
        invalid="Rows dropped for a value that `signals` calls invalid",
        excluded="Readings left out by only_while, and a counter's that give no rate",
    ),
    lambda relations: f"FROM {relations.stored('quality')}",
    by_partition=True,
    task="source",
)
_STRETCHES = Table(
    "stretches",
    "Stretches with no silence longer than max_gap",
    SERIES + SPAN,
    lambda relations: merged(relations.stored("covered"), "series"),
)
_SAMPLES = Table(
    "samples",
    "The source as detectors see it: finite values, one for each series and time",
    SERIES + columns("TIMESTAMPTZ", time="When") + columns("DOUBLE", value="The reading"),
    None,
    reads_source=True,
)
DAYS = Table(
    "daily_summary",
    "Each series' local day in a row, over all rules",
    SERIES
    + columns("DATE", day="The day in the partitions' time zone")
    + columns(
        "DOUBLE",
        coverage="Share of the day inside gap-free stretches",
        steady_share="Share of the covered time that is steady under some rule",
    )
    + columns("BIGINT", **{table.name: str(table.daily_count) for table in _COUNTED}),
    daily_summary,
)
_PROVENANCE = Table(
    "provenance",
    "The run and the settings behind each partition of each table",
    columns("VARCHAR", table_name="The result table")
    + columns(
        "TIMESTAMPTZ",
        partition_start="The partition's first instant; null for operating_points",
        partition_end="The first instant after it",
        written_at="When it was written",
    )
    + columns("VARCHAR", run_id="The Dagster run", settings="The settings, as JSON"),
    _provenance,
)

TABLES = {
    table.name: table
    for table in (_QUALITY, _STRETCHES, _SAMPLES, *_OF_KINDS, FINDINGS, ALERTS, DAYS, _PROVENANCE)
}
"""Each after those that it uses."""
IN_DAYS = (_STRETCHES, TABLES["steady_segments"], *_COUNTED)
"""What ``daily_summary`` is made from."""
TASK_OF_TABLE = {name: table.task for name, table in TABLES.items() if table.task}
"""The tables that are Dagster assets, and the task that computes each."""


def result_queries(config: Config) -> dict[str, str]:
    """The views that need only the store."""
    relations = relations_of(config)
    return {
        name: table.query(relations)
        for name, table in TABLES.items()
        if table.query and not table.reads_source
    }


def source_queries(config: Config, samples: str) -> dict[str, str]:
    """The views that read the source, given the query for its clean samples."""
    relations = relations_of(config)
    return {
        name: table.query(relations) if table.query else samples
        for name, table in TABLES.items()
        if table.reads_source
    }


def view_statements(config: Config, queries: Mapping[str, str]) -> list[str]:
    statements = []
    for name, query in queries.items():
        view = identifier(config.name, name)
        statements.append(f"CREATE OR REPLACE VIEW {view} AS {TABLES[name].select(query)}")
        statements += comment_statements(config, name, "VIEW")
    return statements


def comment_statements(config: Config, name: str, kind: str) -> list[str]:
    table = TABLES[name]
    return [f"COMMENT ON {kind} {identifier(config.name, name)} IS {literal(table.comment)}"] + [
        f"COMMENT ON COLUMN {identifier(config.name, name, column)} IS {literal(comment)}"
        for column, _, comment in table.columns
    ]
