"""What `suggest` and `design` hand back."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bope_batch.results.evaluation import ArmComparison, Basis, Evaluation, Evidence, Outcome, Per
from bope_batch.results.reasons import Verdict
from bope_batch.results.shown import Shown

# Each is an argument of `suggest`.
Limit = Literal[
    "max_change",
    "price_points",
    "max_conversion_drop",
    "min_conversion",
    "min_revenue",
    "max_average_change",
    "max_gap",
]
Obstacle = Literal[Limit, "noise", "untried_prices", "no_gain", "warning"]
# What a test would settle, or else why none is needed.
Question = Literal[
    "lift", "guardrail", "safely_better", "safely_worse", "breaks_guardrail", "too_small"
]


@dataclass(frozen=True)
class PriceGroup:
    """Quotes that a rule prices alike."""

    conditions: Annotated[tuple[str, ...], "expressions that all hold for just these quotes"]
    share: Annotated[float, "their share of the log"]
    change: Annotated[float, "the mean change in their prices, after limits and rounding"]
    customers: Annotated[str, "the conditions in words"] = ""
    price: Annotated[float | None, "their price, if they all get the same"] = None
    towards: Annotated[float | None, "or the one that they go to, as far as limits allow"] = None


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """A rule other than the suggested one. Money is per quote, in the verdict's basis."""

    expression: Annotated[str, "the rule, with its limits and rounding"]
    definition: Annotated[dict[str, Any], "the same as a policy's settings"]
    groups: Annotated[tuple[PriceGroup, ...], "its groups"]
    n_quotes: Annotated[int, "the quotes that judged it"]
    baseline: Annotated[float, "what the baseline earns"]
    lift: Annotated[float, "what the rule adds to that"]
    lift_lower_bound: Annotated[float, "the least, allowing for the other rules judged with it"]
    lift_upper_bound: Annotated[float, "the most, likewise"]
    baseline_conversion: Annotated[float, "the share bought at the baseline's prices"]
    conversion: Annotated[float, "the share that would be bought at the rule's"]
    evidence: Annotated[Evidence, "what its lift rests on"]
    blocked_by: Annotated[Obstacle | None, "why it is not safe within the limits, if it is not"]
    largest_change: Annotated[float, "the furthest that it moves any price, as a share"]
    allowed_by: Annotated[
        dict[str, Any] | None, "for an excluded price, the arguments that would allow it"
    ] = None


@dataclass(frozen=True)
class ArmVerdicts:
    """A price test's arms, the control first. Their `revenue` and lifts are in `basis`.

    Attributes:
        verdicts: On each arm but the control. The bounds allow for the number of arms.
        withheld: A warning voids the comparison.
    """

    arms: tuple[ArmComparison, ...]
    verdicts: dict[str, Verdict]
    basis: Basis
    epsilon: float
    withheld: bool
    per: Per | None = None
    outcome: Outcome | None = None


@dataclass(frozen=True)
class PriceTestOption:
    """One way to run a price test.

    Attributes:
        expression: The random policy that runs it.
        share: Of the traffic that gets the policy's prices. The rest get the baseline's.
        quotes: All the quotes to be made while it runs.
        days: The time that takes, if the traffic is known.
        cost: What the tested quotes are expected to lose in all; 0 if they are expected to gain.
        worst_cost: What they lose if the lift is at its lower bound.
        sales_lost: How many fewer of them are expected to be bought.
    """

    expression: str
    share: float
    quotes: int
    days: int | None
    cost: float
    worst_cost: float
    sales_lost: float


@dataclass(frozen=True)
class HoldoutOption:
    """One way to prove a launch.

    Attributes:
        share: Of the traffic that keeps the old prices.
        quotes: All the quotes to be made until the lift is proved.
        days: The time that takes, if the traffic is known.
        cost: The lift that the held-out quotes forgo in that time.
    """

    share: float
    quotes: int
    days: int | None
    cost: float


@dataclass(frozen=True)
class PriceTestPlan:
    """`chosen` is the cheapest of the `options` that ends in time, or else the fastest.

    Attributes:
        lift: The share of the baseline's earnings that is to be detected, with the chance `power`.
        price_changes: The 5th, 50th and 95th percentiles of the changes to try on the baseline.
        known_lift: The least and the most that the lift is, on the log alone, as such shares.
        holdout: The smallest of `holdouts` that proves a launch in time, or else the fastest.
        holdout_lift: The lift that they are sized for: `lift`, or the policy's least if larger.
        segment_share: They prove it in a segment with this share of the quotes.
        withheld: A warning voids the log, and with it `known_lift`.
        evidence: What `known_lift` rests on.
        fits: Whether `chosen` ends within `max_days`, if the traffic is known.
        detectable_lift: If not, about the least lift that a test of that length would show.
        known_conversion_change: With a guardrail, the least and the most that conversion changes
            on the log alone, as shares of the baseline's.
        conversion_margin: The test settles the guardrail if the change is this far from it.
        per: What the test's quotes count, if not quotes.
    """

    chosen: PriceTestOption
    options: tuple[PriceTestOption, ...]
    basis: Basis
    lift: float
    power: float
    price_changes: tuple[float, float, float]
    known_lift: tuple[float, float]
    holdout: HoldoutOption
    holdouts: tuple[HoldoutOption, ...]
    holdout_lift: float
    segment_share: float
    withheld: bool
    question: Question
    evidence: Evidence
    max_days: int
    fits: bool | None
    detectable_lift: float | None
    max_conversion_drop: float | None
    known_conversion_change: tuple[float, float] | None
    conversion_margin: float | None
    per: Per | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion(Shown):
    """What `suggest` found.

    Attributes:
        expression: The rule as one expression, with its floor, cap and rounding in it. It is the
            baseline itself if no change is safe.
        prices: What it gives each quote.
        evaluation: Its result, with bounds that allow for its having been chosen.
        groups: The rule's groups, none if no change is safe.
        definition: The same rule as a policy's settings: a plain `expression`, and any `floor`,
            `cap`, `round_to`, `ending` or `price_points`.
        is_held_out: It was searched for, so `evaluation` is on the quotes kept from the search.
        rejected: If no change is safe, the best rule that was not, with what blocked it.
        excluded: A tested price that is safely better still, but is past a limit on prices.
        frontier: If it was asked for, the best rule at each conversion, the lowest first.
        n_quotes: All that were given, of which `evaluation` may have judged only some.
        test: The price test that would settle a gain that rests on the assumptions, or a rejected
            rule's untried prices.
    """

    expression: str
    prices: NDArray[np.floating[Any]]
    evaluation: Evaluation
    groups: tuple[PriceGroup, ...]
    definition: dict[str, Any] = field(default_factory=dict)
    is_held_out: bool = False
    rejected: Alternative | None = None
    excluded: Alternative | None = None
    frontier: tuple[Alternative, ...] = ()
    test: PriceTestOption | None = None
    n_quotes: int = 0
