"""The sections that describe a strategy: the engine's keys, with paths in place of tables."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, TypeAdapter, ValidationInfo

from ...engine.portfolio.strategy import Sections
from .base import ConfigPath


def _resolve_code(reference: str, info: ValidationInfo) -> str:
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise ValueError('write "package.module:name" or "file.py:name"')
    if not source.endswith(".py"):
        return reference
    return f"{TypeAdapter(ConfigPath).validate_python(Path(source), context=info.context)}:{name}"


CodeReference = Annotated[str, AfterValidator(_resolve_code)]

StrategyConfig = Sections[ConfigPath, ConfigPath, CodeReference]
