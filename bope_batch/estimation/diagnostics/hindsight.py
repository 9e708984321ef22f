"""A price that was recorded after the answer: the list price if lost, the agreed one if won.

Refusals then sit on their list prices, and the quotes off those prices are sales, far more often
than any plausible sensitivity would make them.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from bope_batch.estimation.blocks import one_of_each, sample
from bope_batch.estimation.diagnostics.demand import can_judge
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.logging_policy.fixed_effects import crossed
from bope_batch.estimation.logging_policy.usual_price import LoggingPolicyFit
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.evaluation import ModelWarning

_MOST_QUOTES = 50_000
_ON_THE_LIST = 0.7  # the least share of refusals
_ROUNDING = 0.002  # of a log price
# Those who get another price may have this many times the odds of buying, whatever the price.
_KEENER = 3
_BY_CHANCE = 1e-6
_FEWEST_OFF_THE_LIST = 0.03  # of the sales


def price_after_answer_warning(
    features: list[Feature],
    log_prices: Array,
    policy: LoggingPolicyFit,
    strata: Codes,
    purchased: Array,
    customers: Codes | None,
    steepest: float,
) -> ModelWarning | None:
    """`strata` are the logging policy's, and `steepest` is the most sensitivity that is assumed."""
    # A sale period draws keener customers, just as some value of a feature may.
    if policy.calendar is not None:
        features = [*features, Feature.of_numbers("", policy.calendar.astype(float))]
    everyone = np.arange(len(purchased))
    # A keen account with prices of its own is one case: it counts once, or beside itself alone.
    ways: list[tuple[Codes, Codes]] = [(everyone, strata)]
    if customers is not None:
        ways = [(np.sort(one_of_each(customers)), strata), (everyone, customers)]
    for rows, groups in ways:
        rows = rows[sample(len(rows), _MOST_QUOTES)]
        bought = purchased[rows] == 1
        if not can_judge(purchased[rows]):
            continue
        some = [feature.take(rows) for feature in features]
        on = _sold_off_the_list(
            some, groups[rows], log_prices[rows], policy.residual[rows], bought, steepest
        )
        if on is not None:
            return ModelWarning(
                "price_after_answer",
                f"The price seems to have been recorded after the answer: {on[~bought].mean():.0%} "
                "of the refusals are at the standard price for such a customer, where "
                f"{bought[on].mean():.0%} bought, and {bought[~on].mean():.0%} of the quotes at "
                "other prices were bought. That happens when lost deals keep the list price and "
                "won ones get the negotiated price. The log then cannot show what a price does, so "
                "there is no verdict. Use the price that was first offered.",
            )
    return None


def _sold_off_the_list(
    features: list[Feature],
    groups: Codes,
    log_prices: Array,
    residual: Array,
    bought: Mask,
    steepest: float,
) -> Mask | None:
    """The quotes at their list price, if the others sold too well within `groups`, whichever
    feature is held fixed."""
    for lists, on in _list_prices(log_prices, residual, bought):
        if on[~bought].mean() < _ON_THE_LIST:
            continue
        # The residual leaves out what the features, the time and the arms explain.
        listed = np.bincount(lists, residual * on) / np.maximum(np.bincount(lists, on), 1)
        discount = listed[lists] - residual
        off = ~on & (np.abs(discount) > _ROUNDING)
        if off[bought].mean() < _FEWEST_OFF_THE_LIST:
            continue
        allowed, alike = (
            _KEENER * np.exp(np.clip(steepest * discount, 0, 50)),
            crossed(lists, groups),
        )
        cells = itertools.chain([alike], (crossed(alike, each.bins()) for each in features))
        if all(_too_few_refused(each, on, off, bought, allowed) for each in cells):
            return on
    return None


def _list_prices(log_prices: Array, residual: Array, bought: Mask) -> Iterator[tuple[Codes, Mask]]:
    """Two ways to tell each quote's list price, and whether it was quoted that."""
    # The prices that others refused. Each half reads them off the other, so that no quote's own
    # outcome puts it on the list.
    half = np.random.default_rng(0).random(len(bought)) < 0.5
    lists, on = np.zeros(len(bought), dtype=np.intp), np.zeros(len(bought), dtype=bool)
    for side, own in enumerate((half, ~half)):
        refused = np.unique(log_prices[~own & ~bought])
        if len(refused):
            nearest = np.searchsorted(refused[:-1] + np.diff(refused) / 2, log_prices[own])
            lists[own], on[own] = 2 * nearest + side, refused[nearest] == log_prices[own]
    yield lists, on

    # The price that the features give a refusal, if sales stray much further from it.
    distance = np.abs(residual - np.median(residual[~bought]))
    tolerance = 2 * np.quantile(distance[~bought], _ON_THE_LIST) + _ROUNDING
    yield np.zeros(len(bought), dtype=np.intp), distance <= tolerance


def _too_few_refused(alike: Codes, on: Mask, off: Mask, bought: Mask, allowed: Array) -> bool:
    """Whether that is so off the list, even at `allowed` times the odds of like quotes on it."""
    refusals = np.bincount(alike, on & ~bought)[alike]
    sales = np.bincount(alike, on & bought)[alike] + 1
    compared = off & (refusals > 0)
    expected = (refusals / (refusals + allowed * sales))[compared].sum()
    return bool(pdtr((compared & ~bought).sum(), expected) < _BY_CHANCE)
