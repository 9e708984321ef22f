"""What in a log counts as evidence about prices, and how much of a policy it reaches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bope_batch.estimation.blocks import blocks, sample
from bope_batch.estimation.diagnostics import demand, price_tests
from bope_batch.estimation.diagnostics.hindsight import price_after_answer_warning
from bope_batch.estimation.diagnostics.leaks import find_leaks
from bope_batch.estimation.diagnostics.open_quotes import open_quotes_warning
from bope_batch.estimation.diagnostics.units import mixed_units_warning
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, log_prices
from bope_batch.estimation.logging_policy.cells import NOTHING_LEFT
from bope_batch.estimation.logging_policy.usual_price import (
    UNBALANCED_TIME,
    LoggingPolicyFit,
    fit_logging_policy,
)
from bope_batch.estimation.problem import Array
from bope_batch.results import evaluation
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import ModelWarning, adding

# The tried range of prices leaves out this share at each end, and is this much wider.
_RANGE_TAIL, _RANGE_SLACK = 0.005, 0.001
_MOST_QUOTES = 200_000
# Undeclared variation below these shares is ignored, and leaves the evidence "randomized".
_NEGLIGIBLE, _MOSTLY_RANDOMIZED = 0.02, 0.1
# Evidence is "assumed" above this share of the doubt left open, or of the way on untried prices.
_MOST_LEFT_OPEN, _MOST_UNTRIED = 0.7, 2 / 3
_ALWAYS_VOID = ("price_after_answer", "sample_ratio_mismatch")


@dataclass(frozen=True)
class Reach:
    """How far a policy goes beyond the tried prices.

    Attributes:
        outside: The share of quotes that it prices there.
        untried_way: The share of the way from the baseline's prices that lies there, by money.
        price_change: Its mean price over the baseline's, less 1.
    """

    outside: float
    untried_way: float
    price_change: float


@dataclass(frozen=True)
class Evidence:
    """The log's price variation, and the reasons to distrust it.

    Attributes:
        observed_share: The share of that variation which nobody declared random.
        is_void: The log shows that the assumptions fail, so no verdict may be "safely" anything.
    """

    policy: LoggingPolicyFit
    observed_share: float
    demand_rises: bool
    is_void: bool
    warnings: tuple[ModelWarning, ...]

    @cached_property
    def tried(self) -> tuple[float, float]:
        """The least and the most that log prices strayed from the usual ones."""
        deviation = self.policy.deviation
        low, high = np.quantile(
            deviation[sample(len(deviation), _MOST_QUOTES)], [_RANGE_TAIL, 1 - _RANGE_TAIL]
        )
        return float(low), float(high)

    def reach(self, log: LoggedQuotes, target: Array, baseline: Array) -> Reach:
        """Prices are in the log's order."""
        outside = whole_way = tried_way = 0.0
        for rows in blocks(log.n_quotes):
            at, logged = log.positions(rows), log.prices[rows]
            tested, deviation = ~self.policy.untested[at], self.policy.deviation[at]
            low, high = self.tried[0] * tested - _RANGE_SLACK, self.tried[1] * tested + _RANGE_SLACK
            start = (
                deviation if baseline is log.prices else deviation + np.log(baseline[rows] / logged)
            )
            end = deviation + np.log(target[rows] / logged)
            outside += np.count_nonzero(((end < low) | (end > high)) & (target[rows] != logged))
            worth = logged if log.roles.quantities is None else logged * log.roles.quantities[rows]
            whole_way += float(worth @ np.abs(end - start))
            tried_way += float(worth @ np.abs(end.clip(low, high) - start.clip(low, high)))
        untried_way = 1 - tried_way / whole_way if whole_way else 0.0
        return Reach(
            float(outside / log.n_quotes), untried_way, float(target.sum() / baseline.sum() - 1)
        )

    def kind(self, reach: Reach, left_open: float) -> evaluation.Evidence:
        """What a verdict rests on, given the share of its doubt that the log leaves open."""
        never_varied = self.tried[1] - self.tried[0] < _RANGE_SLACK
        if never_varied or left_open > _MOST_LEFT_OPEN or reach.untried_way > _MOST_UNTRIED:
            return "assumed"
        return "randomized" if self.observed_share < _MOSTLY_RANDOMIZED else "observed"


def weigh_evidence(
    log: LoggedQuotes, assumptions: Assumptions | None
) -> tuple[LoggedQuotes, Evidence]:
    """Check the log and fit its logging policy. The safe model, which has `assumptions`, gets the
    log back without the features that give the outcome away."""
    roles, purchased, logs = log.all_roles, log.all_purchased, log_prices(log.all_prices)
    leaks = find_leaks(log.features, log.all_prices, purchased)
    leaking = {leak.feature for leak in leaks if leak.is_certain}
    honest = [feature for feature in log.features if feature.name not in leaking]
    warnings: list[ModelWarning | None] = [leak.warning(assumptions is not None) for leak in leaks]
    if assumptions is not None:
        log = replace(log, features=honest)
    assumptions, clusters = assumptions or Assumptions(), roles.clusters
    policy = fit_logging_policy(honest, logs, roles, assumptions.stable_market)
    steepest, judged = assumptions.price_sensitivity[1], log.evaluated
    warnings += [
        price_after_answer_warning(honest, logs, policy, purchased, roles.customers, steepest),
        mixed_units_warning(honest, roles.seconds, log.all_prices, logs, policy.residual),
        open_quotes_warning(log.roles, (logs - policy.usual)[judged], log.purchased, steepest),
        price_tests.stopped_buying_warning(honest, roles, purchased),
    ]
    if roles.arms is None:
        warnings.append(price_tests.undeclared_test_warning(honest, logs))
    elif price_tests.arms_disagree(policy, purchased, clusters):
        policy = policy.discounted()
        warnings.append(price_tests.ARMS_DISAGREE)
    warnings.append(price_tests.unbalanced_arms_warning(policy.unbalanced))
    observed_share = _observed_share(policy, roles.randomized_by is not None)

    rises = demand.demand_rises(policy.unforeseen, purchased, clusters)
    falls, is_randomized = assumptions.demand_falls_with_price, observed_share < _MOSTLY_RANDOMIZED
    if rises:
        warnings.append(demand.rising_demand_warning(not falls, is_randomized))
        if falls and not is_randomized:
            policy = policy.discounted()
    elif not is_randomized:
        warnings.append(demand.unexplained_prices_warning(policy.outside_arms))
    if policy.rule_is_uncertain:
        warnings.append(demand.UNCERTAIN_RULE)
    if roles.customers is not None:
        warnings.append(demand.shopping_around_warning(roles.customers, purchased))
    # Shares that follow the features or the time need not add up to any round plan.
    known = (x for x in log.warnings if not (policy.unbalanced and x.code == "uneven_split"))
    found = adding(known, warnings)
    is_void = bool(leaking) or (rises and falls) or any(x.code in _ALWAYS_VOID for x in found)
    return log, Evidence(policy, observed_share, rises, is_void, found)


def _observed_share(policy: LoggingPolicyFit, is_declared: bool) -> float:
    if not is_declared or set(policy.unbalanced) - {UNBALANCED_TIME}:
        return 1.0
    if policy.arm_effect is None:
        return 0.0
    share = float(policy.outside_arms.var()) / max(float(policy.unforeseen.var()), NOTHING_LEFT)
    return 0.0 if share < _NEGLIGIBLE else min(share, 1.0)
