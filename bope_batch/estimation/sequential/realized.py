"""What a live policy has earned over the old prices, from its days' entries alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.sequential.boundary import Sums
from bope_batch.estimation.verdicts import FEWEST_OF_EACH_OUTCOME, FEWEST_QUOTES
from bope_batch.results.ledger import Day

# The latest days are tested afresh on every night, so they get this share of a bound's ε.
_FOR_THE_LATEST = 0.1


@dataclass(frozen=True)
class Totals:
    """Money, summed over the quotes.

    Attributes:
        baseline: What the old prices would have earned.
    """

    n_quotes: int
    baseline: float
    lift: float
    lower_bound: float
    upper_bound: float


def realized(days: Sequence[Day], epsilon: float) -> Totals | None:
    """A launch's totals. The chance that either bound is wrong on any night at all is `epsilon`."""
    if not _has_enough(days):
        return None
    gain, loss = (float(x.lower(epsilon / 2)[-1]) for x in _sides(days))
    lift = sum(x.lift or 0.0 for x in days)
    baseline = sum(x.earned for x in days) - lift
    return Totals(sum(x.n_quotes for x in days), baseline, lift, min(gain, lift), max(-loss, lift))


def loses_lately(days: Sequence[Day], epsilon: float) -> bool:
    """Whether these latest days are safely worse, whatever was gained before them."""
    return _has_enough(days) and _sides(days)[1].lower(_FOR_THE_LATEST * epsilon / 2)[-1] > 0


def promised(days: Sequence[Day], epsilon: float) -> Totals | None:
    """The totals of one look at quotes from before the launch, which earned the baseline."""
    if not _has_enough(days):
        return None
    gain, loss = (float(x.one_look(epsilon)[-1]) for x in _sides(days))
    lift, baseline = sum(x.lift or 0.0 for x in days), sum(x.earned for x in days)
    return Totals(sum(x.n_quotes for x in days), baseline, lift, min(gain, lift), max(-loss, lift))


def _sides(days: Sequence[Day]) -> tuple[Sums, Sums]:
    """Customers who come back in later spans bring the same error again."""
    gain, loss = Sums.of([x.gain for x in days]), Sums.of([x.loss for x in days if x.loss])
    if len(sketches := np.array([x.sketch for x in days if x.sketch])) > 1:
        shared = max(float(np.sum(sketches.sum(axis=0) ** 2) - np.sum(sketches**2)), 0.0)
        for side in (gain, loss):
            side.variance[-1] += shared
    return gain, loss


def _has_enough(days: Sequence[Day]) -> bool:
    """A policy that sells nothing has shown enough, if the old prices would have sold."""
    n_quotes, n_sales = sum(x.n_quotes for x in days), sum(x.n_sales for x in days)
    loses = sum(x.lift or 0.0 for x in days) < 0
    return n_quotes >= FEWEST_QUOTES and (n_sales >= FEWEST_OF_EACH_OUTCOME or loses)
