"""The kinds of finding, one module each. All other code learns of them from ``KINDS``.

Importing this package loads neither numba nor numpy: a rule imports its tracker when asked for it.
"""

from ssd_dagster._kinds import breakouts, events, ramps, steady, unstable, unusual
from ssd_dagster._kinds.kind import Kind, Rule, Timing, members_of, series_by_rule
from ssd_dagster._kinds.relations import Relations

KINDS: dict[str, Kind] = {
    module.KIND.section: module.KIND
    for module in (steady, ramps, events, unstable, breakouts, unusual)
}
"""By section. A new kind goes last, since this is the order of columns in ``daily_summary``."""


FINDING_QUERIES = {
    table.name: table.findings for kind in KINDS.values() for table in kind.tables if table.findings
}
"""The parts of ``findings``, by the name in its column ``kind``."""

__all__ = [
    "FINDING_QUERIES",
    "KINDS",
    "Kind",
    "Relations",
    "Rule",
    "Timing",
    "members_of",
    "series_by_rule",
]
