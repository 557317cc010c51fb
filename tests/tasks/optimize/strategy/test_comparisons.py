import pandas as pd
import pytest

from tests.support.project import Project, synthetic_prices

TARGETS = 'objective = {kind = "fixed_weights", benchmark = {A = 1}}\nrebalance.lag = 0\n'


def project_with(folder, settings, **files):
    project = Project.create(folder)
    project.configure(settings, TARGETS)
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return project


def test_an_index_in_another_currency_is_converted(tmp_path):
    prices = synthetic_prices()
    rates = prices["B"] / 100
    project = project_with(
        tmp_path,
        'data.base_currency = "EUR"\ndata.rates = "rates.csv"\n'
        'report = {index = "index.csv", index_currency = "USD"}',
        rates=rates.rename("USDEUR").to_csv(),
        index=(prices["A"] / rates).rename("Close").to_csv(),
    )
    assert "Tracking error" in project.run("backtest").out
    found = project.query("from comparisons where reference = 'index'").iloc[0]
    assert [found["beta"], found["tracking_error"]] == pytest.approx([1, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("cell", "settings"),
    [("0.05", ""), ("5%", ""), ("5", 'data.files."bills.csv".percent = true')],
)
def test_a_rate_is_read_in_the_unit_that_is_stated(tmp_path, cell, settings):
    bills = f"DATE,DTB3\n2019-12-31,{cell}\n2020-01-01,\n2020-01-02,{cell}\n"
    project = project_with(tmp_path, f'report.risk_free = "bills.csv"\n{settings}', bills=bills)
    assert "a risk-free 5.00% a year" in project.run("backtest").out


def test_a_yield_is_read_from_a_vendors_file_of_closes(tmp_path):
    bills = "Date,Open,High,Low,Close,Adj Close,Volume\n2019-12-31,1,3,1,2,2,0\n"
    settings = 'report.risk_free = "bills.csv"\n'
    settings += 'data.files."bills.csv" = {percent = true, value_column = "Close"}'
    project = project_with(tmp_path, settings, bills=bills)
    assert "a risk-free 2.00% a year" in project.run("backtest").out


def test_a_rate_that_may_be_a_percentage_is_refused(tmp_path):
    bills = "Date,Rate\n2019-12-31,0.3\n2020-01-02,0.4\n"
    project = project_with(tmp_path, 'report.risk_free = "bills.csv"', bills=bills)
    assert "percent = true" in project.run("backtest", code=2).err


def test_groups_come_from_the_column_that_is_named(tmp_path):
    project = project_with(tmp_path, 'report.groups = "kinds.csv"', kinds="Symbol,Kind\nA,x\nZ,y\n")
    assert "report.group_column" in project.run("backtest", code=2).err
    project.configure('report = {groups = "kinds.csv", group_column = "Kind"}', TARGETS)
    project.run("backtest")
    found = project.query("from exposures where name = 'x'")
    assert found["weight"].tolist() == pytest.approx([1] * 12)
    assert pd.unique(found["attribute"]).tolist() == ["Kind"]
