"""What a launch changed, where no holdout shows it: the old prices, and the kinds of quote it took.

Both are learnt by a regression tree on the features. No outcome is read.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array, Mask

_MOST_QUOTES, _MOST_LEAVES, _FEWEST_IN_A_LEAF = 100_000, 256, 20
# A split must explain this many times the variance of one quote, which chance does not.
_LEAST_GAIN = 30
# A kind of quote is the pilot's if it is priced this often, beside the kind that is priced most.
_OFTEN, _NEARLY_ALL = 0.5, 0.99
_SURELY, _LEAST_MOVE = 2, 0.01  # standard errors, and of a log price
_PRICE = "the policy's price"


@dataclass(frozen=True)
class _Tree:
    """`means` orders the categories of each text feature."""

    tree: DecisionTreeRegressor
    means: dict[str, pd.Series | None]

    @classmethod
    def of(cls, features: pd.DataFrame, values: Array, least_gain: float) -> Self:
        means = {
            str(name): None
            if column.dtype == float
            else pd.Series(values).groupby(column.fillna("").to_numpy()).mean()
            for name, column in features.items()
        }
        tree = DecisionTreeRegressor(
            max_leaf_nodes=_MOST_LEAVES,
            min_samples_leaf=_FEWEST_IN_A_LEAF,
            min_impurity_decrease=least_gain * float(values.var()) / len(values) + 1e-14,
            random_state=0,
        )
        found = cls(tree, means)
        tree.fit(found._matrix(features), values)
        return found

    def predict(self, features: pd.DataFrame) -> Array:
        return np.asarray(self.tree.predict(self._matrix(features)))

    def leaves(self, features: pd.DataFrame) -> Codes:
        return np.asarray(self.tree.apply(self._matrix(features)))

    def _matrix(self, features: pd.DataFrame) -> Array:
        """A feature may be empty in one window, and so be taken for a number there."""
        columns = [
            pd.to_numeric(features[name], errors="coerce")
            if means is None
            else features[name].astype(object).fillna("").map(means)
            for name, means in self.means.items()
        ]
        matrix = np.column_stack([np.zeros(len(features)), *columns]).astype(float)
        return matrix.clip(np.finfo(np.float32).min, np.finfo(np.float32).max)


@dataclass(frozen=True)
class OldPrices:
    """How the prices before a launch stood to the policy's.

    A later quote takes that ratio from an earlier quote of its leaf. So `price * 1.05` is undone
    exactly, and old prices that varied among like customers vary as much again.

    Attributes:
        leaves, moves: Of the earlier quotes, by leaf: the log of the old price over the policy's.
        features, logged: Those quotes' features and log prices.
    """

    tree: _Tree
    leaves: Codes
    moves: Array
    features: pd.DataFrame
    logged: Array

    @classmethod
    def learn(cls, features: pd.DataFrame, logged: Array, policy: Array) -> Self:
        """From quotes before the launch, and the policy's prices for them."""
        rows = _some(len(logged))
        sample = features.iloc[rows].copy()  # a view would keep the whole snapshot in memory
        known = sample.assign(**{_PRICE: policy[rows]})
        moves = np.round(_log(logged[rows]) - _log(policy[rows]), 12)
        tree = _Tree.of(known, moves, least_gain=1)
        leaves = tree.leaves(known)
        order = np.lexsort((moves, leaves))
        return cls(tree, leaves[order], moves[order], sample, _log(logged[rows]))

    def of(self, features: pd.DataFrame, charged: Array, lots: Array) -> Array:
        """For quotes that the policy priced. Each has a lot of its own, from 0 to below 1."""
        leaves = self.tree.leaves(features.assign(**{_PRICE: charged}))
        first, end = (np.searchsorted(self.leaves, leaves, side) for side in ("left", "right"))
        return charged * np.exp(self.moves[first + (lots * (end - first)).astype(np.intp)])

    def unmoved_share(self, features: pd.DataFrame, charged: Array, old: Array) -> float:
        """The share of the policy's changes that are for kinds of quote whose prices stayed put."""
        rows = _some(len(charged))
        features, change = features.iloc[rows], (_log(charged) - _log(old))[rows]
        usual = _Tree.of(self.features, self.logged, _LEAST_GAIN)
        left = (
            _log(charged[rows]) - usual.predict(features),
            self.logged - usual.predict(self.features),
        )
        kinds = _Tree.of(features, left[0], _LEAST_GAIN)
        after, before = (
            pd.Series(x).groupby(kinds.leaves(own)).agg(["mean", "sem"])
            for x, own in zip(left, (features, self.features), strict=True)
        )
        planned = pd.Series(change).groupby(kinds.leaves(features)).agg(["mean", "size"])
        seen = (after["mean"] - before["mean"]).abs() + _SURELY * np.hypot(
            after["sem"], before["sem"]
        )
        sizes = planned["mean"].abs()
        is_unmoved = (seen.reindex(planned.index) < sizes / 2) & (sizes > _LEAST_MOVE)
        return float((sizes * planned["size"])[is_unmoved].sum() / (np.abs(change).sum() or 1.0))


@dataclass(frozen=True)
class Pilot:
    """The kinds of quote that a policy prices, if that is not all kinds."""

    tree: _Tree
    least: float

    @classmethod
    def find(cls, features: pd.DataFrame, priced: Mask) -> Self | None:
        """From the quotes since the launch. A share that is drawn by lot is no pilot."""
        if priced.all() or not priced.any():
            return None
        rows = _some(len(priced))
        tree = _Tree.of(features.iloc[rows], priced[rows].astype(float), _LEAST_GAIN)
        shares = tree.predict(features.iloc[rows])
        least = _OFTEN * float(shares.max())
        return None if np.mean(shares >= least) >= _NEARLY_ALL else cls(tree, least)

    def covers(self, features: pd.DataFrame) -> Mask:
        return self.tree.predict(features) >= self.least


def _log(prices: Array) -> Array:
    """A free item stays free, so any constant will do for it."""
    return np.log(np.where(prices > 0, prices, 1.0))


def _some(n_quotes: int) -> slice:
    return slice(None, None, math.ceil(n_quotes / _MOST_QUOTES))
