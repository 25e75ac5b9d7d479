"""What a learner may use from its brief.

A `Knowledge` holds the provider's own side of the problem, and a rough idea of what the keenest
user would pay. It leaves out the estimate's types, which the bandits never see, and which
`model-based` reads only if it is to start from them.
"""

from collections.abc import Container

import numpy as np

from delegsim.agents.protocol import Brief
from delegsim.model import Contract, Feedback, Floats, InputError, Menu, Terms
from delegsim.solvers.contracts.rounding_grid import grid_payments, rounded_down

HEADROOM = 1.25
"""No user is thought to value an action above this multiple of (the money scale + delta)."""


class Knowledge:
    """The provider's actions and incentives, and a bound on users' values.

    Attributes:
        actions: The actions' names.
        probabilities: (actions, outcomes) the chance of each outcome.
        costs: (actions,) what each action costs the provider.
        rules: The incentive constraints under the brief's limits, with each action's `floors`.
        value_bound: The most that any user is thought to value an action. It comes from the money
            scale, which is the largest value in the estimate.
        step: What every payment must be a multiple of, or None.
        rng: The generator for the learner's random choices.
    """

    def __init__(self, brief: Brief) -> None:
        estimate = brief.estimate.finite()
        self.actions = estimate.actions
        self.probabilities = estimate.probabilities
        self.costs = estimate.costs
        self.value_bound = HEADROOM * (estimate.scale + brief.delta)
        self.rng = brief.rng
        request = brief.request(time_limit=None)
        self.rules = request.on(brief.estimate).incentives(estimate)
        self._estimate = estimate
        self.step = brief.round_to
        if self.step and estimate is not brief.estimate:
            raise InputError(
                "round_to: rounding changes the effort that a payment induces, which a learner "
                "cannot follow. Leave it out, or list the efforts as actions."
            )

    def menu(self, prices: Floats) -> Menu:
        """Return the incentive-compatible menu with a price per action. Infinity withholds one.

        Rounding and steps may move a price or withhold an action: see `posted_prices`.
        """
        menu = self.rules.menu_with_fees(self.actions, prices)
        if not self.step:
            return menu
        rounded = (
            rounded_down(self._estimate, self.rules, option.contracts[0], self.step)
            for option in menu.options
        )
        return Menu(contract for contract in rounded if contract is not None)

    def round_prices_near(self, action: int, price: float) -> Floats:
        """Return the prices, within a step of `price`, at which the action has a round payment."""
        assert self.step
        contract = Contract(self.actions[action], self.rules.with_fee(action, price))
        prices = grid_payments(self._estimate, self.rules, contract, self.step, depth=2).prices
        return prices[np.abs(prices - price) <= self.step]

    def posted_prices(self, menu: Menu, wanted: Floats) -> Floats:
        """Return the price of each action on the `menu` that was made from `wanted`."""
        if not self.step and not self.rules.free and self.rules.steps is None:
            return wanted
        terms = Terms(self._estimate, menu)
        prices = np.full(len(wanted), np.inf)
        prices[terms.promised] = terms.prices()
        return prices


def require_own_menu(feedback: Feedback, own_menus: Container[Menu]) -> None:
    """Raise unless the feedback is about a menu that the learner has designed."""
    if feedback.menu not in own_menus:
        raise InputError(
            "feedback: it is for a menu that this agent did not post. Call design() first."
        )
