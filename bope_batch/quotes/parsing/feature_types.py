"""Whether a column is a number, a category or a date."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.quotes.parsing.cells import MISSING, blank_missing, labels, outcomes
from bope_batch.screening.catalogues import refuse_too_many

SEVERAL_NUMBERS = 10  # fewer different numbers than this may well be codes

_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_BOOLEANS = ["true", "false", "wahr", "falsch", "vrai", "faux", "verdadero", "falso"]
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_DATE = "|".join(
    [
        r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
        r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
        rf"{_DAY}[-. /]*{_MONTH}[-., /]*\d{{2,4}}",
        rf"{_MONTH}\.? {_DAY},? \d{{4}}",
    ]
)
_DATE_CELL = rf"(?:[a-z]{{3,9}},? )?(?:{_DATE})(?:[t ,:]+\d{{1,2}}[:.]\d\d.*)?"
_MONTH_NUMBER = "(?:0[1-9]|1[0-2])"
_PERIOD_OR_CLOCK = "|".join(
    [
        rf"(?:19|20)\d\d(?:[-/]{_MONTH_NUMBER}|[- ]?q[1-4]|-?w\d\d)",
        rf"{_MONTH_NUMBER}/(?:19|20)\d\d",
        rf"{_MONTH}[-. ]+(?:\d\d|\d{{4}})|{_DAY}[-. ]+{_MONTH}",
        r"\d\d?:[0-5]\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?",
    ]
)
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:t?\d{6}z?)?"
_DATE_WORDS = {"date", "datum", "dob", "born", "birthdate", "birthday"}
_TIME_WORDS = {"datetime", "timestamp", "time", "ts", "dt", "at", "on", "epoch", "day"}
_TIME_WORDS |= {"created", "updated", "quoted", *_DATE_WORDS}


def plain_feature(text: pd.Series) -> pd.Series | None:
    """The column as a feature, if it holds nothing, only true and false, or only padded codes."""
    if not blank_missing(text.head(100)).dropna().str.fullmatch(r"\d+|[A-Za-z]+").all():
        return None  # which spares most columns a pass over every row
    filled = blank_missing(text)
    words = filled.dropna().drop_duplicates().str.lower()
    if words.isin(_BOOLEANS).all():
        return outcomes(filled)
    if words.str.fullmatch(r"0\d+").any() and words.str.fullmatch(r"\d+").all():
        return filled  # 01067 is a postcode, and no larger than 00999 in any way that matters
    return None


def is_numeric(text: pd.Series, readable: NDArray[np.bool_]) -> bool:
    """Whether the cells are numbers, with perhaps some stray words among them."""
    words = text[text.notna() & ~readable]
    if readable.sum() >= len(words):
        return True
    # A mostly empty column whose gaps are spelt in a way that we do not know.
    return words.nunique() <= 2 and text[readable].nunique() >= SEVERAL_NUMBERS


def categories(text: pd.Series) -> pd.Series:
    """The column as text, with the usual spellings of a missing value made missing."""
    # "none" is an ordinary answer, and so is NA among codes such as EU and APAC.
    filled = blank_missing(text, MISSING - {"none"})
    others = filled.dropna()
    if len(others) and others.str.fullmatch("[A-Z]{2,5}").all() and others.str.len().min() == 2:
        filled = filled.mask(text == "NA", "NA")
    return labels(filled)


def refuse_too_many_categories(name: str, feature: pd.Series) -> None:
    if feature.dtype != float:
        refuse_too_many(name, feature.nunique())


def looks_like_dates(name: str, text: pd.Series) -> bool:
    lowered = map(str.lower, text.dropna().head(1_000))
    sample = [cell for cell in lowered if cell not in MISSING]

    def share(pattern: str) -> float:
        return sum(map(bool, map(re.compile(pattern).fullmatch, sample))) / max(len(sample), 1)

    if share(f"{_DATE_CELL}|{_PERIOD_OR_CLOCK}") > 0.5 or share(_COMPACT_DATE) == 1:
        return True
    # A spreadsheet's day numbers and Unix times look like any number: only the name tells.
    words = set(name_words(name))
    if words & _DATE_WORDS and share(r"[1-5]\d{4}(?:[.,]\d+)?") == 1:
        return True
    recent = r"[34]\d{4}(?:[.,]\d+)?|1\d{9}(?:\d{3})*(?:\.\d+)?"
    return bool(words & _TIME_WORDS) and share(recent) == 1


def name_words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())
