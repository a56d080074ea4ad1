"""What a message holds, and what nothing else does."""

import base64
import io
import logging
import re
import subprocess
import sys

import pytest
from PIL import Image

from ssd_dagster import Config, SsdError, load_config
from ssd_dagster._alerts import digest
from ssd_dagster._alerts.delivery import deliver
from ssd_dagster._alerts.plot import plot
from tests.alerts.plant import Stepping
from tests.alerts.servers import SECRET
from tests.pipeline.project import Project

HOSTILE = "=?utf-8?q?=0A?= <b>Å</b> [x](y) @all\r\nBcc: thief@example.org \x1b[2J'"


def test_a_mail_has_a_plot_and_names_stay_text(tmp_path, mailbox, hook, monkeypatch):
    monkeypatch.setenv("HTML", f"{mailbox.url}&format=html")
    to = ["${MAIL}", "${HTML}", "${HOOK}?format=markdown"]
    project = Stepping(tmp_path, {HOSTILE: {125: 9}, "b": {126: 5}}, to=to)
    assert "\x1b" not in project.ssd("run") + project.ssd("alerts") + project.ssd("findings")
    name = "=?utf-8?q?=0A?= <b>Å</b> [x](y) @all  Bcc: thief@example.org  [2J'"
    bodies = {}
    for recipients, mail in mailbox.mails:
        assert (recipients, mail["Bcc"]) == (["ops@example.org"], None)
        subject = f"ssd: 2 alerts in {name} and 1 other series"
        assert mail["Subject"].replace("\u200b", "").split() == subject.split()
        body = mail.get_body(("html", "plain"))
        bodies[body.get_content_subtype()] = body.get_content()
        [picture] = mail.iter_attachments()
        assert Image.open(io.BytesIO(picture.get_content())).size == (1280, 600)
    assert f"1. {name}: rose" in bodies["plain"].replace("\u200b", "")
    assert "&lt;b&gt;" in bodies["html"]
    assert "<b>" not in bodies["html"]
    [chat] = hook.messages
    assert not re.search(r"@all|(?<!\\)[>\[]", chat["message"])
    assert base64.b64decode(chat["attachments"][0]["base64"]).startswith(b"\x89PNG")


def test_a_digest_is_bounded_and_a_busy_series_hides_no_other(tmp_path):
    config = Project(tmp_path).config
    busy = [digest.Alert(str(n), "x" * 9999, n, n, n, 99, "rose") for n in range(5000)]
    others = [digest.Alert(f"id{n}", f"quiet {n}", n, n, n, 60 - n, "fell") for n in range(50)]
    lines = digest.body(config, busy + others).splitlines()
    assert [line.split(":")[0] for line in lines[1:3]] == ["2. quiet 0", "3. quiet 1"]
    assert lines[digest.LINES].startswith("And 5,030 more, in xxx")
    assert "quiet 19, quiet 20" in lines[digest.LINES]
    assert len("".join(lines) + digest.title(config, busy)) < 2000


def test_an_alert_goes_out_without_its_plot_if_the_source_is_gone(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {125: 9}})
    project.execute("DROP TABLE readings")
    assert deliver(project.config).sent == {"${HOOK}": 1}
    assert hook.messages[0]["attachments"] == []


def test_the_test_message_tries_each_destination_and_records_nothing(tmp_path, hook, mailbox):
    wrong = mailbox.url.replace(SECRET, "wrong")
    to = ["${HOOK}", "${MAIL}", wrong, "${UNSET_NAME}", f"nosuch://{SECRET}@127.0.0.1"]
    project = Project(tmp_path, alerts={"all": {"to": to}})
    said = project.ssd("alerts", "--test", fails=True)
    assert re.sub("#[0-9a-f]{8}", "", said).splitlines() == [
        "${HOOK}: sent.",
        "${MAIL}: sent.",
        "mailto://: failed, the mail server answered with status 535.",
        "${UNSET_NAME}: failed, the environment variable UNSET_NAME is not set.",
        "nosuch://: failed, it is not a URL that Apprise can use.",
        "Error: 3 of 5 destinations did not take the test message.",
    ]
    assert (len(hook.messages), len(mailbox.mails)) == (1, 1)
    assert not project.database.exists()


def test_a_secret_reaches_no_file_and_no_log(tmp_path, hook, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    to = ["${HOOK}", f"{hook.url}?:key={SECRET}"]
    project = Stepping(tmp_path / "plant", {"a": {125: 9}}, to=to, publish="copy.duckdb")
    hook.status = 403
    said = project.ssd("run", fails=True) + project.ssd("status") + project.ssd("alerts")
    assert "status 403" in said
    project.ssd("report", "--out", str(project.folder / "report.html"))
    said += caplog.text + "".join(capfd.readouterr())
    said += repr(project.config) + project.config.model_dump_json()
    for file in (project.database, project.folder / "copy.duckdb"):
        said += repr(project.rows("SELECT sql FROM duckdb_views()", database=file))
        for (table,) in project.rows(
            "SELECT schema_name || '.' || table_name FROM duckdb_tables()", database=file
        ):
            said += repr(project.rows(f"FROM {table}", database=file))
    assert SECRET not in said + (project.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        ("{to: [SECRET]}", "alerts.all.to.0: give an Apprise URL"),
        ("{to: 'json://SECRET${a b}'}", "as ${NAME}"),
        ("{to: {url: SECRET}}", "alerts.all.to: input should be"),
        ("{to: json://a, json://u:SECRET@example.org}", "is not a setting"),
        ("json://SECRET", "alerts.all: input should be"),
        ("{max_age: json://SECRET}", "not a duration"),
        ("{to: [json://u:SECRET@example.org/${A}]}", "line 12"),
        ("{to: [${SECRET_NAME}]}", "in quotes"),
        ("{kinds: [unstable]}", "not one of 'events', 'unstable_segments'"),
        ("{min_score: 101}", "less than or equal to 100"),
    ],
)
def test_a_mistake_is_named_without_the_secret(tmp_path, rule, advice):
    project = Project(tmp_path, rules={})
    project.path.write_text(
        f"{project.path.read_text()}\nalerts:\n  all: {rule.replace('SECRET', SECRET)}\n"
    )
    with pytest.raises(SsdError, match=re.escape(advice)) as raised:
        load_config(project.path)
    assert SECRET not in str(raised.value)


def test_a_config_made_in_python_hides_its_input(tmp_path):
    with pytest.raises(ValueError, match="Apprise URL") as raised:
        Config(**Project(tmp_path).settings, alerts={"all": {"to": SECRET}})
    assert SECRET not in str(raised.value)


def test_a_config_survives_being_dumped_but_json_holds_no_url(tmp_path):
    config = Project(tmp_path, alerts={"all": {"to": ["${HOOK}", f"json://{SECRET}"]}}).config
    assert Config(**config.model_dump()) == config
    urls = Config.model_validate_json(config.model_dump_json()).alerts["all"].to
    assert [url.get_secret_value() for url in urls] == ["${HOOK}", "hidden://"]


def test_with_nothing_to_send_mistakes_are_warned_of_and_no_sender_is_loaded(tmp_path):
    alerts = {"all": None, "typo": {"series": "b*", "to": "${UNSET_NAME}"}}
    project = Stepping(tmp_path, {"a": {125: 90}}, alerts=alerts)
    script = """import sys; from ssd_dagster._cli import main; main(["run"], standalone_mode=False)
print({"apprise", "PIL", "dagster", "numba"} & set(sys.modules))"""
    said = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, text=True, stderr=subprocess.STDOUT
    )
    assert "Rule alerts.typo has no series" in said
    assert "the environment variable UNSET_NAME is not set" in said
    assert said.endswith("Alerts: 1 new.\nset()\n")
    assert project.states() == ["no destination"]


def test_a_plot_goes_by_its_series_own_gap(tmp_path):
    project = Stepping(tmp_path, {"a": {125: 9}}, to=None)
    alerts = deliver(project.config).new
    expected = plot(project.config, alerts)
    project.configure(source={"max_gap": "1m"})
    assert plot(project.config, alerts) != expected
    project.configure(signals={"slow": {"series": ["a"], "max_gap": "1h"}})
    assert plot(project.config, alerts) == expected
