"""Features as ranks and categories, which do not depend on units or on the order of anything."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import Rows, sample
from bope_batch.estimation.problem import Array, Mask
from bope_batch.screening.catalogues import FEW_CATEGORIES, names_products, refuse_too_many
from bope_batch.screening.spelling import MISSING, read_labels, shown

MAX_FEATURES = 200
_BINS = 24
_EXTREME_RANK = 1e-3  # normal scores stop at about ±3
_PLAIN_LEVELS = 100
_BINNED_PRODUCTS = 200
# A number with more values than this is rounded to a grid that is fine in rank, size and ratio.
_MAX_VALUES = 48_000

Codes = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Feature:
    """One column.

    Attributes:
        codes: A number's place among the distinct values, or MISSING; a category's place among
            the categories, of which a missing value is one.
        values: The distinct numbers, rising. None for categories.
        labels: The categories' names.
        merged: The spellings of each category that has several.
    """

    name: str
    codes: Codes
    values: Array | None
    labels: tuple[str, ...] = ()
    merged: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of_numbers(cls, name: str, numbers: Array) -> "Feature":
        """A numeric feature, with NaN for missing values."""
        values = np.unique(numbers)
        values = values[~np.isnan(values)]
        if len(values) > _MAX_VALUES:
            values = _thinned(values)
        codes = np.searchsorted(values[:-1] + np.diff(values) / 2, numbers).astype(np.int32)
        codes[np.isnan(numbers)] = MISSING
        return cls(name, codes, values)

    def take(self, rows: Rows) -> "Feature":
        return Feature(self.name, self.codes[rows], self.values, self.labels)

    @cached_property
    def counts(self) -> Codes:
        """The quotes with each code, the missing aside."""
        size = len(self.labels if self.values is None else self.values)
        return np.bincount(self.codes + 1, minlength=max(size, 1) + 1)[1:]

    @property
    def has_missing(self) -> bool:
        return int(self.counts.sum()) < len(self.codes)

    @property
    def is_catalogue(self) -> bool:
        """Whether it has too many categories for each to get a column."""
        return self.values is None and len(self.counts) > FEW_CATEGORIES

    def ranks(self, most: int) -> Codes:
        """Each quote's category by how common it is, from 0. The rarer ones all get `most`."""
        ranks = np.full(len(self.counts), most, dtype=np.int16)
        common = np.argsort(-self.counts, kind="stable")[:most]
        ranks[common] = np.arange(len(common))
        return ranks[self.codes]

    def repeats(self, other: "Feature") -> bool:
        """Whether the other's value tells this one's."""
        told = np.zeros(len(other.counts) + 1, dtype=self.codes.dtype)
        told[other.codes] = self.codes
        return np.array_equal(told[other.codes], self.codes)

    def condition(self, rows: Mask) -> str:
        """In words, the category or the range of values that these quotes have."""
        low, high = self.codes[rows].min(), self.codes[rows].max()
        if self.values is None:
            value = shown(self.labels[low]) if self.labels[low] else "missing"
            value = value if low == high else "rare"
        elif low == MISSING:
            value = "missing"
        else:
            value = f"{self.values[low]:g}" + f" to {self.values[high]:g}" * bool(high > low)
        return f"{self.name!r} is {value}"

    def per_quote(self, per_code: Array, missing: float = 0.0) -> Array:
        return np.append(per_code, missing)[self.codes]

    def shares(self) -> Array:
        """For each code, the share of quotes below it, counting half of its own."""
        counts = self.counts
        return (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)

    def scores(self) -> Array:
        """Each code's rank as a standard normal score."""
        return ndtri(np.clip(self.shares(), _EXTREME_RANK, 1 - _EXTREME_RANK))

    def bins(self, most: int = _BINS) -> Codes:
        """Categories, with a catalogue's rare ones together; numbers in a few groups of equal
        size, and the missing."""
        if self.values is None:
            return self.ranks(_BINNED_PRODUCTS) if self.is_catalogue else self.codes
        if len(self.values) <= most:
            return self.codes + 1
        return np.append(1 + self.shares() * most, 0).astype(np.int32)[self.codes]


def as_frame(features: Any, n_quotes: int) -> pd.DataFrame:
    if features is None:
        return pd.DataFrame(index=range(n_quotes))
    try:
        frame = pd.DataFrame(features)
    except (TypeError, ValueError) as error:
        raise InputError(f"features must be a table with one row per quote: {error}") from error
    if frame.shape[1] == 0:
        return pd.DataFrame(index=range(n_quotes))
    if len(frame) != n_quotes:
        raise InputError(f"features has {len(frame):,} rows, but there are {n_quotes:,} prices.")
    if frame.shape[1] > MAX_FEATURES:
        raise InputError(
            f"There are {frame.shape[1]:,} features and the limit is {MAX_FEATURES}. "
            "Keep those that prices depend on, and the best predictors of a purchase."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two features are named {twice!r}; rename or drop one.")
    return frame.reset_index(drop=True)


def read_features(frame: pd.DataFrame) -> list[Feature]:
    """Every column that varies."""
    features = [_feature(str(name), column) for name, column in frame.items()]
    return [feature for feature in features if np.ptp(feature.codes) > 0]


def explained_share(bins: Codes, values: Array) -> float:
    """The share of variance that group means explain, beyond what chance would."""
    centred, counts = values - values.mean(), np.bincount(bins)
    total, groups = float(centred @ centred), np.count_nonzero(counts)
    if total == 0 or groups >= len(values):
        return 0.0
    between = float(np.sum(np.bincount(bins, centred) ** 2 / np.maximum(counts, 1)))
    return 1 - (1 - between / total) * (len(values) - 1) / (len(values) - groups)


def sample_by_product(features: list[Feature], n_quotes: int, most: int) -> Rows:
    """As `sample`, but of a catalogue it takes whole products, whose prices show only together.

    A product that would fill much of the sample is thinned instead.
    """
    catalogues = [feature for feature in features if feature.is_catalogue]
    if n_quotes <= most or not catalogues:
        return sample(n_quotes, most)
    products = max(catalogues, key=lambda feature: len(feature.counts))
    is_large = products.counts > most / _PLAIN_LEVELS
    drawn = np.random.default_rng(0).random(len(is_large)) < most / n_quotes
    chosen, some = (drawn & ~is_large)[products.codes], sample(n_quotes, most)
    chosen[some] |= is_large[products.codes[some]]
    return np.flatnonzero(chosen)


def common_levels(features: list[Feature], budget: int) -> list[Codes]:
    """For each feature, its categories that are among the `budget` most frequent of them all."""
    counts = [f.counts if f.values is None else np.zeros(0, dtype=np.intp) for f in features]
    pooled = np.concatenate([np.zeros(0, dtype=np.intp), *counts])
    kept = np.zeros(len(pooled), dtype=bool)
    kept[np.argsort(-pooled, kind="stable")[:budget]] = True
    ends = np.cumsum([len(each) for each in counts], dtype=np.intp)
    return [np.flatnonzero(each) for each in np.split(kept, ends)[:-1]]


def plain_matrix(features: list[Feature], n_quotes: int) -> Array:
    """Numbers as they are and categories as indicators: what the paper's methods take."""
    columns: list[Any] = []
    for feature, levels in zip(features, common_levels(features, _PLAIN_LEVELS), strict=True):
        if feature.values is None:
            columns += [feature.codes == level for level in levels]
            continue
        median = feature.values[np.searchsorted(feature.shares()[:-1], 0.5)]
        columns.append(feature.per_quote(feature.values, median))
        if (missing := feature.codes == MISSING).any():
            columns.append(missing)
    return np.column_stack([np.empty((n_quotes, 0)), *columns])


def _feature(name: str, column: pd.Series) -> Feature:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind.startswith(("date", "time", "period")):
        raise InputError(
            f"The feature {name!r} holds dates or times. If it is the time of the quote, pass it "
            "as quoted_at. Otherwise turn it into what matters, such as the customer's tenure."
        )
    if _holds_numbers(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        if np.isinf(numbers).any():
            raise InputError(f"The feature {name!r} holds infinity; make those values missing.")
        if not (names_products(name) and column.nunique() > FEW_CATEGORIES):
            return Feature.of_numbers(name, numbers)
    return read_categories(name, column)


def read_categories(name: str, column: pd.Series) -> Feature:
    if len(column) > FEW_CATEGORIES:
        refuse_too_many(name, column.nunique())
    text = read_labels(column)
    codes, levels = text.codes, text.names
    if codes.min() == MISSING:
        return Feature(name, codes + 1, None, ("", *levels), text.merged)
    return Feature(name, codes, None, levels, text.merged)


def _thinned(values: Array) -> Array:
    count, ends = _MAX_VALUES // 3, (values[0], values[-1])
    grids = [np.linspace(*ends, count), np.geomspace(*ends, count) if ends[0] > 0 else ends]
    by_size = np.searchsorted(values[:-1], np.concatenate(grids))
    return values[np.union1d(np.linspace(0, len(values) - 1, count).astype(np.intp), by_size)]


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype == object:
        return all(isinstance(value, Real | Decimal | np.bool_) for value in column.dropna())
    return pd.api.types.is_numeric_dtype(column)
