"""The Great Expectations contracts. The library itself is imported when a gate first runs."""

from .findings import Check, ContractError, Finding, Validation

__all__ = ["Check", "ContractError", "Finding", "Validation"]
