import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.optimize import linprog

import delegsim
from delegsim import Contract, Instance, Menu, Option
from delegsim.solvers import solving

SWE = delegsim.load_instance("swe-bench")


def least_by_linear_program(instance, payments, amounts):
    """The least mean of `amounts` over the distributions that pay as well as a listed action."""
    best = (instance.probabilities @ payments - instance.costs).max()
    ones = np.ones((1, len(payments)))
    return linprog(amounts, A_ub=[-payments], b_ub=[-best], A_eq=ones, b_eq=[1]).fun


@pytest.mark.parametrize("seed", range(12))
def test_each_type_is_assured_what_a_linear_program_finds(seed):
    instance = delegsim.generators.scattered(5, 4, 2 + seed % 4, seed=seed)
    rng = np.random.default_rng(seed)
    payments = rng.integers(0, 4, (2, len(instance.outcomes))) / 8  # so that some are equal
    menu = Menu(map(Contract, instance.actions, payments))
    choices = delegsim.evaluate(instance, menu).choices
    expected = {
        name: least_by_linear_program(instance, payments[choice], rewards - payments[choice])
        for name, rewards, choice in zip(instance.types, instance.rewards, choices, strict=True)
        if choice >= 0
    }
    audit = delegsim.audit(instance, menu)
    assert expected
    assert audit.assurance.assured_surplus == pytest.approx(expected, abs=1e-8)
    assert (audit.assured_rate is None) == (len(instance.outcomes) > 2)


def test_the_assured_rate_has_its_closed_form():
    shop = Instance(
        probabilities=[[0.402, 0.598], [0.294, 0.706]],
        costs=[0.035, 0.179807],
        rewards=[[0, 10]],
        actions=["mini", "cascade"],
    )
    half = Option([Contract("cascade", [1, 7.6], probability=0.5)])
    menu = Menu([Contract("cascade", [0, 6.6]), Contract("mini", [3, 3]), half])
    audit = delegsim.audit(shop, menu)
    assert audit.assured_rate == pytest.approx([0.678757, 0, 0.678757 / 2], abs=1e-6)
    assert audit.to_dict()["assured_rate"] == list(audit.assured_rate)
    assert "67.8% for cascade" in audit.summary()


def test_a_continuous_effort_assures_the_rate_of_its_best_deviation():
    effort = delegsim.ContinuousInstance(
        probabilities=lambda a: [1 - a, a], cost=lambda a: a * a / 2, rewards=[[0, 2]]
    )
    # A bonus B makes the effort B best, which earns B²/2. So the rate is at least B/2.
    audit = delegsim.audit(effort, Menu([Contract("0.63", [0, 0.63])]))
    assert audit.assured_rate == pytest.approx([0.315])


def test_a_menu_says_so_exactly_when_idling_pays_better():
    cost = SWE.costs[SWE.index("gpt-5-mini")]
    rate = SWE.probabilities[SWE.index("gpt-5-mini"), 1]
    for bonus in 0, 0.9 * cost / rate, cost / rate, 1:
        audit = delegsim.audit(SWE, Menu([Contract("gpt-5-mini", [2, 2 + bonus])]), truths=0)
        gain = max(cost - rate * bonus, 0)
        assert audit.assurance.idling_gains == pytest.approx([gain], abs=1e-12)
        assert ("Doing nothing" in audit.summary()) == (gain > 1e-12)


def test_solve_gives_the_assurance_of_its_menu():
    solution = delegsim.solve(SWE, k=2, truths=0)
    assert solution.assurance == delegsim.audit(SWE, solution.menu, truths=0).assurance
    assert len(solution.to_dict()["assured_rate"]) == len(solution.menu)
    nothing_sells = delegsim.solve(SWE.replace(rewards=0 * SWE.rewards), truths=0)
    assert nothing_sells.assurance.summary() == []


def test_solve_works_out_the_assurance_once_and_only_when_it_is_read(monkeypatch):
    counted = Mock(wraps=solving.assure)
    monkeypatch.setattr(solving, "assure", counted)
    solution = delegsim.solve(SWE, k=2, truths=0)
    assert counted.call_count == 0
    figures = solution.to_dict()
    assert solution.to_dict() == figures
    assert figures["assured_rate"] == list(solution.assured_rate)
    assert counted.call_count == 1


def test_a_pickled_solution_keeps_an_assurance_that_was_not_yet_read():
    solution = delegsim.solve(SWE, k=2, truths=0)
    assert pickle.loads(pickle.dumps(solution)).assurance == solution.assurance
