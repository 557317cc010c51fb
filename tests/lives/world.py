"""A synthetic market as it really was, and as its vendor showed it on each day."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

ASSETS = list("ABCD")
WARM_UP, ROWS = 25, 50


@dataclass(frozen=True)
class Action:
    """`known` is the first row on which the vendor's adjusted prices include it."""

    row: int
    asset: int
    split: float
    dividend: float
    known: int


@dataclass(frozen=True)
class Glitch:
    """A price that is `factor` times too large, or blank, until the row `mended`."""

    row: int
    asset: int
    factor: float
    mended: int


class World:
    """`feed` is what the vendor sends: "adjusted" prices, "both" kinds, or "stated" actions."""

    def __init__(self, seed):
        random = np.random.default_rng([1, seed])
        self.feed = ("adjusted", "both", "stated")[seed % 3]
        holidays = random.choice(np.arange(5, ROWS, 7), 2, replace=False)
        self.dates = pd.bdate_range("2024-01-02", periods=ROWS + 2).delete(holidays)
        growth = 1 + random.normal(0, 0.008, (ROWS, len(ASSETS)))
        self.closes = random.uniform(20, 200, len(ASSETS)) * growth.cumprod(axis=0)
        self.is_open = np.ones(self.closes.shape, bool)
        self.crashed = range(0)
        if random.random() < 0.6:
            start, halted = random.integers(WARM_UP + 2, ROWS - 4), random.integers(len(ASSETS))
            self.is_open[start : (end := start + random.integers(1, 9)), halted] = False
            if random.spawn(1)[0].random() < 0.3:
                # A true fall that looks like a fault, and whose quarantine the halt may outlast.
                self.closes[start - 1 :, halted] *= 0.4
                self.crashed = range(start - 1, max(end, start + 4))
        self.actions, self.glitches = [], []
        # Each asset has one story at a time, so that the vendor's data could tell it.
        for asset in range(len(ASSETS)):
            for start in (WARM_UP + 2, WARM_UP + 14):
                row = start + int(random.integers(4))
                if self.is_open[row - 3 : row + 5, asset].all() and random.random() < 0.6:
                    (self._add_action, self._add_glitch)[random.random() < 0.45](random, row, asset)
        self.days = sorted(
            {WARM_UP, ROWS - 1, *random.choice(np.arange(WARM_UP, ROWS), 11).tolist()}
        )

    def _add_action(self, random, row, asset):
        split = float(random.choice([2, 4, 1.5, 1.2, 0.25, 1, 1, 1]))
        paid = random.uniform(0.005, 0.03) * (split == 1)
        self.closes[row:, asset] /= split * (1 + paid)
        delay = random.choice([0, 0, 1, 3, ROWS] + [-1] * (self.feed == "adjusted" and split != 1))
        known = row if self.feed == "stated" else row + delay
        self.actions.append(Action(row, asset, split, paid * self.closes[row, asset], known))

    def _add_glitch(self, random, row, asset):
        factor = random.choice([np.nan, np.nan, 0.1, 0.9, 1.3, 3.0])
        mended = row + int(random.integers(1, 4))
        for wrong in range(row, row + int(random.integers(1, 3))):
            self.glitches.append(Glitch(wrong, asset, factor, mended))

    def growth(self, action):
        return action.split * (1 + action.dividend / self.closes[action.row, action.asset])

    def marks(self, row):
        """The last real closes."""
        latest = [np.flatnonzero(self.is_open[: row + 1, i])[-1] for i in range(len(ASSETS))]
        return self.closes[latest, range(len(ASSETS))]

    def early_scale(self, row):
        """How many of the vendor's shares a real one is, while it has adjusted ahead of time."""
        scale = np.ones(len(ASSETS))
        for action in self.actions:
            if action.known <= row < action.row:
                scale[action.asset] *= action.split
        return scale

    def is_clean(self, row):
        """Whether the vendor's view has no fault that is still open, or in quarantine."""
        if row in self.crashed:
            return False
        return not any(g.row <= row < g.mended for g in self.glitches) and not any(
            min(a.row, a.known) <= row < min(max(a.known, a.row), a.row + 5) for a in self.actions
        )

    def write(self, folder, row):
        """The vendor's files on `row`. Returns the keys that name them."""
        traded = np.where(self.is_open, self.closes, np.nan)[: row + 1]
        for glitch in self.glitches:
            if glitch.row <= row < glitch.mended:
                traded[glitch.row, glitch.asset] *= glitch.factor
        adjusted = traded.copy()
        for action in self.actions:
            if action.known <= row:
                adjusted[: action.row, action.asset] /= self.growth(action)
        dates = self.dates[: row + 1].rename("date")
        lone = traded if self.feed == "stated" else adjusted
        pd.DataFrame(lone, dates, ASSETS).to_csv(folder / "prices.csv")
        keys = {"prices": "prices.csv"}
        if self.feed == "both":
            pd.DataFrame(traded, dates, ASSETS).to_csv(folder / "traded.csv")
            keys["traded"] = "traded.csv"
        if self.feed == "stated":
            rows = [(self.dates[a.row], ASSETS[a.asset], a.split, a.dividend) for a in self.actions]
            table = pd.DataFrame(rows, columns=["date", "asset", "split", "dividend"])
            table.to_csv(folder / "actions.csv", index=False)
            keys |= {"actions": "actions.csv", "adjusted": "none"}
        return keys


world = cache(World)
