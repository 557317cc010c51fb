"""The Parquet store."""

from .files import StoreError
from .runs import NewRun, Run
from .store import Store

__all__ = ["NewRun", "Run", "Store", "StoreError"]
