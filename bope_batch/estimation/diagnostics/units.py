"""Prices in two units, such as cents beside whole amounts."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bope_batch.estimation.blocks import sample
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.catalogues import FEW_CATEGORIES

_HUNDRED = math.log(100)
# How far from 100 times the two sides may be, as a log: with a gap between them, and without.
_ABOUT, _CLOSELY = math.log(2), math.log(1.4)
_GAP = math.log(5)
_MOST_QUOTES, _MOST_PERIODS, _FEWEST_IN_GROUP = 50_000, 100, 10


def mixed_units_warning(
    features: list[Feature],
    seconds: Codes | None,
    prices: Array,
    log_prices: Array,
    residual: Array,
) -> ModelWarning | None:
    """`residual` is the part of each log price that the features do not explain."""
    views = (
        _across_a_gap(log_prices),
        _by_groups(features, seconds, log_prices),
        _across_a_gap(residual),
    )
    high = next(itertools.chain(*views), None)
    return None if high is None else _warning(features, prices, high)


def _across_a_gap(logs: Array) -> Iterator[Mask]:
    """The quotes above a wide gap, if those below it are about a hundredth."""
    if np.ptp(logs) < _HUNDRED - _ABOUT:
        return
    ordered = np.sort(logs)
    for at in np.flatnonzero(np.diff(ordered) > _GAP):
        low, high = ordered[: at + 1], ordered[at + 1 :]
        # The far end of one wide range has gaps too.
        is_apart = high[0] - low[-1] > 2 * max(low, high, key=len).std()
        if is_apart and abs(np.median(high) - np.median(low) - _HUNDRED) < _ABOUT:
            yield logs >= high[0]


def _by_groups(features: list[Feature], seconds: Codes | None, logs: Array) -> Iterator[Mask]:
    """The dearer side, if a feature's values, or periods, form two sets that are 100 times apart.

    This needs no gap, which a wide range of products would fill.
    """
    if np.ptp(logs) < _HUNDRED - _CLOSELY:
        return
    rows = sample(len(logs), _MOST_QUOTES)
    groupings = [each.codes for each in features if len(each.counts) <= FEW_CATEGORIES]
    if seconds is not None:
        periods = min(max(len(logs) // (2 * _FEWEST_IN_GROUP), 2), _MOST_PERIODS)
        groupings.append(Feature.of_numbers("", seconds.astype(float)).bins(periods))
    for grouping in groupings:
        codes = grouping[rows]
        groups = pd.Series(logs[rows]).groupby(codes).agg(["median", "size"])
        medians = groups["median"][groups["size"] >= _FEWEST_IN_GROUP].sort_values()
        for at in np.flatnonzero(np.diff(medians) > _HUNDRED / 2):
            dear = medians.index[at + 1 :]
            high = np.isin(codes, dear)
            ratio = np.median(logs[rows][high]) - np.median(logs[rows][~high])
            if abs(ratio - _HUNDRED) < _CLOSELY:
                yield np.isin(grouping, dear)


def _warning(features: list[Feature], prices: Array, high: Mask) -> ModelWarning:
    are_dear = high.mean() <= 0.5
    odd = high if are_dear else ~high
    return ModelWarning(
        "mixed_units",
        f"{odd.sum():,} of {len(odd):,} prices are about "
        f"{'100 times' if are_dear else 'a hundredth of'} the rest: typically "
        f"{np.median(prices[odd]):,.2f} against {np.median(prices[~odd]):,.2f}"
        f"{_explained(features, odd)}. If some are in cents or another currency, every figure is "
        "off: convert them to one unit. If both are right, evaluate each kind by itself.",
    )


def _explained(features: list[Feature], odd: Mask) -> str:
    """The feature's value that those quotes have, and no others."""
    first = int(np.argmax(odd))
    for feature in features:
        if odd.sum() > 1 and np.array_equal(feature.codes == feature.codes[first], odd):
            return f", all where {feature.condition(odd)}"
    return ""
