"""The class: how true demand may differ from the reference.

At any tried price, `true − reference = v × Φu` with `‖u‖ ≤ 1`, where `v` is the slope of the
link at the reference. So `Φu` is about a difference in log-odds. `Φ = B T`, where a quote's row of
`B` has few entries, and `T` sets how large each function may be.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, hstack

from bope_batch.estimation.blocks import Rows, in_threads, sample
from bope_batch.estimation.estimands import Move
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.logging_policy.usual_price import RARE
from bope_batch.estimation.models.safe.cells import Cells
from bope_batch.estimation.models.safe.curves import bends
from bope_batch.estimation.models.safe.design import Design
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.models.safe.siblings import N_TERMS, OWN_SLOPES, cross_terms
from bope_batch.estimation.problem import Array, Mask

# In log-odds: a level, which the weights must all but balance, and a step at a round price.
_LEVEL, _STEP = 5.0, 0.5
_BENDS = 2.0  # times the room; a cliff at a rival's price must pass for a bend
_ROUND_UNITS = np.outer(10.0 ** np.arange(-8, 16), [1, 5]).ravel()
_MOST_STEPS, _QUOTES_PER_STEP = 48, 100
_FINEST_STEP = 0.02  # of the median price
_SAWTEETH = 3  # for the unit of the steps, and for finer ones
_ROUNDING = 1e-9
_CROSS_BENDS = 3.0  # times the room, on the square of the siblings' positions


class Steady(NamedTuple):
    """The usual price's bins, the dense columns as rows, and a `Design`'s means."""

    bins: Codes
    dense: Array
    means: csr_array | None


@dataclass(frozen=True, eq=False)
class Functions:
    """The class for one move. In a menu, any `rows` must split no offer.

    Attributes:
        means: Each rare product's mean of `B` at the logged prices, weighted by `v`. These join
            the class as levels, so that prices are compared within such products (Mundlak, 1978).
    """

    quotes: Quotes
    move: Move
    cells: Cells
    means: csr_array | None = None

    @classmethod
    def of(cls, quotes: Quotes, move: Move, cells: Cells) -> "Functions":
        found, products = cls(quotes, move, cells), quotes.evidence.policy.products
        return found if products is None else replace(found, means=found._product_means(products))

    def steady(self, rows: Rows) -> Steady:
        """The entries that no price changes."""
        products, means = self.quotes.evidence.policy.products, self.means
        if products is not None and means is not None:
            means = means[products[self.quotes.log.positions(rows)]]
        quotes, usual = self.quotes, self.quotes.usual_prices[rows]
        policy, among_all = quotes.evidence.policy, quotes.log.positions(rows)
        dense = [self.cells.worth(rows) / self._mean_worth]
        dense += [each[among_all] for each in (policy.residual, *policy.controls)]
        if quotes.reference.siblings:
            dense.append(self._of_siblings(rows, policy.residual[among_all]))
        return Steady(self._bin(usual, 2), np.array(dense), means)

    def design(
        self,
        rows: Rows,
        steady: Steady,
        positions: Array,
        place: tuple[Codes, Array],
        prices: Array,
    ) -> Design:
        """At these felt prices, whose positions have this place among the knots."""
        (units, _, count), n = self._steps, len(prices)
        first = self._n_knots * len(self.cells.shares)
        columns, entries = np.empty((n, 4), dtype=np.int32), np.ones((n, 4))
        columns[:, 0] = self.cells.codes[rows] * np.int32(self._n_knots) + place[0]
        columns[:, 1] = columns[:, 0] + 1
        columns[:, 2], columns[:, 3] = first + self._bin(prices, 1), first + count + steady.bins
        entries[:, 0], entries[:, 1] = 1 - place[1], place[1]
        starts = np.arange(0, 4 * n + 1, 4, dtype=np.int32)
        sparse = csr_array((entries.ravel(), columns.ravel(), starts), (n, first + 3 * count))
        # A sawtooth is a step of one size at every multiple of a unit, less the mean slope.
        multiples = prices / units[:, None] + _ROUNDING
        heights = self._heights(multiples)
        teeth = heights * (multiples - np.floor(multiples) - 0.5)
        if not self.quotes.reference.siblings:
            return Design(sparse, np.vstack([teeth, steady.dense]).T.copy(), steady.means)
        cells, offers = self.cells.codes[rows], self.quotes.log.offers_in(rows)
        cross = cross_terms(
            offers, self._kinds[rows], self.cells.moves[cells], positions, self._typical
        )
        columns = np.add.outer(cells * np.int32(N_TERMS), np.arange(N_TERMS, dtype=np.int32))
        shape = n, N_TERMS * len(self.cells.shares)
        by_cell = csr_array((cross.ravel(), columns.ravel(), starts // 4 * N_TERMS), shape)
        # Cells hold a row's worth only roughly, and a sibling's step sends its sales elsewhere.
        slopes = [positions, self._of_siblings(rows, positions), cross[:, OWN_SLOPES + 1]]
        by_worth = steady.dense[0] * np.array(
            [*slopes, *(self._of_siblings(rows, x) for x in teeth)]
        )
        dense = np.vstack([teeth, steady.dense, by_worth])
        return Design(hstack([sparse, by_cell], format="csr"), dense.T.copy(), steady.means)

    def scales(self, used: Mask) -> tuple[Array, Mask]:
        """`T` for the columns of `B` that are `used`, and which of its own follow the price."""
        most, policy = self.quotes.assumptions.price_sensitivity[1], self.quotes.evidence.policy
        knots, count, parts, follows = self.quotes.reference.knots.positions, self._steps[2], [], []
        size, largest = len(used), np.zeros(0)
        if self.means is not None:
            used, largest = used[: size // 2], abs(self.means).max(axis=0).toarray()
        *in_cells, shared = np.split(used, len(knots) * np.arange(1, len(self.cells.shares) + 1))
        for own, share in zip(in_cells, self.cells.shares, strict=True):
            at = knots[own]
            wandering = _BENDS * self.quotes.room * bends(at)
            curve = np.column_stack(
                [np.full(len(at), _LEVEL), self.quotes.slope_doubt * at, wandering]
            )
            parts.append(curve / np.sqrt(share))
            follows += [False] + [True] * (curve.shape[1] - 1)
        # A step is measured from the usual price, so only like customers can show it.
        passed = np.tri(count, k=-1)[:, :-1]
        steps = np.vstack([passed, -np.repeat(passed, 2, axis=0)]) * self._step_heights
        levels = _LEVEL * np.eye(3 * count)[:, count:]
        dense = [1.0] * _SAWTEETH + [_LEVEL, policy.fit_error_share * most]
        dense += [_LEVEL] * len(policy.controls)
        cross, on_prices = np.zeros(0), [True] * _SAWTEETH + [False] * (len(dense) - _SAWTEETH)
        if self.quotes.reference.siblings:
            slope, bend = self.quotes.slope_doubt, _CROSS_BENDS * self.quotes.room
            cross = np.outer(self.cells.shares**-0.5, [slope] * (N_TERMS - 3) + [bend] * 3).ravel()
            dense += [policy.fit_error_share * most] + [slope] * 3 + [1.0] * _SAWTEETH
            on_prices += [False] + [True] * (3 + _SAWTEETH)
        parts.append(block_diag(np.hstack([steps, levels]), np.diag([*cross, *dense]))[shared])
        follows += [True] * (count - 1) + [False] * 2 * count + [True] * len(cross) + on_prices
        has_means = largest > _ROUNDING
        follows += [False] * int(has_means.sum())
        used_scales = block_diag(*parts, np.diag(_LEVEL / largest[has_means]))
        kept = used_scales.any(axis=0)
        scales = np.zeros((size, int(kept.sum())))
        scales[np.append(used, has_means)] = used_scales[:, kept]
        return scales, np.array(follows)[kept]

    def _product_means(self, products: Codes) -> csr_array:
        quotes, is_rare = self.quotes, np.bincount(products) < RARE

        def sums(rows: slice) -> csr_array:
            """Each product's sum of `v`, and then those of `v B`."""
            positions, own = quotes.positions[rows], products[quotes.log.positions(rows)]
            place, prices = quotes.reference.knots.place(positions), quotes.log.felt_prices[rows]
            design = self.design(rows, self.steady(rows), positions, place, prices)
            v, rare = (
                quotes.log.link.slope(quotes.demand(positions, rows)),
                np.flatnonzero(is_rare[own]),
            )
            members = csr_array((v[rare], (own[rare], rare)), (len(is_rare), len(own)))
            parts = np.ones((len(own), 1)), design.sparse, design.dense
            return hstack([members @ csr_array(x) for x in parts], format="csr")

        total = reduce(add, in_threads(sums, quotes.blocks))
        weights = total[:, :1].toarray()
        return csr_array(total[:, 1:].multiply(1 / np.where(weights > 0, weights, 1)))

    def _of_siblings(self, rows: Rows, values: Array) -> Array:
        """The paid ones' sum, over their usual number."""
        is_paid = self._kinds[rows] <= OWN_SLOPES
        return self.quotes.log.offers_in(rows).others(values * is_paid) / (
            self._typical.sum() or 1.0
        )

    @cached_property
    def _kinds(self) -> Codes:
        apart, log = self.quotes.evidence.apart, self.quotes.log
        assert apart is not None
        return np.where(
            log.prices > 0, np.minimum(apart.kinds[log.evaluated], OWN_SLOPES), OWN_SLOPES + 1
        )

    @cached_property
    def _typical(self) -> Array:
        rows = self.quotes.log.sample(_MOST_STEPS * _QUOTES_PER_STEP)
        members = self._kinds[rows][:, None] == np.arange(OWN_SLOPES + 1)
        return self.quotes.log.offers_in(rows).others(members).mean(axis=0)

    def _bin(self, prices: Array, parts: int) -> Codes:
        units, first, count = self._steps
        found = prices * (parts / units[0]) + (_ROUNDING - parts * first)
        return np.clip(found, 0, parts * count - 1).astype(np.int32)

    @cached_property
    def _steps(self) -> tuple[Array, int, int]:
        """The unit of the round prices and the finer ones, the first bin's multiple, the bins."""
        log = self.quotes.log
        prices = log.felt_prices[sample(log.n_quotes, _MOST_STEPS * _QUOTES_PER_STEP)]
        low, middle, high = np.quantile(prices, [0.01, 0.5, 0.99])
        most = min(max(log.n_offers / _QUOTES_PER_STEP, 1), _MOST_STEPS)
        finest = max((high - low) / most, _FINEST_STEP * middle) * (1 - _ROUNDING)
        place = max(int(np.searchsorted(_ROUND_UNITS[:-1], finest)), _SAWTEETH)
        units = _ROUND_UNITS[place - np.arange(_SAWTEETH)]
        ends = np.array([prices.min(), low, high, prices.max()]) / units[0] + _ROUNDING
        first, last = int(max(ends[0], ends[1] - most)), int(min(ends[3], ends[2] + most))
        return units, first, last - first + 1

    @cached_property
    def _step_heights(self) -> Array:
        """Each round price's, by the largest unit that it is a multiple of."""
        units, first, count = self._steps
        multiples = units[0] * np.arange(first + 1, first + count)[:, None] / _ROUND_UNITS
        is_whole = (np.abs(multiples - np.round(multiples)) < 1e-6) & (multiples > 1 / 2)
        return self._heights(np.where(is_whole, multiples, np.inf).min(axis=1, initial=np.inf))

    def _heights(self, multiples: Array) -> Array:
        """A step at this multiple of a unit is what the `room` does over that unit."""
        return np.minimum(self.quotes.room / multiples, _STEP)

    @cached_property
    def _mean_worth(self) -> float:
        rows = sample(self.quotes.log.n_quotes, _MOST_STEPS * _QUOTES_PER_STEP)
        return float(np.abs(self.cells.worth(rows)).mean()) or 1.0

    @property
    def _n_knots(self) -> int:
        return len(self.quotes.reference.knots.positions)
