"""The tables as an outbox: an alert is stored first, and stays pending until a channel takes it."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from itertools import chain

import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.reporting.alerts.channels import SEND_SECONDS, Undelivered, send
from bope_batch.reporting.alerts.settings import AlertSettings
from bope_batch.reporting.records import URGENT, Alert
from bope_batch.warehouse.connections import reading, writing
from bope_batch.warehouse.tables import alerts, deliveries

# One fault can hit every policy at once. That is one message, not one for each.
ALERTS_PER_MESSAGE = 10
# After this many messages that nobody took, a channel is taken to be down until the next try.
_MOST_FAILURES = 3
# Outlasts an outage over a holiday; an older alert describes a window that has since moved on.
GIVE_UP_AFTER = timedelta(days=14)
# A delivery that has been "sending" for this long belonged to a process that died. It is sent
# again, so a process killed between sending and recording causes one repeat.
_ABANDONED_AFTER = timedelta(seconds=5 * SEND_SECONDS)

log = logging.getLogger(__name__)


def store(connection: sa.Connection, settings: AlertSettings, new: Sequence[Alert]) -> None:
    """Insert alerts, each with a pending delivery for every channel that should hear of it."""
    for alert in new:
        values = {**asdict(alert), "created_at": datetime.now(UTC)}
        stored = connection.execute(alerts.insert(), values).inserted_primary_key
        assert stored is not None
        if alert.state != "closed":
            heard = (settings.recipients(name) for name in (alert.policy, *alert.concerns))
            for channel in dict.fromkeys(chain.from_iterable(heard)):
                key = {"alert_id": stored[0], "channel": channel}
                connection.execute(deliveries.insert(), {**key, "status": "pending", "attempts": 0})


def waiting(connection: sa.Connection, settings: AlertSettings) -> dict[str, int]:
    """How many alerts each configured channel has yet to take."""
    query = (
        sa.select(deliveries.c.channel, sa.func.count())
        .where(deliveries.c.status == "pending", deliveries.c.channel.in_(settings.channels))
        .group_by(deliveries.c.channel)
    )
    return {row[0]: row[1] for row in connection.execute(query)}


def deliver(engine: sa.Engine, settings: AlertSettings) -> None:
    """Send what is pending. What a recipient does not take waits for next time, for them alone."""
    _give_up_on_stale(engine)
    for channel in settings.channels:
        pending, failures = _pending(engine, channel), 0
        untried = {row["alert_id"]: row for row in pending}
        for batch in _batches(pending):
            if failures == _MOST_FAILURES:
                break
            is_taken = _attempt(engine, settings, channel, batch)
            failures += not is_taken
            if is_taken or len(batch) == 1:
                untried = {key: row for key, row in untried.items() if row not in batch}
        # One alert that a channel refuses must not sink those in its message, or any later one.
        failures = 0
        for row in sorted(untried.values(), key=lambda row: row["attempts"]):
            if (
                failures := failures + (not _attempt(engine, settings, channel, [row]))
            ) == _MOST_FAILURES:
                break


def _pending(engine: sa.Engine, channel: str) -> list[sa.RowMapping]:
    query = (
        sa.select(alerts, *deliveries.c["attempts", "reached"])
        .join(deliveries, deliveries.c.alert_id == alerts.c.alert_id)
        .where(deliveries.c.channel == channel, deliveries.c.status.in_(("pending", "sending")))
        .order_by(alerts.c.alert_id)
    )
    with reading(engine) as connection:
        return list(connection.execute(query).mappings())


def _batches(pending: Sequence[sa.RowMapping]) -> Iterator[list[sa.RowMapping]]:
    """Alerts that the same recipients lack, oldest first. Those that nobody has come first.

    An urgent one goes before them all, and alone.
    """
    yield from ([row] for row in pending if _is_urgent(row))
    pending = [row for row in pending if not _is_urgent(row)]
    for reached in sorted({row["reached"] or "" for row in pending}):
        alike = [row for row in pending if (row["reached"] or "") == reached]
        yield from (
            alike[at : at + ALERTS_PER_MESSAGE] for at in range(0, len(alike), ALERTS_PER_MESSAGE)
        )


def _is_urgent(row: sa.RowMapping) -> bool:
    return (row["kind"], row["state"]) == (URGENT, "raised")


def _attempt(
    engine: sa.Engine, settings: AlertSettings, channel: str, batch: Sequence[sa.RowMapping]
) -> bool:
    """Send one message. False if no further recipient took it."""
    if not _claim(engine, channel, batch):
        return True
    title = batch[0]["title"] if len(batch) == 1 else f"{len(batch)} pricing alerts"
    body, good = "\n\n".join(x["body"] for x in batch), all(x["state"] != "raised" for x in batch)
    before = after = frozenset((batch[0]["reached"] or "").split())
    error = None
    try:
        send(settings, channel, title, body, good=good, urgent=_is_urgent(batch[0]), reached=before)
    except BopeError as failure:
        error, after = str(failure), failure.reached if isinstance(failure, Undelivered) else before
        log.warning("%s The next run will try again.", error)
    with writing(engine) as connection:
        status, reached = "pending" if error else "sent", " ".join(sorted(after)) or None
        _mark(connection, channel, batch, status=status, error=error, reached=reached)
    return error is None or after != before


def _give_up_on_stale(engine: sa.Engine) -> None:
    stale = sa.select(alerts.c.alert_id).where(
        alerts.c.created_at < datetime.now(UTC) - GIVE_UP_AFTER
    )
    unsent = deliveries.c.status.in_(("pending", "sending"))
    with writing(engine) as connection:
        connection.execute(
            deliveries.update()
            .where(unsent, deliveries.c.alert_id.in_(stale))
            .values(status="skipped")
        )


def _claim(engine: sa.Engine, channel: str, batch: Sequence[sa.RowMapping]) -> bool:
    """Take these alerts for this process, so that two runs at once do not both send them."""
    now, ids = datetime.now(UTC), [row["alert_id"] for row in batch]
    is_abandoned = (deliveries.c.status == "sending") & (
        deliveries.c.attempted_at < now - _ABANDONED_AFTER
    )
    free = sa.select(deliveries.c.reached).where(
        deliveries.c.channel == channel,
        deliveries.c.alert_id.in_(ids),
        (deliveries.c.status == "pending") | is_abandoned,
    )
    with writing(engine) as connection:
        if list(connection.scalars(free)) != [row["reached"] for row in batch]:
            return False
        attempts = deliveries.c.attempts + 1
        _mark(connection, channel, batch, status="sending", attempts=attempts, attempted_at=now)
    return True


def _mark(
    connection: sa.Connection, channel: str, batch: Sequence[sa.RowMapping], **values: object
) -> None:
    chosen = deliveries.c.alert_id.in_([alert["alert_id"] for alert in batch])
    connection.execute(
        deliveries.update().where(deliveries.c.channel == channel, chosen).values(**values)
    )
