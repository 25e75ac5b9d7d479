"""The method "enumerate": try every vertex of the arrangement of price hyperplanes.

This is Algorithm 1 of Bernasconi, Castiglioni and Celli (2024), with a correction. It is far slower
than "exact", and serves as an independent check on small problems.

For a fixed set of offered items, these hyperplanes divide the space of prices q:

    q_a − q_b = V[θ,a] − V[θ,b]    buyer θ is indifferent between a and b,
    q_a = floor_a or ceiling_a     a price is at its limit,
    q_a = V[θ,a]                   θ is indifferent to opting out. The paper lacks these.

Within each cell nobody's choice changes and profit is linear, so the best prices are at a vertex.

Each hyperplane ties one price to another, or to the price 0 of opting out. Hyperplanes that meet in
a single point therefore form a spanning tree on the items and opting out. The search goes through
every subset of at most k items, every such tree, and every hyperplane for each of its edges.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from delegsim.model import Floats, InputError, Instance
from delegsim.model.choice import OPT_OUT, ROUNDING, TOLERANCE, best_tied_margins, with_opt_out
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Design, Request

MAX_WORK = 5e9
"""A search that may compute more utilities than this, under a minute's worth, is refused."""

WORK_PER_TREE = 5000
"""Setting up a tree takes about as long as computing this many utilities."""

BLOCK_SIZE = 15_000
"""About how many pairs of a vertex and a buyer are evaluated at once. They fit in the cache."""


def design(instance: Instance, request: Request) -> Design:
    """The best deterministic menu."""
    problem = Pricing.of(instance, request)
    if _most_work(problem) > MAX_WORK:
        raise InputError(
            f"enumerate cannot finish {len(instance.types)} types and {len(instance.actions)} "
            f"actions with {problem.k} options. Use the method 'exact', or a smaller k."
        )
    items = len(problem.costs)
    best_profit = 0.0
    best_prices = np.full(items, np.inf)
    for offered in _subsets(items, problem.k):
        for vertices in _vertex_blocks(problem, offered):
            if not request.remaining():
                return problem.design(best_prices, np.inf, timed_out=True)
            profits = _profits(problem, offered, vertices)
            if profits.max() > best_profit * (1 + ROUNDING):
                best_profit = profits.max()
                best_prices = np.full(items, np.inf)
                best_prices[offered] = vertices[profits.argmax()]
        problem.report(best_profit, problem.bound)
    return problem.design(best_prices, best_profit)


def _most_work(problem: Pricing) -> int:
    """At most how many utilities the search computes, with a charge for each tree."""
    buyers, items = problem.values.shape
    work = 0
    for size in range(1, problem.k + 1):
        trees = (size + 1) ** (size - 1)  # Cayley's formula
        vertices_per_tree = (buyers + 1) ** size
        work_per_tree = vertices_per_tree * buyers * size + WORK_PER_TREE
        work += math.comb(items, size) * trees * work_per_tree
    return work


def _subsets(items: int, largest: int) -> Iterator[list[int]]:
    """Every subset of 1 to `largest` items, the smaller ones first."""
    for size in range(1, largest + 1):
        for subset in itertools.combinations(range(items), size):
            yield list(subset)


def _profits(problem: Pricing, offered: list[int], vertices: Floats) -> Floats:
    """The profit at each row of `vertices`, which holds a price for each offered item."""
    # NumPy is slow along a short last axis, so the axes are items, buyers and vertices.
    prices = np.ascontiguousarray(vertices.T)[:, None]
    utilities = np.subtract(problem.values.T[offered, :, None], prices, order="C")
    margins = prices - problem.costs[offered, None, None]
    return problem.shares @ best_tied_margins(utilities, margins, TOLERANCE)


def _vertex_blocks(problem: Pricing, offered: list[int]) -> Iterator[Floats]:
    """All vertices for these items, in arrays of vertices × offered items."""
    values = with_opt_out(problem.values[:, offered])
    floors = problem.floors[offered]
    ceilings = problem.ceilings[offered]
    rows_per_block = 1 + BLOCK_SIZE // len(values)
    for edges in _spanning_trees(len(offered)):
        vertices = _vertices_of_tree(edges, values, floors=floors, ceilings=ceilings)
        for start in range(0, len(vertices), rows_per_block):
            yield vertices[start : start + rows_per_block]


def _spanning_trees(size: int) -> Iterator[list[tuple[int, int]]]:
    """Each tree on `size` items and OPT_OUT, as (parent, child) edges outwards from OPT_OUT."""
    for parents in itertools.product(range(OPT_OUT, size), repeat=size):
        reached = [OPT_OUT]
        for parent in reached:  # a breadth-first search: the list grows as it is read
            reached.extend(child for child in range(size) if parents[child] == parent)
        children = reached[1:]
        if len(children) == size:  # or else the parents form a cycle
            yield [(parents[child], child) for child in children]


def _vertices_of_tree(
    edges: Sequence[tuple[int, int]], values: Floats, floors: Floats, ceilings: Floats
) -> Floats:
    """The tree's vertices at which every price is allowed, and low enough for some buyer.

    `values` is buyers × (items + 1), with opting out last.
    """
    prices = np.zeros((1, values.shape[1]))
    for parent, child in edges:
        differences = values[:, child] - values[:, parent]
        if parent == OPT_OUT:
            differences = np.append(differences, [floors[child], ceilings[child]])
        # Each partial vertex so far is extended by each hyperplane of this edge.
        candidates = prices[:, [parent]] + np.unique(differences)
        lowest = floors[child] - ROUNDING
        highest = min(values[:, child].max(), ceilings[child]) + ROUNDING
        in_range = (lowest <= candidates) & (candidates <= highest)
        extended_rows, _ = np.nonzero(in_range)
        prices = prices[extended_rows]
        prices[:, child] = candidates[in_range]
    return prices[:, :-1]
