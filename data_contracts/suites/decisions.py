"""The last two gates: the portfolios that were decided, and the orders that reach them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..config.contracts import ContractsConfig, Gate
from .findings import Validation
from .rules import Rule, checks_by_owner, judge, measured
from .run_gate import with_own

_RESIDUAL = 1e-9
# In weight: ten cents on a million, and well above what a checked optimum leaves.
_EXCESS = 1e-7
_HALF_A_CENT = 0.005
_HELD = ("infeasible", "frozen")
_DEFECT = "This should not happen. Do not trade on it, and report it with the config."
_UNPROVED = {
    "infeasible": "the limits conflict, so the portfolio was held",
    "feasible": "the search stopped at its limit before it proved its answer best",
    "approximate": "the answer is approximate",
}


class _Stack:
    """The frames of several runs, one under the other. `owners` has each row's run."""

    def __init__(self, frames: Sequence[pd.DataFrame]) -> None:
        self.count = len(frames)
        self.frame = frames[0] if self.count == 1 else pd.concat(frames, ignore_index=True)
        self.owners = np.repeat(np.arange(self.count), [len(frame) for frame in frames])

    def keys(self, *columns: str) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.owners, *(self.frame[name] for name in columns)])


def validate_portfolios(portfolios: pd.DataFrame, config: ContractsConfig) -> Validation:
    """Judge the `portfolios` frame of a run, which has one row for each decision."""
    return with_own(judge_portfolios([portfolios], config)[0], portfolios, config)


def validate_orders(
    orders: pd.DataFrame, portfolios: pd.DataFrame, config: ContractsConfig
) -> Validation:
    """Judge a run's `orders`, and the cash and weights that its `portfolios` say they leave."""
    return with_own(judge_orders([orders], [portfolios], config)[0], orders, config)


def judge_portfolios(frames: Sequence[pd.DataFrame], config: ContractsConfig) -> list[Validation]:
    """The built-in contracts of `validate_portfolios`, for several runs at once."""
    stack = _Stack(frames)
    rules = _portfolio_rules(stack.frame, config)
    return _judged("portfolios", dict.fromkeys(rules, stack), config)


def judge_orders(
    orders: Sequence[pd.DataFrame], portfolios: Sequence[pd.DataFrame], config: ContractsConfig
) -> list[Validation]:
    """The built-in contracts of `validate_orders`, for several runs at once."""
    lists, decisions = _Stack(orders), _Stack(portfolios)
    ordered = decisions.keys("date").isin(lists.keys("date"))
    rules = dict.fromkeys(_rules_after_orders(decisions.frame, ordered), decisions)
    return _judged("orders", {_valid_orders(lists): lists} | rules, config)


def _judged(gate: Gate, rules: Mapping[Rule, _Stack], config: ContractsConfig) -> list[Validation]:
    stacks = {rule.name: stack for rule, stack in rules.items()}
    by_rule = []
    for verdict in judge(gate, list(rules), config.severity):
        stack = stacks[verdict.check.contract]
        by_rule.append(checks_by_owner(verdict, stack.owners, stack.count))
    return [Validation(gate, checks) for checks in zip(*by_rule, strict=True)]


def _portfolio_rules(frame: pd.DataFrame, config: ContractsConfig) -> list[Rule]:
    status = frame["status"]
    decided = ~status.isin(_HELD).to_numpy()
    residual = _required(frame["residual"], (status == "optimal").to_numpy())
    rules = [
        Rule(
            "finite_weights",
            measured(frame, decided & ~np.isfinite(frame["invested"].to_numpy(float))),
            lambda _: "a weight is not finite",
            _DEFECT,
            high=0,
        ),
        Rule(
            "budget",
            measured(frame, _required(frame["budget_excess"], decided)),
            lambda row: f"the weights miss the budget by {row.measure:.3g}",
            _DEFECT,
            high=_EXCESS,
        ),
        Rule(
            "limits",
            measured(frame, _required(frame["limit_excess"], decided), limit=frame["limit"]),
            lambda row: f"the weights break {row.limit} by {row.measure:.3g}",
            _DEFECT,
            high=_EXCESS,
        ),
        Rule(
            "optimality",
            measured(frame, residual),
            lambda row: f"the optimality residual is {row.measure:.3g}",
            _DEFECT,
            high=_RESIDUAL,
        ),
        Rule(
            "solved",
            measured(frame, status.isin(list(_UNPROVED)), value=np.nan, status=status),
            lambda row: _UNPROVED[row.status],
            "See the reason in the solves view. Loosen the limits, or let the search run longer.",
            high=0,
        ),
    ]
    if config.max_turnover is not None:
        rules.append(_turnover(frame, config.max_turnover))
    return rules


def _required(measure: object, applies: np.ndarray) -> np.ndarray:
    """A measure that must be there where it applies. Great Expectations would pass a NaN."""
    values = np.asarray(measure, float)
    return np.where(applies, np.where(np.isnan(values), np.inf, values), np.nan)


def _turnover(frame: pd.DataFrame, limit: float) -> Rule:
    return Rule(
        "turnover",
        measured(frame, frame["turnover"]),
        lambda row: f"one-way turnover is {row.measure:.1%}, above {limit:.1%}",
        "Check the data behind this decision. If the trade is right, raise contracts.max_turnover.",
        high=limit + _EXCESS,
    )


def _valid_orders(lists: _Stack) -> Rule:
    orders = lists.frame
    numbers = orders[["quantity", "price", "estimated_cost"]].to_numpy(float)
    broken = ~np.isfinite(numbers).all(axis=1) | (numbers[:, 1] <= 0)
    broken |= lists.keys("date", "asset").duplicated()
    about = {"asset": orders["asset"], "value": orders["quantity"], "price": orders["price"]}
    return Rule(
        "valid_orders",
        measured(orders, broken, **about),
        lambda row: f"an order for {row.value:g} at {row.price:g} is repeated or unusable",
        _DEFECT,
        high=0,
    )


def _rules_after_orders(portfolios: pd.DataFrame, ordered: np.ndarray) -> list[Rule]:
    cash = portfolios["cash_after"]
    return [
        Rule(
            "cash",
            measured(portfolios, _required(portfolios["cash_floor"] - cash, ordered), value=cash),
            lambda row: f"the orders would leave cash at {row.value:,.2f}",
            _DEFECT,
            high=_HALF_A_CENT,
        ),
        _limits_after_orders(
            "order_limits",
            portfolios,
            "order_allowance",
            "more than costs and rounding explain",
            'Use smaller lots or a looser limit, or set contracts.severity.order_limits = "warn".',
        ),
        _limits_after_orders(
            "rounded_limits",
            portfolios,
            "cost_allowance",
            "once they are rounded to lots and the smallest are left out",
            "Use smaller lots or a lower rebalance.min_order, or tighten the limit by as much. "
            'To refuse such orders, set contracts.severity.rounded_limits = "block".',
        ),
    ]


def _limits_after_orders(
    name: str, portfolios: pd.DataFrame, allowance: str, cause: str, remedy: str
) -> Rule:
    excess, limit = portfolios["order_excess"], portfolios["order_limit"]
    return Rule(
        name,
        measured(portfolios, excess - portfolios[allowance], value=excess, limit=limit),
        lambda row: f"the orders leave {row.limit} broken by {row.value:.3g}, {cause}",
        remedy,
        high=_EXCESS,
    )
