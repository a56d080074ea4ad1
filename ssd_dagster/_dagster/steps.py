"""What all steps share: their options, and how they talk to the run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._connection import log
from ssd_dagster._dagster.heartbeat import beating
from ssd_dagster._errors import SsdError


def retry_policy(config: Config) -> dg.RetryPolicy | None:
    retries, delay = config.op.retries, config.op.retry_delay
    return dg.RetryPolicy(retries, delay.total_seconds() if delay else None) if retries else None


def step_options(config: Config) -> dict[str, Any]:
    """For ``multi_asset``. `dg launch` wants a backfill policy even where there is no partition."""
    op, backfills = config.op, dg.BackfillPolicy.single_run()
    if op.backfill_policy.type == "multi_run":
        backfills = dg.BackfillPolicy.multi_run(op.backfill_policy.max_partitions_per_run)
    return {
        "pool": op.pool,
        "op_tags": op.tags,
        "retry_policy": retry_policy(config),
        "backfill_policy": backfills,
    }


@contextmanager
def reporting_to(context: dg.AssetExecutionContext | dg.OpExecutionContext) -> Iterator[None]:
    """Send the run the engine's messages and signs of life, and a user's mistake with no trace."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            context.log.log(record.levelno, record.getMessage())

    handler, level = Forward(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with beating(context.instance, context.run.run_id):
            yield
    except SsdError as error:
        raise dg.Failure(str(error)) from error
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
