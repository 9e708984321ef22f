"""The noise of a weighted sum of residuals, from sums that add up over blocks of quotes."""

import math
from dataclasses import dataclass, field
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bope_batch.estimation.bounds import DailyNoise, NormalNoise, bernstein_noise
from bope_batch.estimation.estimands import Request
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.models.safe.scatter import Scatter
from bope_batch.estimation.problem import Array

# The normal bound is trusted up to this Lyapunov ratio, and these shares of the variance.
_MOST_LYAPUNOV, _MOST_FROM_ONE_QUOTE, _MOST_FROM_ONE_CLUSTER = 0.3, 0.05, 0.35
_FEWEST_CLUSTERS = 6.0  # effective ones
_HIDDEN = 2  # times the Lyapunov ratio, of the variance
_SKETCH = 1_024


@dataclass(frozen=True)
class NoiseSums:
    """For weights `x`, residuals `e` and variances `v`. A quote without a cluster is its own.

    Attributes:
        totals: Over the quotes and over the clusters, as `Noise.of` unpacks them.
        largest: The maxima, likewise.
        direction: A count sketch of the clusters' sums of `x e`.
        daily: For each set of weights, if the log was told its days.
        opposed: What a menu's variance lacks because its items exclude each other.
        powers: For units, the sums of the clusters' third and fourth powers of `x e`.
        shocks: For each of the scatter's further groupings, its groups' sums of `x e`.
    """

    totals: Array
    largest: Array
    direction: Array
    daily: list[DailyNoise]
    opposed: Array
    powers: Array
    shocks: list[csr_array] = field(default_factory=list)

    @classmethod
    def of(cls, quotes: Quotes, rows: slice, x: Array, demand: Array) -> "NoiseSums":
        """`x` has a row for each set of weights. The block must split no cluster."""
        log, reference = quotes.log, quotes.reference
        variance, size = log.link.slope(demand), np.abs(x)
        terms, shares, per_price = (
            x * (log.outcomes[rows] - demand),
            x * x * variance,
            size / log.felt_prices[rows],
        )
        opposed, n = np.zeros(len(x)), len(demand)
        if reference.siblings and reference.siblings.exclusive:
            offers = log.offers_in(rows)
            expected = x * (demand / np.maximum(offers.total(demand), 1))
            pairs = _squares(np.add.reduceat(expected, offers.starts, axis=1)) - _squares(expected)
            opposed = reference.siblings.exclusive * pairs
        shocks = [
            csr_array(terms)
            @ csr_array(
                (np.ones(n), codes[log.positions(rows)], np.arange(n + 1)),
                (n, int(codes.max()) + 1),
            )
            for codes in reference.scatter.shocks
        ]
        totals = [
            terms.sum(axis=1),
            shares.sum(axis=1),
            _squares(terms),
            (shares * x) @ (1 - 2 * demand),
            (shares * size) @ (1 - 2 * variance),
            per_price.sum(axis=1),
            _squares(per_price),
        ]
        largest, daily = [size.max(axis=1), shares.max(axis=1)], []
        if log.day_codes is not None:
            daily = [DailyNoise.of(log, rows, *each) for each in zip(terms, shares, strict=True)]
        if log.clusters is not None:
            starts = np.flatnonzero(np.diff(log.clusters[rows], prepend=-1))
            terms, own, common = (
                np.add.reduceat(each, starts, axis=1) for each in (terms, shares, x * variance)
            )
            common = common**2
            totals += [
                _squares(terms),
                common.sum(axis=1),
                _squares(own),
                (own * common).sum(axis=1),
                _squares(common),
            ]
            largest += [np.abs(terms).max(axis=1), own.max(axis=1), common.max(axis=1)]
        signs = np.random.default_rng(rows.start).choice([-1.0, 1.0], terms.shape[1])
        signed = np.pad(terms * signs, [(0, 0), (0, -terms.shape[1] % _SKETCH)])
        direction = signed.reshape(len(x), -1, _SKETCH).sum(axis=1)
        powers = np.array([(terms**k).sum(axis=1) for k in (3, 4) if log.roles.units is not None])
        return cls(
            np.array(totals).T,
            np.array(largest).T,
            direction,
            daily,
            opposed,
            powers.reshape(-1, len(x)).T,
            shocks,
        )

    @classmethod
    def expected(cls, x: Array, demand: Array, counts: Array) -> "NoiseSums":
        """For one set of weights on quotes that are yet to be made, `counts` of each kind."""
        variance, size = demand * (1 - demand), np.abs(x)
        shares = x * x * variance
        parts = [shares, shares, shares * x * (1 - 2 * demand), shares * size * (1 - 2 * variance)]
        totals = [0.0, *(float(np.sum(counts * part)) for part in [*parts, size, size**2])]
        largest = np.array([[size.max(), shares.max()]])
        return cls(np.array([totals]), largest, np.zeros((1, 1)), [], np.zeros(1), np.zeros((1, 0)))

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        largest = np.maximum(self.largest, other.largest)
        direction, daily = self.direction + other.direction, [*map(add, self.daily, other.daily)]
        others = self.opposed + other.opposed, self.powers + other.powers
        shocks = [*map(add, self.shocks, other.shocks)]
        return NoiseSums(self.totals + other.totals, largest, direction, daily, *others, shocks)


@dataclass(frozen=True)
class Noise:
    """`correction` is `Σ x e`. The other fields are those of a `Bound`."""

    correction: float
    standard_error: float
    largest_term: float
    effective_size: float
    daily: DailyNoise | None
    normal: NormalNoise

    @classmethod
    def of(cls, sums: NoiseSums, j: int, scatter: Scatter) -> "Noise":
        """The variance is the largest of the reference's and those that the residuals show."""
        correction, modelled, shown, third, absolute, size, squares, *by_cluster = sums.totals[j]
        largest, most_of_one, *most_by_cluster = sums.largest[j]
        daily = sums.daily[j] if sums.daily else None
        if not modelled > 0:
            none = NormalNoise(sums.direction[j], math.inf, 0.0, True)
            return cls(0.0, 0.0, 0.0, 0.0, daily, none)
        is_trusted = absolute <= _MOST_LYAPUNOV * modelled**1.5
        is_trusted &= most_of_one <= _MOST_FROM_ONE_QUOTE * modelled
        freedom = scatter.freedom
        if by_cluster:
            clustered, common, own_squares, mixed, common_squares = by_cluster
            # Satterthwaite's, if a cluster's log-odds share an effect of this variance.
            effect = max(clustered - modelled, 0) / common if common else 0.0
            whole = modelled + effect * common
            count = whole**2 / (own_squares + 2 * effect * mixed + effect**2 * common_squares)
            most = most_by_cluster[1] + effect * most_by_cluster[2]
            is_trusted &= count >= _FEWEST_CLUSTERS and most <= _MOST_FROM_ONE_CLUSTER * whole
            freedom, largest = min(count - 1, freedom), max(largest, most_by_cluster[0])
            shown = clustered
        floor = scatter.floor * modelled
        if sums.opposed[j]:
            # A menu's floor is only roughly right, so it counts as far as chance can hide it.
            floor = min(floor - sums.opposed[j], shown + _HIDDEN * absolute / math.sqrt(modelled))
        variance = max(floor, shown)
        if len(sums.powers[j]):
            # Units have no other bound, so a few large rows cost degrees of freedom instead.
            (third, fourth), is_trusted = sums.powers[j], True
            freedom = min(freedom, _count(variance, fourth))
        for groups, spare in zip(sums.shocks, scatter.spare, strict=True):
            own = groups[[j]].data
            if (whole := float(own @ own) / spare) > variance:
                count = min(_count(float(own @ own), float(np.sum(own**4))), spare * len(own))
                freedom, variance = min(freedom, count / (1 - variance / whole) ** 2), whole
            largest = max(largest, np.abs(own).max(initial=0))
        error, freedom = (
            math.sqrt(variance) or math.ulp(1.0) * math.sqrt(modelled),
            max(freedom, 1.0),
        )
        normal = NormalNoise(
            sums.direction[j], float(freedom), float(third / error**3), bool(is_trusted)
        )
        return cls(
            float(correction), error, float(largest), float(size**2 / squares), daily, normal
        )

    def allowance(self, request: Request) -> float:
        """What a bound gives up for noise. With very few clusters Student's can be the larger."""
        normal = self.normal.quantile(request.epsilon) * self.standard_error
        if request.method == "normal":
            return normal
        return max(normal, bernstein_noise(self.standard_error, self.largest_term, request.epsilon))

    def fields(self, request: Request) -> dict[str, Any]:
        """Those of the request's `Bound`."""
        names = "standard_error", "largest_term", "effective_size", "daily"
        normal = self.normal if request.method == "normal" else None
        return {x: getattr(self, x) for x in names} | {"normal": normal, "epsilon": request.epsilon}


def _count(squares: float, fourth_powers: float) -> float:
    """The degrees of freedom of a sum of squares, from how much its terms differ."""
    return 2 * squares**2 / fourth_powers - 1 if fourth_powers else math.inf


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)
