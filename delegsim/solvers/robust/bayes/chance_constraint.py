"""Step 3 of "bayes": optimise all payments of a menu at once, under a smoothed chance constraint.

For a fixed set of actions and a sample of drawn truths, it solves

    maximise    the smoothed mean profit
    subject to  the smoothed breach rate ≤ a target,
                each contract is incentive compatible (IC) on the estimate,
                0 ≤ each payment ≤ the cap, in a shape that `shapes.py` allows.

The breach rate is the share of truths in which some promise is broken. `smoothing.py` defines
both smoothed functions. This is a smooth sample average approximation of a chance-constrained
program (compare Peña-Ordieres, Luedtke and Wächter, "Solving chance-constrained problems via a
smooth sample-based nonlinear approximation", SIAM Journal on Optimization, 2020). It is solved to a
local optimum by sequential quadratic programming, in stages with less and less smoothing.

One constraint covers the whole menu, so the permitted breaches go to the options that earn most
with them. If outcome rates and costs are exact, nothing can breach, and only prices are optimised.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from delegsim.model import Floats, Instance, Ints
from delegsim.solvers.contracts.incentives import Incentives
from delegsim.solvers.pricing.logit.smooth import Gradient, minimise_locally
from delegsim.solvers.request import Request
from delegsim.solvers.robust.bayes.draft import Draft, MeanProfits
from delegsim.solvers.robust.bayes.rivals import RivalTable
from delegsim.solvers.robust.bayes.samples import FEWEST_BREACHES, Samples, draw_samples
from delegsim.solvers.robust.bayes.shapes import amount_matrix, amounts_of
from delegsim.solvers.robust.bayes.smoothing import SmoothedBreachRate, SmoothedProfit
from delegsim.uncertainty.truths import Truths


class Stage(NamedTuple):
    """The settings of one stage of optimisation.

    Attributes:
        noise: the least logit noise that users get, as a share of each type's top value.
        small_samples: whether it uses only part of the truths, for speed.
    """

    noise: float
    small_samples: bool


STAGES = (
    Stage(noise=1e-2, small_samples=True),
    Stage(noise=3e-3, small_samples=True),
    Stage(noise=1.5e-3, small_samples=False),
    Stage(noise=4e-4, small_samples=False),
)

SAMPLE_SIZE = 0.4
"""The number of truths for the search, as a multiple of the request's number."""

TOLERATED_RATE = 1.05
"""A draft is penalised once its smoothed breach rate exceeds this multiple of the target."""

PAYMENT_ITERATIONS = 40
"""The most iterations of one stage that moves payments."""

PRICE_ITERATIONS = 30
"""The most iterations of one stage that moves only prices."""

FEW_ACTIONS = 30
"""With more actions, the optimiser is spared the constraints that others imply."""


class SmoothedProblem:
    """The truths that the search may see, and the smoothed program on them.

    Attributes:
        rules: the provider's incentive constraints on the estimate.
        breach_limit: the highest breach rate that validation accepts.
        incentives_uncertain: whether a contract can be IC in one truth and not in another.
        samples: the truths.
        small_samples: the first of those, for the early steps of the search.
        rivals, small_rivals: what tempts the provider in those two samples.
        highest_prices: per action, about the most that any user would pay for it.
    """

    def __init__(
        self, instance: Instance, request: Request, breach_limit: float, rng: np.random.Generator
    ) -> None:
        self.instance = instance
        self.request = request
        self.breach_limit = breach_limit
        self.rules = request.incentives(instance)
        self.incentives_uncertain = request.errors.affects_incentives(instance)
        self._use(draw_samples(instance, request, SAMPLE_SIZE, rng))
        self.rivals = RivalTable(self.samples.for_breaches, request.world, instance.tolerance)
        self.small_rivals = RivalTable(
            self.small_samples.for_breaches, request.world, instance.tolerance
        )
        self._top_values = np.abs(instance.values).max(axis=1).clip(min=1e-6 * instance.scale)

    def _use(self, samples: Samples) -> None:
        risk = self.request.risk
        self.samples = samples
        self.small_samples = _small_samples(samples, self.breach_limit, risk)
        self.highest_prices = _highest_prices(self.instance, self.small_samples.for_profit)
        self._mean_profits = MeanProfits(self.instance, samples.for_profit, risk)

    def with_user_errors(self, request: Request) -> Self:
        """The problem for a request that differs only in its errors in rewards and shares."""
        other = copy(self)
        other.request = request
        other._use(self.samples.with_user_errors(self.instance, request.errors))
        return other

    def mean_profit(self, draft: Draft) -> float:
        """The draft's objective on the search's truths, without smoothing."""
        return self._mean_profits.of(draft)

    def smoothed_breach_rate(self, draft: Draft) -> float:
        """The left side of the chance constraint, on all of the search's truths."""
        breach_rate = SmoothedBreachRate(self.rivals, draft.actions)
        value, _ = breach_rate.value_and_gradient(draft.payments)
        return value

    def optimise(
        self, draft: Draft, target: float, request: Request, stage: Stage
    ) -> tuple[float, Draft]:
        """Improve `draft`, with a smoothed breach rate of at most `target`.

        Returns:
            A score to rank drafts by, and the new draft. The score is the mean profit, less a
            penalty if the target was missed. Once the time is up it is −∞, with `draft` unchanged.
        """
        if not request.remaining():
            return -np.inf, draft
        instance = self.instance
        samples = self.small_samples if stage.small_samples else self.samples
        noise = self._noise(stage)
        profit = SmoothedProfit(samples.for_profit, draft.actions, noise, self.request.risk)
        if not self.incentives_uncertain:
            draft = self._optimise_prices(draft, profit, stage, request)
            return self.mean_profit(draft), draft

        from scipy.linalg import block_diag

        rivals = self.small_rivals if stage.small_samples else self.rivals
        breach_rate = SmoothedBreachRate(rivals, draft.actions)
        profit_scale = max(abs(self.mean_profit(draft)), 1e-6 * instance.scale)
        price_scales = self._price_scales(draft)

        # The optimiser sees the amounts of all options as one vector, and functions of about unit
        # size. `matrix` turns that vector into the payments, one option after another.
        matrices = [amount_matrix(self.rules, payment) for payment in draft.payments]
        matrix = block_diag(*matrices)
        on_estimate = _EstimateConstraints(self.rules, draft.actions, matrices, price_scales)

        def payments_of(amounts: Floats) -> Floats:
            return (matrix @ amounts).reshape(draft.payments.shape)

        def loss(amounts: Floats) -> tuple[float, Gradient]:
            prices = (payments_of(amounts)[:, None] @ profit.rates)[:, 0]
            value, by_price = profit.value_and_gradient(prices)

            def gradient() -> Floats:
                by_payment = profit.rates @ by_price()[..., None]
                return -by_payment.ravel() @ matrix / profit_scale

            return -value / profit_scale, gradient

        def chance_constraint(amounts: Floats) -> tuple[Floats, Gradient]:
            value, gradient = breach_rate.value_and_gradient(payments_of(amounts))
            room = np.array([1 - value / target])
            return room, lambda: -gradient().reshape(1, -1) @ matrix / target

        def ic_constraints(amounts: Floats) -> tuple[Floats, Gradient]:
            values, jacobian = on_estimate.values_and_jacobian(payments_of(amounts))
            return values, lambda: jacobian @ matrix

        start = amounts_of(matrix, draft.payments.ravel())
        amounts = minimise_locally(
            loss,
            start,
            (np.zeros(len(start)), np.full(len(start), self.rules.cap)),
            price_scales.repeat([one.shape[1] for one in matrices]),
            request,
            (chance_constraint, ic_constraints),
            steps=PAYMENT_ITERATIONS,
        )
        payments = self.rules.clip_payments(payments_of(amounts))  # the order holds only roughly
        draft = Draft(draft.actions, payments)

        reached_rate, _ = breach_rate.value_and_gradient(payments)
        overshoot = max(reached_rate / target - TOLERATED_RATE, 0)
        return self.mean_profit(draft) - overshoot * profit_scale, draft

    def _optimise_prices(
        self, draft: Draft, profit: SmoothedProfit, stage: Stage, request: Request
    ) -> Draft:
        """Move each option's price between its floor and its ceiling."""

        def loss(prices: Floats) -> tuple[float, Gradient]:
            value, gradient = profit.value_and_gradient(prices[:, None])
            return -value, lambda: -gradient().sum(axis=1)

        start = draft.option_prices(self.instance)
        bounds = (self.rules.floors[draft.actions], self.rules.ceilings[draft.actions])
        step_sizes = stage.noise * self._price_scales(draft)
        prices = minimise_locally(loss, start, bounds, step_sizes, request, steps=PRICE_ITERATIONS)
        return draft.with_ic_payments(prices, self.rules)

    def _noise(self, stage: Stage) -> Floats:
        """Each type's logit temperature in `stage`, as a column."""
        return np.maximum(self.instance.noise, stage.noise * self._top_values)[:, None]

    def _price_scales(self, draft: Draft) -> Floats:
        """Each option's price, kept away from 0, as the unit for its variables."""
        prices = draft.option_prices(self.instance)
        return np.maximum(prices, 1e-3 * self.instance.scale)


def _small_samples(samples: Samples, breach_limit: float, tail_share: float | None) -> Samples:
    """A third of the truths for breaches and a quarter of those for profit, if that is enough."""
    breach_count = max(len(samples.for_breaches) // 3, int(FEWEST_BREACHES / breach_limit))
    fewest_in_tail = 20
    profit_count = max(len(samples.for_profit) // 4, int(fewest_in_tail / (tail_share or 1)))
    return samples._replace(
        for_breaches=samples.for_breaches[:breach_count],
        for_profit=samples.for_profit[:profit_count],
    )


def _highest_prices(instance: Instance, truths: Truths) -> Floats:
    """Per action, the 90th percentile over truths of the most that any type would pay."""
    truths = truths[:200]
    highest = []
    for action in range(len(instance.actions)):
        values = (truths.rewards @ truths.probabilities[:, action, :, None])[..., 0]
        # A type with noise still buys, now and then, at three times its noise above its value.
        willing = values + 3 * instance.noise
        highest.append(np.quantile(willing.max(axis=1), 0.9))
    return np.array(highest) + instance.tolerance


class _EstimateConstraints:
    """The constraints on the estimate, as values that must be at least 0.

    They mirror `Incentives.excess`. For a contract (a, p), a rival b and the safety margin s,
    (F_a − F_b)·p − 2s(max p − min p) + c_b(1 − s) − c_a(1 + s) ≥ 0. If payments must be monotone,
    each amount in the contract's matrix is also at least the one before.
    """

    def __init__(
        self, rules: Incentives, actions: Ints, matrices: list[Floats], price_scales: Floats
    ) -> None:
        from scipy.linalg import block_diag

        identity = np.eye(rules.outcome_count)
        all_rows = []
        all_constants = []
        all_safeties = []
        for action, matrix, scale in zip(actions, matrices, price_scales, strict=True):
            rivals = _binding_rivals(rules, action)
            rows = rules.probabilities[action] - rules.probabilities[rivals]
            constants = rules.extra_costs(action)[rivals]
            constants -= 1e-5 * np.abs(constants)  # the optimiser keeps constraints only roughly
            safeties = np.full(len(rivals), 2 * rules.safety)
            if rules.monotone:
                rises = np.diff(identity[matrix.argmax(axis=0)], axis=0)
                rows = np.vstack([rows, rises])
                constants = np.pad(constants, (0, len(rises)))
                safeties = np.pad(safeties, (0, len(rises)))
            all_rows.append(rows / scale)
            all_constants.append(constants / scale)
            all_safeties.append(safeties / scale)
        self._rows = block_diag(*all_rows)
        self._constants = np.concatenate(all_constants)
        self._safeties = np.concatenate(all_safeties)
        self._option_of_row = np.arange(len(actions)).repeat([len(rows) for rows in all_rows])

    def values_and_jacobian(self, payments: Floats) -> tuple[Floats, Floats]:
        """The values under `payments` (options × outcomes), and their derivatives in those."""
        jacobian = self._rows
        if self._safeties.any():
            jacobian = jacobian.copy()
            rows = np.arange(len(jacobian))
            options = self._option_of_row
            first_columns = options * payments.shape[1]
            jacobian[rows, first_columns + payments.argmax(axis=1)[options]] -= self._safeties
            jacobian[rows, first_columns + payments.argmin(axis=1)[options]] += self._safeties
        return jacobian @ payments.ravel() + self._constants, jacobian


def _binding_rivals(rules: Incentives, action: int) -> Ints:
    """The other actions whose constraints on the estimate are not implied by the rest.

    An action without a floor is never the provider's best, so an action that beats all others beats
    it too. With a safety margin, an action can be the best and still have no floor.
    """
    can_bind = np.ones(len(rules.costs), dtype=bool)
    if not rules.safety and len(can_bind) > FEW_ACTIONS:
        can_bind = rules.floors < np.inf
    can_bind[action] = False
    return np.flatnonzero(can_bind)
