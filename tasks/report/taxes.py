"""A taxable account's gains, losses and tax."""

import pandas as pd

from ...engine.portfolio.baselines import TAX_BLIND
from ...engine.portfolio.performance.analysis import STRATEGY
from ..store import Run
from .formats import Table, amount, day, money, tabulate, whole


def after_tax(run: Run) -> Table:
    """The strategy beside its variants."""
    years, others = run.table("taxes"), run.table("baselines")
    values = {STRATEGY: run.table("ledger")["value"].iloc[-1]}
    values |= others.groupby("portfolio")["value"].last().to_dict()
    sums = years.groupby("portfolio", sort=False)[["tax", "paid", "tax_if_sold"]].sum()
    last = years.groupby("portfolio", sort=False).last()
    gross = sums["paid"] + pd.Series(values).reindex(sums.index)
    frame = sums.assign(
        value=gross - sums["paid"],
        kept=gross - sums["tax"],
        sold=gross - sums["tax_if_sold"],
        carried=last["carried_short"] + last["carried_long"],
    )
    columns = {
        "Portfolio": ("portfolio", str),
        "Value": ("value", whole),
        "Tax": ("tax", whole),
        "After tax": ("kept", whole),
        "If all is sold": ("sold", whole),
        "Losses carried": ("carried", whole),
    }
    caption = (
        "Tax is the whole run's. After tax is the last value, less the part of it that the account "
        "has not paid. Tax paid from outside is not compounded, and losses still carried count for "
        "nothing."
    )
    return tabulate("Value after tax", frame.reset_index(), columns, caption=caption)


def by_year(run: Run) -> Table:
    years, gains = run.table("taxes"), run.table("gains")
    losses = gains.assign(harvested=-gains["gain"].clip(upper=0))
    sums = losses.groupby(gains["date"].dt.year)[["harvested", "disallowed"]].sum()
    own = years.loc[years["portfolio"] == STRATEGY].set_index("year")
    frame = own.join(sums.reindex(own.index, fill_value=0.0))
    blind = years.loc[years["portfolio"] == TAX_BLIND].set_index("year")["tax"]
    frame = frame.assign(blind=blind.reindex(frame.index))
    columns = {
        "Year": ("year", str),
        "Net short-term": ("short_gain", whole),
        "Net long-term": ("long_gain", whole),
        "Losses harvested": ("harvested", whole),
        "Washed": ("disallowed", whole),
        "Deducted": ("deducted", whole),
        "Carried, short": ("carried_short", whole),
        "Carried, long": ("carried_long", whole),
        "Tax": ("tax", whole),
        **({f"Tax, {TAX_BLIND}": ("blind", whole)} if len(blind) else {}),
    }
    caption = "Estimates, not a tax return. A negative tax is what a deducted loss saves."
    return tabulate("Gains and tax", frame.reset_index(), columns, caption=caption)


def lots_to_sell(run: Run, most: int | None = None) -> Table:
    """Of one account, or of a sweep's. A broker knows a lot by its date and its cost a share."""
    is_sweep = run.kind == "sweep"
    frame = run.table("account_lot_sales" if is_sweep else "lot_sales")
    frame = frame.assign(each=frame["basis"] / frame["quantity"])
    columns = {
        **({"Account": ("account", str)} if is_sweep else {}),
        "Asset": ("asset", str),
        "Acquired": ("acquired", day),
        "Shares": ("quantity", amount),
        "Basis a share": ("each", amount),
        "Term": ("term", str),
        "Est. gain": ("gain", money),
        "Est. tax": ("tax", money),
    }
    caption = (
        f"Net gain {money(frame['gain'].sum())}, tax {money(frame['tax'].sum())}: each lot at its "
        "own rate, before the year's gains and losses are netted."
    )
    return tabulate("Lots to sell", frame, columns, most, caption)
