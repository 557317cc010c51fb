"""Joining a user's frames to the market's assets and dates, by label."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar, cast

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from .._types import Floats
from ..errors import InputError, ShapeError
from ..model.inputs import floats, listing

Labelled = TypeVar("Labelled", pd.DataFrame, pd.Series)


def with_text_labels(table: Labelled) -> Labelled:
    """Symbols are text, even those that pandas has read as numbers."""
    for axis, labels in enumerate(table.axes):
        if labels.inferred_type in ("integer", "mixed-integer"):
            table = table.set_axis(labels.map(str), axis=cast(Any, axis))
    return table


Frame = Annotated[pd.DataFrame, AfterValidator(with_text_labels)]
Series = Annotated[pd.Series, AfterValidator(with_text_labels)]


def require_known(
    labels: Iterable[Any], known: Iterable[str], where: str, among: str = "the prices"
) -> None:
    names = dict.fromkeys(known)
    unknown = [str(label) for label in labels if label not in names]
    if unknown:
        by_case = {name.upper(): name for name in names}
        near = [(a, b) for a in unknown[:6] for b in get_close_matches(a.upper(), by_case, 1)]
        hint = "".join(f" Is {a} meant to be {by_case[b]}?" for a, b in near)
        raise ShapeError(f"{where} names {listing(unknown)}, not found in {among}.{hint}")


def require_any_known(labels: pd.Index, assets: Sequence[str], where: str) -> None:
    """Other symbols may be among the labels. If all are, every asset would count as left out."""
    if len(labels) and not labels.isin(assets).any():
        raise ShapeError(
            f"{where} names {listing(labels)}, and no asset of the prices. Label it with their "
            f"symbols: {listing(assets)}."
        )


def require_once(labels: pd.Index, where: str) -> None:
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique())
        raise ShapeError(f"{where} lists {repeated} more than once. Give each asset once.")


def rows_for(table: Labelled, assets: Sequence[str], where: str) -> Labelled:
    """The table with one row for each asset, in their order; blank where it has none."""
    require_once(table.index, where)
    return table.reindex(list(assets))


def columns_for(table: pd.DataFrame, assets: Sequence[str], where: str) -> Floats:
    """The numbers of a table with a column for each asset; NaN where it has none."""
    return np.ascontiguousarray(floats(where, rows_for(table.T, assets, where)).T)


def local_dates(index: pd.Index, what: str) -> np.ndarray:
    """An index as calendar days, each in its own time zone."""
    try:
        if pd.api.types.is_numeric_dtype(index) or index.hasnans:
            raise ValueError("it holds numbers or blanks")
        return pd.DatetimeIndex(index).tz_localize(None).to_numpy().astype("datetime64[D]")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be indexed by date: {error}") from error


def dated_rows(table: pd.DataFrame, assets: Sequence[str], what: str) -> tuple[np.ndarray, Floats]:
    """A dates × assets table in date order, with the market's columns; NaN where it lacks one."""
    dates = local_dates(table.index, what)
    order = np.argsort(dates, kind="stable")
    return dates[order], columns_for(table, assets, what)[order]
