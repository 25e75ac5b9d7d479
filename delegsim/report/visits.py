"""What a longer sales log is worth: the answer of a sweep over `errors.visits`.

Each replication simulates a log of its own, so no one menu is the answer. The sentences give the
mean over the menus of the best agent.
"""

import pandas as pd

from delegsim.model.text import counted, percent
from delegsim.report.recommendation import best_agent, candidate_means, clearly_exceeds
from delegsim.report.view import View
from delegsim.report.wording import money
from delegsim.uncertainty.trust import share_of_truths

VISITS_NOTE = (
    "Each replication simulates that many visits, and the agents design on a fit to them. The "
    "optimum is the profit of the best menu for the true types, whatever its trust. Trust is the "
    "chance that the provider gains nothing by secretly running another action."
)


def visits_answer(views: list[View]) -> list[str]:
    """A paragraph for each point and one on the terms. It is empty unless the visits are swept."""
    visits = {view.point["errors"].get("visits") for view in views}
    if len(visits) < 2 or None in visits:
        return []
    return [*map(_describe_point, views), VISITS_NOTE]


def _describe_point(view: View) -> str:
    when = f"After {counted(view.point['errors']['visits'], 'visit')}"
    if len(view.point["settings"]) > 1:
        when = f"With {view.title}"
    agent = best_agent(view)
    text = f"{when}, the menus from {agent} earn {_earnings(view, agent)}."
    profits = candidate_means(view)[view.setting.measure]
    richest = str(profits.idxmax())
    if clearly_exceeds(profits[richest], profits[agent]):
        text += f" Those from {richest} earn {_earnings(view, richest)}."
    return text


def _earnings(view: View, agent: str) -> str:
    """An agent's mean profit in the replications, its share of the optimum, and its trust."""
    means = view.means.loc[agent]
    text = f"{money(means[view.setting.measure], view.unit)} {view.setting.unit}"
    if view.setting.exact and pd.notna(means["share_of_optimum"]):
        text += f" ({percent(means['share_of_optimum'])} of the optimum)"
    if pd.isna(means["trust"]):
        return text
    text += f", with a trust of {share_of_truths(means['trust'])}"
    if means["trust"] < view.confidence:
        text += f", short of the required {percent(view.confidence)}"
    return text
