"""The ``ssd`` command. Each command imports what it needs when it runs, to start quickly."""

import atexit
import gc
import io
import logging
import sys
from typing import Any

import click

from ssd_dagster._cli.alerts import alerts
from ssd_dagster._cli.compile import compile_detectors
from ssd_dagster._cli.demo import demo
from ssd_dagster._cli.estimate import estimate
from ssd_dagster._cli.findings import findings
from ssd_dagster._cli.forget import forget
from ssd_dagster._cli.init import init
from ssd_dagster._cli.load import load
from ssd_dagster._cli.report import report
from ssd_dagster._cli.run import run
from ssd_dagster._cli.sql import sql
from ssd_dagster._cli.status import status
from ssd_dagster._errors import SsdError


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """As a process of its own, in which searching the imported modules for garbage, during
        the imports and at exit, would take a third of a small run."""
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        """A letter that the output's encoding lacks is escaped, as it is on standard error."""
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SsdError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ssd-dagster")
def main() -> None:
    """Find steady states, rare rises and falls, unstable segments and trend breakouts."""
    logging.getLogger("ssd_dagster").setLevel(logging.INFO)


main.add_command(init)
main.add_command(load)
main.add_command(estimate)
main.add_command(demo)
main.add_command(run)
main.add_command(findings)
main.add_command(alerts)
main.add_command(sql)
main.add_command(status)
main.add_command(report)
main.add_command(forget)
main.add_command(compile_detectors)
