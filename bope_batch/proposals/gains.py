"""What each choice of price gains on each quote, and its share of the judge's margin."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from bope_batch.estimation.assessment import Terms, lift_bounds
from bope_batch.estimation.bounds import Bound, multiplier
from bope_batch.estimation.estimands import Estimand, Move, Quantity
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.models.safe.estimator import SafeEstimator
from bope_batch.estimation.problem import Array

# The model smooths over a step in sensitivity, so each quote's gain also gets this share of its
# doubly robust correction. That fades where Σ ℓ² is not well above the second figure.
_RESIDUAL_WEIGHT, _LITTLE_VARIATION = 0.3, 10.0


@dataclass(frozen=True)
class Parts:
    """Each quote's part in a lift and in its margin under each choice, shape (choices, n)."""

    estimate: Array
    bias: Array
    variance: Array


class GainModel:
    """What the search knows of demand, and of the margins."""

    def __init__(self, fitted: Fit, seen: Fit, terms: Terms, n_judged: int) -> None:
        log, self.seen, self.terms = fitted.log, seen, terms
        self.fitted, self.demand = fitted, lambda x: fitted.estimator().demand(x, slice(None))
        estimator = fitted.estimator()
        assert isinstance(estimator, SafeEstimator)
        self.estimator = estimator
        everyone = np.arange(len(log.source))
        self.is_seen = np.isin(everyone[log.evaluated], everyone[seen.log.evaluated])
        self.n_judged, self.before = n_judged, self.demand(terms.baseline)
        self.residual = (
            self.is_seen * (log.outcomes - self.demand(log.prices)) / self.is_seen.mean()
        )
        chance = fitted.evidence.policy.unforeseen[log.evaluated]
        # A quote's residual times this is an estimate of what the model misses of its slope.
        to_slope = chance / (chance.var() + _LITTLE_VARIATION / seen.log.n_quotes)
        self.missed = _RESIDUAL_WEIGHT * to_slope * self.residual

    def noise(self, prices: Array) -> Array:
        """The standard error that the correction gives the difference between each two choices."""
        log, terms = self.fitted.log, self.terms
        move = Move(log, log.prices, log.prices, terms.costs)
        errors = move.worth(terms.basis, log.prices, slice(None)) * self.missed
        terms_of = np.array([(errors * self._nearest(x))[self.is_seen] for x in prices])
        return np.asarray(squareform(pdist(terms_of)))

    def _nearest(self, prices: Array) -> Array:
        """The tried positions that are nearest to these prices'."""
        log, evidence = self.fitted.log, self.fitted.evidence
        logged = evidence.policy.deviation[log.evaluated]
        return evidence.nearest(
            log, slice(None), logged + np.log(log.felt(prices) / log.felt_prices)
        )

    def level(self, quantity: Quantity) -> tuple[float, float]:
        """The baseline's, and the standard error that the whole log leaves it."""
        log, baseline = self.fitted.log, self.terms.baseline
        worth = Move(log, baseline, baseline, self.terms.costs).worth(
            quantity, baseline, slice(None)
        )
        spread = self.estimator.quotes.reference.scatter.dispersion * log.link.slope(self.before)
        variance = worth**2 @ spread * log.n_quotes / len(log.source)
        return float(worth @ (self.before + self.residual)), math.sqrt(variance)

    def parts(self, prices: Array, quantities: set[Quantity]) -> dict[Quantity, Parts]:
        terms, log = self.terms, self.fitted.log
        lifts, before = [Estimand(x, 1.0) for x in sorted(quantities)], self.before
        found = {x: np.zeros((3, *prices.shape), "f4") for x in lifts}
        start, of_seen = self._nearest(terms.baseline), terms.on(np.flatnonzero(self.is_seen))
        for j, target in enumerate(prices):
            move, after = Move(log, target, terms.baseline, terms.costs), self.demand(target)
            change, tried_way = move.change(slice(None)), self._nearest(target) - start
            if self.estimator.quotes.falls:
                after = np.where(change > 0, np.minimum(after, before), np.maximum(after, before))
            bounds = lift_bounds(self.seen, target[self.is_seen], of_seen, lifts)
            for lift in lifts:
                on_target, on_baseline = move.coefficients(lift, slice(None))
                estimate = on_target * (after + self.missed * tried_way) + on_baseline * before
                if log.roles.is_menu:
                    # A group may hold some of an offer's items, which answer for what they divert.
                    midway = log.link.slope((after + before) / 2)
                    estimate += self.estimator.spillover(move, on_target * midway)
                exposed = np.abs(on_target) * log.link.slope(after)
                margins = self._shared_out(bounds[lift], on_target, exposed, change, tried_way)
                found[lift][:, j] = estimate, *margins
        return {lift.quantity: Parts(*own) for lift, own in found.items()}

    def _shared_out(
        self, bound: Bound, worth: Array, exposed: Array, change: Array, tried_way: Array
    ) -> tuple[Array, Array]:
        """A flat change's bias and variance, among the quotes that they come from."""
        bias = max(bound.margin - bound.sampling, 0.0)
        untried = min(bound.doubt.untried, bias) if bound.doubt else 0.0
        times = self.seen.log.n_quotes / self.n_judged
        variance = times * (bound.sampling / multiplier(bound.epsilon, "normal")) ** 2
        return (
            untried * _shares(exposed * np.abs(change - tried_way))
            + (bias - untried) * _shares(exposed * np.abs(change)),
            variance * _shares(np.abs(worth) * exposed * tried_way**2),
        )


def _shares(weights: Array) -> Array:
    return weights / (weights.sum() or 1.0)
