"""``ssd load``."""

from pathlib import Path
from typing import Any

import click

from ssd_dagster._cli.options import config_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._cli.reading import files_argument, reading_options, say


@click.command()
@config_option
@files_argument()
@reading_options
def load(files: tuple[Path, ...], config_path: Path, replacing: bool, **flags: Any) -> None:
    """Add files to the table that init made.

    They are read as init read its files, unless a flag says otherwise. Loading a file twice
    changes nothing, and a different number in a later file corrects the earlier one.
    """
    from ssd_dagster._config import load_config
    from ssd_dagster._files.choices import Choices
    from ssd_dagster._files.project.commands import extend

    with showing_progress():
        report = extend(files, load_config(config_path), Choices(**flags), replacing)
    say(report)
