"""Whether a candidate is confirmed, from its days' entries.

A *count* is a run of days. It is confirmed from the day on which its bound is above 0, also without
its unusual days and with its best day held back. It ends when later days contradict it, and the
next count begins with a smaller share of ε.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.sequential.boundary import Sums
from bope_batch.estimation.verdicts import FEWEST_OF_EACH_OUTCOME, FEWEST_QUOTES
from bope_batch.results.ledger import Day, Tally
from bope_batch.screening.traffic import unusual_days

_FIRST_SHARE = 0.8  # of ε; count k after it has 1 / (k (k + 1)) of the rest
_RUSH = 2  # one busy day may fall across this many of the ledger's, so a count needs more
_NEARLY = 3  # times a count's ε, at which last night's confirmation must still pass
# Whole weeks, so that a weekly rhythm is no change.
_STRETCHES = 7 * np.arange(1, 9)
# A stretch contradicts the days before it if it lies this many standard errors below them, and
# keeps less than this share of their lift. A slump that shrinks all revenue keeps more.
_CONTRADICTS, _KEPT = 3.0, 0.5


@dataclass(frozen=True)
class Confirmation:
    """The present count.

    Attributes:
        lower_bound: On the mean lift of its quotes. None if it has none.
        ended: The day on which the count before it was contradicted, if there was one.
    """

    confirmed: bool = False
    lower_bound: float | None = None
    n_quotes: int = 0
    since: date | None = None
    ended: date | None = None


def confirm(
    days: Sequence[Day],
    epsilon: float,
    comparisons: int = 1,
    ends: Collection[date] = (),
    before: Confirmation | None = None,
) -> Confirmation:
    """The chance that any bound of any count is too high is `epsilon / comparisons`.

    Args:
        days: In order.
        ends: Days on which any confirmation ends: those that earlier nights found, and the last
            days of the windows on which the policy was safely worse.
        before: The last night's. The latest span is weighed afresh each night, which can move a
            bound that had just passed 0 back under it. That alone ends no confirmation.
    """
    if not days:
        return Confirmation()
    ordinals = np.array([x.day.toordinal() for x in days], dtype=int)
    ordinary = ~unusual_days(np.array([x.n_quotes for x in days]), _RUSH)
    marked = np.searchsorted(ordinals, [x.toordinal() for x in ends], "right") - 1
    is_end = np.isin(np.arange(len(days)), marked)
    start, restarts, ended = 0, 0, None
    while start < len(days):
        share = (1 - _FIRST_SHARE) / (restarts * (restarts + 1)) if restarts else _FIRST_SHARE
        own, rest = share * epsilon / comparisons, slice(start, None)
        count = _Count(days[rest], ordinary[rest], ordinals[rest], is_end[rest], epsilon)
        bounds, passed = count.gain.bounds(own), count.passed(own)
        first, level = (passed[0], bounds[passed[0]]) if passed else (None, -np.inf)
        stood = before and before.confirmed and before.since == days[start].day
        if before and stood and not passed and (nearly := count.passed(min(_NEARLY * own, 0.5))):
            first, level = nearly[-1], before.lower_bound or 0.0
        if first is not None and (fails := np.flatnonzero(count.fails[first + 1 :])).size:
            start, restarts = start + first + int(fails[0]) + 2, restarts + 1
            ended = days[start - 1].day
            continue
        # Just after it passes 0 the bound wavers. It keeps that level while one look bears it out.
        bound = float(max(bounds[-1], min(level, count.looks[-1]))) + 0.0
        n_quotes = sum(x.n_quotes for x in days[rest])
        return Confirmation(
            first is not None and bound > 0, bound, n_quotes, days[start].day, ended
        )
    return Confirmation(ended=ended)


class _Count:
    """Every array here and in `_Estimand` has a figure for the days up to each in turn.

    Attributes:
        looks: The gain's bound if it were read only once.
        fails: Whether a confirmation would end here.
    """

    def __init__(
        self, days: Sequence[Day], ordinary: Mask, ordinals: Codes, is_end: Mask, epsilon: float
    ) -> None:
        self.gain = _Estimand([x.gain for x in days], ordinary, ordinals)
        guarded = [x.guardrail for x in days if x.guardrail]
        self.guardrail = _Estimand(guarded, ordinary, ordinals) if guarded else None
        quotes, sales = np.cumsum([(x.n_quotes, x.n_sales) for x in days], axis=0).T
        fewer = np.minimum(sales, quotes - sales)
        self.may_pass = (quotes >= FEWEST_QUOTES) & (fewer >= FEWEST_OF_EACH_OUTCOME) & ~is_end
        self.may_pass[:_RUSH] = False
        self.looks = self.gain.looks(epsilon)
        self.fails = is_end | (self.looks <= 0) | self.gain.contradicted()
        if self.guardrail:
            self.fails |= (self.guardrail.looks(epsilon) < 0) | self.guardrail.contradicted()

    def passed(self, epsilon: float) -> list[int]:
        """The days on which the gain's bound is above 0, and any guardrail holds."""
        found = self.may_pass & (self.gain.bounds(epsilon) > 0)
        if self.guardrail:
            found &= self.guardrail.bounds(epsilon) >= 0
        return np.flatnonzero(found).tolist()


class _Estimand:
    """A count's sums of one estimand, over all its days and over the ordinary ones.

    Attributes:
        excess: The most that one ordinary day brings beyond its own standard error.
    """

    def __init__(self, tallies: Sequence[Tally], ordinary: Mask, ordinals: Codes) -> None:
        self.all, self.ordinary = Sums.of(tallies), Sums.of(tallies, ordinary)
        totals, variances = (
            np.diff(x, prepend=0) for x in (self.ordinary.total, self.ordinary.variance)
        )
        self.excess = np.maximum.accumulate((totals - np.sqrt(variances.clip(min=0))).clip(min=0))
        self.ordinals = ordinals

    def bounds(self, epsilon: float) -> Array:
        return self._per_quote(self.all.lower(epsilon), self.ordinary.lower(epsilon))

    def looks(self, epsilon: float) -> Array:
        return self._per_quote(self.all.one_look(epsilon), self.ordinary.one_look(epsilon))

    def contradicted(self) -> Mask:
        """Whether some stretch of ordinary days that ends here contradicts those before it."""
        sums, ordinals = self.ordinary, self.ordinals
        last_before = ordinals - _STRETCHES[:, None]
        cuts = np.searchsorted(ordinals, last_before, "right") - 1
        quotes, variance = sums.quotes[cuts], sums.variance[cuts]
        with np.errstate(divide="ignore", invalid="ignore"):
            before, later_quotes = sums.estimate[cuts] / quotes, sums.quotes - quotes
            # A stretch that says little is given the benefit of its bias.
            bias = np.maximum(sums.bias - sums.bias[cuts], 0)
            later = (sums.estimate - sums.estimate[cuts] + bias) / later_quotes
            later_noise = sums.variance - variance + (sums.lasting - sums.lasting[cuts]) ** 2
            error = np.sqrt(sums.noise[cuts] / quotes**2 + later_noise / later_quotes**2)
            found = (before - later > _CONTRADICTS * error) & (later < _KEPT * before)
        has_a_week_before = last_before >= ordinals[0] + _STRETCHES[0] - 1
        return np.asarray((found & has_a_week_before).any(axis=0))

    def _per_quote(self, of_all: Array, of_ordinary: Array) -> Array:
        """The lower of the means over all days, and over the ordinary ones less that excess."""
        sides = [(of_all, self.all.quotes), (of_ordinary - self.excess, self.ordinary.quotes)]
        return np.minimum(*(total / np.maximum(quotes, 1) for total, quotes in sides))
