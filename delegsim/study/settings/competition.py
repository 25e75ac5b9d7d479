"""The setting of a scenario with a [competition] table: two agents sell to the same users.

`study/matches.py` plays the matches. A scenario becomes one point for each opponent, so that the
agents of a point meet the same opponent and can be compared in pairs.
"""

from collections.abc import Callable
from pathlib import Path

from delegsim.agents.protocol import Learner
from delegsim.model import AnyInstance, InputError
from delegsim.simulation.market.rules import Posted
from delegsim.study.scenario import Scenario
from delegsim.study.settings.base import Served, Setting
from delegsim.uncertainty.error_models import error_model

ALONE = "In a competition nobody serves users alone. `matches.play` plays its replications."


class Competing(Setting):
    """A replication is a match against an opponent, in which both post a menu in every round."""

    name = "competition"
    measure = "expected_profit"
    unit = "per user"
    exact = True
    ranking = "late_profit"
    cheating = "late_cheat_rate"
    page = "competition"

    def __init__(self, scenario: Scenario, instance: AnyInstance, folder: Path) -> None:
        super().__init__(scenario, instance, folder)
        for key in ("market", "population"):
            if getattr(scenario, key) is not None:
                raise InputError(f"[competition] cannot be combined with [{key}]. Keep one.")
        if scenario.rival is not None:
            raise InputError("rival and [competition] each give users an alternative. Keep one.")
        if error_model(scenario.errors.model).adversarial:
            raise InputError(
                "errors.model: an adversary aims at one menu, and [competition] has two that "
                'change. Choose a model that draws the errors, such as "uniform".'
            )

    def serve(self, truth: AnyInstance, menu: Posted, seed: int) -> Served:
        raise TypeError(ALONE)

    def learn(
        self, truth: AnyInstance, agent: Learner, post: Callable[[], Posted], seed: int, best: float
    ) -> Served:
        raise TypeError(ALONE)
