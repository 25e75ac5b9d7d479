"""Reimbursement with the rate α chosen on the exact worst case, and no price below its floor.

The paper's α = √d covers every instance and is far too generous for most. Keeping the floors
leaves the menu exactly IC.
"""

import numpy as np

from delegsim.model import Instance, Menu
from delegsim.model.choice import Floats
from delegsim.solvers import exact
from delegsim.solvers.reimburse import offers
from delegsim.solvers.request import Design, Request
from delegsim.solvers.worst_case import deltas, worst_case, worst_case_at


def design(instance: Instance, request: Request) -> Design:
    """The optimal menu for the estimate, with the share of each margin handed back that is best."""
    delta = deltas(instance, request.delta)
    optimal = exact.design(instance, request)
    menu = request.menu(instance, tuned(instance, optimal.menu, delta, request))
    return Design(menu, optimal.bound, optimal.timed_out, worst_case(instance, menu, delta).value)


def tuned(instance: Instance, menu: Menu, delta: Floats, request: Request) -> Floats:
    """A price per action for the IC `menu` at the best α found; infinite for one not offered."""
    floors = request.incentives(instance).floors
    prices, margins = np.full(len(floors), np.inf), np.zeros(len(floors))
    for action, price in offers(instance, menu):
        prices[action], margins[action] = price, price - instance.costs[action]

    def cut(alpha: float) -> Floats:
        return np.maximum(prices - alpha * margins, floors)

    # The guarantee falls with α but jumps up whenever a type is secured, so the best α lies just
    # past a jump: scan every order of magnitude, then close in.
    tried: dict[float, float] = {}
    rates = np.concatenate([[0], np.geomspace(1e-8, 1e-3, 6), np.geomspace(2e-3, 1, 28)])
    for _ in range(4):
        for alpha in rates.tolist():
            tried[alpha] = worst_case_at(instance, cut(alpha), delta).value
            if not request.remaining():
                return cut(max(tried, key=tried.__getitem__))
        best = max(tried, key=tried.__getitem__)
        below = max((alpha for alpha in tried if alpha < best), default=0)
        above = min((alpha for alpha in tried if alpha > best), default=1)
        rates = np.linspace(below, above, 11)[1:-1]
    return cut(max(tried, key=tried.__getitem__))
