"""A built-in contract is a measure and its allowed range. One suite judges all of a gate's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import TrimtabError
from ..config.contracts import Gate, Severities
from .findings import Check, Finding
from .session import RESULT_FORMAT, batch_of, failure_of

_GX_SEVERITY = {"block": "critical", "quarantine": "warning", "warn": "info"}


@dataclass(frozen=True, eq=False)
class Rule:
    """A contract, measured on one run.

    Attributes:
        rows: The column `measure`, which must lie from `low` to `high` where it is not NaN; for
            the findings, any of `asset`, `date` and `value`; and whatever `describe` reads.
        describe: A sentence about one failing row, which it gets as a named tuple.
    """

    name: str
    rows: pd.DataFrame
    describe: Callable[[Any], str]
    remedy: str
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    """A check, and the rows that failed it."""

    check: Check
    failed: pd.DataFrame


def judge(gate: Gate, rules: Sequence[Rule], severities: Severities) -> list[Verdict]:
    """Validate the rules that are not turned off, in one batch with a column for each."""
    import great_expectations as gx

    rules = [rule for rule in rules if getattr(severities, rule.name) != "off"]
    if not rules:
        return []
    measures = {rule.name: pd.Series(rule.rows["measure"].to_numpy(float)) for rule in rules}
    frame = pd.DataFrame(measures, range(max(1, *map(len, measures.values()))))
    with batch_of(frame) as batch:
        expectations = [_expectation(rule, getattr(severities, rule.name)) for rule in rules]
        suite = gx.ExpectationSuite(gate, expectations=expectations)
        results = batch.validate(suite, result_format=RESULT_FORMAT).results
    by_rule = {result.expectation_config.kwargs["column"]: result for result in results}
    return [_verdict(rule, by_rule[rule.name], severities) for rule in rules]


def _expectation(rule: Rule, severity: str) -> Any:
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    arguments: dict[str, Any] = {"min_value": rule.low, "max_value": rule.high}
    arguments["severity"] = _GX_SEVERITY[severity]
    return ExpectColumnValuesToBeBetween(column=rule.name, **arguments)


def _verdict(rule: Rule, result: Any, severities: Severities) -> Verdict:
    if problem := failure_of(result):
        raise TrimtabError(f"The contract {rule.name} could not be evaluated: {problem}")
    failed = rule.rows.iloc[sorted(result.result.get("unexpected_index_list") or [])]
    findings = tuple(
        finding_at(row, getattr(row, "value", row.measure), rule.describe(row))
        for row in tuples(failed)
    )
    return Verdict(Check(rule.name, getattr(severities, rule.name), rule.remedy, findings), failed)


def tuples(frame: pd.DataFrame) -> list[Any]:
    return list(frame.itertuples(index=False))


def finding_at(row: Any, value: Any, message: str) -> Finding:
    asset, date = getattr(row, "asset", None), getattr(row, "date", None)
    is_number = isinstance(value, Real) and not math.isnan(value)
    return Finding(
        asset if isinstance(asset, str) and asset else None,
        date.date() if isinstance(date, pd.Timestamp) else None,
        float(value) if is_number else None,
        message,
    )


def measured(frame: pd.DataFrame, measure: Any, **more: Any) -> pd.DataFrame:
    """The rows of a rule with one measure for each row of a dated frame."""
    return pd.DataFrame({"date": frame["date"], "measure": np.asarray(measure, float), **more})
