"""The keys of [report]. docs/reports.md gives their meaning."""

from typing import Generic

from .._settings import Column, Settings


class ReportKeys(Settings, Generic[Column]):
    """What a strategy is compared with."""
