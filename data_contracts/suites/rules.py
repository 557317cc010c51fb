"""A built-in contract is a measure and its allowed range. A gate's are judged in one batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import TrimtabError
from ..config.contracts import Gate, Severities
from .findings import Check, Finding, Measures
from .session import RESULT_FORMAT, batch_of, failure_of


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
    """Validate the rules that are not turned off."""
    return judge_each(gate, [rules], severities)[0]


def judge_each(
    gate: Gate, rules_of_each: Sequence[Sequence[Rule]], severities: Severities
) -> list[list[Verdict]]:
    """`judge`, for several runs at once.

    An expectation costs the same for one row as for 100,000. So the rules' rows are stacked, and
    one expectation judges how far each measure lies outside its own range.
    """
    active = [[r for r in own if getattr(severities, r.name) != "off"] for own in rules_of_each]
    if not (rules := [rule for own in active for rule in own]):
        return [[] for _ in active]
    excesses = [_excess(rule) for rule in rules]
    failing = _rows_above_zero(np.concatenate(excesses), gate)
    starts = np.cumsum([0, *map(len, excesses)])
    each = np.split(failing, np.searchsorted(failing, starts[1:-1]))
    verdicts = (
        _verdict(rule, rows - start, severities)
        for rule, rows, start in zip(rules, each, starts[:-1], strict=True)
    )
    return [list(islice(verdicts, len(own))) for own in active]


def checks_by_owner(verdict: Verdict, owners: np.ndarray, count: int) -> list[Check]:
    """Each run's check, from one on their stacked rows. `owners` has each row's run, rising."""
    check = verdict.check
    if count == 1:
        return [check]
    (measures,), runs = check.evidence, np.arange(count + 1)
    assert isinstance(measures, Measures)
    rows = np.searchsorted(owners, runs).tolist()
    found = np.searchsorted(owners[verdict.failed.index], runs).tolist()
    return [
        replace(
            check,
            findings=check.findings[found[run] : found[run + 1]],
            evidence=(replace(measures, rows=measures.rows.iloc[rows[run] : rows[run + 1]]),),
        )
        for run in range(count)
    ]


def _excess(rule: Rule) -> np.ndarray:
    if rule.low is None and rule.high is None:
        raise TrimtabError(f"The contract {rule.name} has no range.")
    if not len(rule.rows):
        return np.zeros(0)
    measure = rule.rows["measure"].to_numpy(float)
    low, high = (np.nan if bound is None else bound for bound in (rule.low, rule.high))
    with np.errstate(invalid="ignore", over="ignore"):
        return np.fmax(low - measure, measure - high)


def _rows_above_zero(excess: np.ndarray, gate: Gate) -> np.ndarray:
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    with batch_of(pd.DataFrame({"excess": excess})) as batch:
        expectation = ExpectColumnValuesToBeBetween(column="excess", max_value=0)
        result = batch.validate(expectation, result_format=RESULT_FORMAT)
    if problem := failure_of(result):
        raise TrimtabError(f"The {gate} contracts could not be evaluated: {problem}")
    return np.sort(np.array(result.result.get("unexpected_index_list") or [], int))


def _verdict(rule: Rule, failing: np.ndarray, severities: Severities) -> Verdict:
    failed = rule.rows.iloc[failing] if len(rule.rows) else rule.rows
    findings = tuple(
        finding_at(row, getattr(row, "value", row.measure), rule.describe(row))
        for row in tuples(failed)
    )
    severity, evidence = getattr(severities, rule.name), (Measures(rule.rows, rule.low, rule.high),)
    return Verdict(Check(rule.name, severity, rule.remedy, findings, evidence), failed)


def tuples(frame: pd.DataFrame) -> list[Any]:
    return list(frame.itertuples(index=False)) if len(frame) else []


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
