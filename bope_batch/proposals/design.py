"""The cheapest price test that would settle a policy, given what the log already knows."""

import math
from numbers import Real

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Terms, assess
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.models.safe.counterfactual import Counterfactuals, Linearized, Plan
from bope_batch.estimation.models.safe.estimator import SafeEstimator
from bope_batch.estimation.models.safe.margins import multiplier
from bope_batch.estimation.models.safe.uncertainty_set import LEAST_INFLATION
from bope_batch.estimation.problem import Array
from bope_batch.estimation.solvers.bernstein import ridge_margin
from bope_batch.estimation.verdicts import rounded_up
from bope_batch.results.proposals import PriceTestOption, PriceTestPlan

SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
MAX_DAYS = 28
_FEWEST_QUOTES, _MOST_QUOTES = 100, 1e10
_PRECISION = 0.004  # in the logarithm of the quotes
_MOST_SENSITIVITY = 50.0


def design_test(
    fitted: Fit,
    target: Array,
    terms: Terms,
    expressions: tuple[str, str],
    *,
    lift: float,
    power: float,
    max_days: int = MAX_DAYS,
    quotes_per_day: float | None = None,
) -> PriceTestPlan:
    """Plan a test of the policy's own prices against the baseline's, randomized by quote.

    Args:
        fitted: The safe model's fit.
        target: The policy's prices, in the log's order.
        terms: How the policy will be judged, on this log and the test's quotes together.
        expressions: The policy's and the baseline's.
        lift: Worth detecting, as a share of what the baseline earns in the verdict's basis.
        power: The chance of "safely better" if the lift is that large.
        max_days: How long the test may take.
        quotes_per_day: The traffic, if not the log's.
    """
    _check(target, terms, lift, power)
    log = fitted.log
    with threads_for(log.n_quotes):
        [known] = assess(fitted, [target], terms)
        earned = known.estimates[terms.basis] - known.lifts[terms.basis]
        if earned <= 0:
            raise InputError(f"The baseline earns no {terms.basis}, so a share of it is no lift.")
        planner = _Planner(fitted, target, terms, lift * earned, power)
        rate = quotes_per_day or (log.n_quotes / log.days if log.days else None)
        sizes = {share: planner.quotes_needed(share) for share in SHARES}
    least, most = (
        known.contrasts[terms.basis, "gain"].value,
        -known.contrasts[terms.basis, "loss"].value,
    )
    options = tuple(
        PriceTestOption(
            expression=f"({expressions[0]}) if random() < {share:g} else ({expressions[1]})",
            share=share,
            quotes=quotes,
            days=None if rate is None else math.ceil(quotes / rate),
            cost=share * quotes * max(-known.lifts[terms.basis], 0.0),
            worst_cost=share * quotes * max(-least, 0.0),
        )
        for share, quotes in sizes.items()
    )
    in_time = [each for each in options if each.days is not None and each.days <= max_days]
    chosen = min(options, key=lambda each: (each.quotes, -each.share))
    if in_time and any(each.worst_cost for each in in_time):
        chosen = min(in_time, key=lambda each: each.worst_cost)
    low, middle, high = np.quantile(
        (target / terms.baseline)[target != terms.baseline] - 1, [0.05, 0.5, 0.95]
    )
    changes = float(low), float(middle), float(high)
    shares = least / earned, most / earned
    return PriceTestPlan(
        chosen, options, terms.basis, lift, power, changes, shares, fitted.evidence.is_void
    )


class _Planner:
    """New quotes at planned prices add a known term to the log's information."""

    def __init__(self, fitted: Fit, target: Array, terms: Terms, lift: float, power: float) -> None:
        estimator = fitted.estimator()
        assert isinstance(estimator, SafeEstimator)
        ball, gain = estimator.ball, terms.contrasts(fitted, target)[terms.basis, "gain"]
        reference = ball.reference
        block = Counterfactuals(
            ball.sketch, fitted.log.prices, reference.posterior.coefficients, False, False
        )

        def excess(shift: float) -> float:
            return Linearized.of(block.sums([Plan(gain, hidden=shift)])[0]).reference - lift

        # Variances are those of the demand that has this very lift, if a sensitivity gives it.
        ends = -_MOST_SENSITIVITY, _MOST_SENSITIVITY
        shift = float(brentq(excess, *ends)) if excess(ends[0]) * excess(ends[1]) < 0 else 0.0
        [line] = estimator.lines([Plan(gain, hidden=shift)])
        self.arms = [block.information(prices, shift) for prices in (terms.baseline, target)]
        self.widths, self.loading = reference.widths, line.loading * reference.widths
        self.known, self.lift = ball.information / ball.dispersion, lift
        self.to_bound = multiplier(terms.epsilon, "normal" if terms.may_be_normal else "bernstein")
        self.to_bound *= LEAST_INFLATION if terms.may_be_normal else 1
        self.to_power = float(ndtri(power))

    def quotes_needed(self, share: float) -> int:
        planned = (1 - share) * self.arms[0] + share * self.arms[1]
        # Demand during the test may be at another level, so the first function is fitted anew.
        planned = planned - np.outer(planned[0], planned[0]) / planned[0, 0]
        planned *= self.widths * self.widths[:, None]

        def spare(log_quotes: float) -> float:
            values, vectors = np.linalg.eigh(self.known + math.exp(log_quotes) * planned)
            bias, error, _ = ridge_margin(
                np.maximum(values, 0), self.loading @ vectors, self.to_bound
            )
            return self.lift - bias - (self.to_bound + self.to_power) * error

        if spare(-math.inf) >= 0:
            return 0
        fewest, most = math.log(_FEWEST_QUOTES), math.log(_MOST_QUOTES)
        if spare(fewest) >= 0:
            return _FEWEST_QUOTES
        if spare(most) < 0:
            raise InputError("No test of a feasible size can detect so small a lift. Raise --lift.")
        return rounded_up(math.exp(brentq(spare, fewest, most, xtol=_PRECISION)))


def _check(target: Array, terms: Terms, lift: float, power: float) -> None:
    if not (isinstance(lift, Real) and 0 < lift <= 1):
        raise InputError(f"--lift is {lift!r}; give a share above 0 and up to 1, such as 0.02.")
    if not (isinstance(power, Real) and 0.5 <= power < 1):
        raise InputError(f"--power is {power!r}; give a chance from 0.5 to below 1, such as 0.8.")
    if np.array_equal(target, terms.baseline):
        raise InputError("The policy charges the baseline's prices, so there is nothing to test.")
