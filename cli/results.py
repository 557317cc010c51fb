"""What is printed when a run ends."""

from collections.abc import Iterator

import pandas as pd

from ..flows.outcome import Outcome
from ..tasks.report import sweep, tables
from ..tasks.report.formats import Table, counted, day
from ..tasks.report.summary import headline, order_list, place
from ..tasks.store import Run
from .terminal import nearby, print_table, say

_MOST_ROWS = 50
_MOST_LIMITS = 5
_MOST_FINDINGS = 50
_MOST_NEWS = 10
_RECENT = pd.Timedelta(days=7)


def print_outcome(outcome: Outcome) -> None:
    run = outcome.run
    if outcome.repeated:
        say(f"{run.as_of} has already been run. Nothing changed, and no new orders were issued.")
    else:
        for note in run.details["notes"]:
            say(note)
        _print_findings(run)
        say(f"\n{headline(run)}")
        for table in _tables(run):
            _print(table)
        for member, reason in sweep.failed_members(run).rows:
            say(f"{member} failed: {reason}")
        say()
    for note in (*_solver_warnings(run), *outcome.notes):
        say(note)
    if not run.stored:
        say("This was a dry run: the book is unchanged, and no orders were issued.")
    else:
        say(f"Run:    {run.run_id}")
    if orders := order_list(run):
        say(f"Orders: {nearby(orders)}")
    if outcome.report:
        say(f"Report: {nearby(outcome.report)}")


def _tables(run: Run) -> Iterator[Table]:
    match run.kind:
        case "backtest":
            yield tables.performance(run)
        case "rebalance":
            yield tables.differences(run, _MOST_ROWS)
            # A dry run has no order list to refer to.
            yield tables.orders(run, _MOST_ROWS if run.stored else None)
            yield tables.binding(run, _MOST_LIMITS)
        case "sweep":
            yield sweep.ranking(run, _MOST_ROWS)
        case "frontier":
            yield tables.frontier(run, ends_only=True)


def _print(table: Table) -> None:
    if not table.rows:
        return
    say(f"\n{table.title}")
    print_table(table.headers, table.numeric, table.rows)
    if table.omitted:
        say(f"and {table.omitted:,} more, in the report")
    if table.caption:
        say(table.caption)


def _print_findings(run: Run) -> None:
    for _, found in tables.failed_checks(run).groupby("contract", sort=False):
        first = found.iloc[0]
        say(f"{first['contract']} ({first['severity']}): {counted(len(found), 'finding')}")
        shown = _worth_listing(run, found)
        if shown.empty:
            continue
        for row in shown.to_dict("records"):
            say(f"  {place(row)}{row['message']}")
        if len(found) > len(shown):
            say(f"  and {len(found) - len(shown):,} more, all in the checks view")
        say(f"  Remedy: {first['remedy']}")


def _worth_listing(run: Run, found: pd.DataFrame) -> pd.DataFrame:
    """`check` lists findings, and a rebalance those that are news. Others only count them."""
    found = found.sort_values("date", kind="stable")
    if run.kind != "rebalance":
        return found.tail(_MOST_FINDINGS if run.kind == "check" else 0)
    since = min(run.table("ledger")["date"].min(), pd.Timestamp(run.as_of) - _RECENT)
    known = (found["date"] < since) & (found["contract"] != "revised_history")
    return found.loc[~known].tail(_MOST_NEWS)


def _solver_warnings(run: Run) -> Iterator[str]:
    solves = run.table("solves")
    for status, decisions in solves.loc[solves["status"] != "optimal"].groupby("status"):
        first = day(decisions["date"].iloc[0])
        yield f'{counted(len(decisions), "decision")} had the status "{status}", first on {first}.'
        if status == "feasible":
            yield (
                _stopped_search(decisions["gap"], "objective")
                + " Raising solver.node_limit may close it."
            )
    gaps = run.table("frontier").query("gap > 0")["gap"]
    if len(gaps):
        yield f"{counted(len(gaps), 'point')} not proved best. {_stopped_search(gaps, 'variance')}"


def _stopped_search(gaps: pd.Series, of: str) -> str:
    return f"The search stopped at its limit, with a gap of at most {gaps.max():.2g} in the {of}."
