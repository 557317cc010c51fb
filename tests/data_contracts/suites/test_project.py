from datetime import date
from types import SimpleNamespace

import great_expectations as gx
import pytest

from tests.support.gates import calm_prices, gate
from trimtab.data_contracts.config.contracts import ContractsConfig
from trimtab.data_contracts.suites import Check, Finding, Validation
from trimtab.data_contracts.suites.project import publish_validations
from trimtab.engine.errors import InputError

ASSET = "<b>$x&"
BETWEEN = "expect_column_values_to_be_between"
OWN = [
    {"name": "<i>$cheap", "type": BETWEEN, "kwargs": {"column": "price", "min_value": 60}},
    {"type": BETWEEN, "kwargs": {"column": "date", "min_value": date(2024, 1, 2)}},
    {"type": "expect_table_row_count_to_be_between", "kwargs": {"max_value": 5}},
]
REVISED = Check("revised_history", "warn", "Ask.", (Finding("C", date(2024, 1, 9), 1.0, "new"),))


def test_results_join_the_users_own_project_and_agree_with_the_gate(tmp_path):
    prices = calm_prices().rename(columns={"A": ASSET})
    prices.iloc[-2:, 0] /= 2
    market = gate(tmp_path, prices, as_of=date(2024, 6, 3), expectations=OWN)
    config = SimpleNamespace(gx_project=tmp_path / "quality")
    publish_validations(config, "first", [Validation("orders", (REVISED,))])
    context = gx.get_context(mode="file", project_root_dir=config.gx_project)
    context.suites.add(gx.ExpectationSuite("mine"))
    config.gx_project /= "gx"
    index = publish_validations(config, "second", [market, Validation("market", (REVISED,))])

    assert {s.name for s in context.suites.all()} == {"mine", "trimtab_market", "trimtab_orders"}
    store = context.validation_results_store
    (key,) = [key for key in store.list_keys() if key.run_id.run_name == "second"]
    results = {r.expectation_config.meta["contract"]: r for r in store.get(key).results}
    for check in (*market.checks, REVISED):
        assert results.pop(check.contract).success == check.success
    assert not results and len(market.failures) == 5

    assert "first" in index.read_text() and "second" in index.read_text()
    (page,) = index.parent.glob("validations/trimtab_market/second/*/*.html")
    html = page.read_text(encoding="utf-8")
    assert "No price jumps as an unadjusted split would" in html and "2024-04-18" in html
    assert "a likely split or spin-off" in html
    assert "&lt;b>$x&" in html and "<b>$" not in html and "<i>$" not in html


def test_nothing_is_written_unless_asked_and_a_broken_project_is_named(tmp_path):
    assert publish_validations(ContractsConfig(), "run", [Validation("market", ())]) is None
    (tmp_path / "great_expectations.yml").write_text("[")
    with pytest.raises(InputError, match=r"contracts\.gx_project"):
        publish_validations(SimpleNamespace(gx_project=tmp_path), "run", [])
    assert (tmp_path / "great_expectations.yml").read_text() == "["
