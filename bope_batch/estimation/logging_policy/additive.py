"""A ridge regression of the log price on each feature, and on large price tables."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, hstack
from scipy.special import fdtrc

from bope_batch.estimation.blocks import blocks, sample
from bope_batch.estimation.inputs.features import (
    MAX_CATEGORIES,
    Feature,
    common_levels,
    explained_share,
)
from bope_batch.estimation.logging_policy.fixed_effects import count_cells, crossed
from bope_batch.estimation.problem import Array

_MOST_QUOTES = 100_000
_KNOTS = np.linspace(-2.4, 2.4, 7)  # on normal scores
_MAX_LEVELS = 1_500
_FEW_VALUES = 12
_DENSE_COLUMNS = 300  # beyond this the design is mostly zeros
_LEARNING_STEPS = 15
_PRUNING = 0.05  # of a degree of freedom; removes the terms that chance alone would keep
_LEAST_PENALTY, _LEAST_PRIOR, _LEAST_NOISE = 1e-9, 1e-14, 1e-8  # keep the system definite
_PAIRED_FEATURES = 8
# A table must explain this share of what is left, pass an F-test, and have repeated cells.
_LEAST_TABLE_SHARE, _TABLE_P_VALUE, _MOST_CELLS_PER_QUOTE = 0.1, 1e-5, 0.8


class AdditiveModel:
    """A sum of one function for each feature. It is fitted on a sample of a large log.

    Attributes:
        freedom: The degrees of freedom of the fit, as a share of the quotes fitted.
    """

    def __init__(self, features: list[Feature], n_quotes: int) -> None:
        self.features, self.n_quotes, self.rows = features, n_quotes, sample(n_quotes, _MOST_QUOTES)
        levels = common_levels(features, _MAX_LEVELS)
        terms = [list(_terms(*each)) for each in zip(features, levels, strict=True)]
        sizes = [term.shape[1] for own in terms for term in own]
        self.term = np.repeat(np.arange(len(sizes)), sizes)
        # Each feature's columns, with a row for the missing and then for each code.
        self.bases = [
            csr_array(hstack([csr_array((len(feature.counts) + 1, 0)), *own], format="csr"))
            for feature, own in zip(features, terms, strict=True)
        ]
        self.ends = np.cumsum([basis.shape[1] for basis in self.bases], dtype=np.intp)
        self.codes = [feature.codes[self.rows] + 1 for feature in features]
        self.n = n_quotes if isinstance(self.rows, slice) else len(self.rows)
        self.gram = self._gram()
        self.inverse, self.freedom = np.zeros_like(self.gram), 0.0

    def learn(self, y: Array) -> Array:
        """Set each term's penalty by marginal likelihood (MacKay's updates), and fit `y`."""
        moment, variance, n = self.moment(y), float(y[self.rows].var()), self.n
        if not len(moment) or variance == 0:
            return np.zeros(self.n_quotes)
        n_terms = int(self.term.max()) + 1
        noise, prior = variance / 4, np.full(n_terms, variance / n_terms)
        for _ in range(_LEARNING_STEPS):
            penalty = np.maximum(noise / prior[self.term], _LEAST_PENALTY * n)
            self.inverse = self.inverted(penalty)
            coefficients = self.inverse @ moment
            used = np.bincount(self.term, 1 - penalty * np.diag(self.inverse))
            size = np.bincount(self.term, coefficients**2)
            prior = size / (used + _PRUNING) + _LEAST_PRIOR * variance
            left = n * variance - coefficients @ (2 * moment - self.gram @ coefficients)
            noise = max(float(left / max(n - 1 - used.sum(), 1)), float(_LEAST_NOISE * variance))
        self.freedom = float(used.sum()) / n
        return self.fit(y)

    def fit(self, y: Array) -> Array:
        """The centred fitted values for every quote, at the penalties last learnt."""
        fitted = np.zeros(self.n_quotes)
        parts = np.split(self.inverse @ self.moment(y), self.ends)
        for feature, basis, coefficients in zip(self.features, self.bases, parts, strict=False):
            fitted += np.roll(basis @ coefficients, -1)[feature.codes]
        return fitted - fitted.mean()

    def moment(self, y: Array) -> Array:
        """`Xᵀ(y − mean)` over the fitted quotes."""
        centred = y[self.rows] - y[self.rows].mean()
        sums = [
            np.bincount(codes, centred, basis.shape[0]) @ basis
            for codes, basis in zip(self.codes, self.bases, strict=True)
        ]
        return np.concatenate([np.zeros(0), *sums])

    def inverted(self, penalty: Array) -> Array:
        return cho_solve(cho_factor(self.gram + np.diag(penalty)), np.eye(len(penalty)))

    def _gram(self) -> Array:
        width = len(self.term)
        gram, total = np.zeros((width, width)), np.zeros(width)
        for rows in blocks(self.n) if width else []:
            parts = [
                basis[codes[rows]] for basis, codes in zip(self.bases, self.codes, strict=True)
            ]
            if width <= _DENSE_COLUMNS:
                design = np.hstack([part.toarray() for part in parts])
                gram += design.T @ design
            else:
                design = hstack(parts, format="csr")
                gram += (design.T @ design).toarray()
            total += design.sum(axis=0)
        return gram - np.outer(total, total) / self.n


def price_table(features: list[Feature], left: Array) -> Feature | None:
    """The cells that best explain what is left, if an F-test says that they do.

    Trees learn a large table poorly: a postcode kept as a number, or a region by product list.
    """
    rows = sample(len(left), _MOST_QUOTES)
    left, n = left[rows], len(left[rows])
    most = min(MAX_CATEGORIES, _MOST_CELLS_PER_QUOTE * n)
    discrete = [f for f in features if len(f.counts) <= most]
    tables = [(f, None) for f in discrete if f.values is not None]
    best, best_share = None, _LEAST_TABLE_SHARE
    for first, second in [*tables, *combinations(discrete[:_PAIRED_FEATURES], 2)]:
        cells = crossed(first.codes[rows] + 1, second.codes[rows] + 1 if second else None)
        count = count_cells(cells)
        share = explained_share(cells, left) if _FEW_VALUES < count <= MAX_CATEGORIES else 0.0
        if share > best_share:
            ratio = 1 + share / max(1 - share, np.finfo(float).eps) * (n - 1) / (count - 1)
            if fdtrc(count - 1, n - count, ratio) < _TABLE_P_VALUE:
                best, best_share = (first, second), share
    if best is None:
        return None
    cells = crossed(best[0].codes + 1, best[1].codes + 1 if best[1] else None)
    return Feature("table", (np.cumsum(np.bincount(cells) > 0) - 1).astype(np.int32)[cells], None)


def _terms(feature: Feature, levels: np.ndarray) -> Iterator[csr_array]:
    """Groups of columns that share a penalty.

    A price is often proportional to a feature or to its exponential, so numbers come as they are,
    as logarithms, and as a broken line over their ranks.
    """
    values, size = feature.values, len(feature.counts) + 1

    def indicators(codes: np.ndarray) -> csr_array:
        return csr_array(
            (np.ones(len(codes)), (codes + 1, np.arange(len(codes)))), (size, len(codes))
        )

    if values is None:
        if len(levels):
            yield indicators(levels)
        return
    if feature.has_missing:
        yield indicators(np.array([-1]))
    if len(values) < 2:
        return
    for form in [values, np.log(values)] if values[0] > 0 and len(values) > 2 else [values]:
        scaled = form / np.abs(form).max()
        scaled -= np.average(scaled, weights=feature.counts)
        spread = np.sqrt(np.average(scaled**2, weights=feature.counts))
        yield csr_array(np.append(0, scaled / max(spread, np.finfo(float).eps))[:, None])
    if len(values) > _FEW_VALUES:
        knots = np.arange(len(_KNOTS))
        place = np.interp(np.append(0, feature.scores()), _KNOTS, knots)
        yield csr_array(np.maximum(1 - np.abs(place[:, None] - knots), 0))
    elif len(values) > 2:
        yield indicators(np.arange(len(values)))
