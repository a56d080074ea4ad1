"""What every command shares."""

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
DAY = click.DateTime(["%Y-%m-%d"])
