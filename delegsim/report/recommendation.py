"""What a study recommends: an agent's menu, a flat price, or nothing.

The best agent has the most profitable menu whose trust reaches the scenario's `confidence`, at the
largest δ. Trust is the chance that the provider gains nothing by secretly running another action
than the one that it promised. That menu is recommended unless it loses money, or earns less than a
flat price that users can trust. `findings.py` explains the choice to the reader.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from delegsim.model.text import amount
from delegsim.report.view import NEGLIGIBLE, ORACLE, View
from delegsim.solvers.contracts.tariffs import breaks_form, free_outcomes
from delegsim.solvers.methods import METHODS
from delegsim.study.plot_data import PlotData

MenuPayments = list[list[list[float]]]
"""A menu's payments by option, by contract of that option's lottery, and by outcome."""


@dataclass(frozen=True)
class Advice:
    """What to post.

    Attributes:
        best_agent: the agent whose menu is best.
        overruled: whether that menu should not be posted after all.
        menu_data: the data of the menu or the flat price to post. It is None if the advice is to
            post nothing, or if the study's folder lacks it.
    """

    best_agent: str
    overruled: bool
    menu_data: PlotData | None

    @property
    def agent(self) -> str | None:
        """The agent whose menu is recommended, if there is one."""
        return None if self.overruled else self.best_agent

    @property
    def name(self) -> str:
        """What is recommended, in a word or three."""
        return self.agent or ("a flat price" if self.menu_data else "nothing")


def advise(view: View) -> Advice:
    """The best agent's menu, unless a trustworthy flat price or no offer at all earns more."""
    agent = best_agent(view)
    profit = least_profit(view, agent)
    flat = None if agent == ORACLE else _trustworthy_flat_price(view)
    if flat and clearly_exceeds(flat["profit"], max(profit, 0)):
        return Advice(agent, overruled=True, menu_data=flat)
    if profit < 0:
        return Advice(agent, overruled=True, menu_data=None)
    return Advice(agent, overruled=False, menu_data=view.menu_data)


def best_agent(view: View) -> str:
    """The candidate that earns most, of those that reach the required trust.

    If none reaches it, this is the one that earns most of those with the highest trust. Of agents
    that earn the same, the scenario's first wins.
    """
    means = candidate_means(view)
    least_trust = min(view.confidence, means["trust"].max())
    column = view.profit_column
    if least_trust < view.confidence and view.provider_is_strategic:
        # The profit over truths assumes that promises are kept, and this provider breaks them.
        column = view.setting.measure
    profits = means.loc[means["trust"] >= least_trust, column]
    is_highest = profits >= profits.max() - NEGLIGIBLE * abs(profits.max())
    return str(is_highest.idxmax())


def least_profit(view: View, agent: str) -> float:
    """The best agent's profit, or that of its price list on display if that is less.

    The two differ only where the agent's menu varies between replications.
    """
    profit = float(view.means.loc[agent, view.profit_column])
    if view.menu_data and view.profit_is_over_truths and view.menu_varies(agent):
        return min(profit, float(view.menu_data["mean"]))
    return profit


def clearly_exceeds(profit: float, other_profit: float) -> bool:
    """Whether the first is larger by more than rounding. The NaN of an empty maximum is not."""
    return bool(profit > other_profit + NEGLIGIBLE * abs(other_profit))


def _trustworthy_flat_price(view: View) -> PlotData | None:
    """The data of a flat price that could replace the best agent's menu, if there is one.

    That price is tuned on the scenario's instance. Where agents are told only a fit to a sample of
    it, no provider could have found the price, so it is a yardstick like the oracle.
    """
    data = view.menu_data
    if data is None or view.has_own_estimates:
        return None
    if "fallback" in data:
        return data["fallback"]

    # An earlier release stored only the comparison, which is per user.
    flat = data["flat"]
    if not (flat["offer"] and flat["trust"] >= view.confidence and view.profit_is_over_truths):
        return None
    [(action, price)] = flat["offer"]
    option = {
        "option": action.removeprefix("effort ") if view.is_continuous else action,
        "payments": [[price] * len(view.point["outcomes"])],
        "price": price,
    }
    return {"price_list": [option], "truths": data["truths"], "profit": flat["mean"]}


def candidate_means(view: View) -> pd.DataFrame:
    """The rows of `view.means` for the agents that may be recommended.

    The oracle and menus that break the scenario's limits are left out, unless nothing would remain.
    """
    means = view.means
    for excluded in ([ORACLE], list(broken_limits(view))):
        remaining = means.drop(excluded, errors="ignore")
        if len(remaining):
            means = remaining
    return means


def broken_limits(view: View) -> dict[str, str]:
    """How each agent's menu breaks the scenario's limits, if it does.

    A user's own agent may break any. Those that post flat prices ignore `free`.
    """
    k = view.point["k"]
    max_payment = view.point.get("max_payment")
    steps = view.point.get("steps")
    free = free_outcomes(view.point["outcomes"], view.point.get("free", ()), rising=bool(steps))
    broken = {}
    for agent, options in _payments_of_all_menus(view):
        contracts = [contract for option in options for contract in option]
        has_lotteries = len(contracts) > len(options)
        method_ignores_k = agent in METHODS and "k" not in METHODS[agent].takes
        k_applies = k and not has_lotteries and not method_ignores_k
        highest_payment = max((max(payments) for payments in contracts), default=0)
        if k_applies and len(options) > k:
            broken[agent] = f"has {len(options)} options, though k is {k}"
        elif max_payment and highest_payment > max_payment * (1 + NEGLIGIBLE):
            broken[agent] = (
                f"asks for {amount(highest_payment)}, though max_payment is {amount(max_payment)}"
            )
        elif contracts and (free or steps):
            payments = np.array(contracts)
            tolerance = NEGLIGIBLE * highest_payment
            if breaks_form(payments, free=free, steps=None, tolerance=tolerance).any():
                broken[agent] = "charges for an outcome that the scenario makes free"
            elif breaks_form(payments, free=(), steps=steps, tolerance=tolerance).any():
                broken[agent] = f"has payments that fall or take too many amounts: steps is {steps}"
    return broken


def _payments_of_all_menus(view: View) -> Iterator[tuple[str, MenuPayments]]:
    """Each agent with its menu, and again with each further menu that it posts for a queue."""
    for agent, price_list in view.first_details("price_list").items():
        yield agent, [option["payments"] for option in price_list]
    for agent, rule in view.first_details("rule").items():
        for menu in rule["menus"]:
            lotteries = [option.get("lottery", [option]) for option in menu["options"]]
            yield agent, [[contract["payments"] for contract in lottery] for lottery in lotteries]
