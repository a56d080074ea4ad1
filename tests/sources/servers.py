"""A real PostgreSQL, moto's S3, and a line to either that counts bytes and can fail."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from tests.loopback import HOST, free_port

PASSWORD = "s3cr/t p@ss:#?"
"""With all that has a meaning in a URL."""

_DEBIAN = Path("/usr/lib/postgresql")  # Keeps the server's programs off PATH.
INITDB = shutil.which("initdb") or max(_DEBIAN.glob("*/bin/initdb"), default=None)
NO_POSTGRES = "PostgreSQL's server is not installed: there is no initdb on PATH"


def is_client_setting(variable):
    """Whether it could lead a client to a server of the user's own."""
    return variable.startswith(("AWS_", "PG", "PYICEBERG_")) or variable.lower().endswith("_proxy")


def client_settings(folder):
    """Dummy keys, none of the user's files, no look-up of instance metadata and no telemetry."""
    files = "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "PGPASSFILE"
    return dict.fromkeys(files, str(folder / "absent")) | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": "dummy-key-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
        "AWS_REGION": "us-east-1",
        "RUNTIME__DLTHUB_TELEMETRY": "false",
    }


class Postgres:
    def __init__(self, port):
        self.port = port

    @contextmanager
    def cursor(self, database):
        from adbc_driver_postgresql import dbapi

        url = f"postgresql://plant:{quote(PASSWORD, safe='')}@{HOST}:{self.port}/{database}"
        with dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
            yield cursor

    def execute(self, database, *statements):
        with self.cursor(database) as cursor:
            for statement in statements:
                cursor.executescript(statement)


@contextmanager
def postgres():
    """The server refuses to run as root, and `nobody` cannot enter pytest's folders."""
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="ssd-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, "nobody")
        options = {"cwd": folder, "env": {"LC_ALL": "C"}, **user}
        setup = "-D data -U plant -A scram-sha-256 --pwfile password -E UTF8 --no-sync"
        subprocess.run([INITDB, *setup.split()], check=True, stdout=subprocess.DEVNULL, **options)
        server, port = _serve(folder, options)
        try:
            yield Postgres(port)
        finally:
            server.send_signal(signal.SIGQUIT)
            server.wait()


def _serve(folder, options):
    program = Path(INITDB).resolve().with_name("postgres")
    for _ in range(5):  # Another process may take the port first.
        port = free_port()
        command = [program, "-D", "data", "-h", HOST, "-p", str(port), "-F", "-k", ""]
        with (folder / "log").open("w") as log:
            server = subprocess.Popen([*command, "-c", "autovacuum=off"], stderr=log, **options)
        while server.poll() is None:
            if "ready to accept" in (folder / "log").read_text():
                return server, port
            time.sleep(0.05)
    raise RuntimeError((folder / "log").read_text())


@contextmanager
def s3():
    """Gives its port."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(HOST, 0, verbose=False)
    server.start()
    try:
        yield server.get_host_and_port()[1]
    finally:
        server.stop()


class Line:
    """A way to a server on this machine. After ``fail``, it drops or hangs every connection."""

    def __init__(self, port):
        self._target, self._listener = port, socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self._sockets, self._lock = [], threading.Lock()
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        self.received, self._limit, self._hangs = 0, float("inf"), False
        self.failed = threading.Event()

    def fail(self, after=0, hang=False):
        """Once so many more bytes have come from the server."""
        self._limit, self._hangs = self.received + after, hang

    @contextmanager
    def counting(self):
        """Gives a list, which afterwards holds the number of bytes that came from the server."""
        before, count = self.received, []
        yield count
        count.append(self.received - before)

    def close(self):
        for each in (self._listener, *self._sockets):
            _shut(each)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection((HOST, self._target))
                self._sockets += [client, server]
                for each in (client, server):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for way in ((client, server, False), (server, client, True)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, origin, target, counted):
        with suppress(OSError):
            while data := origin.recv(16384):
                if counted:
                    with self._lock:
                        passes = int(min(len(data), self._limit - self.received))
                        self.received += passes
                    if passes < len(data):
                        target.sendall(data[:passes])
                        self.failed.set()
                        if self._hangs:
                            return
                        break
                target.sendall(data)
        _shut(origin)
        _shut(target)


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
