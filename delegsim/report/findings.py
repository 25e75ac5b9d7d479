"""Why a study recommends what it does, and what to know before relying on it.

The answer itself is in `opening`. The page has the `reasons` below it, and the terminal prints them
after its tables. Both give the `cautions`. Every sentence is computed from the study's stored
results, and is for a reader who has not read the manual.
"""

from typing import Any, NamedTuple

from delegsim.model.text import counted, percent
from delegsim.report.key_figures import profit_range
from delegsim.report.recommendation import (
    Advice,
    broken_limits,
    candidate_means,
    clearly_exceeds,
    least_profit,
)
from delegsim.report.view import ORACLE, View
from delegsim.report.wording import join_with_and, money
from delegsim.solvers.methods import EXACT_METHOD, trust_methods
from delegsim.uncertainty.error_models import MODELS
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.trust import FAIR_DRAW, share_of_truths

NEAR_TRUST = 0.05
FAR_MORE = 1.2
"""The confidence is costly if a menu this near below it earns this many times as much."""

TRUTH_DEFINITION = (
    "A truth is one random draw of all the inputs that are only estimated, such as outcome rates "
    "and rewards (what each outcome is worth to a user)."
)

QUEUE_DEFINITION = (
    "A user who is put off by the quoted wait has balked, and one who gives up waiting has reneged."
)


class Finding(NamedTuple):
    """A question that the reader has, and its answer."""

    question: str
    answer: str


def reasons(view: View, advice: Advice) -> list[Finding]:
    """The findings that support the advice. None repeats a key figure."""
    found = [Finding("How was it chosen?", _explain_choice(view, advice))]
    agent = advice.agent
    if agent and view.largest_delta > 0 and not view.offers_nothing(agent) and agent != ORACLE:
        found.append(Finding("What if the estimate is off?", _explain_errors(view, agent)))
    if view.details("regret_curve") and not is_about_learning(view):
        found.append(Finding("What does learning cost?", describe_learning(view)))
    return found


def cautions(view: View, advice: Advice) -> list[str]:
    """What a reader must know before relying on the figures."""
    lines = [*(advice.menu_data or {}).get("notes", ()), *view.point.get("notes", ())]
    lines += _cost_of_confidence(view, advice)
    for agent in view.rows.loc[view.rows["timed_out"], "agent"].unique():
        lines.append(
            f"The time limit cut a search short in the runs of {agent}, so better menus may "
            "exist. The column timed_out of results.csv says where."
        )
    for agent, broken_limit in broken_limits(view).items():
        lines.append(f"The menu from {agent} {broken_limit}.")
    for warning, agents in _agents_by_warning(view).items():
        if agents == view.agents:
            lines.append(warning)
        else:
            lines.append(f"{join_with_and(agents)}: {warning}")
    return list(dict.fromkeys(lines))


def _cost_of_confidence(view: View, advice: Advice) -> list[str]:
    """A sentence if a menu just misses the required trust, and earns far more.

    An agent that designs for trust may have found one. Otherwise it is another agent's menu.
    """
    for agent, sentence in view.first_details("bolder").items():
        if agent == advice.agent:
            return [sentence]
        if agent == advice.best_agent:
            return [f"For the agent {agent}: {sentence}"]
    means = candidate_means(view)
    trust = means["trust"]
    if trust[advice.best_agent] < view.confidence:
        return []
    is_near = (trust < view.confidence) & (trust >= view.confidence - NEAR_TRUST)
    near_profits = means.loc[is_near, view.profit_column]
    profit = max(means.loc[advice.best_agent, view.profit_column], 0)
    if advice.overruled and advice.menu_data:
        profit = advice.menu_data["profit"]
    if not clearly_exceeds(near_profits.max(), FAR_MORE * profit):
        return []
    agent = near_profits.idxmax()
    return [
        f"The required trust of {percent(view.confidence)} costs much. With "
        f"{share_of_truths(trust[agent])}, the menu from {agent} earns "
        f"{money(near_profits.max(), view.unit)} {view.setting.unit}, against "
        f"{money(profit, view.unit)}."
    ]


def _agents_by_warning(view: View) -> dict[str, list[str]]:
    """The market's warnings, from each agent's first replication that has any."""
    agents_by_warning: dict[str, list[str]] = {}
    for agent, replications in view.details("warnings").items():
        first_warnings = next((warnings for warnings in replications if warnings), ())
        for warning in first_warnings:
            agents_by_warning.setdefault(warning, []).append(agent)
    return agents_by_warning


def definitions(view: View) -> str:
    """The terms that the findings and tables use."""
    sentences = ["An agent is a method of designing menus."]
    if view.has_trust:
        sentences.append(TRUTH_DEFINITION)
    sentences.append("A replication is one simulated run of the scenario.")
    if view.largest_delta > 0:
        sentences.append(define_delta(view))
    if "Balked" in view.setting.columns:
        sentences.append(QUEUE_DEFINITION)
    return " ".join(sentences)


def define_delta(view: View) -> str:
    definition = "δ is the size of the error in the estimated rewards"
    if not view.point["errors"]["relative"]:
        return f"{definition}, in money."
    in_money = money(view.compared_rows["delta_money"].iloc[0], view.unit)
    share = view.format_delta(view.largest_delta)
    return f"{definition}. Here δ = {share} means {share} of the largest reward, or {in_money}."


# Which menu to post


def explain_overruling(view: View, advice: Advice) -> str:
    """Why the best agent's menu is not recommended."""
    agent = advice.best_agent
    if view.offers_nothing(agent):
        return f"The best agent, {agent}, offers nothing, and this flat price makes a profit."
    profit = least_profit(view, agent)
    best_menu = f"The best of the agents' menus, from {agent},"
    if profit >= 0:
        return (
            f"{best_menu} earns {money(profit, view.unit)} {view.setting.unit}, which is less than "
            "this flat price does."
        )
    loss = f"{best_menu} loses {money(-profit, view.unit)} {view.setting.unit}"
    if advice.menu_data:
        return f"{loss}, so this flat price is better."
    return f"{loss}, so it is better to offer nothing."


def menu_remarks(view: View, agent: str, price_list: list[dict[str, Any]]) -> list[str]:
    """Where the recommended price list comes from, and what to know before posting it."""
    origin = f"This menu is from the agent {agent}"
    if len(view.deltas) > 1:
        origin += f", at δ = {view.format_delta(view.largest_delta)}"
    remarks = [f"{origin}."]
    if is_about_learning(view) and agent not in view.details("regret_curve"):
        remarks.append("That agent does not learn. It prices from the estimate's user types.")
    if agent in view.details("rule"):
        remarks.append("These prices are for when no job is running. They change with the queue.")
    if view.menu_varies(agent):
        remarks.append("Its menu differs between replications, and this is the first one's.")
    if view.means.loc[agent, "trust"] < view.confidence:
        remarks.append(f"It falls short of the required trust of {percent(view.confidence)}.")
    return remarks + lottery_remarks(price_list)


def lottery_remarks(price_list: list[dict[str, Any]]) -> list[str]:
    """A sentence on what trust leaves out, if any option is a lottery."""
    for option in price_list:
        if len(option["payments"]) > 1 or option.get("served", 1) != 1:
            return [FAIR_DRAW]
    return []


# How it was chosen


def _explain_choice(view: View, advice: Advice) -> str:
    agent = advice.best_agent
    if advice.overruled:
        sentences = [
            "Agents are ranked by trust, up to the required "
            f"{percent(view.confidence)}, and then by profit.",
            explain_overruling(view, advice),
        ]
    elif view.means.loc[agent, "trust"] < view.confidence:
        sentences = _explain_shortfall(view, agent)
    else:
        sentences = _compare_with_others(view, agent)

    sentences += _explain_disbelief(view) + _explain_gains_from_cheating(view)
    candidates = candidate_means(view).index
    left_out = [other for other in view.agents if other not in candidates]
    if ORACLE in left_out:
        left_out.remove(ORACLE)
        sentences.append(f"The {ORACLE} is not compared, since it is told the true inputs.")
    if left_out:
        sentences.append(
            f"Menus that break the scenario's limits are not compared: {join_with_and(left_out)}."
        )
    return " ".join(sentences)


def _explain_disbelief(view: View) -> list[str]:
    """Why some agents earn nothing, if sceptical users refuse their menus."""
    if not (view.provider_is_strategic and view.point["behaviour"].get("sceptical")):
        return []
    means = view.means
    refused = means.index[(means["served"] == 0) & (means["provider_slack"] > 0)]
    if refused.empty:
        return []
    return [
        f"Nobody buys from {join_with_and(list(refused))}: the provider would cheat, and this "
        "scenario's users foresee that."
    ]


def _explain_gains_from_cheating(view: View) -> list[str]:
    """Why some agents beat the oracle in the replications, if they do so by cheating."""
    if not view.provider_is_strategic or ORACLE not in view.agents:
        return []
    cheats = []
    for delta in view.deltas:
        means = view.means_at(delta)
        profits = means[view.setting.measure]
        for agent in means.index[means[view.setting.cheating] > 0]:
            if clearly_exceeds(profits[agent], profits.get(ORACLE, float("nan"))):
                cheats.append(agent)
    if not cheats:
        return []
    return [
        f"Where {join_with_and(list(dict.fromkeys(cheats)))} earned more than the {ORACLE} in the "
        "replications, the provider was cheating its users."
    ]


def _explain_shortfall(view: View, agent: str) -> list[str]:
    """Why a menu is recommended although its trust is too low, and how to get a better one."""
    sentences = ["No agent reaches the required trust."]
    earns_most = "earned most in the replications" if view.provider_is_strategic else "earns most"
    if view.means.loc[agent, "trust"] > 0:
        sentences.append(f"Of those that come closest, this one {earns_most}.")
    else:
        sentences.append(f"Users can believe none of their menus. This one {earns_most}.")
    designers = trust_methods()
    if not set(designers) & set(view.agents):
        sentences.append(
            f"For a menu that is designed for trust, add {' or '.join(designers)} to the "
            "scenario's agents."
        )
    return sentences


def _compare_with_others(view: View, agent: str) -> list[str]:
    """How a menu with enough trust compares with the runner-up, and with the highest earner."""
    others = candidate_means(view).drop(agent)
    profits = others[view.profit_column]
    trusted_profits = profits[others["trust"] >= view.confidence]
    required = f"the required trust of {percent(view.confidence)}"

    if view.offers_nothing(agent):
        sentences = [f"No agent that reaches {required} makes a profit."]
    elif len(trusted_profits):
        sentences = [
            f"No agent that reaches {required} earns more.",
            f"The next best of them is {trusted_profits.idxmax()}, which earns "
            f"{money(trusted_profits.max(), view.unit)} {view.setting.unit}.",
        ]
    elif len(others):
        sentences = [f"No other agent reaches {required}."]
    else:
        sentences = [f"It reaches {required}, and has no other agent to compete with."]

    if clearly_exceeds(profits.max(), view.means.loc[agent, view.profit_column]):
        richest = profits.idxmax()
        sentences.append(
            f"The agent {richest} earns more, {money(profits.max(), view.unit)} "
            f"{view.setting.unit}, but its trust is {share_of_truths(others['trust'][richest])}."
        )
    return sentences


# What if the estimate is off


def _explain_errors(view: View, agent: str) -> str:
    sentences = []
    if view.profit_is_over_truths:  # otherwise the key figure already gives this range
        lowest, highest = profit_range(view, agent)
        earned = lowest if lowest == highest else f"from {lowest} to {highest}"
        replications = counted(len(view.replications_of(agent)), "replication")
        sentences.append(
            f"In {replications} at δ = {view.format_delta(view.largest_delta)}, it earned "
            f"{earned} {view.setting.unit}."
        )
        if view.replications_lack_spread:
            sentences.append("That leaves out the spread in rewards, which the mean above covers.")
    sentences += _state_guarantee(view, agent)
    if agent != EXACT_METHOD and view.setting.exact:
        sentences += _compare_with_exact_menu(view)
    return " ".join(sentences)


def _state_guarantee(view: View, agent: str) -> list[str]:
    """The menu's worst case, and a better one if an agent whose promises held has it."""
    by_agent = view.compared_rows.groupby("agent", sort=False)
    guarantees = by_agent["worst_case_profit"].min()
    guarantee = (
        f"If no reward is off by more than {_guaranteed_error(view)}, it earns at least "
        f"{money(guarantees[agent], view.unit)} per user"
    )
    assumptions = _assumptions_of_guarantee(view, agent)
    if assumptions:
        guarantee += f", provided that {join_with_and(assumptions)}"
    sentences = [f"{guarantee}."]

    promises_held = by_agent["provider_slack"].max() == 0
    rivals = guarantees[promises_held].drop(ORACLE, errors="ignore")
    if clearly_exceeds(rivals.max(), guarantees[agent]):
        safest = rivals.idxmax()
        sentences.append(
            f"On those terms the menu from {safest} guarantees more, "
            f"{money(rivals.max(), view.unit)}, with a trust of "
            f"{share_of_truths(view.means.loc[safest, 'trust'])}."
        )
    return sentences


def _guaranteed_error(view: View) -> str:
    """The error in rewards that the worst case allows for, such as "δ" or "2δ"."""
    errors = view.point["errors"]
    if errors["model"] not in MODELS:  # a user's own model need not be loaded to rebuild a report
        return f"the radius of the error model {errors['model']}"
    radius = Errors(model=errors["model"], delta=1.0, observations=errors["observations"]).radius
    return "δ" if radius == 1 else f"{radius:.3g}δ"


def _assumptions_of_guarantee(view: View, agent: str) -> list[str]:
    """What the worst case takes for granted, of the things that may be false in this scenario."""
    errors = view.point["errors"]
    uncertain = []
    if errors["resample"] or view.point.get("counted"):
        uncertain.append("outcome rates")
    if errors["shares"]:
        uncertain.append("shares of user types")
    if errors["costs"] or view.point.get("costs_estimated"):
        uncertain.append("costs")

    assumptions = []
    if uncertain:
        assumptions.append(f"the {join_with_and(uncertain)} are as estimated")
    if view.point["behaviour"]["noise"] or view.point.get("noisy"):
        assumptions.append("users choose without noise")
    slack = view.rows.loc[view.rows["agent"] == agent, "provider_slack"]
    if view.provider_is_strategic and (slack > 0).any():
        assumptions.append("promises are kept")
    if view.setting.proviso:
        assumptions.append(view.setting.proviso)
    return assumptions


def _compare_with_exact_menu(view: View) -> list[str]:
    """What the smallest error does to the menu that allows for none, if the study has it."""
    smallest_delta = next(delta for delta in view.deltas if delta > 0)
    means = view.means_at(smallest_delta)
    if EXACT_METHOD not in means.index:
        return []
    promised = money(means.loc[EXACT_METHOD, "promised_profit"], view.unit)
    earned = money(means.loc[EXACT_METHOD, "expected_profit"], view.unit)
    return [
        f"For comparison, the agent {EXACT_METHOD} allows for no error. Its menu earns {promised} "
        f"if the estimate is right, and earned {earned} on average at δ = "
        f"{view.format_delta(smallest_delta)}."
    ]


# What learning costs


def is_about_learning(view: View) -> bool:
    """Whether most of the agents learn. The study then opens with how well they do."""
    compared = [agent for agent in view.agents if agent != ORACLE]
    return 2 * len(view.details("regret_curve")) > len(compared)


def describe_learning(view: View) -> str:
    """Each learner's regret, and how near the best of them comes to the optimum."""
    regrets = view.means["regret"].dropna().sort_values()
    losses = [f"{money(regret, view.unit)} for {agent}" for agent, regret in regrets.items()]
    sentences = [
        f"Over {counted(view.point['users'], 'user')}, the profit lost against the best menu for "
        f"the true inputs (the regret) is {join_with_and(losses)}."
    ]
    if view.setting.exact:
        learner = regrets.index[0]
        means = view.means.loc[learner]
        while_learning = means["optimum"] - means["regret"] / view.point["users"]
        sentences += [
            f"The best menu earns {money(means['optimum'], view.unit)} per user. The agent "
            f"{learner} earns {money(while_learning, view.unit)} while it learns, and "
            f"{money(means['expected_profit'], view.unit)} with the menu that it ends with, whose "
            f"trust is {share_of_truths(means['trust'])}.",
            "A learner's trust and mean profit in the tables are those of its last menu.",
        ]
        if view.replications_lack_spread:
            sentences.append(
                "Means over truths also cover a spread in rewards, which the learners did not "
                "meet, so they differ from these figures."
            )
    return " ".join(sentences)
