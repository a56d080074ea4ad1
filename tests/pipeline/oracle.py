"""What the tables must hold: the detectors, or their definitions, on whole gap-free stretches."""

from datetime import timedelta

import numpy as np

import detectors
from ssd_dagster._fields import as_length
from tests.brute import events as brute_events
from tests.brute import steady as brute_steady
from tests.brute.signals import derive, gap_of

MICROSECOND = timedelta(microseconds=1)


def stretches(series, max_gap):
    """``(name, times, values)`` of each stretch, with duplicates averaged."""
    for name, (times, values) in series.items():
        times, values = np.asarray(times, np.int64), np.asarray(values, float)
        times, values = times[np.isfinite(values)], values[np.isfinite(values)]
        times, places, counts = np.unique(times, return_inverse=True, return_counts=True)
        values = np.bincount(places, values) / counts
        gaps = np.flatnonzero(np.diff(times) > max_gap // MICROSECOND) + 1
        for part in zip(np.split(times, gaps), np.split(values, gaps), strict=True):
            if part[0].size:
                yield name, *part


def stretches_by_own_gap(config, series):
    for name, own in series.items():
        yield from stretches({name: own}, gap_of(config, name) * MICROSECOND)


def measured(extent, times):
    """A rule's length as the detectors take it, and the ``times`` to go with it."""
    return (extent, None) if isinstance(extent, int) else (extent // MICROSECOND, times)


def steady(rule, name, times, x, source=detectors):
    length, clock = measured(rule.min_length, times)
    if rule.method == "range":
        limit = rule.max_range[name] if isinstance(rule.max_range, dict) else rule.max_range
        return source.steady_segments(x, length, limit, times=clock)
    if rule.method == "variance":
        return detectors.variance_segments(x, length, eps=rule.eps, alpha=rule.alpha, times=clock)
    if rule.method == "r_statistic":
        return detectors.r_statistic_segments(x, length, times=clock)
    # The pipeline fits against time even where lengths count samples.
    lengths = as_length(rule.min_length), as_length(rule.window)
    return brute_steady.slope_test_segments(x, *lengths, rule.significance, times=times - times[0])


def expected(config, series, brute=False):
    """Sorted ``(rule, series, start, end, figure)`` for each table that has a promise."""
    found = {"steady_segments": [], "ramp_segments": [], "unstable_segments": [], "events": []}
    members, readings = {}, series
    if config.signals:
        series, _ = derive(config, readings)

    def add(table, rule, name, times, segments):
        found[table] += [(rule, name, times[a], times[b - 1], b - a) for a, b in segments]

    for name, times, x in stretches_by_own_gap(config, series):
        for key, rule in config.steady.items():
            if rule.applies_to(name):
                segments = steady(rule, name, times, x, brute_steady if brute else detectors)
                if rule.joint:
                    members.setdefault((key, name), []).extend(times[a:b] for a, b in segments)
                else:
                    add("steady_segments", key, name, times, segments)
        for key, rule in config.ramps.items():
            length = rule.min_length // MICROSECOND
            ramps = detectors.ramp_segments(x, length, rule.max_residual, times=times)
            add("ramp_segments", key, name, times, ramps.segments)
        for key, rule in config.unstable.items():
            if rule.applies_to(name):
                segments = detectors.unstable_segments(x, stable_rate=rule.stable_rate)
                add("unstable_segments", key, name, times, segments)
        for key, rule in config.events.items():
            span, clock = measured(rule.within, times)
            for direction in rule.directions if rule.applies_to(name) else ():
                episodes = brute_events.episodes(x, span, rule.change, direction, clock)
                found["events"] += [(key, name, times[a], times[b], d) for a, b, d in episodes]
    for key, rule in config.steady.items():
        if rule.joint:
            found["steady_segments"] += joint(key, rule, members)
    if config.signals and config.unusual:
        memory = max(rule.bridges for rule in config.unusual.values()) // MICROSECOND
        series, _ = derive(config, readings, memory)
    found["unusual"] = list(unusual(config, series))
    return {table: sorted(rows) for table, rows in found.items()}


def unusual(config, series):
    """Its detector takes whole series, gaps and all. Silences with no known end are left out."""
    for name, times, x in stretches(series, timedelta(days=100_000)):
        matching = {key: rule for key, rule in config.unusual.items() if rule.applies_to(name)}
        has_own = not all(rule.fallback for rule in matching.values())
        for key, rule in matching.items():
            if not (rule.fallback and has_own):
                clock = {"times": times.astype("M8[us]"), "timezone": config.partitions.timezone}
                found = detectors.unusual(x, rule.memory, min_score=rule.min_score, **clock)
                ended = ~np.isnan(found.size)
                rows = zip(
                    times[found.known[ended]],
                    found.segments[ended],
                    found.score[ended],
                    strict=True,
                )
                yield from ((key, name, known, times[b - 1], s) for known, (_, b), s in rows)


def joint(key, rule, members):
    first, second = (members.get((key, name), []) for name in rule.series)
    for one in first:
        for other in second:
            start, end = max(one[0], other[0]), min(one[-1], other[-1])
            counts = [((start <= each) & (each <= end)).sum() for each in (one, other)]
            if min(counts) and end - start >= rule.min_length // MICROSECOND:
                yield from (
                    (key, n, start, end, c) for n, c in zip(rule.series, counts, strict=True)
                )


def actual(project):
    figures = dict.fromkeys(("steady_segments", "ramp_segments", "unstable_segments"), "samples")
    records = f"""SELECT rule, series, epoch_us(known_time), epoch_us(end_time), score
                  FROM "{project.config.name}".unusual WHERE size IS NOT NULL"""
    return {"unusual": sorted(project.rows(records))} | {
        table: sorted(
            project.rows(
                f"SELECT rule, series, epoch_us(start_time), epoch_us(end_time), {figure} "
                f'FROM "{project.config.name}".{table}'
            )
        )
        for table, figure in (figures | {"events": "change"}).items()
    }
