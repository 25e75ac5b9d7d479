"""Which engine solves which pricing problem, and every threshold behind that choice.

An engine is one of the searches behind the method "exact". `exact.search` runs the first row of
`ENGINES` that suits the problem. The heuristic and the robust methods ask the same questions here
before they borrow an engine or the lottery bound.

Every test reads only the problem and the request, never the speed of the machine, so a run that
finishes always gives the same menu. The exceptions are the two `fits_time_left`.
`python benchmarks engines` measures what each engine saves.

Words: a buyer, an item and a ceiling are those of `problem.Pricing`. An option is an item on
offer, and a subset is one choice of the items to offer. The lottery bound is the best profit of a
menu of lotteries, which no deterministic menu can beat.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from delegsim.model import Instance
from delegsim.solvers.pricing.one_scale.line import Line, fit_line
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Request

# Branching on who buys what.

ASSIGNMENTS_MAX_BUYERS = 10
ASSIGNMENTS_MAX_VALUES = 320
"""The most buyers, and the most buyers × items. A node's children take items³ numbers."""

# The dynamic program for buyers who differ only in scale.

ONE_SCALE_MIN_BUYERS = 200
"""With fewer buyers, the general engines are quick."""

ONE_SCALE_MAX_ERROR = 0.005
"""The most that a value may differ from scale × worth, as a share of one option's best revenue."""

HANDOVER_MAX_OPTIONS = 4
"""Up to this many options, a general engine is faster if many floors bind."""

HANDOVER_BASE_NODES = 100
HANDOVER_BUYERS_PER_NODE = 10
"""It then takes over after the base nodes, plus one node for every so many buyers."""

# Branching on price differences, with the buyers read singly or in boxes.

MAX_SUBSETS = 200_000
"""Both engines list all subsets and search each, so they take no more than this."""

FEW_OPTIONS = 8
"""Up to this many options, branching on price differences is quick whatever the values are."""

DENSE_MAX_OPTIONS = 24
"""Up to this many options, it still beats the integer program if the values are dense."""

DENSE_SHARE = 0.4
"""Values are dense if over this share of the buyer-item pairs could make a profitable sale."""

BOXES_MIN_BUYERS = 3000
"""With fewer buyers, reading them singly is faster."""

BOXES_MAX_ENTRIES = 3e7
"""The most buyers × pairs of choices. At worst each thread's boxes take 16 bytes for each."""

# The heuristic's menu as the start of an exact search.

UNAIDED_MAX_BUYERS = 60
UNAIDED_MAX_ITEMS = 14
"""Up to these sizes, a search is as fast without that start, which has kernels to compile."""

UNAIDED_MAX_SUBSETS = 500
"""With more subsets to search, the start saves up to a third of the time."""

UNAIDED_MIN_SECONDS = 3.5
"""A shorter time limit may cut such a search short, and then the heuristic's menu is needed."""

# The lottery program.

TREE_MAX_BUYERS = 200
TREE_MAX_ENTRIES = 4_000_000
"""The most buyers, and the most buyers² × items, for branching on the lottery program."""

TWO_COMPONENT_VARIANCE = 0.97
"""Buyers differ in few ways if two principal components hold this share of the variance."""

BOUND_MAX_BUYERS = 5000
BOUND_MAX_SHORT_SIDE = 64
"""The lottery bound is out of reach with more buyers, or if buyers and items both number more."""

BOUND_MAX_SECONDS = 2.0
"""Without a time limit, the most that the lottery bound may be estimated to take."""

BOUND_TIME_SHARE = 1 / 3
"""With a time limit, the share of it that the lottery bound may take."""

INTERIOR_MIN_BUYERS = 200
"""With fewer buyers, the simplex method is faster than the interior-point method."""

INTERIOR_MAX_BUYERS = 5000
INTERIOR_MAX_ITEMS = 64
"""Beyond these sizes, one step of the interior-point method takes too long."""

SIMPLEX_VALUES_PER_SECOND = 500_000
"""The buyers × items that the simplex method sets up in a second. It cannot be stopped."""

SIMPLEX_SETUP_ALLOWANCE = 0.2
"""The seconds by which that set-up may overrun a time limit."""

# The integer program.

MILP_ENTRIES_PER_SECOND = 100_000
"""Building and presolving go no faster than this, and presolving cannot be stopped."""

# The first menu of the robust and logit methods.

START_EXACT_MAX_VALUES = 300
"""Up to this many types × actions, and `FEW_OPTIONS` options, the optimum is quick to prove."""

START_SECONDS_PER_VALUE = 4e-7
"""What the heuristic needs for each of types × actions, however soon it is stopped."""

START_BOUND_MAX_SECONDS = 0.3
"""The most that a first menu's lottery bound may be estimated to take. The menu matters more."""


def suits_assignments(problem: Pricing) -> bool:
    """Whether the problem has one option or a handful of buyers and not many items."""
    buyers, items = problem.values.shape
    if problem.one_option_suffices:
        return True
    return buyers <= ASSIGNMENTS_MAX_BUYERS and buyers * items <= ASSIGNMENTS_MAX_VALUES


def may_suit_one_scale(problem: Pricing) -> bool:
    """Whether there are enough buyers to make looking for one scale worth while."""
    return len(problem.shares) >= ONE_SCALE_MIN_BUYERS


def one_scale_line(problem: Pricing) -> Line | None:
    """The values as scale × worth, or None if the one-scale engine does not suit the problem."""
    if not may_suit_one_scale(problem):
        return None
    line = fit_line(problem)
    if line is None or line.error > ONE_SCALE_MAX_ERROR * line.best_single_revenue:
        return None
    return line


def nodes_before_handover(problem: Pricing) -> float:
    """How many nodes the one-scale engine may search before a general engine takes over."""
    if problem.k > HANDOVER_MAX_OPTIONS:
        return np.inf
    return HANDOVER_BASE_NODES + len(problem.shares) // HANDOVER_BUYERS_PER_NODE


def suits_boxes(problem: Pricing) -> bool:
    """Whether the problem has thousands of buyers and few options."""
    buyers = len(problem.shares)
    choices = problem.subset_size + 1
    return (
        buyers >= BOXES_MIN_BUYERS
        and problem.subset_size <= FEW_OPTIONS
        and buyers * choices**2 <= BOXES_MAX_ENTRIES
        and _subset_count(problem) <= MAX_SUBSETS
    )


def suits_lottery_tree(problem: Pricing) -> bool:
    """Whether branching on the lottery program is the fastest proof."""
    if len(problem.costs) <= FEW_OPTIONS or not can_branch_on_lotteries(problem):
        return False
    if _buyers_differ_in_few_ways(problem):
        return True
    if not _has_dense_values(problem):
        return False
    return problem.capped or not suits_differences(problem)


def may_suit_bounded_heuristic(problem: Pricing) -> bool:
    """Whether the lottery bound may prove the heuristic's menu within the gap, and is quick."""
    return (
        problem.request.gap > 0
        and problem.k > FEW_OPTIONS
        and lottery_bound_seconds(problem) <= BOUND_MAX_SECONDS
    )


def suits_differences(problem: Pricing) -> bool:
    """Whether branching on price differences beats the integer program."""
    if _subset_count(problem) > MAX_SUBSETS:
        return False
    if problem.subset_size <= FEW_OPTIONS:
        return True
    return problem.subset_size <= DENSE_MAX_OPTIONS and _has_dense_values(problem)


@dataclass(frozen=True)
class Engine:
    """One row of the table.

    Attributes:
        name: the key of its search in `exact.search`.
        suits: whether to try it on a problem.
        when: that test in words.
        why: what it saves there over the rows below it.
    """

    name: str
    suits: Callable[[Pricing], bool]
    when: str
    why: str


ENGINES = (
    Engine(
        "assignments",
        suits_assignments,
        when="One option, or a handful of buyers.",
        why="It needs only NumPy, so a small problem does not wait seconds for the compiler.",
    ),
    Engine(
        "one scale",
        may_suit_one_scale,
        when="Hundreds of buyers or more, if they turn out to differ only in scale.",
        why="Such buyers sort themselves along the menu, so a dynamic program finds it for any k.",
    ),
    Engine(
        "boxes",
        suits_boxes,
        when="Thousands of buyers and few options.",
        why="It reads similar buyers as one box, and its bound tightens fast as prices narrow.",
    ),
    Engine(
        "lottery tree",
        suits_lottery_tree,
        when="No limit on options, over a few items, and either buyers who differ in few ways "
        "or dense values that branching on price differences cannot take.",
        why="Lotteries add little to the profit from such buyers, so their bound prunes well.",
    ),
    Engine(
        "bounded heuristic",
        may_suit_bounded_heuristic,
        when="A gap and many options, if the lottery bound then proves the heuristic's menu.",
        why="One linear program replaces the whole search.",
    ),
    Engine(
        "differences",
        suits_differences,
        when="Few options, or up to two dozen if the values are dense.",
        why="It branches on k prices, where the integer program branches on buyers × items.",
    ),
    Engine(
        "milp",
        lambda problem: True,
        when="Everything else: many options with sparse values, or too many subsets.",
        why="Sparse values make a small integer program, and it lists no subsets.",
    ),
)
"""The engines in the order in which they are tried."""


def can_branch_on_lotteries(problem: Pricing) -> bool:
    """Whether the lottery tree can search the problem. It cannot limit the number of options."""
    buyers, items = problem.values.shape
    return (
        buyers <= TREE_MAX_BUYERS
        and buyers**2 * items <= TREE_MAX_ENTRIES
        and problem.k == min(buyers, items)
    )


def can_skip_annealing(problem: Pricing) -> bool:
    """Whether an exact search should start from the best single option, not the heuristic."""
    buyers, items = problem.values.shape
    limit = problem.request.time_limit
    return (
        buyers <= UNAIDED_MAX_BUYERS
        and items <= UNAIDED_MAX_ITEMS
        and math.comb(items, problem.subset_size) <= UNAIDED_MAX_SUBSETS
        and (limit is None or limit >= UNAIDED_MIN_SECONDS)
    )


def lottery_bound_seconds(problem: Pricing) -> float:
    """Roughly how long the lottery bound takes, estimated from the problem's size."""
    buyers, items = problem.values.shape
    if buyers > BOUND_MAX_BUYERS or min(buyers, items) > BOUND_MAX_SHORT_SIDE:
        return np.inf
    return buyers * (items + 10) / 10_000


def can_afford_lottery_bound(problem: Pricing) -> bool:
    """Whether the lottery bound fits into its share of the time."""
    limit = problem.request.time_limit
    allowed = BOUND_MAX_SECONDS if limit is None else BOUND_TIME_SHARE * limit
    return lottery_bound_seconds(problem) <= allowed


def suits_interior_point(buyers: int, items: int) -> bool:
    """Whether the interior-point method, not the simplex method, starts on the lottery program."""
    return INTERIOR_MIN_BUYERS <= buyers <= INTERIOR_MAX_BUYERS and items <= INTERIOR_MAX_ITEMS


def simplex_fits_time_left(values: int, request: Request) -> bool:
    """Whether the lottery program for so many buyers × items can be set up in the time left."""
    return values <= SIMPLEX_VALUES_PER_SECOND * (request.remaining() + SIMPLEX_SETUP_ALLOWANCE)


def milp_fits_time_left(problem: Pricing, entries: int) -> bool:
    """Whether an integer program with so many matrix entries can be set up in the time left."""
    return entries <= MILP_ENTRIES_PER_SECOND * problem.request.remaining()


def suits_exact_start(instance: Instance, request: Request) -> bool:
    """Whether a first menu should be the proven optimum, not the heuristic's menu."""
    options = min(request.k or np.inf, *instance.values.shape)
    return instance.values.size <= START_EXACT_MAX_VALUES and options <= FEW_OPTIONS


def start_can_afford_all_types(instance: Instance, request: Request) -> bool:
    """Whether there is time to find a first menu for all the types, rather than for a sample."""
    value_count = len(instance.types) * len(instance.actions)
    return value_count * START_SECONDS_PER_VALUE <= request.remaining()


def start_can_afford_lottery_bound(problem: Pricing) -> bool:
    """Whether the heuristic should spend time on the lottery bound of a first menu."""
    is_quick = lottery_bound_seconds(problem) <= START_BOUND_MAX_SECONDS
    return is_quick and can_afford_lottery_bound(problem)


def _subset_count(problem: Pricing) -> int:
    items = len(problem.costs)
    return sum(math.comb(items, size) for size in problem.subset_sizes)


def _has_dense_values(problem: Pricing) -> bool:
    return bool((problem.gains > 0).mean() > DENSE_SHARE)


def _buyers_differ_in_few_ways(problem: Pricing) -> bool:
    """Whether two principal components explain the values, as with grades of one service."""
    centred = problem.values - problem.values.mean(axis=0)
    variances = np.linalg.svd(centred, compute_uv=False) ** 2
    return bool(variances[:2].sum() >= TWO_COMPONENT_VARIANCE * variances.sum())
