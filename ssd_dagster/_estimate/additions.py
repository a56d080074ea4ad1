"""What ``ssd estimate`` does: settings for uncovered series, in a file that the user has edited."""

import codecs
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ssd_dagster._config import Config, load_config, rules_of
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._connection import explained
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._estimate.account import describe_findings
from ssd_dagster._estimate.document import rule_section, signal_section
from ssd_dagster._estimate.insertion import Section, as_block, insert
from ssd_dagster._estimate.plan import Estimates, estimate_more, without_signals
from ssd_dagster._fields import Selector, matcher
from ssd_dagster._kinds import KINDS, series_by_rule
from ssd_dagster._kinds.kind import Estimate
from ssd_dagster._source import open_source, refresh_source

log = logging.getLogger("ssd_dagster")

_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def add_settings(path: Path, globs: tuple[str, ...], dry_run: bool) -> list[str]:
    """Change all or nothing, and return a report."""
    config = load_config(path)
    with explained(path):
        content = path.read_bytes()
    encoding = _ENCODINGS.get(content[:2], "utf-8")
    text, kinds = content.decode(encoding), _estimates_in_use(config)
    log.info("Estimating settings")
    refresh_source(config, edges := Calendar(config.partitions).edges)
    with open_source(without_signals(config)) as source:
        every = [name for name, _ in source.census(edges[0], edges[-1]) if name]
    bare = uncovered(config, every)
    lacking = {key: set(uncovered(config, every, [key])) for key in kinds}
    partly = set().union(*lacking.values()) - set(bare)
    retired = set() if globs else _commented_out(text, bare)
    wanted = _matching(globs, every) & {*bare, *partly} if globs else set(bare) - retired
    found = estimate_more(open_source, config, wanted, in_use=partly)
    notes = list(_notes(wanted - set(found.scales), retired, set() if globs else partly))
    if not (sections := _sections(found, config, kinds, lacking, set(every))):
        return [f"Nothing to add to {path}, for {len(every):,} series.", *notes]
    changed = insert(text, sections).encode(encoding)
    _verify(content, changed, path, sections)
    if not dry_run:
        _replace(path, content, changed)
    option = f" --config {path}" * (path != Path("ssd.yaml"))
    shown = "".join(as_block(key, each._replace(comment=())) for key, each in sections.items())
    return [
        f"{'Would add' if dry_run else 'Added'} settings for {listing(found.scales)} to {path}, "
        f"under {', '.join(sections)}.",
        *([shown] if dry_run else []),
        *describe_findings(found),
        *notes,
        "Nothing was written." if dry_run else f"Next: `ssd run{option}`.",
    ]


def uncovered(
    config: Config, series: Collection[str], sections: Collection[str] = KINDS
) -> list[str]:
    """The series to which no rule of these sections applies."""
    by_rule = (
        own for key in sections for own in series_by_rule(rules_of(config, key), series).values()
    )
    covered = {name for own in by_rule for name in own}
    return [name for name in series if name not in covered]


def _estimates_in_use(config: Config) -> dict[str, Estimate]:
    """A section without rules was left out on purpose, unless all are."""
    used = [key for key in KINDS if rules_of(config, key)] or list(KINDS)
    return {key: estimate for key in used if (estimate := KINDS[key].estimate)}


def _matching(globs: tuple[str, ...], every: list[str]) -> set[str]:
    for glob in globs:
        if not any(map(matcher((glob,)), every)):
            raise SsdError(
                f"No series in the partitions matches {glob!r}{suggest(glob, every)}. "
                f"There are: {listing(every)}."
            )
    return set(filter(matcher(globs), every))


def _commented_out(text: str, series: list[str]) -> set[str]:
    """Those that a comment lists as a rule does, after ``series:``."""
    comments = " ".join(re.findall(r"(?m)^\s*#+(.*)", text))
    lists = re.findall(r"""\bseries: *\[((?:"[^"]*"|'[^']*'|[^]])*)]""", comments)
    items = re.findall(r""""([^"]*)"|'([^']*)'|([^,\s][^,]*)""", ",".join(lists))
    selector = Selector([tuple(a or b or c.strip() for a, b, c in items)])
    return set(filter(selector, series))


def _sections(
    found: Estimates,
    config: Config,
    estimates: Mapping[str, Estimate],
    lacking: Mapping[str, set[str]],
    every: set[str],
) -> dict[str, Section]:
    sections = {}
    for key, estimate in estimates.items():
        if scales := {name: own for name, own in found.scales.items() if name in lacking[key]}:
            sections[key] = rule_section(estimate, scales, every, rules_of(config, key))
    if found.signals and sections:
        return {"signals": signal_section(found.signals, every, config.signals), **sections}
    return sections


def _notes(valueless: set[str], retired: set[str], partly: set[str]) -> Iterator[str]:
    if valueless:
        yield f"Note: there are no rules for {listing(sorted(valueless))}, for want of numbers."
    for series, why in ((retired, "are commented out"), (partly, "are in some sections only")):
        if series:
            yield (
                f"Note: the rules for {listing(sorted(series))} {why}, which is taken as meant. "
                "To add the others, name the series with --series."
            )


def _verify(content: bytes, changed: bytes, path: Path, sections: Mapping[str, Section]) -> None:
    """The new text must mean what the old one did, and the new entries besides."""
    with tempfile.TemporaryDirectory(prefix="ssd-") as folder:
        draft, meanings = Path(folder) / path.name, []
        for each in (content, changed):
            draft.write_bytes(each)
            try:
                meanings.append(load_config(draft).model_dump())
            except SsdError as error:
                reason = str(error).replace(str(draft), f"{path} with them")
                raise SsdError(f"The estimates do not fit, so none was added. {reason}") from None
    before, after = meanings
    for key, section in sections.items():
        if len(after[key]) == len(before[key]) + len(section.entries):
            after[key] = {name: after[key].get(name) for name in before[key]}
    if tied := [key for key in before if before[key] != after[key]]:
        raise SsdError(
            f"In {path}, an anchor or `<<` ties {listing(tied)} to another part, so adding would "
            "change more than it should. Nothing was added. Write the section out in full."
        )


def _replace(path: Path, content: bytes, changed: bytes) -> None:
    target = path.resolve()  # A link stays one.
    with explained(path), tempfile.TemporaryDirectory(prefix=".ssd-", dir=target.parent) as folder:
        if not os.access(target, os.W_OK):
            raise SsdError(f"{path} is read-only. See what it lacks with --dry-run.")
        draft = Path(folder) / target.name
        draft.write_bytes(changed)
        shutil.copymode(target, draft)
        if target.read_bytes() != content:
            raise SsdError(f"{path} was edited meanwhile, so nothing was added. Run this again.")
        draft.replace(target)
