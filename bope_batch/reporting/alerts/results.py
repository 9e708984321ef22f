"""All that one night's results raise or end: for each policy, and for the market."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import takewhile

from bope_batch.reporting.alerts.causes import GUARDRAIL
from bope_batch.reporting.alerts.market import Market, falls, is_about_market
from bope_batch.reporting.alerts.news import BY_A_LAUNCH, judge_confirmation, judge_launch
from bope_batch.reporting.alerts.rules import (
    ACROSS_NIGHTS,
    NEW_METHOD,
    judge,
    judge_drop,
    judge_failure,
)
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.records import URGENT, Alert, evaluated, series_of
from bope_batch.results.rows import Result, Row
from bope_batch.results.track_record import TrackRecord

_NEW_TERMS = "The policy or the settings changed."
_NO_QUOTES = "The segment has no quotes."


def judge_results(
    recent: Sequence[Row],
    records: Sequence[TrackRecord],
    standing: Sequence[Alert],
    news: Sequence[Alert],
    settings: AlertSettings,
    as_of: date,
    window: timedelta,
) -> Iterator[Alert]:
    """The alerts of the night `as_of`.

    Args:
        recent: Its results and those of the nights before it, oldest first.
        records: The track records of the same nights.
        standing: The alerts that are open.
        news: Every announcement of a confirmation, and every retraction.
    """
    history, tonight, told = defaultdict(list), defaultdict(list), defaultdict(list)
    for row in recent:
        if row.as_of == as_of:
            tonight[row.policy].append(row)
        elif isinstance(row, Result):
            history[series_of(row)].append(row)
    for alert in news:
        told[series_of(alert)].append(alert)

    in_series: dict[tuple[object, ...], dict[str, Alert]] = defaultdict(dict)
    for alert in (alert for alert in standing if alert.policy is not None):
        rows = tonight.get(alert.policy or "", [])
        if (why := _why_ended(alert, rows)) is None:
            in_series[series_of(alert)][alert.kind] = alert
        elif rows and alert.kind == "policy_failed" and all(r.status != "failed" for r in rows):
            # A failing policy is usually mended by a new version, and that is worth saying.
            yield from judge_failure(rows, alert)
        else:
            yield closed(alert, as_of, why)

    tracked, found = {(x.policy, x.segment): x for x in records if x.as_of == as_of}, []
    for rows in tonight.values():
        whole = in_series[rows[0].policy, None, rows[0].policy_version, rows[0].settings_hash]
        yield from judge_failure(rows, whole.get("policy_failed"))
        for row in rows:
            own = in_series[series_of(row)]
            yield from judge_launch(row, tracked.get((row.policy, row.segment)), own.get(URGENT))
            if isinstance(row, Result):
                earlier = _since_method_changed(history[series_of(row)], row.method_version)
                said = told[series_of(row)]
                yield from judge_confirmation(row, earlier, said, own.get("unconfirmed"), window)
                earlier = _since_launch([*earlier, row])[:-1]
                found += [(x, row, earlier) for x in judge(row, earlier, own, settings, window)]
    markets = [alert for alert in standing if is_about_market(alert)]
    yield from _beside_market(found, evaluated(recent), records, markets, settings, as_of, window)


def closed(alert: Alert, as_of: date, why: str) -> Alert:
    ended = replace(alert, value_before=None, value_after=None, cause=None, is_open=False)
    return replace(ended, as_of=as_of, state="closed", body=why)


def _beside_market(
    found: Sequence[tuple[Alert, Result, Sequence[Result]]],
    recent: Sequence[Result],
    records: Sequence[TrackRecord],
    standing: Sequence[Alert],
    settings: AlertSettings,
    as_of: date,
    window: timedelta,
) -> Iterator[Alert]:
    """The market's alerts, and those of the policies that its fall does not account for.

    `found` has each policy's alert with its result and history.
    """
    if not (tonight := [row for row in recent if row.as_of == as_of]):
        return
    terms, segments = tonight[0].settings_hash, dict.fromkeys(row.segment for row in tonight)
    alike, opened = defaultdict[str | None, list[Result]](list), dict[str | None, Alert]()
    for row in (row for row in recent if row.settings_hash == terms):
        alike[None].append(row)
        alike[row.segment].append(row)
    for alert in standing:
        if alert.settings_hash != terms:
            yield closed(alert, as_of, _NEW_TERMS)
        elif alert.segment is not None and (alert.segment not in segments or len(segments) == 1):
            yield closed(alert, as_of, _NO_QUOTES)
        else:
            opened[alert.segment] = alert
    tracked = {x: [y for y in records if x in (None, y.segment)] for x in (None, *segments)}
    markets = {
        x: Market(x, alike[x], own, opened.get(x), settings.drop, window)
        for x, own in tracked.items()
    }
    parts = [markets[x] for x in segments if len(segments) > 1]
    moved = {row.segment for x, row, _ in found if (x.kind, x.state) == ("drop", "raised")}
    for alert in falls(markets[None], parts, moved):
        if alert.state == "raised":
            opened[alert.segment] = alert
        yield alert

    for alert, row, history in found:
        fall = opened.get(row.segment) or opened.get(None)
        if fall is None or alert.state != "raised" or alert.kind not in ACROSS_NIGHTS:
            yield alert
        elif alert.kind == "drop":
            net = markets[row.segment].net(history)
            for own in judge_drop(row, net, None, settings.drop_for(row.policy), window):
                yield replace(
                    alert,
                    body=f"{alert.body} That is more than the market's fall.",
                    cause=own.cause,
                )
        elif (
            row.verdict == "safely_worse" or alert.cause == GUARDRAIL or as_of > fall.as_of + window
        ):
            yield alert


def _since_method_changed(history: Sequence[Result], method_version: int) -> list[Result]:
    """The last results in a row by this method. A lone old night that was rerun is not one."""
    return [*takewhile(lambda row: row.method_version == method_version, reversed(history))][::-1]


def _since_launch(history: Sequence[Result]) -> list[Result]:
    """The last results in a row that no launch has moved, by changing the logged prices."""
    return [*takewhile(lambda row: row.unconfirmed_by not in BY_A_LAUNCH, reversed(history))][::-1]


def _why_ended(alert: Alert, rows: Sequence[Row]) -> str | None:
    """Why tonight's rows of a policy cannot be compared with its alert, if they cannot."""
    if not rows:
        return "The policy was retired."
    if (rows[0].policy_version, rows[0].settings_hash) != (
        alert.policy_version,
        alert.settings_hash,
    ):
        return _NEW_TERMS
    if alert.kind in ACROSS_NIGHTS and alert.method_version != rows[0].method_version:
        return NEW_METHOD
    if alert.kind in ACROSS_NIGHTS and rows[0].live_since:
        return "The policy went live."
    if alert.segment not in (None, *(row.segment for row in rows)):
        return _NO_QUOTES
    return None
