"""What ``ssd estimate`` does: settings for new series, in a file that the user has edited."""

import codecs
import logging
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ssd_dagster._config import Config, load_config, rules_of
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._connection import explained
from ssd_dagster._engine.planning.unwatched import describe_unlisted, uncovered
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._estimate.account import describe_findings
from ssd_dagster._estimate.document import rule_section, signal_section
from ssd_dagster._estimate.insertion import Section, as_block, insert
from ssd_dagster._estimate.plan import Estimates, estimate_more, without_signals
from ssd_dagster._fields import Selector, matcher
from ssd_dagster._kinds import KINDS, series_by_rule
from ssd_dagster._kinds.kind import Estimate
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._source import open_source, refresh_source
from ssd_dagster._temporary import temporary_folder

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
        every = {name: size for name, size in source.census(edges[0], edges[-1]) if name}
    # A fallback only keeps watch until a series has rules of its own.
    bare = set(uncovered(config, every, fallbacks=False))
    partly = set().union(*(uncovered(config, every, [key]) for key in kinds)) - bare
    retired = set() if globs else _commented_out(text, bare)
    chosen = _matching(globs, list(every)) if globs else set(every) - retired
    wanted = chosen & (bare | partly if globs else bare)
    in_use = {name: size for name, size in every.items() if name not in bare}
    found = estimate_more(open_source, config, wanted, in_use)
    found = found._replace(gaps={name: gap for name, gap in found.gaps.items() if name in chosen})
    notes = [
        *_notes(wanted - set(found.scales), retired, set() if globs else partly),
        *describe_unlisted(config, remote=True),
    ]
    sections, served = _sections(found, config, kinds, set(every))
    if not sections:
        return [f"Nothing to add to {path}, for {len(every):,} series.", *notes]
    changed = insert(text, sections).encode(encoding)
    _verify(content, changed, path, sections)
    if not dry_run:
        _replace(path, content, changed)
    option = f" --config {path}" * (path != Path("ssd.yaml"))
    shown = "".join(as_block(key, each._replace(comment=())) for key, each in sections.items())
    return [
        f"{'Would add' if dry_run else 'Added'} settings for {listing(sorted(served))} to {path}, "
        f"under {', '.join(sections)}.",
        *([shown] if dry_run else []),
        *describe_findings(found),
        *notes,
        "Nothing was written." if dry_run else f"Next: `ssd run{option}`.",
    ]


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


def _commented_out(text: str, series: Collection[str]) -> set[str]:
    """Those that a comment lists as a rule does, after ``series:``."""
    comments = " ".join(re.findall(r"(?m)^\s*#+(.*)", text))
    lists = re.findall(r"""\bseries: *\[((?:"[^"]*"|'[^']*'|[^]])*)]""", comments)
    items = re.findall(r""""([^"]*)"|'([^']*)'|([^,\s][^,]*)""", ",".join(lists))
    selector = Selector([tuple(a or b or c.strip() for a, b, c in items)])
    return set(filter(selector, series))


def _sections(
    found: Estimates, config: Config, estimates: Mapping[str, Estimate], every: set[str]
) -> tuple[dict[str, Section], set[str]]:
    """What to add, and the series that it is for."""
    served = {*found.signals, *found.gaps}
    sections = {"signals": signal_section(found, every, config.signals)} if served else {}
    for key, estimate in estimates.items():
        if scales := _lacking(found.scales, config, key, estimate):
            sections[key] = rule_section(estimate, scales, every, rules_of(config, key))
            served.update(scales)
    return sections, served


def _lacking(
    scales: Mapping[str, Scales], config: Config, section: str, estimate: Estimate
) -> dict[str, Scales]:
    """The series that need a rule in a section.

    A fallback, however it was edited, will do for a series whose estimate asks for nothing but
    the fallback's values or the kind's defaults.
    """
    rules, lacking = rules_of(config, section), set(uncovered(config, scales, [section]))
    for name, series in series_by_rule(rules, scales).items():
        if (rule := rules[name]).is_fallback:
            usual = dict(rule), dict(type(rule)())
            for each in series:
                asked = estimate.settings(scales[each]).items()
                if any(all(own[key] != value for own in usual) for key, value in asked):
                    lacking.add(each)
    return {name: own for name, own in scales.items() if name in lacking}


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
    with temporary_folder() as folder:
        draft, meanings = folder / path.name, []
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
    with explained(path), temporary_folder(target.parent) as folder:
        if not os.access(target, os.W_OK):
            raise SsdError(f"{path} is read-only. See what it lacks with --dry-run.")
        draft = folder / target.name
        draft.write_bytes(changed)
        shutil.copymode(target, draft)
        if target.read_bytes() != content:
            raise SsdError(f"{path} was edited meanwhile, so nothing was added. Run this again.")
        draft.replace(target)
