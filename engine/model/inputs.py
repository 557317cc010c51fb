"""Turning users' numbers into checked arrays, joined by label where they have labels."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches
from math import isfinite
from typing import Any, Self, SupportsIndex

import numpy as np
import pandas as pd
from scipy import sparse

from .._blas import blas
from .._types import Floats, Ints
from ..errors import InputError, NonFiniteError, ShapeError

Labels = tuple[Hashable, ...]

_PANDAS = (pd.Series, pd.DataFrame)
# The indexes last read, with their labels. An index cannot change, and most inputs share one.
_recent: list[tuple[pd.Index, Labels]] = []


def listing(items: Iterable[object], most: int = 6) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def asset_name(labels: Sequence[Hashable] | None, index: SupportsIndex) -> str:
    return f"asset {index}" if labels is None else str(labels[index.__index__()])


def floats(name: str, value: Any) -> Floats:
    try:
        plain = value.values if isinstance(value, _PANDAS) else value
        if type(plain) is np.ndarray and plain.dtype == np.float64:
            return plain
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in a regular shape: {error}") from None


def require_finite(
    name: str, array: Floats, labels: Labels | None = None, axis: int = 0, infinite: bool = False
) -> None:
    if array.size and array.flags.forc and isfinite(blas.dasum(array.ravel("K"))):
        return
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if good.all():
        return
    place = tuple(np.argwhere(~good)[0])
    where = f" for {asset_name(labels, int(place[axis]))}" if array.ndim else ""
    if array.ndim == 2:
        where += f", in {'row' if axis else 'column'} {place[1 - axis]}"
    raise NonFiniteError(f"{name} is {array[place]}{where}. Give a number, or leave the asset out.")


def number(name: str, value: Any, least: float = -np.inf, infinite: bool = False) -> float:
    if type(value) in (int, float) and least <= value and isfinite(value):
        return float(value)
    array = floats(name, value)
    if array.ndim:
        raise ShapeError(f"{name} must be one number, not an array of shape {array.shape}.")
    if np.isnan(array) or (np.isinf(array) and not infinite):
        raise NonFiniteError(f"{name} is {array}. Give a finite number.")
    if array < least:
        raise InputError(f"{name} must be at least {least:g}, not {float(array):g}.")
    return float(array)


def labels_of(name: str, value: Any, axis: int = 0) -> Labels | None:
    if not isinstance(value, _PANDAS):
        return None
    index = value.columns if axis and isinstance(value, pd.DataFrame) else value.index
    for known, labels in tuple(_recent):
        if known.is_(index):
            return labels
    labels = tuple(index.tolist())
    if len(set(labels)) < len(labels) or (index.dtype.kind in "fMm" and index.has_duplicates):
        repeated = listing(index[index.duplicated()].unique())
        raise ShapeError(f"{name} lists {repeated} more than once. Give each label once.")
    _recent[:] = [(index, labels), *_recent[:3]]
    return labels


def index_of(labels: Labels) -> pd.Index:
    for known, own in tuple(_recent):
        if own is labels and type(known) is pd.Index and known.name is None:
            return known
    return pd.Index(list(labels))


def order_for(name: str, given: Labels, wanted: Labels) -> Ints | None:
    """The positions in `given` of the `wanted` labels, or None if they already agree."""
    if given is wanted or given == wanted:
        return None
    position = {label: i for i, label in enumerate(given)}
    missing = [label for label in wanted if label not in position]
    if not missing and len(given) == len(wanted):
        return np.array([position[label] for label in wanted], dtype=np.int64)
    known = set(wanted)
    extra = [str(label) for label in given if label not in known]
    faults = [f"lacks {listing(missing)}"] if missing else []
    faults += [f"has the unknown {listing(extra)}"] if extra else []
    near = [(a, b) for a in missing[:6] for b in get_close_matches(str(a), extra, 1)]
    hint = "".join(f" Is {b} meant to be {a}?" for a, b in near)
    raise ShapeError(
        f"{name} {' and '.join(faults)}.{hint} Give every input the same labels, for instance "
        "with Series.reindex(assets, fill_value=0)."
    )


class PerAsset:
    """A part of a problem whose inputs run over the same assets.

    The first labelled input sets the order of the assets, and later ones are put in that order.
    """

    labels: Labels | None = None
    size: int | None = None
    _has_unlabelled = False
    _was_reordered = False
    # The attributes that run over the assets, and along which axis.
    _asset_axes: tuple[tuple[str, int], ...] = ()

    def _admit(self, name: str, labels: Labels | None, size: int) -> Ints | None:
        """Register an input, and return the order that brings it into line, if it needs one."""
        order = None
        if labels is None:
            self._has_unlabelled = True
        elif self.labels is None:
            self.labels = labels
        else:
            order = order_for(name, labels, self.labels)
            self._was_reordered |= order is not None
        if self.size is not None and size != self.size:
            raise ShapeError(
                f"{name} has {size} assets, but the other inputs have {self.size}. "
                "Give one entry per asset."
            )
        if self._has_unlabelled and self._was_reordered:
            raise ShapeError(
                "The labelled inputs list the assets in different orders, so the order of the "
                "unlabelled ones is unclear. Give them all as pandas objects."
            )
        self.size = size
        return order

    def _vector(
        self, name: str, value: Any, least: float = -np.inf, infinite: bool = False
    ) -> Floats:
        """One number per asset, or an array of length one that stands for all of them."""
        if type(value) in (int, float) and least <= value and (infinite or isfinite(value)):
            return np.array([value], dtype=np.float64)
        array = floats(name, value)
        if array.ndim > 1:
            raise ShapeError(f"{name} must be a number or one per asset, not shape {array.shape}.")
        if array.ndim:
            order = self._admit(name, labels_of(name, value), len(array))
            array = array if order is None else array[order]
        require_finite(name, array, self.labels, infinite=infinite)
        if least > -np.inf and array.min(initial=least) < least:
            where = f" for {asset_name(self.labels, int(array.argmin()))}" if array.ndim else ""
            raise InputError(f"{name} must be at least {least:g}, not {array.min():g}{where}.")
        return np.array(array, ndmin=1)

    def _matrix(self, name: str, value: Any, axis: int) -> Any:
        """A dense or sparse matrix whose `axis` runs over the assets."""
        is_sparse = sparse.issparse(value)
        array: Any = sparse.csr_array(value, dtype=np.float64) if is_sparse else floats(name, value)
        if array.ndim != 2:
            along = "column" if axis else "row"
            raise ShapeError(
                f"{name} must be a matrix with one {along} per asset, not shape {array.shape}."
            )
        order = self._admit(name, labels_of(name, value, axis), array.shape[axis])
        if order is not None:
            array = array.take(order, axis=axis)
        if not is_sparse:
            require_finite(name, array, self.labels, axis)
        elif not np.isfinite(array.data).all():
            raise NonFiniteError(f"{name} holds NaN or infinity. Give finite numbers.")
        return array

    def _part(self, name: str, part: "Any") -> Any:
        """Another `PerAsset`, in this one's order."""
        if part.size is None:
            return part
        order = self._admit(name, part.labels, part.size)
        return part if order is None else part._reordered(order)

    def _reordered(self, order: Ints) -> Self:
        other = copy.copy(self)
        if self.labels is not None:
            other.labels = tuple(self.labels[i] for i in order)
        for attribute, axis in self._asset_axes:
            setattr(other, attribute, _taken(getattr(self, attribute), order, axis))
        return other


def _taken(value: Any, order: Ints, axis: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_taken(item, order, axis) for item in value)
    if isinstance(value, PerAsset):
        return value if value.size is None else value._reordered(order)
    if value is None or value.shape[axis] != len(order):
        return value
    return value[:, order] if axis else value[order]


def spread(values: Floats, size: int) -> Floats:
    """One value per asset, from an array that may hold a single shared one."""
    return values if len(values) == size else np.full(size, values[0])
