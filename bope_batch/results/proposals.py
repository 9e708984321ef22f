"""What `suggest` and `design` hand back, apart from an evaluation."""

from dataclasses import dataclass

from bope_batch.results.evaluation import Basis


@dataclass(frozen=True)
class PriceGroup:
    """The quotes that meet all `conditions`, their share of the log, and their price change."""

    conditions: tuple[str, ...]
    share: float
    change: float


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
    """

    expression: str
    share: float
    quotes: int
    days: int | None
    cost: float
    worst_cost: float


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
        withheld: A warning voids the log, and with it `known_lift` and the test's size.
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
    withheld: bool = False
