import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.support.gates import failures, gate, series
from trimtab.data_contracts.config.contracts import Severities
from trimtab.data_contracts.suites import Validation
from trimtab.data_contracts.suites.rules import Rule, judge

EDGES = [-np.inf, -1.0, 0.0, 5e-324, np.nextafter(1, 0), 1.0, np.nextafter(1, 2), np.inf, np.nan]
RANGES = {"budget": (0, 1), "limits": (None, 0), "cash": (1, None), "solved": (-1, np.inf)}


def judged_as_by_comparing(seed):
    random = np.random.default_rng(seed)
    rules = [
        Rule(name, pd.DataFrame({"measure": random.choice(EDGES, size)}), str, "", *bounds)
        for (name, bounds), size in zip(RANGES.items(), random.choice([0, 1, 9], 4), strict=True)
    ]
    for rule, verdict in zip(rules, judge("orders", rules, Severities()), strict=True):
        outside = [
            row
            for row, value in enumerate(rule.rows["measure"])
            if (rule.low is not None and value < rule.low)
            or (rule.high is not None and value > rule.high)
        ]
        assert verdict.failed.index.tolist() == outside
    return True


def test_each_batch_is_judged_on_its_own_rows_also_from_threads():
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(judged_as_by_comparing, range(40)))


def test_a_gate_with_no_rows_passes():
    rule = Rule("cash", pd.DataFrame({"measure": []}), str, "", high=0)
    assert judge("orders", [rule], Severities())[0].check.success


def test_the_users_context_stays_the_current_one(tmp_path):
    import great_expectations as gx

    context = gx.get_context(mode="ephemeral")
    gate(tmp_path, series(1, 2))
    assert gx.data_context.project_manager.get_current_project() is context


def test_validations_of_one_gate_merge(tmp_path):
    between = {"type": "expect_column_values_to_be_between", "severity": "warn"}
    own = [between | {"kwargs": {"column": "price", key: 70}} for key in ("min_value", "max_value")]
    early = series(100, 50, 51)
    late = series(100, 101, 50).shift(3, freq="B")
    parts = [gate(tmp_path, prices, expectations=own) for prices in (early, late)]
    merged = Validation.merge(pickle.loads(pickle.dumps(parts)))
    assert [c.contract for c in merged.checks] == [c.contract for c in parts[0].checks]
    assert failures(merged)["split_jump"] == [("A", "2024-01-02"), ("A", "2024-01-08")]
    assert [len(check.findings) for check in merged.checks[-2:]] == [3, 3]
    with pytest.raises(ValueError):
        Validation.merge([merged, Validation("orders", ())])
