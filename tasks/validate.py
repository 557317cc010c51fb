"""The gates. Each raises `ContractError` when a blocking contract fails."""

import pandas as pd

from ..data_contracts.config.contracts import ContractsConfig
from ..data_contracts.suites import Check, Finding, Validation, decisions, estimates
from ..data_contracts.suites.market import gate
from ..data_contracts.suites.pretrade import ObservedPrices, validate_ticket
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
    require,
)
from ._step import Step
from .optimize.book.ticket import ticket_of
from .optimize.tables import stored_content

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
    arrays = Market.from_frames(
        data.prices,
        data.traded,
        data.volumes,
        validation.quarantine,
        suspect=suspect,
        actions=data.actions if len(data.actions) or data.stated_actions else None,
        stated=data.stated_actions,
    )
    return ValidatedMarket(trail, data, arrays, ObservedPrices(data, suspect.to_numpy()))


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
    (result,), trail = portfolio.parts, portfolio.trail
    contracts = trail.config.contracts
    if len(result.solves):
        trail = trail.passing(decisions.validate_portfolios(result.portfolios, contracts))
        trail = trail.passing(
            decisions.validate_orders(result.orders, result.portfolios, contracts)
        )
    if portfolio.kind == "rebalance" and (ticket := ticket_of(portfolio)):
        trail = trail.passing(validate_ticket(ticket, portfolio.market.observed, contracts))
    return Approved(trail, portfolio.kind, *stored_content(portfolio), portfolio.run_id)
