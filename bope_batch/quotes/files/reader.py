"""Quotes from a file or a frame, with a note for all that was left out or interpreted."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.quotes import data_warnings
from bope_batch.quotes.files import accounting, menus, outcomes
from bope_batch.quotes.files.columns import Columns
from bope_batch.quotes.files.formats import read_sheet
from bope_batch.quotes.files.orders import check_for_orders
from bope_batch.quotes.files.quote_times import quote_times
from bope_batch.quotes.files.repeats import quote_ids
from bope_batch.quotes.files.table_detection import Column, Sheet
from bope_batch.quotes.files.totals import without_totals
from bope_batch.quotes.files.typed_files import read_frame
from bope_batch.quotes.offers import offer_codes
from bope_batch.quotes.parsing import cells
from bope_batch.quotes.parsing.written_times import DateOrder
from bope_batch.quotes.roles import FILE_ROLES, ROLES
from bope_batch.quotes.settings import Design
from bope_batch.quotes.validation import (
    ROUTINE,
    quarantine_reasons,
    refuse_quantity_of_sales,
)
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import arms, sales
from bope_batch.screening.menus import whole_offers
from bope_batch.tomlfile import validate

_NOT_TOGETHER = {
    ("units", "purchased"): "The units replace it, with 0 for no sale.",
    ("units", "quantity"): "Give the units that were sold, or else those that were asked for.",
    ("units", "count"): "If each quote buys one or none, name the sales with --purchased.",
    ("offer", "count"): "Write a row for each item of each offer, or give the sales as --units.",
}


@dataclass(frozen=True, eq=False)
class QuoteFile:
    """The usable quotes of a file.

    Attributes:
        quotes: A column for each role that the file has, as in a snapshot. Times are local. Quotes
            that were written out from counts have their `batch` too.
        features: In the same order.
        columns: The file's own name for each of those roles.
        lines: The line on which each quote starts, or what `line_name` says.
        ids: Each quote's id, if the file has a column of them.
        rows_read: The rows, or the quotes that they count.
        left_out: The count of those that are not used, by reason.
        notes: All that was left out or had to be interpreted.
        warnings: Those of the notes that bear on trust in a result.
    """

    quotes: pd.DataFrame
    features: pd.DataFrame
    columns: dict[str, str]
    lines: NDArray[np.int64]
    rows_read: int
    left_out: dict[str, int]
    notes: tuple[str, ...]
    design: Design = field(default_factory=Design)
    line_name: str = "line"
    warnings: tuple[ModelWarning, ...] = ()
    ids: pd.Series | None = None

    @property
    def used_features(self) -> list[str]:
        """With the roles that the estimator adds as features itself."""
        return [
            *self.features,
            *(self.columns[x] for x in ("item", "quantity") if x in self.columns),
        ]

    @property
    def summary(self) -> list[str]:
        """What is used, and the notes that are no warnings."""
        rows, warned = (
            "quotes" if "batch" in self.quotes else "rows",
            {x.message for x in self.warnings},
        )
        return [
            f"Using {len(self.quotes):,} of {self.rows_read:,} {rows}. "
            f"Features: {', '.join(self.used_features) or 'none'}.",
            *(note for note in self.notes if note not in warned),
        ]

    @property
    def prices(self) -> NDArray[np.float64]:
        return self.quotes["price"].to_numpy()

    @property
    def purchased(self) -> NDArray[np.bool_]:
        return self.quotes["purchased"].to_numpy()

    @property
    def unit_costs(self) -> NDArray[np.float64] | None:
        return self.quotes["unit_cost"].to_numpy() if "unit_cost" in self.quotes else None


@dataclass(frozen=True, kw_only=True)
class _Request:
    """What the columns mean. Each attribute but `roles` is the flag of its name."""

    roles: dict[str, str]
    design: Design
    features: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    decimal: str | None = None
    date_order: DateOrder | None = None
    count: str | None = None
    attribution_days: float | None = None
    sale: Sequence[str] = ()
    still_open: Sequence[str] = ()


def read_quote_file(source: Any, **flags: Any) -> QuoteFile:
    """The quotes of `read_table`."""
    return read_table(source, **flags)[0]


def read_table(
    source: Any,
    *,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    memory_gb: float = math.inf,
    **flags: Any,
) -> tuple[QuoteFile, Sheet]:
    """The quotes of a frame or of a file's path, and the whole table that they came from.

    The options are the flags of `bope evaluate`. `flags` names the column of each of
    `roles.FILE_ROLES`, of which `price` and `purchased` or `units` are needed, and gives the keys
    of `Design` and the attributes of `_Request`. Without `features`, every other column is one,
    except identifiers and dates.
    """
    flags = {name: value for name, value in flags.items() if value is not None}
    roles = {role.name: flags.pop(name) for name, role in FILE_ROLES.items() if name in flags}
    if "split" in flags:
        flags["split"] = arms.read_split(flags["split"], "--split")
    if not 0 <= (days := flags.get("attribution_days", 0)) < math.inf:
        raise InputError(f"--attribution-days is {days:g}; give a number of days, such as 7.")
    design = {name: flags.pop(name) for name in Design.model_fields if name in flags}
    request = _Request(roles=roles, design=validate(Design, design, "The log"), **flags)
    header = {
        ROLES[role].flag: roles[role] for role in ("price", "purchased", "units") if role in roles
    }
    is_path = isinstance(source, str | os.PathLike)
    try:
        if is_path:
            options: dict[str, Any] = {"delimiter": delimiter, "encoding": encoding, "sheet": sheet}
            whole = read_sheet(Path(source), header, memory_gb=memory_gb, **options)
        else:
            whole = read_frame(source, memory_gb)
            for flag, name in header.items():
                Columns(whole, None).find(name, flag)
        table = without_totals(whole)
        if missing:
            table = _with_missing(table, missing, roles.get("purchased", ""))
        return _quotes(table, request), whole
    except InputError as error:
        raise InputError(f"{source if is_path else 'The frame'}: {error}") from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from None


def _with_missing(sheet: Sheet, words: Sequence[str], outcome: str) -> Sheet:
    """The sheet with these words blank. -999 is also -999.0, and a "no" stays an outcome."""
    spelt = [word + zeros for word in words for zeros in ("", ".0", ".00", ",0", ",00")]
    columns = []
    for column in sheet.columns:
        text = cells.blank_missing(column.text, spelt)
        if cells.matching_names(outcome, [column.name]):
            text = text.where(cells.outcomes(column.text).isna(), column.text)
        columns.append(replace(column, text=text))
    return replace(sheet, columns=columns)


def _quotes(sheet: Sheet, request: _Request) -> QuoteFile:
    columns = Columns(sheet, request.decimal)
    found = _role_columns(sheet, columns, request)
    quotes, counts, is_open = _role_values(columns, found, request)
    used = [c for role, c in found.items() if role == "count" or _is_no_feature(role)]
    named_time = request.roles.get("quoted_at")
    if timed := quote_times(
        sheet, columns, named_time, request.date_order, quotes["price"].notna()
    ):
        quotes["quoted_at"], found["quoted_at"] = timed.times, timed.columns[0]
        # The time that the user also chose as a category stays one.
        categorical = [columns.find(name, "--categorical").name for name in request.categorical]
        listed = categorical + ([] if named_time else list(request.features or ()))
        used += [c for c in timed.columns if not cells.matching_names(c.name, listed)]
    _require_design(request, found)
    is_plain = counts is None and "units" not in found
    if is_plain:
        columns.notes += check_for_orders(sheet, found["purchased"], quotes["purchased"], is_open)
    if (
        is_plain
        and not {"offer", "item"} & found.keys()
        and (bundles := menus.column_of_bundles(sheet, quotes))
    ):
        found["offer"], used = bundles, [*used, bundles]
        lines = "line " + quotes.index.to_series().astype("str")
        quotes["offer"] = cells.customers(bundles.text).fillna(lines)
        columns.notes.append(
            f"Rows that share {bundles.name!r} are won or lost together, so they are one decision "
            "at their total, and money is per offer. If they are versions of one quote, keep the "
            "first."
        )
    menus.check_offers(quotes)
    features = _features(columns, request, found, used, quotes, counts)

    reasons = quarantine_reasons(quotes, features, request.design.leave_out_free)
    reasons = reasons.mask(whole_offers(offer_codes(quotes), is_open.to_numpy()), "still_open")
    notes = columns.notes
    notes += accounting.mark_repeats(reasons, sheet, quotes, features, found, request.design)
    if request.attribution_days is not None:
        notes.append(
            accounting.mark_too_young(reasons, quotes["quoted_at"], request.attribution_days)
        )
    valid = reasons.isna().to_numpy()
    doubts = [*accounting.undeclared_warnings(sheet, found, valid)]
    if is_plain and "offer" not in found:
        asked = valid | reasons.isin(["repeat_customer", "free"]).to_numpy()
        if unseen := [*menus.undeclared_menu_warnings(sheet, quotes, features, asked)]:
            doubts = unseen + [x for x in doubts if x.code != "repeated_quotes"]
    notes += doubts
    for column in sheet.columns:
        notes += data_warnings.currency_warnings(column.name, column.text[valid])
    if counts is not None:
        rows, bought = outcomes.one_row_each(quotes["purchased"], counts)
        batches = np.arange(len(quotes))
        if request.sale or not outcomes.holds_numbers(found["purchased"]):
            # Sales and refusals then have rows of their own, which make one batch together.
            alike = pd.concat([quotes.drop(columns="purchased"), features], axis="columns")
            batches = pd.factorize(pd.util.hash_pandas_object(alike, index=False))[0]
        quotes = quotes.iloc[rows].assign(purchased=bought, batch=batches[rows])
        features, reasons = features.iloc[rows], reasons.iloc[rows]
    if "quantity" in quotes:
        refuse_quantity_of_sales(quotes["quantity"], quotes["purchased"])
    checked = ~reasons.isin(list(ROUTINE)).to_numpy()
    priced = checked | (reasons == "free").to_numpy()
    sales.refuse_prices_of_sales(quotes["price"][priced], quotes["purchased"][priced])
    is_bad = reasons.notna().to_numpy()[checked]
    biases = [*data_warnings.selection_warnings(quotes["purchased"][checked], is_bad)]
    left_out, causes = accounting.account(reasons, "row" if counts is None else "quote", biases)
    for reason, cause in causes.items():
        note = f"Left out {cause}."
        notes.append(note if reason in ROUTINE else ModelWarning("left_out_quotes", note))
    notes += [
        *accounting.quote_notes(quotes, reasons),
        *biases,
        *accounting.arm_notes(quotes, reasons, request.design),
    ]

    kept, ids = reasons.isna().to_numpy(), quote_ids(sheet)
    if "item" in quotes:
        ids = quotes["offer"] + "/" + quotes["item"]
    if "customer_id" in quotes:
        quotes["customer_id"] = _numbered(quotes["customer_id"], offer_codes(quotes))
    return QuoteFile(
        quotes=quotes[kept].astype({"purchased": bool}).reset_index(drop=True),
        features=features[kept].reset_index(drop=True),
        columns={role: column.name for role, column in found.items() if role in ROLES},
        lines=quotes.index[kept].to_numpy(),
        rows_read=len(quotes),
        left_out=left_out,
        notes=tuple(note if isinstance(note, str) else note.message for note in notes),
        warnings=tuple(note for note in notes if not isinstance(note, str)),
        design=request.design,
        ids=None if ids is None else ids.loc[quotes.index[kept]].reset_index(drop=True),
    )


def _is_no_feature(role: str) -> bool:
    return ROLES[role].feature in ("never", "instead")


def _role_columns(sheet: Sheet, columns: Columns, request: _Request) -> dict[str, Column]:
    """The column of each role but the time, and that of the counts."""
    flags = {role: ROLES[role].flag for role in request.roles if role != "quoted_at"}
    found = {
        role: menus.offer_column(columns, sheet, request.roles[role])
        if role == "offer"
        else columns.find(request.roles[role], flag)
        for role, flag in flags.items()
    }
    if request.count is not None:
        flags["count"], found["count"] = "--count", columns.find(request.count, "--count")
    # A cost may equal the price, and a test may be labelled by its prices.
    own = [role for role in found if role not in ("unit_cost", "arm")]
    for one, other in [*itertools.combinations(own, 2), ("purchased", "arm"), ("units", "arm")]:
        if (
            one in found
            and found[one] is found.get(other)
            and {one, other} != {"customer_id", "offer"}
        ):
            raise InputError(
                f"{flags[one]} and {flags[other]} name the same column. Name one for each."
            )
    for one, other in _NOT_TOGETHER:
        if one in found and other in found:
            raise InputError(
                f"{flags[one]} does not go with {flags[other]}. {_NOT_TOGETHER[one, other]}"
            )
    if found["price"].text.empty:
        raise InputError("it has the names of columns, but no quotes under them.")
    return found


def _role_values(
    columns: Columns, found: dict[str, Column], request: _Request
) -> tuple[pd.DataFrame, pd.Series | None, pd.Series]:
    """The roles, with `purchased` as each row's sales; any counts of quotes; and the open rows."""
    plain = [role for role in found if role not in ("purchased", "count", "units")]
    quotes = pd.DataFrame({role: columns.values(ROLES[role], found[role]) for role in plain})
    if "units" in found:
        if request.sale or request.still_open:
            raise InputError(
                "--sale and --open are for outcomes in words, so leave them out with --units."
            )
        units = outcomes.units_sold(columns, found["units"])
        return (
            quotes.assign(purchased=1.0 * (units > 0), units=units),
            None,
            pd.Series(False, quotes.index),
        )
    counts = outcomes.quote_counts(columns, found["count"]) if "count" in found else None
    outcome, is_open = found["purchased"], pd.Series(False, quotes.index)
    if counts is not None and not request.sale and outcomes.holds_numbers(outcome):
        sales = outcomes.sales_counts(columns, outcome, counts)
    else:
        sales, is_open = outcomes.yes_or_no(columns, outcome, request.sale, request.still_open)
        sales = sales if counts is None else sales * counts
    return quotes.assign(purchased=sales), counts, is_open


def _require_design(request: _Request, found: dict[str, Column]) -> None:
    design = request.design
    if lack := design.lacking(found):
        setting, role = lack
        given = f"--{setting.replace('_', '-')}" + f" {getattr(design, setting)}" * (role != "arm")
        raise InputError(f"{given} needs a column. Name it with {ROLES[role].flag}.")
    if request.attribution_days is not None and "quoted_at" not in found:
        raise InputError("--attribution-days needs the time of each quote. Give --quoted-at.")
    if "count" in found and "customer_id" in found and design.repeat_quotes == "first":
        raise InputError(
            "counts do not say which was a customer's first quote. Give --repeat-quotes all."
        )


def _features(
    columns: Columns,
    request: _Request,
    found: dict[str, Column],
    used: list[Column],
    quotes: pd.DataFrame,
    counts: pd.Series | None,
) -> pd.DataFrame:
    roles = {role: column for role, column in found.items() if role in ROLES}
    replaced = [column.name for role, column in roles.items() if ROLES[role].feature == "instead"]
    named = request.features and [
        n for n in request.features if not cells.matching_names(n, replaced)
    ]
    features = columns.features(named, request.categorical, used)
    for name in list(features):
        if counts is not None and outcomes.follows_from_sales(
            features[name], quotes["purchased"], counts, quotes["price"]
        ):
            columns.notes.append(f"{name!r} is not a feature: it is worked out from the sales.")
            del features[name]
    for role, column in roles.items():
        is_new = column is not found["price"] and column.name not in features
        if ROLES[role].feature == "always" and is_new:
            features[column.name] = quotes[role]
    return features


def _numbered(customers: pd.Series, offers: NDArray[np.integer]) -> NDArray[np.int64]:
    """A number for each customer. An unknown one is taken to have that one offer."""
    codes, known = pd.factorize(customers)
    return np.where(codes < 0, len(known) + offers, codes)
