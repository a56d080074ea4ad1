"""One message to one URL, within a time limit."""

import base64
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import SecretStr

from ssd_dagster._config import Config
from ssd_dagster._config.alerts import VARIABLE
from ssd_dagster._fields import format_duration


class Message(NamedTuple):
    title: str
    bodies: Sequence[str]
    """From long to short. A service gets the first that it has room for."""
    picture: bytes = b""


def unset(url: SecretStr) -> str | None:
    """What the environment lacks for this URL, in words."""
    names = VARIABLE.findall(url.get_secret_value())
    missing = [name for name in names if not os.environ.get(name, "").strip()]
    return f"the environment variable {missing[0]} is not set" if missing else None


def resolved(url: SecretStr) -> SecretStr:
    """With the variables that are set filled in."""
    return SecretStr(
        VARIABLE.sub(
            lambda name: os.environ.get(name[1], "").strip() or name[0], url.get_secret_value()
        )
    )


def send(config: Config, url: SecretStr, message: Message) -> str | None:
    """Returns why it failed, in words that hold no part of the URL."""
    if reason := unset(url):
        return reason
    seconds = config.limits.send_time.total_seconds()
    order = message._asdict() | {
        "picture": base64.b64encode(message.picture).decode(),
        "url": resolved(url).get_secret_value(),
        "seconds": seconds,
    }
    try:
        done = subprocess.run(
            [sys.executable, "-P", Path(__file__).with_name("courier.py")],
            input=json.dumps(order),
            capture_output=True,
            text=True,
            timeout=seconds,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    except subprocess.TimeoutExpired:
        return f"it took longer than limits.send_time ({format_duration(config.limits.send_time)})"
    except OSError as error:
        return f"no process could be started to send it ({error.strerror})"
    if done.returncode:
        return f"the process that sends ended with status {done.returncode}; is apprise installed?"
    return done.stdout or None
