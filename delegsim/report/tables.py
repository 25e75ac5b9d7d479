"""The tables that compare a study's agents, for the terminal, the page and the LaTeX export."""

from collections.abc import Callable

import pandas as pd

from delegsim.model.text import amount, percent, rough
from delegsim.report.text_table import TextTable
from delegsim.report.view import View
from delegsim.study.results import Results
from delegsim.study.settings.base import Setting
from delegsim.study.settings.static import Static
from delegsim.study.statistics import fit_draws_of, interval, summarize
from delegsim.uncertainty.trust import share_of_truths

NARROWEST_INTERVAL = 5e-5
"""An interval narrower than this share of its mean is lost in the mean's last printed digit."""


def _mean_with_interval(rows: pd.DataFrame, column: str) -> str:
    mean, half_width = interval(rows[column], fit_draws_of(rows))
    if half_width > NARROWEST_INTERVAL * abs(mean):
        return f"{amount(float(mean))} ± {rough(float(half_width))}"
    return amount(float(mean))


_CELL_STYLES: dict[str, Callable[[pd.DataFrame, str], str]] = {
    "mean": lambda rows, column: amount(rows[column].mean()),
    "interval": _mean_with_interval,
    "share": lambda rows, column: percent(rows[column].astype(float).mean()),
    "share positive": lambda rows, column: percent((rows[column] > 0).mean()),
    "5% quantile": lambda rows, column: amount(rows[column].quantile(0.05)),
}
"""The ways to sum up a column's replications in one cell. A setting's table names them too."""


def _table_by_agent(view: View, title: str, columns: dict[str, tuple[str, str]]) -> TextTable:
    """A row per agent at the largest δ. `columns` maps a heading to a column and its style."""
    rows = []
    for agent, replications in view.compared_rows.groupby("agent", sort=False):
        cells = [_CELL_STYLES[style](replications, column) for column, style in columns.values()]
        rows.append([str(agent), *cells])
    return TextTable(_with_delta(title, view), ["Agent", *columns], rows)


def _with_delta(title: str, view: View) -> str:
    if not view.largest_delta:
        return title
    return f"{title}, at δ = {view.format_delta(view.largest_delta)}"


def headline(view: View) -> TextTable:
    """The setting's own table if it has one, as a market does. Otherwise profit against δ."""
    if view.setting.columns:
        return _table_by_agent(view, f"In the {view.setting.name}", view.setting.columns)
    return profit_by_delta(view)


def profit_by_delta(view: View) -> TextTable:
    """The mean profit of the replications, per agent and δ."""
    rows = []
    for agent, agent_rows in view.rows.groupby("agent", sort=False):
        row = [str(agent)]
        for delta in view.deltas:
            at_delta = agent_rows[agent_rows["delta"] == delta]
            measure = view.setting.measure
            row.append(_mean_with_interval(at_delta, measure) if len(at_delta) else "-")
        rows.append(row)
    title = f"Profit {view.setting.unit} in the replications, with 95% intervals"
    headers = ["Agent", *(f"δ = {view.format_delta(delta)}" for delta in view.deltas)]
    return TextTable(title, headers, rows)


def trust_and_profit(view: View) -> TextTable:
    """Each agent's trust and profit over the truths, and the cheat that pays most often."""
    assessments = view.first_details("assessment")
    rows = []
    for name, means in view.means.dropna(subset="trust").iterrows():
        agent = str(name)
        row = [agent, share_of_truths(means["trust"]), amount(means["mean_value"])]
        if view.menu_varies(agent):
            row += ["varies", "varies"]  # these two are stored for the first menu only
        else:
            assessment = assessments.get(agent, {})
            row.append(amount(assessment.get("value_quantiles", {}).get("5%")))
            row.append(_likeliest_cheat(assessment.get("threats", [])))
        rows.append(row)
    title = _with_delta("Trust, and profit per user over the truths with promises kept", view)
    if view.setting.proviso:
        title += f", if {view.setting.proviso}"
    headers = ["Agent", "Trust", "Mean profit", "5% quantile", "Likeliest cheat"]
    return TextTable(title, headers, rows)


def _likeliest_cheat(threats: list[dict[str, str]]) -> str:
    if not threats:
        return "-"
    return f"{threats[0]['deviation']} in place of {threats[0]['action']}"


def promised_and_earned(view: View) -> TextTable:
    """The profit that the estimate promised, beside what the replications gave."""
    columns = {
        "Promised": ("promised_profit", "mean"),
        "Expected": ("expected_profit", "interval"),
        "Simulated": ("simulated_profit", "interval"),
        "5% quantile": ("expected_profit", "5% quantile"),
        "Worst case": ("worst_case_profit", "mean"),
        "Of optimum": ("share_of_optimum", "share"),
    }
    return _table_by_agent(view, "Profit per user", columns)


def cheating(view: View) -> TextTable:
    """What a provider who cheats whenever that pays would do under each menu."""
    columns = {
        "Replications where cheating pays": ("provider_slack", "share positive"),
        "Largest gain per job": ("provider_slack", "mean"),
        "Jobs cheated": ("strategic_cheat_rate", "share"),
        "Loss per user": ("strategic_user_loss", "mean"),
        "User surplus": ("user_surplus", "mean"),
    }
    return _table_by_agent(view, "If the provider cheats whenever that pays", columns)


def paired_differences(view: View, agent: str) -> TextTable:
    """One agent's profit minus that of each other agent, in the same replications."""
    rows = [
        [other, amount(difference), amount(low), amount(high)]
        for other, difference, low, high in view.paired_differences(agent).itertuples()
    ]
    title = f"The profit of {agent} minus that of each other agent, in the same replications"
    return TextTable(title, ["Other agent", "Difference", "95% low", "95% high"], rows)


def sweep_setting(results: Results) -> type[Setting]:
    """The setting of all points. Where they differ it is the one whose columns every row has."""
    settings = {results.setting(point) for point in results.rows["point"].unique()}
    return settings.pop() if len(settings) == 1 else Static


def sweep(results: Results) -> TextTable:
    """A row for each point, δ and agent of a sweep."""
    points = results.manifest["points"]
    setting = sweep_setting(results)
    has_delta = bool(results.rows["delta"].any())
    label_headings = [*points[0]["settings"], *(["δ"] if has_delta else []), "Agent"]
    headers = [*label_headings, "Mean", "95% low", "95% high", "5% quantile"]
    if setting.exact:
        headers.append("Of optimum")
    headers += ["Trust", "Mean over truths"]

    rows = []
    for summary in summarize(results.rows, setting.measure).itertuples():
        row = [str(value) for value in points[summary.point]["settings"].values()]
        if has_delta:
            row.append(f"{summary.delta:g}")
        row.append(summary.agent)
        row += map(amount, [summary.mean, summary.low, summary.high, summary.q05])
        if setting.exact:
            row.append(percent(summary.share_of_optimum))
        if pd.isna(summary.trust):
            row += ["-", "-"]
        else:
            row += [share_of_truths(summary.trust), amount(summary.mean_value)]
        rows.append(row)
    title = f"Profit {setting.unit} in the replications, then trust and profit per user over truths"
    return TextTable(title, headers, rows, labels=len(label_headings))
