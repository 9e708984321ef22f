"""Logs as businesses make them, each against its simulator's truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import ttest_ind

from bope_batch import Assumptions, evaluate, evaluate_policy, fit
from bope_batch.simulation.markets.shop import Shop
from tests.estimation.logs import saved
from tests.markets.ordinary import ORDINARY


def draw(market, n=6_000):
    return ORDINARY[market](n, np.random.default_rng(0))


def judge(log, target=None, without=(), **options):
    roles = {name: given for name, given in log.roles.items() if name not in without}
    target = 1.05 * log.prices if target is None else target
    return evaluate(
        *log.quotes, target, **{"baseline_prices": log.baseline_prices} | roles | options
    )


def codes(result):
    return [warning.code for warning in result.warnings]


def is_near(result, truth):
    return abs(result.lift - truth) < 3 * result.lift_standard_error


@pytest.mark.parametrize("shape", ["step", "midday_step", "trend", "lunch", "peaks", "staggered"])
def test_prices_that_follow_the_calendar_are_no_evidence(shape):
    log = draw(f"calendar/{shape}")
    result, truth = judge(log), log.true_lift(1.05 * log.prices)
    assert (result.evidence, result.verdict) == ("assumed", "inconclusive")
    assert result.variation_set_aside > 0.99
    assert result.lift_lower_bound < truth and result.lift < 0
    trusting = judge(log, assumptions=Assumptions(stable_market=True))
    assert (trusting.evidence, trusting.lift > 0) == ("observed", True)


@pytest.mark.parametrize("shape", ["step", "lunch", "daily", "staggered"])
def test_chance_within_the_calendars_cells_still_counts(shape):
    log = draw(f"calendar/{shape}_noisy", 12_000)
    result = judge(log)
    assert result.evidence == "observed"
    assert 0.2 < result.variation_set_aside < 0.9
    assert is_near(result, log.true_lift(1.05 * log.prices))


def test_hundreds_of_products_may_each_be_repriced_on_a_date_of_their_own():
    rng = np.random.default_rng(0)
    shop, product = Shop.draw(8_000, rng), rng.integers(0, 300, 8_000)
    late = shop.days > rng.uniform(3, 25, 300)[product]
    shop = replace(shop, features=shop.features.assign(product=[f"P{x}" for x in product]))
    log = shop.sell(rng, 0.15 * late, 3.5, 0.5 * late)
    result = judge(log)
    assert result.variation_set_aside > 0.95
    assert result.lift_lower_bound < log.true_lift(1.05 * log.prices)


@pytest.mark.parametrize("days_only", [False, True])
def test_times_and_customers_cost_little_where_nothing_follows_them(days_only):
    log = draw("steady/randomized")
    times = log.roles["quoted_at"].dt.date if days_only else log.roles["quoted_at"]
    plain = judge(log, without=["quoted_at"])
    told = judge(log, quoted_at=times, customers=np.random.default_rng(1).integers(0, 600, 6_000))
    assert told.lift - told.lift_lower_bound < 1.1 * (plain.lift - plain.lift_lower_bound)
    assert (plain.variation_set_aside, plain.n_clusters, told.n_clusters) == (None, None, 600)


@pytest.mark.parametrize("seed", range(5))
def test_a_features_rare_values_do_not_pass_for_prices_that_follow_time(seed):
    log = ORDINARY["orders/two_sizes"](8_000, np.random.default_rng(seed))
    fitted = fit(*log.quotes, **log.roles)
    deviation = fitted.evidence.policy.deviation
    assert deviation[fitted.log.quantities > 50].std() == pytest.approx(0.1, rel=0.1)
    assert evaluate_policy(fitted, 1.05 * log.prices).verdict == "safely_worse"


def test_times_are_read_on_their_own_clock():
    log = draw("calendar/lunch_noisy", 1_000)
    zoned = log.roles["quoted_at"].dt.tz_localize("Asia/Kolkata")
    assert judge(log, quoted_at=zoned) == judge(log, quoted_at=zoned.astype(str)) == judge(log)


def test_a_label_among_the_features_erases_a_test_and_a_declared_one_keeps_it():
    log = draw("test/by_quote", 20_000)
    target, bare = log.policies["last arm"], ["arms", "randomized_by"]
    declared, unlabelled = judge(log, target), judge(log, target, without=bare)
    assert (declared.evidence, declared.verdict, codes(declared)) == (
        "randomized",
        "safely_better",
        [],
    )
    assert is_near(declared, log.true_lift(target))
    assert declared.lift - declared.lift_lower_bound < 1.02 * (
        unlabelled.lift - unlabelled.lift_lower_bound
    )
    erased = judge(
        replace(log, features=log.features.assign(variant=log.roles["arms"])), target, bare
    )
    assert (erased.evidence, codes(erased)) == ("assumed", ["undeclared_test"])


@pytest.mark.parametrize(
    "shape", ["by_customer", "by_day", "part_of_traffic", "part_of_window", "three_arms"]
)
def test_every_design_of_test_gives_randomized_evidence(shape):
    log = draw(f"test/{shape}")
    result = judge(log, log.policies["last arm"])
    assert (result.evidence, codes(result), result.robustness) == ("randomized", [], None)
    assert is_near(result, log.true_lift(log.policies["last arm"]))


def test_a_flat_surcharge_is_a_test_too():
    rng = np.random.default_rng(0)
    shop, arm = Shop.draw(6_000, rng), rng.integers(0, 2, 6_000)
    log = shop.sell(rng, np.log1p(5 * arm / shop.list_prices), 3, arms=arm)
    result = judge(log, shop.list_prices + 5)
    assert result.evidence == "randomized"
    assert is_near(result, log.true_lift(shop.list_prices + 5))


def test_a_test_that_ramps_up_as_demand_grows_does_not_flatter_the_rise():
    rng = np.random.default_rng(0)
    shop = Shop.draw(20_000, rng)
    late = shop.days > 14
    arm = rng.random(20_000) < np.where(late, 0.6, 0.1)
    log = shop.sell(rng, 0.1 * arm, 3.5, 0.8 * late, arms=np.where(arm, "new", "control"))
    result = judge(log, np.exp(0.1) * shop.list_prices, baseline_prices=shop.list_prices)
    assert codes(result) == ["unbalanced_arms"]
    assert result.arm_comparisons[1].lift_lower_bound > 0 > result.lift_upper_bound


def test_arms_that_follow_a_feature_are_no_fair_test():
    rng = np.random.default_rng(0)
    shop = Shop.draw(4_000, rng)
    arm = rng.random(4_000) < np.where(shop.features["plan"] == "large", 0.8, 0.3)
    result = judge(shop.sell(rng, 0.1 * arm, 3.5, arms=arm))
    assert (codes(result), result.evidence) == (["unbalanced_arms"], "observed")
    assert "'plan'" in result.warnings[0].message or "'list_price'" in result.warnings[0].message


def test_discounts_that_contradict_the_test_withhold_the_verdict():
    rng = np.random.default_rng(0)
    shop, arm, eager = Shop.draw(20_000, rng), rng.integers(0, 2, 20_000), rng.normal(size=20_000)
    log = shop.sell(rng, 0.1 * arm + 0.08 * eager, 3.5, 0.3 * eager, arms=arm)
    result = judge(log)
    assert (codes(result), result.verdict) == (["arms_disagree"], "inconclusive")
    assert "No verdict can be trusted" in result.advice


def test_the_arms_are_compared_as_welch_would_and_our_margin_is_as_narrow():
    log = draw("test/two_prices", 10_000)
    result = judge(log, log.policies["last arm"])
    revenue, treated = log.prices * log.purchased, log.roles["arms"] == "B"
    welch = ttest_ind(revenue[treated], revenue[~treated], equal_var=False).confidence_interval(0.8)
    control, other = result.arm_comparisons
    assert (control.arm, control.lift, other.n_quotes) == ("A", None, treated.sum())
    assert (other.lift_lower_bound, other.lift_upper_bound) == pytest.approx(welch)
    assert result.bound_method == "normal"
    assert result.lift - result.lift_lower_bound < 1.1 * (other.lift - welch.low)
    finite = judge(log, log.policies["last arm"], bound="bernstein")
    assert (finite.bound_method, finite.lower_bound) == ("bernstein", result.lower_bound)
    assert finite.lift_lower_bound < result.lift_lower_bound


def test_a_baseline_is_bounded_directly_and_moves_the_guardrail():
    log = draw("baseline/list_prices")
    fitted, baseline = fit(*log.quotes, **log.roles), log.baseline_prices
    same = evaluate_policy(fitted, baseline, baseline_prices=baseline)
    assert (same.lift_lower_bound, same.lift, same.lift_upper_bound) == (0, 0, 0)
    result = evaluate_policy(fitted, 0.97 * baseline, baseline_prices=baseline)
    assert is_near(result, log.true_lift(0.97 * baseline))
    assert result.lift - result.lift_lower_bound < result.estimate - result.lower_bound
    assert result.baseline_revenue == pytest.approx(log.baseline_revenue, rel=0.05)
    rise = {"baseline_prices": 1.08 * baseline, "max_conversion_drop": 0}
    assert evaluate_policy(fitted, 1.02 * baseline, **rise).verdict == "safely_better"


@pytest.mark.slow
def test_repeat_customers_widen_the_noise_enough():
    covered = []
    for seed in range(50):
        log = ORDINARY["accounts/contracts"](3_000, np.random.default_rng(seed))
        result = judge(log)
        covered.append(result.lift_lower_bound < log.true_lift(1.05 * log.prices))
    # With true coverage of 0.9, fewer than 40 has a chance of 1%.
    assert sum(covered) >= 40
    assert result.lift_standard_error > 1.5 * judge(log, without=["customers"]).lift_standard_error


def test_customers_who_ask_until_they_buy_are_noticed():
    log = draw("steady/randomized", 3_000)
    customers = np.append(0, np.cumsum(log.purchased)[:-1])
    assert "repeat_customers" in codes(judge(log, customers=customers))


def test_large_orders_weigh_what_they_are_worth():
    log = draw("orders/two_sizes", 20_000)
    result, truth = judge(log, unit_costs=10), log.true_lift(1.05 * log.prices)
    units = log.roles["quantities"]
    assert result.logged_revenue == pytest.approx(np.mean(units * log.prices * log.purchased))
    assert result.logged_profit == pytest.approx(np.mean(units * (log.prices - 10) * log.purchased))
    assert result.verdict == "safely_worse"
    assert is_near(result, truth)
    assert judge(log, without=["quantities"]).lift > 0


def test_a_hidden_driver_is_covered_once_it_is_charged_for():
    log = draw("discretion/hesitant", 30_000)
    naive, truth = judge(log), log.true_lift(1.05 * log.prices)
    assert (naive.verdict, naive.evidence) == ("safely_better", "observed")
    assert truth < 0 < naive.robustness < log.hidden_sensitivity
    inside, outside, true = (
        judge(log, assumptions=Assumptions(hidden_sensitivity=bias))
        for bias in (0.9 * naive.robustness, 1.1 * naive.robustness + 0.01, log.hidden_sensitivity)
    )
    assert (inside.verdict, outside.verdict) == ("safely_better", "inconclusive")
    assert true.lift_lower_bound < truth
    assert true.lift == naive.lift


def test_a_randomized_test_is_not_charged_for_hidden_bias():
    log = draw("test/by_quote", 2_000)
    charged = judge(log, assumptions=Assumptions(hidden_sensitivity=3))
    assert charged.lift_lower_bound == judge(log).lift_lower_bound


def test_a_features_bias_is_what_leaving_it_out_does():
    rng = np.random.default_rng(0)
    keen, idle, whim = rng.standard_normal((3, 20_000))
    markup = 0.05 * (keen + whim)
    purchased = rng.random(20_000) < expit(0.2 * keen - 3.5 * markup)
    prices = 40 * np.exp(markup)
    result = evaluate(pd.DataFrame({"keen": keen, "idle": idle}), prices, purchased, 1.03 * prices)
    first, second = result.feature_biases
    assert (first.feature, first.bias) == ("keen", pytest.approx(-2, abs=0.4))
    assert abs(second.bias) < 0.05


@pytest.mark.parametrize("shape", ["exact", "blurred"])
def test_a_column_made_from_the_price_and_the_answer_is_a_leak(shape):
    log = draw(f"follow_up/{shape}", 3_000)
    result = judge(log)
    assert (codes(result), result.verdict) == (["leaky_feature"], "inconclusive")
    assert "'next_offer'" in result.warnings[0].message
    assert is_near(result, log.true_lift(1.05 * log.prices))


def test_a_trained_policy_is_judged_on_later_quotes_alone():
    log = draw("trained/overfitted")
    truth, tree = log.true_lift(log.policies["tree"]), log.policies["tree"]
    result = judge(log, tree, trained_through=log.trained_through)
    assert result.n_quotes == log.judged.sum()
    assert is_near(result, truth)


@pytest.mark.parametrize("rule", ["product", "parity", "wave", "table"])
def test_a_rule_that_cannot_be_learnt_is_no_price_test(rule):
    log = draw(f"rule/{rule}", 500)
    result = judge(log)
    assert (result.evidence, codes(result)) == ("assumed", ["uncertain_pricing_rule"])
    assert result.lift_lower_bound < log.true_lift(1.05 * log.prices)


def test_demand_that_falls_straight_to_zero_is_allowed_for():
    covered = []
    for seed in range(12):
        log = ORDINARY["linear/near_zero"](2_000, np.random.default_rng(seed))
        covered.append(
            judge(log, 1.25 * log.prices).lift_lower_bound < log.true_lift(1.25 * log.prices)
        )
    assert sum(covered) >= 10


def test_demand_that_may_rise_gets_a_verdict():
    log = ORDINARY["test/by_quote"].func(6_000, np.random.default_rng(0), sensitivity=-3)
    assert judge(log, log.policies["last arm"]).verdict == "inconclusive"
    free = judge(
        log, log.policies["last arm"], assumptions=Assumptions(demand_falls_with_price=False)
    )
    assert free.verdict == "safely_better"


def test_the_advice_never_asks_to_test_a_price_that_was_tested():
    log = ORDINARY["test/by_quote"].func(3_000, np.random.default_rng(0), sensitivity=1.5)
    result = judge(log, log.policies["last arm"])
    assert result.verdict == "inconclusive"
    assert "price test" not in result.advice


@pytest.mark.parametrize("market", ["test/by_customer", "orders/lognormal", "calendar/daily_noisy"])
def test_neither_the_order_of_rows_nor_saving_the_fit_changes_anything(market):
    log = draw(market, 1_500)
    order = np.random.default_rng(1).permutation(1_500)
    roles = {
        x: given if np.ndim(given) == 0 else np.asarray(given)[order]
        for x, given in log.roles.items()
    }
    shuffled = fit(log.features.iloc[order], log.prices[order], log.purchased[order], **roles)
    result = evaluate_policy(saved(shuffled), 1.05 * log.prices[order])
    usual = judge(log, baseline_prices=None)
    assert (result.lift_lower_bound, result.lower_bound, result.estimate) == pytest.approx(
        (usual.lift_lower_bound, usual.lower_bound, usual.estimate), rel=1e-9
    )
