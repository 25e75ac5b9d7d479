"""The model-based learner's competing accounts of its users, and how far it believes each.

    told       The estimate's types, within the errors that the brief gives.
    widened    Types like those, with much larger errors.
    broad      Any types at all, as in `populations`.
    moving     The types of `told`, with shares that jump or wander, as in `tracking`.

Each account forecasts the sales of every menu before they are seen. By Bayes's rule, its weight is
its prior weight times the chance that it gave to all sales so far (Dawid, "Statistical Theory: The
Prequential Approach", Journal of the Royal Statistical Society A, 1984). No weight may fall too far
behind the best, so that an account can recover once the users change.
"""

from collections import deque

import numpy as np
from numpy.random import Generator

from delegsim.agents.learners.model_based.anchors import Anchors
from delegsim.agents.learners.model_based.forecasts import forecast_of, log_chance
from delegsim.agents.learners.model_based.goods import Goods
from delegsim.agents.learners.model_based.history import History, PostedMenu
from delegsim.agents.learners.model_based.populations import (
    Belief,
    Populations,
    concatenate_populations,
)
from delegsim.agents.learners.model_based.posterior import Posterior
from delegsim.agents.learners.model_based.tracking import ShareFilter
from delegsim.model import Floats, Ints

TOLD = "told"
WIDENED = "widened"
BROAD = "broad"
MOVING = "moving"

PRIOR_WEIGHTS = {TOLD: 0.75, WIDENED: 0.1, BROAD: 0.05, MOVING: 0.1}

LARGEST_LOG_ODDS = 20.0
"""No account's weight falls below the best by more than e to this power."""

LEAST_WEIGHT = 0.02
"""An account with less has no say in the prices, and its chains run for one round only."""

POOLED_SAMPLINGS = 2
"""An account's samples are those that were drawn for this many of the latest menus."""

FILTER_TYPES = 900
"""About this many types, over all samples, stand for the filter in a search for prices."""


class _SampledAccount:
    """An account whose populations come from Markov chains."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._samplings: deque[Populations] = deque(maxlen=POOLED_SAMPLINGS)
        self._menu: PostedMenu | None = None

    def refresh(self, history: History, rounds: int) -> Populations:
        """Run the chains on, and return their latest samples."""
        fresh = self._posterior.sample(history, rounds=rounds)
        if self._samplings and self._samplings[-1].values.shape[2] != fresh.values.shape[2]:
            self._samplings.clear()  # they have no values for a rival's new goods
        self._samplings.append(fresh)
        self._samples = concatenate_populations(self._samplings)
        return self._samples

    def update(self, menu: PostedMenu, counts: Ints) -> float:
        """Return the log chance of the menu's latest `counts`, given its earlier ones."""
        if menu is not self._menu:
            self._menu = menu
            self._forecasts = forecast_of(self._samples, menu)
            self._log_chance = 0.0
        earlier = self._log_chance
        self._log_chance = log_chance(self._forecasts, menu.counts)
        return self._log_chance - earlier


class Beliefs:
    """All accounts, with their weights.

    Args:
        anchors: The estimate's types. If None, `broad` is the only account.
        goods: All that users may buy.
        probabilities: (actions, outcomes) the chance of each outcome.
        types: The number of types in `broad`.
        steps: Metropolis steps per sample of `broad`. The others take as many for each type.
        drift: Whether shares may change.
        keep_to_errors: Whether anchors leave `told`, with constant shares, as the only account.
        rng: The source of all random numbers.
    """

    def __init__(
        self,
        anchors: Anchors | None,
        goods: Goods,
        probabilities: Floats,
        *,
        types: int,
        steps: int,
        drift: bool,
        keep_to_errors: bool,
        rng: Generator,
    ) -> None:
        steps_per_type = steps / types
        posteriors = {}
        self._filter = None
        if anchors is None or not keep_to_errors:
            posteriors[BROAD] = Posterior.broad(goods, types, steps, drift, rng)
        if anchors is not None:
            trend = drift and not keep_to_errors
            posteriors[TOLD] = Posterior.around(anchors, False, goods, steps_per_type, trend, rng)
        if anchors is not None and not keep_to_errors:
            wide = anchors.widened(probabilities)
            posteriors[WIDENED] = Posterior.around(wide, True, goods, steps_per_type, drift, rng)
            if drift and len(anchors.shares) > 1:
                self._filter = ShareFilter(anchors, goods, rng)
        self._sampled = {name: _SampledAccount(chains) for name, chains in posteriors.items()}
        self._accounts: dict[str, _SampledAccount | ShareFilter] = {**self._sampled}
        if self._filter:
            self._accounts[MOVING] = self._filter
        self._log_weights = np.log([PRIOR_WEIGHTS[name] for name in self._accounts])

    def weights(self) -> dict[str, float]:
        """Return the probability of each account."""
        weights = np.exp(self._log_weights - self._log_weights.max())
        return dict(zip(self._accounts, (weights / weights.sum()).tolist(), strict=True))

    def update(self, menu: PostedMenu, counts: Ints) -> None:
        """Weigh the accounts by the latest `counts` under a menu, which `menu.counts` includes."""
        if len(self._accounts) == 1:
            return
        self._log_weights += [account.update(menu, counts) for account in self._accounts.values()]
        self._log_weights -= self._log_weights.max()
        self._log_weights = self._log_weights.clip(min=-LARGEST_LOG_ODDS)

    def sample(self, menus: list[PostedMenu], rounds: int) -> list[Belief]:
        """Bring every account up to date with the menus, and return those that have a say."""
        history = History.from_menus(menus)
        weights = self.weights()
        samples = {}
        for name, account in self._sampled.items():
            samples[name] = account.refresh(history, rounds if weights[name] > LEAST_WEIGHT else 1)
        if self._filter:
            samples[MOVING] = self._filter.sample(FILTER_TYPES)
        believed = [name for name in samples if weights[name] > LEAST_WEIGHT]
        total = sum(weights[name] for name in believed)
        return [Belief(samples[name], weights[name] / total) for name in believed]
