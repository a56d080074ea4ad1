"""The Dagster Component."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import dagster as dg
from dagster.components.utils.translation import TranslationFn, TranslationFnResolver
from pydantic import BaseModel, ConfigDict

from ssd_dagster._config import Config, load_config
from ssd_dagster._config.limits import check_settings
from ssd_dagster._config.loading import validate
from ssd_dagster._dagster.definitions import build_definitions
from ssd_dagster._dagster.scaffolder import SsdScaffolder
from ssd_dagster._dagster.specs import Translation
from ssd_dagster._dagster.templates import admitting_templates, rendered
from ssd_dagster._errors import SsdError

_FILE = {"type": "string", "description": "An ssd.yaml. Other attributes replace its sections"}


@dataclass
class _Translated(dg.Resolvable):
    """The attribute that Dagster resolves, as it does for dbt and dlt."""

    translation: Annotated[
        TranslationFn[str] | None, TranslationFnResolver[str](lambda table: {"table": table})
    ] = None


class _Attributes(BaseModel):
    """Shows ``Config``'s schema, but validates only after templates and the folder are known."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def model_json_schema(cls, *args: Any, **kwargs: Any) -> dict[str, Any]:
        schema: dict[str, Any] = admitting_templates(Config.model_json_schema(*args, **kwargs))
        dagsters = _Translated.model().model_json_schema(*args, **kwargs)
        schema["properties"] |= dagsters["properties"] | {"config": _FILE}
        schema["$defs"] |= dagsters["$defs"]
        required = schema.pop("required")
        return schema | {"if": {"not": {"required": ["config"]}}, "then": {"required": required}}


@dg.scaffold_with(SsdScaffolder)
class SsdComponent(dg.Component):
    """Finds steady states, rare changes, unstable segments and breakouts in time series.

    The attributes are the keys of ssd.yaml, or `config` names such a file. `translation` changes
    the assets' keys, groups and so on. Paths are relative to defs.yaml.
    """

    def __init__(self, config: Config, translation: Translation | None = None) -> None:
        self.config, self.translation = config, translation

    @classmethod
    def get_model_cls(cls) -> type[BaseModel]:
        return _Attributes

    @classmethod
    def load(cls, attributes: BaseModel | None, context: dg.ComponentLoadContext) -> Self:
        origin = str(context.path / "defs.yaml")
        check_settings(dict(attributes or {}), origin)  # The next steps would write aliases out.
        given = attributes.model_dump() if attributes else {}
        resolution = context.resolution_context.at_path("attributes").with_scope(
            context=context, project_root=str(context.project_root.resolve())
        )
        translation = None
        if (asked := given.pop("translation", None)) is not None:
            model = _Translated.model().model_validate({"translation": asked})
            translation = _Translated.resolve_from_model(resolution, model).translation
        settings = rendered(given, resolution.scope, origin)
        if "config" in settings:
            if not (file := context.path / str(settings.pop("config"))).is_file():
                raise SsdError(f"In {origin}: config names {file}, which is not a file.")
            base = load_config(file)
            settings = {key: getattr(base, key) for key in base.model_fields_set} | settings
        return cls(validate(settings, context.path, origin), translation)

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        return build_definitions(self.config, translation=self.translation)
