"""What an item's price does to its siblings: in the reference, the class and the carry."""

from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.inputs.offers import Offers
from bope_batch.estimation.problem import Array

_PRIOR_ROWS = 20  # with the mean outcome, in each item's share
OWN_SLOPES = 6  # the commonest items get one each on every cell, and the others share one
N_TERMS = OWN_SLOPES + 5
_TINY = 1e-12


@dataclass(frozen=True)
class Siblings:
    """A multinomial logit's cross effects, to first order. Arrays are over all rows of the log.

    A row's *rivals' position* is the mean of its siblings', each weighted by its share of what the
    row's item does not sell.

    Attributes:
        shares: Each row's item's mean outcome.
        rest: What its siblings' shares are divided by.
        exclusive: From 1 if offers sell one item at most, to 0 if items sell independently.
        along: How many other items are sold with one, on average.
    """

    shares: Array
    rest: Array
    exclusive: float
    along: float

    @classmethod
    def of(cls, log: LoggedQuotes, seen: Codes) -> "Siblings":
        """From the outcomes of the offers with these rows."""
        roles = log.all_roles
        assert roles.offers is not None and roles.items is not None
        offers, items, y = Offers.of(roles.offers), roles.items.codes, log.all_outcomes[seen]
        sold, shown = (np.bincount(items[seen], x, len(roles.items.counts)) for x in (y, None))
        shares = ((sold + _PRIOR_ROWS * y.mean() + _TINY) / (shown + _PRIOR_ROWS))[items]
        others = offers.others(shares)
        if roles.units is not None:
            return cls(shares, others + _TINY, 0.0, 1.0)
        pairs = float(y @ offers.others(log.all_purchased)[seen])
        exclusive = max(1 - pairs / (float(shares[seen] @ others[seen]) + _TINY), 0.0)
        rest = np.maximum(1 - shares, others) + _TINY
        return cls(shares, rest, exclusive, pairs / max(float(y.sum()), 1))

    def rivals(self, offers: Offers, rows: Rows, positions: Array) -> Array:
        return offers.others(self.shares[rows] * positions) / self.rest[rows]

    def caused(self, offers: Offers, rows: Rows, positions: Array, effects: Array) -> Array:
        """Each row's part in `Σ effects × rivals(positions)`, by whose position it is."""
        return self.shares[rows] * positions * offers.others(effects / self.rest[rows])

    def worst_diversion(
        self, offers: Offers, rows: Rows, worths: Array, demand: Array, changes: Array
    ) -> tuple[Array, Array]:
        """The most that siblings can lose when each row's demand changes, and its rate per unit.

        A new sale may come from the sibling that is worth most, and a lost one may leave. Where
        offers sell several items, a sale may also bring or take the usual others along.

        Args:
            worths: The coefficients of the rows' demands in an estimand.
            changes: Shape (k, n).
        """
        shares = self.shares[rows]
        with_it = -self.along * offers.others(shares * worths) / (offers.others(shares) + _TINY)
        costliest = offers.most_of_others(-worths)
        most, least = (
            np.maximum(offers.most_of_others(worths), with_it),
            np.minimum(-costliest, with_it),
        )
        rates = np.where(changes > 0, most, least)
        # Siblings cannot lose more sales than they have.
        limit = offers.others(np.maximum(worths, 0) * demand)
        limit = limit + np.abs(changes) * costliest * max(self.along, 1)
        return np.minimum(rates * changes, limit), rates * (rates * changes < limit)


def cross_terms(
    offers: Offers, kinds: Codes, moves: Array, positions: Array, typical: Array
) -> Array:
    """The class's functions of a row's siblings, shape (n, `N_TERMS`). The last three are bends.

    They are measured from the row's own position, so all are 0 where a menu's prices move as one.

    Args:
        kinds: Each row's item, up to `OWN_SLOPES`, and above that for a free row.
        moves: How far the policy moves such a row, in units of its usual move.
        typical: How many siblings of each kind a row has, on average.
    """
    members = kinds[:, None] == np.arange(OWN_SLOPES + 1)
    count, own = max(float(typical.sum()), _TINY), positions[:, None]
    apart = offers.others(members * own) - offers.others(members) * own
    mean = apart.sum(axis=1) / count
    moved = (offers.others(moves * positions) - offers.others(moves) * positions) / count
    by_kind = apart / np.sqrt(np.maximum(typical, 1) * count)
    return np.column_stack([by_kind, moved, moved**2, mean**2, mean * positions])
