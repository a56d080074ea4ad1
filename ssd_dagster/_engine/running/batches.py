"""Cutting a run into batches of partitions, and a batch into shards of series."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from ssd_dagster._config import Config
from ssd_dagster._connection import log
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.saving import ReplanError
from ssd_dagster._engine.running.workers import Workers
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.detect import Order, Output, Shard, detect
from ssd_dagster._engine.worker.readings import joined, read
from ssd_dagster._engine.worker.state_files import Held
from ssd_dagster._errors import SsdError
from ssd_dagster._source import Fingerprint, Scope, open_source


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
            yield split(config, edges, scope, workers.size)


def split(config: Config, edges: list[int], scope: Scope, threads: int) -> list[Shard]:
    """Read some series, and cut them into shards."""
    readings = read(config, edges, scope)
    # More shards than threads even out the load; below 50,000 rows that is not worth a shard.
    each = max(int(readings.offsets[-1]) // (2 * threads) + 1, 50_000)
    parts = scope._replace(names=None).cut(readings.names, np.diff(readings.offsets).tolist(), each)
    return [Shard(part, readings.cut(first, after)) for part, first, after in parts]


def _census(config: Config, edges: list[int]) -> list[tuple[str, int]]:
    with open_source(config) as source:
        return source.census(edges[0], edges[-1])


def check_read(plan: Plan, batch: range, read: list[Fingerprint]) -> None:
    """Note what a batch's partitions held when they were read. Rows may not vanish meanwhile."""
    stored = plan.comparison.stored
    for partition, own in zip(batch, read, strict=True):
        scanned = plan.fingerprints[partition].rows
        if partition in stored and own.rows < min(scanned, stored[partition].source_rows):
            raise ReplanError(
                f"The source keeps losing rows of {plan.calendar.label(partition)} while they are "
                "read. Those results were not changed. Run again when it is at rest."
            )
    if changed := plan.note_read(batch, read):
        when = plan.calendar.describe(range(changed[0], changed[-1] + 1))
        log.warning("The source of %s changed during the run; run again later.", when)


def detect_batch(
    workers: Workers,
    analysis: Analysis,
    order: Order,
    supply: Iterable[list[Shard]],
    states: Mapping[str, Held],
    label: str,
) -> Output:
    """Have the workers take each task from its incoming state over one batch, called ``label``."""
    output, most = Output(), analysis.limits.result_rows

    def run(shards: list[Shard]) -> None:
        waiting = []
        while shards:  # Emptied, so that a shard's readings are freed when it is done.
            shard = shards.pop(0)
            own = {task: shard.part_of(held) for task, held in states.items()}
            waiting.append(workers.submit(detect, analysis, order, shard, own))
        for result in waiting:
            output.absorb(result())
            if output.count_rows() > most:
                raise SsdError(
                    f"The results and index of {label} pass limits.result_rows ({most:,}). Make "
                    "the event rules rarer, choose a finer partitions.grain or a lower "
                    "compute.batch_rows, or raise the limit if memory allows."
                )

    for shards in supply:
        run(shards)
    if members := analysis.joint_members(states):
        shards = [Shard(Scope(names=members), joined(output.members))]
        output.members.clear()
        run(shards)
    return output
