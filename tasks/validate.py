"""The gates. Each raises `ContractError` when a blocking contract fails."""

from collections.abc import Sequence

import pandas as pd

from ..data_contracts.config.contracts import ContractsConfig
from ..data_contracts.market_data import MarketData
from ..data_contracts.suites import Check, Finding, Validation, decisions, estimates
from ..data_contracts.suites.market import gate
from ..data_contracts.suites.pretrade import ObservedPrices, pretrade_rules
from ..data_contracts.suites.rules import Rule, judge_each
from ..data_contracts.suites.run_gate import with_own
from ..data_contracts.suites.suspects import suspect_prices
from ..engine.errors import InputError
from ..engine.portfolio import Market
from ._results import (
    Approved,
    IngestedMarket,
    MarketEstimates,
    Portfolio,
    ValidatedEstimates,
    ValidatedMarket,
    attempted,
    require,
)
from ._step import Step
from .optimize.book.ticket import ticket_of
from .optimize.tables import as_approved

_UNUSABLE_REMEDY = "Correct the data, the forecasts or the estimator that gave these estimates."


@Step
def validate_market(ingested: IngestedMarket, after_close: bool = False) -> ValidatedMarket:
    """`after_close` says that the as-of date is over, so daily data must reach it."""
    require(ingested, IngestedMarket, "validate_market", "ingest_market")
    data, contracts = ingested.data, ingested.trail.config.contracts
    if after_close and data.frequency == "daily" and contracts.max_age_days is None:
        contracts = contracts.model_copy(update={"max_age_days": 0})
    validation = gate.validate_market(data, contracts, ingested.fresh_on)
    trail = ingested.trail.passing(validation)
    suspect = suspect_prices(data, validation, contracts)
    prices, traded, unconverted = _carried_over_rate_gaps(data)
    arrays = Market.from_frames(
        prices,
        traded,
        data.volumes,
        validation.quarantine,
        suspect=suspect if unconverted is None else suspect | unconverted,
        actions=data.actions if len(data.actions) or data.stated_actions else None,
        stated=data.stated_actions,
        doubted=validation.doubted,
    )
    return ValidatedMarket(trail, data, arrays, ObservedPrices(data, suspect.to_numpy()))


def _carried_over_rate_gaps(
    data: MarketData,
) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]:
    """The prices, the traded prices, and where they are only the last that could be converted.

    Left blank for long, an asset that lacks only its exchange rate would be closed as delisted.
    """
    prices, traded = data.prices, data.traded
    local = data.raw.local
    if local is None or not (gaps := prices.isna() & local.prices.notna()).any(axis=None):
        return prices, traded, None
    if traded is not None:
        traded = traded.mask(gaps, traded.ffill())
    return prices.mask(gaps, prices.ffill()), traded, gaps & prices.ffill().notna()


@Step
def validate_estimates(unchecked: MarketEstimates) -> ValidatedEstimates:
    """Judge the means, covariances and scenarios of all the dates at once."""
    require(unchecked, MarketEstimates, "validate_estimates", "estimate_market")
    span, trail = unchecked.span, unchecked.trail
    validation = judge_estimates(span.reports, span.problem, trail.config.contracts)
    if validation is not None:
        trail = trail.passing(validation)
    return ValidatedEstimates(trail, unchecked, validation)


def judge_estimates(
    reports: pd.DataFrame, problem: str, contracts: ContractsConfig
) -> Validation | None:
    if reports.empty:
        return None
    validation = estimates.validate_estimates(reports, contracts)
    if not problem or validation.blocks:
        return validation
    # No severity can let such a run go on, and its checks must not all read as passed.
    unusable = Check(
        "usable_estimates", "block", _UNUSABLE_REMEDY, (Finding(None, None, None, problem),)
    )
    return Validation("estimates", (*validation.checks, unusable))


@Step
def validate_orders(portfolio: Portfolio) -> Approved:
    """Judge the weights that were decided and the orders that reach them."""
    require(portfolio, Portfolio, "validate_orders", "optimize_portfolio")
    if not portfolio.is_done:
        raise InputError("validate_orders takes a portfolio that is optimized on all its dates.")
    (approved,) = validate_each([portfolio])
    if isinstance(approved, Exception):
        raise approved
    return approved


def validate_each(portfolios: Sequence[Portfolio]) -> list[Approved | Exception]:
    """`validate_orders` in one batch, for portfolios that share their contracts."""
    if not portfolios:
        return []
    contracts = portfolios[0].trail.config.contracts
    decided = _judge_decisions(portfolios, contracts)
    tickets = _judge_tickets(portfolios, contracts)
    return [
        attempted(_approved, portfolio, decided.get(portfolio), tickets.get(portfolio))
        for portfolio in portfolios
    ]


def _judge_decisions(
    portfolios: Sequence[Portfolio], contracts: ContractsConfig
) -> dict[Portfolio, tuple[Validation, Validation]]:
    results = {each: each.parts[0] for each in portfolios if len(each.parts[0].solves)}
    if not results:
        return {}
    reviews = [result.portfolios for result in results.values()]
    weights = decisions.judge_portfolios(reviews, contracts)
    orders = decisions.judge_orders([r.orders for r in results.values()], reviews, contracts)
    return dict(zip(results, zip(weights, orders, strict=True), strict=True))


def _judge_tickets(
    portfolios: Sequence[Portfolio], contracts: ContractsConfig
) -> dict[Portfolio, Validation | Exception]:
    made = {p: attempted(_pretrade_rules, p) for p in portfolios if p.kind == "rebalance"}
    rules = {p: own for p, own in made.items() if own and not isinstance(own, Exception)}
    verdicts = judge_each("orders", list(rules.values()), contracts.severity)
    judged: dict[Portfolio, Validation | Exception] = {
        portfolio: Validation("orders", tuple(verdict.check for verdict in own))
        for portfolio, own in zip(rules, verdicts, strict=True)
    }
    return judged | {p: fault for p, fault in made.items() if isinstance(fault, Exception)}


def _pretrade_rules(portfolio: Portfolio) -> list[Rule]:
    ticket, contracts = ticket_of(portfolio), portfolio.trail.config.contracts
    return pretrade_rules(ticket, portfolio.market.observed, contracts) if ticket else []


def _approved(
    portfolio: Portfolio,
    decided: tuple[Validation, Validation] | None,
    pretrade: Validation | Exception | None,
) -> Approved:
    (result,), trail = portfolio.parts, portfolio.trail
    for built_in, frame in zip(decided or (), (result.portfolios, result.orders), strict=False):
        trail = trail.passing(with_own(built_in, frame, trail.config.contracts))
    if isinstance(pretrade, Exception):
        raise pretrade
    return as_approved(portfolio, trail.passing(pretrade) if pretrade else trail)
