"""The whole config."""

from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr

from ...engine._settings import section
from .contracts import ContractsConfig
from .data import DataConfig
from .operations import (
    BookConfig,
    FrontierConfig,
    NotifyConfig,
    ScheduleConfig,
    StoreConfig,
    SweepConfig,
)
from .orders import OrdersConfig
from .strategy import StrategyConfig


class Config(StrategyConfig):
    """Every section, validated and with absolute paths."""

    data: DataConfig = section()
    contracts: ContractsConfig = Field(default_factory=ContractsConfig)
    store: StoreConfig = section()
    book: BookConfig = Field(default_factory=BookConfig)
    orders: OrdersConfig = Field(default_factory=OrdersConfig)
    schedule: ScheduleConfig = Field(default_factory=ScheduleConfig)
    sweep: SweepConfig = Field(default_factory=SweepConfig)
    frontier: FrontierConfig = Field(default_factory=FrontierConfig)
    notify: NotifyConfig = Field(default_factory=NotifyConfig)

    _file: Path = PrivateAttr(Path("trimtab.toml"))
    _written: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def file(self) -> Path:
        """The file that the config was read from."""
        return self._file
