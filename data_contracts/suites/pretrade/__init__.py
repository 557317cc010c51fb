"""The last check before orders leave. It shares no code with the simulator that sized them."""

from .facts import Export, LastRun, Listed, ObservedPrices, Ticket
from .gate import pretrade_rules, validate_ticket

__all__ = [
    "Export",
    "LastRun",
    "Listed",
    "ObservedPrices",
    "Ticket",
    "pretrade_rules",
    "validate_ticket",
]
