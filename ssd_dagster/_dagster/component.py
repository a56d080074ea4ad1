"""The Dagster Component."""

from typing import Any, Self

import dagster as dg
from pydantic import BaseModel, ConfigDict

from ssd_dagster._config import Config
from ssd_dagster._config.limits import check_settings
from ssd_dagster._config.loading import validate
from ssd_dagster._dagster.definitions import build_definitions


class _Attributes(BaseModel):
    """Shows ``Config``'s schema, but validates only after templates and the folder are known."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def model_json_schema(cls, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return Config.model_json_schema(*args, **kwargs)


class SsdComponent(dg.Component):
    """Finds steady states, rare changes, unstable segments and breakouts in time series.

    The attributes are the keys of ssd.yaml. Paths are relative to defs.yaml.
    """

    def __init__(self, config: Config) -> None:
        self.config = config

    @classmethod
    def get_model_cls(cls) -> type[BaseModel]:
        return _Attributes

    @classmethod
    def load(cls, attributes: BaseModel | None, context: dg.ComponentLoadContext) -> Self:
        origin = str(context.path / "defs.yaml")
        check_settings(dict(attributes or {}), origin)  # The next steps would write aliases out.
        scope = context.resolution_context.with_scope(context=context)
        settings = scope.resolve_value(attributes.model_dump() if attributes else {})
        return cls(validate(settings, context.path, origin))

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        return build_definitions(self.config)
