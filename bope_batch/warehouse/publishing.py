"""Writing a night's results, and reading them back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, date, datetime
from typing import Any

import sqlalchemy as sa

from bope_batch.results.curve import Curve, parse_curve
from bope_batch.results.fields import declared
from bope_batch.results.rows import Failure, Key, Row, parse_row, plain_row
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse.runs import update_run
from bope_batch.warehouse.tables import curve_points, curves, details, nights, results, track_record


def publish_results(
    connection: sa.Connection, run_id: int, as_of: date, rows: Sequence[Row], *, n_reused: int
) -> None:
    """Make these rows the night's. Call it inside `writing`, to do it whole or not at all.

    They replace the date's rows of the same policy versions. Those of other versions stay under
    their own run, where no view shows them.
    """
    versions = [
        {"name_": name, "version_": version}
        for name, version in {(row.policy, row.policy_version) for row in rows}
    ]
    for table in (results, *details.values()):
        delete_own = table.delete().filter_by(
            as_of=as_of, policy=sa.bindparam("name_"), policy_version=sa.bindparam("version_")
        )
        connection.execute(delete_own, versions)

    night = {"as_of": as_of, "run_id": run_id}
    plain: list[dict[str, Any]] = [plain_row(row) | night for row in rows]
    _insert(connection, results, plain)
    for name, table in details.items():
        _insert(connection, table, [row | detail for row in plain for detail in row[name]])

    now = datetime.now(UTC)
    connection.execute(nights.delete().filter_by(as_of=as_of))
    _insert(connection, nights, [{**night, "published_at": now}])
    failed = [row for row in rows if isinstance(row, Failure) and row.status == "failed"]
    update_run(
        connection,
        run_id,
        status="partial" if failed else "succeeded",
        error=_summary(failed, len(rows)) if failed else None,
        finished_at=now,
        n_results=len(rows),
        n_failed=len(failed),
        n_reused=n_reused,
    )


def publish_curves(
    connection: sa.Connection, run_id: int, as_of: date, found: Iterable[Curve]
) -> None:
    """Replace the date's price curves."""
    plain: list[dict[str, Any]] = [
        asdict(curve) | {"as_of": as_of, "run_id": run_id} for curve in found
    ]
    for table in (curves, curve_points):
        connection.execute(table.delete().filter_by(as_of=as_of))
    _insert(connection, curves, plain)
    points = [x | point | {"number": j} for x in plain for j, point in enumerate(x["points"])]
    _insert(connection, curve_points, points)


def stored_curves(connection: sa.Connection, as_of: date) -> list[Curve]:
    def stored(table: sa.Table) -> sa.MappingResult:
        query = sa.select(table).filter_by(as_of=as_of).order_by(*table.primary_key)
        return connection.execute(query).mappings()

    found = {row["segment"]: {**row, "points": []} for row in stored(curves)}
    for point in stored(curve_points):
        found[point["segment"]]["points"].append(dict(point))
    return [*map(parse_curve, found.values())]


def publish_track_records(
    connection: sa.Connection, run_id: int, as_of: date, records: Sequence[TrackRecord]
) -> None:
    """Replace the date's track records."""
    connection.execute(track_record.delete().filter_by(as_of=as_of))
    _insert(connection, track_record, [asdict(each) | {"run_id": run_id} for each in records])


def stored_results(connection: sa.Connection, as_of: date) -> list[Row]:
    """A date's results with their details, those that a rerun left behind included."""

    def stored(table: sa.Table) -> list[tuple[tuple[object, ...], sa.RowMapping]]:
        query = sa.select(table).filter_by(as_of=as_of).order_by(*table.primary_key)
        rows = connection.execute(query).mappings()
        return [(tuple(row[column] for column in declared(Key)), row) for row in rows]

    found = {key: {**row, **{name: [] for name in details}} for key, row in stored(results)}
    for name, table in details.items():
        for key, detail in stored(table):
            if key in found:
                found[key][name].append(dict(detail))
    return [*map(parse_row, found.values())]


def _insert(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        names = table.c.keys()
        connection.execute(table.insert(), [{name: row[name] for name in names} for row in rows])


def _summary(failed: Sequence[Failure], n_results: int) -> str:
    first = failed[0]
    return (
        f"{len(failed):,} of {n_results:,} results failed, and were published with their reasons. "
        f"The first is {first.policy!r}: {first.error}"
    )
