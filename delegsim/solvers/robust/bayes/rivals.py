"""What the provider gains by breaking a promise, in the form that the search of "bayes" needs.

In a truth t with outcome rates F and costs c, a provider who promised action a under the payments
p gains

    g_bt = (F_b − F_a)·p − (c_b − c_a)

by secretly doing the rival action b. With a shortfall, a rival that serves users about as well is
*harmless* in that truth. The promised action always is. A harmful rival's *lead* is its gain less
the largest gain of a harmless action, and the truth is a *breach* if some lead is positive.

This mirrors `World.temptation`, which has the last word in validation. It differs in one way. The
mean and the variance of g_b over truths follow from moments that do not depend on p. So rivals
that are far from ever gaining are skipped unseen, which among many cascades is most of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Floats, Ints
from delegsim.model.choice import TOLERANCE
from delegsim.model.memory import chunks
from delegsim.uncertainty.truths import Truths
from delegsim.uncertainty.world import World, quality_drop

SCREEN_IN_DEVIATIONS = 6
"""A rival is skipped if its mean gain is this many standard deviations below 0."""


class Leads(NamedTuple):
    """One contract against the rivals that matter to it. The promised action is among them.

    Attributes:
        rivals: their indices among the actions.
        deviations: per rival, the standard deviation of its gain over truths.
        leads: rivals × truths, less the tolerance. It is negative for a harmless action.
        harmless_gains: rivals × truths, the gain where it is harmless and else 0. None without a
            shortfall.
    """

    rivals: Ints
    deviations: Floats
    leads: Floats
    harmless_gains: Floats | None

    def breaches(self) -> NDArray[np.bool_]:
        """Per truth, whether the promise is broken."""
        return np.asarray(self.leads.max(axis=0) > 0)


class Rivals:
    """The actions that compete with one promised action, over a sample of truths."""

    def __init__(
        self, table: Floats, action: int, harmless: NDArray[np.bool_] | None, tolerance: float
    ) -> None:
        """Take the moments of each action's difference from the promised one.

        Args:
            table: actions × (outcomes + 1) × truths: the outcome rates, and last minus the cost.
            action: the promised action.
            harmless: actions × truths, or None if only the promised action is harmless.
            tolerance: a gain up to this does not count.
        """
        self._table = table
        self._action = action
        self._harmless = harmless
        self._tolerance = tolerance
        action_count, width, truth_count = table.shape
        self._means = np.empty((action_count, width))
        self._covariances = np.empty((action_count, width, width))
        for rows in chunks(action_count, width * truth_count):
            differences = table[rows] - table[action]
            self._means[rows] = differences.mean(axis=2)
            differences -= self._means[rows, :, None]
            self._covariances[rows] = differences @ differences.mT / truth_count

    def leads(self, payment: Floats) -> Leads:
        """The lead of each rival that matters under `payment`, in each truth."""
        weights = _weights(payment)
        deviations = np.sqrt((self._covariances @ weights @ weights).clip(min=0))
        matters = self._means @ weights + SCREEN_IN_DEVIATIONS * deviations > 0
        matters[self._action] = True
        rivals = np.flatnonzero(matters)

        gains = np.empty((len(rivals), self._table.shape[2]))
        for row, rival in zip(gains, rivals.tolist(), strict=True):
            np.dot(weights, self._table[rival], out=row)
        gains -= weights @ self._table[self._action]
        if self._harmless is None:
            gains -= self._tolerance
            return Leads(rivals, deviations[rivals], gains, None)

        harmless = self._harmless[rivals]
        harmless_gains = gains * harmless
        gains -= harmless_gains.max(axis=0) + self._tolerance
        # The best harmless action would otherwise seem to be on the verge of a breach.
        gains -= harmless * (SCREEN_IN_DEVIATIONS * deviations[rivals, None])
        return Leads(rivals, deviations[rivals], gains, harmless_gains)

    def linear_form(self, found: Leads, rivals: Ints, truths: Ints, weights: Floats) -> Floats:
        """The w for which w·(p, 1) is a weighted sum of leads, over pairs of a rival and a truth.

        The best harmless action is taken to stay the one in `found`. If another takes over, the
        real lead is only smaller.
        """
        honest = np.full(truths.shape, self._action)
        if found.harmless_gains is not None:
            gains = found.harmless_gains[:, truths]
            honest = np.where(gains.max(axis=0) > 0, found.rivals[gains.argmax(axis=0)], honest)
        return self._total(rivals, truths, weights) - self._total(honest, truths, weights)

    def _total(self, actions: Ints, truths: Ints, weights: Floats) -> Floats:
        """The weighted sum of the table's entries, over pairs of an action and a truth."""
        total = np.zeros(self._table.shape[1])
        for action in np.flatnonzero(np.bincount(actions)).tolist():
            own = actions == action
            total += self._table[action].take(truths[own], axis=1) @ weights[own]
        return total

    def is_harmful(self, rivals: Ints, truths: Ints) -> NDArray[np.bool_]:
        """For each pair of a rival and a truth, whether running it would break the promise."""
        if self._harmless is None:
            return np.asarray(rivals != self._action)
        return ~self._harmless[rivals, truths]

    def variance_gradients(self, rivals: Ints, payment: Floats) -> Floats:
        """Rivals × outcomes: the derivative in `payment` of the variance of each one's gain."""
        return 2 * (self._covariances[rivals] @ _weights(payment))[:, :-1]

    def largest_saving(self) -> float:
        """The most cost that the provider can save by cheating, in any truth."""
        negative_costs = self._table[:, -1]
        return float((negative_costs.max(axis=0) - negative_costs[self._action]).max())


class RivalTable:
    """A sample of truths, and the `Rivals` of each action in it, which are made on first use."""

    def __init__(self, truths: Truths, world: World, tolerance: float) -> None:
        self.tolerance = tolerance
        self._shortfall = world.shortfall
        count, action_count, outcome_count = truths.probabilities.shape
        # Truths come last, so that the long axis is contiguous.
        self._table = np.empty((action_count, outcome_count + 1, count))
        self._table[:, :-1] = truths.probabilities.transpose(1, 2, 0)
        self._table[:, -1] = -truths.costs.T
        self._by_action: dict[int, Rivals] = {}

    def __len__(self) -> int:
        return int(self._table.shape[2])

    def of(self, action: int) -> Rivals:
        """The rivals of a promise of `action`."""
        if action not in self._by_action:
            harmless = self._harmless(action)
            self._by_action[action] = Rivals(self._table, action, harmless, self.tolerance)
        return self._by_action[action]

    def _harmless(self, action: int) -> NDArray[np.bool_] | None:
        if self._shortfall is None:
            return None
        rates = self._table[:, :-1].mT  # actions × truths × outcomes
        return np.asarray(quality_drop(rates[action], rates) <= self._shortfall + TOLERANCE)


def _weights(payment: Floats) -> Floats:
    """(p, 1), without the flat part of p, which changes no gain and would add rounding error."""
    weights = np.ones(len(payment) + 1)
    np.subtract(payment, payment.min(), out=weights[:-1])
    return weights
