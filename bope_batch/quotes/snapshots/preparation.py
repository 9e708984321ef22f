"""From a warehouse's rows to a validated snapshot in memory, with every row accounted for."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass
from datetime import date
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from bope_batch.allocation import release_memory
from bope_batch.errors import InputError
from bope_batch.quotes import data_warnings, offers
from bope_batch.quotes.database.extraction import Period, read_period
from bope_batch.quotes.database.selection import (
    EARLY_PURCHASE,
    LINE,
    Selection,
    count_purchases,
    match_purchases,
    quotes_with,
    select_quotes,
)
from bope_batch.quotes.days import DAY, Days, instants
from bope_batch.quotes.design import local_times
from bope_batch.quotes.limits import BLOCK_ROWS
from bope_batch.quotes.parsing import cells, feature_types
from bope_batch.quotes.parsing.identifiers import SAMPLE_ROWS, holds_lists_of_ids, is_catalogue
from bope_batch.quotes.parsing.numerals import database_numbers, mixed_units
from bope_batch.quotes.parsing.times import is_undated
from bope_batch.quotes.roles import ROLES, Role
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots import stalls, window_warnings
from bope_batch.quotes.snapshots.expectations import run_suite
from bope_batch.quotes.snapshots.format import FEATURE, Snapshot, content_hash, part_hashes
from bope_batch.quotes.snapshots.manifest import MISSING_SEGMENT, Manifest
from bope_batch.quotes.snapshots.unseen_menus import menu_warnings
from bope_batch.quotes.validation import (
    REASONS,
    checks,
    quarantine_reasons,
    refuse_quantity_of_sales,
)
from bope_batch.quotes.window import Window
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.arms import read_arms, split_warnings
from bope_batch.screening.sales import refuse_prices_of_sales
from bope_batch.screening.spelling import merge_warnings
from bope_batch.warehouse.tables import ALL_QUOTES, MAX_NAME_LENGTH

# Below this many rows, handing memory back costs more time than it is worth.
_LARGE_WINDOW = 8 * BLOCK_ROWS


@dataclass(frozen=True)
class Prepared:
    """A snapshot, and what is stored beside it for each run."""

    snapshot: Snapshot
    quarantine: pd.DataFrame  # the rows as read, and the reason
    data_docs: dict[str, bytes]


def prepare(
    engine: sa.Engine, source: Source, window: Window, *, with_docs: bool, limit: int | None = None
) -> Prepared:
    """Extract, select and validate a window, or only a sample of `limit` rows of it."""
    selection, matches, of_all = _extract(engine, source, window, limit)
    day_hashes = _day_hashes(selection, of_all, source, window)
    rows = selection.rows
    roles = _roles(selection, matches, source)
    roles["segment"], merged_segments = cells.in_one_spelling(roles["segment"])
    if "offer" in roles:
        roles = roles.assign(**offers.faults(roles))
    _refuse_columns_of_sales(roles)
    typed, feature_warnings = {}, list[ModelWarning]()
    for name in source.quotes.features:
        _release_if_large(rows)
        text = rows[FEATURE + name]
        typed[name], doubts = _feature(name, text, source)
        feature_warnings += doubts
        del text
    features = pd.DataFrame(typed, index=roles.index, copy=False)
    reasons = quarantine_reasons(roles, features, source.leave_out_free)
    data_docs = run_suite(checks(roles, features, source.leave_out_free)) if with_docs else {}
    kept, is_free = reasons.isna(), reasons == "free"
    _release_if_large(rows)

    quotes = roles[[name for name in ROLES if name in roles]]
    if not kept.all():
        quotes = quotes[kept].reset_index(drop=True)
        del features
        for name in typed:  # one at a time, so that no second copy of them all is held
            typed[name] = typed[name][kept].reset_index(drop=True)
    quotes = quotes.astype({"purchased": bool})
    described = pd.DataFrame(typed, index=quotes.index, copy=False)
    left_out = reasons.value_counts().to_dict() | selection.left_out
    purchases = {} if matches is None else count_purchases(matches, kept)
    repeats = data_warnings.repeat_notes(
        len(selection.repeat_customers), len(rows), 'repeat_quotes = "all"'
    )
    decided = offers.as_offers(quotes)
    warnings = [
        *islice(menu_warnings(engine, source, window, selection, of_all), 1),
        *_test_warnings(selection, decided, source),
        *merge_warnings("The segments", merged_segments, " A function sees them only as read."),
        *window_warnings.undated_warnings(left_out["undated"]),
        *data_warnings.customer_warnings(selection.repeat_customers, len(rows)),
        *(note for note in repeats if isinstance(note, ModelWarning)),
        *data_warnings.quantity_warnings(quotes),
        *window_warnings.tie_warnings(selection),
        *(stall.warning for stall in stalls.missing_purchases(decided, window)),
        *(() if "units" in quotes else stalls.missing_refusals(decided)),
        *data_warnings.selection_warnings(_known_outcomes(roles)[~is_free], ~kept[~is_free]),
        *feature_warnings,
    ]
    if limit is None:
        warnings += [s.warning for s in stalls.missing_quotes(quotes["quoted_at"], window.end)]
    if "purchased" in rows:
        warnings += data_warnings.outcome_warnings(rows["purchased"][reasons == "missing_outcome"])
    elif matches is not None:
        warnings += window_warnings.purchase_warnings(matches, purchases, selection)
    manifest = Manifest(
        window=window,
        content_hash=content_hash(quotes, described),
        rows_read=len(rows) + sum(selection.left_out.values()),
        kept=len(quotes),
        left_out={reason: left_out[reason] for reason in REASONS if left_out.get(reason)},
        purchases=purchases,
        features={name: "number" if typed[name].dtype == float else "text" for name in typed},
        missing={name: int(described[name].isna().sum()) for name in typed},
        segments={
            str(name): len(part) for name, part in quotes["price"].groupby(quotes["segment"])
        },
        warnings=tuple(warning.message for warning in warnings),
        warning_codes=tuple(warning.code for warning in warnings),
        day_hashes=day_hashes,
    )
    bad = np.flatnonzero(~kept & ~is_free)
    quarantine = (
        rows.take(bad)
        .frame()
        .assign(
            quote_id=selection.ids.iloc[bad].array, reason=reasons.iloc[bad].astype("str").array
        )
    )
    return Prepared(Snapshot(manifest, quotes, described), quarantine, data_docs)


def _test_warnings(
    selection: Selection, quotes: pd.DataFrame, source: Source
) -> Iterator[ModelWarning]:
    """On the whole window, since a broken split may not show in any one of many segments."""
    if "arm" not in quotes:
        return
    rows, by = selection.with_repeats, source.randomized_by
    if "customer_id" in rows:
        yield from data_warnings.crossover_warnings(
            feature_types.categories(rows["arm"]), cells.customers(rows["customer_id"]), by
        )
    if source.split is not None:
        times = local_times(quotes, source.timezone)
        assert times is not None
        days = pd.factorize(times.dt.normalize())[0] if by == "day" else None
        customers = pd.factorize(quotes["customer_id"])[0] if "customer_id" in quotes else None
        yield from split_warnings(read_arms(quotes["arm"]), source.split, by, customers, days)


def _release_if_large(rows: Sized) -> None:
    if len(rows) > _LARGE_WINDOW:
        release_memory()


def _extract(
    engine: sa.Engine, source: Source, window: Window, limit: int | None
) -> tuple[Selection, pd.DataFrame | None, pd.DataFrame | None]:
    """The quotes, and any purchases matched to them, and to the customers' later quotes too."""
    table = source.quotes
    line = {LINE: table.item} if table.shares_ids else {}
    columns = table.roles | line | {FEATURE + name: name for name in table.features}
    until = window.end if limit else window.cutoff
    period = Period("quoted_at", window.start, until, source.timezone)
    read = read_period(engine, table, columns, period, limit=limit)
    selection = select_quotes(*read, window, first_only=source.repeat_quotes == "first")
    if table.has_outcomes:
        return selection, None, None
    period = Period("purchased_at", window.start - EARLY_PURCHASE, window.cutoff, source.timezone)
    columns = source.purchases.roles | dict.fromkeys(line, source.purchases.item or table.item)
    purchases, times = read_period(engine, source.purchases, columns, period)
    if source.is_one_table:
        bought = np.flatnonzero(~is_undated(purchases["purchased_at"]))
        purchases, times = purchases.take(bought), times.iloc[bought].reset_index(drop=True)
    matches = of_all = match_purchases(purchases, times, selection, window)
    if len(selection.repeat_customers):
        of_all = match_purchases(purchases, times, selection.of_all_customers(), window)
    return selection, matches, of_all


def _day_hashes(
    selection: Selection, matches: pd.DataFrame | None, source: Source, window: Window
) -> dict[date, str]:
    """For each day with rows. They change with a correction, and not as the window moves on.

    So they cover the customers' later quotes too, one of which may be the first in another window.
    """
    rows, days = selection.with_repeats, Days(source)
    first, last = days.within(window)
    edges = np.searchsorted(
        instants(selection.times_with_repeats.dropna()), days.edges(first, last)
    )
    filled = np.flatnonzero(np.diff(edges)).tolist()

    def columns() -> Iterator[tuple[str, pd.Series]]:
        yield from ((name, rows[name]) for name in rows)
        if matches is not None:
            yield "bought", pd.Series(quotes_with("counted", matches, len(rows)))

    hashes = part_hashes(columns(), [slice(edges[j], edges[j + 1]) for j in filled])
    return {first + j * DAY: each for j, each in zip(filled, hashes, strict=True)}


def _roles(selection: Selection, matches: pd.DataFrame | None, source: Source) -> pd.DataFrame:
    """Each role's values, and the columns that validation works out from them."""
    rows = selection.rows
    # Under "first" each quote is a customer of its own, and the id need not be stored.
    plain = [
        name for name in rows if name in ROLES.keys() - {"quote_id", "quoted_at", "customer_id"}
    ]
    parsed = {name: _parse(ROLES[name], rows[name]) for name in plain}
    roles = pd.DataFrame({"quote_id": selection.ids} | parsed, copy=False)
    roles["quoted_at"], roles["rows_with_id"] = selection.times, selection.rows_with_id
    if source.repeat_quotes == "all":
        who = cells.customers(rows["customer_id"])
        roles["customer_id"] = cells.customer_hashes(who, roles.get("offer", selection.ids))
    if "units" in roles:
        roles["purchased"] = 1.0 * (roles["units"] > 0)
    if matches is not None:
        bought = quotes_with("counted", matches, len(rows))
        untimed = quotes_with("invalid_time", matches, len(rows)) & ~bought
        roles["purchased"], roles["untimed_purchase"] = bought.astype(float), untimed.astype(float)
    segments = roles.get("segment", pd.Series(pa.repeat(ALL_QUOTES, len(rows)), dtype="str"))
    if (too_long := segments.str.len() > MAX_NAME_LENGTH).any():
        raise InputError(
            f"The segment {cells.shown(segments[too_long].iloc[0])} has a name of over "
            f"{MAX_NAME_LENGTH} characters. Use a column of short names as the segment."
        )
    return roles.assign(segment=segments.fillna(MISSING_SEGMENT))


def _parse(role: Role, text: pd.Series) -> pd.Series:
    if role.kind == "number":
        numbers = database_numbers(text)
        _refuse_mixed_units(role.name, text[numbers.notna()])
        return numbers
    if role.kind == "outcome":
        return cells.outcomes(text)
    if role.kind == "arm" or role.name == "item":
        return feature_types.categories(text)
    if role.name == "offer":
        return cells.customers(text)
    return cells.labels(text) if role.kind == "label" else text


def _known_outcomes(roles: pd.DataFrame) -> pd.Series:
    """Whether each quote was bought, where its id and time let a purchase be matched to it."""
    matchable = roles["quoted_at"].notna() & (roles["rows_with_id"] == 1)
    return (roles["purchased"] + roles.get("untimed_purchase", 0)).where(matchable)


def _refuse_columns_of_sales(roles: pd.DataFrame) -> None:
    """Refuse a price or a quantity that is filled in only once there is a sale."""
    outcomes = _known_outcomes(roles)
    refuse_prices_of_sales(roles["price"], outcomes)
    if "quantity" in roles:
        refuse_quantity_of_sales(roles["quantity"], outcomes)


def _refuse_mixed_units(name: str, numerals: pd.Series) -> None:
    if len(mixed := mixed_units(numerals)):
        raise InputError(
            f"The column for {name!r} mixes units, as in {' and '.join(map(cells.shown, mixed))}. "
            "Convert it to one unit in a query."
        )


def _feature(name: str, text: pd.Series, source: Source) -> tuple[pd.Series, list[ModelWarning]]:
    feature: pd.Series | None
    if name in source.quotes.categorical or is_catalogue(name, text):
        feature = feature_types.categories(text)
    elif holds_lists_of_ids(text[:SAMPLE_ROWS]):
        # As a number, it would quarantine every quote that has several.
        return pd.Series(np.nan, text.index), [data_warnings.id_list_warning(name)]
    elif feature_types.looks_like_dates(name, text):
        raise InputError(
            f"The feature {name!r} holds dates, which cannot be a feature as they are. In a query, "
            "turn it into a number (an age in days, say), or add it to categorical, or take it "
            "out of features."
        )
    elif (feature := feature_types.plain_feature(text)) is None:
        filled = cells.blank_missing(text)
        numbers = database_numbers(filled)
        if feature_types.is_numeric(filled, numbers.notna().to_numpy()):
            _refuse_mixed_units(name, filled[numbers.notna()])
            # Validation quarantines an infinity, which is what a stray word deserves too.
            feature = numbers.mask(numbers.isna() & filled.notna(), np.inf)
        else:
            feature = feature_types.categories(text)
    feature_types.refuse_too_many_categories(name, feature)
    return feature, [*window_warnings.feature_warnings(name, text, feature, source.quotes)]
