from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from bope_batch.pipeline.policies.registration import register_policies
from bope_batch.policies.definition import Policy
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.alerts.triggers import (
    alert_after_failure,
    alert_after_run,
    alert_if_overdue,
)
from bope_batch.reporting.reading import read_night
from bope_batch.results.rows import METHOD_VERSION
from tests.reporting.nights import (
    confirmed,
    day,
    end_without_results,
    failure,
    publish,
    result,
    select,
    slump,
    winner,
)

DEFAULTS = AlertSettings()
EARLIER = {"method_version": METHOD_VERSION - 1}


def said(alerts):
    return [(alert.kind, alert.state) for alert in alerts]


def night(engine, number, *rows, backfill=False, settings=DEFAULTS):
    publish(engine, number, rows, backfill)
    return said(alert_after_run(engine, settings, day(number), backfill=backfill))


def steady(engine, *rows):
    for number in range(3):
        assert night(engine, number, *(rows or [result()])) == []


def still_open(engine):
    return [row["kind"] for row in select(engine, "SELECT * FROM bope_alert_log WHERE is_open = 1")]


def hours_on(hours):
    return datetime.now(UTC) + timedelta(hours=hours)


def test_a_drop_and_its_recovery_on_each_database(any_engine):
    steady(any_engine)
    assert night(any_engine, 3, slump()) == [("drop", "raised")]
    assert night(any_engine, 3, slump()) == []
    assert night(any_engine, 4, slump()) == []
    assert still_open(any_engine) == ["drop"]
    assert night(any_engine, 5, result()) == [("drop", "recovered")]
    assert still_open(any_engine) == []


def test_a_confirmation_is_announced_once_for_each_version(engine):
    assert night(engine, 0, winner()) == []
    assert night(engine, 1, confirmed()) == [("confirmed", "announced")]
    assert (
        night(engine, 1, confirmed()) == night(engine, 2, confirmed()) == still_open(engine) == []
    )
    assert night(engine, 3, confirmed(policy_version=2)) == [("confirmed", "announced")]


def test_a_stalled_loader_is_announced_when_it_begins_and_ends(engine):
    assert night(engine, 0, result(stale=True)) == [("stale_data", "raised")]
    assert night(engine, 1, result(stale=True)) == []
    assert night(engine, 2, result()) == [("stale_data", "recovered")]


def test_two_processes_judging_one_night_raise_one_alert(any_engine):
    steady(any_engine)
    publish(any_engine, 3, [slump()])
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda _: alert_after_run(any_engine, DEFAULTS, day(3)), range(4))
    assert sum(map(len, found)) == 1


def test_each_segment_has_its_own_history(engine):
    steady(engine, result(segment="north"), result(bound=50.0, segment="south"))
    publish(engine, 3, [slump(segment="north"), result(bound=50.0, segment="south")])
    (alert,) = alert_after_run(engine, DEFAULTS, day(3))
    assert alert.title == 'Safe bound dropped: "up" in segment "north"'


@pytest.mark.parametrize("change", [{"policy_version": 2}, {"settings_hash": "other"}])
def test_nothing_is_compared_across_a_new_version_or_new_settings(engine, change):
    steady(engine, winner())
    assert night(engine, 3, slump(**change)) == []


@pytest.mark.parametrize(
    "later", [result(policy_version=2), result(settings_hash="other"), result("another")]
)
def test_an_alert_whose_series_has_ended_is_closed_without_a_recovery(engine, later):
    steady(engine)
    night(engine, 3, slump())
    assert night(engine, 4, later) == []
    assert still_open(engine) == []


def test_a_new_method_is_quiet_and_then_alerts_on_its_own_nights(engine):
    steady(engine, winner(bound=200.0, **EARLIER))
    # The last night is rerun, and the next ones follow.
    assert [night(engine, number, result()) for number in (2, 3)] == [[], []]
    assert night(engine, 4, winner()) == []
    assert night(engine, 5, slump()) == [("drop", "raised"), ("verdict", "raised")]
    assert night(engine, 6, winner()) == [("drop", "recovered"), ("verdict", "recovered")]


def test_a_new_method_ends_a_drop_and_a_lost_verdict_without_a_recovery(any_engine):
    steady(any_engine, winner(**EARLIER))
    assert len(night(any_engine, 3, slump(**EARLIER))) == 2
    assert night(any_engine, 4, winner()) == still_open(any_engine) == []


def test_an_old_night_rerun_by_a_new_method_is_not_last_night(engine):
    steady(engine, result(**EARLIER))
    assert night(engine, 0, winner()) == night(engine, 3, result()) == []


def test_a_new_method_still_tells_what_needs_no_earlier_night(engine):
    steady(engine, result(**EARLIER), result("other", **EARLIER))
    rows = confirmed(stale=True), failure("other")
    assert set(night(engine, 3, *rows, settings=AlertSettings(floor=120))) == {
        ("stale_data", "raised"),
        ("floor", "raised"),
        ("confirmed", "announced"),
        ("policy_failed", "raised"),
    }


@pytest.mark.parametrize(
    ("bounds", "last"), [([130.0], []), ([90.0, 130.0], [("floor", "recovered")])]
)
def test_an_open_floor_recovers_only_from_the_new_methods_own_bound(engine, bounds, last):
    floor = AlertSettings(floor=120)
    assert night(engine, 0, result(**EARLIER), settings=floor) == [("floor", "raised")]
    *before, end = (
        night(engine, number, result(bound=bound), settings=floor)
        for number, bound in enumerate(bounds, 1)
    )
    assert (any(before), end, still_open(engine)) == (False, last, [])


def test_a_confirmation_that_outlasts_a_new_method_is_not_announced_again(engine):
    assert night(engine, 0, confirmed(**EARLIER)) == [("confirmed", "announced")]
    assert night(engine, 1, confirmed()) == night(engine, 2, confirmed()) == []


def test_a_confirmation_that_a_new_method_lost_is_announced_once_when_it_returns(engine):
    night(engine, 0, confirmed(**EARLIER))
    assert night(engine, 1, winner(confirmed=False)) == []
    assert night(engine, 2, confirmed()) == [("confirmed", "announced")]
    assert night(engine, 2, confirmed()) == night(engine, 3, confirmed()) == []


def test_an_alert_on_a_segment_without_quotes_is_closed(engine):
    steady(engine, result(segment="north"), result(segment="south"))
    night(engine, 3, slump(segment="north"), result(segment="south"))
    assert night(engine, 4, result(segment="south")) == []
    assert still_open(engine) == []


def test_removing_a_floor_closes_its_alert(engine):
    assert night(engine, 0, result(), settings=AlertSettings(floor=120)) == [("floor", "raised")]
    assert night(engine, 1, result()) == []
    assert still_open(engine) == []


def test_a_backfill_is_quiet_and_the_next_night_says_what_changed(engine):
    steady(engine, winner())
    assert night(engine, 3, slump(), backfill=True) == []
    assert alert_after_failure(engine, DEFAULTS, day(4), "It broke.", backfill=True) == []
    assert select(engine, "SELECT * FROM bope_alerts") == []
    assert night(engine, 4, slump()) == [("drop", "raised"), ("verdict", "raised")]


def test_rerunning_an_old_night_is_quiet(engine):
    steady(engine)
    night(engine, 4, result())
    assert night(engine, 3, slump()) == []
    assert alert_after_failure(engine, DEFAULTS, day(3), "It broke.") == []


def test_rerunning_yesterday_does_not_hide_todays_failure(any_engine):
    night(any_engine, 0, result())
    end_without_results(any_engine, 1, "failed")
    assert said(alert_after_run(any_engine, DEFAULTS, day(1))) == [("run_failed", "raised")]
    assert night(any_engine, 0, result()) == []
    assert still_open(any_engine) == ["run_failed"]
    assert f"A later run, for {day(1)}" in read_night(any_engine).notes[0]


def test_a_failing_policy_is_one_alert_and_leaves_its_drop_open(engine):
    segments = ["north", "south"]
    steady(engine, *(result(segment=s) for s in segments))
    night(engine, 3, slump(segment="north"), result(segment="south"))
    broken = [failure(segment=s) for s in segments]
    assert night(engine, 4, *broken) == [("policy_failed", "raised")]
    assert night(engine, 5, *broken) == []
    assert night(engine, 6, *(slump(segment=s, kept=0.93) for s in segments)) == [
        ("policy_failed", "recovered")
    ]
    assert still_open(engine) == ["drop"]


def test_a_new_version_that_mends_a_policy_is_a_recovery(engine):
    night(engine, 0, failure())
    assert night(engine, 1, result(policy_version=2)) == [("policy_failed", "recovered")]
    assert still_open(engine) == []


def test_failed_and_empty_runs_are_announced_when_they_begin_and_end(any_engine):
    (alert,) = alert_after_failure(any_engine, DEFAULTS, day(0), "The disk is full.")
    assert "2026-03-01" in alert.body and "The disk is full." in alert.body
    assert alert_after_failure(any_engine, DEFAULTS, day(1), "The disk is full.") == []
    for number, expected in [(2, [("run_empty", "raised")]), (3, [])]:
        end_without_results(any_engine, number, "empty")
        assert said(alert_after_run(any_engine, DEFAULTS, day(number))) == expected
    assert night(any_engine, 4, result()) == [("run_empty", "recovered")]
    assert still_open(any_engine) == []


@pytest.mark.parametrize("warehouse", [None, sa.create_engine("sqlite:////no/such/folder/x.db")])
def test_a_failure_reaches_the_channels_when_the_warehouse_is_what_failed(webhook, warehouse):
    settings = AlertSettings(channels={"ops": webhook.url})
    alert_after_failure(warehouse, settings, day(0), "Cannot connect.")
    assert [message["title"] for message in webhook.messages] == ["The nightly run failed"]


def test_a_run_that_has_not_happened(any_engine):
    assert alert_if_overdue(any_engine, DEFAULTS, hours_on(1000)) == []
    night(any_engine, 0, result())
    assert alert_if_overdue(any_engine, DEFAULTS, hours_on(29)) == []
    (alert,) = alert_if_overdue(any_engine, DEFAULTS, hours_on(31))
    assert "31 hours" in alert.body
    assert alert_if_overdue(any_engine, DEFAULTS, hours_on(55)) == []
    assert night(any_engine, 3, result()) == [("run_overdue", "recovered")]


def test_a_job_that_has_never_run_is_overdue_from_its_first_policy(engine):
    register_policies(engine, [Policy(name="up", expression="price")], today=day(0))
    assert said(alert_if_overdue(engine, DEFAULTS, hours_on(31))) == [("run_overdue", "raised")]


@pytest.mark.parametrize(("number", "backfill"), [(4, False), (6, True)])
def test_reruns_and_backfills_do_not_hide_a_dead_schedule(engine, number, backfill):
    night(engine, 5, result())
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE bope_runs SET finished_at = '2026-03-06 02:00:00'")
    night(engine, number, result(), backfill=backfill)
    assert said(alert_if_overdue(engine, DEFAULTS)) == [("run_overdue", "raised")]


def test_a_policy_that_waits_for_quotes_is_shown_and_is_no_failure(engine):
    assert night(engine, 0, result(), failure("new", status="waiting", error="Not yet.")) == []
    (run,) = select(engine, "SELECT * FROM bope_run_log")
    assert (run["status"], run["n_failed"]) == ("succeeded", 0)
    assert [row.status for row in read_night(engine).rows] == ["waiting", "ok"]
