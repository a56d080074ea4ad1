"""Ending a tick of a sensor or schedule in time. Dagster gives up on one after a minute."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from ssd_dagster._config import Config
from ssd_dagster._connection import longest_wait

LOCK_WAIT = 5.0
"""Seconds. The next tick can try again."""
SOURCE_WAIT = timedelta(seconds=40)


@contextmanager
def within_a_tick(config: Config) -> Iterator[Config]:
    """Inside, a lock that stays held soon raises ``Busy``. Gives the settings to use there.

    A ``source_wait`` that the user has set stands, since they may have given Dagster longer too.
    """
    limits = config.limits
    if "source_wait" not in limits.model_fields_set:
        limits = limits.model_copy(update={"source_wait": SOURCE_WAIT})
    before = longest_wait.set(LOCK_WAIT)
    try:
        yield config.model_copy(update={"limits": limits})
    finally:
        longest_wait.reset(before)
