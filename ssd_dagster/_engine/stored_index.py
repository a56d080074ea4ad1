"""A stored index back in Python, for sweeps over many queries."""

from datetime import timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors import EventIndex
from ssd_dagster._config import ConfigLike, as_config
from ssd_dagster._config.signals import angles_among
from ssd_dagster._engine.planning.bounds import bounds_of
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.angles import unwrap
from ssd_dagster._engine.worker.cleaning import STOP, clean
from ssd_dagster._engine.worker.readings import read
from ssd_dagster._errors import SsdError
from ssd_dagster._fields import MICROSECOND, parse_duration
from ssd_dagster._source import Fingerprint, Scope, open_source
from ssd_dagster._warehouse.history import history_on
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.stored import read_index

Times = NDArray[np.datetime64]


class Stretch(NamedTuple):
    times: Times
    values: NDArray[np.float64]
    event_index: EventIndex


class StoredIndex:
    """One series' index, in one direction. Times are ``datetime64`` in UTC.

    ``within`` is a timedelta or text like ``"30m"``, and ``change`` a magnitude. A query
    outside the stored bounds scans the samples, and is as exact.
    """

    def __init__(self, stretches: list[Stretch]) -> None:
        self.stretches = stretches
        """For each gap-free stretch: its ``times``, ``values`` and ``event_index``."""

    def beginnings(self, within: timedelta | str, change: float) -> Times:
        """The times at which an event starts, in order."""
        span = parse_duration(within)
        return np.concatenate([t[index.beginnings(span, change)] for t, _, index in self.stretches])

    def all_pairs(self, within: timedelta | str, change: float) -> Times:
        """The start and end time of every event, in shape ``(k, 2)``."""
        span = parse_duration(within)
        return np.concatenate([t[index.all_pairs(span, change)] for t, _, index in self.stretches])

    def count(self, within: timedelta | str, change: float) -> int:
        """The number of events."""
        span = parse_duration(within)
        return sum(index.count(span, change) for _, _, index in self.stretches)


def load_index(
    config: ConfigLike, series: str, direction: Literal["rise", "fall"] = "rise"
) -> StoredIndex:
    """A series' samples from the source, with its special pairs from the database.

    The index must be up to date over all the time that the source covers.
    """
    plan = Plan(config := as_config(config))
    [bounds] = bounds_of([series], plan.coverage)
    if bounds is None:
        raise SsdError(f"No event rule or `index` covers the series {series!r}.")
    span = covered(plan)
    span = range(max(span.start, plan.origin("index").edge), span.stop)
    for partition in span:
        if why := plan.problem("index", partition):
            when = plan.calendar.label(partition)
            raise SsdError(f"The index of {when} is not up to date ({why}). Run `ssd run` first.")
    edges = plan.calendar.edges[span.start : span.stop + 1]
    analysis, scope = Analysis.of(config, plan.coverage), Scope(names=(series,))
    readings = read(config, edges, scope) if span else None
    if readings is None or not len((samples := clean(readings, edges, analysis)).pieces):
        raise SsdError(f"The source has no samples of a series named {series!r}.")
    if angles := angles_among(config.signals, [series]):
        samples, _ = unwrap("index", analysis, angles, samples, {})
    with open_source(config) as source:
        read_now = map(Fingerprint.plus, readings.fingerprints, source.fingerprint(edges, [series]))
    with open_results(config) as connection:
        pairs, capped = read_index(connection, config, edges[0], edges[-1], scope)
        indexed = history_on(connection, config).written["index"]
    for start, now in zip(edges[:-1], read_now, strict=True):
        entry = plan.history.written["index"][start]
        if indexed.get(start) != entry or now.hash != entry.fingerprint:
            raise SsdError("The source or the index changed while it was loaded; try again.")
    pairs = pairs.filter(pairs["change"] > 0 if direction == "rise" else pairs["change"] < 0)
    kept = samples.pieces[-1, STOP]
    times, values = samples.times[:kept].astype(np.int64), samples.values[:kept]
    pairs = pairs.filter(pairs["start_time"] >= times[0])  # Others begin in purged rows.
    places = np.searchsorted(times, pairs.select("start_time", "end_time").to_numpy())
    incomplete = np.searchsorted(times, capped["piece_start"].unique().to_numpy())
    gaps = np.flatnonzero(np.diff(times) > samples.max_gaps[0]) + 1
    limits = [0, *gaps.tolist(), len(times)]
    stretches = []
    for first, stop in pairwise(limits):
        clock, x = times[first:stop].astype("datetime64[us]"), values[first:stop]
        own = places[slice(*np.searchsorted(places[:, 1], (first, stop)))] - first
        settings = direction, bounds.span * MICROSECOND, bounds.change
        if ((first <= incomplete) & (incomplete < stop)).any():
            index = EventIndex(x, *settings, times=clock)
        else:
            # Pairs that only a bound in samples let in are outside the bound in time.
            own = own[np.diff(times[first + own])[:, 0] <= bounds.span]
            index = EventIndex.from_pairs(x, own, *settings, times=clock)
        stretches.append(Stretch(clock, x, index))
    return StoredIndex(stretches)
