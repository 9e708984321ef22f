"""Boosted trees for the interactions in a pricing rule that a sum of features misses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bope_batch.estimation.blocks import Rows, blocks, renumbered, sample
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.problem import Array, Mask

Inputs = Callable[[Rows], Array]

_FEWEST_QUOTES, _MOST_QUOTES = 60, 60_000
_QUOTES_PER_LEAF, _FEWEST_LEAVES, _MOST_LEAVES = 100, 6, 48
_LEAST_GAIN = 1e-3  # of the variance; boosting stops below it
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
) -> HalfFits | None:
    """Trees fitted to each half and stopped on the other, or None if they predict nothing.

    They learn from the quotes `among`, and predict all. An offer's rows stay in one half.
    """
    rows = np.arange(len(left), dtype=np.int32)[among]
    if len(rows) < _FEWEST_QUOTES or not features:
        return None
    inputs, rows = _inputs(features, usual, left, among), rows[sample(len(rows), _MOST_QUOTES)]
    x, y = inputs(rows), left[rows]
    lots = np.arange(len(y)) if offers is None else renumbered(offers[rows])
    half = np.random.default_rng(0).permutation(lots[-1] + 1)[lots] % 2 == 0
    if half.all():
        return None
    models, held_out, gain = [], y.copy(), 0.0
    for own in (half, ~half):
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
        models.append(trees.fit(x[own], y[own], X_val=x[~own], y_val=y[~own]))
        held_out[~own] -= trees.predict(x[~own])
        gain += float(np.sum(y[~own] ** 2 - held_out[~own] ** 2))
        if gain <= 0:
            return None
    total, difference = np.empty((2, len(left)))
    for block in blocks(len(left)):
        first, second = (model.predict(inputs(block)) for model in models)
        total[block], difference[block] = first + second, first - second
    return HalfFits(total, float(difference.var()), rows, half, held_out)
