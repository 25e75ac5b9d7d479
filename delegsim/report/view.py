"""`View`: the results of one point of a study, as its tables, plots and findings need them.

A point is one combination of a sweep's settings. A study without a sweep has one point. At each
point, every agent is run at every δ (the size of the error in rewards) for several replications.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from delegsim.model.text import amount
from delegsim.study.plot_data import PlotData
from delegsim.study.results import Results
from delegsim.study.settings.base import Setting
from delegsim.study.statistics import compare

ORACLE = "oracle"
"""The agent that is told each truth in advance. It is a yardstick, and has no trust."""

NEGLIGIBLE = 1e-7
"""Profits that differ by less than this share are shown as equal."""

DEFAULT_CONFIDENCE = 0.95
"""The trust that is required if a stored study does not give one."""


@dataclass(frozen=True)
class View:
    """The results of the point with this `number`.

    Folders of the first release lack some keys and columns, so those are read with defaults.
    """

    results: Results
    number: int

    @property
    def point(self) -> dict[str, Any]:
        """The manifest's description of this point: its errors, behaviour, limits and floors."""
        return self.results.manifest["points"][self.number]

    @property
    def title(self) -> str:
        """The swept settings; empty without a sweep."""
        return ", ".join(f"{name} = {value}" for name, value in self.point["settings"].items())

    @property
    def unit(self) -> str:
        """The unit of money; empty if the instance names none."""
        return self.point.get("unit", "")

    @property
    def confidence(self) -> float:
        """The trust that a menu needs in order to be recommended."""
        return float(self.point.get("confidence", DEFAULT_CONFIDENCE))

    @property
    def is_continuous(self) -> bool:
        """Whether the actions are a continuous effort. Only then are no floors listed."""
        return not self.point["floors"]

    @property
    def provider_is_strategic(self) -> bool:
        """Whether the scenario's provider breaks a promise when that pays."""
        return self.point["behaviour"]["provider"] == "strategic"

    @property
    def replications_vary_rates(self) -> bool:
        """Whether each replication draws its own outcome rates."""
        errors = self.point["errors"]
        return bool(errors["resample"] or errors.get("rates"))

    @property
    def has_own_estimates(self) -> bool:
        """Whether agents are told a fit to some visits or tasks, and not the instance itself."""
        errors = self.point["errors"]
        return bool(errors.get("visits") or errors.get("tasks"))

    @property
    def replications_lack_spread(self) -> bool:
        """Whether the truths have a spread in rewards that the replications do not draw."""
        return bool(self.point.get("spread") and not self.point["errors"].get("spread"))

    @cached_property
    def setting(self) -> type[Setting]:
        """How users were served: all at once, or in a market. It decides how agents are ranked."""
        return self.results.setting(self.number)

    @property
    def menu_data(self) -> PlotData | None:
        """The best agent's menu: its buyers, price curves and flat-price comparison.

        They are stored when a run ends, so a folder may lack them.
        """
        return self.results.plot_data.get(self.number)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """This point's rows: one per δ, agent and replication."""
        return self.results.rows[self.results.rows["point"] == self.number]

    @property
    def agents(self) -> list[str]:
        """The agents with results, in the scenario's order."""
        return list(self.rows["agent"].unique())

    @property
    def deltas(self) -> list[float]:
        """The values of δ that were tried, from the smallest."""
        return sorted(self.rows["delta"].unique())

    @property
    def largest_delta(self) -> float:
        """The δ at which menus are shown and compared."""
        return self.deltas[-1]

    def format_delta(self, delta: float) -> str:
        """A δ as the scenario gave it: a percentage of the largest reward, or an amount."""
        if self.point["errors"]["relative"]:
            return f"{100 * delta:.3g}%"
        return amount(delta)

    def rows_at(self, delta: float) -> pd.DataFrame:
        """The rows of one δ."""
        return self.rows[self.rows["delta"] == delta]

    @cached_property
    def compared_rows(self) -> pd.DataFrame:
        """The rows of the largest δ."""
        return self.rows_at(self.largest_delta)

    def replications_of(self, agent: str) -> pd.DataFrame:
        """One agent's rows at the largest δ."""
        return self.compared_rows[self.compared_rows["agent"] == agent]

    @cached_property
    def has_trust(self) -> bool:
        """Whether all menus but the oracle's have a trust and a mean profit over many truths."""
        rows = self.rows[self.rows["agent"] != ORACLE]
        return len(rows) > 0 and "trust" in rows and bool(rows["trust"].notna().all())

    @property
    def profit_column(self) -> str:
        """The column of the profit that the report leads with, and ranks agents by."""
        return self.setting.ranking if self.has_trust else self.setting.measure

    @property
    def profit_is_over_truths(self) -> bool:
        """Whether that profit is a mean over truths. Otherwise it is one over replications."""
        return self.profit_column == "mean_value"

    def means_at(self, delta: float) -> pd.DataFrame:
        """Per agent, the mean of each numeric column at one δ.

        Where no trust was stored, it is the share of replications in which cheating did not pay.
        """
        rows = self.rows_at(delta)
        # A column that holds None is not numeric until it is converted.
        optional = [name for name in ("share_of_optimum", "trust", "mean_value") if name in rows]
        rows = rows.astype(dict.fromkeys(optional, float))
        if not self.has_trust:
            cheating_pays = (rows["provider_slack"] > 0) | (rows[self.setting.cheating] > 0)
            rows = rows.assign(trust=~cheating_pays)
        return rows.groupby("agent", sort=False).mean(numeric_only=True)

    @cached_property
    def means(self) -> pd.DataFrame:
        """The means at the largest δ. Every sentence, table and plot takes its trust from here."""
        return self.means_at(self.largest_delta)

    def menu_varies(self, agent: str) -> bool:
        """Whether an agent's menu differs between replications, as a learner's does."""
        figures = self.replications_of(agent).filter(["promised_profit", "trust"])
        return bool((figures.nunique() > 1).any())

    def offers_nothing(self, agent: str) -> bool:
        """Whether an agent's menu is empty in every replication."""
        return bool(self.replications_of(agent)["options"].max() == 0)

    def paired_differences(self, agent: str) -> pd.DataFrame:
        """Per other agent, the profit of `agent` minus its profit, with a 95% interval."""
        profits = self.compared_rows[self.setting.measure]
        pairs = compare(self.compared_rows, self.setting.measure)
        pairs = pairs[pairs["agent"] == agent].set_index("other")[["difference", "low", "high"]]
        is_rounding = pairs.abs() <= NEGLIGIBLE * profits.abs().max()
        return pairs.mask(is_rounding, 0.0)

    def details(self, kind: str) -> dict[str, list[Any]]:
        """Per agent that has them, its stored details of one kind at the largest δ.

        Every replication stores its "regret_curve", "queue" and "warnings". Only the first stores
        its "menu", "price_list", "rule", "assessment" and "bolder".
        """
        by_agent = {}
        for agent in self.agents:
            replications = self.results.details.get((self.number, self.largest_delta, agent), [])
            values = [stored[kind] for stored in replications if kind in stored]
            if values:
                by_agent[agent] = values
        return by_agent

    def first_details(self, kind: str) -> dict[str, Any]:
        """Per agent that has it, the first replication's detail of one kind."""
        return {agent: values[0] for agent, values in self.details(kind).items()}


def views(results: Results) -> list[View]:
    """The points that have results and that the manifest describes in full.

    Of a large sweep, it describes only the first few points in full.
    """
    with_results = set(results.rows.get("point", ()))
    return [
        View(results, number)
        for number, point in enumerate(results.manifest["points"])
        if "floors" in point and number in with_results
    ]
