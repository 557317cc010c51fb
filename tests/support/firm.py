"""An adviser's folder: a table of accounts, and one export of them all."""

import io

import numpy as np
import pandas as pd

from tests.support.project import Project

DAYS = pd.bdate_range("2024-01-01", "2024-03-29")
FIRST, LAST = "2024-02-29", "2024-03-29"
MODELS = """
costs = {buy_bps = 0, sell_bps = 0}
portfolio.lot_size = 1
sweep.positions = "held.csv"
sweep.models.mixed.objective = {kind = "fixed_weights", benchmark = {A = 0.6, B = 0.3, C = 0.1}}
sweep.models.bold.objective = {kind = "fixed_weights", benchmark = {A = 1}}
"""
TABLE = "account,model\n001,mixed\n002,bold\n"
HELD = "001,Cash,10000;002,B,50;002,Cash,0"


def level_prices(**levels):
    """Each is at its level, by default 100, on both dates, among small moves."""
    levels = {"A": 100, "B": 100, "C": 100} | levels
    wiggle = 1 + 0.004 * np.random.default_rng(0).normal(size=(len(DAYS), len(levels)))
    wiggle[DAYS.isin(pd.to_datetime([FIRST, LAST]))] = 1
    return pd.DataFrame(wiggle * list(levels.values()), DAYS, list(levels)).rename_axis("date")


def firm(folder, table=TABLE, held=HELD, settings="", base=MODELS, prices=None):
    project = Project.create(folder, level_prices() if prices is None else prices)
    if table:
        (folder / "accounts.csv").write_text(table, "utf-8")
        settings += '\nsweep.table = "accounts.csv"'
    project.configure(settings, base)
    export(project, held)
    return project


def export(project, rows):
    header = "" if rows.startswith("account") else "account,symbol,quantity\n"
    (project.folder / "held.csv").write_text(header + rows.replace(";", "\n") + "\n", "utf-8")


def latest_sweep(project):
    run_id = project.query("select arg_max(run_id, created) from runs where kind = 'sweep'")
    return project.store / "runs" / run_id.iloc[0, 0]


def read_text_table(path):
    return pd.read_csv(io.BytesIO(path.read_bytes()), dtype=str, keep_default_na=False)


def listed(project, name="orders.csv"):
    """A file of the latest sweep, as text."""
    return read_text_table(latest_sweep(project) / name)


def shares(project):
    rows = listed(project)
    return {(r.account, r.asset): float(r.quantity) for r in rows.itertuples()}


def accounts(project):
    run_id = latest_sweep(project).name
    return project.query(f"from accounts where run_id = '{run_id}'").set_index("account")
