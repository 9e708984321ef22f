"""The cheapest price test that would settle a policy, and the holdout that would prove it."""

import math
from numbers import Real

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Terms, assess_lifts
from bope_batch.estimation.blocks import sample, threads_for
from bope_batch.estimation.bounds import Bound, multiplier
from bope_batch.estimation.estimands import Move
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array
from bope_batch.estimation.verdicts import rounded_up
from bope_batch.proposals.holdout import size_holdout
from bope_batch.results.evaluation import BoundMethod
from bope_batch.results.proposals import PriceTestOption, PriceTestPlan

SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
MAX_DAYS = 28
_FEWEST_QUOTES, _MOST_QUOTES = 100, 1e10
_PRECISION = 0.004  # in the logarithm of the quotes
_MOST_SENSITIVITY = 50.0
_MOST_PREDICTED = 100_000
_POOLINGS = 201  # weights on the log's estimate that are tried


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
    segment_share: float = 1.0,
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
        segment_share: That of a typical segment, since each has a track record of its own.
    """
    _check(target, terms, lift, power)
    log = fitted.log
    with threads_for(log.n_quotes):
        [known] = assess_lifts(fitted, [target], terms, terms.epsilon)
        earned = known.at_baseline[terms.basis]
        if earned <= 0:
            raise InputError(f"The baseline earns no {terms.basis}, so a share of it is no lift.")
        move = Move(log, target, terms.baseline, terms.costs)
        planner = _Planner(fitted, move, terms, known.contrasts[terms.gain], lift * earned, power)
        rate = quotes_per_day or (log.n_quotes / log.days if log.days else None)
        sizes = {share: planner.quotes_needed(share) for share in SHARES}
    least, most = known.contrasts[terms.gain].value, -known.contrasts[-terms.gain].value
    options = tuple(
        PriceTestOption(
            expression=f"({expressions[0]}) if random() < {share:g} else ({expressions[1]})",
            share=share,
            quotes=quotes,
            days=None if rate is None else math.ceil(quotes / rate),
            cost=share * quotes * max(-known.lift(terms.basis), 0.0),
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
    is_void = fitted.evidence.is_void
    to_prove = lift if is_void else max(lift, shares[0])
    wanted = {"epsilon": terms.epsilon, "power": power, "segment_share": segment_share}
    holdouts = tuple(
        size_holdout(x, to_prove * earned, planner.spreads, quotes_per_day=rate, **wanted)
        for x in SHARES
    )
    holdout = next((x for x in holdouts if x.days and x.days <= max_days), holdouts[-1])
    return PriceTestPlan(
        chosen=chosen,
        options=options,
        basis=terms.basis,
        lift=lift,
        power=power,
        price_changes=changes,
        known_lift=shares,
        holdout=holdout,
        holdouts=holdouts,
        holdout_lift=to_prove,
        segment_share=segment_share,
        withheld=is_void,
    )


class _Planner:
    """The test's own estimate has no bias. It is pooled with the log's, which has some.

    Attributes:
        spreads: The variances of what a quote earns on each side, as a holdout compares them: with
            no model, and with a customer's quotes together.
    """

    def __init__(
        self, fitted: Fit, move: Move, terms: Terms, known: Bound, lift: float, power: float
    ) -> None:
        n, sides = fitted.log.n_quotes, (move.baseline, move.target)
        rows = sample(n, _MOST_PREDICTED)
        before, after = (n * move.worth(terms.basis, x[rows], rows) for x in sides)
        start, end = (fitted.estimator().demand(x[rows], rows) for x in sides)
        change = np.log(move.target[rows] / move.baseline[rows])

        def demand(steeper: float) -> Array:
            return expit(logit(end) - steeper * change)

        def excess(steeper: float) -> float:
            return float(np.mean(after * demand(steeper) - before * start)) - lift

        # Variances are those of the demand that has this very lift, if a sensitivity gives it.
        ends = -_MOST_SENSITIVITY, _MOST_SENSITIVITY
        steeper = float(brentq(excess, *ends)) if excess(ends[0]) * excess(ends[1]) < 0 else 0.0
        both = [(before, start), (after, demand(steeper))]
        self.variances = [float(np.mean((change != 0) * x**2 * own * (1 - own))) for x, own in both]
        old, new = (float(np.mean(x**2 * own) - np.mean(x * own) ** 2) for x, own in both)
        alike = _design_effect(fitted, move, terms)
        self.spreads = alike * old, alike * new
        method: BoundMethod = "normal" if terms.may_be_normal else "bernstein"
        self.errors = multiplier(terms.epsilon, method) + float(ndtri(power))
        self.known, self.lift = known, lift

    def quotes_needed(self, share: float) -> int:
        per_quote = self.variances[0] / (1 - share) + self.variances[1] / share
        bias, error = self.known.trade_offs()

        def spare(log_quotes: float) -> float:
            on_log = np.linspace(0, 1, _POOLINGS)[:, None]
            noise = np.hypot(
                on_log * error, (1 - on_log) * math.sqrt(per_quote / math.exp(log_quotes))
            )
            return self.lift - float(np.min(on_log * bias + self.errors * noise))

        if np.min(bias + self.errors * error) <= self.lift:
            return 0
        fewest, most = math.log(_FEWEST_QUOTES), math.log(_MOST_QUOTES)
        if spare(fewest) >= 0:
            return _FEWEST_QUOTES
        if spare(most) < 0:
            raise InputError("No test of a feasible size can detect so small a lift. Raise --lift.")
        return rounded_up(math.exp(brentq(spare, fewest, most, xtol=_PRECISION)))


def _design_effect(fitted: Fit, move: Move, terms: Terms) -> float:
    """How many times the variance grows because a cluster's quotes earn alike."""
    log = fitted.log
    if log.clusters is None:
        return 1.0
    earned = move.worth(terms.basis, log.prices, slice(None)) * log.purchased
    alone, together = (
        np.sum(x**2)
        for x in (earned - earned.mean(), np.bincount(log.clusters, earned - earned.mean()))
    )
    return max(float(together / alone), 1.0) if alone else 1.0


def _check(target: Array, terms: Terms, lift: float, power: float) -> None:
    if not (isinstance(lift, Real) and 0 < lift <= 1):
        raise InputError(f"--lift is {lift!r}; give a share above 0 and up to 1, such as 0.02.")
    if not (isinstance(power, Real) and 0.5 <= power < 1):
        raise InputError(f"--power is {power!r}; give a chance from 0.5 to below 1, such as 0.8.")
    if np.array_equal(target, terms.baseline):
        raise InputError("The policy charges the baseline's prices, so there is nothing to test.")
