"""A learner that infers who its users are from what they choose, and prices for that belief.

It keeps a posterior over populations (see `beliefs`). To design, it solves for one sampled
population, as Thompson sampling would. That menu sits on ties which the real users would break,
so it is also tried with its margins cut, and the learner posts whichever recent menu earns most
on average over its latest samples. It weighs more samples as data grow, and since they then agree
more, the cut that it picks shrinks.
"""

from collections import deque

import numpy as np

from delegsim.agents.beliefs import Knowledge, walk
from delegsim.agents.protocol import Brief
from delegsim.model import Feedback, InputError, Menu
from delegsim.model.choice import TOLERANCE, Floats, Ints, choose, with_opt_out
from delegsim.model.errors import require_count

CUTS = np.array([0.002, 0.01, 0.03, 0.1])
"""The shares of each margin that a candidate gives back."""

GROWTH = 1.04
"""The learner thinks again once its users have grown by this factor."""

RECENT = 6
"""How many solves stay candidates, besides the menu in force."""


class ModelBased:
    """Infers values and shares from choices, and re-solves as its uncertainty shrinks.

    Args:
        types: how many types it imagines. More than there really are does little harm.
        steps: Metropolis steps per posterior sample.
    """

    def __init__(self, types: int = 12, steps: int = 400) -> None:
        require_count("types", types)
        require_count("steps", steps)
        self.types, self.steps = types, steps
        self._known: Knowledge | None = None
        self._history: dict[Menu, tuple[Floats, Ints]] = {}
        self._candidates: deque[Floats] = deque(maxlen=RECENT * len(CUTS))
        self._users, self._due, self._rounds = 0, 0.0, 0

    def design(self, brief: Brief) -> Menu:
        if self._known is None:
            self._known = Knowledge(brief)
            self._points = self._known.draw(self.types)
            self._shares = brief.rng.dirichlet(np.ones(self.types))
            self._prices = np.full(len(self._known.costs), np.inf)
        if self._users >= self._due:
            self._prices = self._think(self._known)
            self._menu = self._known.menu(self._prices)
            self._history.setdefault(self._menu, (self._prices, np.zeros(len(self._menu) + 1, int)))
            self._due = GROWTH * self._users + 1
        return self._menu

    def observe(self, feedback: Feedback) -> None:
        if feedback.menu not in self._history:
            raise InputError("feedback: it is for a menu of another agent. Call design() first.")
        self._history[feedback.menu][1][:] += feedback.choices
        self._users += feedback.users

    def _think(self, known: Knowledge) -> Floats:
        self._rounds += 1
        data = self._data()
        samples = [self._sample(known, data) for _ in range(2 + min(self._rounds // 6, 14))]
        solved = known.best_prices(*samples[-1])
        cut = known.costs + (1 - CUTS[:, None]) * (solved - known.costs)
        self._candidates.extend(np.maximum(cut, known.rules.floors))
        prices = np.array([*self._candidates, self._prices])

        rewards, shares = map(np.concatenate, zip(*samples, strict=True))
        used = np.isfinite(prices).any(axis=0)
        utilities = rewards @ known.probabilities[used].T - prices[:, None, used]
        margins = (prices - known.costs)[:, used]
        choices = choose(utilities, margins[:, None], TOLERANCE * known.ceiling)
        return prices[(np.take_along_axis(with_opt_out(margins), choices, 1) @ shares).argmax()]

    def _sample(self, known: Knowledge, data: tuple[Ints, Floats, Floats]) -> tuple[Floats, Floats]:
        """Walk on, and return the rewards and shares reached."""
        uniforms = known.rng.random((self.steps, 6))
        normals = known.rng.standard_normal((self.steps, self._points.shape[1] + 1))
        chain = self._points, self._shares, known.probabilities, known.ceiling
        walk(*chain, *data, uniforms, normals)
        return known.rewards(self._points), self._shares.copy()

    def _data(self) -> tuple[Ints, Floats, Floats]:
        """Each past menu's actions, prices and choices, padded to one width."""
        shape = len(self._history), max(map(len, self._history), default=0)
        offered, prices = np.zeros(shape, np.intp), np.full(shape, np.inf)
        counts = np.zeros((shape[0], shape[1] + 1))
        for row, (posted, choices) in enumerate(self._history.values()):
            actions = np.flatnonzero(np.isfinite(posted))
            offered[row, : len(actions)], prices[row, : len(actions)] = actions, posted[actions]
            counts[row, : len(actions)], counts[row, -1] = choices[:-1], choices[-1]
        return offered, prices, counts
