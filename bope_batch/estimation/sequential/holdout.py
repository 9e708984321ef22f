"""A live policy beside its holdout, day by day, by randomization alone.

Sides are compared only within a *period*: a day, or the part of one in which the holdout's share
stood still. So neither a ramp nor a change in the whole market biases the lift.
"""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from bope_batch.estimation.blocks import group_sums, one_of_each
from bope_batch.estimation.inputs.features import Codes, read_features
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.sequential.boundary import TYPICAL_TAIL
from bope_batch.results.ledger import Day, Tally

_RAMP = 4.5  # standard errors, by which the holdout's share must change within a day
_FEWEST_CLUSTERS = 6
_BY_CHANCE = 1e-4  # that a fair holdout is called unlike the rest, on one night
_MOST_CHECKED, _FEWEST_EXPECTED = 200_000, 10


def find_periods(days: Codes, instants: NDArray[np.int64], held: Mask) -> Codes:
    """A number for each quote's period. The quotes are oldest first, and no outcome is read."""
    edges = [0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]
    starts, waiting = np.zeros(len(days), dtype=np.int32), list(pairwise(edges))
    while waiting:
        start, stop = waiting.pop()
        if cut := _change_of_share(held[start:stop], instants[start:stop]):
            waiting += [(start, start + cut), (start + cut, stop)]
        elif start:
            starts[start] = 1
    return np.cumsum(starts, dtype=np.int32)


def holdout_entries(
    money: Array,
    purchased: Mask,
    held: Mask,
    priced: Mask,
    *,
    periods: Codes,
    days: Codes,
    clusters: Codes | None,
    first_day: date,
) -> list[Day]:
    """An entry for each day on which both sides can be compared.

    The lift is what the policy's side earned, less what it would have at the holdout's rate. It is
    credited to the quotes that the policy priced, since the others had the old prices anyway.

    Args:
        money: What each quote of either side earned.
        held: Which are the holdout's.
        priced: Which of the others the policy priced.
        days: Each quote's, counted from `first_day`.
        clusters: A number for each group of quotes that drew one lot, or may buy alike.
    """
    sizes, counts = np.bincount(periods), np.bincount(periods, held)
    compared = ((counts > 0) & (counts < sizes))[periods]
    if not (compared & priced).any():
        return []
    money, periods, days = money[compared], periods[compared], days[compared]
    purchased, held, priced = purchased[compared], held[compared], priced[compared]
    clusters = None if clusters is None else np.unique(clusters[compared], return_inverse=True)[1]
    freedom = (len(money) if clusters is None else int(clusters.max()) + 1) - 2
    if freedom < _FEWEST_CLUSTERS - 2:
        return []
    old_rate = np.bincount(periods, money * held)[periods] / counts[periods]
    lifts = group_sums(days, (money - old_rate) * ~held)
    weights = np.where(held, 1 - sizes[periods] / counts[periods], 1.0)
    variance, lasting = _noise(money, held, weights, days, clusters)
    wider = float(stdtrit(freedom, TYPICAL_TAIL) / ndtri(TYPICAL_TAIL))
    quotes, sales, earned = (np.bincount(days, priced * x) for x in (1, purchased, money))
    stands_for = np.flatnonzero(quotes)
    # A day on which the policy priced nothing, as when days drew the lots, joins the next one.
    places = np.searchsorted(stands_for[:-1], np.arange(len(quotes)))
    lifts, variance, lasting = (
        group_sums(stands_for[places], x) for x in (lifts, variance, lasting)
    )
    found = []
    for j in stands_for.tolist():
        n, lift = float(quotes[j]), float(lifts[j])
        noise = float(wider**2 * variance[j]), float(wider * lasting[j])
        found.append(
            Day(
                day=first_day + timedelta(days=j),
                n_quotes=int(n),
                n_sales=int(sales[j]),
                earned=float(earned[j]),
                gain=Tally(n, lift, 0.0, *noise),
                loss=Tally(n, -lift, 0.0, *noise),
                lift=lift,
            )
        )
    return found


def unlike_in(
    features: pd.DataFrame, held: Mask, periods: Codes, clusters: Codes | None
) -> str | None:
    """A feature in which the holdout differs from the other side by more than chance.

    It is the Mantel-Haenszel test of each of its groups, on one quote of each cluster.
    """
    rows = np.arange(len(held)) if clusters is None else one_of_each(clusters)
    rows = rows[:: math.ceil(len(rows) / _MOST_CHECKED)]
    held, periods = held[rows], periods[rows]
    sizes = np.bincount(periods).clip(min=1)
    chance = (np.bincount(periods, held) / sizes)[periods]
    scores = dict[str, Array]()
    for feature in read_features(features.iloc[rows]):
        groups = feature.bins()
        excess, spread = (np.bincount(groups, x) for x in (held - chance, chance * (1 - chance)))
        # A group that is nearly everyone varies less than its size says.
        spread *= 1 - spread / (spread.sum() or 1.0)
        tested = spread >= _FEWEST_EXPECTED
        # Under a small holdout a count is skewed, which this allows for as Bernstein's bound does.
        scores[feature.name] = excess[tested] ** 2 / (spread + np.abs(excess) / 3)[tested]
    needed = -2 * math.log(_BY_CHANCE / 2 / max(sum(map(len, scores.values())), 1))
    worst = max(scores, key=lambda name: scores[name].max(initial=0), default=None)
    return worst if worst is not None and scores[worst].max(initial=0) > needed else None


def _change_of_share(held: Mask, instants: NDArray[np.int64]) -> int | None:
    """Where the holdout's share changed most clearly, if it did."""
    n, share = len(held), float(held.mean())
    if not 0 < share < 1:
        return None
    before = np.arange(1, n)
    excess = np.cumsum(held - share)[:-1] * (np.diff(instants) > 0)
    spread = share * (1 - share) * before * (n - before) / n
    score = np.abs(excess) / np.sqrt(spread + np.abs(excess) / 3)
    return int(score.argmax()) + 1 if score.max() > _RAMP else None


def _noise(
    money: Array, held: Mask, weights: Array, days: Codes, clusters: Codes | None
) -> tuple[Array, Array]:
    """Each day's variance, and its part of the standard error that clusters bring across days.

    A small side may have had no large sale yet, so neither is taken to vary less than both do.
    """
    residual = money - np.where(held, money[held].mean(), money[~held].mean())
    terms, squares = weights * residual, weights**2
    pooled = float(residual @ residual) / (len(money) - 2)
    for side in (held, ~held):
        squares[side] *= max(float(terms[side] @ terms[side] / squares[side].sum()), pooled)
    variance = group_sums(days, squares)
    if clusters is None or not variance.any():
        return variance, np.zeros(len(variance))
    visits = np.unique(clusters.astype(np.int64) * len(variance) + days, return_inverse=True)[1]
    alone, within_days, whole = (
        float(np.sum(x**2))
        for x in (terms, np.bincount(visits, terms), np.bincount(clusters, terms))
    )
    shares = variance / variance.sum()
    lasting = math.sqrt(max(whole - max(within_days, alone), 0))
    return variance + max(within_days - alone, 0) * shares, lasting * shares
