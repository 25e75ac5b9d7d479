"""Monte Carlo simulation of the paper's protocol, in which every user is served at once.

A round draws a user's type, the option that the user takes, the contract that the option's lottery
gives, and the outcome of the action that the provider performs. The user then pays by the outcome.

`simulate` is the public entry. Learners and environments, which serve many batches from the same
random streams, use `Service`. Only counts are kept, so memory does not grow with the users.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from delegsim.model import AnyInstance, Behaviour, Feedback, Floats, Ints, Menu, Terms
from delegsim.model.errors import require_count
from delegsim.model.inputs import plain
from delegsim.model.outside import Rivals, against
from delegsim.simulation.sales import sales_rows
from delegsim.simulation.sampling import CategoricalSampler
from delegsim.simulation.sampling import Streams as Streams

if TYPE_CHECKING:
    from pandas import DataFrame

USERS_PER_BATCH = 1 << 14
"""A batch's arrays are small enough to stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Sample means per arriving user, whether or not the user bought.

    Attributes:
        users: how many users arrived.
        mean_profit: payments minus costs.
        std_error: the standard error of `mean_profit`; 0 for a single user.
        mean_user_surplus: rewards minus payments.
        cheat_rate: the share of jobs on which the provider broke its promise.
        feedback: the counts that the provider saw.
        rival_share: the share of users who bought from a rival, or None without one. A user whom
            we did not serve counts here, and in the surplus, with the mean of its type.
    """

    users: int
    mean_profit: float
    std_error: float
    mean_user_surplus: float
    cheat_rate: float
    feedback: Feedback
    rival_share: float | None = None


class Service:
    """A menu that is prepared for serving sampled users.

    Options and contracts are numbered from 0. The number after the last option means that the
    user opted out, and the number after the last contract means that no job is done.

    Attributes:
        terms: the menu as arrays.
        performed: (contracts,) the action that the provider really does under each contract.
        profits: (contracts, outcomes) the payment minus the cost of that action.
        option_by_type, contract_by_option, outcome_by_contract: the samplers of a round's steps.
    """

    def __init__(self, source: AnyInstance, menu: Menu, behaviour: Behaviour) -> None:
        source.require_types()
        terms = Terms(source, menu)
        instance = terms.instance
        self.terms = terms
        self.performed = behaviour.performed(terms)
        self.profits: Floats = terms.payments - instance.costs[self.performed, None]

        # One more row for opting out, and one more column for the chance of no job.
        options, contracts = terms.lotteries.shape
        lotteries = np.zeros((options + 1, contracts + 1))
        lotteries[:-1, :-1] = terms.lotteries
        lotteries[:, -1] = np.maximum(1 - lotteries.sum(axis=1), 0)
        # A user without a job draws an outcome too, from any action. It is never counted.
        outcome_chances = instance.probabilities[np.append(self.performed, 0)]

        self.option_by_type = CategoricalSampler(behaviour.choices(terms))
        self.contract_by_option = CategoricalSampler(lotteries)
        self.outcome_by_contract = CategoricalSampler(outcome_chances)

    @cached_property
    def _types(self) -> CategoricalSampler:
        return CategoricalSampler(self.terms.instance.shares[None])

    def sample(self, users: int, streams: Streams) -> tuple[Ints, Ints, Ints, Ints]:
        """The type, option, contract and outcome of each of `users` users."""
        types = self._types.draw(np.zeros(users, dtype=np.intp), streams.types)
        options = self.option_by_type.draw(types, streams.choices)
        contracts = self.contract_by_option.draw(options, streams.lotteries)
        outcomes = self.outcome_by_contract.draw(contracts, streams.outcomes)
        return types, options, contracts, outcomes

    def serve(
        self,
        users: int,
        streams: Streams,
        progress: Callable[[int], object] | None = None,
        sales: "Callable[[DataFrame], object] | None" = None,
    ) -> Simulation:
        """Serve `users` users and sum up. `progress` and `sales` are those of `simulate`."""
        terms = self.terms
        contract_count, outcome_count = terms.payments.shape
        outside = terms.instance.outside
        flat_rewards = terms.instance.real.rewards.ravel()
        unserved = np.zeros(len(terms.instance.types), dtype=np.int64)
        choice_counts = np.zeros(len(terms.menu) + 1, dtype=np.int64)
        flat_jobs = np.zeros((contract_count + 1) * outcome_count, dtype=np.int64)
        total_reward = 0.0
        for first_user in range(0, users, USERS_PER_BATCH):
            batch_size = min(USERS_PER_BATCH, users - first_user)
            types, options, contracts, outcomes = self.sample(batch_size, streams)
            choice_counts += np.bincount(options, minlength=len(choice_counts))
            flat_jobs += np.bincount(contracts * outcome_count + outcomes, minlength=len(flat_jobs))
            rewards = flat_rewards.take(types * outcome_count + outcomes, mode="clip")
            has_job = contracts < contract_count
            total_reward += float((rewards * has_job).sum())
            if outside:
                unserved += np.bincount(types[~has_job], minlength=len(unserved))
            if sales is not None:
                visits = first_user + np.arange(batch_size)
                sales(sales_rows(terms.instance, terms.menu, visits, options, run_id=streams.name))
            if progress:
                progress(batch_size)

        jobs = flat_jobs.reshape(-1, outcome_count)[:-1]  # the last row is of users without a job
        run = self._summarise(users, choice_counts, jobs, total_reward)
        if outside is None:
            return run
        return replace(
            run,
            mean_user_surplus=run.mean_user_surplus + float(unserved @ outside.surplus) / users,
            rival_share=float(unserved @ outside.buys) / users,
        )

    def profit_and_error(self, users: int, jobs: Ints) -> tuple[float, float]:
        """The mean profit per user and its standard error. `jobs` is (contracts, outcomes)."""
        mean_profit = float((jobs * self.profits).sum()) / users
        squared_deviations = (jobs * (self.profits - mean_profit) ** 2).sum()
        squared_deviations += (users - jobs.sum()) * mean_profit**2  # these users bring no profit
        variance = squared_deviations / max(users - 1, 1)
        return mean_profit, float(np.sqrt(variance / users))

    def _summarise(
        self, users: int, choice_counts: Ints, jobs: Ints, total_reward: float
    ) -> Simulation:
        """The sample means. `jobs` is (contracts, outcomes), and counts the jobs that were done."""
        terms = self.terms
        job_count = jobs.sum()
        revenue = float((jobs * terms.payments).sum())
        profit = float((jobs * self.profits).sum())
        mean_profit, std_error = self.profit_and_error(users, jobs)
        cheated_jobs = jobs[self.performed != terms.promised].sum()
        outcomes_by_option = (terms.lotteries > 0) @ jobs
        return Simulation(
            users=users,
            mean_profit=mean_profit,
            std_error=std_error,
            mean_user_surplus=(total_reward - revenue) / users,
            cheat_rate=float(cheated_jobs / max(job_count, 1)),
            feedback=Feedback(terms.menu, choice_counts, outcomes_by_option, revenue, profit),
        )


def simulate(
    instance: AnyInstance,
    menu: Menu,
    users: int = 100_000,
    seed: int | np.random.Generator | None = 0,
    *,
    provider: str | None = None,
    behaviour: Behaviour | None = None,
    rival: Rivals = None,
    progress: Callable[[int], object] | None = None,
    sales: "Callable[[DataFrame], object] | None" = None,
) -> Simulation:
    """Serve sampled users under a menu.

    Each user draws a type, a choice, a lottery's contract and an outcome. The mean profit is an
    unbiased estimate of what `expect` gives, and memory does not grow with the number of users.

    Args:
        instance: The problem.
        menu: Any menu over its actions.
        users: How many users to serve.
        seed: Runs with one seed meet the same users and random numbers, whatever their menus.
        provider: "honest" or "strategic". It is short for that field of `behaviour`.
        behaviour: How users choose and what the provider does.
        rival: A rival's menu over the same actions, or several. Users may buy there instead.
        progress: Called after each batch of users, with the number of users in it.
        sales: Called with a DataFrame per batch. Together they are a sales log for `fit_types`.

    Returns:
        Sample means with a standard error, and the counts that the provider saw.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> menu = delegsim.solve(instance, k=2).menu
        >>> run = delegsim.simulate(instance, menu, users=100_000, seed=0)
        >>> abs(run.mean_profit - 0.9075) < 4 * run.std_error
        True
    """
    users = plain(users)
    require_count("users", users)
    behaviour = behaviour or Behaviour()
    if provider is not None:
        behaviour = replace(behaviour, provider=provider)
    service = Service(against(instance, rival, behaviour), menu, behaviour)
    return service.serve(users, Streams(seed), progress, sales)
