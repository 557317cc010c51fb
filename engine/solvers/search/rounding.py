"""From the envelope's blend of pieces to one piece for each asset.

Moving assets to other pieces costs their regrets, and a quadratic in their jumps for what the
other assets cannot make up. A tabu search on that model needs no solves.
"""

import numpy as np

from ..._compile import plain_entry
from ..._types import Floats, Ints
from ..canonical.program import Stalled
from ..convex.dual.envelope import Envelope
from ..convex.dual.jumps import interactions
from ..convex.dual.pieces import REGRET, SHARE, WEIGHT

_BARRED = 1e100
_PATIENCE = 10  # Moves without a gain.


def nearest(dual: Envelope, asset: Ints) -> Ints:
    """Each asset's best piece; where too many would count, those that gain least by it do not."""
    first, counts, regret = dual.pieces.first, dual.pieces.counts, _plain_regrets(dual)
    for cap in np.flatnonzero(counts.any(axis=0)):
        is_counted = counts[:, cap] > 0
        gain = np.minimum.reduceat(np.where(is_counted, _BARRED, regret), first[:-1])
        gain -= np.minimum.reduceat(np.where(is_counted, regret, _BARRED), first[:-1])
        is_allowed = np.zeros(len(gain), dtype=bool)
        is_allowed[(-gain).argsort(kind="stable")[: int(dual.limits[cap])]] = True
        regret[is_counted & ~is_allowed[asset]] = _BARRED
    places = (regret == np.minimum.reduceat(regret, first[:-1])[asset]).nonzero()[0]
    return places[places.searchsorted(first[:-1])]


def improved(dual: Envelope, asset: Ints, chosen: Ints, most: int, moves: int) -> Ints:
    """The best choice found that differs from `chosen` in some of `most` promising pieces."""
    found, counts = dual.now.found, dual.pieces.counts
    if not len(others := _promising(dual, asset, chosen, most)):
        return chosen
    is_open = np.bincount(asset[others], minlength=len(chosen)) > 0
    assets, is_option = is_open.nonzero()[0], is_open[asset] & (found[:, SHARE] > 0)
    is_option[others] = is_option[chosen[assets]] = True
    options = is_option.nonzero()[0]
    try:
        slot, pairs = assets.searchsorted(asset[options]), interactions(dual, asset, options)
    except Stalled:
        return chosen
    current, limited = options.searchsorted(chosen[assets]), counts.any(axis=0)
    field = (
        _plain_regrets(dual)[options] + pairs[current].sum(axis=0) - found[options, SHARE] @ pairs
    )
    room, own = np.zeros(2), np.zeros((len(options), 2))
    room[: limited.sum()] = (dual.limits - counts[chosen].sum(axis=0))[limited]
    own[:, : limited.sum()] = counts[options][:, limited]
    best, scratch = current.copy(), np.zeros((3, len(options)))
    _walk(pairs, field, own, room, slot, current, best, scratch, moves)
    chosen = chosen.copy()
    chosen[assets] = options[best]
    return chosen


def _plain_regrets(dual: Envelope) -> Floats:
    """Without the prices of the counts, which a rounding keeps to."""
    return dual.now.found[:, REGRET] - dual.pieces.counts.dot(dual.multipliers[dual.m :])


def _promising(dual: Envelope, asset: Ints, chosen: Ints, most: int) -> Ints:
    """The other pieces of least regret; under a limit on counts, as many in as out."""
    found, own = dual.now.found, chosen[asset]
    extra, change = found[:, REGRET] - found[own, REGRET], dual.pieces.counts.sum(axis=1)
    change = np.sign(change - change[own])
    is_other = found[:, WEIGHT] != found[own, WEIGHT]
    groups = [(is_other & (change == way)).nonzero()[0] for way in (-1, 0, 1)]
    return np.concatenate([each[extra[each].argsort(kind="stable")[:most]] for each in groups])


@plain_entry
def _walk(
    pairs: Floats,
    field: Floats,
    counts: Floats,
    room: Floats,
    slot: Ints,
    current: Ints,
    best: Ints,
    scratch: Floats,
    moves: int,
) -> None:
    """Make the best change of one or two assets again and again, and keep the best choice seen.

    `field` is the model's gradient. An asset that has moved stays put for a few moves.
    """
    alone, free_from, others = scratch[0], scratch[1], scratch[2]
    value, least, last_gain = 0.0, 0.0, 0
    for move in range(moves):
        count = 0
        for s in range(len(slot)):
            a = current[slot[s]]
            if s != a:
                alone[s] = field[s] - field[a] + (pairs[s, s] + pairs[a, a]) / 2 - pairs[s, a]
                others[count], count = s, count + 1
        change, one, two = np.inf, -1, -1
        for p in range(count):
            s = int(others[p])
            a = current[slot[s]]
            names, trades = (
                room[0] + counts[a, 0] - counts[s, 0],
                room[1] + counts[a, 1] - counts[s, 1],
            )
            for q in range(p, count):
                t = int(others[q])
                b, both = current[slot[t]], alone[s]
                if t != s:
                    both += alone[t] + pairs[s, t] - pairs[s, b] - pairs[a, t] + pairs[a, b]
                if not both < change or (t != s and a == b):
                    continue
                u = b if t == s else t
                fits = (
                    counts[u, 0] - counts[b, 0] <= names and counts[u, 1] - counts[b, 1] <= trades
                )
                is_free = max(free_from[slot[s]], free_from[slot[t]]) <= move
                if fits and (is_free or value + both < least - 1e-9 * abs(least) - 1e-300):
                    change, one, two = both, s, t
        if one < 0 or move > last_gain + _PATIENCE:
            return
        for s in (one, two):
            a, current[slot[s]], free_from[slot[s]] = current[slot[s]], s, move + 4 + move % 4
            for j in range(2):
                room[j] += counts[a, j] - counts[s, j]
            for t in range(len(slot)):
                field[t] += pairs[s, t] - pairs[a, t]
        value += change
        if value < least:
            least, last_gain = value, move
            for i in range(len(best)):
                best[i] = current[i]
