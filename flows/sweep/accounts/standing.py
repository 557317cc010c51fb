"""One account's row of the view `accounts`: its figures, and what about it needs attention."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....tasks.optimize.book.orders import remarks
from ....tasks.store import Run

_HELD = ("infeasible", "frozen")
_OWN_GATES = ("portfolios", "orders")
# In weight, beyond the band.
_OFF_TARGET = 1e-3


def standing(run: Run, warnings: Sequence[str]) -> dict[str, Any]:
    """`warnings` are those that the run itself does not record."""
    orders, close = run.arrow("orders"), run.arrow("ledger").to_pylist()[-1]
    values, solves = orders["value"].to_numpy(), run.arrow("solves").to_pylist()
    status, reason = (solves[-1]["status"], solves[-1]["reason"]) if solves else ("", "")
    said = remarks(run.details)
    off_target, kept = _distance(run)
    causes = {
        "warned": [*_sentences(said, run.stored), *warnings, *_findings(run, status in _HELD)],
        "held": [reason] if status in _HELD else [],
        "kept": [kept, reason] if kept and status not in _HELD else [],
    }
    return {
        "member_run_id": run.run_id,
        "state": next((state for state, found in causes.items() if found), "ok"),
        "orders": len(orders),
        "value": close["value"],
        "cash": close["cash"],
        "bought": float(values.clip(min=0).sum()),
        "sold": float(abs(values.clip(max=0).sum())),
        "costs": float(orders["estimated_cost"].to_numpy().sum()),
        "off_target": off_target,
        "message": " ".join(line for found in causes.values() for line in found) or reason,
        **said,
    }


def _sentences(said: dict[str, str], is_stored: bool) -> Iterator[str]:
    if warning := said.get("warning"):
        yield f"{warning} If they were placed, export the positions again and use --redo."
    if is_stored and (replaced := said.get("replaces")):
        yield f"This run replaces {replaced}: do not place that run's orders."


def _findings(run: Run, is_held: bool) -> Iterator[str]:
    """The first of each of the account's own contracts, unless it is told in other words."""
    checks = run.arrow("checks")
    rows = np.flatnonzero(~checks["success"].to_numpy())
    told = {"unchanged_export", "solved"} if is_held else {"unchanged_export"}
    gates = checks["gate"].to_numpy() if len(rows) else np.zeros(0)
    for row in checks.take(rows[np.isin(gates[rows], _OWN_GATES)]).to_pylist() if len(rows) else ():
        if row["contract"] not in told:
            told.add(row["contract"])
            place = f"{row['asset']}: " if row["asset"] else ""
            yield f"{row['contract']}: {place}{row['message']}."


def _distance(run: Run) -> tuple[float | None, str]:
    """The largest gap that the orders leave to a target; and what the limits leave off its band.

    Whole shares widen the first, but keep no account from its targets.
    """
    targets = run.arrow("targets")
    bands = targets["band"].to_numpy()
    if not len(targets) or np.isnan(bands).all():
        return None, ""
    assets, aims = targets["asset"].to_pylist(), targets["benchmark"].to_numpy()
    before = targets["weight"].to_numpy()
    ordered, optimal = (
        _by_asset(run, "orders", "weight_after"),
        _by_asset(run, "weights", "optimal"),
    )
    after = np.array([ordered.get(a, held) for a, held in zip(assets, before, strict=True)])
    best = np.array([optimal.get(asset, 0.0) for asset in assets])
    beyond = abs(best - aims) - bands
    i = int(beyond.argmax())
    kept = f"{assets[i]} gets {best[i]:.1%} against a target of {aims[i]:.1%}."
    return float(abs(after - aims).max()), kept if beyond[i] > _OFF_TARGET else ""


def _by_asset(run: Run, view: str, column: str) -> dict[str, float]:
    table = run.arrow(view)
    return dict(zip(table["asset"].to_pylist(), table[column].to_numpy().tolist(), strict=True))
