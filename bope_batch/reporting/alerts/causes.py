"""The likeliest reason why a policy's bound is lower than it was."""

import math

from bope_batch.reporting.formatting import Earnings, Lift, conversion_of, money, per, sold
from bope_batch.results.rows import Result

# A lift is a difference, so only demand that has fallen below this share says anything of it.
_DEMAND_KEPT = 0.8
# Smaller changes in the share of untried prices, or in the effective share of quotes, are routine.
_MORE_OUTSIDE, _WEIGHT_KEPT = 0.05, 0.7
LOWER_DEMAND, GUARDRAIL = "lower demand", "a guardrail or a warning"


def likely_cause(
    before: Result, after: Result, *, of_verdict: bool = False
) -> tuple[str | None, str]:
    """The cause in a few words and a further sentence with its evidence, if one stands out.

    Demand is blamed if it explains half of the fall. Otherwise the fall is split between the
    estimate and the margins, and fewer quotes are blamed for what 1/√n explains of the latter.
    """
    counts = f"{after.n_quotes:,}, down from {before.n_quotes:,}"
    if after.verdict == "too_little_data" and after.n_quotes < before.n_quotes / 2:
        return _said("fewer quotes", counts)
    if of_verdict and after.verdict_lower_bound > 0:
        return _said(GUARDRAIL, after.advice.rstrip("."))
    was_bought, bought = before.logged_conversion, after.logged_conversion
    earned, earns = Earnings.of(before), Earnings.of(after)
    kept = _DEMAND_KEPT if of_verdict or earned.bound <= 0 else max(earns.bound / earned.bound, 0)
    if bought**2 < kept * was_bought**2:
        shares = f"{conversion_of(after)}, down from {sold(was_bought, before)}"
        return _said(LOWER_DEMAND, shares)
    growth = (before.n_quotes / after.n_quotes) ** 0.5 - 1
    if of_verdict:
        was, now = Lift.of(before), Lift.of(after)
        in_estimate = was.estimate - now.estimate
        margin = was.estimate - was.low
        in_margins = now.estimate - now.low - margin
    else:
        in_estimate = earned.estimate - earns.estimate
        margin = earned.estimate - earned.bound
        in_margins = earned.bound - earns.bound - in_estimate

    from_quotes = min(growth * margin, in_margins)
    if in_estimate >= max(from_quotes, in_margins - max(from_quotes, 0)):
        return _lower_estimate(before, after, of_verdict)
    if from_quotes >= in_margins / 2:
        return _said("fewer quotes", counts)
    # A margin grows about as the root of the logarithm of the comparisons over ε.
    strictness = [math.log(x.comparisons / x.epsilon) for x in (after, before)]
    if of_verdict and ((strictness[0] / strictness[1]) ** 0.5 - 1) * margin >= in_margins / 2:
        counts = f"{after.comparisons:,} comparisons, up from {before.comparisons:,}"
        return _said("more candidates", counts)
    outside = after.share_outside_logged, before.share_outside_logged
    if outside[0] - outside[1] >= _MORE_OUTSIDE:
        shares = "{:.0%} of the policy's prices lie outside those logged, up from {:.0%}"
        return _said("more extrapolation", shares.format(*outside))
    effective = after.effective_sample_size, before.effective_sample_size
    if effective[0] / after.n_quotes < _WEIGHT_KEPT * effective[1] / before.n_quotes:
        counts = "the estimate rests on an effective {:,.0f} quotes, down from {:,.0f}"
        return _said("fewer quotes near its prices", counts.format(*effective))
    return None, ""


def _lower_estimate(before: Result, after: Result, of_verdict: bool) -> tuple[str | None, str]:
    if of_verdict:
        lifts = [lift.text(lift.estimate) for lift in (Lift.of(after), Lift.of(before))]
        if lifts[0] == lifts[1]:
            return None, ""
        return _said("a smaller estimated lift", f"{lifts[0]}, down from {lifts[1]}")
    earned, earns = Earnings.of(before).estimate, Earnings.of(after).estimate
    kept = earns / earned if earned > 0 else 1
    # Revenue is conversion times the price paid, so one of the two bears most of a fall.
    if after.conversion**2 <= kept * before.conversion**2:
        would = "would be sold" if after.outcome else "would buy"
        shares = (
            f"{sold(after.conversion, after)} {would}, down from {sold(before.conversion, before)}"
        )
        return _said(LOWER_DEMAND, f"at this policy's prices {shares}")
    amounts = f"{money(earns)} per {per(after)}, down from {money(earned)}"
    # Where revenue bears less than half of the fall in profit, costs bear the rest.
    by_costs = before.estimate - after.estimate < (earned - earns) / 2
    return _said(
        "higher costs" if by_costs else "lower prices or smaller orders",
        f"conversion held, but the estimate is {amounts}",
    )


def _said(cause: str, evidence: str) -> tuple[str, str]:
    return cause, f" Likely cause: {cause} ({evidence})."
