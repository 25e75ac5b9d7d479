"""The oracle, which is told the truth."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from delegsim.agents.optimizers.by_method import Optimizer
from delegsim.agents.protocol import Brief
from delegsim.solvers import Solution
from delegsim.solvers.methods import NOISY_METHOD

if TYPE_CHECKING:  # so that an agent outside a market does not load the market's simulator
    from delegsim.simulation.market.rules import Posted


@dataclass(frozen=True)
class Oracle(Optimizer):
    """The agent with which the others are compared.

    Studies, the benchmark and `as_policy` recognise this class, and put the truth in its brief in
    place of the estimate. Its method allows for users' noise, and is exact if they have none.
    Where jobs queue for servers, it posts the rule of `queue-aware`, with no doubt to allow for.
    """

    method: str = NOISY_METHOD

    def design(self, brief: Brief) -> "Solution | Posted":  # type: ignore[override]
        market = brief.world.market
        if market is None or market.servers is None:
            return super().design(brief)
        from delegsim.agents.optimizers.queue_aware import QueueAware

        return QueueAware().design(replace(brief, confidence=0.0))


def is_plain_oracle(agent: object) -> bool:
    """Whether the agent is the bundled oracle. A user's agent is never asked to compare itself."""
    return type(agent) is Oracle and agent.method == Oracle.method
