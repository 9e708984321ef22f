"""Customers of a random business, and random ways in which something may depend on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from bope_batch.estimation.problem import Array, Mask

Option = TypeVar("Option")


def pick(rng: np.random.Generator, options: Sequence[Option]) -> Option:
    """An option that is listed twice is twice as likely."""
    return options[int(rng.integers(len(options)))]


@dataclass(frozen=True)
class Customers:
    """One row of `features` for each quote.

    Attributes:
        scores: The standard normal draws behind the features, shape (features, n).
        product: Each quote's product, numbered from 0.
    """

    features: pd.DataFrame
    scores: Array
    product: np.ndarray

    @classmethod
    def draw(cls, n: int, rng: np.random.Generator, products: int = 0) -> "Customers":
        scores = rng.standard_normal((rng.integers(2, 13), n))
        columns: dict[str, object] = {}
        for j, score in enumerate(scores):
            kind = pick(rng, ["plain", "plain", "skewed", "count", "flag", "text", "gaps"])
            if kind in ("count", "flag", "text"):
                cuts = np.sort(rng.normal(0, 0.7, 1 if kind == "flag" else rng.integers(2, 7)))
                codes = np.searchsorted(cuts, score)
                score[:] = (codes - codes.mean()) / (codes.std() or 1)
                labels = rng.permutation(list("pqrstuvw"))
                columns[f"x{j}"] = labels[codes] if kind == "text" else codes
            elif kind == "gaps":
                score[missing := rng.random(n) < 0.15] = 0
                columns[f"x{j}"] = np.where(missing, np.nan, score)
            else:
                columns[f"x{j}"] = np.round(np.exp(10 + score)) if kind == "skewed" else score
        count = products or pick(rng, [1, 1, 3, 3, 12, 400])
        popularity = np.arange(1.0, count + 1) ** -rng.uniform(0, 1)
        product = rng.choice(count, n, p=popularity / popularity.sum())
        columns["product"] = np.char.add("item ", np.arange(count).astype(str))[product]
        return cls(pd.DataFrame(columns), scores, product)

    def by_product(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.product.max() + 1)[self.product]

    def group(self, rng: np.random.Generator) -> Mask:
        """Those above a threshold, in a band, outside one, or in a corner of two features."""
        first, second = self.scores[rng.choice(len(self.scores), 2, replace=False)]
        at = rng.uniform(-0.8, 0.8)
        groups = [first > at, abs(first - at) < 0.4, abs(first) > 1, (first > at) & (second < 0)]
        return next(
            (each for each in rng.permutation(groups) if 0.03 < each.mean() < 0.97), first > 0
        )

    def pattern(self, rng: np.random.Generator) -> Array:
        """A function of the features, with a mean of 0 and a variance of 1."""
        first, second = self.scores[rng.choice(len(self.scores), 2, replace=False)]
        kind = pick(rng, ["one", "sum", "sum", "wave", "product", "group", "group", "by product"])
        if kind == "group":
            values = self.group(rng).astype(float)
        elif kind == "by product" and self.product.any():
            values = self.by_product(rng)
        elif kind == "sum":
            values = rng.standard_normal(len(self.scores)) @ self.scores
        else:
            values = {"wave": np.sin(2 * first), "product": first * second}.get(kind, first)
        return np.clip((values - values.mean()) / (values.std() or 1), -3, 3)
