"""Cash that a real account has set aside with `--deposit`, until it leaves or is invested."""

from typing import NamedTuple

from ....data_contracts.suites.pretrade import LastRun, ObservedPrices
from ....engine.portfolio import Book
from ...store import Run

# The sales may have brought this share less than they were sized for. So little is no news.
_SLACK = 0.05


class SetAside(NamedTuple):
    date: str
    amount: float


def still_aside(run: Run, last: LastRun, now: Book, prices: ObservedPrices) -> SetAside | None:
    """What `run` set aside or remembered, unless the export shows that it has been withdrawn."""
    if run.is_on_paper:
        return None
    aside = SetAside(str(run.as_of), -run.details["deposit"])
    if (kept := run.details.get("set_aside")) and SetAside(*kept).amount > aside.amount:
        aside = SetAside(*kept)
    if aside.amount <= 0:
        return None
    has_left = last.lost(now.quantities, now.cash, prices) > aside.amount / 2
    return None if has_left and now.cash < aside.amount / 2 else aside


def reminder(aside: SetAside, cash: float, deposit: float) -> str | None:
    """For a decision that is free to invest some of it."""
    if min(aside.amount, cash) + deposit <= _SLACK * aside.amount:
        return None
    return (
        f"The run of {aside.date} set {aside.amount:,.2f} aside, and the export has {cash:,.2f} in "
        "cash, which this run may invest. If that withdrawal is still to be made, run `trimtab "
        f"rebalance` again with --redo --deposit={deposit - aside.amount:.2f}."
    )
