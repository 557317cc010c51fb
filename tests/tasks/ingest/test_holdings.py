import pytest

from tests.support.reading import save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings

ASSETS = ["0700", "AAA", "BRK-B", "NA"]

BROKER = """\
"Positions of a synthetic account, as of 01/31/2024"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)",
"AAA","ALPHA, INC","1,200","$10.00","$12,000.00",
"NA","NATIONAL","7.5","$2.00","$15.00",
"SOLD","NO LONGER HELD","0","$5.00","$0.00",
"Futures Positions Market Value","--","--","--","$0.00",
"Cash & Cash Investments","--","--","--","$1,500.25",
"Account Total","--","--","--","$13,515.25",

"Prices are delayed, and this is not a statement."
"""

FORMS = {
    "typed": "asset,quantity\nAAA,1200\nNA,7.5\ncash,1500.25\n",
    "broker": BROKER,
    "german": "Depot;12345\n\nStück;Symbol;Kurswert\n1.200;AAA;12.000,00 €\n7,5;NA;15,00 €\n"
    ";Barbestand;1.500,25 €\n;Summe;13.515,25 €\n".encode("cp1252"),
    "cash with no symbol": "Product,Symbol,Aantal,Waarde\nCASH & CASH FUND (EUR),,,1500.25\n"
    "Alpha,AAA,1200,12000\nNational,NA,7.5,15\n",
    "sweep fund": "Symbol,Quantity,Current Value\nSWPXX**,,$1600.25\nPending Activity,,-$100\n"
    "AAA,1200,$12000\nNA,7.5,$15\n",
    "numbered positions": "Position;WKN;Stück\n1;AAA;1200\n2;NA;7,5\n3;EUR;1500,25\n",
    "total last": "Type,Qty,Symbol\nFund,1200,AAA\nFund,7.5,NA\n-,1500.25,Cash\n-,-,Total\n",
    "lots": "Account,Ticker,Shares\nOne,AAA,1000\nTwo,AAA,200\nOne,NA,7.5\nOne,USD,1500.25\n",
    "units": "Ticker,Shares\n,(pcs)\nAAA,1200\nNA,7.5\n$CASH,1500.25\n",
    "isin beside the symbol": "Symbol,ISIN,Units\nX1,AAA,1200\nX2,NA,7.5\nCash,Cash,1500.25\n",
}


def holdings(folder, text, assets=ASSETS, **keys):
    return read_holdings(save(folder, text, "positions.csv"), assets, settings(**keys))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_book(tmp_path, form):
    book = holdings(tmp_path, FORMS[form])
    assert (book.quantities.to_dict(), book.cash) == ({"AAA": 1200, "NA": 7.5}, 1500.25)


def test_shorts_and_leading_zeros_and_no_cash_row(tmp_path):
    book = holdings(tmp_path, "symbol,shares,side\n0700,100,Short\nAAA,(5),\nNA,-99.99,\n")
    assert book.quantities.to_dict() == {"0700": -100, "AAA": -5, "NA": -99.99}
    assert book.cash is None


def test_another_spelling_is_an_error_that_suggests_the_match(tmp_path):
    text = "symbol,quantity\nBRK.B,3\n"
    with pytest.raises(InputError, match=r'"BRK.B" = "BRK-B" under \[data.aliases\]'):
        holdings(tmp_path, text)
    assert holdings(tmp_path, text, aliases={"BRK.B": "BRK-B"}).quantities.to_dict() == {"BRK-B": 3}


@pytest.mark.parametrize(
    "symbol", ["ZZZ", "SUM", "Total Return Fund", "Big Cash Reserves", "CASH.TO", "**AAA**", "700"]
)
def test_a_holding_without_prices_is_never_dropped_or_taken_for_cash(tmp_path, symbol):
    text = f"symbol,quantity\nNA,1\n{symbol},3\n"
    with pytest.raises(InputError, match="no market data"):
        holdings(tmp_path, text)
    book = holdings(tmp_path, text, exclude=[symbol])
    assert (book.quantities.to_dict(), book.cash) == ({"NA": 1}, None)
    assert any(symbol in note for note in book.notes)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("symbol,quantity\nAAA,1\nAAA,2\n", "'AAA' is on lines 2, 3"),
        ("symbol,quantity\nNA,1\nAAA,\n", "line 3: 'AAA' has no finite quantity"),
        ("symbol,quantity\nNA,1\nZZZ\n", "line 3: it has 1 fields"),
        ("symbol,quantity\n,5\n", "line 2: the symbol is blank"),
        ("symbol,quantity\nAAA,1,200\n", "Commas seem"),
        ("symbol,quantity\nCash,\n", "no amount"),
        ("symbol,weight\nAAA,0.5\n", "number of shares.*value_column"),
        ("\nAAA,1.5\nNA,2.5\n", "no header"),
        ('"symbol,quantity\nAAA,1\nNA,2\n', "a quote opens"),
        ("name,symbol,quantity\nTotal,TTE,5\n", "no market data: 'TTE'"),
        ("AAA,10\nNA,20\n", "number of shares"),
        ("symbol,quantity\nUSD,5\nEUR,6\n", "EUR and USD"),
        ("symbol;quantity\nAAA;1.234\n", r'decimal.*\[data.files."positions.csv"\]'),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        holdings(tmp_path, text, decimal=".")


def test_an_asset_named_cash_is_asked_about(tmp_path):
    text = "symbol,quantity\nCASH,50\n"
    with pytest.raises(InputError, match="could be cash or the asset"):
        holdings(tmp_path, text, ["CASH"])
    assert holdings(tmp_path, text, ["CASH"], aliases={"CASH": "$CASH"}).cash == 50
    assert holdings(tmp_path, text, ["CASH"], aliases={"CASH": "CASH"}).quantities["CASH"] == 50
    assert holdings(tmp_path, "symbol,quantity,value\nCASH,50,3500\n", ["CASH"]).cash is None
