"""A real account's folder: three funds, their targets, and an export."""

import numpy as np
import pandas as pd

from tests.support.project import Project

DAYS = pd.bdate_range("2024-01-01", "2024-03-29")
LAST = "2024-03-29"
TARGETS = """
objective = {kind = "fixed_weights", benchmark = {A = 0.6, B = 0.3, C = 0.1}}
costs = {buy_bps = 0, sell_bps = 0}
"""


def quiet_prices(days=DAYS, **levels):
    """Each ends at its level, by default 100, after a history of small moves."""
    levels = {"A": 100, "B": 100, "C": 100} | levels
    wiggle = 1 + 0.004 * np.random.default_rng(0).normal(size=(len(days), len(levels)))
    wiggle[-1] = 1
    return pd.DataFrame(wiggle * list(levels.values()), days, list(levels)).rename_axis("date")


def account(folder, prices, export, settings="", base=TARGETS):
    project = Project.create(folder, prices)
    project.configure(f'book.positions = "held.csv"\n{settings}', base)
    exported(project, export)
    return project


def exported(project, rows):
    header = "" if "symbol" in rows else "symbol,quantity\n"
    (project.folder / "held.csv").write_text(header + rows.replace(";", "\n") + "\n")


def orders(project, column="value"):
    latest = project.query("from orders where date = (select max(date) from solves)")
    return dict(zip(latest["asset"], latest[column], strict=True))


def spent(project):
    return sum(orders(project).values())


def run_on(project, day, *options, code=0):
    return project.run("rebalance", "--as-of", f"2024-{day}", *options, code=code)
