"""One fitted log and one policy, as a row per method that can be set beside the truth."""

from typing import Literal

import pandas as pd

from bope_batch.estimation.evaluation import evaluate_policy
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array
from bope_batch.simulation.studies.effort import Rows

Model = Literal["safe", "paper"]

EPSILON = 0.1
PROMISED = 1 - EPSILON
MODELS = ("safe", "paper")
METHODS = (*MODELS, "lasso", "sppe", "bope")


def score(fitted: Fit, target_prices: Array, baseline_prices: Array | None = None) -> Rows:
    """A row for each fitted method."""
    result = evaluate_policy(
        fitted,
        target_prices,
        baseline_prices=baseline_prices,
        epsilon=EPSILON,
        baselines=fitted.baselines is not None,
    )
    names = ["estimate", "lower_bound"]
    if result.model == "safe":
        names += ["lift", "lift_lower_bound", "lift_upper_bound"]
    own = {"method": result.model} | {name: getattr(result, name) for name in names}
    own |= {"is_normal": result.bound_method == "normal"} if result.model == "safe" else {}
    return [own] + [
        {"method": other.name, "estimate": other.estimate, "lower_bound": other.lower_bound}
        for other in result.baselines
    ]


def against_truth(draws: pd.DataFrame) -> pd.DataFrame:
    """Add each draw's outcome. A method without a bound gets NaN, which means skip."""
    bound, truth = draws["lower_bound"].astype(float), draws["truth"]
    return draws.assign(
        covered=(bound <= truth).astype(float).where(bound.notna()),
        tightness=bound / truth,
        error=draws["estimate"] / truth - 1,
    )
