"""How large a holdout a launch needs, and for how long, by the bound that will judge it."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bope_batch.estimation.sequential.boundary import TIGHTEST_AFTER_DAYS, boundary
from bope_batch.estimation.verdicts import rounded_up
from bope_batch.results.proposals import HoldoutOption

_FEWEST_QUOTES, _MOST_QUOTES = 100, 1e14


def size_holdout(
    share: float,
    lift: float,
    variances: tuple[float, float],
    *,
    epsilon: float,
    power: float,
    segment_share: float,
    quotes_per_day: float | None,
) -> HoldoutOption:
    """The quotes after which the track record's lower bound is above 0 with the chance `power`.

    Args:
        share: Of the quotes that keep the old prices.
        lift: The policy's, in money per quote.
        variances: Of what a quote earns, at the old prices and at the policy's.
        segment_share: Of the quotes that one track record covers.
    """
    pooled = share * variances[0] + (1 - share) * variances[1]
    old, new = (max(own, pooled) for own in variances)
    per_quote = (1 - share) * new + (1 - share) ** 2 / share * old

    def spare(log_quotes: float) -> float:
        quotes = math.exp(log_quotes)
        days = (
            max(quotes / segment_share / quotes_per_day, 1)
            if quotes_per_day
            else TIGHTEST_AFTER_DAYS
        )
        variance = quotes * per_quote
        margin = boundary(variance, variance / days, epsilon / 2) + ndtri(power) * np.sqrt(variance)
        return (1 - share) * lift - float(margin) / quotes

    fewest, most = math.log(_FEWEST_QUOTES), math.log(_MOST_QUOTES)
    needed = (
        fewest if spare(fewest) >= 0 else most if spare(most) <= 0 else brentq(spare, fewest, most)
    )
    quotes = rounded_up(math.exp(needed) / segment_share)
    days = math.ceil(quotes / quotes_per_day) if quotes_per_day else None
    return HoldoutOption(share, quotes, days, share * quotes * lift)
