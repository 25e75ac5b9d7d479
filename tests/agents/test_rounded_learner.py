"""The model-based learner allows for the rounding of its payments."""

import numpy as np
import pytest

import delegsim
from delegsim import agents
from delegsim.uncertainty.errors import Errors

STEP = 0.25


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::delegsim.model.errors.Note")
@pytest.mark.parametrize("factors", [[1.3, 0.7, 1.2], [0.7, 1, 1.5]])
def test_rounding_does_not_send_users_to_a_cheaper_option(factors):
    estimate = delegsim.Instance(
        probabilities=[[0.4, 0.4, 0.2], [0.2, 0.4, 0.4], [0.05, 0.2, 0.75]],
        costs=[0.1, 0.35, 0.9],
        rewards=[[0, 1, 1.3], [0, 1.5, 3], [0, 1, 7]],
        shares=[5, 3, 1],
    )
    truth = estimate.replace(rewards=estimate.rewards * np.array(factors)[:, None])
    rng = np.random.default_rng(0)
    brief = agents.Brief(estimate, round_to=STEP, errors=Errors(spread=0.3), rng=rng)
    agent = agents.make("model-based")
    profits = []
    for batch in range(40):
        menu = agent.design(brief)
        payments = np.array([option.contracts[0].payments for option in menu.options])
        assert not (payments % STEP).any()
        profits.append(delegsim.evaluate(truth, menu).value)
        agent.observe(delegsim.simulate(truth, menu, users=100, seed=batch).feedback)
    assert np.mean(profits[20:]) > 0.85 * delegsim.solve(truth, round_to=STEP).value
