"""The one place where truths are drawn. A truth is an instance that the estimate could stand for.

Outcome rates follow the Dirichlet posterior F_a ~ Dirichlet(counts_a + 1/m) for m outcomes, so an
outcome that was never seen stays possible. Where the actions ran on the same tasks, one Dirichlet
weight per task serves all of them. That is the Bayesian bootstrap (Rubin, Annals of Statistics,
1981), and it keeps the correlation between actions. Where a fit kept evidence on costs, they are
drawn with the rates, as `evidence/draws.py` explains. Types that were fitted to sales come from the
posterior draws stored with the fit.

Against a rival, truths are drawn around the real rewards. Each truth then has its own outside
values taken off, since the rival's menu is worth what that truth says.

Each source of error has its own random stream, so that switching one on leaves the draws of the
others as they were.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from delegsim.model import AnyInstance, Floats, Instance, Ints
from delegsim.model.evidence import JobEvidence, TaskEvidence
from delegsim.model.memory import CHUNK, chunks
from delegsim.model.outside import Outside
from delegsim.model.rivals import outside_values
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.evidence.draws import job_costs, task_sampler


class ActionColumns(NamedTuple):
    """One action in many truths. The truths run along the last axis, where NumPy is quickest.

    Attributes:
        chances: outcomes × truths.
        costs: per truth.
        values: types × truths, the expected reward.
    """

    chances: Floats
    costs: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Truths:
    """The arrays of many instances, with one truth per index of the first axis.

    An array that is the same in every truth is a read-only broadcast view, and takes no memory.

    Attributes:
        probabilities: truths × actions × outcomes.
        costs: truths × actions.
        rewards: truths × types × outcomes.
        shares: truths × types. They are weights, which need not sum to 1.
        noise: truths × types.
        fit_draws: per truth, which stored draw of a fit to sales it uses. It is None without a fit.
    """

    probabilities: Floats
    costs: Floats
    rewards: Floats
    shares: Floats
    noise: Floats
    fit_draws: Ints | None = None

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: slice) -> "Truths":
        if rows.indices(len(self)) == (0, len(self), 1):
            return self  # with all that it has worked out
        tables = {field.name: getattr(self, field.name) for field in fields(self)}
        return Truths(**{name: table[rows] for name, table in tables.items() if table is not None})

    def of_action(self, action: int) -> ActionColumns:
        """The columns of one action. They are kept, since searches try many prices for each."""
        columns = self._columns.get(action)
        if columns is None:
            chances = self.probabilities[:, action]
            values = np.einsum("tjo,to->tj", self.rewards, chances)
            columns = ActionColumns(chances.T.copy(), self.costs[:, action].copy(), values.T.copy())
            if len(self._columns) * (values.size + chances.size) > CHUNK:
                self._columns.clear()
            self._columns[action] = columns
        return columns

    @cached_property
    def _columns(self) -> dict[int, ActionColumns]:
        return {}

    @cached_property
    def weights(self) -> Floats:
        """Types × truths: the shares, which here sum to 1 in each truth."""
        shares = self.shares.T.copy()
        return shares / shares.sum(axis=0)

    @cached_property
    def has_noise(self) -> bool:
        """Whether any type has noise in any truth."""
        return bool(self.noise.any())


def draw_truths(estimate: Instance, errors: Errors, count: int, rng: np.random.Generator) -> Truths:
    """Draw `count` truths around `estimate`. Their rewards are net of any rival that it faces."""
    if estimate.outside:
        return net_truths(draw_truths(estimate.real, errors, count, rng), estimate)
    reward_rng, share_rng, cost_rng, resample_rng, rate_rng, spread_rng = rng.spawn(6)
    types, outcomes = estimate.rewards.shape

    rewards = estimate.rewards[None]
    shares = estimate.shares[None]
    noise = estimate.noise[None]
    fit_draws = None
    if errors.fitted and estimate.sales:
        # A child of a child, so that the streams which `rng` spawns next stay as they are.
        fit_rng = spread_rng.spawn(1)[0]
        fit_draws = fit_rng.choice(len(estimate.sales.table), count)
        drawn = estimate.sales.table[fit_draws]
        shares = drawn[..., 0]
        noise = drawn[..., 1]
        rewards = drawn[..., 2:]
    if np.any(errors.spread):
        factors = spread_rng.lognormal(0, errors.spread, (count, types))
        rewards = rewards * factors[..., None]
    if errors.delta:
        misses = errors.reward_model.draw(reward_rng, (count * types, outcomes), errors)
        rewards = rewards + errors.delta * misses.reshape(count, types, outcomes)
    if errors.shares:
        shares = shares * share_rng.lognormal(0, errors.shares, (count, types))

    costs = estimate.costs[None]
    rates = estimate.probabilities[None]
    if errors.rates and estimate.counts is not None:
        rates, costs = _posterior(estimate, estimate.counts, count, rate_rng)
    elif errors.resample and estimate.counts is not None:
        rates = _resampled_rates(estimate, estimate.counts, count, resample_rng)
    if errors.costs:
        shape = (count, len(estimate.actions))
        costs = costs * (1 + cost_rng.uniform(-errors.costs, errors.costs, shape))

    def per_truth(table: Floats) -> Floats:
        return np.broadcast_to(table, (count, *table.shape[1:]))

    return Truths(
        probabilities=per_truth(rates),
        costs=per_truth(costs),
        rewards=per_truth(rewards),
        shares=per_truth(shares),
        noise=per_truth(noise),
        fit_draws=fit_draws,
    )


def net_truths(truths: Truths, estimate: Instance) -> Truths:
    """Truths with real rewards, net of what the rivals of `estimate` are worth in each."""
    if estimate.outside is None:
        return truths
    values = np.empty(truths.shares.shape)
    terms = estimate.outside.terms
    entries_per_truth = len(terms.draws) * (len(estimate.types) + estimate.probabilities.size)
    for rows in chunks(len(truths), entries_per_truth):
        batch = truths[rows]
        chances, prices = _rival_options(batch, estimate.outside)
        # The short axis of options is outermost in memory, where NumPy is quick to reduce it.
        utilities = np.empty((chances.shape[1], *batch.shares.shape))
        for option, utility in enumerate(utilities):
            np.matmul(batch.rewards, chances[:, option, :, None], out=utility[..., None])
            utility -= prices[:, option, None]
        if batch.noise.any():
            values[rows] = outside_values(np.moveaxis(utilities, 0, -1), batch.noise)
        else:
            values[rows] = utilities.max(axis=0, initial=0)
    return replace(truths, rewards=truths.rewards - values[..., None])


def _rival_options(truths: Truths, outside: Outside) -> tuple[Floats, Floats]:
    """Per truth and option of the rivals, the outcome chances and the price that users expect.

    For sceptical users it mirrors `Behaviour.performed`.
    """
    if outside.terms.instance.actions != outside.real.finite().actions:
        # These are other efforts of one continuous curve, which is the same in every truth.
        return outside.chances[None], outside.prices[None]
    terms = outside.terms
    behaviour = outside.behaviour
    contract_chances = truths.probabilities[:, terms.promised]
    if behaviour.sceptical:
        earnings = terms.payments @ truths.probabilities.mT - truths.costs[:, None]
        honest = earnings[:, np.arange(len(terms.promised)), terms.promised]
        cheats = earnings.max(axis=2) - honest > np.maximum(
            terms.tolerances, behaviour.cheats_above()
        )
        performed = np.where(cheats, earnings.argmax(axis=2), terms.promised)
        contract_chances = np.take_along_axis(truths.probabilities, performed[..., None], axis=1)
    contract_prices = np.einsum("tco,co->tc", contract_chances, terms.payments)
    if not any(option.is_lottery for option in terms.menu.options):
        return contract_chances, contract_prices
    return terms.lotteries @ contract_chances, contract_prices @ terms.lotteries.T


def _posterior(
    estimate: Instance, counts: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the rates, and of the costs as far as there is evidence on them."""
    evidence = estimate.evidence
    if isinstance(evidence, TaskEvidence):
        rates, costs = task_sampler(evidence).posterior(count, rng)
    else:
        rates = _posterior_rates(estimate, counts, count, rng)
        if not isinstance(evidence, JobEvidence):
            return rates, estimate.costs[None]
        costs = job_costs(evidence, counts, rates, rng)
    is_exact = ~(estimate.has_fitted_cost & evidence.cost_varies)
    costs[:, is_exact] = estimate.costs[is_exact]
    return rates, costs


def _posterior_rates(
    estimate: Instance, counts: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Draws from the Dirichlet posterior, made by normalising independent Gamma draws."""
    prior = 1 / counts.shape[1]
    shape = (count, *counts.shape)
    if estimate.tasks is None:
        mass = rng.standard_gamma(counts + prior, shape)
    else:
        mass = rng.standard_gamma(prior, shape)
        # The weights of n tasks with equal results add up to one Gamma(n) draw.
        results, repeats = distinct_tasks(estimate)
        for rows in chunks(count, len(repeats)):
            weights = rng.standard_gamma(repeats, (len(mass[rows]), len(repeats)))
            mass[rows] += np.tensordot(weights, results, 1)
    mass += 1e-300  # with no jobs at all, every draw can underflow to 0
    return mass / mass.sum(axis=2, keepdims=True)


def _resampled_rates(
    estimate: Instance, counts: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """The rates of new logs of the same length, drawn from the estimate: a parametric bootstrap."""
    if isinstance(estimate.evidence, TaskEvidence) and estimate.moves:
        return task_sampler(estimate.evidence).resampled_rates(count, rng)
    jobs = np.maximum(counts.sum(axis=1).round(), 1).astype(int)
    new_counts = rng.multinomial(jobs, estimate.probabilities, (count, len(jobs)))
    return new_counts / jobs[:, None]


@lru_cache(maxsize=2)
def distinct_tasks(estimate: Instance) -> tuple[Floats, Ints]:
    """The distinct results of a task (each actions × outcomes), and how many tasks have each."""
    assert estimate.tasks is not None
    return np.unique(estimate.tasks, axis=0, return_counts=True)


def draw_truth(estimate: AnyInstance, errors: Errors, rng: np.random.Generator) -> AnyInstance:
    """Draw one truth, as an instance of the estimate's kind."""
    real = estimate.real
    truth = first_truth(real, errors, draw_truths(real.finite(), errors, 1, rng))
    return estimate.outside.applied_to(truth) if estimate.outside else truth


def first_truth(estimate: AnyInstance, errors: Errors, truth: Truths) -> AnyInstance:
    """The first of some truths that were drawn with `errors`, as an instance."""
    changes = {"rewards": truth.rewards[0], "shares": truth.shares[0]}
    if errors.fitted:
        changes["noise"] = truth.noise[0]
    if errors.affects_incentives(estimate):
        changes["probabilities"] = truth.probabilities[0]
        changes["costs"] = truth.costs[0]
    return estimate.replace(**changes)


def truth_batches(
    estimate: Instance, errors: Errors, count: int, rng: np.random.Generator
) -> Iterator[Truths]:
    """Draw `count` truths a batch at a time, so that memory does not grow with `count`."""
    entries_per_truth = estimate.probabilities.size
    if errors.affects_users() or estimate.outside:
        entries_per_truth += estimate.rewards.size
    for rows in chunks(count, entries_per_truth):
        size = min(rows.stop, count) - rows.start
        yield draw_truths(estimate, errors, size, rng)
