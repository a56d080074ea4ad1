"""Pictures: the HTML report, and the small previews in Dagster's UI.

Runs import this package for ``preview``, so the report's own imports wait until it is written.
"""

import logging
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ssd_dagster._config import Config

__all__ = ["write_report"]


def write_report(
    config: "Config",
    out: Path | str,
    first_day: date | None = None,
    last_day: date | None = None,
    series: "Sequence[str] | None" = None,
) -> Path:
    """Write one self-contained HTML page of the results, and return its absolute path.

    Both days are included, and are days in the partitions' time zone. ``series`` holds globs.
    """
    from ssd_dagster._report import contents, document, payload

    path = document.destination(config, Path(out))
    globs = (series,) if isinstance(series, str) else tuple(series or ())
    found = contents.read(config, first_day, last_day, globs)
    document.save(path, document.render(payload.build(config, found)))
    for warning in found.warnings:
        logging.getLogger("ssd_dagster").warning(warning)
    return path
