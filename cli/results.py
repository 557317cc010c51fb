"""What is printed when a run ends."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ..flows.outcome import Outcome
from ..tasks.report import accounts, orders, performance, sweep, tables, taxes
from ..tasks.report.formats import Table, counted, day
from ..tasks.report.summary import findings, headline, order_files, stopped_search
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
        for found in findings(run, partial(_worth_listing, run)):
            say(found)
        say(f"\n{headline(run)}")
        for table in _tables(run):
            _print(table)
        _print_attention(run)
        say()
    for note in (*_solver_warnings(run), *outcome.notes):
        say(note)
    if not run.stored:
        books = "the books are" if run.kind == "sweep" else "the book is"
        say(f"This was a dry run: {books} unchanged, and no orders were issued.")
    else:
        say(f"Run:    {run.run_id}")
    for label, path in order_files(run).items():
        say(f"{label + ':':<7} {nearby(path)}")
    if outcome.report:
        say(f"Report: {nearby(outcome.report)}")
    if failures := sweep.failure_lines(run):
        say("\n" + "\n".join(failures))


def _print_attention(run: Run) -> None:
    """Its sentences are too long for a table. The accounts that failed come last of all."""
    table = accounts.attention(run, _MOST_ROWS, failed_too=False)
    if table.rows:
        say(f"\n{table.title}")
    for account, state, why in table.rows:
        say(f"{account} ({state.lower()}): {why}")
    if table.omitted:
        say(f"and {table.omitted:,} more, in the report")


def _tables(run: Run) -> Iterator[Table]:
    match run.kind:
        case "backtest":
            yield performance.performance(run)
            yield performance.comparison(run)
            yield taxes.after_tax(run)
        case "rebalance":
            yield tables.differences(run, _MOST_ROWS)
            # A dry run has no order list to refer to.
            yield orders.orders(run, _MOST_ROWS if run.stored else None)
            yield taxes.lots_to_sell(run, _MOST_ROWS)
            yield orders.cash(run)
            yield tables.binding(run, _MOST_LIMITS)
        case "sweep" if accounts.is_of_accounts(run):
            yield accounts.net_orders(run, _MOST_ROWS)
            yield accounts.all_accounts(run, _MOST_ROWS)
            if not run.stored:
                yield accounts.account_orders(run, _MOST_ROWS)
                yield taxes.lots_to_sell(run, _MOST_ROWS)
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


def _worth_listing(run: Run, found: pd.DataFrame) -> pd.DataFrame:
    """`check` lists findings, and a rebalance those that are news. Others only count them."""
    if run.kind != "rebalance" and not accounts.is_of_accounts(run):
        return found.tail(_MOST_FINDINGS if run.kind == "check" else 0)
    since = min([pd.Timestamp(run.as_of) - _RECENT, *run.table("ledger")["date"]])
    known = (found["date"] < since) & (found["contract"] != "revised_history")
    return found.loc[~known].tail(_MOST_NEWS)


def _solver_warnings(run: Run) -> Iterator[str]:
    solves = run.table("solves")
    for status, decisions in solves.loc[solves["status"] != "optimal"].groupby("status"):
        first = day(decisions["date"].iloc[0])
        yield f'{counted(len(decisions), "decision")} had the status "{status}", first on {first}.'
        if status == "feasible":
            yield (
                stopped_search(decisions["gap"], "objective")
                + " Raising solver.node_limit may close it."
            )
