"""A sweep of accounts, through the command."""

import shutil

import pytest

from tests.support.firm import (
    FIRST,
    HELD,
    TABLE,
    accounts,
    export,
    firm,
    latest_sweep,
    listed,
    shares,
)
from tests.support.project import trimtab
from tests.support.webhook import webhook
from trimtab.flows.sweep.accounts import batch
from trimtab.flows.sweep.members import book_of
from trimtab.tasks.store import files

pytestmark = pytest.mark.usefixtures("lean")

ORDERS = {
    ("001", "A"): 60,
    ("001", "B"): 30,
    ("001", "C"): 10,
    ("002", "B"): -50,
    ("002", "A"): 50,
}


def page(project):
    return (project.store / "reports" / "sweep.html").read_text("utf-8")


def test_one_file_has_every_accounts_orders_and_another_their_net(tmp_path):
    project = firm(tmp_path)
    out = project.run("sweep", "--strict").out
    assert shares(project) == ORDERS
    own = (project.store / "runs" / "book-001-000001" / "orders.csv").read_text().splitlines()
    assert list(listed(project).columns) == ["account", *own[0].split(",")]
    net = listed(project, "net.csv")[["asset", "side", "shares", "value", "bought", "sold"]]
    assert net.to_numpy().tolist() == [
        ["B", "SELL", "20", "-2000", "30", "50"],
        ["A", "BUY", "110", "11000", "110", "0"],
        ["C", "BUY", "10", "1000", "10", "0"],
    ]
    assert "5 orders, buying 15,000.00 and selling 5,000.00" in out and "FAILED" not in out
    assert project.count("orders") == project.count("account_orders") == 5


def test_an_export_alone_names_the_accounts(tmp_path):
    objective = 'objective = {kind = "fixed_weights", benchmark = {C = 1}}'
    project = firm(tmp_path, table=None, settings=objective)
    project.run("sweep")
    assert shares(project) == {("001", "C"): 100, ("002", "B"): -50, ("002", "C"): 50}


def test_a_model_takes_the_place_of_the_configs_mix_and_an_account_comes_before_both(tmp_path):
    table = (
        "account,model,objective.benchmark,constraints.do_not_sell,constraints.max_weight\n"
        '001,mixed,"{B = 0.5, C = 0.5}",,\n002,bold,,B C,\n003,mixed,,,50%\n'
    )
    settings = (
        'objective = {kind = "fixed_weights", benchmark = {B = 0.2, C = 0.8}}\n'
        "sweep.accounts.004.objective.benchmark = {A = 1}"
    )
    project = firm(tmp_path, table, f"{HELD};003,Cash,10000;004,Cash,100", settings)
    project.run("sweep", "--strict")
    assert shares(project) == {
        **{("001", "B"): 50, ("001", "C"): 50},
        **{("003", "A"): 50, ("003", "B"): 35, ("003", "C"): 15},
        ("004", "A"): 1,
    }
    assert accounts(project)["state"].tolist() == ["ok", "kept", "kept", "ok"]


def test_an_account_is_told_of_the_restrictions_that_its_own_list_lifts(tmp_path):
    table = "account,model,constraints.do_not_buy\n001,mixed,B\n002,bold,B C\n"
    project = firm(tmp_path, table, settings='constraints.do_not_buy = ["C"]')
    project.run("sweep", "--strict")
    lifted, kept = accounts(project)["notes"]
    assert "do_not_buy replaces a list with C," in lifted and "replaces" not in kept


@pytest.mark.whole
def test_every_account_that_cannot_run_is_named_last_and_the_rest_go_on(tmp_path):
    table = (
        "account,model,constraints.min_weight,rebalance.on_infeasible\n001,mixed,,\n"
        "gone,mixed,,\ntypo,mixd,,\nbare,,,\nodd,mixed,,\ntight,mixed,0.5,\nlarge,bold,,\n"
        "held,mixed,0.5,hold\n"
    )
    others = "".join(f";{name},Cash,1000" for name in ("typo", "bare", "odd", "tight", "held"))
    held = f"{HELD}{others};odd,ZZZ,5;large,Cash,90000"
    with webhook() as (address, received):
        settings = f'notify.webhook = "{address}"\ncontracts.max_order_value = 50000'
        project = firm(tmp_path, table, held, settings)
        out = project.run("sweep").out
    assert out.splitlines()[-1].startswith("7 of 9 accounts FAILED and got no orders: ")
    found = accounts(project)
    for name, state, why in (
        ("002", "failed", "accounts.csv has no row for it"),
        ("gone", "failed", "It is not in held.csv"),
        ("typo", "failed", "The models are mixed, bold"),
        ("bare", "failed", "no model and no objective"),
        ("odd", "failed", "ZZZ"),
        ("tight", "infeasible", "min_weight"),
        ("large", "refused", "max_order_value"),
    ):
        assert found.loc[name, "state"] == state and why in found.loc[name, "message"]
        assert f"{name} failed: " in out and f"{name}: " in received[0]["message"]
    assert found.loc["held", "state"] == "held"
    assert {account for account, _ in shares(project)} == {"001"}
    assert project.count("runs where status != 'completed'") == 2
    text = page(project)
    assert text.index("need attention") < text.index("REFUSED") < text.index("Net of all")
    assert "FAILED" in project.run("sweep", "--strict", code=5).out.splitlines()[-1]


@pytest.mark.whole
def test_any_account_number_gets_a_book_of_its_own_and_stays_text(tmp_path):
    names = ["12/34", "12 34", "12.34", "12-34", "../x", "=1+1", "<b>é</b>", "9" * 70]
    table = "account,model\n" + "".join(f"{name},bold\n" for name in names)
    project = firm(tmp_path, table, ";".join(f"{name},Cash,100" for name in names))
    project.run("sweep", "--strict")
    assert len(list(project.store.glob("runs/book-*"))) == len(names)
    assert listed(project)["account"].tolist() == [n.replace("=", "'=") for n in names]
    assert "<b>" not in page(project)
    # A book must be found again by every later version.
    assert [book_of(name) for name in ("12-34", "12/34")] == ["12-34", "12-34-a7487e589668"]


@pytest.mark.parametrize(
    ("table", "held", "settings", "message"),
    [
        ("account,model\nab,bold\nAB,bold\n", "ab,Cash,1;AB,Cash,1", "", "use the book 'ab'"),
        (TABLE, HELD, 'orders.account = "U1"', "every account's orders to one"),
        (TABLE, HELD, 'sweep.accounts.001.model = "bold"', "has model both in"),
        (TABLE, HELD, 'sweep.run = "backtest"', "a backtest follows no export"),
        ("account,book.positions\nx,./held.csv\n", HELD, "", "more than once"),
        ("account,model,orders.account\n001,bold,U1\n002,bold,U1\n", HELD, "", "account 'U1'"),
        ("account,model,orders.account\n001,bold,\n002,bold,001\n", HELD, "", "account '001'"),
        ("account,model\n001,\n002,\n", HELD, "objective.horizon = 21", "no model and no"),
        ("account,objective.horizon\n001,21\n002,5\n", HELD, "", "no model and no"),
        ("account,model\n001,x\n002,y\n", HELD, "", "002: There is no model 'y'"),
    ],
)
def test_a_sweep_that_cannot_run_stores_no_orders(tmp_path, table, held, settings, message):
    project = firm(tmp_path, table, held, settings)
    assert message in project.run("sweep", code=2).err
    assert project.count("orders") == 0


def test_no_account_follows_the_whole_export_by_its_full_path(tmp_path):
    table = f"account,model,book.positions\n001,bold,\nx,bold,{tmp_path / 'held.csv'}\n"
    assert "more than once" in firm(tmp_path, table, "001,Cash,1000").run("sweep", code=2).err


def test_orders_that_were_issued_are_never_listed_again(tmp_path):
    project = firm(tmp_path, held="001,Cash,10000")
    project.run("sweep")
    first = latest_sweep(project).name
    export(project, HELD.replace("001,Cash,10000", "001,Cash,10500"))
    out = project.run("sweep").out
    assert shares(project) == {key: n for key, n in ORDERS.items() if key[0] == "002"}
    assert f"not listed again: they were issued by {first}" in out
    assert "001 (warned): held.csv changed since that run" in out
    second = latest_sweep(project).name
    assert "0 new orders" in project.run("sweep").out
    assert shares(project) == {} and listed(project, "net.csv").empty
    assert accounts(project)["issued_by"].tolist() == [first, second]


def test_mending_one_account_warns_no_other(tmp_path):
    project = firm(tmp_path, TABLE.replace("bold", "blod"), HELD.replace("002,B,50", "002,B,5"))
    project.run("sweep")
    (tmp_path / "accounts.csv").write_text(TABLE)
    export(project, HELD)
    project.run("sweep", "--strict")
    assert accounts(project)["state"].tolist() == ["ok", "ok"]


def test_the_orders_of_an_interrupted_sweep_say_if_their_inputs_have_changed(tmp_path):
    project = firm(tmp_path)
    project.run("sweep")
    shutil.rmtree(latest_sweep(project))
    export(project, "001,Cash,5;002,Cash,5")
    assert "for the first time" in project.run("sweep").out
    assert shares(project) == ORDERS
    assert listed(project)["warning"].str.startswith("held.csv changed since that run").all()


def test_a_lone_rebalance_has_issued_its_own_orders(tmp_path):
    lone = """
    book = {name = "001", positions = "held.csv"}
    data.files."held.csv".account = "001"
    objective = {kind = "fixed_weights", benchmark = {C = 1}}
    """
    firm(tmp_path, settings=lone).run("rebalance")
    project = firm(tmp_path)
    assert "issued by book-001-000001" in project.run("sweep").out
    assert {account for account, _ in shares(project)} == {"002"}


def test_a_dry_run_always_computes_and_stores_nothing(tmp_path):
    project = firm(tmp_path)
    assert "5 orders" in project.run("sweep", "--dry-run").out
    assert project.stored_files() == {}
    project.run("sweep")
    before = project.stored_files()
    export(project, "001,Cash,1000;002,A,50;002,Cash,0")
    out = project.run("sweep", "--dry-run").out
    assert "3 orders, buying 1,000.00" in out and "no orders were issued" in out
    assert "has already been run for 2 accounts" in out
    assert project.stored_files() == before


@pytest.mark.whole
def test_redo_replaces_only_runs_of_this_date_and_says_so_everywhere(tmp_path):
    with webhook() as (address, received):
        table = f"{TABLE}003,bold\n"
        project = firm(tmp_path, table, f"{HELD};003,Cash,100", f'notify.webhook = "{address}"')
        assert "replaced no run" in project.run("sweep", "--as-of", FIRST, "--redo").out
        export(project, "001,A,60;001,Cash,4000;003,A,1;003,Cash,100")
        project.run("sweep")
        wrong = latest_sweep(project).name
        export(project, "001,A,60;001,B,30;001,Cash,1000;002,A,50;002,Cash,100")
        out = project.run("sweep", "--redo").out
    rows = listed(project)[["account", "asset", "quantity", "replaces"]].to_numpy().tolist()
    assert rows == [["001", "C", "10", "book-001-000002"], ["002", "A", "1", ""]]
    assert project.query("from runs where status = 'replaced'")["book"].tolist() == ["001"]
    said = "This run replaces book-001-000002"
    assert said in out and said in page(project)
    assert received[-1]["event"] == "warning" and f"001: {said}" in received[-1]["message"]
    assert "book-003-000002, was not replaced" in out
    assert project.query(f"from account_orders where run_id = '{wrong}'")["account"].tolist() == [
        "003"
    ]
    project.run("report", "--run", wrong)
    assert "REPLACED since" in page(project)


@pytest.mark.whole
def test_an_unchanged_export_is_a_warning_wherever_the_orders_are(tmp_path):
    with webhook() as (address, received):
        project = firm(tmp_path, settings=f'notify.webhook = "{address}"')
        project.run("sweep", "--as-of", FIRST)
        export(project, "001,Cash,10000;002,A,50;002,Cash,100")
        out = project.run("sweep").out
        said = f"The export shows none of the orders of {FIRST} as filled."
        assert listed(project)["warning"].tolist() == [said] * 3 + [""]
        assert f"001 (warned): {said}" in out and said in page(project)
        project.run("sweep")
    assert [(sent["event"], sent["message"][:5]) for sent in received] == [("warning", "001: ")]


@pytest.mark.whole
def test_a_sweeps_files_are_written_again_from_its_tables(tmp_path):
    settings = 'data.base_currency = "USD"\norders.format = "interactive_brokers"'
    project = firm(tmp_path, settings=settings)
    project.run("sweep")
    written = {path: path.read_bytes() for path in latest_sweep(project).glob("*.csv")}
    for path in written:
        path.unlink()
    assert project.run("report").out.count("not new ones") == len(written) == 3
    assert {path: path.read_bytes() for path in written} == written


def test_a_damaged_sweep_does_not_make_its_orders_new_again(tmp_path):
    project = firm(tmp_path)
    project.run("sweep")
    (latest_sweep(project) / "accounts.parquet").write_bytes(b"")
    assert "0 new orders" in project.run("sweep").out


def test_a_disk_fault_in_a_batch_stores_none_of_it(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    project = firm(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(files, "_syncfs", lambda: object())
        patch.setattr(files, "_sync_disk", full)
        assert "No space left" in project.run("sweep", code=2).err
    assert project.count("runs") == 0
    project.run("sweep")
    assert shares(project) == ORDERS


def test_an_account_that_another_run_advances_meanwhile_fails_alone(tmp_path, monkeypatch):
    other, project = firm(tmp_path / "other"), firm(tmp_path / "own")
    other.run("sweep")
    validate = batch.validate_each

    def overtaken(portfolios):
        name = "runs/book-002-000001"
        shutil.copytree(other.store / name, project.store / name)
        return validate(portfolios)

    monkeypatch.setattr(batch, "validate_each", overtaken)
    assert "002 failed: Another process stored" in project.run("sweep").out
    assert {account for account, _ in shares(project)} == {"001"}


def test_backtests_take_no_dry_run(project):
    project.configure('sweep.grid."objective.risk_aversion" = [1, "x"]')
    assert "issue no orders" in project.run("sweep", "--dry-run", code=2).err
    last = project.run("sweep", "--strict", code=5).out.splitlines()[-1]
    assert last == "1 of 2 members FAILED: risk_aversion=x."


def test_an_account_that_has_left_the_export_is_named(tmp_path):
    project = firm(
        tmp_path, None, settings='objective = {kind = "fixed_weights", benchmark = "equal"}'
    )
    assert "no longer has" not in project.run("sweep", "--as-of", FIRST).out
    export(project, "001,A,100;001,Cash,0")
    assert "The last sweep had 002" in project.run("sweep").out


def test_a_blank_export_among_real_accounts_is_a_warning_on_its_orders(tmp_path):
    table = "account,model,book.positions,portfolio.cash\na,bold,held.csv,\nb,bold,,\nc,bold,,500\n"
    project = firm(tmp_path, table, "account,symbol,quantity;a,Cash,1000")
    without_the_export(project)
    assert "follows no export" in project.run("sweep").out
    assert accounts(project)["state"].to_dict() == {"a": "ok", "b": "warned", "c": "ok"}
    assert listed(project).query("warning != ''")["account"].tolist() == ["b"]


EQUAL = 'objective = {kind = "fixed_weights", benchmark = "equal"}'
NAMED = '\nsweep.accounts = {1.book.name = "1", 2.book.name = "002"}'


def without_the_export(project):
    text = project.config.read_text()
    project.config.write_text(text.replace("sweep.positions =", 'sweep.run = "rebalance" #'))
    return project


def warnings(project):
    return " ".join(listed(project)["warning"])


def test_an_account_whose_name_has_changed_does_not_get_its_orders_again(tmp_path):
    project = firm(tmp_path, None, settings=EQUAL)
    project.run("sweep")
    export(project, "1,Cash,10000;2,B,50;2,Cash,0;3,B,50;3,Cash,900")
    assert 'If that is this account, set its book.name = "002"' in project.run("sweep").out
    assert {account for account, _ in shares(project)} == {"3"}
    firm(tmp_path, None, "1,Cash,10000;2,B,50;2,Cash,0", EQUAL + NAMED).run("sweep", "--strict")
    assert {account for account, _ in shares(project)} == {"1"}
    assert "may double those of book-001-000001" in warnings(project)


def test_an_account_that_leaves_its_export_for_paper_is_warned(tmp_path):
    table, cash = "account,model,book.positions\na,{},{}\n", "portfolio.cash = 5000"
    held = "account,symbol,quantity;a,Cash,1000"
    project = without_the_export(firm(tmp_path, table.format("bold", "held.csv"), held, cash))
    project.run("sweep", "--as-of", FIRST)
    (tmp_path / "accounts.csv").write_text(table.format("mixed", ""))
    assert "a (warned): It followed an export" in project.run("sweep").out
    project.run("sweep", "--redo")
    assert "now goes on paper" in warnings(project)


def test_a_redo_says_that_it_drops_a_withdrawal(tmp_path):
    lone = f'book = {{name = "001", positions = "held.csv"}}\n{EQUAL}'
    project = firm(tmp_path, None, "001,Cash,10000", lone)
    project.run("rebalance", "--deposit", "-5000")
    project.run("sweep", "--redo")
    assert "had --deposit -5000.00, and this run has none" in warnings(project)


def test_two_sweeps_that_share_a_book_are_warned(tmp_path):
    project = firm(tmp_path)
    project.run("sweep", "--as-of", FIRST)
    export(project, "001,C,7;001,Cash,0;002,Cash,500")
    other = shutil.copy(project.config, tmp_path / "other.toml")
    for options in (("--as-of", FIRST), ()):
        out = trimtab("sweep", other, "--direct", *options).out
        assert "001 (warned): Its book was last advanced by a sweep of trimtab.toml" in out


def test_a_paper_book_says_that_it_filled_orders_that_no_sweep_listed(tmp_path):
    project = without_the_export(firm(tmp_path, "account,model,portfolio.cash\na,bold,1000\n"))
    project.run("sweep", "--as-of", FIRST)
    shutil.rmtree(latest_sweep(project))
    assert "lists the orders of book-a-000001" in project.run("sweep").out


def test_an_account_that_fails_after_its_run_is_told_that_the_run_stands(tmp_path):
    project = firm(tmp_path)
    project.run("sweep")
    export(project, "001,Cash,10000")
    assert "book-002-000001, stands" in project.run("sweep").out


def test_an_account_is_told_of_the_group_limits_that_its_own_lift(tmp_path):
    cap, other = '{assets = ["A", "B"], max = 1}', '{assets = ["C"], max = 0.5}'
    settings = (
        f"constraints.groups = [{cap}]\nsweep.accounts.001.constraints.groups = [{other}]\n"
        f"sweep.accounts.002.constraints.groups = [{other}, {cap}]"
    )
    project = firm(tmp_path, settings=settings)
    project.run("sweep")
    lifted, kept = accounts(project)["notes"]
    assert "a list with (assets A B, max 1)," in lifted and "replaces" not in kept


def test_a_table_in_a_cell_adds_to_the_configs(tmp_path):
    table = "account,model,objective.tolerance\n001,mixed,{ A = 0.1 }\n"
    equal = 'objective.kind = "fixed_weights"\nobjective.benchmark = "equal"'
    held, bands = "001,A,63;001,B,27;001,C,10;001,Cash,0", "{A = 0.01, B = 0.05, C = 0.05}"
    project = firm(tmp_path, table, held, f"{equal}\nobjective.tolerance = {bands}")
    project.run("sweep", "--strict")
    assert not project.count("orders")


def test_a_symbol_with_a_dot_is_one_key(tmp_path):
    settings = 'data.aliases = {"A.X" = "A"}\nsweep.accounts.001.objective.tolerance."A.X" = 0.1'
    project = firm(tmp_path, settings=settings)
    project.run("sweep", "--strict")
    assert shares(project) == ORDERS
