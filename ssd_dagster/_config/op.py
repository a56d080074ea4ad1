"""The ``op`` section: how Dagster runs the pipeline's steps."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ssd_dagster._fields import Count, Duration, Model, Name, listed


def _split(prefix: Any) -> Any:
    return prefix.split("/") if isinstance(prefix, str) else listed(prefix)


def _plain(word: str) -> str:
    if not re.fullmatch(r"\w+", word, re.ASCII):
        raise ValueError(f"Dagster takes only letters, digits and _ here, not {word!r}")
    return word


Word = Annotated[str, AfterValidator(_plain)]
KeyPrefix = Annotated[
    tuple[Word, ...], BeforeValidator(_split, json_schema_input_type=list[str] | str)
]


class Backfills(Model):
    type: Literal["single_run", "multi_run"] = "single_run"
    max_partitions_per_run: Count = Field(default=1, description="With `multi_run`")


class Op(Model):
    name: Word | None = Field(default=None, description="Of the step that detects")
    description: str | None = None
    pool: Name | None = Field(default=None, description="The concurrency pool of every step")
    tags: dict[str, Any] = {}
    retries: int = Field(default=0, ge=0, description="How often a step that fails is tried again")
    retry_delay: Duration | None = None
    backfill_policy: Backfills = Backfills()
