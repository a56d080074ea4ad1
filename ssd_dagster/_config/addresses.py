"""The addresses of sources that are not on this machine. No message here repeats one."""

import os
import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

from ssd_dagster._config.alerts import VARIABLE
from ssd_dagster._errors import SsdError

_SCHEME = re.compile(r"\s*([A-Za-z][\w+.:-]+?)://")
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?")
"""SQLAlchemy's URLs name a driver after the plus."""
_SECRET_OPTION = re.compile(r"(?<=[?&])(\w*(?:password|secret))=([^&]*)&?", re.IGNORECASE)
_LOGIN = re.compile(r"([^:/?]*):(?!\d+(?:/[^@?]*)?\?\w+=)(.*)@", re.DOTALL)
"""Up to the last @, since people do not escape a password. A port and options are no password."""
_SECRET_VARIABLE = re.compile(r"(PG|AWS_|PYICEBERG_).*(PASSWORD|SECRET.*|TOKEN|CREDENTIAL|KEY_ID)$")


def scheme_of(address: object) -> str | None:
    """``postgresql`` and ``s3`` also stand for their other spellings. A path has no scheme."""
    if not isinstance(address, str) or not (found := _SCHEME.match(address)):
        return None
    scheme = found[1].lower()
    return "postgresql" if _POSTGRES.fullmatch(scheme) else "s3" if scheme == "s3a" else scheme


def split_secrets(url: str) -> tuple[str, dict[str, str]]:
    """A PostgreSQL URL without its passwords, and those as typed, by libpq's name for them."""
    rest = url.strip().partition("://")[2]
    secrets = dict(_SECRET_OPTION.findall(rest))
    rest = _SECRET_OPTION.sub("", rest).rstrip("?&")
    if login := _LOGIN.match(rest):
        secrets = {"password": login[2]} | secrets
        rest = f"{login[1]}@{rest[login.end() :]}".lstrip("@")
    return f"postgresql://{rest}", {key: text for key, text in secrets.items() if text}


def check_postgres(url: str) -> str:
    url = url.strip()
    if "${" in VARIABLE.sub("", url):
        raise ValueError("write an environment variable as ${NAME}, in letters, digits and _")
    if VARIABLE.fullmatch(url):
        return url
    if scheme_of(url) != "postgresql":
        raise ValueError("give a postgresql:// URL, or ${NAME} for a variable that holds one")
    if not all(map(VARIABLE.fullmatch, split_secrets(url)[1].values())):
        raise ValueError(
            "a password does not belong in the settings. Leave it out and set PGPASSWORD, "
            "or write ${NAME} in its place and set that variable"
        )
    return url


def resolve_postgres(url: str) -> tuple[str, dict[str, str]]:
    """As ``split_secrets``, with variables filled in and the passwords as the server wants them."""
    variable = VARIABLE.fullmatch(url)
    if variable and scheme_of(url := _value(variable)) != "postgresql":
        raise SsdError(f"The variable {variable[1]} must hold a postgresql:// URL.")
    public, typed = split_secrets(url)
    secrets = {
        key: _value(named) if (named := VARIABLE.fullmatch(text)) else unquote(text)
        for key, text in typed.items()
    }
    return VARIABLE.sub(_value, public), secrets


def _value(variable: re.Match[str]) -> str:
    if not (value := os.environ.get(variable[1])):
        raise SsdError(
            f"The source needs the environment variable {variable[1]}, which is not set."
        )
    return value


def check_s3(url: str) -> str:
    rest = url.strip().partition("://")[2]
    if not re.fullmatch(r"[\w.-]+", rest.partition("/")[0]) or "x-amz-" in rest.lower():
        raise ValueError(
            "an address on S3 holds only a bucket and a path. Keys come from the environment: "
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and for a server of your own "
            "AWS_ENDPOINT_URL"
        )
    return f"s3://{rest}"


def without_secrets(message: str, secrets: Iterable[str] = ()) -> str:
    """A library's message, fit to be shown."""
    known = [value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name)]
    forms = {form for each in (*secrets, *known) if each for form in (each, quote(each, safe=""))}
    for form in sorted(forms, key=len, reverse=True):
        message = re.sub(rf"(?<![A-Za-z0-9]){re.escape(form)}(?![A-Za-z0-9])", "***", message)
    return re.sub(r"(://[^\s:/]*:)\S*@", r"\1***@", message)
