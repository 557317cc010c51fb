"""Daily prices from Yahoo through yfinance. Only rows that the cache lacks are fetched."""

import datetime
import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ....data_contracts.config.data import DataConfig, FileFormat, YahooSource
from ....engine.errors import InputError
from ..files.opening import typed_table
from ..market.panel import Panel, read_panel
from ..origin import Origin, TransientError, listing
from . import yahoo_cache
from .yahoo_cache import COLUMNS, Histories

# Rows fetched a second time, to see whether a dividend or split has rescaled the history.
_OVERLAP = datetime.timedelta(days=10)
# Yahoo's single-precision prices differ by less than this from one reply to the next.
_NOISE = 1e-5
_PRICES = ["Adj Close", "Close"]


def read_yahoo(
    source: YahooSource, config: DataConfig, as_of: datetime.date | None
) -> tuple[Panel, dict[str, str]]:
    cached = yahoo_cache.load(source.cache)
    if absent := [ticker for ticker in source.delisted if ticker not in cached]:
        raise InputError(f"data.yahoo.delisted names {listing(absent)}, which the cache lacks.")
    due = [
        t
        for t in source.tickers
        if t not in source.delisted and _is_due(cached.get(t), source, as_of)
    ]
    fetched = _update(due, cached, source.start)
    histories = cached | fetched
    if fetched:
        yahoo_cache.save(source.cache, histories)
    if failed := [ticker for ticker in due if ticker not in fetched]:
        raise TransientError(
            f"Yahoo sent no prices, or only part of them, for {listing(failed)}. Try again later, "
            "check the symbols, or list those that no longer trade in data.yahoo.delisted."
        )
    rows = pd.concat([histories[t] for t in dict.fromkeys(source.tickers + source.delisted)])
    rows = rows.loc[rows["date"] >= pd.Timestamp(source.start)].drop(columns="since")
    table = typed_table(
        pa.Table.from_pandas(rows, preserve_index=False), Origin("Yahoo", FileFormat())
    )
    panel = read_panel(table, "prices", "", config.aliases)
    return panel, {"yahoo": panel.digest()}


def _is_due(history: pd.DataFrame | None, source: YahooSource, as_of: datetime.date | None) -> bool:
    if history is None or as_of is None or not yahoo_cache.covers(history, source.start):
        return True
    # The last row may have been fetched before the close, so only earlier ones are final.
    return history["date"].iloc[-1].date() <= as_of


def _update(tickers: Sequence[str], cached: Histories, start: datetime.date) -> Histories:
    """The new whole history of each ticker for which Yahoo's reply was complete."""
    from_scratch = [t for t in tickers if not yahoo_cache.covers(cached.get(t), start)]
    by_start: dict[datetime.date, list[str]] = {}
    for ticker in (ticker for ticker in tickers if ticker not in from_scratch):
        by_start.setdefault(cached[ticker]["date"].iloc[-1].date() - _OVERLAP, []).append(ticker)
    updated: Histories = {}
    for since, group in by_start.items():
        for ticker, recent in _download(group, since).items():
            if _continues(cached[ticker], recent):
                updated[ticker] = _extended(cached[ticker], recent)
            else:
                from_scratch.append(ticker)
    for ticker, history in _download(from_scratch, start).items():
        if ticker not in cached or _spans(history, cached[ticker], start):
            updated[ticker] = history
    return updated


def _continues(history: pd.DataFrame, recent: pd.DataFrame) -> bool:
    both = history.iloc[:-1].merge(recent, on="date", suffixes=("", " now"))
    now = [f"{name} now" for name in _PRICES]
    return len(both) > 0 and np.allclose(both[_PRICES], both[now], _NOISE, 0, equal_nan=True)


def _extended(history: pd.DataFrame, recent: pd.DataFrame) -> pd.DataFrame:
    """Final rows keep their cached numbers, so that noise does not pass for a revision."""
    rows = pd.concat([history.iloc[:-1], recent, history.iloc[-1:]]).drop_duplicates("date")
    return rows.sort_values("date").assign(since=history["since"].iloc[0])


def _spans(history: pd.DataFrame, old: pd.DataFrame, start: datetime.date) -> bool:
    """Whether a reply that replaces the cached rows reaches as far back as they did."""
    first = max(old["date"].iloc[0].date(), start)
    return history["date"].iloc[0].date() <= first + _OVERLAP


def _download(tickers: Sequence[str], start: datetime.date) -> Histories:
    """The rows of the tickers that have any. yfinance gives a failed one blank columns."""
    reply = _ask(tickers, start) if tickers else None
    if reply is None or reply.empty:
        return {}
    days = pd.DatetimeIndex(reply.index).tz_localize(None).floor("D")
    histories: Histories = {}
    for ticker in tickers:
        # yfinance answers in capitals.
        wanted = [(field, ticker.upper()) for field in (*_PRICES, "Volume")]
        if all(column in reply.columns for column in wanted):
            rows = pd.DataFrame({column[0]: reply[column].to_numpy() for column in wanted})
            rows = rows.assign(date=days, asset=ticker, since=pd.Timestamp(start))
            rows = rows.dropna(subset="Adj Close").drop_duplicates("date", keep="last")
            if len(rows):
                histories[ticker] = rows.reindex(columns=list(COLUMNS)).astype(COLUMNS)
    return histories


def _ask(tickers: Sequence[str], start: datetime.date) -> pd.DataFrame | None:
    try:
        import yfinance
        from yfinance.exceptions import YFException
    except ImportError:
        raise InputError("[data.yahoo] needs yfinance: pip install 'trimtab[yahoo]'.") from None
    # It logs each failure at length. The error raised here names them once.
    logger = logging.getLogger("yfinance")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        return yfinance.download(list(tickers), start=str(start), auto_adjust=False, progress=False)
    except (YFException, OSError) as error:
        raise TransientError(f"Yahoo could not be reached: {error}") from error
    finally:
        logger.setLevel(level)
