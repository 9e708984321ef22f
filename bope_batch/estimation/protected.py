"""Who pays more: the mean price change in each group of a protected column."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.features import MISSING, Feature, as_frame, read_features
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import FEWEST_IN_GROUP, ModelWarning, ProtectedGroup, price_gaps

Protect = Sequence[str] | str | pd.Series | pd.DataFrame | None

_MOST_GROUPS, _MOST_VALUES, _RANGES = 50, 12, 5
_ROUNDING = 1e-9


def read_protected(protect: Protect, max_gap: Any, log: LoggedQuotes) -> tuple[Feature, ...]:
    """Each column's groups over the evaluated quotes, from features' names or from values."""
    if max_gap is not None and not (isinstance(max_gap, Real) and 0 <= float(max_gap) <= 1):
        raise InputError(f"max_gap is {max_gap!r}; give a share from 0 to 1, such as 0.02.")
    if isinstance(protect, pd.Series | pd.DataFrame):
        rows = log.source[log.evaluated]
        return tuple(_grouped(x.take(rows)) for x in read_features(as_frame(protect, log.n_given)))
    names, known = names_of(protect), {x.name: x for x in log.features}
    if max_gap is not None and not names:
        raise InputError("max_gap is between the groups of a column. Name it with protect.")
    for name in names:
        if name not in known:
            raise InputError(
                f"protect names {name!r}, which is no feature that varies. Pass the column itself, "
                f"or name one of: {', '.join(known)}."
            )
    return tuple(_grouped(known[name].take(log.evaluated)) for name in names)


def names_of(columns: Any) -> list[str]:
    """From one name, several, or the columns themselves."""
    if isinstance(columns, pd.Series):
        return [str(columns.name or 0)]
    listed = [columns] if isinstance(columns, str) else () if columns is None else columns
    return list(dict.fromkeys(map(str, listed)))


def relative_change(target: Array, baseline: Array) -> Array:
    """As a share, which is 0 for a free item."""
    return np.divide(target, baseline, out=np.ones_like(target), where=baseline > 0) - 1


def who_pays_more(
    protected: Sequence[Feature], target: Array, baseline: Array
) -> tuple[ProtectedGroup, ...]:
    change = relative_change(target, baseline) if protected else target
    return tuple(
        ProtectedGroup(column.name, label, int(count), float(total / count))
        for column in protected
        for label, count, total in zip(
            column.labels, column.counts, np.bincount(column.codes, change), strict=False
        )
        if count
    )


def gap_warnings(groups: Sequence[ProtectedGroup], most: float | None) -> list[ModelWarning]:
    return [
        ModelWarning(
            "price_gap",
            f"This policy changes prices by {high.price_change:+.1%} where {high.feature!r} is "
            f"{high.label}, and by {low.price_change:+.1%} where it is {low.label}. That is "
            f"further apart than the {most:.1%} allowed.",
        )
        for low, high in price_gaps(groups)
        if most is not None and high.price_change - low.price_change > most + _ROUNDING
    ]


def _grouped(column: Feature) -> Feature:
    """Many numbers go in ranges of about equal size, and rare values go together."""
    if column.values is None:
        labels, codes = [label or "missing" for label in column.labels], column.codes
    else:
        codes = column.bins(_MOST_VALUES if len(column.values) <= _MOST_VALUES else _RANGES)
        labels = [_range(column, codes == j) for j in range(codes.max() + 1)]
    counts = np.bincount(codes, minlength=len(labels))
    is_own = counts >= FEWEST_IN_GROUP
    is_own[np.argsort(-counts, kind="stable")[_MOST_GROUPS:]] = False
    if np.count_nonzero(counts[~is_own]) == 1:
        is_own = counts > 0
    places = np.where(is_own, np.cumsum(is_own) - 1, is_own.sum())
    own = (label for label, kept in zip(labels, is_own, strict=True) if kept)
    return Feature(column.name, places[codes].astype(np.int16), None, (*own, "all others"))


def _range(column: Feature, members: np.ndarray) -> str:
    codes = column.codes[members]
    if column.values is None or not len(codes) or codes[0] == MISSING:
        return "missing"
    ends = dict.fromkeys(column.values[[codes.min(), codes.max()]].tolist())
    return " to ".join(f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}" for x in ends)
