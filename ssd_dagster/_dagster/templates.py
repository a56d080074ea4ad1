"""Templates in a Component's attributes. Dagster's own rendering would blank an unknown name."""

from collections.abc import Mapping
from typing import Any

from jinja2 import StrictUndefined, TemplateError, Undefined, nodes
from jinja2.nativetypes import NativeEnvironment

from ssd_dagster._errors import SsdError

_TEMPLATE = {"type": "string", "pattern": r"\{[{%]"}


def rendered(value: Any, scope: Mapping[str, Any], origin: str, key: str = "") -> Any:
    """Text without a template stays as it is, also if it looks like a number."""
    if isinstance(value, dict):
        return {k: rendered(v, scope, origin, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    if isinstance(value, list):
        return [rendered(each, scope, origin, key) for each in value]
    if not isinstance(value, str) or not ("{{" in value or "{%" in value):
        return value
    try:
        return _render(value, scope)
    except TemplateError as error:
        known = ", ".join(sorted(scope))
        raise SsdError(f"In {origin}: {key}: {error.message}. Templates know {known}.") from None


def _render(text: str, scope: Mapping[str, Any]) -> Any:
    environment = NativeEnvironment(undefined=StrictUndefined)
    outputs = environment.parse(text).find_all(nodes.Output)
    alone = all(len(output.nodes) == 1 for output in outputs)

    def require_value(part: Any) -> Any:
        if isinstance(part, Undefined):
            str(part)  # It raises the error that names it.
        if part is None and not alone:
            raise TemplateError("a part of it has no value, as from a variable that is not set")
        return part

    return environment.overlay(finalize=require_value).from_string(text).render(**scope)


def admitting_templates(schema: Any) -> Any:
    """A JSON schema in which any value may also be a template, for `dg check` and editors."""
    if not isinstance(schema, dict):
        return schema

    def widened(part: Any) -> Any:
        if not isinstance(part, dict):
            return part
        notes = {key: part[key] for key in ("title", "description", "default") if key in part}
        return notes | {"anyOf": [admitting_templates(part), _TEMPLATE]}

    changed = dict(schema)
    for key, own in schema.items():
        if key in ("properties", "$defs"):
            change = widened if key == "properties" else admitting_templates
            changed[key] = {name: change(part) for name, part in own.items()}
        elif key in ("items", "additionalProperties"):
            changed[key] = widened(own)
        elif key in ("anyOf", "oneOf"):  # With a template for its method, a rule fits several.
            del changed[key]
            changed["anyOf"] = list(map(admitting_templates, own))
    return changed
