"""Curves of log-odds against a price's position, as broken lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array

# Knots lie at `_EVEN × sinh(_STEP × j)`: 2% apart near the usual price, and further apart far off.
_EVEN, _STEP = 0.1, 0.2
# Over this change of log price, a departure from the mean sensitivity fades to 1 / e.
_MEMORY = 0.15


@dataclass(frozen=True)
class Knots:
    """Those with `j` from `first` to `last`."""

    first: int
    last: int

    @classmethod
    def covering(cls, positions: Array) -> "Knots":
        low, high = np.arcsinh(np.array([positions.min(), positions.max()]) / _EVEN) / _STEP
        return cls(min(int(np.floor(low)), 0), max(int(np.ceil(high)), 1))

    @cached_property
    def positions(self) -> Array:
        return _EVEN * np.sinh(_STEP * np.arange(self.first, self.last + 1))

    def place(self, positions: Array) -> tuple[Codes, Array]:
        """The knot below each position, and the share of the way to the next."""
        # This is asinh, and several times as fast. Beside a knot, either side gives one value.
        scaled = positions.astype(np.float32) / np.float32(_EVEN)
        below = np.log(scaled + np.sqrt(scaled * scaled + 1)) / _STEP - self.first
        below = np.clip(below, 0, self.last - self.first - 1).astype(np.int32)
        return below, (positions - self.positions.take(below)) / np.diff(self.positions).take(below)


def bends(knots: Array) -> Array:
    """A factor of the covariance, at these knots, of a curve that is 0 at the usual price and
    whose slope is an Ornstein-Uhlenbeck process of variance 1."""

    def variance(way: Array) -> Array:
        return 2 * _MEMORY**2 * (np.abs(way) / _MEMORY + np.expm1(-np.abs(way) / _MEMORY))

    away = knots[knots != 0]
    factor = np.zeros((len(knots), len(away)))
    covariance = (variance(away)[:, None] + variance(away) - variance(away[:, None] - away)) / 2
    factor[knots != 0] = np.linalg.cholesky(covariance)
    return factor
