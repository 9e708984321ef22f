"""Each kind of misleading log in its several forms, beside sound logs that resemble it."""

import numpy as np
import pandas as pd
import pytest

import bope_batch
from bope_batch import InputError
from tests import misleading
from tests.misleading import START, chance, deals, evaluated, price_test, warned

EVEN = {"control": 50, "test": 50}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def negotiated(rng, form, n=3000):
    """A sound log, and the list price that its lost deals would keep."""
    seats, age = rng.integers(1, 200, n), rng.uniform(18, 80, n)
    product, day = rng.integers(0, 300, n), np.sort(rng.integers(0, 28 * 86_400, n))
    features, usual = {
        "no feature": ({}, np.array([600.0, 1500.0, 4000.0])[product % 3]),
        "many products": ({"sku": [f"p{x}" for x in product]}, rng.uniform(20, 900, 300)[product]),
        "a list price": ({"list_price": (own := rng.lognormal(6, 1, n).round(2))}, own),
        "a formula": ({"seats": seats, "age": age}, 30 * seats**0.8 * (1 + age / 200)),
        "a new list": (
            {"shown_at": START + pd.to_timedelta(day, "s")},
            np.where(day > 14 * 86_400, 110.0, 100.0),
        ),
    }.get(form, ({}, np.full(n, 500.0)))
    change = {
        "round steps": -rng.choice([0.05, 0.1, 0.2], n),
        "extras": rng.uniform(0.01, 0.2, n),
    }.get(form, -rng.uniform(0, 0.15, n))
    ratio = 1 + change * (rng.random(n) < 0.6)
    bought = rng.random(n) < chance(0.04 if form == "few sales" else 0.35, ratio, 2)
    log = pd.DataFrame({**features, "price": (usual * ratio).round(2), "bought": 1 * bought})
    return log, np.round(usual, 2)


FORMS = ["no feature", "many products", "a list price", "a formula", "a new list"]
FORMS += ["round steps", "extras", "few sales", "some losses updated"]


@pytest.mark.parametrize("form", FORMS)
def test_a_price_recorded_after_the_answer_gets_no_verdict(rng, form):
    log, usual = negotiated(rng, form)
    assert "price_after_answer" not in warned(evaluated(log, 0.95))
    is_updated = rng.random(len(log)) < 0.1 * (form == "some losses updated")
    result = evaluated(
        log.assign(price=log.price.where((log.bought == 1) | is_updated, usual)), 0.95
    )
    assert "first offered" in warned(result)["price_after_answer"]
    assert result.verdict == "inconclusive"


def test_keen_customers_whom_a_feature_names_may_have_prices_of_their_own(rng):
    assisted = rng.random(6000) < 0.06
    ratio = np.where(assisted, rng.uniform(0.85, 1, 6000), 1)
    bought = rng.random(6000) < chance(np.where(assisted, 0.6, 0.03), ratio, 2)
    log = pd.DataFrame({"assisted": assisted, "price": (99 * ratio).round(2), "bought": bought})
    assert "price_after_answer" not in warned(evaluated(log))


@pytest.mark.parametrize("accounts", [20, 60, 3000])
def test_repeat_customers_do_not_hide_a_price_recorded_after_the_answer(rng, accounts):
    log = misleading.list_price_on_losses(rng).assign(customer=rng.integers(0, accounts, 4000))
    assert "price_after_answer" in warned(evaluated(log, 0.95))


@pytest.mark.parametrize("keen", ["one account", "a sale period"])
def test_a_keen_account_or_a_sale_may_have_prices_of_its_own(rng, keen):
    day, customer = np.sort(rng.uniform(0, 28, 6000)), rng.integers(0, 15, 6000)
    is_keen = customer == 0 if keen == "one account" else (day > 10) & (day < 13)
    ratio = np.where(is_keen, rng.uniform(0.8, 0.98, 6000), 1)
    log = pd.DataFrame({"shown_at": START + pd.to_timedelta(day, "D"), "customer": customer})
    log["price"] = (40 * ratio).round(2)
    log["bought"] = rng.random(6000) < chance(np.where(is_keen, 0.5, 0.04), ratio, 2)
    assert "price_after_answer" not in warned(evaluated(log))


def test_a_test_may_show_any_sensitivity(rng):
    assert "price_after_answer" not in warned(evaluated(price_test(rng, 4000, 0.9, 60)))


def test_such_a_log_gets_no_curve_and_no_suggestion(rng):
    log = misleading.list_price_on_losses(rng)
    with pytest.warns(UserWarning, match="cannot be trusted"):
        curve = bope_batch.price_curve(
            bope_batch.fit(log[["product"]], log.price, log.bought), [-0.1]
        )
    assert "price_after_answer" in [warning["code"] for warning in curve.attrs["warnings"]]
    assert bope_batch.suggest(log[["product"]], log.price, log.bought).groups == ()


@pytest.mark.parametrize(("filler", "said"), [(0, "a price of 0"), (np.nan, "no price")])
def test_losses_without_a_price_are_refused_and_must_stay(rng, filler, said):
    log, _ = deals(rng)
    with pytest.raises(InputError, match=f"All 2,545 quotes that were refused have {said}.*Keep"):
        evaluated(log.assign(price=log.price.where(log.bought == 1, filler)))


def test_a_log_of_sales_alone_is_told_so(rng):
    result = evaluated(deals(rng)[0].query("bought == 1"))
    assert result.verdict == "too_little_data" and "refused" in result.advice
    assert "only sales" in warned(result)["only_sales"]


def test_a_split_that_is_off_withholds_the_verdict(rng):
    log = misleading.lost_exposures(rng)

    def dearer(split):
        roles = {"arms": log.variant, "split": split, "baseline_prices": log.list_price}
        return bope_batch.evaluate(None, log.price, log.bought, 1.1 * log.list_price, **roles)

    result = dearer(EVEN)
    assert "'control' 56.6%, 'test' 43.4%" in warned(result)["sample_ratio_mismatch"]
    assert result.verdict == "inconclusive"
    assert [round(arm.share, 3) for arm in result.arm_comparisons] == [0.566, 0.434]
    assert list(warned(dearer(None))) == ["uneven_split"]
    planned = dearer("Control=57, TEST=43")
    assert (planned.warnings, planned.verdict) == ((), "safely_better")
    found = bope_batch.suggest(None, log.price, log.bought, arms=log.variant, split=EVEN)
    assert not found.groups and "10,667 quotes" in warned(found.evaluation)["sample_ratio_mismatch"]


def test_an_arm_that_logged_nothing_is_a_mismatch(rng):
    log = price_test(rng, 400).query("variant == 'control'")
    assert "'test' 0.0%" in warned(evaluated(log, split=EVEN))["sample_ratio_mismatch"]


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ({"control": 50, "tset": 50}, "the arm 'test', which split does not name"),
        ({"control": 100}, "two or more arms"),
        ({"control": 50, "Control": 50}, "two or more arms once"),
        ({"control": 50, "test": -50}, "above 0"),
        ("control:50,test:50", "as in control=50,test=50"),
        ([50, 50], "as in control=50,test=50"),
    ],
)
def test_a_mistaken_split_is_refused(rng, split, message):
    with pytest.raises(InputError, match=message):
        evaluated(price_test(rng, 100), split=split)


def test_a_split_needs_arms(rng):
    with pytest.raises(InputError, match="needs arms"):
        evaluated(deals(rng, 100)[0], split=EVEN)


def test_customers_are_counted_once_and_those_in_two_arms_are_named(rng):
    customer = np.repeat(np.arange(400), np.where(np.arange(400) == 0, 600, 4))
    log = price_test(rng, len(customer)).assign(customer=customer)
    log["variant"] = np.where(customer % 2, "test", "control")
    log["price"] = np.where(customer % 2, 44.0, 40.0)
    assert not {"sample_ratio_mismatch", "customers_in_two_arms"} & {
        *warned(evaluated(log, split=EVEN))
    }
    log.loc[log.drop_duplicates("customer").index[1:24:2], ["variant", "price"]] = "control", 40.0
    said = warned(evaluated(log, split=EVEN, randomized_by="customer"))
    assert said["customers_in_two_arms"].startswith("12 of the test's 400 customers were in two")
    assert "sample_ratio_mismatch" not in said
    assert "customers_in_two_arms" not in warned(evaluated(log, randomized_by="quote"))


@pytest.mark.parametrize(
    ("broken", "named"),
    [
        ("system == 'kiosk'", "where 'system' is 'kiosk' was bought"),
        ("version == 7", "where 'version' is 7 was bought"),
        ("price > 0", "quotes was bought"),
    ],
)
def test_a_group_that_stopped_buying_in_one_arm_is_named(rng, broken, named):
    log = price_test(rng, 6000).assign(version=rng.integers(1, 12, 6000))
    log["system"] = rng.choice(["phone", "kiosk", "robot"], 6000, p=[0.84, 0.06, 0.1])
    log.loc[log.system == "robot", "bought"] = 0
    assert "group_stopped_buying" not in warned(evaluated(log))
    log.loc[log.eval(broken) & (log.variant == "test"), "bought"] = 0
    message = warned(evaluated(log))["group_stopped_buying"]
    assert message.count("In the arm 'test', none of") == 1 and named in message


def test_spellings_of_an_arm_or_a_category_are_one(rng):
    log = price_test(rng, 1500).assign(city=rng.choice(["São Paulo", "Lima"], 1500))
    other = rng.random(1500) < 0.3
    spelt = log.assign(
        variant=log.variant.mask(other, log.variant.map({"test": " TEST", "control": "ｃontrol"})),
        city=log.city.mask(
            other, log.city.map({"São Paulo": "Sa\u0303o\xa0 Paulo", "Lima": "Lima "})
        ),
    )
    plain, merged = evaluated(log), evaluated(spelt)
    assert vars(merged) | {"warnings": ()} == vars(plain)
    assert [warning.code for warning in merged.warnings] == ["merged_spellings"] * 2


def test_letter_case_tells_categories_apart_with_a_warning(rng):
    log, _ = deals(rng, 500)
    log["code"], log["currency"] = rng.choice(["aB", "Ab"], 500), rng.choice(["USD", "eur"], 500)
    said = warned(evaluated(log))
    assert "both 'Ab' and 'aB'" in said["doubtful_feature"] and "merged_spellings" not in said
    assert "EUR and USD" in said["mixed_currencies"]


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"n": 3000},
        {"waits": (0.01, 4)},
        {"days": 7},
        {"days": 12},
        {"days": 4, "waits": (0.4, 0.4)},
        {"days": 400, "waits": (30, 45), "n": 4000},
    ],
    ids=str,
)
def test_quotes_that_are_still_open_are_noticed(rng, shape):
    assert (
        "attribution_days"
        in warned(evaluated(misleading.not_yet_bought(rng, **shape)))["open_quotes"]
    )


@pytest.mark.parametrize("cause", ["weekends", "a price rise", "a slump a week ago"])
def test_a_fall_with_an_ordinary_cause_is_not_taken_for_open_quotes(rng, cause):
    day = np.sort(rng.uniform(0, 28, 20_000))
    ratio = np.where((day > 26) & (cause == "a price rise"), 1.25, 1)
    base = np.where((day % 7 > 5) & (cause == "weekends"), 0.15, 0.3)
    base = np.where((day > 21) & (cause == "a slump a week ago"), 0.18, base)
    log = pd.DataFrame({"shown_at": START + pd.to_timedelta(day, "D"), "price": 40 * ratio})
    log["bought"] = rng.random(20_000) < chance(base, ratio, 4)
    assert "open_quotes" not in warned(evaluated(log))


def test_attribution_days_leave_out_the_open_quotes_and_mend_the_lift(rng):
    log = misleading.not_yet_bought(rng, n=40_000, days=42)
    old = log[log.shown_at <= log.shown_at.max() - pd.Timedelta(days=21)]
    roles = {"quoted_at": log.shown_at, "arms": log.variant, "attribution_days": 21}
    fitted = bope_batch.fit(log[["list_price"]], log.price, log.bought, **roles)
    result = bope_batch.evaluate_policy(
        fitted, 1.1 * log.list_price, baseline_prices=log.list_price
    )
    assert (result.n_quotes, result.warnings, result.verdict) == (len(old), (), "safely_better")
    true_lift = 44 * chance(0.35, 1.1, 0.3) - 40 * 0.35
    assert abs(result.lift - true_lift) < 3 * result.lift_standard_error
    found = bope_batch.suggest(None, log.price, log.bought, **roles)
    assert len(found.prices) == len(log) and found.evaluation.n_quotes == len(old)


def test_one_misdated_quote_does_not_move_the_end_of_the_log(rng):
    log = misleading.not_yet_bought(rng)
    expected = evaluated(log, attribution_days=14).n_quotes
    log.loc[len(log) - 100, "shown_at"] += pd.Timedelta(days=200)
    assert "open_quotes" in warned(evaluated(log))
    assert evaluated(log, attribution_days=14).n_quotes == expected


@pytest.mark.parametrize(
    ("days", "message"), [(-1, "give a number of days"), ("7", "give a number"), (99, "no quote")]
)
def test_mistaken_attribution_days_are_refused(rng, days, message):
    with pytest.raises(InputError, match=message):
        evaluated(price_test(rng, 100), attribution_days=days)


@pytest.mark.parametrize("share", [0.002, 0.4, 0.97])
@pytest.mark.parametrize("is_explained", [False, True])
def test_cents_among_whole_amounts_are_noticed(rng, share, is_explained):
    log, _ = deals(rng, 2000)
    in_cents = rng.random(2000) < share
    log["price"] *= np.where(in_cents, 100, 1)
    log["platform"] = np.where(in_cents & is_explained, "ios", "web")
    message = warned(evaluated(log))["mixed_units"]
    assert message.startswith(f"{min(in_cents.sum(), (~in_cents).sum()):,} of 2,000 prices")
    assert ("where 'platform' is" in message) == is_explained


@pytest.mark.parametrize("told_by", ["platform", "list_price", "store", "shown_at"])
def test_cents_are_noticed_in_a_catalogue_whose_prices_overlap_them(rng, told_by):
    usual, in_cents = rng.lognormal(3, 1.3, 3000), rng.random(3000) < 0.1
    store, times = rng.integers(0, 50, 3000), START + pd.to_timedelta(np.arange(3000), "h")
    in_cents = {"store": store == 7, "shown_at": np.arange(3000) > 1900}.get(told_by, in_cents)
    columns = {"platform": in_cents, "list_price": usual, "store": store, "shown_at": times}
    log = pd.DataFrame({told_by: columns[told_by]})
    log = log.assign(price=usual * rng.uniform(0.9, 1, 3000), bought=rng.random(3000) < 0.3)
    assert "mixed_units" not in warned(evaluated(log))
    log["price"] *= np.where(in_cents, 100, 1)
    assert "mixed_units" in warned(evaluated(log))


def test_one_large_order_is_named(rng):
    log = price_test(rng, 1000).assign(units=rng.integers(1, 5, 1000)).set_axis(range(500, 1500))
    assert "large_order" not in warned(evaluated(log))
    log.loc[777, ["units", "bought"]] = 150, 1
    share = 150 * log.price[777] / (log.units * log.price * log.bought).sum()
    message = warned(evaluated(log))["large_order"]
    assert f"{share:.0%} of all revenue: 150 units at" in message and "(index 777)" in message
