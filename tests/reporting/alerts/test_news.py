"""Confirmations that are announced and retracted, and launches that lose."""

import pytest

from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.alerts.triggers import alert_after_run
from tests.reporting.nights import confirmed, day, failure, publish, record, select, winner

DEFAULTS = AlertSettings()
LIVE = {"live_since": day(0), "unconfirmed_by": "live"}
LOSING = {"realized_lift": -5.0, "realized_lift_lower_bound": -9.0, "safely_worse": True}


def night(engine, number, *rows, records=(), settings=DEFAULTS):
    publish(engine, number, rows, records=records)
    return alert_after_run(engine, settings, day(number))


def said(alerts):
    return [(alert.kind, alert.state) for alert in alerts]


def n_open(engine):
    return len(select(engine, "SELECT * FROM bope_alert_log WHERE is_open = 1"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"unconfirmed_by": "contradicted"}, "fresh quotes contradict it"),
        ({"unconfirmed_by": "void"}, "a warning"),
        ({"confirmed_quotes": 40_000}, "corrected quotes"),
        ({"confirmed_quotes": 53_000}, None),
    ],
)
def test_news_is_retracted_once_with_its_cause_and_may_be_told_again(engine, changes, cause):
    night(engine, 0, confirmed())
    (alert,) = night(engine, 1, winner(confirmed=False, **changes))
    assert (alert.title, alert.cause) == ('No longer confirmed: "up"', cause)
    assert night(engine, 2, winner(confirmed=False, **changes)) == [] and n_open(engine) == 1
    assert said(night(engine, 3, confirmed())) == [("confirmed", "announced")]
    assert night(engine, 4, confirmed()) == [] and n_open(engine) == 0


@pytest.mark.parametrize(("since", "told"), [(None, []), (day(0), [("unconfirmed", "raised")])])
def test_only_the_count_that_a_launch_ended_goes_quietly(engine, since, told):
    night(engine, 0, confirmed())
    after = winner(confirmed=False, confirmed_since=since, unconfirmed_by="launch")
    assert said(night(engine, 1, after)) == told


def test_a_retraction_is_closed_after_a_window(engine):
    night(engine, 0, confirmed())
    assert len(night(engine, 1, winner(confirmed=False))) == 1
    assert night(engine, 9, winner(confirmed=False)) == [] and n_open(engine) == 0


def test_a_losing_launch_is_sent_first_alone_and_as_a_failure(engine, webhook):
    settings = AlertSettings(channels={"team": webhook.url}, floor=500)
    rows = winner("a"), winner("b"), winner(**LIVE)
    night(
        engine,
        0,
        *rows,
        records=[record(realized_lift_upper_bound=-1.0, **LOSING)],
        settings=settings,
    )
    first, second = webhook.messages
    assert (first["type"], second["type"]) == ("failure", "warning")
    assert first["title"].startswith("URGENT") and "worse than its holdout" in first["message"]


def test_it_stays_open_until_the_policy_earns_again_or_is_taken_back(engine):
    losing = [record(realized_lift_upper_bound=-1.0, **LOSING)]
    broken = failure(live_since=day(0))
    assert ("live_worse", "raised") in said(night(engine, 0, broken, records=losing))
    assert ("live_worse", "recovered") not in said(
        night(engine, 1, winner(**LIVE), records=[record()])
    )
    assert said(night(engine, 8, winner(**LIVE), records=[record()])) == [
        ("live_worse", "recovered")
    ]
    assert said(night(engine, 9, winner(**LIVE), records=losing)) == [("live_worse", "raised")]
    assert night(engine, 10, winner()) == [] and n_open(engine) == 0
