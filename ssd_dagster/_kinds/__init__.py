"""The kinds of finding, one module each. All other code learns of them from ``KINDS``.

Importing this package loads neither numba nor numpy: a rule imports its tracker when asked for it.
"""

from ssd_dagster._kinds import breakouts, events, ramps, steady, unstable, unusual
from ssd_dagster._kinds.kind import Kind, Rule, served

KINDS: dict[str, Kind] = {
    module.KIND.section: module.KIND
    for module in (steady, ramps, events, unstable, breakouts, unusual)
}
"""By section. A new kind goes last, since this is the order of columns in ``daily_summary``."""

__all__ = ["KINDS", "Kind", "Rule", "served"]
