"""The config: its model, and reading it from TOML."""

from .loading import ConfigError, load_config, parse_config, with_settings
from .root import Config

__all__ = ["Config", "ConfigError", "load_config", "parse_config", "with_settings"]
