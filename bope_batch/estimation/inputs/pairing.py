"""Which of a caller's values belongs to which quote: by its pandas label, or by its position."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.problem import Mask
from bope_batch.results.evaluation import ModelWarning


@dataclass(frozen=True, eq=False)
class Pairing:
    """The quotes that a caller gave, and that any later column must be paired with.

    Attributes:
        labels: Their pandas index, if they came with one. Tasks pass on a fit without it.
        kept: Those that are in the log, if not all.
    """

    labels: pd.Index | None = field(default=None, metadata={"stored": False})
    kept: Mask | None = None

    @classmethod
    def of(cls, features: Any, prices: Any, purchased: Any) -> "Pairing":
        """The log's labels are the index that most of the three have, and else the first's.

        The default index comes last, since a column that was rebuilt from an array has it.
        """
        given = (x.index for x in (features, prices, purchased) if _has_index(x))
        indexes = sorted(given, key=_is_default)
        return cls(max(indexes, key=lambda x: sum(map(x.equals, indexes)), default=None))

    def keeping(self, kept: Mask) -> "Pairing":
        kept = kept if self.kept is None else kept & self.kept
        return replace(self, kept=None if kept.all() else kept)

    def aligned(self, columns: Mapping[str, Any]) -> tuple[dict[str, Any], list[ModelWarning]]:
        """The columns in the quotes' order, and a warning for those where that is in doubt."""
        found, doubts = dict[str, Any](), dict[str, list[str]]()
        for name, values in columns.items():
            values = self.by_label(values)
            found[name] = as_pandas(values)
            if _has_index(values) and (doubt := self.doubt(values.index)):
                doubts.setdefault(doubt, []).append(name)
        return found, [_warning(names, doubt) for doubt, names in doubts.items()]

    def paired(self, columns: Mapping[str, Any]) -> tuple[dict[str, Any], list[ModelWarning]]:
        """`aligned`, for the quotes that are kept."""
        found, doubts = self.aligned(columns)
        return {name: self.cut(name, values) for name, values in found.items()}, doubts

    def cut(self, name: str, values: Any) -> Any:
        """The kept quotes' part of a column or a table. A single value is for all of them."""
        if self.kept is None or not (isinstance(values, Mapping) or np.ndim(values)):
            return values
        if not (_has_index(values) or isinstance(values, np.ndarray)):
            values = pd.Series(values) if np.ndim(values) == 1 else pd.DataFrame(values)
        if np.ndim(values) == 2 and not values.shape[1]:
            return None
        if len(values) != len(self.kept):
            raise InputError(f"{name} has {len(values):,} entries; it needs {len(self.kept):,}.")
        return values[self.kept]

    def by_label(self, values: Any) -> Any:
        """In the quotes' order, if its index has just their labels in an order of its own."""
        if self.labels is None or not _has_index(values):
            return values
        if _is_default(values.index) or values.index.equals(self.labels):
            return values
        order = _positions(self.labels, values.index)
        return values if order is None else values.iloc[order]

    def doubt(self, index: pd.Index) -> str | None:
        """Why a column with this index may not be in the quotes' order."""
        labels = self.labels
        if labels is None:
            is_shuffled = pd.api.types.is_integer_dtype(index) and not index.is_monotonic_increasing
            return "its index is out of order, and the log has none" if is_shuffled else None
        if index.equals(labels) or len(index) != len(labels):
            return None
        if not _is_default(index):
            repeats = labels.has_duplicates or index.has_duplicates
            return "its index differs from the log's" + ", and labels repeat" * repeats
        if _positions(labels, index) is not None:
            return "it has the default index, and the log has those labels in another order"
        return None


def as_pandas(values: Any) -> Any:
    """A column or a table of Arrow or Polars as pandas'. It has no labels, so its order counts."""
    if _has_index(values) or not hasattr(values, "to_pandas"):
        return values
    converted = values.to_pandas()
    # An Arrow table that was made from a pandas frame brings back that frame's index.
    is_named = any(name is not None for name in converted.index.names)
    return converted.reset_index(drop=not is_named)


def caution(message: str) -> None:
    """A Python warning that points at the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bope_batch."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def _warning(names: list[str], doubt: str) -> ModelWarning:
    message = (
        f"{' and '.join(names)} {'is' if len(names) == 1 else 'are each'} paired with the quotes "
        f"by position, since {doubt}. If its rows are in another order, every figure is wrong: "
        "give it the log's own index. If the order is right, pass .to_numpy()."
    )
    caution(message)
    return ModelWarning("paired_by_position", message)


def _positions(labels: pd.Index, index: pd.Index) -> Any:
    """Where each label is in the index, if the two hold the same labels once each."""
    is_alike = len(index) == len(labels) and index.nlevels == labels.nlevels
    if not (is_alike and index.is_unique and labels.is_unique):
        return None
    order = index.get_indexer(labels)
    return order if (order >= 0).all() else None


def _has_index(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _is_default(index: pd.Index) -> bool:
    """0, 1, 2 and so on, as pandas numbers a column that it is given no labels for."""
    return index.equals(pd.RangeIndex(len(index)))
