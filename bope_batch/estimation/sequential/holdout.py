"""A live policy beside its holdout, day by day, by randomization alone.

Sides are compared only within a *period*: a day, or the part of one in which the holdout's share
stood still. So neither a ramp nor a change in the whole market biases the lift.
"""

import math
from dataclasses import replace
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
_FEWEST_LOTS = 6
_STRAYS = 0.01  # the share of quotes on another side than their customer's first
_SKETCH_BITS, _GOLDEN_RATIO = 9, np.uint64(0x9E3779B97F4A7C15)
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
    first_day: date,
    customers: Codes | None = None,
    lot_days: Codes | None = None,
) -> list[Day]:
    """An entry for each day on which both sides can be compared. The quotes are oldest first.

    The lift is what the policy's side earned, less what it would have at the holdout's rate. It is
    credited to the quotes that the policy priced, since the others had the old prices anyway.

    Args:
        money: What each quote of either side earned.
        held: Which are the holdout's.
        priced: Which of the others the policy priced.
        days: Each quote's, counted from `first_day`.
        customers: Each quote's, by a number that is the same in every span.
        lot_days: Each quote's calendar day, where whole days drew the lots.
    """
    own: Array = np.array([priced, priced & purchased, priced * money])
    if customers is not None and lot_days is None:
        _, first, who = np.unique(customers, return_index=True, return_inverse=True)
        # The price may change how often a customer asks, so one who keeps a side counts once.
        if np.mean(held != held[first][who]) <= _STRAYS:
            money, own = group_sums(who, money), np.array([group_sums(who, x) for x in own])
            held, periods, days, customers = (
                held[first],
                periods[first],
                days[first],
                customers[first],
            )
    sizes, counts = np.bincount(periods), np.bincount(periods, held)
    compared = ((counts > 0) & (counts < sizes))[periods]
    money, held, periods, days = money[compared], held[compared], periods[compared], days[compared]
    ids = customers if lot_days is None else lot_days
    clusters = None if ids is None else np.unique(ids[compared], return_inverse=True)[1]
    quotes, sales, earned = (group_sums(days, x[compared]) for x in own)
    n_lots = len(money) if clusters is None else len(np.bincount(clusters))
    if not quotes.any() or n_lots < _FEWEST_LOTS:
        return []
    old_rate = np.bincount(periods, money * held)[periods] / counts[periods]
    lifts = group_sums(days, (money - old_rate) * ~held)
    weights = np.where(held, 1 - sizes[periods] / counts[periods], 1.0)
    residual = money - np.where(held, money[held].mean(), money[~held].mean())
    variance, lasting = _noise(residual, held, weights, days, clusters)
    wider = float(stdtrit(n_lots - 2, TYPICAL_TAIL) / ndtri(TYPICAL_TAIL))
    # A day on which the policy priced nothing, as when days drew the lots, joins the next one.
    filled = np.flatnonzero(quotes)
    joined = filled[np.searchsorted(filled[:-1], np.arange(len(quotes)))]
    lifts, variance, lasting = (group_sums(joined, x) for x in (lifts, variance, lasting))
    found = []
    for j in filled.tolist():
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
    if customers is not None:
        found[-1] = replace(found[-1], sketch=_sketch(customers[compared], weights * residual))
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


def _sketch(customers: Codes, terms: Array) -> list[float]:
    """A count sketch of the customers' errors. That of two spans shows how much they share."""
    mixed = customers.astype(np.int64).view(np.uint64) * _GOLDEN_RATIO
    mixed = (mixed ^ mixed >> np.uint64(29)) * _GOLDEN_RATIO
    places = (mixed >> np.uint64(63 - _SKETCH_BITS)).astype(np.intp)
    sums = group_sums(places // 2, terms * (1 - 2 * (places % 2)), 2**_SKETCH_BITS)
    return [float(f"{x:.4g}") for x in sums]


def _noise(
    residual: Array, held: Mask, weights: Array, days: Codes, clusters: Codes | None
) -> tuple[Array, Array]:
    """Each day's variance, and its part of the standard error that clusters bring across days.

    A small side may have had no large sale yet, so neither is taken to vary less than both do.
    """
    terms, squares = weights * residual, weights**2
    pooled = float(residual @ residual) / (len(residual) - 2)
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
