"""A policy that leans on what the model cannot describe does not get a bound that is too high."""

from dataclasses import replace

import numpy as np
import pytest
from bope_batch.estimation.models.safe.cliffs import Cliff, find_cliffs, price_bins, stairs_under
from bope_batch.estimation.models.safe.counterfactual import Plan
from bope_batch.estimation.models.safe.covariates import Covariates, broken_line
from bope_batch.estimation.models.safe.misfit import measure_misfits
from scipy.linalg import block_diag

from bope_batch import evaluate_policy, fit
from bope_batch.estimation import blocks
from bope_batch.estimation.estimands import Estimand
from bope_batch.estimation.models.safe.estimator import SafeEstimator
from bope_batch.simulation.markets import ORDINARY
from bope_batch.simulation.studies.scoring import lower_bounds


def draw(market, n):
    return ORDINARY[market](n, np.random.default_rng(0))


def quiet(log):
    """Like quotes buy in turn, which leaves almost no noise, so an error is the method's bias."""
    demand, ratio = log.demand(log.prices), log.prices / log.features["list_price"]
    order = np.lexsort((ratio, log.features["age"], log.features["plan"]))
    sales = np.diff(np.floor(np.cumsum(demand[order])), prepend=0)
    return replace(log, purchased=sales[np.argsort(order)])


def fitted(log):
    return fit(*log.quotes, **log.roles)


@pytest.mark.parametrize(
    ("market", "policy"),
    [
        ("group/young_and_old", "group up"),
        ("group/one_decade", "group up"),
        ("group/kink", "group up"),
        ("group/uneven", "+5%"),
        ("round/steep", "round up"),
        ("round/faint", "round up"),
        ("round/every_five", "round up"),
    ],
)
def test_the_bound_keeps_a_margin_where_the_model_alone_has_none(market, policy, monkeypatch):
    log = quiet(draw(market, 40_000))
    model, target = fitted(log), log.policies[policy]
    [bound] = lower_bounds(model, [target])
    assert log.true_lift(target) - bound.value > bound.standard_error

    monkeypatch.setattr(SafeEstimator, "_covariates", lambda _, asked: [None] * len(asked))
    assert lower_bounds(model, [target])[0].value > log.true_lift(target)


def test_rounding_up_over_a_cliff_is_seen_to_lose_and_the_cliff_is_named(on_a_cliff):
    log, model = on_a_cliff
    result = evaluate_policy(model, log.policies["round up"])
    assert result.lift == pytest.approx(log.true_lift(log.policies["round up"]), rel=0.3)
    assert result.verdict != "safely_better"
    [warning] = result.warnings
    assert float(warning.message.split("about ")[1][:5]) == pytest.approx(40, abs=0.1)


def test_the_check_never_raises_a_bound_and_spares_a_plain_change(monkeypatch):
    log = draw("group/one_decade", 4_000)
    model, targets = fitted(log), [1.05 * log.prices, *log.policies.values(), np.ceil(log.prices)]
    checked = [bound.value for bound in lower_bounds(model, targets)]
    monkeypatch.setattr(SafeEstimator, "_covariates", lambda _, asked: [None] * len(asked))
    charges = np.array([bound.value for bound in lower_bounds(model, targets)]) - checked
    assert charges[0] == pytest.approx(0, abs=1e-9)
    assert charges.min() > -1e-9 and charges[1] > 0


def test_the_check_is_the_same_in_any_currency():
    log = draw("round/steep", 10_000)
    lifts = []
    for unit in (1, 100):
        model = fit(log.features, unit * log.prices, log.purchased)
        lifts.append(lower_bounds(model, [unit * log.policies["round up"]])[0].value / unit)
    assert lifts[0] == pytest.approx(lifts[1], rel=1e-3)


def covariates_of(model, target, cliffs=()):
    estimand = Estimand.level(model.log, model.log.ordered(target), 0.0)
    return estimand, Covariates.of(model.ball.reference, estimand, list(cliffs))


def test_a_loading_is_the_sum_of_the_covariates_written_out_at_the_new_prices():
    log = draw("group/uneven", 3_000)
    model = fitted(log)
    target = log.prices * np.where(log.features["age"] < 30, 1.2, 0.9)
    estimand, covariates = covariates_of(model, target, [Cliff(40, 40, 40)])
    [line] = model.estimator().lines([Plan(estimand, covariates=covariates)])

    logged, new = model.ball.reference.at(slice(None)), estimand.target
    moves, coefficients = np.log(new / model.log.prices), model.model.posterior.coefficients
    priced = logged.block.response(moves).apply(coefficients[logged.block.n_level :])
    slopes = new / len(new) / (2 + 2 * np.cosh(logged.unpriced + priced))
    shapes = broken_line(replace(logged.block, deviation=logged.block.deviation + moves))
    written = covariates.at_logged(slice(None), shapes)
    written[-1] = new >= 40
    assert len(written) == 23
    assert line.on_covariates[:23] == pytest.approx(written @ slopes)


def test_clusters_that_span_blocks_give_the_sums_of_generalized_least_squares(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_QUOTES", 70)
    log = draw("accounts/few", 1_000)
    model = fitted(log)
    _, covariates = covariates_of(model, log.prices * np.where(log.features["age"] < 40, 1.1, 1))
    [misfit] = measure_misfits(model.ball, [covariates])

    logged, clusters = model.ball.reference.at(slice(None)), model.log.clusters
    v, tau = logged.variance, model.model.posterior.working.tau
    parts = np.split(v, np.flatnonzero(np.diff(clusters)) + 1)
    covariance = block_diag(*(np.diag(own) + tau * np.outer(own, own) for own in parts))
    h = covariates.at_logged(slice(None), broken_line(logged.block))
    others = np.vstack([h * v, logged.block.functions * v, logged.purchased - logged.demand])
    assert tau > 0.1
    assert misfit.products == pytest.approx(h * v @ np.linalg.solve(covariance, others.T), abs=1e-8)


def test_a_trait_describes_the_customer_whatever_the_policy_makes_of_the_logged_price():
    log = draw("group/in_a_test", 4_000)
    model, young = fitted(log), (log.features["age"] < 35).to_numpy()
    dear = np.round(1.06 * log.baseline_prices, 2)
    for target in (
        np.where(young, 1.06, 1) * log.prices,
        np.where(young, dear, log.baseline_prices),
        np.where(young, dear, log.prices),
    ):
        [trait] = covariates_of(model, target)[1].traits(slice(None))
        assert np.corrcoef(trait, model.log.ordered(young))[0, 1] > 0.95
    assert covariates_of(model, dear)[1].is_common


def test_only_prices_that_land_on_round_numbers_have_stairs():
    prices = np.round(np.random.default_rng(0).uniform(82, 120, 5_000), 2)
    [stairs] = stairs_under(np.ceil(prices / 10) * 10, prices)
    assert stairs.prices.tolist() == [90, 100, 110, 120]
    assert np.diff(stairs.passed(np.array([99.99, 100, 109.99]))) == pytest.approx([1, 0], abs=0.1)
    assert stairs_under(1.05 * prices, prices) == stairs_under(prices, prices) == []
    assert stairs_under(np.ceil(prices / 10) * 10 + 10, np.ceil(prices / 10) * 10) == []


def cliffs_in(rng, drop):
    prices = rng.uniform(50, 150, 20_000)
    residual = (rng.random(len(prices)) < 0.5 - drop * (prices >= 100)) - 0.5 + drop / 2
    starts = price_bins(prices)
    bins = np.searchsorted(starts, prices, "right") - 1
    return find_cliffs(prices, starts, np.bincount(bins) / 4, np.bincount(bins, residual))


def test_a_cliff_is_placed_within_its_limits_and_smooth_demand_has_none():
    rng = np.random.default_rng(0)
    assert sum(bool(cliffs_in(rng, 0)) for _ in range(100)) <= 2
    found = [cliffs_in(rng, 0.1)[0] for _ in range(40)]
    assert sum(cliff.after < 100 <= cliff.by for cliff in found) >= 36
    assert np.median([cliff.by - cliff.after for cliff in found]) < 4


def test_prices_that_vary_alike_for_everyone_have_no_trait_for_it():
    assert fitted(draw("group/young_and_old", 20_000)).evidence.policy.quietness is None


def test_a_very_large_log_does_not_refute_a_straight_line_that_is_true():
    log = quiet(draw("linear/near_zero", 400_000))
    targets = list(log.policies.values())
    for target, bound in zip(targets, lower_bounds(fitted(log), targets), strict=True):
        assert log.true_lift(target) - bound.value > bound.standard_error


@pytest.fixture(scope="module")
def on_a_cliff():
    log = draw("round/steep", 60_000)
    return log, fitted(log)


def test_a_part_of_the_log_keeps_the_cliffs_of_the_whole(on_a_cliff):
    log, model = on_a_cliff
    part = model.restricted(np.arange(len(log.prices)) % 20 == 0)
    assert part.model.moments.cliffs == model.model.moments.cliffs != []


def test_a_cliff_in_doubt_is_on_its_worst_side_for_the_bound_alone(on_a_cliff):
    log, model = on_a_cliff
    before, after = (np.where(log.features["plan"] == "medium", x, 30) for x in (39.9, 39.99))
    result = evaluate_policy(model, after, baseline_prices=before)
    assert result.lift_lower_bound < -1
    assert result.lift == pytest.approx(log.true_lift(after) - log.true_lift(before), abs=0.1)


def test_a_cliff_with_no_round_price_in_its_limits_may_be_anywhere_in_them():
    prices = np.array([43.1, 43.15, 43.3])
    assert Cliff(43.1, 43.2, 43.3).chance_passed(prices) == pytest.approx([0, 0.25, 1])
