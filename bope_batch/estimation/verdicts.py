"""From bounds on the lift to a verdict, and one sentence on what to do next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.results.evaluation import Evidence
from bope_batch.results.reasons import STATES, Reason
from bope_batch.screening.sales import FEWEST_ORDERS

FEWEST_QUOTES = 30
FEWEST_OF_EACH_OUTCOME = 5
MOST_FROM_ONE_SALE = 0.33
MAX_HEADROOM = 10.0
MAX_ROBUSTNESS = 100.0
_THIN_HEADROOM = 1.5
_MOST_TIMES_THE_QUOTES = 30.0
# The margin is mostly noise if that many quotes would remove this share of it.
_MOSTLY_NOISE = 0.55
# Prices count as tried if under this share of them lie outside the logged range.
_FEW_OUTSIDE = 0.05
_SMALL_LIFT = 0.02  # of what the baseline earns
_PRECISION = 0.01  # of a root, which is only ever shown to two digits


@dataclass(frozen=True)
class Decision:
    reason: Reason
    advice: str
    headroom: float | None = None
    robustness: float | None = None
    quotes_needed: int | None = None

    @classmethod
    def of(cls, reason: Reason, log: LoggedQuotes, **figures: object) -> "Decision":
        per = log.measures["per"] or "quote"
        return cls(reason, STATES[reason].advice.format(per=per, n=log.n_offers, **figures))


@dataclass(frozen=True, kw_only=True)
class Case:
    """What a verdict reads. `gain` and `loss` bound the lift and its negative, at the verdict's ε.

    Attributes:
        earned: What the baseline earns, in the verdict's basis.
        slacks: Bounds on how far it is within each limit, such as the guardrail on conversion.
        outside: The share of the policy's prices outside those tried.
        hidden_sensitivity: The hidden bias already charged for. None if none can be.
    """

    log: LoggedQuotes
    earned: float
    lift: float
    gain: Bound
    loss: Bound
    slacks: list[Bound]
    evidence: Evidence
    outside: float
    hidden_sensitivity: float | None

    @property
    def was_tried(self) -> bool:
        # A small log's range of tried prices is narrow only for lack of quotes.
        few = _FEW_OUTSIDE + 2 / math.sqrt(self.log.n_offers)
        return self.outside < few and self.evidence != "assumed"


def too_little_data(log: LoggedQuotes) -> Decision | None:
    n_quotes, purchases = log.n_offers, int(log.has_sold.sum())
    if n_quotes == purchases >= FEWEST_ORDERS:
        return Decision.of("only_sales", log)
    if n_quotes < FEWEST_QUOTES or min(purchases, n_quotes - purchases) < FEWEST_OF_EACH_OUTCOME:
        bought = "bought" if log.roles.units is None else "above the mean units"
        needs = {"fewest": FEWEST_QUOTES, "each": FEWEST_OF_EACH_OUTCOME}
        return Decision.of("few_quotes", log, sales=purchases, bought=bought, **needs)
    takings = log.by_offer(log.takings)
    largest = float(takings.max() / takings.sum())
    if largest <= MOST_FROM_ONE_SALE:
        return None
    return Decision.of("large_sale", log, largest=largest)


def decide(case: Case) -> Decision:
    if case.gain.value > 0:
        if all(slack.value >= 0 for slack in case.slacks):
            return _safely([case.gain, *case.slacks], case, is_gain=True)
        return Decision.of("guardrail", case.log)
    if case.loss.value > 0:
        return _safely([case.loss], case, is_gain=False)
    return _way_forward(case.gain if case.lift >= 0 else case.loss, case)


def rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(max(count, 1))) - 1, 0)
    return math.ceil(count / unit) * unit


def _safely(bounds: list[Bound], case: Case, *, is_gain: bool) -> Decision:
    what_ifs = [bound.what_if for bound in bounds]
    headroom = _last_above_zero(lambda x: what_ifs[0](widen=x), 1.0, MAX_HEADROOM)
    headroom = math.floor(10 * headroom) / 10
    robustness = None
    if case.evidence == "observed" and case.hidden_sensitivity is not None:
        more = _last_above_zero(
            lambda x: min(what_if(hidden=x) for what_if in what_ifs), 0.0, MAX_ROBUSTNESS
        )
        robustness = min(case.hidden_sensitivity + math.floor(100 * more) / 100, MAX_ROBUSTNESS)
    reason: Reason = "gain" if headroom >= _THIN_HEADROOM else "narrow_gain"
    if case.evidence == "assumed":
        reason = "assumed_gain" if is_gain else "assumed_loss"
    elif not is_gain:
        reason = "loss"
    return replace(Decision.of(reason, case.log), headroom=headroom, robustness=robustness)


def _way_forward(bound: Bound, case: Case) -> Decision:
    what_if = bound.what_if
    best = what_if(quotes=_MOST_TIMES_THE_QUOTES)
    if best > 0:
        times = _last_above_zero(lambda x: -what_if(quotes=x), 1.0, _MOST_TIMES_THE_QUOTES)
        needed = rounded_up(max(times, 1 + _PRECISION) * case.log.n_offers)
        days = ""
        if case.log.days is not None:
            days = (
                f", or {math.ceil(needed / case.log.n_offers * case.log.days):,} days at this rate"
            )
        decision = Decision.of("needs_quotes", case.log, needed=needed, days=days)
        return replace(decision, quotes_needed=needed)
    if -min(case.gain.value, case.loss.value) <= _SMALL_LIFT * case.earned:
        return Decision.of("small_difference", case.log)
    is_noise = case.was_tried or best - what_if() > _MOSTLY_NOISE * bound.margin
    return Decision.of("noisy" if is_noise else "needs_test", case.log)


def _last_above_zero(falling: Callable[[float], float], start: float, end: float) -> float:
    """Where a falling function crosses 0, looking near `start` first."""
    if falling(start) <= 0:
        return start
    for further in np.geomspace(start + 1, end, 3).tolist():
        if falling(further) <= 0:
            return float(brentq(falling, start, further, xtol=_PRECISION / 2, rtol=_PRECISION))
        start = further
    return end
