"""``ssd init`` and ``ssd load``: what ends up in the table, and what never changes."""

import shutil
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from ssd_dagster._config import load_config
from ssd_dagster._connection import connect
from ssd_dagster._files.project import commands
from ssd_dagster._files.project.naming import sensor_of
from ssd_dagster._temporary import temporary_folder

START = datetime(2024, 3, 13)


def export(name, hours, header="time,T", value=lambda hour: hour, pattern="%Y-%m-%d %H:%M"):
    lines = [f"{START + timedelta(hours=hour):{pattern}},{value(hour)}\n" for hour in hours]
    Path(name).write_text(f"{header}\n{''.join(lines)}")
    return name


def stored():
    """Hour, series and value, in the table's own order."""
    with connect(Path("data.duckdb")) as connection:
        hour = f"date_diff('hour', TIMESTAMPTZ '{START}', ts)"
        return connection.sql(f"SELECT {hour}, series, value FROM readings").fetchall()


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def execute(statements, database="plant.duckdb"):
    with connect(Path(database), write=True) as connection:
        connection.execute(statements)


def test_init_says_what_it_understood(ssd):
    export("a.csv", [2, 1, 3], "time,T,note", lambda hour: "Bad,x" if hour == 1 else f"{hour},x")
    said = ssd("init", "a.csv", export("b.csv", [0]), "--timezone", "Asia/Tokyo")
    for fact in ("'time', read as Asia/Tokyo", "3 kept, 0 dropped", "1 'Bad'", "left out 'note'"):
        assert fact in said
    assert stored() == [(-9, "T", 0), (-8, "T", None), (-7, "T", 2), (-6, "T", 3)]
    partitions = load_config().partitions
    assert (partitions.start, partitions.timezone) == (START.date(), "Asia/Tokyo")


def test_overlaps_add_no_doubles_and_repeated_times_stay(ssd):
    ssd("init", export("a.csv", [0, 1, 1, 2, 2]), export("b.csv", [2, 2, 3]))
    assert "Nothing changed" in ssd("load", "a.csv", "b.csv")
    assert "Added 2 readings; 2 were there" in ssd("load", export("c.csv", [1, 3, 4, 4], "TIME,t"))
    assert stored() == [(hour, "T", hour) for hour in (0, 1, 1, 2, 2, 3, 4, 4)]


def test_a_later_number_corrects_but_a_blank_or_an_old_file_does_not(ssd):
    ssd("init", export("a.csv", range(4), value=["Bad", 1, 2, 3].__getitem__))
    assert "corrected 2" in ssd("load", export("b.csv", range(3), value=[9, 8, ""].__getitem__))
    assert "Nothing changed" in ssd("load", "a.csv")
    assert [row[2] for row in sorted(stored())] == [9, 8, 2, 3]
    ssd("load", "a.csv", "--replace")
    assert [row[2] for row in sorted(stored())] == [9, 1, 2, 3]


def test_another_machine_is_not_taken_for_a_correction(ssd):
    ssd("init", export("a.csv", range(30), "time,T,p", lambda hour: f"{hour},1"))
    before = stored()
    export("b.csv", range(30), "time,T,p", lambda hour: f"{hour + 0.5},1")
    later = export("later.csv", [40])
    assert "--name" in ssd("load", later, "b.csv", fails=True)
    assert stored() == before
    assert "fallback rule watches 'b/T', 'b/p'" in ssd("load", "b.csv", "--name", "{file}")


def test_one_column_files_are_named_after_the_sensor(ssd):
    plain = "timestamp,value"
    boiler = export("boiler_2024-03.csv", range(9), plain)
    ssd("init", boiler, export("chiller_2024-03.csv", range(9), plain, lambda hour: -hour))
    ssd("load", export("Boiler_2024-04 (1).csv", [9], plain), export("x.csv", range(11), plain))
    rows = sorted(stored())
    assert [row for row in rows if row[1] != "chiller"] == [(h, "boiler", h) for h in range(11)]
    assert [row[2] for row in rows if row[1] == "chiller"] == [-hour for hour in range(9)]


def test_files_that_share_a_header_but_not_their_readings(ssd):
    ssd("init", export("north.csv", range(5)), export("south.csv", range(5), value=lambda _: 7))
    ssd("load", export("north_april.csv", [6]))
    assert {row[1] for row in stored()} == {"north/T", "south/T"}
    assert stored()[-1] == (6, "north/T", 6)


@pytest.mark.parametrize(
    ("path", "sensor"),
    [
        ("TI_2001.csv", "TI_2001"),
        ("rds_cpu_cc0c53.csv", "rds_cpu_cc0c53"),
        ("pump2_20240301T1200.csv.gz", "pump2"),
        ("2024-03-01_2024-03-31 pump 2.csv", "pump 2"),
        ("market_March_2024.csv", "market"),
        ("boiler/2024-03.csv", "boiler"),
    ],
)
def test_sensor_of_a_file(path, sensor):
    assert sensor_of(SimpleNamespace(path=Path(path))) == sensor


def test_another_quantity_of_the_same_units_is_not_mixed_in(ssd):
    ssd("init", export("a.csv", [0], "time,unit_id,vibration", lambda _: "4,0.5"))
    ssd("load", export("b.csv", [0], "time,unit_id,heat", lambda _: "4,20.5"))
    assert stored() == [(0, "4", 0.5), (0, "4/heat", 20.5)]


def test_load_remembers_zone_and_date_order(ssd):
    pattern = "%d/%m/%Y %H:%M"
    unclear = export("a.csv", [-24], pattern=pattern)
    ssd("init", unclear, export("b.csv", [0], pattern=pattern), "--timezone", "Etc/GMT-1")
    ssd("load", export("utc.csv", [5]), "--timezone", "UTC")
    said = ssd("load", export("c.csv", [-48], pattern=pattern))
    assert [row[0] for row in stored()] == [-25, -1, 5, -49]
    assert "before partitions.start" in said
    assert "2024-03-11" in said
    assert "there twice" in ssd("load", "c.csv", "--timezone", "UTC", fails=True)


def test_load_tells_of_readings_after_the_end(ssd):
    ssd("init", export("a.csv", [0]))
    config = Path("ssd.yaml")
    config.write_text(config.read_text().replace("  grain:", "  end: 2024-03-13\n  grain:"))
    assert "partitions.end" not in ssd("load", export("b.csv", [23]))
    assert "after partitions.end" in ssd("load", export("c.csv", [24]))


def test_a_failed_init_leaves_nothing(ssd, monkeypatch):
    good, bad = export("a.csv", [0]), export("b.csv", [])
    before = everything()
    assert "b.csv" in ssd("init", good, bad, "--config", "new/ssd.yaml", fails=True)
    assert "another name" in ssd("init", good, "--database", "ssd.duckdb", fails=True)

    def fill_the_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(commands, "render", fill_the_disk)
    assert "No space" in ssd("init", good, "--config", "new/ssd.yaml", fails=True)
    assert everything() == before


def test_init_overwrites_only_with_force(ssd):
    ssd("init", export("a.csv", [0]))
    other = export("b.csv", [30])
    before = everything()
    assert "--force" in ssd("init", other, fails=True)
    assert "already holds" in ssd("init", other, "--config", "b.yaml", fails=True)
    assert everything() == before
    ssd("init", other, "--force")
    ssd("load", export("c.csv", [0]))
    ssd("init", "data.duckdb", "--force")
    assert load_config().partitions.start == START.date()
    ssd("load", export("d.csv", [40]))
    assert [row[0] for row in stored()] == [30, 0, 40]


LONG = """CREATE TABLE readings AS SELECT TIMESTAMP '2024-03-13' + INTERVAL (i // 2) MINUTE AS "at",
          i % 2 AS unit_id, sin(i)::DECIMAL(6, 3) AS level, 'Good' AS quality FROM range(200) t(i);
          CREATE TABLE units AS SELECT 1 AS id, 'pump' AS name;"""


def test_an_existing_table_is_used_in_place(ssd):
    execute(LONG)
    before = Path("plant.duckdb").read_bytes()
    ssd("init", "plant.duckdb")
    config = load_config()
    source = config.source
    assert (config.database.name, source.table, source.time) == ("plant.duckdb", "readings", "at")
    assert (source.series, source.value, list(config.steady)) == ("unit_id", "level", ["0", "1"])
    file = export("a.csv", [0])
    assert "did not make" in ssd("load", file, fails=True)
    assert "did not make" in ssd("init", file, "--database", "plant.duckdb", "--force", fails=True)
    assert Path("plant.duckdb").read_bytes() == before


def test_a_wide_view_with_odd_names(ssd):
    names = ["no", "a*", "ab", 'it\'s "x": #1', "流量 [m3/h]"]
    columns = ", ".join(f"""i % 7 AS "{name.replace('"', '""')}" """ for name in names)
    execute(
        f"""{LONG} CREATE SCHEMA s; CREATE VIEW s."my view" AS
            SELECT DATE '2015-01-20' + i::INT AS day, {columns} FROM range(2000) t(i)"""
    )
    assert "'readings', 's.my view'" in ssd("init", "plant.duckdb", fails=True)
    ssd("init", "plant.duckdb", "--table", "S.My View", "--database", "results.duckdb")
    config = load_config()
    assert (config.source.database.name, config.source.values) == ("plant.duckdb", tuple(names))
    assert (config.partitions.grain, config.partitions.start) == ("monthly", date(2015, 1, 1))
    for name in names:
        assert [key for key, rule in config.events.items() if rule.applies_to(name)] == [name]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--table", "reading"], "did you mean 'readings'"),
        (["--table", "units"], "no column is a TIMESTAMPTZ"),
        (["--value", "quality"], "is text"),
        (["--decimal", "comma"], "make a view"),
    ],
)
def test_a_table_that_does_not_fit(ssd, flags, message):
    execute(LONG)
    assert message in ssd("init", "plant.duckdb", *flags, fails=True)
    assert not Path("ssd.yaml").exists()


def test_the_folders_of_a_killed_load_are_removed_by_the_next(ssd, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with temporary_folder() as killed:
        (killed / "readings").write_text("half")
        # A copy is what a kill leaves: the files are there, and nobody holds the lock.
        shutil.copytree(killed.parent, f"{killed.parent}-left")
    with temporary_folder() as in_use:
        ssd("init", export("a.csv", [0]))
        assert in_use.exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "data.duckdb", "ssd.yaml"]
