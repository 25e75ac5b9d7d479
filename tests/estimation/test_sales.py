import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit

import delegsim
from delegsim import InputError, Instance, Note, fit_types
from delegsim.estimation.sales import likelihood, newton, search
from delegsim.estimation.sales.log import SalesSettings, read_sales
from delegsim.estimation.sales.posterior import draw_posterior
from delegsim.simulation.sales import random_prices
from delegsim.study.fingerprint import digest, instance_parts
from delegsim.uncertainty.errors import sampling_errors
from delegsim.uncertainty.truths import draw_truths

pytestmark = pytest.mark.filterwarnings("ignore::delegsim.Note")
ONE = {"price": "price", "chosen": "chosen", "count": "n"}
ALL = {name: name for name in ("visit", "action", "price", "chosen")}
TRUTH = Instance(
    probabilities=[[0.4, 0.6], [0.1, 0.9]],
    costs=[0.2, 0.6],
    rewards=[[0, 4], [0, 12]],
    shares=[0.7, 0.3],
    noise=[0.3, 0.8],
)


def counted(prices, sold, visits=100):
    """A log of one product, shown `visits` times at each price."""
    rows = []
    for price, sales in zip(prices, sold, strict=True):
        rows.append((price, 1, sales))
        rows.append((price, 0, visits - sales))
    return pd.DataFrame(rows, columns=["price", "chosen", "n"])


def good_menu(instance):
    """A close bound under noise takes seconds to prove, and these tests need only the menu."""
    return delegsim.solve(instance, gap=0.1, truths=0).menu


def notes(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return " ".join(str(one.message) for one in caught)


@pytest.fixture(scope="module")
def log():
    return random_prices(TRUTH, 1000, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fitted(log):
    with warnings.catch_warnings(action="ignore", category=Note):
        return fit_types(log, **ALL, instance=TRUTH)


def test_two_prices_give_the_closed_form_and_its_interval():
    fit = fit_types(counted([4, 8], [7500, 2500], 10_000), **ONE, types=1)
    noise = 2 / np.log(3)
    np.testing.assert_allclose([fit.rewards[0, 0], fit.noise[0]], [6, noise], rtol=1e-5)
    low, high = fit.to_frame("intervals").iloc[2][["low", "high"]]
    assert high - low == pytest.approx(2 * 1.645 * noise / (20_000 * 3 / 16) ** 0.5, rel=0.25)


def test_simulated_types_are_found_and_the_likelihood_is_the_instances(log, fitted):
    np.testing.assert_allclose(fitted.rewards, TRUTH.rewards, rtol=0.1)
    np.testing.assert_allclose(fitted.shares, TRUTH.shares, atol=0.06)
    shown = log["action"].map(TRUTH.index).to_numpy().reshape(-1, 2)
    prices, taken = (log[key].to_numpy().reshape(-1, 2) for key in ("price", "chosen"))
    odds = np.exp((fitted.values[:, shown] - prices) / fitted.noise[:, None, None])
    chances = (odds**taken).prod(axis=2) / (1 + odds.sum(axis=2))
    assert fitted.sales.log_likelihood == pytest.approx(np.log(fitted.shares @ chances).sum())
    one, two = fitted.sales.sizes[:2]
    assert one.held_out < two.held_out < two.log_likelihood
    bands = fitted.sales.to_frame("take_up")
    assert bands["shown"] @ bands["observed"] == pytest.approx(taken.sum())
    assert (bands["observed"] - bands["predicted"]).abs().max() < 0.1


def test_a_reward_for_the_worst_outcome_is_kept_where_the_sales_show_it():
    truth = TRUTH.replace(rewards=[[5, 8]], shares=None, types=None, noise=0.3)
    log = random_prices(truth, 1000, np.random.default_rng(1))
    fit = fit_types(log, **ALL, instance=truth, types=1)
    np.testing.assert_allclose(fit.rewards, truth.rewards, atol=0.6)


def test_row_order_and_money_scale_change_nothing(log, fitted):
    other = log.assign(price=log["price"] * 2.0**-20).sample(frac=1, random_state=0)
    fit = fit_types(other, **ALL, instance=TRUTH)
    np.testing.assert_allclose(fit.rewards * 2**20, fitted.rewards, rtol=1e-9)
    np.testing.assert_allclose(fit.sales.table[..., 0], fitted.sales.table[..., 0], rtol=1e-6)


def test_a_count_is_the_same_as_repeated_rows():
    log = counted([2, 4, 8], [80, 50, 10])
    long = log.loc[log.index.repeat(log["n"])]
    assert fit_types(log, **ONE, types=1) == fit_types(
        long, price="price", chosen="chosen", types=1
    )


def test_the_gradient_holds_for_customers_and_across_chunks(log, monkeypatch):
    settings = SalesSettings(**ALL, customer="who")
    panel = log.assign(who=log["visit"] // 7, visit=log["visit"] % 7)
    mixture = np.array([[0.1, 0.2, -2, 0], [0.3, 0.5, -1.5, -1]])
    whole = read_sales(panel, settings, TRUTH).visits.log_likelihood(mixture)
    monkeypatch.setattr(likelihood, "MOST_CHUNK_ENTRIES", 600)
    visits = read_sales(panel, settings, TRUTH).visits
    value, gradient, _ = newton.derivatives(visits, mixture, strength=0)
    assert len(visits.chunks) > 5
    assert len(visits.weights) == 143
    assert value == pytest.approx(whole)
    numeric = approx_fprime(mixture.ravel(), lambda x: visits.log_likelihood(x.reshape(2, 4)), 1e-7)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-2)


def test_a_search_on_part_of_a_long_log_ends_on_the_same_maximum(log, fitted, monkeypatch):
    monkeypatch.setattr(search, "MOST_SEARCHED_VISITS", 400)
    fit = fit_types(log, **ALL, instance=TRUTH, types=2)
    assert fit.sales.log_likelihood == pytest.approx(fitted.sales.log_likelihood, abs=0.05)


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (counted([1, 2], [100, 100]), "every visit ended in a sale"),
        (counted([1, 2], [0, 0]), "no visit ended in a sale"),
        (counted([2], [50]), "price ever varied"),
        (counted([1, 2], [20, 60]), "does not fall"),
        (counted([1, -2], [60, 20]), "row 2, column 'price'"),
        (counted([1, 2], [60, 20.5]), "whole number"),
        (counted([1, 2], [60, 20]).assign(chosen="maybe"), "Give yes or no"),
    ],
)
def test_a_log_that_cannot_tell_is_refused(log, words):
    with pytest.raises(InputError, match=words):
        fit_types(log, **ONE, types=1)


def test_two_purchases_in_one_visit_are_refused(log):
    with pytest.raises(InputError, match=r"row 0.*Two options were taken"):
        fit_types(log.assign(chosen=log["chosen"] | (log["visit"] == 0)), **ALL)


def test_a_type_that_always_buys_gets_a_note_and_a_wide_interval():
    prices = np.arange(1.0, 9)
    log = counted(prices, (300 + 700 * expit((3 - prices) / 0.4)).round(), 1000)
    assert "type 2 values product above every price" in notes(fit_types, log, **ONE, types=2)
    low, high = fit_types(log, **ONE, types=2).to_frame("intervals").iloc[-1][["low", "high"]]
    assert high > 2 * low


def test_rewards_outside_the_span_follow_the_rule_and_stay_in_doubt():
    log = counted([4, 8], [750, 250], 1000).assign(action="a1")
    options = {**ONE, "action": "action", "instance": TRUTH, "types": 1}
    assert "The values of a2 rest on that rule" in notes(fit_types, log, **options)
    fit = fit_types(log, **options)
    np.testing.assert_allclose(fit.rewards, [[0, 10]], atol=1e-3)
    shown, unshown = (fit.sales.table[:, 0, 2:] @ fit.probabilities.T).std(axis=0)
    assert unshown > 5 * shown
    assert "a2 was never shown" in notes(delegsim.solve, fit, truths=0)


def test_only_a_price_outside_the_range_tried_is_flagged():
    for sold, flagged in ([95, 90], True), ([95, 5], False):
        fit = fit_types(counted([4, 8], sold), **ONE, types=1)
        assert ("outside the range tried, 4 to 8" in notes(delegsim.solve, fit)) == flagged


@pytest.mark.parametrize("name", ["fit.json", "fit.toml"])
def test_the_fit_is_stored_and_fingerprinted(fitted, tmp_path, name):
    delegsim.save_instance(fitted, tmp_path / name)
    loaded = delegsim.load_instance(tmp_path / name)
    assert loaded == fitted == pickle.loads(pickle.dumps(fitted))
    same, own, bare = (
        digest(instance_parts(x)) for x in (loaded, fitted, fitted.replace(sales=None))
    )
    assert same == own != bare


def test_edited_types_lose_the_draws(fitted, tmp_path):
    assert fitted.replace(costs=[0, 1]).sales == fitted.sales
    assert fitted.replace(rewards=2 * fitted.rewards).sales is None
    assert (fitted.replace(noise=0.5).sales.table[..., 1] == 0.5).all()
    data = delegsim.files.instance_to_dict(fitted)
    data["types"][0]["rewards"][1] += 1
    (tmp_path / "edited.json").write_text(json.dumps(data))
    with pytest.warns(Note, match="edited after the fit"):
        assert delegsim.load_instance(tmp_path / "edited.json").sales is None


def test_audit_takes_its_truths_from_the_draws(fitted):
    menu = good_menu(fitted)
    each = (
        fitted.replace(shares=d[:, 0], noise=d[:, 1], rewards=d[:, 2:]) for d in fitted.sales.table
    )
    report = delegsim.audit(fitted, menu).assessment
    values = np.array([delegsim.evaluate(truth, menu).value for truth in each])
    assert abs(report.mean_value - values.mean()) < 4 * values.std() / report.value_truths**0.5
    assert 0.7 < report.mean_value_error / (values.std() / len(values) ** 0.5) < 4
    assert "types drawn from their fit to 1,000 visits" in report.basis
    assert (
        draw_truths(fitted, sampling_errors(fitted, 0), 50, np.random.default_rng(0))
        .noise.std(0)
        .all()
    )


def test_a_longer_price_test_gains_more_but_not_beyond_perfect_knowledge():
    shop = Instance.from_valuations([[10]]).replace(noise=0.5)
    short, long = (delegsim.price_test(shop, n, spread=0.3) for n in (3, 3000))
    assert 0 < short.gain < long.gain < 10 * np.exp(0.3**2 / 2) - long.mean_value
    assert long.cost > short.cost >= 0
    with pytest.raises(InputError, match="Give a spread"):
        delegsim.price_test(shop, 100)


@pytest.mark.slow
def test_the_commands_close_the_loop(cli):
    delegsim.save_instance(TRUTH, "truth.json")
    plan = ("price-test", "truth.json", "--visits", 900, "--spread", 0.3, "--menus", 5)
    assert cli(*plan, "--out", ".")[0] == 0
    logs = []
    for n in range(1, 6):
        assert (
            delegsim.evaluate(TRUTH, delegsim.load_menu(f"menu-{n}.json", TRUTH)).provider_slack
            < 1e-8
        )
        run = ("simulate", "truth.json", f"menu-{n}.json", "--users", 17_000, "--seed", n)
        choices = json.loads(cli(*run, "--sales", f"{n}.csv", "--json")[1])["choices"]
        logs.append(pd.read_csv(f"{n}.csv"))
        assert logs[-1]["chosen"].sum() == sum(choices[:-1])
    pd.concat(logs).drop(columns="price").to_csv("sales.csv", index=False)  # payments stand in
    flags = "--action action --visit visit --chosen chosen --instance truth.json --types 2"
    status, out, _ = cli("fit-types", "sales.csv", *flags.split(), "--json", "--plot", "fit.svg")
    assert status == 0 and "Predicted" in Path("fit.svg").read_text(encoding="utf-8")
    assert json.loads(out)["sales"]["visits"] == 85_000
    assert json.loads(out)["types"][1]["rewards"][1] == pytest.approx(12, rel=0.05)


def test_a_markets_log_holds_every_arrival_and_sale():
    menu = good_menu(TRUTH)
    records = []
    market = delegsim.Market(
        horizon=200, rate=2, servers=1, service=delegsim.Duration(1), waiting_cost=1
    )
    result = delegsim.simulate_market(TRUTH, menu, market, jobs=records.append)
    log = delegsim.sales_log(TRUTH, menu, pd.concat(records))
    assert log["visit"].nunique() == result.arrivals and result.balked
    assert log["chosen"].sum() == result.arrivals - result.opted_out - result.balked


@pytest.mark.slow
def test_a_study_gives_its_agents_the_fit(tmp_path):
    scenario = {"instance": TRUTH, "agents": ["oracle", "logit"], "replications": 4, "users": 100}
    rows = delegsim.run(scenario, sweep={"errors.visits": [40, 2000]}, out=tmp_path / "out")
    shares = rows.groupby(["agent", "errors.visits"])["share_of_optimum"].mean()
    assert shares["logit", 40] < shares["logit", 2000] < shares["oracle", 2000] == pytest.approx(1)
    assert shares["logit", 2000] > 0.95


def test_the_park_has_its_published_figures(public_data):
    fit = fit_types(public_data / "sales" / "park.csv", price="price", chosen="accepted")
    found = fit.sales.log_likelihood, *fit.rewards[0], *fit.noise
    assert found == pytest.approx((-212.3968, 34.985, 63.604), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_cameras_reach_the_best_known_maxima(public_data, seed):
    columns = ALL | {"action": "brand", "customer": "customer"}
    fit = fit_types(public_data / "sales" / "cameras.csv", **columns, types=4, seed=seed)
    found = np.array([size.log_likelihood for size in fit.sales.sizes])
    assert (found > np.array([-1767.957, -1620.302, -1568.994, -1550.476]) - 0.5).all()


def test_draws_move_from_a_maximum_that_lies_far_out():
    visits = read_sales(counted([4, 8], [52, 50]), SalesSettings(**ONE), None).visits
    draws = draw_posterior(visits, np.array([[500.0, 9, 0]]), np.random.default_rng(0), str)
    assert np.abs(draws[..., 0]).max() < 10 and draws[..., 0].std() > 0.1


def test_a_sound_log_gets_no_warning_of_a_fault(log):
    text = notes(lambda: good_menu(fit_types(log, **ALL, instance=TRUTH, types=2)))
    assert not re.search("do not explain|check those rows|one customer|at only|was tried", text)


def test_two_prices_do_not_vouch_for_those_between():
    text = notes(lambda: delegsim.solve(fit_types(counted([3, 9], [95, 30]), **ONE), truths=0))
    assert "shown at only 2 prices" in text
    assert "no price of product between 3 and 9 was tried" in text


def test_an_action_that_the_types_do_not_explain_is_named():
    prices = [1, 2, 3, 4, 5]
    falls = counted(prices, [95, 80, 50, 20, 5])
    rises = counted(prices, [5, 20, 50, 80, 95])
    log = pd.concat([falls.assign(a="A", n=20 * falls["n"]), rises.assign(a="B")])
    text = notes(fit_types, log, **ONE, action="a", types=1)
    assert "do not explain the sales of B" in text


def test_a_stray_price_and_a_shared_id_are_named():
    log = counted([1, 2, 3, 4], [90, 70, 30, 10])
    stray = pd.concat([log, counted([999], [1], visits=1)])
    assert "shown at 999, though 98% of its prices are at most 4" in notes(
        fit_types, stray, **ONE, types=2
    )
    rows = log.loc[log.index.repeat(log["n"])].assign(n=1, c=["guest", 0] * 200)
    rows["c"] = np.where(rows["c"] == "guest", "guest", np.arange(400).astype(str))
    assert "one customer has 50%" in notes(fit_types, rows, **ONE, customer="c", types=1)


def test_runs_of_one_menu_have_their_own_visits():
    menu = good_menu(TRUTH)
    logs = []
    for seed in 1, 2:
        delegsim.simulate(TRUTH, menu, 100, seed, sales=logs.append)
    assert pd.concat(logs)["visit"].nunique() == 200


def test_a_product_on_another_scale_of_prices_is_named():
    small = counted([1, 2, 3, 4, 5], [95, 80, 50, 20, 5]).assign(a="A")
    log = pd.concat([small, small.assign(a="B", price=100 * small["price"])])
    text = notes(fit_types, log, **ONE, action="a", types=1)
    assert "B was shown at over ten times the prices of A" in text
