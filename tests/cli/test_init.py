import pytest

from tests.support.project import Project, synthetic_prices, trimtab
from trimtab.data_contracts.config import load_config

EXPORT = "Symbol,Quantity\nA,80\nB,15\nE,5\nCash,2000\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    Project(tmp_path).write_prices(synthetic_prices())
    (tmp_path / "export.csv").write_text(EXPORT)
    (tmp_path / "mix.csv").write_text("Symbol,Weight\nA,60%\nB,30%\nC,10%\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "mix", ["A=60,B=30,C=10", "A=.6, B=.3, C=.1", "A=60%,B=30%,C=10%", "mix.csv"]
)
def test_a_mix_in_any_form_is_what_a_backtest_buys(folder, mix):
    assert trimtab("init", "prices.csv", "--targets", mix).code == 0
    project = Project(folder)
    project.run("backtest")
    first = project.query("from weights order by date, asset limit 3")
    assert first["optimal"].tolist() == pytest.approx([0.6, 0.3, 0.1])


def test_a_saver_gets_whole_buys_and_never_the_same_ones_twice(folder):
    trimtab("init", "prices.csv", "--targets", "A=60,B=30,C=10", "--positions", "export.csv")
    project = Project(folder)
    text = project.config.read_text()
    assert '# do_not_sell = ["E"]' in text
    project.config.write_text(text.replace("# max_sell", "max_sell").replace("# flows", "flows"))
    project.run("rebalance", "--as-of", "2020-06-01")
    orders = project.query("from orders")
    assert set(orders["asset"]) == {"B", "C"}
    assert (orders["quantity"] % 1 == 0).all()
    assert 1800 < orders["value"].sum() < 2000
    assert "unchanged_export" in project.run("rebalance", "--as-of", "2020-07-01", code=3).err


def test_every_config_blocks_an_unchanged_export_and_keeps_the_default_covariance(folder):
    trimtab("init", "prices.csv")
    config = load_config(folder / "trimtab.toml")
    severity = config.contracts.severity
    assert severity.unchanged_export == severity.whole_export == "block"
    assert config.estimate.covariance is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--targets", "A=60,B=30"), "add up to 90%"),
        (("--targets", "A=60,Z=40"), "Z"),
        (("--targets", "A=60,A=40"), "given twice"),
        (("--targets", "A=lots"), "SYMBOL=WEIGHT"),
        (("--targets", "absent.csv"), "absent.csv"),
        (("--positions", "shares.csv"), "no cash row"),
    ],
)
def test_nothing_is_written_for_a_mistake(folder, options, message):
    (folder / "shares.csv").write_text("Symbol,Quantity\nA,80\n")
    ended = trimtab("init", "prices.csv", *options)
    assert (ended.code, message in ended.err) == (2, True), ended.err
    assert not (folder / "trimtab.toml").exists()


def test_keys_of_the_export_can_be_set(folder):
    (folder / "export.csv").write_text(EXPORT.replace("E,5", "ZZZ,5"))
    options = ("init", "prices.csv", "--positions", "export.csv")
    assert "--set" in trimtab(*options).err
    keys = ('exclude=["ZZZ"]', 'files."export.csv".decimal=.', 'files."export.csv".separator=,')
    assert trimtab(*options, *(word for key in keys for word in ("--set", key))).code == 0
    found = load_config(folder / "trimtab.toml").data.format_of("export.csv")
    assert (found.decimal, found.separator) == (".", ",")
