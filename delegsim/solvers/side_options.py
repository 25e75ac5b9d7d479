"""Side options: those that a reader of a price list would take for mistakes.

On the estimate, a side option is taken by next to nobody, or is no type's first choice. It may even
be beaten by another option that is worth as much to every type and costs less. It can still earn
money: from users whose rewards are not as estimated, or who choose with noise. Methods drop one
that earns too little, and `when_sold` explains those that stay.
"""

from itertools import compress

import numpy as np
from numpy.typing import NDArray

from delegsim.model import AnyInstance, Evaluation, Floats, Instance, Menu, Terms, evaluate
from delegsim.model.choice import choice_chances
from delegsim.model.text import amount, percent_of_some
from delegsim.solvers.request import Request
from delegsim.solvers.robust.worst_case import worst_case
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.profits import profit_work, profits
from delegsim.uncertainty.trust import assessment_truths, share_of_truths
from delegsim.uncertainty.truths import Truths
from delegsim.uncertainty.world import World

UNSOLD = 0.0005
"""A share of users below this is printed as 0%."""

NEGLIGIBLE_PROFIT = 1e-4
"""Where profit is exact and has no Monte Carlo error, side options must add this share of it."""

MOST_TRUTHS = 4000
"""How many truths show when an option sells, unless the problem is large."""

WORK = 4e6
"""The most array entries that those truths may take."""

FEWEST_TRUTHS = 10
"""However large the problem, it gets this many."""


def side_options(
    instance: AnyInstance, menu: Menu, evaluation: Evaluation | None = None
) -> NDArray[np.bool_]:
    """Per option, whether it is a side option. Give the menu's `evaluation` if it is at hand."""
    evaluation = evaluation or evaluate(instance, menu)
    is_first_choice = np.isin(np.arange(len(menu)), evaluation.choices)
    return (evaluation.take_up < UNSOLD) | ~is_first_choice


def without_weak_side_options(instance: AnyInstance, menu: Menu, request: Request) -> Menu:
    """`menu` less side options that together add under NEGLIGIBLE_PROFIT, on the estimate."""
    if len(menu) < 2 or not request.remaining():
        return menu
    evaluation = evaluate(instance, menu)
    least_profit = evaluation.value * (1 - NEGLIGIBLE_PROFIT)
    side = np.flatnonzero(side_options(instance, menu, evaluation))
    kept = np.ones(len(menu), dtype=bool)
    for option in side[np.argsort(evaluation.take_up[side], kind="stable")]:
        if request.remaining():
            kept[option] = False
            without = Menu(compress(menu.options, kept))
            kept[option] = evaluate(instance, without).value < least_profit
    return menu if kept.all() else Menu(compress(menu.options, kept))


def when_sold(
    instance: AnyInstance,
    menu: Menu,
    world: World | None = None,
    request: Request | None = None,
    *,
    evaluation: Evaluation | None = None,
    for_delta: bool = False,
) -> dict[int, str]:
    """For each side option, by its index, a sentence on when it sells and what it adds.

    Args:
        instance: The estimate, with its users' noise.
        menu: Any menu.
        world: The world whose truths the menu was designed for. Without one, only the estimate
            counts.
        request: Holds the seed of those truths. Once its time is up, the sentences say less.
        evaluation: That of `menu` on `instance`, if the caller has it already.
        for_delta: Whether the menu was designed for an error δ in rewards.
    """
    request = request or Request()
    evaluation = evaluation or evaluate(instance, menu)
    side = np.flatnonzero(side_options(instance, menu, evaluation)).tolist()
    if not side:
        return {}
    terms = Terms(instance, menu)
    listed = terms.instance
    better = _better_and_cheaper(terms)
    sentences = {}
    for option in side:
        rival = better[option]
        label = menu.options[option].label
        take_up = evaluation.take_up[option]
        if rival is not None:
            opening = f"On the estimate, {menu.options[rival].label} beats {label} and costs less."
        elif take_up < UNSOLD:
            opening = f"On the estimate, next to nobody takes {label}."
        else:
            opening = f"On the estimate, {label} is no type's first choice."

        if for_delta and not listed.noise.any() and take_up == 0:
            reason = "It is there for users whose rewards differ from the estimate, within δ."
        elif not request.remaining():
            reason = "It sells when users choose with noise or their values are not as estimated."
        elif world is not None and world.errors.affects_anything(listed):
            count = int(np.clip(WORK / profit_work(terms), FEWEST_TRUTHS, MOST_TRUTHS))
            batches = list(assessment_truths(listed, world.errors, count, request.seed))
            reason = _reason_in_truths(listed, menu, option, batches, world.errors)
        else:
            reason = _reason_on_estimate(listed, menu, option, evaluation)
        if world is not None and world.market is not None and world.market.servers:
            reason += (
                " That assumes that nobody waits. In the queue, an option can also pay by moving "
                "users to a shorter job, which frees a server sooner."
            )
        sentences[option] = f"{opening} {reason}"
    return sentences


def _without_option(menu: Menu, option: int) -> Menu:
    return Menu(kept for index, kept in enumerate(menu.options) if index != option)


def _better_and_cheaper(terms: Terms) -> list[int | None]:
    """Per option, another that costs less and is worth as much to every type, if there is one."""
    tolerance = terms.instance.tolerance
    chances, prices, _ = terms.options(terms.promised)
    values = chances @ terms.instance.rewards.T  # options × types
    found = []
    for option, price in enumerate(prices):
        cheaper = np.flatnonzero(prices < price - tolerance).tolist()
        better = (other for other in cheaper if (values[other] >= values[option]).all())
        found.append(next(better, None))
    return found


def _reason_on_estimate(instance: Instance, menu: Menu, option: int, evaluation: Evaluation) -> str:
    take_up = evaluation.take_up[option]
    if take_up == 0:
        return "It adds nothing to the profit there."
    added = evaluation.value - evaluate(instance, _without_option(menu, option)).value
    effect = _effect(added, "profit")
    if option in evaluation.choices:
        return f"It is the first choice of only a few users, and {effect}."
    return (
        f"The option {menu.options[option].label} sells only because users choose with noise, to "
        f"{percent_of_some(take_up)} of them, and {effect}."
    )


def _reason_in_truths(
    instance: Instance, menu: Menu, option: int, batches: list[Truths], errors: Errors
) -> str:
    terms = Terms(instance, menu)
    others = Terms(instance, _without_option(menu, option))
    buyers = np.concatenate([_buyers(batch, terms, option) for batch in batches])
    if not buyers.any():
        return f"Nobody takes it in any of {len(buyers):,} truths either."
    profit = np.concatenate([profits(batch, terms) for batch in batches]).mean()
    added = profit - np.concatenate([profits(batch, others) for batch in batches]).mean()
    effect = _effect(added, "mean profit")
    negligible = NEGLIGIBLE_PROFIT * abs(profit)
    if abs(added) < negligible:
        effect = "hardly changes the mean profit"
        guaranteed = _added_to_worst_case(instance, menu, option, errors)
        if guaranteed > negligible:
            effect += f", but {_effect(guaranteed, 'worst-case profit')}"

    if instance.noise.any():
        when = "when users choose with noise or their values are not as estimated"
    else:
        sold = share_of_truths(buyers.any(axis=1).mean())
        when = f"when values are not as estimated, in {sold} of {len(buyers):,} truths"
    by_type = buyers.mean(axis=0)
    return (
        f"The option {menu.options[option].label} sells {when}: to "
        f"{percent_of_some(by_type.sum())} of users on average, most often to "
        f"{instance.types[by_type.argmax()]!r}. It {effect}."
    )


def _added_to_worst_case(instance: Instance, menu: Menu, option: int, errors: Errors) -> float:
    """What `option` adds to the least profit within the error in rewards that agents allow for."""
    if not errors.delta or instance.noise.any():
        return 0.0
    without = worst_case(instance, _without_option(menu, option), errors.radius)
    return worst_case(instance, menu, errors.radius).value - without.value


def _buyers(truths: Truths, terms: Terms, option: int) -> Floats:
    """Truths × types: the share of all users who are of that type and take `option`."""
    contract_chances = truths.probabilities[:, terms.promised]
    prices = (contract_chances * terms.payments).sum(axis=2) @ terms.lotteries.T
    margins = prices - truths.costs[:, terms.promised] @ terms.lotteries.T
    utilities = truths.rewards @ (terms.lotteries @ contract_chances).mT - prices[:, None]
    taken = choice_chances(utilities, margins[:, None], terms.instance.tolerance, truths.noise)
    return taken[..., option] * truths.shares / truths.shares.sum(axis=1, keepdims=True)


def _effect(added: float, figure: str) -> str:
    if added < 0:
        return f"lowers the {figure} per user by {amount(-added)}"
    return f"adds {amount(added)} to the {figure} per user"
