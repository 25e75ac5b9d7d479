"""How a menu holds up over truths: its trust, and the distribution of its profit.

Trust is the share of truths in which every contract is incentive compatible (IC), so that the
provider earns no more by secretly doing another action. In a world with a shortfall, another action
that serves users about as well keeps the promise too.

Both trust and profit are plain Monte Carlo estimates. Their truths come from a random stream that
no search for a menu uses, so a search cannot flatter them.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from delegsim.model import AnyInstance, Behaviour, Floats, Instance, Ints, Menu, Terms
from delegsim.model.text import amount, percent_of_some, rough
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.profits import profit_work, profits, tail_weights
from delegsim.uncertainty.standard_errors import standard_error
from delegsim.uncertainty.truths import Truths, truth_batches
from delegsim.uncertainty.world import World, quality_drop

TRUTHS = 20_000
"""How many truths a menu is assessed on by default."""

WORK = 4e7
"""The most array entries that trust or profit may take. A larger problem gets fewer truths."""

FEWEST_TRUTHS = 200
"""However large the problem, it gets this many."""

MOST_CACHED_ENTRIES = WORK / 6
"""Truths that take fewer entries than this are kept for the next menu."""

QUANTILE_PERCENTS = (1, 5, 25, 50)
THREATS_SHOWN = 3

FAIR_DRAW = "Users must also trust that lotteries are drawn fairly, so the draw must be public."


@dataclass(frozen=True)
class Threat:
    """A contract whose promise is broken in some truths.

    Attributes:
        option: the index of its option on the menu.
        action: what it promises.
        risk: the share of truths in which the provider earns more by breaking that promise.
        deviation: the action that it then runs most often.
        drop: in those truths, the mean fall in quality, which is the largest fall in the chance of
            reaching an outcome or a better one. It is negative if users are served better.
        loss: in those truths, the mean amount that the contract's buyers lose on a job, in reward
            minus payment. It is negative if they gain.
    """

    option: int
    action: str
    risk: float
    deviation: str
    drop: float | None = field(default=None, compare=False)
    loss: float | None = field(default=None, compare=False)

    def describe(self) -> str:
        """The risk in a sentence, and what users then stand to lose."""
        text = (
            f"in {share_of_truths(self.risk)} of truths the provider earns more by secretly "
            f"running another action in place of {self.action}, most often {self.deviation}."
        )
        if self.drop is None or self.loss is None:
            return text
        points = rough(100 * abs(self.drop))
        quality = "falls" if self.drop > 0 else "rises"
        effect = "gain" if self.loss < 0 else "lose"
        return (
            f"{text} On average the chance of a good result then {quality} by {points} points, "
            f"and buyers {effect} {rough(abs(self.loss))} per job."
        )


@dataclass(frozen=True)
class Assessment:
    """A menu's trust and profit per user over truths that no search has seen.

    Attributes:
        trust: the share of truths in which every contract is IC, or with a `shortfall`, kept.
        trust_error: its Monte Carlo standard error.
        mean_value: the mean profit.
        mean_value_error: its Monte Carlo standard error.
        value_quantiles: the profit that 1%, 5%, 25% and 50% of truths fall below.
        tail_value: with a `risk`, the mean profit of that share of worst truths.
        threats: the contracts at risk, the likeliest to be broken first.
        truths: how many truths were drawn for the trust.
        value_truths: how many were drawn for the profit. A large problem gets fewer than asked for.
        basis: what the truths vary, and what they take as exact.
        shortfall: how far below a promise another action may fall and still keep it, if at all.
    """

    trust: float
    trust_error: float
    mean_value: float
    mean_value_error: float
    value_quantiles: dict[str, float] = field(hash=False)
    tail_value: float | None
    threats: tuple[Threat, ...]
    truths: int
    value_truths: int
    basis: str
    shortfall: float | None = None

    def summary(self) -> list[str]:
        """The figures in words, a line each."""
        kept = "every contract IC"
        if self.shortfall is not None:
            kept = f"every promise to within {100 * self.shortfall:g} points of quality"
        lines = [
            f"Trust: {share_of_truths(self.trust)} of {self.truths:,} truths keep {kept} "
            f"(standard error {rough(100 * self.trust_error)} points).",
            f"Mean profit per user: {amount(self.mean_value)} (standard error "
            f"{rough(self.mean_value_error)}), with promises kept. In 5% of truths it is "
            f"{amount(self.value_quantiles['5%'])} or less.",
        ]
        if self.value_truths != self.truths:
            lines.append(
                f"The profit is over {self.value_truths:,} truths, since the problem is large."
            )
        if self.tail_value is not None:
            lines.append(f"Mean profit of the worst truths: {amount(self.tail_value)}.")
        lines.append(f"The truths have {self.basis}.")
        for threat in self.threats[:THREATS_SHOWN]:
            lines.append(f"At risk: {threat.describe()}")
        return lines


def share_of_truths(share: float) -> str:
    """A percentage that says 0% and 100% only where they are exact."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return percent_of_some(share)


def affordable_truths(truths: int, work: float, per_truth: int) -> int:
    """How many of the `truths` asked for fit into `work` entries, at `per_truth` entries each."""
    return min(truths, max(int(work / per_truth), FEWEST_TRUTHS))


def assessment_truths(
    estimate: Instance, errors: Errors, count: int, seed: int
) -> Iterable[Truths]:
    """The truths that `assess` uses, in batches, from a stream that no search uses."""
    return truth_batches(estimate, errors, count, np.random.default_rng([seed, *b"judging"]))


@lru_cache(maxsize=3)
def _cached_truths(estimate: Instance, errors: Errors, count: int, seed: int) -> Iterable[Truths]:
    return tuple(assessment_truths(estimate, errors, count, seed))


def reused_truths(estimate: Instance, errors: Errors, count: int, seed: int) -> Iterable[Truths]:
    """Those truths, cached if small: menus are often assessed in a row, and drawing is slow."""
    entries = count * (estimate.probabilities.size + estimate.rewards.size)
    if entries < MOST_CACHED_ENTRIES:
        return _cached_truths(estimate, errors, count, seed)
    return assessment_truths(estimate, errors, count, seed)


def assess(
    estimate: AnyInstance,
    menu: Menu,
    world: World,
    truths: int = TRUTHS,
    seed: int = 0,
    risk: float | None = None,
    work: float = WORK,
    all_options: Menu | None = None,
) -> Assessment:
    """Estimate the trust and the profit of `menu` in `world`, over truths around `estimate`.

    With a `risk`, the result also holds the mean profit of that share of worst truths. `work` is
    the most array entries to spend on the profit. Where a provider posts other menus at other
    times, `all_options` holds the options of them all, and the trust is that of all together.
    """
    errors = world.errors
    estimate = world.user_view(estimate)
    terms = Terms(estimate, menu)
    listed = terms.instance

    profit_truths = affordable_truths(truths, work, profit_work(terms))
    drawn = reused_truths(listed, errors, profit_truths, seed)
    values, fit_draws = profits_and_fit_draws(drawn, terms)

    if all_options is not None and all_options != menu:
        terms = Terms(estimate, all_options)
        listed = terms.instance
    trust_work = listed.probabilities.size + len(_posted_contracts(terms)) * len(listed.actions)
    trust_truths = affordable_truths(truths, WORK, trust_work)
    in_doubt = errors.affects_incentives(listed)
    checked = trust_truths if in_doubt else 1  # otherwise all truths agree
    drawn = reused_truths(listed.real, errors.incentive_errors(), checked, seed)
    breaches = _Breaches(terms, world)
    for batch in drawn:
        breaches.count(batch)
    broken = breaches.broken_truths

    return Assessment(
        trust=1 - broken / checked,
        trust_error=_share_error(broken, checked) if in_doubt else 0.0,
        mean_value=float(values.mean()),
        mean_value_error=standard_error(values, fit_draws),
        value_quantiles={f"{n}%": float(np.percentile(values, n)) for n in QUANTILE_PERCENTS},
        tail_value=float(tail_weights(values, risk) @ values) if risk else None,
        threats=breaches.threats(checked),
        truths=trust_truths,
        value_truths=profit_truths,
        basis=errors.basis(listed),
        shortfall=world.shortfall,
    )


def profits_and_fit_draws(batches: Iterable[Truths], terms: Terms) -> tuple[Floats, Ints | None]:
    """The profit per user in each truth, and the `fit_draws` that its standard error needs."""
    values = []
    fit_draws = []
    for batch in batches:
        values.append(profits(batch, terms))
        if batch.fit_draws is not None:
            fit_draws.append(batch.fit_draws)
    return np.concatenate(values), np.concatenate(fit_draws) if fit_draws else None


def _posted_contracts(terms: Terms) -> list[int]:
    """The indices of the contracts that some option draws with a chance above 0."""
    return np.flatnonzero(terms.draws).tolist()


class _Breaches:
    """Running totals of the broken promises of a menu, over batches of truths.

    Attributes:
        broken_truths: in how many truths some promise was broken.
    """

    def __init__(self, terms: Terms, world: World) -> None:
        self.broken_truths = 0
        self._terms = terms
        self._world = world
        contracts = len(terms.promised)
        # Per contract, over the truths in which it is broken: how often each action is run, the
        # total fall in quality, and the total fall in the chance of each outcome.
        self._deviations = np.zeros((contracts, len(terms.instance.actions)))
        self._drops = np.zeros(contracts)
        self._lost_chances = np.zeros(terms.payments.shape)

    def count(self, batch: Truths) -> None:
        """Add the truths of one batch."""
        terms = self._terms
        truths = self._world.provider_truths(batch, terms.instance)
        any_broken = np.zeros(len(truths), dtype=bool)
        for contract in _posted_contracts(terms):
            action = terms.promised[contract]
            gains, broken = self._world.temptation(
                truths, action, terms.payments[contract], terms.tolerances[contract]
            )
            any_broken |= broken
            rows = np.flatnonzero(broken)
            deviations = gains[rows].argmax(axis=1)
            promised = truths.probabilities[rows, action]
            performed = truths.probabilities[rows, deviations]
            self._deviations[contract] += np.bincount(deviations, minlength=gains.shape[1])
            self._drops[contract] += quality_drop(promised, performed).sum()
            self._lost_chances[contract] += (promised - performed).sum(axis=0)
        self.broken_truths += int(any_broken.sum())

    def threats(self, truths: int) -> tuple[Threat, ...]:
        """The contracts that were broken in some of so many `truths`, the likeliest first."""
        terms = self._terms
        names = terms.instance.actions
        times_broken = self._deviations.sum(axis=1)
        if not times_broken.any():
            return ()
        rewards = _buyers_rewards(terms)
        threats = []
        for contract in np.argsort(-times_broken, kind="stable"):
            times = times_broken[contract]
            if not times:
                break
            option = int(terms.lotteries[:, contract].argmax())
            surplus = rewards[option] - terms.payments[contract]
            threat = Threat(
                option=option,
                action=names[terms.promised[contract]],
                risk=float(times / truths),
                deviation=names[self._deviations[contract].argmax()],
                drop=float(self._drops[contract] / times),
                loss=float(self._lost_chances[contract] @ surplus / times),
            )
            threats.append(threat)
        return tuple(threats)


def _buyers_rewards(terms: Terms) -> Floats:
    """Options × outcomes: the mean rewards of those who take each option, on the estimate.

    An option that nobody takes there gets the mean rewards of all users.
    """
    instance = terms.instance
    weights = instance.shares[:, None] * Behaviour().choices(terms)[:, :-1]
    unsold = weights.sum(axis=0) == 0
    weights[:, unsold] = instance.shares[:, None]
    return (weights / weights.sum(axis=0)).T @ instance.rewards


def _share_error(hits: int, draws: int) -> float:
    """The standard error of hits / draws. Half a hit and half a miss keep it above 0."""
    return ((hits + 0.5) * (draws - hits + 0.5) / draws**3) ** 0.5


def trust_figures(report: Assessment | None) -> dict[str, Any]:
    """An assessment as commands print it in JSON. Without one, trust and mean value are null."""
    if report is None:
        return {"trust": None, "mean_value": None}
    return asdict(report)
