"""The unusual: where a series does what it has not done within its memory."""

from detectors._unusual.api import Unusual, unusual
from detectors._unusual.tracker import UnusualTracker as UnusualTracker

__all__ = ["Unusual", "unusual"]
