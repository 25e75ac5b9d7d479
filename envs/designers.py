"""The state and the law of MenuDesign, for any number of environments that run in step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from delegsim.envs import kernels
from delegsim.envs.actions import PriceCodec, Source, as_instance, checked
from delegsim.model import Feedback, InputError, Instance, Menu
from delegsim.model.choice import Floats
from delegsim.model.errors import located, require_amount, require_count, unknown
from delegsim.simulation import Behaviour, expect
from delegsim.simulation.rounds import Service, Streams
from delegsim.solvers import solve

REWARDS = ("sampled", "expected")

LUCK = 1 << 12
"""Users whose random numbers are drawn ahead, since a draw costs more than a small step."""


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of MenuDesign; `MenuDesignEnv` documents them."""

    instance: Source | Callable[[np.random.Generator], Instance] = "swe-bench"
    users_per_step: int = 100
    horizon: int = 200
    k: int | None = None
    delta: float = 0.0
    drift_to: Sequence[float] | None = None
    behaviour: Behaviour = field(default_factory=Behaviour)
    reward: str = "sampled"
    monotone: bool = False
    safety: float = 0.0

    def __post_init__(self) -> None:
        require_count("users_per_step", self.users_per_step)
        require_count("horizon", self.horizon)
        require_amount("delta", self.delta)
        if self.reward not in REWARDS:
            raise unknown("reward", self.reward, REWARDS)
        if not isinstance(self.behaviour, Behaviour):
            raise InputError(f"behaviour is {self.behaviour!r}. Give a delegsim.Behaviour.")


class Truth:
    """The real instance through one episode, and its optimum at each step, solved once."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self.start = self.end = instance
        self._settings = settings
        self._optima: dict[int, float] = {}
        if settings.drift_to is not None:
            with located("drift_to"):
                self.end = instance.replace(shares=settings.drift_to)

    def shares(self, step: int) -> Floats:
        """The type shares, which move in a straight line from the first step to the last."""
        gone = step / max(self._settings.horizon - 1, 1)
        return (1 - gone) * self.start.shares + gone * self.end.shares

    def at(self, step: int) -> Instance:
        """The instance that the users of a step come from."""
        if self.end is self.start:
            return self.start
        return self.start.replace(shares=self.shares(step))

    def optimum(self, step: int) -> float:
        """What the best deterministic IC menu earns from rational users."""
        if step not in self._optima:
            s = self._settings
            best = solve(self.at(step), k=s.k, monotone=s.monotone, safety=s.safety)
            self._optima[step] = best.value
        return self._optima[step]


def squashed(amounts: Floats | float, scale: float) -> Any:
    """Money as observations hold it: inside (-1, 1) however large."""
    return amounts / (np.abs(amounts) + scale)


class Designers:
    """`count` providers, each with its own truth, estimate and users."""

    def __init__(self, count: int, settings: Settings) -> None:
        self.count, self.settings, self.behaviour = count, settings, settings.behaviour
        source = settings.instance
        self._sampler = source if callable(source) else None
        first = as_instance(source(np.random.default_rng(0)) if callable(source) else source)
        self._fresh = self._sampler is not None or settings.delta > 0
        self._sizes = (*first.values.shape, len(first.outcomes))
        self._sales = len(first.actions) + len(first.outcomes) + 2
        self.truths = [Truth(first, settings)] * count
        self.codecs = [self._codec(first)] * count
        self._load()
        self.observation_space = Box(-1, 1, self._blank.shape[1:], np.float32)
        self.action_space = self.codecs[0].space
        self._shape = (count, *self.action_space.shape)
        self.time = settings.horizon
        self.posted: Any = None
        self._luck = np.empty((0, count, settings.users_per_step, 3))

    def reset(self, rng: np.random.Generator) -> NDArray[np.float32]:
        """Start an episode and return the first observations."""
        if self._sampler is not None:
            self.truths = [self._draw(self._sampler(rng)) for _ in range(self.count)]
        if self._fresh:
            self.codecs = [self._codec(self._estimate(truth.start, rng)) for truth in self.truths]
            self._load()
        self.time, self.posted = 0, None
        self._luck, self._used = self._luck[:0], 0
        return self._blank.copy()

    def post_prices(
        self, entries: Floats, rng: np.random.Generator
    ) -> tuple[NDArray[np.float32], Floats]:
        """Observations, and rows of profit, expected profit and regret, for checked actions."""
        self._begin()
        if self._used == len(self._luck):
            shape = self._luck.shape[1:]
            self._luck, self._used = rng.random((LUCK // (shape[0] * shape[1]) or 1, *shape)), 0
        seen, results = self._blank.copy(), np.empty((3, self.count))
        serve: Callable[..., None] = kernels.serve  # mypy cannot count the unpacked tables
        serve(
            entries,
            self._luck[self._used],
            *self._tables,
            float(self.behaviour.noise),
            self.optimum,
            self.time / self.settings.horizon,
            seen,
            results,
        )
        self._used += 1
        self.posted = entries[0].copy()
        return seen, results

    def post_menus(
        self, actions: Sequence[Any], rng: np.random.Generator
    ) -> tuple[NDArray[np.float32], Floats, list[Feedback]]:
        """The same for whole menus, and what each provider saw."""
        if len(actions) != self.count:
            raise InputError(f"action: found {len(actions)} menus. Give {self.count}, or one Menu.")
        services = [
            Service(
                truth.at(min(self.time, self.settings.horizon - 1)),
                codec.menu(action),
                self.behaviour,
            )
            for truth, codec, action in zip(self.truths, self.codecs, actions, strict=True)
        ]
        self._begin()
        seen, results = self._blank.copy(), np.empty((3, self.count))
        streams, users = Streams(rng), self.settings.users_per_step
        feedback = []
        for row, service in enumerate(services):
            terms = service.terms
            run = service.serve(users, streams)
            seen[row, : self._sales] = self._summary(run.feedback, self.codecs[row].estimate)
            expected = expect(terms.instance, terms.menu, self.behaviour).profit
            results[:, row] = run.mean_profit, expected, self.optimum[row] - expected
            feedback.append(run.feedback)
        seen[:, self._sales] = self.time / self.settings.horizon
        self.posted = feedback[0].menu
        return seen, results, feedback

    def entries(self, actions: Any) -> Floats:
        """One checked flat action per environment."""
        return checked(actions, self._shape)

    def scene(self) -> tuple[Instance, Menu, float] | None:
        """The first environment's truth, last menu and optimum, once it has posted a menu."""
        if self.posted is None:
            return None
        truth = self.truths[0].at(self.time - 1)
        return truth, self.codecs[0].menu(self.posted), float(self.optimum[0])

    def _begin(self) -> None:
        """Advance the clock, with the shares and optima of the step that is being played."""
        step = self.time
        if step >= self.settings.horizon:
            raise InputError("step: no episode is running. Call reset() first.")
        if step == 0 or self.settings.drift_to is not None:
            distinct = self.truths if self._sampler else self.truths[:1]
            self._shares[:] = [truth.shares(step) for truth in distinct]
            self.optimum[:] = [truth.optimum(step) for truth in distinct]
        self.time += 1

    def _draw(self, source: Instance) -> Truth:
        instance = as_instance(source)
        sizes = (*instance.values.shape, len(instance.outcomes))
        if sizes != self._sizes:
            raise InputError(
                f"instance: the function gave {sizes} types, actions and outcomes after "
                f"{self._sizes}. Keep the sizes fixed."
            )
        return Truth(instance, self.settings)

    def _estimate(self, truth: Instance, rng: np.random.Generator) -> Instance:
        errors = self.settings.delta * rng.uniform(-1, 1, truth.rewards.shape)
        return truth.replace(rewards=truth.rewards + errors)

    def _codec(self, estimate: Instance) -> PriceCodec:
        s = self.settings
        limits: dict[str, Any] = {"k": s.k, "monotone": s.monotone, "safety": s.safety}
        return PriceCodec(estimate, delta=s.delta, every_action=bool(self._sampler), **limits)

    def _load(self) -> None:
        """Lay the truths and estimates out as the kernel's arrays and the blank observations."""
        pairs = list(zip(self.truths, self.codecs, strict=True))[: self.count if self._fresh else 1]
        rows = [
            (
                [codec.rules.floors, codec.ceilings, truth.start.costs],
                truth.start.values,
                truth.start.shares,
                truth.start.probabilities,
                codec.rules.cheapest,
                [truth.start.tolerance, codec.estimate.scale],
                np.concatenate([np.zeros(self._sales + 1), self._shown(codec)]),
            )
            for truth, codec in pairs
        ]
        *tables, blank = (
            np.array(column).repeat(self.count // len(rows), axis=0)
            for column in zip(*rows, strict=True)
        )
        self._tables = (self.codecs[0].slots, *tables, self.settings.k or self._sizes[1])
        self._shares, self._blank = tables[2], blank.astype(np.float32)
        self.optimum = np.zeros(self.count)

    def _shown(self, codec: PriceCodec) -> Floats:
        """The estimate as the observation holds it. A fixed one would tell nothing."""
        if not self._fresh:
            return np.empty(0)
        estimate = codec.estimate
        floors = np.where(np.isfinite(codec.rules.floors), codec.rules.floors, -np.inf)
        money = np.concatenate([estimate.rewards.ravel(), estimate.costs, np.nan_to_num(floors)])
        chances = [estimate.shares, estimate.probabilities.ravel()]
        return np.concatenate([squashed(money, estimate.scale), *chances])

    @staticmethod
    def _summary(feedback: Feedback, estimate: Instance) -> Floats:
        """A lottery's jobs count towards its actions in proportion to their probabilities."""
        jobs, users = np.zeros(len(estimate.actions)), feedback.users
        for option, served in zip(
            feedback.menu.options, feedback.outcomes.sum(axis=1), strict=True
        ):
            total = sum(contract.probability for contract in option.contracts) or 1
            for contract in option.contracts:
                jobs[estimate.index(contract.action)] += served * contract.probability / total
        counts = np.concatenate([jobs, feedback.choices[-1:], feedback.outcomes.sum(axis=0)])
        return np.append(counts / users, squashed(feedback.revenue / users, estimate.scale))
