"""A log dealt out at random, into quotes to search on and quotes that stand for all to judge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.blocks import blocks, in_threads
from bope_batch.estimation.estimands import Estimand, Move
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array, Mask
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import target_prices

# A cluster is large from this share of the quotes or the money, and this many times the mean one.
_LARGE_SHARE, _LARGE_TIMES = 0.02, 3


@dataclass(frozen=True, eq=False)
class Part:
    """Some of a log's quotes. `quotes` has the columns that rules read, in their order."""

    fit: Fit
    terms: Terms
    quotes: pd.DataFrame

    def price(self, rule: Rule) -> Array:
        return self.fit.log.unrounded(target_prices(rule, self.quotes, ()), self.terms.baseline)

    def taking(self, members: Mask, weights: Array | None = None) -> "Part":
        """Some of a whole log's quotes."""
        if members.all():
            return self
        fit = self.fit.restricted(self.fit.log.as_given(members))
        fit, rows = replace(fit, log=replace(fit.log, weights=weights)), fit.log.evaluated
        return Part(fit, self.terms.on(rows), self.quotes.iloc[rows])

    def modelled(self, rule: Rule, estimands: Sequence[Estimand]) -> Array:
        """What the reference alone makes of each."""
        move = Move(self.fit.log, self.price(rule), self.terms.baseline, self.terms.costs)
        demand, before = self.fit.estimator().demand, self._demand

        def sums(rows: slice) -> Array:
            both = np.array([demand(move.target[rows], rows), before[rows]])
            return np.array(
                [np.sum(np.array(move.coefficients(x, rows)) * both) for x in estimands]
            )

        parts = blocks(len(before)) if self.fit.log.offers is None else [slice(0, len(before))]
        return np.sum([*in_threads(sums, parts)], axis=0)

    @cached_property
    def _demand(self) -> Array:
        return self.fit.estimator().demand(self.terms.baseline, slice(None))


@dataclass(frozen=True)
class Deal:
    """Clusters stay together. They pair off by their money, and each pair is split by lot.

    Attributes:
        places: How many quotes come before a quote's pair, in a random order.
        is_first: The quote's cluster came first in its pair.
        is_large: No other cluster could stand for it, so it is in every part that stands for all.
    """

    whole: Part
    places: Array
    is_first: Mask
    is_large: Mask

    @classmethod
    def of(cls, whole: Part) -> "Deal":
        log, rng = whole.fit.log, np.random.default_rng(0)
        groups = whole.fit.batches if log.clusters is None else log.clusters
        units = np.arange(log.n_quotes) if groups is None else pd.factorize(groups)[0]
        counts, money = np.bincount(units), np.bincount(units, log.prices * log.quantities)
        most = max(_LARGE_SHARE, _LARGE_TIMES / len(counts))
        is_large = (counts > most * counts.sum()) | (money > most * money.sum())
        ranks = np.empty(len(counts), dtype=int)
        ranks[np.lexsort((rng.random(len(counts)), -money, is_large))] = np.arange(len(counts))
        pairs, second = np.divmod(ranks, 2)
        sizes = np.bincount(pairs, counts * ~is_large)
        order, starts = rng.permutation(len(sizes)), np.empty(len(sizes))
        starts[order] = np.cumsum(sizes[order]) - sizes[order]
        is_first = second == rng.integers(2, size=len(sizes))[pairs]
        return cls(whole, starts[pairs][units], is_first[units], is_large[units])

    def standing_for_all(self, drawn: Mask) -> Part:
        """These quotes and the large clusters, each with its true share of the log."""
        drawn, large = drawn & ~self.is_large, self.is_large
        if not large.any() or not drawn.any():
            return self.whole.taking(drawn | large)
        first = self.whole.fit.log.first_rows
        weights = np.where(large, 1.0, (~large)[first].sum() / drawn[first].sum())
        mean = weights[first][(drawn | large)[first]].mean()
        return self.whole.taking(drawn | large, weights[drawn | large] / mean)
