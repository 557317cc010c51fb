"""Many backtests or accounts on one ingest. Workers only compute; all else happens here."""

from .flow import sweep

__all__ = ["sweep"]
