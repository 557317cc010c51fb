"""Tax lots, and the tiers that they make once a problem says which assets there are."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._compile import plain_entry
from .._types import Floats, Ints
from ..errors import InputError, NonFiniteError, ShapeError
from .inputs import Labels, floats, listing


class Lots(NamedTuple):
    """One entry a lot. `asset` holds integers, or labels of any kind."""

    asset: Any
    size: Floats
    rate: Floats
    in_order: bool

    @classmethod
    def checked(cls, asset: Any, size: Any, rate: Any, in_order: bool) -> "Lots":
        if isinstance(asset, str) or not hasattr(asset, "__len__"):
            raise ShapeError(f"asset must list the asset of each lot, such as [{asset!r}].")
        indexes = [each.index for each in (asset, size, rate) if isinstance(each, pd.Series)]
        if not all(index.equals(indexes[0]) for index in indexes[1:]):
            raise ShapeError(
                "The lots' asset, size and rate have different indexes. Take them from one table."
            )
        owners = _owners(asset)
        sizes, rates = _per_lot("size", size, owners), _per_lot("rate", rate, owners)
        if sizes.min(initial=0.0) < 0:
            lot = int(sizes.argmin())
            raise InputError(
                f"The size of lot {lot} (asset {owners[lot]}) is {sizes[lot]:g}. Give its value as "
                "a weight of 0 or more; a short position has no lots."
            )
        return cls(owners, sizes, rates, bool(in_order))

    def are_by_position(self, labels: Labels | None) -> bool:
        """Integers are labels where an asset is labelled by one, and positions otherwise."""
        if self.asset.dtype == object:
            return False
        return labels is None or not any(
            issubclass(kind, int | np.integer) for kind in set(map(type, labels))
        )

    def tiers(self, labels: Labels | None, count: int) -> tuple[Floats, Floats]:
        """Breakpoints and slopes, with a row per asset. The slopes need not rise."""
        owner, lots = self._positions(labels, count), np.zeros(count, np.int64)
        width = max(int(np.bincount(owner[self.size > 0]).max(initial=0)), 1)
        breakpoints, slopes = np.zeros((count, width)), np.zeros((count, width + 1))
        _write_tiers(owner, self.size, self.rate, self.in_order, lots, breakpoints, slopes)
        return breakpoints, slopes

    def _positions(self, labels: Labels | None, count: int) -> Ints:
        if self.are_by_position(labels):
            outside = (self.asset < 0) | (self.asset >= count)
            if outside.any():
                raise ShapeError(
                    f"The tax lots name the positions {listing(np.unique(self.asset[outside]))}, "
                    f"but there are {count} assets. Count them from 0."
                )
            return self.asset
        position, given = {label: i for i, label in enumerate(labels or ())}, self.asset.tolist()
        if unknown := [label for label in dict.fromkeys(given) if label not in position]:
            raise ShapeError(
                f"The tax lots name {listing(unknown)}, but "
                + (
                    "the assets have no labels. Give positions, or label the other inputs."
                    if labels is None
                    else "no asset has such a label. Correct the labels, or leave those lots out."
                )
            )
        return np.array([position[label] for label in given], dtype=np.int64)


@plain_entry
def _write_tiers(
    owner: Ints,
    size: Floats,
    rate: Floats,
    in_order: bool,
    lots: Ints,
    breakpoints: Floats,
    slopes: Floats,
) -> None:
    """Into zeros. Each asset's lots queue from the right, where no trade is."""
    last = breakpoints.shape[1] - 1
    for lot in range(len(owner)):
        if size[lot] > 0.0:
            i = owner[lot]
            j, lots[i] = last - lots[i], lots[i] + 1
            while not in_order and j < last and slopes[i, j + 1] < -rate[lot]:
                breakpoints[i, j], slopes[i, j] = breakpoints[i, j + 1], slopes[i, j + 1]
                j += 1
            breakpoints[i, j], slopes[i, j] = size[lot], -rate[lot]
    for i in range(len(lots)):
        edge = 0.0
        for j in range(last, -1, -1):
            breakpoints[i, j], edge = edge, edge - breakpoints[i, j]
            if last - j >= lots[i]:
                slopes[i, j] = slopes[i, j + 1]


def _owners(asset: Any) -> Any:
    if getattr(asset, "ndim", 1) != 1:
        raise ShapeError(f"asset must have one entry per lot, not shape {asset.shape}.")
    if not isinstance(asset, np.ndarray) or asset.dtype.kind not in "iu":
        asset = np.fromiter(asset, dtype=object, count=len(asset))
        if not all(issubclass(kind, int | np.integer) for kind in set(map(type, asset))):
            return asset
    return asset.astype(np.int64)


def _per_lot(name: str, value: Any, owners: Any) -> Floats:
    array = floats(name, value)
    if array.ndim and array.shape != owners.shape:
        raise ShapeError(
            f"{name} has shape {array.shape}, but asset lists {len(owners)} lots. "
            "Give one entry per lot."
        )
    array = np.full(len(owners), array)
    if not (is_finite := np.isfinite(array)).all():
        lot = int(is_finite.argmin())
        raise NonFiniteError(
            f"The {name} of lot {lot} (asset {owners[lot]}) is {array[lot]}. Give a finite number."
        )
    return array
