"""What shaped a run without the user's having asked for it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..model.inputs import listing
from .compatibility import can_weigh_fees
from .deciding.limits import DEFAULT_CAP
from .deciding.simulator import Simulator
from .mandate.groups import UNCLASSIFIED, unclassified
from .mandate.periods import flows_by_date
from .market.market import Market
from .record import SimulationResult
from .strategy import Strategy
from .taxes.rules import year_of

_MUCH_CASH = 0.1
_STATE_THEM = "For exact shares and cash, state the splits and dividends in data.actions."


def with_notes(
    market: Market,
    strategy: Strategy,
    result: SimulationResult,
    is_backtest: bool,
    is_real: bool = False,
) -> SimulationResult:
    simulator = Simulator(market, strategy, is_real)
    parts = (
        *[_late_start] * is_backtest,
        _ending,
        _mandate,
        _idle_cash,
        _drift,
        _frozen,
        _early_flows,
        _unweighed,
        _actions,
        _unpaid,
        _taxes,
    )
    return replace(result, notes=tuple(note for part in parts for note in part(simulator, result)))


def _late_start(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    settings, dates = simulator.strategy.rebalance, simulator.closes.history.dates
    first = result.ledger["date"].iloc[0].date()
    if settings.start and dates[np.searchsorted(dates, np.datetime64(settings.start))] < first:
        yield (
            f"The run begins on {first}, not on rebalance.start ({settings.start}): that is the "
            "first date of rebalance.every from then on with enough history to decide."
        )


def _ending(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    book, close = result.book, result.ledger.iloc[-1]
    if book.ended == "emptied":
        yield (
            f"The money ran out on {book.date}: everything was sold, and {-close['flow']:,.2f} was "
            "paid out. The run ends there."
        )
    elif book.ended:
        yield (
            f"The account was ruined on {book.date}, when its value fell to {close['value']:,.2f}. "
            "The run ends there."
        )


def _mandate(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    strategy, history = simulator.strategy, simulator.closes.history
    if strategy.has_default_cap and len(result.binding):
        yield (
            f"With no [constraints], each weight is capped at {DEFAULT_CAP:.0%}, or at ten equal "
            "shares if that is more. Set constraints.max_weight to choose the cap."
        )
    rows = np.searchsorted(history.dates, result.solves["date"].to_numpy("datetime64[D]"))
    if absent := simulator.mandate.absent_from_benchmark(rows):
        yield (
            f"On some decision dates {listing(absent)} had not joined or had left, and "
            "objective.benchmark was rescaled over its other assets."
        )
    for column, is_blank in unclassified(strategy, history.assets).items():
        weights = result.weights
        held = weights[weights["asset"].isin(np.array(history.assets)[is_blank])]
        if len(held) and (most := held.groupby("date")["optimal"].sum().abs().max()):
            yield (
                f"Assets with no {column} hold up to {most:.1%} of the portfolio, outside every "
                f"limit on {column}: {listing(held['asset'].unique())}. To limit them, add the "
                f'group {{ column = "{column}", name = "{UNCLASSIFIED}", max = … }}.'
            )


def _idle_cash(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    strategy, limits = simulator.strategy, simulator.strategy.constraints
    if limits.min_cash == 1:
        yield "constraints.min_cash is 1, which is the whole account. For 1%, give 0.01."
    if limits.min_cash is None or limits.max_cash is not None or result.solves.empty:
        return
    decided = result.portfolios["invested"][result.portfolios["residual"].notna()]
    is_choice = strategy.objective.kind not in ("fixed_weights", "max_sharpe")
    if is_choice and (cash := 1 - decided.min()) > max(limits.min_cash, 0) + _MUCH_CASH:
        yield (
            f"constraints.min_cash alone leaves the rest of the cash to the objective, which chose "
            f"up to {cash:.0%}. Set constraints.max_cash to keep it invested."
        )


def _drift(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    strategy = simulator.strategy
    if strategy.rebalance.drift:
        return
    keys = ("max_buy", "max_sell", "max_turnover", "max_trades", "max_volume_share", "min_trade")
    if simulator.is_real:
        yield "A real account starts from its export, so rebalance.drift = false is not applied."
    elif capped := [key for key in keys if key in strategy.constraints.model_fields_set]:
        yield (
            f"With rebalance.drift = false, {listing(capped)} limits the change in the optimum. "
            "The orders also undo the holdings' drift, and may go beyond it."
        )


def _frozen(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    if not simulator.is_real or result.margins.empty:
        return
    assets, held, frozen = (result.margins[key].to_numpy() for key in ("asset", "target", "frozen"))
    listed = simulator.strategy.constraints.do_not_trade
    if names := [asset for asset in assets[frozen & (held != 0)] if asset not in listed]:
        yield (
            f"{listing(names)} is kept as it is, whatever its limits: it has no trusted price, "
            "too little history, or is in quarantine."
        )


def _early_flows(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    flows = simulator.strategy.portfolio.flows
    if not flows or simulator.is_real or not (booked := result.ledger["flow"].iloc[0]):
        return
    first = result.ledger["date"].iloc[0].date()
    earlier = flows_by_date(flows, first)
    if len(earlier) > 1 and np.isclose(sum(earlier.values()), booked):
        yield (
            f"The {len(earlier)} flows from {min(earlier)} to {first} were booked together, as "
            f"{booked:,.2f}, when the account opened."
        )


def _unweighed(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    """What the ledger charges, and the optimizer cannot weigh."""
    strategy = simulator.strategy
    if strategy.follows_targets or result.solves.empty:
        return
    has_fees = strategy.costs.weigh_fee and simulator.cost_model.has_fees
    if has_fees and not can_weigh_fees(strategy.objective):
        yield "This objective cannot weigh costs.fee: it is paid, but does not shape the trades."
    if strategy.borrowing_spread(simulator.closes.history.periods_per_year) < 0:
        yield (
            "portfolio.margin_rate is below cash_rate. The ledger charges it, but decisions take "
            "borrowing to cost cash_rate."
        )


def _actions(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    actions = result.actions
    if actions.empty:
        return
    restated = actions[actions["source"] == "restated"]
    if len(restated):
        yield (
            "Earlier prices were restated, as after a split or a dividend. The book's holdings of "
            f"{listing(restated['asset'].unique())} were rescaled to keep their value."
        )
    inferred = actions[actions["source"] != "stated"]
    if len(splits := inferred[inferred["split"] != 1]):
        yield f"These splits are a guess from the prices: {listing(_spelt(splits))}. {_STATE_THEM}"
    if len(dividends := inferred[(inferred["split"] == 1) & (inferred["source"] == "inferred")]):
        yield (
            f"The dividends of {listing(dividends['asset'].unique())} are a guess from the gap "
            f"between adjusted and traded prices. {_STATE_THEM}"
        )


def _spelt(splits: pd.DataFrame) -> Iterator[str]:
    for asset, ratio, date in zip(splits["asset"], splits["split"], splits["date"], strict=True):
        yield f"{asset} (× {ratio:.6g}) on {date:%Y-%m-%d}"


def _unpaid(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    actions, history = simulator.closes.actions, simulator.closes.history
    if actions is None or not actions.is_stated.any():
        return
    dates = result.ledger["date"].to_numpy("datetime64[D]")
    implied = actions.unpaid[np.searchsorted(history.dates, dates)].any(axis=0)
    held = {*result.weights["asset"], *result.book.quantities}
    if names := [history.assets[i] for i in np.flatnonzero(implied) if history.assets[i] in held]:
        yield (
            f"The adjusted prices of {listing(names)} imply dividends that the stated actions do "
            "not list, so the ledger does not pay them. Add them to data.actions."
        )


def _taxes(simulator: Simulator, result: SimulationResult) -> Iterator[str]:
    strategy = simulator.strategy
    if strategy.tax.regime is None:
        return
    if simulator.closes.actions is None:
        yield (
            "The data has one kind of price. If it is adjusted, dividends count as growth in the "
            "shares: they add nothing to a basis and are taxed as gains, and a real lot's basis "
            "is compared with adjusted prices. data.traded or data.actions tells them apart."
        )
    if strategy.follows_targets and strategy.tax.weight:
        yield (
            "Targets avoid wash sales and sell the lots of least tax, but do not weigh the tax or "
            'harvest losses. objective.kind = "tracking_error" does both.'
        )
    if simulator.is_real and strategy.tax.gain_budget is not None and result.book.tax:
        year = year_of(simulator.fill_day(int(np.datetime64(result.book.date, "D").astype(int))))
        if gains := sum(result.book.tax["realized"].get(str(year), ())):
            yield (
                f"Lots that have left the export count as net gains of {gains:,.2f} against "
                f"tax.gain_budget for {year}. If the broker's figure differs, change the budget "
                "by as much."
            )
