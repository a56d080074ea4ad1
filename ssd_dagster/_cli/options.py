"""What every command shares."""

from datetime import timedelta
from pathlib import Path

import click

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    default="ssd.yaml",
    show_default=True,
    help="The configuration file.",
)


def _duration(text: str) -> timedelta:
    from ssd_dagster._fields import parse_duration

    return parse_duration(text)


DURATION = click.types.FuncParamType(_duration)
DURATION.name = "duration"
DAY = click.DateTime(["%Y-%m-%d"])
from_option = click.option(
    "--from", "first", type=DAY, metavar="DAY", help="The first day, as 2024-03-01."
)
to_option = click.option("--to", "last", type=DAY, metavar="DAY", help="The last day, included.")
