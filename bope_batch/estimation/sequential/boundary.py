"""A confidence sequence for a sum of days' entries.

Each day's estimate, less its worst bias, is added up. A normal mixture then bounds the sum of their
noise on all days at once (Robbins, 1970; Howard, Ramdas, McAuliffe and Sekhon, 2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.ledger import Tally

# The sequence is tightest after about this many days' worth of the first days' noise.
TIGHTEST_AFTER_DAYS = 28
TYPICAL_TAIL = 0.005  # about where the boundary lies on any one day
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Sums:
    """The fields of a `Tally`, each summed up to every day in turn."""

    quotes: Array
    estimate: Array
    bias: Array
    variance: Array
    lasting: Array
    largest: Array

    @classmethod
    def of(cls, tallies: Sequence[Tally], counted: Mask | None = None) -> Self:
        """A day that is not `counted` adds nothing."""
        values = attrgetter(*(field.name for field in fields(Tally)))
        each = np.array([values(tally) for tally in tallies]).T
        *added, largest = each if counted is None else each * counted
        return cls(*np.cumsum(added, axis=1), np.maximum.accumulate(largest))  # type: ignore[call-arg]

    @property
    def total(self) -> Array:
        """The estimate less its worst bias."""
        return self.estimate - self.bias

    @property
    def noise(self) -> Array:
        """The variance. A customer's own effect does not average out over the days."""
        return self.variance + self.lasting**2

    def one_look(self, epsilon: float) -> Array:
        """Lower bounds on the sums, each of which holds only if it is the one that is read."""
        return self._less(-float(ndtri(epsilon)) * np.sqrt(self.noise))

    def lower(self, epsilon: float) -> Array:
        """Lower bounds on the sums. The chance that any of them is too high is `epsilon`."""
        noise = self.noise
        if not noise.any():
            return self.total
        first = noise[noise > 0][:TIGHTEST_AFTER_DAYS]
        return self._less(boundary(noise, first[-1] / len(first), epsilon) * (noise > 0))

    def _less(self, margin: Array) -> Array:
        """With Bernstein's range term, at the confidence that the margin has."""
        noise = np.where(self.noise > 0, self.noise, np.inf)
        return self.total - margin - margin**2 / noise * self.largest / 6


def boundary(variance: ArrayLike, daily: float, epsilon: float) -> Array:
    """The level that a Brownian motion of this variance ever crosses with a chance of `epsilon`.

    It is where the one-sided normal mixture `2 sqrt(ρ / (V + ρ)) exp(z² / 2) Φ(z)` reaches `1 / ε`,
    with `z = S / sqrt(V + ρ)`. ρ is Howard and others' choice for the variance at which the
    boundary is to be tightest, given that of a day.
    """
    log_risk = -2 * math.log(2 * min(epsilon, 1 / 4))
    tuning = daily * TIGHTEST_AFTER_DAYS / (log_risk + math.log1p(log_risk))
    spread = np.asarray(variance, float) + tuning
    needed = np.log(spread / tuning) / 2 - math.log(2 * epsilon)
    # The function is convex and this start lies above its root, so every step stays above it too.
    z = np.sqrt(2 * (needed + math.log(2)))
    for _ in range(_NEWTON_STEPS):
        slope = z + np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
        z = z - (z**2 / 2 + log_ndtr(z) - needed) / slope
    return np.sqrt(spread) * z
