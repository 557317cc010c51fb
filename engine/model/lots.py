"""Tax lots, and the tiers that they make once a problem says which assets there are."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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
        kept = self.size > 0
        owner, size, rate = self._positions(labels, count)[kept], self.size[kept], self.rate[kept]
        if (owner[1:] < owner[:-1]).any():
            order = owner.argsort(kind="stable")
            owner, size, rate = owner[order], size[order], rate[order]
        lots = np.bincount(owner, minlength=count)
        width = max(int(lots.max(initial=0)), 1)
        cells = owner * width + np.arange(len(owner)) - (lots.cumsum() - lots)[owner]
        sizes, rates = np.zeros((count, width)), np.full((count, width), np.inf)
        sizes.ravel()[cells], rates.ravel()[cells] = size, rate
        if not self.in_order:
            cells = rates.argsort(axis=1) + width * np.arange(count)[:, None]
            sizes, rates = sizes.take(cells), rates.take(cells)
        last = np.where(lots > 0, rates[np.arange(count), lots - 1], 0.0)
        breakpoints, slopes = np.zeros((count, width)), np.zeros((count, width + 1))
        breakpoints[:, :-1] = -sizes[:, :-1].cumsum(axis=1)[:, ::-1]
        slopes[:, :-1] = -np.where(rates < np.inf, rates, last[:, None])[:, ::-1]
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
