"""Which of a file's rows are left out, and the notes and warnings on them and on the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes import data_warnings, undeclared
from bope_batch.quotes.data_warnings import Note
from bope_batch.quotes.files import repeats
from bope_batch.quotes.files.table_detection import Column, Sheet, counted, lines_of
from bope_batch.quotes.offers import first_rows, offer_codes
from bope_batch.quotes.roles import ROLES
from bope_batch.quotes.settings import Design
from bope_batch.quotes.validation import (
    REASONS,
    ROUTINE,
)
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import arms, sales
from bope_batch.screening.menus import whole_offers

MAX_BAD_SHARE = 0.05  # as a night allows by default


def mark_repeats(
    reasons: pd.Series,
    sheet: Sheet,
    quotes: pd.DataFrame,
    features: pd.DataFrame,
    found: dict[str, Column],
    design: Design,
) -> list[Note]:
    """Give copies and later quotes their reason, in place. Returns notes on how they were told."""
    offers = pd.concat([quotes.filter(["price", "arm", "quantity"]), features], axis="columns")
    copies: pd.Series | bool = False
    notes: list[Note] = []
    if "offer" not in quotes:
        outcomes = quotes["units"] if "units" in quotes else quotes["purchased"]
        copies, notes = repeats.delivered_again(sheet, offers, outcomes, design)
    elif "item" not in quotes:
        copies = pd.concat([column.text for column in sheet.columns], axis="columns").duplicated()
    if "customer_id" in quotes and design.repeat_quotes == "first":
        times = {found["quoted_at"].name: quotes["quoted_at"]} if "quoted_at" in quotes else {}
        askers = quotes["customer_id"]
        if "offer" in quotes:
            askers = askers.mask(quotes["offer"].duplicated())
        later, how = repeats.later_quotes(sheet, askers, times)
        if "offer" in quotes:
            later[:] = whole_offers(offer_codes(quotes), later.to_numpy())
        reasons.mask(later, "repeat_customer", inplace=True)
        notes += how
    reasons.mask(pd.Series(copies, reasons.index), "duplicate", inplace=True)
    return notes


def mark_too_young(reasons: pd.Series, times: pd.Series, days: float) -> str:
    """Give the quotes that may still be bought their reason, in place. Returns a note."""
    age = sales.ages((times - times.min()).dt.total_seconds().to_numpy())
    young, end = age < days * 86_400, times[age == 0].max()
    if young[times.notna()].all():
        raise InputError(
            f"--attribution-days {days:g} leaves no quote that is old enough to judge: they run "
            f"from {times.min():%Y-%m-%d} to {end:%Y-%m-%d}. Give a longer log, or "
            "fewer days."
        )
    reasons.mask(young, "too_young", inplace=True)
    return f"--attribution-days counts back from the latest quote, at {end:%Y-%m-%d %H:%M}."


def arm_notes(quotes: pd.DataFrame, reasons: pd.Series, design: Design) -> Iterator[Note]:
    if "arm" not in quotes:
        return
    kept = reasons.isna().to_numpy()
    if (test := arms.read_arms(quotes["arm"][kept].iloc[first_rows(quotes[kept])])).names:
        yield f"Arms: {arms.described(test)}."
    if "customer_id" in quotes:
        asked = quotes[kept | (reasons == "repeat_customer").to_numpy()]
        yield from data_warnings.crossover_warnings(
            asked["arm"], asked["customer_id"], design.randomized_by
        )


def undeclared_warnings(
    sheet: Sheet, found: dict[str, Column], valid: np.ndarray
) -> Iterator[ModelWarning]:
    if not {"customer_id", "offer"} & found.keys():
        yield from repeats.shared_id_warnings(sheet, valid)
    taken = {column.name for column in found.values()}
    for column in (c for c in sheet.columns if c.name not in taken):
        role = undeclared.resembled_role(column.name, column.text[valid])
        if role is not None and role not in found and not (role == "quantity" and "units" in found):
            more = ", with --repeat-quotes all if customers reorder" * (role == "customer_id")
            remedy = f"Give {ROLES[role].flag} {column.name!r}{more}."
            yield undeclared.undeclared_warning(column.name, role, remedy)


def account(
    reasons: pd.Series, noun: str, biases: list[ModelWarning]
) -> tuple[dict[str, int], dict[str, str]]:
    """The count and the description of what each reason left out, if that is not too much."""
    lines = reasons.dropna().groupby(reasons.dropna().to_numpy()).groups
    left_out = {reason: len(lines[reason]) for reason in REASONS if reason in lines}
    causes = {
        reason: f"{counted(n, noun)}: {REASONS[reason]} ({lines_of(lines[reason].unique())})"
        for reason, n in left_out.items()
    }
    bad = [reason for reason in left_out if reason not in ROUTINE]
    count, kept = sum(left_out[reason] for reason in bad), int(reasons.isna().sum())
    if not kept and not count:
        raise InputError(f"no quote is left. {''.join(f'{cause}.' for cause in causes.values())}")
    # One bad row is let through in a small file too.
    if not kept or count > max(1, MAX_BAD_SHARE * (count + kept)):
        blank = " If a blank outcome means no purchase, write 0." * ("missing_outcome" in bad)
        blank += " If 0 is a free tier, --leave-out-free leaves those rows out and counts them." * (
            "invalid_price" in bad
        )
        blank += " If blank units mean that none were sold, write 0." * ("invalid_units" in bad)
        remedy = (
            f"{biases[0].message} So mend them, and keep them."
            if biases
            else "Mend or remove them."
        )
        raise InputError(
            f"{count:,} of {count + kept:,} quotes cannot be used, which is more than "
            f"{MAX_BAD_SHARE:.0%}. {'. '.join(causes[reason] for reason in bad)}. "
            f"{remedy}{blank}"
        )
    return left_out, causes


def quote_notes(quotes: pd.DataFrame, reasons: pd.Series) -> Iterator[Note]:
    bought, kept = quotes["purchased"], reasons.isna().to_numpy()
    if (later := (reasons == "repeat_customer").to_numpy()).any():
        yield from data_warnings.customer_warnings(quotes["customer_id"][later], kept.sum())
        yield from data_warnings.repeat_notes(later.sum(), kept.sum(), "--repeat-quotes all")
    if (reasons == "still_open").mean() > MAX_BAD_SHARE:
        yield ModelWarning(
            "left_out_quotes",
            "Many quotes are still open. If sales close sooner than refusals, the estimates and "
            "bounds are too high: export only a period whose quotes are nearly all decided.",
        )
    yield from data_warnings.quantity_warnings(quotes.filter(["price", "quantity"])[kept])
    yield from data_warnings.outcome_warnings(bought[(reasons == "missing_outcome").to_numpy()])
