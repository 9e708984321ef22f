"""Revenue, profit and conversion against a change in every price, with a simultaneous band."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import GUARDRAIL, Contrast, Quantity, Terms
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.estimands import Bound, Estimand, Request
from bope_batch.estimation.evaluation import BoundChoice, policies_in_a_pass, read_terms
from bope_batch.estimation.fitting import Fit, require_fit
from bope_batch.estimation.inputs.checks import finite_vector
from bope_batch.estimation.inputs.pairing import caution
from bope_batch.estimation.multiplicity import simultaneous_epsilon
from bope_batch.estimation.problem import Array
from bope_batch.proposals.customers import customer_groups, tried_prices, tried_range
from bope_batch.results.curve import Curve, CurvePoint
from bope_batch.results.evaluation import Evidence

CHANGES = (-0.2, -0.1, -0.05, -0.025, 0.0, 0.025, 0.05, 0.1, 0.2)
_MOST_CHANGES, _LARGEST_CHANGE = 201, 10.0
_NUDGE = 0.02  # in log price, above a point, for its elasticity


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
    shares = finite_vector("changes", changes)
    if not 0 < len(shares) <= _MOST_CHANGES or shares.min() <= -1 or shares.max() > _LARGEST_CHANGE:
        raise InputError(
            f"changes must be 1 to {_MOST_CHANGES} shares above -1 and up to {_LARGEST_CHANGE:g}, "
            "such as [-0.1, 0, 0.1] for 10% either way."
        )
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
    points = curve_points(fitted, shares.tolist(), terms)
    table = pd.DataFrame(map(asdict, points)).rename(columns={"price_change": "change"})
    table = table.dropna(axis="columns", how="all")
    table.attrs["warnings"] = [asdict(warning) for warning in (*fitted.warnings, *doubts)]
    if fitted.evidence.is_void:
        caution(f"The curve cannot be trusted. {' '.join(x.message for x in fitted.warnings)}")
    return table


def describe_curve(fitted: Fit, terms: Terms) -> Curve:
    """The curve as a night publishes it, with what the log shows of prices and customers."""
    with threads_for(fitted.log.n_quotes):
        low, high = tried_range(fitted, terms.baseline)
        return Curve(
            n_quotes=fitted.log.n_quotes,
            tried_from=low,
            tried_to=high,
            tried_prices=tried_prices(fitted, terms.baseline),
            customer_groups=customer_groups(fitted),
            points=curve_points(fitted, CHANGES, terms),
            withheld=fitted.evidence.is_void,
        )


def curve_points(fitted: Fit, changes: Sequence[float], terms: Terms) -> tuple[CurvePoint, ...]:
    """Each moved point has an equal share of ε. Normal bounds pool theirs, and use correlation."""
    each = terms.epsilon / max(int(np.count_nonzero(changes)), 1)
    size, evidence, bounds = policies_in_a_pass(fitted), [], []
    with threads_for(fitted.log.n_quotes):
        for start in range(0, len(changes), size):
            targets = [terms.baseline * (1 + change) for change in changes[start : start + size]]
            found = _bounds(fitted, targets, terms, each)
            for target, own in zip(targets, found, strict=True):
                reach = fitted.evidence.reach(fitted.log, target, terms.baseline)
                evidence.append(fitted.evidence.kind(reach, own["revenue", "gain"].assumed_share))
            del targets, target
            bounds += found
    for quantity in terms.costs_of:
        family = [
            (own, name)
            for own, change in zip(bounds, changes, strict=True)
            for name, bound in own.items()
            if name[0] == quantity and bound.normal and change
        ]
        pooled = each * len({id(own) for own, _ in family})
        strict = simultaneous_epsilon([own[name] for own, name in family], pooled)
        for own, name in family:
            own[name] = own[name].at(strict)
    estimates = _estimates(fitted, changes, terms)
    return tuple(_point(*parts) for parts in zip(changes, estimates, evidence, bounds, strict=True))


def _bounds(
    fitted: Fit, targets: Sequence[Array], terms: Terms, each: float
) -> list[dict[Contrast, Bound]]:
    """Normal bounds at the usual ε, or else Bernstein's at half of a point's share of it."""
    estimator, contrasts = (
        fitted.estimator(terms.solver),
        [terms.contrasts(fitted, x) for x in targets],
    )
    found: list[dict[Contrast, Bound]] = [{} for _ in targets]
    if terms.may_be_normal and fitted.model_name == "safe":
        normal = iter(
            estimator.bounds(
                [Request(e, terms.epsilon, "normal") for own in contrasts for e in own.values()]
            )
        )
        found = [{name: next(normal) for name in own} for own in contrasts]
        found = [
            own if all(b.normal and b.normal.is_trusted for b in own.values()) else {}
            for own in found
        ]
    left = [own for own, done in zip(contrasts, found, strict=True) if not done]
    others = iter(estimator.bounds([Request(e, each / 2) for own in left for e in own.values()]))
    return [
        done or {name: next(others) for name in own}
        for own, done in zip(contrasts, found, strict=True)
    ]


def _estimates(fitted: Fit, changes: Sequence[float], terms: Terms) -> list[dict[str, float]]:
    """For each change: each quantity, its lift, and the elasticity."""
    log, estimator, found = fitted.log, fitted.estimator(terms.solver), []
    size = max(policies_in_a_pass(fitted) // 2, 1)
    may_rise = not (fitted.assumptions and fitted.assumptions.demand_falls_with_price)
    for start in range(0, len(changes), size):
        asked: list[dict[str, Estimand]] = []
        for change in changes[start : start + size]:
            target = terms.baseline * (1 + change)
            levels = {str(x): Estimand.level(log, target, c) for x, c in terms.costs_of.items()}
            lifts = {f"{x} lift": level.against(terms.baseline) for x, level in levels.items()}
            dearer = Estimand.level(log, target * np.exp(_NUDGE), None)
            asked.append({**levels, **lifts, "nudged": dearer.against(target)})
        with threads_for(log.n_quotes):
            values = iter(estimator.estimates([e for own in asked for e in own.values()]))
        found += [{name: next(values) for name in own} for own in asked]
    for own in found:
        elasticity = (
            -own["nudged"]
            / _NUDGE
            / max(own["conversion"] + own["nudged"] / 2, np.finfo(float).eps)
        )
        own["elasticity"] = (elasticity if may_rise else max(elasticity, 0.0)) + 0.0
    return found


def _point(
    change: float, estimates: dict[str, float], evidence: Evidence, bounds: dict[Contrast, Bound]
) -> CurvePoint:
    def band(quantity: Quantity, prefix: str) -> dict[str, float]:
        low, high = bounds[quantity, "gain"].value, 0.0 - bounds[quantity, "loss"].value
        lift = bounds[quantity, "gain"].settled(estimates[f"{quantity} lift"], high)
        return {prefix: lift, f"{prefix}_lower_bound": low, f"{prefix}_upper_bound": high}

    def level(quantity: Quantity) -> float:
        return estimates[quantity] + bounds[quantity, "gain"].misfit

    figures: dict[str, Any] = band("revenue", "lift")
    if "profit" in estimates:
        figures |= band("profit", "profit_lift") | {"profit": level("profit")}
    if GUARDRAIL in bounds:
        figures["keeps_conversion"] = bounds[GUARDRAIL].value >= 0
    return CurvePoint(
        price_change=change,
        conversion=float(np.clip(estimates["conversion"], 0, 1)),
        elasticity=estimates["elasticity"],
        estimate=max(level("revenue"), 0.0),
        evidence=evidence,
        **figures,
    )
