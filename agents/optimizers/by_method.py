"""Agents that post what one solver method finds. `AGENTS` has one for most entries of `METHODS`."""

from dataclasses import dataclass, replace

from delegsim.agents.protocol import Brief
from delegsim.solvers import Solution
from delegsim.solvers.methods import EXACT_METHOD, method_named
from delegsim.solvers.request import LOOSE_GAP
from delegsim.solvers.solving import design_and_evaluate


@dataclass(frozen=True)
class Optimizer:
    """Solves the estimate by `method`, and passes it those parts of the brief that it takes."""

    method: str = EXACT_METHOD

    def design(self, brief: Brief) -> Solution:
        method = method_named(self.method)
        if method.designs_for_trust:
            request = brief.request(keeps_work=True)  # a study asks again for each δ
            return design_and_evaluate(brief.estimate, self.method, request)

        has_noise = brief.world.user_view(brief.estimate).noise.any()
        # An agent posts the menu, and has no use for a tight bound.
        gap = LOOSE_GAP if has_noise and method.designs_for_noise else 0.0
        if has_noise and not method.designs_for_noise:
            # The method designs for users without noise, and a study is to show what that costs.
            brief = replace(brief, estimate=brief.estimate.replace(noise=0), noise=None)
        k = brief.k if "k" in method.takes else None
        delta = brief.delta if method.designs_for_delta else None
        return brief.solve(self.method, k=k, delta=delta, gap=gap)


@dataclass(frozen=True)
class Discretized(Optimizer):
    """Solves a continuous effort on a grid, by a method that takes the grid's `step`."""

    step: float | None = None

    def design(self, brief: Brief) -> Solution:
        # For such a method, `solve` reads `delta` as the step and not as an error in rewards.
        return brief.solve(self.method, delta=self.step)
