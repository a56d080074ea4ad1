"""The public tables' columns and meanings, for SQL comments and for Dagster's UI."""

from typing import NamedTuple


class Column(NamedTuple):
    name: str
    type: str
    comment: str


class Table(NamedTuple):
    comment: str
    columns: list[Column]


def _columns(kind: str, **comments: str) -> list[Column]:
    return [Column(name, kind, comment) for name, comment in comments.items()]


_SERIES = _columns("VARCHAR", series="The name of the series")
_KEY = _columns("VARCHAR", rule="The rule that found it") + _SERIES
_SPAN = _columns("TIMESTAMPTZ", start_time="The first sample", end_time="The last sample")
_SAMPLES = _columns("BIGINT", samples="How many samples it holds")
_DIRECTION = _columns("VARCHAR", direction="rise or fall")
_ORIGIN = _columns("TIMESTAMPTZ", partition_start="The partition that last wrote it")
_LINE = _columns(
    "DOUBLE",
    slope="Change per second",
    start_value="The line at start_time",
    end_value="The line at end_time",
    rmse="Root mean square of the residuals",
)
_POINT = _columns(
    "INTEGER",
    point="The centre's number, from 0, in order of value (of a joint rule's first series)",
)
_EVENT = [
    *_KEY,
    *_DIRECTION,
    *_SPAN,
    *_columns("DOUBLE", change="The largest single change; negative for a fall"),
]

TABLES = {
    "data_quality": Table(
        "What the source held, for each series and partition",
        _SERIES
        + _columns("TIMESTAMPTZ", partition_start="The partition's first instant")
        + _columns(
            "BIGINT",
            samples="Samples used, after dropping and merging",
            nulls="Rows dropped for a null value",
            non_finite="Rows dropped for NaN or infinity",
            duplicates="Rows merged into another at the same time",
            gaps="Silences longer than max_gap that end in the partition",
        ),
    ),
    "steady_segments": Table(
        "Stretches in which a series is steady, whole however many partitions they cross",
        _KEY
        + _SPAN
        + _SAMPLES
        + _columns(
            "DOUBLE",
            mean="Mean of the samples",
            min="Lowest sample",
            max="Highest sample",
            std="Sample standard deviation; 0 for one sample",
        )
        + _ORIGIN,
    ),
    "operating_points": Table(
        "The levels at which a series is steady: k-means centres over its whole history",
        _KEY
        + _POINT
        + _columns("DOUBLE", value="The series' value at the centre")
        + _columns("BIGINT", samples="Steady samples that belong to the centre"),
    ),
    "steady_points": Table(
        "The nearest operating point of each steady segment", _KEY + _SPAN + _POINT
    ),
    "ramp_segments": Table(
        "Stretches that one straight line fits", _KEY + _SPAN + _SAMPLES + _LINE + _ORIGIN
    ),
    "special_pairs": Table(
        "The index of changes: pairs of samples with every sample in between strictly in between",
        _SERIES
        + _DIRECTION
        + _SPAN
        + _columns("DOUBLE", change="Last value minus first")
        + _columns("INTEGER", steps="The distance in samples")
        + _ORIGIN,
    ),
    "index_bounds": Table(
        "The queries that the index answers for each series",
        _SERIES
        + _columns("INTERVAL", max_span="The longest `within` as a duration")
        + _columns("BIGINT", max_steps="The longest `within` in samples")
        + _columns("DOUBLE", min_change="The smallest change")
        + _columns("BIGINT", capped_partitions="Partitions with too many pairs to list"),
    ),
    "events": Table(
        "Rare rises and falls: special pairs that meet a rule, merged where they share a sample",
        _EVENT + _ORIGIN,
    ),
    "unstable_segments": Table(
        "Stretches in which a series moves faster than it does when stable",
        _KEY
        + _SPAN
        + _SAMPLES
        + _columns(
            "DOUBLE",
            peak_score="The highest score: how far the rate left its band, in band widths",
            value_before="The level before the segment",
            value_after="The level after it",
        )
        + _ORIGIN,
    ),
    "breakouts": Table(
        "Points at which a series leaves its trend",
        _KEY
        + _columns("TIMESTAMPTZ", time="The first sample after the break")
        + _columns(
            "DOUBLE",
            slope_before="Change per second of the line before",
            slope_after="Change per second of the line after",
            level_shift="The line after minus the line before, at the break",
        )
        + _ORIGIN,
    ),
    "trend_segments": Table(
        "The straight lines fitted between breakouts", _KEY + _SPAN + _SAMPLES + _LINE + _ORIGIN
    ),
    "stretches": Table("Stretches with no silence longer than max_gap", _SERIES + _SPAN),
    "daily_summary": Table(
        "Each series' local day in a row, over all rules",
        _SERIES
        + _columns("DATE", day="The day in the partitions' time zone")
        + _columns(
            "DOUBLE",
            coverage="Share of the day inside gap-free stretches",
            steady_share="Share of the covered time that is steady under some rule",
        )
        + _columns(
            "BIGINT",
            events="Events that start on the day",
            unstable_segments="Unstable segments that start on the day",
            breakouts="Breakouts on the day",
        ),
    ),
    "provenance": Table(
        "The run and the settings behind each partition of each table",
        _columns("VARCHAR", table_name="The result table")
        + _columns(
            "TIMESTAMPTZ",
            partition_start="The partition's first instant; null for operating_points",
            partition_end="The first instant after it",
            written_at="When it was written",
        )
        + _columns("VARCHAR", run_id="The Dagster run", settings="The settings, as JSON"),
    ),
    "samples": Table(
        "The source as detectors see it: finite values, one for each series and time",
        _SERIES + _columns("TIMESTAMPTZ", time="When") + _columns("DOUBLE", value="The reading"),
    ),
    "event_aftermath": Table(
        "What a series did after each event, at 1, 2, 5 and 10 times the rule's `within`",
        _EVENT
        + _columns("INTEGER", multiple="How many times `within` after end_time")
        + _columns("TIMESTAMPTZ", time="The last sample by then; null past the stretch's end")
        + _columns(
            "DOUBLE",
            value="The value at that time",
            change_since="That value minus the one at end_time",
            reverted="The share of the move from start_time to end_time that was undone",
        ),
    ),
}
