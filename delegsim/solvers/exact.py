"""The fastest exact method for the size. The choice depends on size alone."""

import math

from delegsim.model import Instance
from delegsim.solvers import assignments, heuristic
from delegsim.solvers.pricing import Pricing
from delegsim.solvers.request import Design, Request

MOST_SUBSETS = 200_000


def design(instance: Instance, request: Request) -> Design:
    """The best deterministic menu."""
    problem = Pricing.of(instance, request)
    if assignments.fits(problem):
        return assignments.search(problem)
    if _suits_branching(problem):
        from delegsim.solvers import branch

        return branch.search(problem)
    from delegsim.solvers import milp

    return milp.search(problem, heuristic.search(problem))


def _suits_branching(problem: Pricing) -> bool:
    """Branching wins with few options or many buyers; the MILP with many sparse options."""
    count, items = problem.values.shape
    unlimited = problem.k == min(count, items)
    if not unlimited and math.comb(items, problem.k) > MOST_SUBSETS:
        return False
    options = items if unlimited else problem.k
    dense = (problem.gains > 0).mean() > 0.4
    return options <= 8 or (dense and options <= 24)
