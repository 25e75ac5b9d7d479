"""`Solution`, which `solve` returns, and its forms as text, JSON and a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from delegsim.model import Menu
from delegsim.model.console import printable
from delegsim.model.display import Tabular
from delegsim.model.text import amount, percent, visible
from delegsim.solvers.assurance import Assurance, assurance_figures
from delegsim.solvers.bolder import Bolder
from delegsim.solvers.limit_costs import COSTED_LIMITS
from delegsim.solvers.methods import trust_methods
from delegsim.uncertainty.trust import FAIR_DRAW, Assessment, trust_figures

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_REASONS = 4
"""The summary explains this many excluded actions or side options, and only names the others."""


def describe_rival_share(share: float, tied_share: float) -> str:
    """How many users buy from a rival, and how many are kept from it only by a tie."""
    text = f"On the estimate, {percent(share)} of users buy from a rival."
    if tied_share:
        text += (
            f" Another {percent(tied_share)} buy from you only on a tie with it, so the smallest "
            "error, or cut in its prices, can lose them."
        )
    return text


@dataclass(frozen=True, repr=False)
class Solution(Tabular):
    """A menu with its profit, bound and other figures. It prints as a price list.

    Attributes:
        menu: the options to post.
        value: the menu's expected profit per user, by exact evaluation on the estimate.
        bound: an upper bound on the profit of every menu that the method could have returned.
        status: "optimal" if the menu is proven best for the method's goal, else "feasible".
        method: the method's name.
        timed_out: the time limit cut the search short, so another run may differ.
        worst_case_value: with a `delta`, the least that the menu earns within that error.
        worst_case_bound: from "maxmin", the most that any menu could guarantee.
        provider_slack: the most the provider gains by breaking a promise; 0 for an IC menu.
        rounding_loss: with `round_to`, the profit that rounding gave up.
        cap_cost: with `max_payment`, how much more the same method earns without the cap: in
            mean profit for "bayes", in the worst case for methods with a delta, and else in value.
        tariff_cost: with `free` or `steps`, the same for a solve without either of them.
        trust: the share of truths in which every contract is IC. None if nothing is uncertain.
        mean_value: the mean profit per user over those truths, with promises kept.
        assessment: standard errors of those two, low quantiles of profit, and contracts at risk.
        excluded: from "bayes", the reason for each action that it could not make trustworthy.
            If rounding leaves nothing on offer, it also names the options that were lost.
        noisy: whether some type has noise, which the value allows for and a worst case does not.
        outcomes: the names of the outcomes, in the order of each contract's payments.
        prices: each option's expected payment.
        take_up: the share of users who take each option.
        when_sold: by index, a sentence for each option that on the estimate nobody takes, or that
            a cheaper option beats. It says when the option sells.
        bolder: from "bayes", a menu with a little less trust, if the confidence costs at least a
            fifth of its profit. It has `menu`, `trust`, `mean_value` and `share_lost`.
        rival_share: with a `rival`, the share of users who buy from it, on the estimate.
        tied_share: the share of users who buy from us although a rival's offer is just as good.
    """

    menu: Menu
    value: float
    bound: float
    status: str
    method: str
    timed_out: bool = False
    worst_case_value: float | None = None
    worst_case_bound: float | None = None
    provider_slack: float = 0.0
    rounding_loss: float | None = None
    cap_cost: float | None = None
    trust: float | None = None
    mean_value: float | None = None
    assessment: Assessment | None = None
    excluded: dict[str, str] = field(default_factory=dict, compare=False)
    noisy: bool = field(default=False, compare=False)
    outcomes: tuple[str, ...] = field(default=(), compare=False)
    prices: tuple[float, ...] = field(default=(), compare=False)
    take_up: tuple[float, ...] = field(default=(), compare=False)
    _assure: Callable[[], Assurance] | None = field(default=None, compare=False)
    when_sold: dict[int, str] = field(default_factory=dict, compare=False)
    bolder: Bolder | None = field(default=None, compare=False)
    tariff_cost: float | None = None
    rival_share: float | None = None
    tied_share: float = 0.0

    @cached_property
    def assurance(self) -> Assurance | None:
        """What users get whatever the provider does, and whether idling would pay."""
        return self._assure() if self._assure else None  # slow with many types, and often unread

    @property
    def assured_rate(self) -> tuple[float, ...] | None:
        """With two outcomes, each option's least pass rate under any hidden action."""
        return self.assurance.assured_rate if self.assurance else None

    def to_dict(self) -> dict[str, Any]:
        """The figures that apply and the menu, as `delegsim solve --json` prints them."""
        given_in_parts = ("assessment", "assurance", "_assure")
        only_for_display = ("noisy", "outcomes", "prices", "take_up")
        figures = {
            name: figure
            for name, figure in vars(self).items()
            if figure is not None and name not in given_in_parts + only_for_display
        }
        if not self.excluded:
            del figures["excluded"]
        if self.rival_share is None:
            del figures["tied_share"]
        if not self.when_sold:
            del figures["when_sold"]
        if self.bolder:
            figures["bolder"] = self.bolder.figures()
        figures.update(trust_figures(self.assessment))
        figures.update(assurance_figures(self.assurance))
        figures["menu"] = self.menu.to_dict()
        return figures

    def to_frame(self) -> "DataFrame":
        """A row per contract, with its payments and its option's price and take-up."""
        table = self.menu.to_frame(self.outcomes)
        table["price"] = table["option"].map(dict(enumerate(self.prices, start=1)))
        table["take_up"] = table["option"].map(dict(enumerate(self.take_up, start=1)))
        return table

    def summary(self) -> str:
        """The figures in words, a line each."""
        lines = self._profit_lines()
        if self.rival_share is not None:
            lines.append(describe_rival_share(self.rival_share, self.tied_share))
        if self.rival_share and not self.menu.options and not self.excluded:
            lines.append(self._why_nothing_beats_the_rival())
        if self.rounding_loss is not None:
            lines.append(self._rounding_line(self.rounding_loss))
        if self.provider_slack:
            slack = amount(self.provider_slack)
            lines.append(f"Not exactly IC: cheating gains the provider up to {slack} on a job.")
        for name, limit in COSTED_LIMITS.items():
            cost = getattr(self, name)
            if cost is not None:
                lines.append(self._limit_line(limit.words, cost))
        if self.assessment and self.menu.options:  # an empty menu makes no promise to trust
            lines += self.assessment.summary()
        if self.assurance:
            lines += self.assurance.summary()
        if any(option.is_lottery for option in self.menu.options):
            lines.append(FAIR_DRAW)
        if self.bolder:
            lines.append(self.bolder.describe())
        lines += self._side_option_lines()
        lines += self._exclusion_lines()
        return printable("\n".join(map(visible, lines)))

    _heading = summary

    def _profit_lines(self) -> list[str]:
        """The profit and any worst case. The status follows the one that the method maximises."""
        status = self.status
        if self.timed_out:
            status += ", stopped by the time limit"
        profit = f"Profit per user: {self.value:.6g}"
        if self.worst_case_bound is None:
            profit += f" ({status}; upper bound {self.bound:.6g})"
        if self.worst_case_value is None:
            return [profit]

        qualifier = ", for users without noise" if self.noisy else ""
        worst_case = f"Worst case within δ{qualifier}: {self.worst_case_value:.6g}"
        if self.worst_case_bound is not None:
            worst_case += f" ({status}; upper bound {self.worst_case_bound:.6g})"
        return [profit, worst_case]

    def _why_nothing_beats_the_rival(self) -> str:
        if self.bound == 0 or (self.status == "optimal" and self.worst_case_bound is None):
            return (
                "No offer pays against the rival: wherever a price is above your cost and enough "
                "to keep the promise within your limits, users prefer the rival or nothing."
            )
        return (
            f"The method {self.method} found no offer that pays against the rival. Another may, "
            "up to the bound."
        )

    def _rounding_line(self, loss: float) -> str:
        change = "gained" if loss < 0 else "given up"
        # Such a method maximises a mean over truths, which this figure is not.
        qualifier = ", at the estimate" if self.method in trust_methods() else ""
        return f"Profit {change} by rounding{qualifier}: {amount(abs(loss))}"

    def _limit_line(self, limit: str, cost: float) -> str:
        is_mean = self.method in trust_methods() and self.assessment is not None
        figure = "Mean profit" if is_mean else "Profit"
        line = f"{figure} given up for {limit}: {amount(cost)}"
        if self.timed_out:
            line += " (unsure, as the time ran out)"
        return line

    def _side_option_lines(self) -> list[str]:
        lines = list(self.when_sold.values())[:MOST_REASONS]
        others = [self.menu.options[option].label for option in self.when_sold][MOST_REASONS:]
        if others:
            lines.append(f"These are also unsold or beaten on the estimate: {', '.join(others)}.")
        return lines

    def _exclusion_lines(self) -> list[str]:
        actions = list(self.excluded)
        explained = actions[:MOST_REASONS]
        others = actions[MOST_REASONS:]
        lines = [f"Not offered: {action}: {self.excluded[action]}." for action in explained]
        if others:
            lines.append(f"These could not be made trustworthy either: {', '.join(others)}.")
        return lines
