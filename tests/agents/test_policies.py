import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import delegsim
from delegsim import Duration, InputError, Market, Menu, agents
from delegsim.agents.policies import as_agent, as_policy
from delegsim.agents.protocol import Capacity
from delegsim.envs.wrappers import PriceGrid, RawPayments
from delegsim.simulation.market import MarketRun
from delegsim.simulation.rounds import Streams
from delegsim.study.plan import plan
from delegsim.study.replication import Replication

DESIGN, MARKET, QUEUE = (f"delegsim/{name}-v0" for name in ("MenuDesign", "Market", "Queue"))
BENCH = delegsim.load_instance("swe-bench")
ONE_OUTCOME = delegsim.Instance(probabilities=[[1]] * 4, costs=[0] * 4, rewards=[[1]])
STUDY = {"instance": "swe-bench", "agents": ["cost-plus"], "replications": 1, "truths": 100}
MARKET_TABLE = {"horizon": 30, "period": 3, "rate": 12, "servers": 2, "service": {"mean": 1}}
MARKET_STUDY = STUDY | {"market": MARKET_TABLE | {"waiting_cost": 0.5}}
BUSY = Market(**MARKET_TABLE | {"service": Duration(1), "waiting_cost": 0.5})


def recorder():
    """A policy whose action depends on all that it sees, and the list of what it saw."""
    log = []

    def policy(seen):
        log.append(seen.copy())
        return np.array([-0.2, -0.8, 1, 1]) + 0.15 * np.sin(50 * seen.sum(dtype=float))

    return policy, log


def episode(env, policy, whole=False, seed=0):
    """Each step's info, reward and observation. With `whole`, actions are posted as menus."""
    seen, _ = env.reset(seed=seed)
    infos = []
    over = False
    while not over:
        action = policy(seen)
        if whole:
            action = env.unwrapped.codec.menu(action)
        seen, reward, terminated, truncated, info = env.step(action)
        infos.append(info | {"reward": reward, "seen": seen})
        over = terminated or truncated
    return infos


def users_seed(study):
    """The seed from which the study draws the users of its first replication."""
    return Replication(plan(study).points[0]).seed()


def own_row(study, maker):
    """The last row of results, which is that of the given agent unless it failed."""
    return delegsim.run(study, agents={"own": maker}).iloc[-1]


@pytest.mark.parametrize("options", [{}, {"show_prices": True, "k": 1}])
def test_in_a_study_a_policy_sees_what_menu_design_shows(options, monkeypatch):
    study = STUDY | {"users": 600}
    env = gym.make(DESIGN, horizon=6, **options)
    (policy, in_study) = recorder()
    (twin, in_env) = recorder()
    row = own_row(study, as_agent(policy, env))
    streams = Streams(users_seed(study))
    monkeypatch.setattr(
        "delegsim.envs.engines.menu_design.Streams", lambda _: streams
    )  # the same users
    steps = episode(env, twin, whole=True)
    assert np.array_equal(in_study, [*in_env, steps[-1]["seen"]])
    assert row.simulated_profit == pytest.approx(np.mean([step["reward"] for step in steps]))


def test_a_policy_sees_the_estimate_if_it_was_trained_to():
    for options in ({"delta": 0.5}, {"instance": lambda rng: BENCH}):
        env = gym.make(DESIGN, horizon=2, show_prices=True, **options)
        log = []

        def policy(seen, env=env, log=log):
            log.append(seen)
            return np.linspace(-0.5, 0, env.action_space.shape[0])

        first = env.reset(seed=0)[0]
        agent = as_agent(policy, env)()
        codec = env.unwrapped.codec
        for _ in range(2):
            menu = agent.design(agents.Brief(codec.estimate))
            assert np.array_equal(log[-1], first)
            assert menu == codec.menu(policy(first))
            first, *_, info = env.step(menu)
            agent.observe(info["feedback"])
        agent.observe(info["feedback"])
        agent.design(agents.Brief(codec.estimate))
        assert np.array_equal(log[-1], first)  # the clock stops at the horizon


@pytest.mark.parametrize("show_work", [False, True])
def test_in_a_study_a_policy_sees_what_market_shows(show_work, monkeypatch):
    env = gym.make(MARKET, market=BUSY, show_work=show_work)
    seed = users_seed(MARKET_STUDY)
    (policy, in_study) = recorder()
    (twin, in_env) = recorder()
    row = own_row(MARKET_STUDY, as_agent(policy, env))

    def run_with_the_studys_users(instance, market, *_):
        return MarketRun(instance, market, seed)

    monkeypatch.setattr("delegsim.envs.market.MarketRun", run_with_the_studys_users)
    steps = episode(env, twin)
    assert np.array_equal(in_study, [*in_env, steps[-1]["seen"]])
    assert len({seen[0] for seen in in_study}) > 2
    assert row.profit_rate == pytest.approx(sum(step["reward"] for step in steps) / 30)


@pytest.mark.parametrize("max_jobs", [None, 4])
def test_in_a_study_a_policy_posts_what_it_would_in_the_queue(max_jobs):
    env = gym.make(QUEUE, market=BUSY, max_jobs=max_jobs).unwrapped
    policy = recorder()[0]
    brief = agents.Brief(BENCH, capacity=Capacity(np.ones(6), None, market=BUSY))
    rule = as_agent(policy, env)().design(brief)
    seen = env.reset(seed=0)[0]
    states = set()
    for _ in range(200):
        jobs = int(env.engine.jobs[0])
        states.add(jobs)
        expected = Menu() if jobs == max_jobs else env.codec.menu(policy(seen))
        assert rule.menus[jobs] == expected
        seen = env.step(policy(seen))[0]
    assert len(states) >= 5
    assert env.share_of_optimum(rule) == pytest.approx(env.share_of_optimum(policy))
    simulated = delegsim.simulate_market(BENCH, rule, BUSY, users_seed(MARKET_STUDY))
    assert own_row(MARKET_STUDY, as_agent(policy, env)).profit_rate == simulated.profit_rate


def test_the_stricter_limits_hold():
    brief = agents.Brief(BENCH, k=2, max_payment=6)
    menu = as_agent(lambda _: [0.5, 0.4, 0.6, 0.7], DESIGN)().design(brief)
    assert [option.label for option in menu.options] == ["gpt-5", "gpt-5-mini"]
    assert max(max(option.contracts[0].payments) for option in menu.options) == pytest.approx(6)
    assert delegsim.evaluate(BENCH, menu).provider_slack == 0
    assert len(as_agent(lambda _: np.zeros(4), gym.make(DESIGN, k=1))().design(brief)) == 1


@pytest.mark.parametrize(
    "wrap", [PriceGrid, lambda env: PriceGrid(env, levels=3, factored=True), RawPayments]
)
def test_a_wrappers_actions_mean_the_same_in_a_study(wrap):
    env = wrap(gym.make(DESIGN))
    env.action_space.seed(0)
    action = env.action_space.sample()
    menu = as_agent(lambda _: action, gym.wrappers.RecordEpisodeStatistics(env))().design(
        agents.Brief(BENCH)
    )
    assert menu == env.unwrapped.codec.menu(env.action(action)) != Menu()


class Counter:
    """Raises its price at each call."""

    calls = 0

    def predict(self, seen):
        self.calls += 1
        return [1, -1 + self.calls / 10, 1, 1]


def test_each_replication_has_its_own_copy_of_a_policy():
    policy = Counter()
    make = as_agent(policy, DESIGN)
    brief = agents.Brief(BENCH)
    agent = make()
    assert make().design(brief) == agent.design(brief) != agent.design(brief)
    assert policy.calls == 0


def fingerprint(policy, env=DESIGN):
    return plan(STUDY, own_agents={"own": as_agent(policy, env)}).fingerprint


def test_policies_share_a_fingerprint_only_if_they_are_the_same():
    def linear(weight):
        return lambda seen: weight * seen[:4]

    assert fingerprint(linear(1)) == fingerprint(linear(1)) != fingerprint(linear(2))
    others = DESIGN, MARKET, *(gym.make(DESIGN, k=k) for k in (1, 2)), PriceGrid(gym.make(DESIGN))
    assert len({fingerprint(linear(1), env) for env in others}) == 5


def test_an_sb3_model_acts_as_it_predicts(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import VecNormalize

    from delegsim.envs.sb3 import SB3VecEnv

    envs = gym.make_vec(DESIGN, 2, horizon=3)
    brief = agents.Brief(BENCH)
    scaled = VecNormalize(SB3VecEnv(envs))
    model = sb3.PPO("MlpPolicy", scaled, n_steps=4, batch_size=8)
    early = as_agent(model, envs)
    before = fingerprint(model)
    first = early().design(brief)
    model.learn(8)
    action = model.predict(scaled.normalize_obs(envs.reset()[0][0]), deterministic=True)[0]
    menu = as_agent(model.predict, envs)().design(brief)
    assert menu == gym.make(DESIGN).unwrapped.codec.menu(action) != first == early().design(brief)

    model.save(tmp_path / "model")
    loaded = [sb3.PPO.load(tmp_path / "model") for _ in range(2)]
    loaded[0].predict(np.zeros(11))
    assert fingerprint(loaded[0]) == fingerprint(loaded[1]) != fingerprint(model) != before
    with pytest.raises(InputError, match=r"\(11,\).*\(2,\)"):
        gym.make(QUEUE).unwrapped.share_of_optimum(model)


def test_an_sb3_vector_stands_for_its_environment_and_its_normalization(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    from delegsim.envs.sb3 import SB3VecEnv

    brief = agents.Brief(BENCH)
    single = gym.make(DESIGN, k=1)
    for vector in (SB3VecEnv(gym.make_vec(DESIGN, 2, k=1)), DummyVecEnv([lambda: single])):
        scaled = VecNormalize(vector)
        sb3.PPO("MlpPolicy", scaled, n_steps=4, batch_size=4).learn(8).save(tmp_path / "model")
        loaded = sb3.PPO.load(tmp_path / "model")  # it has lost its VecNormalize
        seen = scaled.normalize_obs(single.reset()[0])
        expected = single.unwrapped.codec.menu(loaded.predict(seen, deterministic=True)[0])
        assert as_agent(loaded, scaled)().design(brief) == expected
        assert as_agent(loaded, vector)().design(brief) != expected

        policy, log = recorder()
        as_agent(policy, scaled)().design(brief)
        assert log[0] == pytest.approx(seen)
        with pytest.raises(InputError, match="VecFrameStack"):
            as_agent(loaded, VecFrameStack(vector, 2))


@pytest.mark.slow
def test_policies_run_on_workers_from_the_command_line(cli, tmp_path):
    (tmp_path / "study.json").write_text(json.dumps(MARKET_STUDY | {"replications": 2}))
    env_of_agent = {"a": DESIGN, "b": MARKET, "c": QUEUE}
    lines = ["from delegsim.agents.policies import as_agent"]
    for name, env in env_of_agent.items():
        lines.append(f"{name} = as_agent(lambda seen: [0, seen[1] - 0.9, 1, 1], {env!r})")
    (tmp_path / "my_policies.py").write_text("\n".join(lines))
    own = [f"--agent=my_policies:{name}" for name in env_of_agent]
    for workers in ("1", "2"):
        assert cli("run", "study.json", *own, "--workers", workers, "--out", workers)[0] == 0
    one, two = ((tmp_path / folder / "results.csv").read_text() for folder in ("1", "2"))
    assert one == two
    assert one.count("my_policies:") == 6


@pytest.mark.parametrize(
    ("policy", "env", "study", "complaint"),
    [
        (lambda _: [0, 0], DESIGN, STUDY, r"policy.*\(2,\).*\(4,\)"),
        (lambda _: None, QUEUE, MARKET_STUDY, r"policy.*\(4,\)"),
        (np.sin, MARKET, STUDY, r"\[market\]"),
        (np.sin, QUEUE, STUDY | {"market": MARKET_TABLE | {"servers": None}}, "policy.*servers"),
        (np.sin, {"instance": "mt-bench"}, STUDY, r"policy.* \d actions.* 4\b"),
        (np.sin, {"instance": ONE_OUTCOME}, STUDY, "observations"),
    ],
)
def test_a_policy_that_does_not_fit_the_study_is_told_why(policy, env, study, complaint):
    maker = as_agent(policy, gym.make(DESIGN, **env) if isinstance(env, dict) else env)
    with pytest.warns(UserWarning, match=complaint):
        assert own_row(study, maker).agent == "cost-plus"


def test_bad_arguments_are_refused():
    env = gym.make(DESIGN)
    wrappers = gym.wrappers
    for call, complaint in (
        (lambda: as_agent("ppo", env), "policy: found 'ppo'"),
        (lambda: as_agent(Counter, env), "policy: found"),
        (lambda: as_agent(np.sin, "delegsim/Queue"), "Did you mean 'delegsim/Queue-v0'"),
        (lambda: as_agent(np.sin, gym.make("delegsim/Provider-v0")), "env.*MenuDesign-v0"),
        (
            lambda: as_agent(np.sin, wrappers.NormalizeObservation(env)),
            "NormalizeObservation.*observations",
        ),
        (
            lambda: as_agent(np.sin, wrappers.FrameStackObservation(env, 2)),
            "FrameStackObservation.*observations",
        ),
        (lambda: as_agent(np.sin, wrappers.RescaleAction(env, 0, 1)), "RescaleAction.*actions"),
        (lambda: own_row(STUDY, lambda seen: seen), r"as_agent\(policy, env\)"),
        (lambda: own_row(STUDY, Counter()), r"as_agent\(policy, env\)"),
        (lambda: as_policy("exakt", env), "Did you mean 'exact'"),
        (lambda: as_policy(np.sin, env), "agent: found"),
        (lambda: as_policy("exact", gym.make_vec(DESIGN, 2)), r"env.*gym\.make\b"),
        (lambda: as_policy("exact", PriceGrid(env)), "env.*wrapper"),
        (lambda: as_policy(delegsim.MenuRule([Menu()]), env)(None), "agent.*Queue-v0"),
    ):
        with pytest.raises(InputError, match=complaint):
            call()


SHORT_EPISODE = {
    DESIGN: {"horizon": 3, "delta": 0.01},
    MARKET: {"market": replace(BUSY, horizon=6)},
    QUEUE: {"market": replace(BUSY, horizon=2)},
}


@pytest.mark.parametrize(
    ("name", "env_id"),
    [
        pytest.param(name, env_id, marks=[] if env_id == QUEUE else [pytest.mark.slow])
        for name in sorted(agents.AGENTS.keys() - {"relaxed"})
        for env_id in SHORT_EPISODE
        if name != "bayes" or env_id == DESIGN  # it takes seconds
    ],
)
def test_every_bundled_agent_is_a_policy(name, env_id):
    env = gym.make(env_id, k=None if name == "randomized" else 2, **SHORT_EPISODE[env_id])
    steps = episode(env, as_policy(name, env))
    assert sum(len(step["feedback"].menu) for step in steps) > 0


@pytest.mark.parametrize("env_id", SHORT_EPISODE)
def test_a_learner_gets_each_steps_feedback_once_and_starts_afresh(env_id):
    log = []

    class Listener:
        heard = 0

        def design(self, brief):
            return Menu([delegsim.contract(brief.estimate, "gpt-5-mini", 1 + self.heard)])

        def observe(self, feedback):
            self.heard += 1
            log.append(feedback)

    env = gym.make(env_id, **SHORT_EPISODE[env_id])
    policy = as_policy(Listener, env)

    def ask_twice(seen):
        policy(seen)
        return policy(seen)

    first = episode(env, ask_twice)
    second = episode(env, ask_twice)
    assert log == [step["feedback"] for step in first[:-1] + second[:-1]]
    assert [x["feedback"].menu for x in first] == [x["feedback"].menu for x in second]


def test_the_oracle_follows_the_truth_and_others_the_estimate():
    env = gym.make(DESIGN, horizon=3, delta=0.5, drift_to=[1, 0, 0, 0])
    assert max(abs(step["regret"]) for step in episode(env, as_policy("oracle", env))) < 1e-9
    exact = as_policy("exact", env)
    for seed in range(2):
        menu = episode(env, exact, seed=seed)[0]["feedback"].menu
        assert menu == delegsim.solve(env.unwrapped.codec.estimate).menu


def test_a_queue_rule_plays_in_both_queues():
    queue = gym.make(QUEUE, market=BUSY, horizon=50)
    market = gym.make(MARKET, market=BUSY)
    best = queue.unwrapped.optimum
    assert max(abs(step["regret"]) for step in episode(queue, as_policy(best, queue))) < 1e-7
    earned = sum(step["reward"] for step in episode(market, as_policy(best, market)))
    seed = int(np.random.default_rng(0).integers(2**63))
    assert earned == pytest.approx(
        30 * delegsim.simulate_market(BENCH, best, BUSY, seed).profit_rate
    )


def test_an_action_that_a_studys_cap_rules_out_is_withheld():
    swe = delegsim.load_instance("swe-bench")
    agent = as_agent(lambda observation: [-1] * 4, "delegsim/MenuDesign-v0")
    free, capped = (agent().design(agents.Brief(swe, max_payment=cap)) for cap in (None, 1.0))
    within = [one.label for one in free.options if max(one.contracts[0].payments) <= 1]
    assert 0 < len(within) < len(free)
    assert [one.label for one in capped.options] == within
