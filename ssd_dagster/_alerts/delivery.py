"""A run's last step: one digest to each destination."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import NamedTuple

from filelock import FileLock, Timeout
from pydantic import SecretStr

from ssd_dagster._alerts import digest, outbox
from ssd_dagster._alerts.digest import Alert
from ssd_dagster._alerts.sending import Message, resolved, send, unset
from ssd_dagster._config import Config, destinations_of
from ssd_dagster._connection import Connection, explained, log
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import identifier
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.relations import matching
from ssd_dagster._warehouse.scoring import update_findings

_AT_ONCE = 4


class Outcome(NamedTuple):
    new: list[Alert]
    """Those that no run has reported before."""
    sent: dict[str, int]
    """How many alerts went to each destination."""
    failed: dict[str, str]
    """Why others got none."""
    changed: bool
    """Whether anything was written."""

    @property
    def summary(self) -> str:
        sent = "".join(f"; {count:,} sent to {name}" for name, count in sorted(self.sent.items()))
        return f"Alerts: {len(self.new):,} new{sent}."

    @property
    def failure(self) -> str | None:
        reasons = "; ".join(f"{destination}: {why}" for destination, why in self.failed.items())
        advice = "The next run tries again, and `ssd alerts --test` tries the destinations."
        return f"Alerts were not delivered to {reasons}. {advice}" if reasons else None


def deliver(config: Config) -> Outcome:
    """Send what is owed. The database is free meanwhile."""
    with _sole_sender(config):
        update_findings(config)
        changed = outbox.enter(config)
        with open_results(config) as connection:
            waiting = outbox.waiting(connection, config)
            _warn_of_mistakes(connection, config, waiting)
        owed = {name: [each.alert for each in entries] for name, entries in waiting.items()}
        new = owed.pop(outbox.RUN, [])
        sent: dict[str, int] = {}
        failed: dict[str, str] = {}
        for destinations, error in _send_digests(config, owed):
            outbox.mark(config, destinations, error)
            if error:
                failed |= dict.fromkeys(destinations, error)
            else:
                sent |= {name: len(owed[name]) for name in destinations}
        if new:
            outbox.mark(config, [outbox.RUN], None)
    return Outcome(new, sent, failed, changed or bool(waiting))


def try_destinations(config: Config) -> dict[str, str | None]:
    """Send each a test message, and give why it failed, if it did. Nothing is recorded."""
    text = "This is a test. Alerts will arrive here, and nothing is wrong."
    message = Message(f"{config.name}: a test of alerts", [text])
    urls = destinations_of(config)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        errors = pool.map(lambda url: send(config, url, message), urls.values())
        return dict(zip(urls, errors, strict=True))


@contextmanager
def _sole_sender(config: Config) -> Iterator[None]:
    """Runs take turns, so that none sends what another is sending. A kill frees the lock."""
    path = config.database.with_name(f".{config.database.name}.{config.name}.alerts")
    lock = FileLock(path)
    wait = (config.limits.lock_wait + config.limits.send_time).total_seconds()
    with explained(path):
        try:
            lock.acquire(wait)
        except Timeout:
            raise SsdError(
                f"Other runs are still sending alerts after {wait:.0f} s. The results are stored, "
                "and the next run sends what is left."
            ) from None
    try:
        yield
    finally:
        lock.release()


def _send_digests(
    config: Config, owed: Mapping[str, list[Alert]]
) -> Iterator[tuple[list[str], str | None]]:
    """For each URL as it answers: the destinations that stand for it, and the error."""
    urls = destinations_of(config)
    sharing: dict[SecretStr, list[str]] = defaultdict(list)
    for name in owed:
        sharing[resolved(urls[name])].append(name)
    messages: dict[frozenset[Alert], Message] = {}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        attempts = {}
        for names in sharing.values():
            alerts = frozenset({each.id: each for name in names for each in owed[name]}.values())
            if alerts not in messages:
                messages[alerts] = _message(config, alerts)
            attempts[pool.submit(send, config, urls[names[0]], messages[alerts])] = names
        for attempt in as_completed(attempts):
            yield attempts[attempt], attempt.result()


def _message(config: Config, alerts: Collection[Alert]) -> Message:
    from ssd_dagster._alerts.plot import plot  # Most runs send nothing, and need no Pillow.

    try:
        picture = plot(config, alerts)
    except Exception as error:  # No picture is worth holding back an alert.
        log.warning("The digest has no plot: %s", error)
        picture = b""
    bodies = [digest.body(config, alerts, most) for most in (digest.LINES, 10, 5, 2, 1)]
    return Message(digest.title(config, alerts), bodies, picture)


def _warn_of_mistakes(connection: Connection, config: Config, owed: Collection[str]) -> None:
    """These would otherwise show only on the night that something happens, or never."""
    for name, url in destinations_of(config).items():
        if name not in owed and (reason := unset(url)):
            log.warning("No alert could be sent to %s: %s.", name, reason)

    def has(globs: tuple[str, ...] | None) -> bool:
        query = f"FROM {identifier(config.store)}.covered WHERE {matching(globs)}"
        return bool(connection.sql(f"SELECT 1 {query} LIMIT 1").fetchall())

    for name, rule in config.alerts.items():
        if rule.series and not has(rule.series) and has(None):
            log.warning("Rule alerts.%s has no series; check its `series`.", name)
