"""The last check before orders leave. It shares no code with the simulator that sized them."""

from .facts import Export, LastRun, Listed, ObservedPrices, Ticket
from .gate import pretrade_rules, validate_ticket
from .lot_changes import LotChanges
from .lots import LotTicket, with_identical

__all__ = [
    "Export",
    "LastRun",
    "Listed",
    "LotChanges",
    "LotTicket",
    "ObservedPrices",
    "Ticket",
    "pretrade_rules",
    "validate_ticket",
    "with_identical",
]
