"""Changes in the number of shares that the data shows, and whether an export has them."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from .facts import LastRun, ObservedPrices, Ticket, beyond

# A smaller change is a dividend.
_LEAST_SPLIT = np.log(1.095)
# With no earlier export to compare with, one is doubted for so many rows after a split, or since
# its own date.
_RECENT_ROWS = 3
_SAME_FACTOR = 0.02
# The time between rows is the median of so many.
_USUAL_GAPS = 11
_SMALL_SPLITS, _PLAIN_SPLIT = np.log([11 / 10, 6 / 5, 5 / 4, 4 / 3, 7 / 5]), np.log(1.45)


@dataclass(frozen=True)
class Split:
    """`date` is the ex-date, or the latest that it can be."""

    ratio: float
    date: dt.date
    is_stated: bool


@lru_cache(maxsize=8)
def splits_after(prices: ObservedPrices, row: int) -> dict[str, Split]:
    """Those that are stated, and unstated jumps between the adjusted and the traded price."""
    actions, found = prices.actions, {}
    later = actions[(actions["date"] > prices.dates[row]) & (actions["date"] <= prices.day)]
    explained = set(zip(later["asset"], prices.dates.searchsorted(later["date"]), strict=True))
    for asset, own in later[later["split"] != 1].groupby("asset"):
        found[str(asset)] = Split(
            float(own["split"].to_numpy().prod()), own["date"].max().date(), True
        )
    if prices.traded is prices.adjusted:
        return found
    gaps = pd.DataFrame(np.log(prices.traded / prices.adjusted)).ffill().iloc[row:]
    steps = -gaps.diff().to_numpy()
    for at, column in np.argwhere(abs(steps) > _LEAST_SPLIT).tolist():
        asset, seen = prices.assets[column], np.flatnonzero(prices.is_seen[: row + at, column])
        if not any((asset, since) in explained for since in range(seen[-1] + 1, row + at + 1)):
            ratio = np.exp(steps[at, column]) * (found[asset].ratio if asset in found else 1.0)
            found[asset] = Split(float(ratio), prices.dates[row + at].date(), False)
    return found


def unexplained_today(prices: ObservedPrices) -> dict[str, Split]:
    """The traded price has jumped and the adjusted one has not: a split, or a wrong price."""
    splits = splits_after(prices, max(len(prices.dates) - 2, 0))
    return {asset: split for asset, split in splits.items() if not split.is_stated}


@lru_cache(maxsize=8)
def imminent(prices: ObservedPrices, exported_on: dt.date | None) -> dict[str, Split]:
    """Stated splits that the prices lack, and that the export or the next session may have.

    An export with no date may be of any day before the data's next row.
    """
    coming, gaps = prices.coming_splits, np.diff(prices.dates[-_USUAL_GAPS - 1 :].to_numpy())
    gap = pd.Timedelta(np.median(gaps) if len(gaps) else 0)
    by = max(prices.day + pd.offsets.BDay(), pd.Timestamp(exported_on or prices.day + gap))
    return _by_asset(coming[coming["date"] <= by])


@lru_cache(maxsize=8)
def _left_out(prices: ObservedPrices, by: dt.date | None) -> dict[str, Split]:
    """Those of the rows after an as-of date. A wrong price that is put right again is none."""
    if (later := prices.later_splits).empty:
        return {}
    later = later if by is None else later[later["date"] <= pd.Timestamp(by)]
    net = later.groupby("asset", as_index=False).agg({"split": "prod", "date": "min"})
    return _by_asset(pd.DataFrame(net[abs(np.log(net["split"])) > _LEAST_SPLIT]))


@lru_cache(maxsize=8)
def _unpriced_since(prices: ObservedPrices) -> dict[str, Split]:
    """Splits within the data, of assets that have had no price, or no exchange rate, since."""
    found, local = {}, prices.local
    if local is not None and local.traded is not None:
        gaps = (local.traded / local.prices).ffill().to_numpy()
        ratios = gaps[prices.last_row, np.arange(len(prices.assets))] / gaps[-1]
        for i in np.flatnonzero(abs(np.log(ratios)) > _LEAST_SPLIT).tolist():
            found[prices.assets[i]] = Split(float(ratios[i]), prices.day.date(), False)
    splits = prices.actions[(prices.actions["split"] != 1) & (prices.actions["date"] <= prices.day)]
    rows = prices.last_row[[prices.column[asset] for asset in splits["asset"]]]
    return found | _by_asset(splits[splits["date"].to_numpy() > prices.dates.to_numpy()[rows]])


def _by_asset(splits: pd.DataFrame) -> dict[str, Split]:
    rows = zip(splits["asset"], splits["split"], splits["date"], strict=True)
    return {asset: Split(ratio, date.date(), True) for asset, ratio, date in rows}


def missed_splits(
    ticket: Ticket, prices: ObservedPrices, is_confirmed: np.ndarray, trifle: float
) -> Iterator[tuple[str, float, str]]:
    """The asset, the ratio and the evidence, for each split that the export or a price lacks.

    Assets that cannot be traded may be misvalued by the amount `trifle`, in all.
    """
    export, last = ticket.export, ticket.last
    assert export is not None
    recent = max(len(prices.dates) - 1 - _RECENT_ROWS, 0)
    lately = splits_after(prices, min(recent, prices.row_by(export.date or prices.day)))
    since = {} if last is None or last.quantities is None else splits_since(last, prices)
    for asset, split in (lately | since).items():
        if not (held := ticket.held.get(asset)) or abs(np.log(split.ratio)) < 1e-6:
            continue
        what = f"a split of {split.ratio:.4g} for 1 by {split.date}"
        is_before = _is_before(held, last, asset, split.ratio) if last and asset in since else None
        if export.date and split.is_stated and export.date < split.date:
            yield asset, split.ratio, f"the export of {export.date} is from before {what}"
        elif is_before:
            yield asset, split.ratio, f"the export still has {held:g} shares after {what}"
        elif is_before is None and (asset in since or not _saw(last, split)):
            is_dated = export.date is not None and export.date >= split.date
            if not (is_dated or is_confirmed[prices.column[asset]]):
                yield asset, split.ratio, f"nothing in the export shows that it follows {what}"
    later = _left_out(prices, export.date) if export.date or ticket.is_redo else {}
    for asset, split in (later | imminent(prices, export.date)).items():
        is_earlier = export.date < split.date if export.date else is_confirmed[prices.column[asset]]
        if ticket.held.get(asset) and not is_earlier:
            yield (
                asset,
                split.ratio,
                f"the export may have the split of {split.date}, and the prices have not",
            )
    unpriced = _unpriced_since(prices)
    wrong = {a: ticket.held.get(a, 0.0) * (1 - 1 / split.ratio) for a, split in unpriced.items()}
    errors = abs(prices.spread(wrong)) * prices.latest * ~is_confirmed
    for asset in (prices.assets[i] for i in np.flatnonzero(beyond(errors, trifle)).tolist()):
        yield (
            asset,
            unpriced[asset].ratio,
            f"it has split by {unpriced[asset].date}, and its last usable price is from before "
            "that. Add a later price or exchange rate, or list it in data.exclude",
        )


def _saw(last: LastRun | None, split: Split) -> bool:
    """Whether an export that has passed this check already came after the split."""
    return last is not None and last.quantities is not None and last.date >= split.date


def splits_since(last: LastRun, prices: ObservedPrices) -> dict[str, Split]:
    """Those of `splits_after`, and those for which the vendor has restated the run's prices."""
    found = dict(splits_after(prices, prices.row_by(last.date)))
    for asset in (last.prices.keys() & prices.column.keys()) - found.keys():
        rows = [prices.row_of(date) for date in last.prices[asset]]
        now = [np.nan if at is None else prices.traded[at, prices.column[asset]] for at in rows]
        factors = np.log(np.array(list(last.prices[asset].values())) / now)
        factors = factors[np.isfinite(factors)]
        if not len(factors) or abs(factors[-1]) <= _LEAST_SPLIT or np.ptp(factors) > _SAME_FACTOR:
            continue
        if _is_like_a_split(factors[-1]) and not _is_paid_out(
            prices, asset, last.date, factors[-1]
        ):
            found[asset] = Split(float(np.exp(factors[-1])), prices.day.date(), False)
    return found


def _is_like_a_split(factor: float) -> bool:
    """A year of high dividends restates prices as far as a small split, but by no round ratio."""
    return factor < 0 or factor > _PLAIN_SPLIT or bool((abs(_SMALL_SPLITS - factor) < 0.01).any())


def _is_paid_out(prices: ObservedPrices, asset: str, since: dt.date, factor: float) -> bool:
    """Whether stated dividends explain a restatement."""
    actions = prices.actions
    own = actions[(actions["asset"] == asset) & (actions["date"] > pd.Timestamp(since))]
    paid = np.log1p(own["dividend"].sum() / prices.latest[prices.column[asset]])
    return abs(factor - paid) < _LEAST_SPLIT


def _is_before(held: float, last: LastRun, asset: str, ratio: float) -> bool | None:
    """Whether the shares fit the last export and its orders unsplit, and not split; or None."""
    old, ordered = (last.quantities or {}).get(asset, 0.0), last.orders.get(asset, 0.0)
    unsplit, split = (
        (old, old + ordered),
        (old * ratio, (old + ordered) * ratio, old * ratio + ordered),
    )
    # A fraction of a share is paid out in cash.
    fraction = min(1.0, abs(held) / 20)
    is_exact = [-1e-6 * abs(held) <= shares - held <= fraction for shares in split]
    is_unsplit = np.isclose(held, unsplit).any()
    if is_exact[1] and not is_unsplit:
        return False
    # A part of an order would fill to just the unsplit number only by chance.
    if is_unsplit and not any(is_exact):
        return True
    fits = [
        min(ends) - slack <= held <= max(ends) + 1e-6 * abs(held)
        for ends, slack in ((unsplit, 1e-6 * abs(held)), (split, fraction))
    ]
    return None if fits[0] == fits[1] else fits[0]
