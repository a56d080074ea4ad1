"""``ssd alerts``."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ssd_dagster._cli.options import config_option
from ssd_dagster._errors import SsdError

if TYPE_CHECKING:
    from ssd_dagster._config import Config


@click.command()
@click.option("--test", is_flag=True, help="Send a test message to every destination instead.")
@config_option
def alerts(test: bool, config_path: Path) -> None:
    """Show the digest of recent alerts, and what was delivered. `ssd run` does the sending."""
    from ssd_dagster._alerts.overview import undelivered
    from ssd_dagster._config import load_config

    config = load_config(config_path)
    if not config.alerts:
        raise SsdError(f"{config_path} has no alert rule. Add one, as `alerts: {{notable: {{}}}}`.")
    if test:
        _test(config)
        return
    states = show_digest(config)
    click.echo()
    for name, counts in states.items():
        tally = ", ".join(f"{count:,} {state}" for state, count in counts.items())
        click.echo(f"Rule {name}: {tally or 'no alerts'}.")
    for sentence in undelivered(config):
        click.echo(sentence)


def show_digest(config: "Config") -> dict[str, dict[str, int]]:
    """Print the digest of the recent alerts, and return each rule's count of each state."""
    from ssd_dagster._alerts import digest
    from ssd_dagster._alerts.overview import overview

    recent, states = overview(config)
    if recent:
        click.echo(f"{digest.title(config, recent)}\n{digest.body(config, recent)}")
    else:
        click.echo("No alert is within its rule's max_age.")
    return states


def _test(config: "Config") -> None:
    from ssd_dagster._alerts.delivery import try_destinations
    from ssd_dagster._config import destinations_of

    if not destinations_of(config):
        raise SsdError("No alert rule has a `to`, so there is no destination to try.")
    errors = try_destinations(config)
    for destination, error in errors.items():
        click.echo(f"{destination}: {f'failed, {error}' if error else 'sent'}.")
    if failed := sum(map(bool, errors.values())):
        raise SsdError(f"{failed} of {len(errors)} destinations did not take the test message.")
