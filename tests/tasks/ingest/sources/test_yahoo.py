"""The `Ticker` that would make requests is replaced by one that answers from memory."""

import datetime
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from trimtab.data_contracts.config import parse_config
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import TransientError, ingest

yfinance = pytest.importorskip("yfinance")

DAYS = pd.bdate_range("2024-01-01", periods=60, name="Date")


class SyntheticYahoo:
    def __init__(self):
        self.rows, self.requests, self.faults = 40, [], {}
        self.currencies = {}
        self.histories = {
            "AAA": self.quotes(100, "America/New_York"),
            "7203.T": self.quotes(2000, "Asia/Tokyo"),
        }

    @staticmethod
    def quotes(first, zone):
        close = first + np.arange(len(DAYS), dtype=float)
        fields = dict.fromkeys(("Open", "High", "Low", "Close"), close)
        fields |= {"Adj Close": close / 2, "Volume": 900, "Dividends": 0.0, "Stock Splits": 0.0}
        return pd.DataFrame(fields, DAYS.tz_localize(zone))

    def ticker(self, symbol):
        def history(start, auto_adjust, **_):
            assert auto_adjust is False
            self.requests.append((symbol, start))
            if isinstance(fault := self.faults.get(symbol), Exception):
                raise fault
            if symbol not in self.histories:
                return yfinance.utils.empty_df()
            return self.histories[symbol][: self.rows].loc[start:].loc[fault or slice(None)].copy()

        def about():
            first, last = self.histories[symbol].index[[0, self.rows - 1]]
            currency = self.currencies.get(symbol, "USD")
            return {"firstTradeDate": first, "regularMarketTime": last, "currency": currency}

        return SimpleNamespace(history=history, get_history_metadata=about)


@pytest.fixture(autouse=True)
def yahoo(monkeypatch):
    server = SyntheticYahoo()
    monkeypatch.setattr(yfinance, "Ticker", server.ticker)
    return server


@pytest.fixture
def fetch(tmp_path):
    def run(as_of=None, data=None, **keys):
        source = {"tickers": ["AAA", "7203.T"], "start": "2024-01-01", **keys}
        return ingest(
            parse_config({"data": {"yahoo": source, **(data or {})}}, tmp_path).data, as_of
        )

    return run


def test_two_zones_share_their_local_dates(fetch):
    market = fetch()
    assert list(market.prices.index) == list(DAYS[:40])
    assert market.prices.iloc[0].to_dict() == {"7203.T": 1000, "AAA": 50}
    assert (market.traded["AAA"].iloc[0], market.volumes["AAA"].iloc[0]) == (100, 900)


def test_one_ticker_keeps_the_users_spelling(fetch):
    assert fetch(tickers=["aaa"]).assets == ("aaa",)


def test_only_recent_rows_are_fetched_again(fetch, yahoo):
    fetch()
    yahoo.rows, yahoo.requests = 60, []
    assert fetch().traded["AAA"].tolist() == list(range(100, 160))
    assert sorted(yahoo.requests) == [("7203.T", "2024-02-13"), ("AAA", "2024-02-13")]


def test_a_past_date_needs_no_request(fetch, yahoo):
    fetch()
    yahoo.requests = []
    assert len(fetch(datetime.date(2024, 1, 5)).prices) == 5
    assert yahoo.requests == []


def test_a_dividend_brings_that_tickers_whole_history_again(fetch, yahoo):
    fetch()
    yahoo.histories["AAA"]["Adj Close"] *= 0.99
    yahoo.rows, yahoo.requests = 41, []
    np.testing.assert_array_equal(fetch().prices["AAA"], yahoo.histories["AAA"]["Adj Close"][:41])
    assert [symbol for symbol, start in yahoo.requests if start == "2024-01-01"] == ["AAA"]


def test_a_row_fetched_before_the_close_is_replaced_and_noise_is_not(fetch, yahoo):
    fetch()
    quotes = yahoo.histories["AAA"]
    quotes["Adj Close"] *= 1 + 1e-7
    quotes.loc[quotes.index[39], "Adj Close"] = 77.0
    assert fetch().prices["AAA"].tolist()[-2:] == [69, 77]


def test_an_earlier_start_is_fetched(fetch):
    assert len(fetch(start="2024-02-01").prices) == 17
    assert len(fetch().prices) == 40
    assert len(fetch(start="2024-02-01").prices) == 17


def test_an_empty_reply_is_a_passing_fault_and_writes_nothing(fetch, yahoo, tmp_path):
    yahoo.histories = {}
    with pytest.raises(TransientError, match=r"AAA, 7203\.T"):
        fetch()
    assert list(tmp_path.iterdir()) == []


def test_a_limit_on_the_rate_is_named_and_only_the_rest_is_fetched_again(fetch, yahoo):
    fetch(tickers=["7203.T"])
    yahoo.faults["AAA"] = yfinance.exceptions.YFRateLimitError()
    with pytest.raises(TransientError, match=r"limiting the rate of requests, for AAA\. Wait"):
        fetch()
    yahoo.faults, yahoo.requests = {}, []
    assert fetch().prices.notna().all(axis=None)
    assert yahoo.requests == [("AAA", "2024-01-01")]
    yahoo.rows = 41
    assert fetch().prices.count().tolist() == [41, 41]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (slice(None, "2024-02-20"), "lacks the latest rows, for AAA"),
        (slice("2024-02-12", None), "lacks earlier rows, for AAA"),
        (ConnectionError("no route"), r"could not be reached.*no route"),
    ],
)
@pytest.mark.parametrize("cached", [False, True])
def test_a_part_of_a_history_is_never_taken_for_the_whole(fetch, yahoo, fault, reason, cached):
    if cached:
        fetch()
        yahoo.histories["AAA"]["Adj Close"] *= 0.99
    yahoo.faults["AAA"] = fault
    with pytest.raises(TransientError, match=reason):
        fetch()
    if cached:
        assert fetch(delisted=["AAA"]).prices["AAA"].count() == 40
    yahoo.faults = {}
    assert fetch().prices["AAA"].tolist() == yahoo.histories["AAA"]["Adj Close"][:40].tolist()


def test_a_ticker_behind_its_exchange_is_short_whatever_yahoo_says_of_it(fetch, yahoo, monkeypatch):
    yahoo.histories["BBB"], yahoo.faults["BBB"] = yahoo.histories["AAA"], slice(None, "2024-02-20")
    silent = {"get_history_metadata": dict}
    monkeypatch.setattr(
        yfinance, "Ticker", lambda s: SimpleNamespace(**vars(yahoo.ticker(s)) | silent)
    )
    with pytest.raises(TransientError, match="latest rows, for BBB"):
        fetch(tickers=["AAA", "BBB"])


def test_a_history_that_yahoo_has_shortened_goes_on_from_the_cache(fetch, yahoo):
    whole = fetch().prices["AAA"]
    yahoo.histories["AAA"] = yahoo.histories["AAA"][15:].assign(
        **{"Adj Close": lambda q: q["Close"] / 4}
    )
    with pytest.raises(TransientError, match=r"data\.yahoo\.shortened"):
        fetch()
    np.testing.assert_allclose(fetch(shortened=["AAA"]).prices["AAA"][:40], whole / 2)


def test_actions_and_currencies_come_with_the_prices(fetch, yahoo):
    quotes = yahoo.histories["AAA"]
    quotes.loc[quotes.index[[3, 9]], ["Dividends", "Stock Splits"]] = [[50, 0], [0, 2]]
    yahoo.currencies = {"AAA": "GBp", "7203.T": "JPY"}
    with pytest.raises(InputError, match=r"GBX \(AAA\), JPY"):
        fetch()
    market = fetch(tickers=["AAA"], data={"base_currency": "GBP"})
    assert market.actions[["split", "dividend"]].to_numpy().tolist() == [[1, 1], [2, 0]]
    assert (market.traded["AAA"].iloc[0], market.stated_actions) == (2, {"AAA"})


def test_a_cache_from_before_actions_were_kept_is_read_and_renewed(fetch, yahoo, tmp_path):
    fetch()
    cache = tmp_path / "yahoo-cache.parquet"
    pd.read_parquet(cache).loc[:, :"since"].to_parquet(cache)
    market = fetch(delisted=["AAA"])
    assert (market.prices.count().tolist(), market.stated_actions) == ([40, 40], {"7203.T"})


def test_a_reply_with_only_the_last_day_never_replaces_the_history(fetch, yahoo):
    fetch()
    yahoo.rows, yahoo.faults = 60, {"AAA": slice("2024-03-22", None)}
    with pytest.raises(TransientError, match="AAA"):
        fetch()
    assert fetch(delisted=["AAA"]).prices["AAA"].count() == 40


def test_a_delisted_ticker_is_read_from_the_cache(fetch, yahoo):
    with pytest.raises(InputError, match="cache lacks"):
        fetch(delisted=["AAA"])
    fetch()
    del yahoo.histories["AAA"]
    yahoo.rows = 45
    assert fetch(delisted=["AAA"]).prices.count().to_dict() == {"7203.T": 45, "AAA": 40}


def test_another_file_is_never_overwritten_as_the_cache(fetch, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a cache"):
        fetch(cache="notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_without_the_extra_the_remedy_is_named(fetch, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(InputError, match=r"trimtab\[yahoo\]"):
        fetch()
