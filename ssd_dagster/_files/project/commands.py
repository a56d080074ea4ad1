"""What ``ssd init`` and ``ssd load`` do. Each changes all or nothing, and returns a report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, Calendar
from ssd_dagster._config.loading import validate
from ssd_dagster._config.model import Partitions
from ssd_dagster._config.source import Source, described_source, kind_of
from ssd_dagster._connection import Connection, connect, log, transaction
from ssd_dagster._engine.planning.unwatched import describe_uncovered
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._estimate.account import describe_findings, describe_new_codes
from ssd_dagster._estimate.document import render
from ssd_dagster._estimate.plan import Plan, make_plan
from ssd_dagster._estimate.sentinels import is_code, take_census
from ssd_dagster._files.cells import zones
from ssd_dagster._files.cells.words import counted
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.project import store
from ssd_dagster._files.project.account import describe_files, describe_outcome
from ssd_dagster._files.staging import Staged, stage
from ssd_dagster._source import source_on
from ssd_dagster._temporary import drafted, temporary_folder
from ssd_dagster._warehouse.format import check_format

_SET_ZONE = "Set partitions.timezone, or expect false alerts."
DATABASE = "data.duckdb"
LOADED = {"table": store.TABLE, "time": "ts", "series": "series", "value": "value"}
"""The ``source`` section for the table that files are loaded into."""


def start(
    paths: Sequence[Path],
    config_path: Path,
    database: Path | None,
    choices: Choices,
    force: bool,
    replacing: bool,
) -> list[str]:
    database = database or config_path.with_name(DATABASE)
    outline = outline_for(database, config_path)
    if database.exists():
        with connect(database) as connection:
            _refuse_to_overwrite(connection, outline, force)
    habits = Habits()
    with temporary_folder() as folder:
        files = stage(paths, folder, choices, habits)
        zone = _zone_of_days(files, choices, habits)
        with (
            drafted(config_path) as draft,
            drafted(database, unless_there=True) as target,
            connect(target, write=True) as connection,
            transaction(connection),
        ):
            _refuse_to_overwrite(connection, outline, force)
            connection.execute(store.SCHEMA)
            outcome = store.add(connection, files, choices, habits, replacing)
            log.info("Estimating settings")
            plan = estimate_on(connection, outline, LOADED, zone)
            text = render(as_written(database, config_path), LOADED, zone, plan)
            draft.write_text(text, encoding="utf-8")
    return [
        *describe_files(files, zone),
        f"{describe_outcome(outcome)}. They are in the table `readings` of {database}.",
        *describe_plan(plan, config_path, outcome.new_series),
    ]


def extend(paths: Sequence[Path], config: Config, choices: Choices, replacing: bool) -> list[str]:
    database, wait = config.source.database or config.database, config.limits.lock_wait
    if config.source.query or kind_of(config.source) != "table":
        raise _not_ours(described_source(config.source))
    with connect(database, wait=wait) as connection:
        _require_ours(connection, config)
        habits = store.read_habits(connection)
    usual, offsets = (habits.timezone, habits.stated_zones), habits.offsets
    with temporary_folder() as folder:
        files = stage(paths, folder, choices, habits)
        # One file from elsewhere must not move all later ones.
        habits.timezone, habits.stated_zones = usual
        with connect(database, write=True, wait=wait) as connection, transaction(connection):
            _require_ours(connection, config)
            outcome = store.add(connection, files, choices, habits, replacing)
            census = take_census(connection, store.suspects(files, is_code("value")))
    fixed = zones.is_fixed(config.partitions.timezone)
    summer = fixed and habits.offsets != offsets and zones.summer_time(habits.offsets)
    changed = outcome.added or outcome.corrected
    return [
        *describe_files(files, config.partitions.timezone),
        f"{describe_outcome(outcome)}.",
        *_warn_outside(files, config),
        *([f"Note: the times' {summer}. {_SET_ZONE}"] if summer else []),
        *describe_new_codes(census, config),
        *_warn_new(outcome.new_series, config),
        "Next: `ssd run` updates the results." if changed else "Nothing changed.",
    ]


def _zone_of_days(files: Sequence[Staged], choices: Choices, habits: Habits) -> str:
    """The zone whose clock the partitions and the daily cycles follow."""
    if choices.timezone:
        return choices.timezone if zones.is_named(choices.timezone) else "UTC"
    places = {staged.zone for staged in files if staged.zone and not zones.is_fixed(staged.zone)}
    if len(places) != 1 and (change := zones.summer_time(habits.offsets)):
        place = change.partition(" in ")[2] or "PLACE"
        raise SsdError(
            f"The times' {change}. In UTC, a daily routine would seem to move by an hour and raise "
            f"false alerts. Give the place, as in --timezone {place}, or --timezone UTC if nothing "
            "follows the local clock. Times keep their own offsets either way. Nothing was changed."
        )
    return places.pop() if len(places) == 1 else "UTC"


def _refuse_to_overwrite(connection: Connection, config: Config, force: bool) -> None:
    check_format(connection, config)
    if store.is_taken(connection) and not store.is_ours(connection):
        raise SsdError(
            f"{config.database} has a table `readings` that `ssd init` did not make. Give another "
            f"--database, or start from that table with `ssd init {config.database.name}`."
        )
    if store.is_taken(connection) and not force:
        raise SsdError(
            f"{config.database} already holds readings. Add to them with `ssd load`, give another "
            "--database, or replace them with --force."
        )


def _require_ours(connection: Connection, config: Config) -> None:
    check_format(connection, config)
    table = str(config.source.table)
    if table.lower().removeprefix("main.") != store.TABLE or not store.is_ours(connection):
        raise _not_ours(f"the table {table!r}")


def _not_ours(source: str) -> SsdError:
    return SsdError(
        f"The source is {source}, which `ssd init` did not make, and your own data is only ever "
        "read. Add the rows with the tool that fills it, then use `ssd run`."
    )


def _warn_outside(files: Sequence[Staged], config: Config) -> Iterator[str]:
    calendar = Calendar(config.partitions)
    first, last = min(f.span[0] for f in files), max(f.span[1] for f in files)
    start, end = calendar.day_of(first), calendar.day_of(last)
    unread = "the pipeline does not read those"
    if first < calendar.edges[0]:
        yield f"Note: some readings lie before partitions.start; {unread}. Set it to {start}."
    if calendar.day_after and last >= calendar.midnight(calendar.day_after):
        yield f"Note: some readings lie after partitions.end; {unread}. Set it to {end}."
    elif last > calendar.now + DAY:
        yield f"Note: readings go on to {end}, in the future; {unread} yet."


def _warn_new(series: Sequence[str], config: Config) -> Iterator[str]:
    if series:
        yield f"New series: {listing(series)}. To join a file to another series, give --name."
        yield from describe_uncovered(config, series)


def outline_for(database: Path, config_path: Path) -> Config:
    """A configuration without rules, which has the database's name checked early."""
    if database.resolve() == config_path.resolve():
        raise SsdError("--database and --config must be different files.")
    settings = {"source": {**LOADED, "max_gap": "1d"}, "partitions": {"start": "2000-01-01"}}
    return validate(settings | {"database": database}, Path.cwd(), "--database")


def estimate_on(
    connection: Connection, outline: Config, table: Mapping[str, object], zone: str
) -> Plan:
    """Settings for a table on this connection, which is read as a run will read it."""
    sections = {
        "source": Source.model_validate({**table, "database": None, "max_gap": "1d"}),
        "partitions": Partitions(start=outline.partitions.start, timezone=zone),
    }
    return make_plan(partial(source_on, connection), outline.model_copy(update=sections))


def as_written(path: Path, config_path: Path) -> str:
    """As the configuration names it: relative if it lies in or just beside that file's folder."""
    folder, path = config_path.absolute().parent.resolve(), path.resolve()
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def describe_plan(plan: Plan, config_path: Path, series: Sequence[str]) -> Iterator[str]:
    rules = f"rules for {len(plan.estimates.scales):,} series"
    yield f"Wrote {config_path}, with {rules} and {plan.grain} partitions from {plan.start}."
    if plan.extent.strays:
        strays = counted(plan.extent.strays, "reading")
        yield f"Note: partitions.start leaves out {strays} dated years before the rest."
    if valueless := sorted(set(series) - set(plan.estimates.scales)):
        yield f"Note: there are no rules for {listing(valueless)}, for want of numbers."
    yield from describe_findings(plan.estimates)
    option = f" --config {config_path}" * (config_path != Path("ssd.yaml"))
    yield f"Next: `ssd run{option}`, then `ssd report{option}`."
