"""From a source's rows to what ``signals`` says they mean, as SQL. Times are microseconds.

A derived row depends only on the readings in a bounded time before it. So partitions can be read
in any order, and a fingerprint of the derived rows changes just where late data reaches.
"""

from ssd_dagster._source.signals.query import EXCLUDED, INVALID, KEPT, Signals, look_back

__all__ = ["EXCLUDED", "INVALID", "KEPT", "Signals", "look_back"]
