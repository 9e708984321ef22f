"""One choice for each of a few groups, with the most worth within some limits.

A margin for noise is no sum over the groups, so this is no integer linear program. Its linear
relaxation gives the limits' shadow prices and a start, and moves of two groups at a time finish it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import linprog

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array

_MOST_SWEEPS = 20
# What a limit's whole range would cost, in ranges of the worth. A soft charge lets a search pass
# through choices that are not allowed, and a hard one brings it back.
_CHARGES = (5.0, 1e6)
_ROUNDING = 1e-7


@dataclass(frozen=True)
class AtLeast:
    """The chosen `values` must add up to `least`, and to `errors` standard errors more.

    Attributes:
        values, variances: Shape (groups, choices).
        noise: A standard error that no choice changes.
    """

    values: Array
    least: float
    variances: Array
    noise: float = 0.0
    errors: float = 0.0

    @property
    def figures(self) -> Array:
        return np.stack([self.values, self.variances], axis=-1)

    def shortfall(self, totals: Array) -> Array:
        error = np.sqrt(np.maximum(totals[..., 1], 0) + self.noise**2)
        return (self.least + self.errors * error - totals[..., 0]) / _range(self.values)


@dataclass(frozen=True)
class Within:
    """The chosen `figures`, shape (groups, choices, k), must add up to k sums within `most`."""

    figures: Array
    most: float

    def shortfall(self, totals: Array) -> Array:
        return (np.ptp(totals, axis=-1) - self.most) / _range(self.figures.max(axis=-1))


def shadow_prices(worth: Array, limits: Sequence[AtLeast]) -> Array:
    """The worth that a further unit of each limit's values would bring.

    `worth` has the shape (groups, choices), and is -inf where a choice is not allowed.
    """
    if not limits:
        return np.zeros(0)
    best, is_allowed = (np.arange(len(worth)), worth.argmax(axis=1)), np.isfinite(worth).ravel()
    sizes = np.array([_range(x.values) for x in limits])
    # The noise is taken at half of that of the best choices, since limits make them more timid.
    needed = [
        x.least + x.errors * np.hypot(x.variances[best].sum() ** 0.5 / 2, x.noise) for x in limits
    ]
    relaxed = linprog(
        -worth.ravel()[is_allowed] / _range(worth),
        -np.array([x.values.ravel()[is_allowed] for x in limits]) / sizes[:, None],
        -np.array(needed) / sizes,
        np.kron(np.eye(len(worth)), np.ones(worth.shape[1]))[:, is_allowed],
        np.ones(len(worth)),
    )
    return -relaxed.ineqlin.marginals * _range(worth) / sizes if relaxed.success else 0 * sizes


def assign(worth: Array, floors: Sequence[AtLeast], spreads: Sequence[Within] = ()) -> Codes | None:
    """Each group's choice, or None if none are found within the limits. All allow the first."""
    limits: list[AtLeast | Within] = [*floors, *spreads]
    figures = np.concatenate(
        [worth[..., None] / _range(worth), *(x.figures for x in limits)], axis=-1
    )
    ends, groups = np.cumsum([1, *(x.figures.shape[-1] for x in limits)]), np.arange(len(worth))

    def shortfall(totals: Array) -> Array:
        own = np.split(totals, ends, axis=-1)[1:]
        parts = (x.shortfall(y) - _ROUNDING for x, y in zip(limits, own, strict=False))
        return sum((np.maximum(x, 0) for x in parts), np.zeros(totals.shape[:-1]))

    def improved(chosen: Codes, charge: float) -> Codes:
        for _ in range(_MOST_SWEEPS):
            before = chosen.copy()
            for first, second in combinations_with_replacement(groups, 2):
                others = np.delete(figures[groups, chosen], [first, second], axis=0).sum(axis=0)
                totals = (
                    others + figures[first][:, None] + (figures[second] if first != second else 0)
                )
                value = totals[..., 0] - charge * shortfall(totals)
                if value.max() > value[chosen[first], chosen[second] * (first != second)] + 1e-12:
                    chosen[first], other = np.unravel_index(value.argmax(), value.shape)
                    chosen[second] = other if first != second else chosen[first]
            if (chosen == before).all():
                break
        return chosen

    best = worth.argmax(axis=1)
    if not shortfall(figures[groups, best].sum(axis=0)):
        return best
    prices = shadow_prices(worth, floors)
    priced = worth + sum(x * own.values for x, own in zip(prices, floors, strict=True))
    starts = [priced.argmax(axis=1), improved(best, _CHARGES[0]), np.zeros(len(worth), dtype=int)]
    found = [improved(start, _CHARGES[1]) for start in starts]
    within = (x for x in found if not shortfall(figures[groups, x].sum(axis=0)))
    return max(within, key=lambda x: worth[groups, x].sum(), default=None)


def _range(values: Array) -> float:
    """How far the sum can be moved."""
    finite = np.where(np.isfinite(values), values, values[:, :1])
    return float(np.ptp(finite, axis=1).sum()) or 1.0
