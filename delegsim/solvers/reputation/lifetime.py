"""Policy iteration for a provider who knows its customer's score (Howard, 1960).

With payments p, the most that the provider can earn from a customer at score s is

    V(s) = max_a  F_a·p − c_a + stay · Σ_o F_ao V(max(0, s + strikes_o)),

where V is 0 from the limit up. Each step values a policy with one sparse linear solve, and then
takes the best action at each score. It starts from keeping the promise, which also wins ties.

Reference: Howard, "Dynamic Programming and Markov Processes", MIT Press, 1960.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from delegsim.model.choice import ROUNDING, TOLERANCE, Floats, Ints
from delegsim.model.scorecard import Scorecard


class Lifetime:
    """One customer's life as a Markov decision process. A policy is an action for each score.

    Args:
        chances: Actions × outcomes.
        card: How the customer keeps score.
    """

    def __init__(self, chances: Floats, card: Scorecard) -> None:
        self.chances = chances
        self.card = card
        self.next_scores = card.next_scores()

    def always(self, action: int) -> Ints:
        """The policy that runs one action at every score."""
        return np.full(self.card.limit, action)

    def totals(self, policy: Ints, per_job: Floats) -> Floats:
        """From each score, the expected sum over the rest of the life of an amount per score."""
        identity = sparse.identity(self.card.limit, format="csc")
        system = identity - self.card.stay * self._moves(policy)
        return splu(system.tocsc()).solve(np.asarray(per_job, dtype=float))

    def jobs(self, policy: Ints) -> Floats:
        """From each score, the expected number of jobs that the customer still buys."""
        return self.totals(policy, np.ones(self.card.limit))

    def survival(self, policy: Ints, jobs: int) -> Floats:
        """The chance that a new customer buys a first job, a second, and so on up to `jobs`."""
        onwards = self.card.stay * self._moves(policy).T
        at_score = np.zeros(self.card.limit)
        at_score[0] = 1
        chances = np.zeros(jobs)
        for job in range(jobs):
            chances[job] = at_score.sum()
            if chances[job] < ROUNDING:
                break
            at_score = onwards @ at_score
        return chances

    def alarm_chance(self, policy: Ints) -> float:
        """The chance that a new customer's life ends at the limit."""
        at_limit = self.next_scores == self.card.limit
        per_job = (self.chances[policy] * at_limit).sum(axis=1)
        return float(np.clip(self.totals(policy, per_job)[0], 0, 1))

    def reachable(self, policy: Ints) -> Ints:
        """The scores at which a new customer can come to buy, in order."""
        if self.card.stay == 0:
            return np.array([0])
        return np.sort(breadth_first_order(self._moves(policy), 0, return_predecessors=False))

    def action_values(self, margins: Floats, values: Floats) -> Floats:
        """Scores × actions: the worth of one job at each action's margin, followed by `values`."""
        after = np.append(values, 0.0)[self.next_scores]
        return margins + self.card.stay * after @ self.chances.T

    def best_policy(self, margins: Floats, promised: int, tolerance: float = 0.0) -> Ints:
        """The policy that earns the most. A gain within `tolerance` does not break the promise."""
        scores = np.arange(self.card.limit)
        tolerance = max(tolerance, TOLERANCE * np.ptp(margins))
        policy = self.always(promised)
        while True:
            values = self.totals(policy, margins[policy])
            worth = self.action_values(margins, values)
            slack = max(tolerance, ROUNDING * np.abs(values).max())
            good_enough = worth >= worth.max(axis=1, keepdims=True) - slack
            settled = good_enough[scores, policy]
            if settled.all():
                return np.where(good_enough[:, promised], promised, policy)
            policy = np.where(settled, policy, worth.argmax(axis=1))

    def _moves(self, policy: Ints) -> sparse.csr_matrix:
        """Scores × scores: the chance of each move that stays below the limit."""
        limit = self.card.limit
        chances = self.chances[policy]
        possible = (self.next_scores < limit) & (chances > 0)
        rows, _ = np.nonzero(possible)
        entries = (chances[possible], (rows, self.next_scores[possible]))
        return sparse.csr_matrix(entries, shape=(limit, limit))
