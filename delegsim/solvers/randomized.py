"""The best menu of lotteries, by a linear program in which floors replace all payments.

With lotteries φ_θ and utilities u_θ ≥ 0, maximise Σ ξ_θ (φ_θ·(V_θ − c) − u_θ) subject to
φ_θ·(V_θ − l) ≥ u_θ and the envy rows u_θ ≥ u_η + φ_η·(V_θ − V_η). Few of the n² envy rows bind:
they start from near neighbours, are added when violated and dropped when slack.
"""

from typing import Any

import numpy as np
from scipy import sparse

from delegsim.model import Contract, InputError, Instance, Menu, Option, evaluate
from delegsim.model.choice import Floats, Ints
from delegsim.solvers import highs
from delegsim.solvers.payments import shaped
from delegsim.solvers.request import Design, Request

NEIGHBOURS, PER_ROUND = 4, 3
"""Envy rows per type at the start, and at most in each later round."""

ENVY = 2e-10
"""Envy below this is the LP's rounding, and the choice rule reads it as a tie."""

MOST_TYPES = 5000


def design(instance: Instance, request: Request) -> Design:
    """The best randomized menu."""
    if request.k is not None:
        raise InputError("randomized posts a lottery per type and takes no k. Leave k out.")
    floors = request.incentives(instance).floors
    actions, present = np.flatnonzero(np.isfinite(floors)), instance.shares > 0
    if not len(actions):
        return Design(Menu(), 0.0)
    values, twin = np.unique(instance.values[present][:, actions], axis=0, return_inverse=True)
    if len(values) > MOST_TYPES:
        raise InputError(
            f"randomized takes up to {MOST_TYPES:,} types. Cluster them, or use exact."
        )
    shares, scale = np.bincount(twin.ravel(), instance.shares[present]), instance.scale
    lotteries, utilities, bound, timed_out = _solve(
        values / scale,
        shares,
        instance.costs[actions] / scale,
        floors[actions] / scale,
        request,
        scale,
    )

    rules, options = request.incentives(instance), {}
    lotteries[lotteries < 1e-11] = 0
    lotteries[lotteries > 1 - 1e-11] = 1
    prices = (lotteries * values).sum(axis=1) - utilities * scale
    for lottery, price in sorted(zip(lotteries, prices, strict=True), key=lambda pair: pair[1]):
        key = (lottery.round(11).tobytes(), round(price / scale, 11))
        if lottery.any() and key not in options:
            fee = max(price - lottery @ floors[actions], 0) / lottery.sum()
            options[key] = Option(
                Contract(
                    instance.actions[a], shaped(rules, a, floors[a] + fee, request.payments), p
                )
                for a, p in zip(actions, lottery, strict=True)
                if p
            )
    menu = Menu(options.values())
    result = evaluate(instance, menu)
    useful = (result.take_up > 0) & (result.value > 0)
    return Design(Menu(o for o, u in zip(menu.options, useful, strict=True) if u), bound, timed_out)


def _solve(
    values: Floats, shares: Floats, costs: Floats, floors: Floats, request: Request, scale: float
) -> tuple[Floats, Floats, float, bool]:
    """Lotteries, utilities, a bound in money, and whether time ran out."""
    count, width = values.shape
    gains = shares[:, None] * (values - costs)
    welfare = float(gains.max(axis=1).clip(min=0).sum())
    lotteries, utilities, bound = np.zeros_like(values), np.zeros(count), welfare * scale
    if not welfare:
        return lotteries, utilities, 0.0, False
    own = np.arange(count)
    program = highs.program(
        np.append(-gains, shares) / welfare,
        _rows(np.ones_like(values), own, []),
        (-np.inf, 1),
        presolve="off",
        simplex_dual_edge_weight_strategy=1,  # Devex needs no set-up after rows change
    )
    highs.add_rows(program, _rows(values - floors, own, [(own, -1)]), 0, np.inf)
    squares = (values**2).sum(axis=1)
    closeness = 2 * values @ values.T - squares[:, None] - squares
    np.fill_diagonal(closeness, -np.inf)
    new = _largest(closeness, NEIGHBOURS, -np.inf)
    pairs, dropped = np.zeros((2, 0), dtype=np.intp), np.zeros((count, count), dtype=np.int8)
    while True:
        envious, envied = new
        rows = _rows(values[envied] - values[envious], envied, [(envious, 1), (envied, -1)], count)
        highs.add_rows(program, rows, 0, np.inf)
        pairs = np.hstack([pairs, new])
        program.setOptionValue("time_limit", float(program.getRunTime() + request.remaining()))
        point = highs.optimum(program)
        if point is None:
            return lotteries, utilities, bound, not request.remaining()
        lotteries, utilities = point[:-count].reshape(count, width).clip(0, 1), point[-count:]
        bound = -program.getInfo().objective_function_value * welfare * scale
        if request.progress:
            request.progress(0.0, bound)
        envy = (
            values @ lotteries.T
            - ((lotteries * values).sum(axis=1) - utilities)
            - utilities[:, None]
        )
        # A row is dropped at most twice, so the loop cannot cycle.
        slack = (envy[*pairs] < -1e-4) & (dropped[*pairs] < 2)
        envy[*pairs] = 0
        new = np.unique(
            np.hstack([_largest(envy, PER_ROUND, ENVY), _largest(envy.T, 1, ENVY)[::-1]]), axis=1
        )
        if not new.size:
            return lotteries, utilities, bound, False
        program.deleteRows(int(slack.sum()), (2 * count + np.flatnonzero(slack)).astype(np.int32))
        dropped[*pairs[:, slack]] += 1
        pairs = pairs[:, ~slack]


def _largest(table: Floats, most: int, above: float) -> Ints:
    """The rows and columns of each row's `most` largest entries that exceed `above`."""
    most = min(most, len(table))
    columns = np.argpartition(-table, most - 1, axis=1)[:, :most]
    rows, places = np.nonzero(np.take_along_axis(table, columns, axis=1) > above)
    return np.array([rows, columns[rows, places]])


def _rows(weights: Floats, owners: Ints, utilities: list[tuple[Ints, int]], count: int = 0) -> Any:
    """Rows with `weights` on each owner's lottery and a sign on each listed type's utility."""
    (rows, width), count = weights.shape, count or len(weights)
    columns = [
        owners[:, None] * width + np.arange(width),
        *(count * width + t for t, _ in utilities),
    ]
    entries = np.column_stack([weights, *(np.full(rows, sign) for _, sign in utilities)])
    starts = np.arange(rows + 1) * entries.shape[1]
    parts = (entries.ravel(), np.column_stack(columns).ravel(), starts)
    return sparse.csr_array(parts, shape=(rows, count * (width + 1)))
