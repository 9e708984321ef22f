from datetime import date

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from bope_batch import evaluate, fit
from bope_batch.errors import InputError
from bope_batch.estimation.evaluation import read_terms
from bope_batch.estimation.sequential.holdout import holdout_entries
from bope_batch.estimation.sequential.realized import realized
from bope_batch.proposals.design import design_test


def plan(
    tested=False, n=4_000, factor=1.1, lift=0.03, power=0.8, drop=None, bound="auto", **options
):
    rng = np.random.default_rng(0)
    arms = rng.random(n) < 0.5 * tested
    prices = np.where(arms, 50.0 * factor, 50.0)
    fitted = fit(None, prices, rng.random(n) < 0.4 * (prices / 50) ** -0.7, arms=arms)
    terms = read_terms(fitted, np.full(n, 50.0), max_conversion_drop=drop, bound=bound)
    target = np.full(n, 50.0 * factor)
    return design_test(fitted, target, terms, ("55", "50"), lift=lift, power=power, **options)


def test_with_nothing_known_the_size_is_the_textbooks():
    revenue, lifted = 50 * 0.4, 50 * 0.4 * 1.03
    variance = 2 * (revenue * (50 - revenue) + lifted * (55 - lifted))
    textbook = variance * (norm.ppf(0.9) + norm.ppf(0.8)) ** 2 / (lifted - revenue) ** 2
    chosen = plan().chosen
    assert chosen.expression == "(55) if random() < 0.5 else (50)"
    assert chosen.quotes == pytest.approx(textbook, rel=0.15)


@pytest.mark.parametrize(
    ("options", "question"),
    [
        ({}, "safely_better"),
        ({"factor": 0.9}, "safely_worse"),
        ({"drop": 0.01}, "breaks_guardrail"),
        ({"factor": 1.005, "lift": 0.1}, "too_small"),
    ],
)
def test_no_test_is_planned_for_what_the_log_has_settled(options, question):
    found = plan(tested=True, n=100_000, **options)
    assert (found.question, found.chosen.quotes, found.chosen.worst_cost) == (question, 0, 0)


@pytest.mark.slow
def test_a_safe_gain_gets_the_test_that_settles_its_guardrail():
    """Margins are so thin that any rise earns more. What it does to sales has never been seen."""

    def bought(prices, rng):
        return rng.random(len(prices)) < expit(2 - 3 * np.log(prices / 50))

    old, rng = np.full(3_000, 50.0), np.random.default_rng(0)
    judging = {"unit_costs": 48, "verdict_basis": "profit", "max_conversion_drop": 0.04}
    sold = bought(old, rng)
    fitted = fit(None, old, sold)
    terms = read_terms(fitted, **judging)
    found = design_test(fitted, 1.05 * old, terms, ("", ""), lift=0.02, power=0.8)
    assert found.question == "guardrail" and found.known_lift[0] > 0.5
    assert found.chosen.sales_lost > 0 == found.chosen.cost
    settled = []
    for _ in range(100):
        arms = rng.random(found.chosen.quotes) < found.chosen.share
        new = np.where(arms, 52.5, 50)
        prices = np.append(old, new)
        result = evaluate(
            None,
            prices,
            np.append(sold, bought(new, rng)),
            np.full(len(prices), 52.5),
            baseline_prices=np.full(len(prices), 50.0),
            arms=[None] * len(old) + np.where(arms, "up", "control").tolist(),
            **judging,
        )
        settled.append(result.verdict == "safely_better")
    assert np.mean(settled) == pytest.approx(0.8, abs=0.12)


def test_bernsteins_bound_needs_a_larger_test():
    assert plan(bound="bernstein").chosen.quotes > 1.7 * plan().chosen.quotes


def test_it_says_when_no_test_fits_and_what_one_could_show():
    late = plan(quotes_per_day=200)
    assert late.fits is False and late.chosen.days > 28
    just = plan(quotes_per_day=200, lift=late.detectable_lift)
    assert just.options[-1].days == pytest.approx(28, abs=2)
    assert plan(quotes_per_day=20_000).fits and plan().fits is None


def test_a_smaller_share_takes_longer_and_risks_less():
    found = plan(quotes_per_day=2_000)
    days, worst = ([getattr(x, name) for x in found.options] for name in ("days", "worst_cost"))
    assert days == sorted(days, reverse=True) and worst == sorted(worst)
    assert all(0 <= each.cost <= each.worst_cost for each in found.options)
    assert found.chosen == next(each for each in found.options if each.days <= 28)
    assert plan(quotes_per_day=2_000, max_days=1).chosen.share == 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [({"lift": 2}, "--lift"), ({"power": 80}, "--power"), ({"factor": 1}, "nothing to test")],
)
def test_a_mistake_gets_its_remedy(options, words):
    with pytest.raises(InputError, match=words):
        plan(n=200, **options)


def test_a_segment_needs_as_many_quotes_of_its_own():
    whole, part = (plan(lift=0.1, segment_share=x).holdouts[0].quotes for x in (1, 0.25))
    assert part == pytest.approx(4 * whole, rel=0.05)


def test_the_holdout_proves_the_lift_as_often_as_planned():
    found = plan(lift=0.1, quotes_per_day=1_000)
    own, rng, proved = found.holdout, np.random.default_rng(1), []
    assert own == next(each for each in found.holdouts if each.days <= 28)
    days = np.arange(own.quotes) // 1_000
    for _ in range(200):
        held = rng.random(own.quotes) < own.share
        money = np.where(held, 50, 55) * (rng.random(own.quotes) < 0.4)
        options = {"periods": days, "days": days, "first_day": date(2026, 3, 1)}
        entries = holdout_entries(1.0 * money, money > 0, held, ~held, **options)
        proved.append(realized(entries, 0.1).lower_bound > 0)
    assert np.mean(proved) == pytest.approx(0.8, abs=0.085)
