"""What a series is, as an entry of ``signals``. In doubt, it is a plain series."""

from datetime import timedelta

from ssd_dagster._config.signals import Signal
from ssd_dagster._estimate.angles import find_angle
from ssd_dagster._estimate.counters import find_counter
from ssd_dagster._estimate.holds import find_hold
from ssd_dagster._estimate.sample import Sample
from ssd_dagster._estimate.sentinels import Census, unlisted_codes
from ssd_dagster._estimate.steps import steps_of
from ssd_dagster._kinds.kind import Settings

_MOST_HELD = 500_000


def recognise(sample: Sample, census: Census, given: Signal) -> Settings:
    """All that ``given``, the user's own entries, leaves unsaid."""
    steps = steps_of(*sample)
    found: Settings = {}
    if given.counter is None and given.angle is None:
        found |= find_angle(steps, census.low, census.high) or find_counter(steps)
    if given.hold is None:
        found |= find_hold(steps, counts=bool(given.counter or "counter" in found))
    codes = unlisted_codes(census, given)
    return found | {"invalid": codes} if codes else found


def spaced(signal: Settings, max_gap: timedelta) -> Settings:
    """With held values close enough together to form one stretch."""
    hold, every = signal.get("hold"), signal.get("every")
    if not isinstance(hold, timedelta) or not isinstance(every, timedelta):
        return signal
    every = min(every, max_gap)
    return signal | {"hold": min(hold, _MOST_HELD * every), "every": every}
