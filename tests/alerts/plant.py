"""The last six days of a plant that does nothing but step."""

import time
from datetime import UTC, datetime

import numpy as np

from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from tests.pipeline.project import DAY, HOUR, MINUTE, Project, frame

START = (time.time_ns() // 1000 // DAY - 6) * DAY
TIMES = np.arange(START, START + 6 * DAY, 10 * MINUTE)
EVENTS = {"events": {"jump": {"within": "10m", "change": 4, "direction": "both"}}}


def day(number):
    return str(datetime.fromtimestamp((START + number * DAY) / 1e6, UTC).date())


class Stepping(Project):
    """``steps`` gives each series' steps as ``{hours from the start: size}``.

    Hours from 120 on are yesterday's, and those before 72 are older than three days.
    """

    def __init__(self, folder, steps, rules=EVENTS, to="${HOOK}", **settings):
        alerts = {"alerts": {"all": {"min_score": 0, "to": to}}, "partitions": {"start": day(0)}}
        super().__init__(folder, None, rules, **alerts | settings)
        self.step(steps)

    def step(self, steps):
        """Replace the readings, and compute the results without sending anything."""
        noise = np.random.default_rng(0).normal(0, 0.05, TIMES.size)
        series = {
            name: (
                TIMES,
                sum((size * (START + at * HOUR <= TIMES) for at, size in own.items()), noise),
            )
            for name, own in steps.items()
        }
        self.execute("CREATE OR REPLACE TABLE readings AS FROM incoming", frame(series))
        self.recompute()

    def recompute(self):
        self.compute(covered(Plan(self.config)))

    def states(self):
        return [
            state for (state,) in self.rows("SELECT state FROM ssd.alerts ORDER BY time, alert")
        ]
