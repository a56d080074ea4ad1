"""The recipe in docs/sources.md, as it is written there."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import dagster as dg
import pytest
import yaml

from ssd_dagster import build_definitions
from tests.pipeline.project import Project
from tests.sources.places import looked_at
from tests.sources.servers import HOST

PAGE = (Path(__file__).parents[2] / "docs/sources.md").read_text()


@pytest.fixture
def prometheus(monkeypatch):
    """Readings by their time in seconds, served in the format of Prometheus' range queries."""
    readings = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            start, end = float(asked["start"]), float(asked["end"])
            values = [[at, str(value)] for at, value in readings.items() if start <= at <= end]
            result = [{"metric": {"sensor": "TI-1"}, "values": values}]
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"data": {"result": result}}).encode())

    with HTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        monkeypatch.setenv("PROMETHEUS_URL", f"http://{HOST}:{server.server_port}")
        yield readings
        server.shutdown()


def test_dlt_brings_in_new_and_corrected_readings(prometheus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DLT_DATA_DIR", str(tmp_path / "dlt"))
    recipe = PAGE.partition("## Other systems")[2]
    code, settings = re.findall(r"^```\w+\n(.*?)^```", recipe, re.DOTALL | re.MULTILINE)
    exec(code, names := {"__name__": __name__})
    start = {"start": names["FIRST"].date()}
    project = Project(tmp_path, None, {}, **yaml.safe_load(settings), partitions=start)
    both = dg.Definitions.merge(
        build_definitions(project.config), dg.Definitions([names["raw_readings"]])
    )
    source = both.resolve_asset_graph().get(dg.AssetKey("source"))
    assert source.parent_keys == {names["raw_readings"].key}

    hour = int(time.time()) // 3600 * 3600
    for arrivals in ({hour - 86_400 * 9: 1, hour - 7200: 2}, {hour - 7200: 2.5, hour - 9000: 3}):
        prometheus.update(arrivals)
        names["raw_readings"]()
        expected = [(at * 10**6, "TI-1", value) for at, value in sorted(prometheus.items())]
        assert looked_at(project) == expected
