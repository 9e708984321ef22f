"""The public ways to evaluate policies."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Terms, assess
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.comparison import compare
from bope_batch.estimation.estimands import Solver
from bope_batch.estimation.fitting import Features, Fit, Model, Training, fit_arguments, require_fit
from bope_batch.estimation.inputs.arguments import Arguments
from bope_batch.estimation.inputs.checks import (
    check_choice,
    check_epsilon,
    finite_vector,
    logged_price_vector,
    price_vector,
)
from bope_batch.estimation.inputs.pairing import as_pandas
from bope_batch.estimation.inputs.roles import RandomizedBy
from bope_batch.estimation.models.paper.baselines import run_baselines
from bope_batch.estimation.problem import Array
from bope_batch.estimation.protected import Protect, read_protected
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Baseline, Basis, Evaluation, ModelWarning, Results
from bope_batch.screening.arms import Split

BoundChoice = Literal["auto", "bernstein"]


def evaluate(
    features: Features,
    prices: ArrayLike,
    purchased: ArrayLike | None = None,
    target_prices: ArrayLike | None = None,
    *,
    quoted_at: ArrayLike | None = None,
    arms: ArrayLike | None = None,
    randomized_by: RandomizedBy | None = None,
    customers: ArrayLike | None = None,
    quantities: ArrayLike | None = None,
    offers: ArrayLike | None = None,
    items: ArrayLike | None = None,
    units: ArrayLike | None = None,
    batches: ArrayLike | None = None,
    leave_out_free: bool = False,
    split: Split | None = None,
    attribution_days: float | None = None,
    baseline_prices: ArrayLike | None = None,
    trained_through: date | str | None = None,
    epsilon: float = 0.1,
    model: Model = "safe",
    assumptions: Assumptions | None = None,
    training: Training | None = None,
    unit_costs: ArrayLike | None = None,
    verdict_basis: Basis = "revenue",
    comparisons: int = 1,
    max_conversion_drop: float | None = None,
    protect: Protect = None,
    max_gap: float | None = None,
    bound: BoundChoice = "auto",
    solver: Solver = "native",
    baselines: bool = False,
) -> Evaluation:
    """What `target_prices` would earn from the logged customers: `fit`, then `evaluate_policy`.

    Args:
        trained_through: The last day of quotes that the policy learnt from. It is then judged only
            on later ones, which needs `quoted_at`.

    The other arguments are those of `fit` and `evaluate_policy`.
    """
    if target_prices is None:
        raise InputError(
            "target_prices is missing. It is the fourth argument, so with units pass None as the "
            "third, or pass it by name."
        )
    # Prices that are only on sales would make a policy's prices 0 too, and are the cause to name.
    free = leave_out_free or offers is not None
    price_vector(
        "target_prices", target_prices, len(logged_price_vector(prices, purchased, free)), free
    )
    check_terms(epsilon, unit_costs, verdict_basis, comparisons, max_conversion_drop, bound, solver)
    given = {"features": features, "prices": prices, "purchased": purchased, "split": split}
    given |= {"quoted_at": quoted_at, "arms": arms, "randomized_by": randomized_by}
    given |= {"offers": offers, "items": items, "units": units, "batches": batches}
    given |= {"customers": customers, "quantities": quantities, "leave_out_free": leave_out_free}
    arguments = Arguments.read(given, attribution_days, trained_through)
    return evaluate_policy(
        fit_arguments(arguments, model, assumptions, training, baselines),
        target_prices,
        baseline_prices=baseline_prices,
        unit_costs=unit_costs,
        epsilon=epsilon,
        verdict_basis=verdict_basis,
        comparisons=comparisons,
        max_conversion_drop=max_conversion_drop,
        protect=protect,
        max_gap=max_gap,
        bound=bound,
        solver=solver,
        baselines=baselines,
    )


def evaluate_policy(
    fitted: Fit,
    target_prices: ArrayLike,
    *,
    baseline_prices: ArrayLike | None = None,
    epsilon: float = 0.1,
    unit_costs: ArrayLike | None = None,
    verdict_basis: Basis = "revenue",
    comparisons: int = 1,
    max_conversion_drop: float | None = None,
    protect: Protect = None,
    max_gap: float | None = None,
    bound: BoundChoice = "auto",
    solver: Solver = "native",
    baselines: bool = False,
) -> Evaluation:
    """Estimates, bounds and a verdict for one policy.

    Args:
        fitted: From `fit`.
        target_prices: What the policy would have quoted, one per logged quote.
        baseline_prices: The prices that every lift, the guardrail and the verdict are against, one
            per quote. The default is the logged prices.
        epsilon: The chance that each bound may fail.
        unit_costs: The cost of one unit sold, as one number or one per quote. Adds profit.
        verdict_basis: Which lift decides the verdict.
        comparisons: How many policies and segments are judged together. The verdict uses
            `epsilon / comparisons`, so that picking the winner keeps the confidence.
        max_conversion_drop: The share of the baseline's conversion that a "safely better" policy
            may lose at worst, such as 0.05.
        protect: Features by name, or columns that are none. The result's `protected_groups` then
            has the mean price change for each of their groups.
        max_gap: Warn if two groups' changes differ by more than this share, such as 0.02.
        bound: "auto" gives lifts the normal bound wherever it can be trusted. "bernstein" forces
            the finite-sample bound.
        solver: "native", or "gurobi" for the paper's own algorithm.
        baselines: Add LASSO, SPPE and BOPE, which `fit` must have been asked for.
    """
    return evaluate_policies(
        fitted,
        {"target_prices": target_prices},
        baseline_prices=baseline_prices,
        epsilon=epsilon,
        unit_costs=unit_costs,
        verdict_basis=verdict_basis,
        comparisons=comparisons,
        max_conversion_drop=max_conversion_drop,
        protect=protect,
        max_gap=max_gap,
        bound=bound,
        solver=solver,
        baselines=baselines,
    )["target_prices"]


def evaluate_policies(
    fitted: Fit,
    policies: Mapping[str, ArrayLike],
    *,
    baseline_prices: ArrayLike | None = None,
    epsilon: float = 0.1,
    unit_costs: ArrayLike | None = None,
    verdict_basis: Basis = "revenue",
    comparisons: int | None = None,
    max_conversion_drop: float | None = None,
    protect: Protect = None,
    max_gap: float | None = None,
    bound: BoundChoice = "auto",
    solver: Solver = "native",
    baselines: bool = False,
) -> Results:
    """Judge several policies together. Their verdicts are then sharper.

    The chance that any verdict is wrong is `epsilon`, allowing for how alike the policies are.

    Args:
        policies: Each policy's prices by name. They are read once each, one at a time.
        comparisons: How many policies and segments are judged in all, if more than these.

    The other arguments are those of `evaluate_policy`.
    """
    require_fit(fitted)
    if not isinstance(policies, Mapping) and hasattr(policies, "to_pandas"):
        policies = {str(name): x.to_numpy() for name, x in as_pandas(policies).items()}
    if not isinstance(policies, Mapping | pd.DataFrame):
        raise InputError("policies must map each policy's name to its prices, as a dict does.")
    names, log = list(policies), fitted.log
    comparisons = max(len(names), 1) if comparisons is None else comparisons
    shared, doubts = fitted.pairing.paired(
        {"baseline_prices": baseline_prices, "unit_costs": unit_costs}
    )
    if isinstance(as_pandas(protect), pd.Series | pd.DataFrame):
        columns, more = fitted.pairing.paired({"protect": protect})
        protect, doubts = columns["protect"], doubts + more
    terms = read_terms(
        fitted,
        shared["baseline_prices"],
        epsilon,
        shared["unit_costs"],
        verdict_basis,
        comparisons,
        max_conversion_drop,
        bound,
        solver,
        protect,
        max_gap,
    )
    if comparisons < len(names):
        raise InputError(f"comparisons is {comparisons}, but there are {len(names)} policies.")
    if baselines and fitted.baselines is None:
        raise InputError("This fit has no baselines; pass baselines=True to fit as well.")
    others: dict[str, tuple[Baseline, ...]] = {}
    warnings: dict[str, tuple[ModelWarning, ...]] = {}

    def target_of(name: str) -> Array:
        paired, own = fitted.pairing.paired({str(name): policies[name]})
        warnings[name] = (*doubts, *own)
        target = log.snapped(paired[str(name)], terms.baseline, str(name))
        others[name] = other_methods(fitted, target, epsilon) if baselines else ()
        return target

    with threads_for(log.n_quotes):
        assessed = assess(fitted, map(target_of, names), terms)
        results = compare(fitted, dict(zip(names, assessed, strict=True)), terms)
    return Results(
        (name, replace(result, baselines=others[name], warnings=result.warnings + warnings[name]))
        for name, result in results.items()
    )


def read_terms(
    fitted: Fit,
    baseline_prices: ArrayLike | None = None,
    epsilon: float = 0.1,
    unit_costs: ArrayLike | None = None,
    verdict_basis: Basis = "revenue",
    comparisons: int = 1,
    max_conversion_drop: float | None = None,
    bound: BoundChoice = "auto",
    solver: Solver = "native",
    protect: Protect = None,
    max_gap: float | None = None,
) -> Terms:
    """The arguments of `evaluate_policy`, paired by position, in the log's order."""
    check_terms(epsilon, unit_costs, verdict_basis, comparisons, max_conversion_drop, bound, solver)
    log = fitted.log
    is_bounded = log.roles.units is None
    if bound == "bernstein" and not is_bounded:
        raise InputError(
            "Bernstein's bound needs an outcome with an upper limit, and units have none. Leave "
            'bound at "auto".'
        )
    costs: Array | float | None = None
    if unit_costs is not None and np.ndim(unit_costs):
        costs = log.ordered(finite_vector("unit_costs", unit_costs, log.n_given))
    elif unit_costs is not None:
        costs = float(finite_vector("unit_costs", [unit_costs])[0])
    baseline = log.prices
    if baseline_prices is not None:
        baseline = log.snapped(baseline_prices, name="baseline_prices")
    return Terms(
        epsilon=epsilon,
        comparisons=comparisons,
        costs=costs,
        basis=verdict_basis,
        max_conversion_drop=max_conversion_drop,
        baseline=baseline,
        has_baseline=baseline_prices is not None,
        may_be_normal=not is_bounded
        or (bound == "auto" and fitted.model_name == "safe" and not fitted.is_too_small),
        is_bounded=is_bounded,
        solver=solver,
        protected=read_protected(protect, max_gap, log),
        max_gap=max_gap,
    )


def check_terms(
    epsilon: float,
    unit_costs: Any,
    basis: str,
    comparisons: int,
    drop: Any,
    bound: str,
    solver: str,
) -> None:
    check_epsilon(epsilon)
    check_choice("verdict_basis", basis, ("revenue", "profit"))
    check_choice("bound", bound, ("auto", "bernstein"))
    check_choice("solver", solver, ("native", "gurobi"))
    if basis == "profit" and unit_costs is None:
        raise InputError('verdict_basis is "profit", which needs unit_costs.')
    if not (isinstance(comparisons, Integral) and comparisons >= 1):
        raise InputError(f"comparisons is {comparisons!r}; give a whole number of 1 or more.")
    if drop is not None and not (isinstance(drop, Real) and 0 <= float(drop) <= 1):
        raise InputError(
            f"max_conversion_drop is {drop!r}; give a share from 0 to 1, such as 0.05."
        )


def other_methods(fitted: Fit, target: Array, epsilon: float) -> tuple[Baseline, ...]:
    """LASSO, SPPE and BOPE, for prices in the log's order."""
    assert fitted.baselines is not None
    log = fitted.log
    if log.roles.quantities is not None:
        raise InputError("The paper's baselines know no quantities; leave out one or the other.")
    return run_baselines(
        fitted.baselines, fitted.plain_features, log.prices, log.purchased, target, epsilon
    )
