import numpy as np
import pytest

from bope_batch import evaluate_policy, fit, price_curve
from bope_batch.errors import InputError
from bope_batch.estimation.evaluation import read_terms
from bope_batch.proposals.curve import describe_curve
from tests.markets.ordinary import ORDINARY
from tests.markets.segmented import segmented

CHANGES = [-0.1, -0.05, 0, 0.05, 0.1]


@pytest.fixture(scope="module")
def market():
    log = segmented(10_000, np.random.default_rng(0), "two_kinds")
    return log, fit(*log.quotes, **log.roles)


def test_the_curve_has_its_columns_and_follows_the_truth(market):
    log, fitted = market
    curve = price_curve(fitted, CHANGES)
    names = "change conversion elasticity estimate lift lift_lower_bound lift_upper_bound evidence"
    assert list(curve) == names.split()
    assert curve.iloc[2][["lift", "lift_lower_bound", "lift_upper_bound"]].tolist() == [0, 0, 0]
    for point in curve.itertuples():
        prices = (1 + point.change) * log.prices
        sold, fewer = (log.demand(factor * prices).mean() for factor in (1, 1.01))
        assert point.lift_lower_bound <= log.true_lift(prices) <= point.lift_upper_bound
        assert point.conversion == pytest.approx(sold, abs=0.02)
        assert point.elasticity == pytest.approx(100 * (1 - fewer / sold), abs=0.4)


def test_a_point_is_its_policy_with_a_band_that_is_wider_but_not_bonferronis(market):
    log, fitted = market
    point = price_curve(fitted, CHANGES).iloc[3]
    alone, shared = (evaluate_policy(fitted, 1.05 * log.prices, epsilon=e) for e in (0.1, 0.1 / 8))
    assert (point["estimate"], point["lift"]) == pytest.approx((alone.estimate, alone.lift))
    assert shared.lift_lower_bound < point["lift_lower_bound"] < alone.lift_lower_bound


def test_costs_a_baseline_and_the_guardrail_are_honoured(market):
    log, fitted = market
    listed = log.features["list_price"].to_numpy()
    options = {"baseline_prices": listed, "unit_costs": 0.6 * listed, "max_conversion_drop": 0.12}
    curve = price_curve(fitted, CHANGES, **options)
    profits = [np.mean((0.4 + x) * listed * log.demand((1 + x) * listed)) for x in CHANGES]
    lifts = np.array(profits) - profits[2]
    assert all(curve["profit_lift_lower_bound"] <= lifts)
    assert all(lifts <= curve["profit_lift_upper_bound"])
    assert curve["keeps_conversion"][[0, 1, 2, 4]].tolist() == [True, True, True, False]


def test_a_rise_on_a_date_draws_no_curve_of_its_own():
    log = ORDINARY["calendar/step"](8_000, np.random.default_rng(0))
    curve = price_curve(fit(*log.quotes, **log.roles), [-0.05, 0.05])
    assert set(curve["evidence"]) == {"assumed"}
    assert all(curve["lift_lower_bound"] < 0) and all(curve["lift_upper_bound"] > 0)


def test_the_published_curve_names_the_sensitive_customers_and_shows_the_raw_sales(market):
    _, fitted = market
    curve = describe_curve(fitted, read_terms(fitted))
    most, *_, least = curve.customer_groups
    assert "member" in most.name and "member" in least.name
    assert most.elasticity > 2 > 1 > least.elasticity
    assert curve.tried_from < -0.1 and curve.tried_to > 0.1
    assert sum(tried.n_quotes for tried in curve.tried_prices) == curve.n_quotes
    for tried in curve.tried_prices:
        assert tried.conversion == pytest.approx(tried.model_conversion, abs=0.05)


@pytest.mark.parametrize("changes", [[], [-1], [5, 10, 20], [np.nan]])
def test_changes_that_are_no_shares_are_refused(market, changes):
    with pytest.raises(InputError, match="changes"):
        price_curve(market[1], changes)
