"""The figures that a report shows of one menu, as a record that can be stored as JSON.

They need the instance, which a study's folder does not hold. So they are computed when the study
ends, and stored with it. A record has these keys:

- "price_list": a record per option, from `summaries.price_list`. "work" explains a derived action,
  and "when_sold" an option that looks like a mistake.
- "truths", "basis": how many truths the profits are taken over, and what varies between them.
- "mean", "range": the menu's mean profit per user, and its 5th and 95th percentiles.
- "assurance": what holds whatever the provider does, as the fields of `Assurance`.
- "rule_idling": only for a queue's rule, the most that idling gains per option, in any menu.
- "notes": the sentences that bear on this menu's prices, from `price_notes`.
- "flat": the best flat price, its mean profit and trust, and the standard error of the menu's gain.
  Where the provider may idle, "same_work" is the best flat price for an action of the menu.
- "fallback": in a study, None or the record of a trustworthy flat price that may earn more than the
  menu. It has an "assessment", and its "profit" on the basis by which the study ranks agents.
- "buyers": for each type or group of types, what it takes and how its value is divided.
- "rival": only against one, its price list, the share of users who buy from it, and from us.
- "curves", "curve_truths": the profit as one option's price moves, on the estimate and as a mean
  over so many truths.

Records that earlier releases stored lack "assurance", "notes" and "fallback".
"""

from copy import copy
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from delegsim.model import (
    AnyInstance,
    Behaviour,
    Contract,
    Floats,
    Instance,
    Ints,
    Menu,
    Option,
    Terms,
)
from delegsim.model.behaviour import expect_terms
from delegsim.model.errors import COMMAND_LINE, OptionSyntax, ScenarioSyntax
from delegsim.model.evidence import TaskEvidence
from delegsim.model.text import counted
from delegsim.solvers.assurance import assure, most_idling_gains
from delegsim.solvers.request import Request
from delegsim.solvers.side_options import when_sold
from delegsim.study.flat_price import (
    best_flat_price,
    cheapest_work,
    idle_actions,
    round_down,
    round_step,
)
from delegsim.study.points import Point
from delegsim.study.price_notes import price_notes
from delegsim.study.replication import STUDY_WORK, Replication, apply_adversary, assess_menu
from delegsim.study.summaries import price_list, stored_menu
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.profits import profit_work, profits
from delegsim.uncertainty.standard_errors import standard_error
from delegsim.uncertainty.trust import (
    WORK,
    affordable_truths,
    assess,
    assessment_truths,
    profits_and_fit_draws,
    reused_truths,
)
from delegsim.uncertainty.truths import Truths
from delegsim.uncertainty.world import World

PlotData = dict[str, Any]

MOST_BUYER_GROUPS = 10
MOST_CURVES = 6

CURVE_PRICES = 80
"""The evenly spaced prices on a curve. The prices at which types leave are added to these."""

MOST_LEAVING_TYPES = 30
"""How many types, the largest first, have the price at which they leave put on a curve."""

CURVE_WORK = 4e4
"""The budget, in array entries, for the mean profit over truths at one price of a curve."""

LEAST_CURVE_TRUTHS = 20
MOST_CURVE_TRUTHS = 2000


@dataclass(frozen=True)
class _Sample:
    """The truths over which profits are averaged: the first `count` that `assess` would draw."""

    estimate: Instance
    errors: Errors
    count: int
    seed: int

    @property
    def has_adversary(self) -> bool:
        return self.errors.reward_model.adversarial and self.errors.delta > 0

    def profits_of(self, menu: Menu) -> Floats:
        """The menu's profit per user in each truth."""
        return self.profits_and_fit_draws(menu)[0]

    def profits_and_fit_draws(self, menu: Menu) -> tuple[Floats, Ints | None]:
        """The same, and the stored draw of a fit to sales that each truth uses."""
        centre = apply_adversary(self.estimate, self.errors, menu).finite()
        batches = reused_truths(centre, self.errors, self.count, self.seed)
        return profits_and_fit_draws(batches, Terms(centre, menu))

    def flat_price_menu(self, actions: Ints, cap: float, step: float | None) -> Menu:
        """The best flat price up to `cap` for one of `actions`, rounded down to any `step`."""
        centre = self.estimate
        if self.has_adversary:  # the worst for a single option is that every reward is lower
            centre = centre.replace(rewards=centre.rewards - self.errors.delta)
        batches = reused_truths(centre, self.errors, self.count, self.seed)
        menu = best_flat_price(self.estimate, actions, batches, cap)
        return menu if step is None else _rounded_down(menu, step)

    def for_curves(self, work_per_truth: float) -> Truths | None:
        """As many truths as a curve can afford, or None if they would be too few.

        There are none against an adversary, whose truth would differ at every price.
        """
        count = min(self.count, int(CURVE_WORK / work_per_truth), MOST_CURVE_TRUTHS)
        if self.has_adversary or count < LEAST_CURVE_TRUTHS:
            return None
        return next(iter(assessment_truths(self.estimate, self.errors, count, self.seed)))


def menu_plot_data(
    estimate: AnyInstance,
    menu: Menu,
    world: World,
    truths: int,
    seed: int,
    *,
    work: float = WORK,
    cap: float | None = None,
    step: float | None = None,
    syntax: OptionSyntax = COMMAND_LINE,
) -> PlotData:
    """The record of a menu, on the truths that `assess` draws for the same arguments.

    A flat price may be at most `cap`, and must be a multiple of `step`. Notes write the options
    of a solve in `syntax`.
    """
    estimate = world.user_view(estimate)
    sample = _sample(estimate, menu, world, truths, seed, work)
    finite = sample.estimate
    menu_profits = sample.profits_of(menu)

    def compare_with_flat_price(actions: Ints) -> dict[str, Any]:
        flat = sample.flat_price_menu(actions, cap or np.inf, step)
        flat_profits, fit_draws = sample.profits_and_fit_draws(flat)
        prices = [option.contracts[0].payments[0] for option in flat.options]
        return {
            "offer": [list(pair) for pair in zip(_labels(estimate, flat), prices, strict=True)],
            "menu": flat.to_dict(),
            "mean": float(flat_profits.mean()),
            "gain_error": standard_error(menu_profits - flat_profits, fit_draws),
            "trust": assess(finite, flat, world, truths, seed, work=0).trust,
        }

    # The least of a continuous effort has neighbours that do as little, so it is never left out.
    idle = idle_actions(finite) & (estimate.finite() is estimate)
    cheapest = cheapest_work(world.provider_view(finite), idle)
    flat = compare_with_flat_price(cheapest)
    flat["may_idle"] = bool(idle.any() and not idle.all())
    promised = np.unique(Terms(finite, menu).promised)
    if flat["may_idle"] and not np.isin(promised, cheapest).all():
        flat["same_work"] = compare_with_flat_price(promised)
    return {**_describe(estimate, menu, world, sample, menu_profits, syntax), "flat": flat}


def point_plot_data(
    point: Point,
    delta: float,
    stored: dict[str, Any],
    profit: float,
    rule: dict[str, Any] | None = None,
) -> PlotData:
    """The record of a study's stored menu, on the truths on which the study assessed it.

    `profit` is what the menu's agent earns, on the basis by which the study ranks agents. If it
    posts a menu for each state of a queue, `rule` is their record, and `stored` is the first.
    """
    scenario = point.scenario
    data = menu_plot_data(
        point.instance,
        stored_menu(stored),
        point.world(delta),
        truths=scenario.truths,
        seed=scenario.seed,
        work=STUDY_WORK,
        cap=scenario.max_payment,
        step=scenario.round_to,
        syntax=ScenarioSyntax(),
    )
    if rule:
        menus = map(stored_menu, rule["menus"])
        data["rule_idling"] = most_idling_gains(point.instance, menus, point.world(delta))
    flat = data["flat"]
    is_trustworthy = flat["trust"] >= scenario.confidence and not flat["may_idle"]
    may_be_posted = flat["offer"] and is_trustworthy and not scenario.free
    profit_per_user = min(data["mean"], profit) if point.setting.exact else data["mean"]
    data["fallback"] = None
    if point.has_own_estimates:  # the price is tuned on the instance, which no agent is told
        return data
    if may_be_posted and (flat["mean"] > profit_per_user or profit < 0):
        data["fallback"] = _fallback(point, delta, stored_menu(flat["menu"]), profit_per_user)
    return data


def _fallback(point: Point, delta: float, flat: Menu, to_beat: float) -> PlotData:
    """The record of a flat price, with the fewest digits at which it earns more than `to_beat`."""
    scenario = point.scenario
    world = point.world(delta)
    estimate = world.user_view(point.instance)
    sample = _sample(estimate, flat, world, scenario.truths, scenario.seed, STUDY_WORK)
    step = round_step(flat.options[0].contracts[0].payments[0])
    steps = [] if scenario.round_to else [step, step / 10, step / 100]
    rounded = (_rounded_down(flat, step) for step in steps)
    menu = next((menu for menu in rounded if sample.profits_of(menu).mean() > to_beat), flat)

    data = _describe(estimate, menu, world, sample, sample.profits_of(menu), ScenarioSyntax())
    data["assessment"] = asdict(assess_menu(point, delta, menu, menu))
    data["profit"] = data["mean"]
    if not point.setting.exact:
        data["profit"] = _replicated_profit(point, delta, menu)
    return data


def _replicated_profit(point: Point, delta: float, menu: Menu) -> float:
    """A menu's mean profit in the replications that the study's agents met."""
    earned = []
    for number in range(point.scenario.replications):
        replication = Replication(point, delta, number)
        figures, _ = point.setting.serve(replication.truth(against=menu), menu, replication.seed())
        earned.append(dict(figures)[point.setting.measure])
    return float(np.array(earned).mean())


def _rounded_down(flat: Menu, step: float) -> Menu:
    """A flat price at the next lower multiple of `step`, which loses no buyer."""
    contracts = [option.contracts[0] for option in flat.options]
    return Menu(
        Contract(contract.action, [round_down(payment, step) for payment in contract.payments])
        for contract in contracts
    )


def _sample(
    estimate: AnyInstance, menu: Menu, world: World, truths: int, seed: int, work: float
) -> _Sample:
    # With a continuous effort, a contract that pays nothing adds the cheapest effort to the list.
    unpaid = Menu([Contract(estimate.finite().actions[0], [0] * len(estimate.outcomes))])
    finite = estimate.finite(Menu([*menu.options, *unpaid.options]))
    count = 1
    if world.errors.affects_anything(finite):
        count = affordable_truths(truths, work, profit_work(Terms(finite, menu)))
    return _Sample(finite, world.errors, count, seed)


def _labels(estimate: AnyInstance, menu: Menu) -> list[str]:
    prefix = "" if estimate.finite() is estimate else "effort "
    return [prefix + option.label for option in menu.options]


def _describe(
    estimate: AnyInstance,
    menu: Menu,
    world: World,
    sample: _Sample,
    menu_profits: Floats,
    syntax: OptionSyntax,
) -> PlotData:
    """All of a record that needs no flat price."""
    terms = Terms(sample.estimate, menu)
    labels = _labels(estimate, menu)
    curve_truths = sample.for_curves(profit_work(terms))
    records = price_list(estimate, menu)
    for position, sentence in when_sold(estimate, menu, world, Request(seed=sample.seed)).items():
        # Without truths, the nearest buyer says more of an option that nobody takes.
        if sample.count > 1 or records[position]["take_up"] > 0:
            records[position]["when_sold"] = sentence
    for record, option in zip(records, menu.options, strict=True):
        record["work"] = "" if option.is_lottery else _describe_work(sample.estimate, option)
    return {
        **_rival_record(terms),
        "price_list": records,
        "truths": sample.count,
        "basis": world.errors.basis(sample.estimate),
        "mean": float(menu_profits.mean()),
        "range": np.percentile(menu_profits, [5, 95]).tolist(),
        "assurance": asdict(assure(estimate, menu, world)),
        "notes": price_notes(estimate, menu, world.errors, syntax),
        "buyers": _buyers(terms, labels),
        "curves": _price_curves(terms, labels, curve_truths),
        "curve_truths": 0 if curve_truths is None else len(curve_truths),
    }


def _rival_record(terms: Terms) -> PlotData:
    """What any rival charges, and who buys from whom on the estimate."""
    outside = terms.instance.outside
    if outside is None:
        return {}
    expected = expect_terms(terms, Behaviour())
    posted = price_list(outside.real, outside.menu)
    record = {"price_list": posted, "share": expected.rival_share, "own_share": expected.served}
    return {"rival": record}


def _describe_work(instance: Instance, option: Option) -> str:
    """How to run a derived action, in words. It is empty where the name says it all."""
    if not (instance.moves and isinstance(instance.evidence, TaskEvidence) and option.contracts):
        return ""
    move = instance.moves[instance.index(option.contracts[0].action)]
    models = [instance.evidence.models[model] for model in move.models]
    if move.kind == "cascade":
        return f"{models[0]} first, then {', then '.join(models[1:])} if needed"
    if move.kind == "budget":
        return f"{models[0]}, stopped once a job has cost {move.budget:g}"
    return ""


def _buyers(terms: Terms, labels: list[str]) -> list[dict[str, Any]]:
    """What each type takes, and how its value divides into cost, margin and its own surplus.

    Where the types are many, they are grouped by the option that they take.
    """
    instance = terms.instance
    chances, prices, margins = terms.options(terms.promised)
    choices = Behaviour().choices(terms)  # types × options, with a last column for opting out
    utilities = instance.real.rewards @ chances.T - prices
    outside = instance.outside
    if outside:
        # The rivals' options are further columns, with no cost or margin of ours.
        utilities += outside.surplus[:, None] * (1 - terms.lotteries.sum(axis=1))
        utilities = np.column_stack([utilities, outside.utilities])
        elsewhere = choices[:, -1:] * np.column_stack([outside.choices, 1 - outside.buys])
        choices = np.column_stack([choices[:, :-1], elsewhere])
        labels = [*labels, *outside.option_labels]
        prices = np.pad(prices, (0, len(outside.menu)))
        margins = np.pad(margins, (0, len(outside.menu)))
    surpluses = choices[:, :-1] * utilities

    if len(instance.types) <= MOST_BUYER_GROUPS:
        names = list(instance.types)
        group_shares = instance.shares
        group_choices = choices
        group_surpluses = surpluses.sum(axis=1)
    else:
        demand = (instance.shares[:, None] * choices).sum(axis=0)
        largest = np.argsort(-demand, kind="stable")[:MOST_BUYER_GROUPS]
        groups = np.sort(largest[demand[largest] > 0])
        if instance.noise.any():  # every type then takes every option at times
            names = ["Across types"] * len(groups)
        else:
            names = [counted(int(types), "type") for types in (choices > 0).sum(axis=0)[groups]]
        group_shares = demand[groups]
        group_choices = np.eye(len(labels) + 1)[groups]
        group_surpluses = np.append(instance.shares @ surpluses, 0)[groups] / group_shares

    labels_or_none = [*labels, None]
    return [
        {
            "name": name,
            "share": float(share),
            "takes": labels_or_none[choice.argmax()],
            "chance": float(choice.max()),
            "cost": float(choice[:-1] @ (prices - margins)),
            "margin": float(choice[:-1] @ margins),
            "surplus": float(surplus) if abs(surplus) > instance.tolerance else 0.0,
        }
        for name, share, choice, surplus in zip(
            names, group_shares, group_choices, group_surpluses, strict=True
        )
    ]


def _price_curves(terms: Terms, labels: list[str], truths: Truths | None) -> list[dict[str, Any]]:
    """For the options that sell most, the menu's profit as that option's price alone moves.

    A price moves by one fee on every outcome, which leaves the provider's incentives unchanged.
    """
    instance = terms.instance
    estimate_as_truth = next(iter(assessment_truths(instance, Errors(), 1, 0)))
    chances, prices, margins = terms.options(terms.promised)
    utilities = instance.rewards @ chances.T - prices
    curves = []
    for option in _best_selling_options(terms):
        price = prices[option]
        best_other = np.delete(utilities, option, axis=1).max(axis=1, initial=0)
        leaving_prices = price + utilities[:, option] - best_other
        grid = _curve_prices(instance, price, price - margins[option], leaving_prices)

        lottery = terms.lotteries[option]
        in_option = (lottery > 0)[:, None]
        moved = copy(terms)
        on_estimate = []
        means = []
        for fee in (grid - price) / lottery.sum():
            moved.payments = terms.payments + np.where(in_option, fee, 0)
            on_estimate.append(float(profits(estimate_as_truth, moved)[0]))
            if truths is not None:
                means.append(float(profits(truths, moved).mean()))
        curves.append(
            {
                "option": labels[option],
                "price": float(price),
                "prices": grid.tolist(),
                "estimate": on_estimate,
                "mean": means,
            }
        )
    return curves


def _best_selling_options(terms: Terms) -> Ints:
    """The options that get a curve, in the menu's order. One without any contract has no price."""
    sales = (terms.instance.shares @ Behaviour().choices(terms))[:-1]
    priced = np.flatnonzero(terms.lotteries.any(axis=1))
    by_sales = priced[np.argsort(-sales[priced], kind="stable")]
    return np.sort(by_sales[:MOST_CURVES])


def _curve_prices(instance: Instance, price: float, cost: float, leaving_prices: Floats) -> Floats:
    """Prices from an option's cost to a little past where its last buyer leaves.

    Profit drops where a type leaves, so that price and one just above it are both included.
    """
    lowest = min(cost, price)
    highest = 1.15 * max((leaving_prices + 4 * instance.noise).max(), price, cost)
    even = np.linspace(lowest, highest or instance.scale, CURVE_PRICES)
    largest_types = np.argsort(-instance.shares, kind="stable")[:MOST_LEAVING_TYPES]
    drops = leaving_prices[largest_types]
    grid = np.concatenate([even, drops, drops + 1e3 * instance.tolerance, [price]])
    return np.unique(grid[grid >= lowest])
