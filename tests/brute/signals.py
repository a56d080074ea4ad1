"""What `signals` makes of readings, one sample at a time. Times are microseconds."""

import math
from collections import Counter
from fnmatch import fnmatchcase

from ssd_dagster._fields import MICROSECOND

MINUTE = 60_000_000


def _entries_of(config, name):
    return [
        each
        for each in config.signals.values()
        if any(glob == name or fnmatchcase(name, glob) for glob in each.series or "*")
    ]


def gap_of(config, name):
    own = (each.max_gap for each in _entries_of(config, name))
    return next(filter(None, own), config.source.max_gap) // MICROSECOND


def derive(config, series, memory=0):
    """Each series' ``(times, values)`` as detectors see them, and counts by (series, reason).

    ``memory`` is the longest silence that the detector looks across, if longer than ``max_gap``.
    """
    counts, entries = Counter(), {name: _entries_of(config, name) for name in series}

    def setting(name, key, default=None):
        value = next(filter(None, (getattr(each, key) for each in entries.get(name, ()))), default)
        return value // MICROSECOND if hasattr(value, "days") else value

    shaped = {
        name: _shaped(name, series[name], entries[name], setting, gap_of(config, name), counts)
        for name in series
    }
    seen = {}
    for name, samples in shaped.items():
        gates = [each.only_while for each in entries[name] if each.only_while]
        openings = [
            _gate(
                gate,
                shaped.get(gate.series, []),
                setting(gate.series, "angle"),
                gap_of(config, gate.series),
            )
            for gate in gates
        ]
        kept = []
        for time, value, copies in samples:
            if value is not None and all(is_open(time) for is_open in openings):
                kept.append((time, value))
            else:
                counts[name, "excluded"] += copies
        if turn := setting(name, "angle"):
            kept = _unwrapped(kept, turn, max(memory, gap_of(config, name)))
        seen[name] = [time for time, _ in kept], [value for _, value in kept]
    return seen, +counts


def _shaped(name, readings, entries, setting, gap, counts):
    """``(time, value or None, readings merged)`` before any gate."""
    at = {}
    for time, value in zip(map(int, readings[0]), readings[1], strict=True):
        if value is None:
            continue
        invalid = math.isfinite(value) and any(
            value in (each.invalid or ())
            or (each.valid_min is not None and value < each.valid_min)
            or (each.valid_max is not None and value > each.valid_max)
            for each in entries
        )
        counts[name, "invalid"] += int(invalid)
        at.setdefault(time, []).extend([float(value)] * int(math.isfinite(value) and not invalid))
    turn, hold = setting(name, "angle"), setting(name, "hold", 0)
    every, counter = setting(name, "every", min(gap, MINUTE)), setting(name, "counter")
    samples, last, times = [], None, sorted(at)
    for time, following in zip(times, [*times[1:], math.inf], strict=False):
        if not (values := sorted(at[time])):
            continue
        if turn:
            values = [each - turn * int((each - values[0]) / turn + 0.5) for each in values]
        value = reading = sum(values) / len(values)
        if turn:
            value -= turn * math.floor((value - setting(name, "angle_min", 0)) / turn)
        if counter:
            value = None
            if last and time - last[0] <= hold + gap:
                rise, took, modulus = reading - last[1], time - last[0], setting(name, "rollover")
                if rise < 0 and modulus and rise + modulus <= modulus / 10:
                    rise += modulus
                if rise >= 0:
                    value = rise * (
                        setting(name, "per", 10**6) / (min(took, every) if hold else took)
                    )
        samples.append((time, value, len(values)))
        last, moment = (time, reading), time + every
        while moment <= time + hold and moment < following:
            samples.append((moment, 0.0 if counter else value, 1))
            moment += every
    return samples


def _unwrapped(samples, turn, gap):
    result, turns = [], 0
    for k, (time, value) in enumerate(samples):
        if k == 0 or time - samples[k - 1][0] > gap:
            turns = 0
        else:
            move = value - samples[k - 1][1]
            turns += (move < -turn / 2) - (move > turn / 2)
        result.append((time, value + turn * turns))
    return result


def _gate(gate, samples, turn, gap):
    """A test of whether the gate is open at an instant."""
    samples = [(time, value) for time, value, _ in samples if value is not None]
    settle = gate.settle // MICROSECOND if gate.settle else 0

    def back_to(last, instant):
        """The places from the last sample by ``instant`` to ``last``, if no gap lies between."""
        first = last
        while samples[first][0] > instant:
            if first == 0 or samples[first][0] - samples[first - 1][0] > gap:
                return None
            first -= 1
        return range(first, last + 1)

    def is_met(place):
        time, value = samples[place]
        if not (gate.above is None or value > gate.above):
            return False
        if not (gate.below is None or value < gate.below):
            return False
        if gate.steady is None:
            return True
        window = back_to(place, time - gate.steady.min_length // MICROSECOND)
        recent = [samples[k] for k in window or ()]
        values = [value for _, value in (_unwrapped(recent, turn, gap) if turn else recent)]
        return bool(values) and max(values) - min(values) <= gate.steady.max_range

    met = list(map(is_met, range(len(samples))))

    def is_open(instant):
        last = sum(time <= instant for time, _ in samples) - 1
        if last < 0 or instant - samples[last][0] > gap:
            return False
        window = back_to(last, instant - settle)
        return window is not None and all(met[k] for k in window)

    return is_open
