"""Numbers as people write them: 1,234.50 and 1.234,50 and € 12 and (3.5) and 7%."""

import re
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bope_batch.screening.spelling import CURRENCIES

Decimal = Literal[".", ","]

_SPACE = " \u00a0\u2009\u202f"
_UNIT = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿₫₱₦₴円元%]|kr\.?|Rs\.?|Fr\.|{'|'.join(CURRENCIES.split())})"


def _pattern(decimal: str, thousands: str) -> str:
    mark, group = re.escape(decimal), re.escape(thousands)
    whole = "|".join(
        [
            "[0-9]+",
            f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+",
            f"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}",  # India's 12,34,567
            f"[1-9][0-9]{{0,2}}(?:[{_SPACE}'’][0-9]{{3}})+",
        ]
    )
    return f"[+-]?(?:(?:{whole})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"


@dataclass(frozen=True)
class Numerals:
    """A column read with a decimal point and with a decimal comma: NaN where that fails."""

    text: pd.Series
    point: NDArray[np.float64]
    comma: NDArray[np.float64]

    @classmethod
    def read(cls, text: pd.Series, stored: NDArray[np.bool_] | None = None) -> Self:
        """`stored` marks the cells that a spreadsheet or Parquet file held as numbers."""
        stored = np.zeros(len(text), dtype=bool) if stored is None else stored
        codes, distinct = pd.factorize(text.mask(stored))
        bare = _without_units(pd.Series(distinct, dtype="str"))
        # The code of a missing cell is -1, which picks the NaN at the end.
        point = np.append(_convert(bare, ".", ","), np.nan)[codes]
        comma = np.append(_convert(bare, ",", "."), np.nan)[codes]
        point[stored] = comma[stored] = _floats(text[stored])
        return cls(text, point, comma)

    @property
    def readable(self) -> NDArray[np.bool_]:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> NDArray[np.bool_]:
        """The cells, such as 1.234, that are different numbers under the two marks."""
        return ~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma)

    @property
    def suggest_thousands(self) -> bool:
        """Whether 1.200 stands beside 950: what pads one fraction with zeros pads them all."""
        padded = self.text[self.ambiguous].str.contains(r"[.,]\d\d0")
        return bool(padded.any() and ((self.point == self.comma) & (self.point != 0)).any())

    @property
    def evident_decimal(self) -> Decimal | None:
        """The mark that reads more of the cells, if one does."""
        advantage = np.isnan(self.comma).sum() - np.isnan(self.point).sum()
        return None if advantage == 0 else "." if advantage > 0 else ","

    def values(self, decimal: Decimal) -> NDArray[np.float64]:
        return self.point if decimal == "." else self.comma


def mixed_units(numerals: pd.Series) -> pd.Series:
    """Two of the numbers whose currency or percent signs differ, or none."""
    signed = numerals.str.contains(_UNIT)
    if not signed.any():
        return numerals[:0]
    units = numerals.str.replace(f"^.*?({_UNIT}).*$", r"\1", regex=True).where(signed, "")
    # 12 beside $12 is the same money, but 0.15 beside 15% is another scale.
    distinct = (units if (units == "%").any() else units[signed]).drop_duplicates()
    return numerals.loc[distinct.index[:2]] if len(distinct) > 1 else numerals[:0]


def database_numbers(text: pd.Series) -> pd.Series:
    """A database column as floats, with NaN for what is not plainly one number."""
    try:
        return pd.Series(_floats(text), text.index)
    except pa.ArrowInvalid:
        numerals = Numerals.read(text)
    if decimal := numerals.evident_decimal:
        return pd.Series(numerals.values(decimal), text.index)
    unsettled = numerals.ambiguous & text.str.contains(",", regex=False)
    return pd.Series(numerals.point, text.index).mask(unsettled)


def _without_units(text: pd.Series) -> pd.Series:
    if text.str.fullmatch(r"-?[0-9.,]+(?:[eE][+-]?[0-9]+)?").all():
        return text
    gap = f"[{_SPACE}]*"
    for pattern, replacement in [
        ("[−–—]", "-"),
        (r"^\((.*)\)$", r"-\1"),  # accountants' negatives
        (f"^([+-]?){gap}{_UNIT}{gap}", r"\1"),
        (f"{gap}{_UNIT}$", ""),
        (r"^\((.*)\)$", r"-\1"),
        ("^(.*[0-9])-$", r"-\1"),
        ("([0-9][.,])--?$", r"\1"),  # 12,- is a whole amount
    ]:
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _convert(bare: pd.Series, decimal: str, thousands: str) -> NDArray[np.float64]:
    valid = bare.str.fullmatch(f"{_pattern(decimal, thousands)}|[+-]?(?:inf|Inf|Infinity)")
    digits = bare.where(valid).str.replace(f"[{thousands}{_SPACE}'’+]", "", regex=True)
    return _floats(digits.str.replace(",", ".", regex=False))


def _floats(text: pd.Series) -> NDArray[np.float64]:
    # Arrow rounds correctly, so a float that a database printed comes back with the same bits.
    floats = pa.array(text, pa.large_string()).cast(pa.float64())
    return np.array(floats.to_numpy(zero_copy_only=False))
