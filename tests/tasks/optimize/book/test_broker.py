import pytest

from tests.support.firm import firm, latest_sweep, level_prices
from tests.support.project import Project

pytestmark = pytest.mark.usefixtures("lean")

BASKET = 'data.base_currency = "USD"\norders.format = "interactive_brokers"\n'
HEADER = "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,Account"


def lone(folder, settings):
    project = Project.create(folder, level_prices(**{"=X": 50}))
    (folder / "held.csv").write_text("symbol,quantity\nB,10\nCash,0\n")
    objective = 'objective = {kind = "fixed_weights", benchmark = {"=X" = 1}}'
    base = f'book.positions = "held.csv"\ncosts = {{buy_bps = 0, sell_bps = 0}}\n{objective}'
    project.configure(f"portfolio.lot_size = 1\n{settings}", base)
    return project


def lines(project, name):
    return (project.store / "runs" / "book-main-000001" / name).read_text().splitlines()


def test_a_basket_stands_beside_an_unchanged_order_list(tmp_path):
    plain = lone(tmp_path / "plain", "")
    project = lone(tmp_path, f'{BASKET}orders.account = "U1"\norders.symbols.B = "BRK B"')
    assert "broker.csv" in project.run("rebalance").out
    assert lines(project, "broker.csv") == [
        HEADER,
        "SELL,10,BRK B,STK,SMART,USD,DAY,MKT,U1",
        "BUY,20,'=X,STK,SMART,USD,DAY,MKT,U1",
    ]
    assert "broker.csv" not in plain.run("rebalance").out
    assert lines(project, "orders.csv") == lines(plain, "orders.csv")
    assert lines(plain, "orders.csv")[0].endswith("estimated_cost,weight_before,weight_after")


def test_columns_that_the_user_maps(tmp_path):
    columns = (
        '{"=Ticker" = "asset", Way = "side", Qty = "shares", At = "local_price", T.text = "+"}'
    )
    project = lone(tmp_path, f'orders = {{columns = {columns}, buy = "B", sell = "S"}}')
    project.run("rebalance")
    assert lines(project, "broker.csv") == [
        "'=Ticker,Way,Qty,At,T",
        "B,S,10,100,'+",
        "'=X,B,20,50,'+",
    ]


def test_a_sweeps_basket_has_each_accounts_number(tmp_path):
    table = "account,model,orders.account\n001,bold,\n002,bold,U0002\n"
    project = firm(tmp_path, table, settings=BASKET)
    project.run("sweep")
    whole = (latest_sweep(project) / "broker.csv").read_text().splitlines()
    assert whole == [
        HEADER,
        "BUY,100,A,STK,SMART,USD,DAY,MKT,001",
        "SELL,50,B,STK,SMART,USD,DAY,MKT,U0002",
        "BUY,50,A,STK,SMART,USD,DAY,MKT,U0002",
    ]
    own = sorted(project.store.glob("runs/book-*/broker.csv"))
    assert [line for path in own for line in path.read_text().splitlines()[1:]] == whole[1:]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('orders.format = "interactive_brokers"', "Set data.base_currency"),
        (f'{BASKET}orders.symbols.Z = "Y"', "orders.symbols: no market data for 'Z'"),
        (f'{BASKET}orders.symbols.B = "A"', "both 'A' and 'B' as 'A'"),
        (f'{BASKET}orders.symbols = {{A = "Y", B = "y"}}', "both 'A' and 'B'"),
        (f'{BASKET}orders.symbols.B = ""', "gives 'B' no symbol"),
        (f'{BASKET}orders.columns.S = "asset"', "not both"),
        ('orders.columns = {S = "asset", N = "shares"}', 'both "side" and "shares"'),
        ('orders.columns = {S = "ticker", N = "quantity"}', "'asset'"),
        ('orders.exchange = "LSE"', "used only with format"),
    ],
)
def test_a_file_that_would_mislead_a_broker_is_refused(tmp_path, settings, message):
    project = lone(tmp_path, settings)
    assert message in project.run("rebalance", code=2).err
    assert project.count("orders") == 0


def test_a_sweeps_config_gives_no_basket_for_an_invented_account(tmp_path):
    project = firm(tmp_path, "account,model\n001,bold\n002,bold\n", settings=BASKET)
    assert "Use `trimtab sweep`" in project.run("rebalance", code=2).err
