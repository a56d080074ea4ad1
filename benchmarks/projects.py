"""``ssd init && ssd run`` on one file, in this process and without Dagster's bookkeeping."""

from pathlib import Path

import polars as pl
from click.testing import CliRunner

from ssd_dagster import load_config
from ssd_dagster._cli import main
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from ssd_dagster._warehouse.reading import open_results


def answer_after_init(file: Path, folder: Path, query: str, *tasks: str) -> pl.DataFrame:
    """Of all the tasks that ``init`` configures, or only of those named."""
    path = folder / "ssd.yaml"
    done = CliRunner().invoke(main, ["init", str(file), "--config", str(path)])
    assert done.exit_code == 0, done.output
    plan = Plan(load_config(path))
    catch_up(plan, covered(plan), tasks)
    with open_results(plan.config) as connection:
        return connection.sql(query).pl()
