"""One suite for every registered environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import delegsim

IDS = [name for name in gym.registry if name.startswith("delegsim/")]
NATIVE = [name for name in IDS if gym.spec(name).vector_entry_point]
every = pytest.mark.parametrize("name", IDS)


def play(env, steps=6):
    env.action_space.seed(1)
    trajectory = []
    for _ in range(steps):
        trajectory.append(env.step(env.action_space.sample()))
    return trajectory


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


@every
@pytest.mark.filterwarnings("error")
def test_passes_the_checker_without_a_warning(name):
    check_env(gym.make(name).unwrapped)


@every
def test_a_seed_fixes_the_trajectory_through_an_unseeded_reset(name):
    def run(env, seed):
        return [env.reset(seed=seed), *play(env), env.reset(), *play(env)]

    env = gym.make(name)
    first = run(env, 3)
    assert same(first, run(env, 3))
    assert same(first, run(gym.make(name), 3))
    assert not same(first, run(env, 4))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("name", "vector"), [(n, False) for n in IDS] + [(n, True) for n in NATIVE]
)
def test_a_copy_continues_identically(name, vector, clone):
    env = gym.make_vec(name, 3) if vector else gym.make(name)
    env.reset(seed=5)
    play(env, 3)
    twin = clone(env)
    assert same([*play(env), env.reset(), *play(env)], [*play(twin), twin.reset(), *play(twin)])


@every
def test_observations_do_not_tell_apart_users_who_act_alike(name):
    """Two markets differ in one type's rewards, but too little to change any choice."""
    instance = delegsim.load_instance("swe-bench")
    rewards = instance.rewards.copy()
    rewards[0, 1] *= 0.999
    menu = delegsim.Menu([delegsim.contract(instance, "gpt-5-mini", 1.0)])
    seen = []
    for truth in (instance, instance.replace(rewards=rewards)):
        designs = isinstance(gym.make(name).action_space, gym.spaces.Box)
        env = gym.make(name, instance=truth, **({} if designs else {"menu": menu}))
        first = env.reset(seed=0)[0]
        seen.append([first, *(env.step(menu if designs else 1)[0] for _ in range(5))])
    assert same(*seen)


@every
def test_a_bad_action_gets_a_clear_error_and_changes_nothing(name):
    env, twin = gym.make(name).unwrapped, gym.make(name).unwrapped
    env.reset(seed=0)
    twin.reset(seed=0)
    for bad in (np.full(env.action_space.shape, np.nan), np.zeros((2, 99)), "cheap", None):
        with pytest.raises(delegsim.InputError, match=r"action: .*Give"):
            env.step(bad)
    assert same(play(env), play(twin))


@every
def test_takes_an_instance_a_path_or_a_name(name, tmp_path):
    from delegsim.files import save_instance

    instance = delegsim.load_instance("mt-bench")
    save_instance(instance, tmp_path / "mine.json")
    runs = []
    for source in (instance, tmp_path / "mine.json", "mt-bench"):
        env = gym.make(name, instance=source)
        runs.append([env.reset(seed=0), *play(env, 2)])
    assert same(runs[0], runs[1]) and same(runs[0], runs[2])


@pytest.mark.parametrize("name", NATIVE)
def test_a_vector_of_one_is_the_single_environment(name):
    env, envs = gym.make(name, horizon=4), gym.make_vec(name, 1, horizon=4)
    assert np.array_equal(env.reset(seed=2)[0], envs.reset(seed=2)[0][0])
    for _ in range(2):
        for _ in range(4):
            actions = envs.action_space.sample()
            *one, info = env.step(actions[0])
            *many, infos = envs.step(actions)
            assert all(np.array_equal(x, xs[0]) for x, xs in zip(one, many, strict=True))
            assert all(infos[key][0] == x and infos[f"_{key}"][0] for key, x in info.items())
        assert one[2] or one[3]
        seen, rewards, terminated, truncated, infos = envs.step(actions)
        assert np.array_equal(seen[0], env.reset()[0])
        assert (rewards[0], terminated[0], truncated[0], infos) == (0, False, False, {})


@pytest.mark.parametrize("name", NATIVE)
def test_4096_environments_are_independent_and_match_the_expectation(name):
    options = {"users_per_step": 1} if "MenuDesign" in name else {}
    envs = gym.wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec(name, 4096, horizon=5, **options)
    )
    envs.reset(seed=0)
    steps = play(envs, 5)
    assert steps[0][0] in envs.observation_space
    luck = np.array([reward - info["expected_profit"] for _, reward, _, _, info in steps])
    assert abs(luck.mean()) < 4 * luck.std() / luck.size**0.5
    assert abs(np.corrcoef(luck[:, ::2].ravel(), luck[:, 1::2].ravel())[0, 1]) < 0.05
    assert np.allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))
