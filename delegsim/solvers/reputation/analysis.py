"""The public function `reputation` and its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from delegsim.model import AnyInstance, Contract, InputError, Instance
from delegsim.model.any_instance import require_instance
from delegsim.model.choice import TOLERANCE
from delegsim.model.display import Tabular, frame
from delegsim.model.errors import PYTHON, options_written_as
from delegsim.model.inputs import plain
from delegsim.model.scorecard import DEFAULT_STAY
from delegsim.model.text import amount, percent_of_some, visible, with_unit
from delegsim.solvers.reputation.flat_price import lowest_honest_price
from delegsim.solvers.reputation.lifetime import Lifetime
from delegsim.solvers.reputation.strikes import chosen_scorecard
from delegsim.uncertainty.world import quality_drop

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Reputation(Tabular):
    """A far-sighted provider's best policy. Its figures cover the life of one new customer.

    Attributes:
        profit: The expected profit from the customer.
        jobs: The expected number of jobs that the customer buys.
        cheat_rate: The share of those jobs on which another action runs than the promised one.
        actions: The name of the action that runs at each score, from 0 to `limit` − 1.
        values: The profit still to come from a customer at each score.
        honest_profit: The expected profit of a provider who always keeps the promise.
        honest_jobs: The expected number of jobs for that provider.
        honest_price: The lowest flat price, from the cost up, at which the promise is always kept.
            It is None if there is no such price.
        false_alarm: The chance that a customer of an honest provider leaves at the limit.
        alarm: The chance that a customer of the far-sighted provider does.
        better_actions: The other actions that it runs whose outcomes are no worse than promised.
        promised: The promised action.
        strikes: What each outcome adds to the score.
        limit: The score at which the customer leaves.
        stay: The chance that a customer below the limit comes back.
        unit: The instance's unit of money.
    """

    profit: float
    jobs: float
    cheat_rate: float
    actions: tuple[str, ...]
    values: tuple[float, ...]
    honest_profit: float
    honest_jobs: float
    honest_price: float | None
    false_alarm: float
    alarm: float
    better_actions: tuple[str, ...]
    promised: str
    strikes: tuple[int, ...]
    limit: int
    stay: float
    unit: str = ""

    def to_frame(self) -> "DataFrame":
        """A row per score, with the action that runs and the profit still to come."""
        return frame({"score": range(self.limit), "action": self.actions, "value": self.values})

    def summary(self) -> list[str]:
        """The answer in sentences."""
        strikes = ", ".join(map(str, self.strikes))
        return [
            *self._policy_sentences(),
            self._price_sentence(),
            f"The customer adds strikes of {strikes} from the worst outcome to the best, and "
            f"leaves at {self.limit}. Otherwise it comes back with a chance of {self.stay:g}. "
            f"Of an honest provider's customers, {percent_of_some(self.false_alarm)} reach the "
            "limit.",
        ]

    def _policy_sentences(self) -> list[str]:
        profit = with_unit(amount(self.profit), self.unit)
        honest_profit = with_unit(amount(self.honest_profit), self.unit)
        earns = f"It earns {profit} from a customer, over {amount(self.jobs)} jobs."
        if not self.cheat_rate:
            return [f"A far-sighted provider always runs {self.promised}, as promised. {earns}"]
        sentences = [
            f"A far-sighted provider runs another action than {self.promised} on "
            f"{percent_of_some(self.cheat_rate)} of jobs. {earns} Keeping the promise would earn "
            f"{honest_profit}, over {amount(self.honest_jobs)} jobs."
        ]
        if self.honest_profit < 0:
            sentences.append(f"The payments do not cover the cost of {self.promised}.")
        if self.better_actions:
            is_harmless = set(self.actions) <= {self.promised, *self.better_actions}
            extent = "None" if is_harmless else "Not all"
            sentences.append(
                f"{extent} of that harms the customer: outcomes are at least as good with "
                f"{' and '.join(self.better_actions)} as with {self.promised}."
            )
        return sentences

    def _price_sentence(self) -> str:
        if self.honest_price is None:
            return f"No flat price makes it always run {self.promised}."
        return (
            f"The lowest flat price at which it always runs {self.promised} is "
            f"{with_unit(price_text(self.honest_price), self.unit)}."
        )

    def _heading(self) -> str:
        return "\n".join(map(visible, self.summary()))

    def bands(self) -> list[tuple[str, str]]:
        """Each run of scores with the same action, such as "0 to 10", and that action."""
        bands = []
        for action, run in groupby(range(self.limit), key=self.actions.__getitem__):
            first, *rest = run
            bands.append((f"{first} to {rest[-1]}" if rest else str(first), action))
        return bands

    def _frames(self) -> list["DataFrame"]:
        scores, actions = zip(*self.bands(), strict=True)
        return [frame({"scores": scores, "it runs": actions})]


def price_text(price: float) -> str:
    """Four significant digits, rounded up so that the price shown still keeps the promise."""
    digits = Context(prec=4, rounding=ROUND_CEILING).create_decimal(f"{price:.12g}")
    return amount(float(digits))


def reputation(
    instance: AnyInstance,
    contract: Contract,
    *,
    strikes: Sequence[int] | None = None,
    limit: int | None = None,
    stay: float = DEFAULT_STAY,
    fear: str | float | None = None,
    false_alarm: float | None = None,
) -> Reputation:
    """Find the best policy of a far-sighted provider whose customer keeps score.

    The score starts at 0, each outcome adds its strikes, and it never falls below 0. At the limit
    the customer leaves. The provider knows the score, and picks an action for each job to earn the
    most from the customer in all. On a tie it keeps its promise. The answer is exact.

    Args:
        instance: The problem, with a list of actions. It needs no types.
        contract: The promised action and its payments.
        strikes: The whole number that each outcome adds to the score, from worst outcome to best.
        limit: The score at which the customer leaves.
        stay: The chance that a customer below the limit comes back after a job.
        fear: Sets the strikes, to watch for this action or for this rate of the best outcome.
        false_alarm: Sets the limit, so that a customer leaves an honest provider at the limit with
            at most this chance in its life. It is 0.05 if no limit is given.

    Returns:
        The policy, what it earns, and the lowest flat price that keeps the provider honest.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> flat = delegsim.Contract("gpt-5", [1, 1])
        >>> best = delegsim.reputation(instance, flat, strikes=[5, -3], limit=40, stay=0.99)
        >>> round(best.profit, 2), round(best.cheat_rate, 2), best.actions[0]
        (55.66, 0.52, 'gpt-5-mini')
    """
    listed = with_listed_actions(instance)
    promised = _promised_action(listed, contract)
    with options_written_as(PYTHON):
        card = chosen_scorecard(
            listed,
            promised,
            strikes=plain(strikes),
            limit=limit,
            stay=plain(stay),
            fear=plain(fear),
            false_alarm=plain(false_alarm),
        )
    life = Lifetime(listed.probabilities, card)
    margins = listed.probabilities @ contract.payments - listed.costs
    policy = life.best_policy(margins, promised, listed.tolerance)
    values = life.totals(policy, margins[policy])
    jobs = float(life.jobs(policy)[0])
    cheats = policy != promised
    others = np.setdiff1d(policy[life.reachable(policy)], [promised])
    cheated_jobs = life.totals(policy, cheats)[0] if len(others) else 0.0
    drops = quality_drop(listed.probabilities[promised], listed.probabilities[others])
    honest = life.always(promised)
    honest_jobs = float(life.jobs(honest)[0])
    return Reputation(
        profit=float(values[0]),
        jobs=jobs,
        cheat_rate=float(np.clip(cheated_jobs / jobs, 0, 1)),
        actions=tuple(listed.actions[action] for action in policy),
        values=tuple(values.tolist()),
        honest_profit=float(margins[promised] * honest_jobs),
        honest_jobs=honest_jobs,
        honest_price=lowest_honest_price(life, listed.costs, promised),
        false_alarm=life.alarm_chance(honest),
        alarm=life.alarm_chance(policy),
        better_actions=tuple(listed.actions[action] for action in others[drops <= TOLERANCE]),
        promised=contract.action,
        strikes=card.strikes,
        limit=card.limit,
        stay=card.stay,
        unit=listed.unit,
    )


def with_listed_actions(instance: AnyInstance) -> Instance:
    """The instance itself, unless its effort is continuous."""
    require_instance(instance)
    if not isinstance(instance, Instance):
        raise InputError(
            "customers who keep score need a list of actions, and this instance has a continuous "
            "effort. In Python, instance.finite() lists the efforts 0, 0.05, ..., 1."
        )
    return instance


def _promised_action(instance: Instance, contract: Contract) -> int:
    if not isinstance(contract, Contract):
        raise InputError(
            f"contract is a {type(contract).__name__}. Give one Contract, such as "
            "menu.options[0].contracts[0]."
        )
    if contract.probability != 1:
        raise InputError("contract: it is part of a lottery. Give one with a probability of 1.")
    if len(contract.payments) != len(instance.outcomes):
        raise InputError(
            f"contract: found {len(contract.payments)} payments for {len(instance.outcomes)} "
            "outcomes. Give one per outcome."
        )
    return instance.index(contract.action)
