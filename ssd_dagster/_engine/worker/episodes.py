"""Events, from the index's rows alone."""

import numpy as np
import polars as pl

from detectors._pipeline import merge_episodes, scan_episodes
from ssd_dagster._config import Config
from ssd_dagster._engine.worker.rows import stacked
from ssd_dagster._fields import MICROSECOND, as_length
from ssd_dagster._kinds.events import EventRule

_COLUMNS = ("start_time", "end_time", "change")


def episodes(config: Config, pairs: pl.DataFrame, capped: pl.DataFrame) -> pl.DataFrame:
    """Each partition's part of every episode. The ``events`` view joins the parts that meet.

    A series' ``pairs`` are together, by end time. ``capped`` holds the witnesses of the pieces
    that have no pairs listed, piece by piece and by time.
    """
    labels, scanned, first = [], [], 0
    numbers = capped.select("time", "value", "position").to_numpy()
    pieces = capped.select(pl.struct("partition_start", "series", "piece_start").rle()).to_series()
    for size, start, series, _ in pieces.struct.unnest().unnest("value").iter_rows():
        samples, first = numbers[first : first + size], first + size
        for name, rule in config.events.items():
            for direction in rule.directions if rule.applies_to(series) else ():
                found = scan_episodes(samples, as_length(rule.within), rule.change, direction)
                labels.append((start, name, series))
                scanned.append(found)
    names = pairs["series"].unique().to_list()
    merged = [
        _merged(pairs, list(filter(rule.applies_to, names)), rule, direction).with_columns(
            rule=pl.lit(name)
        )
        for name, rule in config.events.items()
        for direction in rule.directions
    ]
    schema = {"partition_start": pl.Int64, "rule": pl.String, "series": pl.String}
    owners = pl.DataFrame(labels, schema=schema, orient="row")
    return pl.concat([stacked(owners, scanned, _COLUMNS), *merged], how="diagonal")


def _merged(pairs: pl.DataFrame, names: list[str], rule: EventRule, direction: str) -> pl.DataFrame:
    if isinstance(rule.within, int):
        soon = pl.col("steps") <= rule.within
    else:
        soon = pl.col("end_time") - pl.col("start_time") <= rule.within // MICROSECOND
    large = pl.col("change") * (1 if direction == "rise" else -1) >= rule.change
    chosen = pairs.filter(soon, large, pl.col("series").is_in(names))
    owners = chosen.select("partition_start", "series")
    groups = owners.select(pl.struct(pl.all()).rle_id()).to_series().to_numpy()
    kept, *columns = merge_episodes(groups, *(chosen[name] for name in _COLUMNS))
    found = pl.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
    return owners[np.searchsorted(groups, kept)].hstack(found)
