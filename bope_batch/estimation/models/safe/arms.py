"""A move between prices that a declared test randomized: the arms' adjusted comparison.

Each arm stands for all quotes, so the weights are the inverse of its share. They balance any demand
at all, which leaves no bias to charge and nothing to shrink.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from bope_batch.estimation.blocks import group_sums, in_threads, sample
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Estimand, Move, Quantity, Request
from bope_batch.estimation.inputs.features import MISSING, Codes
from bope_batch.estimation.logging_policy.usual_price import UNBALANCED_TIME
from bope_batch.estimation.models.safe.noise import Noise, NoiseSums
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.problem import Array, Mask

# Prices this near are the same but for rounding, and so are means this many standard errors apart.
_SAME_PRICE, _BY_CHANCE = 0.002, 3.5
_FIT_ERROR = 0.15  # of the spread of an arm's positions, and of the move
_MOST_COMPARED = 50_000


@dataclass(frozen=True, eq=False)
class ArmBalance:
    """A `Balance`. `arms` has the target's and the baseline's, or None for the logged prices."""

    quotes: Quotes
    move: Move
    arms: tuple[int | None, int | None]

    @classmethod
    def find(cls, quotes: Quotes, move: Move) -> "ArmBalance | None":
        """None unless lots set the arms, and each side is an arm's prices or the logged ones."""
        log, arms = quotes.log, list[int | None]()
        if log.roles.arms is None or move.is_unchanged or not log.roles.arms.counts.any():
            return None
        if set(quotes.evidence.policy.unbalanced) - {UNBALANCED_TIME}:
            return None
        for prices in (move.target, move.baseline):
            if np.array_equal(prices, log.prices) and log.roles.arms.codes.min() != MISSING:
                arms.append(None)
            elif (arm := _arm_charging(quotes, prices)) is not None:
                arms.append(arm)
            else:
                return None
        found = cls(quotes, move, (arms[0], arms[1]))
        # Quotes outside the test must be of a kind that it tested.
        groups = [found._strata, quotes.strata][: 1 + (log.roles.arms.codes.min() == MISSING)]
        is_covered = all(
            np.bincount(own, log.roles.arms.codes == arm)[np.bincount(own) > 0].min() >= 2
            for own in groups
            for arm in arms
            if arm is not None
        )
        return found if is_covered and arms[0] != arms[1] else None

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        [(value, noise)] = self._weigh([Estimand(quantity, 1.0)])
        return at_baseline + value + noise.correction

    def lifts_by(self, groups: Codes, quantity: Quantity) -> Array:
        lift, size = [Estimand(quantity, 1.0)], int(groups.max()) + 1
        inverse, outcomes = self._inverse_shares(lift), self.quotes.log.outcomes

        def sums(rows: slice) -> Array:
            values, x, logged = self._terms(lift, inverse, rows)
            return group_sums(groups[rows], values[0] + x[0] * (outcomes[rows] - logged), size)

        return reduce(add, in_threads(sums, self.quotes.blocks))

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        found = self._weigh([request.estimand for request in requests])
        return [
            Bound(
                centre=value + noise.correction,
                margin=noise.allowance(request),
                sampling=noise.allowance(request),
                limits=self.move.limits(request.estimand),
                **noise.fields(request),
            )
            for request, (value, noise) in zip(requests, found, strict=True)
        ]

    def _weigh(self, estimands: Sequence[Estimand]) -> list[tuple[float, Noise]]:
        """Each estimand at the reference, and the noise of its weights."""
        quotes, inverse = self.quotes, self._inverse_shares(estimands)

        def sums(rows: slice) -> tuple[Array, NoiseSums]:
            values, x, logged = self._terms(estimands, inverse, rows)
            return values.sum(axis=1), NoiseSums.of(quotes, rows, x, logged)

        values, noises = (
            reduce(add, each) for each in zip(*in_threads(sums, quotes.blocks), strict=True)
        )
        scatter = quotes.reference.scatter
        return [(float(value), Noise.of(noises, j, scatter)) for j, value in enumerate(values)]

    def _inverse_shares(self, estimands: Sequence[Estimand]) -> Array:
        """For each estimand, side and stratum."""
        quotes, size = self.quotes, int(self._strata.max()) + 1

        def shares(rows: slice) -> Array:
            """Σ|c| in each stratum, over all quotes and over the arm's."""
            strata, found = self._strata[rows], []
            for estimand in estimands:
                for c, own in zip(
                    self._coefficients(estimand, rows), self._members(rows), strict=True
                ):
                    found += [np.bincount(strata, np.abs(c) * x, size) for x in (1.0, own)]
            return np.reshape(found, (len(estimands), 2, 2, size))

        whole, part = np.moveaxis(reduce(add, in_threads(shares, quotes.blocks)), 2, 0)
        return np.divide(whole, part, out=np.zeros_like(whole), where=part > 0)

    def _terms(
        self, estimands: Sequence[Estimand], inverse: Array, rows: slice
    ) -> tuple[Array, Array, Array]:
        """Each row's parts at the reference, its weights, and the reference in its own arm."""
        quotes, arms, kinds = self.quotes, self.quotes.log.roles.arms, self._kinds[rows]
        assert arms is not None
        logged = quotes.demand(self._positions[arms.codes[rows], kinds], rows)
        demands = [
            logged if x is None else quotes.demand(self._positions[x, kinds], rows)
            for x in self.arms
        ]
        c = np.array([self._coefficients(estimand, rows) for estimand in estimands])
        x = np.sum(c * inverse[:, :, self._strata[rows]] * self._members(rows), axis=1)
        return np.sum(c * demands, axis=1), x, logged

    def _members(self, rows: slice) -> list[Array]:
        """For each side, the quotes that were given its prices."""
        assert self.quotes.log.roles.arms is not None
        codes = self.quotes.log.roles.arms.codes[rows]
        return [np.ones(len(codes)) if x is None else 1.0 * (codes == x) for x in self.arms]

    def _coefficients(self, estimand: Estimand, rows: slice) -> tuple[Array, Array]:
        """Beside the logged prices, an arm's own quotes look unchanged, but they stand for it."""
        move = self.move
        if None not in self.arms:
            return move.coefficients(estimand, rows)
        target, baseline = (
            move.worth(estimand.quantity, x[rows], rows) for x in (move.target, move.baseline)
        )
        return estimand.sign * target, -estimand.sign * estimand.less * baseline

    @cached_property
    def _positions(self) -> Array:
        """Each arm's mean for each kind of item, and last those of the quotes outside the test."""
        arms, size = self.quotes.log.roles.arms, int(self._kinds.max()) + 1
        assert arms is not None
        sums, counts = (
            np.bincount((arms.codes + 1) * size + self._kinds, x, (len(arms.counts) + 1) * size)
            for x in (self.quotes.positions, None)
        )
        return np.roll((sums / np.maximum(counts, 1)).reshape(-1, size), -1, axis=0)

    @cached_property
    def _kinds(self) -> Codes:
        apart, log = self.quotes.evidence.apart, self.quotes.log
        return (
            np.zeros(log.n_quotes, dtype=np.int8) if apart is None else apart.kinds[log.evaluated]
        )

    @cached_property
    def _strata(self) -> Codes:
        """Within one, every quote had the same chances of the arms."""
        periods = self.quotes.evidence.policy.periods
        assert periods is not None
        return periods[self.quotes.log.evaluated]


def _arm_charging(quotes: Quotes, prices: Array) -> int | None:
    """An arm whose quotes were given these prices, which must not depend on a quote's own arm."""
    log, policy = quotes.log, quotes.evidence.policy
    assert log.roles.arms is not None and policy.arm_effect is not None
    codes, change = log.roles.arms.codes, np.log(log.felt(prices) / log.felt_prices)
    others = np.bincount(codes + 1, np.abs(change) > _SAME_PRICE, len(log.roles.arms.counts) + 1)
    rows = sample(log.n_quotes, _MOST_COMPARED)
    among_all, clusters = log.positions(rows), None if log.clusters is None else log.clusters[rows]
    position = change[rows] + policy.residual[among_all] + policy.arm_effect[among_all]
    for arm in np.flatnonzero(others[1:] == 0).tolist():
        if not 0 < (own := codes[rows] == arm).mean() < 1:
            continue
        by_fit = _FIT_ERROR * float(position[own].std())
        # A noisy log must not let any prices pass, so the move itself limits the difference.
        most = _FIT_ERROR * float(np.abs(change[rows][~own]).mean())
        parts = (position, np.abs(position - position[own].mean()))
        found = (_difference(x, own, clusters) for x in parts)
        if all(x <= _SAME_PRICE + min(by_fit + _BY_CHANCE * error, most) for x, error in found):
            return int(arm)
    return None


def _difference(values: Array, own: Mask, clusters: Codes | None) -> tuple[float, float]:
    """Between the means within the arm and outside it, and its standard error."""
    contrast = own / own.sum() - ~own / (~own).sum()
    terms = contrast * (values - np.where(own, values[own].mean(), values[~own].mean()))
    error = np.linalg.norm(terms if clusters is None else np.bincount(clusters, terms))
    return abs(float(contrast @ values)), float(error)
