"""Telling an export of orders, which has no refusals, from a log of offers."""

from collections.abc import Iterator

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes.files.accounting import MAX_BAD_SHARE
from bope_batch.quotes.files.table_detection import Column, Sheet, counted
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.identifiers import MANY
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.sales import FEWEST_ORDERS, ONLY_SALES

# What only a sale can become, and what an order's status may say besides.
_AFTER_A_SALE = (
    "(?:partially |partly |fully )?"
    "(?:refund(?:ed)?|returned|charge.?back|fulfilled|shipped|delivered|dispatched|paid|captured)"
)
_OF_AN_ORDER = (
    f"{_AFTER_A_SALE}|cancell?ed|void(?:ed)?|pending(?: payment)?|authori[sz]ed|processing"
    "|completed?|on.hold|failed|expired"
)
_NEARLY_ALL, _MOST_GO_THROUGH = 0.95, 0.7


def check_for_orders(
    sheet: Sheet, outcome: Column, sales: pd.Series, is_open: pd.Series
) -> Iterator[ModelWarning]:
    """Refuse a file of orders, and warn of one that may be.

    A file in which every row is plainly a sale is let through, and its result says the same.

    Args:
        sales: 1 for each row's sale, 0 for a refusal and NaN for neither.
    """
    refusals, blank = outcome.text[sales == 0].value_counts(), sales.isna() & ~is_open
    words = refusals.index.to_series().map(cells.folded).astype("str")
    if (sales == 1).sum() < FEWEST_ORDERS or not words.str.fullmatch(_OF_AN_ORDER).all():
        return
    only_sales = f"the file holds only sales: no row of {outcome.name!r} is a refusal."
    rows = counted(int(blank.sum()), "row")
    if blank.any() and (order := _order_column(sheet, outcome, blank)):
        raise InputError(
            f"{only_sales} The {rows} with a blank outcome are further lines of the orders in "
            f"{order!r}. They were sold, so a blank is not a no. {ONLY_SALES}"
        )
    if refusals.empty:
        if blank.mean() > MAX_BAD_SHARE:
            raise InputError(
                f"the file holds only sales, and {rows} with an outcome that is missing. If those "
                f"are further lines of orders, they were sold too. {ONLY_SALES} Only if each blank "
                "row is an offer that was refused, write 0 there."
            )
        return
    listed = ", ".join(map(cells.shown, refusals.index))
    if words.str.fullmatch(_AFTER_A_SALE).all():
        raise InputError(f"{only_sales} Only a sale can become {listed}. {ONLY_SALES}")
    sold = outcome.text[sales == 1].drop_duplicates().map(cells.folded)
    if sales.mean() >= _MOST_GO_THROUGH and sold.str.fullmatch(_OF_AN_ORDER).all():
        yield ModelWarning(
            "only_sales",
            f"The file may hold only sales: {outcome.name!r} reads like the status of an order, "
            f"and {listed} count as refusals. If so, no figure can be trusted. {ONLY_SALES}",
        )


def _order_column(sheet: Sheet, outcome: Column, blank: pd.Series) -> str | None:
    """A column that has a value of its own on each row with an outcome, which blank rows repeat."""
    for column in (each for each in sheet.columns if each is not outcome):
        heads, lines = column.text[~blank].dropna(), column.text[blank]
        is_id = heads.nunique() >= max(MANY, _NEARLY_ALL * (~blank).sum())
        if is_id and lines.isin(heads).mean() >= _NEARLY_ALL:
            return column.name
    return None
