"""A file, a folder or a glob."""

from pathlib import Path

import pyarrow as pa

from ....data_contracts.config.data import DataConfig, FileFormat
from ..files.content import expand, stem
from ..files.opening import open_file
from ..market.layout import Content
from ..market.panel import Panel, merge, read_panel
from ..origin import Origin, toml_text
from ..values.labels import clean_label

_ALL_KEYS = frozenset(FileFormat.model_fields)
# A file of volumes is saved like its prices, but has columns of its own.
_COMPANION_KEYS = _ALL_KEYS - {"layout", "sheet", "table", "value_column"}


def read_files(path: Path, content: Content, config: DataConfig) -> tuple[Panel, dict[str, str]]:
    panels, hashes = [], {}
    for file in expand(path):
        panel, hashes[str(file)] = _read_file(file, content, config)
        panels.append(panel)
    # Arrow would keep the memory of the text, several times that of the numbers, for the whole run.
    pa.default_memory_pool().release_unused()
    return merge(panels, Origin(path.name, config)), hashes


def _read_file(file: Path, content: Content, config: DataConfig) -> tuple[Panel, str]:
    source, digest = open_file(file, _origin(file, content, config))
    return read_panel(source, content, clean_label(stem(file)), config.aliases), digest


def _origin(file: Path, content: Content, config: DataConfig) -> Origin:
    if content in ("prices", "returns"):
        return Origin(file.name, config.format_of(file.name, _ALL_KEYS))
    inherited = frozenset() if content == "values" else _COMPANION_KEYS
    section = f"[data.files.{toml_text(file.name)}]"
    return Origin(file.name, config.format_of(file.name, inherited), section)
