from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from bope_batch import fit
from bope_batch.errors import InputError
from bope_batch.estimation.evaluation import read_terms
from bope_batch.estimation.sequential.holdout import holdout_entries
from bope_batch.estimation.sequential.realized import realized
from bope_batch.proposals.design import design_test


def plan(noise=0.0, n=4_000, factor=1.1, lift=0.03, power=0.8, **options):
    rng = np.random.default_rng(0)
    prices = 50 * np.exp(rng.normal(0, noise, n))
    fitted = fit(None, prices, rng.random(n) < 0.4 * (prices / 50) ** -0.7)
    terms, target = read_terms(fitted, np.full(n, 50.0)), np.full(n, 50.0 * factor)
    return design_test(fitted, target, terms, ("55", "50"), lift=lift, power=power, **options)


def test_with_nothing_known_the_size_is_the_textbooks():
    revenue, lifted = 50 * 0.4, 50 * 0.4 * 1.03
    variance = 2 * (revenue * (50 - revenue) + lifted * (55 - lifted))
    textbook = variance * (norm.ppf(0.9) + norm.ppf(0.8)) ** 2 / (lifted - revenue) ** 2
    chosen = plan().chosen
    assert chosen.expression == "(55) if random() < 0.5 else (50)"
    assert chosen.quotes == pytest.approx(textbook, rel=0.15)


def test_what_the_log_knows_counts_and_can_be_enough():
    blind, informed = plan().chosen, plan(noise=0.1, n=15_000).chosen
    assert 0 < informed.quotes < blind.quotes
    assert plan(noise=0.1, n=60_000, lift=0.08).chosen.quotes == 0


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
