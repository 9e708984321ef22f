"""What a live policy is said to have earned, beside what it truly did."""

from dataclasses import replace

import numpy as np
import pytest

from bope_batch.reporting import live
from bope_batch.reporting.formatting import Lift
from bope_batch.reporting.report.page import render_report
from bope_batch.warehouse import tables
from tests.pipeline.deployments import SEEN_NOTHING, Deployment, day, demand, said, sold, visits
from tests.reporting.nights import parts, select

LAUNCH = 8
CUT = {"expression": "price * 0.9", **SEEN_NOTHING}
ARM, PRICED_BY = {"arm": "side"}, {"priced_by": "rule"}


def launched(quotes, priced, factor=0.9, elasticity=3.0, level=0.4):
    """The log, with each quote's true lift. `priced` counts from the launch on."""
    later = quotes["day"] >= LAUNCH
    priced, old = later & priced, quotes["price"]
    quotes = sold(quotes.assign(price=old.mask(priced, old * factor)), elasticity, level)
    return quotes.assign(
        side=np.where(later, np.where(priced, "launch", "Holdout"), None),
        rule=np.where(priced, "cut", "tariff"),
        lift=quotes["price"] * demand(quotes, quotes["price"]) - old * demand(quotes, old),
    )


def record_of(folder, quotes, *flags, last=20, policy=CUT, **options):
    shop = Deployment.start(folder, quotes, policies={"cut": policy}, **options)
    shop.night(LAUNCH - 2)
    shop.launch("cut", LAUNCH, *flags)
    (record,) = shop.night(last).track_record
    return shop, record


def holds(record, quotes):
    truth = quotes.loc[quotes["rule"] == "cut", "lift"].mean()
    return record.realized_lift_lower_bound <= truth <= record.realized_lift_upper_bound


@pytest.mark.slow
def test_a_holdout_shows_a_policy_earning_through_a_ramp_and_a_slump(tmp_path):
    quotes = visits(range(28), 1_200)
    share = np.select([quotes["day"] < 12, quotes["day"] < 17], [0.1, 0.5], 0.8)
    level = np.where(quotes["day"] >= 17, 0.25, 0.4)
    quotes = launched(quotes, quotes["lot"] < share, level=level)
    shop, _ = record_of(tmp_path, quotes, "--holdout", "holdout", last=10, roles=ARM)
    shop.night(13)
    night = shop.night(27)
    (record,) = night.track_record
    assert holds(record, quotes) and record.realized_lift_lower_bound > 0
    assert (record.promise, record.evidence, record.pilot) == ("kept", "randomized", False)
    assert record.realized_revenue < record.promised_lower_bound

    by_day = quotes[quotes["day"] >= LAUNCH].eval("money = price * bought").groupby(["side", "day"])
    means, sizes = by_day["money"].mean(), by_day.size()
    total = ((means["launch"] - means["Holdout"]) * sizes["launch"]).sum()
    (shown,) = select(shop.engine, "SELECT * FROM bope_track_record WHERE is_latest = 1")
    assert shown["realized_total"] == pytest.approx(total)
    assert shown["realized_lift"] == pytest.approx(total / sizes["launch"].sum())
    assert shown["worth_per_30_days"] == pytest.approx(
        shown["realized_lift"] * record.n_quotes * 30 / 7
    )

    (dataset,) = (x for x in parts("datasets") if x["table_name"] == "bope_track_record")
    shares = ", ".join(x["expression"] for x in dataset["columns"] if "earned" in x["column_name"])
    (on_dashboard,) = select(shop.engine, f"SELECT {shares} FROM bope_track_record WHERE is_latest")
    words = "is {:+.1%}, between {:+.1%} and {:+.1%}.".format(*on_dashboard.values())
    assert words in live.earned(record)

    (fall,) = (alert for alert in shop.told() if alert["state"] == "raised")
    assert (fall["title"], fall["policy"]) == ("The market fell", None)
    assert 'still stand: "cut" (live' in fall["body"]
    page = render_report(night)
    assert (
        page.index(", and has earned")
        < page.index("What should we do next")
        < page.index("<h2>Live policies")
    )


def test_a_policy_that_loses_to_its_holdout_is_urgent(tmp_path):
    quotes = visits(range(21), 1_000)
    quotes = launched(
        quotes, quotes["lot"] < 0.5, elasticity=np.where(quotes["day"] < LAUNCH, 3.0, 0.0)
    )
    shop, record = record_of(tmp_path, quotes, "--holdout", "holdout", roles=ARM)
    assert holds(record, quotes) and record.safely_worse and record.promise == "missed"
    assert [x["kind"] for x in shop.told() if x["state"] == "raised"] == ["live_worse"]
    assert "Go back to the old prices" in render_report(shop.night(20))


@pytest.mark.slow
def test_profit_and_order_sizes_are_what_a_holdout_compares(tmp_path):
    quotes = visits(range(14), 300)
    quotes = launched(quotes, quotes["lot"] < 0.5)
    quotes = quotes.assign(cost=0.5 * quotes["list_price"], units=1 + quotes.index % 3)
    roles = ARM | {"unit_cost": "cost", "quantity": "units"}
    options = {"roles": roles, "evaluation": {"verdict_basis": "profit"}, "last": 13}
    _, record = record_of(tmp_path, quotes, "--holdout", "holdout", **options)
    own = quotes[quotes["rule"] == "cut"].eval("(price - cost) * units * bought")
    assert record.basis == "profit"
    assert record.realized_baseline + record.realized_lift == pytest.approx(own.mean())


@pytest.mark.parametrize("expression", ["price * 0.9", "list_price * 0.9"])
@pytest.mark.slow
def test_without_a_holdout_the_old_prices_are_estimated_through_a_slump(tmp_path, expression):
    quotes = visits(range(21), 1_000)
    level = np.where(quotes["day"] >= 12, 0.28, 0.4)
    factor = 0.9 if expression.startswith("price") else 0.9 * quotes["list_price"] / quotes["price"]
    quotes = launched(quotes, True, factor, level=level)
    _, record = record_of(tmp_path, quotes, policy=CUT | {"expression": expression})
    assert holds(record, quotes) and record.promise != "missed"
    # Once every quote gets the list's price, nothing shows what another would have sold.
    assert record.evidence == ("observed" if expression.startswith("price") else "assumed")
    assert "There is no holdout" in live.earned(record)


@pytest.mark.slow
def test_a_pilot_is_held_to_the_promise_for_its_own_products(tmp_path):
    quotes = visits(range(21), 1_500)
    is_small = quotes["product"] == "small"
    quotes = launched(quotes, is_small, elasticity=np.where(is_small, 1.6, 5.0), level=0.25)
    shop, record = record_of(tmp_path, quotes, roles=PRICED_BY)
    (promised,) = (x for x in shop.rows(tables.results) if x["as_of"] == day(LAUNCH))
    whole = promised["lift_lower_bound"] / promised["logged_revenue"]
    assert (lift := Lift.of_record(record)).scaled(lift.high) < 100 * whole
    assert record.pilot and holds(record, quotes) and record.promise != "missed"
    before = quotes[is_small & (quotes["day"] < LAUNCH - 1)]
    assert record.promised_baseline == pytest.approx(before.eval("price * bought").mean())
    assert not [alert for alert in shop.told() if alert["state"] == "raised"]


def test_a_pilot_that_the_log_does_not_name_is_not_credited_with_every_product(tmp_path):
    quotes = visits(range(14), 300)
    _, record = record_of(tmp_path, launched(quotes, quotes["product"] == "small"), last=13)
    assert record.realized_total is None and "priced_by" in record.note


@pytest.mark.slow
def test_a_launch_without_a_safe_gain_made_no_promise_to_keep(tmp_path):
    quotes = visits(range(14), 300)
    quotes = launched(quotes, quotes["lot"] < 0.5, elasticity=0.5)
    _, record = record_of(tmp_path, quotes, "--holdout", "holdout", roles=ARM, last=13)
    assert record.promised_lift_lower_bound < 0 and record.promise is None


def test_a_lifts_worth_is_for_the_windows_traffic_even_if_few_days_had_quotes(tmp_path):
    shop = Deployment.start(tmp_path, sold(visits([5, 6], 700), 3.0), policies={"cut": CUT})
    row = shop.row(6)
    assert row.worth_per_30_days == pytest.approx(row.lift * 1_400 * 30 / 7)
    assert row.worth_per_30_days_lower_bound == pytest.approx(row.verdict_lower_bound * 6_000)


@pytest.mark.slow
def test_a_promise_stands_when_its_night_is_run_again(tmp_path):
    quotes = visits(range(14), 200)
    quotes = launched(quotes, quotes["lot"] < 0.5)
    shop, record = record_of(tmp_path, quotes, "--holdout", "holdout", roles=ARM, last=12)
    shop.holds(quotes[(quotes["day"] >= LAUNCH) | (quotes["lot"] < 0.5)])
    assert shop.row(LAUNCH - 2).lift_lower_bound != record.promised_lift_lower_bound
    (later,) = shop.night(13).track_record
    for name in ("promised_as_of", "promised_lower_bound", "promised_lift_lower_bound"):
        assert getattr(later, name) == getattr(record, name) is not None


@pytest.mark.parametrize(
    ("holdout", "priced", "words"),
    [
        ("control", "lot < 0.5", "No quote is in the holdout 'control'. The arms are"),
        ("holdout", "product == 'large'", "differs from the policy's side in"),
    ],
)
@pytest.mark.slow
def test_a_holdout_that_is_absent_or_unlike_gives_no_lift(tmp_path, holdout, priced, words):
    quotes = visits(range(14), 200)
    quotes = launched(quotes, quotes.eval(priced))
    _, record = record_of(tmp_path, quotes, "--holdout", holdout, roles=ARM, last=13)
    assert (record.realized_lift, record.realized_total, record.promise) == (None, None, None)
    assert words in record.note


@pytest.mark.slow
def test_only_the_holdout_needs_a_label_and_days_without_it_are_said(tmp_path):
    quotes = visits(range(14), 200)
    quotes = launched(quotes, (quotes["lot"] < 0.5) | (quotes["day"] >= 12))
    _, both = record_of(tmp_path / "both", quotes, "--holdout", "holdout", roles=ARM, last=13)
    quotes["side"] = quotes["side"].where(quotes["side"] != "launch")
    _, one = record_of(tmp_path / "one", quotes, "--holdout", "holdout", roles=ARM, last=13)
    assert one == replace(both, run_id=one.run_id)
    assert one.compared_quotes == one.n_quotes - 400
    assert f"cover {one.compared_quotes} of the {one.n_quotes} quotes" in one.note


@pytest.mark.slow
def test_a_total_outlasts_the_sources_retention_or_says_that_it_cannot(tmp_path):
    quotes = visits(range(28), 100)
    quotes = launched(quotes, quotes["lot"] < 0.5)
    shop, record = record_of(tmp_path, quotes, "--holdout", "holdout", roles=ARM, last=27)
    shop.holds(quotes[quotes["day"] >= 21])
    with shop.path.open("a") as settings:
        settings.write("\n[evaluation]\nepsilon = 0.2")
    assert shop.night(27).track_record[0].realized_total == record.realized_total
    shop.launch("cut", LAUNCH + 1)
    assert f"no quotes from the launch until {day(21)}" in shop.night(27).track_record[0].note


@pytest.mark.slow
def test_two_live_policies_are_told_apart_only_by_priced_by(tmp_path):
    quotes = visits(range(14), 100)
    quotes = launched(quotes, quotes["lot"] < 0.5)
    policies = {x: CUT | {"state": "live", "live_since": day(LAUNCH)} for x in ("cut", "tariff")}
    night = Deployment.start(tmp_path / "blind", quotes, policies=policies).night(13)
    assert night.track_record == [] and "priced_by" in said(night.rows[0])
    night = Deployment.start(tmp_path / "told", quotes, roles=PRICED_BY, policies=policies).night(
        13
    )
    counts = quotes.loc[quotes["day"] >= LAUNCH, "rule"].value_counts()
    assert {x.policy: x.n_quotes for x in night.track_record} == counts.to_dict()
    assert {x.promise for x in night.track_record} == {None}


@pytest.mark.slow
def test_the_launch_day_begins_in_the_sources_time_zone(tmp_path):
    quotes = launched(visits(range(14), 100), True)
    quotes["quoted_at"] = quotes["quoted_at"].dt.strftime("%Y-%m-%dT%H:%M:%S+00:00")
    source = {"timezone": "Asia/Tokyo", "attribution_days": 0.5}
    _, record = record_of(tmp_path, quotes, source=source, last=12)
    since, until = f"{day(LAUNCH - 1)}T15", f"{day(13)}T03"
    assert (
        record.n_quotes == record.compared_quotes == quotes["quoted_at"].between(since, until).sum()
    )
