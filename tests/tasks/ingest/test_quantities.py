"""A column of quantities counts shares, all of them, and each once."""

import pytest

from tests.support.lots_file import read_lots
from tests.support.reading import save, settings
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import read_holdings
from trimtab.tasks.ingest.trades import read_trades

ASSETS = ["KLM", "SWPXX"]
AVAILABLE = "Symbol,Total quantity,Quantity (available),Price\nKLM,40,10,5\n"
UNDATED = "symbol,quantity,acquired,basis\nKLM,20,Various,90\nKLM,20,2024-06-03,230\n"
DAYS = "date,symbol,quantity,basis\n2024-05-31,KLM,20,90\n2024-06-28,KLM,20,90\n"


def run(reader, folder, text, **keys):
    return reader(save(folder, text, "file.csv"), ASSETS, settings(files={"file.csv": keys}))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('Ticker,Holdings\nKLM,"$60,000.00"\n', "line 2.*an amount of money"),
        ("Ticker;Bestand\nKLM;600,50 €\n", "line 2.*an amount of money"),
        ("Ticker,Position ($),Price,Value\nKLM,600,100,600\n", "line 2.*an amount of money"),
        ("Ticker,Holding in USD\nKLM,600\n", "line 2.*an amount of money"),
        ("Ticker,Position\nKLM,50%\n", "line 2.*a percentage"),
        ("Ticker,Position %\nKLM,50\n", "line 2.*a percentage"),
        ("Ticker,Position\nKLM,50\nCash,10%\n", "line 3.*a percentage"),
        ("Ticker,No. of shares,Price,Holding\nKLM,6,100,600\n", "could each be the shares"),
        ("Ticker,Position,Share count\nKLM,1,500\n", "could each be the shares"),
        ("Ticker,Shares (IRA),Units (Roth)\nKLM,1,500\n", "could each be the shares"),
        ("Ticker,Stück/Nominal,Bestand\nKLM,5,500\n", "could each be the shares"),
        (AVAILABLE, "could each be the shares"),
        ("Ticker,Shares (target),Held\nKLM,50,40\n", "may not be the shares held"),
        (UNDATED, "on lines 2, 3"),
        (UNDATED.replace("basis", "cost per share"), "on lines 2, 3"),
        (DAYS, "line 3.*several days"),
    ],
)
def test_what_may_not_be_the_shares_held_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        run(read_holdings, tmp_path, text)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Symbol,Qty (Quantity)\nKLM,40\nCash,$75.50\n", {}),
        ("Symbol,Bestand (Stück)\nKLM,40\n", {}),
        ("Symbol,Shares (as of Dec 31),Position ($)\nKLM,40,200\n", {}),
        ("Symbol,Nominal (EUR)\nKLM,40\n", {}),
        ("Symbol,Quantity\nSWPXX,$40.00\n", {}),
        ("Symbol,Quantity,Price\nKLM,$40.00,1.00\n", {}),
        ("Symbol,Quantity (settled),Total shares,Price,Value\nKLM,40,9000,5,200\n", {}),
        ("Symbol,Quantity,Pending quantity\nKLM,40,5\n", {}),
        (AVAILABLE, {"value_column": "Total quantity"}),
        ("Symbol,Shares (Ann)\nKLM,40\n", {"value_column": "Shares (Ann)"}),
        (UNDATED.replace(",20,", ",40,").replace("90", "230"), {}),
        ("lot," + UNDATED.replace("KLM", "a,KLM", 1).replace("\nKLM", "\nb,KLM"), {}),
        (DAYS.replace("date", "acquired"), {}),
        (DAYS.replace("90", "20"), {}),
    ],
)
def test_what_is_the_shares_held_is_read(tmp_path, text, keys):
    assert run(read_holdings, tmp_path, text, **keys).quantities.tolist() == [40]


@pytest.mark.parametrize(
    ("name", "cell", "reason"),
    [("quantity", "$500", "line 2.*money"), ("shares (sold)", "5", "give each sale a minus")],
)
def test_a_trade_is_in_signed_shares(tmp_path, name, cell, reason):
    text = "date,symbol,{}\n2024-06-03,KLM,{}\n"
    with pytest.raises(InputError, match=reason):
        run(read_trades, tmp_path, text.format(name, cell))
    signed = text.format("shares (negative if sold)", -5)
    assert run(read_trades, tmp_path, signed)["quantity"].tolist() == [-5]


def test_a_remark_on_shares_does_not_make_a_cost_per_share(tmp_path):
    text = "symbol,quantity,acquired,Cost basis ({})\nKLM,40,2024-06-03,5\n"
    with pytest.raises(InputError, match="for one share or for all"):
        run(read_lots, tmp_path, text.format("incl. reinvested shares"))
    assert run(read_lots, tmp_path, text.format("per sh"))["basis"].tolist() == [200]
