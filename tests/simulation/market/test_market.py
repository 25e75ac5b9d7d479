"""The simulated market agrees with queueing theory, and with its own job records."""

import gc
import math
import pickle
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import delegsim
from delegsim.model import Behaviour, Contract, InputError, Instance, Menu, Option
from delegsim.model.behaviour import expect
from delegsim.simulation.market import Duration, Market, MarketRun, simulate_market

# One action worth 2 and sold at 1, so that the market is a textbook queue.
PLAIN = Instance(probabilities=[[1]], costs=[0.25], rewards=[[2]])
SALE = Menu([Contract("a1", [1])])

# Two types, who take the quick and the slow option.
SHOP = Instance(
    probabilities=[[0.8, 0.2], [0.1, 0.9]],
    costs=[0.1, 0.5],
    rewards=[[0, 3], [0, 10], [0, 0.1]],
    actions=["quick", "slow"],
    types=["light", "heavy", "idle"],
)
BOTH = Menu([Contract("quick", [0.3, 0.3]), Contract("slow", [2.5, 3.5])])
BUSY = Market(
    horizon=2000,
    warm_up=100,
    period=37.3,
    rate=4,
    pattern=[1, 3, 0, 2],
    cycle=50,
    servers=2,
    discipline="priority",
    actions={"quick": Duration(0.3, "gamma", 0.5), "slow": Duration(2, "lognormal", 1)},
    waiting_cost={"light": 0.05, "heavy": 1},
    patience=Duration(4),
)


def run_with_jobs(instance, menu, market, seed=0, **settings):
    chunks = []
    result = simulate_market(instance, menu, market, seed, jobs=chunks.append, **settings)
    return result, pd.concat(chunks).set_index("job").sort_index()


def replicate(market, instance=PLAIN, menu=SALE, **settings):
    runs = [simulate_market(instance, menu, market, seed, **settings) for seed in range(10)]
    return pd.DataFrame(map(vars, runs))


def assert_agrees(sample, exact, precision=0.05):
    """Within four standard errors, which are small enough for that to mean something."""
    error = sample.std() / math.sqrt(len(sample))
    assert error < precision * exact
    assert abs(sample.mean() - exact) < 4 * error


def birth_death(rate, leaving, states):
    """The share of time in each state, if n jobs finish at the rate `leaving(n)`."""
    chances = np.cumprod([1, *(rate / leaving(n) for n in range(1, states))])
    return chances / chances.sum()


@pytest.mark.parametrize(
    ("name", "method", "behaviour"),
    [
        ("ties", "milp", Behaviour()),
        ("swe-bench", "exact", Behaviour(provider="strategic")),
        ("pairs-5", "randomized", Behaviour()),
        ("swe-bench", "exact", Behaviour(noise=0.2)),
    ],
)
def test_unlimited_servers_earn_the_exact_value(case, name, method, behaviour):
    instance = case(name)
    menu = delegsim.solve(instance, method).menu
    market = Market(horizon=1000, warm_up=20, rate=10, service=Duration(1))
    runs = replicate(market, instance, menu, behaviour=behaviour)
    exact = expect(instance, menu, behaviour).profit
    if not behaviour.noise:
        assert exact == pytest.approx(delegsim.evaluate(instance, menu).value)
    assert_agrees(runs.profit_per_user, exact, precision=0.02)
    assert not runs[["mean_wait", "wait_p95", "balked", "reneged"]].any(axis=None)


def test_waits_agree_with_erlang_c():
    servers = 3
    rate = 2.1
    market = Market(horizon=4000, warm_up=100, rate=rate, servers=servers, service=Duration(1))
    delayed = birth_death(rate, lambda n: min(n, servers), 400)[servers:].sum()
    runs = replicate(market)
    assert_agrees(runs.mean_wait, delayed / (servers - rate))
    assert_agrees(runs.wait_p95, math.log(delayed / 0.05) / (servers - rate))
    assert_agrees(runs.utilisation, 0.7, precision=0.01)
    assert_agrees(runs.profit_rate, 0.75 * rate, precision=0.01)
    assert not runs.warnings.any()


@pytest.mark.parametrize(
    ("service", "cv"),
    [
        (Duration(2, "fixed"), 0),
        (Duration(2, "gamma", 1.5), 1.5),
        (Duration(2, "lognormal", 0.6), 0.6),
    ],
)
def test_waits_agree_with_pollaczek_khinchine(service, cv):
    market = Market(horizon=20_000, warm_up=200, rate=0.3, servers=1, service=service)
    assert_agrees(replicate(market).mean_wait, 0.3 * 4 * (1 + cv**2) / (2 * 0.4))


def test_reneging_agrees_with_erlang_a():
    market = Market(
        horizon=1000, warm_up=50, rate=5, servers=4, service=Duration(1), patience=Duration(2)
    )
    chances = birth_death(5, lambda n: min(n, 4) + max(n - 4, 0) / 2, 200)
    queue = chances @ np.maximum(np.arange(200) - 4, 0)
    assert_agrees(replicate(market).renege_rate, queue / 2 / 5, precision=0.02)


def test_balking_agrees_with_naors_threshold():
    # A surplus of 1 bears a quote of 4 exactly, and the tie is a sale: the system holds 5.
    market = Market(
        horizon=4000, warm_up=50, rate=1.1, servers=1, service=Duration(1), waiting_cost=0.25
    )
    assert_agrees(replicate(market).balk_rate, birth_death(1.1, lambda n: 1, 6)[-1], 0.03)


def test_priority_agrees_with_cobham():
    market = Market(horizon=6000, rate=1.05, servers=1, service=Duration(1), discipline="priority")
    waits = pd.DataFrame(
        run_with_jobs(SHOP, BOTH, market, seed)[1].groupby("promised", observed=True).wait.mean()
        for seed in range(10)
    )
    assert_agrees(waits["slow"], 0.7 / (1 - 0.35))
    assert_agrees(waits["quick"], 0.7 / (1 - 0.35) / (1 - 0.7), precision=0.06)


def test_a_user_pays_for_priority_when_the_queue_is_long():
    menu = Menu([Contract("a1", [1]), Contract("a1", [1.25])])
    market = Market(
        horizon=9,
        trace=[0, 0.1, 0.2, 0.3, 0.4],
        servers=1,
        service=Duration(1, "fixed"),
        waiting_cost=0.3,
        discipline="priority",
    )
    jobs = run_with_jobs(PLAIN, menu, market)[1]
    assert jobs.option.fillna(-1).tolist() == [0, 0, 1, 1, -1]
    assert jobs.quoted_wait.tolist() == [0, 1, 1, 2, 4]
    assert jobs.started[:4].tolist() == [0, 3, 1, 2]
    assert jobs.status[4] == "balked"


def test_the_quote_is_the_true_mean_in_a_memoryless_queue():
    market = Market(horizon=10_000, rate=2.4, servers=3, service=Duration(1))
    jobs = run_with_jobs(PLAIN, SALE, market)[1]
    waits = jobs.groupby(jobs.quoted_wait.round(6)).wait.mean().iloc[:5]
    np.testing.assert_allclose(waits, np.arange(5) / 3, rtol=0.08)


def test_every_arrival_is_accounted_for_and_the_summary_fits_the_records():
    menu = Menu([Option([Contract("quick", [0.3, 0.3], 0.8)]), BOTH.options[1]])
    result, jobs = run_with_jobs(SHOP, menu, replace(BUSY, horizon=2020))
    counts = jobs.status.value_counts()
    assert (counts > 0).all()
    assert counts.to_dict() == {status: getattr(result, status) for status in counts.index}
    assert jobs.index.tolist() == list(range(result.arrivals))
    assert result.payments == pytest.approx(result.receipts, rel=1e-12)
    finished = jobs[jobs.status == "finished"]
    owed = [
        menu.options[job.option].contracts[0].payments[SHOP.outcomes.index(job.outcome)]
        for job in finished.itertuples()
    ]
    assert result.receipts == pytest.approx(sum(owed))

    settled = finished[finished.left >= 100]
    waits = jobs.wait[(jobs.arrived >= 100) & jobs.started.notna()]
    assert result.profit_rate == pytest.approx((settled.payment - settled.cost).sum() / 1920)
    assert result.mean_wait == pytest.approx(waits.mean())
    assert result.wait_p95 == pytest.approx(waits.quantile(0.95, "higher"), rel=0.002)
    ends = jobs.started.fillna(jobs.left).fillna(2020)
    for middle, length in result.queue[::40]:
        low = middle - 5.05
        high = middle + 5.05
        spent = (ends.clip(low, high) - jobs.arrived.clip(low, high)).sum()
        assert length == pytest.approx(spent / 10.1, abs=1e-9)


def test_stepping_equals_one_long_run():
    behaviour = Behaviour(noise=0.1)
    whole, jobs = run_with_jobs(SHOP, BOTH, BUSY, 3, behaviour=behaviour)
    chunks = []
    seen = []
    busy = 0
    run = MarketRun(SHOP, pickle.loads(pickle.dumps(BUSY)), 3, behaviour, chunks.append)
    while not run.done:
        seen.append(run.advance(Menu(BOTH.options)))
        busy += run.utilisation * 2 * (BUSY.boundary(run.period) - BUSY.boundary(run.period - 1))
    stepped = run.result()
    assert replace(stepped, receipts=0, load=0) == replace(whole, receipts=0, load=0)
    assert (stepped.receipts, stepped.load) == pytest.approx((whole.receipts, whole.load))
    pd.testing.assert_frame_equal(pd.concat(chunks).set_index("job").sort_index(), jobs)
    assert len(seen) == 54
    assert sum(feedback.users for feedback in seen) == whole.arrivals
    assert sum(feedback.outcomes.sum() for feedback in seen) == whole.finished
    assert busy == pytest.approx((jobs.left.fillna(2000) - jobs.started).sum())


def test_payment_follows_the_menu_that_was_accepted():
    market = Market(horizon=3, period=1, trace=[0.5, 1], service=Duration(1, "fixed"))
    run = MarketRun(PLAIN, market)
    with pytest.raises(InputError, match="Advance until"):
        run.result()
    dearer = Menu([Contract("a1", [1.5])])
    seen = [run.advance(menu) for menu in (SALE, dearer, Menu())]
    assert [feedback.revenue for feedback in seen] == [0, 1, 1.5]
    assert [feedback.users for feedback in seen] == [1, 1, 0]
    with pytest.raises(InputError, match="Start a new run"):
        run.advance(SALE)


def test_menus_meet_the_same_users():
    one = run_with_jobs(SHOP, BOTH, BUSY)[1]
    other = run_with_jobs(SHOP, Menu(BOTH.options[1:]), BUSY)[1]
    assert one.type.equals(other.type)
    assert one.arrived.equals(other.arrived)
    both = (one.status == "finished") & (other.status == "finished") & (one.performed == "slow")
    assert both.sum() > 300
    assert one.outcome[both].equals(other.outcome[both])
    np.testing.assert_allclose((one.left - one.started)[both], (other.left - other.started)[both])
    assert not one.arrived.equals(run_with_jobs(SHOP, BOTH, BUSY, seed=1)[1].arrived)


def test_arrivals_follow_the_pattern():
    jobs = run_with_jobs(SHOP, Menu(), BUSY)[1]
    counts = np.bincount((jobs.arrived % 50 // 12.5).astype(int))
    expected = 8000 * np.array([1, 3, 0, 2]) / 6
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def test_a_price_on_time_tempts_a_strategic_provider_only():
    # Slow work earns 0.7 − 0.4 more than quick work, and takes 1.7 longer.
    menu = Menu(BOTH.options[1:])
    strategic = Behaviour(provider="strategic")
    assert delegsim.evaluate(SHOP, menu).provider_slack == 0

    def cheating(price, behaviour):
        market = replace(BUSY, horizon=200, time_price=price * 0.3 / 1.7)
        return simulate_market(SHOP, menu, market, behaviour=behaviour).cheat_rate

    assert cheating(0.99, strategic) == 0
    assert cheating(1.01, strategic) == 1
    assert cheating(9, None) == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": 1.5}, "overloaded.* 150%.* without bound"),
        ({"rate": 1}, "overloaded.* 100%"),
        ({"rate": 2, "patience": Duration(1)}, "overloaded.* 200%.* give up"),
        ({"pattern": [1, 3], "cycle": 10}, "overloaded.* peak.* 120%"),
        ({"servers": None, "service": Duration(200)}, "unfinished"),
        ({"rate": 1e-9}, "Nobody arrived"),
    ],
)
def test_misleading_runs_say_so(changes, words):
    market = Market(horizon=1000, rate=0.8, servers=1, service=Duration(1))
    result = simulate_market(PLAIN, SALE, replace(market, **changes))
    assert pd.Series(result.warnings).str.contains(words).tolist() == [True]
    assert all(math.isfinite(x) for x in asdict(result).values() if isinstance(x, float))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"servers": 0}, "servers is 0"),
        ({"horizon": math.inf}, "horizon is inf"),
        ({"warm_up": 10}, "less than the horizon"),
        ({"period": 0}, "period is 0"),
        ({"period": 1e-9}, "periods"),
        ({"rate": -1}, "rate is -1"),
        ({"rate": 1e12}, "too many"),
        ({"rate": None}, "either a rate or a trace"),
        ({"trace": [1]}, "not both"),
        ({"rate": None, "trace": [1, math.nan]}, r"trace\[1\]"),
        ({"rate": None, "trace": [1.7e9]}, "Count times from 0"),
        ({"pattern": [1, 2]}, "go together"),
        ({"pattern": [0, 0], "cycle": 1}, "every number is 0"),
        ({"discipline": "priorty"}, "Did you mean 'priority'"),
        ({"service": None}, "'a1' has no service time"),
        ({"service": 3}, "Give a Duration"),
        ({"actions": {"a2": Duration(1)}}, "unknown action 'a2'"),
        ({"waiting_cost": {"t9": 1}}, "unknown type 't9'"),
        ({"waiting_cost": -1}, "waiting_cost is -1"),
    ],
)
def test_impossible_settings_are_refused(changes, words):
    settings = {"horizon": 10, "rate": 1, "service": Duration(1), **changes}
    with pytest.raises(InputError, match=words):
        simulate_market(PLAIN, SALE, Market(**settings))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((0,), "mean is 0"), ((1, "gamma"), "cv is missing"), ((1, "fixed", 1), "Remove cv")],
)
def test_impossible_durations_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Duration(*arguments)


@pytest.mark.parametrize("period", [0.1, 0.3, 0.7, 0.9, 1 / 3, 1.1, 37.3, 1e-5])
def test_an_arrival_on_a_boundary_opens_the_next_period(period):
    rng = np.random.default_rng(0)
    for _ in range(20):
        starts = np.unique(rng.integers(1, 40, 6))
        on = [float(f"{start * period:.15g}") for start in starts]  # as they would be typed
        trace = [rng.uniform(0, period / 2), *on, *(starts * period), *((starts - 1e-9) * period)]
        market = Market(horizon=40 * period, period=period, trace=trace, service=Duration(1))
        chunks = []
        run = MarketRun(PLAIN, market, jobs=chunks.append)
        expected = np.bincount([0, *starts, *starts, *(starts - 1)], minlength=40)
        assert [run.advance(Menu()).users for _ in range(40)] == expected.tolist()
        assert chunks[0].arrived.tolist() == sorted(trace)


def test_a_boundary_also_divides_payments_load_and_warm_up():
    market = Market(horizon=1.8, period=0.9, trace=[0.2], service=Duration(0.7, "fixed"))
    run = MarketRun(PLAIN, market)
    assert [run.advance(SALE).revenue for _ in range(2)] == [0, 1]
    warmed = replace(market, trace=[0.2, 0.9], warm_up=0.9, service=Duration(0.5, "fixed"))
    assert simulate_market(PLAIN, SALE, warmed).profit_per_user == 0.75
    run = MarketRun(PLAIN, replace(market, horizon=0.4, period=0.1, trace=[0.3], servers=1))
    for menu in (Menu(), Menu(), Menu(), SALE):
        run.advance(menu)
    assert run.result().load == pytest.approx(0.7 / 0.4)


def jobs_after_reseeding(instance, menu, market, seeds):
    """The jobs of a run that takes a new seed before each period that `seeds` lists."""
    chunks = []
    run = MarketRun(instance, market, 0, jobs=chunks.append)
    while not run.done:
        if run.period in seeds:
            before = run.backlog()
            run.reseed(seeds[run.period])
            assert run.backlog() == before
        run.advance(menu)
    return pd.concat(chunks).set_index("job").sort_index()


def test_a_new_seed_keeps_the_past_and_changes_the_future():
    market = replace(BUSY, horizon=200, period=25, warm_up=0)
    old, new = (jobs_after_reseeding(SHOP, BOTH, market, seeds) for seeds in ({}, {4: 1}))
    pd.testing.assert_frame_equal(old[old.left < 100], new[new.left < 100])
    assert old.arrived[old.arrived < 100].equals(new.arrived[new.arrived < 100])
    held = old.index[(old.arrived < 100) & (old.left >= 100)]
    assert len(held) > 2 and (new.left[held] >= 100).all()
    assert (new.left[held] != old.left[held]).all()
    assert not set(new.arrived[new.arrived >= 100]) & set(old.arrived)
    assert list(new.index) == list(range(len(new))) and new.arrived.is_monotonic_increasing


def test_new_seeds_change_nothing_where_nothing_is_random():
    trace = np.random.default_rng(0).integers(0, 60, 90) / 2  # full of ties
    times = {"service": Duration(1.5, "fixed"), "patience": Duration(3, "fixed")}
    market = Market(horizon=30, period=1, trace=trace, servers=3, **times)
    old, new = (
        jobs_after_reseeding(PLAIN, SALE, market, seeds)
        for seeds in ({}, {n: n for n in range(30)})
    )
    assert {"reneged", "finished"} <= set(old.status)
    pd.testing.assert_frame_equal(old, new)


def test_new_seeds_leave_the_distributions_of_arrival_service_and_patience_alone():
    lognormal = Duration(2, "lognormal", 0.5)
    seeds = {period: period + 1 for period in range(60)}
    market = Market(horizon=60, period=1, rate=50, pattern=[1, 3], cycle=2, service=lognormal)
    served = jobs_after_reseeding(PLAIN, SALE, market, seeds).query("arrived < 50")
    stuck = replace(market, servers=1, service=Duration(99, "fixed"), patience=lognormal)
    gone = jobs_after_reseeding(PLAIN, SALE, stuck, seeds).query("arrived < 50")
    expected = np.array([625, 1875])
    assert (abs(np.bincount(served.arrived.astype(int) % 2) - expected) < 4 * expected**0.5).all()
    exact = stats.lognorm(math.log(1.25) ** 0.5, scale=2 / 1.25**0.5)
    for jobs in (served, gone):
        assert stats.kstest((jobs.left - jobs.arrived).dropna(), exact.cdf).pvalue > 0.001


def test_a_long_run_does_not_keep_the_garbage_collector_busy():
    # A full collection scans the whole process, so it would make a run's speed depend on that.
    market = Market(horizon=2000, rate=8, servers=10, service=Duration(1))
    simulate_market(PLAIN, SALE, replace(market, horizon=1))  # which imports what it needs
    gc.collect()
    before = gc.get_stats()[0]["collections"]
    assert simulate_market(PLAIN, SALE, market).finished > 15_000
    assert gc.get_stats()[0]["collections"] - before <= 3
