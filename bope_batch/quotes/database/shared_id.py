"""Which column of the purchases holds which id of the quotes, from a sample of each."""

import re

import pandas as pd

from bope_batch.quotes.parsing import cells, feature_types
from bope_batch.quotes.parsing.identifiers import likeliest_name, named_like_identifier
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.roles import ROLES

_DISTINCT = 0.98  # of the quotes' rows, which may hold a few copies
_FEWEST_SHARED = 3
# Whole numbers are codes if they fill less of their range than this.
_SPARSE = 1e-3


def linked_by_name(
    table: str, quotes: pd.DataFrame, guess: str | None, purchases: pd.DataFrame
) -> tuple[str | None, str] | None:
    """The two columns, if one of the purchases is named for a quote or for the quotes' table.

    `guess` is the column that is named like the quotes' own id. Another takes its place only if
    the purchases share more with it.
    """
    owner = re.sub("ies$", "y", re.sub("[^a-z]", "", table.lower())).removesuffix("s")
    patterns = [ROLES["quote_id"].patterns[0], f"{owner}(?:id|no|nr|number|ref|key|uuid)"]
    if (their := likeliest_name(patterns, purchases.columns)) is None:
        return None
    shared = {own: _shared(quotes[own], purchases[their]) for own in _keys(quotes)}
    if guess and _shared(quotes[guess], purchases[their]):
        return guess, their
    telling = [own for own, n in shared.items() if n and (not guess or _holds_codes(quotes[own]))]
    return max(telling, key=shared.__getitem__, default=guess), their


def linked_by_values(quotes: pd.DataFrame, purchases: pd.DataFrame) -> tuple[str, str] | None:
    """The two columns that share the most ids, a customer's only if there is no other.

    Serial numbers overlap by chance, so they count only under one name, such as `session_id`.
    """
    ranked = []
    for own in _keys(quotes):
        holds_codes = _holds_codes(quotes[own])
        is_named = named_like_identifier(own) and len(feature_types.name_words(own)) > 1
        is_of_quotes = likeliest_name(ROLES["customer_id"].patterns, [own]) is None
        for their in purchases.columns:
            if holds_codes or (is_named and cells.folded(own) == cells.folded(their)):
                shared = _shared(quotes[own], purchases[their])
                ranked += [(is_of_quotes, shared, own, their)] * (shared >= _FEWEST_SHARED)
    return max(ranked)[2:] if ranked else None


def _keys(quotes: pd.DataFrame) -> list[str]:
    """The columns that tell the quotes apart, and are no time or measurement."""
    return [
        name
        for name in quotes.columns
        if quotes[name].nunique() >= _DISTINCT * len(quotes) > 0
        and not feature_types.looks_like_dates(name, quotes[name])
        and not cells.identifiers(quotes[name].dropna()).str.fullmatch(r"-?\d*\.\d+").any()
    ]


def _holds_codes(text: pd.Series) -> bool:
    numbers = database_numbers(text.dropna())
    return bool(numbers.isna().any() or len(numbers) < _SPARSE * (numbers.max() - numbers.min()))


def _shared(own: pd.Series, their: pd.Series) -> int:
    ids = cells.identifiers(their.dropna().drop_duplicates())
    return int(ids.isin(cells.identifiers(own.dropna())).sum())
