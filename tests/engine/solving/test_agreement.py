"""Seeded problems against an independent solver: by both methods, cold and warm."""

import pytest

from tests.support import random_problems as problems
from tests.support.seeds import seed_blocks


@seed_blocks(quick=400, thorough=5000)
def test_mean_variance(seeds):
    outcomes = [problems.assert_agrees(problems.quadratic_problem(seed), seed) for seed in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@seed_blocks(quick=300, thorough=2000)
def test_cvar_and_kinked_utility_match_the_lifted_linear_program(seeds):
    outcomes = [problems.assert_agrees(problems.downside_problem(seed), seed) for seed in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@seed_blocks(quick=200, thorough=2000)
def test_caps_soft_limits_impact_and_smooth_utilities(seeds):
    # The conic solver reaches about 1e-8 on power and exponential cones.
    outcomes = [problems.assert_agrees(problems.mandate_problem(s), s, 1e-7) for s in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@pytest.mark.parametrize("seed", [844, 1058, 1302, 1675, 1695, 1941])
def test_redundant_rows_zero_rows_and_bent_rays(seed):
    problems.assert_agrees(problems.quadratic_problem(seed), seed)
