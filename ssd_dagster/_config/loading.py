"""From a file or a mapping to a ``Config``, with errors that name the key."""

import os
import re
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ssd_dagster._config.limits import MAX_BYTES, check_events, check_settings
from ssd_dagster._config.model import Config
from ssd_dagster._errors import SsdError, suggest
from ssd_dagster._fields import Model

ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]

_SLOW_BYTES = 2_000_000
"""What PyYAML's own parser reads in some seconds."""
_PROBLEMS = 20
_URL = re.compile(r"\b(\w+://)(?:.*@)?\S+")
"""A destination or a password in the wrong place is still a secret."""
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 200, 200


class _AsTyped(yaml.constructor.SafeConstructor):
    """YAML in which keys and names stay as typed, and a repeated key is an error."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.tag.endswith(":merge"):
                continue
            if key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is repeated", key.start_mark)
            seen.add(key.value)
            texts = [key]
            if key.value in ("table", "time", "series", "value", "values", "start", "end"):
                texts += value.value if isinstance(value, yaml.SequenceNode) else [value]
            for text in texts:
                # Otherwise the tag `NO` would be False, and `007` would be 7.
                if isinstance(text, yaml.ScalarNode) and (text is key or "null" not in text.tag):
                    text.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


class _Loader(_AsTyped, yaml.SafeLoader):
    pass


class _QuickLoader(_AsTyped, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """libyaml, where PyYAML has it. Deep nesting would crash it, so that is checked first."""


def _parse(file: Path) -> Any:
    with file.open("rb") as stream:
        text = stream.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise SsdError(
            f"{file} is larger than the limit of {MAX_BYTES // 10**6} MB for a configuration. "
            "Check the path, or split the rules among several pipelines."
        )

    def load(loader: Any) -> Any:
        check_events(yaml.parse(text, loader), str(file))
        return yaml.load(text, loader)

    try:
        return load(_QuickLoader)
    except yaml.YAMLError:
        if len(text) > _SLOW_BYTES:
            raise
    return load(_Loader)  # It accepts a little more, such as `{moves:}`, and quotes a bad line.


def load_config(path: str | os.PathLike[str] = "ssd.yaml") -> Config:
    """Read and validate a configuration file. Its paths are relative to its folder."""
    file = Path(path)
    try:
        settings = _parse(file)
    except FileNotFoundError:
        raise SsdError(
            f"There is no {file}. Make one with `ssd init FILE` or `ssd demo`, "
            "or name another with --config."
        ) from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise SsdError(f"Cannot read {file}: {_unreadable(error)}") from None
    if not isinstance(settings, dict):
        raise SsdError(f"{file} must hold the keys database, source and partitions.")
    return validate(settings, file.absolute().parent, str(file))


def _unreadable(error: Exception) -> str:
    """PyYAML quotes the line, which is left out if it may hold a part of a URL."""
    advice = ""
    for mark in (getattr(error, name, None) for name in ("context_mark", "problem_mark")):
        if mark and mark.buffer:
            line = mark.buffer.splitlines()[mark.line : mark.line + 1]
            if re.search(r"(?i)://|\$\{|\bto:|postgres|password|secret", "".join(line)):
                mark.buffer, advice = None, ". Put a URL or ${NAME} in quotes."
    return " ".join(str(error).split()) + advice


def validate(settings: Mapping[str, Any], folder: Path, origin: str = "the settings") -> Config:
    check_settings(settings, origin)
    try:
        return Config.model_validate(settings, context={"folder": folder})
    except ValidationError as error:
        problems = "; ".join(dict.fromkeys(map(_describe, error.errors()[:_PROBLEMS])))
        if error.error_count() > _PROBLEMS:
            problems += f"; and {error.error_count() - _PROBLEMS:,} more"
        raise SsdError(f"In {origin}: {problems}.") from None


def as_config(config: ConfigLike) -> Config:
    if isinstance(config, Config):
        return config
    return validate(config, Path.cwd()) if isinstance(config, Mapping) else load_config(config)


def _describe(problem: Mapping[str, Any]) -> str:
    steps = [str(step) for step in problem["loc"] if "[" not in str(step)]
    if steps[:1] == ["steady"]:
        del steps[2:3]  # pydantic adds the method
    return _URL.sub(r"\1...", _in_words(steps, problem))


def _in_words(steps: list[str], problem: Mapping[str, Any]) -> str:
    key = ".".join(steps)
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting{suggest(steps[-1], _keys(Model) - {steps[-1]})}"
    if problem["type"] == "missing":
        return f"{key} is required"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "union_tag_invalid":
        message = (
            f"method {problem['ctx']['tag']!r} is not one of {problem['ctx']['expected_tags']}"
        )
    elif problem["type"] != "value_error":
        message = f"{message[0].lower()}{message[1:]}"
        if not _may_be_secret(steps, problem["input"]):
            message += f", not {_BRIEF.repr(problem['input'])}"
    return f"{key}: {message}" if key else message


def _may_be_secret(steps: list[str], value: Any) -> bool:
    if steps[:1] == ["alerts"] or steps in (["source"], ["source", "postgres"]):
        return True
    return bool(re.search("(?i)://|password|secret", str(value)))


def _keys(model: type[Model]) -> set[str]:
    return set(model.model_fields).union(*map(_keys, model.__subclasses__()))
