"""A pandas frame from the user's own code, in any layout that a file may have."""

import pandas as pd
import pyarrow as pa

from ....data_contracts.config.data import DataConfig, FileFormat
from ..files.opening import typed_table
from ..market.fields import Content
from ..market.panel import Panel
from ..market.reading import read_panel
from ..origin import Origin, listing


def read_frame(
    frame: pd.DataFrame | pd.Series, content: Content, config: DataConfig
) -> tuple[Panel, dict[str, str]]:
    keys = config if content == "prices" else FileFormat(timezone=config.timezone)
    origin = Origin(f"the {content} frame", keys)
    table = typed_table(_to_arrow(frame, origin), origin)
    panel = read_panel(table, content, "asset", config.aliases)
    return panel, {f"frame:{content}": panel.digest()}


def _to_arrow(frame: pd.DataFrame | pd.Series, origin: Origin) -> pa.Table:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("close" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise origin.error(f"it is a {type(frame).__name__}, not a pandas DataFrame.")
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        twice = listing(map(repr, names[names.duplicated()]))
        raise origin.error(f"more than one column is named {twice}. Keep one.")
    # What is left of row numbers after a filter or a sort is neither a date nor an asset.
    numbered = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    try:
        return pa.Table.from_pandas(frame.set_axis(names, axis=1), preserve_index=not numbered)
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise origin.error(f"a column mixes types ({error}). Give each column one.") from None
