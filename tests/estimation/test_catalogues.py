"""Very many products, most of them rare, each with a usual price of its own."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bope_batch
from bope_batch import InputError
from bope_batch.estimation.models.safe import quotes
from bope_batch.simulation.studies.menus import catalogue as random_catalogue
from bope_batch.simulation.studies.random_study import score_market


def catalogue(n, count, markups, seed=0):
    """Dearer products are better ones, which sell more, so comparing them would mislead."""
    rng = np.random.default_rng(seed)
    popularity = np.arange(1.0, count + 1) ** -0.7
    sku, quality = rng.choice(count, n, p=popularity / popularity.sum()), rng.normal(size=count)
    rows = pd.DataFrame({"sku": sku, "zone": rng.choice(list("nsew"), n), "quality": quality[sku]})
    rows["day"] = pd.Timestamp("2025-03-01") + pd.to_timedelta(
        rng.integers(28 * 86_400, size=n), "s"
    )
    rows["usual"] = np.exp(3.5 + 0.3 * rows.quality)
    rows["price"] = (np.exp(markups(rng, rows)) * rows.usual).round(2)
    return rows.assign(bought=rng.random(n) < demand(rows, rows.price))


def demand(rows, prices):
    return expit(-0.5 + 0.5 * rows.quality - 3.5 * np.log(prices / rows.usual))


def evaluate(rows, features, **roles):
    target = 1.05 * rows.price
    result = bope_batch.evaluate(features, rows.price, rows.bought, target, **roles)
    truth = (target * demand(rows, target) - rows.price * demand(rows, rows.price)).mean()
    assert result.lift_lower_bound <= truth <= result.lift_upper_bound
    return result


@pytest.mark.parametrize("as_text", [True, False])
def test_rare_products_do_not_pass_for_a_price_test(as_text):
    rows = catalogue(12_000, 20_000, lambda rng, rows: 0.0)
    result = evaluate(rows, rows[["sku"]].astype(str if as_text else int))
    assert (result.evidence, result.verdict, result.warnings) == ("assumed", "inconclusive", ())


def test_prices_that_vary_within_products_are_evidence():
    rows = catalogue(40_000, 5_000, lambda rng, rows: rng.uniform(-0.2, 0.2, len(rows)))
    result = evaluate(rows, rows[["sku", "zone"]].astype(str))
    assert (result.evidence, result.verdict, result.warnings) == ("observed", "safely_worse", ())


def test_a_price_list_by_product_and_zone_is_no_test_either():
    def by_zone(rng, rows):
        return rng.normal(0, 0.1, 4 * 2_000)[4 * rows.sku + pd.factorize(rows.zone)[0]]

    rows = catalogue(30_000, 2_000, by_zone)
    assert evaluate(rows, rows[["sku", "zone"]].astype(str)).evidence == "assumed"


@pytest.mark.parametrize("count", [4_000, 30_000])
def test_nor_is_a_formula_on_top_of_each_products_price(count):
    def formula(rng, rows):
        rows["age"], rows["score"] = rng.normal(size=(2, len(rows)))
        rows["usual"] *= np.exp(0.15 * np.clip(rows.age * rows.score, -3, 3))
        return 0.0

    rows = catalogue(15_000, count, formula)
    assert evaluate(rows, rows[["sku", "age", "score"]].astype({"sku": str})).evidence == "assumed"


def test_nor_is_each_product_being_repriced_on_a_day_of_its_own():
    def repriced(rng, rows):
        return 0.15 * (rows.day.dt.day > rng.integers(5, 24, 1_500)[rows.sku])

    rows = catalogue(70_000, 1_500, repriced)
    assert evaluate(rows, rows[["sku"]].astype(str), quoted_at=rows.day).evidence == "assumed"


def test_nor_do_some_customers_prices_make_a_test_of_the_others():
    def for_two_zones(rng, rows):
        return rng.uniform(-0.2, 0.2, len(rows)) * rows.zone.isin(["n", "s"])

    rows = catalogue(40_000, 15_000, for_two_zones)
    fitted = bope_batch.fit(rows[["sku", "zone"]].astype(str), rows.price, rows.bought)
    targets = {x: rows.price * np.where(rows.zone == x, 1.03, 1) for x in "ne"}
    results = bope_batch.evaluate_policies(fitted, targets)
    assert results["n"].share_outside_logged < 0.1 < 0.24 < results["e"].share_outside_logged
    assert results["e"].evidence == "assumed"


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        pytest.param(74, id="coupons go to keen customers"),
        pytest.param(86, id="a holdout moves groups in opposite ways"),
        pytest.param(107, id="only one group's prices vary"),
    ],
)
def test_a_rare_products_mean_price_biases_no_lift(draw):
    for row in score_market(random_catalogue(draw), draw):
        assert row["lift_lower_bound"] <= row["true_lift"] <= row["lift_upper_bound"]


def test_figures_do_not_depend_on_how_blocks_split_the_products(monkeypatch):
    rows = catalogue(6_000, 3_000, lambda rng, rows: rng.uniform(-0.2, 0.2, len(rows)))
    whole = evaluate(rows, rows[["sku"]].astype(str))
    monkeypatch.setattr(quotes, "PASS_QUOTES", 500)
    split = evaluate(rows, rows[["sku"]].astype(str))
    for name in ("lift", "lift_lower_bound", "lift_upper_bound"):
        assert getattr(split, name) == pytest.approx(getattr(whole, name), rel=1e-4)


def test_a_category_past_the_limit_is_refused():
    names = pd.DataFrame({"sku": np.arange(100_001).astype(str)})
    with pytest.raises(
        InputError, match="100,001 different values, and the limit for text is 100,000"
    ):
        bope_batch.fit(names, np.ones(len(names)), np.arange(len(names)) % 2)


def test_free_rows_are_left_out_and_counted_only_on_request():
    rows = catalogue(1_000, 5, lambda rng, rows: rng.uniform(-0.2, 0.2, len(rows)))
    rows["price"] *= rows.sku > 0
    arguments = rows[["sku"]], rows.price, rows.bought, 1.05 * rows.price
    with pytest.raises(InputError, match="leave_out_free"):
        bope_batch.evaluate(*arguments)
    result, paid = bope_batch.evaluate(*arguments, leave_out_free=True), rows.sku > 0
    assert result.lift == bope_batch.evaluate(*(x[paid] for x in arguments)).lift
    assert f"Left out {(~paid).sum()} of 1,000 rows" in result.warnings[0].message
