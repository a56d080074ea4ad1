"""The configuration that ``ssd init`` writes, wherever the readings come from."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ssd_dagster._config import Config
from ssd_dagster._config.loading import validate
from ssd_dagster._config.model import Partitions
from ssd_dagster._config.source import Source
from ssd_dagster._connection import (
    Connection,
    explained,
)
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._estimate.account import describe_findings
from ssd_dagster._estimate.plan import Plan, make_plan
from ssd_dagster._files.cells.words import counted
from ssd_dagster._files.project import store
from ssd_dagster._source import source_on

DATABASE = "data.duckdb"
LOADED = {"table": store.TABLE, "time": "ts", "series": "series", "value": "value"}
"""The ``source`` section for the table that files are loaded into."""


def outline_for(database: Path, config_path: Path) -> Config:
    """A configuration without rules, which has the database's name checked early."""
    if database.resolve() == config_path.resolve():
        raise SsdError("--database and --config must be different files.")
    settings = {
        "database": database,
        "source": {**LOADED, "max_gap": "1d"},
        "partitions": {"start": "2000-01-01"},
    }
    return validate(settings, Path.cwd(), "--database")


def estimate_on(
    connection: Connection, outline: Config, table: Mapping[str, object], zone: str
) -> Plan:
    """Settings for a table on this connection, which is read as a run will read it."""
    sections = {
        "source": Source.model_validate({**table, "database": None, "max_gap": "1d"}),
        "partitions": Partitions(start=outline.partitions.start, timezone=zone),
    }
    return make_plan(partial(source_on, connection), outline.model_copy(update=sections))


@contextmanager
def drafted(path: Path, unless_there: bool = False) -> Iterator[Path]:
    """A file that takes the place of ``path`` if nothing is raised, and else leaves no trace."""
    if unless_there and path.exists():
        yield path
        return
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    with explained(path), tempfile.TemporaryDirectory(prefix=".ssd-", dir=nearest) as folder:
        yield (draft := Path(folder) / path.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)


def as_written(path: Path, config_path: Path) -> str:
    """As the configuration names it: relative if it lies in or just beside that file's folder."""
    folder, path = config_path.absolute().parent.resolve(), path.resolve()
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def describe_plan(plan: Plan, config_path: Path, series: Sequence[str]) -> Iterator[str]:
    yield (
        f"Wrote {config_path}, with rules for {len(plan.estimates.scales):,} series "
        f"and {plan.grain} partitions from {plan.start}."
    )
    if plan.extent.strays:
        yield (
            f"Note: partitions.start leaves out {counted(plan.extent.strays, 'reading')} "
            "dated years before the rest."
        )
    if valueless := sorted(set(series) - set(plan.estimates.scales)):
        yield f"Note: there are no rules for {listing(valueless)}, for want of numbers."
    yield from describe_findings(plan.estimates)
    option = f" --config {config_path}" * (config_path != Path("ssd.yaml"))
    yield f"Next: `ssd run{option}`, then `ssd report{option}`."
