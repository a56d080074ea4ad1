"""Every line that looks like data is loaded or counted, and nonsense is refused with its cause."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from ssd_dagster._config import load_config
from ssd_dagster._files import table
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.staging import stage
from tests.files.test_exports import account, flags, refusal, stored, write
from tests.files.test_reading import workbook

TIMES = [datetime(2024, 3, 14) + timedelta(hours=n) for n in range(96)]
A = [200 + n * 7 % 31 for n in range(96)]
B = [n * 5 % 17 + 0.25 for n in range(96)]
CLEAN = [row for t, a, b in zip(TIMES, A, B, strict=True) for row in ((t, "a", a), (t, "b", b))]
ROW = "{t},{a},{b}"


def lines(row=ROW, first=0, stop=96):
    return "".join(row.format(t=TIMES[n], a=A[n], b=B[n], n=n) + "\n" for n in range(first, stop))


def blocks(top, size, row=ROW):
    return "".join(top + lines(row, first, first + size) for first in range(0, 96, size))


@pytest.mark.parametrize("size", [1, 3, 24])
@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("time,a,b\n,K,bar\n", ROW),
        ("Logger 12,7\nMade,2024-04-01\n\ntime,a,b\nUTC,K,bar\n", ROW),
        ("Date;Time;a;b\n;;K;bar\n", "{t:%d.%m.%Y;%H:%M};{a};{b}"),
    ],
    ids=["units", "details", "date and time"],
)
def test_every_block_under_a_repeated_header_is_loaded(read, top, row, size):
    rows, staged = read(blocks(top, size, row))
    assert rows == CLEAN
    assert staged.dropped.total() == (96 // size - 1) * len(list(filter(None, top.split("\n"))))


def test_a_repeated_header_may_be_spelt_in_wide_letters(read):
    content = f"time,a,b\n,K,bar\n{lines(stop=60)}time,a,b\n,Ｋ,ｂａｒ\n{lines(first=60)}"
    assert read(content)[0] == CLEAN


def test_readings_before_a_long_note_are_loaded(read):
    content = f"time,a,b\n{lines(stop=45)}power lost\nrestart, by hand, late\n{lines(first=45)}"
    assert read(content)[0] == CLEAN


def test_joined_exports_may_overlap(read):
    rows, _ = read(f"time,a,b\n{lines(stop=80)}time,a,b\n{lines(first=10)}")
    assert sorted(set(rows)) == CLEAN


def test_a_line_like_a_reading_above_the_header_is_counted(read):
    rows, staged = read(f"Checked,2024-01-05,1.5\ntime,a,b\n{lines()}")
    assert rows == CLEAN
    assert "1 above the header (such as 'Checked 2024-01-05 1.5')" in account(staged)


def test_a_header_at_the_end_of_a_batch_is_checked(read, monkeypatch):
    monkeypatch.setattr(table, "_SAMPLE_CELLS", 1)
    monkeypatch.setattr(table, "BATCH_CELLS", 1)
    rows = [f"{TIMES[0] + timedelta(minutes=n)},{n}\n" for n in range(1500)]
    rows.insert(999, "End time,out\n")
    assert "second table, of 'out'" in refusal(read, "Start time,in\n" + "".join(rows))


def test_a_sheet_that_is_not_read_is_named(read):
    book = workbook({"Data": [["time", "a"], [TIMES[0], 1]], "Old": [["from", "to"], [1, 2]]})
    assert "and not 'Old' (--sheet chooses)" in account(read(book)[1])


SOME_FLAGGED = "time,a\n" + lines("{t},{a}.5", 0, 76) + lines("{t},{a}.5E", 76)
SENSORS = "North\ntime,a\n" + lines("{t},{a}") + "South\ntime,a\n" + lines("{t},{b}")
REFUSED = {
    "other names in later blocks": (
        f"In period,in\n{lines('{t},{a}', 0, 48)}\nOut period,out\n{lines('{t},{b}', 48)}",
        "second table, of 'out'",
    ),
    "other units in later blocks": (
        f"time,a\n,degC\n{lines('{t},{a}', 0, 48)}time,a\n,degF\n{lines('{t},{a}', 48)}",
        "second table, of 'degF'",
    ),
    "a block for each sensor": (SENSORS, "blocks that give 'a' different readings"),
    "another table above": (
        f"day,c\n{lines('{t},{b}', 0, 30)}\nMore\nid,time,a\n{lines('{n},{t},{a}')}",
        "30 lines look like readings",
    ),
    "another table below": (
        f"time,a,note,\n{lines('{t},{a},,') * 40}{lines(',,{t},{b}') * 10}",
        "960 lines look like readings",
    ),
    "one time": ("made,a\n" + lines("2024-03-14 09:30,{a}"), "'made' gives all its rows one time"),
    "no times at all": ("time,a,b\n" + lines(",{a},{b}"), "'time' is empty"),
    "a flag after a comma": ("time,a\n" + lines('{t},"+0{a},1"'), "flags, as in '\\+0200,1'"),
    "a flag on some values": (SOME_FLAGGED, "flags, as in '205.5E'"),
    "every measurement lost": (
        "time,interval,a\n" + lines('{t},60,"{n},1,N,4"'),
        "'a' seem to be joined to flags",
    ),
    "line protocol": (lines("air,room=lab a={a},b={b}i 17103744{n:02}000000000"), "line protocol"),
    "pairs": (lines("at={t:%FT%T} a={a} b={b}"), "name=value pairs"),
    "markup": ("<rows>\n" + lines("<row><at>{t}</at><a>{a}</a></row>"), "XML or HTML"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_nonsense_is_refused_with_its_cause(read, name):
    content, cause = REFUSED[name]
    assert re.search(cause, refusal(read, content))


def test_blocks_can_be_declared_one_series(read):
    assert len(read(SENSORS, no_series=True)[0]) == 192


def test_a_column_with_flags_can_be_kept(read):
    assert read(SOME_FLAGGED, keep=("a",))[1].words.total() == 20


def test_a_column_with_flags_beside_measurements_is_told(read):
    rows, staged = read("time,a,b,wind\n" + lines(ROW + ',"{a},1,N,4"'))
    assert rows == CLEAN
    assert "'wind' (numbers joined to text, as in '200,1,N,4')" in account(staged)


def test_padded_numbers_with_a_decimal_comma_are_not_flagged(read):
    rows, _ = read(
        "time;a\n" + "".join(f"{t};+0{n // 10:02},{n % 10}\n" for n, t in enumerate(TIMES))
    )
    assert [value for *_, value in rows] == [n / 10 for n in range(96)]


@pytest.mark.parametrize(
    ("header", "row"),
    [("Date,Clk,a,b", "{t:%F,%H%M},{a},{b}"), ("Year,DOY,Slot,a,b", "{t:%Y,%j},{t.hour},{a},{b}")],
)
def test_a_time_of_day_under_any_name_is_asked_for(read, header, row):
    content = f"{header}\n{lines(row)}"
    advice = re.search(r"as in((?: --time '\w+')+)", refusal(read, content))[1]
    assert read(content, **flags(advice))[0] == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        "Year,DOY,UTC,a,b\n" + lines("{t:%Y,%j},{t.hour}00,{a},{b}"),
        "Date/Time,a,b\n" + lines("{t:%d %m %Y %H:%M},{a},{b}"),
        "Date,Time,a,b\n"
        + "".join(
            lines(f"{45365 + d},{{t:%H:%M}},{{a}},{{b}}", 24 * d, 24 * d + 24) for d in range(4)
        ),
        ";Unit 1;Unit 1\n;a;b\n;Sum;Mean\ndd/MM/yyyy HH:mm;kWh;kW\n"
        + lines("{t:%d/%m/%Y %H:%M};{a};{b}"),
    ],
    ids=["hours named by their zone", "spaces in dates", "day numbers", "names above a format"],
)
def test_understood(read, content):
    assert read(content)[0] == CLEAN


def test_commas_divide_a_file_whose_times_are_unknown(read):
    content = "Stamp,a,b\n" + lines("{t:%Y %m %d %H %M},{a},{b}")
    assert read(content, time=("Stamp",), time_format="%Y %m %d %H %M")[0] == CLEAN


@pytest.mark.parametrize(("order", "month"), [("dd/mm/yyyy", 3), ("MM/DD/YYYY", 4)])
def test_a_stated_order_of_dates_is_taken(read, order, month):
    assert read(f"Date ({order}),a\n04/03/2024,1\n")[0][0][0].month == month


def test_a_table_whose_series_are_named_by_units_keeps_them(tmp_path):
    habits = Habits()
    habits.note_stored(["kWh", "kW"])
    path = write("a.csv", ";a;b\ndd/MM/yyyy;kWh;kW\n14/03/2024;1;2\n15/03/2024;3;4\n")
    assert list(stage([Path(path)], tmp_path, Choices(), habits)[0].names) == ["kW", "kWh"]


@pytest.mark.parametrize("top", ["Time,a,Time,b", "a,,b,\nCount:,96,Count:,48"])
def test_tables_side_by_side_keep_their_own_times(read, top):
    beside = [f"{t},{b}" for t, b in zip(TIMES[::2], B[::2], strict=True)] + [","] * 48
    content = top + "".join(f"\n{t},{a},{b}" for t, a, b in zip(TIMES, A, beside, strict=True))
    assert read(content)[0] == [row for row in CLEAN if row[1] == "a" or row[0].hour % 2 == 0]
    assert "their own times" in refusal(read, content, time=(top.partition(",")[0],))


def test_a_second_time_that_describes_the_row_changes_nothing(read):
    assert read("time,a,edited,b\n" + lines("{t},{a},{t:%F} 23:59,{b}"))[0] == CLEAN


def test_a_status_that_speaks_of_faults_is_pointed_out(read):
    content = "time,Status,a\n" + lines("{t},[down],0", 0, 2) + lines("{t},[ok],{a}", 2)
    advice = re.search("give (--quality .*)", account(read(content)[1]))[1]
    rows, staged = read(content, **flags(advice))
    assert [value for *_, value in rows] == [None, None, *A[2:]]
    assert "give --quality" not in account(staged)


def local(start, header="time,a", row="{0},1"):
    instants = [start + timedelta(hours=n) for n in range(48)]
    times = (t.replace(tzinfo=UTC).astimezone(ZoneInfo("America/Chicago")) for t in instants)
    return instants, "\n".join([header, *(row.format(t, str(t)[-6:]) for t in times)])


@pytest.mark.parametrize("form", [(), ("time,utc_offset,a", "{0:%F %T},{1},1")], ids=str)
def test_offsets_that_follow_summer_time_ask_for_the_zone(ssd, form):
    instants, content = local(datetime(2024, 3, 9), *form)
    assert "--timezone America/Chicago" in ssd("init", write("a.csv", content), fails=True)
    ssd("init", "a.csv", "--timezone", "UTC")
    assert [time for time, *_ in stored()] == instants


def test_summer_time_that_first_shows_in_a_later_file_is_told_once(ssd):
    ssd("init", write("a.csv", local(datetime(2024, 3, 1))[1]))
    assert "partitions.timezone" in ssd("load", write("b.csv", local(datetime(2024, 4, 1))[1]))
    assert "partitions.timezone" not in ssd("load", write("c.csv", local(datetime(2024, 4, 5))[1]))


def test_partitions_follow_the_place_that_a_file_states(ssd):
    ssd("init", write("a.csv", "Time zone: America/Denver\ntime,a\n" + lines("{t},{a}", 0, 3)))
    assert load_config().partitions.timezone == "America/Denver"


@pytest.mark.parametrize(
    "content",
    [
        f"Local time,a,b\n{lines(stop=30)}Clock set to summer time,ok\n{lines(first=30)}",
        "Read on,a,Installed,b\n" + lines("{t},{a},2020-01-01,{b}"),
        f"Calibration\n{lines('{n},{b}', 0, 30)}\nData\ntime,a,b\n{lines()}",
    ],
    ids=["a note", "a constant date", "numbers above"],
)
def test_what_only_resembles_a_second_table_is_no_obstacle(read, content):
    assert read(content)[0] == CLEAN


def test_numbered_machines_are_not_taken_for_hours(read):
    rows = (f"2024-03-{day},{n},{n}.5\n" for day in range(14, 18) for n in range(1, 23))
    assert len(read("date,inverter,a\n" + "".join(rows))[1].names) == 22
