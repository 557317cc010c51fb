"""Saying which limits conflict and how far to loosen them, and which trade is unbounded.

The relaxation is found in stages, each on what the ones before have loosened: bounds that cross,
bounds against the budget, rows, caps. So its amounts do together, in every period of a plan.
"""

from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from ..._types import Floats
from ...errors import InfeasibleError, UnboundedError
from ...model.inputs import asset_name, listing, spread
from ...model.problem import Instance
from ..active_set.state import FEASIBLE
from ..canonical.build import build, row_terms
from ..canonical.kinks import bounds, packed
from ..canonical.plans import stacked, without_trades
from ..canonical.program import NoFeasiblePoint, Point, Program, SolverInfo, Stalled
from .choice import solve_core
from .feasibility import CapConflict, least_excess

BOUND_KINDS = ("lower bound", "upper bound", "max_sell", "max_buy")
# A deviation at its very least has no finite price, so it is given this share more. A plan
# is solved by the interior point, which needs more room.
_ROOM, _PLAN_ROOM = 1e-7, 1e-4
# A later period's limits on buying and selling are loosened only where no row would do.
_TRADE_LIMIT_PRICE = 1e3


def _rounded_up(value: float) -> str:
    """Six digits, and never so few that following the advice falls short."""
    return f"{float(Context(6, ROUND_CEILING).create_decimal(f'{value:.12g}')):.6g}"


def _percent(value: float) -> str:
    return f"{100 * value:.6g}%"


def bound_name(instance: Instance, i: int, upper: bool) -> str:
    """The limit that sets this end of asset i's interval."""
    limits = instance.constraints
    own, effective = (limits.upper, instance.upper) if upper else (limits.lower, instance.lower)
    is_trade_limit = own[i if len(own) > 1 else 0] != effective[i]
    return (
        f"{BOUND_KINDS[int(upper) + 2 * int(is_trade_limit)]} of {asset_name(instance.labels, i)}"
    )


@dataclass
class _Report:
    is_plan: bool
    sentences: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    relaxation: dict[str, float] = field(default_factory=dict)

    def add(self, period: int, sentence: str, limits: list[str], needed: dict[str, float]) -> None:
        self.sentences.append(f"In period {period + 1}: {sentence}" if self.is_plan else sentence)
        self.limits += limits
        for name, amount in needed.items():
            self.relaxation[name] = max(float(amount), self.relaxation.get(name, 0.0))

    def error(self) -> InfeasibleError:
        said, more = self.sentences[:4], len(self.sentences) - 4
        if len(self.sentences) > 1:
            said.append(f"So too for {more} more." * (more > 0))
            said.append("All of these are needed together.")
        limits = list(dict.fromkeys(self.limits))
        return InfeasibleError(" ".join(filter(None, said)), limits, self.relaxation)


def require_room(*periods: Instance) -> None:
    """Refuse an asset whose bounds and trade limits leave it no weight."""
    for each in periods:
        if np.count_nonzero(each.lower > each.upper):
            raise conflict(list(periods))


def conflict(periods: list[Instance], signal: NoFeasiblePoint | None = None) -> InfeasibleError:
    report = _Report(len(periods) > 1)
    if not isinstance(signal, CapConflict):
        periods = [
            _with_budget(_with_room(each, t, report), t, report) for t, each in enumerate(periods)
        ]
        program = stacked(periods) if report.is_plan else build(periods[0]).program
        program, point = _with_rows(periods, program, report)
        try:
            if program.caps.may_conflict:
                least_excess(program, point, SolverInfo())
        except CapConflict as found:
            signal = found
    if isinstance(signal, CapConflict):
        _add_caps(periods, signal, report)
    if not report.sentences:
        raise Stalled("the limits leave no more room than rounding")
    return report.error()


def _with_room(instance: Instance, period: int, report: _Report) -> Instance:
    lower, upper, limits = instance.lower.copy(), instance.upper, instance.constraints
    floors = spread(limits.lower, len(lower)), instance.target - limits.max_sell
    excess = lower - upper
    for i in map(int, np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]):
        floor, cap = bound_name(instance, i, False), bound_name(instance, i, True)
        sentence = (
            f"The {floor} needs at least {_percent(lower[i])}, but the {cap} allows at most "
            f"{_percent(upper[i])}. Loosen either by {_rounded_up(100 * excess[i])}%."
        )
        # A little more, so that subtracting it cannot round back above the cap.
        reach = upper[i] - 1e-15 * (abs(upper[i]) + abs(lower[i]))
        needed = {
            f"{kind} of {asset_name(instance.labels, i)}": own[i] - reach
            for kind, own in zip(BOUND_KINDS[::2], floors, strict=True)
            if own[i] > upper[i] and not (period and kind == "max_sell")
        }
        report.add(period, sentence, [floor, cap], needed)
        lower[i] = upper[i]
    return replace(instance, lower=lower)


def _with_budget(instance: Instance, period: int, report: _Report) -> Instance:
    """What the bounds lack is shared equally among the assets."""
    budget, limits = instance.constraints.budget, instance.constraints
    sides = (
        (1, "floors", "lower", "max_sell", instance.lower, limits.lower),
        (-1, "caps", "upper", "max_buy", instance.upper, limits.upper),
    )
    for sign, word, side, trade_limit, ends, own in sides:
        total = float(ends.sum())
        if budget is not None and sign * (total - budget) > FEASIBLE * abs(budget):
            is_own, needed = ends == spread(own, len(ends)), abs(total - budget)
            names = [f"{side} bounds"] * bool(is_own.any()) + [trade_limit] * (not is_own.all())
            sentence = (
                f"The {word} on the weights ({' and '.join(names)}) add up to {_percent(total)}, "
                f"but the budget is {_percent(budget)}. {'Lower' if sign > 0 else 'Raise'} them by "
                f"{_rounded_up(100 * needed)}% in all, or change the budget."
            )
            report.add(period, sentence, [*names, "budget"], dict.fromkeys(names, needed))
            return replace(instance, **{side: ends - sign * needed / len(ends)})
    return instance


def _row_names(periods: list[Instance]) -> list[tuple[int, str]]:
    return [(t, name) for t, each in enumerate(periods) for name in each.rows.names]


def _with_rows(periods: list[Instance], program: Program, report: _Report) -> tuple[Program, Point]:
    """Loosen the rows by the least sum, keeping the bounds and the budget as they are."""
    (m, n), names, assets = program.matrix.shape, _row_names(periods), len(periods[0].target)
    lower, upper = program.kinks.lower, program.kinks.upper
    price = np.where(np.arange(m) < len(names), 1.0, _TRADE_LIMIT_PRICE)
    firsts = np.cumsum([0, *(len(each.rows.names) for each in periods[:-1])])
    price[firsts[[each.constraints.budget is not None for each in periods]]] = np.inf
    rows = periods[0].rows._replace(lower=lower[n:], upper=upper[n:], penalty=price)
    elastic = replace(
        program.limits_only(), kinks=packed(bounds(lower[:n], upper[:n]), row_terms(rows))
    )
    start = np.pad(np.tile(periods[0].target, len(periods)), (0, n - assets * len(periods)))
    # Periods that no limit on trades ties together are far easier without the rows between them.
    are_apart = report.is_plan and np.isinf([lower, upper])[:, n + len(names) :].all()
    part = without_trades(elastic) if are_apart else elastic
    point = solve_core(part, Point(start, np.zeros(part.matrix.shape[0]), warm=False), SolverInfo())
    point = point._replace(y=np.pad(point.y, (0, m - len(point.y))))
    z = program.terms(point.x)
    excess = (z - np.clip(z, lower, upper))[n:] * (price < np.inf)
    needed: list[dict[str, float]] = [{} for _ in periods]
    for j in np.flatnonzero(abs(excess) > 1e-12 * abs(z).max()).tolist():
        t, i = divmod(j - len(names) + assets, assets)
        trade_limit = f"{BOUND_KINDS[2 + int(excess[j] > 0)]} of {asset_name(periods[0].labels, i)}"
        t, name = names[j] if j < len(names) else (t, trade_limit)
        needed[t][name] = abs(excess[j])
    for t, own in enumerate(needed):
        if own:
            limits = list(dict.fromkeys([*own, *_binding_names(periods, elastic, point)]))
            remedy = ", ".join(f"{name} by {_rounded_up(amount)}" for name, amount in own.items())
            sentence = (
                f"These limits cannot all hold: {listing(limits, 10)}. The smallest relaxation "
                f"that would do is to loosen {remedy}."
            )
            report.add(t, sentence, limits, own)
    loosened = packed(bounds(np.minimum(lower, z), np.maximum(upper, z)))
    return replace(program, kinks=loosened), point


def _add_caps(periods: list[Instance], signal: CapConflict, report: _Report) -> None:
    program, point = signal.program, signal.point
    hard = [(t, cap) for t, each in enumerate(periods) for cap in each.caps if cap.penalty is None]
    caps, others = program.caps, _binding_names(periods, program, point)
    least = caps.measures(program.terms(point.x))
    is_priced = point.prices > 1e-9 * caps.penalty
    is_broken = least - caps.limit > FEASIBLE * caps.reach(float(abs(point.x).max()))
    if report.is_plan or any(is_priced[each.cap] for each in caps.deviations):
        least += (_PLAN_ROOM if report.is_plan else _ROOM) * abs(least)
    for j in np.flatnonzero(is_broken).tolist():
        (period, cap), shown = hard[j], f"{_rounded_up(100 * least[j])}%"
        names = [other.name for (_, other), priced in zip(hard, is_priced, strict=True) if priced]
        names = list(dict.fromkeys(name for name in names + others if name != cap.name))
        sentence = (
            f"The cap on {cap.name} is {_percent(cap.upper)}, but the other limits need at least "
            f"{shown}: {listing(names, 10) or 'the target'}. Raise the cap to {shown}, make it "
            "soft with a penalty, or loosen the others."
        )
        report.add(period, sentence, [cap.name, *names], {cap.name: least[j] - cap.upper})


def _binding_names(periods: list[Instance], program: Program, point: Point) -> list[str]:
    """The rows and bounds with a multiplier at an optimum: together they are the proof."""
    x, y, caps, n = point.x, point.y, program.caps, len(periods[0].target)
    wanted = -program.gradient(x, y)
    for each in caps.deviations:
        deviation, product = each.at(x)
        wanted[each.span] -= point.prices[each.cap] / (deviation or 1.0) * product
    least = most = np.zeros(len(x))
    if len(caps):
        at, left, right = caps.hinges[:, :, : len(x)].transpose(1, 0, 2)
        least, most = (point.prices @ np.where(up, right, left) for up in (x > at, x >= at))
    noise = 1e-9 * max(abs(wanted).max(), abs(y).max(initial=0))
    names = [
        name for (_, name), own in zip(_row_names(periods), y, strict=False) if abs(own) > noise
    ]
    for upper, pressed in ((True, wanted > most + noise), (False, wanted < least - noise)):
        for t, each in enumerate(periods):
            own = slice(t * n, (t + 1) * n)
            at_end = x[own] == (each.upper if upper else each.lower)
            names += [
                bound_name(each, int(i), upper) for i in np.flatnonzero(at_end & pressed[own])
            ]
    return names


def unbounded(instance: Instance, direction: Floats) -> UnboundedError:
    order, clear = np.argsort(-abs(direction)), 1e-4 * abs(direction).max()
    trades = [
        f"{verb} {listing(names)}"
        for verb, sign in (("buying", 1), ("selling", -1))
        if (names := [asset_name(instance.labels, i) for i in order if sign * direction[i] > clear])
    ]
    return UnboundedError(
        f"The problem is unbounded: {' and '.join(trades)} improves the objective without end, "
        "as it adds return and no risk. Bound those weights, or cap the leverage."
    )
