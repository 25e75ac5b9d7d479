"""The agent `retention-aware`, which allows for good work keeping a customer for longer."""

from dataclasses import dataclass

from delegsim.agents.optimizers.by_method import Optimizer
from delegsim.agents.protocol import Brief
from delegsim.model import Menu, note
from delegsim.model.text import amount
from delegsim.solvers.methods import NOISY_METHOD
from delegsim.solvers.reputation.analysis import with_listed_actions
from delegsim.solvers.reputation.retention import best_for_lifetimes


@dataclass(frozen=True)
class RetentionAware:
    """Posts the menu that earns most over a customer's life. Without memory, the plain optimum."""

    def design(self, brief: Brief) -> Menu:
        if brief.lifetimes is None:
            return Optimizer(NOISY_METHOD).design(brief).menu
        estimate = with_listed_actions(brief.estimate)
        found = best_for_lifetimes(estimate, brief.lifetimes, brief.request())
        if found.timed_out:
            note(
                "retention-aware stopped before it could prove its menu best. That earns "
                f"{amount(found.value)} per visitor, and none earns more than "
                f"{amount(found.bound)}. Give a longer time limit, or fewer types."
            )
        return found.menu
