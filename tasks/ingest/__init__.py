"""The one reading layer: market data, positions, and the tables that a strategy names."""

from ...data_contracts.market_data import MarketData
from .dated_tables import read_dated_table, read_membership, read_scenarios
from .files.content import hash_file
from .holdings import Holdings, read_accounts, read_holdings
from .index_series import read_index_series
from .joining import match_assets
from .lots import LotFile
from .market.assemble import ingest, market_from_frames
from .origin import TransientError
from .starter import starter_config
from .tables import read_asset_table, read_table
from .weights import read_weights

__all__ = [
    "Holdings",
    "LotFile",
    "MarketData",
    "TransientError",
    "hash_file",
    "ingest",
    "market_from_frames",
    "match_assets",
    "read_accounts",
    "read_asset_table",
    "read_dated_table",
    "read_holdings",
    "read_index_series",
    "read_membership",
    "read_scenarios",
    "read_table",
    "read_weights",
    "starter_config",
]
