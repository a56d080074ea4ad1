import os
import uuid

import pytest

from tests.sources import servers
from tests.sources.places import PLACES


@pytest.fixture(scope="session")
def postgres_server():
    with servers.postgres() as server:
        yield server


@pytest.fixture(scope="session")
def s3_port():
    with servers.s3() as port:
        yield port


@pytest.fixture(autouse=True)
def only_our_servers(monkeypatch, tmp_path):
    """No client finds the user's own settings, or looks for an instance's metadata."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "PG", "PYICEBERG_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "PGPASSFILE"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy-key-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret-key")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("RUNTIME__DLTHUB_TELEMETRY", "false")


@pytest.fixture
def make_place(request, monkeypatch, tmp_path):
    """Makes an empty place for readings, to which the product goes by a line of its own."""

    def make(kind):
        name = f"t{uuid.uuid4().hex[:12]}"
        if kind == "postgres":
            server = request.getfixturevalue("postgres_server")
            line = servers.Line(server.port)
            monkeypatch.setenv("PGPASSWORD", servers.PASSWORD)
        else:
            line = servers.Line(server := request.getfixturevalue("s3_port"))
            monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{servers.HOST}:{line.port}")
        request.addfinalizer(line.close)
        return PLACES[kind](server, line, name, tmp_path)

    return make


@pytest.fixture(params=list(PLACES))
def place(request, make_place):
    return make_place(request.param)


@pytest.fixture
def postgres(make_place):
    return make_place("postgres")
