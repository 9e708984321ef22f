"""The part of prices that a declared test's arms explain, and whether the arms are alike."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bope_batch.estimation.blocks import Rows, one_of_each, sample
from bope_batch.estimation.inputs.features import MISSING, Codes, Feature
from bope_batch.estimation.inputs.roles import Roles
from bope_batch.estimation.logging_policy.calendar import Calendar
from bope_batch.estimation.logging_policy.fixed_effects import (
    NOTHING_LEFT,
    Candidate,
    against_others,
    cell_means,
    crossed,
    search,
)
from bope_batch.estimation.logging_policy.trees import fit_halves
from bope_batch.estimation.problem import Array

_MOST_SEARCHED, _MOST_ITEMS = 60_000, 200
_LEAST_SHARE = 0.2  # of what is left in an arm, for trees of its own to count
_REWEIGHTINGS = 30
_LEAST_MISS = 1e-5  # keeps a weight finite


@dataclass(frozen=True)
class Assignment:
    """What could be foreseen of each quote's arm.

    Attributes:
        expected: The expected arm effect, and then its expected square. Shape (2, n).
        by_time: Whether that follows the calendar.
        by_features: The features that it follows.
        periods: Within one, the arms' chances did not change. Quotes outside the test are in the
            largest.
    """

    expected: Array
    by_time: bool
    by_features: tuple[str, ...]
    periods: Codes


class PriceTest:
    """A test's arms as fixed effects on the log price."""

    def __init__(self, roles: Roles, features: list[Feature]) -> None:
        assert roles.arms is not None
        self.roles, self.features = roles, features
        self.labels, self.tested = roles.arms.codes + 1, roles.arms.codes != MISSING

    def effects(self, left: Array) -> tuple[Array, Array]:
        """Each quote's arm's mean less the control's, and the same for quotes outside the test."""
        counts = np.bincount(self.labels)
        means: Array = np.bincount(self.labels, left) / np.maximum(counts, 1)
        if self.roles.randomized_by == "day":
            means = self._from_switches(left, means)
        effect = (means - means[self.roles.control + 1])[self.labels]
        return effect * self.tested, effect * ~self.tested

    def interactions(self, usual: Array, left: Array, products: Codes | None) -> Array:
        """How an arm's effect differs by customer: a flat surcharge by product, a rule by group.

        Trees first fit what the arms share, and then what is left in each. `left` is net of the
        means of any `products`.
        """
        effect: Array = np.zeros(len(left))
        if not self.features or left.var() < NOTHING_LEFT:
            return effect
        if self.roles.items is not None and self.roles.randomized_by != "day":
            effect, left = self._by_item(self.roles.items.ranks(_MOST_ITEMS), left)
            if left.var() < NOTHING_LEFT:
                return effect

        def fitted(
            target: Array, rows: Rows, least_share: float, within: Codes | None = None
        ) -> Array | float:
            halves = fit_halves(self.features, usual, target, rows, self.roles.offers, within)
            before = target[rows if within is None or not halves else halves.rows].var()
            explains = halves and halves.held_out.var() < (1 - least_share) * before
            return halves.total / 2 if halves and explains else 0.0

        left = left - fitted(left, slice(None), 0.0, products)
        scale = against_others(products, len(left))
        for arm in np.unique(self.labels[self.tested]):
            own = self.labels == arm
            found = fitted(left * scale, np.flatnonzero(own & (scale > 0)), _LEAST_SHARE)
            is_control = arm == self.roles.control + 1
            effect += found * (-1.0 * (self.tested & ~own) if is_control else own)
        return effect

    def _by_item(self, items: Codes, left: Array) -> tuple[Array, Array]:
        """Each item's mean in each arm less the control's, and what those means leave."""
        means, is_control = (
            cell_means(crossed(items, self.labels), left),
            self.labels == self.roles.control + 1,
        )
        in_control = np.bincount(items, is_control)
        of_control = np.bincount(items, left * is_control) / np.maximum(in_control, 1)
        return (means - of_control[items]) * self.tested * (in_control > 0)[items], left - means

    def assignment(self, effect: Array) -> Assignment:
        """Look for times and customers that got some arms more often than chance would have it."""
        rows = np.flatnonzero(self.tested)
        moments = np.array([effect[rows], effect[rows] ** 2])
        expected = np.zeros((2, len(effect)), dtype=np.float32)
        expected[:, rows] = moments.mean(axis=1, keepdims=True)
        # Quotes that were randomized together count once.
        units = np.arange(len(rows))
        clusters = self.roles.offers if self.roles.randomized_by == "quote" else self.roles.clusters
        if clusters is not None:
            units = one_of_each(clusters[rows])
        bins = {feature.name: feature.bins()[rows] for feature in self.features}
        searched = units[sample(len(units), _MOST_SEARCHED)]
        candidates = {
            name: Candidate(partial(_given, codes[searched])) for name, codes in bins.items()
        }
        by_time, by_features = False, {}
        own: Codes = np.zeros(len(rows), dtype=np.intp)
        # With two arms the square says nothing new.
        for moment, out in list(zip(moments, expected, strict=True))[
            : len(np.unique(effect[rows])) - 1
        ]:
            scale = float(moment.std()) or 1.0
            left = (moment - moment.mean()) / scale
            for name, _ in search(candidates, left[searched]):
                by_features[name] = True
                left -= cell_means(bins[name], left)
            if self.roles.seconds is not None and self.roles.randomized_by != "day":
                for cells in self._unbalanced_times(rows, units, left):
                    by_time, own = True, crossed(cells, own)
                    left -= cell_means(cells, left)
            out[rows] = moment - scale * left
        periods = np.full(len(effect), np.bincount(own).argmax(), dtype=np.int32)
        periods[rows] = own
        return Assignment(expected, by_time, tuple(by_features), periods)

    def _unbalanced_times(self, rows: Codes, units: Codes, left: Array) -> list[Codes]:
        assert self.roles.seconds is not None
        seconds = self.roles.seconds[rows]
        if not Calendar(seconds[units], [], False).find(left[units], hints=False):
            return []
        lots = None if self.roles.offers is None else np.isin(np.arange(len(rows)), units)
        return [cells for _, cells in Calendar(seconds, [], False, lots).find(left)]

    def _from_switches(self, left: Array, means: Array) -> Array:
        """Least absolute deviations on the changes from day to day.

        A list price that also moved during the test would bias a plain mean over a few days.
        """
        days = self.roles.clusters
        assert days is not None
        counts = np.bincount(days)
        shares = np.zeros((len(counts), len(means)))
        np.add.at(shares, (days, self.labels), 1)
        open_days = counts > 0
        x = np.diff(shares[open_days] / counts[open_days, None], axis=0)
        y = np.diff(np.bincount(days, left)[open_days] / counts[open_days]) - x @ means
        if not len(y) or (np.count_nonzero(shares, axis=1) > 1).sum() > open_days.sum() / 2:
            return means
        shift: Array = np.zeros(len(means))
        for _ in range(_REWEIGHTINGS):
            weights = 1 / np.sqrt(np.maximum(np.abs(y - x @ shift), _LEAST_MISS))
            shift = np.linalg.lstsq(x * weights[:, None], y * weights, rcond=1e-9)[0]
        return means + shift


def _given(cells: Codes, _: Array) -> Codes:
    return cells
