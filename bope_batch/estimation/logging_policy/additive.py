"""A ridge regression of the log price on each feature, and on large price tables."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, hstack
from scipy.special import fdtrc

from bope_batch.estimation.blocks import Rows, blocks
from bope_batch.estimation.inputs.features import (
    Codes,
    Feature,
    common_levels,
    explained_share,
    sample_by_product,
)
from bope_batch.estimation.logging_policy.fixed_effects import cell_means, count_cells, crossed
from bope_batch.estimation.problem import Array, Mask
from bope_batch.screening.catalogues import FEW_CATEGORIES

_MOST_QUOTES = 100_000
_KNOTS = np.linspace(-2.4, 2.4, 7)  # on normal scores
_MAX_LEVELS = 1_500
_FEW_VALUES = 12
_DENSE_COLUMNS = 300  # beyond this the design is mostly zeros
_LEARNING_STEPS = 15
_PRUNING = 0.05  # of a degree of freedom; removes the terms that chance alone would keep
_LEAST_PENALTY, _LEAST_PRIOR, _LEAST_NOISE = 1e-9, 1e-14, 1e-8  # keep the system definite
_PAIRED_FEATURES = 8
_ROUNDING = 0.003  # of a log price; what is left of it needs no large table
_SWEEPS = 6  # among several absorbed features
# A table must explain this share of what is left, pass an F-test, and have repeated cells.
_LEAST_TABLE_SHARE, _TABLE_P_VALUE, _MOST_CELLS_PER_QUOTE = 0.1, 1e-5, 0.8


class AdditiveModel:
    """A sum of one function for each feature. It is fitted on a sample of a large log.

    A text feature is *absorbed* if some category would get no column, or is not in the sample. Its
    categories then get their plain means over all quotes, so a rare product has no residual to
    pass for a price test, and the work does not grow with their number.

    Attributes:
        absorbed: Those features, the one with the most categories first.
        freedom: The degrees of freedom of the columns, as a share of the quotes fitted.
    """

    def __init__(self, given: list[Feature], n_quotes: int) -> None:
        self.n_quotes, self.rows = n_quotes, sample_by_product(given, n_quotes, _MOST_QUOTES)
        listed = [feature for feature in given if not feature.is_catalogue]
        self.features = features = [
            feature
            for feature, own in zip(listed, common_levels(listed, _MAX_LEVELS), strict=True)
            if feature.values is not None or _covers(feature, own, self.rows)
        ]
        self.absorbed = sorted(
            (x for x in given if not any(x is own for own in features)),
            key=lambda x: -len(x.counts),
        )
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
        self.groups = self.absorbed[0].codes[self.rows] if self.absorbed else None
        self.gram = self._gram()
        self.inverse, self.freedom = np.zeros_like(self.gram), 0.0

    def learn(self, y: Array) -> Array:
        """Set each term's penalty by marginal likelihood (MacKay's updates), and fit `y`."""
        moment, variance, n = self.moment(y), float(self._centred(y).var()), self.n
        if not len(moment) or variance == 0:
            return self.fit(y) if self.absorbed else np.zeros(self.n_quotes)
        n_means = 1 if self.groups is None else count_cells(self.groups)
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
            noise = max(
                float(left / max(n - n_means - used.sum(), 1)), float(_LEAST_NOISE * variance)
            )
        self.freedom = float(used.sum()) / n
        return self.fit(y)

    def fit(self, y: Array) -> Array:
        """The centred fitted values for every quote, at the penalties last learnt."""
        means = [np.broadcast_to(0.0, self.n_quotes)] * len(self.absorbed)
        for _ in range(_SWEEPS if len(self.absorbed) > 1 else 1):
            fitted = self.by_columns(y - sum(means[1:]), self.inverse)
            for j, feature in enumerate(self.absorbed):
                means[j] = cell_means(feature.codes, y - fitted - sum(means[:j] + means[j + 1 :]))
        fitted += sum(means)
        return fitted - fitted.mean()

    def by_columns(self, y: Array, inverse: Array) -> Array:
        """The part of the fit that is not absorbed."""
        fitted = np.zeros(self.n_quotes)
        parts = np.split(inverse @ self.moment(y), self.ends)
        for feature, basis, coefficients in zip(self.features, self.bases, parts, strict=False):
            fitted += np.roll(basis @ coefficients, -1)[feature.codes]
        return fitted

    def _centred(self, y: Array) -> Array:
        own = y[self.rows]
        return own - (own.mean() if self.groups is None else cell_means(self.groups, own))

    def moment(self, y: Array) -> Array:
        """`Xᵀ(y − mean)` over the fitted quotes."""
        centred = self._centred(y)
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
        if self.groups is None or not width:
            return gram - np.outer(total, total) / self.n
        # What varies within the absorbed categories, by Frisch, Waugh and Lovell's theorem.
        scales, size = np.bincount(self.groups)[self.groups] ** -0.5, int(self.groups.max()) + 1
        sums = hstack(
            [
                csr_array((scales, (self.groups, codes)), (size, basis.shape[0])) @ basis
                for basis, codes in zip(self.bases, self.codes, strict=True)
            ],
            format="csr",
        )
        return gram - (sums.T @ sums).toarray()


def _covers(feature: Feature, levels: Codes, rows: Rows) -> bool:
    """Whether each category that occurs is among these levels, and in these rows."""
    is_fitted = np.zeros(len(feature.counts), dtype=bool)
    is_fitted[levels] = np.bincount(feature.codes[rows], minlength=len(is_fitted))[levels] > 0
    return bool(is_fitted[feature.counts > 0].all())


def price_table(
    features: list[Feature], left: Array, lots: Mask | None = None, *, any_size: bool = False
) -> Feature | None:
    """The cells that best explain what is left, if an F-test says that they do.

    Trees learn a large table poorly: a postcode kept as a number, or a region by product list.

    Args:
        lots: One row of each offer, since an offer's prices may have moved together.
        any_size: Numbers too may span a large table, as a shop's weeks and products do.
    """
    rows = sample_by_product(features, len(left), _MOST_QUOTES)
    rows = rows if lots is None else np.arange(len(left))[rows][lots[rows]]
    left, n = left[rows], len(left[rows])
    most = min(FEW_CATEGORIES, _MOST_CELLS_PER_QUOTE * n)
    discrete = [f for f in features if len(f.counts) <= most or f.is_catalogue]
    tables = [(f, None) for f in discrete if f.values is not None]
    is_left = left.std() > _ROUNDING
    best, best_share = None, _LEAST_TABLE_SHARE
    for first, second in [*tables, *combinations(discrete[:_PAIRED_FEATURES], 2)]:
        cells = crossed(first.codes[rows] + 1, second.codes[rows] + 1 if second else None)
        count = count_cells(cells)
        # Numbers may tell customers apart, whose own prices are no table.
        is_text = second and first.values is None and second.values is None
        is_long = any_size or is_text or first.is_catalogue or (second and second.is_catalogue)
        limit = max(FEW_CATEGORIES, _MOST_CELLS_PER_QUOTE * n if is_long and is_left else 0)
        share = explained_share(cells, left) if _FEW_VALUES < count <= limit else 0.0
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
