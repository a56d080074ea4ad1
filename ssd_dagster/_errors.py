"""The error that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class SsdError(Exception):
    """A mistake in settings, data or surroundings. The message names the cause and the fix."""


def suggest(name: str, known: Iterable[str]) -> str:
    """`` (did you mean 'x'?)`` if something known is close to ``name``."""
    by_lower = {option.lower(): option for option in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few names, quoted, for a message."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return (", ".join(map(repr, every[:most])) or "none") + rest
