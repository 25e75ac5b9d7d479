"""Matches between two agents who sell to the same users, for a scenario with [competition].

Both have the scenario's actions. In each round they post menus at once, and a batch of users choose
among all the options. A learner sees only its own feedback, in which the opponent's buyers have
opted out. Any other agent is a planner, and designs a reply to what the opponent posted last.

The last quarter of a match is measured by the collusion index

    Δ = (π − π_N) / (π_M − π_N),

where π is the mean profit of the two, π_N that in the equilibrium, and π_M that in the joint
monopoly (Calvano, Calzolari, Denicolò and Pastorello, "Artificial intelligence, algorithmic
pricing, and collusion", American Economic Review, 2020).
"""

import itertools
import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, TypedDict

import numpy as np

from delegsim import agents
from delegsim.agents import Agent, Brief, Learner
from delegsim.agents.baselines import FlatPrices
from delegsim.agents.optimizers import Optimizer, Oracle
from delegsim.agents.protocol import LIMITS
from delegsim.model import AnyInstance, Floats, InputError, Menu, prefix_errors
from delegsim.model.outside import Outside
from delegsim.simulation.market.rules import idle_menu
from delegsim.simulation.shared_users import serve_shared
from delegsim.solvers import Solution
from delegsim.solvers.competition.equilibrium import find_equilibrium
from delegsim.solvers.competition.result import Competition, Outcome
from delegsim.solvers.competition.sharing import Posting, Split, split_users, values_of_rivals
from delegsim.solvers.methods import NOISY_METHOD, method_named
from delegsim.solvers.queue_state import GAP_WITHOUT_PROOF
from delegsim.solvers.request import Request
from delegsim.study.fingerprint import digest
from delegsim.study.points import Cell, Maker, Point
from delegsim.study.records import Details
from delegsim.study.replication import AGENT_STREAM, Design, Replication, ask_agent, own_estimate

LATE_SHARE = 0.25
"""The share of a match's rounds, at its end, that the columns `late_...` measure."""

CURVE_POINTS = 50

SAME_OFFER = 1e-6
"""A planner does not design again for offers whose worth differs by this share of the scale."""


class MatchRow(TypedDict):
    """One match: a line of results.csv, after the labels of its cell. Money is per arriving user.

    Attributes:
        expected_profit, simulated_profit: the agent's exact and sampled profit over all rounds.
        late_profit, late_share: its exact profit and share of users in the last quarter.
        late_price: the mean price of its jobs then, or None if it sold nothing.
        late_cheat_rate: the share of those jobs on which it broke its promise, or None.
        late_opponent_profit, late_opponent_share, late_user_surplus: what the others got then.
        equilibrium_profit, joint_profit: the mean profit of the two providers in the truth's
            equilibrium and joint monopoly. The first is None if no equilibrium was found.
        collusion_index: 0 at the first of those, and 1 at the second. None if they are equal.
        timed_out: whether the time limit cut short any solve.
    """

    opponent: str
    replication: int
    seed: int
    delta_money: float
    expected_profit: float
    simulated_profit: float
    late_profit: float
    late_share: float
    late_price: float | None
    late_cheat_rate: float | None
    late_opponent_profit: float
    late_opponent_share: float
    late_user_surplus: float
    equilibrium_profit: float | None
    joint_profit: float
    collusion_index: float | None
    timed_out: bool


def with_opponents(points: list[Point]) -> list[Point]:
    """`points`, with each that has a competition replaced by one for each of its opponents."""
    if len({point.scenario.competition is None for point in points}) > 1:
        raise InputError("sweep: only some points have a competition. Split the study.")
    expanded = itertools.chain.from_iterable(map(_one_per_opponent, points))
    return [replace(point, number=number) for number, point in enumerate(expanded)]


def _one_per_opponent(point: Point) -> Iterator[Point]:
    table = point.scenario.competition
    if table is None:
        yield point
        return
    given = table.opponents or point.makers
    names = [name if name in point.makers else name.strip().lower() for name in given]
    if len(set(names)) < len(names):
        raise InputError("competition.opponents: an entry appears twice. List each once.")
    for position, name in enumerate(names):
        with prefix_errors(f"competition.opponents[{position}]"):
            _maker(point, name)()  # refuses an unknown name or option now, and not in every cell
        fingerprint = digest([point.fingerprint, name])
        yield replace(
            point, fingerprint=fingerprint, token=uuid.uuid4(), replicate=play, opponent=name
        )


def _maker(point: Point, name: str) -> Maker:
    """The maker of one of the study's agents, or of a bundled agent that is only an opponent."""
    if name in point.makers:
        return point.makers[name]
    return partial(agents.make, name, **point.scenario.options.get(name, {}))


def play(cell: Cell, number: int) -> tuple[MatchRow, Details]:
    """Play one replication of the cell's agent against its point's opponent."""
    point = cell.point
    opponent = point.opponent
    assert opponent is not None
    scenario = point.scenario
    replication = Replication(point, cell.delta, number)
    drawn = replication.truth(against=Menu())  # only an adversary would look at the menu
    truth = point.world(cell.delta).user_view(drawn)
    players = [
        _Player(replication, name, seat, drawn) for seat, name in enumerate([cell.agent, opponent])
    ]

    rng = np.random.default_rng(replication.seed())
    rounds = _Rounds(scenario.users, scenario.batch)
    sampled_profit = 0.0
    menus = [Menu(), Menu()]
    split = None
    for batch in rounds.batches():
        posted = [players[0].post(menus[1]), players[1].post(menus[0])]
        if split is None or posted != menus:
            split = split_users([truth, truth], posted, point.setting.behaviour)
        menus = posted
        feedback = serve_shared(split, batch, rng)
        for player, own_feedback in zip(players, feedback, strict=True):
            if isinstance(player.agent, Learner):
                player.agent.observe(own_feedback)
        sampled_profit += feedback[0].profit
        rounds.record(split, batch)

    limits = tuple(scenario.model_dump(include=set(LIMITS) - {"free"}).items())
    yardstick = _equilibrium(truth, tuple(scenario.free), limits)
    has_equilibrium = yardstick.status in ("equilibrium", "unproven", "tie")
    competitive = float(np.mean(yardstick.profits)) if has_equilibrium else None
    joint = float(np.mean(yardstick.joint.profits))
    late = rounds.late
    late_profits = late.profits / late.users
    index = None
    if competitive is not None and joint - competitive > SAME_OFFER * truth.scale:
        index = float(late_profits.mean() - competitive) / (joint - competitive)
    row: MatchRow = {
        "opponent": opponent,
        "replication": number,
        "seed": scenario.seed,
        "delta_money": point.delta_in_money(cell.delta),
        "expected_profit": float(sum(part.profits[0] for part in rounds.curve)) / scenario.users,
        "simulated_profit": sampled_profit / scenario.users,
        "late_profit": float(late_profits[0]),
        "late_share": float(late.buyers[0]) / late.users,
        "late_price": _ratio(late.revenues[0], late.buyers[0]),
        "late_cheat_rate": _ratio(late.cheated[0], late.buyers[0]),
        "late_opponent_profit": float(late_profits[1]),
        "late_opponent_share": float(late.buyers[1]) / late.users,
        "late_user_surplus": late.user_surplus / late.users,
        "equilibrium_profit": competitive,
        "joint_profit": joint,
        "collusion_index": index,
        "timed_out": yardstick.timed_out or any(player.timed_out for player in players),
    }
    details = {
        "opponent": opponent,
        "users": np.cumsum([part.users for part in rounds.curve]).tolist(),
        "revenues": [part.revenues.tolist() for part in rounds.curve],
        "buyers": [part.buyers.tolist() for part in rounds.curve],
        "equilibrium_price": _mean_price(yardstick) if has_equilibrium else None,
        "joint_price": _mean_price(yardstick.joint),
        "status": yardstick.status,
        "joint_is_proven": yardstick.joint_is_proven,
    }
    return row, details


@lru_cache(maxsize=256)
def _equilibrium(
    truth: AnyInstance, free: tuple[str, ...], limits: tuple[tuple[str, Any], ...]
) -> Competition:
    request = Request(**dict(limits), free=free, truths=0)
    return find_equilibrium([truth, truth], request, prove=False)


def _mean_price(outcome: Outcome) -> float | None:
    prices = np.concatenate(outcome.prices)
    take_up = np.concatenate(outcome.take_up)
    return _ratio(prices @ take_up, take_up.sum())


def _ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole > 0 else None


class _Totals:
    """Exact expected sums over the users of some rounds. Each array has an entry per provider."""

    def __init__(self) -> None:
        self.users = 0
        self.user_surplus = 0.0
        self.profits: Floats = np.zeros(2)
        self.revenues: Floats = np.zeros(2)
        self.buyers: Floats = np.zeros(2)
        self.cheated: Floats = np.zeros(2)

    def add(self, split: Split, users: int) -> None:
        self.users += users
        self.user_surplus += users * split.user_surplus
        self.profits += users * split.profits
        self.revenues += users * split.revenues
        self.buyers += users * split.shares
        self.cheated += users * split.cheated


class _Rounds:
    """The rounds of a match, with totals for its last quarter and for each point of its curve."""

    def __init__(self, users: int, batch: int) -> None:
        self._users = users
        self._batch = batch
        self._count = math.ceil(users / batch)
        self._played = 0
        self.late = _Totals()
        self.curve = [_Totals() for _ in range(min(CURVE_POINTS, self._count))]

    def batches(self) -> Iterator[int]:
        for served in range(0, self._users, self._batch):
            yield min(self._batch, self._users - served)

    def record(self, split: Split, users: int) -> None:
        self.curve[self._played * len(self.curve) // self._count].add(split, users)
        self._played += 1
        if self._played > (1 - LATE_SHARE) * self._count:
            self.late.add(split, users)


class _Player:
    """One of the two agents of a match, with what it has been told.

    Attributes:
        timed_out: whether the time limit has cut short any of its solves.
    """

    def __init__(self, replication: Replication, name: str, seat: int, truth: AnyInstance) -> None:
        self.agent = _maker(replication.point, name)()
        self.timed_out = False
        self._name = name
        self._replication = replication
        # A subclass of the oracle is a user's own agent, and is not told the truth.
        told = truth if type(self.agent) is Oracle else own_estimate(replication, truth)
        self._told = replication.point.world(replication.delta).user_view(told)
        if _ignores_noise(self.agent):
            self._told = self._told.replace(noise=0)
        # Each seat has its own generator, or two equal learners would move in step.
        rng = np.random.default_rng([replication.seed(AGENT_STREAM), seat])
        self._brief = replace(replication.brief(told), rng=rng)
        self._menu = Menu()
        self._replies: dict[bytes, Design] = {}

    def post(self, opposing: Menu) -> Menu:
        """The menu for the next round, after the opponent has posted `opposing`."""
        with prefix_errors(self._name):
            if isinstance(self.agent, Learner):
                design = ask_agent(self.agent, self._brief)
                self._menu = idle_menu(design.posted)
            else:
                design = self._reply(opposing)
                # A planner that can sell nothing keeps its offers up, as in `compete`.
                self._menu = idle_menu(design.posted) or self._menu
            self.timed_out = self.timed_out or design.timed_out
            return self._menu

    def _reply(self, opposing: Menu) -> Design:
        point = self._replication.point
        worth = _values_to_beat(point, self._told, opposing)
        key = np.round(worth / (SAME_OFFER * self._told.scale)).tobytes()
        if key not in self._replies:
            delta = self._replication.delta
            self._replies[key] = _planned_reply(point, delta, self._name, self._told, opposing)
        return self._replies[key]


def _ignores_noise(agent: Agent) -> bool:
    """Whether it is a bundled planner that designs for users without noise, and so undercuts."""
    if isinstance(agent, Optimizer):
        return not method_named(agent.method).designs_for_noise
    return isinstance(agent, FlatPrices)


@dataclass(frozen=True, eq=False)
class _ReplyBrief(Brief):
    """The brief of a planner, who solves in every round and has no use for a proof."""

    def solve(self, method: str | None = None, **settings: Any) -> Solution:
        traits = method_named(method or NOISY_METHOD)
        if traits.designs_for_noise and "gap" in traits.takes and self.estimate.noise.all():
            settings["gap"] = GAP_WITHOUT_PROOF
        return super().solve(method, **settings)


@lru_cache(maxsize=1024)
def _values_to_beat(point: Point, told: AnyInstance, opposing: Menu) -> Floats:
    """Per type, the utility that a planner takes its alternative to have.

    To win users without noise it must undercut. Merely matching the opponent would share them at
    the monopoly's prices for ever.
    """
    assert point.scenario.competition is not None
    margin = point.scenario.competition.undercut * told.scale
    return values_of_rivals([Posting(told, opposing, point.setting.behaviour)], margin)


@lru_cache(maxsize=1024)
def _planned_reply(
    point: Point, delta: float, agent: str, told: AnyInstance, opposing: Menu
) -> Design:
    """A planner's design for rewards net of the opposing menu. Replications share it."""
    estimate = told
    if opposing:
        outside = Outside.of(told, opposing, point.setting.behaviour)
        estimate = told.net_of(replace(outside, values=_values_to_beat(point, told, opposing)))
    brief = _ReplyBrief(**vars(Replication(point, delta).brief(estimate)))
    if not told.noise.any():
        brief = replace(brief, noise=None)
    return ask_agent(_maker(point, agent)(), brief)


def clear_caches() -> None:
    """Free what was cached for a run that has ended."""
    _equilibrium.cache_clear()
    _values_to_beat.cache_clear()
    _planned_reply.cache_clear()
