"""The contract that lets a detector stop at a partition's end and go on the next night."""

from typing import Protocol

import numpy as np

from detectors._inputs import Floats, frozen

START = frozen(np.empty(0))
"""The state before the first sample of a gap-free stretch."""


class Tracker(Protocol):
    """A detector fed one gap-free stretch in pieces. It holds settings only, never data."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of a row's numbers. The first two are ``start_time`` and ``end_time``."""
        ...

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, and return ``(state, rows, settled)``.

        The arguments are frozen arrays. A piece has at least one sample, and its times are
        epoch microseconds, which a float holds exactly.

        ``rows`` has shape ``(k, len(columns))`` and rising start times. The first ``settled``
        rows are final and are never returned again. The others are what the detector would
        report if the stretch ended here; the next call's rows replace them, and none of
        those starts before the first of them.

        The state's size is bounded by the settings, not by the history. It holds nothing
        that the future does not depend on (no sample counter, ring position or unset
        memory), so that two histories that differ only long ago reach the same bytes:
        that is how a correction is known to have stopped spreading.
        """
        ...
