"""Warnings about a log that can be read, but may not say what it seems to."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bope_batch.quotes.parsing.cells import shown
from bope_batch.quotes.parsing.identifiers import MANY
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import arms, spelling

# A remark on how a log was read. One that bears on trust in the result is a warning.
Note = str | ModelWarning

BAD_QUOTES = "bad quotes that are left out"
# A night is checked every day, so chance alone should almost never raise a warning.
_STANDARD_ERRORS = 4
_FEWEST_TO_COMPARE = 5  # with fewer, a normal approximation says nothing
# A placeholder id has this share of the quotes, and this many times a usual customer's repeats.
_PLACEHOLDER_SHARE, _PLACEHOLDER_FACTOR = 0.01, 10
# A price per unit falls with the quantity. One that grows by this power of it is the order's total.
_TOTAL_ELASTICITY = 0.6
_MANY_REPEATS = 0.25


def customer_warnings(repeats: pd.Series, n_first: int) -> Iterator[ModelWarning]:
    """Warn of an id that stands for many customers, which hides all but one of them."""
    counts = repeats.value_counts()
    usual = counts.iloc[1:].mean() if len(counts) > 1 else 0
    floor = max(MANY, _PLACEHOLDER_SHARE * n_first, _PLACEHOLDER_FACTOR * usual)
    if len(counts) and counts.iloc[0] >= floor:
        yield ModelWarning(
            "left_out_quotes",
            f"The customer {shown(counts.index[0])} has {counts.iloc[0] + 1:,} quotes, and only "
            "the first is kept. If that id stands for unknown customers, blank it.",
        )


def repeat_notes(n_repeats: int, n_first: int, keep_all: str) -> Iterator[Note]:
    """What keeping each customer's first quote cost, as a warning if that is much of the log."""
    if n_repeats:
        cost = _cost_of_first_only(n_repeats, n_first, keep_all)
        is_much = n_repeats > _MANY_REPEATS * (n_repeats + n_first)
        yield ModelWarning("left_out_quotes", cost) if is_much else cost


def _cost_of_first_only(n_repeats: int, n_first: int, keep_all: str) -> str:
    """`keep_all` is how to ask for them all."""
    shops = " Check too that the column names customers, and not shops or agents."
    more = shops if n_repeats > MANY * n_first else ""
    return (
        f"{n_repeats:,} quotes are left out as repeats, against {n_first:,} first quotes: that is "
        f"{n_repeats / (n_first + n_repeats):.0%} of the log, and margins may be up to "
        f"{(1 + n_repeats / max(n_first, 1)) ** 0.5:.1f} times as wide. It is right where people "
        "shop around and stop asking once they buy. Where they come back whether or not they "
        f"bought, as accounts that reorder do, use {keep_all}.{more}"
    )


def quantity_warnings(quotes: pd.DataFrame) -> Iterator[ModelWarning]:
    """Warn of a price that looks like the whole order's, which would be multiplied again."""
    if "quantity" in quotes:
        quotes = quotes.loc[quotes["price"] > 0, ["quantity", "price"]]
    if "quantity" not in quotes or len(quotes) < MANY or quotes["quantity"].nunique() < 2:
        return
    units, prices = np.log(quotes["quantity"]), np.log(quotes["price"])
    (variance, covariance), _ = np.cov(units, prices)
    if covariance > _TOTAL_ELASTICITY * variance:
        yield ModelWarning(
            "doubtful_reading",
            "The price grows with the quantity, so it looks like the total of the order. It must "
            "be per unit, or large orders count twice over: divide it, or declare no quantity.",
        )


def selection_warnings(purchased: pd.Series, bad: pd.Series | np.ndarray) -> Iterator[ModelWarning]:
    """Warn when the `bad` quotes sold at another rate than the rest: a selection bias."""
    lost, kept = purchased[bad].dropna(), purchased[~bad].dropna()
    if len(lost) < _FEWEST_TO_COMPARE or kept.empty:
        return
    error = np.sqrt(pd.concat([lost, kept]).var() * (1 / len(lost) + 1 / len(kept)))
    if abs(lost.mean() - kept.mean()) > _STANDARD_ERRORS * error:
        yield ModelWarning(
            "left_out_quotes",
            f"Of {len(lost):,} {BAD_QUOTES}, {lost.mean():.0%} were bought, "
            f"against {kept.mean():.0%} of the rest. If they were real offers, the estimates and "
            f"bounds are too {'low' if lost.mean() > kept.mean() else 'high'} without them.",
        )


def outcome_warnings(unread: pd.Series) -> Iterator[ModelWarning]:
    """Warn of outcomes that were not read. NULL tends to be a no, and 2 a purchase of two."""
    if count := unread.isna().sum():
        yield ModelWarning(
            "doubtful_outcome",
            f"{count:,} quotes have no outcome and are left out. If that means no purchase, the "
            "estimates and bounds are too high: write 0 for it.",
        )
    if len(words := unread.dropna()):
        yield ModelWarning(
            "doubtful_outcome",
            f"{len(words):,} quotes have an outcome that is neither yes nor no, such as "
            f"{shown(words.iloc[0])}, and are left out. Turn it into 1 or 0 in a query.",
        )


def value_warnings(name: str, feature: pd.Series) -> Iterator[ModelWarning]:
    """Warn of a feature that is empty, or has categories that differ only in letter case."""
    if len(feature) and feature.isna().all():
        yield ModelWarning("doubtful_feature", f"The feature {name!r} is missing from every quote.")
    elif feature.dtype != float:
        yield from spelling.case_warnings(name, feature.dropna().unique())


def currency_warnings(name: str, text: pd.Series) -> Iterator[ModelWarning]:
    """For any column of text, whether or not it is a feature."""
    if text.dtype != float and text.head(1_000).nunique() <= len(spelling.CURRENCIES.split()):
        yield from spelling.currency_warnings(name, text.dropna().unique())


def crossover_warnings(
    arm: pd.Series, customers: pd.Series, randomized_by: str | None
) -> Iterator[ModelWarning]:
    """For all of the customers' quotes, since keeping the first would hide the other arm."""
    yield from arms.crossover_warnings(
        arms.read_arms(arm), pd.factorize(customers)[0], randomized_by
    )


def id_list_warning(name: str) -> ModelWarning:
    return ModelWarning(
        "doubtful_feature",
        f"{name!r} holds ids, some cells several, so it is no feature and is not used. Take it out "
        "of the features.",
    )
