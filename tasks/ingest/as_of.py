"""The date that a run for "today" is as of."""

from collections.abc import Iterator
from datetime import date, timedelta

from ...data_contracts.config.contracts import ContractsConfig
from ...data_contracts.market_data import MarketData
from ...data_contracts.suites.market.gaps import row_shares

_OLD = timedelta(days=5)


def last_date(data: MarketData) -> date:
    return data.prices.index[-1].date()


def last_full_date(data: MarketData, contracts: ContractsConfig) -> date:
    """Files often end in a row that the vendor has only begun to fill."""
    rows = row_shares(data.prices)
    full = rows["priced"] >= contracts.min_row_share * rows["recent"]
    return rows.loc[full, "date"].max().date()


def date_notes(day: date, asked: date | None, data_ends: date) -> Iterator[str]:
    if day < data_ends:
        yield f"The rows after {day} are nearly empty, so this run is as of {day}."
    if asked and day < asked:
        yield f"The data has no row for {asked}, so this run is as of {day}."
    if asked is None and (age := date.today() - day) > _OLD:
        yield (
            f"This run is as of {day}, {age.days:,} days ago, where the data ends. "
            "With --as-of, stale data is refused."
        )
