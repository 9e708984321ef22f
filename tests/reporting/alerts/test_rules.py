from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from bope_batch.reporting.alerts.causes import likely_cause
from bope_batch.reporting.alerts.rules import judge, lookback
from bope_batch.reporting.alerts.settings import AlertSettings
from tests.reporting.nights import WINDOW, day, result, slump, winner


def watch(rows, window=WINDOW, **settings):
    """The alerts of one series, night by night."""
    history, standing, found = [], {}, []
    for number, row in enumerate(rows):
        tonight = replace(row, as_of=day(number))
        recent = [old for old in history if old.as_of >= day(number) - lookback(window)]
        for alert in list(judge(tonight, recent, standing, AlertSettings(**settings), window)):
            found.append(alert)
            standing.pop(alert.kind, None)
            if alert.state == "raised":
                standing[alert.kind] = alert
        history.append(tonight)
    return found


def story(alerts):
    return [((alert.as_of - day(0)).days, alert.kind, alert.state) for alert in alerts]


def bounds(*values):
    return [result(bound=float(value)) for value in values]


def test_a_drop_is_announced_once_with_before_after_and_cause_and_so_is_its_end():
    alerts = watch([result()] * 5 + [slump()] * 4 + [result()] * 3)
    assert story(alerts) == [(5, "drop", "raised"), (9, "drop", "recovered")]
    assert alerts[0].body == (
        'The safe bound of "up" fell 20%, from 100.00 per quote on 2026-03-03 to 80.00 on '
        "2026-03-06. Likely cause: lower demand (40.0% of quotes were bought, down from 50.0%)."
    )
    assert (alerts[0].value_before, alerts[0].value_after) == (100, 80)


@pytest.mark.parametrize(("bound", "n_alerts"), [(90.5, 0), (89.5, 1)])
def test_the_threshold_is_ten_percent_by_default(bound, n_alerts):
    assert len(watch(bounds(100, 100, 100, bound))) == n_alerts


def test_a_policy_has_its_own_threshold():
    rows = bounds(100, 100, 100, 85)
    assert watch(rows, policies={"up": {"drop": 0.2}}) == []
    assert len(watch(rows, drop=0.2, policies={"up": {"drop": 0.05}})) == 1
    assert len(watch(rows, policies={"other": {"drop": 0.2}})) == 1


def test_two_nights_are_no_history_and_one_lucky_night_is_no_level():
    assert watch(bounds(100, 100, 50)) == []
    assert watch(bounds(100, 100, 130, 100, 100, 100)) == []


def test_a_drop_within_a_small_logs_noise_is_not_announced():
    assert watch([result(bound=b, standard_error=6.0) for b in (100.0, 100.0, 100.0, 80.0)]) == []


def test_a_small_logs_drop_is_announced_if_its_conversion_fell_beyond_chance():
    usual = [result(standard_error=6.0)] * 3
    assert story(watch([*usual, slump(standard_error=6.0)])) == [(3, "drop", "raised")]
    assert watch([*usual, slump(standard_error=6.0, n_quotes=100)]) == []


@pytest.mark.parametrize(("basis", "n_alerts"), [("revenue", 0), ("profit", 1)])
def test_alerts_follow_the_verdicts_basis(basis, n_alerts):
    lifts = {f"profit_lift{end}": 0.0 for end in ("", "_lower_bound", "_upper_bound")}
    rows = [
        result(verdict_basis=basis, logged_profit=x, profit=x, profit_lower_bound=x - 1, **lifts)
        for x in (30.0, 30.0, 30.0, 15.0)
    ]
    alerts = watch(rows)
    assert len(alerts) == n_alerts and all("profit" in alert.body for alert in alerts)


def test_a_fall_that_takes_a_whole_window_is_one_alert():
    ramp = np.concatenate([np.full(30, 100), np.linspace(100, 80, 29)[1:], np.full(60, 80)])
    assert story(watch(bounds(*ramp), timedelta(days=28))) == [(44, "drop", "raised")]


def test_a_second_fall_from_the_new_level_is_news():
    alerts = watch(bounds(*[100] * 5, *[80] * 12, *[68] * 5))
    assert story(alerts) == [(5, "drop", "raised"), (17, "drop", "raised")]
    assert alerts[1].value_before == 80


def test_a_collapse_just_after_a_drop_is_news():
    assert [a.value_after for a in watch(bounds(100, 100, 100, 85, 80, 40))] == [85, 40]


def test_a_bound_that_wavers_around_a_threshold_is_one_alert():
    assert len(watch(bounds(100, 100, 100, 89, 91, 89, 92, 88))) == 1
    assert story(watch(bounds(96, 94, 95.5, 94, 98), floor=95)) == [
        (1, "floor", "raised"),
        (4, "floor", "recovered"),
    ]


def test_a_floor_needs_no_history_and_a_policys_own_floor_wins():
    (alert,) = watch(bounds(100), floor=50, policies={"up": {"floor": 120}})
    assert "100.00 per quote on 2026-03-01, below its floor of 120.00" in alert.body
    assert watch(bounds(100), floor=120, policies={"up": {"floor": 0}}) == []


def test_a_bound_of_zero_raises_nothing():
    assert watch(bounds(0, 0, 0, 0, 0)) == []


def test_losing_and_regaining_safely_better():
    alerts = watch([result(), winner(), result(), result(), winner()])
    assert story(alerts) == [(2, "verdict", "raised"), (4, "verdict", "recovered")]
    assert "went from +1.0% to -1.0%" in alerts[0].body


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        (slump(), "lower demand"),
        (slump(estimate=105.0), "lower demand"),
        (result(bound=85.0, estimate=105.0, n_quotes=600), "fewer quotes"),
        (result(bound=85.0, estimate=105.0, share_outside_logged=0.4), "more extrapolation"),
        (result(bound=85.0, estimate=105.0, n_quotes=20_000, effective_sample_size=16e3), None),
        (
            result(bound=85.0, estimate=105.0, effective_sample_size=2e3),
            "fewer quotes near its prices",
        ),
        (result(bound=80.0, conversion=0.38), "lower demand"),
        (result(bound=80.0), "lower prices or smaller orders"),
    ],
)
def test_the_cause_of_a_lower_bound(after, cause):
    assert likely_cause(result(), after)[0] == cause


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        (result(lift=1.0), "a smaller estimated lift"),
        (result(lift=1.0, logged_conversion=0.3), "lower demand"),
        (result(lift=3.0, n_quotes=2500), "fewer quotes"),
        (result(lift=3.0, comparisons=200), "more candidates"),
        (result(lift=3.0), None),
        (result(lift=3.0, comparisons=3), None),
        (result(verdict_lower_bound=1.0), "a guardrail or a warning"),
        (result(verdict="too_little_data", n_quotes=9, lift=-20.0), "fewer quotes"),
    ],
)
def test_the_cause_of_a_lost_verdict(after, cause):
    assert likely_cause(winner(), after, of_verdict=True)[0] == cause
