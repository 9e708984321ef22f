"""A confirmation stays true, whatever an ordinary log does over the weeks."""

import pandas as pd
import pytest

from bope_batch.reporting import decision
from bope_batch.reporting.report.page import render_report
from tests.pipeline.deployments import CUT, SEEN_NOTHING, UP, Deployment, day, said, sold, visits
from tests.reporting.nights import select

ANNOUNCED, RETRACTED = ("confirmed", "announced"), ("unconfirmed", "raised")


def shown_as_confirmed(shop, night):
    """By the row, the headline, the report and both views."""
    latest = f"AND as_of = '{night.as_of}'"
    return {
        night.rows[0].confirmed,
        "confirmed better" in decision.of_results(night.rows).why,
        'class="pill confirmed"' in render_report(night),
        bool(select(shop.engine, "SELECT * FROM bope_leaderboard WHERE confirmed")),
        bool(select(shop.engine, f"SELECT * FROM bope_history WHERE confirmed {latest}")),
    }


@pytest.mark.parametrize("found_on", [5, 8], ids=["in the same span", "in a closed span"])
def test_deleting_a_scrapers_quotes_retracts_the_confirmation(tmp_path, found_on):
    customers = sold(visits(range(10), 250), 0.5)
    scraper = sold(visits(range(2, 5), 600, seed=1), 4.0)
    shop = Deployment.start(tmp_path, pd.concat([customers, scraper]), policies={"cut": CUT})
    shop.night(min(found_on - 1, 6))
    fooled = shop.night(found_on - 1)
    assert shown_as_confirmed(shop, fooled) == {True}
    shop.holds(customers)
    mended = shop.night(found_on)
    assert shown_as_confirmed(shop, mended) == {False}
    assert mended.rows[0].confirmed_quotes == 250 * (found_on + 1)
    assert shop.news() == [ANNOUNCED, RETRACTED]
    assert "corrected quotes" in [alert["cause"] for alert in shop.told()]


@pytest.mark.slow
def test_late_purchases_replace_the_days_that_were_counted_without_them(tmp_path):
    quotes = sold(visits(range(10), 300), 3.0)
    late = quotes["day"].between(3, 6) & (quotes["price"] < quotes["list_price"])
    early = quotes.assign(bought=quotes["bought"].mask(late & (quotes["lot"] < 0.4), 0))
    shop = Deployment.start(tmp_path / "late", early, policies={"cut": CUT})
    shop.night(6)
    without = shop.row(8)
    shop.holds(quotes)
    clean = Deployment.start(tmp_path / "clean", quotes, policies={"cut": CUT})
    clean.night(6)
    assert shop.row(8).confirmed_lower_bound == clean.row(8).confirmed_lower_bound
    assert without.confirmed_lower_bound < clean.row(8).confirmed_lower_bound


@pytest.mark.slow
def test_a_market_that_turns_ends_the_confirmation_and_a_new_count_begins(tmp_path):
    quotes = visits(range(49), 800)
    quotes = sold(quotes, quotes["day"].lt(21).map({True: 3.0, False: 0.0}))
    shop = Deployment.start(tmp_path, quotes, policies={"cut": CUT})
    assert [shop.row(number).confirmed for number in (6, 20)] == [True, True]
    for number in (27, 34, 48):
        night = shop.night(number)
        assert night.rows[0].verdict == "safely_worse"
        assert shown_as_confirmed(shop, night) == {False}
    assert day(21) < night.rows[0].confirmed_since <= day(28)
    assert shop.news() == [ANNOUNCED, RETRACTED]
    assert "a new count has begun" in " ".join(alert["body"] for alert in shop.told())


def test_one_day_of_thirty_times_the_traffic_confirms_nothing_and_is_named(tmp_path):
    usual = sold(visits(range(7), 200), 1.6)
    rush = sold(visits([3], 6_000, seed=1), 0.0, level=0.8)
    shop = Deployment.start(tmp_path, pd.concat([usual, rush]), policies={"up": UP})
    assert not shop.row(3).confirmed
    row = shop.row(6)
    assert (row.verdict, row.confirmed) == ("safely_better", False)
    assert f"{day(3)} had 6,200 quotes" in said(row, "unusual_day")


@pytest.mark.slow
def test_a_launch_ends_the_count_quietly_and_invites_no_second_rise(tmp_path):
    quotes = visits(range(21), 1_000, noise=0.5)
    quotes["price"] = quotes["price"].mask(quotes["day"] >= 8, quotes["price"] * 1.05)
    policies = {"up": UP, "nearly": UP | {"expression": "price * 1.04"}}
    shop = Deployment.start(tmp_path, sold(quotes, 0.0), policies=policies)
    assert all(row.confirmed for row in shop.night(6).rows)
    shop.launch("up", 8)
    nearly, up = shop.night(7).rows
    assert (nearly.confirmed, nearly.unconfirmed_by) == (False, "launch")
    night = shop.night(13)
    nearly, up = night.rows
    assert (up.confirmed, up.confirmed_quotes, up.live_since) == (False, 0, day(8))
    assert nearly.confirmed_since == day(8)
    assert '"up"' not in str(decision.of_results(night.rows)) and "track record" in up.advice
    assert {alert["kind"] for alert in shop.told()} == {"confirmed"}

    assert shop.bope("policy", "candidate", "up") == 0
    assert shop.night(20).rows[1].confirmed_since == day(15)


@pytest.mark.slow
def test_a_launch_leaves_the_count_of_a_candidate_for_other_quotes(tmp_path):
    policies = {
        x: {"expression": f"price * 0.95 if product == '{x}' else price", **SEEN_NOTHING}
        for x in ("large", "small")
    }
    shop = Deployment.start(tmp_path, sold(visits(range(10), 200), 3.0), policies=policies)
    shop.night(6)
    shop.launch("small", 8)
    assert shop.night(9).rows[0].confirmed_quotes == 2_000


@pytest.mark.parametrize("kind", ["function", "table"])
@pytest.mark.slow
def test_changed_prices_on_shared_quotes_start_a_new_count(tmp_path, kind):
    quotes = sold(visits(range(15), 400), 3.0)
    policy = {kind: "rule", **SEEN_NOTHING}
    shop = Deployment.start(tmp_path, quotes, policies={"rule": policy})
    with shop.path.open("a") as settings:
        settings.write('\n[policies.functions]\nrule = "rules.py:rule"')

    def write(factor):
        code = f"def rule(quotes):\n    return quotes['price'] * {factor}\n"
        (tmp_path / "rules.py").write_text(code)
        scores = quotes[["quote_id"]].assign(price=quotes["price"] * factor)
        scores.to_sql("rule", shop.engine, if_exists="replace", index=False)

    write(0.95)
    shop.night(5)
    assert (shop.row(7).confirmed, shop.row(7).confirmed_quotes) == (True, 3_200)
    write(0.9375)
    row = shop.row(8)
    assert (row.confirmed, row.confirmed_quotes, row.unconfirmed_by) == (False, 0, "repriced")
    assert f"only quotes from {day(10)} on" in said(row)
    assert shop.news() == [ANNOUNCED, RETRACTED]
    assert shop.row(14).confirmed_since == day(10)


@pytest.mark.slow
def test_two_weeks_that_a_warning_voided_do_not_count_until_they_are_mended(tmp_path):
    sound = sold(visits(range(35), 200), 1.0)
    # For two weeks the log held the price that was agreed, so that dearer quotes sold more.
    broken = sold(sound, sound["day"].between(10, 23).map({True: -3.0, False: 1.0}))
    shop = Deployment.start(tmp_path, broken, policies={"up": UP})
    rows = {number: shop.row(number) for number in (6, 9, 16, 23, 30, 34)}
    assert all(said(rows[number], "demand_rises_with_price") for number in (16, 23))
    assert not any(row.confirmed for row in rows.values())
    # The sound days that were weighed together with them go too.
    assert rows[34].confirmed_quotes == 200 * (35 - len(range(7, 28)))
    assert f"--from {day(18)} --to {day(25)}" in said(rows[30])
    shop.holds(sound)
    for number in (16, 23):
        shop.night(number)
    assert shop.row(34).confirmed_quotes == 200 * 35


@pytest.mark.parametrize("is_mended", [False, True])
@pytest.mark.slow
def test_a_correction_brings_void_days_back_only_if_it_mends_them(tmp_path, is_mended):
    sound = sold(visits(range(14), 400), 1.5)
    broken = sold(sound, sound["day"].between(7, 9).map({True: -6.0, False: 1.5}))
    shop = Deployment.start(tmp_path, broken, policies={"up": UP})
    shop.night(6)
    assert said(shop.row(9), "demand_rises_with_price")
    late = broken[(broken["day"] == 8) & (broken["bought"] == 0)].index[0]
    shop.holds(
        sound if is_mended else broken.assign(bought=broken["bought"].mask(broken.index == late, 1))
    )
    row = shop.row(13)
    assert (row.confirmed_quotes == 400 * 14) == is_mended
    assert is_mended or row.confirmed_quotes <= 400 * (14 - 7)


@pytest.mark.parametrize("event", ["recorded late", "taken back"])
@pytest.mark.slow
def test_a_launch_that_no_window_shows_still_restarts_the_others(tmp_path, event):
    policies = {"cut": CUT, "list": {"expression": "list_price", **SEEN_NOTHING}}
    quotes = visits(range(21), 50)
    quotes["price"] = quotes["price"].mask(quotes["day"] >= 3, quotes["list_price"])
    shop = Deployment.start(tmp_path, sold(quotes, 2.0), policies=policies)
    shop.night(6)
    shop.launch("list", 3)
    if event == "taken back":
        shop.night(13)
        assert shop.bope("policy", "retire", "list") == 0
        shop.night(14)
    assert shop.night(20).rows[0].confirmed_since == day(3 if event == "recorded late" else 16)


@pytest.mark.slow
def test_a_correction_that_reaches_beyond_the_window_names_the_night_to_rerun(tmp_path):
    quotes = sold(visits(range(17), 100), 2.0)
    shop = Deployment.start(tmp_path, quotes, policies={"cut": CUT})
    for number in (6, 13, 15):
        shop.night(number)
    kept = quotes[quotes["lot"] < 0.9]
    shop.holds(kept)
    row = shop.row(16)
    assert row.confirmed_quotes == 700 + (kept["day"] >= 7).sum()
    assert f"`bope run --date {day(8)}`" in said(row)
    assert f"`bope run --date {day(18)}`" in said(shop.row(6))
    row = shop.row(16)
    assert (row.confirmed_quotes, said(row)) == (len(kept), "")
