"""What a gate found. Importing this module does not import Great Expectations."""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from ...engine.errors import TrimtabError
from ..config.contracts import Gate, Severity
from ..schemas import TABLES

_MOST_SHOWN = 10
_SCHEMA = TABLES["checks"].remove(0)


@dataclass(frozen=True)
class Finding:
    """One place where a contract fails. `asset` and `date` are None where it has none."""

    asset: str | None
    date: datetime.date | None
    value: float | None
    message: str

    def __str__(self) -> str:
        place = " on ".join(str(part) for part in (self.asset, self.date) if part is not None)
        return f"{place}: {self.message}" if place else self.message


@dataclass(frozen=True, eq=False)
class Measures:
    """The rows that a built-in contract judged, and the range allowed to their `measure`."""

    rows: pd.DataFrame
    low: float | None
    high: float | None


@dataclass(frozen=True, eq=False)
class OwnResult:
    """The library's result for a user's expectation, its terms in words, and the failing rows."""

    result: Any
    terms: str
    failed: pd.DataFrame


@dataclass(frozen=True)
class Check:
    """The outcome of one contract. `evidence` is what a user's project is shown of it."""

    contract: str
    severity: Severity
    remedy: str
    findings: tuple[Finding, ...] = ()
    evidence: tuple[Measures | OwnResult, ...] = field(default=(), compare=False, repr=False)

    @property
    def success(self) -> bool:
        return not self.findings

    def lines(self, most: int | None = None) -> Iterator[str]:
        """The findings as text, at most `most` of them, and then the remedy."""
        yield f"{self.contract} ({self.severity})"
        shown = self.findings[:most]
        yield from (f"  {finding}" for finding in shown)
        if len(shown) < len(self.findings):
            yield f"  and {len(self.findings) - len(shown):,} more, all in the checks view"
        yield f"  Remedy: {self.remedy}"


@dataclass(frozen=True, eq=False)
class Validation:
    """The outcome of one gate.

    Attributes:
        quarantine: At the market gate, booleans shaped like the prices: true where the asset
            must be held and not traded. A row depends on no later row.
        doubted: The same, where the cause puts the price itself in doubt.
    """

    gate: Gate
    checks: tuple[Check, ...]
    quarantine: pd.DataFrame | None = None
    doubted: pd.DataFrame | None = None

    @classmethod
    def merge(cls, validations: Sequence["Validation"]) -> "Validation":
        """The checks of one gate's validations, as of several spans, with each contract once."""
        if len(validations) == 1:
            return validations[0]
        gate = validations[0].gate
        if any(validation.gate != gate for validation in validations):
            raise ValueError("Only the validations of one gate can be merged.")
        alike: dict[tuple[str, str, int], list[Check]] = {}
        for validation in validations:
            # A user's expectations on one column may share a name.
            seen: Counter[str] = Counter()
            for check in validation.checks:
                seen[check.contract] += 1
                key = (check.contract, check.severity, seen[check.contract])
                alike.setdefault(key, []).append(check)
        checks = tuple(
            replace(
                parts[0],
                findings=tuple(finding for part in parts for finding in part.findings),
                evidence=tuple(evidence for part in parts for evidence in part.evidence),
            )
            for parts in alike.values()
        )
        return cls(gate, checks)

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if not check.success)

    @property
    def blocks(self) -> bool:
        return any(check.severity == "block" for check in self.failures)

    def enforce(self) -> None:
        """Raise `ContractError` if a blocking contract failed."""
        if self.blocks:
            raise ContractError(self)

    @cached_property
    def table(self) -> pa.Table:
        """One row for each finding, and one for each contract that passed."""
        rows: list[tuple[object, ...]] = []
        for check in self.checks:
            head = (self.gate, check.contract, check.severity, check.success)
            rows += [
                (*head, found.asset, found.date, found.value, found.message, check.remedy)
                for found in check.findings
            ] or [(*head, None, None, None, None, None)]
        columns = pa.array(rows, pa.struct(_SCHEMA), from_pandas=True).flatten()
        return pa.Table.from_arrays(columns, schema=_SCHEMA)

    def frame(self) -> pd.DataFrame:
        return self.table.to_pandas(date_as_object=False)


class ContractError(TrimtabError):
    """A data contract refused the run. `validation` holds all that its gate found."""

    def __init__(self, validation: Validation) -> None:
        super().__init__(validation)
        self.validation = validation

    def __str__(self) -> str:
        blocking = (check for check in self.validation.failures if check.severity == "block")
        lines = (line for check in blocking for line in check.lines(_MOST_SHOWN))
        return "\n".join((f"The {self.validation.gate} contract refused the run.", *lines))
