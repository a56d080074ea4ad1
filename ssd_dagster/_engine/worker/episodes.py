"""Events, from the index's rows alone."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest

import polars as pl

from detectors._pipeline import merge_episodes, scan_episodes
from ssd_dagster._engine.worker.rows import stacked
from ssd_dagster._fields import MICROSECOND, as_length
from ssd_dagster._kinds import series_by_rule
from ssd_dagster._kinds.events import EventRule

_COLUMNS = ("start_time", "end_time", "change")
_QUERY = pl.Schema(
    {"series": str, "rule": str, "sign": int, "least": float, "most_steps": int, "span": int}
)


def episodes(
    events: Mapping[str, EventRule], pairs: pl.DataFrame, capped: pl.DataFrame
) -> pl.DataFrame:
    """Each partition's part of every episode. The ``events`` view joins the parts that meet.

    A series' ``pairs`` are together, by end time. ``capped`` holds the witnesses of the pieces
    that have no pairs listed, piece by piece and by time.
    """
    rules: dict[str, list[str]] = {}
    names = {*pairs["series"].unique(), *capped["series"].unique()}
    for name, own in series_by_rule(events, sorted(names)).items():
        for series in own:
            rules.setdefault(series, []).append(name)
    found = [_scanned(events, rules, capped), *_merged(events, rules, pairs)]
    return pl.concat(found, how="diagonal")


def _scanned(
    events: Mapping[str, EventRule], rules: dict[str, list[str]], capped: pl.DataFrame
) -> pl.DataFrame:
    labels, scanned, first = [], [], 0
    numbers = capped.select("time", "value", "position").to_numpy()
    pieces = capped.select(pl.struct("partition_start", "series", "piece_start").rle()).to_series()
    for size, start, series, _ in pieces.struct.unnest().unnest("value").iter_rows():
        samples, first = numbers[first : first + size], first + size
        for name in rules.get(series, ()):
            rule = events[name]
            for direction in rule.directions:
                found = scan_episodes(samples, as_length(rule.within), rule.change, direction)
                labels.append((start, name, series))
                scanned.append(found)
    schema = {"partition_start": pl.Int64, "rule": pl.String, "series": pl.String}
    return stacked(pl.DataFrame(labels, schema=schema, orient="row"), scanned, _COLUMNS)


def _merged(
    events: Mapping[str, EventRule], rules: dict[str, list[str]], pairs: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """Each pass over the pairs answers one query of every series, whatever its rule."""
    queries = [
        [(series, name, *query) for name in own for query in _queries(events[name])]
        for series, own in rules.items()
    ]
    for turn in zip_longest(*queries):
        asked = pl.DataFrame(list(filter(None, turn)), schema=_QUERY, orient="row")
        chosen = pairs.join(asked, "series", maintain_order="left").filter(
            pl.col("change") * pl.col("sign") >= pl.col("least"),
            (pl.col("steps") <= pl.col("most_steps"))
            | (pl.col("end_time") - pl.col("start_time") <= pl.col("span")),
        )
        groups = chosen.select(pl.struct("partition_start", "series").rle_id()).to_numpy()[:, 0]
        kept, *columns = merge_episodes(groups, *(chosen[name] for name in _COLUMNS))
        found = pl.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
        yield chosen["partition_start", "rule", "series"][groups.searchsorted(kept)].hstack(found)


def _queries(rule: EventRule) -> Iterator[tuple[int, float, int, int]]:
    within = rule.within
    bounds = (within, 0) if isinstance(within, int) else (0, within // MICROSECOND)
    return ((1 if each == "rise" else -1, rule.change, *bounds) for each in rule.directions)
