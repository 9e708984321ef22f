"""Files of menus, of units, of counts and of many products, as a user would give them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bope_batch
from tests.menus import PLANS, apart, bundles, menu, shared, shelves, true_lift, weeks

PLAIN = ["--price", "price", "--purchased", "bought"]
MENU = [*PLAIN, "--offer", "visit_id", "--item", "plan"]
UNITS = ["--price", "price", "--units", "sold"]
CUT = ["--policy", "price * 0.9"]


def saved(rows):
    rows.drop(columns=["luck", "list_price", "volume"], errors="ignore").to_csv(
        "log.csv", index=False
    )
    return "log.csv"


def result(command, rows, *flags):
    [found] = json.loads(command("evaluate", saved(rows), *flags, "--json").out)
    return found


def codes(found):
    return {warning["code"] for warning in found["warnings"]}


def test_a_file_gives_pythons_figures_and_policies_read_the_item_by_either_name(command):
    rows = menu(2_000, apart)
    target = rows.price * np.where(rows.plan == "pro", 0.95, 1)
    direct = bope_batch.evaluate(
        None, rows.price, rows.bought, target, offers=rows.visit_id, items=rows.plan
    )
    for name in ("item", "plan"):
        found = result(
            command, rows, *MENU, "--policy", f"price * (0.95 if {name} == 'pro' else 1)"
        )
        assert found["lift_lower_bound"] == pytest.approx(direct.lift_lower_bound)
        assert [x["item"] for x in found["items"]] == [*PLANS]


def test_the_terminal_and_the_report_say_where_the_sales_went(command):
    rows = menu(4_000, apart).replace({"plan": {"basic": "<b>[red]basic"}})
    flags = "--policy", "price * (1.15 if item == 'plus' else 1)", "--report", "report.html"
    words = " ".join(command("evaluate", saved(rows), *MENU, *flags).out.split())
    assert "4,000 offers" in words and " per offer." in words
    assert 'Of the sales lost by "plus"' in words and 'go to "<b>[red]basic" and "pro"' in words
    page = Path("report.html").read_text()
    assert "What each item gains or loses" in page and "<b>[red]" not in page


@pytest.mark.parametrize(
    "name, flags",
    [
        ("visit_id", []),
        ("visit_id", ["--features", "plan"]),
        ("visit_id", ["--customer", "visit_id"]),
        ("customer_id", ["--customer", "customer_id", "--repeat-quotes", "all"]),
        ("quote_id", []),
        ("wer", []),
    ],
)
def test_an_undeclared_menu_is_never_safely_anything(command, name, flags):
    rows = menu(2_000, apart).rename(columns={"visit_id": name})
    found = result(command, rows, *PLAIN, *flags, *CUT)
    assert found["verdict"] == "inconclusive" and "undeclared_menu" in codes(found)


def test_nor_is_one_in_which_a_few_buy_two_or_that_only_a_customers_day_tells(command):
    rows = menu(3_000, apart)[["visit_id", "plan", "price", "bought"]]
    twice = rows.assign(
        bought=rows.bought.mask((rows.plan == "pro") & (rows.visit_id % 15 == 0), 1)
    )
    days = pd.Timestamp("2026-01-01") + pd.to_timedelta(rows.visit_id // 300, "D")
    by_day = rows.assign(user_id=rows.visit_id % 300, day=days).drop(columns="visit_id")
    for own, flags in [(twice, []), (by_day, []), (by_day, ["--customer", "user_id"])]:
        found = result(command, own, *PLAIN, *CUT, *flags)
        assert found["verdict"] == "inconclusive" and "undeclared_menu" in codes(found)


def test_brands_that_compete_get_no_verdict_until_their_shelf_is_named(command):
    rows = shelves(50)
    after, before = (x @ shared(rows, x) / 500 for x in (0.9 * rows.price, rows.price))
    alone = result(command, rows, *UNITS, *CUT)
    assert alone["verdict"] == "inconclusive" and alone["lift_lower_bound"] > 0 > after - before
    [warning] = alone["warnings"]
    assert "'shop'" in warning["message"] and "--item brand" in warning["message"]
    found = result(command, rows, *UNITS, *CUT, "--offer", "week,shop", "--item", "brand")
    assert (found["n_quotes"], found["warnings"]) == (500, [])
    assert found["lift_lower_bound"] <= after - before <= found["lift_upper_bound"]


def test_nor_does_it_get_a_suggestion(command):
    assert "--offer" in command("suggest", saved(menu(500, apart)), *PLAIN, fails=True).err


def test_the_lines_of_a_quote_are_one_decision_without_a_flag(command):
    rows = bundles(1_500).rename(columns={"won": "bought"})
    found = result(command, rows, *PLAIN, *CUT)
    assert (found["n_quotes"], found["per"], codes(found)) == (1_500, "offer", set())
    assert found["logged_revenue"] == pytest.approx((rows.price * rows.bought).sum() / 1_500)
    declared = result(command, rows, *PLAIN, "--offer", "quote_id", *CUT)
    assert declared["lift_lower_bound"] == found["lift_lower_bound"]


def test_a_bad_row_takes_its_offer_along_and_a_first_offer_is_kept_whole(command):
    rows = menu(600, apart).assign(who=lambda x: "c" + (x.visit_id // 2).astype(str))
    rows.loc[1, "price"] = np.nan
    printed = command("evaluate", saved(rows), *MENU, "--customer", "who", *CUT, "--json")
    assert json.loads(printed.out)[0]["n_quotes"] == 299
    assert "2 rows: a bad row elsewhere in its offer" in printed.err


def test_a_random_policy_draws_one_lot_for_an_offer(command):
    flags = "--policy", "price * (2 if random() < 0.5 else 1)", "--output", "prices.csv"
    command("evaluate", saved(menu(300, apart)), *MENU, *flags)
    prices = pd.read_csv("prices.csv")
    factors = (
        (prices.policy_price / prices.price).round().groupby(prices.quote_id.str.split("/").str[0])
    )
    assert factors.nunique().max() == 1 and set(factors.first()) == {1, 2}


def test_a_free_item_stays_free(command):
    rows = menu(1_500, apart, plans={"free": 0.0} | PLANS)
    found = result(command, rows, *MENU, *CUT)
    assert (
        found["lift_lower_bound"] <= true_lift(rows, 0.9 * rows.price) <= found["lift_upper_bound"]
    )
    refusal = command("evaluate", "log.csv", *MENU, "--policy", "price + 1", fails=True).err
    assert "charges for a free item" in refusal and "if price > 0 else 0" in refusal


def test_a_free_tier_outside_a_menu_is_left_out_on_request(command):
    rows = menu(1_000, apart, plans={"plus": 19.0}).drop(columns="visit_id")
    rows.loc[::4, "price"] = 0
    assert "--leave-out-free" in command("evaluate", saved(rows), *PLAIN, *CUT, fails=True).err
    printed = command("evaluate", "log.csv", *PLAIN, *CUT, "--leave-out-free")
    assert "Left out 250 rows: a price of 0" in printed.err and "750 quotes" in printed.out
    paid = rows.assign(price=19.0 * rows.bought)
    refusal = command("evaluate", saved(paid), *PLAIN, *CUT, "--leave-out-free", fails=True).err
    assert "holds what was paid" in refusal


def test_units_have_a_curve_a_suggestion_and_a_test(command):
    rows = weeks(40).assign(week=lambda x: x.week.dt.date)
    assert (
        "--units"
        in command(
            "evaluate", saved(rows), "--price", "price", "--purchased", "sold", fails=True
        ).err
    )
    curve = command("evaluate", "log.csv", *UNITS, "--report", "report.html").out
    assert "Units sold" in curve and "Cut every price by" in curve
    assert (
        "units sold per row"
        in command("suggest", "log.csv", *UNITS, "--frontier", "--report", "report.html").out
    )
    [found] = json.loads(command("suggest", "log.csv", *UNITS, "--frontier", "--json").out)
    assert min(x["conversion"] for x in found["frontier"]) > rows.sold.mean() / 2
    plan = json.loads(
        command(
            "design", "log.csv", *UNITS, "--policy", "price * 0.99", "--lift", "0.01", "--json"
        ).out
    )
    plan = plan[0] if isinstance(plan, list) else plan
    # Two sides of half the rows each, by the usual formula for a difference in means.
    spread = (rows.price * rows.sold).std() / (rows.price * rows.sold).mean()
    assert plan["holdouts"][-1]["quotes"] > 4 * (2.12 * spread / plan["holdout_lift"]) ** 2


def test_counts_that_vary_by_more_than_chance_get_wider_bounds(command):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"price": rng.uniform(16, 24, 120).round(2), "visits": 200})
    rows["bought"] = rng.binomial(200, 0.1 * (rows.price / 20) ** -2 * rng.lognormal(0, 0.5, 120))
    found = result(command, rows, *PLAIN, "--count", "visits", "--policy", "price * 0.97")
    # A regression of the rows' rates knows nothing of their 24,000 quotes.
    slope = stats.linregress(np.log(rows.price), rows.bought / 200)
    assert found["lift_standard_error"] == pytest.approx(0.03 * 20 * slope.stderr, rel=0.3)


def test_products_written_as_rare_numbers_are_categories(command):
    rng = np.random.default_rng(0)
    product = rng.integers(5_000, size=6_000)
    price = rng.uniform(10, 14, 5_000).round(2)[product]
    rows = pd.DataFrame(
        {"product_id": 10_000 + product, "price": price, "bought": 1 * (rng.random(6_000) < 0.3)}
    )
    found = result(command, rows, *PLAIN, "--policy", "price * 1.05")
    assert (found["evidence"], found["verdict"]) == ("assumed", "inconclusive")


@pytest.mark.parametrize(
    "change, flags, message",
    [
        (lambda x: pd.concat([x, x[:1]]), MENU, "The offer '0' has the item 'basic' twice"),
        (lambda x: x.assign(side=x.plan == "pro"), [*MENU, "--arm", "side"], "rows in two arms"),
        (lambda x: x, [*PLAIN, "--offer", "visit_id"], "--item"),
        (lambda x: x, [*PLAIN, "--item", "plan"], "--item needs --offer"),
        (lambda x: x.assign(sold=x.bought - 1 * (x.index == 5)), UNITS, "cannot be negative"),
        (lambda x: x.assign(sold=x.bought), [*UNITS, *PLAIN[2:]], "does not go with --purchased"),
        (lambda x: x.assign(n=2), [*MENU, "--count", "n"], "does not go with --count"),
    ],
)
def test_what_cannot_be_is_refused(command, change, flags, message):
    rows = change(menu(100, apart).assign(bought=lambda x: x.bought.mask(x.index == 5, 0)))
    assert message in command("evaluate", saved(rows), *flags, *CUT, fails=True).err
