"""One label in several spellings, and labels that give cause for doubt."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.results.evaluation import ModelWarning

MISSING = -1
CURRENCIES = (
    "USD EUR GBP CHF JPY CNY INR CAD AUD NZD SEK NOK DKK PLN CZK HUF RON BRL MXN ZAR SGD HKD KRW "
    "TRY AED ILS zł Kč Ft lei"
)
# The NULs that pad fixed-width text, and the marks that come with pasted text.
MARKS = "\0\u200b\u200e\u200f\ufeff"
# A space between digits stays, since 1 1/2 is not 11/2.
_IDLE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
_WITHOUT_MARKS = str.maketrans("", "", MARKS)
_LISTED = 3


@dataclass(frozen=True)
class Labels:
    """A column of text, with one code for all spellings of a label.

    Attributes:
        codes: Each row's place among the names, or MISSING.
        names: Each label's usual spelling, in order.
        merged: The spellings of each label that has several, the usual one first.
    """

    codes: NDArray[np.int32]
    names: tuple[str, ...]
    merged: tuple[tuple[str, ...], ...]


def label_key(label: str, *, caseless: bool = False) -> str:
    """What is left of a label without its spaces and its Unicode form. Equal keys are one label."""
    key = _IDLE_SPACE.sub("", _tidy(label))
    return key.casefold() if caseless else key


def read_labels(column: pd.Series, *, caseless: bool = False) -> Labels:
    """The usual spelling is a tidy one if there is any, and then the commonest."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype("str")
    codes, distinct = pd.factorize(column)
    spellings = pd.Series(distinct).astype("str").tolist()
    counts = np.bincount(codes + 1, minlength=len(spellings) + 1)[1:]
    alike = defaultdict(list)
    for code, spelling in enumerate(spellings):
        alike[label_key(spelling, caseless=caseless)].append(code)
    for group in (group for group in alike.values() if len(group) > 1):
        group.sort(key=lambda x: (spellings[x] != _tidy(spellings[x]), -counts[x], spellings[x]))
    groups = sorted(alike.values(), key=lambda group: spellings[group[0]])
    places = np.full(len(spellings) + 1, MISSING, dtype=np.int32)
    for place, group in enumerate(groups):
        places[group] = place
    return Labels(
        places[codes],
        tuple(spellings[group[0]] for group in groups),
        tuple(tuple(spellings[x] for x in group) for group in groups if len(group) > 1),
    )


def merge_warnings(
    subject: str, merged: tuple[tuple[str, ...], ...], also: str = ""
) -> Iterator[ModelWarning]:
    """`subject` begins the sentence, as "The arms" does, and `also` follows the message."""
    if not merged:
        return
    cases = "; ".join(
        f"{' and '.join(map(_told_apart, others[:_LISTED]))} as {shown(usual)}"
        for usual, *others in merged[:_LISTED]
    )
    more = f"; and {len(merged) - _LISTED:,} more" * (len(merged) > _LISTED)
    yield ModelWarning(
        "merged_spellings",
        f"{subject} are spelt in several ways, which are read as one: {cases}{more}. If they "
        f"differ in meaning, rename them.{also}",
    )


def currency_warnings(name: str, labels: Iterable[str]) -> Iterator[ModelWarning]:
    """Warn of a column whose distinct `labels` name several currencies."""
    codes, known = {x.strip().upper() for x in labels if x}, CURRENCIES.upper().split()
    if len(money := sorted(codes.intersection(known))) > max(1, len(codes) / 2):
        yield ModelWarning(
            "mixed_currencies",
            f"The column {name!r} has {money[0]} and {money[1]}. Prices are added up as they are, "
            "so convert them to one currency, or evaluate each by itself.",
        )


def case_warnings(name: str, labels: Iterable[str]) -> Iterator[ModelWarning]:
    """Warn of categories that differ only in letter case, which can matter in a code."""
    first: dict[str, str] = {}
    for label in labels:
        other = first.setdefault(label_key(label, caseless=True), label)
        if other != label and label_key(other) != label_key(label):
            yield ModelWarning(
                "doubtful_feature",
                f"The feature {name!r} has both {shown(other)} and {shown(label)}, which are "
                "different categories. If they are the same, spell them alike.",
            )
            return


def identifier_warning(name: str) -> ModelWarning:
    return ModelWarning(
        "doubtful_feature",
        f"The feature {name!r} looks like an identifier. If so, take it out of the features.",
    )


def shown(cell: object) -> str:
    """A cell, quoted and cut to fit in a message."""
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:40]}…")


def _tidy(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).translate(_WITHOUT_MARKS).split())


def _told_apart(spelling: str) -> str:
    """An accent that follows its letter looks just like one that is part of it."""
    is_plain = unicodedata.is_normalized("NFC", spelling)
    return shown(spelling) + " (in another Unicode form)" * (not is_plain)
