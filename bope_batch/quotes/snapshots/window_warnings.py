"""Warnings about a night's window: its features, its purchases and its repeat customers."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bope_batch.quotes.data_warnings import currency_warnings, value_warnings
from bope_batch.quotes.database.selection import Selection, ordered, positions
from bope_batch.quotes.limits import BLOCK_ROWS
from bope_batch.quotes.parsing.cells import shown
from bope_batch.quotes.parsing.feature_types import SEVERAL_NUMBERS
from bope_batch.quotes.parsing.identifiers import is_nearly_unique, looks_like_identifiers
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.parsing.times import is_whole_day
from bope_batch.quotes.settings import QuoteTable
from bope_batch.quotes.undeclared import resembled_role, undeclared_warning
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.catalogues import names_products
from bope_batch.screening.spelling import identifier_warning

# Healthy logs have some late and early purchases, tied quotes and ids out of order, up to:
_LATE_SHARE, _EARLY_SHARE, _TIED_SHARE, _UNORDERED_SHARE = 0.1, 0.01, 0.01, 0.1


def undated_warnings(count: int) -> Iterator[ModelWarning]:
    if count:
        yield ModelWarning(
            "left_out_quotes", f"{count:,} quotes have no timestamp, so no night can use them."
        )


def feature_warnings(
    name: str, text: pd.Series, feature: pd.Series, table: QuoteTable
) -> Iterator[ModelWarning]:
    if feature.dtype == float and (stray := np.isinf(feature)).any():
        yield ModelWarning(
            "doubtful_feature",
            f"The numeric feature {name!r} holds {shown(text[stray].iloc[0])}, so "
            f"{stray.sum():,} quotes were quarantined. If its values are categories, "
            f"add it to categorical in {table.section}.",
        )
    yield from value_warnings(name, feature)
    if name != table.segment:
        yield from currency_warnings(name, feature)
    if feature.dtype != float and name not in table.categorical:
        numbers = database_numbers(feature.dropna().drop_duplicates())
        if SEVERAL_NUMBERS <= numbers.count() < len(numbers):
            yield ModelWarning(
                "doubtful_feature",
                f"The feature {name!r} is read as categories, though it holds "
                f"{numbers.count():,} different numbers. If its words mean unknown, make them "
                "NULL in a query; if not, add it to categorical.",
            )
    text, feature = text[:BLOCK_ROWS], feature[:BLOCK_ROWS]
    is_like_id = looks_like_identifiers(name, text) or is_nearly_unique(feature)
    if is_like_id and not names_products(name):
        yield identifier_warning(name)
    yield from undeclared_warnings(name, text, table)


def undeclared_warnings(name: str, text: pd.Series, table: QuoteTable) -> Iterator[ModelWarning]:
    role = resembled_role(name, text)
    if role is not None and role not in table.roles and not (role == "quantity" and table.units):
        more = ', with repeat_quotes = "all" if customers reorder' * (role == "customer_id")
        yield undeclared_warning(name, role, f"Name it as {role} in {table.section}{more}.")


def purchase_warnings(
    matches: pd.DataFrame, purchases: Mapping[str, int], selection: Selection
) -> Iterator[ModelWarning]:
    counted, late = purchases.get("counted", 0), purchases.get("late", 0)
    if len(selection.rows) and not counted:
        yield ModelWarning(
            "doubtful_outcome",
            f"None of the {len(matches):,} purchases read is of a quote in the window. Check that "
            "the purchases are loaded, and that both tables spell their quote ids alike.",
        )
    if late > _LATE_SHARE * counted:
        yield ModelWarning(
            "doubtful_outcome",
            f"{late:,} purchases came after the attribution window and count as no purchase, "
            f"against {counted:,} within it. Consider raising attribution_days.",
        )
    if (
        early := (matches["early"] & (matches["status"] == "counted")).sum()
    ) > _EARLY_SHARE * counted:
        yield ModelWarning(
            "doubtful_outcome",
            f"{early:,} purchases are stamped before their quote. They were counted, but check "
            "that both tables use the same time zone.",
        )
    yield from _misspelt_ids(matches["quote_id"][matches["status"] == "without_quote"], selection)


def _misspelt_ids(unmatched: pd.Series, selection: Selection) -> Iterator[ModelWarning]:
    # They are not matched, since some systems do issue ids that differ only in letter case.
    def loosely(ids: pd.Series) -> pd.Series:
        return ids.dropna().str.lower().str.replace(r"^0+|\.0+$|\b-|[{} ]", "", regex=True)

    if unmatched.empty:
        return
    loose = loosely(unmatched)
    near = loose.index[positions(loose, loosely(selection.ids)) >= 0]
    if len(near):
        yield ModelWarning(
            "doubtful_outcome",
            f"{len(near):,} purchases are not counted, though their quote id (such as "
            f"{shown(unmatched[near[0]])}) differs from a quote's only in letter case, zeros or "
            "dashes. If it is the same id, spell it alike in a query.",
        )


def tie_warnings(selection: Selection) -> Iterator[ModelWarning]:
    """Warn when a customer's first quote is picked by lot, which too often picks the sale."""
    rows, tied = selection.rows, selection.tied_with_first
    if tied <= _TIED_SHARE * len(rows) or not is_whole_day(rows["quoted_at"]).all():
        return
    by_id = selection.times.loc[ordered(selection.ids)]
    if (by_id < by_id.shift()).mean() > _UNORDERED_SHARE:
        yield ModelWarning(
            "repeated_quotes",
            f"{tied:,} quotes have the same date as their customer's first, and the quote ids are "
            "not in order of time, so the one kept may be a later one. That makes the estimates "
            "and bounds too high: give quoted_at a column with the time of day.",
        )
