"""Outcomes that are numbers sold, and quotes that were written out from counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bope_batch
from bope_batch import Assumptions, InputError
from tests.menus import units, weeks


def evaluate(rows, target, features=("brand",), **more):
    return bope_batch.evaluate(rows[[*features]], rows.price, None, target, units=rows.sold, **more)


def true_lift(rows, target):
    return (target * units(rows, target) - rows.price * units(rows, rows.price)).mean()


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_cut_sells_more_units_and_conversion_counts_them():
    rows = weeks(60)
    target = 0.9 * rows.price
    result = evaluate(rows, target)
    assert 0 < result.lift_lower_bound <= true_lift(rows, target) <= result.lift_upper_bound
    assert result.lower_bound <= (target * units(rows, target)).mean()
    assert result.conversion_lower_bound <= units(rows, target).mean()
    assert result.logged_conversion == pytest.approx(rows.sold.mean())
    assert (result.per, result.outcome, result.bound_method) == ("row", "units", "normal")
    assert result.warnings == ()


def test_the_standard_error_is_the_spread_between_samples():
    found = [evaluate(x := weeks(15, seed=seed), 0.95 * x.price) for seed in range(25)]
    spread = np.std([x.lift for x in found], ddof=1)
    assert 0.7 < np.mean([x.lift_standard_error for x in found]) / spread < 1.5


def test_the_measure_of_the_units_changes_no_share():
    rows = weeks(20)
    whole, tonnes = (
        evaluate(rows.assign(sold=x * rows.sold), 0.95 * rows.price) for x in (1, 1e-3)
    )
    assert 1e3 * tonnes.lift_lower_bound == pytest.approx(whole.lift_lower_bound, rel=0.02)


def test_a_test_of_units_is_as_sharp_as_welchs():
    rows, rng = weeks(100), np.random.default_rng(0)
    is_tested = rng.random(len(rows)) < 0.5
    rows["price"] = rows.list_price * np.where(is_tested, 0.9, 1)
    rows["sold"] = rng.poisson(units(rows, rows.price) * rng.gamma(2, 0.5, len(rows)))
    takings = rows.price * rows.sold
    welch = stats.ttest_ind(takings[is_tested], takings[~is_tested], equal_var=False)
    arms = np.where(is_tested, "cut", "control")
    result = evaluate(rows, 0.9 * rows.list_price, arms=arms, baseline_prices=rows.list_price)
    assert result.lift_upper_bound - result.lift_lower_bound <= 1.1 * np.ptp(
        welch.confidence_interval(0.8)
    )
    assert result.evidence == "randomized"


def chain(seed):
    """All shops share each week's price and its luck."""
    rows, rng = weeks(40, shops=25, seed=seed), np.random.default_rng(seed)
    cell = rows.groupby(["week", "brand"]).ngroup()
    rows["price"] = (rows.list_price * rng.choice([1, 0.85, 0.7], 120)[cell]).round(2)
    return rows.assign(sold=rng.poisson(units(rows, rows.price) * rng.gamma(8, 1 / 8, 120)[cell]))


def test_prices_that_change_by_the_week_are_evidence_only_in_a_stable_market():
    rows = chain(0)
    assert evaluate(rows, 0.85 * rows.list_price, quoted_at=rows.week).evidence == "assumed"
    stable = {"assumptions": Assumptions(stable_market=True)}
    by_week = evaluate(rows, 0.7 * rows.list_price, quoted_at=rows.week, **stable)
    by_row = evaluate(rows, 0.7 * rows.list_price, **stable)
    assert by_week.evidence == "observed"
    assert by_week.lift_standard_error > 3 * by_row.lift_standard_error


@pytest.mark.parametrize("with_times", [True, False])
def test_weeks_without_sales_that_were_left_out_get_a_warning(with_times):
    rows = weeks(40, volume=1.0)
    for own, expected in [(rows, []), (rows[rows.sold > 0], ["missing_zeros"])]:
        roles = {"quoted_at": own.week} if with_times else {}
        result = evaluate(own, 1.05 * own.price, ("brand", "shop"), **roles)
        assert codes(result) == expected
        assert result.verdict == ("inconclusive" if expected else "safely_worse")


def test_gaps_among_large_sales_get_a_warning_but_keep_their_verdict():
    rows = weeks(40, volume=3_000.0).sample(frac=0.9, random_state=0)
    result = evaluate(rows, 1.05 * rows.price, ("brand", "shop"), quoted_at=rows.week)
    assert (codes(result), result.verdict) == (["missing_rows"], "safely_worse")


def test_large_sales_that_are_never_zero_get_none():
    rows = weeks(40, volume=3_000.0)
    assert (
        rows.sold.all()
        and not evaluate(rows, rows.price, ("brand", "shop"), quoted_at=rows.week).warnings
    )


def test_the_weeks_revenue_is_no_feature():
    rows = weeks(30).eval("revenue = price * sold")
    result = evaluate(rows, 0.9 * rows.price, ("brand", "revenue"))
    assert (result.verdict, codes(result)) == ("inconclusive", ["leaky_feature"])


def test_brands_on_one_shelf_take_units_from_each_other():
    rows, rng = weeks(150), np.random.default_rng(0)
    shelf = rows.groupby(["week", "shop"]).ngroup()

    def demand(prices):
        wanted = units(rows, prices)
        return 200 * wanted / wanted.groupby(shelf).transform("sum")

    rows["sold"] = rng.poisson(demand(rows.price) * rng.gamma(10, 0.1, len(rows)))
    target = 0.95 * rows.price
    result = evaluate(rows, target, (), offers=shelf, items=rows.brand)
    truth = (target * demand(target) - rows.price * demand(rows.price)).sum() / 1_500
    assert result.lift_lower_bound <= truth <= result.lift_upper_bound and result.lift < 0


def test_a_suggestion_on_units_is_safe():
    rows = weeks(80)
    found = bope_batch.suggest(
        rows[["brand"]], rows.price, units=rows.sold, by="brand", min_conversion=60
    )
    assert true_lift(rows, found.prices) >= found.evaluation.lift_lower_bound > 0
    assert found.evaluation.conversion >= found.evaluation.conversion_lower_bound >= 60


@pytest.mark.parametrize(
    "change, message",
    [
        (
            lambda x: {"units": x.sold.mask(x.index == 3, -2)},
            "units is -2 at position 3; units cannot be negative",
        ),
        (lambda x: {"purchased": x.sold == 0}, "units replaces purchased"),
        (lambda x: {"units": None}, "purchased is missing"),
        (lambda x: {"units": None, "purchased": x.sold}, "pass numbers sold as units"),
        (lambda x: {"quantities": x.volume}, "Give only one of them"),
        (lambda x: {"bound": "bernstein"}, "units have none"),
    ],
)
def test_units_that_cannot_be_are_refused(change, message):
    rows = weeks(4)
    with pytest.raises(InputError, match=message):
        bope_batch.evaluate(
            None, rows.price, target_prices=rows.price, **{"units": rows.sold} | change(rows)
        )


def counted(spread):
    rng = np.random.default_rng(0)
    prices, rows = 20 * np.exp(rng.uniform(-0.2, 0.2, 150)), np.repeat(np.arange(150), 100)
    chances = expit(-1 - 3 * np.log(prices / 20) + spread * rng.normal(size=150))
    return pd.DataFrame(
        {"row": rows, "price": prices[rows], "bought": rng.random(len(rows)) < chances[rows]}
    )


def test_batches_widen_the_bounds_only_if_they_vary_by_more_than_chance():
    for spread in (0.0, 0.6):
        quotes = counted(spread)
        plain, batched = (
            bope_batch.evaluate(None, quotes.price, quotes.bought, 0.95 * quotes.price, batches=x)
            for x in (None, quotes.row)
        )
        assert (batched == plain) == (spread == 0)
    # The variance of a beta-binomial of 100 is about 1 + 99 × 0.6² × 0.2 times a binomial's.
    assert 2 < batched.lift_standard_error / plain.lift_standard_error < 3.5
    assert batched.lower_bound < plain.lower_bound
