"""The paper's full LP for randomized menus, with its regularisation and recovery steps.

Its variables are the lotteries φ[θ,a] and x[θ,a,ω] = φ[θ,a] × the payment. It uses no floors, which
makes it an independent check of `randomized`, and much slower.
"""

import numpy as np
from scipy import sparse

from delegsim.model import Contract, Instance, Menu, Option
from delegsim.solvers import highs
from delegsim.solvers.request import Design, Request


def design(instance: Instance, request: Request) -> Design:
    """The best randomized menu, with no limit on its size or payments."""
    chances, scale = instance.probabilities, instance.scale
    values, costs = instance.values / scale, instance.costs / scale
    count, width = values.shape
    each = sparse.eye_array(count, format="csr")
    paid = sparse.kron(each, chances.reshape(1, -1), format="csr")
    worth = sparse.block_diag(list(values[:, None]), format="csr")
    envious, envied = np.nonzero(~np.eye(count, dtype=bool))
    others = sparse.block_diag(list(np.broadcast_to(values, (count, count, width))), format="csr")
    tempted = sparse.block_diag([(costs - cost)[:, None] for cost in costs])
    matrix = sparse.block_array(
        [
            [-sparse.kron(each, np.ones((1, width))), None],
            [
                sparse.kron(each, tempted),
                sparse.kron(each, sparse.block_diag([f - chances for f in chances])),
            ],
            [worth, -paid],
            [worth[envious] - others[envied * count + envious], paid[envied] - paid[envious]],
        ]
    )
    lower = np.where(np.arange(matrix.shape[0]) < count, -1, 0)
    cost = np.append(np.outer(instance.shares, costs), -(instance.shares @ paid))
    limit = float(request.remaining())
    point = highs.optimum(highs.program(cost, matrix, (lower, np.inf), time_limit=limit))
    if point is None:
        raise ArithmeticError("HiGHS did not finish the paper's LP")

    options = []
    lotteries = point[: count * width].reshape(count, width)
    for lottery, weighted in zip(
        lotteries, point[count * width :].reshape(count, width, -1), strict=True
    ):
        drawn = lottery > 1e-9
        if drawn.any():
            # Regularise: money on actions that are never drawn becomes a flat fee on one that is.
            weighted[lottery.argmax()] += (chances * weighted)[~drawn].sum()
            payments = weighted.clip(min=0) * scale
            options.append(
                Option(
                    Contract(instance.actions[a], payments[a] / lottery[a], lottery[a])
                    for a in np.flatnonzero(drawn)
                )
            )
    return Design(Menu(options), float(-cost @ point) * scale)
