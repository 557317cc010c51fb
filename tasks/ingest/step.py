"""The ingest step."""

from datetime import date
from pathlib import Path

import pandas as pd

from ...data_contracts.config import Config, load_config
from ...data_contracts.market_data import MarketData
from ...engine.errors import InputError
from .._results import AuditTrail, IngestedMarket
from .._step import Step
from . import ingest, market_from_frames
from .as_of import date_notes, last_date, last_full_date


@Step
def ingest_market(
    config: Config | str | Path,
    as_of: date | None = None,
    *,
    prices: pd.DataFrame | None = None,
    traded: pd.DataFrame | None = None,
    volumes: pd.DataFrame | None = None,
    to_trade: bool = True,
) -> IngestedMarket:
    """Read the market data, up to `as_of`.

    Args:
        config: The path of a TOML config.
        prices, traded, volumes: Dates × assets, in place of the source that `[data]` names.
        to_trade: The data must be fresh on `as_of`, and without it ends on its last full row.
            False is for a study of history.
    """
    config = config if isinstance(config, Config) else load_config(config)
    if prices is None and not (traded is None and volumes is None):
        raise InputError("traded and volumes go with prices. Give prices too.")

    def read(until: date | None) -> MarketData:
        if prices is None:
            return ingest(config.data, until)
        return market_from_frames(prices, traded, volumes, config=config.data, as_of=until)

    data = read(as_of)
    ends = last_date(data)
    if to_trade and as_of is None and (full := last_full_date(data, config.contracts)) < ends:
        data = read(full)
    trail = AuditTrail(config, last_date(data), data.prices).adding(
        notes=(*data.notes, *(date_notes(last_date(data), as_of, ends) if to_trade else ())),
        inputs=data.hashes,
        assets=len(data.assets),
        rows=len(data.prices),
        first_date=str(data.prices.index[0].date()),
        frequency=data.frequency,
    )
    return IngestedMarket(trail, data, as_of if to_trade else None)


def patient_ingest(config: Config) -> Step[..., IngestedMarket]:
    """`ingest_market`, with the retries of `[schedule]`."""
    waits = (config.schedule.retry_seconds * 2**n for n in range(config.schedule.retries))
    return ingest_market.with_delays(tuple(waits))
