"""Streaming the configured columns of a table or query out of a database, as text."""

import contextlib
import re
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import sqlalchemy as sa

from bope_batch.progress import Progress
from bope_batch.quotes.database import relations
from bope_batch.quotes.database.spool import TextColumns
from bope_batch.quotes.parsing.cells import as_text, from_arrow
from bope_batch.quotes.parsing.times import is_undated, timestamps
from bope_batch.quotes.settings import Relation
from bope_batch.resources import shipped_folder

BATCH_ROWS = 50_000
COPY_BYTES = 8 * 1024**2

# The drivers' type codes.
_POSTGRES_BOOLEAN = 16
_MYSQL_TIMESTAMP = 7
_TIME_TYPES = {"postgresql": (1082, 1114, 1184), "mysql": (7, 10, 12)}
# The names that other drivers give types of dates and times.
_TIME_NAME = re.compile(r"(?:DB_TYPE_)?(?:date|timestamp)", re.IGNORECASE)
# SQL Server reads 2026-03-01 as the 3rd of January under some languages, and Oracle reads text by
# the session's format. Trino compares no time with text. BigQuery reads a bare date as the
# column's own type, and takes nothing else for all three.
_DATE_LITERALS = {
    "mssql": "'{:%Y%m%d}'",
    "bigquery": "'{:%Y-%m-%d}'",
    **dict.fromkeys(("oracle", "trino", "awsathena"), "DATE '{:%Y-%m-%d}'"),
}


@dataclass(frozen=True)
class Period:
    """The rows whose `column` is from `since` up to `until`. Times with no offset are in `zone`."""

    column: str
    since: datetime
    until: datetime
    zone: str


def read_period(
    engine: sa.Engine,
    relation: Relation,
    columns: Mapping[str, str],
    period: Period,
    *,
    limit: int | None = None,
) -> tuple[TextColumns, pd.Series]:
    """The rows whose time lies in the period or is unknown, and those times in UTC."""
    times, progress = [timestamps(as_text([]), period.zone)], Progress("Reading", None)

    def inside(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        left = limit
        for batch in batches:
            at = timestamps(batch[period.column], period.zone)
            if not (is_inside := ~(at < period.since) & ~(at >= period.until)).all():
                batch, at = batch[is_inside], at[is_inside]
            times.append(at[:left])
            yield batch[:left]
            progress.advance(len(batch))
            if left is not None and (left := left - len(batch)) <= 0:
                break

    with contextlib.closing(read_batches(engine, relation, columns, period)) as batches:
        rows = TextColumns.of(list(columns), inside(batches))
    return rows, pd.concat(times, ignore_index=True)


def count_period(engine: sa.Engine, relation: Relation, column: str, period: Period) -> int:
    """How many rows lie in the period. Only their times are read."""
    times = (
        timestamps(x[period.column], period.zone)
        for x in read_batches(engine, relation, {period.column: column}, period)
    )
    return sum(int(at.between(period.since, period.until, "left").sum()) for at in times)


def read_batches(
    engine: sa.Engine, relation: Relation, columns: Mapping[str, str], near: Period | None = None
) -> Generator[pd.DataFrame, None, None]:
    """Every row, less those that the database can tell are far from the period `near`.

    `columns` maps each name in the result to the user's column.
    """
    kind = relations.database_kind(engine)
    with relations.read_only(engine, relation) as connection:
        source = relations.from_clause(connection, relation)
        found = relations.column_types(connection, source)
        names = {key: relations.find_column(name, found, relation) for key, name in columns.items()}
        types = {key: found[name] for key, name in names.items()}
        quoted = {key: relations.quoted(connection, name) for key, name in names.items()}
        listed = ", ".join(quoted.values())
        statement = f"SELECT {listed} FROM {source}"
        if near and (time := _as_time(connection, source, quoted[near.column], types[near.column])):
            statement = _extract_sql(listed, source, time, near, kind)
        read = _copy if engine.dialect.driver == "psycopg" else _stream
        with contextlib.closing(read(connection, statement, list(columns))) as batches:
            for batch in batches:
                for key, code in types.items():
                    if kind == "postgresql" and code == _POSTGRES_BOOLEAN:
                        batch[key] = batch[key].replace({"t": "true", "f": "false"})
                    if kind == "mysql" and code == _MYSQL_TIMESTAMP:
                        # Unlike DATETIME this is an instant, shown in the session's zone: UTC.
                        batch[key] = (batch[key] + "Z").mask(is_undated(batch[key]))
                yield batch


def read_first_rows(
    engine: sa.Engine, relation: Relation, limit: int, near: Period | None = None
) -> pd.DataFrame:
    """Every column of a few rows as text, for drafting or checking a configuration."""
    values = first_values(engine, relation, limit, near)
    return pd.DataFrame({name: as_text(column) for name, column in values.items()})


def first_values(
    engine: sa.Engine, relation: Relation, limit: int, near: Period | None = None
) -> dict[str, list[Any]]:
    """The same as the driver gives them. The period `near` names its column as the user does."""
    kind = relations.database_kind(engine)
    with relations.read_only(engine, relation) as connection:
        source = relations.from_clause(connection, relation)
        if near:
            types = relations.column_types(connection, source)
            name = relations.find_column(near.column, types, relation)
            if time := _as_time(
                connection, source, relations.quoted(connection, name), types[name]
            ):
                source = f"(\n{_extract_sql('*', source, time, near, kind)}\n) nearby"
        elif kind == "bigquery":
            # A table may demand a filter on the time that partitions it, whichever that is.
            types = relations.column_types(connection, source)
            times = [relations.quoted(connection, x) for x in types if _is_time_type(types[x])]
            filters = (f"({x} >= '1971-01-01' OR {x} IS NULL)" for x in times)
            source += f" WHERE {' AND '.join(filters)}" * bool(times)
        names, rows = _first(connection, "*", source, limit)
    return {name: [row[i] for row in rows] for i, name in enumerate(names)}


def _first(
    connection: sa.Connection, columns: str, source: str, limit: int
) -> tuple[list[str], Sequence[Any]]:
    """The names and the rows. SQLAlchemy knows how each dialect spells a limit."""
    listed, rest = (sa.text(part.replace(":", r"\:")) for part in (columns, source))
    statement = sa.select(listed).select_from(rest).limit(limit)
    result = connection.execute(statement, execution_options={"no_parameters": False})
    return list(result.keys()), result.all()


def _as_time(connection: sa.Connection, source: str, column: str, code: Any) -> str | None:
    """SQL for the column as a time. None if it is text, which does not sort as time does."""
    kind = relations.database_kind(connection.engine)
    if kind == "sqlite":
        # SQLite keeps times in any spelling. What it cannot read becomes NULL, and so is fetched.
        return f"(CASE WHEN {column} LIKE '____-__-__%' THEN datetime({column}) END)"
    if kind in _TIME_TYPES:
        return column if code in _TIME_TYPES[kind] else None
    if code is not None and not isinstance(code, int):
        return column if _is_time_type(code) else None
    # Each driver numbers the types in its own way, so one value must tell.
    _, rows = _first(connection, column, f"{source} WHERE {column} IS NOT NULL", 1)
    return column if rows and isinstance(rows[0][0], date) else None


def _is_time_type(code: Any) -> bool:
    """For a driver that describes a column by a Python class, or by a type that has a name."""
    if isinstance(code, type):
        return issubclass(code, date)
    name = str(getattr(code, "name", code))
    return bool(_TIME_NAME.match(name)) and not name.endswith("]")


def _extract_sql(columns: str, source: str, time: str, period: Period, kind: str) -> str:
    # Midnights, because PostgreSQL drops a bound's time of day when the column holds dates.
    bounds = period.since - timedelta(days=1), period.until + timedelta(days=2)
    literal = _DATE_LITERALS.get(kind, "'{:%Y-%m-%d} 00:00:00'")
    since, until, earliest = map(literal.format, (*bounds, date(1971, 1, 1)))
    template = (shipped_folder("sql") / "extract.sql").read_text(encoding="utf-8")
    return template.format(
        columns=columns, relation=source, time=time, since=since, until=until, earliest=earliest
    )


def _stream(
    connection: sa.Connection, statement: str, names: list[str]
) -> Generator[pd.DataFrame, None, None]:
    streamed = {"stream_results": True}
    with connection.exec_driver_sql(statement, execution_options=streamed) as result:
        for batch in result.partitions(BATCH_ROWS):
            columns = map(as_text, zip(*batch, strict=True))
            yield pd.DataFrame(dict(zip(names, columns, strict=True)))


def _copy(
    connection: sa.Connection, statement: str, names: list[str]
) -> Generator[pd.DataFrame, None, None]:
    """PostgreSQL's own CSV, parsed by Arrow: no Python object is made for a cell."""
    driver: Any = connection.connection.driver_connection
    pending = bytearray()
    with driver.cursor() as cursor, cursor.copy(f"COPY ({statement}) TO STDOUT CSV") as rows:
        for row in rows:
            pending += row
            if len(pending) >= COPY_BYTES:
                yield _parse_copy(bytes(pending), names)
                pending.clear()
    if pending:
        yield _parse_copy(bytes(pending), names)


def _parse_copy(data: bytes, names: list[str]) -> pd.DataFrame:
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    return pd.DataFrame({name: from_arrow(table[name]) for name in names})
