"""The DuckDB resource."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_instant
from ssd_dagster._source import open_source, refresh_source
from ssd_dagster._warehouse.reading import answer


class Warehouse(dg.ConfigurableResource):
    """A pipeline's source and results. Each call holds the file briefly, and waits its turn.

    It is provided under the key ``<name>_warehouse``, so ``ssd_warehouse`` by default.
    """

    settings: str
    """The pipeline's configuration, as JSON."""

    def read(self, start: datetime, end: datetime) -> pl.DataFrame:
        """The source's rows in ``[start, end)`` as series, time and value, long or wide alike."""
        config = self._config()
        zone = ZoneInfo(config.partitions.timezone)
        first, stop = (
            to_instant(at if at.tzinfo else at.replace(tzinfo=zone)) for at in (start, end)
        )
        refresh_source(config, (first, stop))
        with open_source(config) as source:
            frame = source.read_raw(first, stop)
        time = pl.col("time").cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone.key)
        return frame.with_columns(time).sort("series", "time")

    def query(self, sql: str, parameters: Sequence[Any] | None = None) -> pl.DataFrame:
        """The answer to a read-only query on the results."""
        return answer(self._config(), sql, parameters)

    def _config(self) -> Config:
        return Config.model_validate_json(self.settings)
