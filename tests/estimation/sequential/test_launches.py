from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from bope_batch.estimation.sequential.before_launch import OldPrices, Pilot
from bope_batch.estimation.sequential.holdout import find_periods, holdout_entries, unlike_in
from bope_batch.estimation.sequential.realized import loses_lately, realized

FIRST = date(2026, 3, 1)


def compare(money, held, days, customers=None):
    periods = find_periods(days, np.arange(len(days)), held)
    options = {"periods": periods, "days": days, "customers": customers, "first_day": FIRST}
    return holdout_entries(money, money > 0, held, ~held, **options)


def test_one_day_is_welchs_test():
    rng = np.random.default_rng(0)
    held = rng.random(20_000) < 0.3
    money = 50.0 * (rng.random(20_000) < np.where(held, 0.40, 0.42))
    [day] = compare(money, held, np.zeros(20_000, int))
    welch = ttest_ind(money[~held], money[held], equal_var=False)
    assert day.gain.estimate / day.gain.variance**0.5 == pytest.approx(welch.statistic, rel=0.01)


def test_a_ramp_at_noon_does_not_pass_off_the_afternoon_as_a_lift():
    is_late = np.arange(10_000) >= 5_000
    held = np.random.default_rng(0).random(10_000) > np.where(is_late, 0.9, 0.1)
    money = np.where(is_late, 60.0, 30.0)
    [day] = compare(money, held, np.zeros(10_000, int))
    assert money[~held].mean() - money[held].mean() > 20
    assert abs(day.lift / day.n_quotes) < 0.2


def test_quotes_of_one_moment_are_one_period_however_they_are_sorted():
    held, same = np.arange(1_000) < 300, np.zeros(1_000, int)
    assert not find_periods(same, same, held).any()


def test_a_small_holdout_without_a_sale_proves_nothing():
    held = np.arange(200) % 40 == 0
    money = 50.0 * (np.arange(200) % 10 == 1)
    totals = realized(compare(money, held, np.zeros(200, int)), 0.1)
    assert totals.lower_bound < 0 < totals.lift


def test_customers_who_ask_again_at_the_old_price_are_no_lift():
    rng, who = np.random.default_rng(0), np.arange(20_000)
    held, money = rng.random(20_000) < 0.5, 50.0 * (rng.random(20_000) < 0.4)
    again = np.flatnonzero(held & (money == 0) & (rng.random(20_000) < 0.5))
    who = np.sort(np.append(who, again))
    totals = realized(compare(money[who], held[who], who // 2_000, who), 0.1)
    assert totals.lower_bound < 0 < totals.upper_bound and totals.n_quotes == (~held).sum()


def test_accounts_that_reorder_once_in_each_span_do_not_average_out():
    rng, who, wrong = np.random.default_rng(0), np.arange(1_000), 0
    for _ in range(50):
        held, sizes = rng.random(1_000) < 0.3, rng.lognormal(0, 0.7, 1_000)
        spans = (compare(sizes * (rng.random(1_000) < 0.9), held, 0 * who, who) for _ in range(12))
        totals = realized([day for span in spans for day in span], 0.1)
        wrong += not totals.lower_bound < 0 < totals.upper_bound
    assert wrong <= 5


def test_a_policy_that_turns_is_seen_to_lose_whatever_it_gained_before():
    rng, days = np.random.default_rng(0), np.arange(100_000) // 1_000
    held = rng.random(100_000) < 0.5
    money = 1.0 * (rng.random(100_000) < np.where(held, 0.4, np.where(days < 80, 0.45, 0.35)))
    found = compare(money, held, days)
    assert realized(found, 0.1).lower_bound > 0
    assert (loses_lately(found[-28:], 0.1), loses_lately(found[:28], 0.1)) == (True, False)


def test_a_fair_holdout_is_not_called_unlike_and_a_chosen_one_is():
    rng, periods = np.random.default_rng(0), np.arange(5_000) // 500
    features = pd.DataFrame(
        {"drifting": periods + rng.random(5_000), "town": rng.integers(50, size=5_000).astype(str)}
    )
    ramps = (rng.random(5_000) < 0.02 + 0.1 * periods for _ in range(100))
    assert {unlike_in(features, held, periods, None) for held in ramps} == {None}
    assert (
        unlike_in(features, features["town"].str.startswith("1").to_numpy(), periods, None)
        == "town"
    )


def catalogue(seed):
    rng = np.random.default_rng(seed)
    features = pd.DataFrame(
        {"kind": rng.choice(["a", "b", None], 3_000), "age": rng.uniform(18, 80, 3_000)}
    )
    return (
        features.astype({"kind": "str"}),
        50 * np.exp(rng.normal(0, 0.1, 3_000)),
        rng.random(3_000),
    )


def test_a_rule_on_the_price_is_undone_exactly_and_a_list_gets_the_old_spread_back():
    (before, logged, _), (after, old, lots) = catalogue(0), catalogue(1)
    factors = [
        np.where(x["kind"] == "a", 1.05, np.where(x["kind"].isna(), 0.9, 1))
        for x in (before, after)
    ]
    undone = OldPrices.learn(before, logged, logged * factors[0]).of(after, old * factors[1], lots)
    np.testing.assert_allclose(undone, old)
    flat = np.full(3_000, 45.0)
    guessed = OldPrices.learn(before, logged, flat).of(after, flat, lots)
    assert (guessed.mean(), guessed.std()) == pytest.approx((old.mean(), old.std()), rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_prices_that_stayed_put_are_seen_and_those_that_moved_are_not_doubted(seed):
    (before, logged, _), (after, old, _) = catalogue(2 * seed), catalogue(2 * seed + 1)
    logged, old = logged * before["age"].to_numpy() / 40, old * after["age"].to_numpy() / 40
    learnt = OldPrices.learn(before, logged, 1.05 * logged)
    assert learnt.unmoved_share(after, 1.05 * old, old) == 0
    charged = np.where(after["kind"] == "a", 1.05, 1) * old
    assert learnt.unmoved_share(after, charged, charged / 1.05) > 0.3


def test_a_pilot_is_some_kinds_of_quote_and_not_a_share_drawn_by_lot():
    (features, _, lots), (earlier, _, _) = catalogue(0), catalogue(1)
    assert Pilot.find(features, lots < 0.2) is None
    pilot = Pilot.find(features, (features["kind"] == "b").to_numpy() & (lots < 0.5))
    assert pilot.covers(earlier).tolist() == (earlier["kind"] == "b").tolist()
