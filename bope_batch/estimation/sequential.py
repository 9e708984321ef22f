"""A lower bound on a lift that holds on every night at once.

The quotes since a policy was fixed are cut into blocks of days that do not overlap. Each block's
estimate, less its worst bias, is added up. A confidence sequence then bounds the sum of their noise
(Robbins, 1970; Howard, Ramdas, McAuliffe and Sekhon, 2021).
"""

import math
from collections.abc import Sequence

from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri

from bope_batch.estimation.assessment import Bounds, Terms, lift_bounds
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array
from bope_batch.estimation.verdicts import too_little_data
from bope_batch.results.running_sums import RunningSums, Tally

# The sequence is tightest after about this many days' worth of the first block's noise.
TIGHTEST_AFTER_DAYS = 28
_TYPICAL_TAIL = 0.005  # about where the boundary lies on any one night
_FARTHEST = 60  # standard errors; no ε needs more


def block_sums(block: Fit, targets: Sequence[Array], terms: Terms) -> list[RunningSums]:
    """Each policy's sums over a block.

    Args:
        block: A window's fit, restricted to the block's quotes.
        targets: The policies' prices, in the order of that restricted log.
        terms: Likewise in its order.
    """
    with threads_for(block.log.n_quotes):
        found = [lift_bounds(block, x, terms, [terms.gain, *terms.guardrail]) for x in targets]
    return [sums_of(block, bounds, terms) for bounds in found]


def sums_of(block: Fit, bounds: Bounds, terms: Terms) -> RunningSums:
    """From bounds on the block's quotes alone."""
    log = block.log
    return RunningSums(
        n_quotes=log.n_quotes,
        n_blocks=1,
        has_enough=too_little_data(log) is None,
        is_void=block.evidence.voids(bounds[terms.gain]),
        lift=_tally(bounds[terms.gain], log),
        guardrail=_tally(bounds[terms.guardrail[0]], log) if terms.guardrail else None,
    )


def confirm(sums: RunningSums, epsilon: float) -> tuple[bool, float]:
    """Whether the policy is confirmed, and a bound on its mean lift over the quotes counted.

    The chance that the bound is too high on any night at all is `epsilon`.
    """
    bound = _lower(sums.lift, epsilon) / sums.n_quotes + 0.0
    keeps_conversion = sums.guardrail is None or _lower(sums.guardrail, epsilon) >= 0
    return bound > 0 and keeps_conversion and sums.has_enough and not sums.is_void, bound


def mixture_boundary(variance: float, tuning: float, epsilon: float) -> float:
    """The level that a Brownian motion of this variance ever crosses with a chance of `epsilon`.

    It is where the one-sided normal mixture `2 sqrt(ρ / (V + ρ)) exp(z² / 2) Φ(z)` reaches `1 / ε`,
    with `z = S / sqrt(V + ρ)` and ρ the `tuning`.
    """
    spread = variance + tuning
    needed = math.log(spread / tuning) / 2 - math.log(2 * epsilon)
    return math.sqrt(spread) * float(
        brentq(lambda z: z**2 / 2 + log_ndtr(z) - needed, 0, _FARTHEST)
    )


def _tally(bound: Bound, log: LoggedQuotes) -> Tally:
    """Few clusters and skew widen the noise as they do on one night."""
    n, error, largest = log.n_quotes, bound.standard_error, bound.largest_term
    if bound.normal:
        error *= bound.normal.quantile(_TYPICAL_TAIL) / -float(ndtri(_TYPICAL_TAIL))
        largest = 0.0
    lasting = error * bound.lasting_error / (bound.standard_error or 1.0)
    return Tally(
        total=float(n * bound.without_noise),
        variance=float(n**2 * max(error**2 - lasting**2, 0.0)),
        lasting=float(n * lasting),
        largest=float(n * largest),
        daily=float((n * error) ** 2 / (log.days or 1)),
    )


def _lower(tally: Tally, epsilon: float) -> float:
    variance = tally.variance + tally.lasting**2
    if variance == 0:
        return tally.total
    # Howard and others' choice of ρ for the variance at which the boundary is to be tightest.
    log_risk = -2 * math.log(2 * min(epsilon, 1 / 4))
    tuning = tally.daily * TIGHTEST_AFTER_DAYS / (log_risk + math.log1p(log_risk))
    boundary = mixture_boundary(variance, tuning, epsilon)
    # Bernstein's range term, at the confidence that the boundary has here.
    return tally.total - boundary - boundary**2 / variance * tally.largest / 6
