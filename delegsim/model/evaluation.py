"""Exact evaluation of a menu, with rational users and a provider that keeps its promises."""

from dataclasses import dataclass

import numpy as np

from delegsim.model.choice import OPT_OUT, Floats, Ints, choose, with_opt_out
from delegsim.model.continuous import AnyInstance, finite
from delegsim.model.menu import Menu
from delegsim.model.terms import Terms


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a menu yields per arriving user.

    Attributes:
        value: the provider's expected profit.
        user_surplus: users' expected reward less payment.
        provider_slack: the most the provider gains on any contract by secretly doing another
            action. It is 0 for an incentive-compatible (IC) menu.
        choices: per type, the index of the option taken, or -1 for opting out.
        utilities: per type, the utility of that choice.
        prices, margins, take_up, slacks: per option, the expected payment, that less the cost,
            the share of users who take it, and the provider's slack.
    """

    value: float
    user_surplus: float
    provider_slack: float
    choices: Ints
    utilities: Floats
    prices: Floats
    margins: Floats
    take_up: Floats
    slacks: Floats

    @property
    def welfare(self) -> float:
        """Profit plus user surplus."""
        return self.value + self.user_surplus


def evaluate(instance: AnyInstance, menu: Menu) -> Evaluation:
    """Who takes what under `menu`, and what each side gains."""
    instance = finite(instance, menu)
    instance.require_types()
    terms = Terms(instance, menu)
    chances, prices, margins = terms.options(terms.promised)
    utilities = instance.rewards @ chances.T - prices
    choices = choose(utilities, margins, instance.tolerance)
    obtained = with_opt_out(utilities)[np.arange(len(choices)), choices]
    slacks = ((terms.lotteries > 0) * terms.slack).max(axis=1, initial=0)
    buys = choices != OPT_OUT
    return Evaluation(
        value=float(instance.shares @ with_opt_out(margins)[choices]),
        user_surplus=float(instance.shares @ obtained),
        provider_slack=float(slacks.max(initial=0)),
        choices=choices,
        utilities=obtained,
        prices=prices,
        margins=margins,
        take_up=np.bincount(choices[buys], instance.shares[buys], len(menu)).astype(float),
        slacks=slacks,
    )
