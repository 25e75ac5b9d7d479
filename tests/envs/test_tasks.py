"""The benchmark's tasks as environments, against the evaluators and the other environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import delegsim
from delegsim import Behaviour, Contract, InputError, Menu, MenuRule
from delegsim.agents.policies import as_policy
from delegsim.envs.tasks.listing import TASKS
from delegsim.envs.tasks.offers import offer_of_entries
from delegsim.envs.wrappers import PriceGrid

every_task = pytest.mark.parametrize("task", TASKS)

# Of three actions, so that most users buy.
LOW_PRICES = np.array([1, 1, -0.7, 1, -0.6, 1, -0.5, 1], np.float32)


def started(task, seed=0, **options):
    env = gym.make(TASKS[task].env_id, **options).unwrapped
    observation, _ = env.reset(seed=seed)
    return env, observation


@every_task
@pytest.mark.filterwarnings("error")
def test_passes_the_checker_without_a_warning(task):
    check_env(gym.make(TASKS[task].env_id, regret=False).unwrapped, skip_render_check=True)


def test_all_tasks_share_their_spaces_and_end_at_their_stated_length():
    envs = [gym.make(task.env_id, regret=False) for task in TASKS.values()]
    for env in envs:
        assert env.observation_space == envs[0].observation_space
        assert env.action_space == envs[0].action_space
        env.reset(seed=1)
        steps = [env.unwrapped.step(LOW_PRICES) for _ in range(env.spec.max_episode_steps)]
        assert all(step[0] in env.observation_space for step in steps)
        assert [step[2] or step[3] for step in steps].index(True) == len(steps) - 1
        with pytest.raises(InputError, match="reset"):
            env.unwrapped.step(LOW_PRICES)


@pytest.mark.parametrize("task", ["drift", "rival", "queue", "retention"])
def test_a_copy_continues_identically(task):
    env, _ = started(task, regret=False)
    for _ in range(5):
        env.step(LOW_PRICES)
    copies = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    futures = [tuple(each.step(LOW_PRICES) for _ in range(5)) for each in copies]
    assert data_equivalence(futures[0], futures[1], exact=True)
    assert data_equivalence(futures[0], futures[2], exact=True)


@every_task
def test_a_flat_action_and_its_menu_give_the_same_episode(task):
    flat, _ = started(task, regret=False)
    whole, _ = started(task, regret=False)
    action = LOW_PRICES
    for _ in range(20):
        seen, reward, *_ = flat.step(action)
        seen_whole, reward_whole, *_, info = whole.step(whole.codec.menu(action))
        assert seen == pytest.approx(seen_whole, abs=1e-6)
        assert reward == pytest.approx(reward_whole)
        assert flat.feedback.choices.tolist() == info["feedback"].choices.tolist()


@pytest.mark.parametrize("task", ["unknown-types", "wrong-estimate", "drift", "rival", "noise"])
def test_expected_profit_is_that_of_expect_also_for_false_promises(task):
    env, _ = started(task, level=4, regret=False)
    honest = env.codec.menu(LOW_PRICES)
    false_promise = Contract(env.codec.estimate.actions[-1], [0.01] * 12)
    menu = Menu([*honest.options[1:], false_promise])
    behaviour = Behaviour(provider="strategic", sceptical=True)
    for _ in range(30):
        truth = env.stage.truth
        rival = truth.outside.menu if truth.outside else None
        expected = delegsim.expect(truth.real, menu, behaviour, rival=rival).profit
        assert env.step(menu)[4]["expected_profit"] == pytest.approx(expected)


def test_the_queue_is_queue_v0():
    env, _ = started("queue", level=2)
    market = env.stage.market
    queue = gym.make("delegsim/Queue-v0", instance=env.stage.truth, market=market, k=3).unwrapped
    queue.reset(seed=0)
    menu = env.codec.menu(LOW_PRICES)
    for _ in range(50):
        queue.engine.jobs[0] = env.service.queue.jobs
        info = env.step(menu)[4]
        same_state = queue.step(menu)[4]
        assert info["regret"] == pytest.approx(same_state["regret"])
        assert info["expected_profit"] == pytest.approx(same_state["expected_profit"])


@pytest.mark.slow
def test_the_queue_earns_the_rate_of_its_markov_chain():
    env, _ = started("queue", level=2)
    stage = env.stage
    offer = offer_of_entries(env.codec, LOW_PRICES)
    sales = [env.service.serve(stage, offer, env.np_random) for _ in range(30_000)]
    exact = stage.optimum.posted.rate_of(env.codec.menu(LOW_PRICES)) / stage.market.rate
    assert np.mean([each.expected_profit for each in sales]) == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("task", ["noise", "retention"])
def test_sampled_profit_adds_up_to_the_expected(task):
    env, _ = started(task, level=2, regret=False)
    infos = [env.step(LOW_PRICES)[4] for _ in range(100)]
    sampled = sum(info["profit"] for info in infos)
    assert sampled == pytest.approx(sum(info["expected_profit"] for info in infos), rel=0.08)


def test_a_customers_lifetime_is_that_of_reputation():
    env, _ = started("retention", level=3, regret=False)
    truth = env.stage.truth
    card = env.stage.scorecard
    promise = Contract(truth.actions[5], [1] * 12)
    life = delegsim.reputation(
        truth, promise, strikes=card.strikes, limit=card.limit, stay=card.stay
    )
    assert env.stage.lifetimes[5] == pytest.approx(life.honest_jobs)


@pytest.mark.slow
@every_task
def test_flat_actions_can_reach_the_optimum_and_never_pass_it(task):
    env, observation = started(task, level=4)
    policy = as_policy("oracle", env, flat=True)
    slack = 2e-3 * env.stage.optimum.profit
    for _ in range(40):
        observation, *_, info = env.step(policy(observation))
        assert abs(info["regret"]) < slack
    env.action_space.seed(0)
    assert min(env.step(env.action_space.sample())[4]["regret"] for _ in range(60)) > -slack


def test_the_observation_shows_the_estimate_and_the_rival_of_the_coming_step():
    env, observation = started("rival", level=4, regret=False)
    values = observation[env.parts["values"]]
    told = env.stage.estimate.real.values
    assert np.sort(values / (1 - values)) == pytest.approx(np.sort(told.ravel()), rel=1e-4)
    menus = set()
    for _ in range(30):
        rival = env.stage.truth.outside
        menus.add(rival.menu)
        shown = observation[env.parts["rival_prices"]]
        assert shown[shown >= 0] == pytest.approx(rival.prices / (1 + rival.prices))
        observation = env.step(LOW_PRICES)[0]
    assert len(menus) > 3


def test_drift_is_hidden_from_the_observation():
    env, first = started("drift", level=4, regret=False)
    seen = [env.step(LOW_PRICES)[0] for _ in range(40)]
    assert not np.allclose(env.stage.truth.shares, env.stage.estimate.shares)
    assert all((each[env.parts["shares"]] == first[env.parts["shares"]]).all() for each in seen)


def test_a_price_grid_and_renders_work():
    env = PriceGrid(gym.make("delegsim/BenchDrift-v0", render_mode="ansi"), factored=True)
    env.reset(seed=0)
    env.step([0, 0, 2, 0, 0, 0, 0, 0])
    assert env.unwrapped.codec.estimate.actions[2] in env.render()


@pytest.mark.parametrize(
    "options", [{"level": 0}, {"level": 5}, {"level": 1.5}, {"regret": "no"}, {"task": "ladder"}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gym.make("delegsim/BenchDrift-v0", **options)


def test_what_could_beat_the_optimum_is_refused():
    env, _ = started("drift")
    estimate = env.codec.estimate
    four = Menu(delegsim.contract(estimate, action, 0.9) for action in estimate.actions[:4])
    for posted, fault in [(four, "more than 3"), (MenuRule([Menu()]), "nobody queues")]:
        with pytest.raises(InputError, match=fault):
            env.step(posted)
    assert env.time == 0


def test_reset_takes_a_level_for_one_episode_and_info_names_it():
    env, _ = started("unknown-types", regret=False)
    users = TASKS["unknown-types"].levels
    for level in (1, np.int64(4)):
        observation, info = env.reset(seed=3, options={"level": level})
        assert (observation == started("unknown-types", 3, level=level)[1]).all()
        assert info["level"] == env.step(LOW_PRICES)[4]["level"] == level
    drawn = [(env.reset(seed=seed)[1]["level"], env.problem.users) for seed in range(12)]
    assert set(drawn) == set(enumerate(users, start=1))
    with pytest.raises(InputError, match="level is 5"):
        env.reset(options={"level": 5})


def test_a_render_shows_the_rival_that_the_last_users_met():
    env, _ = started("rival", level=4, regret=False, render_mode="ansi")
    met = env.stage
    while env.stage is met:
        env.step(LOW_PRICES)
    rows = [line.split() for line in env.render().splitlines() if line.startswith("rival's")]
    assert [float(row[2]) for row in rows] == pytest.approx(met.truth.outside.prices, rel=1e-3)


def test_a_render_shows_the_queue_that_the_last_user_found():
    env, _ = started("queue", level=4, regret=False, render_mode="ansi")
    for _ in range(10):
        found = env.service.queue.jobs
        env.step(LOW_PRICES)
        assert f"level 4: the user found {found} job" in env.render()
    assert found > 0
