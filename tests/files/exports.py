"""Made-up files in the shapes of real exports, which all hold the same readings."""

import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

START = datetime(2023, 5, 14, 8)
HOUR = timedelta(hours=1)
TIMES = [START + HOUR * i for i in range(20)]
A = [20.5 + i * 7 % 11 for i in range(20)]
B = [3.25 + i * 5 % 7 for i in range(20)]


def epoch(time):
    return int(time.replace(tzinfo=UTC).timestamp())


def table(top, row, below="", ahead=0):
    """``row`` is a format, or a function, of a time that is ``ahead`` of UTC by so many hours."""
    write = row.format if isinstance(row, str) else row
    rows = (
        write(t=t + ahead * HOUR, a=a, b=b, n=n, s=epoch(t))
        for n, (t, a, b) in enumerate(zip(TIMES, A, B, strict=True), 1)
    )
    return "\n".join([*filter(None, [top]), *rows, below])


def points(point):
    """The two series' lists of points."""
    return {name: list(map(point, TIMES, own)) for name, own in (("a", A), ("b", B))}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PLAIN = table("time,a,b", "{t},{a},{b}")
_ROW = "{t},{a},{b}"
_ISO = [time.isoformat() for time in TIMES]
_RECORDS = [{"time": t, "a": a, "b": b} for t, a, b in zip(_ISO, A, B, strict=True)]
_ROWS = [list(record.values()) for record in _RECORDS]
_SPELLINGS = (
    "%a %b %d %H:%M:%S %Y",
    "%a %b %d %H:%M:%S UTC %Y",
    "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
    "%Y-%m-%d %H:%M:%S +0000 UTC",
    "%Y-%m-%dT%H:%M:%S+00:00[Atlantic/Reykjavik]",
    "%Y%m%d:%H%M",
    "%Y-%m-%d-%H.%M.%S",
    "%b %d, %Y @ %H:%M:%S.000",
    "%B %dth, %Y at %I:%M %p",
    "%d. Mai %Y %H:%M Uhr",
    "%d/%m/%Y %Hh%M",
    "%H:%M %d/%m/%Y",
    "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
    "%Y-%m-%dT%H:%M/%Y-%m-%dT%H:59",
)
_DOCUMENTS = {
    "records in a reply": {"ok": True, "made": "2024-01-01", "count": 20, "data": _RECORDS},
    "lists side by side": {"latitude": 5.5, "hourly": {"time": _ISO, "a": A, "b": B}},
    "rows with names": {"table": {"columns": ["time", "a", "b"], "rows": _ROWS}},
    "rows under a header": [["time", "a", "b"], *_ROWS],
    "columns with names": {
        "schema": {"fields": [{"name": name} for name in ("time", "a", "b")]},
        "data": {"values": [[1000 * epoch(time) for time in TIMES], A, B]},
    },
    "an index": {"columns": ["a", "b"], "index": _ISO, "data": [row[1:] for row in _ROWS]},
    "times as keys": {"a": dict(zip(_ISO, A, strict=True)), "b": dict(zip(_ISO, B, strict=True))},
    "series as keys": points(lambda t, value: {"ts": epoch(t), "value": str(value)}),
    "labels": [
        {"metric": {"job": name}, "values": own}
        for name, own in points(lambda t, value: [epoch(t), str(value)]).items()
    ],
    "value before time": [
        {"target": name, "datapoints": own}
        for name, own in points(lambda t, value: [value, epoch(t)]).items()
    ],
    "told apart by any key": {
        "name": "reply",
        "all": [
            {"what": {"kind": name, "network": "x"}, "blocks": [{"rows": own}]}
            for name, own in points(lambda t, value: {"at": str(t), "value": value}).items()
        ],
    },
    "a list at each time": [
        {"time": own["time"], "readings": [{"name": n, "value": own[n]} for n in "ab"]}
        for own in _RECORDS
    ],
    "a page's details first": [{"page": 1, "updated": "2024-01-01"}, _RECORDS],
    "a zone in the reply": {
        "utc_offset_seconds": 7200,
        "data": {"time": [str(time + 2 * HOUR) for time in TIMES], "a": A, "b": B},
    },
    "a zone that is not that of the times": {
        "city": {"timezone": 7200},
        "list": [own | {"dt": epoch(t)} for own, t in zip(_RECORDS, TIMES, strict=True)],
    },
}

UNDERSTOOD = {
    "offset in the header": table('"Time, GMT-05:00",a,b', _ROW, ahead=-5),
    "half an hour in the units": table("time,a,b\n(UTC+05:30),m,s", _ROW, ahead=5.5),
    "summer and winter time": table("Time (CET/CEST),a,b", _ROW, ahead=2),
    "place above": table("# Time zone: America/Denver\ntime,a,b", _ROW, ahead=-6),
    "keys over values": table("Site,Time Zone,Height\nHill,-7,18\ntime,a,b", _ROW, ahead=-7),
    "zone in a sentence": table("All times are in UTC+1.\ntime,a,b", _ROW, ahead=1),
    "zone of the export": table("Export time: 2024-01-01 10:00 CET\ntime,a,b", _ROW),
    "column of offsets": table("time,utc_offset,a,b", "{t},+02:00,{a},{b}", ahead=2),
    "local beside UTC": table("Time,Time UTC,a,b", "{t:%F %H}:30,{t},{a},{b}"),
    "range of the query": table("_start,_stamp,a,b", "2023-05-01T00:00Z,{t},{a},{b}"),
    **{form: table("when;a;b", f"{{t:{form}}};{{a}};{{b}}") for form in _SPELLINGS},
    "short parts": table("YR,MO,DY,HR,a,b", "{t:%y,%m,%d,%H},{a},{b}"),
    "parts and a clock": table("Year,Month,Day,Time,a,b", "{t:%Y,%b,%d,%H:%M},{a},{b}"),
    "day of the year": table("Year,DOY,hhmm,a,b", "{t:%Y,%j},{t.hour}00,{a},{b}"),
    "packed date and hour": table("# STN,YYYYMMDD,HH,a,b", "  260,{t:%Y%m%d},{t.hour:4},{a},{b}"),
    "dotted clock": table("Date;Time;a;b", "{t:%d/%m/%Y;%H.%M.%S};{a};{b}"),
    "range of hours": table("Date;Hours;a;b", "{t:%F;%H - %H};{a};{b}"),
    "date once a day": table(
        "Date,Time,a,b",
        lambda t, a, b, n, s: f"{t.date() if n == 1 or not t.hour else ''},{t:%H:%M},{a},{b}",
    ),
    "elapsed from a stated start": table(
        "Date\t2023/05/14\nTime\t07:00:00\nX0\t0\t0\nStep\t1\t1\nTime (h)\ta\tb", "{n}\t{a}\t{b}"
    ),
    "spaces": table("timestamp a b", "{t} {a} {b}"),
    "spaces in line": table(
        "Logger 7\n\n#YY  MM DD hh      a      b\n#yr  mo dy hr    m/s    hPa",
        "{t:%Y %m %d %H} {a:6} {b:6}",
        "\n20 rows written on 2023-05-16 at 10:00\n",
    ),
    "a console's frame": table(
        "+---+---+\n| time | a | b |\n+---+---+", "| {t} | {a} | {b} |", "+---+---+\n20 rows"
    ),
    "long text above": "".join(f"# Remark {n}\n" for n in range(900)) + PLAIN,
    "long text below": PLAIN + "".join(f"{n}. Before 19{n:02}, see page {n}\n" for n in range(70)),
    "row numbers": table("instant,time,RECORD,entry_id,a,b", "{n},{t},4{n:02},9{n:02},{a},{b}"),
    "row numbers without a name": table('"time","a","b"', '"{n}","{t}",{a},{b}'),
    "row numbers of a part": table('"time","a","b"', '"1{n:02}","{t}",{a},{b}'),
    "tagged lines": table("I,5,time,a,b", "D,5,{t},{a},{b}"),
    "the time again": table("time,a,b,Month,x,uptime elapsed", "{t},{a},{b},{t.month},{s},{n}"),
    "the site": table("time,Latitude,Elevation (m),SOUID,a,b", "{t},45.1,120,77,{a},{b}"),
    "codes of quality": table("time,a,a_QC,b,Q_b,is_verified", "{t},{a},0,{b},1,true"),
    "units": table("time,a,b", "{t},{a} °C,${b}"),
    "scaled units": table(
        "time,a,b", lambda t, a, b, n, s: f"{t},{a},{f'{b} kW' if n % 2 else f'{1000 * b} W'}"
    ),
    **{f"JSON: {name}": json.dumps(document) for name, document in _DOCUMENTS.items()},
    "zip": zipped({"x/y/data.txt": PLAIN, "__MACOSX/x/._data.txt": "\0", "README.md": "1,2"}),
}
"""The series are called ``a`` and ``b``."""

ADVISED = {
    "abbreviation in the header": table("Time (EDT),a,b", _ROW, ahead=-4),
    "column of abbreviations": table("time,tz_cd,a,b", "{t},PDT,{a},{b}", ahead=-7),
    "abbreviation in the cells": table("time,a,b", "{t} AEST,{a},{b}", ahead=10),
    "start and end": table("TIME_START,TIME_END,a,b", "{t:%Y%m%d%H}00,{t:%Y%m%d%H}59,{a},{b}"),
    "two dates and an hour": table("Run,Delivery,Hour,a,b", "{t:%F},{t:%d.%m.%Y},{t.hour},{a},{b}"),
    "members": zipped({"about.txt": "from;to\n2020-01-01;5\n", "data 1.txt": PLAIN}),
    "lists": json.dumps({"daily": {"time": _ISO[:2], "c": [1, 2]}, "hourly": _RECORDS}),
}
"""Refused, with advice that is right to the letter."""

INCOMPLETE = {
    "no year": (table("time,a,b", " {t:%m/%d  %H:%M:%S},{a},{b}"), "--year 2023"),
    "no year, named month": (table("time,a,b", "{t:%b %d %H:%M},{a},{b}"), "--year 2023"),
    "no date": (table("time,a,b", "{t:%I:%M %p},{a},{b}"), "--start 2023-05-14"),
    "elapsed": (table("t,a,b", "{n},{a},{b}"), "--start '2023-05-14 07:00' --step 1h"),
    "no time": (table("a,b", "{a},{b}"), "--start '2023-05-14 10:00+02:00' --step 1h"),
    "zone in words": (
        table("Time zone: (UTC+01:00) Amsterdam\ntime,a,b", _ROW, ahead=2),
        "--timezone Europe/Amsterdam",
    ),
}
"""Refused, with the flags by which the user supplies what is lacking."""

FIRST_RELEASE = {
    "logger.csv": table('"Time, GMT-05:00",RECORD,Latitude,temp', "{t},4{n:02},45.1,{a}"),
    "archive.csv": table(
        "VarName,TimeString,VarValue,Validity,Time_ms",
        "tank,{t},{a},1,{s}000\npump,{t},{b},1,{s}000",
    ),
    "one tag.csv": table("VarName,TimeString,VarValue,Validity", "fan,{t},{a},1"),
    "boiler.csv": table("time,value,inlet", "{t},{b},{a} °C"),
}
"""Files of which the first release made other series, or other times, than today's would."""
