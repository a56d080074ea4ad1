import pytest

from tests.alerts.servers import Hook, Mailbox


@pytest.fixture
def hook(monkeypatch):
    """A web server, whose URL is in ``HOOK``."""
    server = Hook()
    monkeypatch.setenv("HOOK", server.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield server
    server.stop()


@pytest.fixture
def mailbox(monkeypatch):
    """A mail server, whose URL is in ``MAIL``."""
    server = Mailbox()
    monkeypatch.setenv("MAIL", server.url)
    yield server
    server.stop()
