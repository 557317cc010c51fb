"""A gate on a frame that a run produced: the built-in rules, then the user's own."""

from collections.abc import Sequence

import pandas as pd

from ..config.contracts import ContractsConfig, Gate
from .findings import Validation
from .own import judge_own
from .rules import Rule, judge


def run_gate(
    gate: Gate, rules: Sequence[Rule], frame: pd.DataFrame, config: ContractsConfig
) -> Validation:
    checks = tuple(verdict.check for verdict in judge(gate, rules, config.severity))
    return with_own(Validation(gate, checks), frame, config)


def with_own(built_in: Validation, frame: pd.DataFrame, config: ContractsConfig) -> Validation:
    """A user's expectation may judge a frame as a whole, so runs are never stacked for it."""
    own = judge_own(built_in.gate, lambda: frame, config)
    return Validation(built_in.gate, (*built_in.checks, *(verdict.check for verdict in own)))
