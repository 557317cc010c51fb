"""The tables of each kind of run. `most` caps the rows shown."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..store import Run
from .formats import (
    Table,
    amount,
    basis_points,
    day,
    money,
    significant,
    tabulate,
    weight,
    whole,
)

_SEVERITY_ORDER = {"block": 0, "quarantine": 1, "warn": 2}


def fills(run: Run) -> Table:
    columns = {
        "Date": ("date", day),
        "Asset": ("asset", str),
        "Quantity": ("quantity", amount),
        "Price": ("price", amount),
        "Cost": ("cost", money),
        "Kind": ("kind", str),
    }
    return tabulate("Fills booked by this run", run.table("trades"), columns)


def differences(run: Run, most: int | None = None) -> Table:
    frame = run.table("differences")
    columns = {
        "Asset": ("asset", str),
        "Book": ("book", amount),
        "Positions file": ("actual", amount),
        "Difference": ("difference", amount),
    }
    frame = frame.assign(difference=frame["actual"] - frame["book"])
    caption = "The book now follows the positions file."
    return tabulate("Differences from the positions file", frame, columns, most, caption)


def nearest_first(run: Run) -> pd.DataFrame:
    """The last decision's margins: assets that trade, then the rest by their distance from it."""
    frame = run.table("margins").dropna(subset=["buy_margin", "sell_margin"], how="all")
    if not np.isfinite(frame[["buy_margin", "sell_margin"]].to_numpy()).any():
        frame = frame.iloc[:0]
    traded, frozen = frame["optimal"] != frame["target"], frame["frozen"].astype(bool)
    frame = frame.assign(
        state=np.select([frozen, traded], ["frozen", "trades"], "stays"),
        distance=frame[["buy_margin", "sell_margin"]].min(axis=1).mask(traded, -1).mask(frozen),
    )
    return frame.sort_values("distance", kind="stable")


def margins(run: Run) -> Table:
    columns = {
        "Asset": ("asset", str),
        "State": ("state", str),
        "Held": ("target", weight),
        "Optimal": ("optimal", weight),
        "Rise to buy (bp)": ("buy_margin", basis_points),
        "Fall to sell (bp)": ("sell_margin", basis_points),
    }
    caption = "How far expected return over the horizon must move before trading more pays."
    table = tabulate("Every asset in the decision", nearest_first(run), columns, caption=caption)
    return replace(table, prints_whole=False)


def binding(run: Run, most: int | None = None) -> Table:
    prices = run.table("binding").groupby("limit")["shadow_price"]
    frame = prices.agg(decisions="size", price="mean").reset_index()
    columns = {"Limit": ("limit", str), "Shadow price": ("price", significant)}
    caption = "A shadow price is the objective gained per unit that the limit is loosened."
    if run.kind == "backtest":
        columns["Decisions"] = ("decisions", whole)
        caption += " It is averaged over the decisions in which the limit binds."
    frame = frame.sort_values(["decisions", "price"], ascending=False)
    return replace(tabulate("Binding limits", frame, columns, most, caption), prints_whole=False)


def solver_health(run: Run) -> Table:
    groups = run.table("solves").groupby(["method", "status"], dropna=False)
    frame = groups.agg(
        decisions=("date", "size"),
        iterations=("iterations", "median"),
        residual=("residual", "max"),
        gap=("gap", "max"),
        seconds=("seconds", "sum"),
    )
    columns = {
        "Method": ("method", str),
        "Status": ("status", str),
        "Decisions": ("decisions", whole),
        "Median iterations": ("iterations", whole),
        "Largest residual": ("residual", significant),
        "Largest gap": ("gap", significant),
        "Seconds": ("seconds", amount),
    }
    return tabulate("Solver health", frame.reset_index(), columns)


def failed_checks(run: Run) -> pd.DataFrame:
    """The findings, gravest first."""
    checks = run.table("checks")
    failed = checks.loc[~checks["success"].astype(bool)]
    return failed.sort_values("severity", key=lambda s: s.map(_SEVERITY_ORDER), kind="stable")


def contracts(run: Run) -> Table:
    groups = failed_checks(run).groupby(["contract", "severity"], sort=False)
    frame = groups.agg(findings=("gate", "size"), remedy=("remedy", "first")).reset_index()
    columns = {
        "Contract": ("contract", str),
        "Severity": ("severity", str),
        "Findings": ("findings", whole),
        "Remedy": ("remedy", str),
    }
    return tabulate("Contracts with findings", frame, columns)


def findings(run: Run, most_per_contract: int) -> Table:
    failed = failed_checks(run)
    shown = failed.groupby("contract").cumcount() < most_per_contract
    columns = {
        "Contract": ("contract", str),
        "Asset": ("asset", str),
        "Date": ("date", day),
        "Finding": ("message", str),
    }
    ordered = pd.concat([failed.loc[shown], failed.loc[~shown]])
    return replace(tabulate("Findings", ordered, columns, int(shown.sum())), prints_whole=False)


def yearly_frontier(run: Run) -> pd.DataFrame:
    """Frontier points with return and volatility scaled from the horizon to a year."""
    frame, scale = run.table("frontier"), run.details["horizons_a_year"]
    return frame.assign(
        yearly_return=scale * frame["expected_return"],
        net_return=scale * (frame["expected_return"] - frame["cost"]),
        volatility=np.sqrt(scale * frame["variance"].clip(lower=0)),
    )


def frontier(run: Run, ends_only: bool = False) -> Table:
    frame, trades = yearly_frontier(run), run.table("frontier_trades")
    keys = ["cost_multiple", "point"]
    counts = trades.assign(held=trades["weight"] != 0, traded=trades["trade"] != 0)
    frame = frame.join(counts.groupby(keys)[["held", "traded"]].sum(), on=keys)
    if ends_only:
        last = frame.groupby("cost_multiple")["point"].transform("max")
        frame = frame.loc[(frame["point"] == 1) | (frame["point"] == last)]
    columns = {
        "Costs ×": ("cost_multiple", significant),
        "Point": ("point", whole),
        "Return": ("yearly_return", weight),
        "Net": ("net_return", weight),
        "Volatility": ("volatility", weight),
        "Costs paid (bp)": ("cost", basis_points),
        "Held": ("held", whole),
        "Traded": ("traded", whole),
    }
    caption = (
        "Return is a year's, on what stays invested after costs. "
        '"Net" also deducts them, once a horizon.'
    )
    return tabulate(
        "Ends of each frontier" if ends_only else "Points", frame, columns, None, caption
    )
