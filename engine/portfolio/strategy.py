"""A strategy: every setting that decisions depend on, with its tables loaded."""

from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from .._settings import Settings
from ..errors import InputError
from ..estimation.labels import Column, Frame
from ..estimation.settings import Estimate, Scenarios
from .compatibility import check_sections, uses_scenarios
from .settings import (
    ConstraintKeys,
    CostKeys,
    ObjectiveKeys,
    PortfolioKeys,
    Rebalance,
    Solver,
)

# By rows a year. Coarse data needs more than a year to give an estimate.
_DEFAULT_WINDOWS = {52: 104, 26: 52, 12: 36, 4: 20, 2: 20, 1: 10}


class Objective(ObjectiveKeys[Column]):
    """[objective]"""


class TradingCosts(CostKeys[Frame]):
    """[costs]"""


class Limits(ConstraintKeys[Frame]):
    """[constraints]"""


class Portfolio(PortfolioKeys[Column | dict[str, float]]):
    """[portfolio]"""


class Strategy(Settings):
    """The config's sections of the same names. It is frozen, and can be pickled."""

    estimate: Estimate = Field(default_factory=Estimate)
    scenarios: Scenarios = Field(default_factory=Scenarios)
    objective: Objective = Field(default_factory=Objective)
    costs: TradingCosts = Field(default_factory=TradingCosts)
    constraints: Limits = Field(default_factory=Limits)
    portfolio: Portfolio = Field(default_factory=Portfolio)
    rebalance: Rebalance = Field(default_factory=Rebalance)
    solver: Solver = Field(default_factory=Solver)

    @classmethod
    def of(cls, **sections: Any) -> Self:
        """From a dict of keys for each section."""
        try:
            return cls.model_validate(sections)
        except ValidationError as error:
            faults = (
                f"{'.'.join(map(str, fault['loc'])) or 'settings'}: "
                + fault["msg"].removeprefix("Value error, ")
                for fault in error.errors()
            )
            raise InputError("; ".join(faults) + ". docs/config.md lists the keys.") from None

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        check_sections(self)
        return self

    def window(self, per_year: float) -> int:
        default = _DEFAULT_WINDOWS.get(round(per_year), round(per_year))
        return self.estimate.window or max(default, self.estimate.min_history or 0)

    def min_history(self, per_year: float) -> int:
        """The rows of returns that an asset needs before it may be bought."""
        return self.estimate.min_history or (self.window(per_year) if self.uses_estimates else 0)

    def with_min_history(self, rows: int) -> Self:
        estimate = self.estimate.model_copy(update={"min_history": rows or None})
        return self.model_copy(update={"estimate": estimate})

    def horizon(self, per_year: float) -> int:
        return self.objective.horizon or max(round(per_year / 4), 1)

    @property
    def caps_volatility(self) -> bool:
        return bool(self.constraints.max_volatility or self.constraints.max_tracking_error)

    @property
    def uses_estimates(self) -> bool:
        plain = self.objective.kind == "fixed_weights"
        return not plain or self.caps_volatility or uses_scenarios(self)

    @property
    def has_default_cap(self) -> bool:
        """With no limits at all, one quiet stock can take most of a portfolio."""
        plain = self.objective.kind == "mean_variance" and self.objective.benchmark is None
        return plain and not self.constraints.model_fields_set

    @property
    def may_borrow_cash(self) -> bool:
        return self.constraints.invested[1] > 1
