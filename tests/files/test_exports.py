"""Exports are read rightly or refused with advice that works, and decisions can be overruled."""

import json
import lzma
import re
import shlex
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from ssd_dagster._cli.load import load
from ssd_dagster._connection import connect
from ssd_dagster._errors import SsdError
from ssd_dagster._files import table
from ssd_dagster._files.formats import limits
from ssd_dagster._files.project.account import describe_files
from tests.files import exports
from tests.files.exports import HOUR, PLAIN, START, TIMES, A, B, zipped

CLEAN = sorted(
    (t, n, v) for n, own in (("a", A), ("b", B)) for t, v in zip(TIMES, own, strict=True)
)


def flags(text):
    """As the command line takes them."""
    given = load.make_context("load", [__file__, *shlex.split(text)]).params
    return {key: given[key] for key in given.keys() - {"files", "config_path", "replacing"}}


def refusal(read, content, **given):
    with pytest.raises(SsdError) as refused:
        read(content, **given)
    return str(refused.value)


def account(staged):
    return "\n".join(describe_files([staged], "UTC"))


def stored():
    with connect(Path("data.duckdb")) as connection:
        rows = "SELECT make_timestamp(epoch_us(ts)), series, value FROM readings ORDER BY ALL"
        return connection.sql(rows).fetchall()


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize("name", exports.UNDERSTOOD)
def test_understood(read, name):
    assert read(exports.UNDERSTOOD[name])[0] == CLEAN


@pytest.mark.parametrize("name", exports.ADVISED)
def test_the_first_advice_leads_to_the_right_reading(read, name):
    said = refusal(read, exports.ADVISED[name])
    advice = re.search(r"(?:as in|Give)((?: --\S+ (?:'[^']*'|[\w/]+))+)", said)[1]
    assert read(exports.ADVISED[name], **flags(advice))[0] == CLEAN


@pytest.mark.parametrize("name", exports.INCOMPLETE)
def test_what_a_file_lacks_is_asked_for(read, name):
    content, answer = exports.INCOMPLETE[name]
    said = refusal(read, content)
    assert all(flag in said for flag in re.findall(r"--\w+", answer))
    assert read(content, **flags(answer))[0] == CLEAN


MORNING = datetime(2023, 5, 14, 8)


@pytest.mark.parametrize(
    ("name", "given", "rows", "first", "values"),
    [
        ("zone_in_header.csv", "", 12, MORNING + 5 * HOUR, [11.5]),
        ("zone_in_header.csv", "--timezone -05:00", 12, MORNING + 5 * HOUR, [11.5]),
        ("date_dotted_time.csv", "", 36, MORNING, [1200, 30.5, 11.25]),
        ("yyyymmdd_header.txt", "", 12, datetime(1955, 6, 10), [2]),
        ("interval_column.csv", "", 12, MORNING - 10 * HOUR, [41.5]),
        ("no_year.csv", "--year 2023", 24, MORNING - 7 * HOUR, [19.5]),
        ("no_time_column.csv", "--start '2023-05-14 08:00' --step 1s", 12, MORNING, [12.5, 3.25]),
        ("spaces_aligned.txt", "", 12, MORNING, [1002.5, 4.5]),
        ("labview.lvm", "", 12, MORNING + timedelta(seconds=0.5), [12.5, 0]),
        ("wincc_archive.csv", "", 12, MORNING, [1400.5, 60.5]),
        ("units_in_cells.csv", "", 12, MORNING, [40.5, 20.5]),
        ("nested_api_reply.json", "", 12, MORNING, [3.5]),
        ("prometheus.json", "", 12, MORNING, [0.5, 2.5]),
        ("one_csv.zip", "", 12, MORNING, [2.5]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_shared_exports(read, shared, name, given, rows, first, values):
    found, _ = read(shared / "files" / name, **flags(given))
    assert [(time, value) for time, _, value in found[: len(values)]] == [
        (first, v) for v in values
    ]
    assert len(found) == rows * len(values)


def test_a_stated_zone_is_told_and_gives_way_to_the_flag(read):
    content = exports.UNDERSTOOD["offset in the header"]
    assert "read as UTC-05:00, as the file states" in account(read(content)[1])
    rows, staged = read(content, **flags("--timezone +05:30"))
    assert rows[0][0] == START - 10.5 * HOUR
    assert "read as UTC+05:30, though the file states GMT-05:00" in account(staged)


def test_dates_alone_are_not_moved_by_a_stated_zone(read):
    assert read("Zone: x\nTime zone: Asia/Tokyo\nday,a\n2024-03-04,1\n")[0][0][0].hour == 0


def test_a_zone_that_init_overruled_stays_overruled(ssd):
    content = exports.UNDERSTOOD["offset in the header"]
    ssd("init", write("a.csv", content), "--timezone", "+05:30")
    said = ssd("load", write("b.csv", content + "\n"))
    assert "Nothing changed" in said
    assert "like the earlier files" in said


def test_bookkeeping_is_told_and_can_be_kept(read):
    content = exports.UNDERSTOOD["row numbers"]
    assert "'instant', 'RECORD', 'entry_id' (row numbers)" in account(read(content)[1])
    assert sorted(read(content, keep=("record",))[1].names) == ["RECORD", "a", "b"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("T,AT", "{n},{n}.5"),
        ("Air quality,Signal quality", "1,{n}"),
        ("Pump status,status", "0,1"),
        ("Good,Bad", "{n},0"),
        ("Run time,Cycle time", "{n},{a}"),
        ("Latitude,Altitude", "{a},{b}"),
        ("min,ms", "{n},{n}"),
        ("Packet count,grid", "{n},5"),
    ],
)
def test_measurements_are_not_taken_for_bookkeeping(read, header, row):
    rows, staged = read(exports.table(f"time,{header}", "{t}," + row))
    assert sorted(staged.names) == sorted(header.split(","))
    assert (rows[0][0], staged.missing) == (START, 0)


@pytest.mark.parametrize(
    ("header", "good", "bad", "given"),
    [
        ("Validity", "1", "0", ""),
        ("Quality", "192", "24", ""),
        ("Quality", "0", "2147483648", ""),
        ("Status", "Good", "Bad_CommFailure", ""),
        ("Etat", "Good", "Bad", ""),
        ("Questionable", "False", "True", ""),
        ("QC", "0", "9", "--bad 9"),
        ("check", "ok", "X", "--quality check --bad x"),
    ],
)
def test_readings_marked_bad_are_missing(read, header, good, bad, given):
    content = exports.table(
        f"time,a,{header}", lambda t, a, b, n, s: f"{t},{a},{bad if n == 3 else good}"
    )
    rows, staged = read(content, **flags(given))
    assert [value for *_, value in rows] == [*A[:2], None, *A[3:]]
    assert f"1 marked bad (as by {bad!r})" in account(staged)
    assert [value for *_, value in read(content, no_quality=True)[0]] == A


@pytest.mark.parametrize("header", ["a,a.Quality,b,b.Quality", "a,Quality,b,Quality"])
def test_a_quality_speaks_of_its_own_column(read, header):
    rows, _ = read(f"time,{header}\n{TIMES[0]},1,192,2,0\n{TIMES[1]},3,0,4,192\n")
    assert [value for *_, value in rows] == [1, None, None, 4]


def test_a_stated_code_is_missing_unless_overruled(read):
    content = f"Missing values are -999.\ntime,a\n{TIMES[0]},-999\n{TIMES[1]},-1\n"
    for given, values in (("", [None, -1]), ("none", [-999, -1]), ("-1", [-999, None])):
        rows, _ = read(content, **flags(f"--missing {given}" * bool(given)))
        assert [value for *_, value in rows] == values
    assert "1 -999, as the file states" in account(read(content)[1])


def test_sentinels_in_narrow_fields_in_whole_columns_and_in_later_files(ssd):
    def row(t, a, b, n, s):
        return f"{t},{a},{99.0 if n % 9 == 0 else b},{99 if n % 2 else 90 + b},-9999"

    said = ssd("init", write("a.csv", exports.table("time,a,b,percent,absent", row)))
    assert "left out: 99 in 'b'." in said
    assert "no rules for 'absent'" in said
    said = ssd("load", write("b.csv", "time,a,b\n2023-05-16 00:00,-9999,99\n"))
    assert "-9999 in 'a' seems to mark a bad reading" in said
    assert "in 'b'" not in said


@pytest.mark.parametrize(
    ("header", "lead", "second"),
    [
        ("Date," + ",".join(f"{h:02}:00" for h in range(24)), "2023-01-01", (2023, 1, 1, 1)),
        ("Date," + ",".join(f"H{h}" for h in range(24)), "2023-01-01", (2023, 1, 1, 1)),
        ("Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec", "2023", (2023, 2, 1)),
        ("Site,2023-01-01,2023-01-02,2023-01-03", "Hill", (2023, 1, 2)),
    ],
    ids=["clocks", "hours", "months", "dates"],
)
def test_columns_that_are_times(read, header, lead, second):
    values = [n + 0.5 for n in range(header.count(","))]
    rows, _ = read(f"{header},Total\n{lead},{','.join(map(str, values))},99\n")
    assert [value for *_, value in rows] == values
    assert rows[1][0] == datetime(*second)


def test_periods_go_on_while_the_clocks_go_back(read):
    content = "Date,Period,a\n" + "".join(f"2023-10-29,{n + 1},{n}.5\n" for n in range(50))
    times = [time for time, *_ in read(content, timezone="Europe/London")[0]]
    assert times == [datetime(2023, 10, 28, 23) + n * HOUR / 2 for n in range(50)]


def test_times_without_a_year_go_on_into_the_next_across_batches(read, monkeypatch):
    monkeypatch.setattr(table, "_SAMPLE_CELLS", 1)
    monkeypatch.setattr(table, "BATCH_CELLS", 1)
    times = [datetime(2023, 12, 1) + n * HOUR for n in range(2400)]
    rows, _ = read("time,a\n" + "".join(f"{t:%m/%d %H:%M},1\n" for t in times), year=2023)
    assert [time for time, *_ in rows] == times


def test_a_typed_file_longer_than_its_sample(read, monkeypatch):
    monkeypatch.setattr(table, "_SAMPLE_CELLS", 1)
    pl.DataFrame({"time": [START + n * HOUR for n in range(300)], "a": 1.5}).write_parquet("a")
    assert len(read(Path("a"))[0]) == 300


def test_a_short_later_file_is_read_as_the_long_one_was(ssd):
    header = "date,time,RECORD,a,b"
    ssd("init", write("a.csv", exports.table(header, "{t:%F},{t.hour}00,4{n:02},{a},{b} kW")))
    ssd("load", write("b.csv", f"{header}\n2023-05-16,15,500,1.5,2 MW\n"))
    time = datetime(2023, 5, 16, 0, 15)
    assert stored() == [*CLEAN, (time, "a", 1.5), (time, "b", 2000)]


def test_a_blank_in_aligned_columns_moves_no_other(read):
    lines = ["Date        In temp  Out temp", *(f"2024-03-0{n}  {n:7}  {9:8}" for n in (1, 2, 3))]
    rows, _ = read("\n".join([*lines, f"2024-03-04  {'':7}  {7:8}"]))
    assert [row[1:] for row in rows[-2:]] == [("In temp", None), ("Out temp", 7)]


def test_a_header_of_more_than_128_kb(read):
    names = [f"{n} " + "x" * 1500 for n in range(100)]
    rows, _ = read(f"time,{','.join(names)}\n{START}{',1' * 100}\n")
    assert rows == [(START, name, 1) for name in sorted(names)]


def encrypted():
    content = bytearray(zipped({"a.csv": PLAIN}))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


REFUSED = {
    "a second table": (PLAIN + "\ntime,c,d\n2023-05-14,1,2\n", "second table, of 'c', 'd'"),
    "a reply without readings": (
        json.dumps({"ok": True, "query": {"until": "2023-05-15"}, "series": []}),
        "no list of times",
    ),
    "unlike units": (f"time,a\n{TIMES[0]},1.5 °C\n{TIMES[1]},2.5 °F\n", "'°C' and in '°F'"),
    "a blank out of line": (
        "time a b\n2024-03-01 1 22222\n2024-03-02 11111 2\n2024-03-03  2\n",
        "lacks a cell",
    ),
    "encrypted": (encrypted(), "'a.csv' in it is encrypted"),
    "bzip2": (zipped({"a.csv": PLAIN}, zipfile.ZIP_BZIP2), "not packed with deflate"),
    "packed twice": (zipped({"a.zip": zipped({"a.csv": PLAIN})}), "packed again"),
    "empty archive": (zipped({}), "no file of readings"),
    "damaged archive": (zipped({"a": PLAIN}, zipfile.ZIP_STORED).replace(b"20.5", b"21.5"), "CRC"),
    "bad member": (zipped({"a.csv": "time,a\n"}), "in its file 'a.csv'"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_by_cause(read, name):
    assert REFUSED[name][1] in refusal(read, REFUSED[name][0])


def test_an_archive_that_is_too_large_is_not_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "_UNPACKED", 10**6)
    assert "unpacks to more" in refusal(read, zipped({f"{n}.csv": "1" * 600_000 for n in (1, 2)}))
    monkeypatch.setattr(limits, "MAX_MEMBERS", 1)
    assert "limit of 1 files" in refusal(read, zipped({"1.csv": PLAIN, "2.csv": PLAIN}))


def test_members_are_files_of_their_own_and_a_choice_is_remembered(ssd):
    def archive(name, year):
        members = {
            f"../{year}/{sensor}_{year}-05.csv": exports.table("time,value", row)
            for sensor, row in (("a", "{t},{a}"), ("b", "{t},{b}"))
        }
        Path(name).write_bytes(zipped(members | {"sites.txt": "no readings"}))
        return name

    assert "'sites.txt' (--member chooses)" in ssd("init", archive("1", 2023), "--member", "*.csv")
    assert "Nothing changed" in ssd("load", archive("2", 2024))
    assert stored() == CLEAN


def test_a_database_of_the_first_release_keeps_its_series_and_its_times(ssd):
    """``first_release.duckdb.xz`` is what that release's ``ssd init`` made of these files."""
    packed = Path(__file__).with_name("first_release.duckdb.xz").read_bytes()
    Path("data.duckdb").write_bytes(lzma.decompress(packed))
    source = "{table: readings, time: ts, series: series, value: value, max_gap: 1d}"
    write("ssd.yaml", f"database: data.duckdb\nsource: {source}\npartitions: {{start: 2023-05-01}}")
    before = stored()
    files = [write(name, text) for name, text in exports.FIRST_RELEASE.items()]
    assert "Nothing changed" in ssd("load", *files)
    later = [write(name, Path(name).read_text("utf-8").replace("2023-", "2024-")) for name in files]
    said = ssd("load", *later)
    assert "New series" not in said
    assert "read as UTC, though the file states GMT-05:00" in said
    assert stored() == before + [(time.replace(year=2024), *rest) for time, *rest in before]
