"""From bounds on the lift to a verdict, and one sentence on what to do next."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.results.evaluation import Evidence, Verdict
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
_PRECISION = 0.01  # of a root, which is only ever shown to two digits


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    advice: str
    headroom: float | None = None
    robustness: float | None = None
    quotes_needed: int | None = None


@dataclass(frozen=True, kw_only=True)
class Case:
    """What a verdict reads. `gain` and `loss` bound the lift and its negative, at the verdict's ε.

    Attributes:
        slacks: Bounds on how far it is within each limit, such as the guardrail on conversion.
        outside: The share of the policy's prices outside those tried.
        hidden_sensitivity: The hidden bias already charged for. None if none can be.
    """

    log: LoggedQuotes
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
    quotes = f"{log.measures['per'] or 'quote'}s"
    if n_quotes == purchases >= FEWEST_ORDERS:
        return Decision(
            "too_little_data",
            f"All {n_quotes:,} {quotes} were bought, so add the offers that were refused.",
        )
    if n_quotes < FEWEST_QUOTES or min(purchases, n_quotes - purchases) < FEWEST_OF_EACH_OUTCOME:
        bought = "bought" if log.roles.units is None else "above the mean units"
        return Decision(
            "too_little_data",
            f"With {purchases:,} of {n_quotes:,} {quotes} {bought} there is too little to go on: a "
            f"verdict needs {FEWEST_QUOTES} {quotes}, with {FEWEST_OF_EACH_OUTCOME} {bought} and "
            f"{FEWEST_OF_EACH_OUTCOME} not, so widen the window or merge segments.",
        )
    takings = log.by_offer(log.takings)
    largest = float(takings.max() / takings.sum())
    if largest <= MOST_FROM_ONE_SALE:
        return None
    return Decision(
        "too_little_data",
        f"One sale brings {largest:.0%} of all revenue, so check its price or give such "
        "customers a segment of their own.",
    )


VOIDED = Decision(
    "inconclusive", "No verdict can be trusted until the cause of the warning is mended."
)


def unchanged(has_baseline: bool) -> Decision:
    whose = "the baseline's" if has_baseline else "the logged"
    return Decision("inconclusive", f"This policy charges {whose} prices, so its lift is 0.")


def decide(case: Case) -> Decision:
    if case.gain.value > 0:
        if all(slack.value >= 0 for slack in case.slacks):
            return _safely("safely_better", [case.gain, *case.slacks], case)
        return Decision(
            "inconclusive",
            "It safely earns more, but conversion may fall by more than the guardrail allows, "
            "so try a smaller rise.",
        )
    if case.loss.value > 0:
        return _safely("safely_worse", [case.loss], case)
    return _way_forward(case.gain if case.lift >= 0 else case.loss, case)


def rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(math.floor(math.log10(max(count, 1))) - 1, 0)
    return math.ceil(count / unit) * unit


def _safely(verdict: Verdict, bounds: list[Bound], case: Case) -> Decision:
    what_ifs = [bound.what_if for bound in bounds]
    headroom = _last_above_zero(lambda x: what_ifs[0](widen=x), 1.0, MAX_HEADROOM)
    headroom = math.floor(10 * headroom) / 10
    robustness = None
    if case.evidence == "observed" and case.hidden_sensitivity is not None:
        more = _last_above_zero(
            lambda x: min(what_if(hidden=x) for what_if in what_ifs), 0.0, MAX_ROBUSTNESS
        )
        robustness = min(case.hidden_sensitivity + math.floor(100 * more) / 100, MAX_ROBUSTNESS)
    if headroom >= MAX_HEADROOM:
        standing = "and the verdict hardly depends on the assumptions about untried prices"
    elif headroom >= _THIN_HEADROOM:
        standing = f"and the verdict would stand with assumptions {headroom:.1f} times as loose"
    elif case.was_tried:
        standing = "but only just, so let more quotes confirm it"
    else:
        standing = "but only just within the assumptions, so confirm it with a price test"
    direction = "more" if verdict == "safely_better" else "less"
    return Decision(verdict, f"It safely earns {direction}, {standing}.", headroom, robustness)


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
        advice = (
            f"More quotes will settle it: about {needed:,} in all{days}, if the estimate holds."
        )
        return Decision("inconclusive", advice, quotes_needed=needed)
    if case.was_tried or best - what_if() > _MOSTLY_NOISE * bound.margin:
        return Decision(
            "inconclusive",
            "More quotes will narrow the bounds, but the difference looks too small to settle; "
            "`bope design` says what it takes to detect one that matters.",
        )
    return Decision(
        "inconclusive",
        "Only a price test will settle it: the doubt comes from prices that were not tried on such "
        "customers, and `bope design` plans the cheapest test.",
    )


def _last_above_zero(falling: Callable[[float], float], start: float, end: float) -> float:
    """Where a falling function crosses 0, looking near `start` first."""
    if falling(start) <= 0:
        return start
    for further in np.geomspace(start + 1, end, 3).tolist():
        if falling(further) <= 0:
            return float(brentq(falling, start, further, xtol=_PRECISION / 2, rtol=_PRECISION))
        start = further
    return end
