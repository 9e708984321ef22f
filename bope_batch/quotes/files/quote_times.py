"""Which column of a file says when each quote was made."""

import re
from typing import NamedTuple

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes.data_warnings import Note
from bope_batch.quotes.files.columns import Columns, first_cell
from bope_batch.quotes.files.table_detection import Column, Sheet
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.feature_types import looks_like_dates
from bope_batch.quotes.parsing.identifiers import likeliest_name
from bope_batch.quotes.parsing.written_times import CLOCK, DateOrder, written_times
from bope_batch.quotes.roles import ROLES
from bope_batch.results.evaluation import ModelWarning

# Times that describe the customer, or that were written down after the answer.
_NOT_OF_THE_QUOTE = re.compile(
    "birth|born|dob|geburt|since|sign.?up|regist|joined|licen|last|prev"
    "|updat|modif|clos|cancel|refund|ship|paid|decid|decision|respon",
    re.IGNORECASE,
)
_LONGEST_LOG = pd.Timedelta(days=20 * 365)  # dates that spread further are of birth
_RISK = "If prices and demand both changed over time, the bounds are too high without it."


class QuoteTimes(NamedTuple):
    """The local time of each row, the columns that it came from, and what was assumed."""

    times: pd.Series
    columns: list[Column]
    notes: list[Note]


def quote_times(
    sheet: Sheet, columns: Columns, named: str | None, order: DateOrder | None, priced: pd.Series
) -> QuoteTimes | None:
    """The named column's times, or else those of the one column that can be the quote's time.

    `priced` marks the rows that have a price, which is where a time must be filled.
    """
    dated = [c for c in sheet.columns if c.name and looks_like_dates(c.name, c.text)]
    clocks = [column for column in dated if _is_clock(column.text[priced])]
    if named is not None:
        found = _read(columns.find(named, "--quoted-at"), clocks, order)
        column = found.columns[0]
        if found.times.isna().all() and column.text.notna().any():
            raise InputError(
                f"{first_cell(column, column.text.notna())}, which is not a date. Give --quoted-at "
                "a column of dates or times, such as 2026-03-01 14:30."
            )
        columns.notes += found.notes
        return found

    others = (column for column in dated if not _NOT_OF_THE_QUOTE.search(column.name))
    read = {column.name: _read(column, clocks, order) for column in others}
    usable = {name: found for name, found in read.items() if _can_be_quoted_at(found.times[priced])}
    if (name := _choose(usable)) is None:
        if dated:
            listed = ", ".join(map(repr, usable or (column.name for column in dated)))
            why = "several columns could be it" if usable else "none is plainly it on every row"
            columns.warn(
                "undeclared_role",
                f"The time of the quote is not used, since {why}: {listed}. {_RISK} Name it with "
                "--quoted-at.",
            )
        return None
    columns.notes.append(
        f"{name!r} is used as the time of the quote, so price differences between days and hours "
        "are not taken for evidence. Give --quoted-at for another column."
    )
    columns.notes += usable[name].notes
    return usable[name]


def _choose(usable: dict[str, QuoteTimes]) -> str | None:
    # The date of the export stands on every row.
    names = [name for name, found in usable.items() if found.times.nunique() > 1] or list(usable)
    for pattern in (*ROLES["quoted_at"].patterns, ".*"):
        if matching := [name for name in names if likeliest_name([pattern], [name])]:
            return matching[0] if len(matching) == 1 else None
    return None


def _can_be_quoted_at(times: pd.Series) -> bool:
    return bool(times.notna().all() and times.max() - times.min() < _LONGEST_LOG)


def _is_clock(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(f"(?i){CLOCK}").all())


def _read(column: Column, clocks: list[Column], order: DateOrder | None) -> QuoteTimes:
    times, guessed = written_times(column.text, order)
    used, notes = [column], list[Note]()
    if len(clocks) == 1 and times.notna().any() and times.equals(times.dt.normalize()):
        used += clocks
        times, _ = written_times(
            column.text.str.removesuffix(" 00:00:00") + " " + clocks[0].text, order
        )
        notes.append(f"The time of day is taken from {clocks[0].name!r}.")
    if guessed:
        first, other = ("day", "mdy") if guessed == "dmy" else ("month", "dmy")
        guess = (
            f"Dates such as {cells.shown(column.text.dropna().iloc[0])} are read with the {first} "
            f"first. If that is wrong, give --date-order {other}."
        )
        notes.append(ModelWarning("doubtful_reading", guess))
    return QuoteTimes(times, used, notes)
