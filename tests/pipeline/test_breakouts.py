"""What ``ssd.breakouts`` holds after a plain ``init``, and what its rows score."""

import numpy as np
import pytest

from tests.pipeline.project import DAY, MARCH, MINUTE, Project, frame

DAYS = np.arange(30 * 144) / 144
TIMES = MARCH + 10 * MINUTE * np.arange(DAYS.size)


def test_init_finds_each_change_once_and_says_what_it_was(tmp_path):
    noise, after = np.random.default_rng(5).normal(size=(5, DAYS.size)), DAYS >= 17.5
    running = abs(DAYS - 17.5) >= 1
    series = {
        "drift": (TIMES, 0.4 * (DAYS - 17.5) * after + noise[0]),
        "cycle": (TIMES, 9 * np.sin(2 * np.pi * DAYS) + 4 * after + noise[1]),
        "noise": (TIMES, (1 + 2 * after) * noise[2]),
        "outage": (TIMES[running], (9 * after + noise[3])[running]),
        "quiet": (TIMES, noise[4]),
    }
    project = Project(tmp_path, rules={})
    frame(series).write_parquet(tmp_path / "plant.parquet")
    project.ssd(
        "init", str(tmp_path / "plant.parquet"), "--database", str(project.database), "--force"
    )
    project.compute(range(20, 30), range(20))
    found = project.rows(
        f"""SELECT series, changed, (epoch_us(time) - {MARCH}) / {DAY}, amount
            FROM ssd.breakouts WHERE evidence > 5 AND known_time >= time ORDER BY series"""
    )
    assert found == [
        (name, changed, pytest.approx(day, abs=within), pytest.approx(amount, rel=0.25))
        for name, changed, day, within, amount in [
            ("cycle", "level", 17.5, 0.05, 4),
            ("drift", "trend", 17.5, 1.5, 0.4 / 86_400),
            ("noise", "noise", 17.5, 0.1, 3),
            ("outage", "level", 18.5, 0.01, 9),
        ]
    ]
    summaries = "SELECT summary FROM ssd.alerts WHERE kind = 'breakouts' ORDER BY series"
    assert [text.split()[:2] for (text,) in project.rows(summaries)] == [
        ["stepped", "up"],
        ["trend", "turned"],
        ["noise", "became"],
        ["stepped", "up"],
    ]


def test_a_step_is_notable_until_it_becomes_a_habit_unless_it_is_larger(tmp_path):
    values = (
        10 * (DAYS // 4 % 2) + 50 * (DAYS >= 26) + np.random.default_rng(0).normal(size=DAYS.size)
    )
    project = Project(tmp_path, {"a": (TIMES, values)}, {"breakouts": {"steps": {}}})
    project.compute(range(30))
    notable = project.rows("SELECT day(time) - 1, score >= 50 FROM ssd.findings ORDER BY time")
    assert notable == [(day, day in (4, 8, 12, 16, 26)) for day in (4, 8, 12, 16, 20, 24, 26, 28)]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"cycle": "12h"}, "breakouts.a: cycle must be 1d or 1w"),
        ({"noise": True, "penalty": 5}, "remove penalty and method"),
    ],
)
def test_settings_that_do_not_fit_are_named(tmp_path, rule, message):
    assert message in Project(tmp_path, rules={"breakouts": {"a": rule}}).ssd("run", fails=True)
