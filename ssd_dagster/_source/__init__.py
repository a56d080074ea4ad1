"""The user's readings, as rows of series, time and value. They are only ever read.

Runs, views, estimates and the report all take their SQL from ``Source``, so they cannot disagree.
A kind of source is one module with an ``Origin``, listed in ``opening.py``.
"""

from ssd_dagster._source.opening import attached, open_source, refresh_source, source_on
from ssd_dagster._source.scope import Scope
from ssd_dagster._source.signals import EXCLUDED, INVALID, KEPT
from ssd_dagster._source.source import Fingerprint, Source

__all__ = [
    "EXCLUDED",
    "INVALID",
    "KEPT",
    "Fingerprint",
    "Scope",
    "Source",
    "attached",
    "open_source",
    "refresh_source",
    "source_on",
]
