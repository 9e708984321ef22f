"""BOPE-Bern for a large log: solved on its heavy quotes, and certified on all in one pass.

The range term and the box matter only for the few quotes that get large weights. The others act as
Gaussian observations, so they enter the solve through their information matrix alone, and get the
ridge weights `Φβ`.

Their part of the certificate's vector `y` is exactly `Φβ`, so that `‖Aᵀy − g‖` needs no pass. Each
weight is then the `x` for which the worst demand in `bernstein.certificate` is the reference.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bope_batch.estimation.estimands import Solver
from bope_batch.estimation.problem import Array
from bope_batch.estimation.solvers.bernstein import ROUNDING, row_costs
from bope_batch.estimation.solvers.detection import Detection
from bope_batch.estimation.solvers.exact import best_weights
from bope_batch.estimation.solvers.feasible_set import FeasibleSet, Weights

_LEAST_DISCRIMINANT = 0.25  # any weight is valid, so one far out needs only to be finite
_LEAST_ROOM = 1e-9
_PRECISION = 1e-6


@dataclass(frozen=True)
class LightSums:
    """What a pass learns about the weights `x` of the quotes that are not heavy.

    Attributes:
        totals: The certificate's row costs, and the worst case's `Σ δ² / 2v` with the variance
            at the reference and at that case.
        largest: `max |x|`, and how much of the way to the box's edge the worst case goes.
    """

    totals: Array
    largest: Array

    def __add__(self, other: "LightSums") -> "LightSums":
        return LightSums(self.totals + other.totals, np.maximum(self.largest, other.largest))


@dataclass(frozen=True)
class Draft:
    """Weights that await their certificate.

    Attributes:
        heavy: The heavy quotes, with the others' information as its background.
        found: The solution there.
    """

    heavy: FeasibleSet
    loading: Array
    log_risk: float
    found: Weights

    @classmethod
    def solve(cls, heavy: FeasibleSet, loading: Array, epsilon: float, solver: Solver) -> "Draft":
        """Only the native solver takes a background."""
        found = best_weights(heavy, loading, epsilon, solver)
        return cls(heavy, loading, -math.log(epsilon), found)

    @property
    def beta(self) -> Array:
        return 0 * self.loading if self.found.u is None else -self.found.s * self.found.u

    def light_weights(self, y: Array, demand: Array) -> tuple[Array, LightSums]:
        """Those of a block, given its `Φβ` with zeros for the heavy quotes."""
        s, variance = self.found.s or 1.0, demand * (1 - demand)
        z = y / s
        x = 2 * y / (1 + np.sqrt(np.maximum(1 + (2 - 4 * demand) * z, _LEAST_DISCRIMINANT)))
        down, up = z * (1 - demand), z * demand
        energy = z * z * variance
        totals = [
            row_costs(x, y, s, demand),
            energy.sum() / 2,
            energy @ (0.5 / np.maximum((1 - down) * (1 + up), _LEAST_ROOM)),
        ]
        largest = [np.abs(x).max(), max(down.max(), -up.min())]
        return x, LightSums(np.array(totals), np.array(largest))

    def certified(self, light: LightSums) -> Weights:
        """The heavy quotes' weights, with the worst case and the gap of all weights together."""
        found, demand = self.found, self.heavy.reference
        if found.u is None or found.y is None:
            return found
        rows = row_costs(found.x, found.y, found.s, demand) + light.totals[0]
        largest = max(float(np.abs(found.x).max()), light.largest[0])
        worst_case = float(rows + self.log_risk * (found.s + largest / 3) + found.ball_cost)
        shift, (at_reference, at_end) = self.heavy.matvec(found.u), light.totals[1:]

        def undetected(share: float) -> float:
            # 1 / v is convex along the way to the worst case, so its chord lies above it.
            others = share**2 * ((1 - share) * at_reference + share * at_end)
            return float(Detection.at(share * shift, demand, self.log_risk).value - others)

        # No weights can beat a plausible case that the log cannot tell from the reference.
        share = 1.0 if light.largest[1] < 1 else 0.0
        if undetected(share) < 0:
            share = brentq(undetected, 0, 1, xtol=_PRECISION) - 2 * _PRECISION
        best_possible = -share * float(self.loading @ found.u)
        return Weights(found.x, worst_case * ROUNDING, best_possible, found.ball_cost)
