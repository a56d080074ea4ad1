"""Small files that stand for huge ones are refused, and large honest ones are read."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from ssd_dagster import load_config

HEAD = """database: plant.duckdb
source: {table: readings, time: ts, series: tag, value: value, max_gap: 1h}
partitions: {start: 2024-03-01}
"""
ROW = '{"time": "2024-03-01 00:0%d", "flow": 1%s}\n'
# All files go through one process, which has 3 GB and a minute of processor time for them.
CAPPED = """
import json, pathlib, resource, sys, tempfile
resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from ssd_dagster import SsdError, load_config
from ssd_dagster._config import as_config
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.staging import stage

def read(path):
    if path.suffix == ".yaml":
        return load_config(path)
    if path.suffix == ".mapping":
        return as_config(__import__("yaml").safe_load(path.read_text()))
    stage([path], pathlib.Path(tempfile.mkdtemp(dir=".")), Choices(), Habits())

said = {}
for name in sys.argv[1:]:
    try:
        read(pathlib.Path(name))
    except SsdError as error:
        said[name] = str(error)
print(json.dumps(said))
"""


def aliases(form, levels=9):
    lines = [f"a{k + 1}: &a{k + 1} {form % ', '.join([f'*a{k}'] * 9)}" for k in range(levels)]
    return "\n".join([HEAD, "a0: &a0 {k: v}", *lines, f"steady: *a{levels}"])


def nested(depth, opening='{"a":', closing="}"):
    return ROW % (0, ', "x": ' + opening * depth + "1" + closing * depth)


def workbook(path, cells):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for cell in cells:
            sheet.write(*cell)


def deep_parquet(path, depth):
    kind = pa.int8()
    for _ in range(depth):
        kind = pa.struct([("a", kind)])
    pq.write_metadata(pa.schema([("x", kind)]), path, store_schema=False)


DEEP, DEEP_SETTINGS = "limit of 64 levels", "limit of 100 levels"
VALUES, CELLS = "limit of 1,000,000 keys and values", "the limit is 100,000,000"
TEXT = "x" * 32_000
FILES = {
    "aliases.yaml": (lambda _: aliases("[%s]"), VALUES),
    "merges.yaml": (lambda _: aliases("{<<: [%s]}"), VALUES),
    "aliases.mapping": (lambda _: aliases("[%s]"), VALUES),
    "texts.yaml": (lambda _: f"a: &a {'x' * 60_000}\nb: [{'*a, ' * 9999}]", "32,000,000 char"),
    "deep.yaml": (lambda _: "a: " + "[" * 10**6, DEEP_SETTINGS),
    "blocks.yaml": (lambda _: "- " * 10**5, DEEP_SETTINGS),
    "chain.yaml": (
        lambda _: "- &a0 x\n" + "".join(f"- &a{k + 1} [*a{k}]\n" for k in range(900)),
        DEEP_SETTINGS,
    ),
    "loop.yaml": (lambda _: HEAD + "steady: &a {b: *a}", DEEP_SETTINGS),
    "loop.mapping": (lambda _: HEAD + "steady: &a {b: *a}", DEEP_SETTINGS),
    "number.yaml": (lambda _: "a: 1" + ":1" * 10**6, "limit of 65,536 characters"),
    "large.yaml": (lambda _: "#" * 33_000_000, "limit of 32 MB"),
    "900.json": (lambda _: nested(900), DEEP),
    "objects.json": (lambda _: nested(10**5), DEEP),
    "lists.json": (lambda _: nested(900, "[", "]"), DEEP),
    "later.json": (lambda _: ROW % (0, "") + "[1," * 10**5 + "1" + "]" * 10**5, DEEP),
    "keys.json": (lambda _: "".join(f'{{"k{k}": 1}}\n' for k in range(30_000)), CELLS),
    "items.json": (lambda _: json.dumps({"a": [{k: 1} for k in range(30_000)]}), CELLS),
    "paths.json": (lambda _: json.dumps([{k % 200: {k // 200: 1}} for k in range(30_000)]), CELLS),
    "digits.json": (lambda _: ROW % (0, "1" * 10**5), "thousands of digits"),
    "columns.csv": (
        lambda _: "t" + ",a" * 10**6 + "\n2024-03-01,1" * 50,
        "limit of 100,000 columns",
    ),
    "line.csv": (lambda _: "1," * 3_000_000, "limit of 4,194,304 characters"),
    "bomb.csv.gz": (lambda _: gzip.compress(b"1,1\n" * 2_500_000) * 2000, "200 times its size"),
    "corners.xlsx": (lambda path: workbook(path, [(0, 0, 1), (10**6, 16_000, 1)]), "1.0 GB"),
    "texts.xlsx": (
        lambda path: workbook(path, [(k, 0, TEXT) for k in range(40_000)]),
        "GB or 1",
    ),
    "70.parquet": (lambda path: deep_parquet(path, 70), DEEP),
    "900.parquet": (lambda path: deep_parquet(path, 900), DEEP),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps on memory are Linux's")
def test_what_is_past_a_limit_is_refused_by_name_under_a_cap_on_memory():
    for name, (make, _) in FILES.items():
        if content := make(name):
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    said = json.loads(subprocess.check_output([sys.executable, "-c", CAPPED, *FILES]))
    wrong = {name: said.get(name) for name in FILES if FILES[name][1] not in said.get(name, "")}
    assert wrong == {}


def test_json_at_the_limit_is_read_and_brackets_in_text_do_not_count(read):
    rows, _ = read(nested(63) + ROW % (1, f', "note": "{"[{" * 500}"'), value=("flow",))
    assert [value for *_, value in rows] == [1, 1]


def test_thousands_of_rules_with_anchors_are_read_as_typed():
    names = ", ".join(f"tag {k}" for k in range(50))
    rules = "".join(f"  r{k}: {{<<: *first, max_range: {k}}}\n" for k in range(3000))
    first = f"  NO: &first {{series: [007, {names}], max_range: 1, min_length: 1h}}\n"
    Path("ssd.yaml").write_text(f"{HEAD}steady:\n{first}{rules}")
    steady = load_config().steady
    assert (len(steady), steady["r2999"].max_range) == (3001, 2999)
    assert steady["r2999"].series[0] == steady["NO"].series[0] == "007"


def test_yaml_that_only_pyyaml_accepts_is_read():
    Path("ssd.yaml").write_text(HEAD + "unstable: {moves:}")
    assert list(load_config().unstable) == ["moves"]
