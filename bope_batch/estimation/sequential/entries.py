"""A model's bounds on a span of quotes, as an entry for each of its days.

The span is weighed as a whole, so its entries add up to exactly its bound. A day gets its own
quotes' weighted residuals. The rest of the estimate, and the worst bias, go to the days by their
share of the weights' variance. So a day on which prices did not vary stands for no quotes, and
repeats nothing that other days have shown.
"""

import math
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from scipy.special import ndtri

from bope_batch.estimation.assessment import Terms, assess_lifts, lift_bounds
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Move
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array
from bope_batch.estimation.sequential.boundary import TYPICAL_TAIL
from bope_batch.results.evaluation import Evidence
from bope_batch.results.ledger import Day, Tally


@dataclass(frozen=True)
class Entered:
    """A span's entries. There are none if a warning voids them."""

    days: list[Day]
    evidence: Evidence | None = None
    is_void: bool = False


def count_entries(span: Fit, target: Array, terms: Terms, first_day: date) -> Entered:
    """A candidate's gain, and its guardrail.

    Args:
        span: A window's fit, restricted to the span's quotes and told their days.
        target: The policy's prices, in the order of that restricted log.
        terms: Likewise in its order.
        first_day: The date of day 0.
    """
    with threads_for(span.log.n_quotes):
        bounds = lift_bounds(span, target, terms, [terms.gain, *terms.guardrail])
    if span.evidence.voids(bounds[terms.gain]):
        return Entered([], is_void=True)
    days = _days(span, terms, bounds[terms.gain], first_day)
    for estimand in terms.guardrail:
        own = _tallies(span, bounds[estimand])
        days = [replace(day, guardrail=x) for day, x in zip(days, own, strict=True)]
    return Entered(days)


def lift_entries(span: Fit, target: Array, terms: Terms, first_day: date) -> Entered:
    """A lift's estimate and both of its bounds. The arguments are those of `count_entries`."""
    with threads_for(span.log.n_quotes):
        [found] = assess_lifts(span, [target], terms, terms.epsilon)
    gain, loss = found.contrasts[terms.gain], found.contrasts[-terms.gain]
    if span.evidence.voids(gain):
        return Entered([], is_void=True)
    lift, days = found.lift(terms.basis), _days(span, terms, gain, first_day)
    return Entered(
        [
            replace(day, loss=own, lift=day.gain.estimate + day.gain.quotes * (lift - gain.centre))
            for day, own in zip(days, _tallies(span, loss), strict=True)
        ],
        span.evidence.kind(found.reach, gain if lift >= 0 else loss),
    )


def _days(span: Fit, terms: Terms, gain: Bound, first_day: date) -> list[Day]:
    log = span.log
    assert log.day_codes is not None
    worth = Move(log, log.prices, log.prices, terms.costs).worth(
        terms.basis, log.prices, slice(None)
    )
    own = None, log.has_sold, log.by_offer(worth * log.outcomes)
    quotes, sales, earned = (np.bincount(log.day_codes[log.first_rows], x) for x in own)
    return [
        Day(
            day=first_day + timedelta(days=j),
            n_quotes=int(quotes[j]),
            n_sales=int(sales[j]),
            earned=float(log.n_offers * earned[j]),
            gain=tally,
        )
        for j, tally in zip(np.flatnonzero(quotes).tolist(), _tallies(span, gain), strict=True)
    ]


def _tallies(span: Fit, bound: Bound) -> list[Tally]:
    """One for each day that has quotes. Few clusters and skew widen the noise as on one night."""
    log, daily = span.log, bound.daily
    assert log.day_codes is not None and daily is not None
    n, quotes = log.n_offers, np.bincount(log.day_codes[log.first_rows])
    modelled = float(daily.modelled.sum())
    of_noise = daily.modelled / modelled if modelled else quotes / n
    # The arms' weights make each day stand for its own quotes.
    shares = quotes / n if bound.compares_arms else of_noise
    wider, largest = 1.0, bound.largest_term
    if bound.normal:
        wider, largest = bound.normal.quantile(TYPICAL_TAIL) / -float(ndtri(TYPICAL_TAIL)), 0.0
    whole = bound.standard_error**2
    within_days = min(max(modelled, float(daily.shown.sum())), whole)
    columns = [
        n * shares,
        n * (daily.correction + shares * (bound.centre - daily.correction.sum())),
        n * shares * (bound.centre - bound.without_noise),
        (n * wider) ** 2 * within_days * of_noise,
        n * wider * math.sqrt(whole - within_days) * of_noise,
        np.full(len(quotes), n * largest),
    ]
    return [Tally(*figures) for figures in np.transpose(columns)[quotes > 0].tolist()]
