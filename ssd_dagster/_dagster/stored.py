"""Showing Dagster the results that were stored without it, as by ``ssd run`` under cron."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._dagster.alerts import record_alerts
from ssd_dagster._dagster.checks import run_checks
from ssd_dagster._dagster.heartbeat import UNFINISHED, is_dead
from ssd_dagster._dagster.outcomes import gather, stored_version, table_metadata
from ssd_dagster._dagster.partitions import key_of
from ssd_dagster._dagster.reporting import CODE_VERSION, WRITTEN_BY, Reporter, with_children
from ssd_dagster._dagster.specs import POINTS, SOURCE, Graph, code_version, digest
from ssd_dagster._dagster.ticks import within_a_tick
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.history import open_store
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.summaries import Ledger, Written, read_ledger
from ssd_dagster._warehouse.views import TASK_OF_TABLE

AT_ONCE = 100
"""Partitions in one tick, which Dagster ends after a minute."""


def stored_results_sensor(graph: Graph) -> dg.SensorDefinition:
    config = graph.config

    @dg.sensor(
        name=f"{config.name}_stored_results",
        minimum_interval_seconds=30,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Shows results that were stored outside this instance. It starts no runs.",
    )
    def stored_results(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        assets = [(s.key, s.code_version) for s in graph.specs.values()]
        basis, stamp = digest(assets, config.database, config.partitions), _stamp(config.database)
        cursor = json.loads(context.cursor or "{}")
        if cursor.get("basis") != basis:
            cursor = {"basis": basis, "reached": []}
        if cursor.get("stamp") == stamp:  # Even a reader is in a writer's way, so none is opened.
            return dg.SkipReason("The database has not changed.")
        try:
            with within_a_tick(config) as hurried:
                plan, ledger = Plan(hurried), _ledger(config)
                due = [each for each in _in_order(plan, ledger) if each > cursor["reached"]]
                partitions = [partition for _, partition in due[:AT_ONCE]]
                if _is_being_written(context.instance, ledger):
                    return dg.SkipReason("A run is under way, and will report what it writes.")
                count = _report(context.instance, graph, plan, ledger, partitions)
                _report_points(context.instance, graph, plan, ledger)
                if count and config.alerts:
                    record_alerts(context.instance, graph, None)
        except SsdError as error:
            return dg.SkipReason(str(error))
        cursor["reached"] = due[:AT_ONCE][-1] if due else cursor["reached"]
        context.update_cursor(json.dumps(cursor | {"stamp": len(due) <= AT_ONCE and stamp}))
        rest = f" {len(due) - AT_ONCE:,} more are yet to be looked at." * (len(due) > AT_ONCE)
        return dg.SkipReason(f"Reported {count:,} stored partition{'s' * (count != 1)}.{rest}")

    return stored_results


def report_missing(instance: dg.DagsterInstance, graph: Graph, plan: Plan) -> int:
    """Report the stored partitions that the instance has never heard of, and count them."""
    ledger, known = _ledger(plan.config), instance.get_materialized_partitions(graph.key(SOURCE))
    stored = sorted(partition for _, partition in _in_order(plan, ledger))
    missing = [p for p in stored if key_of(graph.partitions, plan.calendar, p) not in known]
    if not missing or _is_being_written(instance, ledger):
        return 0
    chunks = (missing[first : first + AT_ONCE] for first in range(0, len(missing), AT_ONCE))
    count = sum(_report(instance, graph, plan, ledger, chunk) for chunk in chunks)
    _report_points(instance, graph, plan, ledger)
    return count


def _stamp(database: Path) -> str:
    files = (path for path in (database, Path(f"{database}.wal")) if path.exists())
    try:
        return digest([(each.st_mtime_ns, each.st_size) for each in map(Path.stat, files)])
    except OSError:  # The log came and went.
        return "changing"


def _ledger(config: Config) -> Ledger:
    with open_store(config) as connection:
        return read_ledger(connection, config) if connection else defaultdict(dict)


def _in_order(plan: Plan, ledger: Ledger) -> list[list[int]]:
    """``[when it was last written, partition]`` for each stored partition, earliest first."""
    order = []
    for partition in plan.calendar.all:
        entries = (ledger[task].get(plan.calendar.edges[partition]) for task in plan.tasks)
        if times := [entry.written_at for entry in entries if entry]:
            order.append([max(times), partition])
    return sorted(order)


def _is_being_written(instance: dg.DagsterInstance, ledger: Ledger) -> bool:
    writers = {entry.run_id for own in ledger.values() for entry in own.values()}
    started = [status for status in UNFINISHED if status != dg.DagsterRunStatus.QUEUED]
    records = instance.get_run_records(dg.RunsFilter(statuses=started))
    return any(
        each.dagster_run.run_id in writers and not is_dead(instance, each) for each in records
    )


def _report(
    instance: dg.DagsterInstance,
    graph: Graph,
    plan: Plan,
    ledger: Ledger,
    partitions: Sequence[int],
) -> int:
    """Report those of some partitions that the instance knows otherwise or not at all."""
    config, edges = plan.config, plan.calendar.edges
    keys = {p: key_of(graph.partitions, plan.calendar, p) for p in partitions}
    unknown: dict[str, list[int]] = {}
    for table in graph.partitioned if partitions else ():
        latest = _latest(instance, graph.key(table), keys.values())
        entries = {p: ledger[TASK_OF_TABLE[table]].get(edges[p]) for p in partitions}
        # A version of the user's own is raised to ask for a run, which this must not stand in for.
        own = code_version(config, table)
        ours = own == graph.specs[table].code_version
        for partition, written in entries.items():
            record = latest.get(keys[partition])
            if written is None:
                continue
            current = ours and stored_version(graph, plan, table, written) == own
            if not _tells_of(record, written, own if current else None):
                unknown.setdefault(table, []).append(partition)
    chosen = with_children(graph, plan, unknown)
    if not (every := set().union(*chosen.values())):
        return 0
    outcomes, reporter = gather(graph, plan, chosen), Reporter(graph, instance)
    with open_results(config) as connection:
        verdicts = run_checks(connection, graph, chosen, (edges[min(every)], edges[max(every) + 1]))
    reporter.partitions(plan, outcomes, chosen)
    for verdict in verdicts:
        reporter.emit(verdict.evaluation())
    return len(every)


def _report_points(instance: dg.DagsterInstance, graph: Graph, plan: Plan, ledger: Ledger) -> None:
    if not (plan.config.steady and (written := ledger["points"].get(None))):
        return
    records = instance.fetch_materializations(graph.key(POINTS), 1).records
    if not _tells_of(records[0] if records else None, written, None):
        with open_results(plan.config) as connection:
            metadata = table_metadata(connection, plan.config, POINTS)
        settings = {entry.settings_id for entry in (written, *ledger["steady"].values())}
        current = settings <= {plan.ids["points"], plan.ids["steady"]}
        Reporter(graph, instance).whole(POINTS, metadata | {WRITTEN_BY: written.run_id}, current)


def _latest(
    instance: dg.DagsterInstance, asset: dg.AssetKey, keys: Collection[str]
) -> dict[str | None, dg.EventLogRecord]:
    """The last materialization of each of these partitions that has one."""
    chosen = dg.AssetRecordsFilter(asset, asset_partitions=list(keys))
    latest: dict[str | None, dg.EventLogRecord] = {}
    cursor, more = None, True
    while more and len(latest) < len(keys):
        records, cursor, more = instance.fetch_materializations(chosen, 2 * AT_ONCE, cursor)
        for record in records:
            latest.setdefault(record.partition_key, record)
    return latest


def _tells_of(record: dg.EventLogRecord | None, written: Written, version: str | None) -> bool:
    """Whether a materialization is that of these stored rows, and has this code version."""
    if record is None or (made := record.asset_materialization) is None:
        return False
    writer = made.metadata[WRITTEN_BY].value if WRITTEN_BY in made.metadata else record.run_id
    return writer == written.run_id and version in (None, (made.tags or {}).get(CODE_VERSION))
