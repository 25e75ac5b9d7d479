"""The fastest exact method for the size. The choice depends on size alone."""

from delegsim.model import Instance, Menu
from delegsim.solvers import assignments
from delegsim.solvers.pricing import Pricing
from delegsim.solvers.request import Design, Request


def design(instance: Instance, request: Request) -> Design:
    """The best deterministic menu."""
    problem = Pricing.of(instance, request)
    if not problem.k:
        return Design(Menu(), 0.0)
    if problem.k == 1:
        return problem.design(problem.best_single(), problem.ceiling)
    if assignments.fits(problem):
        return assignments.search(problem)
    from delegsim.solvers import milp

    return milp.search(problem, problem.best_single())
