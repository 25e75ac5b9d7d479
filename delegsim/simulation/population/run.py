"""The rounds of a population, and the public function `simulate_population`.

In a round, every customer buys one job. The provider picks its action, the outcome is drawn and
paid for, and the customer updates its score. Then some customers lapse, those at the limit look for
another provider, and new visitors arrive. Each step handles all customers at once, as arrays.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from delegsim.model import AnyInstance, InputError, Ints, Menu, note, prefix_errors, require_count
from delegsim.model.choice import OPT_OUT
from delegsim.model.display import frame
from delegsim.model.errors import PYTHON, options_written_as
from delegsim.model.memory import require_memory
from delegsim.model.outside import Rivals, listed_rivals
from delegsim.simulation.population.crowd import Crowd
from delegsim.simulation.population.description import Population
from delegsim.simulation.population.offers import OWN, Offers
from delegsim.simulation.population.providers import PrivateConduct, PublicConduct
from delegsim.simulation.population.result import AMOUNTS, COUNTS, PopulationResult, provider_names
from delegsim.simulation.population.rules import Jobs, OwnRule, PrivateScores, PublicRatings
from delegsim.solvers.reputation.analysis import with_listed_actions
from delegsim.uncertainty.world import World

if TYPE_CHECKING:
    from pandas import DataFrame

BYTES_PER_CUSTOMER = 200
BYTES_PER_CHOICE = 48
"""For each option that a visitor weighs."""


def simulate_population(
    instance: AnyInstance,
    menu: Menu,
    population: Population,
    seed: int = 0,
    *,
    rival: Rivals = None,
    shortfall: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> PopulationResult:
    """Post a menu for many rounds to customers who keep score, and who may leave or switch.

    With private scores, a far-sighted provider follows the exact policy of `reputation`. It stays
    exact against rivals, because a customer who switches never returns. It foresees neither an
    outage nor the last round. Under public ratings or your own rule, it is only an approximation.

    Args:
        instance: The problem, with a list of actions. A type with noise makes a logit choice when
            it arrives and when it switches.
        menu: The provider's menu, without lotteries.
        population: The customers, and how the providers behave.
        seed: The seed of all random draws.
        rival: A rival's menu over the same actions, or one for each of several rivals.
        shortfall: An action that serves customers at most this much worse keeps a promise too.
        progress: Called with the number of each finished round.

    Returns:
        A table of the rounds, and the provider's totals.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> flat = delegsim.Menu([delegsim.Contract("gpt-5", [1, 1])])
        >>> population = delegsim.Population(strikes=[5, -3], limit=40, rounds=100)
        >>> result = delegsim.simulate_population(instance, flat, population)
        >>> len(result.rounds), 0.5 < result.cheat_rate < 0.6
        (100, True)
    """
    if not isinstance(population, Population):
        raise InputError(f"population is {population!r:.60}. Give a delegsim.Population.")
    require_count("seed", seed, least=0)
    listed = with_listed_actions(instance)
    listed.require_types()
    menus = [menu, *listed_rivals(rival)]
    if len(menus) == 1 and population.rival_provider:
        note("rival_provider is not used, because there is no rival.")
    with options_written_as(PYTHON):
        offers = Offers(listed, menus, population)
    world = World(shortfall=shortfall)  # which checks the shortfall
    run = _Run(offers, population, world.shortfall, seed)
    for number in range(1, population.rounds + 1):
        run.play(number)
        if progress:
            progress(number)
    return run.result()


class _Run:
    """The state of a population between rounds, and the record so far."""

    def __init__(
        self, offers: Offers, population: Population, shortfall: float | None, seed: int
    ) -> None:
        _require_room(offers, population)
        self._offers = offers
        self._instance = offers.instance
        self._population = population
        broken = offers.broken_promises(shortfall)
        upgraded = broken & ~offers.broken_promises(shortfall=0.0)
        # Options × actions × what one such job adds to the jobs, cheated, upgraded and cost.
        tallies = np.broadcast_arrays(1.0, broken, upgraded, self._instance.costs)
        self._tallies = np.stack(tallies, axis=-1)
        self._ownership = np.eye(offers.providers)[:, offers.owners]
        self._thresholds = self._instance.probabilities.cumsum(axis=1).T[:-1].copy()
        self._type_thresholds = self._instance.shares.cumsum()[:-1]
        self._outage_action = None
        if population.outage_action is not None:
            with prefix_errors("outage_action"):
                self._outage_action = self._instance.index(population.outage_action)
        # Visitors have a stream of their own, so that the same ones meet every menu.
        self._visitor_rng, self._rng, self._rule_rng = np.random.default_rng(seed).spawn(3)

        self._rule: PrivateScores | PublicRatings | OwnRule
        self._conduct: PrivateConduct | PublicConduct
        if population.is_public:
            self._rule = PublicRatings(offers, population.forgive)
            self._conduct = PublicConduct(offers, population, self._rule)
        else:
            self._rule = OwnRule(population.rule()) if population.rule else PrivateScores(offers)
            self._conduct = PrivateConduct(offers, population)

        # A row per round, and one more for those who come after the last.
        shape = (population.rounds + 1, offers.providers)
        self._record = {name: np.zeros(shape, dtype=int) for name in COUNTS}
        self._record |= {name: np.zeros(shape) for name in AMOUNTS}
        self._visitors = 0
        self._crowd = self._newcomers(population.customers, row=0)

    def play(self, number: int) -> None:
        """Play the round with this number, from 1."""
        crowd = self._crowd
        jobs = self._serve(number)
        crowd.scores, leaves = self._rule.react(jobs)
        row = number - 1
        with np.errstate(invalid="ignore"):  # a provider without customers has no mean score
            total_scores = self._per_provider(jobs.providers, crowd.scores)
            self._record["mean_score"][row] = total_scores / self._record["customers"][row]

        # Picking the few who lapse is faster than a draw for every customer.
        lapse_count = self._rng.binomial(len(crowd), 1 - self._population.stay)
        lapsed = self._rng.choice(len(crowd), lapse_count, replace=False, shuffle=False)
        self._record["lapsed"][row] = self._per_provider(jobs.providers[lapsed])
        leaves[lapsed] = False
        quitters = self._switch(np.flatnonzero(leaves), row)
        visitors = 0
        if number < self._population.rounds:
            visitors = self._visitor_rng.poisson(self._population.mean_arrivals)
        gone = np.sort(np.concatenate([lapsed, quitters]))
        crowd.exchange(gone, self._newcomers(visitors, row + 1))

    def _serve(self, number: int) -> Jobs:
        """Run, pay for and record one job for every customer."""
        crowd = self._crowd
        offers = self._offers
        instance = self._instance
        providers = offers.owners.take(crowd.options)
        actions = self._conduct.actions(crowd, self._rng)
        in_outage = self._population.in_outage(number)
        if in_outage and self._outage_action is not None:
            actions[providers == OWN] = self._outage_action
        luck = self._rng.random(len(crowd))
        outcomes = np.zeros(len(crowd), dtype=np.intp)
        for thresholds in self._thresholds:
            outcomes += luck >= thresholds.take(actions)
        if in_outage and self._outage_action is None:
            outcomes[providers == OWN] = 0

        outcome_count = len(instance.outcomes)
        payments = offers.payments.take(crowd.options * outcome_count + outcomes)
        rewards = instance.rewards.take(crowd.types * outcome_count + outcomes)
        shape = self._tallies.shape[:2]
        runs = np.bincount(crowd.options * shape[1] + actions, minlength=shape[0] * shape[1])
        per_option = np.einsum("oa,oaf->of", runs.reshape(shape), self._tallies)
        customers, cheated, upgraded, cost = (self._ownership @ per_option).T
        if in_outage:
            cheated[OWN] = 0
            upgraded[OWN] = 0
        revenue = self._per_provider(providers, payments)
        figures = {
            "customers": customers,
            "cheated": cheated,
            "upgraded": upgraded,
            "revenue": revenue,
            "profit": revenue - cost,
            "user_surplus": self._per_provider(providers, rewards) - revenue,
        }
        for name, values in figures.items():
            self._record[name][number - 1] = values
        return Jobs(
            round=number,
            ids=crowd.ids,
            types=crowd.types,
            providers=providers,
            options=crowd.options,
            outcomes=outcomes,
            rewards=rewards,
            payments=payments,
            scores=crowd.scores,
            rng=self._rule_rng,
        )

    def _switch(self, leavers: Ints, row: int) -> Ints:
        """Move the customers at these positions to other options. Return those who find none."""
        if not len(leavers):
            return leavers
        crowd = self._crowd
        owners = self._offers.owners
        left = owners[crowd.options[leavers]]
        if isinstance(self._rule, PublicRatings):
            shunned = self._rule.shunned
        else:
            crowd.parting_scores[leavers, left] = crowd.scores[leavers]
            shunned = ~np.isnan(crowd.parting_scores[leavers][:, owners])
        choices = np.full(len(leavers), OPT_OUT)
        if not shunned.all():
            choices = self._offers.choose(crowd.types[leavers], shunned, self._rng)
        stays = choices != OPT_OUT
        crowd.options[leavers[stays]] = choices[stays]
        crowd.scores[leavers[stays]] = 0
        self._record["quit"][row] = self._per_provider(left[~stays])
        self._record["switched_out"][row] = self._per_provider(left[stays])
        self._record["switched_in"][row + 1] = self._per_provider(owners[choices[stays]])
        return leavers[~stays]

    def _newcomers(self, visitors: int, row: int) -> Crowd:
        """Those among so many new visitors who buy."""
        offers = self._offers
        types = self._type_thresholds.searchsorted(self._visitor_rng.random(visitors), side="right")
        shunned = np.zeros(len(offers), dtype=bool)
        if isinstance(self._rule, PublicRatings):
            shunned = self._rule.shunned
        choices = offers.choose(types, shunned, self._rng)
        buyers = np.flatnonzero(choices != OPT_OUT)
        newcomers = Crowd(
            ids=self._visitors + buyers,
            types=types[buyers],
            options=choices[buyers],
            scores=np.zeros(len(buyers)),
            parting_scores=np.full((len(buyers), offers.providers), np.nan),
        )
        self._visitors += visitors
        self._record["joined"][row] = self._per_provider(offers.owners[newcomers.options])
        return newcomers

    def _per_provider(self, providers: Ints, amounts: Any = None) -> Any:
        """Each provider's sum of the amounts, or without any its number of entries."""
        if self._offers.providers == 1:  # which is many times as fast
            return np.array([len(providers) if amounts is None else amounts.sum()])
        return np.bincount(providers, amounts, minlength=self._offers.providers)

    def result(self) -> PopulationResult:
        """The record of all rounds."""
        names = provider_names(self._offers.providers)
        record = {name: values[:-1] for name, values in self._record.items()}
        numbers = np.arange(1, self._population.rounds + 1)
        rounds = {
            "round": numbers.repeat(len(names)),
            "provider": names * len(numbers),
            **{name: values.ravel() for name, values in record.items()},
        }
        own = {name: values[:, OWN].sum().item() for name, values in record.items()}
        return PopulationResult(
            rounds=frame(rounds),
            customers=self._customers(names),
            profit=own["profit"],
            jobs=own["customers"],
            cheat_rate=own["cheated"] / max(own["customers"], 1),
            user_surplus=own["user_surplus"],
            walked_out=own["quit"] + own["switched_out"],
        )

    def _customers(self, names: list[str]) -> "DataFrame":
        crowd = self._crowd.select(self._crowd.ids.argsort())
        providers = self._offers.owners[crowd.options]
        promised = self._offers.promised[crowd.options]
        columns: dict[str, Any] = {
            "id": crowd.ids,
            "type": np.array(self._instance.types, dtype=object)[crowd.types],
            "provider": np.array(names, dtype=object)[providers],
            "promised": np.array(self._instance.actions, dtype=object)[promised],
        }
        if not self._population.is_public:
            scores = np.nan_to_num(crowd.parting_scores)
            scores[np.arange(len(crowd)), providers] = crowd.scores
            columns |= {f"score of {name}": scores[:, at] for at, name in enumerate(names)}
        return frame(columns)


def _require_room(offers: Offers, population: Population) -> None:
    rounds_kept = min(population.rounds, 1 / (1 - population.stay))
    most = max(population.customers, population.mean_arrivals * rounds_kept)
    size = most * (BYTES_PER_CUSTOMER + BYTES_PER_CHOICE * len(offers))
    require_memory(int(size), "this population", "Give it fewer customers or arrivals.")
