"""The script that sends one message: JSON in on stdin, and why it failed, if it did, on stdout.

It is a process of its own so that it can be stopped at any moment, and so that Apprise's log,
which quotes URLs and answers, goes nowhere. A reason holds none of it but a status code.
"""

import base64
import faulthandler
import io
import json
import logging
import re
import sys
from typing import Any

import apprise
from apprise.attachment.memory import AttachMemory

_REASONS = {
    r"error=(\d{3})\b": r"the server answered with status \1",
    r"(?:Exception: \(|': \()([45]\d\d), b?['\"]": r"the mail server answered with status \1",
    "Connection refused": "the connection was refused",
    "Name or service not known|name resolution|nodename nor servname": "the host was not found",
    "CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    r"\[SSL|STARTTLS": "no secure connection could be made",
    "AUTH extension": "the mail server takes no password on this connection",
    "timed out": "the server did not answer in time",
    "(?i)connection error": "the connection failed",
}


def _send(order: dict[str, Any]) -> str:
    log = io.StringIO()
    logging.basicConfig(stream=log, level=logging.DEBUG)
    services = apprise.Apprise(asset=apprise.AppriseAsset(app_id="ssd-dagster", async_mode=False))
    if not services.add(order["url"]):
        return "it is not a URL that Apprise can use"
    if len(services) > 1:
        return "it holds several URLs; give each its own entry in `to`"
    service: Any = services[0]
    # Some services take the title as a part of the body, and escaping makes a text longer.
    room = int(service.body_maxlen * 0.8) - len(order["title"])
    body = next((text for text in order["bodies"] if len(text) <= room), None)
    picture = None
    if order["picture"] and service.attachment_support:
        content = base64.b64decode(order["picture"])
        picture = AttachMemory(content=content, name="alerts.png", mimetype="image/png")
    if services.notify(
        body or order["bodies"][-1][: service.body_maxlen],
        order["title"] if body else "",
        notify_type=apprise.NotifyType.WARNING,
        body_format=apprise.NotifyFormat.TEXT,
        attach=picture,
    ):
        return ""
    # The message itself is in the log too, and must not be taken for a reason.
    said = "\n".join(line for line in log.getvalue().splitlines() if "Payload" not in line)
    for pattern, reason in _REASONS.items():
        if found := re.search(pattern, said):
            return found.expand(reason)
    return "the service did not accept the message"


if __name__ == "__main__":
    given = json.load(sys.stdin)
    faulthandler.dump_traceback_later(given["seconds"] + 5, exit=True)  # If the run was killed.
    answer, sys.stdout = sys.stdout, io.StringIO()
    try:
        answer.write(_send(given))
    except Exception as error:
        answer.write(f"Apprise raised {type(error).__name__}")
