"""One fall of the market is one alert."""

from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.alerts.triggers import alert_after_run
from bope_batch.results.rows import parse_row, plain_row
from tests.reporting.nights import confirmed, day, publish, record, result, select, winner

DEFAULTS = AlertSettings()
FOUR = [confirmed("a"), winner("b"), result("c"), result("d", 90.0)]
_FALLING = ("logged_revenue", "logged_conversion", "conversion", "estimate", "lower_bound")


def fallen(row, kept=0.8, **changes):
    values = plain_row(row)
    return parse_row(values | {name: kept * values[name] for name in _FALLING} | changes)


def night(engine, number, rows, settings=DEFAULTS, records=()):
    publish(engine, number, rows, records=records)
    return [x for x in alert_after_run(engine, settings, day(number)) if x.state != "announced"]


def steady(engine, rows):
    assert [night(engine, number, rows) for number in range(3)] == [[]] * 3


def test_it_says_whose_lifts_stand_and_recovers_once(any_engine):
    steady(any_engine, FOUR)
    after = [fallen(FOUR[0]), fallen(result("b")), *map(fallen, FOUR[2:])]
    (alert,) = night(any_engine, 3, after)
    assert (alert.kind, alert.policy, alert.cause) == ("drop", None, "lower demand")
    assert alert.body.startswith("The market fell 20%: the logged prices earned 80.00 per quote")
    assert (
        'still stand: "a" (confirmed, at least +0.5%). No longer safely better: "b"' in alert.body
    )
    assert night(any_engine, 3, after) == night(any_engine, 4, after) == []
    assert [(x.title, x.state) for x in night(any_engine, 5, FOUR)] == [
        ("The market has recovered", "recovered")
    ]
    assert select(any_engine, "SELECT * FROM bope_alert_log WHERE is_open = 1") == []


def test_a_fall_that_passes_slowly_through_the_window_is_still_one(engine):
    steady(engine, FOUR)
    found = []
    for number in range(3, 25):
        kept = max(1 - 0.06 * (number - 2), 0.58)
        # The margins do not shrink with the market, so the lowest bound falls fastest.
        rows = [fallen(x, kept, lower_bound=x.lower_bound - x.estimate * (1 - kept)) for x in FOUR]
        found += night(engine, number, rows)
    assert [alert.title for alert in found] == ["The market fell"]


def test_smaller_orders_are_one_alert_that_does_not_blame_demand(engine):
    rows = [result(name, standard_error=1.0) for name in "abc"]
    steady(engine, rows)
    (alert,) = night(
        engine, 3, [fallen(x, 0.6, logged_conversion=0.5, conversion=0.48) for x in rows]
    )
    assert (alert.policy, alert.cause) == (None, "lower prices or smaller orders")


def test_a_policy_that_falls_further_than_the_market_has_its_own_alert(engine):
    steady(engine, FOUR)
    alerts = night(engine, 3, [*map(fallen, FOUR[:3]), fallen(FOUR[3], lower_bound=40.0)])
    assert [alert.policy for alert in alerts] == [None, "d"]
    assert "more than the market" in alerts[1].body and alerts[1].cause is None


def test_segments_that_fall_together_share_an_alert_and_one_alone_is_named(engine):
    rows = [result(name, segment=x) for x in ("east", "north", "south") for name in "ab"]
    steady(engine, rows)
    (alone,) = night(engine, 3, [fallen(x, 0.5) if x.segment == "north" else x for x in rows])
    assert (alone.title, alone.segment) == ('The market fell: segment "north"', "north")
    assert [alert.state for alert in night(engine, 4, rows)] == ["recovered"]
    assert [alert.segment for alert in night(engine, 5, [*map(fallen, rows)])] == [None]


def test_each_policys_recipients_hear_of_it_once(engine, webhook):
    own = {name: {"notify": ["team"]} for name in "cd"}
    settings = AlertSettings(channels={"team": webhook.url}, notify=[], policies=own)
    steady(engine, FOUR)
    night(engine, 3, [*map(fallen, FOUR)], settings)
    assert [message["title"] for message in webhook.messages] == ["The market fell"]


def test_what_a_launch_loses_is_not_the_markets_fall_even_once_it_is_taken_back(engine):
    steady(engine, [result()])
    losing = [record(n_quotes=8_000, realized_lift=-25.0)]
    live = fallen(result(live_since=day(0), unconfirmed_by="live"))
    assert night(engine, 3, [live], records=losing) == []
    assert night(engine, 4, [fallen(result(unconfirmed_by="live"))]) == []


def test_a_launch_is_no_fall_and_loses_no_verdict(engine):
    steady(engine, [winner("a"), winner("b")])
    live = {"live_since": day(3), "unconfirmed_by": "live"}
    for number in range(3, 12):
        moved = {"unconfirmed_by": "launch" if number < 10 else None}
        assert night(engine, number, [result("a", 70.0, **live), result("b", 70.0, **moved)]) == []
