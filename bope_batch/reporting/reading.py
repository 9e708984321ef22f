"""Published results, read back as typed rows. Each function sees one moment of the warehouse."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.reporting.records import Alert, Night
from bope_batch.results.fields import declared
from bope_batch.results.rows import Key, Row, parse_row
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse import tables
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.publishing import stored_curves, stored_results
from bope_batch.warehouse.tables import alerts, nights, policies, results, runs

HISTORY = timedelta(days=90)

_SERIES = ("kind", "policy", "policy_version", "segment", "settings_hash")
_LATEST = sa.select(sa.func.max(alerts.c.alert_id)).group_by(*(alerts.c[c] for c in _SERIES))
_IS_OPEN = sa.and_(alerts.c.alert_id.in_(_LATEST.correlate(None)), alerts.c.state == "raised")


def read_night(
    engine: sa.Engine,
    as_of: date | None = None,
    *,
    history: bool = True,
    reason_words: Mapping[str, str] | None = None,
) -> Night:
    """One night with what led up to it. `reason_words` spells out why rows were left out."""
    with reading(engine) as connection:
        run = published_run(connection, as_of)
        first = run.as_of - HISTORY
        return Night(
            title=f"Night of {run.as_of}",
            as_of=run.as_of,
            window=(run.window_start, run.window_end),
            rows=_results_with_details(connection, run),
            data_quality=_data_quality(connection, run, reason_words or {}),
            features=run.settings.get("source", {}).get("quotes", {}).get("features"),
            notes=[*([] if as_of else _later_trouble(connection, run)), *(run.warnings or ())],
            history=published_results(connection, first, run.as_of) if history else (),
            alerts=_announced(connection, first, as_of),
            track_record=track_records(connection, run.as_of, run.as_of),
            curves=stored_curves(connection, run.as_of),
        )


def read_alerts(engine: sa.Engine) -> list[Alert]:
    """The alerts that are open or recent, oldest first."""
    with reading(engine) as connection:
        newest = connection.scalar(sa.select(sa.func.max(alerts.c.as_of)))
        return _announced(connection, newest - HISTORY, None) if newest else []


def track_records(connection: sa.Connection, first: date, last: date) -> list[TrackRecord]:
    """Those of these nights, oldest first. Publishing a night replaces all of its own."""
    table = tables.track_record
    query = sa.select(table).where(table.c.as_of.between(first, last))
    rows = connection.execute(query.order_by("as_of", "segment", "policy"))
    return [TrackRecord(**row._asdict()) for row in rows]


def published_results(
    connection: sa.Connection, first: date, last: date, **own: object
) -> list[Row]:
    """The results that stand for these nights, oldest first and without their details.

    `own` narrows them down to some values of their columns.
    """
    query = (
        sa.select(results, runs.c.backfill)
        .join(
            nights, sa.and_(nights.c.as_of == results.c.as_of, nights.c.run_id == results.c.run_id)
        )
        .join(runs, runs.c.run_id == results.c.run_id)
        .where(results.c.as_of.between(first, last), *(results.c[x] == own[x] for x in own))
        .order_by(*(results.c[name] for name in declared(Key)))
    )
    no_details = dict.fromkeys(tables.details, ())
    return [parse_row({**row, **no_details}) for row in connection.execute(query).mappings()]


def standing_alerts(connection: sa.Connection) -> list[Alert]:
    """The alerts that were raised and have neither recovered nor been closed."""
    return _alerts(connection, _IS_OPEN)


def confirmation_news(connection: sa.Connection) -> list[Alert]:
    """Every confirmation that was announced, and every end of one."""
    return _alerts(connection, alerts.c.kind.in_(("confirmed", "unconfirmed")))


def published_run(connection: sa.Connection, as_of: date | None) -> sa.Row[Any]:
    """The run whose results stand for a date, or for the latest one."""
    query = sa.select(runs).join(nights, nights.c.run_id == runs.c.run_id)
    latest = connection.execute(query.order_by(nights.c.as_of.desc()).limit(1)).first()
    if latest is None:
        raise BopeError("No night has been published yet. Run `bope run` first.")
    run = connection.execute(query.where(nights.c.as_of == as_of)).first() if as_of else latest
    if run is None:
        raise BopeError(
            f"Nothing is published for {as_of}; the latest night is {latest.as_of}. "
            f"Run `bope run --date {as_of}` to add it."
        )
    return run


def _results_with_details(connection: sa.Connection, run: sa.Row[Any]) -> list[Row]:
    registry = {policy.name: policy for policy in connection.execute(sa.select(policies))}

    def described(row: Row) -> Row:
        if (policy := registry.get(row.policy)) and policy.version == row.policy_version:
            row = replace(row, policy_state=policy.state, description=policy.description)
        return replace(row, owner=policy.owner) if policy else row

    stored = stored_results(connection, run.as_of)
    return [described(row) for row in stored if row.run_id == run.run_id]


def _data_quality(
    connection: sa.Connection, run: sa.Row[Any], reason_words: Mapping[str, str]
) -> dict[str, int]:
    counts = {"read": run.rows_read, "kept": run.rows_kept}
    left_out = sa.select(tables.data_quality).filter_by(run_id=run.run_id)
    for row in connection.execute(left_out.order_by(sa.desc("n_rows"), "reason")):
        words = reason_words.get(row.reason, row.reason)
        counts[words + (" (quarantined)" if row.quarantined else "")] = row.n_rows
    return counts


def _announced(connection: sa.Connection, first: date, last: date | None) -> list[Alert]:
    """Alerts and recoveries of these nights, and older alerts that are still open."""
    recent = sa.and_(alerts.c.state != "closed", alerts.c.as_of >= first)
    return _alerts(connection, (recent | _IS_OPEN) & (alerts.c.as_of <= (last or date.max)))


def _alerts(connection: sa.Connection, which: sa.ColumnElement[bool]) -> list[Alert]:
    columns = [column for column in alerts.c if column.name in declared(Alert)]
    query = sa.select(*columns, _IS_OPEN.label("is_open")).where(which).order_by(alerts.c.alert_id)
    return [Alert(**row._asdict()) for row in connection.execute(query)]


def _later_trouble(connection: sa.Connection, published: sa.Row[Any]) -> list[str]:
    """Say so if a newer run published nothing, or old results would pass for last night's."""
    newest = connection.execute(
        sa.select(runs)
        .where(sa.tuple_(runs.c.as_of, runs.c.run_id) > (published.as_of, published.run_id))
        .where(runs.c.status.in_(("failed", "empty")))
        .order_by(runs.c.as_of.desc(), runs.c.run_id.desc())
        .limit(1)
    ).first()
    if newest is None:
        return []
    what = "found no quotes." if newest.status == "empty" else f"failed: {newest.error}"
    return [f"These results are from {published.as_of}. A later run, for {newest.as_of}, {what}"]
