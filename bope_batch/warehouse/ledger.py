"""Reading and writing the ledger's spans and counts."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any, TypeVar

import pydantic
import sqlalchemy as sa

from bope_batch.results.fields import declared
from bope_batch.results.ledger import Account, Count, Span
from bope_batch.warehouse.tables import counts, ledger

Record = TypeVar("Record", Span, Count)

_TABLES = {Span: ledger, Count: counts}
_ADAPTERS: dict[type, pydantic.TypeAdapter[Any]] = {x: pydantic.TypeAdapter(x) for x in _TABLES}


def read_spans(
    connection: sa.Connection, account: Account, *, with_entries: bool = True
) -> dict[date, Span]:
    """An account's spans by their first days, oldest first."""
    columns = [x for x in ledger.c if with_entries or x.name != "days"]
    query = sa.select(*columns).where(*_owned_by(ledger, account)).order_by(ledger.c.first_day)
    found = (_ADAPTERS[Span].validate_python(dict(x)) for x in connection.execute(query).mappings())
    return {span.first_day: span for span in found}


def read_count(connection: sa.Connection, account: Account) -> Count | None:
    row = (
        connection.execute(sa.select(counts).where(*_owned_by(counts, account))).mappings().first()
    )
    return None if row is None else _ADAPTERS[Count].validate_python(dict(row))


def read_counts(
    connection: sa.Connection, policy: str, version: int
) -> dict[str, dict[str, Count]]:
    """A policy version's counts, by segment and then by the hash of their terms."""
    found: dict[str, dict[str, Count]] = defaultdict(dict)
    query = sa.select(counts).filter_by(policy=policy, policy_version=version)
    for row in connection.execute(query.order_by(counts.c.read_from)).mappings():
        found[row["segment"]][row["terms_hash"]] = _ADAPTERS[Count].validate_python(dict(row))
    return found


def save(connection: sa.Connection, records: Iterable[Record]) -> None:
    """Each replaces the one with its key. Call it inside `writing`."""
    for record in records:
        table = _TABLES[type(record)]
        key = {column.name: getattr(record, column.name) for column in table.primary_key}
        as_json = _ADAPTERS[type(record)].dump_python(record, mode="json", exclude_none=True)
        values = {
            x.name: as_json[x.name] if isinstance(x.type, sa.JSON) else getattr(record, x.name)
            for x in table.c
        }
        connection.execute(table.delete().filter_by(**key))
        connection.execute(table.insert(), values)


def _owned_by(table: sa.Table, account: Account) -> list[sa.ColumnElement[bool]]:
    return [table.c[name] == getattr(account, name) for name in declared(Account)]
