"""Which prices the log tried on which customers.

A *position* is a log price less the usual one for that quote. A logged price's is its deviation ℓ.
"""

import math
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.blocks import sample
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.logging_policy.fixed_effects import (
    NOTHING_LEFT,
    against_others,
    cell_means,
)
from bope_batch.estimation.logging_policy.usual_price import RARE, LoggingPolicyFit
from bope_batch.estimation.problem import Array
from bope_batch.estimation.strata import MOST_QUOTES, stratify

_MOST_SORTED = 200_000
_LEAST_GAIN = 0.01  # of the variance of ℓ
_FARTHEST = 3.0  # standard deviations; an outlier draws no stratum
# Positions that are nearer than this leave no gap.
_NARROWEST_GAP = 0.02
_APART = 1_000.0  # puts each stratum's positions beyond those of the last


@dataclass(frozen=True)
class Tried:
    """Strata in which ℓ has one law, and the positions that each has seen.

    Attributes:
        strata: For each row of the log.
        low, high: Each stratum's range, without its √n / 2 farthest quotes at either end.
        gaps: The start and the end of each empty stretch within a range, rising, with `_APART`
            times the stratum added.
    """

    strata: Codes
    low: Array
    high: Array
    gaps: Array

    @classmethod
    def of(cls, strata: Codes, policy: LoggingPolicyFit) -> "Tried":
        rows, ranges, gaps = sample(len(strata), _MOST_SORTED), [], [np.zeros(0)]
        for stratum in range(strata.max() + 1):
            own = policy.deviation[rows][strata[rows] == stratum]
            marks, n = order_marks(own), max(len(own), 1)
            ranges.append((marks[0], marks[-1]))
            wide = np.diff(marks) > max(_NARROWEST_GAP, 2 * float(np.ptp(marks)) / math.sqrt(n))
            gaps.append(np.ravel([marks[:-1][wide], marks[1:][wide]], "F") + _APART * stratum)
        low, high = np.array(ranges).T
        return cls(strata, low, high, np.concatenate(gaps))

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest position that any stratum has seen."""
        return float(self.low.min()), float(self.high.max())

    def nearest(self, strata: Codes, logged: Array, positions: Array) -> Array:
        """The positions, kept within the range. A quote's own logged one counts as within it."""
        low, high = np.minimum(self.low[strata], logged), np.maximum(self.high[strata], logged)
        return np.clip(positions, low, high)

    def around(self, strata: Codes, logged: Array, positions: Array) -> tuple[Array, Array] | None:
        """The tried positions just below and just above, or None if none lies in a gap."""
        if not len(self.gaps):
            return None
        offset = _APART * strata
        place = np.searchsorted(self.gaps, positions + offset)
        inside = (place % 2 == 1) & (positions != logged)
        if not inside.any():
            return None
        ends = self.gaps[place - 1], self.gaps[place % len(self.gaps)]
        below, above = (np.where(inside, end - offset, positions) for end in ends)
        return below, above


def order_marks(positions: Array) -> Array:
    """Every `√n / 2`-th position, rising. The first and the last end the tried range."""
    own = np.sort(positions) if len(positions) else np.zeros(1)
    step = math.ceil(math.sqrt(len(own)) / 2)
    return own[np.linspace(step - 1, len(own) - step, len(own) // step).astype(np.intp)]


def find_strata(features: list[Feature], policy: LoggingPolicyFit, clusters: Codes | None) -> Codes:
    """By the mean, the spread and the skew of ℓ.

    Products that were quoted once have no ℓ but an arm's, so without arms they get their own.
    """
    n, products = len(policy.deviation), policy.products
    some, numbers, is_alone = sample(n, MOST_QUOTES), [policy.usual], np.zeros(n, dtype=bool)
    z = policy.unforeseen[some]
    if products is not None:
        scale = against_others(products, n)
        of_customer = scale * (policy.usual - cell_means(products, policy.usual))
        numbers += [of_customer, np.log(np.bincount(products)[products])]
        if policy.arm_effect is None:
            z, is_alone = z * np.sqrt(scale[some]), scale == 0
    shown = ~is_alone[some]
    if not features or not shown.any() or z[shown].var() < NOTHING_LEFT:
        return np.zeros(n, dtype=np.int8)
    z = np.clip((z - z[shown].mean()) / z[shown].std(), -_FARTHEST, _FARTHEST)
    moments = [np.where(shown, x, x[shown].mean()) for x in (z / 2, np.abs(z), z * np.abs(z) / 4)]
    features = [_without_rare(x) if x.is_catalogue else x for x in features]
    strata = stratify(
        n, moments, lambda rows: [x[rows] for x in numbers], features, clusters, _LEAST_GAIN
    )
    strata[is_alone] = strata.max() + 1
    return strata


def _without_rare(catalogue: Feature) -> Feature:
    """A stratum of rare products would be chosen by their own few prices."""
    is_rare = (catalogue.counts < RARE)[catalogue.codes]
    return Feature(catalogue.name, np.where(is_rare, len(catalogue.counts), catalogue.codes), None)
