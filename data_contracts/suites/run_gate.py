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
    verdicts = judge(gate, rules, config.severity) + judge_own(gate, lambda: frame, config)
    return Validation(gate, tuple(verdict.check for verdict in verdicts))
