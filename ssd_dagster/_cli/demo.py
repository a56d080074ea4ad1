"""``ssd demo``."""

import shlex
from pathlib import Path

import click

from ssd_dagster._cli.alerts import show_digest
from ssd_dagster._cli.options import config_option
from ssd_dagster._cli.run import run_and_tell


@click.command()
@config_option
def demo(config_path: Path) -> None:
    """Generate a plant with known answers, run it, and show its report and digest."""
    from ssd_dagster._demo import plant, project
    from ssd_dagster._report import write_report

    config = project.create(config_path)
    click.echo(
        f"Generated {plant.DAYS} days of a synthetic plant in {config.database.name}, "
        f"with settings in {config_path}."
    )
    run_and_tell(config)
    click.echo("\nFindings against what was planted:")
    for table, planted, found, rows in project.score(config):
        click.echo(f"  {table:<19} found {found} of {planted}, and {rows - found} others")
    report = write_report(config, config_path.with_name("report.html"))
    flag = f" --config {shlex.quote(str(config_path))}" * (config_path != Path("ssd.yaml"))
    click.echo(f"\nOpen {report}, or try:")
    click.echo(
        f'  ssd sql{flag} "SELECT series, start_time, change FROM ssd.events ORDER BY change"'
    )
    click.echo("\nThe digest that a mailbox or chat would get, if the alert rule had a `to`:\n")
    show_digest(config)
