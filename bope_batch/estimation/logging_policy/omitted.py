"""How far the price sensitivity would be off if a known feature were hidden.

These are the yardstick for a bias that is really hidden (Cinelli and Hazlett, 2020).
"""

import numpy as np

from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.logging_policy.additive import AdditiveModel
from bope_batch.estimation.logging_policy.fixed_effects import NOTHING_LEFT, cell_means
from bope_batch.estimation.logging_policy.usual_price import LoggingPolicyFit
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import FeatureBias

CALENDAR = "the calendar"
# Per quote. Small and equal, so that a feature can stand in for another that repeats it.
_PENALTY = 1e-6


def feature_biases(
    features: list[Feature], policy: LoggingPolicyFit, outcomes: Array, scale: float
) -> tuple[FeatureBias, ...]:
    """The omitted-variable bias of each feature, the largest first.

    Hiding a feature adds to the deviation ℓ the part `p` of the usual price that only it explains.
    The slope of purchases on price then goes from `cov(ℓ, D) / var ℓ` to
    `cov(ℓ + p, D) / var(ℓ + p)`. Dividing by `scale`, the slope of the link at the mean outcome,
    makes the change one of sensitivity.
    """
    deviation, outcome = policy.unforeseen, outcomes - outcomes.mean()
    variance, covariance = float(deviation.var()), float(np.mean(deviation * outcome))
    if variance < NOTHING_LEFT or not outcome.any():
        return ()
    added: dict[str, tuple[float, float]] = {}
    if features:
        model = AdditiveModel(features, len(outcome))
        inverse = model.inverted(np.full(len(model.term), _PENALTY * model.n))
        coefficients, moment = inverse @ model.moment(policy.usual), model.moment(outcome)
        columns = np.split(np.arange(len(coefficients)), model.ends)
        for feature, own in zip(model.features, columns, strict=False):
            lost = inverse[:, own] @ np.linalg.solve(inverse[np.ix_(own, own)], coefficients[own])
            added[feature.name] = (
                float(lost @ model.gram @ lost) / model.n,
                float(lost @ moment) / model.n,
            )
        listed = model.by_columns(policy.usual, inverse)
        for feature in model.absorbed:
            part = cell_means(feature.codes, policy.usual - listed)
            added[feature.name] = float(part.var()), float(np.mean(part * outcome))
    if policy.calendar is not None:
        added[CALENDAR] = float(policy.calendar.var()), float(np.mean(policy.calendar * outcome))
    slope = covariance / variance
    changes = {name: slope - (covariance + c) / (variance + v) for name, (v, c) in added.items()}
    biases = [FeatureBias(name, round(x / scale, 4) + 0.0) for name, x in changes.items()]
    return tuple(sorted(biases, key=lambda each: (-abs(each.bias), each.feature)))
