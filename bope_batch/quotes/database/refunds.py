"""Refunds and cancellations among the purchases, and the query that leaves them out."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from bope_batch.quotes.database import relations
from bope_batch.quotes.database.extraction import Period, read_period
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.feature_types import looks_like_dates
from bope_batch.quotes.parsing.identifiers import likeliest_name
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.settings import PurchaseTable, Source
from bope_batch.quotes.window import Window

_NO_OTHER_AMOUNT = "(?!.*(?:discount|tax|fee|refund|margin|profit|adjust|balance|id$))"
_AMOUNTS = [
    f"{_NO_OTHER_AMOUNT}.*(?:{words}).*"
    for words in ("amount|amt|total|revenue", "price|value|paid|net|gross|premium", "quantity|qty")
]
_OF_A_SALE = "(?:transaction|txn|order|purchase|sale|line|event|record|entry|document|payment)"
_STATUSES = [".*(?:status|state|stage)", f"{_OF_A_SALE}?(?:type|kind)|event(?:name)?"]
_FLAGS = [
    "(?:is|was|has)?(?:refund|cancel|void|return|chargeback)(?:l?ed|lation)?(?:at|on|date|time)?"
]
# A refund undoes its sale, whichever row that is on. A cancelled order says nothing of another.
_WHOLLY = r"(?!.*(?:part|\bno)).*\b"
_REFUND = re.compile(rf"{_WHOLLY}(?:(?:refund|return|revers)(?:ed|al)?|charged?.?back)\b")
_CANCELLED = re.compile(rf"{_WHOLLY}(?:cancel|void|fail|declin)(?:l?ed|lation|ure)?\b")
_MOST_STATUSES = 50


@dataclass(frozen=True)
class Refunds:
    """What shows that some purchases are no sales, in words, and a query without them."""

    signs: str
    query: str


def telling_columns(names: Iterable[str], table: PurchaseTable) -> list[str]:
    """The columns whose names say that they may show a refund."""
    taken = {cells.folded(name) for name in table.roles.values()}
    patterns = [*_AMOUNTS, *_STATUSES, *_FLAGS]
    return [x for x in names if cells.folded(x) not in taken and likeliest_name(patterns, [x])]


def window_refunds(engine: sa.Engine, source: Source, window: Window) -> Refunds | None:
    """Among all the purchases that a night would read."""
    if source.quotes.purchased is not None:
        return None
    table = source.purchases
    with relations.read_only(engine, table) as connection:
        stored = relations.column_types(connection, relations.from_clause(connection, table))
    if not (names := telling_columns(stored, table)):
        return None
    period = Period(table.purchased_at, window.start, window.cutoff, source.timezone)
    rows, times = read_period(engine, table, {x: x for x in (period.column, *names)}, period)
    dated = rows.frame()[times.notna()]
    return find_refunds(engine, table, dated[names], one_table=source.is_one_table)


def find_refunds(
    engine: sa.Engine, table: PurchaseTable, rows: pd.DataFrame, *, one_table: bool
) -> Refunds | None:
    """`rows` has some purchases' `telling_columns`, as text.

    With `one_table`, a row is a purchase only if it has a time of purchase.
    """
    with relations.read_only(engine, table) as connection:
        source = relations.from_clause(connection, table)
        stored = relations.column_types(connection, source)

        def quoted(name: str) -> str:
            return relations.quoted(connection, relations.find_column(name, stored, table))

        signs, kept = _conditions(rows, source, quoted(table.quote_id), quoted)
        if not signs:
            return None
        kept += [f"{quoted(table.purchased_at)} IS NOT NULL"] * one_table
    return Refunds(" and ".join(signs), f"SELECT * FROM {source}\nWHERE " + "\n  AND ".join(kept))


def _conditions(
    rows: pd.DataFrame,
    source: str,
    quote_id: str,
    quoted: Callable[[str], str],
) -> tuple[list[str], list[str]]:
    """The signs of refunds, and the conditions that a sale meets."""
    signs, kept = [], []

    def none_where(condition: str) -> str:
        ids = f"SELECT {quote_id} FROM {source} WHERE {quote_id} IS NOT NULL"
        return f"{quote_id} NOT IN ({ids}\n    {condition})"

    amounts = (name for name in rows.columns if likeliest_name(_AMOUNTS, [name]))
    negative = {name: database_numbers(rows[name]) < 0 for name in amounts}
    # A ledger may write every sale as negative.
    credits = [name for name, is_negative in negative.items() if 0 < is_negative.mean() < 0.5]
    is_credit = pd.Series(False, rows.index)
    if name := likeliest_name(_AMOUNTS, credits):
        amount, is_credit = quoted(name), negative[name]
        signs.append(f"{is_credit.sum():,} with a negative {name!r}")
        kept.append(f"({amount} IS NULL OR {amount} >= 0)")
        # A sale that was refunded in part stays one.
        kept.append(
            none_where(f"GROUP BY {quote_id} HAVING MIN({amount}) < 0 AND SUM({amount}) < 0.005")
        )
    for name in rows.columns:
        column, text = quoted(name), rows[name][~is_credit]
        if likeliest_name(_FLAGS, [name]):
            answers = cells.outcomes(text)
            if answers.count() == text.count() and (yes := text[answers == 1]).size:
                signs.append(f"{len(yes):,} marked in {name!r}")
                kept.append(_is_none_of(column, yes.unique()))
            elif looks_like_dates(name, text) and 0 < text.notna().mean() < 0.5:
                signs.append(f"{text.count():,} with a date in {name!r}")
                kept.append(f"{column} IS NULL")
        elif likeliest_name(_STATUSES, [name]) and text.nunique() <= _MOST_STATUSES:
            # No dialect's escapes are relied on, so a word with a backslash is passed over.
            words = sorted(word for word in text.dropna().unique() if "\\" not in word)
            refunded, cancelled = (
                [word for word in words if pattern.match(cells.folded(word))]
                for pattern in (_REFUND, _CANCELLED)
            )
            if not (undone := refunded + cancelled):
                continue
            listed = " or ".join(map(cells.shown, undone))
            signs.append(f"{text.isin(undone).sum():,} whose {name!r} is {listed}")
            kept.append(_is_none_of(column, undone))
            if refunded:
                kept.append(none_where(f"AND {column} IN ({_listed(refunded)})"))
    return signs, kept


def _is_none_of(column: str, values: Iterable[str]) -> str:
    return f"({column} IS NULL OR {column} NOT IN ({_listed(values)}))"


def _listed(values: Iterable[str]) -> str:
    return ", ".join(x if x.isdecimal() else relations.literal(x) for x in sorted(values))
