"""Wall-clock times are read by Python's table of time zones, wherever they come from.

The tests give Python a Vancouver on which no library agrees, by lending it Denver's rules.
"""

import zoneinfo
from datetime import date, datetime
from importlib.resources import files
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from ssd_dagster._config.calendar import to_instant
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._source import zones
from tests.pipeline.project import HOUR, MINUTE, Project, plant
from tests.sources.places import looked_at

VANCOUVER = {"timezone": "America/Vancouver", "end": "2024-03-31"}
WALLS = [datetime(2024, 3, 1, 12), datetime(2024, 3, 20, 12)]
ROWS = pl.DataFrame({"ts": WALLS, "tag": "a", "value": 1.0})
IN_VANCOUVER = [to_instant(datetime.fromisoformat(f"2024-03-{at}Z")) for at in ("01T20", "20T19")]
IN_DENVER = [time - HOUR for time in IN_VANCOUVER]


@pytest.fixture
def lend(tmp_path):
    """Replaces Python's Vancouver by another place, as an update of the table would."""

    def lend(place="Denver"):
        (tmp_path / "zones/America").mkdir(parents=True, exist_ok=True)
        rules = files("tzdata").joinpath(f"zoneinfo/America/{place}").read_bytes()
        (tmp_path / "zones/America/Vancouver").write_bytes(rules)
        zoneinfo.reset_tzpath([tmp_path / "zones"])
        ZoneInfo.clear_cache(only_keys=["America/Vancouver"])

    yield lend
    zoneinfo.reset_tzpath()
    ZoneInfo.clear_cache(only_keys=["America/Vancouver"])


def times(project):
    return [time for time, _, _ in looked_at(project)]


@pytest.fixture(params=["parquet", "delta", "s3", "postgres"])
def project(request, make_place, tmp_path):
    """A project on ``ROWS``."""
    if request.param in ("s3", "postgres"):
        place = make_place(request.param)
        if request.param == "postgres":
            rows = ", ".join(f"('{wall}', 'a', 1)" for wall in WALLS)
            place.execute(
                "ALTER TABLE readings ALTER ts TYPE timestamp",
                f"INSERT INTO readings VALUES {rows}, ('infinity', 'a', 1), ('9999-01-01', 'a', 1)",
            )
        else:
            place.append(ROWS)
        return place.project(partitions=VANCOUVER)
    if request.param == "delta":
        from deltalake import write_deltalake

        write_deltalake(tmp_path / "t", ROWS.to_arrow())
    else:
        ROWS.write_parquet(tmp_path / "t")
    source = {"table": None, request.param: str(tmp_path / "t")}
    return Project(tmp_path / "project", None, {}, source=source, partitions=VANCOUVER)


def test_every_source_follows_an_update_of_pythons_table(project, lend):
    assert times(project) == IN_VANCOUVER
    lend()
    assert times(project) == IN_DENVER


@pytest.mark.parametrize(("zone", "value"), [("America/Vancouver", 1), ("Asia/Tokyo", 2)])
def test_a_copy_from_an_earlier_release_is_fetched_again_only_if_duckdb_disagrees(
    postgres, lend, zone, value
):
    lend()
    postgres.append(ROWS)
    looked_at(project := postgres.project(partitions=VANCOUVER | {"timezone": zone}))
    project.execute(
        """COMMENT ON TABLE ssd_store_copy.readings IS NULL;
           UPDATE ssd_store_copy.readings SET value = 2"""
    )
    assert {value for _, _, value in looked_at(project)} == {value}


@pytest.mark.parametrize("project", ["postgres"], indirect=True)
def test_hours_that_are_looked_at_later_are_still_fetched_again(project, lend):
    looked_at(project)
    lend()
    Plan(project.config).look_at(range(1))
    assert times(project) == IN_DENVER


def test_zoned_times_are_not_fetched_again(postgres, lend):
    postgres.append(ROWS)
    looked_at(project := postgres.project(partitions=VANCOUVER))
    project.execute("UPDATE ssd_store_copy.readings SET value = 2")
    lend()
    assert {value for _, _, value in looked_at(project)} == {2}


def test_a_loaded_file_goes_by_pythons_table(tmp_path, lend):
    lend()
    ROWS.write_csv(tmp_path / "a.csv")
    project = Project(tmp_path)
    project.ssd("init", str(tmp_path / "a.csv"), "--timezone", "America/Vancouver", "--force")
    assert times(project) == IN_DENVER


def test_the_days_of_the_summary_are_the_partitions(tmp_path, lend):
    lend()
    series = plant(days=2, names="a", start=IN_DENVER[0] - 12 * HOUR)
    project = Project(tmp_path, series, {}, partitions=VANCOUVER | {"end": "2024-03-02"})
    project.compute(range(2))
    assert project.rows("SELECT day, coverage FROM ssd.daily_summary ORDER BY day") == [
        (date(2024, 3, 1), 1),
        (date(2024, 3, 2), pytest.approx(1 - 10 * MINUTE / (24 * HOUR))),
    ]


@pytest.mark.parametrize("project", ["parquet"], indirect=True)
def test_a_disagreement_within_the_partitions_is_told_once(project, lend, caplog):
    looked_at(project)
    assert "disagree" not in caplog.text
    lend()
    looked_at(project), looked_at(project)
    assert caplog.text.count("disagree on the clocks of America/Vancouver on 2024-03-01") == 1


@pytest.mark.parametrize("repeated", ["earliest", "latest", "null"])
@pytest.mark.parametrize("zone", ["Europe/Oslo", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_a_settled_year_is_converted_as_polars_does(zone, repeated):
    clock = pl.datetime_range(date(2021, 1, 1), date(2022, 1, 1), "15m", eager=True).append(
        pl.Series([None], dtype=pl.Datetime)
    )
    expected = clock.dt.replace_time_zone(zone, ambiguous=repeated, non_existent="null")
    found = zones.instants_of(clock.dt.epoch("us"), ZoneInfo(zone), repeated)
    assert found.to_list() == expected.dt.epoch("us").to_list()
