import pytest

from bope_batch.reporting import live
from bope_batch.reporting.records import Night
from bope_batch.results.track_record import TrackRecord
from tests.reporting.nights import day, record, result

LOSING = {"realized_lift": -5.0, "realized_lift_upper_bound": -1.0, "safely_worse": True}
OLD = TrackRecord(
    policy="up",
    live_since=day(0),
    n_quotes=9,
    realized_revenue=80.0,
    realized_standard_error=1.0,
    promised_lower_bound=100.0,
)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (
            [record()],
            "is live, and has earned 50,000 more than the old prices in revenue: at least 20,000.",
        ),
        ([record(realized_total_lower_bound=-1.0)], "neither a gain nor a loss is proved yet"),
        ([record(holdout=None, evidence="assumed")], "may have earned"),
        ([record(), record(policy="down")], "2 policies are live, and have earned 100,000 more"),
        (
            [record(), record(policy="down", **LOSING)],
            '"down" is live, and is safely worse than its holdout.',
        ),
        ([OLD], "no lift measured yet"),
        ([], "no lift measured yet"),
    ],
)
def test_the_headline_says_what_is_live_and_what_it_earned(records, words):
    night = Night(title="", rows=[result(live_since=day(0))], track_record=records)
    assert words in live.headline(night)


def test_a_record_gives_its_lift_its_money_and_its_promise():
    assert live.earned(record()) == (
        '"up" has been live since 2026-03-01. Its lift in revenue over its holdout is +5.0%, '
        "between +1.9% and +8.2%. That is +50,000 so far (at least +20,000), and +15,000 per 30 "
        "days (at least +6,000). The promise of at least +1.5% is kept."
    )


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        # It earned 150, so these lifts mean that the old prices would have earned 125 and 75.
        (25.0, 75.0, "+50.0%, between +20.0% and +100%."),
        (-50.0, 150.0, "+50.0%, at least -25.0%."),
    ],
)
def test_a_bound_is_a_share_of_the_baseline_that_it_implies(low, high, words):
    bounds = {"realized_lift_lower_bound": low, "realized_lift_upper_bound": high}
    assert words in live.earned(record(realized_lift=50.0, **bounds))


def test_a_policy_that_turned_a_profit_into_a_loss_is_told_in_money():
    bounds = {"realized_lift_lower_bound": -140.0, "realized_lift_upper_bound": -100.0}
    said = live.earned(record(basis="profit", realized_lift=-120.0, **bounds))
    assert "is -120.00, between -140.00 and -100.00." in said


def test_a_record_of_an_earlier_release_is_not_judged_by_its_revenue():
    assert live.earned(OLD).endswith("It earned 80.00 per quote on 9 quotes of this window.")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {},
            "has earned 50,000 more revenue than the old prices (+5.0%). The gain is at least 20,0",
        ),
        ({"realized_lift_lower_bound": -1.0}, "Neither a gain nor a loss is proved yet."),
        ({"holdout": None, "evidence": "assumed"}, "may have earned"),
        (
            LOSING | {"realized_total": -9.0},
            "9.00 less revenue than the old prices (-5.0%). It is s",
        ),
        ({"safely_worse": True}, "It is safely worse in this window alone."),
        ({"realized_lift": None, "note": "No holdout."}, "no lift measured yet. No holdout."),
    ],
)
def test_a_record_in_brief_claims_only_what_is_proved(changes, words):
    assert words in live.in_brief(record(**changes))
