"""Telling the files of a folder or glob from the drafts that writers keep among them."""

import re
from typing import NamedTuple, Self

from ssd_dagster._sql import literal

_HIDDEN = r"(^|[/\\])[_.][^/\\=]*([/\\]|$)"
"""A name that starts with _ or a dot, unless it gives a column, as in ``_site=north``."""


def plain_start(pattern: str) -> str:
    """All before the first wildcard."""
    return re.split(r"[*?\[]", pattern)[0]


class Drafts(NamedTuple):
    """The files with a hidden name in their path below ``root``, which may itself be hidden."""

    root: str
    """With its last separator."""
    asked_for: bool = False
    """Whether a glob spells out such a name, so that it has no drafts."""

    @classmethod
    def of_glob(cls, pattern: str) -> Self:
        root = re.sub(r"[^/\\]*$", "", plain_start(pattern))
        return cls(root, bool(re.search(_HIDDEN, pattern[len(root) :])))

    def include(self, file: str) -> bool:
        return not self.asked_for and bool(re.search(_HIDDEN, file[len(self.root) :]))

    def condition(self, file: str) -> str:
        """The same in SQL, for a column of paths that may lie elsewhere."""
        below = f"substr({file}, {len(self.root) + 1})"
        hidden = (
            f"starts_with({file}, {literal(self.root)}) AND regexp_matches({below}, '{_HIDDEN}')"
        )
        return "false" if self.asked_for else hidden
