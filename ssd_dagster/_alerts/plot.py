"""A digest's picture: its worst series around what they did. Mail and chat show PNG, not SVG."""

import io
from collections.abc import Collection
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from PIL import Image, ImageDraw, ImageFont

from ssd_dagster._alerts.digest import Alert, printable, shown
from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, to_datetime
from ssd_dagster._config.signals import max_gaps
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._report.preview import distinct_numbers
from ssd_dagster._source import Scope, open_source

_PANELS = 3
_WIDTH, _HEIGHT = 1280, 300  # Twice the size at which it is read.
_LEFT, _RIGHT, _TOP, _BOTTOM = 150, 1256, 60, 250
_INK, _FRAME, _SHADE, _MARK = "#344054", "#d0d5dd", "#fde3cf", "#d55e00"


def plot(config: Config, alerts: Collection[Alert]) -> bytes:
    """A panel for each of the first few series, headed by its number in the digest."""
    worst: dict[str, tuple[int, Alert]] = {}
    for place, alert in enumerate(shown(alerts), 1):
        worst.setdefault(alert.series, (place, alert))
    panels = list(worst.values())[:_PANELS]
    image = Image.new("RGB", (_WIDTH, _HEIGHT * len(panels)), "white")
    for row, (place, alert) in enumerate(panels):
        image.paste(
            _panel(config, f"{place}. {printable(alert.series)}", alert), (0, row * _HEIGHT)
        )
    file = io.BytesIO()
    image.save(file, "PNG")
    return file.getvalue()


def _samples(config: Config, alert: Alert, max_gap: int) -> pl.DataFrame:
    """The alert, and enough before it to show what is usual."""
    length = alert.known_time - alert.time
    before = min(max(3 * length, 40 * max_gap), max(length, 7 * DAY))
    with open_source(config) as source:
        span = alert.time - before, alert.known_time + before // 3
        rows = source.read(*span, Scope(names=(alert.series,)))
    return rows.filter(pl.col("value").is_finite()).sort("time")


def _panel(config: Config, heading: str, alert: Alert) -> Image.Image:
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(20)
    draw.text((16, 16), heading, _INK, ImageFont.load_default(26))
    max_gap = max_gaps(config.signals, config.source.max_gap, [alert.series])[0] // MICROSECOND
    samples = _samples(config, alert, max_gap)
    if samples.is_empty():
        draw.text((_WIDTH / 2, _HEIGHT / 2), "No samples", _INK, font, "mm")
        return image
    times, values = samples["time"].to_numpy(), samples["value"].to_numpy()
    first, last = min(times[0], alert.time), max(times[-1], alert.known_time)
    low, high = values.min(), values.max()
    xs = np.interp(times, (first, last), (_LEFT, _RIGHT)).round()
    start, end = np.interp([alert.time, alert.end_time], (first, last), (_LEFT, _RIGHT)).round()
    share = (values / 2 - low / 2) / (high / 2 - low / 2) if high > low else np.full(xs.size, 0.5)
    ys = (_BOTTOM + share * (_TOP - _BOTTOM)).round()

    draw.rectangle((start, _TOP - 8, end, _BOTTOM + 8), _SHADE)
    draw.line((start, _TOP - 8, start, _BOTTOM + 8), _MARK, 2)
    draw.rectangle((_LEFT - 2, _TOP - 8, _RIGHT + 2, _BOTTOM + 8), outline=_FRAME)
    gaps = np.diff(times, prepend=times[0]) > max_gap
    # Of a column of pixels, only the first, lowest, highest and last sample show.
    y = pl.col("y")
    corners = (
        pl.DataFrame({"x": xs, "y": ys, "stretch": gaps.cumsum()})
        .group_by("stretch", "x", maintain_order=True)
        .agg(pl.concat([y.first(), y.min(), y.max(), y.last()]))
        .explode("y")
    )
    for stretch in corners.partition_by("stretch", include_key=False):
        points = stretch.rows()
        draw.line(points, _INK, 2)
        draw.circle(points[-1], 1, _INK)

    for level, text in zip((_BOTTOM, _TOP), distinct_numbers(low, high), strict=True):
        draw.text((_LEFT - 10, level), text, _INK, font, "rm")
    zone = ZoneInfo(config.partitions.timezone)
    for x, instant, anchor in ((_LEFT, first, "la"), (_RIGHT, last, "ra")):
        text = f"{to_datetime(instant, zone):%Y-%m-%d %H:%M}"
        draw.text((x, _BOTTOM + 14), text, _INK, font, anchor)
    return image
