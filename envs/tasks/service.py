"""What happens in one step of a task: users choose from an offer, and are served.

`Service` does each job at once. `QueueService` makes jobs wait for a server, and `RepeatService`
keeps customers until they leave. `service_for` picks one for a problem.
"""

from typing import NamedTuple

import numpy as np

from delegsim.envs.engines.queue import queue_regret
from delegsim.envs.engines.queue_kernel import jobs_at_next_arrival
from delegsim.envs.tasks.offers import Offer
from delegsim.envs.tasks.problems import Problem, Stage
from delegsim.model import Floats, Ints
from delegsim.model.choice import choice_chances
from delegsim.model.scorecard import Scorecard
from delegsim.simulation.market.chain import Chain
from delegsim.simulation.market.policy import QueuePolicy
from delegsim.simulation.market.rules import QueueState


class Sales(NamedTuple):
    """What the users of one step did.

    Attributes:
        demand: (contracts,) the exact chance that a user takes each contract.
        expected_profit: The exact mean profit from a user, over all the jobs that it will buy.
        choices: (contracts + 1,) how many users took each contract, and last how many opted out.
        outcomes: (contracts, outcomes) how the first jobs of those users ended.
        revenue, profit: The sums over all of this step's jobs, also those of earlier customers.
    """

    demand: Floats
    expected_profit: float
    choices: Ints
    outcomes: Ints
    revenue: float
    profit: float


class Service:
    """Each user buys at most one job, which is done at once.

    Attributes:
        queue: What the next user finds. Here that is always an empty system.
        customers: How many earlier users will buy again in the next step. Here there are none.
    """

    queue = QueueState(jobs=0, wait=0.0, time=0.0)
    customers = 0

    def __init__(self, problem: Problem) -> None:
        self._users = problem.users

    def waiting_losses(self) -> Floats:
        """Per type, what the next user would lose by waiting. One number stands for all types."""
        return np.zeros(1)

    def serve(self, stage: Stage, offer: Offer, rng: np.random.Generator) -> Sales:
        """Serve one step's users. Every offer takes the same numbers from `rng`."""
        truth = stage.truth
        costs = truth.costs[offer.actions]
        margins = offer.prices - costs
        utilities = truth.values[:, offer.actions] - offer.prices - self.waiting_losses()[:, None]
        chances = truth.shares @ choice_chances(utilities, margins, truth.tolerance, truth.noise)
        demand = chances[:-1]

        # Nobody sees a user's type, so its choice is drawn from the chances over all types.
        choice_draws, outcome_draws = rng.random((2, self._users))
        taken = demand.cumsum().searchsorted(choice_draws, side="right")
        is_sale = taken < len(demand)
        contracts = taken[is_sale]
        results = draw_outcomes(stage, offer.actions[contracts], outcome_draws[is_sale])
        outcomes = np.zeros(offer.payments.shape, np.int64)
        np.add.at(outcomes, (contracts, results), 1)

        revenue = float(offer.payments[contracts, results].sum())
        return Sales(
            demand=demand,
            expected_profit=float(demand @ (margins * stage.lifetimes[offer.actions])),
            choices=np.bincount(taken, minlength=len(chances)),
            outcomes=outcomes,
            revenue=revenue,
            profit=revenue - float(costs[contracts].sum()),
        )

    def regret(self, stage: Stage, sales: Sales) -> float:
        """The expected profit per user that the last step lost against the optimum."""
        return stage.optimum.profit - sales.expected_profit


class QueueService(Service):
    """One user arrives in each step at an M/M/c queue, as in Queue-v0."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        super().__init__(problem)
        self._chain = chain
        self._jobs_found = 0

    def waiting_losses(self) -> Floats:
        return self._chain.waiting_costs * self.queue.wait

    def serve(self, stage: Stage, offer: Offer, rng: np.random.Generator) -> Sales:
        chain = self._chain
        sales = super().serve(stage, offer, rng)
        self._jobs_found = self.queue.jobs
        jobs_after_sale = self._jobs_found + int(sales.outcomes.sum())
        offered_load = chain.rate * chain.mean
        jobs = jobs_at_next_arrival(jobs_after_sale, chain.servers, offered_load, rng.random())
        self.queue = QueueState(jobs, wait=float(chain.quotes(np.array(jobs))), time=0.0)
        return sales

    def regret(self, stage: Stage, sales: Sales) -> float:
        """The regret of Queue-v0, which counts the later profit that a job displaces."""
        policy = stage.optimum.posted
        assert isinstance(policy, QueuePolicy)
        return queue_regret(policy, self._jobs_found, sales.expected_profit, sales.demand.sum())


class RepeatService(Service):
    """A user who buys keeps its contract, and buys a job in each step until it leaves.

    The last step also serves all who remain to the end of their lives. So an episode's profit is,
    on average, the sum of the steps' expected profits.
    """

    def __init__(self, problem: Problem, scorecard: Scorecard) -> None:
        super().__init__(problem)
        self._scorecard = scorecard
        self._next_scores = scorecard.next_scores()
        self._steps_left = len(problem.stages)
        # A row for each customer who will buy again.
        self._actions: Ints = np.empty(0, np.intp)
        self._payments = np.empty((0, len(scorecard.strikes)))
        self._scores: Ints = np.empty(0, np.intp)

    def serve(self, stage: Stage, offer: Offer, rng: np.random.Generator) -> Sales:
        sales = super().serve(stage, offer, rng)
        # The number of customers depends on earlier offers, so they get a generator of their own.
        own_rng = np.random.default_rng(rng.integers(2**62))
        money = self._serve_customers(stage, own_rng)
        self._add_customers(offer, sales.outcomes, own_rng)
        self._steps_left -= 1
        while self._steps_left == 0 and self.customers:
            money += self._serve_customers(stage, own_rng)
        revenue, profit = money.tolist()
        return sales._replace(revenue=sales.revenue + revenue, profit=sales.profit + profit)

    def _serve_customers(self, stage: Stage, rng: np.random.Generator) -> Floats:
        """Do one job for each customer, and return the revenue and the profit."""
        results = draw_outcomes(stage, self._actions, rng.random(self.customers))
        revenue = self._payments[np.arange(self.customers), results].sum()
        cost = stage.truth.costs[self._actions].sum()
        scores = self._next_scores[self._scores, results]
        stays = self._draw_stays(scores, rng)
        self._set_customers(self._actions[stays], self._payments[stays], scores[stays])
        return np.array([revenue, revenue - cost])

    def _add_customers(self, offer: Offer, outcomes: Ints, rng: np.random.Generator) -> None:
        """Add the new users who come back after their first jobs."""
        cells = np.repeat(np.arange(outcomes.size), outcomes.ravel())
        contracts, results = np.unravel_index(cells, (max(len(outcomes), 1), outcomes.shape[1]))
        scores = self._next_scores[0, results]
        stays = self._draw_stays(scores, rng)
        self._set_customers(
            np.concatenate([self._actions, offer.actions[contracts[stays]]]),
            np.concatenate([self._payments, offer.payments[contracts[stays]]]),
            np.concatenate([self._scores, scores[stays]]),
        )

    def _draw_stays(self, scores: Ints, rng: np.random.Generator) -> Ints:
        """The positions of the customers who come back."""
        card = self._scorecard
        return np.flatnonzero((scores < card.limit) & (rng.random(len(scores)) < card.stay))

    def _set_customers(self, actions: Ints, payments: Floats, scores: Ints) -> None:
        self._actions = actions
        self._payments = payments
        self._scores = scores
        self.customers = len(scores)


def draw_outcomes(stage: Stage, actions: Ints, uniforms: Floats) -> Ints:
    """The outcome of one job for each entry of `actions`, by inverse transform sampling."""
    edges = stage.truth.probabilities[:, :-1].cumsum(axis=1)
    return np.count_nonzero(edges[actions] <= uniforms[:, None], axis=1)  # type: ignore[no-any-return]


def service_for(problem: Problem) -> Service:
    """The service of a problem, as it is before the first step."""
    stage = problem.stages[0]
    if stage.market:
        return QueueService(problem, Chain(stage.truth, stage.market))
    if stage.scorecard:
        return RepeatService(problem, stage.scorecard)
    return Service(problem)
