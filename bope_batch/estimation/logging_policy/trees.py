"""Boosted trees for the interactions in a pricing rule that a sum of features misses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bope_batch.estimation.blocks import Rows, blocks, sample
from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.problem import Array, Mask

Inputs = Callable[[Rows], Array]

_MOST_QUOTES = 60_000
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


def tree_inputs(features: list[Feature], usual: Array, target: Array) -> Inputs:
    """The usual price, numbers as ranks, and categories as their means of `target`."""
    means: list[Array | None] = []
    for feature in features:
        if feature.values is None:
            own = np.bincount(feature.codes, target, len(feature.counts))
            means.append(np.round(own / np.maximum(feature.counts, 1), _DIGITS - 1))
        else:
            means.append(None)

    def inputs(rows: Rows) -> Array:
        columns = [
            feature.codes[rows] if mean is None else mean[feature.codes[rows]]
            for feature, mean in zip(features, means, strict=True)
        ]
        return np.column_stack([np.round(usual[rows], _DIGITS), *columns])

    return inputs


def fit_halves(inputs: Inputs, left: Array) -> HalfFits | None:
    """Trees fitted to each half and stopped on the other, or None if they predict nothing."""
    rows = sample(len(left), _MOST_QUOTES)
    x, y = inputs(rows), left[rows]
    half = np.random.default_rng(0).permutation(len(y)) % 2 == 0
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
