"""``ssd estimate`` adds what is missing, and changes nothing that is there."""

from pathlib import Path

import duckdb
import numpy as np
import pytest
import yaml

from ssd_dagster._config import load_config
from ssd_dagster._estimate.insertion import Section, insert
from tests.files.readings import minutes, write

CONFIG = Path("ssd.yaml")
HEAD = """database: results.duckdb
source: {parquet: rows.parquet, time: time, series: series, value: value, max_gap: 5m}
partitions: {start: 2024-03-01, end: 2024-03-02}
"""
OLD = "{max_range: 1, min_length: 5, series: [old]}"
JUMP = "{change: 1, within: 5, series: [old]}"
NEW = "new: #1, [*]"


def noisy(scale=1.0):
    return minutes(300), scale * np.random.default_rng(0).normal(size=300)


@pytest.fixture
def source():
    spoilt = minutes(300), np.where(np.arange(300) == 9, -9999, noisy(50)[1])
    write({"old": noisy(), NEW: spoilt})


def is_kept(before, after):
    """Whether all of ``before`` is in ``after``, in order."""
    rest = iter(after)
    return all(each in rest for each in before)


def test_after_a_load_it_adds_what_init_would_have(ssd):
    ssd("init", write({"old": noisy()}))
    edited = CONFIG.read_text().replace("min_length: 20m", "min_length: 1h") + "# mine\n"
    CONFIG.write_text(edited)
    assert "`ssd estimate`" in ssd("load", write({"new": noisy(1000)}))
    shown = ssd("estimate", "--dry-run")
    assert CONFIG.read_text() == edited
    assert "Added settings for 'new' to ssd.yaml, under steady, events" in ssd("estimate")
    lines, config = CONFIG.read_text().splitlines(), load_config()
    assert is_kept(edited.splitlines(), lines)
    assert set(lines) - set(edited.splitlines()) < set(shown.splitlines())
    assert "Nothing to add" in ssd("estimate")
    assert CONFIG.read_text().splitlines() == lines
    ssd("init", "data.duckdb", "--force")
    anew = load_config()
    assert (config.steady["new"], config.events) == (anew.steady["new"], anew.events)


STYLES = {
    "block": "steady:\n    a:\n        series:\n        - old  # mine\n\n# end",
    "braces": "steady: {a: {series: [old]}}  # mine\nz: 1\n",
    "trailing comma": "steady: {\n  a: 1,  # mine\n}\n",
    "empty braces": "steady: { }",
    "empty": "steady:  # none yet\nz: 1\n",
    "absent": "z:\n  y: 1",
    "quoted": "'steady':\n  ? a\n  : 1\n",
    "text last": "steady:\n  a: |\n    one\n    # two\n\nz: >-\n  three\n",
    "markers": "%YAML 1.1\n---\n  steady: !!map\n    a: é😀\n...\n# end\n",
    "alias": "z: &same {a: 1}\nsteady: *same\n",
    "merged": "z: &same {a: 1}\nsteady:\n  <<: *same\n",
    "json": '{"z": [1], "steady": {"a": {}}}',
    "json, absent": '{\n "z": 1\n}\n',
    "windows": "\ufeffsteady:\r\n  a: 1\r\nz: 1\r\n",
}


@pytest.mark.parametrize("text", STYLES.values(), ids=STYLES)
def test_entries_go_into_any_style_of_yaml(text):
    section = Section(["Why."], ["b: {series: [x,\n  y]}", "c: {}"])
    changed = insert(text, {"signals": section, "steady": section})
    before, added = yaml.safe_load(text), {"b": {"series": ["x", "y"]}, "c": {}}
    steady = (before.get("steady") or {}) | added
    assert yaml.safe_load(changed) == before | {"signals": added, "steady": steady}
    assert is_kept(text, changed)
    assert changed.count("\r") in (0, changed.count("\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_keeps_its_encoding_mode_and_link(ssd, source, encoding):
    content = f"{HEAD}signals: ~\nsteady:\n  é: {OLD}\n".encode(encoding)
    (real := Path("real.yaml")).write_bytes(content)
    real.chmod(0o640)
    CONFIG.symlink_to(real)
    assert f"-9999 in {NEW!r}" in ssd("estimate")
    assert is_kept(content.decode(encoding).replace("~", ""), real.read_text(encoding))
    assert (real.read_bytes()[:3], real.stat().st_mode & 0o777) == (content[:3], 0o640)
    config = load_config()
    assert CONFIG.is_symlink()
    assert config.signals[NEW].invalid == (-9999,)
    assert [rule.applies_to(NEW) for rule in config.steady.values()] == [False, True]


def test_what_was_left_out_on_purpose_stays_out(ssd, source):
    retired = f'  # b: {{max_range: 9, series: ["{NEW}"]}}\n'
    text = f"{HEAD}steady:\n  a: {OLD}\n{retired}events:\nbreakouts:\n  c: {{series: [gone]}}\n"
    CONFIG.write_text(text)
    said = ssd("estimate")
    assert "commented out" in said
    assert "'old' are in some sections only" in said
    assert CONFIG.read_text() == text
    assert "did you mean 'old'" in ssd("estimate", "--series", "odl", fails=True)
    ssd("estimate", "--series", "*")
    config = load_config()
    assert (list(config.steady), config.events, config.unstable) == (["a", NEW], {}, {})
    assert sum(rule.applies_to("old") for rule in config.breakouts.values()) == 1


def test_a_file_without_rules_gets_every_section_and_keeps_its_signals(ssd, source):
    CONFIG.write_text(f"{HEAD}signals:\n  all: {{invalid: [-9999]}}\n")
    ssd("estimate")
    config = load_config()
    assert list(config.signals) == ["all"]
    assert set(config.steady) == set(config.events) == {"old", NEW}


def test_a_wide_table_in_another_file_is_read_through_the_signals(ssd):
    with duckdb.connect("plant.duckdb") as connection:
        connection.execute(
            """CREATE TABLE wide AS
               SELECT TIMESTAMP '2024-03-01' + to_minutes(i) AS t, sin(i) AS old,
                      60 * i AS total, NULL::DOUBLE AS blank FROM range(300) AS numbers(i)"""
        )
    source = "database: plant.duckdb, table: wide, time: t, values: [old, total, blank]"
    lines = [line for line in HEAD.splitlines() if not line.startswith("source")]
    signals = "signals: {mine: {counter: true, series: [total]}}"
    CONFIG.write_text(
        "\n".join([*lines, f"source: {{{source}, max_gap: 5m}}", signals, f"events:\n  a: {JUMP}"])
    )
    assert "no rules for 'blank'" in ssd("estimate")
    assert load_config().events["total"].change == 0.02  # Of a rate that is always 1.


def test_a_name_that_is_taken_is_not_used_again(ssd, source):
    CONFIG.write_text(f'{HEAD}steady:\n  "{NEW}": {OLD}\n  group_1: {OLD}\n')
    ssd("estimate")
    assert list(load_config().steady) == [NEW, "group_1", "group_2"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("index: {max_span: 2m}\n", "is not inside index.max_span"),
        (f"<<: {{steady: {{a: {OLD}}}}}\n", "ties 'steady' to another part"),
    ],
)
def test_it_adds_all_or_nothing(ssd, source, rules, message):
    CONFIG.write_text(HEAD + rules)
    assert message in ssd("estimate", fails=True)
    assert CONFIG.read_text() == HEAD + rules
    assert {path.name for path in Path().iterdir()} == {"rows.parquet", "ssd.yaml"}
