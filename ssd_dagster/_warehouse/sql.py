"""Putting names and text into SQL so that they stay names and text."""


def identifier(*parts: str) -> str:
    """A quoted name, qualified if there are several parts."""
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def literal(text: object) -> str:
    """A quoted string."""
    return "'" + str(text).replace("'", "''") + "'"


def instant(microseconds: object) -> str:
    """A TIMESTAMPTZ from microseconds since 1970, whatever the connection's time zone."""
    return f"make_timestamptz(({microseconds})::BIGINT)"
