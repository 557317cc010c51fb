"""One request to Yahoo for each ticker, and what Yahoo itself says that the reply should span."""

import datetime
import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event
from typing import Any

import pandas as pd

from ....engine.errors import InputError
from .yahoo_cache import COLUMNS

_THREADS = 4
NO_PRICES = "Yahoo has no prices"
RATE_LIMIT = "Yahoo is limiting the rate of requests"


@dataclass(frozen=True, eq=False)
class Reply:
    """A ticker's rows, with the first and last day on which Yahoo says that it traded.

    Attributes:
        exchange: Its name or else its time zone, by which tickers with the same holidays are known.
        lags: Whether its last price comes after the day's end, as a mutual fund's does.
    """

    rows: pd.DataFrame
    exchange: str
    first_trade: datetime.date | None
    last_trade: datetime.date | None
    lags: bool

    @property
    def first(self) -> datetime.date:
        return self.rows["date"].iloc[0].date()

    @property
    def last(self) -> datetime.date:
        return self.rows["date"].iloc[-1].date()


class Requests:
    """Once Yahoo limits the rate, nothing more is asked of it."""

    def __init__(self) -> None:
        self._limited = Event()

    def fetch(self, starts: Mapping[str, datetime.date]) -> dict[str, Reply | str]:
        """For each ticker, the reply from its start on, or the reason why there is none."""
        if not starts:
            return {}
        with _yfinance() as yfinance, ThreadPoolExecutor(_THREADS) as pool:
            replies = pool.map(lambda ticker: self._ask(yfinance, ticker, starts[ticker]), starts)
            return dict(zip(starts, replies, strict=True))

    def _ask(self, yfinance: Any, symbol: str, start: datetime.date) -> Reply | str:
        errors = yfinance.exceptions
        if self._limited.is_set():
            return RATE_LIMIT
        try:
            ticker = yfinance.Ticker(symbol.upper())
            quotes = ticker.history(start=str(start), auto_adjust=False, actions=True)
            if not quotes.empty and quotes["Adj Close"].notna().any():
                return _reply(symbol, start, quotes, ticker.get_history_metadata())
        except errors.YFRateLimitError:
            self._limited.set()
            return RATE_LIMIT
        except errors.YFTickerMissingError:
            pass
        # A reply that is not what yfinance expects fails inside it with one of the last three.
        except (errors.YFException, OSError, ValueError, KeyError, TypeError) as error:
            return f"Yahoo could not be reached or understood ({error})"
        return NO_PRICES


def _reply(symbol: str, start: datetime.date, quotes: pd.DataFrame, about: Any) -> Reply:
    index = pd.DatetimeIndex(quotes.index)
    rows = quotes.reset_index(drop=True).assign(
        date=index.tz_localize(None).floor("D"),
        asset=symbol,
        since=pd.Timestamp(start),
        currency=about.get("currency") or "",
    )
    rows = rows.dropna(subset="Adj Close").drop_duplicates("date", keep="last").sort_values("date")
    first, last = (_day(about.get(key), index) for key in ("firstTradeDate", "regularMarketTime"))
    rows = rows.reindex(columns=list(COLUMNS)).astype(COLUMNS)
    exchange = str(about.get("exchangeName") or index.tz)
    return Reply(rows, exchange, first, last, about.get("instrumentType") == "MUTUALFUND")


def _day(moment: Any, index: pd.DatetimeIndex) -> datetime.date | None:
    if isinstance(moment, int):
        moment = pd.Timestamp(moment, unit="s", tz="UTC").tz_convert(index.tz)
    return moment.date() if isinstance(moment, datetime.datetime) else None


@contextmanager
def _yfinance() -> Iterator[Any]:
    """The library, set to raise its errors. By default it logs them and returns no rows."""
    try:
        import yfinance
    except ImportError:
        raise InputError("[data.yahoo] needs yfinance: pip install 'trimtab[yahoo]'.") from None
    logger, debug = logging.getLogger("yfinance"), yfinance.config.debug
    level, hides = logger.level, debug.hide_exceptions
    logger.setLevel(logging.CRITICAL)
    debug.hide_exceptions = False
    try:
        yield yfinance
    finally:
        logger.setLevel(level)
        debug.hide_exceptions = hides
