"""The series and columns that the settings overlook, in sentences for the user."""

from collections.abc import Collection, Iterator

from ssd_dagster._config import Config, rules_of
from ssd_dagster._engine.planning.plan import MISSING, SOURCE_CHANGED, Plan
from ssd_dagster._errors import listing
from ssd_dagster._kinds import KINDS, series_by_rule
from ssd_dagster._source import open_source
from ssd_dagster._source.columns import unlisted_columns
from ssd_dagster._sql import during, identifier
from ssd_dagster._warehouse.history import open_store

_FEWEST_GAPS = 4
"""Fewer do not show that a series is slow."""


def unwatched(plan: Plan, span: range, before_run: bool = False) -> list[str]:
    """What is overlooked in some partitions, going by their stored counts.

    ``before_run`` asks the source too: for the series in partitions that are due, which must have
    been looked at, and for its columns even if it lies elsewhere.
    """
    if not span:
        return []
    config, edges = plan.config, plan.calendar.edges
    series, sparse = _stored_series(config, edges[span.start], edges[span.stop])
    if before_run:
        due = [p for p in span if plan.problem("source", p) in (MISSING, SOURCE_CHANGED)]
        if due:
            with open_source(config) as source:
                series |= {name for name, _ in source.census(edges[due[0]], edges[due[-1] + 1])}
        # The counts of gaps are void if they were made with other settings.
        sparse = [] if any(plan.problem("source", p) for p in set(span) - set(due)) else sparse
    return [
        *describe_uncovered(config, sorted(series)),
        *_describe_sparse(sparse),
        *describe_unlisted(config, remote=before_run),
    ]


def uncovered(
    config: Config,
    series: Collection[str],
    sections: Collection[str] = KINDS,
    fallbacks: bool = True,
) -> list[str]:
    """The series to which no rule of these sections applies, perhaps leaving fallbacks aside."""
    covered: set[str] = set()
    for section in sections:
        rules = rules_of(config, section)
        for name, own in series_by_rule(rules, series).items():
            covered.update(own if fallbacks or not rules[name].is_fallback else ())
    return [name for name in series if name not in covered]


def describe_uncovered(config: Config, series: Collection[str]) -> Iterator[str]:
    if bare := uncovered(config, series):
        yield f"No rule covers {listing(bare)}, so nothing is found. `ssd estimate` adds rules."
    # Where all the rules are of one section, a fallback is as good as any of them.
    if sum(bool(rules_of(config, section)) for section in KINDS) < 2:
        return
    if barely := sorted(set(uncovered(config, series, fallbacks=False)) - set(bare)):
        yield f"Only a fallback rule watches {listing(barely)}. `ssd estimate` adds the others."


def describe_unlisted(config: Config, remote: bool) -> Iterator[str]:
    if columns := unlisted_columns(config, remote):
        yield (
            f"source.values does not list the column{'s' * (len(columns) > 1)} {listing(columns)}, "
            "so nothing is read there. List each one under source.values or source.ignore."
        )


def _describe_sparse(series: list[str]) -> Iterator[str]:
    if series:
        yield (
            f"Most samples of {listing(series)} are further apart than max_gap, so most rules "
            "find nothing there. `ssd estimate` adds a longer gap under `signals`, unless you "
            "have set one there."
        )


def _stored_series(config: Config, start: int, stop: int) -> tuple[set[str], list[str]]:
    """The series that have samples, and those of them whose steps are mostly gaps."""
    with open_store(config) as connection:
        if connection is None:
            return set(), []
        rows = connection.sql(
            f"""SELECT series, sum(gaps) >= {_FEWEST_GAPS} AND 2 * sum(gaps) > sum(samples)
                FROM {identifier(config.store)}.quality WHERE {during(start, stop)}
                GROUP BY series HAVING sum(samples) > 0 ORDER BY series"""
        ).fetchall()
    return {name for name, _ in rows}, [name for name, is_sparse in rows if is_sparse]
