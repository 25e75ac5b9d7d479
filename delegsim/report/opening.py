"""The answer with which a page or a terminal opens: what to post, and how far to rely on it.

A study opens with what it recommends, and a single menu's page with that menu. The template macro
`first_screen` lays out an `Opening`, and `answer` turns one into lines for the terminal.
"""

from dataclasses import dataclass, field
from typing import Any

from delegsim.model import AnyInstance
from delegsim.model.text import percent_at_least, rough, with_unit
from delegsim.report import key_figures
from delegsim.report.findings import (
    TRUTH_DEFINITION,
    cautions,
    definitions,
    describe_learning,
    explain_overruling,
    is_about_learning,
    lottery_remarks,
    menu_remarks,
)
from delegsim.report.key_figures import KeyFigure
from delegsim.report.recommendation import Advice
from delegsim.report.rivals import describe_rival
from delegsim.report.tariff import OptionText, PriceList, option_texts, posting_remarks
from delegsim.report.view import View
from delegsim.report.wording import join_with_and, money
from delegsim.solvers.assurance import MOST_NAMED, Assurance, idling_lines
from delegsim.study.plot_data import PlotData
from delegsim.study.summaries import best_sellers
from delegsim.uncertainty.trust import THREATS_SHOWN, Threat, share_of_truths

MOST_OPTIONS_SHOWN = 5


@dataclass(frozen=True)
class Opening:
    """All that a reader needs in order to act.

    Attributes:
        options: the options that sell most.
        remarks: sentences about the price list.
        profit, trust, gain: the key figures. A flat price has no gain over a flat price.
        risks: how promises may be broken, and what users then lose.
        idling: the first of those risks, if doing nothing pays the provider better.
        assured: what holds whatever the provider does.
        rival: what any rival charges, and who buys from whom.
        learning: how well the learners do, if the study is about them.
        menu_varies: whether the profit and trust are means over menus, of which this is the first.
        cautions: every note that bears on the prices.
        definitions: the terms used.
    """

    options: list[OptionText]
    remarks: list[str]
    profit: KeyFigure
    trust: KeyFigure
    gain: KeyFigure | None
    cautions: list[str]
    definitions: str
    risks: list[str] = field(default_factory=list)
    idling: list[str] = field(default_factory=list)
    assured: list[str] = field(default_factory=list)
    rival: str = ""
    learning: str = ""
    menu_varies: bool = False


def menu_opening(
    menu_data: PlotData, assessment: dict[str, Any], instance: AnyInstance, *, draws_truths: bool
) -> Opening:
    """The opening for a single menu. Without truths, its assessment is on the estimate alone."""
    price_list = menu_data["price_list"]
    unit = instance.unit
    return Opening(
        options=option_texts(
            _side_options_last(best_sellers(price_list, MOST_OPTIONS_SHOWN)),
            list(instance.outcomes),
            unit,
            is_continuous=instance.finite() is not instance,
        ),
        remarks=_remarks(price_list, in_scenario=False) + lottery_remarks(price_list),
        profit=key_figures.menu_profit(menu_data, unit),
        trust=key_figures.menu_trust(assessment if draws_truths else None, is_empty=not price_list),
        gain=key_figures.gain_over_flat_price(menu_data, unit),
        risks=_risks(menu_data, assessment, unit),
        idling=_idling(menu_data),
        assured=_assured(menu_data, unit),
        rival=describe_rival(menu_data, list(instance.outcomes), unit),
        cautions=menu_data["notes"],
        definitions=TRUTH_DEFINITION,
    )


def study_opening(view: View, advice: Advice) -> Opening:
    """The opening for one point of a study."""
    data = advice.menu_data or {}
    price_list = data.get("price_list", [])
    assessment = data.get("assessment")
    gain = None
    if advice.agent:
        agent = advice.agent
        price_list = price_list or view.first_details("price_list").get(agent, [])
        assessment = view.first_details("assessment").get(agent)
        origin = menu_remarks(view, agent, price_list)
        profit = key_figures.study_profit(view, agent, advice.menu_data)
        trust = key_figures.study_trust(view, agent)
        gain = key_figures.study_gain(view, agent)
    elif data:
        origin = [explain_overruling(view, advice)]
        profit = key_figures.flat_price_profit(view, data)
        trust = key_figures.flat_price_trust(view, data)
    else:
        origin = [explain_overruling(view, advice)]
        profit = KeyFigure(f"Profit {view.setting.unit}", money(0, view.unit), "Nothing is sold.")
        trust = key_figures.TRUST_OF_EMPTY_MENU

    if len(price_list) > MOST_OPTIONS_SHOWN:
        shown = best_sellers(price_list, MOST_OPTIONS_SHOWN)
    else:
        shown = price_list
    shown = _side_options_last(shown)
    return Opening(
        options=option_texts(
            shown, view.point["outcomes"], view.unit, is_continuous=view.is_continuous
        ),
        remarks=origin + _remarks(price_list, in_scenario=True),
        profit=profit,
        trust=trust,
        gain=gain,
        risks=_risks(data, assessment, view.unit),
        idling=_idling(data),
        assured=_assured(data, view.unit),
        rival=describe_rival(data, view.point["outcomes"], view.unit),
        learning=describe_learning(view) if is_about_learning(view) else "",
        menu_varies=bool(advice.agent and view.menu_varies(advice.agent)),
        cautions=cautions(view, advice),
        definitions=definitions(view),
    )


def _side_options_last(price_list: PriceList) -> PriceList:
    """The price list, so that it does not open with an option that next to nobody takes."""
    return sorted(price_list, key=lambda option: "when_sold" in option)


def _remarks(price_list: PriceList, *, in_scenario: bool) -> list[str]:
    remarks = []
    if len(price_list) > MOST_OPTIONS_SHOWN:
        remarks.append(
            f"Of the menu's {len(price_list)} options, these {MOST_OPTIONS_SHOWN} sell most."
        )
    return remarks + posting_remarks(price_list, in_scenario=in_scenario)


def _idling(menu_data: PlotData) -> list[str]:
    """The warning that idling pays, under the menu or under any other of its rule."""
    if "assurance" not in menu_data:
        return []
    on_menu = Assurance(**menu_data["assurance"]).idling_lines()
    on_rule = idling_lines(menu_data.get("rule_idling", {}).items())
    if on_rule and on_rule != on_menu:
        return [f"{line} That is the most under any of the queue's menus." for line in on_rule]
    return on_menu


def _risks(menu_data: PlotData, assessment: dict[str, Any] | None, unit: str) -> list[str]:
    """The warning on idling, and a sentence for each of the promises likeliest to be broken."""
    # The menus for a queue promise one action many times. Its likeliest threat comes first.
    by_action: dict[str, Threat] = {}
    for threat in assessment["threats"] if assessment else []:
        by_action.setdefault(threat["action"], Threat(**threat))
    threats = list(by_action.values())[:THREATS_SHOWN]
    return _idling(menu_data) + [_describe_threat(threat, unit) for threat in threats]


def _describe_threat(threat: Threat, unit: str) -> str:
    text = (
        f"In {share_of_truths(threat.risk)} of truths another action pays better than "
        f"{threat.action}, most often {threat.deviation}."
    )
    if threat.drop is None or threat.loss is None:  # an earlier release stored neither
        return text
    results = "fall" if threat.drop > 0 else "rise"
    buyers = "gain" if threat.loss < 0 else "lose"
    return (
        f"{text} On average, good results {results} by {rough(100 * abs(threat.drop))} points and "
        f"buyers {buyers} {with_unit(rough(abs(threat.loss)), unit)} a job."
    )


def _assured(menu_data: PlotData, unit: str) -> list[str]:
    """The least that users get. Many options or types are summed up by their range."""
    if "assurance" not in menu_data:
        return []
    assurance = Assurance(**menu_data["assurance"])
    surpluses = assurance.assured_surplus
    if not surpluses or max(len(assurance.labels), len(surpluses)) > MOST_NAMED:
        return assurance.rate_lines() + assurance.surplus_lines()

    clauses = []
    if assurance.assured_rate:
        rates = [percent_at_least(rate) for rate in assurance.assured_rate]
        if len(rates) > 1:
            rates = [f"{rate} ({name})" for rate, name in zip(rates, assurance.labels, strict=True)]
        clauses.append(f"at least {join_with_and(rates)} of jobs end “{assurance.best_outcome}”")
    gains = [f"{money(least, unit)} ({name})" for name, least in surpluses.items() if least >= 0]
    losses = [f"{money(-least, unit)} ({name})" for name, least in surpluses.items() if least < 0]
    if gains:
        clauses.append(f"buyers net at least {join_with_and(gains)}")
    if losses:
        buyers = "others" if gains else "buyers"
        clauses.append(f"{buyers} may lose up to {join_with_and(losses)}")
    return [
        f"On the estimate, under any action that pays, listed or not, {', and '.join(clauses)}."
    ]
