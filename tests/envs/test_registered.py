"""One suite for every registered environment."""

import copy
import inspect
import pickle
import re
from dataclasses import replace
from itertools import combinations
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

import delegsim
from delegsim import Behaviour, Duration, InputError, Market
from delegsim.envs.reputation import ReputationEnv
from delegsim.envs.wrappers import PriceGrid, RawPayments

ALL_IDS = [name for name in gym.registry if name.startswith("delegsim/")]
IDS = [name for name in ALL_IDS if "Bench" not in name]  # test_tasks.py has the others
NATIVE = [name for name in IDS if gym.spec(name).vector_entry_point]
every_env = pytest.mark.parametrize("name", IDS)
every_form = pytest.mark.parametrize(
    ("name", "vector"), [(n, False) for n in IDS] + [(n, True) for n in NATIVE]
)
DESIGN, PROVIDER, MARKET, QUEUE, REPUTATION = (
    f"delegsim/{name}-v0" for name in ("MenuDesign", "Provider", "Market", "Queue", "Reputation")
)


def make(name, vector=False, **options):
    return gym.make_vec(name, 3, **options) if vector else gym.make(name, **options)


def short_episode(name, steps=3):
    """The arguments for an episode of so many steps."""
    if name == REPUTATION:
        return {"horizon": steps, "stay": 1 - 1e-12}
    if name != MARKET:
        return {"horizon": steps}
    return {"market": Market(horizon=steps, period=1, rate=9, servers=2, service=Duration(1))}


def pickled(env):
    return pickle.loads(pickle.dumps(env))


def play(env, steps=6):
    env.action_space.seed(1)
    trajectory = []
    for _ in range(steps):
        trajectory.append(env.step(env.action_space.sample()))
        customer_left = isinstance(env.unwrapped, ReputationEnv) and trajectory[-1][2]
        if customer_left:
            env.reset()
    return trajectory


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


SECTIONS = [
    "Action space",
    "Observation space",
    "Rewards",
    "Starting state",
    "Episode end",
    "Info",
    "Args",
    "Attributes",
    "Examples",
]
GAME = "delegsim.envs.multiagent:DelegationEnv"


@pytest.mark.parametrize(
    "entry_point", sorted({*(gym.spec(name).entry_point for name in ALL_IDS), GAME})
)
def test_the_docstring_has_the_usual_sections_and_every_argument(entry_point):
    if entry_point == GAME:
        pytest.importorskip("pettingzoo")
    env_class = resolve_name(entry_point)
    text = inspect.getdoc(env_class)
    assert re.findall(r"^([A-Z][a-z ]+):$", text, re.MULTILINE) == SECTIONS
    arguments = inspect.signature(env_class).parameters
    assert [name for name in arguments if f"\n    {name}: " not in text] == []


@every_env
@pytest.mark.filterwarnings("error")
def test_passes_the_checker_without_a_warning(name):
    check_env(gym.make(name).unwrapped)


@every_env
def test_a_seed_fixes_the_trajectory_through_an_unseeded_reset(name):
    def run(env, seed):
        return [env.reset(seed=seed), *play(env), env.reset(), *play(env)]

    env = gym.make(name)
    first = run(env, 3)
    assert same(first, run(env, 3))
    assert same(first, run(gym.make(name), 3))
    assert not same(first, run(env, 4))


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
@every_form
def test_a_copy_continues_identically(name, vector, clone):
    env = make(name, vector)
    env.reset(seed=5)
    play(env, 3)
    twin = clone(env)
    assert same([*play(env), env.reset(), *play(env)], [*play(twin), twin.reset(), *play(twin)])


@every_env
def test_observations_do_not_tell_apart_users_who_act_alike(name):
    """Two markets differ in one type's rewards, but too little to change any choice."""
    instance = delegsim.load_instance("swe-bench")
    rewards = instance.rewards.copy()
    rewards[0, 1] *= 0.999
    menu = delegsim.Menu([delegsim.contract(instance, "gpt-5-mini", 1.0)])
    seen = []
    for truth in (instance, instance.replace(rewards=rewards)):
        posts_menus = isinstance(gym.make(name).action_space, gym.spaces.Box)
        if posts_menus:
            env = gym.make(name, instance=truth)
            action = menu
        elif name == REPUTATION:
            env = gym.make(name, instance=truth)
            action = 1
        else:
            env = gym.make(name, instance=truth, menu=menu)
            action = 1
        first = env.reset(seed=0)[0]
        seen.append([first, *(env.step(action)[0] for _ in range(5))])
    assert same(*seen)


@every_env
def test_a_bad_action_gets_a_clear_error_and_changes_nothing(name):
    env = gym.make(name).unwrapped
    twin = gym.make(name).unwrapped
    env.reset(seed=0)
    twin.reset(seed=0)
    for bad in (np.full(env.action_space.shape, np.nan), np.zeros((2, 99)), "cheap", None):
        with pytest.raises(delegsim.InputError, match=r"action: .*Give"):
            env.step(bad)
    assert same(play(env), play(twin))


@every_env
def test_takes_an_instance_a_path_or_a_name(name, tmp_path):
    from delegsim.files import save_instance

    instance = delegsim.load_instance("mt-bench")
    save_instance(instance, tmp_path / "mine.json")
    runs = []
    for source in (instance, tmp_path / "mine.json", "mt-bench"):
        env = gym.make(name, instance=source)
        runs.append([env.reset(seed=0), *play(env, 2)])
    assert same(runs[0], runs[1])
    assert same(runs[0], runs[2])


@pytest.mark.parametrize("name", NATIVE)
def test_a_vector_of_one_is_the_single_environment(name):
    env = gym.make(name, horizon=4)
    envs = gym.make_vec(name, 1, horizon=4)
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
        first, info = env.reset()
        assert np.array_equal(seen[0], first)
        assert (rewards[0], terminated[0], truncated[0]) == (0, False, False)
        assert {key: infos[key][0] for key in info} == info


@pytest.mark.parametrize("name", NATIVE)
def test_4096_environments_are_independent_and_match_the_expectation(name):
    options = {"users_per_step": 1} if "MenuDesign" in name else {}
    if name == REPUTATION:  # a flat price leaves nothing to chance
        options = {"contract": delegsim.Contract("gpt-5", [0, 6])}
    envs = gym.wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec(name, 4096, **short_episode(name, 5), **options)
    )
    envs.reset(seed=0)
    steps = play(envs, 5)
    assert steps[0][0] in envs.observation_space
    errors = np.array([reward - info["expected_profit"] for _, reward, _, _, info in steps])
    assert abs(errors.mean()) < 4 * errors.std() / errors.size**0.5
    assert abs(np.corrcoef(errors[:, ::2].ravel(), errors[:, 1::2].ravel())[0, 1]) < 0.05
    assert np.allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))


@pytest.mark.parametrize(
    ("name", "vector", "total"),
    [
        (DESIGN, False, 3942.384715142315),
        (DESIGN, True, 12066.349050393188),
        (PROVIDER, False, 10916.18887545969),
        (PROVIDER, True, 32222.701070456736),
        (MARKET, False, 34314.31487998084),
    ],
)
def test_seeded_episodes_are_those_of_the_first_release(name, vector, total):
    env = make(name, vector)
    found = 0.0
    for seed in (7, None):
        env.reset(seed=seed)
        for time, (seen, reward, *_) in enumerate(play(env, 45), 1):
            found += time * (np.sum(seen, dtype=float) + np.sum(reward))
    assert found == pytest.approx(total, rel=1e-9)


def replace_generator(env, seed):
    env.np_random = np.random.default_rng(seed)


def set_state(env, seed):
    env.np_random.bit_generator.state = np.random.default_rng(seed).bit_generator.state


@every_form
def test_a_copy_with_another_generator_samples_another_future(name, vector):
    env = make(name, vector)
    env.reset(seed=0)
    play(env, 3)
    futures = []
    many = 150 if name == QUEUE else 10  # few of its users buy at random prices
    for seed in range(3):  # 0 takes the generator back to where the episode began
        with_new_generator = copy.deepcopy(env)
        replace_generator(with_new_generator, seed)
        with_new_state = pickled(env)
        set_state(with_new_state, seed)
        copied_before_a_step = copy.deepcopy(with_new_state)

        future = play(with_new_generator, many)
        futures.append(future)
        assert same(future, play(with_new_state, many))
        assert same(future, play(copied_before_a_step, many))
        copied_afterwards = pickled(with_new_generator)
        assert same(play(copied_afterwards), play(with_new_generator))
    futures.append(play(env, many))
    steps = (
        many if name in (PROVIDER, QUEUE, REPUTATION) else 1
    )  # one job cannot tell futures apart
    for first, second in combinations(futures, 2):
        assert not same(first[:steps], second[:steps])


@every_form
def test_any_kind_of_generator_will_do(name, vector):
    menu = delegsim.Menu([delegsim.Contract("gpt-5", [0, 8])])
    options = {"menu": menu} if name == PROVIDER else {}
    env = make(name, vector, **options)
    runs = []
    for _ in range(2):
        env.np_random = np.random.Generator(np.random.MT19937(1))
        runs.append([env.reset(), *play(env)])
    assert same(*runs)
    with pytest.raises(InputError, match="np_random is 3"):
        env.np_random = 3


@pytest.mark.parametrize("name", [DESIGN, MARKET, QUEUE])
def test_drawing_from_the_generator_keeps_the_numbers_drawn_ahead(name):
    env = make(name)
    runs = []
    for draws in (0, 1, 1000):
        env.reset(seed=0)
        play(env, 1)
        env.np_random.normal(size=draws)
        runs.append(play(env))
    assert same(runs[0], runs[1])
    assert same(runs[0], runs[2])


@every_form
def test_a_seed_may_be_a_numpy_integer(name, vector):
    env = make(name, vector)
    assert same([env.reset(seed=4), *play(env)], [env.reset(seed=np.uint8(4)), *play(env)])
    assert env.np_random_seed == 4
    for bad in (-1, 0.5, "4"):
        with pytest.raises(InputError, match="seed is"):
            env.reset(seed=bad)


def draw_instance(rng):
    chances = rng.dirichlet(np.ones(2), 3)
    return delegsim.Instance(probabilities=chances, costs=[0, 0.1, 0.2], rewards=rng.random((2, 2)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in NATIVE),
        (DESIGN, {"users_per_step": 2000, "delta": 0.5, "behaviour": Behaviour(noise=0.2)}),
        (DESIGN, {"instance": draw_instance, "max_episode_steps": 2, "show_prices": True}),
        (PROVIDER, {"max_episode_steps": 2}),
        (REPUTATION, {"stay": 0.6, "limit": 6, "max_episode_steps": 2}),
        (REPUTATION, {"stay": 0.6, "hide_score": True}),
    ],
)
def test_with_a_list_of_seeds_a_native_vector_is_gymnasiums_own(name, options):
    def run(mode):
        envs = make(
            name, vector=True, vectorization_mode=mode, horizon=3, render_mode="ansi", **options
        )
        seen = []
        for seeds in ([5, 6, 7], (None, 2**70, None), np.arange(3), [None] * 3):
            seen += [envs.reset(seed=seeds), *play(envs, 5), envs.render(), envs.np_random_seed]
        return seen

    assert same(run("vector_entry_point"), run("sync"))


def test_whole_menus_follow_a_list_of_seeds_too():
    menu = delegsim.solve(delegsim.load_instance("swe-bench")).menu
    envs = make(DESIGN, vector=True)
    env = make(DESIGN)
    envs.reset(seed=pd.Series([8, 9, 8]))
    env.reset(seed=9)
    rewards = envs.step(menu)[1]
    assert rewards[0] == rewards[2] != rewards[1] == env.step(menu)[1]


@pytest.mark.parametrize("name", NATIVE)
def test_a_list_of_seeds_may_have_gaps_but_no_other_length(name):
    envs = make(name, vector=True)
    runs = []
    for first in (1, 1, 2):
        envs.reset(seed=first)
        for bad in ([1, 2], [], [1, -2, 3], np.ones((3, 2), int)):
            with pytest.raises(InputError, match="seed"):
                envs.reset(seed=bad)
        envs.reset(seed=[None, 5, None])
        runs.append(np.array([step[1] for step in play(pickled(envs), 20)]))
    assert np.array_equal(runs[0], runs[1])
    assert list((runs[0] == runs[2]).all(axis=0)) == [False, True, False]


@pytest.mark.parametrize("mode", [None, "sync", "async"])
@every_env
def test_a_vector_has_one_info_and_a_frame_per_environment(name, mode):
    envs = gym.make_vec(name, 2, mode, render_mode="ansi", **short_episode(name))
    infos = [envs.reset(seed=[1, 2])[1], *(step[4] for step in play(envs, 5))]
    frames = envs.render()
    envs.close()
    layouts = [{key: column.dtype for key, column in info.items()} for info in infos]
    assert all(layout == layouts[0] for layout in layouts)
    assert [type(frame) for frame in frames] == [str, str]
    if name not in (PROVIDER, REPUTATION):  # two may well have the same contract or score
        assert frames[0] != frames[1]


@every_env
def test_every_render_mode_works_before_and_after_a_step(name):
    for vector in (False, True):
        env = make(name, vector, render_mode=None)
        env.reset(seed=0)
        assert env.render() == ((None,) * 3 if vector else None)
    for mode in ("ansi_list", "rgb_array_list"):
        env = make(name, render_mode=mode)
        env.reset(seed=0)
        play(env, 1)
        first, second = env.render()
        assert not np.array_equal(first, second)
    assert (first.shape, first.dtype) == (second.shape, np.uint8) == ((400, 800, 3), np.uint8)


@pytest.mark.parametrize("name", NATIVE)
def test_a_native_vector_draws_each_picture_and_says_which_modes_it_lacks(name):
    envs = gym.make_vec(name, 2, render_mode="rgb_array")
    envs.reset(seed=0)
    assert np.shape(envs.render()) == (2, 400, 800, 3)
    for mode in ("human", "rgb_array_list"):
        with pytest.raises(InputError, match='vectorization_mode="sync"'):
            make(name, vector=True, render_mode=mode)


@every_form
def test_a_misspelt_argument_gets_the_nearest_one(name, vector):
    with pytest.raises(InputError, match="Did you mean 'instance'"):
        make(name, vector, instanse="swe-bench")
    with pytest.raises(InputError, match="instance: "):
        make(name, vector, instance={"actions": 3})


def non_json_arguments(name):
    """Sets of arguments of every kind that JSON does not hold by itself."""
    odd = delegsim.Instance(
        probabilities=[[2 / 3, 1 / 3], [0.1, 0.9]],
        costs=[0.1, 0.5],
        rewards=[[0, 3], [0, 10]],
        actions=[" a  b ", "7"],
        types=["light ", "heavy"],
    )
    family = delegsim.generators.quadratic_effort([0.7, 1])
    yield from ({"instance": one} for one in (odd, family, family.replace(cost=lambda a: a * a)))
    behaviour = Behaviour(provider="strategic", sceptical=np.True_, noise=np.float32(0.1))
    if name == DESIGN:
        yield {"behaviour": behaviour, "k": np.int64(2), "drift_to": np.arange(4.0)}
        yield {"instance": odd, "drift_to": pd.Series({"heavy": 1, "light ": 0})}
    if name == PROVIDER:
        lottery = delegsim.Option([delegsim.Contract(a, [0, 2], 1 / 3) for a in odd.actions])
        yield {"instance": odd, "menu": delegsim.Menu([lottery]), "horizon": np.int32(9)}
    if name == REPUTATION:
        contract = delegsim.Contract("7", [0, 2])
        yield {"instance": odd, "contract": contract, "strikes": np.array([2, -1])}
    if name == QUEUE:
        market = Market(
            horizon=9, rate=np.float32(3), servers=2, service=Duration(1), waiting_cost={"heavy": 2}
        )
        yield {"instance": odd, "market": market, "max_jobs": np.int64(4)}
    if name == MARKET:
        market = Market(
            horizon=9,
            period=np.float32(0.9),
            trace=np.arange(90) / 10,
            servers=np.int64(2),
            service=Duration(np.float32(0.3), "gamma", 0.5),
            actions={" a  b ": Duration(1, "fixed")},
            waiting_cost={"light ": np.float32(0.1)},
            patience=Duration(2),
        )
        yield {"instance": odd, "market": market, "behaviour": behaviour}
        patterned = replace(
            market, trace=None, rate=9, pattern=np.array([1, 3]), cycle=2, discipline="priority"
        )
        yield {"instance": odd, "market": patterned}


@pytest.mark.parametrize("vector", [False, True])
@every_env
def test_a_spec_survives_json(name, vector, tmp_path):
    delegsim.save_instance(delegsim.load_instance("mt-bench"), tmp_path / "mine.json")
    for options in (*non_json_arguments(name), {"instance": tmp_path / "mine.json"}):
        env = make(name, vector, **options)
        text = env.spec.to_json()
        make_from_spec = gym.make_vec if vector else gym.make
        twin = make_from_spec(EnvSpec.from_json(text))
        assert same([env.reset(seed=1), *play(env)], [twin.reset(seed=1), *play(twin)])
        assert twin.spec.to_json() == text
        assert all(type(env.spec.kwargs[key]) is type(x) for key, x in options.items())


def test_a_spec_refuses_to_write_code():
    class Mine(Behaviour):
        pass

    for argument, value in (("instance", draw_instance), ("behaviour", Mine())):
        spec = make(DESIGN, **{argument: value}).spec
        with pytest.raises(InputError, match=f"{argument}: .*JSON"):
            spec.to_json()


@every_form
def test_numpy_and_pandas_arguments_act_as_plain_ones(name, vector):
    options = {
        DESIGN: {"horizon": 6, "users_per_step": 100, "k": 2, "delta": 0.5, "monotone": True},
        PROVIDER: {"horizon": 6},
        REPUTATION: {"horizon": 6, "limit": 100, "stay": 0.75, "hide_score": True},
        MARKET: {"k": 2, "safety": 2**-7, "monotone": True, "show_work": True},
        QUEUE: {"horizon": 6, "k": 2, "safety": 2**-7, "monotone": True, "max_jobs": 3},
    }[name]
    small = {int: np.int8, float: np.float32, bool: np.bool_}
    runs = []
    for number, row in (
        (lambda x: x, list),
        (np.array, np.array),
        (lambda x: small[type(x)](x), pd.Series),
        (lambda x: x, lambda x: pd.Series(x, delegsim.load_instance("swe-bench").types)[::-1]),
    ):
        drift = {"drift_to": row([0, 1, 2, 5])} if name == DESIGN else {}
        env = make(name, vector, **{key: number(x) for key, x in options.items()}, **drift)
        runs.append([env.reset(seed=0), *play(env)])
    assert all(same(runs[0], run) for run in runs[1:])


@pytest.mark.filterwarnings("ignore:.*is set to None")  # Minari asks who made the data set
@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        *((name, lambda env: env) for name in IDS),
        (DESIGN, lambda env: PriceGrid(env, np.int8(3))),
        (DESIGN, lambda env: PriceGrid(env, factored=np.True_)),
        (QUEUE, lambda env: PriceGrid(env, factored=True)),
        (DESIGN, lambda env: RawPayments(env, np.float32(9))),
    ],
)
def test_minari_records_an_environment_and_recovers_it(name, wrap, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    options = {"instance": delegsim.load_instance("swe-bench"), **short_episode(name)}
    if name in (DESIGN, MARKET):
        options["behaviour"] = Behaviour(noise=0.1)
    collector = minari.DataCollector(wrap(make(name, **options)), record_infos=True)
    for seed in range(2):
        collector.reset(seed=seed)
        play(collector, 3)
    collector.create_dataset("recorded-v0")
    collector.close()

    dataset = minari.load_dataset("recorded-v0")
    env = dataset.recover_environment()
    assert dataset.total_steps == 6
    for seed, episode in enumerate(dataset):
        first, info = env.reset(seed=seed)
        seen, rewards, _, _, infos = zip(*map(env.step, episode.actions), strict=True)
        assert np.array_equal([first, *seen], episode.observations)
        assert np.array_equal(rewards, episode.rewards)
        recorded = {key: column.tolist() for key, column in episode.infos.items()}
        assert recorded == {key: [one[key] for one in (info, *infos)] for key in info} != {}
        assert all(list(map(type, one.values())) == list(map(type, info.values())) for one in infos)
