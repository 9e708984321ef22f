"""A file's outcomes: yes or no, a status in words, or counts of quotes and sales."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.quotes.files.columns import Columns, first_cell
from bope_batch.quotes.files.table_detection import Column
from bope_batch.quotes.limits import MAX_FILE_CELLS
from bope_batch.quotes.parsing import cells
from bope_batch.tomlfile import did_you_mean

_SOUNDS_OPEN = re.compile(
    r"\b(?:open|pending|new|sent|draft|quoted|waiting|awaiting|on hold|in progress|undecided"
    r"|negotiat|propos|prospect|qualif|review|offen)",
    re.IGNORECASE,
)
_SOUNDS_SOLD = re.compile(r"^(?:closed\W*)?(?:won|sold|accepted|bought|paid)\b", re.IGNORECASE)
_LISTED = 10  # values in a message
_ROUNDING = 0.02  # the share by which a spreadsheet's derived column may be off


def yes_or_no(
    columns: Columns, column: Column, sale: Sequence[str], still_open: Sequence[str]
) -> tuple[pd.Series, pd.Series]:
    """1 for a sale, 0 for a refusal and NaN for neither, and which rows are still open."""
    is_open = _is_one_of(columns, column, still_open, "--open")
    text = cells.blank_missing(column.text).mask(is_open)
    if not sale:
        values = cells.outcomes(text)
        if (stray := values.isna() & text.notna()).any():
            raise InputError(
                f"{first_cell(column, stray)}, which is not an outcome. Write 1 or 0, yes or no, "
                "true or false, Y or N; or give it to --missing if it means unknown. For a status "
                "in words, name the sale with --sale and the undecided with --open. For numbers "
                "sold, give --units in place of --purchased. For sales among a known number of "
                "quotes, name the column that counts the quotes with --count."
            )
        return values, is_open
    sold = _is_one_of(columns, column, sale, "--sale")
    if (sold & is_open).any():
        raise InputError(f"{first_cell(column, sold & is_open)}, which is both --sale and --open.")
    if not sold.any():
        if not (present := list(text.value_counts().index)):
            raise InputError(
                f"the column {column.name!r} is empty. Give --purchased the column of outcomes."
            )
        raise InputError(
            f"no row has {sale[0]!r} in the column {column.name!r}.{did_you_mean(sale[0], present)}"
            f" Give --sale one of: {', '.join(map(cells.shown, present[:_LISTED]))}."
        )
    refusals = text[~sold].value_counts()
    listed = ", ".join(f"{cells.shown(word)} ({n:,})" for word, n in refusals[:_LISTED].items())
    more = f" and {len(refusals) - _LISTED:,} more" * (len(refusals) > _LISTED)
    columns.notes.append(f"These values count as no sale: {listed or 'none'}{more}.")
    for sounds, like, flag in [
        (_SOUNDS_OPEN, "undecided", "open"),
        (_SOUNDS_SOLD, "a sale", "sale"),
    ]:
        if words := [word for word in refusals.index if sounds.search(word)][:_LISTED]:
            flags = " ".join(f"--{flag} {cells.shown(word)}" for word in words)
            columns.warn("doubtful_outcome", f"Some of them may mean {like}. If so, give {flags}.")
    return sold.astype(float).where(sold | text.notna()), is_open


def _is_one_of(columns: Columns, column: Column, words: Sequence[str], flag: str) -> pd.Series:
    """Whether each cell is one of the words. A word that no cell has may be a list of them."""
    if not words:
        return pd.Series(False, column.text.index)
    present = {cell: _folded(cell) for cell in column.text.dropna().unique()}
    known = set(present.values())
    wanted = [each for w in words for each in ([w] if _folded(w) in known else w.split(","))]
    for word in (word for word in wanted if _folded(word) not in known):
        unknown = f"No row has {flag} {word.strip()!r}.{did_you_mean(word, present)}"
        columns.warn("doubtful_outcome", unknown)
    folded = set(map(_folded, wanted))
    return column.text.isin([cell for cell, plain in present.items() if plain in folded])


def _folded(word: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cells.folded(word))


def units_sold(columns: Columns, column: Column) -> pd.Series:
    units = columns.numbers(column)
    if (units < 0).any():
        raise InputError(
            f"{first_cell(column, units < 0)}, and units cannot be negative. Give the units sold "
            "before any returns, and 0 for none."
        )
    return units


def quote_counts(columns: Columns, column: Column) -> pd.Series:
    """How many quotes each row stands for."""
    counts = _whole_numbers(columns, column)
    if counts.isna().any():
        raise InputError(f"line {counts.isna().idxmax()} has no count in {column.name!r}. Mend it.")
    if counts.sum() > MAX_FILE_CELLS / columns.width:
        raise InputError(
            f"{column.name!r} adds up to {counts.sum():,.0f} quotes, which is past the limit of "
            f"{MAX_FILE_CELLS:,} cells. Check that it counts quotes, or export a shorter period."
        )
    return counts.astype("int64")


def sales_counts(columns: Columns, column: Column, counts: pd.Series) -> pd.Series:
    """How many of each row's quotes were bought."""
    sales = _whole_numbers(columns, column)
    if (sales > counts).any():
        raise InputError(
            f"{first_cell(column, sales > counts)}, which is more sales than the row has quotes. "
            "--count names the quotes, and --purchased the sales among them."
        )
    if sales.max() == 1 and (counts[sales == 1] > 1).any():
        raise InputError(
            f"{column.name!r} holds only 0 and 1, so a 1 could be one sale or a row of sales. For "
            "a row of sales, give --sale 1. For one sale, write a row for each quote."
        )
    return sales


def holds_numbers(column: Column) -> bool:
    return bool(column.text.str.contains(r"\d").any())


def _whole_numbers(columns: Columns, column: Column) -> pd.Series:
    numbers = columns.numbers(column, whole=True)
    if (bad := numbers.notna() & ~((numbers >= 0) & (numbers % 1 == 0))).any():
        raise InputError(
            f"{first_cell(column, bad)}, which is not a count. With --count, quotes and sales are "
            "whole numbers, and not rates or weights."
        )
    return numbers


def follows_from_sales(
    feature: pd.Series, sales: pd.Series, counts: pd.Series, prices: pd.Series
) -> bool:
    """Whether a column is the conversion, the refusals or the revenue of each row of counts."""
    if feature.dtype != float or feature.nunique() < 2:
        return False
    rate = sales / counts
    derived = (rate, 100 * rate, counts - sales, sales * prices, rate * prices)
    errors = ((feature - column).abs().max() / column.max() for column in derived if column.any())
    return any(error <= _ROUNDING for error in errors)


def one_row_each(sales: pd.Series, counts: pd.Series) -> tuple[NDArray[np.intp], np.ndarray]:
    """The row that each counted quote comes from, and whether it was bought."""
    rows = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(rows)) - (counts.cumsum() - counts).to_numpy()[rows]
    bought = np.where(sales.isna().to_numpy()[rows], np.nan, place < sales.to_numpy()[rows])
    # A row's sales come in no known order, and nothing later may find a pattern in this one.
    shuffled = np.argsort(rows + np.random.default_rng(0).random(len(rows)))
    return rows, bought[shuffled]
