"""Daily prices from Yahoo through yfinance. Only rows that the cache lacks are fetched."""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ....data_contracts.config.data import DataConfig, FileFormat, YahooSource
from ....engine.errors import InputError
from ..files.opening import typed_table
from ..market.panel import Panel
from ..market.reading import read_panel
from ..origin import Origin, TransientError, listing
from ..values.labels import aliased
from . import yahoo_cache
from .yahoo_cache import Histories
from .yahoo_replies import NO_PRICES, RATE_LIMIT, Reply, Requests

# Rows fetched a second time, to see whether a dividend or split has rescaled the history.
_OVERLAP = datetime.timedelta(days=10)
# Yahoo's single-precision prices differ by less than this from one reply to the next.
_NOISE = 1e-5
# After a run that failed part of the way, what did arrive is not asked for again for this long.
_RESUME = datetime.timedelta(minutes=30)
_PRICES = ["Adj Close", "Close"]
_STARTS_LATE = "Yahoo's reply lacks earlier rows"
_ENDS_EARLY = "Yahoo's reply lacks the latest rows"
_REMEDIES = {
    RATE_LIMIT: "Wait some minutes and run again: only what has not arrived is then fetched.",
    NO_PRICES: "Check the symbols, or list those that no longer trade in data.yahoo.delisted.",
    _STARTS_LATE: "Try again later. If it no longer has them, list those in data.yahoo.shortened.",
    _ENDS_EARLY: "Try again later, or list those that do not trade now in data.yahoo.delisted.",
}


def read_yahoo(
    source: YahooSource, config: DataConfig, as_of: datetime.date | None
) -> tuple[Panel, dict[str, str]]:
    cached = yahoo_cache.load(source.cache)
    if absent := [ticker for ticker in source.delisted if ticker not in cached]:
        raise InputError(f"data.yahoo.delisted names {listing(absent)}, which the cache lacks.")
    traded = [ticker for ticker in source.tickers if ticker not in source.delisted]
    update = _Update(source, cached)
    update.run([ticker for ticker in traded if _is_due(cached.get(ticker), source, as_of)])
    histories = update.histories()
    if update.fetched:
        yahoo_cache.save(source.cache, histories)
    if update.failed:
        raise TransientError(_explain(update.failed))
    chosen = [histories[ticker] for ticker in dict.fromkeys(source.tickers + source.delisted)]
    rows = pd.concat(chosen).drop(columns=["since", "fresh until"])
    rows = rows.loc[rows["date"] >= pd.Timestamp(source.start)]
    table = pa.Table.from_pandas(rows, preserve_index=False)
    panel = read_panel(
        typed_table(table, Origin("Yahoo", FileFormat())), "prices", "", config.aliases
    )
    unstated = aliased(rows.loc[rows["Stock Splits"].isna(), "asset"].unique(), config.aliases)
    return replace(panel, stated=panel.stated.difference(unstated)), {"yahoo": panel.digest()}


def _explain(failed: dict[str, str]) -> str:
    lines = []
    for reason in dict.fromkeys(failed.values()):
        tickers = listing(ticker for ticker in failed if failed[ticker] == reason)
        lines.append(f"{reason}, for {tickers}. {_REMEDIES.get(reason, 'Try again later.')}")
    return "\n".join(lines)


def _is_due(history: pd.DataFrame | None, source: YahooSource, as_of: datetime.date | None) -> bool:
    if history is None or not yahoo_cache.covers(history, source.start):
        return True
    if history["fresh until"].iloc[-1] > _now():
        return False
    # The last row may have been fetched before the close, so only earlier ones are final.
    return as_of is None or history["date"].iloc[-1].date() <= as_of


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC).replace(tzinfo=None)


class _Update:
    """The new whole history of each ticker that was `fetched`, and why each other `failed`."""

    def __init__(self, source: YahooSource, cached: Histories) -> None:
        self.source, self.cached, self.requests = source, cached, Requests()
        self.fetched: Histories = {}
        self.failed: dict[str, str] = {}
        self.replies: dict[str, Reply] = {}

    def run(self, tickers: Sequence[str]) -> None:
        known = [
            t for t in tickers if yahoo_cache.can_extend(self.cached.get(t), self.source.start)
        ]
        starts = {t: self.cached[t]["date"].iloc[-1].date() - _OVERLAP for t in known}
        for ticker, reply in self._fetch(starts).items():
            history = self.cached[ticker]
            whole = not self._starts_late(ticker, history["date"].iloc[0].date(), reply)
            if whole and _continues(history, reply.rows) and not _lacks_rows(reply.rows, history):
                self.fetched[ticker] = _extended(history, reply.rows)
        rest = [t for t in tickers if t not in self.fetched and t not in self.failed]
        for ticker, reply in self._fetch(dict.fromkeys(rest, self.source.start)).items():
            self._replace(ticker, reply)
        self.failed = dict.fromkeys(_ending_early(self.replies), _ENDS_EARLY) | self.failed

    def histories(self) -> Histories:
        """All that the cache should hold. Only a run that failed leaves any marked as fresh."""
        histories = self.cached | self.fetched
        if not self.failed:
            return {t: rows.assign(**{"fresh until": None}) for t, rows in histories.items()}
        done = {t: rows for t, rows in self.fetched.items() if t not in self.failed}
        return histories | {
            t: r.assign(**{"fresh until": _now() + _RESUME}) for t, r in done.items()
        }

    def _fetch(self, starts: dict[str, datetime.date]) -> dict[str, Reply]:
        replies = {}
        for ticker, reply in self.requests.fetch(starts).items():
            if isinstance(reply, str):
                self.failed[ticker] = reply
            else:
                replies[ticker] = reply
        self.replies |= replies
        return replies

    def _starts_late(self, ticker: str, first: datetime.date, reply: Reply) -> bool:
        """Whether rows from `first` on leave out some that Yahoo says there are."""
        if ticker in self.source.shortened or reply.first_trade is None:
            return False
        return first > max(self.source.start, reply.first_trade) + _OVERLAP

    def _replace(self, ticker: str, reply: Reply) -> None:
        old = self.cached.get(ticker, reply.rows)
        old = old.loc[old["date"] >= pd.Timestamp(self.source.start)]
        lost = len(old) and reply.first > old["date"].iloc[0].date() + _OVERLAP
        if len(old) and reply.last < old["date"].iloc[-1].date():
            self.failed[ticker] = _ENDS_EARLY
        elif ticker in self.source.shortened:
            self.fetched[ticker] = _spliced(old, reply.rows)
        elif lost or _lacks_rows(reply.rows, old) or self._starts_late(ticker, reply.first, reply):
            self.failed[ticker] = _STARTS_LATE
        else:
            self.fetched[ticker] = reply.rows


def _ending_early(replies: dict[str, Reply]) -> list[str]:
    """The tickers behind Yahoo's own last trade, or behind their exchange by more than a day."""
    latest: dict[str, datetime.date] = {}
    for reply in replies.values():
        latest[reply.exchange] = max(reply.last, latest.get(reply.exchange, reply.last))
    behind = [
        t for t, r in replies.items() if np.busday_count(r.last, latest[r.exchange]) > 1 + r.lags
    ]
    # One ticker alone, whose last trade Yahoo confirms, is halted.
    if len(behind) == 1 and replies[behind[0]].last_trade is not None:
        behind = []
    cut = [
        t for t, r in replies.items() if np.busday_count(r.last, r.last_trade or r.last) > r.lags
    ]
    return [ticker for ticker in replies if ticker in (*behind, *cut)]


def _lacks_rows(reply: pd.DataFrame, history: pd.DataFrame) -> bool:
    """Whether a reply has holes where the cache has rows. Yahoo does withdraw a day or two."""
    inside = history["date"].loc[history["date"] >= reply["date"].iloc[0]]
    return (~inside.isin(reply["date"])).sum() > max(2, 0.01 * len(inside))


def _continues(history: pd.DataFrame, recent: pd.DataFrame) -> bool:
    both = history.iloc[:-1].merge(recent, on="date", suffixes=("", " now"))
    now = [f"{name} now" for name in _PRICES]
    return len(both) > 0 and np.allclose(both[_PRICES], both[now], _NOISE, 0, equal_nan=True)


def _extended(history: pd.DataFrame, recent: pd.DataFrame) -> pd.DataFrame:
    """Final rows keep their cached prices, so that noise does not pass for a revision."""
    rows = pd.concat([history.iloc[:-1], recent, history.iloc[-1:]]).drop_duplicates("date")
    rows = rows.set_index("date").sort_index()
    # An action may be listed some days late.
    rows.update(recent.set_index("date").loc[:, yahoo_cache.ACTIONS])
    return rows.reset_index().assign(since=history["since"].iloc[0])


def _spliced(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The new rows, after the cached ones that Yahoo no longer has, adjusted as they would be."""
    both = old.merge(new, on="date", suffixes=("", " now"))
    if both.empty:
        return new
    total, split = (both[f"{name} now"].iloc[0] / both[name].iloc[0] for name in _PRICES)
    earlier = old.loc[old["date"] < new["date"].iloc[0]].copy()
    earlier["Adj Close"] *= total
    earlier[["Close", "Dividends", "Capital Gains"]] *= split
    earlier["Volume"] /= split
    return pd.concat([earlier, new]).assign(since=new["since"].iloc[0])
