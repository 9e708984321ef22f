"""An estimand as a value at the reference and a gradient in the class.

The class speaks only of prices that were tried. Demand at any other price is *read* at a tried one,
its anchor, and carried on from there by an assumed sensitivity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Literal, NamedTuple

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.estimands import Estimand
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.models.safe.design import Design
from bope_batch.estimation.models.safe.functions import Functions
from bope_batch.estimation.models.safe.quotes import SURPRISE
from bope_batch.estimation.problem import Array

# An anchor this near to a logged price is that price, so that it is on the right side of a step.
_SAME_PRICE = 0.003
# On a stretch that both sides share, sensitivities are tried this far apart in its log-odds.
_SHARED_STEP, _MOST_SHARED = 0.4, 17


Kind = Literal["central", "worst", "floor", "limit"]


class Reading(NamedTuple):
    """How to read an estimand.

    "central" carries by the reference's own sensitivity, and "worst" by the worst that is assumed.
    "floor" is "worst" without help from the curves where falling demand can stand in for them: a
    lower price sells at least as well as the next tried one, or as the baseline's. "limit" uses
    the baseline's alone, and is the least that an estimate may be.
    """

    estimand: Estimand
    kind: Kind


@dataclass(frozen=True)
class _Anchor:
    """One side's anchors.

    Attributes:
        stretch: From the logged position to the anchor.
        way: From there to the side's own position.
    """

    design: Design
    log_odds: Array
    stretch: Array
    way: Array


class _Carried(NamedTuple):
    """Demands, each stacked on its slope in the anchor's log-odds.

    Attributes:
        central: Shape (2, n).
        far: The k quotes whose own position is not their anchor.
        low, high: Their extremes, shape (1, 2, k), or (several, 2, k) with a shared stretch.
    """

    central: Array
    far: Codes
    low: Array
    high: Array


class Block:
    """Some quotes under one move."""

    def __init__(self, functions: Functions, rows: Rows) -> None:
        self.functions, self.quotes, self.rows = functions, functions.quotes, rows
        self.positions, self.steady = self.quotes.positions[rows], functions.steady(rows)
        zero = np.zeros(len(self.positions))
        self.logged = self._anchor(zero, zero, self.quotes.log.felt_prices[rows])
        self.link = self.quotes.log.link
        self.demand = self.link.demand(self.logged.log_odds)
        self.variance = self.link.slope(self.demand)
        self.residual = self.quotes.log.outcomes[rows] - self.demand
        self._carried: dict[int, _Carried] = {}

    def read(self, readings: Sequence[Reading]) -> Array:
        """A row for each: its value, its gradient in a hidden sensitivity, and that in `B`."""
        move, n = self.functions.move, len(self.positions)
        coefficients = {x: move.coefficients(x, self.rows) for x in {own for own, _ in readings}}
        values, slopes = np.zeros(len(readings)), {}
        for j, (estimand, kind) in enumerate(readings):
            terms = self._terms(*coefficients[estimand], kind)
            if kind == "central":
                found = [self._carry(x).central for x, _ in terms]
            elif self.quotes.reference.siblings:
                found = [self._worst_in_menu(*term) for term in terms]
                terms = [(place, np.ones(n)) for place, _ in terms]
            else:
                found = self._worst(terms)
            for (place, c), (demand, slope) in zip(terms, found, strict=True):
                if place not in slopes:
                    slopes[place] = np.zeros((len(readings), n))
                values[j] += c @ demand
                slopes[place][j] += c * slope
        anchors = [(self._anchors[place], own) for place, own in slopes.items()]
        hidden = sum(own @ anchor.stretch for anchor, own in anchors)
        return np.column_stack([values, hidden, sum(x.design.sums(own) for x, own in anchors)])

    def central(self, estimand: Estimand) -> Array:
        """Each row's part in the central reading's value."""
        terms = self._terms(*self.functions.move.coefficients(estimand, self.rows), "central")
        return reduce(add, (c * self._carry(place).central[0] for place, c in terms))

    @property
    def touched(self) -> Array:
        """Above 0 for each column of `B` that a logged price or an anchor has an entry in."""
        own = self.logged.design
        anchors = [self._anchors[place] for place in {0}.union(*self._sides)]
        counts = sum(
            np.bincount(x.design.sparse.indices, None, own.sparse.shape[1]) for x in anchors
        )
        return np.tile(np.append(counts, np.ones(own.dense.shape[1])), 1 + (own.means is not None))

    def _terms(self, on_target: Array, on_baseline: Array, kind: Kind) -> list[tuple[int, Array]]:
        """The coefficients of demand, each with its place among the anchors."""
        target, baseline = self._sides
        if kind in ("central", "worst"):
            return [(target[0], on_target), (baseline[0], on_baseline)]
        if kind == "limit":
            target, baseline = ((side[0], side[0], side[0]) for side in self._sides)
        # Towards the baseline is the safe way to err, and no tried price comes before it.
        is_helped = on_target * self._change < 0
        if target[1] != target[0]:
            below, above = (self._anchors[place].way for place in target[1:])
            to_tried = np.abs(np.where(on_target > 0, above, below))
            is_helped &= (to_tried == 0) | (to_tried >= np.abs(self._change))
        helped, terms = on_target * is_helped, list[tuple[int, Array]]()
        for (_, low, high), c in [(target, on_target - helped), (baseline, on_baseline + helped)]:
            terms += [(low, c)] if low == high else [(low, c * (c < 0)), (high, c * (c > 0))]
        return terms

    def _worst(self, terms: list[tuple[int, Array]]) -> list[Array]:
        """Each term's worst demand and its slope. A stretch that both sides go beyond the log has
        one sensitivity for both, which may be worst anywhere in the range."""
        options = []
        for place, c in terms:
            central, far, low, high = self._carry(place)
            own = np.repeat(central[None], len(low), axis=0) if len(far) else central[None]
            own[..., far] = np.where(c[far] > 0, low, high)[: len(own)]
            options.append(own)
        if self._shared is None:
            return [own[0] for own in options]
        totals = reduce(add, (c * own[:, 0] for (_, c), own in zip(terms, options, strict=True)))
        worst = totals.argmin(axis=0)[None, None]
        return [np.take_along_axis(own, worst * (len(own) > 1), axis=0)[0] for own in options]

    def _worst_in_menu(self, place: int, c: Array) -> Array:
        """Each row's demand times `c`, less what its carry takes from siblings, and the slope."""
        siblings, log, (_, far, low, high) = (
            self.quotes.reference.siblings,
            self.quotes.log,
            self._carry(place),
        )
        assert siblings is not None
        start = self.link.with_slope(self._anchors[place].log_odds)
        if not len(far):
            return c * start
        changes = np.zeros((2, *start.shape))
        changes[..., far] = np.concatenate([low, high]) - start[:, far]
        offers, among_all = log.offers_in(self.rows), log.positions(self.rows)
        taken, rates = siblings.worst_diversion(offers, among_all, c, start[0], changes[:, 0])
        net = c * changes - np.stack([taken, rates * changes[:, 1]], axis=1)
        return c * start + np.where(net[0, 0] < net[1, 0], *net)

    def _carry(self, place: int) -> _Carried:
        if place in self._carried:
            return self._carried[place]
        anchor, assumptions = self._anchors[place], self.quotes.assumptions
        far, own = np.flatnonzero(anchor.way), self.quotes.sensitivity(self.rows)
        with_slope = self.link.with_slope
        central = with_slope(anchor.log_odds + self.quotes.carried(anchor.way, self.rows))
        (least, most), way, own = assumptions.price_sensitivity, anchor.way[far], own[far]
        room = self.quotes.room
        ends = np.array([np.minimum(least, own) - room, np.maximum(most, own) + room])
        ends = np.maximum(ends, 0) if assumptions.demand_falls_with_price else ends
        start = anchor.log_odds[None, far]
        if self._shared is not None:
            span = (most - least + 2 * room) * np.abs(self._shared).max()
            count = int(np.clip(span / _SHARED_STEP + 2, 2, _MOST_SHARED))
            start, way = (
                start - np.linspace(ends[0], ends[1], count) * self._shared[far],
                way - self._shared[far],
            )
        gentle, steep = (with_slope(start - end * way) for end in ends)
        straight = self._straight(anchor, far, with_slope(start), way)
        # The line in the price counts where it goes further than the steepest in log-odds.
        steep = np.where(((straight - steep)[:, :1] * way < 0), straight, steep)
        low, high = np.where(way > 0, steep, gentle), np.where(way > 0, gentle, steep)
        self._carried[place] = _Carried(central, far, low, high)
        return self._carried[place]

    def _straight(self, anchor: _Anchor, far: Codes, start: Array, way: Array) -> Array:
        """Along a straight line in the price, from the middle of the tried range to the anchor.

        Such a line reaches 0, which no line in log-odds does.
        """
        quotes, tried = self.quotes, self.quotes.evidence.tried
        rows = far + self.rows.start if isinstance(self.rows, slice) else self.rows[far]
        back = np.maximum((tried.high - tried.low) / 2, _SAME_PRICE)[quotes.strata[rows]]
        back *= -np.sign(anchor.way[far])
        at, link = self.positions[far] + anchor.stretch[far], self.link
        if quotes.reference.siblings:
            ends = [quotes.log_odds(x, rows, alone=True) for x in (at, at + back)]
            middle = link.demand(anchor.log_odds[far] + ends[1] - ends[0])
        else:
            middle = quotes.demand(at + back, rows)
        times = -(1 + SURPRISE * quotes.assumptions.surprise) * np.expm1(way) / np.expm1(back)
        demand = start[:, 0] + times * (link.demand(anchor.log_odds[far]) - middle)
        # An error at the anchor tilts the line too, as far as the log tells it from the middle.
        slope = start[:, 1] * (1 + np.minimum(times, 1)) * ((demand > 0) & (demand < link.most))
        return np.stack([np.clip(demand, 0, link.most), slope], axis=1)

    @cached_property
    def _change(self) -> Array:
        return self.functions.move.change(self.rows)

    @cached_property
    def _shared(self) -> Array | None:
        first, second = (self._anchors[side[0]].way for side in self._sides)
        shared = np.where(np.abs(first) < np.abs(second), first, second) * (first * second > 0)
        return shared if shared.any() and not self.quotes.reference.siblings else None

    @cached_property
    def _anchors(self) -> list[_Anchor]:
        return [self.logged]

    @cached_property
    def _sides(self) -> list[tuple[int, int, int]]:
        """For the target and the baseline: the places of the nearest anchors, of those below a
        price in a gap, and of those above it."""
        move, tried, found = self.functions.move, self.quotes.evidence.tried, []
        log = self.quotes.log
        strata, logged = self.quotes.strata[self.rows], log.felt_prices[self.rows]
        for prices in (side[self.rows] for side in move.felt):
            if np.array_equal(prices, logged):
                found.append((0, 0, 0))
                continue
            own, first = self.positions + np.log(prices / logged), len(self._anchors)
            nearest = self.quotes.evidence.nearest(log, self.rows, own)
            around = (
                () if log.roles.is_menu else tried.around(strata, self.positions, nearest) or ()
            )
            for anchor in (nearest, *around):
                self._anchors.append(self._anchor(anchor - self.positions, own - anchor, prices))
            found.append((first, first + bool(around), first + len(around)))
        return found

    def _anchor(self, stretch: Array, way: Array, prices: Array) -> _Anchor:
        quotes, positions = self.quotes, self.positions + stretch
        if len(far := np.flatnonzero(way)):
            known, prices = quotes.common_prices, prices.copy()
            wanted = prices[far] * np.exp(-way[far])
            nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, wanted)]
            prices[far] = np.where(np.abs(nearest / wanted - 1) < _SAME_PRICE, nearest, wanted)
        place = quotes.reference.knots.place(positions)
        log_odds = quotes.log_odds(positions, self.rows, place)
        design = self.functions.design(self.rows, self.steady, positions, place, prices)
        return _Anchor(design, log_odds, stretch, way)
