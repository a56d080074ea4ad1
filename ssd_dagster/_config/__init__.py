"""The validated configuration. Importing it loads neither Dagster nor numba."""

from ssd_dagster._config.loading import ConfigLike, as_config, load_config
from ssd_dagster._config.model import Config, destinations_of, rules_of

__all__ = ["Config", "ConfigLike", "as_config", "destinations_of", "load_config", "rules_of"]
