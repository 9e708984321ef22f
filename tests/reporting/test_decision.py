"""Every state that a result can be in comes from a real log, and no word contradicts its row."""

import functools
import itertools
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from bope_batch import Assumptions, Quotes, evaluate
from bope_batch.reporting import decision, layout, terminal
from bope_batch.reporting.records import Night
from bope_batch.results.reasons import STATES, Reason
from bope_batch.results.rows import as_row
from tests.estimation.logs import shop
from tests.reporting.nights import confirmed, day, failure, result, winner


def scaled(factor, n=3_000, sensitivity=5, noise=0.1, **options):
    log = shop(n, sensitivity=sensitivity, noise=noise)
    return evaluate(*log.log, factor * log.prices, **options)


def with_thin_margins(factor):
    """Prices never varied, and a rise multiplies the margin whatever the sensitivity."""
    log = shop(3_000, noise=0)
    features = log.features.assign(usual=log.usual)
    options = {"unit_costs": 0.98 * log.prices, "verdict_basis": "profit"}
    return evaluate(features, log.prices, log.purchased, factor * log.prices, **options)


def breaking_even(factor, **market):
    """At the unit cost that makes the estimated lift in profit 0."""
    plain = scaled(factor, **market)
    cost = plain.lift / (plain.conversion - plain.logged_conversion)
    return scaled(factor, unit_costs=cost, verdict_basis="profit", **market)


def barely_within_the_assumptions():
    def judged(most):
        assumed = Assumptions(price_sensitivity=(0, most))
        return scaled(1.15, sensitivity=0.3, noise=0.03, assumptions=assumed)

    return next(x for x in map(judged, np.arange(1, 2, 0.05)) if x.radius_headroom < 1.5)


def edited(prices=None, purchased=None, leak=False):
    log = shop(1_000)
    prices = log.prices if prices is None else prices(log)
    features = log.features.assign(**{"paid": log.purchased} if leak else {})
    return evaluate(
        features, prices, log.purchased if purchased is None else purchased, 0.9 * prices
    )


def one_huge_sale(log):
    return np.where(np.arange(1_000) == log.purchased.argmax(), 40_000, log.prices)


LOGS = {
    "gain": lambda: scaled(0.95),
    "narrow_gain": barely_within_the_assumptions,
    "assumed_gain": lambda: with_thin_margins(1.2),
    "loss": lambda: scaled(1.05),
    "assumed_loss": lambda: with_thin_margins(0.9),
    "guardrail": lambda: scaled(1.05, sensitivity=0.7, n=6_000, max_conversion_drop=0.001),
    "needs_quotes": lambda: scaled(1.05, n=400, sensitivity=2.4),
    "noisy": lambda: breaking_even(1.1, n=600, sensitivity=4, noise=0.15),
    "small_difference": lambda: breaking_even(1.01),
    "needs_test": lambda: scaled(1.6, sensitivity=1, noise=0.03),
    "unchanged": lambda: scaled(1),
    "voided": lambda: edited(leak=True),
    "few_quotes": lambda: scaled(0.95, n=20),
    "only_sales": lambda: edited(purchased=np.ones(1_000)),
    "large_sale": lambda: edited(prices=one_huge_sale),
}


@functools.cache
def row_of(reason):
    return as_row(LOGS[reason](), "it")


def said(rows, **options):
    blocks = terminal.night_answer(Night(title="", rows=rows), **options)
    return " ".join(layout.as_text(blocks).split())


def test_the_table_has_every_state():
    assert set(STATES) == set(get_args(Reason)) == set(LOGS)


@pytest.mark.parametrize("reason", LOGS)
def test_each_state_comes_about_and_its_figures_bear_it_out(reason):
    row = row_of(reason)
    assert (row.verdict_reason, row.verdict) == (reason, STATES[reason].verdict)
    low, high = row.verdict_share_lower_bound, row.verdict_share_upper_bound
    if row.verdict.startswith("safely"):
        assert low > 0 if row.verdict == "safely_better" else high < 0
        assert reason.startswith("assumed") == (row.evidence == "assumed")
    if reason in ("small_difference", "noisy", "needs_test"):
        assert low <= 0 <= high and (max(-low, high) <= 0.02) == (reason == "small_difference")
    assert (row.quotes_needed is not None) == (reason == "needs_quotes")


@pytest.mark.parametrize("reason", LOGS)
def test_no_sentence_contradicts_its_row(reason):
    nights = [{}, {"as_of": day(9), "confirmed": False}]
    nights.append({"as_of": day(9), "confirmed": True, "confirmed_lower_bound": 0.1})
    for night, details in itertools.product(nights, (False, True)):
        row = replace(row_of(reason), confirmed_quotes=900, **night)
        words, is_better = said([row], details=details), row.verdict == "safely_better"
        is_sound = is_better and reason in ("gain", "narrow_gain")
        stands = bool(row.confirmed) and row.verdict in ("safely_better", "inconclusive")
        stands = stands and reason not in ("voided", "guardrail", "unchanged")
        assert words.startswith("Launch") == stands
        assert words.startswith("Choose") == (is_sound and not night)
        assert ("It is confirmed" in words) == stands
        assert not re.search("safely earns more|It is safely better", words) or is_sound
        assert "safely earns less" not in words or reason == "loss"
        assert "is safely better than" not in words or is_better != ("No policy" in words)
        assert "{" not in words and "None" not in words
        if not stands and not is_better:
            assert "is worth" not in words


def test_a_confirmed_policy_leads_with_its_own_bound_and_says_what_it_is_worth():
    worth = {"worth_per_30_days": 9_000.0, "worth_per_30_days_lower_bound": 3_000.0}
    rows = [
        winner("lucky", verdict_lower_bound=2.0),
        confirmed("sure", evidence="randomized", **worth),
    ]
    found = decision.of_results(rows)
    assert found.action == 'Launch "sure", and keep a holdout at today\'s prices.'
    for words in ("+3.0%, and at least +0.4%", "+9,000 per 30 days, and at least +1,200"):
        assert words in found.why
    assert found.why.endswith("It rests on a randomized price test.")
    after_a_fall = confirmed(confirmed_lower_bound=2.5, **worth)
    assert "at least +1.0%" in decision.of_results([after_a_fall]).why


def test_a_measured_gain_comes_before_a_larger_one_that_is_assumed():
    rows = [winner("guess", evidence="assumed", verdict_lower_bound=2.9), winner("seen")]
    assert decision.of_results(rows).action == 'Choose "seen".'
    assert decision.of_results(rows[:1]).action == 'Test "guess" before you use it.'


def test_a_lift_is_worded_and_scaled_against_the_baseline():
    why = decision.of_results([winner(baseline="list_price", baseline_revenue=50.0)]).why
    assert 'than the baseline "list_price"' in why and "about +6.0%, and at least +2.0%" in why


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([winner(live_since=day(0)), result("other")], "Keep today's prices. No candidate is"),
        ([winner(live_since=day(0))], "There is no candidate"),
        ([failure(status="waiting")], "Every policy is waiting"),
        ([failure()], "No policy could be evaluated"),
    ],
)
def test_a_live_waiting_or_failed_policy_is_never_the_thing_to_do(rows, words):
    assert said(rows).startswith(words)


def frame(noise, n=3_000):
    log = shop(n, noise=noise, sensitivity=5)
    return log.features.assign(
        usual=log.usual, cost=0.95 * log.usual, price=log.prices, purchased=log.purchased
    )


def test_a_curve_of_prices_that_never_varied_claims_no_gain_and_names_no_group():
    curve = Quotes(frame(0), unit_cost="cost", verdict_basis="profit").curve()
    assert curve.to_pandas()["profit_lift_lower_bound"].max() > 0
    words = " ".join(repr(curve).split())
    assert words.startswith("Test other prices before you change them.")
    assert "sensitive" not in words and ", and at least" not in words


def test_a_curve_is_judged_in_the_verdicts_basis_and_a_loss_of_profit_is_not_hidden():
    quotes = Quotes(frame(0.1), unit_cost="cost")
    on_revenue = " ".join(repr(quotes.curve()).split())
    assert on_revenue.startswith("Cut every price") and "profit is expected to fall" in on_revenue
    assert repr(quotes.curve(verdict_basis="profit")).startswith("Raise every price")


def test_a_declared_test_is_never_called_undeclared():
    table = frame(0.1).assign(arm=np.tile(["control", "test"], 1_500))
    table["price"] *= np.where(table["arm"] == "test", 1.001, 1)
    found = Quotes(table, arm="arm").evaluate("price * 0.95")
    assert found.evidence == "observed"
    assert "a price test, and also on price differences" in " ".join(repr(found).split())
