"""The user's own expectations, from the config or from a saved suite."""

import datetime
import json
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from typing import Any

import pandas as pd

from ...engine.errors import InputError
from ..config.contracts import ContractsConfig, Expectation, Gate, Severity, Suite
from .findings import Check, Finding, OwnResult
from .rules import Verdict, finding_at, tuples
from .session import RESULT_FORMAT, batch_of, failure_of

_SEVERITY: dict[str, Severity] = {"critical": "block", "warning": "warn", "info": "warn"}
# These judge a row by itself. Any other could let later rows decide an earlier quarantine.
_ROW_BY_ROW = (
    "expect_column_values_to_be_between",
    "expect_column_values_to_be_in_set",
    "expect_column_values_to_not_be_in_set",
    "expect_column_values_to_be_null",
    "expect_column_values_to_not_be_null",
    "expect_column_values_to_match_regex",
    "expect_column_values_to_not_match_regex",
    "expect_column_pair_values_",
    "expect_multicolumn_sum_to_equal",
)


def judge_own(
    gate: Gate, build: Callable[[], pd.DataFrame], config: ContractsConfig
) -> list[Verdict]:
    """The user's expectations at one gate. The frame is built only if there are any."""
    wanted = [entry for entry in config.expectations if entry.gate == gate]
    wanted += [entry for suite in config.suites if suite.gate == gate for entry in _load(suite)]
    if not wanted:
        return []
    frame = build().reset_index(drop=True)
    verdicts = []
    with batch_of(frame) as batch:
        for entry in wanted:
            result = batch.validate(_expectation(entry, frame), result_format=RESULT_FORMAT)
            if problem := failure_of(result):
                raise InputError(f"The expectation {_name(entry)} cannot be evaluated: {problem}")
            verdicts.append(_verdict(entry, result, frame))
    return verdicts


def check_own(config: ContractsConfig) -> None:
    """Refuse a misspelt expectation of a later gate now, before the work that leads up to it."""
    for entry in (*config.expectations, *(e for suite in config.suites for e in _load(suite))):
        _expectation(entry, None)


def _load(suite: Suite) -> Iterator[Expectation]:
    try:
        for entry in json.loads(suite.path.read_bytes())["expectations"]:
            yield Expectation(
                type=entry.get("type") or entry["expectation_type"],
                kwargs=entry.get("kwargs", {}),
                gate=suite.gate,
                severity=suite.severity or _SEVERITY[entry.get("severity") or "critical"],
                remedy=f"Correct the data, or change the expectation in {suite.path.name}.",
            )
    except OSError as error:
        raise InputError(f"The suite {suite.path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{suite.path} is not a Great Expectations suite ({error!r}). "
            "Write it with json.dumps(suite.to_json_dict())."
        ) from None


def _name(entry: Expectation) -> str:
    columns = ", ".join(_columns(entry))
    return entry.name or (f"{entry.type}({columns})" if columns else entry.type)


def _columns(entry: Expectation) -> list[str]:
    named = [entry.kwargs[key] for key in ("column", "column_A", "column_B") if key in entry.kwargs]
    listed = entry.kwargs.get("column_list")
    return [str(column) for column in (*named, *(listed if isinstance(listed, list) else ()))]


def _expectation(entry: Expectation, frame: pd.DataFrame | None) -> Any:
    from great_expectations.expectations import registry

    types = registry.list_registered_expectation_implementations()
    if entry.type not in types:
        near = get_close_matches(entry.type, types, n=1, cutoff=0.4)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"Great Expectations has no expectation {entry.type!r}.{hint}")
    judges_a_row = entry.type.startswith(_ROW_BY_ROW) and "mostly" not in entry.kwargs
    if entry.severity == "quarantine" and not judges_a_row:
        raise InputError(
            f"The expectation {_name(entry)} depends on other rows, later ones included, so it "
            'cannot quarantine. Give it the severity "block" or "warn".'
        )
    absent = [column for column in _columns(entry) if frame is not None and column not in frame]
    if frame is not None and absent and entry.type != "expect_column_to_exist":
        raise InputError(
            f"The expectation {_name(entry)} reads {absent[0]!r}, and the {entry.gate} gate has "
            f"only {', '.join(frame.columns)}."
        )
    arguments = {key: _as_moment(value) for key, value in entry.kwargs.items()}
    try:
        return registry.get_expectation_impl(entry.type)(**arguments)
    except (ValueError, TypeError) as error:
        problem = " ".join(str(error).split())
        raise InputError(f"The expectation {_name(entry)} has wrong kwargs: {problem}") from None


def _as_moment(value: Any) -> Any:
    """TOML's dates, made comparable with a column of timestamps."""
    is_day = isinstance(value, datetime.date) and not isinstance(value, datetime.datetime)
    return datetime.datetime.combine(value, datetime.time()) if is_day else value


def _verdict(entry: Expectation, result: Any, frame: pd.DataFrame) -> Verdict:
    rows = [] if result.success else result.result.get("unexpected_index_list") or []
    failed = frame.iloc[sorted(rows)]
    columns = _columns(entry)
    terms = ", ".join(f"{k} = {v}" for k, v in entry.kwargs.items() if not k.startswith("column"))
    expected = f"{entry.type} with {terms}" if terms else entry.type
    findings = (
        [
            finding_at(row, cells[0], f"{_spell(columns, cells)} fails {expected}")
            for row, cells in zip(
                tuples(failed), tuples(pd.DataFrame(failed[columns])), strict=True
            )
        ]
        if len(failed)
        else []
    )
    if not result.success and not findings:
        observed = result.result.get("observed_value")
        value = finding_at(None, observed, "").value
        findings = [Finding(None, None, value, f"{str(observed)[:200]} fails {expected}")]
    evidence = (OwnResult(result, f"the rows pass {expected}", failed),)
    check = Check(_name(entry), entry.severity, entry.remedy, tuple(findings), evidence)
    return Verdict(check, failed)


def _spell(columns: list[str], cells: tuple[object, ...]) -> str:
    return ", ".join(f"{column} {cell}" for column, cell in zip(columns, cells, strict=True))
