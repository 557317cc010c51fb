import numpy as np
import pytest

from tests.support import random_problems
from tests.support.seeds import seed_blocks
from tests.support.tax_problems import taxed_problem
from trimtab.engine import InfeasibleError, solve


@pytest.mark.parametrize("discrete", [False, True])
@seed_blocks(quick=50, thorough=600)
def test_the_search_equals_trying_every_side(discrete, seeds):
    for seed in seeds:
        taxed = taxed_problem(seed, discrete)
        best, problem = taxed.optimum(), taxed.problem()
        if best == np.inf:
            with pytest.raises(InfeasibleError):
                solve(problem)
            continue
        noise = 1e-11 * max(abs(taxed.rate).max(initial=0), 1)
        for warm in (None, random_problems.neighbour(taxed.untaxed, seed)):
            solution = solve(problem, warm_start=warm)
            assert solution.objective == pytest.approx(best, rel=1e-8, abs=noise), seed
            assert solution.status == "optimal" and not solution.gap, seed
            assert solution.residual <= 1e-9
