"""Price points, the limits on a rule as a whole, and the frontier, against a market's truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from bope_batch import suggest
from bope_batch.policies.expressions import compute
from bope_batch.policies.syntax import parse
from tests.markets.segmented import segmented

LOG = segmented(20_000, np.random.default_rng(0), "channels")
COSTS = 0.5 * LOG.features["list_price"].to_numpy()
SOLD = LOG.demand(LOG.prices).mean()


def for_profit(**limits):
    return suggest(*LOG.quotes, by="channel", unit_costs=COSTS, verdict_basis="profit", **limits)


def profit_lift(prices):
    earned = [np.mean((x - COSTS) * LOG.demand(x)) for x in (prices, LOG.prices)]
    return earned[0] / earned[1] - 1


@pytest.mark.parametrize("limit", [{"max_conversion_drop": 0}, {"min_conversion": SOLD}])
@pytest.mark.slow
def test_more_profit_is_found_at_unchanged_conversion(limit):
    found = for_profit(**limit)
    assert found.evaluation.conversion_lower_bound >= limit.get("min_conversion", 0)
    assert LOG.demand(found.prices).mean() >= SOLD and profit_lift(found.prices) > 0.06


@pytest.mark.parametrize("as_share", [False, True])
@pytest.mark.slow
def test_revenue_is_kept_when_the_aim_is_profit(as_share):
    log = segmented(20_000, np.random.default_rng(0), "all_elastic")
    options = {"unit_costs": 0.85 * log.features["list_price"], "verdict_basis": "profit"}
    least = 0.92 * log.baseline_revenue
    assert log.true_revenue(suggest(*log.quotes, **options).prices) < least
    found = suggest(*log.quotes, **options, min_revenue="92%" if as_share else least)
    assert found.groups and log.true_revenue(found.prices) >= least


@pytest.mark.parametrize(("name", "limit"), [("min_conversion", 0.9), ("min_revenue", "150%")])
@pytest.mark.slow
def test_the_limit_that_blocks_a_safe_gain_is_named(name, limit):
    found = for_profit(**{name: limit})
    assert not found.groups and found.rejected.blocked_by == name
    assert found.rejected.lift_lower_bound > 0


def test_the_average_change_is_limited_while_groups_move_further():
    found = for_profit(max_average_change=0.005)
    change = found.prices / LOG.prices - 1
    assert abs(change.mean()) <= 0.005 >= abs(found.prices.sum() / LOG.prices.sum() - 1)
    assert change.max() > 0.05 and profit_lift(found.prices) > 0.05


@pytest.mark.slow
def test_a_proxy_shows_in_the_protected_groups_and_its_gap_can_be_limited():
    rng = np.random.default_rng(1)
    is_online = LOG.features["channel"].isin(["search", "comparison"])
    sex = pd.Series(np.where(rng.random(20_000) < 0.3 + 0.4 * is_online, "f", "m"), name="sex")

    def gap(**limits):
        found = suggest(*LOG.quotes, by="channel", columns=sex.to_frame(), protect="sex", **limits)
        means = pd.Series(found.prices / LOG.prices - 1).groupby(sex).mean()
        assert {
            x.label: x.price_change for x in found.evaluation.protected_groups
        } == pytest.approx(dict(means))
        assert LOG.true_lift(found.prices) > 0
        return means["m"] - means["f"]

    assert gap() > 0.06 and 0.01 < gap(max_gap=0.03) <= 0.03


def test_a_cap_may_be_another_column():
    new_price = LOG.prices * np.random.default_rng(2).uniform(1, 1.2, 20_000)
    found = for_profit(cap="new_price", columns=pd.DataFrame({"new_price": new_price}))
    assert (found.prices <= new_price).all() and (found.prices == new_price).any()


@pytest.mark.slow
def test_the_frontier_trades_profit_for_sales_and_its_bounds_hold():
    points = for_profit(frontier=True).frontier
    assert len(points) >= 5 and points[0].baseline_conversion == pytest.approx(LOG.purchased.mean())
    assert [x.conversion for x in points] == sorted(x.conversion for x in points)
    assert [-x.lift_lower_bound for x in points] == sorted(-x.lift_lower_bound for x in points)
    for point in points:
        prices = compute(parse(point.expression), LOG.features.assign(price=LOG.prices))
        assert point.lift_lower_bound / point.baseline <= profit_lift(prices)
        assert point.conversion == pytest.approx(LOG.demand(prices).mean(), abs=0.015)


def price_test(n=30_000, arms=(39.0, 49.0, 59.0), by_product=False):
    """Firms hardly mind the price, and students do."""
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"kind": rng.choice(["firm", "student", "school"], n)})
    features["product"] = rng.choice(["small", "large"], n)
    arm = rng.integers(len(arms), size=n)
    markup = np.array(arms)[arm] / arms[1]
    prices = np.round(
        arms[1] * markup * np.where(by_product & (features["product"] == "large"), 2.3, 1), 2
    )
    sensitivity = np.where(features["kind"] == "firm", 0.3, 4.0)
    return features, prices, rng.random(n) < expit(-0.5 - sensitivity * np.log(markup)), arm


def test_each_group_gets_one_of_the_listed_prices():
    *quotes, arms = price_test()
    found = suggest(*quotes, arms=arms, baseline_prices="49", by="kind", price_points=[39, 49, 59])
    assert {(x.customers, x.price) for x in found.groups} == {
        ("kind = firm", 59),
        ("kind other than firm", 39),
    }
    assert found.prices.tolist() == np.where(quotes[0]["kind"] == "firm", 59, 39).tolist()


def test_listed_prices_stay_within_a_largest_change_that_is_given():
    *quotes, arms = price_test()
    options = {"arms": arms, "baseline_prices": "49", "by": "kind", "max_change": 0.15}
    found = suggest(*quotes, **options, price_points=[39, 45, 49, 55, 59])
    assert set(found.prices) <= {45, 49, 55}


def test_groups_that_round_to_the_same_price_are_one():
    *quotes, arms = price_test()
    options = {"arms": arms, "baseline_prices": "49", "by": ["kind", "product"], "max_change": 0.3}
    found = suggest(*quotes, **options, round_to=10, ending=9)
    assert sorted((x.price, x.change) for x in found.groups) == [
        (39, pytest.approx(39 / 49 - 1)),
        (59, pytest.approx(59 / 49 - 1)),
    ]


@pytest.mark.parametrize("known", ["baseline", "product", "nothing"])
@pytest.mark.slow
def test_a_tested_change_is_a_choice_however_the_list_price_is_known(known):
    features, prices, purchased, arms = price_test(arms=(40.67, 49.0), by_product=True)
    scale = np.random.default_rng(1).uniform(1, 2, len(prices)) if known == "nothing" else 1
    prices = np.round(prices * scale, 2)
    listed = np.round(prices / np.where(arms == 0, 0.83, 1), 2)
    features = features.assign(size=np.log(scale))
    options = {"baseline_prices": listed} if known == "baseline" else {}
    options["arms"] = np.where(arms == 0, "lower", "control")
    first = suggest(features, prices, purchased, **options)
    assert first.excluded.blocked_by == "max_change" and first.excluded.lift_lower_bound > 0
    taken = suggest(features, prices, purchased, **options, **first.excluded.allowed_by)
    assert taken.prices == pytest.approx(0.83 * listed, rel=0.002) and not taken.excluded


@pytest.mark.slow
def test_prices_drawn_by_lot_get_a_rate_card():
    rng = np.random.default_rng(0)
    risk = rng.choice(["low", "high"], 20_000)
    prices = rng.integers(12, np.where(risk == "high", 48, 30)) / 4
    bought = rng.random(20_000) < 0.4 * prices**-0.3
    found = suggest(pd.DataFrame({"risk": risk}), prices, bought, by="risk", max_change=3)
    card = pd.Series(found.prices).groupby(risk).median()
    assert 6.5 <= card["low"] <= 7.25 and 10.5 <= card["high"] <= 11.75
