"""Which of the rows read are a night's quotes, and whether each was bought."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bope_batch.quotes.database.spool import TextColumns
from bope_batch.quotes.parsing.cells import customers, identifiers
from bope_batch.quotes.parsing.feature_types import categories
from bope_batch.quotes.parsing.times import is_undated, is_whole_day
from bope_batch.quotes.window import Window
from bope_batch.screening.menus import earliest

# A purchase logged as a date, or by another clock, can precede its quote by up to a (long) day.
EARLY_PURCHASE = timedelta(hours=25)
LINE = "line"  # the item, among the columns read, where it is part of a row's id
_STATUSES = ("without_quote", "of_quote_left_out", "invalid_time", "late", "counted", "repeat")


@dataclass(frozen=True)
class Selection:
    """The quotes to validate, oldest first, and the count of the other rows by reason."""

    rows: TextColumns  # as they were read
    ids: pd.Series
    times: pd.Series
    rows_with_id: pd.Series
    ids_left_out: pd.Series
    repeat_customers: pd.Series  # the customer of each quote that was not that customer's first
    tied_with_first: int  # how many of those have the same time as the first
    left_out: dict[str, int]
    with_repeats: TextColumns  # the rows, and those of the customers' later quotes
    times_with_repeats: pd.Series

    def of_all_customers(self) -> "Selection":
        """Enough of a selection to match purchases to the later quotes too."""
        ids = row_ids(self.with_repeats)
        return replace(self, ids=ids, times=self.times_with_repeats, ids_left_out=ids[:0])


def select_quotes(
    rows: TextColumns, times: pd.Series, window: Window, *, first_only: bool
) -> Selection:
    """Leave out the rows that every healthy log has and that no estimate should use."""
    undated = is_undated(rows["quoted_at"]).to_numpy()
    left_out = {"undated": int(undated.sum())}
    if undated.any():
        rows, times = rows.take(np.flatnonzero(~undated)), times[~undated].reset_index(drop=True)
    ids = row_ids(rows)
    codes, offers = _codes(ids), _codes(customers(rows["offer"])) if "offer" in rows else None
    if offers is not None:
        times = earliest(offers, times)

    young = (times >= window.end).to_numpy()
    duplicate = _delivered_again(rows, times, codes)
    # A young row counts too: a purchase of that id could be of either row.
    rows_with_id = np.append(np.bincount(codes[~duplicate] + 1, minlength=1)[1:], np.nan)
    left_out |= {"too_young": int(young.sum()), "duplicate": int((duplicate & ~young).sum())}

    order = ordered(ids, time=times).to_numpy()
    order, repeats, tied = order[(~young & ~duplicate)[order]], ids[:0], 0
    with_repeats, all_times = rows.take(order), times.iloc[order].reset_index(drop=True)
    if first_only and "customer_id" in rows:
        # The first quote, since whether there is a later one depends on the first's outcome.
        # It is chosen before validation, so that a bad first quote promotes no second one.
        who, at = customers(rows["customer_id"]), times.to_numpy("datetime64[us]")[order]
        customer = _codes(who)[order]
        first = np.zeros(len(who) + 1, dtype=np.int64)
        first[customer[::-1]] = np.arange(len(order))[::-1]
        first = first[customer]
        repeat = (first != np.arange(len(order))) & (customer >= 0) & ~np.isnat(at)
        if offers is not None:
            repeat &= offers[order] != offers[order][first]
        tied, left_out["repeat_customer"] = int((at == at[first])[repeat].sum()), int(repeat.sum())
        order, repeats = order[~repeat], who.iloc[order[repeat]]
    is_left_out = np.ones(len(ids), dtype=bool)
    is_left_out[order] = False
    return Selection(
        rows=rows.take(order),
        ids=ids.iloc[order].reset_index(drop=True),
        times=times.iloc[order].reset_index(drop=True) if len(repeats) else all_times,
        rows_with_id=pd.Series(rows_with_id[codes[order]]),
        ids_left_out=ids[is_left_out],
        repeat_customers=repeats,
        tied_with_first=tied,
        left_out=left_out,
        with_repeats=with_repeats,
        times_with_repeats=all_times,
    )


def row_ids(rows: TextColumns) -> pd.Series:
    """Where an offer's rows share a quote id, each one's is that, a slash and its item."""
    ids = identifiers(rows["quote_id"])
    return ids + "/" + categories(rows[LINE]).fillna("") if LINE in rows else ids


def _codes(ids: pd.Series) -> np.ndarray:
    """A number for each id, and -1 for a missing one. Sorting takes less memory than hashing."""
    text = pa.array(ids, pa.large_string())
    ranks = pc.rank(text, tiebreaker="dense").to_numpy().astype(np.int32) - 1
    return np.where(ids.isna(), -1, ranks)


def _delivered_again(rows: TextColumns, times: pd.Series, codes: np.ndarray) -> np.ndarray:
    shared = np.flatnonzero((np.bincount(codes + 1)[codes + 1] > 1) & (codes >= 0))
    again = np.zeros(len(codes), dtype=bool)
    if len(shared):
        # Rows stay alike for as long as each further column agrees.
        alike, part = codes[shared], rows.take(shared)
        for name in (name for name in part if name != "quote_id"):
            column = times.iloc[shared] if name == "quoted_at" else part[name]
            alike = pd.factorize(
                alike.astype(np.int64) * (len(shared) + 1) + pd.factorize(column)[0]
            )[0]
        again[shared] = pd.Series(alike).duplicated()
    return again


def ordered(ids: pd.Series, **first_by: pd.Series) -> pd.Index:
    """The rows in order of `first_by`, and then of id."""
    # Length comes first so that 9 is lower than 10.
    keys = pa.table(first_by | {"length": ids.str.len(), "id": ids})
    order = pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names])
    return ids.index[order.to_numpy()]


def match_purchases(
    purchases: TextColumns, times: pd.Series, selection: Selection, window: Window
) -> pd.DataFrame:
    """The purchases known at the cutoff: each one's `quote` (a position, or -1) and `status`."""
    ids = row_ids(purchases)
    quote = positions(ids, selection.ids)
    delay = times - selection.times.reindex(quote).set_axis(times.index)
    status = np.select(
        [
            (quote < 0) & (positions(ids, selection.ids_left_out) < 0),
            quote < 0,
            delay.isna() | (delay < -EARLY_PURCHASE),
            delay > window.attribution,
        ],
        range(4),
        4,
    )
    early = ~is_whole_day(purchases["purchased_at"]) & (delay < timedelta(0))
    matches = pd.DataFrame({"quote_id": ids, "time": times, "early": early})
    return matches.assign(
        quote=quote, status=pd.Categorical.from_codes(status, pd.Index(_STATUSES))
    )


def quotes_with(status: str, matches: pd.DataFrame, n_quotes: int) -> np.ndarray:
    """Whether each quote has a purchase with this status."""
    return np.bincount(matches["quote"][matches["status"] == status], minlength=n_quotes) > 0


def count_purchases(matches: pd.DataFrame, kept: pd.Series) -> dict[str, int]:
    """What became of every purchase, once validation has said which quotes are kept."""
    of_kept = kept.reindex(matches["quote"], fill_value=True).to_numpy()
    status = matches["status"].where(of_kept, "of_quote_left_out")
    repeat = matches["quote"].where(status == "counted").duplicated() & (status == "counted")
    counts = status.mask(repeat, "repeat").value_counts()
    return {str(name): int(count) for name, count in sorted(counts.items()) if count}


def positions(ids: pd.Series, among: pd.Series) -> np.ndarray:
    """Where each id first stands in `among`, or -1."""
    codes = _codes(pd.concat([among, ids], ignore_index=True))
    first = np.full(len(codes) + 1, -1)
    first[codes[: len(among)][::-1]] = np.arange(len(among))[::-1]
    first[-1] = -1
    return first[codes[len(among) :]]
