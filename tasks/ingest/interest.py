"""An interest rate by date."""

from pathlib import Path

import pandas as pd

from ...data_contracts.config.data import DataConfig
from .files.content import stem
from .files.opening import open_file
from .market.reading import read_panel
from .origin import Origin, listing

# A higher number is far likelier to be a percentage.
_HIGHEST_FRACTION = 0.2


def read_interest_rates(path: Path, config: DataConfig | None) -> pd.Series:
    """Annual rates as fractions, by rising date. `attrs` has its "notes"."""
    origin = Origin.of_table(path, config)
    source, _ = open_file(path, origin)
    panel = read_panel(source, "values", stem(path), {})
    if len(panel.assets) > 1:
        problem = f"it has several series: {listing(map(repr, panel.assets))}. Keep one."
        raise origin.error(problem, setting='value_column = "NAME", if each has a column,')
    for date, _, value, other in panel.conflicts.itertuples(index=False):
        raise origin.error(f"it has both {other:g} and {value:g} on {date.date()}. Keep one.")
    rates = pd.Series(panel.fields["values"][:, 0], pd.DatetimeIndex(panel.days)).dropna()
    if rates.empty:
        raise origin.error("it has no rates.")
    is_stated = "percent" in origin.format.model_fields_set
    if not is_stated and (most := rates.abs().max()) > _HIGHEST_FRACTION:
        raise origin.error(
            f"its rates reach {most:g}, which as a fraction is {most:.0%} a year.",
            setting="percent = true if they are percentages, or else percent = false,",
        )
    rates.attrs["notes"] = (
        *panel.notes,
        f"{origin.name}: rates from {rates.min():.2%} to {rates.max():.2%} a year.",
    )
    return rates
