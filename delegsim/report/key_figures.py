"""A menu's three key figures in words: its profit, its trust, and its gain over a flat price.

This is the only place that words them. A page shows them on its first screen, and `delegsim run`
prints them.

They come from two records. An assessment (`Assessment`, as a dict) has the menu's trust over many
truths, where a truth is one draw of all that is only estimated. The menu's data has its profit on
those truths, beside that of the best flat price.
"""

from dataclasses import dataclass, replace
from typing import Any

from delegsim.model.text import counted, percent, rough, with_unit
from delegsim.report.tariff import payment_text
from delegsim.report.view import NEGLIGIBLE, View
from delegsim.report.wording import LONGEST_NAME, money, shorten
from delegsim.study.plot_data import PlotData
from delegsim.uncertainty.trust import share_of_truths

LARGE_RATIO = 3
"""A menu that earns this many times what a flat price does is given as a multiple of it."""

NOTABLE_ERROR = 0.02
"""A gain's standard error is given if it is over this share of the gain."""

FLAT_AGENT = "flat"

CHEATING = "by secretly running another action"


@dataclass(frozen=True)
class KeyFigure:
    """A figure with its name, and sentences on what it rests on."""

    name: str
    figure: str
    explanation: str


TRUST_OF_EMPTY_MENU = KeyFigure(
    "Trust", "Not needed", "The menu is empty, so there is no promise to trust."
)


# Profit


def menu_profit(menu_data: PlotData, unit: str) -> KeyFigure:
    """The profit of a single menu."""
    explanation = _explain_mean_over_truths(menu_data["truths"], menu_data["range"], unit)
    return KeyFigure("Profit per user", money(menu_data["mean"], unit), explanation)


def study_profit(view: View, agent: str, menu_data: PlotData | None = None) -> KeyFigure:
    """The profit of the recommended `agent`, as the study's tables and plots show it.

    With the data of its menu, a mean over truths also gets a range.
    """
    if view.profit_is_over_truths:
        explanation = _explain_study_profit_over_truths(view, agent, menu_data)
    else:
        replications = counted(len(view.replications_of(agent)), "replication")
        explanation = f"This is the mean of {replications}."
        lowest, highest = profit_range(view, agent)
        if lowest != highest:
            explanation += f" They earned from {lowest} to {highest}."
    figure = money(view.means.loc[agent, view.profit_column], view.unit)
    return KeyFigure(f"Profit {view.setting.unit}", figure, explanation)


def flat_price_profit(view: View, flat_data: PlotData) -> KeyFigure:
    """The profit of a flat price that is recommended in place of the agents' menus."""
    if view.setting.exact:
        middle_90 = flat_data.get("range")
        explanation = _explain_mean_over_truths(flat_data["truths"], middle_90, view.unit)
    else:
        replications = counted(view.point["replications"], "replication")
        explanation = f"This is the mean of the {replications} that the agents met."
    figure = money(flat_data["profit"], view.unit)
    return KeyFigure(f"Profit {view.setting.unit}", figure, explanation)


def profit_range(view: View, agent: str) -> tuple[str, str]:
    """The lowest and the highest profit of an agent's replications, as text."""
    profits = view.replications_of(agent)[view.setting.measure]
    return money(profits.min(), view.unit), money(profits.max(), view.unit)


def _explain_study_profit_over_truths(view: View, agent: str, menu_data: PlotData | None) -> str:
    assessment = view.first_details("assessment")[agent]
    truths = assessment["value_truths"]
    if view.menu_varies(agent):
        explanation = "This is the mean over all of the agent's menus, if promises are kept."
    elif menu_data:
        explanation = _explain_mean_over_truths(menu_data["truths"], menu_data["range"], view.unit)
    elif assessment["mean_value_error"]:
        explanation = _explain_mean_over_truths(truths, None, view.unit)
    else:
        explanation = "It is the same in every truth, if promises are kept."

    means = view.means.loc[agent]
    if view.provider_is_strategic and means["provider_slack"] > 0:
        explanation += (
            " But this scenario's provider cheats where that pays. In the replications, "
            f"{percent(means['served'])} of users bought and the profit per user was "
            f"{money(means['expected_profit'], view.unit)}."
        )
    return explanation


def _explain_mean_over_truths(truths: int, middle_90: list[float] | None, unit: str) -> str:
    """`middle_90` holds the 5% and the 95% quantile of the profit, if they are known."""
    if truths <= 1:
        return "This assumes that promises are kept and that all inputs are exact."
    explanation = f"This is the mean over {truths:,} truths, if promises are kept."
    if middle_90 is None:
        return explanation
    low, high = (money(quantile, unit) for quantile in middle_90)
    if low == high:
        return f"{explanation} In at least 90% of them it is {low}."
    return f"{explanation} In 90% of them it lies between {low} and {high}."


# Trust


def menu_trust(assessment: dict[str, Any] | None, *, is_empty: bool) -> KeyFigure:
    """The trust of a single menu. It has no assessment if the user asked for 0 truths."""
    if is_empty:
        return TRUST_OF_EMPTY_MENU
    if assessment is None:
        return KeyFigure("Trust", "Not assessed", "No truths were drawn, because truths is 0.")
    trust = assessment["trust"]
    explanation = _explain_trust(assessment, trust, menu_varies=False)
    return KeyFigure("Trust", share_of_truths(trust), explanation)


def study_trust(view: View, agent: str) -> KeyFigure:
    """The trust of the recommended `agent`, as the study's tables and plots show it.

    If its menu differs between replications, this is the mean over its menus, by which it was
    recommended. The trust of the one menu on display is left out, so that a page has one figure.
    """
    if view.offers_nothing(agent):
        return TRUST_OF_EMPTY_MENU
    trust = view.means.loc[agent, "trust"]
    assessment = view.first_details("assessment").get(agent)
    if view.has_trust and assessment:
        explanation = _explain_trust(assessment, trust, menu_varies=view.menu_varies(agent))
    else:
        replications = counted(len(view.replications_of(agent)), "replication")
        explanation = f"In this share of {replications}, the provider gains nothing {CHEATING}."
        if not view.replications_vary_rates:
            explanation += " Outcome rates are taken as exact."
    return KeyFigure("Trust", share_of_truths(trust), explanation)


def flat_price_trust(view: View, flat_data: PlotData) -> KeyFigure:
    """The trust of a flat price that is recommended. Earlier releases stored only the figure."""
    if "assessment" in flat_data:
        return menu_trust(flat_data["assessment"], is_empty=False)
    assert view.menu_data
    explanation = f"In this share of truths, the provider gains nothing {CHEATING}."
    return KeyFigure("Trust", share_of_truths(view.menu_data["flat"]["trust"]), explanation)


def _explain_trust(assessment: dict[str, Any], trust: float, *, menu_varies: bool) -> str:
    # The trust has a sampling error exactly if outcome rates or costs differ between truths.
    incentives_vary = bool(assessment["trust_error"])
    if incentives_vary:
        truths = counted(assessment["truths"], "truth")
        explanation = f"In this share of {truths}, the provider gains nothing {CHEATING}."
        if menu_varies:
            explanation += " It is the mean over all of the agent's menus."
    else:
        if menu_varies:
            explanation = (
                f"Under this share of the agent's menus, the provider gains nothing {CHEATING}."
            )
        elif trust:
            explanation = f"The provider gains nothing {CHEATING}."
        else:
            explanation = f"The provider earns more {CHEATING}."
        explanation += " The input has no counts of jobs to show how far off the rates may be."
    if assessment.get("shortfall") is not None:
        explanation += (
            f" An action that serves users at most {100 * assessment['shortfall']:g} points worse "
            "counts as keeping the promise."
        )
    return f"{explanation} The truths have {assessment['basis']}."


# Gain over a flat price


def gain_over_flat_price(
    menu_data: PlotData | None, unit: str, *, proviso: str = "", menu_varies: bool = False
) -> KeyFigure:
    """The menu's profit per user, minus that of the best flat price that users could believe.

    Args:
        menu_data: The menu's data, or None if the study's folder lacks it.
        unit: The unit of money.
        proviso: What both profits take for granted, such as "nobody waits" in a market.
        menu_varies: Whether the menu is only the first of its agent's menus.
    """
    name = f"Gain over {_baseline(menu_data)}"
    if menu_data is None:
        return KeyFigure(
            name,
            "Not stored",
            "To get this figure and the menu's plots, run the scenario to its end with this "
            "version of delegsim.",
        )
    if proviso:
        name = f"Gain per user over {_baseline(menu_data)}, if {proviso}"

    flat = menu_data["flat"]
    profit = menu_data["mean"]
    gain = profit - flat["mean"]
    if abs(gain) <= NEGLIGIBLE * max(abs(profit), abs(flat["mean"])):
        gain = 0.0

    sentences = [_describe_flat_price(menu_data, unit)]
    if proviso or menu_varies:  # the profit that the page leads with is then another quantity
        sentences.append(f"On the same terms, the price list shown earns {money(profit, unit)}.")
    if gain and flat["gain_error"] > NOTABLE_ERROR * abs(gain):
        two_digits = float(f"{flat['gain_error']:.2g}")
        error = f"The gain's standard error is {money(two_digits, unit)}"
        if 0 < gain < 2 * flat["gain_error"]:
            error += ", so the flat price may earn as much"
        sentences.append(f"{error}.")
    sentences += _doubts_about_flat_price(flat, unit)
    figure = _format_gain(gain, profit=profit, flat_profit=flat["mean"], unit=unit)
    return KeyFigure(name, figure, " ".join(sentences))


def study_gain(view: View, agent: str) -> KeyFigure:
    """The gain of the recommended `agent` over a flat price, told apart from the agent flat."""
    gain = _study_gain(view, agent)
    if view.menu_data is None:
        return gain
    sentences = [gain.explanation]
    if FLAT_AGENT in view.means.index:
        means = view.means.loc[FLAT_AGENT]
        contrast = (
            f"That baseline is not the agent {FLAT_AGENT}, which may price any action and earns "
            f"{money(means[view.profit_column], view.unit)} {view.setting.unit} with a trust of "
            f"{share_of_truths(means['trust'])}."
        )
        sentences.insert(0, contrast)
    if view.has_own_estimates and view.menu_data["flat"]["offer"]:
        sentences.append(
            "The baseline is only a yardstick: its price is tuned on the true inputs, which the "
            "agents are not told."
        )
    return replace(gain, explanation=" ".join(sentences))


def _baseline(menu_data: PlotData | None) -> str:
    """What a gain is measured against. Where idling is listed, that is the cheapest action."""
    may_idle = menu_data and menu_data["flat"].get("may_idle")
    return f"a flat price for the cheapest {'work' if may_idle else 'action'}"


def _study_gain(view: View, agent: str) -> KeyFigure:
    """The gain per user, or in a market possibly per unit time.

    In a market, a menu may earn less per user than the flat price and yet more per unit time, since
    it keeps the servers free. The flat price was then simulated too, and that comparison is given.
    """
    simulated = (view.menu_data or {}).get("fallback")
    if view.setting.exact or not simulated:
        return gain_over_flat_price(
            view.menu_data,
            view.unit,
            proviso=view.setting.proviso,
            menu_varies=view.menu_varies(agent),
        )
    profit = view.means.loc[agent, view.profit_column]
    flat_profit = simulated["profit"]
    [option] = simulated["price_list"]
    explanation = (
        "The best flat price that users could believe, if nobody waits, is "
        f"{_flat_offer(option['option'], option['payments'][0][0], view.unit)}. In the same "
        f"replications it earns {money(flat_profit, view.unit)} {view.setting.unit}."
    )
    figure = _format_gain(
        profit - flat_profit, profit=profit, flat_profit=flat_profit, unit=view.unit
    )
    name = f"Gain {view.setting.unit} over {_baseline(view.menu_data)}"
    return KeyFigure(name, figure, explanation)


def _describe_flat_price(menu_data: PlotData, unit: str) -> str:
    flat = menu_data["flat"]
    may_idle = flat.get("may_idle")
    if not flat["offer"]:
        if may_idle:
            return "No flat price for the cheapest work makes a profit."
        return "No flat price that users could believe makes a profit."
    [(action, price)] = flat["offer"]
    offer = _flat_offer(action, price, unit)
    earned = f"{money(flat['mean'], unit)} per user"
    if menu_data["truths"] > 1:
        earned += " on the same truths"
    if may_idle:
        return f"The baseline's best price, {offer}, would earn {earned}."
    return f"The baseline's best price is {offer}. It earns {earned}."


def _flat_offer(action: str, price: float, unit: str) -> str:
    return f"{with_unit(payment_text(price), unit)} for {shorten(action, LONGEST_NAME)}"


def _doubts_about_flat_price(flat: dict[str, Any], unit: str) -> list[str]:
    """Why the flat price may not be believed, and what the menu's own work would earn at one."""
    trust = share_of_truths(flat["trust"])
    if not flat.get("may_idle"):
        if flat["trust"] == 1:
            return []
        return [f"Costs may be off, so the flat price's own trust is {trust}."]

    sentences = []
    same_work = flat.get("same_work")
    if same_work and same_work["offer"]:
        [(action, _)] = same_work["offer"]
        sentences.append(
            f"One for {shorten(action, LONGEST_NAME)} would earn {money(same_work['mean'], unit)}."
        )
    if flat["offer"] or sentences:
        sentences.append("But no flat price can be trusted, since idling pays better.")
    return sentences


def _format_gain(gain: float, *, profit: float, flat_profit: float, unit: str) -> str:
    """The gain with its sign, followed by its size relative to the flat price's profit."""
    plus = "+" if gain > 0 else ""
    absolute = plus + money(gain, unit)
    if flat_profit <= 0 or not gain:
        return absolute
    if profit >= LARGE_RATIO * flat_profit:
        return f"{absolute} ({rough(profit / flat_profit)} times as much)"
    return f"{absolute} ({plus}{percent(gain / flat_profit)})"
