"""What is estimated, and what every model offers in order to estimate and bound it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from bope_batch.estimation.blocks import Rows, blocks
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import BoundMethod

Solver = Literal["native", "gurobi"]
Quantity = Literal["revenue", "profit", "conversion"]


@dataclass(frozen=True)
class Estimand:
    """The mean over quotes of `sign × (the quantity at the target − less × that at the baseline)`.

    A level has `less` 0, and a lift has 1.
    """

    quantity: Quantity
    less: float = 0.0
    sign: float = 1.0

    def __neg__(self) -> "Estimand":
        return replace(self, sign=-self.sign)


@dataclass(frozen=True)
class Request:
    """A lower bound to be found."""

    estimand: Estimand
    epsilon: float
    method: BoundMethod = "bernstein"


@dataclass(frozen=True, eq=False)
class Move:
    """From the baseline's prices to a policy's. Prices and unit costs are in the log's order."""

    log: LoggedQuotes
    target: Array
    baseline: Array
    costs: Array | float | None = None
    _sums: dict[Estimand, Array] = field(default_factory=dict, init=False)

    @cached_property
    def is_unchanged(self) -> bool:
        return np.array_equal(self.target, self.baseline)

    @cached_property
    def starts_as_logged(self) -> bool:
        return np.array_equal(self.baseline, self.log.prices)

    def worth(self, quantity: Quantity, prices: Array, rows: Rows) -> Array:
        """What a sale at these prices adds to the quantity's mean over all quotes."""
        log = self.log
        counted = 1.0 if log.weights is None else log.weights[rows]
        if quantity == "conversion":
            return np.full(len(prices), counted / log.n_quotes)
        if quantity == "profit":
            assert self.costs is not None
            prices = prices - (
                self.costs[rows] if isinstance(self.costs, np.ndarray) else self.costs
            )
        units = 1.0 if log.roles.quantities is None else log.roles.quantities[rows]
        return prices * (units * counted / log.n_quotes)

    def coefficients(self, estimand: Estimand, rows: Rows) -> tuple[Array, Array]:
        """Those of demand at the target and at the baseline.

        An unchanged price counts as the baseline's, so that its lift cancels exactly.
        """
        target, baseline = self.target[rows], self.baseline[rows]
        on_target = estimand.sign * self.worth(estimand.quantity, target, rows)
        on_baseline = -estimand.sign * estimand.less * self.worth(estimand.quantity, baseline, rows)
        moved = on_target * (target != baseline)
        return moved, on_baseline + (on_target - moved)

    def limits(self, estimand: Estimand) -> tuple[float, float]:
        """The least and the most that any demand could give."""
        key = replace(estimand, sign=1.0)
        if key not in self._sums:
            parts = (x for rows in blocks(self.log.n_quotes) for x in self.coefficients(key, rows))
            self._sums[key] = np.sum([(x.sum(), np.abs(x).sum()) for x in parts], axis=0)
        total, size = self._sums[key].tolist()
        return (estimand.sign * total - size) / 2, (estimand.sign * total + size) / 2


class Balance(Protocol):
    """A model's weights for one move. Ask for bounds first, since estimates share their pass."""

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        """One for each request."""

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        """BOPE-B's estimate at the target, given the one at the baseline."""


class Estimator(Protocol):
    """A fitted model."""

    def balance(self, move: Move) -> Balance:
        """Nothing is computed until it is asked for."""

    def demand(self, prices: Array, rows: Rows) -> Array:
        """The reference: each of these quotes' fitted chance of a sale at its given price."""
