"""Putting the page together, and putting it on disk."""

import json
import uuid
from base64 import b64encode
from contextlib import suppress
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from ssd_dagster._config import Config
from ssd_dagster._errors import SsdError

_SCRIPTS = (
    "data",
    "text",
    "clock",
    "kinds",
    "view",
    "traces",
    "plot",
    "table",
    "overlay",
    "incidents",
    "main",
)


def render(payload: dict[str, Any]) -> str:
    """The page. Users' text is only in the JSON, which the script shows as text."""
    library = get_plotlyjs()
    script = '"use strict";\n' + "\n".join(_part(f"{name}.js") for name in _SCRIPTS)
    hashes = (b64encode(sha256(code.encode()).digest()).decode() for code in (library, script))
    return Template(_part("report.html")).substitute(
        scripts=" ".join(f"'sha256-{digest}'" for digest in hashes),
        style=_part("report.css"),
        payload=json.dumps(payload, separators=(",", ":")).replace("<", "\\u003c"),
        library=library,
        script=script,
    )


def destination(config: Config, out: Path) -> Path:
    """Where the page goes, with links followed, unless that could harm a file of the pipeline."""
    path = out.expanduser().resolve()
    if path.is_dir():
        raise SsdError(f"{out} is a folder. Name a file, such as {out / 'report.html'}.")
    databases = (config.database, config.publish, config.source.database)
    sources = config.source.parquet or ()
    if path in (*databases, *sources) or any(path.match(str(glob)) for glob in sources):
        raise SsdError(f"{out} is where the pipeline keeps data. Give the report another name.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise SsdError(
            f"The report's name must end in .html, so that it replaces no other kind of file; "
            f"{path} does not."
        )
    return path


def save(path: Path, page: str) -> None:
    """Replace the file whole, or leave it as it was."""
    draft = path.with_name(f".report-{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(page.encode())
        draft.replace(path)
    except OSError as error:
        raise SsdError(
            f"Cannot write {path}: {error.strerror}. Check the folder and the free space, "
            "or choose another place with --out."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _part(name: str) -> str:
    return files(__package__).joinpath("page", name).read_text(encoding="utf-8")
