"""Branching on price differences, against the paper's enumeration."""

import numpy as np
import pytest

from delegsim import Instance, solve
from delegsim.model.generators import ladder, scattered
from delegsim.solvers.pricing import engines
from delegsim.solvers.pricing.heuristic import annealing

MONEY_UNITS = (1, 1e-8, 1e9)
SLOW = pytest.mark.slow


def awkward(seed):
    """Whole numbers that tie, near ties, and costs that make floors bind, in any unit of money."""
    rng = np.random.default_rng(seed)
    unit = MONEY_UNITS[seed % 3]
    kind = seed % 4
    if kind < 2:
        jitter = 1e-7 if kind == 1 else 0.0
        values = rng.integers(0, 7, (16, 4)) + jitter * rng.random((16, 4))
        return Instance.from_valuations(values * unit, costs=rng.integers(0, 3, 4) * unit)
    family = ladder if kind == 2 else scattered
    made = family(14, 4, 4, seed)
    return made.replace(rewards=made.rewards * unit, costs=made.costs * unit * 1.5)


def assert_optimal_and_gaps_hold(found, best, instance, k, cap):
    assert found.value == pytest.approx(best, rel=1e-8)
    assert found.status == "optimal"
    for gap in (0.3, 0.02):
        rough = solve(instance, k=k, gap=gap, max_payment=cap)
        assert best <= rough.bound + instance.tolerance
        assert rough.bound <= (1 + gap) * rough.value + instance.tolerance


@pytest.mark.parametrize("seed", range(24))
def test_it_matches_the_enumeration_and_bounds_it_at_every_gap(seed):
    instance = awkward(seed)
    k = 2 if seed % 5 == 0 else 3
    cap = 0.6 * instance.scale if seed % 7 < 2 else None
    best = solve(instance, "enumerate", k, max_payment=cap).value
    found = solve(instance, "exact", k, max_payment=cap)
    assert_optimal_and_gaps_hold(found, best, instance, k, cap)


@pytest.mark.parametrize("seed", [1, 3, pytest.param(0, marks=SLOW), pytest.param(2, marks=SLOW)])
def test_falling_targets_prove_what_a_start_from_the_heuristic_does(seed, monkeypatch):
    instance = (scattered if seed % 2 else ladder)(16, 8, 12, seed)
    k = 5 if seed % 4 < 2 else None
    cap = 0.6 * instance.scale if seed % 3 == 0 else None
    with monkeypatch.context() as patch:
        patch.setattr(engines, "UNAIDED_MAX_BUYERS", 0)
        best = solve(instance, k=k, max_payment=cap).value

    monkeypatch.delattr(annealing, "search")  # its kernels would double the first wait
    found = solve(instance, k=k, max_payment=cap)
    assert_optimal_and_gaps_hold(found, best, instance, k, cap)
