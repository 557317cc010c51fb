import json

import great_expectations as gx
import pandas as pd

from trimtab.data_contracts.config.contracts import ContractsConfig, Severities
from trimtab.data_contracts.suites.export import export_suites
from trimtab.data_contracts.suites.market.rates import _TWINS
from trimtab.data_contracts.suites.meanings import MEANINGS


def loaded(paths):
    return {path.stem: gx.ExpectationSuite(**json.loads(path.read_text())) for path in paths}


def test_every_contract_has_a_meaning():
    assert set(Severities.model_fields) <= set(MEANINGS)


def test_every_contract_is_exported_and_reads_as_itself(tmp_path):
    gx.get_context(mode="ephemeral")
    suites = loaded(
        export_suites(
            ContractsConfig(max_order_value=1, max_run_value=1, max_turnover=0.5), tmp_path / "new"
        )
    )
    expectations = [each for suite in suites.values() for each in suite.expectations]
    severities = Severities().model_dump()
    severities |= {rate: severities[price] for price, rate in _TWINS.items()}
    assert sorted(each.column for each in expectations) == sorted(severities)
    for each in expectations:
        assert each.description.startswith(f"{each.column}: {MEANINGS[each.column]}")
        assert each.description.endswith(each.meta["remedy"])
        assert each.meta["severity"] == severities[each.column]


def test_an_exported_suite_has_the_configs_terms_and_the_library_runs_it(tmp_path):
    config = ContractsConfig(max_volatility=0.8, severity={"conditioning": "off"})
    context = gx.get_context(mode="ephemeral")
    suite = context.suites.add(loaded(export_suites(config, tmp_path))["trimtab_estimates"])
    frame = pd.DataFrame({each.column: [float("nan")] * 2 for each in suite.expectations})
    assert "conditioning" not in frame
    batch = context.data_sources.pandas_default.read_dataframe(
        frame.assign(plausible_volatility=[0.79, 0.81])
    )
    (failed,) = [result for result in batch.validate(suite).results if not result.success]
    assert failed.result["partial_unexpected_list"] == [0.81]
