"""`Draft`, the form in which the steps of "bayes" pass a menu to each other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Contract, Floats, Instance, Ints, Menu, Terms
from delegsim.solvers.contracts.incentives import Incentives
from delegsim.solvers.robust.bayes.shapes import takes_flat_fee
from delegsim.uncertainty.profits import profits, tail_weights
from delegsim.uncertainty.truths import Truths


class Draft(NamedTuple):
    """A menu without lotteries, as arrays.

    Attributes:
        actions: per option, the index of the action that it promises.
        payments: options × outcomes.
    """

    actions: Ints
    payments: Floats

    @property
    def is_empty(self) -> bool:
        """Whether it has no options."""
        return len(self.actions) == 0

    def contracts(self) -> Iterator[tuple[int, Floats]]:
        """Each option's action and payments."""
        return zip(self.actions, self.payments, strict=True)

    def menu(self, instance: Instance) -> Menu:
        """The draft as a menu, cheapest option first."""
        contracts = self.cheapest_first(instance).contracts()
        return Menu(Contract(instance.actions[action], payment) for action, payment in contracts)

    def cheapest_first(self, instance: Instance) -> "Draft":
        """The same options in order of price."""
        order = np.argsort(self.option_prices(instance), kind="stable")
        return Draft(self.actions[order], self.payments[order])

    def option_prices(self, instance: Instance) -> Floats:
        """Each option's expected payment."""
        return (instance.probabilities[self.actions] * self.payments).sum(axis=1)

    def prices(self, instance: Instance) -> Floats:
        """The expected payment for each action of the instance, infinite if it is not offered."""
        prices = np.full(len(instance.actions), np.inf)
        prices[self.actions] = self.option_prices(instance)
        return prices

    def select(self, kept: NDArray[np.bool_]) -> "Draft":
        """The options for which `kept` is true."""
        return Draft(self.actions[kept], self.payments[kept])

    def is_ic(self, rules: Incentives) -> bool:
        """Whether every contract is incentive compatible (IC) on the estimate."""
        return all(rules.is_ic(action, payment) for action, payment in self.contracts())

    def raised(self, prices: Floats, own_prices: Floats, rules: Incentives) -> "Draft":
        """Raise each option from its own price to the new one. An infinite price drops it.

        It adds a flat fee, which changes the provider's incentives in no truth. Where some outcome
        must stay free, it raises the payments in proportion.
        """
        kept = prices < np.inf
        actions, payments = self.select(kept)
        if takes_flat_fee(rules):
            payments = payments + (prices - own_prices)[kept, None].clip(min=0)
        else:
            payments = payments * (prices / own_prices)[kept, None].clip(min=1)
        return Draft(actions, payments.clip(max=rules.cap))

    def with_ic_payments(self, prices: Floats, rules: Incentives) -> "Draft":
        """Give each option a new price, by payments that are IC on the estimate.

        An infinite price drops the option. This suits outcome rates that are known exactly.
        """
        kept = prices < np.inf
        actions, old_payments = self.select(kept)
        payments = [
            rules.with_fee(action, price)
            for action, price in zip(actions, prices[kept], strict=True)
        ]
        return Draft(actions, np.reshape(payments, old_payments.shape))


class MeanProfits:
    """The mean profit per user of drafts, over `truths` or over the worst `tail_share` of them.

    Each is worked out only once, since the steps of the search compare the same drafts often.
    """

    def __init__(self, instance: Instance, truths: Truths, tail_share: float | None) -> None:
        self._instance = instance
        self._truths = truths
        self._tail_share = tail_share
        self._known: dict[tuple[bytes, bytes], float] = {}

    def of(self, draft: Draft) -> float:
        """The mean profit of `draft`."""
        key = (draft.actions.tobytes(), draft.payments.tobytes())
        if key not in self._known:
            by_truth = profits(self._truths, Terms(self._instance, draft.menu(self._instance)))
            self._known[key] = float(tail_weights(by_truth, self._tail_share) @ by_truth)
        return self._known[key]
