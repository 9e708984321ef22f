"""Revenue, profit and conversion against a change in every price, with a simultaneous band."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Assessment, Bounds, Terms, assess_lifts
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.estimands import Estimand, Quantity
from bope_batch.estimation.evaluation import BoundChoice, read_terms
from bope_batch.estimation.fitting import Fit, require_fit
from bope_batch.estimation.inputs.checks import finite_vector
from bope_batch.estimation.inputs.pairing import caution
from bope_batch.estimation.multiplicity import simultaneous_epsilon
from bope_batch.proposals.customers import (
    MOST_QUOTES,
    customer_groups,
    demand_and_fall,
    tried_prices,
    tried_range,
)
from bope_batch.results.curve import Curve, CurvePoint

CHANGES = (-0.2, -0.1, -0.05, -0.025, 0.0, 0.025, 0.05, 0.1, 0.2)
_MOST_CHANGES, _LARGEST_CHANGE = 201, 10.0


def price_curve(
    fitted: Fit,
    changes: ArrayLike = CHANGES,
    *,
    baseline_prices: ArrayLike | None = None,
    epsilon: float = 0.1,
    unit_costs: ArrayLike | None = None,
    max_conversion_drop: float | None = None,
    bound: BoundChoice = "auto",
) -> pd.DataFrame:
    """What changing every price by the same share would do, with a row for each change.

    The columns are `change`, `conversion`, `elasticity`, `estimate`, `lift`, `lift_lower_bound`,
    `lift_upper_bound` and `evidence`. Both edges of the band hold for all rows at once, except with
    a chance of `epsilon`. Costs add `profit`, its lift and a band of its own, and a guardrail adds
    `keeps_conversion`. The table's `attrs["warnings"]` has each warning's `code` and `message`.

    Args:
        fitted: From `fit`.
        changes: Shares of the price, such as [-0.1, 0, 0.1].
        baseline_prices: The prices to change, and to measure lifts against. The default is the
            logged prices.

    The other arguments are those of `evaluate_policy`.
    """
    shares = read_changes(changes)
    require_fit(fitted)
    paired, doubts = fitted.pairing.paired(
        {"baseline_prices": baseline_prices, "unit_costs": unit_costs}
    )
    terms = read_terms(
        fitted,
        paired["baseline_prices"],
        epsilon,
        paired["unit_costs"],
        max_conversion_drop=max_conversion_drop,
        bound=bound,
    )
    points = curve_points(fitted, shares, terms)
    table = pd.DataFrame(map(asdict, points)).rename(columns={"price_change": "change"})
    table = table.dropna(axis="columns", how="all")
    table.attrs["warnings"] = [asdict(warning) for warning in (*fitted.warnings, *doubts)]
    if fitted.evidence.is_void:
        caution(f"The curve cannot be trusted. {' '.join(x.message for x in fitted.warnings)}")
    return table


def read_changes(changes: ArrayLike) -> list[float]:
    shares = finite_vector("changes", changes)
    if not 0 < len(shares) <= _MOST_CHANGES or shares.min() <= -1 or shares.max() > _LARGEST_CHANGE:
        raise InputError(
            f"changes must be 1 to {_MOST_CHANGES} shares above -1 and up to {_LARGEST_CHANGE:g}, "
            "such as [-0.1, 0, 0.1] for 10% either way."
        )
    return list(shares.tolist())


def describe_curve(fitted: Fit, terms: Terms, changes: Sequence[float] = CHANGES) -> Curve:
    """The curve as a night publishes it, with what the log shows of prices and customers."""
    with threads_for(fitted.log.n_quotes):
        low, high = tried_range(fitted, terms.baseline)
        return Curve(
            n_quotes=fitted.log.n_offers,
            **fitted.log.measures,
            tried_from=low,
            tried_to=high,
            tried_prices=tried_prices(fitted, terms.baseline),
            customer_groups=customer_groups(fitted),
            points=curve_points(fitted, changes, terms),
            withheld=fitted.evidence.is_void,
        )


def curve_points(fitted: Fit, changes: Sequence[float], terms: Terms) -> tuple[CurvePoint, ...]:
    """Each moved point has an equal share of ε. Normal bounds pool theirs, and use correlation."""
    each = terms.epsilon / max(int(np.count_nonzero(changes)), 1)
    targets = (terms.baseline * (1 + change) for change in changes)
    with threads_for(fitted.log.n_quotes):
        # Half of a point's share goes to each edge, where that is Bernstein's.
        assessed = assess_lifts(fitted, targets, terms, each / 2)
    bounds = [dict(own.contrasts) for own in assessed]
    normal = [
        own
        for own, change in zip(bounds, changes, strict=True)
        if change and own[terms.gain].normal
    ]
    for quantity in terms.quantities:
        family = [(own, x) for own in normal for x in own if x.quantity == quantity]
        strict = simultaneous_epsilon([own[x] for own, x in family], each * len(normal))
        for own, x in family:
            own[x] = own[x].at(strict)
    return tuple(_point(fitted, terms, *own) for own in zip(changes, assessed, bounds, strict=True))


def _point(fitted: Fit, terms: Terms, change: float, own: Assessment, bounds: Bounds) -> CurvePoint:
    def band(quantity: Quantity, prefix: str) -> dict[str, float]:
        lift = Estimand(quantity, 1.0)
        return {
            prefix: own.lift(quantity),
            f"{prefix}_lower_bound": bounds[lift].value,
            f"{prefix}_upper_bound": 0.0 - bounds[-lift].value,
        }

    figures: dict[str, Any] = band("revenue", "lift")
    if "profit" in own.estimates:
        figures |= band("profit", "profit_lift") | {"profit": own.estimates["profit"]}
    for guardrail in terms.guardrail:
        figures["keeps_conversion"] = bounds[guardrail].value >= 0
    rows = fitted.log.sample(MOST_QUOTES)
    demand, fall = demand_and_fall(fitted, terms.baseline[rows] * (1 + change), rows)
    return CurvePoint(
        price_change=change,
        conversion=own.estimates["conversion"],
        elasticity=float(fall.sum() / demand.sum()) + 0.0,
        estimate=own.estimates["revenue"],
        evidence=fitted.evidence.kind(own.reach, bounds[Estimand("revenue", 1.0)]),
        **figures,
    )
