"""The part of prices that follows the calendar, alone or differently for each product."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.inputs.features import Codes, Feature, sample_by_product
from bope_batch.estimation.inputs.roles import DAY, HOUR, ITEM
from bope_batch.estimation.logging_policy.fixed_effects import (
    NOTHING_LEFT,
    Candidate,
    cell_means,
    crossed,
    groupings,
    search,
)
from bope_batch.estimation.problem import Array, Mask

# A period, and the grouping within which it is tried.
Key = tuple[str, str | None]

THURSDAY = 3  # 1970 began on one
SATURDAY = 5
_PERIODS = {
    "time of day": lambda seconds: seconds % DAY // HOUR,
    "quarter of the hour": lambda seconds: seconds % DAY // (HOUR // 4),
    "weekend": lambda seconds: weekdays(seconds) // SATURDAY,
    "weekday": lambda seconds: weekdays(seconds),
    "hour of the week": lambda seconds: seconds // HOUR % (7 * 24),
    "week": lambda seconds: (seconds // DAY + THURSDAY) // 7,
    "day": lambda seconds: seconds // DAY,
    "hour": lambda seconds: seconds // HOUR,
}
_WITHIN_A_DAY = ("time of day", "quarter of the hour")
# Prices that drift are compared only among this many successive quotes.
_RUNS = (4, 12)
_MOST_SEARCHED = 60_000
_MOST_SPLITS = 8
# A change point must explain 2 log n noise variances, as in BIC, and this many more.
_SPLIT_PENALTY = 8.0
# Successive quotes share about half of the drift that is left within a run.
_DRIFT_SEEN = 0.5
_DRIFT_BY_CHANCE = 1.5  # standard errors


def weekdays(seconds: Codes) -> Codes:
    """Monday is 0."""
    return (seconds // DAY + THURSDAY) % 7


class Calendar:
    """Ways to cut time into cells.

    Args:
        seconds: Each quote's time.
        features: Prices may follow time differently along these.
        days_are_random: Look within the day only.
        lots: One row of each offer. An offer's rows share a time, and may share a draw of chance.
    """

    def __init__(
        self,
        seconds: Codes,
        features: list[Feature],
        days_are_random: bool,
        lots: Mask | None = None,
    ) -> None:
        self.lots = lots
        self.seconds, self.features, self.days_are_random = seconds, features, days_are_random
        self._periods: dict[str, Codes] = {}
        self._orders: dict[str | None, Codes] = {}

    def find(self, left: Array, hints: bool = True) -> list[tuple[Key, Codes]]:
        """The cells that explain this residual. A large log is searched through a sample.

        With `hints`, a period with few cells needs only weak evidence.
        """
        rows = sample_by_product(self.features, len(left), _MOST_SEARCHED)
        if isinstance(rows, slice) and self.lots is None:
            return search(self._candidates(hints), left)
        found = []

        def look(some: Rows, is_tried: Callable[[Key], bool]) -> None:
            nonlocal left
            features = [feature.take(some) for feature in self.features]
            sampled = Calendar(self.seconds[some], features, self.days_are_random)
            tried = {key: x for key, x in sampled._candidates(hints).items() if is_tried(key)}
            for key, _ in search(tried, left[some]):
                if key[1] is None or key[1] in self._groups:
                    groups = None if key[1] is None else self._groups[key[1]]
                    centred = left if groups is None else left - cell_means(groups, left)
                    if (cells := self._cells(key, centred)) is not None:
                        found.append((key, cells))
                        left = left - cell_means(cells, left)

        if self.lots is not None:
            look(np.arange(len(left))[rows][self.lots[rows]], lambda key: True)
            # No offer has an item twice, so all rows can show how each item's price follows time.
            look(rows, lambda key: key[1] == ITEM)
            return found
        look(rows, lambda key: True)
        # A sample is too sparse to show prices that change by the minute.
        fine = [("steps", None), (f"run of {_RUNS[-1]}", None)] * (not self.days_are_random)
        return found + search({key: Candidate(partial(self._cells, key)) for key in fine}, left)

    def drift_share(self, keys: list[Key], fitted: Array, left: Array, freedom: int) -> float:
        """The share of `left` that still follows time, from how alike successive quotes are."""
        variance, shares = float(left @ left) / max(len(left) - freedom, 1), [0.0]
        if self.days_are_random or variance < NOTHING_LEFT:
            return 0.0
        for grouping in {grouping for _, grouping in keys}:
            order = self._order(grouping)
            order = order if self.lots is None else order[self.lots[order]]
            steps = np.diff(left[order])[np.diff(fitted[order]) == 0]
            if len(steps):
                alike = 1 - float(steps @ steps) / len(steps) / 2 / variance
                shares.append((alike - _DRIFT_BY_CHANCE / math.sqrt(len(steps))) / _DRIFT_SEEN)
        return max(shares)

    @cached_property
    def _groups(self) -> dict[str, Codes]:
        return groupings(self.features)

    def _candidates(self, hints: bool) -> dict[Key, Candidate]:
        periods = [*_PERIODS, "steps", *(f"run of {length}" for length in _RUNS)]
        return {
            (period, grouping): Candidate(
                partial(self._cells, (period, grouping)),
                within=groups,
                on_a_hint=hints and grouping is None and period in _PERIODS,
            )
            for grouping, groups in [(None, None), *self._groups.items()]
            for period in (_WITHIN_A_DAY if self.days_are_random else periods)
        }

    def _cells(self, key: Key, left: Array) -> Codes | None:
        period, grouping = key
        groups = None if grouping is None else self._groups[grouping]
        if period in _PERIODS:
            if period not in self._periods:
                codes = _PERIODS[period](self.seconds)
                self._periods[period] = (codes - codes.min()).astype(np.int32)
            return crossed(self._periods[period], groups)
        order = self._order(grouping)
        first = np.zeros(len(order), dtype=bool)
        first[0] = True
        if groups is not None:
            first[1:] = np.diff(groups[order]) != 0
        if period == "steps":
            starts = _change_points(left[order], np.flatnonzero(first))
            if len(starts) == first.sum():
                return None
            first[starts] = True
        else:
            first[:: int(period.split()[-1])] = True
        cells = np.empty(len(order), dtype=np.int32)
        cells[order] = np.cumsum(first, dtype=np.int32)
        return cells

    def _order(self, grouping: str | None) -> Codes:
        """By group and then by time. Ties fall at random, since equal quotes lie side by side."""
        if grouping not in self._orders:
            order: Codes
            if grouping is None:
                order = np.argsort(
                    self.seconds + np.random.default_rng(0).random(len(self.seconds))
                )
            else:
                order = self._order(None)
                order = order[np.argsort(self._groups[grouping][order], kind="stable")]
            self._orders[grouping] = order.astype(np.int32)
        return self._orders[grouping]


def _change_points(values: Array, starts: Codes) -> Codes:
    """Binary segmentation of the series that begin at `starts`. Returns every segment's start."""
    n = len(values)
    jumps = np.append(0, np.diff(values) ** 2)
    jumps[starts] = 0
    sizes = np.diff(starts, append=n)
    noise = np.add.reduceat(jumps, starts) / (2 * np.maximum(sizes - 1, 1)) + NOTHING_LEFT / 10
    needed = np.repeat((2 * math.log(n) + _SPLIT_PENALTY) * noise, sizes)
    for _ in range(_MOST_SPLITS):
        sizes = np.diff(starts, append=n)
        sums = np.cumsum(values - np.repeat(np.add.reduceat(values, starts) / sizes, sizes))
        before = np.arange(1.0, n + 1) - np.repeat(starts, sizes)
        weight = before * (1 - before / np.repeat(sizes, sizes))
        gain = np.divide(sums**2, weight, out=np.zeros(n), where=weight > 0)
        best = np.repeat(np.maximum.reduceat(gain, starts), sizes)
        splits = np.flatnonzero((gain == best) & (gain > needed)) + 1
        if not len(splits):
            break
        starts = np.union1d(starts, splits)
    return starts
