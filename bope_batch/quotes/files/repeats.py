"""The rows of a file that are no quote of their own: copies, and a customer's later quotes."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bope_batch.quotes.data_warnings import Note
from bope_batch.quotes.files.table_detection import Sheet, counted, lines_of
from bope_batch.quotes.parsing import cells, identifiers
from bope_batch.quotes.parsing.times import timestamps
from bope_batch.quotes.settings import Design
from bope_batch.results.evaluation import ModelWarning

# Equal rows are suspect from this share, if some column differs in that share of the others.
_TWIN_SHARE, _VARIED_SHARE = 0.1, 0.8
_BY_CHANCE = 1e-6


def delivered_again(
    sheet: Sheet, offers: pd.DataFrame, outcomes: pd.Series, design: Design
) -> tuple[pd.Series | bool, list[Note]]:
    """The rows that repeat an earlier one, id included. With no id, twins may be real.

    `offers` holds the prices, costs and features.
    """
    twins = pd.concat([column.text for column in sheet.columns], axis="columns").duplicated()
    distinct = int((~twins).sum())
    if (ids := _ids(sheet, identifiers.QUOTE_KEY, distinct)) is not None:
        # A join repeats a quote for each of its purchases, in rows that differ only in those.
        return pd.concat([ids, offers, outcomes], axis="columns").duplicated() & ids.notna(), []
    if not twins.any():
        return False, []
    # A customer who reorders makes equal rows, so that id then shows no copy.
    reorder = design.repeat_quotes == "all"
    if not reorder and (ids := _ids(sheet, identifiers.ANY_KEY, distinct)) is not None:
        return twins & ids.notna(), []
    # Where some column differs in most rows, chance makes few twins.
    most_values = max(column.text.nunique() for column in sheet.columns)
    varied = most_values >= max(identifiers.MANY, _VARIED_SHARE * distinct)
    if twins.mean() < _TWIN_SHARE:
        return False, []
    if not (
        (varied and _seldom_decide_otherwise(offers, outcomes, twins))
        or _always_decide_alike(offers, outcomes)
    ):
        return False, []
    return False, [
        ModelWarning(
            "repeated_quotes",
            f"{counted(int(twins.sum()), 'row')} equal an earlier row, and count as quotes of "
            "their own, since no quote id says otherwise. If they are copies, the bounds are too "
            "confident: remove them.",
        )
    ]


def shared_id_warnings(sheet: Sheet, kept: np.ndarray) -> Iterator[ModelWarning]:
    """For a file with no --customer, in which rows that differ have one quote id."""
    for column in (c for c in sheet.columns if identifiers.is_named(identifiers.QUOTE_KEY, c.name)):
        ids = cells.customers(column.text[kept]).dropna()
        if (again := ids.duplicated()).any() and ids.nunique() >= len(ids) / identifiers.MANY:
            yield ModelWarning(
                "repeated_quotes",
                f"{column.name!r} repeats on {lines_of(ids.index[again])}. Each row counts "
                "as a quote of its own, so the bounds may be too confident. To keep only "
                f"the first, give --customer {column.name!r}.",
            )


def quote_ids(sheet: Sheet) -> pd.Series | None:
    """The cells of the first column that is named as a quote's id, and mostly differs."""
    for column in sheet.columns:
        is_named = identifiers.is_named(identifiers.QUOTE_KEY, column.name)
        if (is_named or cells.folded(column.name) == "id") and 2 * column.text.nunique() > len(
            column.text
        ):
            return column.text
    return None


def _ids(sheet: Sheet, key: re.Pattern[str], n_rows: int) -> pd.Series | None:
    # Two quotes for one product or campaign can be alike in everything, so not every id will do.
    named = (cells.customers(c.text) for c in sheet.columns if identifiers.is_named(key, c.name))
    return next((ids for ids in named if ids.nunique() >= max(3, n_rows / 2)), None)


def _seldom_decide_otherwise(offers: pd.DataFrame, outcomes: pd.Series, twins: pd.Series) -> bool:
    """Whether most twins are of an offer that had one outcome. A list price has both."""
    answers = outcomes.groupby(pd.util.hash_pandas_object(offers, index=False)).transform("nunique")
    return bool((answers[twins] <= 1).mean() > 0.5)


def _always_decide_alike(offers: pd.DataFrame, outcomes: pd.Series) -> bool:
    """Whether equal offers have equal outcomes more often than different customers would."""
    again = offers.duplicated()
    alike = pd.concat([offers, outcomes], axis="columns").duplicated()
    commoner = max(outcomes.mean(), 1 - outcomes.mean())
    return bool(again.equals(alike) and commoner ** again.sum() < _BY_CHANCE)


def later_quotes(
    sheet: Sheet, customers: pd.Series, quoted_at: dict[str, pd.Series]
) -> tuple[pd.Series, list[Note]]:
    """The rows that are not their customer's first quote.

    `quoted_at` holds the quotes' times under their column's name, or nothing.
    """
    who = customers.dropna()
    later, notes = who.duplicated(), list[Note]()
    if later.any():
        # A file sorted newest first would keep each customer's last quote, the likeliest sale.
        known = {name: at[who.index] for name, at in quoted_at.items() if at.nunique() > 1}
        if times := known or _times_that_vary(sheet, who):
            # A quote comes before its update, its expiry and the start of its cover.
            name, at = min(times.items(), key=lambda item: item[1].mean())
            oldest_first = at[::-1] if at.is_monotonic_decreasing else at
            later = who.loc[oldest_first.sort_values(kind="stable").index].duplicated()
            notes.append(f"Each customer's first quote is the earliest by {name!r}.")
        else:
            unsure = "Each customer's first row is kept, so the file must be oldest first."
            notes.append(ModelWarning("repeated_quotes", unsure))
    return later.reindex(customers.index, fill_value=False), notes


def _times_that_vary(sheet: Sheet, who: pd.Series) -> dict[str, pd.Series]:
    """The columns that could be the time of the quote, unlike a date of birth or of purchase."""
    dated = (c for c in sheet.columns if c.text.head(100).str.match(r"\d{4}[-/]\d\d[-/]").all())
    times = {column.name: timestamps(column.text.loc[who.index], "UTC") for column in dated}
    varying = {
        name: (at.groupby(who).nunique() > 1).sum()
        for name, at in times.items()
        if at.notna().all()
    }
    # A date of birth that a few customers retyped varies too, but for far fewer of them.
    return {name: times[name] for name, n in varying.items() if n > max(varying.values()) / 2}
