"""Refunds and cancellations among the purchases, and the query that leaves them out.

A refund undoes its quote's sale, whichever row it is on. A cancelled order says nothing of another.
Names and words must match whole, since a filter that drops real sales is worse than none.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from bope_batch.quotes.database import relations
from bope_batch.quotes.database.extraction import Period, first_values, read_period
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.feature_types import looks_like_dates, name_words
from bope_batch.quotes.parsing.identifiers import likeliest_name
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.settings import PurchaseTable, Source
from bope_batch.quotes.window import Window

# Patterns for a name in lower case with only its letters, the likeliest first.
_SALE = "(?:transaction|txn|order|purchase|sale|booking|invoice|line|event|record|document|payment)"
_OF_WHAT = f"(?:{_SALE}|net|gross|total|grand|sub|final|paid|unit|item|charged?)*"
_UNIT = "(?:paid|charged|net|gross|local|(?:in)?cents|usd|eur|gbp|chf)*"
_AMOUNTS = [
    f"{_OF_WHAT}(?:{words}){_UNIT}"
    for words in ("amount|amt|total|revenue", "price|value|paid|premium", "quantity|qty")
]
_REFUNDED_AMOUNTS = [f"(?:total)?refund(?:ed)?(?:amount|total){_UNIT}|(?:amount|total)refunded"]
_STATUSES = [f"(?:{_SALE}|financial|current)?(?:status|state|type|kind)|event(?:name)?"]
_WHEN = "(?:at|on|date|time|timestamp)?"
_REFUND_FLAGS = [f"(?:is|was|has)?(?:refund(?:ed)?|returned|chargeback){_WHEN}"]
_CANCEL_FLAGS = [f"(?:is|was|has)?(?:cancel(?:l?ed|lation)?|void(?:ed)?){_WHEN}"]
# Patterns for a status, as words in lower case.
_STATUS = rf"(?:(?:{_SALE}|fully|full) )?(?:{{}})(?: (?:by|in full|customer|partner)\b.*)?"
_REFUND = re.compile(_STATUS.format("refund(?:ed)?|returned|charged? ?back|revers(?:ed|al)"))
_CANCELLED = re.compile(_STATUS.format("cancel(?:l?ed|lation)?|void(?:ed)?|failed|declined"))
_MOST_STATUSES, _STORED_ROWS = 50, 2_000


@dataclass(frozen=True)
class Refunds:
    """What shows that some purchases are no sales, in words, and a query without them."""

    signs: str
    query: str


def telling_columns(names: Iterable[str], table: PurchaseTable) -> list[str]:
    """The columns whose names say that they may show a refund."""
    taken = {cells.folded(name) for name in table.roles.values()}
    patterns = [*_AMOUNTS, *_REFUNDED_AMOUNTS, *_STATUSES, *_REFUND_FLAGS, *_CANCEL_FLAGS]
    return [x for x in names if cells.folded(x) not in taken and likeliest_name(patterns, [x])]


def window_refunds(engine: sa.Engine, source: Source, window: Window) -> Refunds | None:
    """Among all the purchases that a night would read."""
    if source.quotes.has_outcomes:
        return None
    table = source.purchases
    with relations.read_only(engine, table) as connection:
        stored = relations.column_types(connection, relations.from_clause(connection, table))
    if not (names := telling_columns(stored, table)):
        return None
    period = Period(table.purchased_at, window.start, window.cutoff, source.timezone)
    rows, times = read_period(engine, table, {x: x for x in (period.column, *names)}, period)
    dated = rows.frame()[times.notna()]
    return find_refunds(engine, table, dated[names], period, one_table=source.is_one_table)


def find_refunds(
    engine: sa.Engine,
    table: PurchaseTable,
    rows: pd.DataFrame,
    near: Period | None = None,
    *,
    one_table: bool,
) -> Refunds | None:
    """`rows` has some purchases' `telling_columns` as text, from the period `near` if any.

    With `one_table`, a row is a purchase only if it has a time of purchase.
    """
    stored = first_values(engine, table, _STORED_ROWS, near)
    with relations.read_only(engine, table) as connection:
        source = relations.from_clause(connection, table)
        quoted = {name: relations.quoted(connection, name) for name in stored}
    quote_id, time = (quoted[relations.find_column(x, stored, table)] for x in table.roles.values())
    texts = {x: [value for value in stored[x] if isinstance(value, str)] for x in stored}
    if not (found := list(_Sql(source, quote_id, quoted, texts).filters(rows))):
        return None
    kept = [condition for _, *conditions in found for condition in conditions]
    kept += [f"{time} IS NOT NULL"] * one_table
    return Refunds(
        " and ".join(sign for sign, *_ in found),
        f"SELECT * FROM {source}\nWHERE " + "\n  AND ".join(kept),
    )


@dataclass(frozen=True)
class _Sql:
    """Writes conditions on a table. `texts` has some of each column's values, if they are text."""

    source: str
    quote_id: str
    quoted: dict[str, str]
    texts: dict[str, list[str]]

    def filters(self, rows: pd.DataFrame) -> Iterator[tuple[str, ...]]:
        """Each sign of refunds in words, and then the conditions that a sale meets."""
        numbers = {x: database_numbers(rows[x]) for x in rows.columns}
        # A ledger may write every sale as negative.
        credits = (name for name, values in numbers.items() if 0 < (values < 0).mean() < 0.5)
        if name := likeliest_name(_AMOUNTS, credits):
            amount, is_credit = self._number(name), numbers[name] < 0
            # A sale that was refunded in part stays one.
            to_nothing = f"HAVING MIN({amount}) < 0 AND SUM({amount}) < 0.005"
            yield (
                f"{is_credit.sum():,} with a negative {name!r}",
                f"({amount} IS NULL OR {amount} >= 0)",
                self._of_no_quote(f"GROUP BY {self.quote_id} {to_nothing}"),
            )
            rows = rows[~is_credit]
        paid, back = (likeliest_name(x, rows.columns) for x in (_AMOUNTS[:2], _REFUNDED_AMOUNTS))
        if paid and back and (n := ((numbers[back] >= numbers[paid]) & (numbers[back] > 0)).sum()):
            whole = f"{self._number(back)} > 0 AND {self._number(back)} >= {self._number(paid)}"
            yield f"{n:,} whose {back!r} is the whole {paid!r}", self._of_no_quote(f"AND {whole}")
        for name in rows.columns:
            if likeliest_name([*_REFUND_FLAGS, *_CANCEL_FLAGS], [name]):
                yield from self._by_flag(name, rows[name])
            elif likeliest_name(_STATUSES, [name]) and rows[name].nunique() <= _MOST_STATUSES:
                yield from self._by_status(name, rows[name])

    def _by_flag(self, name: str, text: pd.Series) -> Iterator[tuple[str, ...]]:
        answers = cells.outcomes(text)
        if answers.count() == text.count() and (marked := text[answers == 1]).size:
            sign, condition = "marked in", self._is_one_of(name, marked.unique())
        elif looks_like_dates(name, text) and 0 < len(marked := text.dropna()) < len(text) / 2:
            # A table that was loaded from a CSV file has empty text in place of NULL.
            filled = "<> ''" if self.texts[name] else "IS NOT NULL"
            sign, condition = "with a date in", f"{self._text(name)} {filled}"
        else:
            return
        is_refund = likeliest_name(_REFUND_FLAGS, [name])
        yield (
            f"{len(marked):,} {sign} {name!r}",
            self._of_no_quote(f"AND {condition}") if is_refund else self._unless(name, condition),
        )

    def _by_status(self, name: str, text: pd.Series) -> Iterator[tuple[str, ...]]:
        # No dialect's escapes are relied on, so a word with a backslash is passed over.
        words = sorted(word for word in text.dropna().unique() if "\\" not in word)
        refunded, cancelled = (
            [word for word in words if pattern.fullmatch(" ".join(name_words(word)))]
            for pattern in (_REFUND, _CANCELLED)
        )
        if undone := refunded + cancelled:
            listed = " or ".join(map(cells.shown, undone))
            kept = [self._unless(name, self._is_one_of(name, undone))]
            if refunded:
                kept.append(self._of_no_quote(f"AND {self._is_one_of(name, refunded)}"))
            yield f"{text.isin(undone).sum():,} whose {name!r} is {listed}", *kept

    def _of_no_quote(self, rest: str) -> str:
        ids = f"SELECT {self.quote_id} FROM {self.source} WHERE {self.quote_id} IS NOT NULL"
        return f"{self.quote_id} NOT IN ({ids}\n    {rest})"

    def _unless(self, name: str, condition: str) -> str:
        return f"({self.quoted[name]} IS NULL OR NOT ({condition}))"

    def _is_one_of(self, name: str, values: Iterable[str]) -> str:
        bare = () if self.texts[name] else ("1", "true")
        listed = (x if x in bare else relations.literal(x) for x in sorted(values))
        return f"{self._text(name)} IN ({', '.join(listed)})"

    def _text(self, name: str) -> str:
        is_padded = any(value != value.strip() for value in self.texts[name])
        return f"TRIM({self.quoted[name]})" if is_padded else self.quoted[name]

    def _number(self, name: str) -> str:
        column = self.quoted[name]
        return f"CAST(NULLIF({column}, '') AS DECIMAL(18, 4))" if self.texts[name] else column
