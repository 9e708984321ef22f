"""Fixed effects: which way of grouping the quotes explains a residual beyond chance."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.problem import Array
from bope_batch.screening.catalogues import FEW_CATEGORIES

Name = TypeVar("Name", bound=Hashable)

# A residual of a twentieth of a percent is the rounding of prices.
NOTHING_LEFT = 5e-4**2
# The chance that a search finds anything in pure noise.
_FALSE_DISCOVERY = 1e-3
# Cells that take under a hundredth of the quotes' freedom cost little, so a hint is enough.
_CHEAP, _HINT = 0.01, 0.02
_MOST_FREEDOM = 0.6  # of the quotes'; finer cells would leave next to nothing
_MOST_ROUNDS = 5
_MOST_GROUPINGS = 12
_FEW_VALUES, _QUARTILES = 24, 4
_FEWEST_PER_GROUP = 3


@dataclass(frozen=True)
class Candidate:
    """Cells to try.

    Attributes:
        cells: The residual -> each quote's cell, or None if there is nothing to try.
        within: Groups that the cells subdivide. Differences between groups earn the cells nothing.
        on_a_hint: Whether weak evidence is enough, if the cells are few.
    """

    cells: Callable[[Array], Codes | None]
    within: Codes | None = None
    on_a_hint: bool = False


def cell_means(cells: Codes, values: Array) -> Array:
    """Each quote's cell's mean."""
    return (np.bincount(cells, values) / np.maximum(np.bincount(cells), 1))[cells]


def against_others(cells: Codes | None, n_quotes: int) -> Array:
    """What turns a quote's distance from its cell's mean into that from the others' mean.

    It is 0 for a cell's only quote, and 1 if there are no cells.
    """
    if cells is None:
        return np.broadcast_to(1.0, n_quotes)
    counts = np.bincount(cells)
    return ((counts > 1) * counts / np.maximum(counts - 1, 1))[cells]


def count_cells(cells: Codes) -> int:
    return int(np.count_nonzero(np.bincount(cells)))


def crossed(first: Codes, second: Codes | None) -> Codes:
    """A cell for each pair of codes, which must not be negative."""
    if second is None:
        return first
    cells = first.astype(np.int64) * (int(second.max()) + 1) + second
    return pd.factorize(cells)[0] if cells.max() > 2 * len(cells) else cells


def groupings(features: list[Feature]) -> dict[str, Codes]:
    """Ways to split the quotes into like customers or products, by name."""
    found: dict[str, Codes] = {}
    discrete: list[Codes] = []
    for feature in features[:_MOST_GROUPINGS]:
        if feature.values is None or len(feature.values) <= _FEW_VALUES:
            found[feature.name] = feature.codes + 1
            discrete.append(found[feature.name])
            continue
        found[feature.name] = feature.bins(_QUARTILES)
        if len(feature.values) <= FEW_CATEGORIES:
            found[f"each value of {feature.name}"] = feature.codes + 1
    together = None
    for codes in discrete:
        finer = crossed(codes, together)
        if count_cells(finer) * _FEWEST_PER_GROUP > len(codes):
            break
        if together is not None:
            found["several features at once"] = finer
        together = finer
    return found


def search(candidates: Mapping[Name, Candidate], left: Array) -> list[tuple[Name, Codes]]:
    """Forward selection among the significant candidates, by generalized cross-validation."""
    chosen: list[tuple[Name, Codes]] = []
    left = left - left.mean()
    for _ in range(_MOST_ROUNDS):
        if left.var() < NOTHING_LEFT:
            break
        best, best_gain = None, -math.inf
        centred, within = _Centred.of(left, None), None
        for name, candidate in candidates.items():
            if candidate.within is not within:
                centred, within = _Centred.of(left, candidate.within), candidate.within
            if (cells := candidate.cells(centred.values)) is None:
                continue
            threshold = _FALSE_DISCOVERY / len(candidates)
            gain = _gain(cells, centred, threshold, candidate.on_a_hint)
            if gain > best_gain:
                best, best_gain = (name, cells), gain
        if best is None:
            break
        chosen.append(best)
        left = left - cell_means(best[1], left)
    return chosen


@dataclass(frozen=True)
class _Centred:
    """A residual less its groups' means.

    Attributes:
        opposed: Centring gives two quotes of a group a covariance of minus this, on average.
    """

    values: Array
    groups: int
    opposed: Array

    @classmethod
    def of(cls, left: Array, within: Codes | None) -> "_Centred":
        if within is None:
            return cls(left, 1, left**2 / max(len(left) - 1, 1))
        values, others = left - cell_means(within, left), np.maximum(np.bincount(within) - 1, 1)
        return cls(values, count_cells(within), values**2 / others[within])


def _gain(cells: Codes, centred: _Centred, threshold: float, on_a_hint: bool) -> float:
    """The fall in the cross-validated sum of squares, or −∞ if chance may explain the cells."""
    left, groups = centred.values, centred.groups
    counts, total = np.bincount(cells), float(left @ left)
    freedom, n = np.count_nonzero(counts) - groups, len(left) - groups
    if not 0 < freedom < _MOST_FREEDOM * n or total <= 0:
        return -math.inf
    if on_a_hint and freedom <= _CHEAP * n:
        threshold = _HINT
    counts = np.maximum(counts, 1)
    between = float(np.sum(np.bincount(cells, left) ** 2 / counts))
    # Products of pairs within cells have a known variance, however the noise's size varies.
    if between <= total * freedom / n:
        return -math.inf
    squares = np.bincount(cells, left**2) / counts
    pairs = between - squares.sum() + float((1 - 1 / counts) @ np.bincount(cells, centred.opposed))
    variance = 2 * float(np.sum(squares**2 - np.bincount(cells, (left**2) ** 2) / counts**2))
    shape = min(squares.sum() ** 2 / float(squares @ squares), freedom)
    if (
        variance <= 0
        or chdtrc(shape, max(shape + pairs * math.sqrt(2 * shape / variance), 0)) > threshold
    ):
        return -math.inf
    return total - (total - between) / (1 - freedom / n) ** 2
