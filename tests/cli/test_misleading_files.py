"""Files that mislead get their right answers, and a script sees every warning."""

import json

import numpy as np
import pytest

from tests import misleading
from tests.misleading import deals

PLAIN = ["--price", "price", "--purchased", "bought"]
CUT = ["--policy", "price * 0.95"]
TEST = ["--arm", "variant", "--baseline", "list_price", "--policy", "list_price * 1.1"]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def run(command):
    def on(log, *flags, name="evaluate", fails=False):
        log.to_csv("log.csv", index=False)
        return command(name, "log.csv", *PLAIN, *flags, fails=fails)

    return on


@pytest.fixture
def result(run):
    def of(log, *flags, **options):
        rows = json.loads(run(log, *flags, "--json", **options).out)
        said = {warning["code"]: warning["message"] for warning in rows[0]["warnings"]}
        return rows[0] | {"said": said, "rows": rows}

    return of


def test_two_arms_in_four_spellings_are_two_and_a_policy_may_name_any(rng, result):
    names = [f"44 if {name} else 40" for name in ("variant == 'test'", "arm in ['TEST ']")]
    found = result(
        misleading.arm_spelling(rng), "--arm", "variant", "--policy", names[0], "--policy", names[1]
    )
    assert [(x["arm"], x["n_quotes"]) for x in found["arm_comparisons"]] == [
        ("control", 2980),
        ("test", 3020),
    ]
    assert [(row["lift"], len(row["warnings"])) for row in found["rows"]] == [(0, 1)] * 2
    assert "'Test' as 'test'" in found["said"]["merged_spellings"]


def test_a_policy_may_name_any_spelling_of_a_category_but_not_another_case(rng, result):
    log = deals(rng, 400)[0].assign(city=["New York", "New  York", "NEW YORK", "Lima"] * 100)
    policies = [f"price * lookup(city, {{'{name}': 1.1}}, 1)" for name in ("New York", "New  York")]
    first, second = result(log, "--policy", policies[0], "--policy", policies[1])["rows"]
    share = log.price[log.city.str.contains("York")].sum() / log.price.sum()
    assert first["price_change"] == second["price_change"] == pytest.approx(0.1 * share)


def test_lost_exposures_get_no_verdict_and_the_shares_are_shown(rng, run, result):
    log = misleading.lost_exposures(rng)
    found = result(log, *TEST, "--split", "control=50,test=50")
    assert (found["verdict"], list(found["said"])) == ("inconclusive", ["sample_ratio_mismatch"])
    printed = run(log, *TEST)
    assert all(words in printed.err for words in ("56.6%", "43.4%", "--split"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--split", "control=50,test=50"], "--split needs a column. Name it with --arm"),
        (["--arm", "variant", "--split", "50/50"], "--split is '50/50'"),
        (["--attribution-days", "-1"], "give a number of days"),
        (["--attribution-days", "nan"], "give a number of days"),
        (["--attribution-days", "60"], "leaves no quote"),
    ],
)
def test_a_mistaken_flag_gets_its_remedy(rng, run, flags, message):
    assert message in run(misleading.price_test(rng, 100), *flags, *CUT, fails=True).err


def test_customers_in_two_arms_are_counted_before_their_later_quotes_are_left_out(rng, result):
    log = misleading.price_test(rng, 1000).assign(customer=np.arange(1000) % 900)
    crossed = (log.groupby("customer").variant.nunique() > 1).sum()
    said = result(log, *TEST, "--customer", "customer", "--randomized-by", "customer")["said"]
    assert said["customers_in_two_arms"].startswith(f"{crossed} of the test's 900 customers")


@pytest.mark.parametrize(
    ("make", "flags", "code", "words"),
    [
        (misleading.broken_checkout, TEST, "group_stopped_buying", "'system' is 'kiosk'"),
        (misleading.not_yet_bought, TEST, "open_quotes", "--attribution-days"),
        (misleading.cents, CUT, "mixed_units", "all where 'platform' is 'ios'"),
    ],
)
def test_the_fault_is_named_and_nothing_else(rng, result, make, flags, code, words):
    said = result(make(rng), *flags)["said"]
    assert list(said) == [code] and words in said[code]


def test_attribution_days_count_whole_days_of_dates_and_excuse_open_outcomes(rng, result):
    log = misleading.price_test(rng, 1000)
    log["shown_at"] = log.shown_at.dt.normalize()
    is_young = log.shown_at >= "2025-03-22"
    found = result(log.assign(bought=log.bought.mask(is_young)), *TEST, "--attribution-days", "7")
    assert (found["n_quotes"], found["said"]) == ((~is_young).sum(), {})


def test_a_price_recorded_after_the_answer_gets_no_verdict_and_no_headline(rng, run, result):
    log = misleading.list_price_on_losses(rng)
    found = result(log, *CUT)
    assert found["verdict"] == "inconclusive" and "price_after_answer" in found["said"]
    assert "repeated_quotes" not in found["said"]
    curve = run(log)
    assert "cannot be trusted" in curve.out and "adds at least" not in curve.out
    assert curve.err.count("recorded after the answer") == 1
    plan = " ".join(run(log, *CUT, "--lift", "0.05", name="design").out.split())
    assert "cannot be trusted" in plan and "No test is needed" not in plan
    assert "after the answer" in run(log, *CUT, "--lift", "0.00001", name="design", fails=True).err


def test_losses_priced_at_zero_are_not_to_be_removed(rng, run):
    error = run(misleading.zero_on_losses(rng), *CUT, fails=True).err
    assert "lost deals are missing" in error and "remove" not in error
    log, _ = deals(rng)
    few_losses = log[(log.bought == 1) | (log.index < 60)]
    error = run(few_losses.assign(price=log.price * log.bought), *CUT, fails=True).err
    assert "lost deals are missing" in error
    some = log.assign(price=log.price.where((log.bought == 1) | (log.index % 3 > 0), 0))
    error = run(some, *CUT, fails=True).err
    assert "too high without them" in error and "remove" not in error


@pytest.mark.parametrize(
    ("name", "between", "flags"),
    [
        ("Associated Contact IDs", ";", []),
        ("Contacts", ", ", []),
        ("Contacts", "|", ["--features", "product,Contacts"]),
    ],
)
def test_ids_with_several_in_a_cell_are_no_feature(rng, result, name, between, flags):
    log = misleading.contact_ids(rng, name, between)
    found, plain = result(log, *CUT, *flags), result(log.drop(columns=name), *CUT)
    assert (found["n_quotes"], found["lift"], plain["said"]) == (4000, plain["lift"], {})
    assert found["lift_lower_bound"] < -0.034 * found["logged_revenue"] < found["lift_upper_bound"]


def test_a_file_of_orders_is_told_so(rng, run):
    log = misleading.orders_only(rng)
    statuses = log.bought.mask((log.bought == "paid") & (log.order % 20 == 0), "refunded")
    for orders in (log, log.assign(bought=statuses)):
        error = run(orders, "--sale", "paid", *CUT, fails=True).err
        assert "holds only sales" in error and "write 0" not in error
    assert "holds only sales" in run(log[log.bought == "paid"], "--sale", "paid", *CUT).err
    assert "further lines of the orders in 'order'" in run(log, "--sale", "paid", fails=True).err


@pytest.mark.parametrize(
    ("statuses", "shares", "is_doubted"),
    [
        (["completed", "cancelled"], [0.93, 0.07], True),
        (["paid", "refunded", "expired"], [0.9, 0.05, 0.05], True),
        (["renewed", "cancelled"], [0.9, 0.1], False),
        (["paid", "cancelled", "refunded"], [0.35, 0.62, 0.03], False),
        (["paid", "not_paid"], [0.8, 0.2], False),
        (["membership", "no membership"], [0.35, 0.65], False),
    ],
)
def test_the_statuses_of_orders_are_told_from_answers(rng, result, statuses, shares, is_doubted):
    log = deals(rng, 400)[0].assign(bought=rng.choice(statuses, 400, p=shares))
    assert ("only_sales" in result(log, "--sale", statuses[0], *CUT)["said"]) == is_doubted


def test_several_choices_in_a_cell_are_no_ids(rng, result):
    log = deals(rng, 400)[0].assign(tiers=[f"{a}|{b}" for a, b in rng.integers(1, 9, (400, 2))])
    assert result(log, "--policy", "price * (1.1 if tiers == '1|2' else 1)")["price_change"] > 0


def test_a_blank_that_may_be_a_refusal_gets_both_readings(rng, run):
    log, _ = deals(rng)
    error = run(log.assign(bought=log.bought.where(log.bought == 1)), *CUT, fails=True).err
    assert "they were sold too" in error and "Only if each blank row" in error


@pytest.mark.parametrize("name", ["evaluate", "suggest"])
def test_notes_that_bear_on_trust_are_warnings_and_are_said_once(rng, run, result, name):
    log, _ = deals(rng, 600)
    log = log.assign(quote_id=log.index // 2 + 1000, currency=rng.choice(["USD", "EUR"], 600))
    log = log.assign(qty=rng.integers(1, 9, 600), price=log.price.mask(log.index == 5))
    flags = ["--features", "product", *CUT * (name == "evaluate")]
    said = result(log, *flags, name=name)["said"]
    assert {"mixed_currencies", "repeated_quotes", "undeclared_role", "left_out_quotes"} <= {*said}
    printed = run(log, *flags, name=name).err
    assert [printed.count(message) for message in said.values()] == [1] * len(said)


def test_a_large_order_is_named_by_its_line(rng, result):
    log, _ = deals(rng, 600)
    log.loc[40, ["price", "bought"]] = 90_000, 1
    assert "90,000.00 (line 42)" in result(log, *CUT)["said"]["large_order"]
