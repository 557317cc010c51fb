"""A file, a folder or a glob."""

from pathlib import Path

import pyarrow as pa

from ....data_contracts.config.data import DataConfig, FileFormat
from ..files.content import expand, stem
from ..files.opening import open_file
from ..market.fields import Content
from ..market.panel import Panel, merge
from ..market.reading import read_panel
from ..market.symbols import is_one_to_one
from ..origin import Origin, toml_text
from ..values.labels import clean_label

_ALL_KEYS = frozenset(FileFormat.model_fields)
# A file of volumes is saved like its prices, but has columns of its own.
_COMPANION_KEYS = _ALL_KEYS - {"layout", "sheet", "table", "value_column", "return_column"}


def read_files(
    path: Path, content: Content, config: DataConfig, inherit: bool = True
) -> tuple[Panel, dict[str, str]]:
    """With `inherit`, the format keys of `[data]` apply too."""
    panels, hashes = [], {}
    for file in expand(path):
        panel, hashes[str(file)] = _read_file(file, content, config, inherit)
        panels.append(panel)
    # A ticker that stands for one security in each file may stand for two in all of them.
    tickers = {pair for panel in panels for pair in panel.tickers}
    if len(panels) > 1 and not is_one_to_one(tickers) and config.asset_column is None and inherit:
        name = next(panel.identifier for panel in panels if panel.tickers)
        return read_files(path, content, config.model_copy(update={"asset_column": name}))
    # Arrow would keep the memory of the text, several times that of the numbers, for the whole run.
    pa.default_memory_pool().release_unused()
    return merge(panels, Origin(path.name, config)), hashes


def _read_file(
    file: Path, content: Content, config: DataConfig, inherit: bool
) -> tuple[Panel, str]:
    origin = _origin(file, content, config) if inherit else Origin.of_table(file, config)
    source, digest = open_file(file, origin)
    return read_panel(source, content, clean_label(stem(file)), config.aliases), digest


def _origin(file: Path, content: Content, config: DataConfig) -> Origin:
    if content in ("prices", "returns"):
        return Origin(file.name, config.format_of(file.name, _ALL_KEYS))
    section = f"[data.files.{toml_text(file.name)}]"
    return Origin(file.name, config.format_of(file.name, _COMPANION_KEYS), section)
