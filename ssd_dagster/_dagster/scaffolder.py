"""``dg scaffold defs ssd_dagster.SsdComponent NAME``."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
import dagster as dg
from pydantic import BaseModel, Field

from ssd_dagster._config import load_config
from ssd_dagster._config.loading import validate
from ssd_dagster._connection import connect
from ssd_dagster._errors import SsdError

_SERIES = ["reactor temperature", "feed flow"]


class ScaffoldParams(BaseModel):
    config: str | None = Field(
        default=None, description="An ssd.yaml, as from `ssd init`. By default the project's own"
    )


class SsdScaffolder(dg.Scaffolder[ScaffoldParams]):
    """Names the project's ssd.yaml, or writes an example with generated readings."""

    @classmethod
    def get_scaffold_params(cls) -> type[ScaffoldParams]:
        return ScaffoldParams

    def scaffold(self, request: dg.ScaffoldRequest[ScaffoldParams]) -> None:
        folder = request.target_path.parent if request.append else request.target_path
        root = (request.project_root or Path.cwd()).resolve()
        named = request.params.config
        try:
            if request.scaffold_format != "yaml":
                raise SsdError(
                    "In Python, use ssd_dagster.build_definitions; or use --format yaml."
                )
            if named or (root / "ssd.yaml").exists():
                attributes = _naming(Path(named or root / "ssd.yaml").resolve(), root)
            else:
                attributes = _example(folder)
        except SsdError as error:
            raise click.ClickException(str(error)) from None
        dg.scaffold_component(request, attributes)


def _naming(file: Path, root: Path) -> dict[str, Any]:
    load_config(file)
    click.echo(f"The settings stay in {file}, where the `ssd` commands find them too.")
    return {"config": f"{{{{ project_root }}}}/{Path(os.path.relpath(file, root)).as_posix()}"}


def _example(folder: Path) -> dict[str, Any]:
    from ssd_dagster._demo.plant import generate

    readings = generate(datetime.now(UTC)).readings
    # Under a name of its own, so that no key is one that the project has already.
    name = re.sub("[^a-z0-9]+", "_", folder.name.lower()).strip("_")
    source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
    attributes: dict[str, Any] = {
        "name": name,
        "database": f"example_of_{name}.duckdb",
        "source": source | {"max_gap": "15m"},
        "partitions": {"start": f"{readings['ts'][0]:%Y-%m-%d}", "timezone": "UTC"},
        "steady": {"flat": {"series": _SERIES[:1], "max_range": 0.8, "min_length": "1h"}},
        "events": {
            "dip": {"series": ["header pressure"], "within": "5m", "change": 1, "direction": "fall"}
        },
        "unstable": {"transition": {"series": _SERIES}},
        "breakouts": {"fouling": {"series": ["filter pressure drop"], "min_size": "1h"}},
        "unusual": {"default": {"fallback": True}},
    }
    try:
        config = validate(attributes, folder)
    except SsdError:  # The folder's name cannot be a schema's.
        attributes["name"] = f"ssd_{name}_results"
        config = validate(attributes, folder)
    if not config.database.exists():
        with connect(config.database, write=True) as connection:
            connection.register("incoming", readings.to_arrow())
            connection.execute("CREATE TABLE readings AS FROM incoming")
    click.echo(
        f"The attributes are an example, on generated readings in {config.database.name}. "
        "Point `database` and `source` at your own, or make settings with `ssd init FILE` and "
        "name them with `config`."
    )
    return attributes
