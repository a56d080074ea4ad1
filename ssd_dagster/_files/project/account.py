"""Telling the user what was understood."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._errors import listing
from ssd_dagster._files.cells import zones
from ssd_dagster._files.cells.words import counted
from ssd_dagster._files.columns.roles import Roles
from ssd_dagster._files.project.store import Outcome
from ssd_dagster._files.staging import Staged

_IN_FULL = 10
"""Of more files than this, the rest are only mentioned if something was dropped."""


def describe_files(files: Sequence[Staged], zone: str) -> Iterator[str]:
    quiet = 0
    for number, staged in enumerate(files):
        if number < _IN_FULL or staged.dropped or staged.words or staged.blanked:
            yield f"{staged.path}: {staged.kind}"
            yield from labelled(_facts(staged, ZoneInfo(zone)))
        else:
            quiet += 1
    if quiet:
        yield f"Also {counted(quiet, 'file')} with nothing dropped."


def labelled(facts: dict[str, str]) -> list[str]:
    return [f"  {label:<9}{fact}" for label, fact in facts.items() if fact]


def describe_roles(roles: Roles) -> str:
    named = f", for each {listing(roles.series)}" if roles.series else ""
    return listing(roles.values) + named


def describe_outcome(outcome: Outcome) -> str:
    text = f"Added {counted(outcome.added, 'reading')}"
    if outcome.corrected:
        text += f", corrected {outcome.corrected:,}"
    return text + f"; {outcome.present:,} were there already" * bool(outcome.present)


def _left_out(columns: dict[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, why in columns.items():
        by_reason.setdefault(why, []).append(name)
    groups = [listing(names) + f" ({why})" * bool(why) for why, names in by_reason.items()]
    return "; ".join(groups) + ". --keep loads one" * any(by_reason)


def _facts(staged: Staged, zone: ZoneInfo) -> dict[str, str]:
    clock = "with their own offsets from UTC"
    if staged.zone:
        hint = " (--timezone sets another zone)" * (staged.zone == "UTC")
        clock = f"read as {zones.shown(staged.zone)}{staged.why or hint}"
    first, last = (f"{to_datetime(edge, zone):%Y-%m-%d %H:%M:%S}" for edge in staged.span)
    such = {why: f" (such as {example!r})" for why, example in staged.examples.items()}
    dropped = [f"{count:,} {why}{such.get(why, '')}" for why, count in staged.dropped.items()]
    missing = [f"{count:,} {word!r}" for word, count in staged.words.most_common(5)]
    if others := sum(count for _, count in staged.words.most_common()[5:]):
        missing.append(f"{others:,} other words")
    missing += [f"{count:,} {why}" for why, count in staged.blanked.items()]
    if (empty := staged.missing - staged.words.total() - staged.blanked.total()) > 0:
        missing.append(f"{empty:,} empty")
    time = listing(staged.time) if staged.time else "no column"
    return {
        "time": ", ".join([time, *staged.notes, clock]),
        "span": f"{first} to {last} {zones.shown(zone.key)}",
        "values": describe_roles(staged.roles),
        "series": listing(sorted(set(staged.names.values())), 8),
        "left out": _left_out(staged.left_out),
        **staged.facts,
        "rows": f"{staged.rows:,} kept, {staged.dropped.total():,} dropped"
        + f": {', '.join(dropped)}" * bool(dropped),
        "missing": f"{counted(staged.missing, 'value')}: {', '.join(missing)}" * bool(missing),
    }
