"""Raising the envelope's bound: by its unknowns, and by the diagonal of a dense covariance."""

from collections.abc import Callable
from contextlib import suppress

from ...canonical.program import SolverInfo, Stalled
from .couplings import Dense
from .diagonal import Reshaping
from .envelope import Envelope
from .newton import line_search

_MOST_STEPS = 120
SHARPENING = 8.0
_RESHAPINGS, _STEPS_PER_RESHAPING = 10, 5


def maximise(
    dual: Envelope, cutoff: float, slack: Callable[[float], float], info: SolverInfo
) -> tuple[float, bool]:
    """The dual's value, and whether it converged. It is not raised beyond `cutoff`.

    The mean regret is the most that softness costs it, and must fall to the `slack` of that value.
    """
    has_converged = False
    with suppress(Stalled):
        for _ in range(_MOST_STEPS):
            if (value := dual.value()) >= cutoff:
                break
            step, size = dual.next_step()
            info.ran(dual.coupling.name, 1)
            dual.take(step, line_search(dual, step, size))
            regret, rounding = dual.now.regret, 1e-10 * abs(value) + 1e-17 * size
            if step.descent <= (2.0 if dual.now.share == 1 else 0.5) * regret + rounding:
                if has_converged := regret <= slack(value) + rounding:
                    break
                dual.soften(dual.softness / SHARPENING)
    dual.has_drifted(1e-14 * dual.size)
    return dual.value(), has_converged


def reshape(dual: Envelope, gap: float, goal: float, info: SolverInfo) -> None:
    """Alternate steps of the diagonal and of the unknowns, until the dual's value reaches `goal`.

    The softness is some thirty times an asset's share of the `gap`, which lets both move freely.
    """
    assert isinstance(dual.coupling, Dense)
    reshaping = Reshaping(dual.coupling.matrix, dual.coupling.diagonal)
    unknowns = dual.unknowns._replace(softness=30 * gap / len(dual.x))
    with suppress(Stalled):
        for _ in range(_RESHAPINGS):
            dual.restart(dual.pieces, unknowns, reshaping.diagonal)
            for _ in range(_STEPS_PER_RESHAPING):
                step, size = dual.next_step()
                info.ran(dual.coupling.name, 1)
                dual.take(step, line_search(dual, step, size))
            unknowns = dual.unknowns
            if dual.value() >= goal or not reshaping.step(dual.depths()):
                break
    dual.restart(dual.pieces, unknowns, reshaping.diagonal)
