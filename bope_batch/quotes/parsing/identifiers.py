"""Telling a column that identifies quotes or customers from one that describes them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.quotes.parsing.cells import blank_missing
from bope_batch.quotes.parsing.feature_types import name_words
from bope_batch.quotes.roles import CUSTOMER, QUOTE
from bope_batch.screening.catalogues import FEW_CATEGORIES, MAX_CATEGORIES, names_products
from bope_batch.screening.menus import names_offers

_ID_WORDS = {"id", "uuid", "guid", "key", "pk"}
_ID_LISTS = {"ids", "uuids", "guids"}
_SERIAL_WORDS = {"no", "nr", "num", "number", "ref", "reference", "index", "row", "code"}
# The things of which a log has about as many as it has rows.
# A price may depend on a company or a household's size, so those names alone make no identifier.
_CUSTOMER = "(?:customer|cust|client|user|account|member|visitor|person|kunden?)"
_OWNER = f"(?:{QUOTE}|{_CUSTOMER}|request|application|lead|order|policy|contract|session|record)"
_KEY = f"(?:{'|'.join(sorted(_ID_WORDS))})"
_NUMBER = f"(?:{_KEY}|no|nr|number|ref)"
QUOTE_KEY = re.compile(QUOTE + _NUMBER)
CUSTOMER_KEY = re.compile(CUSTOMER + _NUMBER)
_ASKER_KEY = re.compile(CUSTOMER + _NUMBER)
ANY_KEY = re.compile(f"{_KEY}|{_OWNER}{_NUMBER}")
_PERSONAL = re.compile(f"{_OWNER}(?:name|code|num|nummer)?|(?:full)?name|e?mail|(?:tele)?phone.*")
# From this many values, or rows for each value, a pattern is no accident of a small table.
MANY = 20
SAMPLE_ROWS = 20_000
# A measurement is never this long, nor always of one width once it is that wide.
_LONG_DIGITS, _FIXED_DIGITS = 13, 9
_LONGEST_SCALE = 200  # a full range that is longer than this is no age or score
# A comma or a space may also stand within one number, though not between such long runs of digits.
_SEVERAL_IDS = r"\d+(?: ?[;|] ?\d+)+;?|\d{7,}(?:[, ]+\d{7,})+|\d{4,}(?:, \d{4,})+"
_SURE_REPEATS = 25  # where chance gives this many, next to none is a five-sigma event


def is_identifier(name: str, text: pd.Series) -> bool:
    return named_like_identifier(name) or looks_like_identifiers(name, text)


def named_like_identifier(name: str) -> bool:
    words = name_words(name)
    if not words or words[0] in ("id", "unnamed") or name.startswith("__index_level_"):
        return True
    return words[-1] in _ID_WORDS | _ID_LISTS or is_named(ANY_KEY, name)


def is_named(key: re.Pattern[str], name: str) -> bool:
    return bool(key.fullmatch("".join(name_words(name))))


def likeliest_name(patterns: Iterable[str], names: Iterable[str]) -> str | None:
    """The shortest name that fits the earliest pattern, by its letters alone in lower case."""
    letters = {name: re.sub("[^a-z]", "", name.lower()) for name in sorted(names, key=len)}
    matches = (name for each in patterns for name in letters if re.fullmatch(each, letters[name]))
    return next(matches, None)


def names_a_kind(name: str, text: pd.Series) -> bool:
    """Whether it is the id of a product, a shop or the like, which a price may depend on."""
    if names_products(name):
        # Left out, the differences between products would pass for a price test.
        return is_catalogue(name, text) or is_identifier(name, text) or _is_unique(text)
    if not named_like_identifier(name) or is_named(ANY_KEY, name):
        return False
    count, is_owner = text.nunique(), names_offers(name) or is_named(_ASKER_KEY, name)
    if count > FEW_CATEGORIES:
        return count <= min(MAX_CATEGORIES, text.count() / 2) and not is_owner
    return 2 <= count <= text.count() / MANY


def is_catalogue(name: str, text: pd.Series) -> bool:
    """Whether it names many products, which are categories even if they are written as numbers."""
    return names_products(name) and text.nunique() > FEW_CATEGORIES


def looks_like_identifiers(name: str, text: pd.Series) -> bool:
    """Whether the values tell rows or customers apart, more than they describe them."""
    sample = blank_missing(text.dropna().head(SAMPLE_ROWS)).dropna()
    distinct = sample.drop_duplicates()
    if len(distinct) < 3:
        return False
    if holds_lists_of_ids(sample):
        return True
    words = name_words(name)
    whole = distinct.str.fullmatch(r"\d+").all()
    # "customer" may hold new and returning, and "contract" a number of months.
    codes = distinct.str.len().max() >= 3 and not distinct.str.fullmatch(r"\d*[.,]\d+").any()
    if (
        codes
        and len(distinct) >= max(MANY, len(sample) / MANY)
        and _PERSONAL.fullmatch("".join(words))
    ):
        return True
    if len(distinct) < len(sample) / 2:
        return False
    if named_like_identifier(name):
        return True
    if codes and words[-1] in _SERIAL_WORDS and len(distinct) >= min(MANY, max(8, len(sample))):
        return True
    if not whole or len(distinct) < MANY:
        return False
    widths = distinct.str.len()
    if widths.max() >= _LONG_DIGITS or (widths.min() == widths.max() >= _FIXED_DIGITS):
        return True
    return _is_serial(np.asarray(distinct.astype("int64")), repeats=len(sample) - len(distinct))


def holds_lists_of_ids(text: pd.Series) -> bool:
    """Whether the cells are issued numbers, of which some cells hold several."""
    if not text.str.fullmatch(_SEVERAL_IDS).any():
        return False
    distinct = blank_missing(text.drop_duplicates()).dropna()
    if len(distinct) < MANY or not distinct.str.fullmatch(rf"\d+|{_SEVERAL_IDS}").all():
        return False
    # Small numbers that recur, as in 1|3, are the answers to a question of several choices.
    return len(distinct) > text.count() / 2 or distinct.str.contains(r"\d{4}").mean() > 0.5


def _is_serial(numbers: NDArray[np.int64], repeats: int) -> bool:
    span = int(np.ptp(numbers)) + 1
    # Ages fill a short range too, but not in order and not for hundreds of rows.
    if span == len(numbers) and (span >= _LONGEST_SCALE or np.all(np.diff(numbers) == 1)):
        return True
    # Measurements this crowded would repeat, as birthdays do. Numbers that were issued do not.
    expected_repeats = len(numbers) ** 2 / (2 * span)
    return expected_repeats >= _SURE_REPEATS and repeats <= expected_repeats / MANY


def is_nearly_unique(feature: pd.Series) -> bool:
    """Whether a text feature has a value of its own for most rows, as names and references do."""
    return feature.dtype != float and _is_unique(feature)


def _is_unique(feature: pd.Series) -> bool:
    distinct = feature.nunique()
    return distinct >= MANY and distinct > feature.count() / 2
