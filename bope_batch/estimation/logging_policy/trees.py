"""Boosted trees for the interactions in a pricing rule that a sum of features misses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bope_batch.estimation.blocks import Rows, blocks, renumbered, sample
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.logging_policy.fixed_effects import against_others, cell_means
from bope_batch.estimation.problem import Array, Mask

Inputs = Callable[[Rows], Array]

_FEWEST_QUOTES, _MOST_QUOTES = 60, 60_000
_QUOTES_PER_LEAF, _FEWEST_LEAVES, _MOST_LEAVES = 100, 6, 48
_LEAST_GAIN = 1e-3  # of the variance; boosting stops below it
_MOST_STAGES, _WORTH_A_STAGE = 4, 0.03  # of the variance, explained by the stage before
_DIGITS = 7  # the fits of two currencies agree to this many


@dataclass(frozen=True)
class HalfFits:
    """Two fits, each to half of the log.

    Attributes:
        total: Their sum for each quote.
        disagreement: The variance of their difference.
        rows: The quotes that they were fitted on.
        half: Which of those the first was fitted on.
        held_out: What is left for each of those after the fit that did not see it.
    """

    total: Array
    disagreement: float
    rows: Rows
    half: Mask
    held_out: Array


def _inputs(features: list[Feature], usual: Array, left: Array, among: Rows) -> Inputs:
    """The usual price, numbers as ranks, and categories as their mean log prices."""
    means: list[Array | None] = []
    for feature in features:
        if feature.values is None:
            codes, size = feature.codes[among], len(feature.counts)
            own = np.bincount(codes, usual[among] + left[among], size)
            means.append(np.round(own / np.maximum(np.bincount(codes, None, size), 1), _DIGITS - 1))
        else:
            means.append(None)

    def inputs(rows: Rows) -> Array:
        columns = [
            feature.codes[rows] if mean is None else mean[feature.codes[rows]]
            for feature, mean in zip(features, means, strict=True)
        ]
        return np.column_stack([np.round(usual[rows], _DIGITS), *columns])

    return inputs


def fit_halves(
    features: list[Feature],
    usual: Array,
    left: Array,
    among: Rows = slice(None),
    offers: Codes | None = None,
    products: Codes | None = None,
) -> HalfFits | None:
    """Trees fitted to each half and stopped on the other, or None if they predict nothing.

    They learn from the quotes `among`, and predict all. An offer's rows stay in one half.

    If `left` is net of the means of `products`, so are the fits. A rare product's mean holds much
    of its few quotes' rule, which is noise to the trees until they have learnt it. So they take
    several stages, each on what the last leaves.
    """
    scale = against_others(products, len(left))
    rows = np.arange(len(left), dtype=np.int32)[among][scale[among] > 0]
    if len(rows) < _FEWEST_QUOTES or not features:
        return None
    inputs, rows = _inputs(features, usual, left, among), rows[sample(len(rows), _MOST_QUOTES)]
    x, y = inputs(rows), left[rows] * scale[rows]
    lots = np.arange(len(y)) if offers is None else renumbered(offers[rows])
    half = np.random.default_rng(0).permutation(lots[-1] + 1)[lots] % 2 == 0
    if half.all():
        return None
    sides, models, gain = (half, ~half), [], 0.0
    for own in sides:
        models.append(_boosted(x, y, own))
        gain += models[-1][1] * float(y[~own] @ y[~own])
        if gain <= 0:
            return None
    fits, held_out = np.zeros((2, len(left))), left[rows].copy()
    for own, (trees, share), fit in zip(sides, models, fits, strict=True):
        for stage in range(1, _MOST_STAGES + 1):
            for block in blocks(len(left)):
                fit[block] += trees.predict(inputs(block))
            if products is None:
                break
            fit -= cell_means(products, fit)
            if stage == _MOST_STAGES or share < _WORTH_A_STAGE:
                break
            trees, share = _boosted(x, ((left - fit) * scale)[rows], own)
            if share <= 0:
                break
        held_out[~own] -= fit[rows][~own]
    return HalfFits(fits[0] + fits[1], float((fits[0] - fits[1]).var()), rows, half, held_out)


def _boosted(x: Array, y: Array, own: Mask) -> tuple[HistGradientBoostingRegressor, float]:
    """Trees fitted to these rows, and the share of the others' squares that they explain."""
    trees = HistGradientBoostingRegressor(
        learning_rate=0.3,
        max_iter=150,
        max_leaf_nodes=int(np.clip(len(y) // _QUOTES_PER_LEAF, _FEWEST_LEAVES, _MOST_LEAVES)),
        min_samples_leaf=10,
        early_stopping=True,
        n_iter_no_change=4,
        tol=_LEAST_GAIN * float(y.var()),
        random_state=0,
    )
    others = y[~own]
    errors = others - trees.fit(x[own], y[own], X_val=x[~own], y_val=others).predict(x[~own])
    return trees, 1 - float(errors @ errors) / (float(others @ others) or np.finfo(float).tiny)
