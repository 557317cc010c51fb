"""Factor, dense, block and sparse models with many tiers, crossover included.

The peers get the factor form, or the lifted problem with one variable per tier. Table numbers
are those of Potapchik, Tunçel and Wolkowicz.
"""

from collections.abc import Iterator

from trimtab.engine import CVaR, Problem, solve

from .generators import best_hlouskova, dense_tiers, factor_model, monthly_scenarios, sparse_tiers
from .harness import Figure, duration, in_fresh_process, timed
from .peers import against, fastest, quadratic_peers

# Assets, rows, breakpoints, then the blocks' size, overlap and density, and the rows' density.
TABLE_6_15 = (
    (53_400, 500, 51, 600, 9, 0.006, 0.1),
    (100_000, 200, 25, 100, 10, 0.1, 0.01),
    (150_000, 300, 11, 30, 5, 0.1, 0.01),
    (200_000, 300, 11, 20, 5, 0.1, 0.01),
)

_LARGE = """
import time
from benchmarks.generators import sparse_tiers
from trimtab.engine import solve
n, m, breakpoints, *structure = {}
problem = sparse_tiers(n, m, breakpoints, 0, *structure)
start = time.perf_counter()
solution = solve(problem)
print(f"{{time.perf_counter() - start:.1f}} s, residual {{solution.residual:.0e}}")
"""


def _blocks(n: int, breakpoints: int) -> Problem:
    return sparse_tiers(n, 200, breakpoints, seed=0, block=200, overlap=10)


def _growth(work: str, small: Problem, large: Problem, at_most: float) -> Figure:
    before, after = (timed(lambda p=p: solve(p), least=3)[0] for p in (small, large))
    detail = f"{duration(before)} to {duration(after)}"
    return Figure(work, after / before, "×", at_most=at_most, detail=detail)


def _choice(cases: dict[str, Problem]) -> Figure:
    cases |= {"Table 4.1": best_hlouskova(1000, [0.1], 0)[0]}
    cases |= {
        f"CVaR, {n} assets": Problem(CVaR(monthly_scenarios(25_000, n, 0))) for n in (8, 48, 200)
    }
    solve(cases["CVaR, 8 assets"])  # Loads the one kernel that nothing before has needed.
    ratios = {}
    for name, problem in cases.items():
        automatic, _ = timed(lambda p=problem: solve(p))
        methods = ("active_set", "interior_point")
        calls = ((m, lambda p=problem, m=m: solve(p, m).weights) for m in methods)
        ratios[name] = automatic / fastest(calls, lambda _: True, patience=automatic)[0]
    worst = max(ratios, key=ratios.__getitem__)
    work = f'method="auto" against the best method: the worst of {len(cases)} cases'
    return Figure(work, ratios[worst], "×", at_most=2, detail=worst)


def run() -> Iterator[Figure]:
    cases = {
        "Factor model, 50 factors, 5,000 assets": (factor_model(5000, 0), 30),
        "Factor model, 50 factors, 50,000 assets": (factor_model(50_000, 0), 50),
        "Factor model, 5,000 assets, 10 sector rows": (factor_model(5000, 0, sectors=10), None),
        "Dense, n = 1000, m = 500, 101 breakpoints": (dense_tiers(1000, 500, 101, 0), 5),
        "Blocks, n = 9000, m = 200, 25 breakpoints": (_blocks(9000, 25), 5),
        "Unstructured sparse, n = 5000, 25 breakpoints": (
            sparse_tiers(5000, 300, 25, 0, None, 0, 0.005, 0.01),
            1,
        ),
    }
    for work, (problem, target) in cases.items():
        yield against(work, problem, target, quadratic_peers(problem, dense=False))
    yield _growth("Blocks: 101 breakpoints against 3", _blocks(9000, 3), _blocks(9000, 101), 1.5)
    yield _growth(
        "Ten times the assets, factor", factor_model(5000, 0), factor_model(50_000, 0), 15
    )
    yield _growth("Ten times the assets, blocks", _blocks(3000, 25), _blocks(30_000, 25), 15)
    yield _choice({work: problem for work, (problem, _) in cases.items()})
    for row in TABLE_6_15:
        detail, peak = in_fresh_process(_LARGE.format(row))
        yield Figure(f"Table 6.15, n = {row[0]:,}", peak / 1e9, "GB", at_most=4, detail=detail)
