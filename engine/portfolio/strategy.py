"""A strategy: every setting that decisions depend on, with its tables loaded."""

from typing import Any, Generic, Self

import numpy as np
import pandas as pd
from pydantic import ValidationError, model_validator

from .._settings import Code, Column, Settings, Table, section
from ..errors import InputError
from ..estimation.labels import Frame, Series
from ..estimation.settings import EstimateKeys, ScenarioKeys
from ..model.inputs import floats
from .compatibility import check_sections, uses_scenarios
from .report_settings import ReportKeys
from .settings import (
    ConstraintKeys,
    CostKeys,
    ObjectiveKeys,
    PortfolioKeys,
    Rebalance,
    Solver,
    TaxKeys,
)

# By rows a year. Coarse data needs more than a year to give an estimate.
_DEFAULT_WINDOWS = {52: 104, 26: 52, 12: 36, 4: 20, 2: 20, 1: 10}


class Sections(Settings, Generic[Table, Column, Code]):
    """The sections that describe a strategy, in a config and in the engine alike."""

    estimate: EstimateKeys[Table, Code] = section()
    scenarios: ScenarioKeys[Table] = section()
    objective: ObjectiveKeys[Table, Column, Code] = section()
    costs: CostKeys[Table] = section()
    constraints: ConstraintKeys[Table] = section()
    portfolio: PortfolioKeys[Column] = section()
    tax: TaxKeys[Table] = section()
    rebalance: Rebalance = section()
    solver: Solver = section()
    report: ReportKeys[Column] = section()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        check_sections(self)
        return self


class Strategy(Sections[Frame, Series | dict[str, float], Any]):
    """It is frozen, and can be pickled."""

    @classmethod
    def of(cls, **sections: Any) -> Self:
        """From a dict of keys for each section."""
        try:
            return cls.model_validate(sections).holding_its_lots()
        except ValidationError as error:
            faults = (
                f"{'.'.join(map(str, fault['loc'])) or 'settings'}: "
                + fault["msg"].removeprefix("Value error, ")
                for fault in error.errors()
            )
            raise InputError("; ".join(faults) + ". docs/config.md lists the keys.") from None

    def holding_its_lots(self) -> Self:
        """Lots alone can open an account."""
        lots = self.tax.lots
        if lots is None or self.portfolio.holdings is not None:
            return self
        names = lots.get("asset", lots.get("symbol"))
        if names is None or "quantity" not in lots:
            return self
        codes, assets = pd.factorize(names.astype("str"), use_na_sentinel=False)
        shares = np.bincount(codes, np.nan_to_num(floats("tax.lots' quantity", lots["quantity"])))
        return self.changed("portfolio", holdings=pd.Series(shares, assets))

    def changed(self, section: str, **keys: Any) -> Self:
        """A copy with some keys of one section set differently. They are not checked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    def without(self, section: str, *keys: str) -> Self:
        """A copy with some keys of one section at their defaults."""
        fields = type(getattr(self, section)).model_fields
        unset = {key: fields[key].get_default(call_default_factory=True) for key in keys}
        return self.changed(section, **unset)

    def window(self, per_year: float) -> int:
        default = _DEFAULT_WINDOWS.get(round(per_year), round(per_year))
        return self.estimate.window or max(default, self.estimate.min_history or 0)

    def min_history(self, per_year: float) -> int:
        """The rows of returns that an asset needs before it may be bought."""
        return self.estimate.min_history or (self.window(per_year) if self.uses_estimates else 0)

    def horizon(self, per_year: float) -> int:
        return self.objective.horizon or max(round(per_year / 4), 1)

    def interest(self, rate: float, per_year: float) -> float:
        """An annual rate, over the horizon."""
        return (1 + rate) ** (self.horizon(per_year) / per_year) - 1

    def borrowing_spread(self, per_year: float) -> float:
        """What borrowed cash costs over the horizon, beyond what held cash earns."""
        margin, cash = self.portfolio.margin_rate, self.portfolio.cash_rate
        if margin is None or not self.may_borrow_cash:
            return 0.0
        return self.interest(margin, per_year) - self.interest(cash, per_year)

    @property
    def is_frequent(self) -> bool:
        """Whether decisions lie so close together that rolling the covariance's sums pays."""
        return self.rebalance.every in ("day", "week", 1, 2, 3, 4, 5)

    @property
    def follows_targets(self) -> bool:
        return self.objective.kind == "fixed_weights"

    @property
    def names_targets(self) -> bool:
        return self.follows_targets and not isinstance(self.objective.benchmark, str | None)

    @property
    def caps_volatility(self) -> bool:
        return bool(self.constraints.max_volatility or self.constraints.max_tracking_error)

    @property
    def uses_estimates(self) -> bool:
        plain = self.follows_targets and self.objective.policy is None
        return not plain or self.caps_volatility or uses_scenarios(self)

    @property
    def has_default_cap(self) -> bool:
        """With no limits at all, one quiet stock can take most of a portfolio."""
        plain = self.objective.kind == "mean_variance" and not self.objective.has_benchmark
        return plain and not self.constraints.model_fields_set

    @property
    def may_borrow_cash(self) -> bool:
        return self.constraints.invested[1] > 1
