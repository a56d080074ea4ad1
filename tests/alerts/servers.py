"""A web server and a mail server on 127.0.0.1 that keep what they are sent."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.loopback import free_port

SECRET = "s3cr3tT0ken"


class Hook(ThreadingHTTPServer):
    """It answers with ``status``, once ``free`` is set, and quotes the request in its answer."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://ops:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}"
        self.status, self.messages = 200, []
        self.called, self.free = threading.Event(), threading.Event()
        self.free.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.free.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A sender that was stopped has hung up."""

    def lines(self):
        """The listed alerts of each message, which is then forgotten."""
        taken, self.messages = self.messages, []
        return [message["message"].splitlines() for message in taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.messages.append(message)
        self.server.called.set()
        self.server.free.wait(120)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.path.encode())

    def log_message(self, *arguments):
        pass


class Mailbox:
    def __init__(self):
        port = free_port()
        self.url = (
            f"mailto://ssd:{SECRET}@127.0.0.1:{port}"
            "?smtp=127.0.0.1&mode=insecure&from=ssd@example.org&to=ops@example.org"
        )
        self.mails = []
        self._server = Controller(
            self,
            hostname="127.0.0.1",
            port=port,
            server_hostname="localhost",
            ready_timeout=60,
            auth_require_tls=False,
            authenticator=lambda *given: AuthResult(
                success=given[-1].password == SECRET.encode(), handled=False
            ),
        )
        self._server.start()

    def stop(self):
        self._server.stop()

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append((envelope.rcpt_tos, mail))
        return "250 OK"
