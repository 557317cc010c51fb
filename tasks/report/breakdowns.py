"""A backtest by group and by asset."""

from collections.abc import Iterator

import pandas as pd

from ...engine.portfolio.mandate.groups import UNCLASSIFIED
from ...engine.portfolio.performance.attribution import CASH
from ..store import Run
from .charts import GREY, PALE, PALETTE, Chart, chart, percent_axis, stacked
from .formats import Table, counted, day, signed, tabulate, weight, whole

_MOST_ASSETS = 20
_OTHER_KINDS = {"cash": "Cash and financing", "costs": "Trading costs", "other": "Other"}


def exposures(run: Run) -> Iterator[Chart | Table]:
    for attribute, rows in run.table("exposures").groupby("attribute", sort=False):
        wide = rows.pivot(index="date", columns="name", values="weight")
        sizes = wide.abs().mean().sort_values(ascending=False, kind="stable")
        special = [name for name in (UNCLASSIFIED, CASH) if name in wide]
        order = [*sizes.index.drop(special), *special]
        yield _exposure_chart(str(attribute), wide.loc[:, order])
        last = rows.loc[rows["date"] == wide.index[-1]].set_index("name").loc[order]
        frame = last.assign(mean=wide.mean(), active=last["weight"] - last["benchmark"])
        columns = {"Group": ("name", str), "Average": ("mean", weight), "Last": ("weight", weight)}
        if last["benchmark"].notna().any():
            columns |= {"Benchmark": ("benchmark", weight), "Active": ("active", signed)}
        caption = f"The last weights are those of {day(wide.index[-1])}."
        caption += f" {UNCLASSIFIED} is what has no {attribute}." * (UNCLASSIFIED in wide)
        yield tabulate(f"Weights by {attribute}", frame.reset_index(), columns, caption=caption)


def _exposure_chart(attribute: str, wide: pd.DataFrame) -> Chart:
    groups = wide.columns.drop([UNCLASSIFIED, CASH], errors="ignore")
    named, others = groups[: len(PALETTE)], groups[len(PALETTE) :]
    bands = [(str(name), [name], color) for name, color in zip(named, PALETTE, strict=False)]
    bands.append((counted(len(others), "other"), list(others), "#7d8794"))
    bands += [(name, [name], c) for name, c in ((UNCLASSIFIED, GREY), (CASH, PALE)) if name in wide]
    return chart(
        f"Exposure by {attribute}",
        [t for name, parts, color in bands for t in stacked(name, wide.loc[:, parts], color)],
        y=percent_axis(),
        caption="What was held at each month's last close.",
        wide=True,
        barmode="relative",
    )


def contributions(run: Run) -> Iterator[Table]:
    frame = run.table("contributions")
    if frame.empty:
        return
    figures, is_asset = ["weight", "to_return", "to_risk", "profit"], frame["kind"] == "asset"
    sizes = frame[["to_return", "to_risk"]].abs()
    importance = (sizes / sizes.sum()).sum(axis=1)[is_asset]
    named = frame.loc[importance.nlargest(_MOST_ASSETS).index]
    rest = frame.loc[is_asset].drop(named.index)

    def summed(label: str, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame([{"asset": label, **rows.loc[:, figures].sum(min_count=1)}])

    parts = [
        named.sort_values("to_return", ascending=False),
        *([summed(counted(len(rest), "other asset"), rest)] if len(rest) else []),
        frame.loc[~is_asset].assign(asset=lambda rows: rows["kind"].map(_OTHER_KINDS)),
        summed("Total", frame),
    ]
    columns = {
        "Asset": ("asset", str),
        "Average weight": ("weight", weight),
        "To return": ("to_return", signed),
        "To volatility": ("to_risk", weight),
        "Profit": ("profit", whole),
    }
    caption = (
        "They add up to the return over the whole run, to a year's volatility, and to the gain in "
        "money."
    )
    yield tabulate("Contributions", pd.concat(parts), columns, caption=caption)
