"""The safe model's numerical parts, each against a slow or outside equivalent."""

from dataclasses import replace

import numpy as np
import pytest
from bope_batch.estimation.models.safe.clusters import ClusterSums, WorkingCovariance
from bope_batch.estimation.models.safe.counterfactual import Counterfactuals, Linearized, Plan
from bope_batch.estimation.models.safe.posterior import fit_posterior
from bope_batch.estimation.models.safe.prior import Prior
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from bope_batch import evaluate_policy, fit
from bope_batch.estimation import blocks
from bope_batch.estimation.estimands import Estimand, Request
from bope_batch.estimation.models.safe import estimates, margins, model, moments, reference
from bope_batch.estimation.models.safe import feature_basis as customers
from bope_batch.estimation.models.safe import price_response as response
from bope_batch.simulation.markets import MARKETS, ORDINARY
from tests.estimation.logs import shop


def test_the_posterior_mode_is_scikit_learns_at_the_learnt_scales():
    rng = np.random.default_rng(0)
    basis = np.column_stack([np.ones(2_000), rng.standard_normal((2_000, 20))])
    purchased = (rng.random(2_000) < expit(basis[:, 1:11] @ rng.standard_normal(10))) * 1.0
    group = np.repeat([0, 1, 2], [1, 10, 10])
    usual, least = np.array([2, 0.3, 0.3]), np.array([2, 0, 0])
    found = fit_posterior(basis.T, purchased, Prior(group, usual, least, least, np.zeros(21), 6))
    theirs = LogisticRegression(fit_intercept=False, tol=1e-9, max_iter=1_000)
    theirs.fit(basis * found.scales[group], purchased)
    assert found.coefficients == pytest.approx(theirs.coef_[0] * found.scales[group], abs=1e-3)
    assert found.scales[1] > 0.5 > 0.2 > found.scales[2]


def test_the_sums_over_clusters_give_generalized_least_squares():
    rng = np.random.default_rng(0)
    ids, functions = np.sort(rng.integers(0, 6, 40)), rng.standard_normal((3, 40))
    v, e = rng.uniform(0.05, 0.25, 40), rng.standard_normal(40)
    covariance = np.diag(v) + 0.7 * np.outer(v, v) * (ids[:, None] == ids)
    weights = np.linalg.solve(covariance, (functions * v).T).T
    information, score = ClusterSums.of(ids, functions, 3, v, e).lost(WorkingCovariance(0.7))
    assert (functions * v) @ functions.T - information == pytest.approx(weights @ (functions * v).T)
    assert functions @ e - score == pytest.approx(weights @ e)


@pytest.mark.parametrize("curves", [2, 4])
def test_a_response_acts_as_the_matrix_that_it_writes(curves):
    rng = np.random.default_rng(0)
    untested, traits = rng.random(50) < 0.5, rng.standard_normal((10, 50))
    functions = response.PriceResponse.at(rng.normal(0, 2, 50), untested, traits, 0.1, curves == 4)
    matrix = np.empty((2 * (response.N_BENDS + 2) + 10 + curves * response.CURVED_TRAITS, 50))
    functions.write(matrix)
    coefficients, y = rng.standard_normal(len(matrix)), rng.standard_normal(50)
    assert functions.apply(coefficients) == pytest.approx(coefficients @ matrix)
    assert functions.rmatvec(y) == pytest.approx(matrix @ y)


def test_the_loading_matches_finite_differences():
    fitted = fit(*shop(300).log)
    log, centre = fitted.log, fitted.ball.reference
    lift = Estimand.level(log, 1.2 * log.prices, 10.0).against(0.9 * log.prices)

    def line(step):
        coefficients = centre.posterior.coefficients + step
        moved = replace(centre, posterior=replace(centre.posterior, coefficients=coefficients))
        block = Counterfactuals(moved.at(slice(None)), log.prices, coefficients, True, False)
        return Linearized.of(block.sums([Plan(lift)])[0])

    for step in 1e-6 * np.random.default_rng(0).standard_normal((3, len(centre.widths))):
        difference = (line(step).reference - line(-step).reference) / 2
        assert line(0).loading @ step == pytest.approx(difference, rel=1e-4)


def bound(drawn):
    fitted = fit(*drawn.log)
    revenue = Estimand.level(fitted.log, 1.1 * fitted.log.prices, 0)
    return fitted.estimator().bounds([Request(revenue, 0.1)])[0]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_sketching_does_not_move_the_bound(noise, monkeypatch):
    drawn = shop(1_000, noise=noise)
    usual = bound(drawn).value
    monkeypatch.setattr(moments, "SKETCH_QUOTES", 200)
    assert bound(drawn).value == pytest.approx(usual, rel=3e-3)


@pytest.mark.parametrize(
    ("market", "logging", "factor"),
    [("low_conversion", "noisy", 1.05), ("competitor", "noisy", 0.9), ("inelastic", "tiered", 1.3)],
)
def test_the_large_log_solver_is_certified_within_a_percent_of_the_exact_one(
    market, logging, factor, monkeypatch
):
    fitted = fit(*MARKETS[market].draw(12_000, logging, np.random.default_rng(0)).quotes)
    asked = [Request(Estimand.level(fitted.log, factor * fitted.log.prices, 0), 0.1)]
    monkeypatch.setattr(margins, "MOST_GAP", 1)
    [ridge] = fitted.estimator().bounds(asked)
    monkeypatch.setattr(margins, "EXACT_QUOTES", 12_000)
    [exact] = fitted.estimator().bounds(asked)
    fast, slow = (each.margin - each.cut for each in (ridge, exact))
    assert slow * (1 - exact.gap) <= fast <= 1.01 * slow
    assert fast * (1 - ridge.gap) <= slow
    assert ridge.gap != exact.gap


def test_a_log_that_is_not_in_memory_gets_within_the_gap_by_more_heavy_quotes(monkeypatch):
    monkeypatch.setattr(moments, "_HEAVY_QUOTES", 5)
    monkeypatch.setattr(reference, "KEPT_BYTES", 0)
    drawn = shop(9_000)
    fitted = fit(*drawn.log)
    assert evaluate_policy(fitted, 1.1 * drawn.prices, bound="bernstein").solver_gap <= 0.01
    monkeypatch.setattr(margins, "_FURTHER_HEAVY", ())
    assert evaluate_policy(fitted, 1.1 * drawn.prices, bound="bernstein").solver_gap > 0.01


def test_ridge_weights_give_the_exact_solvers_estimate(monkeypatch):
    drawn = shop(150)
    fitted = fit(*drawn.log)
    ridge = evaluate_policy(fitted, 1.1 * drawn.prices)
    monkeypatch.setattr(estimates, "EXACT_QUOTES", 150)
    exact = evaluate_policy(fitted, 1.1 * drawn.prices)
    assert ridge.estimate != exact.estimate == pytest.approx(ridge.estimate, rel=1e-3)


@pytest.mark.parametrize("market", ["calendar/step_noisy", "accounts/noisy", "test/by_day"])
def test_small_blocks_that_are_not_kept_give_the_same_result(market, monkeypatch):
    log = ORDINARY[market](3_000, np.random.default_rng(0))

    def figures():
        result = evaluate_policy(fit(*log.quotes, **log.roles), 1.05 * log.prices)
        return result.lower_bound, result.lift_lower_bound, result.lift_upper_bound

    whole = figures()
    monkeypatch.setattr(blocks, "BLOCK_QUOTES", 70)
    monkeypatch.setattr(reference, "KEPT_BYTES", 0)
    assert figures() == pytest.approx(whole, rel=1e-4)


def test_a_fit_on_a_sample_gives_nearly_the_same_bounds(monkeypatch):
    drawn = shop(6_000)
    whole = evaluate_policy(fit(*drawn.log), 1.05 * drawn.prices)
    monkeypatch.setattr(model, "FITTED_QUOTES", 1_000)
    sampled = evaluate_policy(fit(*drawn.log), 1.05 * drawn.prices)
    assert sampled.n_quotes == 6_000
    assert abs(sampled.lift_lower_bound - whole.lift_lower_bound) < 0.1 * whole.lift_standard_error
    assert abs(sampled.lower_bound - whole.lower_bound) < 0.2 * whole.standard_error


def test_a_lower_rank_cap_is_charged_for(monkeypatch):
    drawn = shop(1_000)
    usual = bound(drawn)
    monkeypatch.setattr(customers, "KERNEL_RANK", 2)
    capped = bound(drawn)
    assert capped.rank_cap > usual.rank_cap > 0
    assert capped.estimate - capped.value > 0.97 * (usual.estimate - usual.value)
