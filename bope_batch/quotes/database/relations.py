"""Finding the user's table, query and columns, over a connection that can only read."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.quotes.parsing.cells import matching_names
from bope_batch.quotes.settings import Relation
from bope_batch.tomlfile import did_you_mean
from bope_batch.warehouse.connections import database_message

_SESSION = {
    "postgresql": [
        "SET TRANSACTION READ ONLY; SET LOCAL DateStyle TO ISO; "
        "SET LOCAL extra_float_digits TO 3; SET LOCAL client_encoding TO 'UTF8'"
    ],
    "mysql": ["SET time_zone = '+00:00'", "START TRANSACTION READ ONLY"],
    # SQLite needs nothing: what it accepts as a subquery cannot write.
}
_LISTS_CATALOGS = ("trino", "duckdb", "postgresql")


def database_kind(engine: sa.Engine) -> str:
    return "mysql" if engine.dialect.name == "mariadb" else engine.dialect.name


@contextlib.contextmanager
def read_only(engine: sa.Engine, relation: Relation | None = None) -> Iterator[sa.Connection]:
    """A connection that prints values in one known way, and whose failures name the relation."""
    driver_error: Any = engine.dialect.loaded_dbapi.Error
    try:
        with engine.connect() as connection:
            # Without parameters, a % or a colon in the user's query is left as it is.
            connection.execution_options(no_parameters=True)
            for statement in _SESSION.get(database_kind(engine), []):
                connection.exec_driver_sql(statement)
            yield connection
    except (sa.exc.DBAPIError, driver_error) as error:
        what = _described(relation) if relation else "the list of tables"
        raise BopeError(
            f"Cannot read {what}: {database_message(error)} Check that the source database is "
            f"up, and that {relation.section if relation else 'the url'} matches it."
        ) from None


def table_names(connection: sa.Connection, schema: str | None) -> list[str]:
    if (
        len(parts := _qualifiers(connection, schema)) == 2
        and database_kind(connection.engine) in _LISTS_CATALOGS
    ):
        return _tables_in_catalog(connection, *parts)
    inspector = sa.inspect(connection)
    names = inspector.get_table_names(schema) + inspector.get_view_names(schema)
    with contextlib.suppress(NotImplementedError):
        names += inspector.get_materialized_view_names(schema)
    if schema and connection.dialect.name == "bigquery":
        # Unless the url names a dataset, each table is listed with its own.
        names = [name.removeprefix(f"{schema}.") for name in names]
    return sorted(names)


def _tables_in_catalog(connection: sa.Connection, catalog: str, schema: str) -> list[str]:
    """For the dialects whose inspectors see one catalog only."""
    tables, folded = "information_schema.tables", "lower({})"
    if connection.dialect.name == "trino":
        # Each catalog has its own list, in lower case. Only a plain filter spares reading it.
        tables, folded = f"{quoted(connection, catalog)}.{tables}", "{}"
    wanted = {"table_catalog": catalog, "table_schema": schema}
    filters = (f"{folded.format(key)} = {literal(name.lower())}" for key, name in wanted.items())
    query = f"SELECT table_name FROM {tables} WHERE {' AND '.join(filters)}"
    return sorted(connection.exec_driver_sql(query).scalars())


def from_clause(connection: sa.Connection, relation: Relation) -> str:
    if relation.query is not None:
        # The line break ends any comment on the query's last line.
        return f"(\n{relation.query.strip().rstrip(';')}\n) source"
    schema, table = schema_and_table(relation.schema_name, relation.table)
    qualifiers = _qualifiers(connection, schema)
    if len(qualifiers) < 2:
        if schema is not None:
            known = sa.inspect(connection).get_schema_names()
            qualifiers = [schema := (matching_names(schema, known) or [schema])[0]]
        table = _listed_table(connection, schema, table, relation)
    elif database_kind(connection.engine) in _LISTS_CATALOGS:
        table = (matching_names(table, table_names(connection, schema)) or [table])[0]
    # With a catalog, the database itself says if there is no such table.
    return ".".join(quoted(connection, _stored(connection, x)) for x in (*qualifiers, table))


def schema_and_table(schema: str | None, table: str) -> tuple[str | None, str]:
    """A table's name may begin with its schema, and that with its catalog."""
    if schema is None and "." in table:
        schema, table = table.strip("`").rsplit(".", 1)
    return schema, table


def _qualifiers(connection: sa.Connection, schema: str | None) -> list[str]:
    """The schema, after its catalog if it names one."""
    if schema is None or "." not in schema:
        return [] if schema is None else [schema]
    may_hold_a_dot = database_kind(connection.engine) in ("postgresql", "mysql")
    if may_hold_a_dot and matching_names(schema, sa.inspect(connection).get_schema_names()):
        return [schema]
    return schema.rsplit(".", 1)


def _listed_table(
    connection: sa.Connection, schema: str | None, table: str, relation: Relation
) -> str:
    known = table_names(connection, schema)
    if len(matches := matching_names(table, known)) == 1:
        return matches[0]
    if sa.inspect(connection).has_table(table, schema):
        return table
    hint = did_you_mean(table, known) or f" Its tables are: {', '.join(known[:30]) or 'none'}."
    raise InputError(
        f"The source database has no table {relation.table!r}"
        f"{f' in the schema {schema!r}' if schema else ''}.{hint} Give its name, as schema.table "
        f"or catalog.schema.table if need be, in {relation.section}."
    )


def _stored(connection: sa.Connection, name: str) -> str:
    """SQLAlchemy lists Snowflake's and Oracle's upper-case names in lower case."""
    dialect = connection.dialect
    return dialect.denormalize_name(name) if dialect.requires_name_normalize else name


def column_types(connection: sa.Connection, source: str) -> dict[str, Any]:
    """The driver's type code for each column."""
    # The limit tells BigQuery that no partition is read.
    nothing = "WHERE 1 = 0" + " LIMIT 0" * (database_kind(connection.engine) == "bigquery")
    with connection.exec_driver_sql(f"SELECT * FROM {source} {nothing}") as result:
        assert result.cursor is not None
        return {column[0]: column[1] for column in result.cursor.description}


def find_column(wanted: str, found: Collection[str], relation: Relation) -> str:
    matches = matching_names(wanted, found)
    if len(matches) == 1:
        return matches[0]
    raise InputError(
        f"There is no column {wanted!r} in {_described(relation)}.{did_you_mean(wanted, found)} "
        f"Its columns are: {', '.join(found)}. If it was renamed, change {relation.section}."
    )


def quoted(connection: sa.Connection, name: str) -> str:
    # SQLAlchemy's own quoting also doubles %, for parameters that these statements do not have.
    preparer = connection.dialect.identifier_preparer
    closing = preparer.final_quote
    return preparer.initial_quote + name.replace(closing, closing * 2) + closing


def literal(text: str) -> str:
    """Text without a backslash, which only some dialects take for an escape."""
    return "'" + text.replace("'", "''") + "'"


def _described(relation: Relation) -> str:
    is_query = relation.query is not None
    return f"the query in {relation.section}" if is_query else f"the table {relation.table!r}"
