"""The tutorial, followed step by step."""

import re
import shlex
from pathlib import Path

import yaml
from click.testing import CliRunner

from ssd_dagster._cli import main

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.md"


def test_it_leads_from_a_file_to_an_alert(tmp_path, monkeypatch, hook):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPS_CHAT", hook.url)
    printed, path = {}, tmp_path / "ssd.yaml"
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.S | re.M):
        if language == "python":
            exec(block, {})
        elif language == "yaml":
            settings = yaml.safe_load(path.read_text())
            for section, rules in yaml.safe_load(block).items():
                settings[section] |= rules
            path.write_text(yaml.safe_dump(settings))
        for _, *arguments in map(shlex.split, block.splitlines() if language == "sh" else ()):
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed[arguments[0]] = result.output
    scores = [int(score) for score in re.findall(r"^ +(\d+) ", printed["findings"], re.M)]
    assert [score >= 50 for score in scores] == [True] * 3 + [False] * 2
    assert "the settings changed (events)" in printed["status"]
    assert re.fullmatch(r"start_time,change\n\S+ 20:39:00\+00,-31.0\n", printed["sql"])
    _, digest = hook.lines()
    assert "the lowest in 21 days" in digest[0]
