"""The sections that describe a strategy: the engine's keys, with paths in place of tables."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, TypeAdapter, ValidationInfo, model_validator

from ...engine.estimation.settings import EstimateKeys, ScenarioKeys
from ...engine.portfolio.compatibility import check_sections
from ...engine.portfolio.settings import (
    ConstraintKeys,
    CostKeys,
    ObjectiveKeys,
    PortfolioKeys,
    Rebalance,
    Solver,
)
from .base import ConfigPath, Section


def _resolve_code(reference: str, info: ValidationInfo) -> str:
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise ValueError('write "package.module:name" or "file.py:name"')
    if not source.endswith(".py"):
        return reference
    return f"{TypeAdapter(ConfigPath).validate_python(Path(source), context=info.context)}:{name}"


CodeReference = Annotated[str, AfterValidator(_resolve_code)]


class EstimateSection(EstimateKeys[ConfigPath, CodeReference]):
    """[estimate]: means and covariances."""


class ScenariosSection(ScenarioKeys[ConfigPath]):
    """[scenarios]: the outcomes that downside objectives and limits are measured on."""


class ObjectiveSection(ObjectiveKeys[ConfigPath]):
    """[objective]: what a decision minimises."""


class CostsSection(CostKeys[ConfigPath]):
    """[costs]: what trading and borrowing cost."""


class ConstraintsSection(ConstraintKeys[ConfigPath]):
    """[constraints]: the mandate."""


class PortfolioSection(PortfolioKeys[ConfigPath]):
    """[portfolio]: the account."""


class StrategyConfig(Section):
    """The sections from which a strategy is built."""

    estimate: EstimateSection = Field(default_factory=EstimateSection)
    scenarios: ScenariosSection = Field(default_factory=ScenariosSection)
    objective: ObjectiveSection = Field(default_factory=ObjectiveSection)
    costs: CostsSection = Field(default_factory=CostsSection)
    constraints: ConstraintsSection = Field(default_factory=ConstraintsSection)
    portfolio: PortfolioSection = Field(default_factory=PortfolioSection)
    rebalance: Rebalance = Field(default_factory=Rebalance)
    solver: Solver = Field(default_factory=Solver)

    @model_validator(mode="after")
    def _strategy_sections_agree(self) -> Self:
        check_sections(self)
        return self
