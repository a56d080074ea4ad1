"""Each way of saving a file gives the clean file's readings, or a message with the flag."""

import gzip
import json
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import xlsxwriter

from ssd_dagster._errors import SsdError
from ssd_dagster._files import table

TIMES = [datetime(2024, 3, 11, 20) + timedelta(minutes=170 * i) for i in range(24)]
NAMES = ("FI 102", "Kühler °C")
CLEAN = [
    (time, name, value)
    for i, time in enumerate(TIMES)
    for name, value in zip(NAMES, (1200.375 + i, -5.5 + i), strict=True)
]


def written(layout, separator=",", time=str, number=str, header=("time",)):
    if layout == "long":
        rows = [(*header, "tag", "value"), *((time(t), n, number(v)) for t, n, v in CLEAN)]
    else:
        pairs = zip(CLEAN[::2], CLEAN[1::2], strict=True)
        rows = [(*header, *NAMES), *((time(a[0]), number(a[2]), number(b[2])) for a, b in pairs)]
    return "".join(separator.join(row) + "\n" for row in rows)


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


def seconds(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def offset(time):
    return time.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=time.day % 3 - 0.5)))


both_layouts = pytest.mark.parametrize("layout", ["long", "wide"])

SAVED = {
    "clean": lambda text: text,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "stray byte": lambda text: text.encode() + "Größe\n".encode("cp1252"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " , "),
    "quoted": lambda text: '"' + text.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "title": lambda text: f"Plant 7; line 2\n\nExported,2024-04-01 10:00\nRows,48\n{text}",
    "padded title": lambda text: f"Export,,\nStart,2024-03-11,5\n,,\n{text},,\n",
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "units": lambda text: below_header(text, "UTC,[m3/h],[°C]"),
    "empty rows": lambda text: below_header(text, "\n  ") + "\n\n",
    "total": lambda text: text + "Total,,12\n",
    "joined exports": lambda text: text + text.partition("\n")[0],
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "capitals": lambda text: text.replace("time,", "TIME,").replace("tag,value", "Tag,VALUE"),
    "remarks": lambda text: text.replace("\n", ',2" pipe\n').replace('2" pipe', "Quality", 1),
    "row numbers": lambda text: "".join(
        f"{i or ''},{line}" for i, line in enumerate(text.splitlines(keepends=True))
    ),
}


@both_layouts
@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(read, layout, form):
    assert read(SAVED[form](written(layout)))[0] == CLEAN


@pytest.mark.parametrize(
    "time",
    [
        *(
            f"{{:{pattern}}}".format
            for pattern in (
                "%Y-%m-%dT%H:%M:%S.%fZ",
                "%Y-%m-%d %H:%M:%S,000",
                "%Y-%m-%d %H:%M UTC",
                "%Y/%m/%d %H:%M",
                "%d/%m/%Y %H:%M",
                "%d.%m.%y %H.%M.%S",
                "%m/%d/%Y %I:%M:%S %p",
                "%d-%b-%y %H:%M:%S",
                "%B %d, %Y %H:%M",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%Y%m%dT%H%M%S",
                "%Y%m%d%H%M",
            )
        ),
        lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}",
        lambda t: str(t) if t.day % 2 else t.isoformat(),
        lambda t: offset(t).isoformat(),
        lambda t: f"{offset(t):%Y-%m-%d %H:%M:%S %z}",
        lambda t: str(seconds(t)),
        lambda t: str(seconds(t) * 10**3),
        lambda t: str(seconds(t) * 10**9),
        lambda t: str(seconds(t) / 86_400 + 25_569),
    ],
    ids=lambda time: time(TIMES[0]),
)
def test_times(read, time):
    assert read(written("long", ";", time))[0] == CLEAN


@both_layouts
@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        (("Datum", "Uhrzeit"), "%d.%m.%Y;%H:%M"),
        (("Time", "Date"), "%I:%M %p;%Y-%m-%d"),
        (("year", "month", "day", "hour", "minute"), "%Y;%m;%d;%H;%M"),
    ],
)
def test_time_in_several_columns(read, layout, header, pattern):
    assert read(written(layout, ";", lambda t: t.strftime(pattern), header=header))[0] == CLEAN


@both_layouts
@pytest.mark.parametrize(
    "number",
    [
        lambda v: f"{v:e}",
        lambda v: f"{v:,}",
        lambda v: str(v).replace(".", ","),
        lambda v: f"{v:_}".replace(".", ",").replace("_", "."),
        lambda v: f"{v:_}".replace(".", ",").replace("_", "\u00a0"),
        lambda v: str(v).replace("-", "−"),
        lambda v: f"({-v})" if v < 0 else str(v),
        lambda v: f"{-v}-" if v < 0 else f"+{v}",
    ],
)
def test_numbers(read, layout, number):
    assert read(written(layout, ";", number=number))[0] == CLEAN


def test_parquet_and_json(read):
    frame = pl.DataFrame(CLEAN, schema=["time", "tag", "value"], orient="row")
    zoned = pl.col("time").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    frame.with_columns(zoned, pl.col("tag").cast(pl.Categorical)).write_parquet("a[1].parquet")
    assert read(Path("a[1].parquet"), timezone="Europe/Oslo")[0] == CLEAN
    assert read(frame.write_ndjson())[0] == CLEAN
    records = [{"at": str(t), "tag": n, "value": v} for t, n, v in CLEAN]
    assert read(json.dumps(records, indent=2))[0] == CLEAN
    records[0]["value"], records[1]["value"] = float("nan"), "Bad"
    rows, staged = read("\n".join(map(json.dumps, records)))
    assert rows[2:] == CLEAN[2:]
    assert staged.words == {"NaN": 1, "Bad": 1}


def workbook(sheets):
    with xlsxwriter.Workbook("book.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place + 1, 1, row)
    return Path("book.xlsx")


def test_workbook_keeps_every_digit_beside_words(read):
    values = [1.23456789012e-11, "I/O Timeout", 1.234, "2,5"]
    rows = [(time.date(), time.time(), v) for time, v in zip(TIMES, values, strict=False)]
    data = [["Export"], [], ["Date", "Time", 101], *rows]
    found, staged = read(workbook({"Notes": [["By hand", 3]], "Data": data}), decimal=",")
    expected = [1.23456789012e-11, None, 1.234, 2.5]
    assert found == [(time, "101", value) for time, value in zip(TIMES, expected, strict=False)]
    assert staged.words == {"I/O Timeout": 1}


def test_two_sheets_of_readings_need_a_choice(read):
    book = workbook({name: [["time", name], [TIMES[0], 1]] for name in "AB"})
    with pytest.raises(SsdError, match=r"'A', 'B'.*--sheet"):
        read(book)
    assert read(book, sheet=("b",))[0] == [(TIMES[0], "B", 1)]


def test_words_are_missing_and_counted(read):
    cells = ["Bad", "1.5", "I/O Timeout", "Bad", "", "inf", "2", "3"]
    text = "time,T\n" + "".join(f"{t},{c}\n" for t, c in zip(TIMES, cells, strict=False))
    rows, staged = read(text + ",4\n2024-02-30 10:00:00,5\n")
    assert [row[2] for row in rows] == [None, 1.5, None, None, None, None, 2, 3]
    assert staged.words == {"Bad": 2, "I/O Timeout": 1, "inf": 1}
    assert staged.dropped == {"without a time": 1, "with an unreadable time": 1}


@pytest.mark.parametrize(
    ("content", "message", "flags", "first"),
    [
        ("t,a\n03/04/2024,1\n", "'03/04/2024'.*--day-first", {"day_first": True}, (4, 3, "a", 1)),
        ("t,a\n03/04/2024,1\n", "--month-first", {"day_first": False}, (3, 4, "a", 1)),
        (
            "t,a\n24/03/10,1\n24/03/11,2\n",
            "--time-format '%y/%m/%d'",
            {"time_format": "%y/%m/%d"},
            (3, 10, "a", 1),
        ),
        ('t,a\n2024-03-04,"1,234"\n', "'1,234'.*--decimal", {"decimal": "."}, (3, 4, "a", 1234)),
        (
            "t;a\n2024-03-04;1.002\n2024-03-05;998\n",
            "'1.002'.*--decimal",
            {"decimal": ","},
            (3, 4, "a", 1002),
        ),
        (
            "t,Насос\n2024-03-04,1\n".encode("cp1251"),
            "'Насос' in cp1251.*--encoding",
            {"encoding": "cp1251"},
            (3, 4, "Насос", 1),
        ),
        (
            "t,Przepływ\n2024-03-04,1\n".encode("cp1250"),
            "--encoding",
            {"encoding": "cp1250"},
            (3, 4, "Przepływ", 1),
        ),
        (
            "from,to,a\n2024-03-04,2024-03-05,1\n",
            "'from', 'to'.*--time",
            {"time": ("TO",)},
            (3, 5, "a", 1),
        ),
        (
            "t,Ort,a\n" + "".join(f"2024-03-0{day},{'xy'[day % 2]},1\n" for day in range(4, 8)),
            "--series 'Ort' or --no-series",
            {"series": ("Ort",)},
            (3, 4, "x", 1),
        ),
    ],
)
def test_doubt_names_the_flag_that_settles_it(read, content, message, flags, first):
    with pytest.raises(SsdError, match=message):
        read(content)
    time, series, value = read(content, **flags)[0][0]
    assert (time.year, time.month, time.day, series, value) == (2024, *first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,value\n", "no rows"),
        (bytes(range(256)).replace(b"\x01", b"\0"), "not CSV"),
        (b"PAR1 cut short", "Cannot load"),
        (b"PK\x03\x04 cut short", "Cannot load"),
        (gzip.compress(b"time,a\n" * 99, mtime=0)[:-9], "Cannot load"),
        ('{"t": "2024-03-04", "a": 1}\n{"t": ', "line 2"),
        ("time,a\n0,1\n1,2\n", "--time-format"),
        ("time,a\n2024-03-04,open\n", "no column holds numbers"),
        ("time,a\n2024-03-04,12,5\n", "more cells"),
        ('time,a,note\n2024-03-04,1,"x\n2024-03-05,2,y\n', "quote on line 2"),
        ('time,a,note\n2024-03-03,0,w\n2024-03-04,1,"x\n2024-03-05,2,"y\n', "quote on line 3"),
        ("time,a\n13/01/2024,1\n01/14/2024,2\n", "other way round"),
    ],
)
def test_bad_files_get_a_message(read, content, message):
    with pytest.raises(SsdError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("header", "rows", "series"),
    [
        ("device,metric,value", ["d1,p,1", "d1,q,2", "d2,p,3"], ["d1/p", "d1/q", "d2/p"]),
        ("tag,unit,value,quality", ["a,bar,1,192", "b,K,2,192"], ["a", "b"]),
        ("Pumpe,p,q", ["1,0.5,1.5", "2,0.25,2.5"], ["1/p", "1/q", "2/p", "2/q"]),
        ("sensor_id,level", ["007,1", "7,2"], ["007", "7"]),
        ("batch_id,mode,a,b", ["5,run,1,2"], ["a", "b", "batch_id"]),
        ("tag,value,Güte", ["a,1,Good", "a,2,Bad"], ["a"]),
        ("sensor,value", ["1,0.5"], ["1"]),
        ("a,b,status", ["Shutdown,I/O Timeout,Bad"], ["a", "b"]),
        ("a,A,*", ["1,2,3"], ["(*)", "A (2)", "a"]),
    ],
)
def test_series(read, header, rows, series):
    text = f"time,{header}\n" + "".join(f"{time},{row}\n" for time in TIMES for row in rows)
    assert sorted(read(text)[1].names) == series


def test_group_names_tell_repeated_columns_apart(read):
    text = f",Pump 1,,Pump 2,\ntime,flow,head,flow,head\n{TIMES[0]},1,2,3,4\n"
    names = ["Pump 1 flow", "Pump 1 head", "Pump 2 flow", "Pump 2 head"]
    assert read(text)[0] == [(TIMES[0], name, i + 1) for i, name in enumerate(names)]


@pytest.mark.parametrize("inches", [(3,), (3, 9), (0, 23)])
def test_inch_marks_swallow_no_rows(read, inches):
    lines = [f"""{t},{i},{'2" pipe' * (i in inches)}\n""" for i, t in enumerate(TIMES)]
    rows, _ = read("time,a,note\n" + "".join(lines))
    assert rows == [(time, "a", i) for i, time in enumerate(TIMES)]


def test_an_identifier_of_rows_is_not_a_series(read):
    text = "id,time,a\n" + "".join(f"x{i},{time},1\n" for i, time in enumerate(TIMES))
    assert list(read(text)[1].names) == ["a"]


def test_no_header(read):
    rows, _ = read("".join(f"{seconds(time)},{i},5\n" for i, time in enumerate(TIMES)))
    assert rows[2:4] == [(TIMES[1], "column 2", 1), (TIMES[1], "column 3", 5)]


def test_midnight_as_24(read):
    rows, _ = read("time,a\n2024-03-04 23:00,1\n2024-03-04 24:00,2\n")
    assert rows[1][0] == datetime(2024, 3, 5)
    assert read("date,hour,a\n2024-03-04,23,1\n2024-03-04,24,2\n")[0] == rows


@pytest.mark.parametrize(
    "top",
    [
        "Time zone,UTC\ntime,a",
        "Time zone,Etc/UTC\n\n,a",
        "Date,2024-04-01\nZaman,a",
        "Logger,7\nTIMESTAMP,a\nTS,Volts\n,Avg",
        "Local time,a\n,[bar]",
    ],
)
def test_header_among_other_rows(read, top):
    rows, _ = read(f"{top}\n{TIMES[0]},0\nrestart,9\n{TIMES[1]},1\n{TIMES[2]},2\n")
    assert rows == [(TIMES[i], "a", i) for i in range(3)]


OSLO = ZoneInfo("Europe/Oslo")


@pytest.mark.parametrize("minutes", [20, 60])
@pytest.mark.parametrize("order", ["time", "series", "newest first", "clock", "marked"])
def test_repeated_hour(read, order, minutes):
    instants = [datetime(2023, 10, 28, 22) + timedelta(minutes=minutes * i) for i in range(15)]
    clean = [(time, name, float(i)) for i, time in enumerate(instants) for name in "ab"]
    pattern = "%Y-%m-%d %H:%M" + " %Z" * (order == "marked")
    rows = [(t.replace(tzinfo=UTC).astimezone(OSLO).strftime(pattern), n, v) for t, n, v in clean]
    if order in ("series", "clock"):
        rows.sort(key=lambda row: row[order == "series"])
    lines = [f"{t},{n},{v}\n" for t, n, v in (rows[::-1] if order == "newest first" else rows)]
    assert read("time,tag,value\n" + "".join(lines), timezone=OSLO.key)[0] == clean


def test_clock_changes_that_the_rows_do_not_settle(read):
    once = "time,a\n2023-10-29 02:30,1\n"
    with pytest.raises(SsdError, match=r"02:30:00 twice.*--repeated-hour"):
        read(once, timezone=OSLO.key)
    rows, _ = read(once, timezone=OSLO.key, repeated_hour="second")
    assert rows[0][0] == datetime(2023, 10, 29, 1, 30)
    with pytest.raises(SsdError, match=r"02:30:00, which the clocks skipped.*Etc/GMT"):
        read("time,a\n2024-03-31 02:30,1\n", timezone=OSLO.key)
    with pytest.raises(SsdError, match=r"CET.*--timezone"):
        read("time,a\n2024-03-04 02:30 CET,1\n")


def test_what_decides_may_lie_far_down_a_large_file(read, monkeypatch):
    monkeypatch.setattr(table, "_SAMPLE_CELLS", 1)
    monkeypatch.setattr(table, "BATCH_CELLS", 1)
    times = [datetime(2024, 3, 13) - timedelta(minutes=i) for i in range(3000)][::-1]
    lines = [f"{time:%d/%m/%Y %H:%M}\t1,234\t\n" for time in times[:-1]]
    rows, staged = read("time\ta\tlate\n" + "".join(lines) + "13/03/2024 00:00\t0,5\t7\n")
    assert len(staged.parts) > 1
    assert [row for row in rows if row[2]] == [
        *((time, "a", 1.234) for time in times[:-1]),
        (times[-1], "a", 0.5),
        (times[-1], "late", 7),
    ]
