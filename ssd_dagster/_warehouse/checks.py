"""What must hold of the results, and what the source was like, over a span of time."""

from ssd_dagster._config import Config
from ssd_dagster._config.rules import RangeRule
from ssd_dagster._sql import during, identifier, literal
from ssd_dagster._warehouse.connection import Connection

QUALITY = ("nulls", "non_finite", "duplicates", "gaps")

_ORDERED = {"ends before it starts": "end_time < start_time"}
_DISJOINT = {
    "overlaps the one before": """start_time <= lag(end_time)
        OVER (PARTITION BY rule, series ORDER BY start_time)"""
}
_SEGMENTS = _ORDERED | _DISJOINT | {"has no samples": "NOT coalesce(samples > 0, false)"}
_SIGNED = {"does not move": "end_time <= start_time OR NOT coalesce(abs(change) > 0, false)"}


def invariants(config: Config, table: str) -> dict[str, str]:
    """For each thing that can be wrong with a row, the condition that says it is."""

    def by_rule(numbers: dict[str, float]) -> str:
        cases = "".join(f" WHEN rule = {literal(n)} THEN {literal(v)}" for n, v in numbers.items())
        return f"(CASE WHEN false THEN NULL{cases} END)::DOUBLE"

    ranges = {
        name: max(rule.max_range.values()) if isinstance(rule.max_range, dict) else rule.max_range
        for name, rule in config.steady.items()
        if isinstance(rule, RangeRule)
    }
    changes = {name: rule.change for name, rule in config.events.items()}
    return {
        "steady_segments": _SEGMENTS
        | {
            "is wider than max_range": f"max - min > {by_rule(ranges)}",
            "has a mean outside its range": "abs(mean - (min / 2 + max / 2)) > "
            "(max - min) / 2 + 1e-9 * greatest(abs(min), abs(max))",
        },
        "ramp_segments": _SEGMENTS,
        "unstable_segments": _SEGMENTS,
        "trend_segments": _SEGMENTS,
        "special_pairs": _SIGNED,
        "events": _SIGNED | {"is smaller than its rule's": f"abs(change) < {by_rule(changes)}"},
        "breakouts": {
            "is reported twice": "count(*) OVER (PARTITION BY rule, series, time) > 1",
            "has no finite size": "NOT coalesce(isfinite(level_shift), false)",
        },
    }[table]


def violations(
    connection: Connection, config: Config, table: str, span: tuple[int, int]
) -> dict[str, str]:
    """The invariants that rows of these partitions break, each with a count and a series."""
    conditions = invariants(config, table)
    flags = ", ".join(f"({test}) AS bad_{k}" for k, test in enumerate(conditions.values()))
    found = ", ".join(
        f"count(*) FILTER (bad_{k}), min(series) FILTER (bad_{k})" for k in range(len(conditions))
    )
    [row] = connection.sql(
        f"""SELECT {found} FROM (
                SELECT series, {flags} FROM {identifier(config.name, table)}
                WHERE {during(*span)})"""
    ).fetchall()
    return {
        what: f"{count} rows, as in series {series!r}"
        for what, count, series in zip(conditions, row[::2], row[1::2], strict=True)
        if count
    }


def quality(
    connection: Connection, config: Config, span: tuple[int, int]
) -> tuple[dict[str, int], list[str]]:
    """The totals of ``data_quality``, and the series with something to count, worst first."""
    rows = connection.sql(
        f"""SELECT series, {", ".join(f"sum({name})::BIGINT" for name in ("samples", *QUALITY))}
            FROM {identifier(config.name)}.data_quality WHERE {during(*span)} GROUP BY series"""
    ).fetchall()
    totals = {name: sum(row[k] for row in rows) for k, name in enumerate(("samples", *QUALITY), 1)}
    flawed = sorted((-sum(row[2:]), row[0]) for row in rows if any(row[2:]))
    return totals, [series for _, series in flawed]
