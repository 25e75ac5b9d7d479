import itertools
import math
import statistics
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import delegsim
from delegsim import InputError, agents, generators
from delegsim.agents.learners.knowledge import Knowledge
from delegsim.agents.learners.model_based.anchors import Anchors
from delegsim.agents.learners.model_based.annealing import PriceAnnealer, PriceLimits
from delegsim.agents.learners.model_based.choices import WITHHELD_PRICE
from delegsim.agents.learners.model_based.forecasts import forecast_of, log_chance
from delegsim.agents.learners.model_based.goods import Goods
from delegsim.agents.learners.model_based.history import History, PostedMenu
from delegsim.agents.learners.model_based.populations import Belief, Populations
from delegsim.agents.learners.model_based.posterior import Posterior
from delegsim.agents.protocol import Capacity
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.truths import draw_truths
from delegsim.uncertainty.world import World

every_learner = pytest.mark.parametrize("name", ["ucb", "thompson", "model-based"])

BLIND = {"estimate": False}


def menus(name, truth, batches, seed=0, estimate=None, options=(), env_options=(), **limits):
    """The menus that a learner posts in MenuDesign. `options` are its own."""
    env = gym.make("delegsim/MenuDesign-v0", instance=truth, horizon=batches, **dict(env_options))
    env.reset(seed=seed)
    agent = agents.make(name, **dict(options))
    brief = agents.Brief(estimate or truth, rng=np.random.default_rng(seed), **limits)
    posted = []
    for _ in range(batches):
        posted.append(agent.design(brief))
        agent.observe(env.step(posted[-1])[4]["feedback"])
    return posted


@pytest.fixture(scope="module")
def swe():
    return delegsim.load_instance("swe-bench")


@every_learner
def test_follows_its_seed_and_ignores_the_estimates_types(name, swe):
    other = swe.replace(rewards=swe.rewards[-1:], shares=[1], types=["only"])
    options = BLIND if name == "model-based" else {}
    first = menus(name, swe, 10, options=options)
    assert first == menus(name, swe, 10, options=options, estimate=other)
    assert first != menus(name, swe, 10, options=options, seed=1)


@every_learner
def test_keeps_to_the_briefs_limits(name):
    truth = delegsim.load_instance("mnist-training")
    floors = delegsim.floors(truth, monotone=True, safety=0.01)
    for menu in menus(name, truth, 10, k=2, monotone=True, safety=0.01):
        result = delegsim.evaluate(truth, menu)
        assert len(menu) <= 2
        assert result.provider_slack == 0
        for option, price in zip(menu.options, result.prices, strict=True):
            assert price >= floors[option.label] - 1e-9
            assert (np.diff(option.contracts[0].payments) >= -1e-9).all()


@pytest.mark.parametrize("unit", [pytest.param(1e-6, marks=pytest.mark.slow), 1e6])
def test_the_model_based_learner_nears_the_optimum_in_any_money_unit(unit, swe):
    truth = swe.replace(rewards=swe.rewards * unit, costs=swe.costs * unit)
    posted = menus("model-based", truth, 120, options=BLIND)
    earned = [delegsim.evaluate(truth, menu).value for menu in posted]
    assert np.median(earned[-30:]) >= 0.95 * delegsim.solve(truth).value


@pytest.mark.slow
@pytest.mark.parametrize("family", [generators.ladder, generators.scattered])
def test_the_model_based_learner_nears_the_optimum_of_many_types(family):
    shares = []
    for truth in (family(30, 8, 12, seed) for seed in range(2000, 2008)):
        last = menus("model-based", truth, 201, options=BLIND, k=3)[-1]
        shares.append(delegsim.evaluate(truth, last).value / delegsim.solve(truth, k=3).value)
    assert np.mean(shares) >= 0.95


@pytest.fixture(scope="module")
def pair():
    """One free action, which is worth 1 to most users and 3 to the rest."""
    return delegsim.Instance(probabilities=[[1]], costs=[0], rewards=[[1], [3]], shares=[0.9, 0.1])


@pytest.mark.slow
def test_the_model_based_learner_follows_drifting_shares(pair):
    # The price of 3 is best from a share of 1/3, which the mean share so far never reaches.
    posted = menus("model-based", pair, 100, options=BLIND, env_options={"drift_to": [0.5, 0.5]})
    prices = [delegsim.evaluate(pair, menu).prices[0] for menu in posted]
    assert np.median(prices[15:30]) == pytest.approx(1, rel=0.15)
    assert np.median(prices[-20:]) == pytest.approx(3, rel=0.15)


@pytest.mark.slow
def test_the_model_based_learner_allows_for_noise_that_it_is_not_told_of(swe):
    noisy = delegsim.Behaviour(noise=0.3)
    posted = menus("model-based", swe, 100, env_options={"behaviour": noisy})
    earned = [delegsim.expect(swe, menu, noisy).profit for menu in posted[-20:]]
    assert np.median(earned) > 1.08 * delegsim.expect(swe, delegsim.solve(swe).menu, noisy).profit


@pytest.mark.parametrize("options", [{"types": 1}, {"steps": 1}], ids=str)
def test_the_model_based_learners_options_count(options, swe):
    usual = menus("model-based", swe, 5, options=BLIND)
    assert menus("model-based", swe, 5, options=BLIND | options) != usual


@pytest.mark.parametrize("switch", ["estimate", "drift", "rival"])
def test_a_switch_must_be_true_or_false(switch):
    with pytest.raises(InputError, match=switch):
        agents.make("model-based", **{switch: "no"})


def earnings(stages, users=50, seed=0, **options):
    """What `model-based` earns in each step. A stage is a brief, a truth and its steps."""
    agent = agents.make("model-based", **options)
    seeds = itertools.count(1000 * seed)
    earned = []
    for brief, truth, steps in stages:
        rival = brief.world.rival
        for _ in range(steps):
            menu = agent.design(brief)
            agent.observe(delegsim.simulate(truth, menu, users, next(seeds), rival=rival).feedback)
            earned.append(delegsim.expect(truth, menu, rival=rival).profit)
    return np.array(earned)


@pytest.mark.parametrize(("unit", "noise"), [(1e-6, 0), (1e6, 0), (10, 0.03)])
def test_an_exact_estimate_earns_nearly_the_optimum_from_the_start(unit, noise):
    drawn = generators.ladder(6, 5, 8, seed=2000)
    truth = drawn.replace(
        rewards=drawn.rewards * unit, costs=drawn.costs * unit, noise=noise * unit
    )
    stages = [(agents.Brief(truth, k=2), truth, 5)]
    best = delegsim.solve(truth, k=2, truths=0, gap=0.01).value
    assert earnings(stages).mean() > 0.96 * best
    assert earnings(stages, **BLIND).mean() < 0.9 * best


@pytest.mark.parametrize(
    ("factor", "errors", "least_share"),
    # Told of no error, it must give up the estimate, whose menu earns nothing, and start afresh.
    [(0.6, Errors(), 0.7), (0.7, Errors(delta=1.0), 0.9), (1.6, Errors(spread=0.4), 0.9)],
    ids=["untold", "delta", "above the estimates bound"],
)
@pytest.mark.slow
def test_a_wrong_estimate_is_corrected(factor, errors, least_share, pair):
    estimate = pair.replace(shares=[0.4, 0.6])
    truth = estimate.replace(rewards=estimate.rewards * factor)
    earned = earnings([(agents.Brief(estimate, errors=errors), truth, 20)], users=400)
    assert np.median(earned[-8:]) > least_share * (0.6 * 3 * factor)


@pytest.mark.slow
def test_shares_that_jump_and_jump_back_are_followed(pair):
    # Every user buys at the price of 1, so only a probe can show that the price of 3 pays again.
    rich = pair.replace(shares=[0.2, 0.8])
    brief = agents.Brief(rich)
    stages = [(brief, rich, 20), (brief, pair, 6), (brief, rich, 14)]
    earned = earnings(stages)
    assert np.median(earned[21:26]) == pytest.approx(1, rel=0.02)
    assert np.median(earned[-5:]) == pytest.approx(2.4, rel=0.02)
    assert earnings(stages[:2], drift=False)[21:].mean() < 0.7


def test_a_vigilant_search_adds_an_option_that_an_absent_type_would_take():
    arrays = [[[0.2, 0.21], [0.3, 0.8], [0.4, 0.3]], [0, 0, 0], [1, 0, 0]]
    population = Populations(*(np.array([array], np.float32) for array in arrays))
    costs = np.array([0, 0.1])
    limits = PriceLimits(costs, costs, np.ones(2), most_options=2, jobs=np.ones(2))
    search = PriceAnnealer([Belief(population, 1.0)], limits, np.random.default_rng(0))
    start = [np.full(2, WITHHELD_PRICE)]
    plain = search.run(start, steps=2000, temperature=0.02)
    vigilant = search.run(start, steps=2000, temperature=0.02, vigilance=0.1)
    assert plain.prices[1] == WITHHELD_PRICE
    assert 0.21 < vigilant.prices[1] < 0.7
    assert vigilant.mean_profit == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize(("servers", "keeps_its_price"), [(2, True), (20, False), (None, False)])
def test_lost_sales_do_not_refute_the_estimate_if_a_queue_may_explain_them(
    servers, keeps_its_price, pair
):
    market = delegsim.Market(horizon=10, rate=10, servers=servers, service=delegsim.Duration(1))
    capacity = Capacity(np.ones(1), trial=None, market=market)
    fewer_buy = pair.replace(rewards=[[0.5], [3]], shares=[0.95, 0.05])
    earned = earnings([(agents.Brief(pair, capacity=capacity), fewer_buy, 4)], users=200)
    at_first_price = earned == pytest.approx(0.05, rel=0.01)
    assert at_first_price == keeps_its_price


def test_no_number_of_lost_sales_moves_an_exact_estimate_in_a_busy_queue(pair):
    market = delegsim.Market(horizon=10, rate=10, servers=2, service=delegsim.Duration(1))
    posted = []
    for lost_sales in (0, 100_000):
        brief = agents.Brief(pair, capacity=Capacity(np.ones(1), trial=None, market=market))
        learner = agents.make("model-based")
        for _ in range(4):
            menu = learner.design(brief)
            choices = np.array([100 + 100_000 - lost_sales, lost_sales])
            learner.observe(delegsim.Feedback(menu, choices, choices[:1, None], 0.0, 0.0))
        posted.append(menu)
    assert posted[0] == posted[1]


def flat_offer(instance, price):
    return delegsim.Menu([delegsim.Contract(instance.actions[0], [price])])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, BLIND], ids=str)
def test_what_was_learnt_is_used_at_once_when_the_rival_changes(options, pair):
    truth = pair.replace(rewards=[[1], [2.2]], shares=[0.3, 0.7])
    estimate = truth.replace(rewards=[[1], [3]])
    alone = agents.Brief(estimate, errors=Errors(spread=0.3))

    def against(price):
        return replace(alone, world=replace(alone.world, rival=flat_offer(truth, price)))

    # The best price is 2.2 or the rival's, whichever is lower. The last rival is too dear.
    stages = [(alone, truth, 20), (against(1.8), truth, 3), (against(2.9), truth, 3)]
    earned = earnings(stages, **options)
    assert earned[20:23] == pytest.approx(0.7 * 1.8, rel=0.1)
    assert np.median(earned[23:]) == pytest.approx(0.7 * 2.2, rel=0.1)
    assert earnings(stages[:2], rival=False, **options)[20] == 0


def test_margins_count_once_for_each_job_of_a_customers_life():
    truth = delegsim.Instance(probabilities=np.eye(2), costs=[0, 0], rewards=[[1, 2]], shares=[1])
    agent = agents.make("model-based")
    brief = agents.Brief(truth, k=1)
    assert agent.design(brief).options[0].label == truth.actions[1]
    loyal = replace(brief, lifetimes=np.array([5.0, 1.0]))
    assert agent.design(loyal).options[0].label == truth.actions[0]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_forecasts_agree_with_the_shared_rule_against_a_rival(noise):
    truth = generators.scattered(12, 4, 6, seed=2001).replace(noise=noise)
    knowledge = Knowledge(agents.Brief(truth))
    prices = np.array([0.36, np.inf, 0.42, np.inf])
    contracts = [
        option.contracts[0]
        for option in knowledge.menu(np.array([np.inf, 0.42, np.inf, 0.36])).options
    ]
    # One option is an action that the learner cannot sell, and the other a lottery.
    lottery = delegsim.Option(replace(contract, probability=0.5) for contract in contracts)
    rival = delegsim.Menu([contracts[1], lottery])
    goods = Goods(truth.probabilities, np.arange(3))
    offers = goods.offers_of(World(rival=rival).facing_rival(truth).outside, value_bound=1)
    assert offers.goods.tolist() == [3, 4]

    arrays = [truth.values @ goods.mixtures.T, truth.noise + 1e-6, truth.shares]
    samples = Populations(*(array[None].astype(np.float32) for array in arrays))
    posted = PostedMenu(prices[:3].clip(max=WITHHELD_PRICE), np.zeros(3, int), offers)
    sold = delegsim.simulate(truth, knowledge.menu(prices), 200_000, rival=rival)
    assert sold.rival_share > 0.1
    assert forecast_of(samples, posted)[0] == pytest.approx(
        sold.feedback.choices / 200_000, abs=0.01
    )


def test_the_chances_of_all_counts_add_up_to_one():
    forecasts = np.random.default_rng(0).dirichlet([3, 2], 5)
    chances = [
        math.comb(9, sold) * math.exp(log_chance(forecasts, np.array([sold, 9 - sold])))
        for sold in range(10)
    ]
    assert sum(chances) == pytest.approx(1)


@pytest.mark.parametrize(
    "errors",
    [Errors(spread=0.3), Errors(delta=0.3), Errors("over", 0.3), Errors(rates=True, shares=0.5)],
    ids=["spread", "delta", "over", "rates and shares"],
)
def test_without_data_the_chains_draw_the_truths_of_the_brief(errors, swe):
    rng = np.random.default_rng(0)
    anchors = Anchors.from_brief(agents.Brief(swe, errors=errors), value_bound=1)
    goods = Goods(swe.probabilities, np.arange(len(swe.actions)))
    posterior = Posterior.around(anchors, False, goods, 40, False, rng)
    samples = posterior.sample(History.from_menus([]), rounds=60)
    truths = draw_truths(swe, errors, 2000, rng)
    values = truths.rewards @ truths.probabilities.mT
    shares = truths.shares / truths.shares.sum(axis=1, keepdims=True)
    assert samples.values.mean(axis=0) == pytest.approx(values.mean(axis=0), rel=0.06, abs=0.04)
    assert samples.values.std(axis=0) == pytest.approx(values.std(axis=0), rel=0.25, abs=1e-3)
    assert samples.shares.mean(axis=0) == pytest.approx(shares.mean(axis=0), abs=0.02)
    assert samples.shares.std(axis=0) == pytest.approx(shares.std(axis=0), abs=0.02)


def test_a_sample_of_very_many_types_has_their_demand():
    truth = generators.ladder(400, 4, 6, seed=2000)
    anchors = Anchors.from_brief(agents.Brief(truth), value_bound=1)
    assert len(anchors.shares) <= 128
    prices = np.linspace(0, 1, 21)[:, None]
    demand = (truth.values[:, -1] > prices) @ truth.shares
    assert (anchors.values[:, -1] > prices) @ anchors.shares == pytest.approx(demand, abs=0.01)


def test_the_model_based_learner_keeps_to_a_cap_on_payments(swe):
    posted = menus("model-based", swe, 15, max_payment=3.0)
    payments = [option.contracts[0].payments for menu in posted for option in menu.options]
    assert 2.5 < np.max(payments) <= 3
    assert all(delegsim.evaluate(swe, menu).provider_slack == 0 for menu in posted)


def test_the_model_based_learner_posts_nothing_if_nothing_can_sell(pair):
    posted = menus("model-based", pair.replace(costs=[10]), 3)
    assert posted == [delegsim.Menu()] * 3


def test_without_data_the_chains_keep_to_the_prior():
    goods = Goods(np.ones((1, 1)), np.arange(1))
    posterior = Posterior.broad(goods, 3, 210, True, np.random.default_rng(0))
    values = posterior.sample(History.from_menus([]), rounds=500).values.astype(float)
    # With one action, a type's value has its trait LEVEL as log-odds. `direct` is that prior.
    odds = np.log(values / (1 - values + 1e-7))
    rng = np.random.default_rng(1)
    direct = rng.normal(rng.normal(-0.3, 1, 10**5), rng.lognormal(0, 0.6, 10**5))
    points = [0.1, 0.5, 0.9]
    assert np.quantile(odds, points) == pytest.approx(np.quantile(direct, points), abs=0.2)


def test_annealing_nears_the_exact_optimum():
    truth = generators.scattered(10, 5, 8, seed=2000)
    population = Populations(
        values=truth.values[None].astype(np.float32),
        noise=np.zeros((1, 10), np.float32),
        shares=truth.shares[None].astype(np.float32),
    )
    floors = np.array(list(delegsim.floors(truth).values())).clip(max=2)
    limits = PriceLimits(
        truth.costs.copy(), lowest=floors, highest=np.full(5, 2.0), most_options=2, jobs=np.ones(5)
    )
    search = PriceAnnealer([Belief(population, 1.0)], limits, np.random.default_rng(0))
    prices, profits, _ = search.run([np.full(5, WITHHELD_PRICE)], steps=20_000, temperature=0.05)
    assert (prices < WITHHELD_PRICE).sum() == 2
    assert profits[0] == pytest.approx(delegsim.solve(truth, k=2).value, rel=2e-3)


@pytest.mark.parametrize("name", ["ucb", "thompson"])
def test_a_bandit_settles_on_the_best_of_all_its_arms(name, swe):
    agent = agents.make(name, arms=10)
    brief = agents.Brief(swe)
    earned = []
    for seed in range(150):
        menu = agent.design(brief)
        agent.observe(delegsim.simulate(swe, menu, 5000, seed).feedback)
        earned.append(delegsim.evaluate(swe, menu).value)
    arms = [delegsim.evaluate(swe, menu).value for menu in agent._menus]
    assert len(set(arms)) > 2
    assert statistics.mode(earned[-50:]) == max(arms)


@every_learner
def test_refuses_feedback_on_a_menu_that_it_did_not_post(name, swe):
    feedback = delegsim.simulate(swe, delegsim.Menu(), 10).feedback
    with pytest.raises(InputError, match="design"):
        agents.make(name).observe(feedback)
