"""Synthetic exports in the shapes that brokers give them."""

import datetime
import math

import pandas as pd
import pytest

from tests.support.lots_file import read_lots
from tests.support.reading import EXPORTS, save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import LotFile, read_accounts, read_holdings

ASSETS = ["KLM", "XYZ"]
VALUED = "Symbol,Quantity,Price,Value\nKLM,40,12.50,500.00\nXYZ,8,25.00,200.00\nCash,,,75.50\n"
SECTIONS = """\
Positions in all accounts as of 03/28/2024

Joint ...41
Symbol,Quantity,Value
KLM,40,500
Cash,--,75.50
Account Total,--,575.50

Pension ...42
Symbol,Quantity,Value
KLM,2,25
XYZ,8,200
Cash,--,5
Account Total,--,230
"""
COLUMN = "Acct,Symbol,Quantity\nA1,KLM,40\nB2,KLM,2\nB2,XYZ,8\nA1,Cash,75.5\nB2,Cash,5\n"


def run(reader, folder, text, data=None, rates=None, **keys):
    config = settings(files={"export.csv": keys}, **(data or {}))
    more = {} if rates is None else {"rates": rates}
    return reader(save(folder, text, "export.csv"), ASSETS, config, **more)


def holdings(folder, text, **keys):
    return run(read_holdings, folder, text, **keys)


@pytest.mark.parametrize("form", EXPORTS)
def test_every_shape_gives_the_same_account(tmp_path, form):
    book = holdings(tmp_path, EXPORTS[form])
    assert (book.quantities.to_dict(), book.cash) == ({"KLM": 40, "XYZ": 8}, 75.5)


def test_what_the_export_states_comes_with_it(tmp_path):
    text = f"As of 28 Mar 2024\n{VALUED}OPT  240621C00012500,1,,30\nTotal,,,805.50\n"
    book = holdings(tmp_path, text, data={"exclude": ["OPT  240621C00012500"]})
    assert book.prices.to_dict() == {"KLM": 12.5, "XYZ": 25}
    assert book.values.to_dict() == {"KLM": 500, "XYZ": 200}
    assert (book.total, book.date) == (805.5, datetime.date(2024, 3, 28))
    assert book.left_out == {"OPT 240621C00012500": 30}
    bare = holdings(tmp_path, "symbol,quantity\nKLM,1\nZ,2\n", data={"exclude": ["Z"]})
    assert (len(bare.prices), len(bare.values), bare.total, bare.date) == (0, 0, None, None)
    assert math.isnan(bare.left_out["Z"])


def test_a_price_is_for_one_unit_and_a_subtotal_is_no_total(tmp_path):
    text = "Symbol,Quantity,Price,Value\nKLM,1000,99.5,995\nXYZ,8,,200\nTotal,,,1195\nCash,,,5\n"
    book = holdings(tmp_path, text)
    assert (book.prices.to_dict(), book.total) == ({"KLM": 0.995, "XYZ": 25}, None)


@pytest.mark.parametrize(
    ("text", "keys", "day"),
    [
        (f"{VALUED}\nDate downloaded 03/28/2024 4:10 PM\n", {}, "2024-03-28"),
        (f"As of 2024-03-27\n{VALUED}\nDownloaded on 2024-03-28 by you\n", {}, "2024-03-27"),
        (f'Period,"March 1, 2024 - March 28, 2024"\n{VALUED}', {}, "2024-03-28"),
        ("Report Date,Symbol,Quantity\n20240328,KLM,1\n20240328,XYZ,1\n", {}, "2024-03-28"),
        (f"As of 03/04/2024\n{VALUED}", {"date_order": "day_first"}, "2024-04-03"),
        (f"As of 03/04/2024\n{VALUED}", {}, None),
        (f"Account opened 2019-05-06\n{VALUED}", {}, None),
        ("Symbol,Date,Quantity,Cost Basis\nKLM,2019-05-06,1,9\n", {}, None),
    ],
)
def test_the_date_is_stated_or_none(tmp_path, text, keys, day):
    assert holdings(tmp_path, text, **keys).date == (day and datetime.date.fromisoformat(day))


@pytest.mark.parametrize(
    ("text", "reason", "remedy", "quantities"),
    [
        (
            VALUED + "Total,,,990\n",
            "990.00.*775.50.*check_totals",
            {"check_totals": False},
            [40, 8],
        ),
        (VALUED.replace(",40,", ",4,"), "line 2.*cannot be worth", {"check_totals": False}, [4, 8]),
        (
            "Symbol,Art,Qty\nKLM,L,4\nXYZ,S,8\n",
            'side_column = "Art"',
            {"side_column": "Art"},
            [4, -8],
        ),
        ("Symbol,Art,Qty\nKLM,L,4\nXYZ,S,8\n", 'side_column = ""', {"side_column": ""}, [4, 8]),
        ("Symbol,Short?,Qty\nKLM,N,4\nXYZ,Y,8\n", "could mark", {"side_column": "Short?"}, [4, -8]),
        ("Symbol,Side,Qty\nKLM,Long,4\nXYZ,Myyty,8\n", "neither", {"side_column": ""}, [4, 8]),
        (
            "Symbol,Qty,Value\nKLM,4,9\nShorts,,\nXYZ,8,9\n",
            "line 3.*as short",
            {"side_column": ""},
            [4, 8],
        ),
        (SECTIONS, 'account = "Joint ...41"', {"account": "Joint ...41"}, [40]),
        (SECTIONS.replace("Pension ...42", "Account,42"), '"42"', {"account": "42"}, [2, 8]),
        (
            SECTIONS.replace("Value\nKLM,2", "Amount\nKLM,2"),
            "2 accounts",
            {"account": "P*"},
            [2, 8],
        ),
        ("Paper,Owned\nXYZ,8\n\nSymbol,Qty\nKLM,4\n", "line 2: this looks like", {"table": 1}, [4]),
        ("Symbol,Qty,Date Sold\nKLM,4,2024-01-05\n", "not trades", {"table": 1}, [4]),
        (SECTIONS, r'account = "\*"', {"account": "*"}, [42, 8]),
        (COLUMN, "2 accounts", {"account": ["B*"]}, [2, 8]),
        (
            COLUMN.replace("Acct", "Who"),
            "nothing shows",
            {"account_column": "Who", "account": "*"},
            [42, 8],
        ),
        ("Symbol,Qty\nKLM,4\n\nSymbol,Name,Owned\nXYZ,x,8\n", "table = NUMBER", {"table": 1}, [4]),
    ],
)
def test_each_refusal_has_a_remedy_that_works(tmp_path, text, reason, remedy, quantities):
    with pytest.raises(InputError, match=reason):
        holdings(tmp_path, text)
    assert holdings(tmp_path, text, **remedy).quantities.tolist() == quantities


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Symbol,Acquired,Qty\nKLM,Various,9\nKLM,2023-01-05,4\nKLM,2023-02-06,4\n", "lines 2, 3"),
        ("Symbol,Acquired,Qty\nKLM,2023-01-05,8\nKLM,2023-01-05,4\nKLM,2023-02-06,4\n", "lines 2"),
        ("Symbol,Acquired,Qty\nKLM,2023-01-05,4\nKLM,Various,4\n", "lines 2, 3"),
        ("Symbol,Qty,Value\nKLM,0,50\n", "cannot be worth"),
        (f"Total value,990\n{VALUED}", "line 1: it states a total of 990"),
        (f"{VALUED}Total Return Fund,,,60\n", "line 5: it states a total of 60"),
        ("Symbol,Qty\nCash,5\nCash,5\n", "'Cash' is on lines 2, 3"),
        ("Symbol,Qty\nCash,5\nMoney market,2\nCash and equivalents,7\n", "line 4.*sum of the"),
        ("Symbol,Qty,Price\nMoney market,50,104.5\n", "price of 104.5 and no value"),
        ("Symbol,Qty,Value\nSWEEP,,50\n", "no market data.*count it as cash"),
        ("Symbol,Qty,Strike\nKLM,2,50\nXYZ,8,\n", "line 2: it has a strike"),
        ("Symbol,Qty,Value\nKLM,4,-50\n", "cannot be worth"),
        ("Symbol,Qty,Foo\nCash,5,USD\nCash,900,JPY\n", "JPY and USD.*base_currency"),
        ("Symbol,Qty,Value\nCash,,$5\nMoney market,,€6\n", r"\$ and EUR"),
        ("Symbol,Qty,Currency\nKLM,5,USD\nXYZ,9,EUR\n", "EUR and USD.*base_currency"),
    ],
)
def test_what_cannot_be_added_up_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        holdings(tmp_path, text)


def test_a_tax_term_is_no_side_and_an_option_is_not_its_stock(tmp_path):
    assert holdings(tmp_path, "Symbol,Term,Qty\nKLM,Short,4\n").quantities["KLM"] == 4
    text = "Symbol,Qty\nKLM 240621P00010000,-1\n"
    with pytest.raises(InputError, match="no market data") as caught:
        holdings(tmp_path, text)
    assert "data.aliases" not in str(caught.value)
    with pytest.raises(InputError, match="is an option"):
        holdings(tmp_path, text, data={"aliases": {"KLM 240621P00010000": "KLM"}})


def test_cash_in_several_currencies_is_valued(tmp_path):
    text = "Symbol,Qty,Price,Currency\nKLM,4,250,GBp\nCash,5,,USD\nCash,900,,JPY\n"
    rates = pd.Series({"USD": 1, "JPY": 0.01, "GBX": 0.0125})
    book = holdings(tmp_path, text, rates=rates)
    assert (book.cash, book.cash_by_currency) == (14, {"USD": 5, "JPY": 900})
    assert (book.prices["KLM"], book.price_currencies) == (250, {"KLM": "GBX"})
    with pytest.raises(InputError, match="cash in JPY, for which there is no current"):
        holdings(tmp_path, text, rates=rates.mask(rates == 0.01))


@pytest.mark.parametrize("text", [SECTIONS, COLUMN])
def test_each_account_is_read_by_itself(tmp_path, text):
    first, second = run(read_accounts, tmp_path, text).values()
    assert (first.quantities.to_dict(), first.cash) == ({"KLM": 40}, 75.5)
    assert (second.quantities.to_dict(), second.cash) == ({"KLM": 2, "XYZ": 8}, 5)
    for fault in ("XYZ,eight", "ZZZ,8", "XYZ,1,200", "KLM,8"):
        broken = text.replace("XYZ,8", fault).replace("Account Total", "Average")
        first, second = run(read_accounts, tmp_path, broken).values()
        assert (first.cash, isinstance(second, InputError)) == (75.5, True)


def test_pence_beside_pounds_and_a_word_for_a_price(tmp_path):
    text = "Symbol,Qty,Price,Value,Currency\nKLM,40,250,100,GBX\nXYZ,8,halted,16,GBP\n"
    book = holdings(tmp_path, text, data={"base_currency": "GBP"})
    assert book.prices.to_dict() == {"KLM": 250, "XYZ": 2}
    assert (book.price_currencies["KLM"], book.value_currencies["KLM"]) == ("GBX", "GBP")


def test_any_fund_marked_with_two_stars_is_cash(tmp_path):
    assert holdings(tmp_path, VALUED.replace("Cash", "CORE**")).cash == 75.5


def test_cash_beside_the_positions_own_is_named(tmp_path):
    book = holdings(tmp_path, f"Cash,500\n\n{VALUED}")
    assert book.cash == 75.5
    assert "export.csv: left out line 1 ('Cash'), since the positions have cash." in book.notes


def test_a_row_with_no_account_fails_the_file(tmp_path):
    with pytest.raises(InputError, match="line 5: this row belongs to no account"):
        holdings(tmp_path, COLUMN.replace("A1,Cash", ",Cash"), account="A1")
    with pytest.raises(InputError, match="line 4: this row belongs to no account"):
        run(read_accounts, tmp_path, COLUMN.replace("B2,XYZ", ",XYZ"))


LOTS = "symbol,quantity,acquired,basis\nKLM,30,2023-01-17,300\nKLM,10,2023-06-20,110\n"


def costs(names, first, second):
    return (
        f"symbol,quantity,acquired,{names}\nKLM,30,2023-01-17,{first}\nKLM,10,2023-06-20,{second}\n"
    )


@pytest.mark.parametrize(
    "text",
    [
        LOTS,
        LOTS.replace("basis", "Basis (all shares)"),
        "symbol,quantity,acquired,Basis ($/sh)\nKLM,30,2023-01-17,10\nKLM,10,2023-06-20,11\n",
        "date," + LOTS.replace("KLM", "2024-03-28,KLM"),
        costs("Cost basis,Adjusted cost", "300,300", "110,"),
        costs("Cost basis,Adj. unit cost", "300,10", "110,11"),
        costs("Cost basis,Adjusted cost basis", "250,300", "110,110"),
        costs("Cost basis,Unadjusted cost,Cost adj.", "300,250,50", "110,110,0"),
        costs("Unit cost,Amount paid", "10,300", "11,110"),
        LOTS.replace("basis", "basis,Price (p),Value")
        .replace("0\n", "0,1250,375\n", 1)
        .replace("110", "110,1250,125"),
        "symbol,quantity,date,Basis (per share)\nKLM,30,2023-01-17,10\nKLM,10,2023-06-20,11\n",
        "Symbol,Qty,Price Paid $\nKLM,40,10.25\n  01/17/23,30,10\n  06/20/23,10,11\nCASH,5,\n",
        "Symbol,Open Date,Qty,Basis\nKLM,Various,40,410\n,1/17/2023,30,$300\n,6/20/2023,10,$110\n",
    ],
)
def test_lots_in_each_form(tmp_path, text):
    assert run(read_lots, tmp_path, text).to_dict("list") == {
        "asset": ["KLM", "KLM"],
        "quantity": [30, 10],
        "acquired": [pd.Timestamp("2023-01-17"), pd.Timestamp("2023-06-20")],
        "basis": [300, 110],
    }


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (LOTS.replace("110", "--"), "line 3.*no known basis"),
        (LOTS.replace("110", "unknown"), "line 3.*not a number"),
        (LOTS + "XYZ,1,Various,5\n", r"line 4.*no date \('Various'\)"),
        (LOTS.replace("2023-06", "2123-06"), "line 3.*in the future"),
        (LOTS.replace("2023-06-20", "2023"), "line 3.*no date"),
        (
            "date," + LOTS.replace("KLM", "2024-03-28,KLM").replace("acquired", "bought"),
            "'date' and 'bought' could each say when",
        ),
        (LOTS.replace("basis", "cost"), "no column of cost.*Name it basis"),
        (costs("Cost basis,Adjusted cost", "300,300", "90,110"), "line 3.*different costs"),
        (costs("Unit cost,Adj. unit cost", "10,10", "9,11"), "line 3.*different costs"),
        (costs("Cost basis,Total cost", "10,300", "11,110"), "line 2.*different costs"),
    ],
)
def test_an_unknown_basis_or_date_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        run(read_lots, tmp_path, text)


def test_a_fault_in_one_accounts_lots_is_its_own(tmp_path):
    text = "account," + LOTS.replace("KLM,30", "A,KLM,30").replace("KLM,10", "B,KLM,10")
    file = run(
        LotFile,
        tmp_path,
        text + "C,KLM,1,2020-01-02,\nD,KLM,1,2020-02-30,5\nE,KLM,1,2099-01-02,5\n",
    )
    assert [file.lots([name])["quantity"].tolist() for name in "AB"] == [[30], [10]]
    for name, fault in zip("CDE", ("no known basis", "no date", "future"), strict=True):
        with pytest.raises(InputError, match=fault):
            file.lots([name])


@pytest.mark.parametrize(
    ("text", "reason", "remedy"),
    [
        ("basis\nKLM,60,2020-01-02,540\nTotal,,,900", "states a total of 900", "check_totals"),
        ("basis,cost per share\nKLM,60,2020-01-02,54,9", "far from its shares", "check_totals"),
        ("Unit cost (p)\nKLM,60,2020-01-02,900", "hundred times off", "check_totals"),
        ("Price paid,Price,Value\nKLM,60,2020-01-02,98,100,60", "hundred times", "check_totals"),
        ("basis (EUR),currency\nKLM,60,2020-01-02,540,USD", "EUR and USD", "base_currency"),
    ],
)
def test_a_basis_is_checked_against_its_file(tmp_path, text, reason, remedy):
    text = f"symbol,quantity,acquired,{text}\n"
    with pytest.raises(InputError, match=f"{reason}.*{remedy}"):
        run(read_lots, tmp_path, text)
    lots = run(read_lots, tmp_path, text, {"base_currency": "EUR"}, check_totals=False)
    assert lots["quantity"].tolist() == [60] and set(lots.get("currency", ["EUR"])) == {"EUR"}


@pytest.mark.parametrize("total", [640, 715])
def test_a_total_basis_may_count_the_cash_or_not(tmp_path, total):
    rows = f"KLM,60,2020-01-02,540\nXYZ,1,2020-01-02,100\nCash,75,,\nTotal,,,{total}\n"
    assert run(read_lots, tmp_path, f"symbol,quantity,acquired,basis\n{rows}")["basis"].sum() == 640


def test_lots_without_a_symbol_are_refused_for_that(tmp_path):
    text = "KLM Lot Details\nOpen Date,Quantity,Cost Basis\n01/17/2023,5,50\n02/17/2023,6,70\n"
    with pytest.raises(InputError, match=r"follows no symbol.*Add one named symbol"):
        run(read_lots, tmp_path, text)


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        (reader, name)
        for reader in (read_holdings, read_accounts)
        for name in ("All Accounts", "Total")
    ]
    + [(read_holdings, "Household")],
)
def test_an_account_that_sums_the_others_is_not_one_more(tmp_path, reader, name):
    held = {"A1": 10, "B2": 5, name: 15}
    rows = (f"{owner},{asset},{n}\n" for owner, n in held.items() for asset in ASSETS)
    text = f"Account,Symbol,Quantity\n{''.join(rows)}"
    with pytest.raises(InputError, match=f"{name}' seems to be the sum"):
        run(reader, tmp_path, text)
    assert set(holdings(tmp_path, text, account=["A1", "B2"]).quantities) == {15}
    assert set(holdings(tmp_path, text, account=list(held)).quantities) == {30}


SHARES = "Symbol,Qty,Value,% of Account\nCORE**,,100,10.00%\nKLM,40,500,50.00%\n"
TRADES = (
    "Trade date,Type,Symbol,Qty\n2023-01-05,Purchase,KLM,39\n2023-02-06,Reinvest,KLM,1\n"
    "2023-03-06,Transfer,XYZ,8\n"
)
SWEPT = VALUED.replace("Cash", "CORE**")
DATED = "Symbol,Name,Acquired,Qty\nKLM,K CO,2023-01-05,40\n"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"{VALUED}Cash available to withdraw,,,60\n", "line 5.*could be the same money"),
        (f"{VALUED}Cash & Money Market,,,90\n", "line 5.*could be the same money"),
        ("Cash,5\nCash balance,5\n\nSymbol,Qty,Value\nKLM,4,9\n", "line 2.*the same money"),
        (VALUED.replace("Cash", "Cash buying power"), "line 4.*would add to the cash"),
        ("Symbol,Name,Qty,Value\nCash,Margin loan,,500\n", "line 2.*would add to the cash"),
        (f"{VALUED}Pending cash withdrawal,,,30\n", "line 5.*would add to the cash"),
        ("Symbol,Qty,,\nKLM,40,XYZ,8\n", "line 2: 'XYZ' is in column 3"),
        ("Symbol,Qty,,Fund,Units\nKLM,40,,XYZ,8\n", "line 2: 'XYZ' is in 'Fund'"),
        ("Symbol,Qty,Value\nKLM,40,500\n8 XYZ\n", "line 3.*could put 'XYZ'"),
        ("Symbol,Qty,Value\nKLM,40,500\nxyz 8\n", "line 3.*could put 'XYZ'"),
        ("Symbol,Qty,Value\nKLM,40,500\n\nI also hold 8 XYZ\n", "line 4.*could put 'XYZ'"),
        ("Symbol,Qty,Note\nKLM,1,200\nXYZ,8,\n", "line 2: '1,200' could be one number"),
        ("Symbol,Qty,Description\nKLM,1,200\nXYZ,8,x\n", "line 2: '1,200' could be one"),
        ("Symbol,Qty,Sector\nKLM,1,200\nXYZ,8,Air\nCash,5,Cash\n", "line 2: '1,200' could be"),
        ("Symbol,Qty,Price\nKLM,40,100\nCash,25,000\n", "line 3: '25,000' could be one"),
        ("Symbol,Qty,Cost\nKLM,40,100\nCash,25,500\n", "line 3: '25,500' could be one"),
        ("Symbol,Qty,,Ticker,Target\nKLM,40,,XYZ,0.5\nXYZ,8,,KLM,0.5\n", "line 2.*asset_column"),
        ("Symbol,Qty,Ticker,Target\nKLM,40,XYZ,0.5\nXYZ,8,KLM,0.5\n", "line 2.*asset_column"),
        ("Symbol,Qty,,Ticker,Target\nKLM,40,,KLM,0.5\nCash,8,,XYZ,0.5\n", "line 3.*asset_column"),
        (f"{SWEPT}Cash available to trade,,,75.50\n", "line 5.*could be the same money"),
        (f"{SWEPT}Cash available to borrow,,,900\n", "line 5.*would add to the cash"),
        ("Symbol,Name,Qty,Value\nCORE**,,,5\nCash,Available to trade,,5\n", "line 3.*same money"),
        ("Symbol,Type,Qty\nCash,Margin loan,500\n", "line 2.*would add to the cash"),
        ("Symbol,Qty,Note\nUSD,500,margin loan\n", "line 2.*would add to the cash"),
        ("Symbol,Qty,Type\nXYZ,2,Stock Option\n", "line 2.*marked as an option"),
        ("Symbol,Name,Qty\nXYZ,XYZ Jan 15 2027 400 Call,2\n", "line 2.*marked as an option"),
        ("Symbol,Name,Qty\nXYZ,PUT XYZ ETF $40 EXP 01/15/27,2\n", "line 2.*marked as an option"),
        ("Symbol,Qty,Value\nKLM,4,9\nShort positions (1),,\nXYZ,8,9\n", "line 3.*as short"),
        ("Symbol,Qty,Value\nKLM,4,9\nShort Positions - USD,,\nXYZ,8,9\n", "line 3.*as short"),
        ("Symbol,Qty,Value\nKLM,4,9\nOpen orders (2),,\nXYZ,8,9\n", "line 3.*as not held"),
        ("Symbol,Qty,Value\nKLM,4,9\nPlanned buys,,\nXYZ,8,9\n", "line 3.*as not held"),
        ("Symbol,Qty,Type\nXYZ,2,Warrant\n", "line 2.*marked as an option"),
        (f"{SWEPT}Cash needed,,,75.50\n", "line 5.*could be the same money"),
        ("Symbol,Qty,Status\nXYZ,8,Not vested\n", "line 2: 'XYZ' is marked"),
        ("Symbol,Qty,Type\nKLM,40,Stock\nXYZ,2,Call\n", "line 3.*marked as an option"),
        ("Symbol,Qty,Value\nKLM,4,9\nSecurities sold short\nXYZ,8,9\n", "line 3.*as short"),
        ("Symbol,Qty,Value\nKLM,4,9\nUnvested RSUs\nXYZ,8,9\n", "line 3.*as not held"),
        ("Symbol,Qty,Vested shares\nKLM,40,10\n", "line 2.*value_column"),
        ("Symbol,Qty,Worth\nKLM,4,50\nCash,0,900\n", "line 3.*900.00 under 'Worth'"),
        ("Date,Symbol,Qty,Basis\n2024-03-27,Cash,5,\n2024-03-28,Cash,6,\n", "several days"),
        (f"{DATED},Treasury 2027,2023-02-06,1000\n", "no market data: 'Treasury 2027'"),
        (f"{VALUED}KLM,-2,0.12,-24\nTotal,,,751.50\n", "line 5.*another price than on line 2"),
        ("Account,Symbol,Qty,Value\nA,KLM,4,50\nB,KLM,4,200\n", "line 3.*another price"),
        ("Symbol,Qty,Status\nKLM,4,Open\nXYZ,8,Closed\n", "line 3: 'XYZ' is marked 'Closed'"),
        ("Position,Symbol,Stk/Nom\n1,KLM,40\n2,XYZ,8\n3,Cash,75\n", "number the rows"),
        ("Symbol;Qty\nKLM;40\nXYZ;8,250\nCash;1500\n", "could be 8250 or 8.25"),
        (f"{VALUED}USD,,,75.50\n", "line 5.*could be the same money"),
        ("Symbol,Qty,Currency\nCash,5,\nCash,5,USD\n", "'Cash' is on lines 2, 3"),
        ("Symbol,Qty,Type\nCash,5,Cash\nCash balance,4,\n", "line 3.*the same money"),
        ("Symbol,Qty,Value\nCash & equivalents,,90\nCORE**,90,90\n", "line 2.*sum of the other"),
        ("Account,Symbol,Qty\n,KLM,40\nA,KLM,30\nB,KLM,10\n", "line 2: 'KLM' is in no account"),
        ("Symbol,Acquired,Qty,Type\nKLM,,40,\nKLM,2023-01-05,30,Cash\n", "on lines 2, 3"),
        ("Symbol,Qty,Type\nKLM,40,\nKLM,40,Margin\n", "'KLM' is on lines 2, 3"),
        ("Symbol,Qty,Value (Feb),Value (Mar)\nCash,,900,5\n", "could each be the one to read"),
        (f"Margin balance,-500\n\n{VALUED}", "line 1.*could be a debt"),
        (f"Cash balance,(500)\n\n{VALUED}", "line 1.*could be a debt"),
        (f"{VALUED}Total,,,775.50\n\nMargin loan: $500\n", "line 7.*could be a debt"),
        (f"Net value,Day,Year,Margin balance\n275,,,-500\n\n{VALUED}", "line 2.*be a debt"),
        (f"{VALUED}\nAs of,Margin loan\n2024-03-28,500\n", "line 7.*could be a debt"),
        (f"Account,Value,Cash balance\nA1,275,-500\n\n{VALUED}", "line 2.*could be a debt"),
        (f"Outstanding margin loan,03/28/2024,USD,500\n\n{VALUED}", "line 1.*could be a debt"),
        (f"Margin loan,500\n\n{VALUED}Pending Activity,,,-3\n", "line 1.*could be a debt"),
        ("Symbol,Shares,Shares remaining\nKLM,40,40\nXYZ,9,8\n", "line 3.*value_column"),
        (f"{TRADES}2023-05-05,Sell,KLM,5\n", "line 5.*could mark a short"),
        (TRADES.replace("Reinvest", "Sale"), "line 3.*could mark a short"),
        (VALUED.replace("Cash", "Cash overdraft"), "line 4.*Give a debt a minus"),
        ("Symbol,Qty\nKLM,40\nXYZ;8\nCash,5\n", "line 3.*1 field"),
        ("Symbol,Qty,Value\nKLM,40,500\nXYZ 8 200,,\n", "no market data: 'XYZ 8 200'"),
        ("Symbol,Qty,Value\nKLM,4,50\n\nClosed positions\nXYZ,8,9\n", "line 4.*as not held"),
        ("Symbol,Qty,Sold\nKLM,4,\nXYZ,8,2024-03-04\n", "line 3.*shares are gone"),
        (SHARES, "60.0% of their account.*cut short"),
        (SHARES.replace("0%", "0"), "60.0% of their account"),
        (SECTIONS.replace("Account Total,--,230\n", ""), "a total but the last, 'Pension"),
    ],
)
def test_money_is_neither_counted_twice_nor_missed(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        holdings(tmp_path, text, account="*")


@pytest.mark.parametrize(
    ("text", "data", "cash"),
    [
        (f"{VALUED}Unsettled cash,,,4\nCash sweep,,,20\nPending Activity,,,0.5\n", {}, 100),
        (f"{VALUED}Cash available,,,60\n", {"exclude": ["Cash available"]}, 75.5),
        (f"{VALUED}Margin cash,,,60\n", {"aliases": {"Margin cash": "$CASH"}}, 135.5),
        (f"{VALUED}Margin cash,,,60\nTotal,,,835.50\n", {}, 135.5),
        (f"{SHARES}XYZ,8,400,40.00%\nPending Activity,,-30,\n", {}, 70),
        ("Symbol,Qty,Value,% of Account\nKLM,40,500,0.5\nXYZ,8,200,0.2\nCash,,300,\n", {}, 300),
        ("Symbol,Qty,Value,% of Account\nKLM,40,500,50\nXYZ,8,200,20\n", {}, None),
        (
            "Account,Symbol,Qty,Value,% of Portfolio\nA,KLM,40,500,50\nB,XYZ,8,400,40\n"
            "B,Cash,,100,10\n",
            {},
            100,
        ),
        ("Symbol,Acquired,Qty\nKLM,01/17/2023,40\n 01/17/2023,,40\nXYZ,01/17/2023,8\n", {}, None),
        ("Symbol,Lot,Acquired,Qty\nKLM,,2023-01-17,40\nKLM,1,2023-01-17,40\nXYZ,,,8\n", {}, None),
        (
            "Symbol,Acquired,Qty,Method\nKLM,2023-01-05,9,Average\n,2023-02-06,31,Average\nXYZ,,8,\n",
            {},
            None,
        ),
        ("Symbol,Lot,Qty\nKLM,Total,40\nKLM,1,30\nKLM,2,10\nXYZ,1,8\n", {}, None),
        ("Symbol,Qty,Type\nKLM,40,\nKLM,30,Cash\nKLM,10,Margin\nXYZ,8,\n", {}, None),
        ("Symbol,Qty,Type\nKLM,30,\nKLM,10,Margin\nXYZ,8,\n", {}, None),
        ("Symbol,Acquired,Qty,Type\nKLM,,40,\nKLM,2023-01-05,40,Cash\nXYZ,,8,\n", {}, None),
        ("Account,Symbol,Qty\nA,KLM,30\n,KLM,10\n,XYZ,8\n", {}, None),
        (f"Margin balance,0.00\nMargin buying power,900\n\n{VALUED}", {}, 75.5),
        (f"Margin loan,500\n\n{VALUED}", {"exclude": ["Margin loan"]}, 75.5),
        (f"Margin loan,500\n\n{VALUED}Cash loan,,,-500\n", {}, -424.5),
        (f"{VALUED}\nOpen orders\n", {}, 75.5),
        (f"{SWEPT}Cash,,,4.50\n", {}, 80),
        (f"{SWEPT}Cash available,,,4.50\nTotal,,,780\n", {}, 80),
        (f"{SWEPT}Cash available,,,4.50\n", {"aliases": {"Cash available": "$CASH"}}, 80),
        ("Ticker,Qty,,Symbol,Target\nKLM,40,,XYZ,0.5\nXYZ,8,,KLM,0.5\n", {}, None),
        ("Symbol,Qty,Swap to\nKLM,40,XYZ\nXYZ,8,KLM\n", {}, None),
        ("Symbol,Qty,Account\nKLM,40,401\nXYZ,8,IRA\nCash,5,IRA\n", {}, 5),
        ("Symbol,Qty,Price,Value\nKLM,40,100,4000\nXYZ,8,100,800\nCash,500,100,500\n", {}, 500),
        ("Symbol,Name,Qty\nKLM,S&P 500 Covered Call ETF,40\nXYZ,S&P 500 Put Write,8\n", {}, None),
        ("Symbol,Type,Qty\nKLM,Covered Call,40\nXYZ,Investment option,8\n", {}, None),
        ("Symbol,Name,Qty\nKLM,,40\nXYZ,,8\nCash,Net credit/debit,5\n", {}, 5),
        ("Symbol,Name,Qty\nKLM,,40\nXYZ,,8\nCash,Credit (debit) balance,5\n", {}, 5),
        (f"{VALUED}Margin balance,,,4.50\n", {"aliases": {"Margin balance": "$CASH"}}, 80),
        (f"{VALUED}Cash loan,1,-500,\n", {"aliases": {"Cash loan": "$CASH"}}, -424.5),
        (f"{VALUED}KLM split 2 for 1\n", {}, 75.5),
        ("Symbol,Qty,Note\nKLM,40,2023\nXYZ,8,like KLM\n", {}, None),
        ("Symbol,Qty,\nKLM,40,500\nXYZ,8,200\n", {}, None),
        ("Symbol,Qty,Value\nKLM,40,9\nShort duration funds\nXYZ,8,9\n", {}, None),
        (f"Margin balance,Margin buying power\n0.00,900\n\n{VALUED}", {}, 75.5),
        (f"{VALUED}\nDate,Debit,Cash balance\n2024-03-14,50,-20\n", {}, 75.5),
        (f"{VALUED}\nKind,Date,Amount\nDebit,2024-03-14,50\nCash,2024-03-15,-9\n", {}, 75.5),
        ("Symbol,Shares,Shares held\nKLM,40,40\nXYZ,8,\n", {}, None),
        (f"{TRADES}2023-05-05,Sell,KLM,-5\n2023-06-05,Buy,KLM,5\n", {}, None),
        (f"Name,Start,End\nCash,-500,75.50\n\n{VALUED}", {}, 75.5),
        (f"{VALUED}\nDate,Kind,Amount\n2024-03-14,Debit,50\n", {}, 75.5),
        ("Symbol,Qty,Sold\nKLM,40,no\nXYZ,8,0\n", {}, None),
        (f"{VALUED}USD,,,24.50\n", {"aliases": {"USD": "$CASH"}}, 100),
        ("Symbol,Qty,Value (end),Value (start)\nKLM,40,9,8\nXYZ,8,9,8\nCash,,5,6\n", {}, 5),
        ("Account,Symbol,Name,Qty\nMax,KLM,K,40\nMax,XYZ,X,8\nMax,,Cash,5\n", {}, 5),
        (
            "Symbol,Acquired,Qty,Amount\nKLM,2020-01-06,30,90\nKLM,2023-02-06,10,120\nXYZ,,8,9\n",
            {},
            None,
        ),
    ],
)
def test_what_only_looks_doubtful_is_read(tmp_path, text, data, cash):
    book = holdings(tmp_path, text, data=data)
    assert (book.quantities.to_dict(), book.cash) == ({"KLM": 40, "XYZ": 8}, cash)


@pytest.mark.parametrize(
    "other",
    [
        "Open orders\nSymbol,Quantity\nXYZ,8",
        "Symbol,Quantity,Limit Price\nXYZ,8,20",
        "Symbol,Side,Quantity\nXYZ,Buy,8",
        "Symbol,Quantity,Open Date,Close Date\nXYZ,8,2023-01-05,2023-06-05",
    ],
)
def test_orders_and_closed_positions_are_not_held(tmp_path, other):
    text = f"Symbol,Quantity,Value\nKLM,40,500\n\n{other}\n"
    with pytest.raises(InputError, match="table = NUMBER"):
        holdings(tmp_path, text)
    assert holdings(tmp_path, text, table=1).quantities.to_dict() == {"KLM": 40}


@pytest.mark.parametrize(
    ("other", "cash"),
    [
        ("Ticker,Shares,Value\nXYZ,5,500\nCash,,7000", None),
        ("Transaction,Settlement Date,Amount\nCash,2024-01-05,7000", None),
        ("Asset,Weight\nStocks,95%\nCash,5%", None),
        ("Name,Balance\nCash,7000", 7000),
    ],
)
def test_the_cash_of_another_table_counts_only_as_a_balance(tmp_path, other, cash):
    text = f"Symbol,Quantity,Value\nKLM,40,500\n\n{other}\n"
    assert holdings(tmp_path, text, table=1).cash == cash


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Margin used,500", "Margin used"),
        ("Margin,500", "Margin"),
        ("Cash,75.50,Margin,500", "Margin"),
        ("Account,U123\nMargin,500", "Margin"),
        ("Margin account balance,-500", "Margin account balance"),
        ("Margin loan (rate 6.5%),500", "Margin loan"),
        ("Portfolio line of credit,-500", "Portfolio line of credit"),
        ("Short-term loan,500", "Short-term loan"),
        ("Acme margin loan,500", "Acme margin loan"),
        ("MarginLoan,$,500", "MarginLoan"),
        ("Cash: $75.50  Used margin: $500", "Used margin"),
        ("Funds borrowed: $500,Equity: $275", "Funds borrowed"),
        ("Margin debit as of 03/28/2024,500", "Margin debit"),
        ("03/28/2024,Margin loan (8.5%),500 DR", "Margin loan"),
        ("Amount you owe\n500", "Amount you owe"),
        ("Cash balance,-500,03/28/2024", "Cash balance"),
        ("Net cash,-500,Equity,275", "Net cash"),
    ],
)
def test_a_debt_is_known_by_its_words_wherever_it_stands(tmp_path, title, name):
    with pytest.raises(InputError, match=f"'{name}' could be a debt"):
        holdings(tmp_path, f"{title}\n\n{VALUED}")
    assert holdings(tmp_path, f"{title}\n\n{VALUED}", data={"exclude": [name]}).cash == 75.5


@pytest.mark.parametrize(
    "title",
    [
        "Margin used,0.00",
        "Margin used,30%",
        "Margin 123",
        "Margin,12345678",
        "Margin account 123",
        "Available to borrow,900",
        "Maintenance margin used,200",
        "Margin loan interest,3.10",
        "Senior Loan Fund,200",
        "Account Number,Account Type,Value\n1234-5678,Margin,775.50",
        "Account type,Margin,775.50",
        "Account type,Margin\nAccount value,775.50",
        "Margin account balance,775.50",
        "ACME SENIOR LOAN,319359340",
        "Borrowing capacity,900",
        "Cash + Borrowing,900",
        "Margin loan availability,900",
        "Available margin loan,900",
        "Verfügbarer Kredit,900",
        "Corporate Debt,200",
        "Bank Loans,200",
        "Dividends owed,2",
        "Acme Credit Union balance,900",
        "Margin loans are not offered in accounts below $2000.",
    ],
)
def test_not_every_word_of_margin_is_a_debt(tmp_path, title):
    assert holdings(tmp_path, f"{title}\n\n{VALUED}").cash == 75.5


@pytest.mark.parametrize("name", ["Margin loan", "Margin used"])
def test_an_alias_does_not_turn_a_debt_into_cash(tmp_path, name):
    data = {"aliases": {name: "$CASH"}}
    with pytest.raises(InputError, match="Give a debt a minus"):
        holdings(tmp_path, f"{VALUED}{name},,,500\n", data=data)
    assert holdings(tmp_path, f"{VALUED}{name},,,-500\n", data=data).cash == -424.5


@pytest.mark.parametrize(
    ("name", "paid", "remedy"),
    [("Cost basis", (10, 11), "cost per share"), ("Purchase price", (300, 110), "basis")],
)
def test_lots_of_different_sizes_show_whether_a_cost_is_for_one_share(tmp_path, name, paid, remedy):
    text = costs(f"value,{name}", f"375,{paid[0]}", f"125,{paid[1]}")
    with pytest.raises(InputError, match=r"line 2.*for one share or for all"):
        run(read_lots, tmp_path, text)
    assert run(read_lots, tmp_path, text.replace(name, remedy))["basis"].tolist() == [300, 110]


@pytest.mark.parametrize(
    "more", ["", "XYZ,10,2022-01-04,2000,3000\n", "XYZ,50,2016-01-04,90,4000\n"]
)
def test_a_large_gain_is_no_cost_for_one_share(tmp_path, more):
    text = f"Symbol,Qty,Acquired,Cost Basis,Value\nKLM,40,2016-01-04,200,7200\n{more}"
    assert run(read_lots, tmp_path, text)["basis"].iloc[0] == 200


@pytest.mark.parametrize("footer", ["Benchmark: XYZ 12.5%", "Dropped XYZ in 2025"])
def test_a_remark_on_an_asset_is_no_position(tmp_path, footer):
    book = holdings(tmp_path, f"Symbol,Qty,Value\nKLM,40,500\n\n{footer}\n")
    assert book.quantities.to_dict() == {"KLM": 40}


def test_a_debt_in_a_summary_is_its_own_accounts(tmp_path):
    text = f"Account,Value,Margin loan\nA1,575,0\nB2,130,100\n\n{COLUMN}"
    assert holdings(tmp_path, text, account="A1").cash == 75.5
    with pytest.raises(InputError, match=r"line 3.*could be a debt"):
        holdings(tmp_path, text, account="B2")


def test_the_shares_that_are_left_can_be_chosen(tmp_path):
    text = "Symbol,Shares,Remaining\nKLM,50,40\n"
    assert holdings(tmp_path, text, value_column="Remaining").quantities.to_dict() == {"KLM": 40}


@pytest.mark.parametrize("keys", [{"account": "A1"}, {"files": {"Export.csv": {"account": "A1"}}}])
def test_a_choice_of_account_that_misses_its_file_adds_none_up(tmp_path, keys):
    path = save(tmp_path, COLUMN.replace("Acct", "Account"), "export.csv")
    with pytest.raises(InputError, match=r'2 accounts.*\[data.files."export.csv"\]'):
        read_holdings(path, ASSETS, settings(**keys))
