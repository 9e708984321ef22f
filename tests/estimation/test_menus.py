"""Rows that were shown together, beside the demand that made them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bope_batch
from bope_batch import InputError
from bope_batch.estimation import blocks
from bope_batch.estimation.models.safe import quotes
from tests.menus import (
    PLANS,
    apart,
    bundles,
    chosen,
    earned,
    menu,
    shares,
    together,
    true_lift,
    wins,
)


def fit(rows, features=None, **more):
    return bope_batch.fit(
        features, rows.price, rows.bought, offers=rows.visit_id, items=rows.plan, **more
    )


def holds(result, truth):
    return result.lift_lower_bound <= truth <= result.lift_upper_bound


def codes(result):
    return [warning.code for warning in result.warnings]


def only(rows, plan, factor):
    return rows.price * np.where(rows.plan == plan, factor, 1)


@pytest.fixture(scope="module")
def plans():
    rows = menu(10_000, apart)
    return rows, fit(rows)


def test_a_cut_in_every_plan_loses_although_each_alone_would_gain(plans):
    rows, fitted = plans
    result = bope_batch.evaluate_policy(fitted, 0.9 * rows.price)
    assert holds(result, true_lift(rows, 0.9 * rows.price)) and result.lift < 0
    assert result.lower_bound <= earned(rows, 0.9 * rows.price)
    assert (result.n_quotes, result.per, result.warnings) == (10_000, "offer", ())
    assert result.logged_revenue == pytest.approx((rows.price * rows.bought).sum() / 10_000)
    assert result.logged_conversion == pytest.approx(rows.bought.sum() / 10_000)


def test_the_items_show_where_the_sales_went_and_add_up_to_the_lift(plans):
    rows, fitted = plans
    target = only(rows, "plus", 1.1)
    result = bope_batch.evaluate_policy(fitted, target, unit_costs=0.4 * rows.list_price)
    moved = (shares(rows, target) - shares(rows, rows.price)).groupby(rows.plan).mean()
    assert {x.item: x.sales_change for x in result.items} == pytest.approx(dict(moved), abs=0.01)
    assert sum(x.lift for x in result.items) == pytest.approx(result.lift)
    assert sum(x.profit_lift for x in result.items) == pytest.approx(result.profit_lift)
    assert [x.moved_alone for x in result.items] == [None, True, None]


def twins(rows, prices):
    """Plus and pro take sales only from each other, however their prices differ."""
    dear, ratio = rows.plan != "basic", prices / rows.list_price
    odds = dear * ratio**-10
    level = np.log(ratio).groupby(rows.visit_id).transform("mean")
    inside = odds / odds.groupby(rows.visit_id).transform("sum")
    return (0.5 * inside + 0.3 * ~dear) * np.exp(-0.5 * level)


def strangers(rows, prices):
    """Each plan has shoppers of its own, who answer a change in all prices as the twins' do."""
    return (
        rows.plan.map({"basic": 0.3, "plus": 0.25, "pro": 0.25})
        * (prices / rows.list_price) ** -0.5
    )


@pytest.mark.parametrize(
    "plan, factor", [("plus", 0.95), ("pro", 1.05), ("pro", 0.95), ("plus", 1.05)]
)
def test_where_prices_moved_together_the_bounds_hold_for_any_diversion(plan, factor):
    rows = chosen(menu(8_000, together), twins)
    assert twins(rows, rows.price).to_numpy() == pytest.approx(
        strangers(rows, rows.price), abs=0.002
    )
    fitted, target = fit(rows), only(rows, plan, factor)
    result = bope_batch.evaluate_policy(fitted, target)
    assert all(holds(result, true_lift(rows, target, x)) for x in (twins, strangers))
    assert (result.evidence, codes(result)) == ("assumed", ["worst_diversion"])
    assert plan in result.warnings[0].message


def test_a_change_in_all_prices_needs_no_such_assumption():
    rows = chosen(menu(8_000, together), twins)
    result = bope_batch.evaluate_policy(fit(rows), 1.03 * rows.price)
    assert holds(result, true_lift(rows, 1.03 * rows.price, twins))
    assert (result.evidence, result.warnings) == ("observed", ())


def test_two_plans_that_always_moved_together_are_not_told_apart():
    rows = chosen(menu(8_000, lambda rng, shape: apart(rng, shape)[:, [0, 1, 1]]), shares)
    fitted = fit(rows)
    assert codes(bope_batch.evaluate_policy(fitted, only(rows, "pro", 1.05))) == ["worst_diversion"]
    assert bope_batch.evaluate_policy(fitted, only(rows, "basic", 1.03)).evidence == "observed"


@pytest.mark.parametrize("factors", [(1.1, 1.1, 1.1), (1, 0.85, 1.1)])
def test_a_test_of_whole_menus_is_as_sharp_as_welchs(factors):
    rows = menu(6_000, lambda rng, shape: np.zeros(shape))
    is_tested, target = rows.visit_id % 2 == 1, rows.list_price * np.tile(factors, 6_000)
    rows = chosen(rows.assign(price=target.where(is_tested, rows.price)))
    fitted = fit(rows, arms=np.where(is_tested, "new", "control"))
    result = bope_batch.evaluate_policy(fitted, target, baseline_prices=rows.list_price)
    takings = (rows.price * rows.bought).groupby(rows.visit_id).sum()
    welch = stats.ttest_ind(takings[1::2], takings[::2], equal_var=False).confidence_interval(0.8)
    assert result.lift_upper_bound - result.lift_lower_bound <= 1.1 * (welch.high - welch.low)
    arm = result.arm_comparisons[1]
    assert (arm.lift_lower_bound, arm.lift_upper_bound) == pytest.approx(tuple(welch), abs=1e-3)
    assert (arm.n_quotes, result.evidence, result.warnings) == (3_000, "randomized", ())


def test_a_free_plan_takes_sales_and_costs_money_but_is_no_conversion():
    rows = menu(8_000, apart, plans={"free": 0.0} | PLANS)
    fitted, target, cost = fit(rows), 1.05 * rows.price, 2.0
    result = bope_batch.evaluate_policy(fitted, target, unit_costs=cost)
    profit = [((x - cost) * shares(rows, x)).sum() / 8_000 for x in (target, rows.price)]
    assert result.profit_lift_lower_bound <= profit[0] - profit[1] <= result.profit_lift_upper_bound
    assert result.logged_conversion == pytest.approx(rows.bought[rows.price > 0].sum() / 8_000)
    assert result.items[0].item == "free" and result.items[0].sales_change > 0
    assert result.warnings == ()
    with pytest.raises(InputError, match="0 on just the rows whose logged price is 0"):
        bope_batch.evaluate_policy(fitted, rows.price + 1)


def test_neither_the_order_of_the_rows_nor_their_ids_change_a_figure():
    rows = menu(1_500, lambda rng, shape: 0.1 * rng.integers(-1, 2, shape))
    rows = chosen(rows[np.random.default_rng(1).random(len(rows)) < 0.8])
    mixed = rows.sample(frac=1, random_state=0).assign(
        visit_id=lambda x: "v" + (7 * x.visit_id).astype(str)
    )
    first, second = (
        bope_batch.evaluate_policy(fit(x), only(x, "pro", 0.95)) for x in (rows, mixed)
    )
    assert (first.lift, first.lift_lower_bound) == pytest.approx(
        (second.lift, second.lift_lower_bound)
    )


def test_nor_does_the_size_of_the_blocks(monkeypatch):
    rows = menu(1_500, apart).query("plan != 'pro' or visit_id % 3 > 0")

    def figures():
        result = bope_batch.evaluate(
            None, rows.price, rows.bought, 0.9 * rows.price, offers=rows.visit_id, items=rows.plan
        )
        return result.lift, result.lift_lower_bound, result.lift_upper_bound

    whole = figures()
    monkeypatch.setattr(blocks, "BLOCK_QUOTES", 700)
    monkeypatch.setattr(quotes, "PASS_QUOTES", 500)
    assert figures() == pytest.approx(whole, rel=1e-5)


def test_offers_of_one_item_give_the_figures_of_single_quotes():
    rows = menu(4_000, apart, plans={"plus": 19.0})
    alone = bope_batch.evaluate(None, rows.price, rows.bought, 0.95 * rows.price)
    declared = bope_batch.evaluate_policy(fit(rows), 0.95 * rows.price)
    assert declared.lift == pytest.approx(alone.lift, abs=alone.lift_standard_error / 2)
    assert holds(declared, true_lift(rows, 0.95 * rows.price))


def test_lines_that_are_won_together_are_one_decision_at_their_total():
    rows = bundles(6_000)
    fitted = bope_batch.fit(rows[["part"]], rows.price, rows.won, offers=rows.quote_id)
    for target in (0.95 * rows.price, rows.price * np.where(rows.part == "z", 1.2, 1)):
        result = bope_batch.evaluate_policy(fitted, target)
        truth = (target * wins(rows, target) - rows.price * wins(rows, rows.price)).sum() / 6_000
        assert holds(result, truth) and result.warnings == ()
    assert result.logged_conversion == pytest.approx(rows.groupby("quote_id").won.max().mean())


@pytest.mark.parametrize("shown_by", ["id", "customer", "time", "income"])
def test_an_undeclared_menu_gets_no_verdict(shown_by):
    rows = menu(3_000, apart)
    of_visit = np.random.default_rng(0).permutation(3_000)[rows.visit_id]
    features, roles = {
        "id": (rows[["plan", "visit_id"]], {}),
        "customer": (rows[["plan"]], {"customers": rows.visit_id}),
        "time": (rows[["plan"]], {"quoted_at": pd.to_datetime(600 * of_visit, unit="s")}),
        "income": (rows[["plan"]].assign(income=20_000 + 7.5 * of_visit), {}),
    }[shown_by]
    result = bope_batch.evaluate(features, rows.price, rows.bought, 0.9 * rows.price, **roles)
    assert result.verdict == "inconclusive" and result.lift > 0
    [message] = (x.message for x in result.warnings if x.code == "undeclared_menu")
    assert "--offer" in message and "--item" in message


@pytest.mark.slow
def test_a_suggestion_counts_what_one_plan_takes_from_another():
    rows = menu(12_000, apart, plans={"free": 0.0} | PLANS)
    found = bope_batch.suggest(
        None,
        rows.price,
        rows.bought,
        offers=rows.visit_id,
        items=rows.plan,
        by="item",
        round_to=1,
        max_change=0.15,
    )
    assert found.evaluation.verdict == "safely_better"
    assert true_lift(rows, pd.Series(found.prices)) >= found.evaluation.lift_lower_bound > 0
    assert not found.prices[rows.plan == "free"].any()
    assert found.prices[rows.plan == "basic"].mean() > rows.price[rows.plan == "basic"].mean()


def test_the_curve_of_a_menu_holds_its_truth(plans):
    rows, fitted = plans
    for point in bope_batch.price_curve(fitted, [-0.1, 0.05]).itertuples():
        target = (1 + point.change) * rows.price
        assert point.lift_lower_bound <= true_lift(rows, target) <= point.lift_upper_bound
        sold = [shares(rows, target * x).sum() for x in (0.99, 1, 1.01)]
        assert point.elasticity == pytest.approx((sold[0] - sold[2]) / 0.02 / sold[1], abs=0.2)


def test_an_earlier_window_may_use_the_same_offer_ids():
    rows, earlier = menu(2_000, apart), menu(2_000, apart, seed=1)
    training = (
        None,
        earlier.price,
        earlier.bought,
        {"offers": earlier.visit_id, "items": earlier.plan},
    )
    result = bope_batch.evaluate_policy(fit(rows, training=training), 0.95 * rows.price)
    assert result.n_quotes == 2_000 and holds(result, true_lift(rows, 0.95 * rows.price))


@pytest.mark.parametrize(
    "change, message",
    [
        (
            lambda x: {"items": x.plan.mask(x.index == 4, "basic")},
            "offer '1' has the item 'basic' twice",
        ),
        (lambda x: {"arms": np.where(x.index < 31, "a", "b")}, "offer '10' has rows in two arms"),
        (lambda x: {"customers": x.index // 2}, "rows in two customers"),
        (lambda x: {"offers": x.visit_id.mask(x.index == 7)}, "offers is missing at position 7"),
        (lambda x: {"items": None}, r"needs items \(--item\)"),
        (lambda x: {"offers": None}, r"needs offers \(--offer\)"),
        (
            lambda x: {"offers": 0 * x.visit_id, "items": x.index},
            "more rows than the limit of 1,000",
        ),
        (lambda x: {"model": "paper"}, 'Only model="safe"'),
    ],
)
def test_an_offer_that_cannot_be_is_refused(change, message):
    rows = menu(400, apart)
    with pytest.raises(InputError, match=message):
        bope_batch.fit(
            None,
            rows.price,
            rows.bought,
            **{"offers": rows.visit_id, "items": rows.plan} | change(rows),
        )


def test_a_log_of_buyers_alone_cannot_show_who_leaves():
    rows = menu(2_000, apart)
    rows = rows[rows.groupby("visit_id").bought.transform("max") == 1]
    result = bope_batch.evaluate_policy(fit(rows), 1.1 * rows.price)
    assert (result.verdict, codes(result)) == ("too_little_data", ["only_sales"])


def test_a_price_that_follows_a_siblings_advert_is_no_test():
    rows = menu(8_000, lambda rng, shape: 0.0 * apart(rng, shape))
    advert = (rows.plan == "pro") & (np.random.default_rng(1).random(len(rows)) < 0.5)
    answered = advert.groupby(rows.visit_id).transform("max") & (rows.plan == "plus")
    rows = chosen(rows.assign(price=rows.price * np.where(answered, 0.9, 1)))
    result = bope_batch.evaluate_policy(
        fit(rows, advert.to_frame("advert")), only(rows, "plus", 0.95)
    )
    assert result.evidence == "assumed"
