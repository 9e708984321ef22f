import numpy as np
import pytest

from bope_batch import evaluate, fit
from tests.estimation.logs import shop


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_feature_that_tells_the_outcome_is_left_out_and_voids_the_verdict():
    drawn = shop(1_000, sensitivity=6)
    clean = evaluate(*drawn.log, 0.95 * drawn.prices)
    drawn.features["paid_by"] = np.where(drawn.purchased, "card", None)
    result = evaluate(*drawn.log, 0.95 * drawn.prices)
    assert codes(result) == ["leaky_feature"]
    assert "'paid_by'" in result.warnings[0].message
    assert result.lower_bound == pytest.approx(clean.lower_bound, rel=0.01)
    assert (clean.verdict, result.verdict) == ("safely_better", "inconclusive")


def test_a_feature_that_tells_some_outcomes_is_named():
    drawn = shop(1_000)
    drawn.features["welcome_call"] = drawn.purchased * (np.arange(1_000) % 2)
    assert codes(fit(*drawn.log)) == ["leaky_feature"]


def test_prices_that_follow_a_hidden_feature_void_the_verdict():
    drawn = shop(2_000, sensitivity=-3)
    result = evaluate(*drawn.log, 1.05 * drawn.prices)
    assert (codes(result), result.verdict) == (["demand_rises_with_price"], "inconclusive")


def test_that_warning_withholds_the_verdict_and_no_rise_is_said_to_sell_more():
    drawn = shop(3_000, noise=0)
    hidden = 0.1 * np.random.default_rng(1).standard_normal(3_000)
    drawn.usual *= np.exp(hidden)
    drawn.prices, drawn.appeal = drawn.usual, drawn.appeal + 4 * hidden
    drawn.purchased = np.random.default_rng(2).random(3_000) < drawn.demand(drawn.prices)
    result = evaluate(*drawn.log, 1.1 * drawn.prices)
    assert codes(result) == ["demand_rises_with_price"]
    assert result.verdict == "inconclusive"
    assert result.conversion <= result.logged_conversion + 1e-6


def test_prices_that_the_features_leave_wide_open_are_questioned():
    drawn = shop(1_000, noise=0.03)
    assert codes(fit(*drawn.log)) == []
    without_size = drawn.features.drop(columns="size")
    unrelated = np.arange(1_000) % 2
    assert codes(fit(without_size, drawn.prices, unrelated)) == ["unexplained_prices"]


def test_a_pattern_that_the_model_cannot_follow_is_named():
    drawn, rng = shop(4_000), np.random.default_rng(1)
    hour = rng.integers(0, 24, 4_000)
    purchased = rng.random(4_000) < np.where(hour % 2, 0.3, 0.6)
    [warning] = fit(drawn.features.assign(hour=hour), drawn.prices, purchased).warnings
    assert warning.code == "poor_fit"
    assert "'hour'" in warning.message


@pytest.mark.parametrize("seed", range(5))
def test_an_honest_log_gets_no_warning(seed):
    assert codes(fit(*shop(500, seed=seed, sensitivity=0).log)) == []


def test_the_papers_model_warns_of_itself():
    assert "paper_model" in codes(fit(*shop(100).log, model="paper"))
