import pytest

from tests.support.project import Project, assert_same_results
from tests.support.webhook import webhook
from trimtab.flows.runtime import cluster
from trimtab.flows.sweep import sharing
from trimtab.tasks.ingest import step as ingest_step

pytestmark = pytest.mark.usefixtures("lean")

GRID = 'sweep.grid."objective.risk_aversion" = [1, 10, 100]'


def counting(monkeypatch, module, name, interrupt_after=None):
    calls, original = [], getattr(module, name)

    def counted(*arguments):
        if len(calls) == interrupt_after:
            raise KeyboardInterrupt
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_members_share_one_ingest_equal_lone_backtests_and_are_ranked(project, monkeypatch):
    ingests = counting(monkeypatch, ingest_step, "ingest")
    project.configure(f'{GRID}\nsweep.rank_by = "volatility"')
    project.run("sweep")
    assert len(ingests) == 1
    members = project.query("from members order by rank")
    assert members["rank"].tolist() == [1, 2, 3]
    assert members["volatility"].is_monotonic_increasing
    alone = Project.create(project.folder / "alone", settings="objective.risk_aversion = 10")
    alone.run("backtest")
    run_id = members.set_index("member").loc["risk_aversion=10", "member_run_id"]
    member = project.results(f"run_id = '{run_id}'")
    assert_same_results(member, alone.results())


def test_an_interrupted_sweep_resumes_and_changed_settings_run_again(project, monkeypatch):
    project.configure(GRID)
    with monkeypatch.context() as patch:
        counting(patch, sharing, "_optimize", interrupt_after=2)
        project.run("sweep", code=130)
    calls = counting(monkeypatch, sharing, "_optimize")
    assert "2 already stored" in project.run("sweep").out
    assert (len(calls), project.count("members where rank is not null")) == (1, 3)
    project.configure(f"{GRID}\ncosts.buy_bps = 11")
    project.run("sweep")
    assert len(calls) == 4


def test_failing_members_do_not_sink_the_rest(project):
    with webhook() as (address, received):
        project.configure(
            f'notify.webhook = "{address}"\nsweep.grid."constraints.min_weight" = [0.3, "x", 0]'
        )
        assert "2 FAILED" in project.run("sweep").out
    members = project.query("from members")
    assert members["status"].tolist() == ["completed", "failed", "failed"]
    assert members["rank"].notna().tolist() == [True, False, False]
    assert "min_weight=0.3" in received[0]["message"]


def test_members_that_come_to_the_same_settings_share_a_run(project):
    project.configure("sweep.accounts = {a.portfolio.cash = 100, b.portfolio.cash = 100.0}")
    project.run("sweep")
    members = project.query("from members")
    assert members["rank"].tolist() == [1, 2]
    assert members["member_run_id"].nunique() == 1


def test_a_mistyped_grid_key_is_a_config_error(project):
    project.configure('sweep.grid."objective.risk_aversoin" = [1, 2]')
    assert "Did you mean risk_aversion" in project.run("sweep", code=2).err


def test_many_accounts_each_advance_their_own_book_once(project):
    project.configure(
        'sweep.run = "rebalance"\n'
        "sweep.accounts.small.portfolio.cash = 1000\nsweep.accounts.large.portfolio.cash = 5000"
    )
    for day in ("2020-06-01", "2020-06-01", "2020-11-02"):
        project.run("sweep", "--as-of", day)
    assert project.count("runs where kind = 'rebalance'") == 4
    alone = Project.create(project.folder / "alone", settings="portfolio.cash = 5000")
    for day in ("2020-06-01", "2020-11-02"):
        alone.run("rebalance", "--as-of", day)
    assert_same_results(project.results("run_id like 'book-large-%'"), alone.results())


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (f"{GRID}\nsweep.workers = 2", "pip install 'trimtab[dask]'"),
        (
            'sweep.run = "rebalance"\nsweep.accounts = {a.book.name = "x", b.book.name = "x"}',
            "Several accounts use the book",
        ),
    ],
)
def test_a_sweep_that_cannot_run_says_why(project, monkeypatch, setting, message):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    project.configure(setting)
    assert message in project.run("sweep", code=2).err


def test_accounts_cannot_share_a_positions_file(project):
    project.configure(
        'book.positions = "held.csv"\nsweep.run = "rebalance"\n'
        'sweep.accounts.one."costs.fee" = 1\nsweep.accounts.two."book.positions" = "./held.csv"'
    )
    assert "more than once" in project.run("sweep", code=2).err


def test_a_ranking_of_different_dates_says_so_and_its_remedy_works(project):
    grid = 'sweep.grid."estimate.window" = [20, 60]'
    project.configure(grid, base="")
    assert "start between 2020-02-03 and 2020-04-01" in project.run("sweep").out
    project.configure(f"{grid}\nrebalance.start = 2020-04-01", base="")
    assert "different dates" not in project.run("sweep").out
