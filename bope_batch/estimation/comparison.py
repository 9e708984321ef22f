"""Policies judged together: their verdicts, their ties, and each one's result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bope_batch.estimation import verdicts
from bope_batch.estimation.assessment import Assessment, Bounds, Terms, logged_levels
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Estimand
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.items import diversion_warnings
from bope_batch.estimation.multiplicity import simultaneous_epsilon
from bope_batch.estimation.protected import gap_warnings
from bope_batch.results.evaluation import WORTH_DAYS, Evaluation
from bope_batch.results.reasons import STATES

GIVEN_BASELINE = "baseline_prices"


def compare(
    fitted: Fit, assessed: Mapping[str, Assessment], terms: Terms, slacks: Sequence[Bound] = ()
) -> dict[str, Evaluation]:
    """The policies spend `len(assessed) / terms.comparisons` of ε between them.

    `slacks` bound how far a lone policy is within further limits, which its verdict rests on too.
    """
    deciding, shared = _deciding_bounds(assessed, terms), _shared_fields(fitted, terms)
    lacking = verdicts.too_little_data(fitted.log)
    ties = {} if lacking or fitted.evidence.is_void else _ties(deciding, terms)
    days, results = terms.days or fitted.log.days, {}
    traffic = WORTH_DAYS * fitted.log.n_offers / days if days else None
    for name, own in assessed.items():
        gain, loss = deciding[name][terms.gain], deciding[name][-terms.gain]
        nearer = gain if own.lift(terms.basis) >= 0 else loss
        case = verdicts.Case(
            log=fitted.log,
            earned=own.at_baseline[terms.basis],
            lift=own.lift(terms.basis),
            gain=gain,
            loss=loss,
            slacks=[*(deciding[name][x] for x in terms.guardrail), *slacks],
            evidence=fitted.evidence.kind(own.reach, nearer),
            outside=own.reach.outside,
            hidden_sensitivity=fitted.assumptions.hidden_sensitivity
            if fitted.assumptions
            else None,
        )
        if lacking:
            decision = lacking
        elif own.is_unchanged:
            whose = "the baseline's" if terms.has_baseline else "the logged"
            decision = verdicts.Decision.of("unchanged", fitted.log, whose=whose)
        elif fitted.evidence.voids(gain):
            decision = verdicts.Decision.of("voided", fitted.log)
        else:
            decision = verdicts.decide(case)
        results[name] = Evaluation(
            **shared,
            **_own_fields(own),
            effective_sample_size=own.levels["revenue"].effective_size
            * (fitted.log.n_offers / fitted.log.n_quotes),
            warnings=(
                *fitted.warnings,
                *gap_warnings(own.protected_groups, terms.max_gap),
                *diversion_warnings(own.items, own.reach),
            ),
            verdict=STATES[decision.reason].verdict,
            verdict_reason=decision.reason,
            verdict_epsilon=float(gain.epsilon),
            verdict_lower_bound=gain.value,
            verdict_upper_bound=0.0 - loss.value,
            radius_headroom=decision.headroom,
            robustness=decision.robustness,
            quotes_needed=decision.quotes_needed,
            advice=decision.advice,
            evidence=case.evidence,
            assumed_share=own.reach.assumed_share(nearer),
            feature_biases=fitted.feature_biases if case.evidence == "observed" else (),
            standard_error=own.levels[terms.basis].standard_error,
            lift_standard_error=max(gain.standard_error, loss.standard_error),
            tied_with_best=ties.get(name),
            worth_per_30_days=traffic and traffic * own.lift(terms.basis),
            worth_per_30_days_lower_bound=traffic and traffic * gain.value,
        )
    return results


def _deciding_bounds(assessed: Mapping[str, Assessment], terms: Terms) -> dict[str, Bounds]:
    """Normal bounds pool their shares of ε, and use the correlation of their errors."""
    normal = sorted(name for name, own in assessed.items() if own.method == "normal")
    strict = bonferroni = terms.epsilon / terms.comparisons
    if terms.verdict_epsilon is not None:
        strict = terms.verdict_epsilon
    elif len(normal) > 1:
        pooled = min(len(normal) * bonferroni, terms.epsilon)
        families = (
            [assessed[name].strict[x] for name in normal for x in terms.deciding if x.sign == side]
            for side in (1, -1)
        )
        # A verdict needs its lift and its guardrail at once, so Bonferroni counts it only once.
        strict = max(min(simultaneous_epsilon(family, pooled) for family in families), bonferroni)
    return {
        name: {x: bound.at(strict) if name in normal else bound for x, bound in own.strict.items()}
        for name, own in assessed.items()
    }


def _ties(deciding: Mapping[str, Bounds], terms: Terms) -> dict[str, bool]:
    """The best has the highest safe lift. Another is tied unless the best safely beats it."""
    if len(deciding) < 2:
        return {}
    gains = {name: deciding[name][terms.gain] for name in sorted(deciding)}
    best = max(gains, key=lambda name: gains[name].value)
    return {
        name: name == best or gains[best].lower_on_sum(own[-terms.gain]) <= 0
        for name, own in deciding.items()
    }


def _shared_fields(fitted: Fit, terms: Terms) -> dict[str, Any]:
    log = fitted.log
    fields = {
        "n_quotes": log.n_offers,
        **log.measures,
        "epsilon": float(terms.epsilon),
        "model": fitted.model_name,
        "assumptions": fitted.assumptions,
        "logged_profit": None,
        **{f"logged_{name}": x for name, x in logged_levels(fitted, terms).items()},
        "verdict_basis": terms.basis,
        "baselines": (),
        "variation_set_aside": fitted.evidence.policy.variation_set_aside,
        "arm_comparisons": fitted.arm_comparisons(terms.epsilon),
        "n_clusters": None
        if log.clusters is None
        else int(np.count_nonzero(np.bincount(log.clusters))),
    }
    return fields | ({"baseline": GIVEN_BASELINE} if terms.has_baseline else {})


def _own_fields(own: Assessment) -> dict[str, Any]:
    revenue, fields = own.levels["revenue"], dict[str, float | None]()
    for prefix, lift in [("", Estimand("revenue", 1.0)), ("profit_", Estimand("profit", 1.0))]:
        is_known = lift in own.contrasts
        fields |= {
            f"{prefix}lower_bound": own.levels[lift.quantity].value if is_known else None,
            f"{prefix}lift": own.lift(lift.quantity) if is_known else None,
            f"{prefix}lift_lower_bound": own.contrasts[lift].value if is_known else None,
            f"{prefix}lift_upper_bound": 0.0 - own.contrasts[-lift].value if is_known else None,
        }
    return fields | {
        **{f"baseline_{name}": x for name, x in own.at_baseline.items()},
        "estimate": own.estimates["revenue"],
        "bern_estimate": revenue.estimate,
        "conversion": own.estimates["conversion"],
        "conversion_lower_bound": own.levels["conversion"].value,
        "profit": own.estimates.get("profit"),
        "noise_margin": revenue.noise,
        "extrapolation_margin": revenue.estimate - revenue.value - revenue.noise,
        "rank_cap_margin": revenue.rank_cap,
        "share_outside_logged": own.reach.outside,
        "price_change": own.reach.price_change,
        "solver_gap": own.gap,
        "bound_method": own.method,
        "protected_groups": own.protected_groups,
        "items": own.items,
    }
