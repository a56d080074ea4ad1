"""The report's SQL, over the public views and the source. Times are microseconds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from ssd_dagster._connection import Connection
from ssd_dagster._kinds.tables import Table
from ssd_dagster._report.layers import Layer
from ssd_dagster._source import Scope, Source
from ssd_dagster._sql import identifier, instant, literal


@dataclass(frozen=True)
class Window:
    """The results in one schema that share time with ``[start, stop)``."""

    source: Source
    schema: str
    start: int
    stop: int

    @property
    def connection(self) -> Connection:
        return self.source.connection

    def names(self) -> list[str]:
        """Every series that has run, at whatever time."""
        query = f"SELECT DISTINCT series FROM {self._view('data_quality')}"
        return [name for (name,) in self.connection.sql(query).fetchall()]

    def extents(self, view: str) -> list[tuple[str, int, int, int]]:
        """Each series, its first and last instant in the view's spans, and the time they cover."""
        return self.connection.sql(
            f"""WITH spans AS (
                    SELECT series, greatest(epoch_us(start_time), {self.start}) AS opens,
                           least(epoch_us(end_time), {self.stop - 1}) AS closes
                    FROM {self._view(view)} WHERE {self._overlap("start_time", "end_time")})
                SELECT series, min(opens), max(closes),
                       sum(greatest(closes - greatest(opens, reach), 0))::BIGINT
                FROM (SELECT *, max(closes) OVER (PARTITION BY series ORDER BY opens
                          ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach FROM spans)
                GROUP BY series"""
        ).fetchall()

    def counts(self, table: Table) -> dict[str, int]:
        query = f"SELECT series, count(*) FROM {self._rows(table)} GROUP BY series"
        return dict(self.connection.sql(query).fetchall())

    def sizes(self) -> dict[str, int]:
        """Roughly how many samples each series has."""
        return dict(
            self.connection.sql(
                f"""SELECT series, sum(samples)::BIGINT FROM {self._view("data_quality")}
                    WHERE {self._overlap("partition_start", "partition_start")} GROUP BY series"""
            ).fetchall()
        )

    def scored(self) -> pl.DataFrame:
        """The rows of ``findings``, worst first."""
        return self.connection.sql(
            f"""SELECT series, kind, score, summary, incident, first_series,
                       epoch_us(time) AS time, epoch_us(end_time) AS end_time,
                       epoch_us(known_time) AS known_time
                FROM {self._view("findings")} AS found
                WHERE {self._overlap("found.time", "found.end_time")}
                ORDER BY score DESC, found.time, id"""
        ).pl()

    def findings(self, layer: Layer, names: Iterable[str], most: int) -> pl.DataFrame:
        """Up to ``most`` rows for each series, in time order. Rules take turns to add theirs."""
        _, table, drawing = layer
        columns = ", ".join(
            f"epoch_us({name}) AS {name}" if name in table.times else identifier(name)
            for name in drawing.columns
        )
        first = drawing.columns[0]
        return self.connection.sql(
            f"""SELECT series, rule, {columns} FROM (
                    SELECT *, row_number() OVER (
                        PARTITION BY series, rule ORDER BY {drawing.weight} DESC, {first}) AS turn
                    FROM {self._rows(table)} AND {_among(names)})
                QUALIFY row_number() OVER (PARTITION BY series ORDER BY turn, rule) <= {most}
                ORDER BY ALL"""
        ).pl()

    def extremes(self, widths: Mapping[str, int]) -> pl.DataFrame:
        """Each series' lowest and highest sample in every slot of its width.

        Beside an empty slot the outermost sample stays too, so that a gap keeps its true size.
        ``total`` is how many samples the series had.
        """
        slots = ", ".join(f"({literal(name)}, {width})" for name, width in widths.items())
        return self._in_stretches(
            f"""WITH slots AS (
                    SELECT series, (time - ({self.start})) // width AS slot, count(*) AS samples,
                           [arg_min(time, value), arg_max(time, value), min(time), max(time)]
                               AS times,
                           [min(value), max(value), arg_min(value, time), arg_max(value, time)]
                               AS readings
                    FROM ({self._samples(widths)})
                    JOIN (VALUES {slots}) AS widths(series, width) USING (series) GROUP BY 1, 2),
                candidates AS (
                    SELECT *, sum(samples) OVER (PARTITION BY series)::BIGINT AS total,
                           [true, true, lag(slot) OVER in_order IS DISTINCT FROM slot - 1,
                            lead(slot) OVER in_order IS DISTINCT FROM slot + 1] AS wanted
                    FROM slots WINDOW in_order AS (PARTITION BY series ORDER BY slot))
                SELECT DISTINCT series, time, value, total FROM (
                    SELECT series, total, unnest(times) AS time, unnest(readings) AS value,
                           unnest(wanted) AS kept FROM candidates) WHERE kept"""
        )

    def every_sample(self, names: Iterable[str]) -> pl.DataFrame:
        return self._in_stretches(
            f"SELECT *, count(*) OVER (PARTITION BY series) AS total FROM ({self._samples(names)})"
        )

    def _in_stretches(self, samples: str) -> pl.DataFrame:
        """Samples that have run, in order, each with the start of its gap-free stretch."""
        return self.connection.sql(
            f"""SELECT series, time, value, total, epoch_us(start_time) AS stretch
                FROM ({samples}) ASOF JOIN (
                    SELECT *, epoch_us(start_time) AS time FROM {self._view("stretches")}
                ) USING (series, time)
                WHERE time <= epoch_us(end_time) ORDER BY series, time"""
        ).pl()

    def _samples(self, names: Iterable[str]) -> str:
        return self.source.samples(self.start, self.stop, Scope(names=tuple(names)))

    def _rows(self, table: Table) -> str:
        within = self._overlap(table.times[0], table.times[-1]) if table.times else "true"
        return f"{self._view(table.name)} WHERE {within}"

    def _overlap(self, first: str, last: str) -> str:
        return f"{last} >= {instant(self.start)} AND {first} < {instant(self.stop)}"

    def _view(self, name: str) -> str:
        return identifier(self.schema, name)


def _among(names: Iterable[str]) -> str:
    return Scope(names=tuple(names)).condition("series")
