"""Logs on which a smooth model of all customers gives a wrong answer."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from bope_batch import evaluate, evaluate_policies, evaluate_policy, fit
from bope_batch.simulation.markets.random_markets import random_market
from tests.estimation.logs import shop
from tests.markets.ordinary import ORDINARY


def held(market, n, policies, draws):
    found = []
    for seed in range(draws):
        log = ORDINARY[market](n, np.random.default_rng(seed))
        prices = {name: log.policies[name] for name in policies}
        fitted = fit(*log.quotes, **log.roles)
        results = evaluate_policies(fitted, prices, baseline_prices=log.baseline_prices)
        found += [results[x].lift_lower_bound <= log.true_lift(prices[x]) for x in policies]
    return np.mean(found)


@pytest.mark.parametrize(
    ("market", "policies"),
    [
        ("round/every_five", ["round up", "to .99 above"]),
        ("group/one_decade", ["group up", "rest up"]),
        ("linear/near_zero", ["+10%", "+25%"]),
    ],
)
def test_the_bound_holds_on_rough_demand(market, policies):
    # With true coverage of 0.9, fewer than 8 of 12 logs has a chance of 0.4%.
    assert held(market, 10_000, policies, 12) >= 8 / 12


def test_a_rule_against_a_holdout_gets_the_arms_comparison():
    rng, n = np.random.default_rng(0), 14_000
    income, is_held = rng.lognormal(10.6, 0.4, n), rng.random(n) < 0.2
    rule, is_keen = np.where(income <= 40_000, 224.0, 274.0), income <= 40_000
    prices = np.where(is_held, 249.0, rule)
    bought = rng.random(n) < expit(-0.8 - np.where(is_keen, 3.5, 0.5) * np.log(prices / 249))
    result = evaluate(
        pd.DataFrame({"income": income}),
        prices,
        bought,
        rule,
        arms=np.where(is_held, "control", "rule"),
        baseline_prices=np.full(n, 249.0),
    )
    arm = result.arm_comparisons[1]
    welch = arm.lift - arm.lift_lower_bound
    assert abs(result.lift - arm.lift) < welch / 4
    assert result.lift - result.lift_lower_bound == pytest.approx(welch, rel=0.05)
    assert (result.evidence, result.share_outside_logged) == ("randomized", 0)


def test_prices_that_match_an_arm_only_on_its_own_quotes_are_not_that_arms():
    rng, n = np.random.default_rng(0), 20_000
    arms = rng.choice(["control", "dearer"], n)
    prices = np.where(arms == "dearer", 66.0, 60.0)
    bought = rng.random(n) < expit(-3 * np.log(prices / 60))
    capped = np.minimum(prices, 63)
    result = evaluate(None, prices, bought, capped, arms=arms)
    truth = np.mean(
        capped * expit(-3 * np.log(capped / 60)) - prices * expit(-3 * np.log(prices / 60))
    )
    assert result.share_outside_logged == pytest.approx(0.5, abs=0.02)
    assert result.lift_lower_bound < truth < result.lift_upper_bound


def test_a_price_between_two_tested_ones_sells_no_worse_than_the_higher():
    counts = [3_980, 196_020, 1_710, 108_290]
    prices, bought = np.repeat([39.0, 39, 59, 59], counts), np.repeat([1, 0, 1, 0], counts)
    result = evaluate(
        None,
        prices,
        bought,
        np.full(len(prices), 49.0),
        arms=np.where(prices > 40, "test", "control"),
        baseline_prices=np.full(len(prices), 39.0),
    )
    floor = 49 * 1_710 / 110_000 / (39 * 3_980 / 200_000) - 1
    assert floor - 0.05 < result.lift_lower_bound / result.baseline_revenue < floor
    assert result.share_outside_logged == 1


@pytest.mark.slow
def test_a_small_test_of_many_products_is_never_far_off():
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        product, is_raised = rng.integers(400, size=1_000), rng.random(1_000) < 0.5
        usual = np.round(rng.lognormal(4, 0.5, 400), 2)[product]
        appeal, prices = rng.normal(-0.5, 0.5, 400)[product], usual * np.where(is_raised, 1.1, 1)
        bought = rng.random(1_000) < expit(appeal - 2 * np.log(prices / usual))
        fitted = fit(pd.DataFrame({"product": product.astype(str)}), prices, bought, arms=is_raised)
        for factor in (1.05, 1.1):
            result = evaluate_policy(fitted, factor * usual, baseline_prices=usual)
            truth = np.mean(usual * (factor * expit(appeal - 2 * np.log(factor)) - expit(appeal)))
            low, high = result.lift_lower_bound, result.lift_upper_bound
            errors.append((truth - (low + high) / 2) / ((high - low) / 2))
    assert np.mean(np.abs(errors) <= 1) >= 0.7
    assert np.mean(np.abs(errors) > 2) <= 0.05


def test_the_logged_prices_as_a_baseline_change_nothing_but_its_name():
    log = shop(2_000)
    fitted = fit(*log.log)
    plain, given = (
        asdict(evaluate_policy(fitted, 1.05 * log.prices, baseline_prices=x))
        for x in (None, log.prices.copy())
    )
    assert given == plain | {"baseline": "baseline_prices"}


@pytest.mark.parametrize("seed", range(12))
def test_the_figures_agree_on_any_market(seed):
    market = random_market(seed, 800)
    log, costs = market.log, 0.5 * market.log.prices
    fitted = fit(*log.quotes, **log.roles)
    options = {"baseline_prices": log.baseline_prices, "unit_costs": costs}
    for x in evaluate_policies(fitted, log.policies, **options).values():
        assert x.lift == pytest.approx(x.estimate - x.baseline_revenue)
        assert x.profit_lift == pytest.approx(x.profit - x.baseline_profit)
        assert x.lift_lower_bound <= x.lift <= x.lift_upper_bound
        assert 0 <= x.lower_bound <= x.estimate
        assert 0 <= x.conversion_lower_bound <= x.conversion <= 1
        assert x.solver_gap <= 0.01


def test_arms_that_were_ramped_up_together_are_compared_within_each_period():
    held = []
    for seed in range(12):
        rng, n = np.random.default_rng(seed), 4_000
        day = rng.integers(28, size=n)
        is_late, lot = day >= 14, rng.random(n)
        outer = np.where(is_late, 0.45, 0.05)
        change = 0.1 * ((lot < outer) * 1 - (lot > 1 - outer))
        appeal = np.where(is_late, 0.8, -1.5)
        result = evaluate(
            None,
            50 * (1 + change),
            rng.random(n) < expit(appeal - 4 * np.log1p(change)),
            np.full(n, 50 * 1.1),
            arms=np.select([change > 0, change < 0], ["up", "down"], "control"),
            quoted_at=pd.Timestamp("2025-01-06") + pd.to_timedelta(day + rng.random(n), "D"),
            baseline_prices=np.full(n, 50.0),
        )
        truth = np.mean(55 * expit(appeal - 4 * np.log(1.1)) - 50 * expit(appeal))
        held.append(result.lift_lower_bound <= truth)
    assert sum(held) >= 8


@pytest.mark.parametrize(("baseline", "target", "sensitivity"), [(1.8, 1.85, 6), (2.5, 2.55, 4)])
def test_a_stretch_that_both_sides_share_may_be_worst_inside_the_range(
    baseline, target, sensitivity
):
    prices, bought = np.full(2_000, 50.0), np.arange(2_000) < 1_840
    result = evaluate(None, prices, bought, target * prices, baseline_prices=baseline * prices)
    before, after = (
        50 * x * expit(logit(0.92) - sensitivity * np.log(x)) for x in (baseline, target)
    )
    assert result.lift_lower_bound <= after - before


def test_a_quotes_place_among_equal_ones_says_nothing_of_its_outcome():
    bought = fit(None, np.full(4_000, 50.0), np.arange(4_000) % 2).log.purchased
    assert bought[:2_000].mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("seed", "policy"),
    [
        # Coupons put each group at positions of its own, so a free curve can stand for a group.
        (1439, "flat"),
        # Days drew the lots and prices follow the calendar, so a floor can look like an arm.
        (1575, "limited"),
    ],
)
@pytest.mark.slow
def test_a_large_log_does_not_get_a_bound_far_above_the_truth(seed, policy):
    market = random_market(seed)
    log, target = market.log, market.log.policies[policy]
    baseline = log.prices if log.baseline_prices is None else log.baseline_prices
    result = evaluate_policy(fit(*log.quotes, **log.roles), target, baseline_prices=baseline)
    truth = np.mean(target * log.demand(target) - baseline * log.demand(baseline))
    assert result.lift_lower_bound - truth < (result.lift - result.lift_lower_bound) / 2
