import os
import uuid

import pytest

from tests.sources import servers
from tests.sources.places import PLACES


@pytest.fixture(scope="session")
def postgres_server():
    if not servers.INITDB:
        pytest.skip(servers.NO_POSTGRES)
    with servers.postgres() as server:
        yield server


@pytest.fixture(scope="session")
def s3_port():
    with servers.s3() as port:
        yield port


@pytest.fixture(autouse=True)
def only_our_servers(monkeypatch, tmp_path):
    for name in filter(servers.is_client_setting, list(os.environ)):
        monkeypatch.delenv(name)
    for name, value in servers.client_settings(tmp_path).items():
        monkeypatch.setenv(name, value)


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
