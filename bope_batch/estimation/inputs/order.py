"""An order of a log's rows that is as good as random, and depends on their contents alone."""

import numpy as np
import pandas as pd

from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.roles import Roles
from bope_batch.estimation.problem import Array

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # the multiplier of Fibonacci hashing
_HASHED_DIGITS = 1e6  # of a log price; coarse, so that no currency's rounding changes the order


def row_order(features: list[Feature], logs: Array, purchased: Array, roles: Roles) -> Codes:
    """By a hash of each quote's contents, with each cluster's and each offer's rows together."""
    parts = [feature.codes for feature in features] + [np.round(logs * _HASHED_DIGITS)]
    if roles.seconds is not None:
        parts.append(roles.seconds - roles.seconds.min())
    if roles.arms:
        parts.append(roles.arms.codes)
    key, outcomes = _hashed(parts), purchased if roles.units is None else roles.units
    if roles.offers is None:
        order = _shuffled(key, outcomes, is_binary=roles.units is None)
    else:
        sold = _hashed([key, np.unique(outcomes, return_inverse=True)[1]])
        sums = np.zeros((2, roles.offers.max() + 1), dtype=np.uint64)
        for own, each in zip(sums, (key, sold), strict=True):
            np.add.at(own, roles.offers, each)
        places = np.argsort(_shuffled(*sums, is_binary=False))
        order = np.lexsort((sold, key, places[roles.offers]))
    if roles.clusters is not None:
        # Clusters are numbered as they first appear, so that their ids do not matter.
        order = order[np.argsort(pd.factorize(roles.clusters[order])[0], kind="stable")]
    return order.astype(np.int32)


def hashed_sets(codes: Codes, groups: Codes) -> Codes:
    """For each group, a number that is the same where groups have the same codes."""
    sums = np.zeros(groups.max() + 1, dtype=np.uint64)
    np.add.at(sums, groups, _hashed([codes + 1, codes]))
    return np.unique(sums, return_inverse=True)[1]


def _hashed(parts: list[Codes]) -> Codes:
    key = np.zeros(len(parts[0]), dtype=np.uint64)
    for part in parts:
        key = (key + part.astype(np.int64).view(np.uint64)) * _GOLDEN_RATIO
        key ^= key >> np.uint64(29)
    return key


def _shuffled(key: Codes, outcomes: Array, *, is_binary: bool) -> Codes:
    """Equal keys are sorted by outcome, and then shuffled by a fixed lot, so that a place says
    nothing of an outcome."""
    key = key << np.uint64(1)
    if is_binary:
        order = np.argsort(key | outcomes.astype(np.uint64), kind="stable")
    else:
        order = np.lexsort((outcomes, key))
    is_next_same = np.diff(key[order]) == 0
    tied = np.flatnonzero(np.append(is_next_same, False) | np.append(False, is_next_same))
    lots = np.random.default_rng(0).random(len(tied))
    order[tied] = order[tied[np.lexsort((lots, key[order[tied]]))]]
    return order
