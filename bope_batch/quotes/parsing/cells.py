"""Cells as text, and what the text means.

Files and databases alike are first turned into columns of text, so that one set of rules decides
what is missing, what is a number and what is a yes, wherever the quotes came from.
"""

import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bope_batch.quotes.limits import BLOCK_ROWS
from bope_batch.screening.spelling import MARKS, read_labels
from bope_batch.screening.spelling import shown as shown

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)", "nil"}
    | {"none", "missing", "(missing)", "(blank)", "\\n", "-", "--", "–", "—", "?", "."}
    | {"n.a", "#nv", "#n/v", "#n/d", "<null>", "[null]", "(empty)", "(none)"}
)
# With the words that spreadsheets write in German, French, Spanish and Dutch.
YES = {"1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "waar"}
NO = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"}

_INVISIBLE = "".join(filter(str.isspace, map(chr, range(0x3001)))) + MARKS


def as_text(values: Sequence[object]) -> pd.Series:
    """Python values as stripped text, with None and blanks missing. Numbers lose no digit."""
    return from_arrow(to_arrow(values))


def to_arrow(values: Sequence[object]) -> pa.Array:
    """Python values as text that is not yet stripped."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {float}:
        return _spelt(pa.array(values, pa.float64()))
    if kinds != {str}:
        values = [None if value is None else _spelling(value) for value in values]
    return pa.array(values, pa.large_string())


def from_arrow(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    text = pd.Series(_spelt(values), dtype="str").str.strip(_INVISIBLE)
    return text.mask(text == "")


def _spelt(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    spelt = values.cast(pa.large_string())
    if not pa.types.is_float64(values.type):
        return spelt
    # Arrow writes 12345678901.0 with an exponent, and such an id would match no other.
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
    return pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.large_string()), spelt)


def _spelling(value: object) -> str:
    match value:
        case bool():
            return "true" if value else "false"
        case float() if value.is_integer():
            return str(int(value))
        case b"\x00" | b"\x01":  # MariaDB's BIT(1)
            return "true" if value == b"\x01" else "false"
        case bytes() | memoryview():
            return value.hex()
    return str(value)


def blank_missing(text: pd.Series, words: Iterable[str] = MISSING) -> pd.Series:
    return text.mask(_is_in(text, [word.lower() for word in words]))


def _is_in(text: pd.Series, lower_case: Collection[str]) -> np.ndarray:
    # pandas' own isin converts the words one by one, which is most of a small file's time.
    lowered = pc.utf8_lower(pa.array(text, pa.large_string()))
    return np.asarray(pc.is_in(lowered, pa.array(lower_case, pa.large_string())))


def identifiers(values: pd.Series) -> pd.Series:
    """Ids or codes in one spelling, so that the integer 12 meets the DECIMAL 12.00."""
    if not isinstance(values.dtype, pd.StringDtype):
        plain = values.astype(object).where(values.notna(), None).tolist()
        values = as_text(plain).set_axis(values.index)
    text = values.str.strip()
    if text.dropna().str.fullmatch(r"-?\d+(\.0+)?").all():
        return text.str.replace(r"\.0+$", "", regex=True)
    return text


def labels(text: pd.Series) -> pd.Series:
    """Categories in one spelling, whether an accent is part of its letter or follows it."""
    distinct = text.dropna().unique()
    split = [label for label in distinct if not unicodedata.is_normalized("NFC", label)]
    if split:
        text = text.replace({label: unicodedata.normalize("NFC", label) for label in split})
    return identifiers(text)


def in_one_spelling(text: pd.Series) -> tuple[pd.Series, tuple[tuple[str, ...], ...]]:
    """The labels in their usual spellings, and the spellings of those that had several."""
    merged = read_labels(text).merged
    usual = {other: first for first, *others in merged for other in others}
    return text.replace(usual) if usual else text, merged


def customers(text: pd.Series) -> pd.Series:
    """Customer ids. The quotes of unknown customers are not taken for one customer's."""
    return identifiers(blank_missing(text, MISSING | {"unknown", "anonymous", "guest"}))


def customer_hashes(who: pd.Series, quote_ids: pd.Series) -> pd.Series:
    """A 64-bit hash of each customer's id. An unknown customer is taken to have that one quote."""
    keys = ("customer " + who).fillna("quote " + quote_ids.fillna(""))
    hashes = np.empty(len(keys), np.uint64)
    for start in range(0, len(keys), BLOCK_ROWS):
        block = keys.iloc[start : start + BLOCK_ROWS].to_numpy(object)
        hashes[start : start + BLOCK_ROWS] = pd.util.hash_array(block, categorize=False)
    return pd.Series(hashes.view(np.int64), who.index)


def outcomes(text: pd.Series) -> pd.Series:
    """1.0 for a yes, 0.0 for a no, and NaN for anything else."""
    # A DECIMAL of many places writes its zero as 0E-10.
    word = text.str.lower().str.replace(r"^([01])[.,]0*$|^(0)e-\d+$", r"\1\2", regex=True)
    return pd.Series(np.select([word.isin(YES), word.isin(NO)], [1.0, 0.0], np.nan), text.index)


def matching_names(wanted: str, names: Collection[str]) -> list[str]:
    """The names equal to `wanted`, or else those that differ only in case and spacing."""
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if folded(name) == folded(wanted)]


def folded(name: str) -> str:
    """A name or a word without its letter case and spacing."""
    plain = unicodedata.normalize("NFKC", name.strip(_INVISIBLE))
    return " ".join(plain.replace("_", " ").casefold().split())
