"""``ssd compile``."""

import time
from pathlib import Path

import click


@click.command("compile")
@click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Compile only what this configuration's rules need.",
)
@click.option("--native", is_flag=True, help="Compile for this machine's processor alone.")
def compile_detectors(config_path: Path | None, native: bool) -> None:
    """Compile the detectors now, so that no run has to, as when building an image.

    The code also runs on other processors of the same architecture.
    """
    from ssd_dagster._config import load_config
    from ssd_dagster._engine.running.precompiling import precompile

    config, started = load_config(config_path) if config_path else None, time.monotonic()
    what = f"the detectors of {config_path}" if config else "all detectors"
    where = "this processor" if native else "this and other processors"
    click.echo(f"Compiling {what} for {where}.")
    precompile(config, portable=not native)
    click.echo(f"Done in {time.monotonic() - started:.0f} s.")
