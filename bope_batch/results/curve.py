"""A segment's price curve: what moving every price by the same share would do."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

import pydantic

from bope_batch.results.evaluation import FEWEST_IN_GROUP, Basis, Evidence, Outcome, Per
from bope_batch.results.fields import Hash, Money, Name, Share
from bope_batch.results.rows import ALL_QUOTES


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """One change in price. The bounds on a lift hold for all of the curve's points at once."""

    price_change: Annotated[float, "the change in every price, such as 0.05 for 5% more"]
    conversion: Annotated[Share, "the share of quotes that would be bought"]
    elasticity: Annotated[float, "the percent by which conversion falls for 1% more price, here"]
    estimate: Annotated[Money, "the revenue"]
    lift: Annotated[Money, "that less the baseline's"]
    lift_lower_bound: Annotated[Money, "the band's lower edge"]
    lift_upper_bound: Annotated[Money, "the band's upper edge"]
    evidence: Annotated[Evidence, "what the lift rests on"]
    profit: Annotated[Money | None, "the revenue less unit costs"] = None
    profit_lift: Annotated[Money | None, "that less the baseline's"] = None
    profit_lift_lower_bound: Annotated[Money | None, "the lower edge of its band"] = None
    profit_lift_upper_bound: Annotated[Money | None, "the upper edge of its band"] = None
    keeps_conversion: Annotated[bool | None, "whether the guardrail safely holds, if set"] = None


@dataclass(frozen=True)
class TriedPrice:
    """Logged quotes that lay about `change` from the baseline's price for such a customer."""

    change: float
    n_quotes: int
    conversion: float
    model_conversion: float


@dataclass(frozen=True)
class CustomerGroup:
    """Customers who are unusually sensitive to price, or unusually little."""

    name: str
    share: float
    elasticity: float


@dataclass(frozen=True, kw_only=True)
class Curve:
    as_of: Annotated[date | None, "the night"] = None
    segment: Annotated[Name, "the segment"] = ALL_QUOTES
    run_id: Annotated[int, "the run that published it"] = 0
    inputs_hash: Annotated[Hash | None, "all that a rerun compares before keeping it"] = None
    n_quotes: Annotated[int, "the quotes behind it"]
    baseline: Annotated[str | None, "the prices that are changed; none for the logged ones"] = None
    tried_from: Annotated[float | None, "the lowest change that the log tried, if prices varied"]
    tried_to: Annotated[float | None, "the highest"]
    tried_prices: Annotated[list[TriedPrice], "the raw conversion by price, beside the model's"]
    customer_groups: Annotated[list[CustomerGroup], "the most sensitive first, the least last"]
    points: Annotated[tuple[CurvePoint, ...], "the curve"]
    withheld: Annotated[bool | None, "whether a warning voids its band, as it does verdicts"] = None
    per: Annotated[Per | None, "what money is per and `n_quotes` counts, if not a quote"] = None
    outcome: Annotated[
        Outcome | None, "what conversion counts, if it is a number sold and no share"
    ] = None

    @property
    def today(self) -> CurvePoint:
        return min(self.points, key=lambda point: abs(point.price_change))

    @property
    def bases(self) -> list[Basis]:
        return ["revenue"] if self.today.profit is None else ["revenue", "profit"]

    @property
    def well_tried(self) -> list[TriedPrice]:
        """Those with enough quotes for their conversion to be worth showing."""
        return [x for x in self.tried_prices if x.n_quotes >= FEWEST_IN_GROUP]

    @property
    def is_assumed(self) -> bool:
        """Whether the log says little of any change."""
        return all(x.evidence == "assumed" for x in self.points if x.price_change)


parse_curve = pydantic.TypeAdapter(Curve).validate_python
