"""The profit under logit choice with its gradient, and a local optimiser with a time limit.

The method "bayes" uses the optimiser too. With noise T, utilities u and margins m, a user takes
option a with the chance P_a = exp(u_a/T) / (1 + Σ_b exp(u_b/T)). Raising the price q_a lowers u_a
and raises m_a by as much, so

    profit       = Σ_a P_a m_a
    ∂profit/∂q_a = P_a (1 − (m_a − profit) / T).
"""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from delegsim.model import Floats
from delegsim.solvers.request import Request

Gradient = Callable[[], Floats]
"""Works out a gradient on demand. A line search tries many points at which it needs none."""

Differentiable = Callable[[Floats], tuple[Any, Gradient]]
"""A function that returns its value and its gradient, or its values and their Jacobian."""

STALLED_ITERATIONS = 6
"""SLSQP stops once this many iterations in a row have all but the same loss and violation."""

STALLED_LOSS = 2e-5
STALLED_VIOLATION = 5e-3


def logit_profit(utilities: Floats, margins: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Each user's expected margin, and its gradient in the prices.

    It mirrors `choice_chances` for a positive noise, without a column for opting out.

    Args:
        utilities: Users on the first axes, and options on the last.
        margins: The provider's margin on each option. It broadcasts against `utilities`.
        noise: Positive, with a last axis of length 1. It broadcasts too.
    """
    best = utilities.max(axis=-1, keepdims=True, initial=0)  # subtracted to prevent overflow
    weights = np.exp((utilities - best) / noise)
    opt_out_weight = np.exp(-best / noise)
    chances = weights / (weights.sum(axis=-1, keepdims=True) + opt_out_weight)
    profits = (chances * margins).sum(axis=-1, keepdims=True)
    gradients = chances * (1 - (margins - profits) / noise)
    return profits[..., 0], gradients


def minimise_locally(
    loss: Differentiable,
    start: Floats,
    bounds: tuple[Floats, Floats],
    unit: float | Floats,
    request: Request,
    constraints: Sequence[Differentiable] = (),
    steps: int = 200,
) -> Floats:
    """A local minimum near `start`, by SciPy's L-BFGS-B or, with constraints, its SLSQP.

    It returns `start` itself if time runs out or the optimiser diverges.

    Args:
        loss: The function to minimise. It returns its value and its gradient.
        start: The first point.
        bounds: The lowest and the highest value of each variable.
        unit: A modest step, for all variables or for each. The optimiser works in these units.
        request: Holds the time limit.
        constraints: Functions whose values must be at least 0. Each also returns its Jacobian.
            With constraints, both they and the loss should be of about unit size.
        steps: The most iterations.
    """
    from scipy.optimize import Bounds, minimize

    if constraints:
        objective = _Rescaled(loss, request, input_unit=unit)
        limits = [_Rescaled(constraint, request, input_unit=unit) for constraint in constraints]
        settings: dict[str, Any] = {
            "method": "SLSQP",
            "options": {"maxiter": steps, "ftol": 1e-6},
            "constraints": [limit.as_inequality() for limit in limits],
            "jac": _StallWatch(objective, limits).gradient,
        }
    else:
        # Scaling the loss too keeps its gradient near 1, which L-BFGS-B's stopping rule assumes.
        objective = _Rescaled(loss, request, input_unit=unit, output_unit=float(np.mean(unit)))
        settings = {
            "method": "L-BFGS-B",
            "options": {"maxiter": steps, "ftol": 1e-13},
            "jac": objective.gradient,
        }

    lower, upper = bounds
    box = Bounds(lower / unit, upper / unit)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            first = start.clip(lower, upper) / unit
            point: Floats = minimize(objective.value, first, bounds=box, **settings).x * unit
    except _StalledError as stalled:
        point = stalled.point * unit
    except _OutOfTimeError:
        return start
    if not np.isfinite(point).all():
        return start
    return point.clip(lower, upper)


class _OutOfTimeError(Exception):
    """Raised inside a function that SciPy calls, to end its search."""


class _StalledError(Exception):
    """Raised inside a function that SciPy calls, to end its search at `point`."""

    def __init__(self, point: Floats) -> None:
        self.point = point


class _Rescaled:
    """A differentiable function in other units, as the two functions that SciPy wants.

    SciPy asks for the value and the gradient at a point separately, so the last result is kept.
    """

    def __init__(
        self,
        function: Differentiable,
        request: Request,
        *,
        input_unit: float | Floats,
        output_unit: float = 1.0,
    ) -> None:
        self._function = function
        self._request = request
        self._input_unit = input_unit
        self._output_unit = output_unit
        self._last_point: bytes | None = None

    def value(self, point: Floats) -> Any:
        self._evaluate(point)
        return self._value

    def gradient(self, point: Floats) -> Floats:
        self._evaluate(point)
        return self._gradient() * self._input_unit / self._output_unit

    def as_inequality(self) -> dict[str, Any]:
        """The constraint that the value is at least 0, in SciPy's form."""
        return {"type": "ineq", "fun": self.value, "jac": self.gradient}

    def _evaluate(self, point: Floats) -> None:
        if point.tobytes() == self._last_point:
            return
        if not self._request.remaining():
            raise _OutOfTimeError
        value, self._gradient = self._function(point * self._input_unit)
        self._value = value / self._output_unit
        self._last_point = point.tobytes()


class _StallWatch:
    """Ends a search that no longer gets anywhere.

    At a kink of a constraint, SLSQP's own test never passes. It then spends all its remaining
    iterations on long line searches. It asks for the gradient only at the points that it accepts.
    """

    def __init__(self, objective: _Rescaled, constraints: list[_Rescaled]) -> None:
        self._objective = objective
        self._constraints = constraints
        self._history: deque[tuple[float, float]] = deque(maxlen=STALLED_ITERATIONS)

    def gradient(self, point: Floats) -> Floats:
        """The objective's gradient, unless the search has stalled at `point`."""
        violation = max(-limit.value(point).min(initial=0) for limit in self._constraints)
        self._history.append((self._objective.value(point), violation))
        if len(self._history) == STALLED_ITERATIONS:
            loss_range, violation_range = np.ptp(np.array(self._history), axis=0)
            if loss_range < STALLED_LOSS and violation_range < STALLED_VIOLATION:
                raise _StalledError(point.copy())
        return self._objective.gradient(point)
