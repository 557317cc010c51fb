"""What is due on a book's date: a decision, a sale for cash, or neither."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from ....data_contracts.config import Config
from ....engine.portfolio.mandate.schedule import Schedule
from ..._results import LoadedStrategy


@dataclass(frozen=True)
class Agenda:
    """`details` are what the run keeps for the next one's agenda."""

    decides: bool
    raises_cash: bool
    details: Mapping[str, Any]
    notes: tuple[str, ...]


def agenda_of(
    strategy: LoadedStrategy,
    kept: Mapping[str, Any],
    if_due: bool,
    withdraws: bool,
    paper_date: date | None,
    is_real: bool,
) -> Agenda:
    """On the market's last date.

    Args:
        kept: The details of the run that the book goes on from.
        withdraws: Money is taken out now, besides what the schedule of flows takes.
        paper_date: Where a paper book stands; None for a new one, or a real account.
    """
    market, day = strategy.market.arrays, strategy.market.last_date
    schedule, row_of = Schedule.of(market, strategy.settings, is_real), market.row_on_or_before
    row, awaited = row_of(day), dict(kept.get("awaited", {}))
    decided, raised = (
        date.fromisoformat(kept[key]) if kept.get(key) else None
        for key in ("last_decision", "last_raise")
    )
    is_due, is_late = (
        decided is None or schedule.due_between(decided, by) for by in (row, row - 1)
    )
    has_come_back = schedule.has_come_back(awaited.get("decision", ()), row)
    if decided is None or has_come_back:
        is_due = schedule.covers(row)
    if decides := is_due or not if_due:
        is_late |= bool(awaited.get("decision"))
        awaited["decision"] = schedule.awaited(row, is_late=is_late)
    if paper_date:
        # A gap that held a withdrawal back may have been filled since.
        raised = raised or paper_date
        withdraws |= bool(len(schedule.withdrawals(row_of(raised) + 1, row)))
        withdraws |= schedule.has_come_back(awaited.get("cash", ()), row)
    if withdraws:
        awaited["cash"] = schedule.awaited(row, for_cash=True)
    details = {
        "last_decision": str(day) if decides else decided and str(decided),
        "awaited": awaited,
        "last_raise": str(day if decides or withdraws else raised or day),
    }
    notes = () if is_due else (_off_schedule(strategy.trail.config, decided, day, decides),)
    return Agenda(decides, withdraws, details, notes)


def _off_schedule(config: Config, decided: date | None, day: date, decide: bool) -> str:
    every, start, end = config.rebalance.every, config.rebalance.start, config.rebalance.end
    shown = f'"{every}"' if isinstance(every, str) else every
    why = f"the last decision was on {decided}, and rebalance.every is {shown}"
    if end and end < day:
        why = f"rebalance.end is {end}"
    if start and day < start:
        why = f"rebalance.start is {start}"
    return f"A backtest would not decide today: {why}." if decide else f"No decision is due: {why}."
