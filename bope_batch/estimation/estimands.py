"""What is estimated, and what every model offers in order to estimate and bound it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from bope_batch.estimation.blocks import Rows, blocks
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.evaluation import BoundMethod

Solver = Literal["native", "gurobi"]
# "sales" is conversion with the free items counted too, row by row.
Quantity = Literal["revenue", "profit", "conversion", "sales"]


@dataclass(frozen=True)
class Estimand:
    """The mean over offers of `sign × (the quantity at the target − less × that at the baseline)`.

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

    @cached_property
    def felt(self) -> tuple[Array, Array]:
        """The target and the baseline, as `LoggedQuotes.felt` gives them."""
        return self.log.felt(self.target), self.log.felt(self.baseline)

    def change(self, rows: Rows) -> Array:
        """In the log price that is felt."""
        return np.log(self.felt[0][rows] / self.felt[1][rows])

    @cached_property
    def _is_moved(self) -> Mask:
        """An item's demand may change with any price in its offer."""
        moved, offers = self.target != self.baseline, self.log.offers
        return moved if offers is None else offers.total(moved) > 0

    def worth(self, quantity: Quantity, prices: Array, rows: Rows) -> Array:
        """What a sale at these prices adds to the quantity's mean over all offers."""
        log = self.log
        counted = 1.0 if log.weights is None else log.weights[rows]
        if quantity in ("conversion", "sales"):
            each = 1.0 if quantity == "sales" else log.counted_as_sale(rows)
            return np.full(len(prices), each * counted / log.n_offers)
        if quantity == "profit":
            assert self.costs is not None
            prices = prices - (
                self.costs[rows] if isinstance(self.costs, np.ndarray) else self.costs
            )
        units = 1.0 if log.roles.quantities is None else log.roles.quantities[rows]
        return prices * (units * counted / log.n_offers)

    def coefficients(self, estimand: Estimand, rows: Rows) -> tuple[Array, Array]:
        """Those of demand at the target and at the baseline.

        An unchanged offer counts as the baseline's, so that its lift cancels exactly.
        """
        target, baseline = self.target[rows], self.baseline[rows]
        on_target = estimand.sign * self.worth(estimand.quantity, target, rows)
        on_baseline = -estimand.sign * estimand.less * self.worth(estimand.quantity, baseline, rows)
        moved = on_target * self._is_moved[rows]
        return moved, on_baseline + (on_target - moved)

    def limits(self, estimand: Estimand) -> tuple[float, float]:
        """The least and the most that any demand could give."""
        key = replace(estimand, sign=1.0)
        if key not in self._sums:
            parts = (x for rows in blocks(self.log.n_quotes) for x in self.coefficients(key, rows))
            self._sums[key] = np.sum([(x.sum(), np.abs(x).sum()) for x in parts], axis=0)
        total, size = (self._sums[key] * self.log.most_demand).tolist()
        return (estimand.sign * total - size) / 2, (estimand.sign * total + size) / 2


class Balance(Protocol):
    """A model's weights for one move. Ask for bounds first, since estimates share their pass."""

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        """One for each request."""

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        """BOPE-B's estimate at the target, given the one at the baseline."""


@runtime_checkable
class Itemized(Protocol):
    """A `Balance` that can say where a lift comes from."""

    def lifts_by(self, groups: Codes, quantity: Quantity) -> Array:
        """Each group of rows' part in the estimate of the lift."""


class Estimator(Protocol):
    """A fitted model."""

    def balance(self, move: Move) -> Balance:
        """Nothing is computed until it is asked for."""

    def demand(self, prices: Array, rows: Rows) -> Array:
        """The reference: each of these quotes' fitted demand at its given price.

        Unless those are the logged prices, the rows must split no offer.
        """
