import datetime
import re
import traceback

import pytest

from trimtab.data_contracts.config import ConfigError, load_config, with_settings

TEXT = """# Zürich
[data]
prices = "data/prices.csv"
[rebalance]
start = "2012-01-01"
"""


def load(folder, text):
    path = folder / "trimtab.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


def test_paths_lie_beside_the_config_wherever_it_is_read_from(tmp_path):
    config = load(tmp_path, TEXT)
    assert config.data.prices == tmp_path / "data" / "prices.csv"
    assert config.store.path == tmp_path / "store"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    config = load(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert config.rebalance.start == datetime.date(2012, 1, 1)
    assert config.data.prices.name == "prices.csv"


def test_pasted_no_break_spaces_are_layout_except_in_quotes(tmp_path):
    config = load(tmp_path, '[data]\nprices\u00a0=\u00a0"my\u00a0prices.csv"')
    assert config.data.prices.name == "my\u00a0prices.csv"


def test_a_setting_in_a_legacy_code_page_is_not_guessed_at(tmp_path):
    with pytest.raises(ConfigError, match="Save the file as UTF-8"):
        load(tmp_path, '[data]\nprices = "Zürich.csv"'.encode("cp1252"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("objective.risk_aversoin = 3", "objective.risk_aversoin. Did you mean risk_aversion?"),
        ("constraint.max_weight = 1", "Did you mean constraints?"),
        ("objective.max_weight = 1", "It belongs in [constraints]"),
        ("window = 5", "It belongs in [estimate]"),
        ("costs.tiers = [{above = 1, bps = 1, bsp = 2}]", "tiers[1].bsp. Did you mean bps?"),
        ("store.zzz = 1", "The known keys are path"),
        ('rebalance.every = "monthly"', "rebalance.every = \"monthly\": should be 'day', 'week'"),
        ("costs.buy_bps = -1\ncosts.sell_bps = -1", "2 problems"),
        ("constraints.do_not_buy = 3", "do_not_buy = 3: should be a list, or a file's path"),
        ('rebalance.start = "1/2/2020"', "a date such as 2024-01-31"),
        ("costs = 10", "costs must be a table"),
        ('schedule.timezone = "Mars/Olympus"', "not a time zone"),
        ('book.name = "../other"', "letters, digits"),
        ('notify.webhook = "file:///secret"', "must start with http"),
        ('sweep.grid."data.prices" = ["a.csv"]', "cannot vary"),
        ('sweep.grid."costs.buy_bps" = []', "no value"),
        ('store.path = "C:\\data\\store"', "single quotes"),
        ("constraints.max_weight = 5%", "as a fraction"),
        ("portfolio.cash = 1,000", "no comma"),
        ("rebalance.every = month", "in quotes"),
        ("rebalance.every = “month”", "straight quotes"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, setting, message):
    with pytest.raises(ConfigError) as refusal:
        load(tmp_path, f'data.prices = "p.csv"\n{setting}\n')
    assert message in str(refusal.value)
    assert "trimtab.toml" in str(refusal.value)


def test_a_price_file_given_as_the_config_points_to_init(tmp_path):
    (tmp_path / "prices.csv").write_text("date,A\n2020-01-01,1\n")
    with pytest.raises(ConfigError, match=r"trimtab init prices\.csv"):
        load_config(tmp_path / "prices.csv")


def test_changed_settings_are_validated_and_leave_the_original_alone(tmp_path):
    config = load(tmp_path, TEXT)
    changed = with_settings(config, {"rebalance.lag": 0, "portfolio.holdings": "held.csv"})
    assert (changed.rebalance.lag, changed.rebalance.start) == (0, config.rebalance.start)
    assert changed.portfolio.holdings == tmp_path / "held.csv"
    assert with_settings(config, {}).rebalance.lag == 1
    with pytest.raises(ConfigError, match="Did you mean lag"):
        with_settings(config, {"rebalance.lagg": 0})


def test_quoted_and_nested_sweep_keys_mean_the_same(tmp_path):
    grid = '[sweep.grid]\n"costs.buy_bps" = [1]\ncosts.sell_bps = [2]'
    assert load(tmp_path, TEXT + grid).sweep.grid == {"costs.buy_bps": [1], "costs.sell_bps": [2]}


@pytest.mark.parametrize(
    ("key", "opposite"),
    [
        ("constraints.do_not_sel", "do_not_(hold|buy)"),
        ("constraints.DoNotSell", "do_not_(hold|buy)"),
        ("constraints.do_not_keep", "do_not_(buy|sell)"),
        ("constraints.min_turnover", "max_"),
        ("constraints.min_sell", "max_|.*buy"),
        ("constraints.max_trade_size", "min_"),
        ("constraints.man_weight_x", "min_"),
        ("costs.sale_bps", "buy"),
        ("contracts.max_observations", "min_"),
        ("data.include", "exclude"),
    ],
)
def test_an_unknown_key_is_never_offered_its_opposite(tmp_path, key, opposite):
    with pytest.raises(ConfigError, match="unknown key") as refusal:
        load(tmp_path, f'data.prices = "p.csv"\n{key} = 1\n')
    assert not re.search(f"Did you mean ({opposite})", str(refusal.value))


@pytest.mark.parametrize(
    "setting",
    [
        "notify.webhook = http://127.0.0.1:1/hunter2",
        'notify.webhook = "http://127.0.0.1:1/hunter2',
        "notify.webhook: 127.0.0.1:1/hunter2",
        "notify.url = http://127.0.0.1:1/hunter2",
        'notify.webhook = ["http://127.0.0.1:1/hunter2"]',
        'notify = {webhook = "http://127.0.0.1:1/hunter2",,}',
        'sweep.scheduler = ["tls://me:hunter2@127.0.0.1:1"]',
        "data.duckdb.query = from scan('password=hunter2')",
    ],
)
def test_a_mistake_beside_a_secret_does_not_echo_it(tmp_path, setting):
    with pytest.raises(ConfigError) as refusal:
        load(tmp_path, f'data.prices = "p.csv"\n{setting}\n')
    printed = "".join(traceback.format_exception(refusal.value))
    assert "***" in printed and "hunter2" not in printed
