"""The dynamics of Queue-v0: in each step, every copy shows a menu to one arriving user.

`QueueEnv` and `QueueVectorEnv` each hold one engine, and the first of them describes the
environment. Flat actions are played by `queue_kernel`, which gives the equations. Whole menus are
played here in Python. Both use the same random numbers in the same way, so a flat action and the
menu that it stands for give the same episode.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from delegsim.envs.actions import PriceCodec
from delegsim.envs.engines.posting import (
    EXPECTED_PROFIT,
    PROFIT,
    REGRET,
    RESULT_ROWS,
    PostingEngine,
)
from delegsim.envs.engines.queue_kernel import (
    DEPARTURES_DRAW,
    NO_JOB_LIMIT,
    OUTCOME_DRAW,
    TYPE_DRAW,
    jobs_at_next_arrival,
    serve_arrivals,
)
from delegsim.envs.plumbing.arguments import QueueArguments, finite_instance, info_key_of_reward
from delegsim.envs.plumbing.observations import Observation, queue_observations
from delegsim.envs.plumbing.rendering import render_before_first_menu, render_table
from delegsim.envs.plumbing.seeding import RandomSource
from delegsim.envs.plumbing.uniforms import UniformBuffer
from delegsim.model import Feedback, Floats, InputError, Instance, Ints, Menu, Terms, require_count
from delegsim.model.choice import OPT_OUT, choose, with_opt_out
from delegsim.model.market import Duration, Market
from delegsim.model.text import amount, counted
from delegsim.simulation.market.chain import Chain
from delegsim.simulation.market.optimum import solve_queue
from delegsim.simulation.market.policy import QueuePolicy
from delegsim.simulation.market.rules import MenuRule, QueueState
from delegsim.simulation.sampling import cumulative_chances

OBSERVATION_SIZE = 2

DEFAULT_WAITING_LOSS = 0.15
"""In the default market, waiting for one service costs a type this share of its best value."""

# mypy cannot count arguments that are unpacked from a tuple, so the kernel's signature is hidden.
_serve_arrivals: Callable[..., None] = serve_arrivals

# Training often makes the same environment many times, and its optimum is slow to find.
_cached_solve_queue = lru_cache(maxsize=32)(solve_queue)


def default_queue_market(instance: Instance) -> Market:
    """Return a market with one server, eight arrivals per mean service, and 1,000 in all."""
    best_values = instance.values.max(axis=1).clip(min=0)
    waiting_costs = (DEFAULT_WAITING_LOSS * best_values).tolist()
    return Market(
        horizon=125,
        rate=8,
        servers=1,
        service=Duration(1),
        waiting_cost=dict(zip(instance.types, waiting_costs, strict=True)),
    )


def queue_regret(
    optimum: QueuePolicy, jobs: int, expected_profit: float, join_chance: float
) -> float:
    """Return by how much a menu's gain falls short of the best, for a user who finds `jobs`."""
    state = min(jobs, len(optimum.gains) - 1)
    gain = expected_profit - join_chance * optimum.displacement[state]
    return float(optimum.gains[state] - gain)


class QueueEngine(PostingEngine):
    """Plays Queue in `copies` copies at once, all with the same market.

    Args:
        copies: The number of copies.
        arguments: The environment itself. If its `horizon` is None, the default is written to it.

    Attributes:
        chain: The market as a Markov chain on the number of jobs.
        optimum: The best menu in each state, from which regret is measured.
        jobs: For each copy, how many jobs the next user finds in the system.
        time: How many users have arrived. It is the horizon while no episode is running.
    """

    WHOLE_ACTIONS = (Menu, MenuRule)

    def __init__(self, copies: int, arguments: QueueArguments) -> None:
        self.copies = copies
        self.instance = finite_instance(arguments.instance, arguments.rival)
        if arguments.market is None:
            self.market = default_queue_market(self.instance.real)
        else:
            self.market = arguments.market
        limits: dict[str, Any] = {
            "k": arguments.k,
            "monotone": arguments.monotone,
            "safety": arguments.safety,
        }
        self.codec = PriceCodec(self.instance, **limits)
        self.chain = Chain(self.instance, self.market, max_jobs=arguments.max_jobs)

        if arguments.horizon is None:
            expected_arrivals = self.chain.rate * self.market.horizon
            arguments.horizon = max(round(expected_arrivals), 1)
        require_count("horizon", arguments.horizon)
        self.horizon = arguments.horizon
        self.time = self.horizon
        self.reward_key = info_key_of_reward(arguments.reward)

        self.optimum = _cached_solve_queue(
            self.instance, self.market, max_jobs=self.chain.max_jobs, **limits
        )
        self.observation_space = Box(0, 1, (OBSERVATION_SIZE,), np.float32)
        self.action_space = self.codec.space
        self.jobs = np.zeros(copies, np.int64)
        self._offered_load = self.chain.rate * self.chain.mean
        self._kernel_arrays = self._build_kernel_arrays()
        self._uniforms = UniformBuffer(copies, users=1)
        # What the last user of each copy found and was shown, for `render`.
        self._previous_jobs = np.zeros(copies, np.int64)
        self._last_actions: Any = None

    def reset(self, rng: RandomSource) -> Observation:
        """Start an episode with an empty system, and return the first observations."""
        self.time = 0
        self.jobs[:] = 0
        self._last_actions = None
        self.discard_random_numbers()
        return queue_observations(self.jobs, self.chain.servers)

    def is_at_horizon(self) -> bool:
        return self.time == self.horizon

    def post_entries(self, entries: Floats, rng: RandomSource) -> tuple[Any, Floats]:
        observations = np.empty((self.copies, OBSERVATION_SIZE), np.float32)
        results = np.empty((RESULT_ROWS, self.copies))
        self._last_uniforms = self._begin_step(rng)
        _serve_arrivals(
            entries,
            self._last_uniforms,
            *self._kernel_arrays,
            self._previous_jobs,
            self.jobs,
            observations,
            results,
        )
        self._last_actions = entries.copy()
        return observations, results

    def feedback_of_entries(self) -> Feedback | None:
        if not isinstance(self._last_actions, np.ndarray):
            return None
        menu = self.codec.menu(self._last_actions[0])
        response = _response_to(menu, self.chain, int(self._previous_jobs[0]))
        return self._sample_user(menu, response, self._last_uniforms[0, 0])

    def post_menus(
        self, actions: Sequence[Any], rng: RandomSource
    ) -> tuple[Any, Floats, list[Feedback]]:
        # The menus are checked before the clock moves, so that a bad one changes nothing.
        jobs_found = self.jobs.tolist()
        menus = list(map(self.menu_for, actions, jobs_found))
        responses = [
            _response_to(menu, self.chain, jobs)
            for menu, jobs in zip(menus, jobs_found, strict=True)
        ]
        all_uniforms = self._begin_step(rng)
        self._previous_jobs[:] = jobs_found
        self._last_actions = menus

        results = np.empty((RESULT_ROWS, self.copies))
        feedback = []
        for row, response in enumerate(responses):
            uniforms = all_uniforms[row, 0]
            sale = self._sample_user(menus[row], response, uniforms)
            feedback.append(sale)
            results[PROFIT, row] = sale.profit
            results[EXPECTED_PROFIT, row] = response.expected_profit
            results[REGRET, row] = queue_regret(
                self.optimum, jobs_found[row], response.expected_profit, response.join_chance
            )
            jobs_after_sale = jobs_found[row] + int(sale.outcomes.sum())
            self.jobs[row] = jobs_at_next_arrival(
                jobs_after_sale, self.chain.servers, self._offered_load, uniforms[DEPARTURES_DRAW]
            )
        return queue_observations(self.jobs, self.chain.servers), results, feedback

    def menu_for(self, action: Any, jobs: int) -> Menu:
        """Return the menu that a flat action, Menu or MenuRule shows to a user who finds `jobs`."""
        if isinstance(action, MenuRule):
            action = action(QueueState(jobs, wait=self._quoted_wait(jobs), time=0.0))
        return self.codec.menu(action)

    def render(self, mode: str, row: int) -> Any:
        """Show the menu that one copy's last user saw, and the share who would take each option."""
        if self._last_actions is None:
            return render_before_first_menu(mode)
        menu = self.codec.menu(self._last_actions[row])
        jobs_found = int(self._previous_jobs[row])
        title = (
            f"Arrival {self.time} found {counted(jobs_found, 'job')} and a wait of "
            f"{amount(self._quoted_wait(jobs_found))}. "
            f"The next finds {counted(int(self.jobs[row]), 'job')}"
        )

        response = _response_to(menu, self.chain, jobs_found)
        _, prices, margins = response.terms.options(response.terms.promised)
        table_rows = np.where(response.choices == OPT_OUT, len(menu), response.choices)
        take_up = np.bincount(table_rows, weights=self.instance.shares, minlength=len(menu) + 1)
        columns = {
            "price": with_opt_out(prices),
            "margin": with_opt_out(margins),
            "share of users": take_up,
        }
        labels = [option.label for option in menu.options]
        return render_table(mode, title, [*labels, "opt out"], columns)

    def _build_kernel_arrays(self) -> tuple[Any, ...]:
        """Return the arguments of `serve_arrivals` from `slots` to `integer_settings`."""
        instance = self.instance
        codec = self.codec
        chain = self.chain
        action_table = np.array([codec.rules.floors, codec.ceilings, instance.costs])
        optimum_table = np.array([self.optimum.gains, self.optimum.displacement])
        real_settings = np.array([instance.tolerance, self._offered_load, chain.mean])
        most_options = codec.k or len(instance.actions)
        integer_settings = np.array([most_options, chain.servers, chain.max_jobs or NO_JOB_LIMIT])
        # The instance's arrays are read-only until it is copied or unpickled, and Numba compiles
        # again for each kind. Copies of the arrays are always writable.
        return (
            codec.slots,
            action_table,
            np.array(instance.values),
            np.array(instance.shares),
            np.array(instance.probabilities),
            np.array(codec.rules.cheapest),
            chain.waiting_costs,
            optimum_table,
            real_settings,
            integer_settings,
        )

    def _begin_step(self, rng: RandomSource) -> Floats:
        """Advance the clock, and return this step's random numbers in shape (copies, 1, 3)."""
        steps_left = self.horizon - self.time
        if steps_left <= 0:
            raise InputError("step: no episode is running. Call reset() first.")
        self.time += 1
        return self._uniforms.next_step(rng, steps_left)

    def _quoted_wait(self, jobs: int) -> float:
        return float(self.chain.quotes(np.array(jobs)))

    def _sample_user(self, menu: Menu, response: "_Response", uniforms: Floats) -> Feedback:
        """Draw one user's type and the result of its purchase. Return what the provider sees."""
        instance = self.instance
        terms = response.terms
        type_edges = instance.shares.cumsum()[:-1]
        user_type = np.searchsorted(type_edges, uniforms[TYPE_DRAW], side="right")
        option = response.choices[user_type]

        choice_counts = np.zeros(len(menu) + 1, np.int64)
        choice_counts[option] = 1  # OPT_OUT indexes the last entry
        outcome_counts = np.zeros((len(menu), len(instance.outcomes)), np.int64)
        payment = 0.0
        cost = 0.0
        if option != OPT_OUT:
            result = bisect_right(response.result_edges[option], uniforms[OUTCOME_DRAW])
            is_served = result < terms.payments.size
            if is_served:
                contract, outcome = divmod(result, len(instance.outcomes))
                outcome_counts[option, outcome] = 1
                payment = terms.payments[contract, outcome]
                cost = instance.costs[terms.promised[contract]]
        return Feedback(menu, choice_counts, outcome_counts, float(payment), float(payment - cost))


class _Response(NamedTuple):
    """How users respond to a whole menu when they find a certain number of jobs.

    Attributes:
        terms: The menu as arrays.
        choices: For each type, the option that it takes, or OPT_OUT.
        result_edges: For each option, the cumulative chances of its results. Result number
            contract × outcomes + outcome is that contract with that outcome. One more result comes
            last: a lottery that gives no service.
        expected_profit: The mean profit from an arriving user.
        join_chance: The chance that an arriving user adds a job to the system.
    """

    terms: Terms
    choices: Ints
    result_edges: list[list[float]]
    expected_profit: float
    join_chance: float


@lru_cache(maxsize=1024)
def _response_to(menu: Menu, chain: Chain, jobs: int) -> _Response:
    """Work out the response. It is cached, since a policy posts the same few menus many times."""
    terms = Terms(chain.instance, menu)
    instance = terms.instance
    state = np.array([jobs])
    service_chances = terms.lotteries.sum(axis=1)

    # A user waits only if its lottery gives it service.
    waiting_losses = chain.quotes(state) * np.outer(chain.waiting_costs, service_chances)
    if jobs == chain.max_jobs:
        waiting_losses += np.inf  # the system is full, so nobody buys
    utilities, margins = chain.behaviour.foreseen(terms)
    choices = choose(utilities - waiting_losses, margins, instance.tolerance)

    # In shape (options, contracts, outcomes).
    served_chances = terms.lotteries[:, :, None] * instance.probabilities[terms.promised]
    unserved_chances = (1 - service_chances).clip(min=0)
    result_chances = np.column_stack(
        [served_chances.reshape(len(menu), terms.payments.size), unserved_chances]
    )

    expected_profits, join_chances = chain.sales(menu, state)
    return _Response(
        terms, choices, cumulative_chances(result_chances), expected_profits[0], join_chances[0]
    )
