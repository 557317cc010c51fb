"""Raising the envelope's bound: by its unknowns, and by the diagonal of a dense covariance."""

from contextlib import suppress

import numpy as np

from ...canonical.program import SolverInfo, Stalled
from .couplings import Dense
from .diagonal import Reshaping
from .envelope import Envelope
from .newton import line_search

_MOST_STEPS = 120
SHARPENING = 8.0
# It stops when softness costs the bound this share of what is left to prove. Before there is an
# answer, that is taken to be the same share of the envelopes' depths.
_LOOSENESS = 0.05
_RESHAPINGS, _STEPS_PER_RESHAPING = 10, 5


def maximise(dual: Envelope, offset: float, cutoff: float, info: SolverInfo) -> tuple[float, bool]:
    """The bound, plus `offset`, and whether it converged. It is not raised beyond `cutoff`."""
    has_converged = False
    with suppress(Stalled):
        for _ in range(_MOST_STEPS):
            if (bound := offset + dual.value()) >= cutoff:
                break
            step, size = dual.next_step()
            info.ran(dual.coupling.name, 1)
            regret, rounding = dual.now.regret, 1e-10 * abs(bound) + 1e-17 * size
            if is_centred := step.descent <= 0.3 * regret + rounding:
                left = (
                    cutoff - bound if cutoff < np.inf else _LOOSENESS * float(dual.depths().sum())
                )
                if has_converged := regret <= _LOOSENESS * left + rounding:
                    break
            dual.take(step, line_search(dual, step, size))
            if is_centred:
                dual.sharpen(SHARPENING)
    dual.restart(dual.pieces, dual.unknowns)
    return offset + dual.value(), has_converged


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
