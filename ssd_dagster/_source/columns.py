"""The columns of a wide table that the settings do not mention, such as one that it has gained."""

from contextlib import suppress

from ssd_dagster._config import Config
from ssd_dagster._config.source import columns_of, kind_of
from ssd_dagster._connection import borrow_scratch
from ssd_dagster._errors import SsdError
from ssd_dagster._source.copy.copied import Copied
from ssd_dagster._source.opening import ORIGINS, open_source, peek
from ssd_dagster._source.origin import described
from ssd_dagster._source.types import is_number


def unlisted_columns(config: Config, remote: bool) -> list[str]:
    """The columns of numbers that are neither read nor ignored on purpose.

    The copy of a source that lies elsewhere has only the columns that are read. With ``remote``,
    a sample is fetched from such a source to see the others.
    """
    settings = config.source
    if not settings.values:
        return []
    with open_source(config) as source:
        types = source.column_types()
    if remote and issubclass(ORIGINS[kind_of(settings)], Copied):
        # A source that is empty or out of reach shows no columns, and a run will say why.
        with (
            suppress(SsdError),
            borrow_scratch() as connection,
            peek(config, connection, settings.time) as (sample, _),
        ):
            types = described(connection, sample)
    known = {name.lower() for name in (*columns_of(settings), *(settings.ignore or ()))}
    return [name for name, kind in types.items() if is_number(kind) and name.lower() not in known]
