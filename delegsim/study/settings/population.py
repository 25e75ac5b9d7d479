"""The setting of a scenario with a [population] table: customers keep score over many rounds."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from delegsim.agents.protocol import Learner
from delegsim.model import AnyInstance, Floats, InputError, Instance, Menu, note, prefix_errors
from delegsim.model.scorecard import Scorecard
from delegsim.simulation.market.rules import Posted, idle_menu
from delegsim.simulation.population.offers import Offers, lifetimes_in_run
from delegsim.simulation.population.result import OWN_NAME
from delegsim.simulation.population.run import simulate_population
from delegsim.solvers.reputation.analysis import with_listed_actions
from delegsim.solvers.reputation.flat_price import lowest_honest_price
from delegsim.solvers.reputation.lifetime import Lifetime
from delegsim.study.fingerprint import agent_ids
from delegsim.study.hashing.objects import hash_object
from delegsim.study.records import Details, Figures
from delegsim.study.rival_key import load_rival
from delegsim.study.scenario import Scenario
from delegsim.study.settings.base import Served, Setting
from delegsim.uncertainty.errors import with_noise

NO_LEARNERS = "a population's customers keep the option that they chose, so its menu cannot change"

RETENTION_AGENT = "retention-aware"


class PopulationFigures(Figures, total=False):
    """A population's columns of results.csv. All but the last are about our own provider.

    Attributes:
        profit_per_round, jobs_per_round: means over the rounds. Each customer buys one job.
        final_customers: the customers in the last round.
        population_cheat_rate: the share of jobs that broke the promise.
        surplus_per_job: what a job was worth to its customer, less the payment.
        walk_out_rate: the share of all who were ever customers that left over a score.
        rival_job_share: with rivals, their share of all jobs.
    """

    profit_per_round: float
    jobs_per_round: float
    final_customers: int
    population_cheat_rate: float
    surplus_per_job: float
    walk_out_rate: float
    rival_job_share: float


class InPopulation(Setting):
    """A replication is one run of the population. Agents are compared by profit per round."""

    name = "population"
    measure = "profit_per_round"
    unit = "per round"
    exact = False
    ranking = "profit_per_round"
    cheating = "population_cheat_rate"
    has_memory = True
    page = "population"

    def __init__(self, scenario: Scenario, instance: AnyInstance, folder: Path) -> None:
        super().__init__(scenario, instance, folder)
        assert scenario.population is not None
        with prefix_errors("population"):
            _require_no_clash(scenario)
            listed = with_listed_actions(instance)
            self.population = scenario.population.build(folder)
            self._require_names(listed)
            self._has_lifetimes = self.population.has_strikes and not self.population.is_public
            if RETENTION_AGENT in scenario.agents and not self._has_lifetimes:
                raise InputError(
                    f"the agent {RETENTION_AGENT} needs customers who each keep a score. Give "
                    "private ratings with strikes or a fear, or leave that agent out."
                )
        entries = scenario.rival if isinstance(scenario.rival, list) else [scenario.rival]
        menus = [load_rival(entry, instance, folder) for entry in entries]
        self.rivals = [menu for menu in menus if menu]
        if self.population.rule:
            hashed = hash_object(self.population.rule)
            self.inputs = agent_ids({"rule": hashed})
            if not hashed.digest:
                note(
                    "this study cannot be resumed, because a change to population.rule would go "
                    f"unseen: {hashed.obstacle}."
                )

    def _require_names(self, instance: Instance) -> None:
        """Refuse now what would fail in every cell."""
        population = self.population
        for key in ("fear", "outage_action"):
            if isinstance(getattr(population, key), str):
                with prefix_errors(key):
                    instance.index(getattr(population, key))
        if population.strikes is not None:
            Scorecard(population.strikes, 1).require_outcomes(instance.outcomes)

    def lifetimes(self, estimate: AnyInstance) -> Floats | None:
        if not self._has_lifetimes:
            return None
        try:
            return lifetimes_in_run(estimate.real.finite(), self.population).copy()
        except InputError:
            # Some action has no scorecard. That stops other agents only if they offer it.
            if RETENTION_AGENT in self.scenario.agents:
                raise
            return None

    def serve(self, truth: AnyInstance, menu: Posted, seed: int) -> Served:
        population = self.population
        if not self.rivals:  # other points of a sweep may have a rival
            population = replace(population, rival_provider=None)
        result = simulate_population(
            with_noise(truth.real, self.behaviour.noise or None),
            idle_menu(menu),
            population,
            seed,
            rival=self.rivals,
            shortfall=self.scenario.shortfall,
        )
        rounds = result.rounds
        own = rounds[rounds["provider"] == OWN_NAME]
        ever_customers = int(own["joined"].sum() + own["switched_in"].sum())
        figures: PopulationFigures = {
            "profit_per_round": result.profit / population.rounds,
            "jobs_per_round": result.jobs / population.rounds,
            "final_customers": int(own["customers"].iloc[-1]),
            "population_cheat_rate": result.cheat_rate,
            "surplus_per_job": result.user_surplus / max(result.jobs, 1),
            "walk_out_rate": result.walked_out / max(ever_customers, 1),
        }
        if self.rivals:
            all_jobs = int(rounds["customers"].sum())
            figures["rival_job_share"] = (all_jobs - result.jobs) / max(all_jobs, 1)
        return figures, {"rounds": rounds.replace({np.nan: None}).to_dict("list")}

    def learn(
        self, truth: AnyInstance, agent: Learner, post: Callable[[], Posted], seed: int, best: float
    ) -> Served:
        raise InputError(f"{NO_LEARNERS}. Leave out the agents that learn.")

    def describe(self, told: AnyInstance, menu: Menu) -> Details:
        """What a report says of a menu, its rivals and its customers, on the agent's estimate."""
        instance = told.real.finite()
        population = self.population
        offers = Offers(instance, [menu, *self.rivals], population)
        contracts = [option.contracts[0] for one in [menu, *self.rivals] for option in one.options]
        broken = offers.broken_promises(self.scenario.shortfall)
        records = []
        for position, contract in enumerate(contracts):
            promised = int(offers.promised[position])
            record: dict[str, Any] = {
                "provider": int(offers.owners[position]),
                "option": contract.action,
                "payments": [list(contract.payments)],
                "price": float(instance.probabilities[promised] @ contract.payments),
                "tempted": bool(broken[position, offers.tempting[position]]),
            }
            if offers.cards and not population.rule:
                card = offers.cards[position]
                record |= {"strikes": card.strikes, "limit": card.limit}
                if not population.is_public:
                    life = Lifetime(instance.probabilities, card)
                    record["honest_price"] = lowest_honest_price(life, instance.costs, promised)
                    record["false_alarm"] = life.alarm_chance(life.always(promised))
            records.append(record)
        assert self.scenario.population is not None
        described = {
            **self.scenario.population.model_dump(mode="json"),
            "arrivals": population.mean_arrivals,
            "approximations": population.approximations(has_rival=bool(self.rivals)),
            "outcomes": instance.outcomes,
            "notes": told.notes,
            "offers": records,
        }
        return {"population": described, "menu": menu.to_dict()}


def _require_no_clash(scenario: Scenario) -> None:
    if scenario.market:
        raise InputError("its customers do not queue. Keep one of [population] and [market].")
    if scenario.errors.tasks:
        raise InputError("errors.tasks measures users without memory. Remove one of the two.")
    behaviour = scenario.behaviour
    if behaviour.provider != "honest" or behaviour.cheat_above or behaviour.sceptical:
        raise InputError(
            "of [behaviour], only noise applies here. Say how the provider acts with "
            'population.provider, in which "short-sighted" stands for "strategic".'
        )
