"""Cutting a run into batches of partitions, and a batch into shards of series."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ssd_dagster._config import Config
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.workers import Workers
from ssd_dagster._engine.worker.detect import Shard
from ssd_dagster._engine.worker.readings import read
from ssd_dagster._errors import SsdError
from ssd_dagster._source import Scope, open_source


def batch_rows(config: Config, workers: Workers) -> int:
    """Rows in flight at a time. Workers that read for themselves each bring their own memory."""
    return config.compute.batch_rows * (workers.size if workers.read else 1)


def shards_of(plan: Plan, workers: Workers, batch: range, rows: int) -> Iterator[list[Shard]]:
    """The batch's shards, as many at a time as fit in memory."""
    config, calendar = plan.config, plan.calendar
    edges = calendar.edges[batch.start : batch.stop + 1]
    remote, most = workers.read, batch_rows(config, workers)
    scopes = [Scope()]
    if remote or rows > min(most, config.limits.series_samples):
        census = workers.submit(_census, config, edges)() if remote else _census(config, edges)
        names, sizes = [name for name, _ in census], np.array([size for _, size in census])
        if len(batch) == 1 and len(census) and sizes.max() > config.limits.series_samples:
            raise SsdError(
                f"Series {names[sizes.argmax()]!r} has {sizes.max():,} rows in the partition "
                f"{calendar.describe(batch)}, past limits.series_samples "
                f"({config.limits.series_samples:,}). Choose a finer partitions.grain, "
                "or raise the limit if memory allows."
            )
        each = min(rows, most) // (2 * workers.size) if remote else most
        scopes = [scope for scope, _, _ in Scope().cut(names, sizes.tolist(), each)]
    if remote:
        yield [Shard(scope, partial(read, config, edges, scope)) for scope in scopes]
    else:
        for scope in scopes:
            yield _split(config, edges, scope, workers.size)


def _split(config: Config, edges: list[int], scope: Scope, threads: int) -> list[Shard]:
    readings = read(config, edges, scope)
    # More shards than threads even out the load; below 50,000 rows that is not worth a shard.
    each = max(int(readings.offsets[-1]) // (2 * threads) + 1, 50_000)
    parts = scope.cut(readings.names, np.diff(readings.offsets).tolist(), each)
    return [Shard(part, readings.cut(first, after)) for part, first, after in parts]


def _census(config: Config, edges: list[int]) -> list[tuple[str, int]]:
    with open_source(config) as source:
        return source.census(edges[0], edges[-1])
