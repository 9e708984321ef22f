"""Telling an export of orders, which has no refusals, from a log of offers."""

import re

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes.files.accounting import MAX_BAD_SHARE
from bope_batch.quotes.files.table_detection import Column, Sheet, counted
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.identifiers import MANY
from bope_batch.screening.sales import FEWEST_ORDERS, ONLY_SALES

# What only an order can be, and what an offer can be too.
_AFTER_A_SALE = re.compile(
    "refund|return|charge.?back|fulfil|ship|deliver|dispatch|(?<!un)(?<!not )paid|captur", re.I
)
_OF_EITHER = re.compile("cancel|void|pending|authori[sz]|processing|complete|on.?hold", re.I)
_NEARLY_ALL = 0.95


def refuse_orders_alone(
    sheet: Sheet, outcome: Column, sales: pd.Series, is_open: pd.Series
) -> None:
    """`sales` is 1 for each row's sale, 0 for a refusal and NaN for neither.

    A file in which every row is plainly a sale is let through, and its result says the same.
    """
    words = outcome.text[sales == 0].drop_duplicates()
    after = words.str.contains(_AFTER_A_SALE)
    if len(words) and not (after.any() and (after | words.str.contains(_OF_EITHER)).all()):
        return
    blank = sales.isna() & ~is_open
    if (sales == 1).sum() < FEWEST_ORDERS:
        return
    said = [f"the file holds only sales: no row of {outcome.name!r} is a refusal."]
    if len(words):
        said.append(f"{cells.shown(words[after].iloc[0])} is what became of an order.")
    rows = counted(int(blank.sum()), "row")
    if blank.any() and (order := _order_column(sheet, outcome, blank)):
        said.append(
            f"The {rows} with a blank outcome are further lines of the orders in {order!r}. They "
            "were sold, so a blank is not a no."
        )
    elif blank.mean() > MAX_BAD_SHARE:
        raise InputError(
            f"the file holds only sales, and {rows} with an outcome that is missing. If those are "
            "further lines of orders, they were sold too. "
            f"{ONLY_SALES} Only if each blank row is an offer that was refused, write 0 there."
        )
    if len(said) > 1:
        raise InputError(" ".join([*said, ONLY_SALES]))


def _order_column(sheet: Sheet, outcome: Column, blank: pd.Series) -> str | None:
    """A column that has a value of its own on each row with an outcome, which blank rows repeat."""
    for column in (each for each in sheet.columns if each is not outcome):
        heads, lines = column.text[~blank].dropna(), column.text[blank]
        is_id = heads.nunique() >= max(MANY, _NEARLY_ALL * (~blank).sum())
        if is_id and lines.isin(heads).mean() >= _NEARLY_ALL:
            return column.name
    return None
