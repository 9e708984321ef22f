import pytest

from bope_batch import Assumptions, evaluate_policy, fit
from tests.estimation.logs import shop

ELASTIC = shop(3_000, sensitivity=5)


@pytest.fixture(scope="module")
def fitted():
    return fit(*ELASTIC.log)


def test_a_cut_wins_on_revenue_and_loses_on_profit(fitted):
    cut = 0.95 * ELASTIC.prices
    assert evaluate_policy(fitted, cut).verdict == "safely_better"
    costs = 0.85 * ELASTIC.prices
    result = evaluate_policy(fitted, cut, unit_costs=costs, verdict_basis="profit")
    assert result.verdict == "safely_worse"
    assert result.verdict_upper_bound == result.profit_lift_upper_bound < 0


def test_more_comparisons_make_the_verdict_stricter_and_nothing_else(fitted):
    alone, among = (evaluate_policy(fitted, 0.95 * ELASTIC.prices, comparisons=k) for k in (1, 50))
    assert among.verdict_epsilon == 0.002
    assert among.verdict_lower_bound < alone.verdict_lower_bound == among.lift_lower_bound
    assert among.verdict_upper_bound > alone.verdict_upper_bound


def test_the_guardrail_stops_a_rise_that_costs_too_many_sales(fitted):
    options = {"unit_costs": 0.85 * ELASTIC.prices, "verdict_basis": "profit"}
    loose, tight = (
        evaluate_policy(fitted, 1.05 * ELASTIC.prices, max_conversion_drop=drop, **options)
        for drop in (0.3, 0.05)
    )
    assert (loose.verdict, tight.verdict) == ("safely_better", "inconclusive")
    assert "guardrail" in tight.advice


def test_the_verdict_stands_about_as_far_as_the_headroom_says():
    few = shop(3_000, sensitivity=0.3, noise=0.03)

    def judged(times):
        assumed = Assumptions(price_sensitivity=(0, 1.0 * times))
        return evaluate_policy(fit(*few.log, assumptions=assumed), 1.15 * few.prices)

    headroom = judged(1).radius_headroom
    assert 1 < headroom < 10
    assert judged(max(headroom / 2, 1)).lift_lower_bound > 0 > judged(2 * headroom).lift_lower_bound


def test_advice_to_wait_for_more_quotes_comes_true():
    small = [shop(200, seed=seed, sensitivity=4) for seed in range(6)]
    results = [evaluate_policy(fit(*few.log), 0.95 * few.prices) for few in small]
    advice = [result.advice for result in results if result.verdict == "inconclusive"]
    assert all(sentence.startswith("More quotes will") for sentence in advice)
    assert any(sentence.startswith("More quotes will settle it") for sentence in advice)
    many = shop(4_000, sensitivity=4)
    assert evaluate_policy(fit(*many.log), 0.95 * many.prices).verdict == "safely_better"
