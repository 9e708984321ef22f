"""Rows of units or counts whose products take sales from each other, in no declared offer."""

import math
import re

import numpy as np

from bope_batch.estimation.blocks import group_sums
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.roles import Roles
from bope_batch.estimation.logging_policy.fixed_effects import NOTHING_LEFT, cell_means, crossed
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.catalogues import names_series, names_shops

_PERIOD = re.compile("week|day|date|month|period", re.IGNORECASE)
_MOST_LABELS, _MOST_ROWS = 5, 200_000
_CLEAR, _LEAST_ELASTICITY = 5.0, 0.2  # standard errors, and the cross elasticity that matters
_FEWEST_CLUSTERS = 30
_LEAST_APART = 0.2  # of the variance of the others' prices, which a row's own must leave open


def substitution_warning(
    features: list[Feature], roles: Roles, deviation: Array, outcomes: Array
) -> ModelWarning | None:
    """Try each label as the product, on a shelf that is a time, or a time and another label."""
    if roles.offers is not None or (roles.units is None and roles.batches is None):
        return None
    named = (x.codes for x in features if _PERIOD.search(x.name) and len(x.counts) >= 2)
    times = next(named, None) if roles.seconds is None else roles.seconds
    if times is None:
        return None
    rows = np.flatnonzero(times <= np.quantile(times, min(_MOST_ROWS / len(times), 1)))
    periods = np.unique(times[rows], return_inverse=True)[1]
    labels = [x.take(rows) for x in features if x.values is None or names_series(x.name)]
    labels, best = labels[:_MOST_LABELS], None
    for item in (x for x in labels if not names_shops(x.name)):
        for place in [None, *(x for x in labels if x is not item)]:
            places = np.zeros_like(periods) if place is None else place.codes + 1
            found = _cross_effect(periods, places, item.codes + 1, deviation[rows], outcomes[rows])
            if found > (best[0] if best else _CLEAR):
                best = found, item.name, place
    if best is None:
        return None
    shelf = "time" + (f" and {best[2].name!r}" if best[2] else "")
    return ModelWarning(
        "undeclared_menu",
        f"Among rows with the same {shelf}, what one {best[1]!r} sells follows the others' prices. "
        "Judged one by one they give wrong figures, so there is no verdict. Name the columns that "
        f"they share with --offer, as in --offer week,shop, and give --item {best[1]} (offers and "
        "items in Python; offer and item in [source.quotes])."
        + " Give the sales as --units."
        * (roles.units is None),
    )


def _cross_effect(
    periods: Codes, places: Codes, items: Codes, deviation: Array, outcomes: Array
) -> float:
    """How many standard errors sales follow the other items' mean deviation, or 0 if hardly."""
    shelves, series = crossed(periods, places), crossed(items, places)
    cells = crossed(shelves, items)
    sums, counts = (
        group_sums(shelves, x)[shelves] - group_sums(cells, x)[cells]
        for x in (deviation, np.ones(len(cells)))
    )
    usual = cell_means(series, outcomes)
    kept = (counts > 0) & (usual > 0)
    clusters = periods[kept] if len(np.unique(periods[kept])) >= _FEWEST_CLUSTERS else shelves[kept]
    if len(np.unique(clusters)) < _FEWEST_CLUSTERS:
        return 0.0
    own, others, sold = (
        x - cell_means(series[kept], x)
        for x in (deviation[kept], sums[kept] / counts[kept], outcomes[kept] / usual[kept])
    )
    if min(own.var(), others.var()) < NOTHING_LEFT:
        return 0.0
    apart, sold = (x - own * (own @ x) / (own @ own) for x in (others, sold))
    if apart.var() < _LEAST_APART * others.var():
        return 0.0
    slope = float(apart @ sold / (apart @ apart))
    terms = np.bincount(clusters, apart * (sold - slope * apart)) / (apart @ apart)
    return abs(slope) / (math.sqrt(terms @ terms) or 1.0) * (abs(slope) >= _LEAST_ELASTICITY)
