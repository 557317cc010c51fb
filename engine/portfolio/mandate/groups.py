"""Group and exposure limits, as rows of coefficients over the market's assets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ..._types import Bools, Floats
from ...errors import InputError, NonFiniteError
from ...estimation.history import Universe
from ...estimation.labels import require_known, rows_for
from ...model.inputs import floats, listing
from ...model.limits import LinearLimit
from ..settings import Group, Limit
from ..strategy import Strategy
from ..tables import is_among

_ATTRIBUTES = "constraints.attributes"
# The name of the group of assets that a column leaves blank.
UNCLASSIFIED = "(none)"


@dataclass(frozen=True)
class Row:
    name: str
    coefficients: Floats
    settings: Limit

    def limit(self, universe: Universe, benchmark: Floats) -> LinearLimit:
        coefficients, settings = self.coefficients[universe.columns], self.settings
        if np.isnan(coefficients).any():
            names = listing(universe.names(np.isnan(coefficients)))
            raise NonFiniteError(f"The limit on {self.name} has no value for {names}. Add one.")
        centre = float(coefficients @ benchmark) if settings.active else 0.0
        lower = -np.inf if settings.min is None else centre + settings.min
        upper = np.inf if settings.max is None else centre + settings.max
        return LinearLimit(self.name, coefficients, lower, upper, settings.penalty)


def linear_rows(strategy: Strategy, assets: Sequence[str]) -> list[Row]:
    limits = strategy.constraints
    if not (limits.groups or limits.exposures or limits.group_table is not None):
        return []
    attributes = _joined(limits.attributes, assets, _ATTRIBUTES)
    groups = [*limits.groups, *_tabled_groups(limits.group_table, attributes)]
    if not strategy.objective.has_benchmark and any(group.active for group in groups):
        raise InputError("An active group in constraints.group_table needs objective.benchmark.")
    named = [row for g in groups if g.name or g.assets for row in _rows(g, attributes, assets)]
    # A limit on a named group replaces the one on every group of its column.
    taken = {row.name for row in named}
    general = [
        row for g in groups if not (g.name or g.assets) for row in _rows(g, attributes, assets)
    ]
    rows = [row for row in general if row.name not in taken] + named
    loadings = _joined(strategy.estimate.loadings, assets, "estimate.loadings")
    for exposure in limits.exposures:
        known = [*attributes.columns, *loadings.columns]
        require_known(
            [exposure.column], known, "An exposure", f"{_ATTRIBUTES} or estimate.loadings"
        )
        table = attributes if exposure.column in attributes else loadings
        values = floats(f"The column {exposure.column}", table[exposure.column])
        rows.append(Row(f"exposure to {exposure.column}", values, exposure))
    return rows


def unclassified(strategy: Strategy, assets: Sequence[str]) -> dict[str, Bools]:
    """For each column whose groups are limited, the assets that are in none and escape them all."""
    limits = strategy.constraints
    if limits.attributes is None:
        return {}
    attributes = _joined(limits.attributes, assets, _ATTRIBUTES)
    groups = [*limits.groups, *_tabled_groups(limits.group_table, attributes)]
    capped = {group.column for group in groups if group.name == UNCLASSIFIED}
    columns = [group.column for group in groups if group.column and group.column not in capped]
    return {column: attributes[column].isna().to_numpy() for column in columns}


def _joined(table: pd.DataFrame | None, assets: Sequence[str], where: str) -> pd.DataFrame:
    return rows_for(pd.DataFrame() if table is None else table, assets, where)


def _rows(group: Group, attributes: pd.DataFrame, assets: Sequence[str]) -> Iterator[Row]:
    if group.column is None:
        members = is_among(group.assets, assets, "A group in constraints.groups")
        yield Row(
            group.name or f"group of {listing(group.assets, 3)}", members.astype(float), group
        )
        return
    require_known([group.column], attributes.columns, "A group", f"the columns of {_ATTRIBUTES}")
    labels = attributes[group.column].map(str, na_action="ignore")
    names = sorted(labels.dropna().unique())
    if group.name == UNCLASSIFIED:
        yield Row(f"{group.column} {UNCLASSIFIED}", np.asarray(labels.isna(), float), group)
        return
    if group.name is not None:
        require_known([group.name], names, "A group", f"the column {group.column} of {_ATTRIBUTES}")
    for name in names if group.name is None else [group.name]:
        yield Row(f"{group.column} {name}", np.asarray(labels == name, float), group)


def _tabled_groups(table: pd.DataFrame | None, attributes: pd.DataFrame) -> Iterator[Group]:
    """A row for each group. Its `column` may be left out when the attributes have one of text."""
    texts = attributes.select_dtypes(exclude="number").columns
    default = {"column": texts[0]} if len(texts) == 1 else {}
    for number, row in enumerate([] if table is None else table.to_dict("records"), start=1):
        try:
            yield Group.model_validate(default | {k: v for k, v in row.items() if pd.notna(v)})
        except ValidationError as error:
            fault = error.errors()[0]
            where = " ".join([f"Row {number} of constraints.group_table", *map(str, fault["loc"])])
            raise InputError(f"{where}: {fault['msg'].removeprefix('Value error, ')}.") from None
