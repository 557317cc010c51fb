"""The keys of the sections that describe a strategy. docs/config.md gives their meaning."""

import datetime as dt
from itertools import pairwise
from typing import Annotated, Generic, Literal, Self

from pydantic import Field, model_validator

from .._settings import Code, Column, Count, NonNegative, Positive, Settings, Share, Table

Level = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(gt=-1, le=1)]
Period = Literal["day", "week", "month", "quarter", "half_year", "year"]
Power = Annotated[float, Field(gt=0, le=1)]
# Beyond this, a budget is likelier a percentage.
_MOST_UNSTATED_LEVERAGE = 10


class ObjectiveKeys(Settings, Generic[Table, Column, Code]):
    kind: Literal[
        "mean_variance",
        "min_variance",
        "tracking_error",
        "fixed_weights",
        "max_sharpe",
        "least_risk",
        "power_utility",
        "log_utility",
        "kinked_utility",
        "cvar",
        "concave_gains",
        "prospect",
    ] = "mean_variance"
    risk_aversion: NonNegative = 5.0
    horizon: Count | None = None
    benchmark: Literal["equal"] | dict[str, float] | Column | Table | None = Field(
        default=None, union_mode="left_to_right"
    )
    policy: Code | None = None
    active: bool = False
    tolerance: NonNegative | dict[str, NonNegative] | Column = Field(
        default=0.0, union_mode="left_to_right"
    )
    relative_tolerance: NonNegative = 0.0
    rebalance_to: Literal["edge", "target"] = "edge"
    periods: Count = 1
    decay: float | tuple[float, ...] = 1.0
    required_return: float | None = None
    max_cost: NonNegative | None = None
    gamma: Annotated[float, Field(lt=1)] = -4.0
    loss_slope: Positive = 3.0
    gain_slope: NonNegative = 1.0
    reference: float = 0.0
    kinks: tuple[float, ...] = ()
    slopes: tuple[float, ...] = ()
    level: Level = 0.95
    return_weight: NonNegative = 0.0
    curvature: Positive = 10.0
    loss_aversion: Positive = 2.25
    gain_power: Power = 0.88
    loss_power: Power = 0.88

    @property
    def has_benchmark(self) -> bool:
        return self.benchmark is not None or self.policy is not None

    @property
    def has_tolerance(self) -> bool:
        return not isinstance(self.tolerance, float | int) or self.tolerance > 0

    @model_validator(mode="after")
    def _bands_are_fractions(self) -> Self:
        given = self.tolerance
        bands = given.values() if isinstance(given, dict) else [given]
        widest = max((band for band in bands if isinstance(band, float | int)), default=0.0)
        for key, band in (("tolerance", widest), ("relative_tolerance", self.relative_tolerance)):
            if band > 1:
                raise ValueError(f"{key} is {band:g}, but it is a fraction: 0.05 is 5%")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        kind = self.kind
        if not self.has_benchmark and (self.active or kind in ("tracking_error", "fixed_weights")):
            raise ValueError(
                'this objective needs a benchmark (weights, a table or "equal") or a policy'
            )
        if self.benchmark is not None and self.policy is not None:
            raise ValueError("a policy gives each date's benchmark: leave out one of the two")
        if kind == "least_risk" and self.required_return is None:
            raise ValueError('kind = "least_risk" needs required_return')
        quadratic = ("mean_variance", "min_variance", "tracking_error")
        for key, given, kinds in (
            ("active", self.active, (*quadratic, "kinked_utility", "concave_gains", "prospect")),
            ("periods", self.periods > 1, quadratic),
            ("tolerance", self.has_tolerance, ("fixed_weights",)),
            ("relative_tolerance", self.relative_tolerance > 0, ("fixed_weights",)),
            ("rebalance_to", self.rebalance_to != "edge", ("fixed_weights",)),
            ("required_return", self.required_return is not None, ("least_risk", "cvar")),
            ("max_cost", self.max_cost is not None, ("least_risk",)),
            ("kinks", bool(self.kinks), ("kinked_utility",)),
        ):
            if given and kind not in kinds:
                raise ValueError(f"{key} is used only when kind is {' or '.join(kinds)}")
        if (self.kinks or self.slopes) and len(self.slopes) != len(self.kinks) + 1:
            raise ValueError("slopes needs one more entry than kinks")
        if self.kinks and self.reference:
            raise ValueError("kinks are returns in their own right: leave out reference")
        if isinstance(self.decay, tuple) and len(self.decay) != self.periods:
            raise ValueError(f"decay needs one entry for each of the {self.periods} periods")
        return self


class Tier(Settings):
    """The part of a trade beyond `above` pays `bps` on top of the spread."""

    above: Positive
    bps: NonNegative


class CostKeys(Settings, Generic[Table]):
    buy_bps: NonNegative = 10.0
    sell_bps: NonNegative = 10.0
    fee: NonNegative = 0.0
    weigh: bool = True
    weigh_fee: bool = True
    tiers: tuple[Tier, ...] = ()
    tier_table: Table | None = None
    tier_unit: Literal["currency", "volume"] = "currency"
    impact: NonNegative = 0.0
    quadratic_impact: NonNegative = 0.0
    volume_window: Annotated[int, Field(ge=2)] = 21
    borrow_bps: NonNegative = 0.0
    table: Table | None = None

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        if any(b.above <= a.above or b.bps < a.bps for a, b in pairwise(self.tiers)):
            raise ValueError("each tier must start above the one before and cost at least as much")
        return self


class Limit(Settings):
    """Bounds on a weighted sum of the portfolio. A penalty per unit of excess makes them soft."""

    min: float | None = None
    max: float | None = None
    active: bool = False
    penalty: Positive | None = None

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max")
        return self


class Group(Limit):
    """The assets listed, or those whose `column` holds `name`, or each group of `column`."""

    name: str | None = None
    assets: tuple[str, ...] = ()
    column: str | None = None

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if bool(self.assets) == (self.column is not None):
            raise ValueError("a group needs either assets or a column of the attributes table")
        return self


class Exposure(Limit):
    """The portfolio's sum over a numeric column of the attributes or of the factor loadings."""

    column: str


class Penalties(Settings):
    """Limits made soft: the objective lost per unit of excess."""

    cash: Positive | None = None
    max_turnover: Positive | None = None
    max_leverage: Positive | None = None
    max_volatility: Positive | None = None
    max_tracking_error: Positive | None = None
    max_cvar: Positive | None = None


class ConstraintKeys(Settings, Generic[Table]):
    min_weight: float = 0.0
    max_weight: float | None = None
    max_buy: NonNegative | None = None
    max_sell: NonNegative | None = None
    max_volume_share: Positive | None = None
    table: Table | None = None
    budget: float | None = None
    min_cash: float | None = None
    max_cash: float | None = None
    do_not_trade: tuple[str, ...] | Table = ()
    do_not_buy: tuple[str, ...] | Table = ()
    do_not_sell: tuple[str, ...] | Table = ()
    do_not_hold: tuple[str, ...] | Table = ()
    membership: Table | None = None
    attributes: Table | None = None
    groups: tuple[Group, ...] = ()
    group_table: Table | None = None
    exposures: tuple[Exposure, ...] = ()
    max_turnover: NonNegative | None = None
    max_leverage: Positive | None = None
    max_volatility: Positive | None = None
    max_tracking_error: Positive | None = None
    max_cvar: float | None = None
    cvar_level: Level = 0.95
    soft: Penalties = Field(default_factory=Penalties)
    max_names: Count | None = None
    max_trades: Count | None = None
    min_position: NonNegative = 0.0
    min_trade: NonNegative = 0.0

    @property
    def has_cash_band(self) -> bool:
        return self.min_cash is not None or self.max_cash is not None

    @property
    def invested(self) -> tuple[float, float]:
        """The least and the most that the weights may add up to."""
        if not self.has_cash_band:
            budget = 1.0 if self.budget is None else self.budget
            return budget, budget
        return 1.0 - (1.0 if self.max_cash is None else self.max_cash), 1.0 - (self.min_cash or 0.0)

    @model_validator(mode="after")
    def _limits_are_consistent(self) -> Self:
        has_band = self.has_cash_band
        if has_band and self.budget is not None:
            raise ValueError("give either budget or a cash band (min_cash, max_cash), not both")
        if self.invested[0] > self.invested[1]:
            raise ValueError("min_cash is above max_cash")
        self._refuse_percentages()
        for key, penalty in self.soft:
            if penalty and not (has_band if key == "cash" else getattr(self, key) is not None):
                raise ValueError(f"soft.{key} softens a limit that is not set")
        return self

    def _refuse_percentages(self) -> None:
        """A cap of 20 that was meant as 20% would never bind, and nothing would show it."""
        keys = ["max_volatility", "max_tracking_error", "max_cvar", "max_volume_share"]
        for key in keys:
            if (cap := getattr(self, key)) is not None and cap > 1:
                raise ValueError(f"{key} is {cap:g}, but it is a fraction: 0.05 is 5%")
        if (most := self.invested[1]) > _MOST_UNSTATED_LEVERAGE and self.max_leverage is None:
            key = "budget" if self.min_cash is None else "min_cash"
            raise ValueError(
                f"{key} is {getattr(self, key):g}, which invests {most:g} times the account: 1 is "
                "100%. To borrow so much, set max_leverage too"
            )


class Flow(Settings):
    """A deposit, or a withdrawal when the amount is negative. With `every` it recurs to `end`."""

    date: dt.date
    amount: float
    every: Period | None = None
    end: dt.date | None = None

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.end and not self.every:
            raise ValueError("end is used only with every")
        if self.end and self.end < self.date:
            raise ValueError("end is before date")
        return self


class PortfolioKeys(Settings, Generic[Column]):
    cash: float | None = None
    holdings: Column | None = None
    lot_size: NonNegative = 0.0
    lots: Column | None = None
    flows: tuple[Flow, ...] = ()
    cash_rate: Rate = 0.0
    margin_rate: Rate | None = None


class Rebalance(Settings):
    every: Period | Count = "month"
    on: Literal["first", "last"] = "first"
    calendar: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    lag: Annotated[int, Field(ge=0)] = 1
    drift: bool = True
    min_order: Share = 1e-6
    on_infeasible: Literal["stop", "hold"] = "stop"
    delist_after: Count = 10
    delist_haircut: Share = 0.0

    @property
    def period(self) -> str:
        """`every` in words."""
        return self.every.replace("_", " ") if isinstance(self.every, str) else f"{self.every} rows"

    @model_validator(mode="after")
    def _min_order_is_a_weight(self) -> Self:
        # Holdings with no target would be sold, and nothing bought.
        if self.min_order == 1:
            raise ValueError("min_order is 1, but it is a fraction of the account: 0.01 is 1%")
        return self

    @model_validator(mode="after")
    def _start_precedes_end(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        if self.on == "last" and not isinstance(self.every, str):
            raise ValueError('on = "last" needs a period, such as every = "month"')
        return self


class Solver(Settings):
    method: Literal["auto", "active_set", "interior_point"] = "auto"
    node_limit: Count = 2000
    time_limit: Positive | None = None


class TaxKeys(Settings, Generic[Table]):
    regime: Literal["us", "average_cost", "fifo"] | None = None
    short_rate: Share | None = None
    long_rate: Share | None = None
    lots: Table | None = None
    weight: NonNegative = 1.0
    min_loss: Share | None = None
    gain_budget: NonNegative | None = None
    avoid_wash_sales: bool = True
    identical: tuple[tuple[str, ...], ...] = ()
    related: Table | None = None
    carried_short: NonNegative = 0.0
    carried_long: NonNegative = 0.0
    deduction: NonNegative | None = None
    paid_from: Literal["outside", "account"] = "outside"

    @property
    def rates(self) -> tuple[float, float]:
        """Short and long term."""
        short = self.short_rate or 0.0
        return short, short if self.long_rate is None else self.long_rate

    @model_validator(mode="after")
    def _has_a_regime_and_a_rate(self) -> Self:
        given = [key for key in self.model_fields_set if getattr(self, key) is not None]
        if given and (self.regime is None or self.short_rate is None):
            raise ValueError('taxes need a regime ("us", "average_cost" or "fifo") and short_rate')
        if self.regime != "us" and (self.identical or self.related is not None):
            raise ValueError('identical and related are for the wash sales of regime = "us"')
        return self
