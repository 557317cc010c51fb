"""The `[orders]` section: a second order file, in the form that a broker takes."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .base import Section

OrderField = Literal[
    "account",
    "date",
    "asset",
    "side",
    "shares",
    "quantity",
    "price",
    "value",
    "estimated_cost",
    "weight_before",
    "weight_after",
    "local_price",
    "currency",
    "replaces",
    "warning",
]
_BASKET_KEYS = ("security_type", "exchange", "time_in_force", "order_type")


class FixedText(Section):
    """A column that says the same in every row."""

    text: str


class OrdersConfig(Section):
    """How `broker.csv` is written. With neither `format` nor `columns` there is none.

    Attributes:
        format: A broker's own layout.
        columns: Or each header, in order, with the field or the text that fills it.
        account: The broker's number for the account. In a sweep the default is its name.
        symbols: The broker's spelling of each asset that it spells differently.
        buy, sell: The words of the field `side`.
        security_type, exchange, time_in_force, order_type: Of every order of a basket.
    """

    format: Literal["interactive_brokers"] | None = None
    columns: dict[str, OrderField | FixedText] = Field(default_factory=dict)
    account: str | None = None
    symbols: dict[str, str] = Field(default_factory=dict)
    buy: str = "BUY"
    sell: str = "SELL"
    security_type: str = "STK"
    exchange: str = "SMART"
    time_in_force: Literal["DAY", "GTC", "OPG"] = "DAY"
    order_type: Literal["MKT", "MOC"] = "MKT"

    @property
    def is_wanted(self) -> bool:
        return bool(self.format or self.columns)

    @model_validator(mode="after")
    def _one_layout_that_tells_buys_from_sales(self) -> Self:
        if self.format and self.columns:
            raise ValueError("give format or columns, not both")
        fields = {field for field in self.columns.values() if isinstance(field, str)}
        is_signed = fields & {"quantity", "value"} or fields >= {"side", "shares"}
        if self.columns and not ("asset" in fields and is_signed):
            raise ValueError('columns needs "asset", and "quantity" or both "side" and "shares"')
        if self.buy == self.sell:
            raise ValueError("buy and sell must differ")
        for keys, needs, is_used in (
            (_BASKET_KEYS, "format", self.format),
            (("buy", "sell"), "columns", self.columns),
            (("symbols",), "format or columns", self.is_wanted),
        ):
            for key in keys:
                if not is_used and getattr(self, key) != _default(key):
                    raise ValueError(f"{key} is used only with {needs}")
        return self


def _default(key: str) -> object:
    return OrdersConfig.model_fields[key].get_default(call_default_factory=True)
