"""What `as_policy` returns for a recorder: an agent whose menus are played as flat actions.

Minari stores actions of the environment's Box. The action that is stored is the one that is played,
so replaying a dataset gives its rewards again.

An optimal menu leaves users exactly indifferent, and rounding its prices to float32 would send some
of them to another option. So prices are moved by a few millionths, until every type chooses as it
would from the agent's own menu.
"""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from delegsim.agents.adapters.agent_as_policy import AgentPolicy
from delegsim.envs.actions import PriceCodec
from delegsim.envs.market import MarketEnv
from delegsim.envs.queue import QueueEnv
from delegsim.envs.task import TaskEnv
from delegsim.model import Feedback, Floats, Instance, Menu, Terms, note
from delegsim.model.choice import OPT_OUT, choose
from delegsim.simulation.market.rules import MenuRule, QueueState

PRICE_STEP = 1e-6
"""One move of a price, as a share of the money scale. float32 resolves about a tenth of that."""

MOST_MOVES = 100


def is_recorded(env: Any) -> bool:
    """Whether Minari's `DataCollector` is among the wrappers of `env`."""
    minari = sys.modules.get("minari")  # it is optional, and loaded already if it is in use
    while minari is not None and isinstance(env, gym.Wrapper):
        if isinstance(env, minari.DataCollector):
            return True
        env = env.env
    return False


class _Played(NamedTuple):
    """An agent's menu as a flat action, and the place on it of the option behind each action."""

    menu: Menu
    entries: NDArray[np.float32]
    option_of_action: dict[str, int]


class FlatPolicy(AgentPolicy):
    """A policy that plays the flat action nearest to each of an agent's menus."""

    def __init__(self, agent: Any, env: Any, seed: int) -> None:
        super().__init__(agent, env, seed)
        self._played: _Played | None = None
        self._played_for: object = None
        self._feedback: Feedback | None = None
        self._feedback_for: object = None
        self._notes: set[str] = set()

    def __call__(self, observation: Any) -> NDArray[np.float32]:
        posted = super().__call__(observation)
        state, losses = self._queue_now()
        if isinstance(posted, MenuRule):
            if isinstance(self._env, MarketEnv):
                self._note_once(
                    "the agent picks a menu for each arrival, and a flat action holds "
                    "for a whole period. It posts the menu for the queue at the period's start."
                )
            posted = posted(state)
        situation = (posted, losses.tolist(), self._env.codec, self._brief)
        if self._played is None or situation != self._played_for:
            self._played = self._flatten(posted, losses)
            self._played_for = situation
        return self._played.entries.copy()

    def _queue_now(self) -> tuple[QueueState, Floats]:
        """Return what the next user finds, and what each type is sure to lose by waiting."""
        env = self._env
        if isinstance(env, QueueEnv):
            chain = env.engine.chain
            wait = float(chain.quotes(env.engine.jobs)[0])
            return QueueState(int(env.engine.jobs[0]), wait, 0.0), chain.waiting_costs * wait
        if isinstance(env, TaskEnv):
            return env.service.queue, env.service.waiting_losses()
        if isinstance(env, MarketEnv) and env.run is not None:
            return env.run.state, np.zeros(1)
        return QueueState(0, 0.0, 0.0), np.zeros(1)

    def _flatten(self, menu: Menu, losses: Floats) -> _Played:
        codec = self._env.codec
        estimate = self._brief.estimate.finite()
        prices, option_of_action = _price_of_each_action(estimate, menu)
        if any(option.is_lottery for option in menu.options):
            self._note_once(
                "a flat action holds no lotteries, so each action in the agent's "
                "lotteries is offered outright, unless it has an option of its own."
            )

        step = PRICE_STEP * estimate.scale
        too_dear = (prices > codec.ceilings + step) & (prices < np.inf)
        if not self._brief.noise and not estimate.noise.any():
            prices[too_dear] = np.inf  # nobody would buy
        elif too_dear.any():
            self._note_once(
                "a flat action has no price above an action's ceiling, so some of the "
                "agent's prices are lowered."
            )
        if (prices < codec.rules.floors - step).any():
            self._note_once(
                "a flat action has no price below an action's floor, so some of the "
                "agent's prices are raised, or their actions are withheld."
            )
        entries = _entries_that_keep_choices(codec, estimate, prices, losses)
        return _Played(menu, entries, option_of_action)

    def _note_once(self, text: str) -> None:
        if text not in self._notes:
            self._notes.add(text)
            note(text)

    def _latest_feedback(self) -> Feedback | None:
        env = self._env
        if isinstance(env, MarketEnv):
            step = env.run.period if env.run else 0
        elif isinstance(env, TaskEnv):
            step = env.time
        else:
            step = env.engine.time if isinstance(env, QueueEnv) else env.engine.episodes.time
        if (env.episode, step) != self._feedback_for:
            self._feedback_for = (env.episode, step)
            feedback = env.feedback
            if feedback is None and not isinstance(env, MarketEnv | TaskEnv):
                feedback = env.engine.feedback_of_entries()
            self._feedback = self._for_own_menu(feedback)
        return self._feedback

    def _for_own_menu(self, feedback: Feedback | None) -> Feedback | None:
        """Return feedback on this policy's last action in terms of the agent's own menu."""
        played = self._played
        if feedback is None or played is None:
            return feedback
        if feedback.menu != self._env.codec.menu(played.entries):
            return feedback  # the caller played another action
        places = [played.option_of_action[option.label] for option in feedback.menu.options]
        choices = np.zeros(len(played.menu) + 1, np.int64)
        np.add.at(choices, [*places, OPT_OUT], feedback.choices)
        outcomes = np.zeros((len(played.menu), feedback.outcomes.shape[1]), np.int64)
        np.add.at(outcomes, np.array(places, np.intp), feedback.outcomes)
        return replace(feedback, menu=played.menu, choices=choices, outcomes=outcomes)


def _price_of_each_action(estimate: Instance, menu: Menu) -> tuple[Floats, dict[str, int]]:
    """Return each action's lowest price, and by its name the place of the option that has it.

    A contract in a lottery counts only if its action has no plain option.
    """
    terms = Terms(estimate, menu)
    places = [place for place, option in enumerate(menu.options) for _ in option.contracts]
    in_lottery = [menu.options[place].is_lottery for place in places]
    offers = zip(in_lottery, terms.prices(), terms.promised, places, strict=True)
    prices = np.full(len(estimate.actions), np.inf)
    option_of_action = {}
    for _, price, action, place in sorted(offers):
        if prices[action] == np.inf:
            prices[action] = price
            option_of_action[estimate.actions[action]] = place
    return prices, option_of_action


def _entries_that_keep_choices(
    codec: PriceCodec, estimate: Instance, prices: Floats, losses: Floats
) -> NDArray[np.float32]:
    """Return float32 entries near `prices`, under which the fewest users choose otherwise."""

    def choices_at(prices: Floats) -> Any:
        margins = np.where(prices < np.inf, prices - estimate.costs, 0)
        return choose(estimate.values - losses[:, None] - prices, margins, estimate.tolerance)

    floors = codec.rules.floors
    prices = np.where(prices < np.inf, prices.clip(floors, codec.ceilings), np.inf)
    wanted = choices_at(prices)
    step = PRICE_STEP * estimate.scale
    attempts = []
    for _ in range(MOST_MOVES):
        entries = codec.action(prices).astype(np.float32)
        taken = choices_at(codec.prices(entries))
        strays = taken != wanted
        attempts.append((estimate.shares @ strays, entries))
        if not strays.any():
            break
        # The wanted option gets cheaper. If it is at its floor, the one taken gets dearer.
        can_lower = (wanted != OPT_OUT) & (prices > floors)[wanted]
        lowered = wanted[strays & can_lower]
        raised = taken[strays & ~can_lower & (taken != OPT_OUT)]
        prices[lowered] = np.maximum(prices[lowered] - step, floors[lowered])
        prices[raised] += step
    return min(attempts, key=lambda attempt: attempt[0])[1]
