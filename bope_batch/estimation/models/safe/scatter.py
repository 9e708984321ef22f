"""How far outcomes scatter around the reference, where that is measured and not known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.inputs.roles import DAY
from bope_batch.estimation.logging_policy.calendar import THURSDAY
from bope_batch.estimation.problem import Array

_BY_CHANCE = 0.05  # that rows of counts are taken to vary more than their quotes explain
_LEAST_DISPERSION = 1e-6
_FEWEST_PRICES = 20


@dataclass(frozen=True)
class Scatter:
    """By default, that of sales which are independent but for their clusters.

    Attributes:
        dispersion: The variance of outcomes over the link's, which weights are chosen for.
        floor: No variance is taken to be less than this many times the link's.
        freedom: That of the floor.
        shocks: Further ways to group all rows of the log, within which residuals may go together.
        spare: The share of each one's groups that the reference has not used up.
    """

    dispersion: float = 1.0
    floor: float = 1.0
    freedom: float = math.inf
    shocks: tuple[Codes, ...] = ()
    spare: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, log: LoggedQuotes, demand: Array, n_fitted: float, share_seen: float, is_stable: bool
    ) -> "Scatter":
        """From the reference at the logged prices of all rows.

        Args:
            n_fitted: Its effective number of coefficients.
            share_seen: The share of the rows that it was fitted on.
            is_stable: Prices at different times are compared.
        """
        roles, residual, variance = log.all_roles, log.all_outcomes - demand, log.link.slope(demand)
        periods = _periods(roles.seconds) if is_stable and roles.seconds is not None else ()
        if (
            roles.units is not None
            and roles.randomized_by is None
            and (is_stable or roles.seconds is None)
        ):
            periods += _one_price(log.all_prices)
        spare = tuple(1 - 1 / len(np.unique(x)) for x in periods)
        if roles.units is not None:
            dispersion = float(residual @ residual / variance.sum())
            dispersion = max(dispersion, _LEAST_DISPERSION * float(demand.mean()))
            # Rare sales are at least as noisy as a Poisson count of the least step between them.
            step = float(np.diff(np.unique(roles.units)).min(initial=dispersion))
            return cls(dispersion, step, math.inf, periods, spare)
        if roles.batches is None:
            return cls()
        errors, variances = (np.bincount(roles.batches, x) for x in (residual, variance))
        count, freedom = len(errors), len(errors) - n_fitted
        expected = freedom + n_fitted * (1 / share_seen - 1)
        dispersion = float(np.sum(errors**2 / variances)) / max(expected, 1)
        # Pearson's statistic varies more than a χ² does where rows expect few sales.
        excess = np.bincount(roles.batches, variance * (1 - 6 * variance)) / variances**2
        shape = freedom / (1 + max(float(excess.mean()), 0) / 2)
        if freedom < 1 or chdtrc(shape, shape * dispersion) > _BY_CHANCE:
            return cls()
        return cls(
            dispersion, dispersion, freedom, (roles.batches, *periods), (freedom / count, *spare)
        )


def _one_price(prices: Array) -> tuple[Codes, ...]:
    """Rows with the very same price are often one week's promotion, whose luck they share."""
    distinct, codes = np.unique(prices, return_inverse=True)
    return (codes.astype(np.int32),) * (_FEWEST_PRICES <= len(distinct) < len(prices))


def _periods(seconds: Codes) -> tuple[Codes, ...]:
    """The days and the weeks, where there are several and they differ."""
    days = seconds // DAY
    found = {
        len(np.unique(x)): (x - x.min()).astype(np.int32) for x in (days, (days + THURSDAY) // 7)
    }
    return tuple(codes for count, codes in found.items() if count > 1)
