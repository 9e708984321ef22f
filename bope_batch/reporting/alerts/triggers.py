"""The three moments at which alerts are decided: after a run, after a failure, and on a timer.

Each compares the tables with the alerts that stand, under the warehouse's lock. So calling one
twice, or from two processes at once, announces nothing twice.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.reporting.alerts import outbox
from bope_batch.reporting.alerts.channels import send
from bope_batch.reporting.alerts.market import is_about_market
from bope_batch.reporting.alerts.results import closed, judge_results
from bope_batch.reporting.alerts.rules import lookback
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.formatting import one_line, plural
from bope_batch.reporting.reading import (
    confirmation_news,
    published_results,
    standing_alerts,
    track_records,
)
from bope_batch.reporting.records import Alert
from bope_batch.reporting.sentences import STALE
from bope_batch.results.rows import Row
from bope_batch.warehouse.connections import reading, writing
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.tables import nights, policy_versions, runs

log = logging.getLogger(__name__)

_STALE = "stale_data"


def alert_after_run(
    engine: sa.Engine, settings: AlertSettings, as_of: date, *, backfill: bool = False
) -> list[Alert]:
    """Raise and end alerts for a night whose run has finished, then deliver what is pending."""
    if backfill:
        return []
    with writing(engine) as connection:
        new = [] if _is_past(connection, as_of) else _judge_run(connection, settings, as_of)
        outbox.store(connection, settings, new)
    outbox.deliver(engine, settings)
    return _announced(new)


def alert_after_failure(
    engine: sa.Engine | None,
    settings: AlertSettings,
    as_of: date,
    reason: str,
    *,
    backfill: bool = False,
) -> list[Alert]:
    """Announce a run that died, even if what it died of is the database that holds the outbox."""
    if backfill:
        return []
    alert = _run_failed(as_of, reason)
    if engine is not None:
        try:
            with writing(engine) as connection:
                standing = standing_alerts(connection)
                new = [] if _is_past(connection, as_of) else list(_trouble(alert, standing))
                outbox.store(connection, settings, new)
            outbox.deliver(engine, settings)
            return _announced(new)
        except (sa.exc.SQLAlchemyError, BopeError):
            log.warning("The outbox cannot be reached, so the alert goes straight to the channels.")
    _send_directly(settings, alert.title, alert.body)
    return [alert]


def keep_watch(open_warehouse: Callable[[], sa.Engine], settings: AlertSettings) -> sa.Engine:
    """`alert_if_overdue`, which the channels hear of even if the warehouse is down."""
    try:
        engine = open_warehouse()
        alert_if_overdue(engine, settings)
    except Exception as error:
        title = "The watchdog cannot check the nightly run"
        _send_directly(settings, title, describe_failure(error))
        raise
    return engine


def _send_directly(settings: AlertSettings, title: str, body: str) -> None:
    """For when there is no outbox to be had. Nothing is stored or retried."""
    for channel in settings.recipients(None):
        try:
            send(settings, channel, title, body, good=False)
        except BopeError as error:
            log.warning("%s", error)


def alert_if_overdue(
    engine: sa.Engine, settings: AlertSettings, now: datetime | None = None
) -> list[Alert]:
    """Announce that no nightly run has finished lately, then deliver what is pending."""
    now = now or datetime.now(UTC)
    new = []
    with writing(engine) as connection:
        if silence := _overdue(connection, settings, now):
            body = f"{silence} Check that the scheduler is up and that no run is stuck."
            title = "The nightly run has not happened"
            alert = Alert(
                as_of=now.date(), kind="run_overdue", state="raised", title=title, body=body
            )
            new = list(_trouble(alert, standing_alerts(connection)))
            outbox.store(connection, settings, new)
    outbox.deliver(engine, settings)
    return _announced(new)


def troubles(engine: sa.Engine, settings: AlertSettings) -> list[str]:
    """What a watchdog should fail for: an overdue run, or alerts that no one has received."""
    with reading(engine) as connection:
        silence = _overdue(connection, settings, datetime.now(UTC))
        waiting = outbox.waiting(connection, settings)
    return [
        *([silence] if silence else []),
        *(f"Channel {name!r} has yet to take {plural(n, 'alert')}." for name, n in waiting.items()),
    ]


def _overdue(connection: sa.Connection, settings: AlertSettings, now: datetime) -> str | None:
    """A sentence that says for how long no nightly run has finished, if that is too long."""
    # By night first: rerunning an old one says nothing of whether the schedule is alive.
    last = connection.scalar(
        sa.select(runs.c.finished_at)
        .where(~runs.c.backfill, runs.c.finished_at.is_not(None))
        .order_by(runs.c.as_of.desc(), runs.c.finished_at.desc())
        .limit(1)
    )
    # A job that has never run is overdue too, counted from when it was given its first policy.
    since = last or connection.scalar(sa.select(sa.func.min(policy_versions.c.created_at)))
    if since is None or now - since <= timedelta(hours=settings.overdue_hours):
        return None
    event = "the last one did" if last else "the first policy was registered"
    return (
        f"No nightly run has finished in the {(now - since) / timedelta(hours=1):,.0f} hours "
        f"since {event}, at {since:%Y-%m-%d %H:%M} UTC."
    )


def _is_past(connection: sa.Connection, as_of: date) -> bool:
    """Rerunning an old night is a backfill, whatever started it."""
    newest = connection.scalar(sa.select(sa.func.max(nights.c.as_of)))
    return newest is not None and as_of < newest


def _judge_run(connection: sa.Connection, settings: AlertSettings, as_of: date) -> list[Alert]:
    run = connection.execute(
        sa.select(runs)
        .where(runs.c.as_of == as_of, runs.c.status.not_in(("running", "superseded")))
        .order_by(runs.c.run_id.desc())
        .limit(1)
    ).first()
    if run is None:
        return []
    standing = standing_alerts(connection)
    if run.status == "empty":
        body = (
            f"The run for {as_of} found no quotes in its window, so it published nothing. "
            "Check that quotes are still being loaded into the warehouse."
        )
        title = "The nightly run found no quotes"
        alert = Alert(as_of=as_of, kind="run_empty", state="raised", title=title, body=body)
        return list(_trouble(alert, standing))
    if run.status == "failed":
        return list(_trouble(_run_failed(as_of, run.error or ""), standing))

    window = timedelta(days=round((run.window_end - run.window_start) / timedelta(days=1)))
    recent = published_results(connection, as_of - lookback(window), as_of)
    records, news = (
        track_records(connection, as_of - lookback(window), as_of),
        confirmation_news(connection),
    )
    title, body = "The nightly run works again", f"The run for {as_of} published its results."
    return [
        *(
            Alert(as_of=as_of, kind=alert.kind, state="recovered", title=title, body=body)
            for alert in standing
            # Rerunning an earlier night does not mend the one that failed.
            if _is_trouble(alert) and (alert.kind == "run_overdue" or alert.as_of <= as_of)
        ),
        *_judge_loading(run, [row for row in recent if row.as_of == as_of], standing),
        *judge_results(recent, records, standing, news, settings, as_of, window),
    ]


def _judge_loading(
    run: sa.Row[Any], rows: Sequence[Row], standing: Sequence[Alert]
) -> Iterator[Alert]:
    """A loader that has stalled, while results go on being published from older quotes."""
    is_stale, was_stale = any(row.stale for row in rows), any(x.kind == _STALE for x in standing)
    if is_stale and not was_stale:
        body = f"{STALE} The run for {run.as_of} says: {one_line(' '.join(run.warnings or ()))}"
        yield Alert(
            as_of=run.as_of, kind=_STALE, state="raised", title="Loading has stalled", body=body
        )
    elif was_stale and not is_stale:
        body = f"The run for {run.as_of} has recent quotes and purchases again."
        yield Alert(
            as_of=run.as_of, kind=_STALE, state="recovered", title="Loading works again", body=body
        )


def _is_trouble(alert: Alert) -> bool:
    return alert.policy is None and alert.kind != _STALE and not is_about_market(alert)


def _run_failed(as_of: date, reason: str) -> Alert:
    body = f"The run for {as_of} failed, so earlier results still stand. {one_line(reason)}"
    title = "The nightly run failed"
    return Alert(as_of=as_of, kind="run_failed", state="raised", title=title, body=body)


def _trouble(alert: Alert, standing: Sequence[Alert]) -> Iterator[Alert]:
    """The job is failing, empty or overdue, one at a time, and only a change is announced."""
    current = [other for other in standing if _is_trouble(other)]
    if all(other.kind != alert.kind for other in current):
        yield from (closed(other, alert.as_of, f"{alert.title}.") for other in current)
        yield alert


def _announced(new: Sequence[Alert]) -> list[Alert]:
    return [alert for alert in new if alert.state != "closed"]
