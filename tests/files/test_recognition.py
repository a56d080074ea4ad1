"""``ssd init`` tells what a series is, and takes no plain series for anything else."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from ssd_dagster._config import load_config
from ssd_dagster._config.calendar import DAY
from ssd_dagster._config.signals import resolver
from ssd_dagster._estimate import summaries
from ssd_dagster._estimate.cycles import find_cycle
from tests.files.readings import MINUTE, minutes, write

SIZE = 3000
TIMES, COUNT = minutes(SIZE), np.arange(SIZE)


def on_change(values, deadband, heartbeat=SIZE):
    kept = [0]
    for place, value in enumerate(values):
        if abs(value - values[kept[-1]]) >= deadband or place - kept[-1] >= heartbeat:
            kept.append(place)
    return TIMES[kept], values[kept]


def signals(rng):
    """name: (the keys of its signal, times, values)."""

    def noise():
        return rng.normal(size=SIZE)

    def state(dwell):
        return np.cumsum(rng.random(SIZE) < 1 / dwell)

    def spoilt(code, values):
        return np.where(COUNT % 1000 < 2, code, values)

    total, some = rng.poisson(90, SIZE).cumsum(), rng.random(SIZE) < 0.3
    moving = COUNT % 500 < 100
    polled = {
        "total": ("counter", total),
        "meter": ("counter", 1e6 + rng.gamma(9, 0.1, SIZE).cumsum()),
        "batch count": ("counter", total - total[COUNT // 700 * 700]),
        "register": ("counter rollover", total % 65536),
        "hours run": ("counter", np.cumsum(state(30) % 2) / 60),
        "spoilt total": ("counter invalid", spoilt(-9999, total)),
        "ramp": ("", 0.1 * COUNT),
        "coarse ramp": ("", np.round(0.07 * COUNT)),
        "steep trend": ("", 9 + COUNT + 0.1 * noise()),
        "growth": ("", np.exp(COUNT / 900)),
        "tank": ("", 1 + COUNT % 400 / 4 + 0.01 * noise()),
        "heading": ("angle", (355 + 8 * noise()) % 360),
        "yaw": ("angle angle_min", (5 * noise().cumsum() + 0.4 * COUNT) % 360 - 180),
        "phase": ("angle", (0.1 * COUNT + 0.02 * noise()) % (2 * np.pi)),
        "vane": ("angle invalid", spoilt(999, np.round(20 * noise()) % 360)),
        "evenly to 360": ("", rng.uniform(0, 360, SIZE)),
        "clipped at 360": ("", np.clip(180 + 200 * np.sin(COUNT / 50) + noise(), 0, 360)),
        "off or 350": ("", state(100) % 2 * (350 + 2 * noise())),
        **{f"code {c}": ("invalid", spoilt(c, 20 + noise())) for c in (-9999, -200, 65535, 1e308)},
        "full on": ("", 65535 * (state(100) % 2)),
        "set to -200": ("", 200 * (state(100) % 3 - 1)),
        "around -200": ("", np.round(-200 + 9 * noise())),
        "saturated": ("", np.clip(np.round(25000 + 5000 * noise()), 0, 32767)),
    }
    return {name: (keys, TIMES, values) for name, (keys, values) in polled.items()} | {
        "valve": ("hold every", *on_change(state(100) % 2, 0.5)),
        "deadband": ("hold every", *on_change(noise().cumsum(), 3)),
        "heartbeat": ("hold every", *on_change(noise().cumsum() * (state(200) % 2), 2, 60)),
        "plateaus": ("hold every", TIMES[:2700:450], [10, 30, 20, 50, 40, 10]),
        "between plateaus": ("hold every", TIMES[moving], np.cumsum(COUNT[moving] // 500 - 2.4)),
        "irregular noise": ("", TIMES[some], noise()[some]),
        "irregular ramp": ("", TIMES[some], COUNT[some]),
        "outages": ("", TIMES[COUNT % 200 < 90], noise().cumsum()[COUNT % 200 < 90]),
    }


@pytest.mark.parametrize("seed", range(2))
def test_signals(ssd, seed):
    every = signals(np.random.default_rng(seed))
    said = ssd("init", write({name: own[1:] for name, own in every.items()}))
    signal_of = resolver(load_config().signals)
    found = {name: signal_of(name).model_dump(exclude_none=True) for name in every}
    assert {name: set(own) for name, own in found.items()} == {
        name: set(keys.split()) for name, (keys, *_) in every.items()
    }
    assert (found["register"]["rollover"], found["code 1e+308"]["invalid"]) == (65536, (1e308,))
    assert "-9999 in 'code -9999', 'spoilt total'" in said
    assert "full turn: 'heading', 'phase', 'vane', 'yaw'." in said


def test_thresholds_are_those_of_what_the_detectors_see(ssd):
    times, noise = minutes(SIZE, 10), np.random.default_rng(0).normal(size=SIZE)
    rate = 9 + 5 * np.sin(2 * np.pi * COUNT / 144) + noise
    series = {
        "rate": (times[1:], rate[1:]),
        "total": (times, 600 * rate.cumsum()),
        "noise": (times, 9 * noise),
        "heading": (times, 9 * noise % 360),
        "probe": (np.append(times, times[::9] + MINUTE), [*9 * noise, *[-9999] * len(times[::9])]),
    }
    assert "usual day: 'rate', 'total'." in ssd("init", write(series))
    config = load_config()
    for name, plain in (("total", "rate"), ("heading", "noise"), ("probe", "noise")):
        assert config.steady[name].max_range == config.steady[plain].max_range
        assert config.events[name].change == config.events[plain].change


def test_plateaus_logged_on_change_are_steady(ssd):
    levels = [10, 30, 20, 50, 40, 10]
    ssd("init", write({"setting": (minutes(6, 450), levels)}))
    ssd("run")
    means = ssd("sql", "SELECT mean FROM ssd.steady_segments ORDER BY start_time").split()[1:]
    assert list(map(float, means)) == levels


def test_a_series_logged_on_change_does_not_widen_max_gap(ssd):
    valve = on_change(COUNT // 97 % 2 * (COUNT % 700 > 250), 0.5)
    ssd("init", write({"valve": valve, "T": (TIMES, np.sin(COUNT))}))
    config = load_config()
    assert config.source.max_gap == timedelta(minutes=5)
    assert config.signals["valve"].hold > timedelta(microseconds=int(np.diff(valve[0]).max()))


def cycles(rng, days):
    """name: (the cycle in days, hourly values)."""
    day = (np.arange(24 * days) + 0.5) / 24
    noise, wave = rng.normal(size=day.size), 3 * np.sin(2 * np.pi * day)
    shift, weekday = abs(day % 1 - 0.5) < 0.2, day % 7 < 5
    return day * DAY, {
        "sine": (1, wave + noise),
        "exact shift": (1, 1.0 * shift),
        "sine with a step": (1, wave + 90 * (day > 9.3) + noise),
        "sine with a drift": (1, wave + 4 * day + noise),
        "sine on a walk": (1, wave + 0.3 * noise.cumsum()),
        "working week": (7, 9 * (shift & weekday) + noise),
        "weekends, a step": (7, 9 * weekday + 40 * (day > 9.3) + noise),
        "noise": (0, noise),
        "heavy tails": (0, rng.standard_t(1, day.size)),
        "walk": (0, noise.cumsum()),
        "smooth walk": (0, noise.cumsum().cumsum()),
        "bend": (0, day**2),
        "ramp": (0, 0.1 * day),
        "tide": (0, np.sin(2 * np.pi * day * 24 / 12.42) + 0.1 * noise),
        "constant": (0, 0 * day),
    }


@pytest.mark.parametrize("days", [29, 90])
@pytest.mark.parametrize("seed", range(5))
def test_cycles(seed, days):
    times, every = cycles(np.random.default_rng(seed), days)
    found = {name: find_cycle(times, values, 24) / DAY for name, (_, values) in every.items()}
    assert found == {name: cycle for name, (cycle, _) in every.items()}


@pytest.mark.parametrize("hour", [0, 7, 12, 19])
def test_a_week_shows_a_daily_cycle_whenever_it_starts(hour):
    times, every = cycles(np.random.default_rng(hour), 8)
    week = slice(hour, hour + 7 * 24)
    assert find_cycle(times[week], every["exact shift"][1][week], 24) == DAY


@pytest.mark.parametrize("budget", [summaries.BUDGET, 100])
def test_cycles_go_by_the_local_clock(ssd, monkeypatch, budget):
    monkeypatch.setattr(summaries, "BUDGET", budget)
    times = minutes(60 * 48, 30) - 10 * 1440 * MINUTE
    local = pl.Series(times).cast(pl.Datetime("us", "UTC")).dt.convert_time_zone("Europe/Oslo")
    shift = local.dt.hour().is_between(6, 13).to_numpy()
    noise = np.random.default_rng(0).normal(size=times.size)
    series = {
        "ovens": (times, 9 * shift + noise),
        "office": (times, 9 * (shift & (local.dt.weekday() < 6).to_numpy()) + noise),
        "level": (times, noise.cumsum()),
    }
    said = ssd("init", write(series), "--timezone", "Europe/Oslo")
    assert "against the usual day: 'ovens'." in said
    assert "against the usual week: 'office'." in said
