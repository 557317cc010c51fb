"""The `[data]` section: where market data comes from, and how files are to be read."""

import codecs
import datetime
import unicodedata
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, field_validator, model_validator

from ..currencies import currency_code
from .base import ConfigPath, Section

Adjusted = Literal["none", "splits", "all"]
_SOURCES = ("prices", "returns", "duckdb", "yahoo")


def _code(text: str) -> str:
    if (code := currency_code(text)) is None:
        raise ValueError(f'{text!r} is not a currency; examples are "USD", and "GBX" for pence')
    return code


def _as_read(symbol: str) -> str:
    """A symbol copied from a file with its padding, as the readers see it."""
    return " ".join(unicodedata.normalize("NFC", symbol).split())


Currency = Annotated[str, AfterValidator(_code)]
Symbol = Annotated[str, AfterValidator(_as_read)]


class FileFormat(Section):
    """What a file leaves ambiguous. Whatever is unset is found from the file itself."""

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1, pattern=r'^[^\r\n"]$')
    decimal: Literal[".", ","] | None = None
    missing: tuple[str, ...] = ()
    percent: bool = False
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    timezone: str | None = None
    intraday: Literal["refuse", "last"] = "refuse"
    sheet: str | None = None
    table: int | None = Field(default=None, ge=1)
    layout: Literal["wide", "long", "single"] | None = None
    date_column: str | None = None
    asset_column: str | None = None
    value_column: str | None = None
    traded_column: str | None = None
    volume_column: str | None = None
    return_column: str | None = None
    side_column: str | None = None
    account_column: str | None = None
    account: str | tuple[str, ...] | None = None
    value_currency: Currency | None = None
    check_totals: bool = True

    @field_validator("separator")
    @classmethod
    def _ascii(cls, separator: str | None) -> str | None:
        if separator is not None and not separator.isascii():
            raise ValueError("the separator must be an ASCII character")
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f'{name!r} is not a text encoding; an example is "cp1252"') from None
        return name and codecs.lookup(name).name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone; an example is "Asia/Tokyo"') from None
        return name


class DuckDBSource(Section):
    """A table of a DuckDB database, or a query, in any layout that a file may have."""

    database: ConfigPath | None = None
    table: str | None = None
    query: str | None = None
    values: Literal["prices", "returns"] = "prices"
    folder: ConfigPath = Field(default=Path(), validate_default=True)

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if (self.table is None) == (self.query is None):
            raise ValueError("give either table or query")
        if self.table is not None and self.database is None:
            raise ValueError("a table needs a database")
        return self


class YahooSource(Section):
    """Daily prices through yfinance, kept in a local cache so that only new rows are fetched."""

    tickers: tuple[str, ...] = Field(min_length=1)
    delisted: tuple[str, ...] = ()
    shortened: tuple[str, ...] = ()
    start: datetime.date = datetime.date(2000, 1, 1)
    cache: ConfigPath = Field(default=Path("yahoo-cache.parquet"), validate_default=True)

    @field_validator("tickers")
    @classmethod
    def _distinct(cls, tickers: tuple[str, ...]) -> tuple[str, ...]:
        if len({ticker.upper() for ticker in tickers}) < len(tickers):
            raise ValueError("a ticker is listed twice")
        return tickers


class DataConfig(FileFormat):
    """At most one source of market data. The inherited keys apply to it and its companions."""

    prices: ConfigPath | None = None
    returns: ConfigPath | None = None
    duckdb: DuckDBSource | None = None
    yahoo: YahooSource | None = None
    traded: ConfigPath | None = None
    volumes: ConfigPath | None = None
    actions: ConfigPath | None = None
    adjusted: Adjusted | None = None
    base_currency: Currency | None = None
    currencies: dict[Symbol, Currency] | ConfigPath | None = None
    rates: ConfigPath | None = None
    rates_quote: Literal["base_per_unit", "units_per_base"] | None = None
    max_rate_age_days: int = Field(default=3, ge=0)
    rate_jump_factor: float = Field(default=1.12, gt=1)
    assets: tuple[Symbol, ...] | None = Field(default=None, min_length=1)
    exclude: tuple[Symbol, ...] = ()
    aliases: dict[Symbol, Symbol] = Field(default_factory=dict)
    files: dict[str, FileFormat] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(self.sources) > 1:
            raise ValueError(self.source_problem)
        return self

    @model_validator(mode="after")
    def _rates_have_a_base(self) -> Self:
        if self.base_currency is None and (self.rates or self.currencies):
            raise ValueError("rates and currencies need base_currency, the currency of your cash")
        return self

    @property
    def sources(self) -> list[str]:
        return [name for name in _SOURCES if getattr(self, name) is not None]

    @property
    def source_problem(self) -> str:
        found = " and ".join(self.sources) or "none"
        return f"give exactly one of {', '.join(_SOURCES)}; found {found}"

    def format_of(self, name: str, inherit: frozenset[str] = frozenset()) -> FileFormat:
        """The keys of `[data.files]` that match a file's name, over the `inherit` keys of ours."""
        keys = {key: getattr(self, key) for key in inherit}
        for pattern, entry in self.files.items():
            if name == Path(pattern).name or fnmatchcase(name, pattern):
                keys |= {key: getattr(entry, key) for key in entry.model_fields_set}
        return FileFormat.model_construct(**keys)
