"""The keys of [report]. docs/reports.md gives their meaning."""

from typing import Any, Generic, Self

from pydantic import Field, field_validator, model_validator

from .._settings import Column, Settings


class ReportKeys(Settings, Generic[Column]):
    """What a backtest is compared with, and how it is broken down. No decision depends on it."""

    index: Column | None = None
    index_currency: str | None = None
    risk_free: float | Column | None = Field(default=None, union_mode="left_to_right")
    groups: dict[str, str] | Column | None = Field(default=None, union_mode="left_to_right")
    group_column: str | None = None
    cost_blind: bool = False
    tax_blind: bool = True

    @field_validator("risk_free")
    @classmethod
    def _rate_is_a_fraction(cls, rate: Any) -> Any:
        if isinstance(rate, float) and not -1 < rate <= 1:
            raise ValueError(f"it is {rate:g}, but a rate is a fraction: 0.05 is 5%")
        return rate

    @model_validator(mode="after")
    def _details_have_their_table(self) -> Self:
        if self.index_currency and self.index is None:
            raise ValueError("index_currency is used only with index")
        if self.group_column and self.groups is None:
            raise ValueError("group_column is used only with groups")
        return self
