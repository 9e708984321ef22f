"""When one policy's result is worth an alert. Rows in, alerts out; nothing is stored here."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from statistics import median

from bope_batch.reporting.alerts.causes import likely_cause
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.formatting import VERDICTS, Earnings, Lift, money, one_line, per, subject
from bope_batch.reporting.records import Alert, State
from bope_batch.results.rows import ALL_QUOTES, Failure, Result, Row

# Fewer earlier nights are no history to compare with.
FEWEST_NIGHTS = 3
# A drop must also exceed this many standard errors, or a small log would alert on its own noise.
NOISE_ALLOWANCE = 4.2
# Or conversion must have fallen by this many of its own, which are smaller where prices differ.
CONVERSION_ALLOWANCE = 3.2
# A bound must clear its floor by this share to have recovered, or it would cross back and forth.
FLOOR_CLEARANCE = 0.02
# While an announced fall passes through the window, a further one must be this much larger.
SECOND_FALL_FACTOR = 2.5
# These kinds compare one night's figures with another's, so they end with their method.
ACROSS_NIGHTS = ("drop", "verdict")
NEW_METHOD = "The method changed."
_WEEK = 7


def lookback(window: timedelta) -> timedelta:
    """A change takes one whole window to show in full, so the history reaches back past that."""
    return window + timedelta(weeks=2)


def judge(
    tonight: Result,
    history: Sequence[Result],
    standing: Mapping[str, Alert],
    settings: AlertSettings,
    window: timedelta,
) -> Iterator[Alert]:
    """The alerts that tonight's result raises or ends.

    Args:
        history: Earlier good results of the same series and method, oldest first.
        standing: This series' alerts that are raised and have not ended, by kind.
    """
    policy = tonight.policy
    yield from judge_drop(tonight, history, standing.get("drop"), settings.drop_for(policy), window)
    yield from _floor(tonight, history, standing.get("floor"), settings.floor_for(policy))
    yield from _verdict(tonight, history, standing.get("verdict"))


def last_nights(history: Sequence[Result]) -> list[Result]:
    """The last result, and the last watched one: a change on a backfilled night was not told."""
    watched = [row for row in history if not row.backfill]
    return [*history[-1:], *watched[-1:]]


def judge_failure(rows: Sequence[Row], standing: Alert | None) -> Iterator[Alert]:
    """One alert for a policy that fails, in however many of its segments."""
    failed = [row for row in rows if isinstance(row, Failure) and row.status == "failed"]
    name, night = subject(replace(rows[0], segment=ALL_QUOTES)), rows[0].as_of
    if failed and not standing:
        body = f"{subject(failed[0])} failed on {night}: {one_line(failed[0].error)}"
        alert = about(rows[0], "policy_failed", "raised", f"Policy failed: {name}", body)
        yield replace(alert, segment=None)
    elif standing and not failed:
        title, body = f"Policy works again: {name}", f"{name} no longer fails on {night}."
        yield replace(standing, as_of=rows[0].night, state="recovered", title=title, body=body)


def judge_drop(
    tonight: Result,
    history: Sequence[Result],
    standing: Alert | None,
    share: float,
    window: timedelta,
) -> Iterator[Alert]:
    """A bound that is more than `share` below its recent level, or back at that level."""
    bound, name = _bound(tonight), subject(tonight)
    if standing and bound >= (level := standing.value_before or 0) - abs(level) * share / 2:
        body = (
            f"The {Earnings.of(tonight).bound_name} of {name} is back at {money(bound)} per "
            f"quote on {tonight.as_of}. It was {money(level)} before the drop of {standing.as_of}."
        )
        title = f"Safe bound recovered: {name}"
        yield about(tonight, "drop", "recovered", title, body, standing.value_after, bound)
        return
    usual, strictness = _usual_night(history, standing, window)
    if usual is None:
        return
    level = _bound(usual)
    if level - bound > strictness * share * abs(level) and _is_no_noise(usual, tonight):
        cause, evidence = likely_cause(usual, tonight)
        fall = f" {1 - bound / level:.0%}" if level > 0 else ""
        body = (
            f"The {Earnings.of(tonight).bound_name} of {name} fell{fall}, from "
            f"{money(level)} per {per(tonight)} on {usual.as_of} to {money(bound, level)} on "
            f"{tonight.as_of}.{evidence}"
        )
        title = f"Safe bound dropped: {name}"
        yield about(tonight, "drop", "raised", title, body, level, bound, cause)


def _usual_night(
    history: Sequence[Result], standing: Alert | None, window: timedelta
) -> tuple[Result | None, float]:
    """The night to compare with, and by how many times the threshold a bound must be below it."""
    if standing:
        settled = [row for row in history if row.night >= standing.as_of + window]
        if len(settled) < FEWEST_NIGHTS:
            # The announced fall goes on for a whole window. It is not news a second time.
            return next(
                (row for row in history if row.night >= standing.as_of), None
            ), SECOND_FALL_FACTOR
        history = settled
    return _best_week(history) if len(history) >= FEWEST_NIGHTS else None, 1.0


def _best_week(history: Sequence[Result]) -> Result:
    """The middle night of the seven in a row whose bounds were highest.

    A plain average of recent nights would follow a gradual fall down and never see it, and the
    single highest night would be a lucky one.
    """
    weeks = (history[i : i + _WEEK] for i in range(max(len(history) - _WEEK, 0) + 1))
    best = max(weeks, key=lambda week: median(_bound(row) for row in week))
    return sorted(best, key=_bound)[(len(best) - 1) // 2]


def _bound(row: Result) -> float:
    """The safe bound in the verdict's basis."""
    return Earnings.of(row).bound


def _is_no_noise(usual: Result, tonight: Result) -> bool:
    if _bound(usual) - _bound(tonight) > NOISE_ALLOWANCE * (usual.standard_error or 0.0):
        return True
    if usual.n_clusters is not None or usual.outcome or tonight.outcome:
        return False
    before, now = usual.logged_conversion, tonight.logged_conversion
    mean, n_quotes = (before + now) / 2, min(usual.n_quotes, tonight.n_quotes)
    return before - now > CONVERSION_ALLOWANCE * math.sqrt(mean * (1 - mean) / n_quotes)


def _floor(
    tonight: Result, history: Sequence[Result], standing: Alert | None, floor: float | None
) -> Iterator[Alert]:
    bound, name = _bound(tonight), subject(tonight)
    what = Earnings.of(tonight).bound_name
    now = f"The {what} of {name} is {money(bound, floor)} per {per(tonight)} on {tonight.as_of}"
    if floor is None:
        if standing:
            body = f"{name} no longer has a floor."
            yield about(tonight, "floor", "closed", f"Floor removed: {name}", body)
    elif standing:
        if bound >= floor * (1 + FLOOR_CLEARANCE):
            yield _cleared_floor(tonight, history, standing, floor, now)
    elif bound < floor:
        body, before, cause = f"{now}, below its floor of {money(floor)}.", None, None
        if history and _bound(usual := _best_week(history)) > bound:
            before, (cause, evidence) = _bound(usual), likely_cause(usual, tonight)
            body += f" It was {money(before, floor)} on {usual.as_of}.{evidence}"
        title = f"Safe bound below its floor: {name}"
        yield about(tonight, "floor", "raised", title, body, before, bound, cause)


def _cleared_floor(
    tonight: Result, history: Sequence[Result], standing: Alert, floor: float, now: str
) -> Alert:
    """A recovery, unless only an earlier method ever had the bound below its floor."""
    name, before = subject(tonight), standing.value_after
    if standing.method_version != tonight.method_version:
        low = [x for x in map(_bound, history) if x < floor * (1 + FLOOR_CLEARANCE)]
        if not low:
            return about(tonight, "floor", "closed", standing.title, NEW_METHOD)
        before = low[-1]
    body = f"{now}, above its floor of {money(floor)} again."
    title = f"Safe bound back above its floor: {name}"
    return about(tonight, "floor", "recovered", title, body, before, _bound(tonight))


def _verdict(tonight: Result, history: Sequence[Result], standing: Alert | None) -> Iterator[Alert]:
    name, lift = subject(tonight), Lift.of(tonight)
    if tonight.verdict == "safely_better":
        if standing:
            body = (
                f"{name} is safely better again on {tonight.as_of}: its lift in {lift.basis} "
                f"is at least {lift.text(lift.low)}."
            )
            title, before = f"Safely better again: {name}", standing.value_after
            yield about(tonight, "verdict", "recovered", title, body, before, lift.low)
        return
    better = [row for row in last_nights(history) if row.verdict == "safely_better"]
    if better and not standing:
        earlier = Lift.of(better[0])
        cause, evidence = likely_cause(better[0], tonight, of_verdict=True)
        body = (
            f"{name} was safely better on {better[0].as_of}; on {tonight.as_of} its verdict "
            f"is: {VERDICTS[tonight.verdict]}. The least lift in {lift.basis} went from "
            f"{earlier.text(earlier.low)} to {lift.text(lift.low)}.{evidence}"
        )
        title = f"No longer safely better: {name}"
        yield about(tonight, "verdict", "raised", title, body, earlier.low, lift.low, cause)


def about(
    row: Row,
    kind: str,
    state: State,
    title: str,
    body: str,
    before: float | None = None,
    after: float | None = None,
    cause: str | None = None,
) -> Alert:
    return Alert(
        as_of=row.night,
        kind=kind,
        state=state,
        title=title,
        body=body,
        value_before=before,
        value_after=after,
        cause=cause,
        **{
            name: getattr(row, name)
            for name in ("policy", "policy_version", "segment", "settings_hash", "method_version")
        },
    )
