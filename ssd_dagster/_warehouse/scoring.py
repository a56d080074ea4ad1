"""The step of a run that turns the kinds' rows into stored findings.

The ledger is compared with a copy of it as last scored, so whatever wrote or removed partitions,
and however that ended, the next scoring catches up. A finding depends only on earlier ones. So
each series has for each kind a horizon: its findings before that stand, and the rest are renewed.
"""

import hashlib
from dataclasses import replace

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, borrow, transaction
from ssd_dagster._kinds import KINDS, Kind, Relations
from ssd_dagster._kinds.tables import Table
from ssd_dagster._sql import instant, literal
from ssd_dagster._warehouse.findings import standing
from ssd_dagster._warehouse.format import check_format, is_current, read_meta, write_meta
from ssd_dagster._warehouse.identities import identified
from ssd_dagster._warehouse.incidents import GROUPED_BY, regroup
from ssd_dagster._warehouse.parts import FIRST_INSTANT, NEVER, difference, earliest, reaching
from ssd_dagster._warehouse.relations import relations_of

_SCORED = {
    table.name: (kind, table) for kind in KINDS.values() for table in kind.tables if table.findings
}
_TASKS = ", ".join(map(literal, ["source", *(kind.section for kind, _ in _SCORED.values())]))
_ENTRY = "task, partition_start, settings_id, fingerprint, state_in, run_id, written_at"
_COLUMNS = """withdrawn, id, kind, rule, series, variety, time, end_time, known_time, size, score,
              summary, partition_start"""


def update_findings(config: Config) -> None:
    """Score what is not scored yet. If that is nothing, the database is only read."""
    if not config.database.exists():
        return
    wait = config.limits.lock_wait
    with borrow(config.database, wait=wait) as connection:
        current = is_current(check_format(connection, config))
        if not current or _first_unscored(connection, config) == NEVER:
            return
    with borrow(config.database, write=True, wait=wait) as connection, transaction(connection):
        score(connection, config)


def score(connection: Connection, config: Config) -> None:
    """Make the stored findings what scoring from nothing gives. Call it inside a transaction."""
    changed = _first_unscored(connection, config)
    if changed == NEVER:
        return
    relations = relations_of(config)
    findings, scored = relations.stored("findings"), relations.stored("scored")
    horizons = " UNION ALL ".join(_horizons(relations, *each, changed) for each in _SCORED.values())
    connection.execute(f"CREATE OR REPLACE TEMP TABLE ssd_horizons AS {horizons}")
    if names := connection.execute("SELECT DISTINCT of_kind FROM ssd_horizons").fetchall():
        fresh = " UNION ALL ".join(_fresh(relations, *_SCORED[name]) for (name,) in sorted(names))
        connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE ssd_fresh AS SELECT {_COLUMNS} FROM ({fresh});
                CREATE OR REPLACE TEMP TABLE ssd_former AS FROM {findings} SEMI JOIN ssd_horizons
                ON kind = of_kind AND series = of_series AND (withdrawn OR time >= horizon)"""
        )
        first_change = _store(connection, relations)
        # The settings that changed may be those of the incidents alone.
        if changed == -NEVER or first_change < NEVER:
            regroup(connection, relations, changed if changed == -NEVER else first_change)
    later = f"partition_start >= {instant(changed)}"
    connection.execute(
        f"""DELETE FROM {scored} WHERE {later};
            INSERT INTO {scored} {_ledger(relations)} AND {later}"""
    )
    _drop_forgotten(connection, relations)
    write_meta(connection, config, "scoring", _design(relations))


def _design(relations: Relations) -> str:
    """A digest of all that decides the findings, but for the stored rows."""
    queries = [_fresh(relations, *each) for each in _SCORED.values()]
    return hashlib.sha256(repr((queries, relations.close)).encode()).hexdigest()


def _ledger(relations: Relations) -> str:
    return f"SELECT {_ENTRY} FROM {relations.stored('ledger')} WHERE task IN ({_TASKS})"


def _first_unscored(connection: Connection, config: Config) -> int:
    """The start of the first partition that was written or removed since the last scoring."""
    relations = relations_of(config)
    if read_meta(connection, config).get("scoring") != _design(relations):
        return -NEVER
    entries = difference(_ledger(relations), f"FROM {relations.stored('scored')}")
    return earliest(connection, "partition_start", entries)


def _horizons(relations: Relations, kind: Kind, table: Table, changed: int) -> str:
    """For each series that partitions from ``changed`` on can reach, how far back they can."""
    start, rows = instant(changed), relations.stored(kind.stored[0])
    undecided = f"{rows} WHERE partition_start >= {start}"
    if "revisions" in kind.stored:
        # A row is decided by the next revision, so also those since the last one that stays.
        undecided = f"""{rows} LEFT JOIN (
                SELECT rule, series, max(partition_start) AS revised
                FROM {relations.stored("revisions")}
                WHERE task = '{kind.section}' AND partition_start < {start} GROUP BY ALL)
            USING (rule, series) WHERE partition_start >= coalesce(revised, partition_start)"""
    name = literal(table.name)
    findings = f"(FROM {standing(relations)} WHERE kind = {name})"
    # A new row may be a further part of a finding that ends where it begins.
    return f"""
        SELECT {name} AS of_kind, of_series, least(touched, min(time)) AS horizon
        FROM (SELECT series AS of_series, min(time) AS touched
              FROM (SELECT series, {FIRST_INSTANT} AS time FROM {undecided} UNION ALL
                    SELECT series, time FROM {findings} WHERE partition_start >= {start})
              GROUP BY series)
        LEFT JOIN {findings} ON series = of_series AND end_time >= touched
        GROUP BY of_series, touched"""


def _fresh(relations: Relations, kind: Kind, table: Table) -> str:
    """A table's findings from each series' horizon on."""
    assert table.findings
    name = literal(table.name)
    horizons = f"(FROM ssd_horizons WHERE of_kind = {name})"
    own = f"SEMI JOIN {horizons} ON series = of_series"
    rows = reaching(relations, kind, horizons).public(table.name)
    earlier = f"(FROM {standing(relations)} {own} AND time < horizon WHERE kind = {name})"
    part = replace(
        relations,
        public={table.name: f"(FROM {rows} {own} AND {table.times[0]} >= horizon)"}.__getitem__,
        stored=lambda each: earlier if each == "findings" else relations.stored(each),
    )
    return f"""
        SELECT false AS withdrawn, {name} AS kind, rule, series, variety, time, end_time,
               known_time, size, round(score, 1)::DOUBLE AS score, summary, partition_start,
               left(md5(to_json([{name}, rule, series, variety, epoch_us(time)::VARCHAR])), 16)
                   AS id
        FROM ({table.findings(part)})"""


def _store(connection: Connection, relations: Relations) -> int:
    """Put ``ssd_fresh`` in the place of ``ssd_former``, writing only the rows that differ.

    Returns the time of the first finding whose change matters to incidents.
    """
    findings, former = relations.stored("findings"), "(FROM ssd_former WHERE NOT withdrawn)"
    renewed = identified(connection, relations, "ssd_fresh", "ssd_former")
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE ssd_renewed AS {renewed};
            CREATE OR REPLACE TEMP TABLE ssd_written AS
            SELECT new.*, onset, incident, first_series
            FROM (FROM ssd_renewed EXCEPT SELECT identity, {_COLUMNS} FROM {former}) AS new
            LEFT JOIN {former} USING (identity, time)
            UNION ALL BY NAME
            SELECT * REPLACE (true AS withdrawn)
            FROM {former} ANTI JOIN ssd_renewed USING (identity);
            DELETE FROM {findings} WHERE identity IN (SELECT identity FROM ssd_written);
            INSERT INTO {findings} BY NAME FROM ssd_written ORDER BY time"""
    )
    both = (f"SELECT {GROUPED_BY} FROM {each}" for each in ("ssd_renewed", former))
    return earliest(connection, "time", difference(*both))


def _drop_forgotten(connection: Connection, relations: Relations) -> None:
    """A withdrawn finding from before the first partition is kept only if someone was told."""
    connection.execute(
        f"""DELETE FROM {relations.stored("findings")} WHERE withdrawn
            AND known_time < (SELECT min(partition_start) FROM {relations.stored("ledger")})
            AND identity NOT IN (SELECT identity FROM {relations.stored("deliveries")})"""
    )
