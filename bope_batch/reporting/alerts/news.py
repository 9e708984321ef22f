"""Alerts on what all nights together show: a confirmation, its end, and a launch that loses."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from bope_batch.reporting import live
from bope_batch.reporting.alerts.rules import about, last_nights
from bope_batch.reporting.formatting import Lift, plural, subject
from bope_batch.reporting.records import URGENT, Alert
from bope_batch.reporting.sentences import confirmation, rests_on
from bope_batch.results.rows import Result, Row
from bope_batch.results.track_record import TrackRecord

# A launch ends a count as planned, which is no news.
BY_A_LAUNCH = ("live", "launch")
_SETBACKS = {
    "contradicted": (
        "fresh quotes contradict it",
        "Fresh quotes contradict the earlier ones, so a new count has begun.",
    ),
    "repriced": (
        "its prices changed",
        "Its prices or its baseline's changed for quotes that were counted, so a new count has "
        "begun.",
    ),
    "void": ("a warning", "A warning voids some of the days that it rested on."),
}
_BACK_FOR = timedelta(weeks=1)


def judge_confirmation(
    tonight: Result,
    history: Sequence[Result],
    told: Sequence[Alert],
    standing: Alert | None,
    window: timedelta,
) -> Iterator[Alert]:
    """Announce a confirmation, and retract it once it no longer holds.

    Args:
        history: Earlier results of the same series and method, oldest first.
        told: The series' announcements and retractions, oldest first.
        standing: A retraction that is still open. It is closed after a window.
    """
    name = subject(tonight)
    if standing and (
        tonight.confirmed or tonight.live_since or tonight.night > standing.as_of + window
    ):
        yield about(
            tonight,
            "unconfirmed",
            "closed",
            standing.title,
            f"The retraction of {name} is old news.",
        )
    is_announced = bool(told) and told[-1].kind == "confirmed"
    if is_announced and told[-1].method_version != tonight.method_version:
        # A new method starts the count again, which is told only once it has left a gap.
        earlier = last_nights(history)
        is_announced = all(x.confirmed for x in earlier) and bool(earlier or tonight.confirmed)
    if tonight.confirmed and not is_announced:
        body = f"{name} is better on {tonight.as_of}. {confirmation(tonight)} {rests_on(tonight)}"
        title, bound = f"Confirmed better: {name}", tonight.confirmed_lower_bound
        yield about(tonight, "confirmed", "announced", title, body, None, bound)
    elif is_announced and not tonight.confirmed:
        yield _retraction(tonight, history, told[-1])


def _retraction(tonight: Result, history: Sequence[Result], news: Alert) -> Alert:
    name, before = subject(tonight), next((x for x in reversed(history) if x.confirmed), None)
    title = f"No longer confirmed: {name}"
    is_same_count = before is not None and before.confirmed_since == tonight.confirmed_since
    if tonight.unconfirmed_by in BY_A_LAUNCH and not is_same_count:
        return about(
            tonight, "unconfirmed", "closed", title, f"A launch ended the count of {name}."
        )
    cause, why = _SETBACKS.get(
        tonight.unconfirmed_by or "", (None, "Its quotes no longer bear it out.")
    )
    had, has = (before.confirmed_quotes or 0) if before else 0, tonight.confirmed_quotes or 0
    if cause is None and has < had:
        cause = "corrected quotes"
        why = f"It rested on {plural(had, 'quote')}, and after a correction the count has {has:,}."
    body = (
        f"{name} is no longer confirmed on {tonight.as_of}, so do not act on the news of "
        f"{news.as_of}. {why}"
    )
    figures = news.value_after, tonight.confirmed_lower_bound
    return about(tonight, "unconfirmed", "raised", title, body, *figures, cause)


def judge_launch(row: Row, record: TrackRecord | None, standing: Alert | None) -> Iterator[Alert]:
    """A live policy that is safely worse than the old prices."""
    name, lift = subject(row), Lift.of_record(record) if record else None
    if standing and not row.live_since:
        yield about(row, URGENT, "closed", standing.title, "The policy is no longer live.")
    elif record is None or lift is None:
        return
    elif record.safely_worse and not standing:
        title = f"URGENT, a live policy is losing money: {name}"
        body = f"URGENT: {live.earned(record)}"
        yield about(row, URGENT, "raised", title, body, record.promised_lift_lower_bound, lift.high)
    # A bound near 0 would cross back and forth, so a recovery takes a while.
    elif standing and row.night >= standing.as_of + _BACK_FOR:
        if record.safely_worse or lift.estimate < 0:
            return
        title = f"A live policy is no longer losing: {name}"
        yield about(row, URGENT, "recovered", title, live.earned(record), None, lift.high)
