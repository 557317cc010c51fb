import numpy as np
import pandas as pd
import pytest

from tests.support.reading import CLEAN, assert_clean, save
from trimtab.data_contracts.config import load_config
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest, starter_config


def started(folder, text, name="prices.csv", **keys):
    config = starter_config(save(folder, text, name), folder, **keys)
    return load_config(save(folder, config, "trimtab.toml"))


def monthly_returns():
    returns = np.random.default_rng(0).normal(0.005, 0.04, (200, 30))
    days = pd.date_range("2000-01-31", periods=200, freq="ME")
    return pd.DataFrame(returns, days).add_prefix("A")


def test_the_config_reads_its_file_whatever_the_name(tmp_path):
    config = started(tmp_path, CLEAN, "my {data}/prix 'é' #1.csv")
    assert_clean(ingest(config.data))
    assert (config.estimate.window, config.constraints.max_weight) == (2, 1)


@pytest.mark.parametrize("scale", [1, 100])
def test_returns_and_percent_are_recognised(tmp_path, scale):
    config = started(tmp_path, (scale * monthly_returns()).to_csv())
    assert (config.data.prices, config.data.percent) == (None, scale == 100)
    assert (config.estimate.window, config.constraints.max_weight) == (60, 0.1)


def test_the_start_waits_for_most_of_the_assets(tmp_path):
    prices = (1 + monthly_returns()).cumprod()
    prices.iloc[:20, 1:] = np.nan
    assert started(tmp_path, prices.to_csv()).rebalance.start == prices.index[80].date()


def test_keys_that_settle_the_file_are_written_into_the_config(tmp_path):
    text = "Date,AAA\n01/02/2024,1.5\n01/03/2024,halted\n"
    config = started(tmp_path, text, date_order="day_first", missing=["halted"])
    assert (config.data.date_order, config.data.missing) == ("day_first", ("halted",))
    with pytest.raises(InputError, match="date_order"):
        started(tmp_path, text, dateorder="day_first")
