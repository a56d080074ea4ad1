"""A pipeline in a folder, driven as a user drives it."""

import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import yaml
from click.testing import CliRunner

from ssd_dagster import load_config
from ssd_dagster._cli import main
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered

MINUTE, HOUR, DAY = 60_000_000, 3_600_000_000, 86_400_000_000
MARCH = int(datetime(2024, 3, 1, tzinfo=UTC).timestamp()) * 1_000_000
SSD = str(Path(sys.executable).with_name("ssd"))
OLD_DUCKDB = duckdb.__version__.startswith("1.")
RESULTS = (
    "data_quality",
    "stretches",
    "steady_segments",
    "operating_points",
    "ramp_segments",
    "special_pairs",
    "events",
    "unstable_segments",
    "breakouts",
    "trend_segments",
    "unusual",
)
RULES = {
    "steady": {"flat": {"max_range": 1.0, "min_length": "1h"}},
    "events": {"jump": {"within": "30m", "change": 4, "direction": "both"}},
    "unstable": {"moves": {}},
    "breakouts": {"trend": {"min_size": 5, "context": 100}},
}


def frame(series):
    """``{name: (microseconds, values)}`` as rows of ts, tag and value."""
    return pl.concat(
        pl.DataFrame(
            {"ts": np.asarray(times, np.int64), "value": pl.Series(values, dtype=pl.Float64)}
        ).select(pl.col("ts").cast(pl.Datetime("us", "UTC")), pl.lit(name).alias("tag"), "value")
        for name, (times, values) in series.items()
    )


def plant(days=6, names=("a", "b"), step=10 * MINUTE, seed=0, start=MARCH):
    """Noisy plateaus that change level about twice a day."""
    random = np.random.default_rng(seed)
    times = np.arange(start, start + days * DAY, step)

    def levels():
        changes = random.random(times.size) < 2 * step / DAY
        return np.cumsum(changes * random.choice([-9, -6, 6, 9], times.size))

    return {name: (times, levels() + random.normal(0, 0.05, times.size)) for name in names}


class Project:
    def __init__(self, folder, series=None, rules=RULES, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.path, self.database = self.folder / "ssd.yaml", self.folder / "plant.duckdb"
        source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
        self.settings = {
            "database": "plant.duckdb",
            "source": source | {"max_gap": "1h"},
            "partitions": {"start": "2024-03-01"},
        }
        self.configure(**(rules | settings))
        if series is not None:
            self.execute("CREATE TABLE readings AS FROM incoming", frame(series))

    def configure(self, **settings):
        """Replace sections, but update ``source`` and ``partitions``. None removes a key."""
        for key, value in settings.items():
            if key in ("source", "partitions"):
                value = {k: v for k, v in (self.settings[key] | value).items() if v is not None}
            self.settings[key] = value
        self.settings = {key: value for key, value in self.settings.items() if value is not None}
        self.path.write_text(yaml.safe_dump(self.settings, allow_unicode=True), encoding="utf-8")

    @property
    def config(self):
        return load_config(self.path)

    def execute(self, sql, incoming=None, database=None):
        options = {"storage_compatibility_version": "v1.5.0"}
        with duckdb.connect(str(database or self.database), config=options) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            if incoming is not None:
                connection.register("incoming", incoming.to_arrow())
            connection.execute(sql)

    def rows(self, sql, *parameters, database=None):
        with duckdb.connect(str(database or self.database), read_only=True) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            return connection.sql(sql, params=list(parameters) or None).fetchall()

    def tables(self, names=RESULTS, database=None):
        schema = self.settings.get("name", "ssd")
        with duckdb.connect(str(database or self.database), read_only=True) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            return {
                n: connection.sql(f'FROM "{schema}".{n} ORDER BY ALL').fetchall() for n in names
            }

    def runs(self, table):
        """The run that wrote each day of March."""
        query = "SELECT day(partition_start), run_id FROM ssd.provenance WHERE table_name = ?"
        return dict(self.rows(query, table))

    def ssd(self, *arguments, fails=False):
        """A command in this process. Returns all it printed."""
        result = CliRunner().invoke(
            main, [*arguments, "--config", str(self.path)], catch_exceptions=False
        )
        assert (result.exit_code != 0) == fails, result.output
        return result.output

    def spawn(self, *arguments, **options):
        """A command in a process of its own."""
        return subprocess.Popen(
            [SSD, *arguments, "--config", str(self.path)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def run_days(self, first, last=None, **options):
        days = (f"2024-03-{day:02}" for day in (first, last or first))
        return self.ssd("run", "--from", next(days), "--to", next(days), **options)

    def compute(self, *spans, accept_loss=False):
        """What runs of these partitions do, without Dagster's second of bookkeeping for each."""
        for span in spans:
            plan = Plan(self.config, accept_loss)
            catch_up(plan, span, plan.tasks)

    def catch_up(self):
        """What a bare ``ssd run`` does, as cheaply."""
        plan = Plan(self.config)
        catch_up(plan, covered(plan))

    def fresh(self):
        """The tables that a first run on today's source and settings gives."""
        twin = Project(self.folder / f"fresh{len(list(self.folder.iterdir()))}", rules={})
        twin.configure(**self.settings | {"publish": None, "compute": None})
        twin.execute(
            f"ATTACH '{self.database}' AS own (READ_ONLY);"
            "CREATE TABLE readings AS FROM own.readings"
        )
        twin.compute(covered(Plan(twin.config)))
        return twin.tables()
