"""The ``alerts`` section. A destination's URL is a secret, so nothing here ever shows one."""

import hashlib
import re
from datetime import timedelta
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    SecretStr,
    field_validator,
)

from ssd_dagster._errors import listing
from ssd_dagster._fields import Amount, Duration, Model, Names, listed
from ssd_dagster._kinds import FINDING_QUERIES
from ssd_dagster._kinds.findings import NOTABLE

VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}", re.ASCII)


def _check_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    if "${" in VARIABLE.sub("", text):
        raise ValueError("write an environment variable as ${NAME}, in letters, digits and _")
    if not (VARIABLE.match(text) or re.match(r"\w+://", text)):
        raise ValueError("give an Apprise URL, or ${NAME} for a variable that holds one")
    return SecretStr(text)


def label(url: SecretStr) -> str:
    """What a destination is called, in messages and in the record of what it was sent."""
    text = url.get_secret_value()
    if VARIABLE.fullmatch(text):
        return text
    start = re.match(rf"\w+://|{VARIABLE.pattern}", text)
    return f"{start and start[0]}#{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _published(url: SecretStr) -> str:
    """In JSON, as in the resource's settings, which Dagster shows. It stays valid."""
    return text if VARIABLE.fullmatch(text := url.get_secret_value()) else "hidden://"


Destination = Annotated[
    SecretStr, AfterValidator(_check_url), PlainSerializer(_published, when_used="json")
]


class AlertRule(Model):
    """Which findings someone is told of, and who."""

    kinds: Names | None = Field(default=None, description="Tables of findings; by default all")
    series: Names | None = Field(default=None, description="Globs; by default every series")
    min_score: Annotated[Amount, Field(le=100)] = NOTABLE
    to: Annotated[
        tuple[Destination, ...],
        BeforeValidator(
            lambda urls: () if urls is None else listed(urls),
            json_schema_input_type=list[str] | str | None,
        ),
    ] = Field(default=(), description="Apprise URLs, in which ${NAME} is an environment variable")
    max_age: Duration = Field(
        default=timedelta(days=3), description="A finding known for longer is not sent"
    )

    @field_validator("kinds")
    @classmethod
    def _check_kinds(cls, kinds: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for kind in kinds or ():
            if kind not in FINDING_QUERIES:
                raise ValueError(f"{kind!r} is not one of {listing(FINDING_QUERIES)}")
        return kinds
