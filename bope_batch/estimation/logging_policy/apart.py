"""How far a log moved each item's price by itself, and which of a menu's prices it has tried.

An item's position is regressed on its siblings'. What is left is its move *alone*. That is 0 if all
prices moved together, if the item is tied to another, or if a test had fewer arms than items.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.blocks import Rows, sample
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.offers import Offers
from bope_batch.estimation.inputs.order import hashed_sets
from bope_batch.estimation.inputs.roles import Roles
from bope_batch.estimation.logging_policy.tried import order_marks
from bope_batch.estimation.problem import Array, Mask

OWN_KINDS = 12  # the commonest items; the others are one kind
_OWN_MENUS, _FEWEST_ROWS = 12, 200  # the commonest sets of kinds, and a kind's rows in one
_MOST_ROWS, _BLOCK_ROWS = 20_000, 50_000
# A move alone may pass its range by this share of it, and by the rounding of prices.
_BEYOND, _ROUNDING = 0.25, 0.003
_LEAST_MOVE = 0.015  # the narrowest range that counts as having moved


@dataclass(frozen=True)
class Apart:
    """Arrays are over all rows of the log.

    Attributes:
        kinds: Each row's item, by how common it is.
        groups: Its kind, crossed with the set of kinds in its offer. Each has a regression.
        slopes: Each group's, on `_regressors`.
        alone: What the regression leaves of each logged position.
        own_ranges: Each kind's tried positions, shape (2, kinds).
        ranges: Each group's tried moves alone, shape (2, groups).
    """

    kinds: Codes
    is_paid: Mask
    groups: Codes
    slopes: Array
    alone: Array
    own_ranges: Array
    ranges: Array

    @classmethod
    def of(cls, roles: Roles, is_paid: Mask, positions: Array) -> "Apart":
        assert roles.offers is not None and roles.items is not None
        offers, kinds = Offers.of(roles.offers), roles.items.ranks(OWN_KINDS)
        shown = Feature("", hashed_sets(kinds, offers.codes)[offers.codes], None)
        groups = kinds + (OWN_KINDS + 1) * (_OWN_MENUS - shown.ranks(_OWN_MENUS))
        groups = np.where(np.bincount(groups)[groups] >= _FEWEST_ROWS, groups, kinds)
        size, n_kinds = int(groups.max()) + 1, int(kinds.max()) + 1
        x = np.empty((len(kinds), n_kinds + 1), dtype=np.float32)
        is_tied = np.empty(len(kinds), dtype=bool)
        ends = np.unique(offers.starts[offers.codes[::_BLOCK_ROWS]])
        for rows in map(slice, ends, [*ends[1:], len(kinds)]):
            some = Offers.of(offers.codes[rows])
            x[rows], is_tied[rows] = _regressors(
                some, kinds[rows], n_kinds, is_paid[rows], positions[rows]
            )
        slopes, ranges, alone = np.zeros((size, n_kinds + 1)), np.zeros((2, size)), np.zeros(len(x))
        for group in np.unique(groups[is_tied]):
            own = np.flatnonzero((groups == group) & is_tied)
            seen = own[sample(len(own), _MOST_ROWS)]
            known, y = x[seen] - x[seen].mean(axis=0, dtype=float), positions[seen]
            # Differences that are no more than rounding explain nothing.
            gram = known.T @ known + len(seen) * (_ROUNDING / 3) ** 2 * np.eye(n_kinds + 1)
            slopes[group] = np.linalg.solve(gram, known.T @ y)
            alone[own] = positions[own] - x[own] @ slopes[group]
            ranges[:, group] = order_marks(alone[seen])[[0, -1]]
        own_ranges = [order_marks(positions[kinds == kind])[[0, -1]] for kind in range(n_kinds)]
        return cls(kinds, is_paid, groups, slopes, alone, np.transpose(own_ranges), ranges)

    @property
    def has_moved_alone(self) -> Mask:
        """For each row, whether such an item's price did so in such a menu."""
        return (np.diff(self.ranges, axis=0)[0] > _LEAST_MOVE)[self.groups]

    def nearest(
        self,
        offers: Offers,
        rows: Rows,
        logged: Array,
        positions: Array,
        within: Callable[[Array], Array],
    ) -> Array:
        """Tried positions on the way from the logged ones to these.

        The offer first moves as one, and then towards each item's own position, each time as far
        as every item's move alone stays in its range.

        Args:
            rows: Whole offers, among all rows.
            within: Keeps positions in the range of their strata.
        """
        kinds, is_paid, groups = self.kinds[rows], self.is_paid[rows], self.groups[rows]
        low, high = self.own_ranges[:, kinds]
        low, high = np.minimum(low, logged) - _ROUNDING, np.maximum(high, logged) + _ROUNDING
        least, most = self.ranges[:, groups]
        room, start = _BEYOND * (most - least) + _ROUNDING, self.alone[rows]
        least, most = np.minimum(least, start) - room, np.maximum(most, start) + room

        def towards(at: Array, alone: Array, goal: Array) -> tuple[Array, Array]:
            x, is_tied = _regressors(offers, kinds, self.own_ranges.shape[1], is_paid, goal - at)
            step = is_tied * (goal - at - np.einsum("ij,ij->i", x, self.slopes[groups]))
            allowed = np.clip(step, least - alone, most - alone)
            share = np.divide(allowed, step, out=np.ones(len(step)), where=np.abs(step) > 1e-9)
            share = offers.least(np.clip(share, 0, 1))
            return np.where(share == 1, goal, at + share * (goal - at)), alone + share * step

        wanted = within(np.clip(positions, low, high))
        direct = towards(logged, start, wanted)[0]
        if (is_short := offers.total(direct != wanted) > 0).any():
            common = logged + is_paid * offers.median(wanted - logged, is_paid)
            first = towards(logged, start, within(np.clip(common, low, high)))
            return np.where(is_short, towards(*first, wanted)[0], wanted)
        return wanted


def _regressors(
    offers: Offers, kinds: Codes, n_kinds: int, is_paid: Mask, positions: Array
) -> tuple[Array, Mask]:
    """The paid siblings' mean and each kind's departure from it, and the rows that have any."""
    members = is_paid[:, None] & (kinds[:, None] == np.arange(n_kinds))
    counts, sums = offers.others(members), offers.others(members * positions[:, None])
    mean = sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    return np.column_stack([mean, sums - counts * mean[:, None]]), is_paid & counts.any(axis=1)
