"""Between the calendar's partitions and Dagster's."""

from datetime import date, datetime, timedelta

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar, to_instant

_RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def partitions_definition(config: Config) -> dg.TimeWindowPartitionsDefinition:
    """By default the partition in progress is one too, so that today's readings can run today."""
    calendar = Calendar(config.partitions)
    cron = {
        "hourly": "0 * * * *",
        "daily": "0 0 * * *",
        "weekly": "0 0 * * 1",
        "monthly": "0 0 1 * *",
    }
    form = "%Y-%m-%d-%H:%M" if calendar.grain == "hourly" else "%Y-%m-%d"
    return dg.TimeWindowPartitionsDefinition(
        start=f"{calendar.first_day:{form}}",
        end=f"{calendar.day_after:{form}}" if calendar.day_after else None,
        fmt=form,
        cron_schedule=cron[calendar.grain],
        timezone=calendar.zone.key,
        end_offset=int(config.partitions.in_progress),
    )


def span_of(context: dg.AssetExecutionContext, calendar: Calendar) -> range:
    """The partitions that a run was asked for."""
    if not (context.has_partition_key or context.has_partition_key_range):
        raise dg.Failure("Choose a partition or a range of partitions to materialize.")
    if calendar.grain == "hourly":
        window = context.partition_time_window
        return calendar.overlapping(to_instant(window.start), to_instant(window.end))
    # By name, since Dagster starts a day whose midnight is repeated at the second one.
    keys = context.partition_key_range
    return calendar.days(date.fromisoformat(keys.start), date.fromisoformat(keys.end))


def key_of(
    definition: dg.TimeWindowPartitionsDefinition, calendar: Calendar, partition: int
) -> str:
    if calendar.grain == "hourly":
        return definition.get_partition_key_for_timestamp(calendar.edges[partition] / 1e6)
    return calendar.label(partition)


def range_tags(
    definition: dg.TimeWindowPartitionsDefinition, calendar: Calendar, span: range
) -> dict[str, str]:
    keys = (key_of(definition, calendar, partition) for partition in (span[0], span[-1]))
    return dict(zip(_RANGE_TAGS, keys, strict=True))


def yesterday(calendar: Calendar, now: datetime) -> range:
    """The partitions that hold the local day before ``now``."""
    today = now.astimezone(calendar.zone).date()
    return calendar.overlapping(calendar.midnight(today - timedelta(1)), calendar.midnight(today))
