"""Each ordinary market has the truth that it states and the trap that it is named for."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from bope_batch.simulation.markets.isoelastic import isoelastic
from bope_batch.simulation.markets.shop import Shop
from tests.markets.calendars import SENSITIVITY
from tests.markets.ordinary import ORDINARY

# These do not sell through the shop.
OWN_DEMAND = ("group/", "linear/", "round/", "rule/", "test/two_prices")


def draw(name, n=40_000):
    return ORDINARY[name](n, np.random.default_rng(0))


def markup(log):
    return np.log(log.prices / log.features["list_price"].to_numpy())


def apparent_sensitivity(log):
    """What a logistic regression that knows only the price makes of the log."""
    return -LogisticRegression(C=1e6).fit(10 * markup(log)[:, None], log.purchased).coef_[0, 0] * 10


@pytest.mark.parametrize("name", ORDINARY)
def test_purchases_average_out_to_the_truth(name):
    log = draw(name, 10_000)
    table = log.to_frame()[log.judged]
    revenue = table["price"] * table["purchased"] * table.get("quantity", 1)
    assert abs(revenue.mean() - log.true_revenue(log.prices)) < 4 * revenue.sem()
    assert all(log.true_lift(prices) != 0 for prices in log.policies.values())


@pytest.mark.parametrize("name", [name for name in ORDINARY if not name.startswith(OWN_DEMAND)])
def test_the_true_lift_is_what_the_shop_gains_by_really_raising_its_prices(name, monkeypatch):
    log, sell = draw(name, 10_000), Shop.sell

    def dearer(shop, rng, markup, *arguments, **roles):
        return sell(shop, rng, markup + np.log(1.2), *arguments, **roles)

    monkeypatch.setattr(Shop, "sell", dearer)
    raised = draw(name, 10_000)
    gain = raised.prices * raised.purchased - log.prices * log.purchased
    gain = pd.Series(gain * log.roles.get("quantities", 1))[log.judged]
    truth = log.true_revenue(1.2 * log.prices) - log.true_revenue(log.prices)
    assert abs(gain.mean() - truth) < 4 * gain.sem()


@pytest.mark.parametrize("name", [name for name in ORDINARY if name.startswith("calendar")])
def test_ignoring_time_misjudges_the_sensitivity(name):
    assert abs(apparent_sensitivity(draw(name)) - SENSITIVITY) > 0.5


@pytest.mark.parametrize(("shape", "bias"), [("hesitant", 3), ("stepped", 1.5), ("loyal", -2)])
def test_discretion_states_its_bias(shape, bias):
    log = draw(f"discretion/{shape}", 200_000)
    assert log.hidden_sensitivity == abs(bias)
    assert 3.5 - apparent_sensitivity(log) == pytest.approx(bias, abs=0.3)


@pytest.mark.parametrize("by", ["customer", "day"])
def test_a_randomized_unit_keeps_its_arm(by):
    table = draw(f"test/by_{by}").to_frame()
    units = table["customer_id"] if by == "customer" else table["quoted_at"].dt.date
    assert (table.groupby(units)["arm"].nunique() == 1).all()
    assert table["arm"].value_counts(normalize=True)["B"] == pytest.approx(0.5, abs=0.02)


def test_quotes_outside_a_test_have_no_arm_and_pay_the_baseline():
    log = draw("test/part_of_window")
    outside = pd.isna(log.roles["arms"])
    assert outside.mean() == pytest.approx(16 / 28, abs=0.01)
    assert (log.prices[outside] == log.baseline_prices[outside]).all()
    assert log.true_lift(log.baseline_prices) == 0


def test_a_trained_policy_knows_only_the_outcomes_that_it_saw():
    log = draw("trained/overfitted", 4000)
    agrees = (log.policies["tree"] > log.prices) == log.purchased
    assert agrees[~log.judged].mean() > 0.8 and agrees[log.judged].mean() < 0.6


def test_unit_elasticity_makes_every_policy_break_even_on_every_quote():
    log = isoelastic(20_000, np.random.default_rng(0), days=118, elasticity=1)
    assert len(log.policies) == 10
    for prices in log.policies.values():
        assert (prices != log.prices).mean() > 0.3
        np.testing.assert_allclose(prices * log.demand(prices), log.prices * log.demand(log.prices))
