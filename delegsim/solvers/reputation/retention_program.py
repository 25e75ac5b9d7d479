"""The mixed-integer program behind `retention`, for users without noise.

It is the program of `pricing/milp.py` with a weight L_a on each item's margin. The weights differ,
so each pair of a buyer θ and an item a has its own payment p[θ,a], which is 0 unless x[θ,a] is 1.
With the buyer's utility u_θ = Σ_a (V[θ,a]·x[θ,a] − p[θ,a]), and M_a above every value of a:

    maximise  Σ_θ,a ξ_θ L_a (p[θ,a] − c_a·x[θ,a])

    (1)  Σ_a x[θ,a] ≤ 1,  x[θ,a] ≤ y[a],  Σ_a y[a] ≤ k     one item each, of k on offer;
    (2)  l_a·x[θ,a] ≤ p[θ,a] ≤ min(V[θ,a], ceiling_a)·x[θ,a]
    (3)  l_a (y[a] − x[θ,a]) ≤ q_a − p[θ,a] ≤ M_a (y[a] − x[θ,a])     a buyer pays the price q_a;
    (4)  u_θ ≥ V[θ,a]·y[a] − q_a                           no item on offer would give it more.

Ties need care, since a user breaks them by one job's margin, and the provider may prefer the other
item. Between two items of equal utility, the one of higher welfare V − c has the higher margin. So
it is known beforehand which choices must be strict, and their prices are shaded by a little.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from delegsim.model import Floats, Instance, Ints
from delegsim.model.choice import OPT_OUT, ROUNDING, TOLERANCE, choose, with_opt_out
from delegsim.model.memory import require_memory
from delegsim.solvers import highs
from delegsim.solvers.request import Request

SHADE = 4 * TOLERANCE
"""The lead in utility that keeps a user from an item that would win a tie."""

LEAD_IN_PROGRAM = 1e-6
"""The same within the program, whose own tolerance would swallow `SHADE`."""

HIGHS_OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
"""The relaxation is nearly integral, so these would take most of the time and find nothing."""


@dataclass(frozen=True, eq=False)
class WeightedPricing:
    """Envy-free pricing with a weight on each item's margin, in money divided by the scale.

    An item is an interval of prices of one action. An array of prices has an entry per item, which
    is infinite if the item is not offered.

    Attributes:
        values: types × items.
        shares, noise: per type.
        actions, weights, costs, floors, ceilings: per item. A floor is never below the cost.
        k: the most items to offer.
    """

    values: Floats
    shares: Floats
    noise: Floats
    actions: Ints
    weights: Floats
    costs: Floats
    floors: Floats
    ceilings: Floats
    k: int

    @classmethod
    def of(cls, instance: Instance, weights: Floats, request: Request) -> "WeightedPricing":
        """The problem for a weight per action, without the items that cannot sell at a profit."""
        scale = instance.scale
        present = instance.shares > 0
        actions, floors, ceilings = request.incentives(instance).price_ranges()
        floors = np.maximum(floors, instance.costs[actions])
        values = instance.values[present][:, actions]
        reach = 1e3 * instance.noise.max()  # beyond it, the chance of a sale underflows
        sells = floors <= np.minimum(values.max(axis=0) + reach, ceilings) + ROUNDING * scale
        actions = actions[sells]
        return cls(
            values=values[:, sells] / scale,
            shares=instance.shares[present],
            noise=instance.noise[present] / scale,
            actions=actions,
            weights=weights[actions],
            costs=instance.costs[actions] / scale,
            floors=floors[sells] / scale,
            ceilings=ceilings[sells] / scale,
            k=min(request.k or len(actions), len(actions)),
        )

    @cached_property
    def gains(self) -> Floats:
        """Types × items: the most that a sale can earn, or -inf if the value is below the floor."""
        margins = np.minimum(self.values, self.ceilings) - self.costs
        return np.where(self.values >= self.floors - ROUNDING, self.weights * margins, -np.inf)

    def choices(self, prices: Floats) -> Ints:
        """Per type, the item that it buys, or OPT_OUT. A menu lists its cheapest option first."""
        order = np.argsort(prices, kind="stable")
        chosen = choose((self.values - prices)[:, order], (prices - self.costs)[order], TOLERANCE)
        return np.append(order, OPT_OUT)[chosen]

    def profit(self, prices: Floats) -> float:
        """The weighted profit per user without noise."""
        margins = np.where(np.isfinite(prices), prices - self.costs, 0.0)
        return float(self.shares @ with_opt_out(self.weights * margins)[self.choices(prices)])

    def best_single(self) -> Floats:
        """The prices of the best menu with one option."""
        keenest_first = np.argsort(-self.values, axis=0)
        gains = np.take_along_axis(self.gains, keenest_first, axis=0)
        profits = self.shares[keenest_first].cumsum(axis=0) * gains
        rank, item = np.unravel_index(profits.argmax(), profits.shape)
        price = min(self.values[keenest_first[rank, item], item], self.ceilings[item])
        prices = np.full(len(self.costs), np.inf)
        prices[item] = max(price, self.floors[item])
        return prices

    def loses_ties(self, types: Ints, items: Ints) -> NDArray[np.bool_]:
        """Pairs × items: whether the pair's type would leave its item for this one in a tie."""
        values = self.values[types]
        extra_value = values - values[np.arange(len(types)), items, None]
        extra_margin = extra_value - (self.costs - self.costs[items, None])
        is_earlier = np.arange(len(self.costs)) < items[:, None]
        is_listed_first = np.where(extra_value == 0, is_earlier, extra_value < 0)
        return np.where(abs(extra_margin) <= ROUNDING, is_listed_first, extra_margin > 0)

    def highest_prices(self, choices: Ints) -> Floats:
        """The highest prices at which each buyer makes its choice, by the Bellman-Ford algorithm.

        It mirrors `Pricing.highest_prices`, with `SHADE` on the choices that would lose a tie.
        """
        buyers = np.flatnonzero(choices != OPT_OUT)
        bought = choices[buyers]
        own_values = self.values[buyers, bought]
        leads = own_values[:, None] - self.values[buyers] - SHADE * self.loses_ties(buyers, bought)
        prices = np.full(len(self.costs), np.inf)
        np.minimum.at(prices, bought, np.minimum(own_values, self.ceilings[bought]))
        for _ in set(bought.tolist()):
            np.minimum.at(prices, bought, (leads + prices).min(axis=1))
        return np.maximum(prices, self.floors)


def search(problem: WeightedPricing, request: Request) -> tuple[Floats, float, bool]:
    """The best prices found, a bound on the weighted profit, and whether time ran out."""
    prices = problem.best_single()
    profit = problem.profit(prices)
    bound = float(problem.shares @ problem.gains.max(axis=1, initial=0))
    if problem.k == 1 or bound <= profit + ROUNDING:
        return prices, profit, False

    # HiGHS's tolerances are absolute. In this unit the optimum is about 1.
    in_units = replace(problem, weights=problem.weights / (profit or bound))
    unit = profit or bound
    for lead in (0.0, LEAD_IN_PROGRAM):
        choices, run = _solve(in_units, request, lead)
        if not lead:
            bound = min(bound, -run.bound * unit)
        if choices is None:
            break
        prices = max(prices, problem.highest_prices(choices), key=problem.profit)
        # A floor can leave no room to shade a price. The program must then avoid that tie.
        if (problem.choices(prices) == choices).all() or run.timed_out:
            break
        if problem.profit(prices) >= bound * (1 - LEAD_IN_PROGRAM):
            break
    return prices, bound, run.timed_out


def _solve(
    problem: WeightedPricing, request: Request, lead: float
) -> tuple[Ints | None, highs.RunResult]:
    """Each type's item in the program's best point, if it found one, and how the run ended."""
    types, items = np.nonzero(np.isfinite(problem.gains))
    pairs = len(types)
    item_count = len(problem.costs)
    require_memory(
        pairs * (3 * item_count + 16) * highs.BYTES_PER_ENTRY,
        "the integer program",
        "Give the instance fewer types or actions.",
    )
    values = problem.values[types, items]
    floors = np.minimum(problem.floors[items], values)  # they may differ by rounding
    tops = np.minimum(problem.values.max(axis=0), problem.ceilings)[items].clip(min=floors)
    weights = problem.shares[types] * problem.weights[items]

    diagonal = sparse.diags_array
    each = sparse.eye_array(pairs)
    of_type = sparse.eye_array(len(problem.shares), format="csr")[types]
    of_item = sparse.eye_array(item_count, format="csr")[items]
    same_type = of_type @ of_type.T
    utility = same_type @ diagonal(values)
    if lead:
        loses = of_item @ sparse.csr_array(problem.loses_ties(types, items).T.astype(float))
        utility -= lead * same_type.multiply(loses)
    # Each group has its blocks for x, y, p and q, and an upper limit.
    groups = [
        ([of_type.T, None, None, None], 1),
        ([each, -of_item, None, None], 0),
        ([None, np.ones((1, item_count)), None, None], problem.k),
        ([diagonal(floors), None, -each, None], 0),
        ([-diagonal(np.minimum(values, tops)), None, each, None], 0),
        ([-diagonal(floors), diagonal(floors) @ of_item, each, -of_item], 0),
        ([diagonal(tops), -diagonal(tops) @ of_item, -each, of_item], 0),
        ([-utility, diagonal(values) @ of_item, same_type, -of_item], 0),
    ]
    heights = [len(problem.shares), pairs, 1, *[pairs] * 5]
    unpriced = np.zeros(item_count)
    program = highs.build_program(
        np.concatenate([weights * problem.costs[items], unpriced, -weights, unpriced]),
        sparse.block_array([blocks for blocks, _ in groups]),
        (-np.inf, np.repeat([float(limit) for _, limit in groups], heights)),
        (0.0, np.repeat([1.0, np.inf], pairs + item_count)),
        mip_rel_gap=float(request.gap),
    )
    for name, value in HIGHS_OPTIONS.items():
        program.setOptionValue(name, value)  # an older HiGHS lacks some, and is only slower
    highs.make_integer(program, np.arange(pairs + item_count))
    run = highs.run_with_time_limit(program, request.remaining(), integer=True)
    if run.point is None:
        return None, run
    sold = run.point[:pairs] > 0.5
    choices = np.full(len(problem.shares), OPT_OUT)
    choices[types[sold]] = items[sold]
    return choices, run
