"""A rebalance in money: its orders, its targets and the cash that is left."""

import numpy as np
import pandas as pd

from ..store import Run
from .formats import Figures, Table, amount, money, signed, tabulate, weight, whole


def orders(run: Run, most: int | None = None) -> Table:
    frame = run.table("orders")
    frame = frame.assign(
        side=np.where(frame["quantity"] < 0, "SELL", "BUY"),
        shares=frame["quantity"].abs(),
        worth=frame["value"].abs(),
    )
    local = {"Local price": ("local_price", amount), "Currency": ("currency", str)}
    columns = {
        "Asset": ("asset", str),
        "Side": ("side", str),
        "Shares": ("shares", amount),
        **(local if frame["currency"].notna().any() else {}),
        "Price": ("price", amount),
        "Value": ("worth", money),
        "Est. cost": ("estimated_cost", money),
        "Before": ("weight_before", weight),
        "After": ("weight_after", weight),
    }
    return tabulate("Orders", frame, columns, most)


def cash(run: Run) -> Table:
    sums = _cash_flows(run)
    frame = pd.DataFrame([sums] if len(run.table("orders")) else [], columns=list(sums))
    columns = {name: (name, money) for name in sums}
    return tabulate("Cash", frame, columns, caption="If every order fills at the price shown.")


def key_figures(run: Run) -> Figures:
    value, count = run.table("ledger")["value"].iloc[-1], len(run.table("orders"))
    # With no orders of its own, a paper book may still have earlier ones in flight.
    sums = (
        _cash_flows(run)
        if count
        else {"Cash" if run.is_on_paper else "Cash left": _closing_cash(run)}
    )
    figures = {"Value": money(value), "Orders": whole(count)}
    return Figures(figures | {name: money(total) for name, total in sums.items()})


def drifts(run: Run) -> pd.DataFrame:
    """By asset, against its target, furthest first. Empty for a strategy without a benchmark."""
    targets, placed = (run.table(name).set_index("asset") for name in ("targets", "orders"))
    assets = targets.index.union(placed.index) if len(targets) else targets.index
    frame = targets.reindex(assets).fillna({"benchmark": 0.0, "weight": 0.0})
    after = placed["weight_after"].reindex(assets).fillna(frame["weight"])
    frame = frame.assign(
        order=placed["value"].reindex(assets),
        after=after,
        drift=frame["weight"] - frame["benchmark"],
        drift_after=after - frame["benchmark"],
    )
    return frame.sort_values("drift", key=abs, ascending=False, kind="stable")


def allocation(run: Run, frame: pd.DataFrame, aim: str) -> Table:
    """`frame` is that of `drifts`, and `aim` what the page calls its weights."""
    if len(frame):
        rest = 1 - frame[["benchmark", "weight", "after"]].sum()
        rest = {**rest, **-frame[["drift", "drift_after"]].sum()}
        frame = pd.concat([frame, pd.DataFrame([rest], pd.Index(["Cash"], name="asset"))])
    columns = {
        "Asset": ("asset", str),
        aim.capitalize(): ("benchmark", weight),
        **({"Band ±": ("band", weight)} if (frame["band"] > 0).any() else {}),
        "Now": ("weight", weight),
        "Drift": ("drift", signed),
        "Order": ("order", lambda value: f"{value:+z,.2f}"),
        "After": ("after", weight),
        "Drift after": ("drift_after", signed),
    }
    caption = (
        f"Weights are shares of today's value{' after the withdrawal' * bool(_withdrawal(run))}, "
        "so cash after the orders has yet to pay costs."
    )
    return tabulate(f"Against the {aim}", frame.reset_index(), columns, caption=caption)


def exchanges(run: Run) -> Table:
    columns = {
        "Currency": ("currency", str),
        "Held": ("cash", money),
        "Orders need": ("needed", money),
        "Buy (+) or sell (−)": ("exchange", money),
        "Rate": ("rate", amount),
    }
    caption = "Each amount is in its own currency. The rate is in the base currency, with no fee."
    return tabulate("Currencies to exchange", run.table("exchanges"), columns, caption=caption)


def _cash_flows(run: Run) -> dict[str, float]:
    placed = run.table("orders")
    values, costs = placed["value"], placed["estimated_cost"].sum()
    before, withdrawal = _cash_before(run, placed), _withdrawal(run)
    return {
        "Cash before": before + withdrawal,
        **({"Withdrawal": withdrawal} if withdrawal else {}),
        "Sales": -values.clip(upper=0).sum(),
        "Purchases": values.clip(lower=0).sum(),
        "Est. costs": costs,
        "Cash left": before - values.sum() - costs,
    }


def _cash_before(run: Run, placed: pd.DataFrame) -> float:
    """As the decision saw it: after a withdrawal, and after any earlier orders still in flight."""
    settings = run.record["config"]["rebalance"]
    held = run.table("targets")["weight"]
    if held.empty and settings["drift"]:
        held = run.table("weights")["target"]
    if len(held) and len(placed):
        moved = (placed["weight_after"] - placed["weight_before"]).abs().sum()
        return placed["value"].abs().sum() / moved * (1 - held.sum())
    if settings["lag"] or not run.is_on_paper:
        return _closing_cash(run)
    return _closing_cash(run) + placed["value"].sum() + placed["estimated_cost"].sum()


def _closing_cash(run: Run) -> float:
    """A real account's ledger shows its export, from which a withdrawal has yet to be taken."""
    close = run.table("ledger").iloc[-1]
    return close["cash"] - close["owed"] - (0.0 if run.is_on_paper else _withdrawal(run))


def _withdrawal(run: Run) -> float:
    return max(-run.details.get("deposit", 0.0), 0.0)
