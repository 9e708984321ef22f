from dataclasses import asdict

import numpy as np
import pytest

from bope_batch import Assumptions, InputError, OwnModel, evaluate, evaluate_policy, fit
from tests.estimation.logs import saved, shop

MONEY = ("estimate", "bern_estimate", "lower_bound", "lift", "lift_lower_bound", "lift_upper_bound")
LARGE, SMALL = shop(4_000), shop(250)


def money(result):
    return np.array([getattr(result, name) for name in MONEY])


@pytest.fixture(scope="module")
def fitted():
    return fit(*LARGE.log)


@pytest.fixture(scope="module")
def small_result():
    return evaluate(*SMALL.log, 1.05 * SMALL.prices)


def test_every_quantity_is_near_its_truth_and_inside_its_bounds(fitted):
    target = 1.08 * LARGE.prices
    result = evaluate_policy(fitted, target, unit_costs=30)
    revenue, profit = LARGE.earns(target), LARGE.earns(target, 30)
    conversion = LARGE.demand(target).mean()
    assert result.estimate == pytest.approx(revenue, rel=0.06)
    assert 0.85 * revenue < result.lower_bound < revenue
    assert 0.85 * profit < result.profit_lower_bound < profit
    assert 0.85 * conversion < result.conversion_lower_bound < conversion
    assert result.lift_lower_bound < revenue - LARGE.earns(LARGE.prices) < result.lift_upper_bound
    profit_lift = profit - LARGE.earns(LARGE.prices, 30)
    assert result.profit_lift_lower_bound < profit_lift < result.profit_lift_upper_bound
    margins = result.noise_margin + result.extrapolation_margin
    assert result.bern_estimate - margins == pytest.approx(result.lower_bound)
    assert result.solver_gap <= 1e-3
    assert result.warnings == ()


@pytest.mark.parametrize("model", ["safe", "paper"])
def test_an_unchanged_price_has_a_lift_of_exactly_zero(model):
    result = evaluate(*SMALL.log, SMALL.prices * 3 / 3, model=model)
    assert (result.lift, result.lift_lower_bound, result.lift_upper_bound) == (0, 0, 0)
    assert (result.verdict, result.share_outside_logged) == ("inconclusive", 0)


@pytest.mark.parametrize("unit", [1e-3, 100])
def test_a_currency_with_the_same_round_prices_rescales_the_results(unit, small_result):
    prices = unit * SMALL.prices
    result = evaluate(SMALL.features, prices, SMALL.purchased, 1.05 * prices)
    assert money(result) / unit == pytest.approx(money(small_result), rel=1e-7)


def test_the_order_of_rows_and_columns_changes_nothing(small_result):
    order = np.random.default_rng(1).permutation(len(SMALL.prices))
    prices = SMALL.prices[order]
    result = evaluate(
        SMALL.features.iloc[order, ::-1], prices, SMALL.purchased[order], 1.05 * prices
    )
    assert result == small_result


def test_a_saved_fit_gives_the_same_result(small_result):
    restored = saved(fit(*SMALL.log))
    assert evaluate_policy(restored, 1.05 * SMALL.prices) == small_result


def test_more_confidence_and_wider_assumptions_lower_the_bound(small_result):
    arguments = *SMALL.log, 1.05 * SMALL.prices
    assert evaluate(*arguments, epsilon=0.01).lower_bound < small_result.lower_bound
    wide = evaluate(*arguments, assumptions=Assumptions(price_sensitivity=(0, 20)))
    assert wide.lift_lower_bound < small_result.lift_lower_bound
    assert wide.assumptions.price_sensitivity == (0, 20)


def test_without_exploration_the_stated_sensitivity_sets_the_bounds():
    fixed = shop(2_000, noise=0, sensitivity=0.3)
    target = 1.05 * fixed.prices
    default = evaluate(*fixed.log, target)
    assert (default.verdict, default.share_outside_logged) == ("inconclusive", 1)
    assert "price test" in default.advice
    stated = evaluate(*fixed.log, target, assumptions=Assumptions(price_sensitivity=(0, 0.6)))
    assert stated.verdict == "safely_better"
    assert stated.lift_lower_bound < fixed.earns(target) - fixed.earns(fixed.prices)


def test_a_price_test_on_some_customers_does_not_vouch_for_the_others():
    member = LARGE.features["member"].to_numpy()
    mixed = shop(4_000, noise=0.12 * ~member, sensitivity=np.where(member, 5.5, 0.5))
    logged, target = fit(*mixed.log), mixed.prices * np.where(member, 1.1, 1)
    result = evaluate_policy(logged, target)
    assert result.lift_lower_bound < mixed.earns(target) - mixed.earns(mixed.prices) < 0
    assert result.share_outside_logged == pytest.approx(member.mean())
    others = evaluate_policy(logged, mixed.prices * np.where(member, 1, 1.1))
    assert others.verdict == "safely_better"


def test_falling_demand_holds_up_the_bound_on_an_untried_cut():
    fixed = shop(2_000, noise=0)
    logged = fit(*fixed.log)
    unchanged = evaluate_policy(logged, fixed.prices).lower_bound
    cut = evaluate_policy(logged, 0.7 * fixed.prices).lower_bound
    assert cut == pytest.approx(0.7 * unchanged, rel=5e-3)
    free = Assumptions(demand_falls_with_price=False)
    assert evaluate(*fixed.log, 0.7 * fixed.prices, assumptions=free).lower_bound < 0.9 * cut


def test_no_estimate_has_more_people_buying_at_higher_prices():
    indifferent = shop(300, sensitivity=-1)
    logged = fit(*indifferent.log)
    before = evaluate_policy(logged, indifferent.prices).conversion
    assert evaluate_policy(logged, 1.3 * indifferent.prices).conversion <= before * (1 + 1e-9)


def test_a_training_window_keeps_the_model_apart_from_the_outcomes_it_weighs():
    earlier, target = shop(600, seed=1), 1.05 * SMALL.prices
    others = np.random.default_rng(2).permutation(SMALL.purchased)
    first = evaluate(*SMALL.log, target, training=earlier.log)
    second = evaluate(SMALL.features, SMALL.prices, others, target, training=earlier.log)
    assert first.n_quotes == 250
    assert first.lower_bound < SMALL.earns(target)
    assert first.estimate != second.estimate
    assert first.effective_sample_size == pytest.approx(second.effective_sample_size, rel=1e-6)


def test_an_own_model_that_holds_the_truth_keeps_its_promise():
    few, rng = shop(60), np.random.default_rng(3)
    model = OwnModel(lambda _, prices: 0.9 * few.demand(prices), {"size": 1, "price": 60}, 15)
    target, covered = 1.1 * few.prices, []
    for _ in range(10):
        purchased = rng.random(60) < few.demand(few.prices)
        result = evaluate(few.features, few.prices, purchased, target, model=model)
        covered.append(0.4 * few.earns(target) < result.lower_bound < few.earns(target))
    assert sum(covered) >= 9
    assert (result.model, result.assumptions) == ("own", None)


@pytest.mark.slow
def test_gurobi_gives_the_native_answer():
    few = shop(12)
    model = OwnModel(lambda _, prices: few.demand(prices), {"price": 80}, 10)
    found = {}
    for solver in ("native", "gurobi"):
        result = evaluate(*few.log, 1.1 * few.prices, model=model, solver=solver)
        found[solver] = result.estimate, result.lower_bound
    assert found["gurobi"] != found["native"] == pytest.approx(found["gurobi"], rel=0.02)


def test_baselines_come_only_when_asked_for(fitted):
    result = evaluate(*SMALL.log, 1.05 * SMALL.prices, baselines=True)
    assert [each.name for each in result.baselines] == ["lasso", "sppe", "bope"]
    with pytest.raises(InputError, match="baselines=True"):
        evaluate_policy(fitted, LARGE.prices, baselines=True)


def degenerate_logs():
    features, prices, purchased = SMALL.log
    wild = np.geomspace(0.01, 1e7, 250)
    return {
        "nobody bought": (features, prices, 0 * purchased),
        "everybody bought": (features, prices, 0 * purchased + 1),
        "one price": (features, 0 * prices + 20, purchased),
        "one quote": (features[:1], prices[:1], [1]),
        "three quotes": (features[:3], prices[:3], [1, 0, 1]),
        "no features": (None, prices, purchased),
        "empty features": (features.assign(age=None), prices, purchased),
        "two rows, many times": (features.iloc[[0, 1] * 40], np.tile(prices[:2], 40), [1, 0] * 40),
        "a cent to ten million": (features, wild, purchased),
    }


@pytest.mark.parametrize("factor", [0.9, 100])
@pytest.mark.parametrize("name", degenerate_logs())
def test_degenerate_logs_get_finite_and_modest_answers(name, factor):
    features, prices, purchased = degenerate_logs()[name]
    result = evaluate(features, prices, purchased, factor * prices)
    numbers = [value for value in asdict(result).values() if isinstance(value, float)]
    assert np.isfinite(numbers).all()
    assert 0 <= result.lower_bound <= result.estimate <= factor * prices.mean() * (1 + 1e-9)
    assert result.lift_lower_bound <= result.lift <= result.lift_upper_bound
    if name == "two rows, many times":
        # Its features give the answer away, and without them the cheaper price always sells.
        assert result.verdict == "inconclusive"
    else:
        assert result.lower_bound <= result.logged_revenue * 1.1
    if factor == 100 and result.share_outside_logged == 1:
        assert result.lower_bound <= 1e-3 * result.logged_revenue
        assert result.verdict != "safely_better"
    if name.endswith(("bought", "quote", "quotes")):
        assert result.verdict == "too_little_data"


@pytest.mark.parametrize("n", [300, 3_000])
def test_one_sale_at_a_wild_price_is_no_certainty(n):
    drawn = shop(n)
    drawn.prices[0], drawn.purchased[0] = 1e7, 1
    result = evaluate(*drawn.log, 1.05 * drawn.prices)
    # One sale in one try shows, with 90% confidence, a demand of a tenth.
    assert result.lower_bound < 0.1 * 1.05e7 / n
    assert result.verdict == "too_little_data"
    assert "One sale" in result.advice


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": [], "purchased": [], "target_prices": []}, "no quotes"),
        ({"prices": [1, 0, 2]}, "prices is 0 at position 1"),
        ({"prices": ["1", "two", "3"]}, "numbers only"),
        ({"target_prices": [1, np.nan, 2]}, "target_prices is nan at position 1"),
        ({"target_prices": [1, -1, 2]}, "above 0"),
        ({"target_prices": [1, 2]}, "needs 3"),
        ({"purchased": [0, 2, 1]}, "give 0 or 1"),
        ({"features": [[1], [2]]}, "2 rows"),
        ({"features": {"x": [1, np.inf, 2]}}, "'x' holds infinity"),
        ({"features": {"day": np.arange(3).astype("datetime64[D]")}}, "'day' holds dates"),
        ({"features": np.ones((3, 201))}, "limit is 200"),
        ({"epsilon": 0.9}, "epsilon is 0.9"),
        ({"model": "Safe"}, "choose 'safe' or 'paper'"),
        ({"verdict_basis": "profit"}, "needs unit_costs"),
        ({"comparisons": 0}, "comparisons is 0"),
        ({"max_conversion_drop": 5}, "share from 0 to 1"),
        ({"bound": "normal"}, "choose 'auto' or 'bernstein'"),
        ({"baseline_prices": [1, 0, 2]}, "baseline_prices is 0 at position 1"),
        ({"quoted_at": [1, 2, 3]}, "quoted_at holds numbers"),
        ({"quoted_at": "when"}, "pass the column, not its name"),
        ({"quoted_at": ["2026-05-04", None, "2026-05-05"]}, "missing at position 1"),
        ({"quoted_at": ["2026-05-04", "soon", "2026-05-05"]}, "no time"),
        ({"arms": ["A", "B"]}, "arms has 2 entries"),
        ({"randomized_by": "day"}, "needs quoted_at"),
        ({"randomized_by": "customer"}, "needs customers"),
        ({"randomized_by": "week"}, "choose 'quote' or 'customer' or 'day'"),
        ({"quantities": [None, 2, 3]}, "filled only where the customer bought"),
        ({"quantities": [0, 2, 3]}, "filled only where the customer bought"),
        ({"quantities": [1, 2, -3]}, "quantities is -3 at position 2"),
        ({"trained_through": "2026-05-04"}, "needs quoted_at"),
        ({"trained_through": "2026-05-04", "quoted_at": ["2026-05-04"] * 3}, "seen them all"),
        ({"customers": [1, 1, 2], "training": (None, [1], [1])}, "needs it too"),
        ({"training": ({"z": [1]}, [1], [1])}, "Give both the same"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"features": None, "prices": [1, 2, 3], "purchased": [0, 1, 1]}
    with pytest.raises(InputError, match=message):
        evaluate(**good | {"target_prices": [1, 2, 3]} | change)


@pytest.mark.parametrize("ends", [(2, 1), (-3, -1), (0, np.nan), (1,)])
def test_an_impossible_sensitivity_is_refused(ends):
    with pytest.raises(InputError, match="two rising numbers"):
        Assumptions(price_sensitivity=ends)
