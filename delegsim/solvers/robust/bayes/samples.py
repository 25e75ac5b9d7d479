"""The truths that "bayes" draws, once for its search and once for validation.

Breach rates and profits get separate samples. A breach is a rare event, so its rate needs many
truths, but only their outcome rates and costs. A profit needs every type's rewards too, but it
averages over the types, so fewer truths do.
"""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delegsim.model import Instance
from delegsim.model.memory import require_memory
from delegsim.solvers.request import Request
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.trust import TRUTHS
from delegsim.uncertainty.truths import Truths, draw_truths, net_truths

ENTRY_BUDGET = 1e7
"""The most outcome rates and costs in a sample of relative size 1."""

FEWEST_BREACHES = 30
"""A sample for breach rates is large enough to expect this many breaches at the limit."""

FEWEST_IN_TAIL = 4
"""A sample for profit has at least this many truths among those whose mean is maximised."""


class Samples(NamedTuple):
    """Truths on which to count breaches of incentive compatibility, and truths to value menus.

    Attributes:
        user_rng: the generator as it was before it drew the users of `for_profit`.
    """

    for_breaches: Truths
    for_profit: Truths
    user_rng: np.random.Generator

    def with_user_errors(self, instance: Instance, errors: Errors) -> "Samples":
        """The samples that `draw_samples` gives for `errors`, if only those of users differ."""
        rng = deepcopy(self.user_rng)
        return self._replace(for_profit=_with_drawn_users(self.for_profit, instance, errors, rng))


def draw_samples(
    instance: Instance, request: Request, relative_size: float, rng: np.random.Generator
) -> Samples:
    """Draw about `relative_size` times the request's number of truths, or fewer if they are big."""
    errors = request.errors
    type_count = len(instance.types)
    wanted = relative_size * (request.truths or TRUTHS)
    entries_per_truth = len(instance.actions)
    if errors.affects_rates(instance):
        entries_per_truth += instance.probabilities.size
    affordable = ENTRY_BUDGET * relative_size / entries_per_truth

    breach_count = 1  # enough if all truths give the provider the same incentives
    if errors.affects_incentives(instance):
        fewest = FEWEST_BREACHES / (1 - request.confidence)
        breach_count = int(max(min(wanted, affordable), fewest))
    bytes_per_entry = 24  # the sample and two working copies
    require_memory(
        bytes_per_entry * breach_count * entries_per_truth,
        "the truths",
        "Lower the confidence, or offer fewer actions.",
    )

    profit_count = min(4 * wanted / type_count, wanted, affordable)
    # At least 60 truths, unless there are so many types that even those would be slow to value.
    fewest_for_mean = min(60, 2e5 * relative_size / type_count)
    fewest_for_tail = FEWEST_IN_TAIL / (request.risk or 1)
    profit_count = int(max(profit_count, fewest_for_mean, fewest_for_tail))

    drawn = draw_truths(instance.real, errors.incentive_errors(), breach_count, rng)
    user_rng = deepcopy(rng)
    if profit_count <= breach_count:
        # Rates and costs are slow to draw, and independent of the users, so the same ones serve.
        for_profit = _with_drawn_users(drawn[:profit_count], instance, errors, rng)
    else:
        for_profit = draw_truths(instance, errors, profit_count, rng)
    return Samples(request.world.provider_truths(drawn, instance), for_profit, user_rng)


def _with_drawn_users(
    truths: Truths, instance: Instance, errors: Errors, rng: np.random.Generator
) -> Truths:
    """Truths with the rates and costs of `truths`, and newly drawn users."""
    user_errors = replace(errors, rates=False, resample=False, costs=0.0)
    users = draw_truths(instance.real, user_errors, len(truths), rng)
    combined = replace(users, probabilities=truths.probabilities, costs=truths.costs)
    return net_truths(combined, instance)
