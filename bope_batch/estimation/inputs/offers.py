"""Sums over each offer's rows, which lie together. A row's *siblings* are its offer's others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bope_batch.estimation.blocks import renumbered
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array, Mask


@dataclass(frozen=True, eq=False)
class Offers:
    """`codes` numbers each row's offer from 0, rising. Results have a value for each row."""

    codes: Codes

    @classmethod
    def of(cls, offers: Codes) -> "Offers":
        return cls(renumbered(offers))

    @cached_property
    def starts(self) -> Codes:
        return np.flatnonzero(np.diff(self.codes, prepend=-1))

    @cached_property
    def sizes(self) -> Codes:
        return np.diff(self.starts, append=len(self.codes))[self.codes]

    def total(self, values: Array | Mask) -> Array:
        """`values` may have several columns."""
        return np.add.reduceat(values, self.starts, axis=0, dtype=float)[self.codes]

    def others(self, values: Array | Mask) -> Array:
        return self.total(values) - values

    def least(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.starts)[self.codes]

    def most_of_others(self, values: Array) -> Array:
        """The largest among the siblings, or 0 if that is more."""
        first = -self.least(-values)
        is_alone = (values == first) & (self.total(values == first) == 1)
        second = -self.least(-np.where(is_alone, 0, values))
        return np.maximum(np.where(is_alone, second, first), 0)

    def median(self, values: Array, counted: Mask) -> Array:
        ordered = values[np.lexsort((values, ~counted, self.codes))]
        first, last = self.starts[self.codes], np.maximum(self.total(counted).astype(int) - 1, 0)
        return (ordered[first + last // 2] + ordered[first + (last + 1) // 2]) / 2
