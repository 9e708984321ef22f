"""What in a log counts as evidence about prices, and how much of a policy it reaches."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bope_batch.estimation.blocks import Rows, one_of_each
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.diagnostics import demand, price_tests
from bope_batch.estimation.diagnostics.hindsight import price_after_answer_warning
from bope_batch.estimation.diagnostics.leaks import find_leaks, find_leaks_of_units
from bope_batch.estimation.diagnostics.open_quotes import open_quotes_warning
from bope_batch.estimation.diagnostics.substitution import substitution_warning
from bope_batch.estimation.diagnostics.units import mixed_units_warning
from bope_batch.estimation.estimands import Move
from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, log_prices
from bope_batch.estimation.logging_policy.apart import Apart
from bope_batch.estimation.logging_policy.fixed_effects import NOTHING_LEFT
from bope_batch.estimation.logging_policy.of_offers import fit_to_offers
from bope_batch.estimation.logging_policy.tried import Tried, find_strata
from bope_batch.estimation.logging_policy.usual_price import (
    UNBALANCED_TIME,
    LoggingPolicyFit,
    fit_logging_policy,
)
from bope_batch.estimation.problem import Array
from bope_batch.results import evaluation
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import ModelWarning, adding

# A price this near to a tried one, in logarithms, counts as tried.
_SLACK = 0.001
_MOST_QUOTES = 200_000
# Undeclared variation below these shares is ignored, and leaves the evidence "randomized".
_NEGLIGIBLE, _MOSTLY_RANDOMIZED = 0.02, 0.1
# Evidence is "assumed" above this share of the doubt left open.
_MOST_LEFT_OPEN = 0.7
_ALWAYS_VOID = ("price_after_answer", "sample_ratio_mismatch", "undeclared_menu", "missing_zeros")
_MANY_BATCHES = 30  # enough to show how they vary


@dataclass(frozen=True)
class Reach:
    """How far a policy goes beyond the tried prices.

    Attributes:
        outside: The share of quotes that it prices there, or in a gap between tried prices.
        untried_way: The share of the way from the baseline's prices that lies beyond, by money.
        price_change: Its mean price over the baseline's, less 1.
    """

    outside: float
    untried_way: float
    price_change: float

    def assumed_share(self, bound: Bound) -> float:
        """The share of the doubt about the prices' effect that the log leaves open."""
        return math.hypot(self.untried_way, (1 - self.untried_way) * bound.assumed_share)


@dataclass(frozen=True)
class Evidence:
    """The log's price variation, and the reasons to distrust it.

    Attributes:
        observed_share: The share of that variation which nobody declared random.
        is_void: The log shows that the assumptions fail, so no verdict may be "safely" anything.
        spares_arms: They fail only outside a declared test, so its arms can still be compared.
        apart: In a menu, how far each item's price moved by itself.
    """

    policy: LoggingPolicyFit
    tried: Tried
    observed_share: float
    is_void: bool
    spares_arms: bool
    warnings: tuple[ModelWarning, ...]
    apart: Apart | None = None

    def nearest(self, log: LoggedQuotes, rows: Rows, positions: Array) -> Array:
        """The tried positions from which those of some evaluated offers are reached."""
        among_all = log.positions(rows)
        logged = self.policy.deviation[among_all]
        within = partial(self.tried.nearest, self.tried.strata[among_all], logged)
        if self.apart is None:
            return within(positions)
        return self.apart.nearest(log.offers_in(rows), among_all, logged, positions, within)

    def voids(self, bound: Bound) -> bool:
        return self.is_void and not (self.spares_arms and bound.compares_arms)

    def reach(self, move: Move) -> Reach:
        """On a sample of a large log."""
        log, rows = move.log, move.log.sample(_MOST_QUOTES)
        among_all, logged = log.positions(rows), log.felt_prices[rows]
        strata, deviation = self.tried.strata[among_all], self.policy.deviation[among_all]
        start, end = (deviation + np.log(x[rows] / logged) for x in move.felt[::-1])
        first, last = (self.nearest(log, rows, x) for x in (start, end))
        outside = np.abs(end - last) > _SLACK
        if around := self.tried.around(strata, deviation, last):
            outside |= np.minimum(last - around[0], around[1] - last) > _SLACK
        worth = move.worth("revenue", log.prices[rows], rows)
        whole_way, tried_way = (float(worth @ np.abs(x)) for x in (end - start, last - first))
        if self.apart:
            # A menu's nearest tried prices may lie off the way.
            tried_way = max(whole_way - float(worth @ np.abs(end - last - start + first)), 0.0)
        return Reach(
            float(outside.mean()),
            1 - tried_way / whole_way if whole_way else 0.0,
            float(move.target.sum() / move.baseline.sum() - 1),
        )

    def kind(self, reach: Reach, bound: Bound) -> evaluation.Evidence:
        """What a verdict rests on."""
        never_varied = np.ptp(self.tried.ends) < _SLACK
        if never_varied or reach.assumed_share(bound) > _MOST_LEFT_OPEN:
            return "assumed"
        return "randomized" if self.observed_share < _MOSTLY_RANDOMIZED else "observed"


def weigh_evidence(
    log: LoggedQuotes, assumptions: Assumptions | None
) -> tuple[LoggedQuotes, Evidence]:
    """Check the log and fit its logging policy. The safe model, which has `assumptions`, gets the
    log back without the features that give the outcome away."""
    roles, outcomes, prices = log.all_roles, log.all_outcomes, log.all_felt_prices
    # An item that nobody takes gives nothing away, and items called A and B are no test.
    others = [x for x in log.features if not (roles.items and x.repeats(roles.items))]
    rows = (
        one_of_each(roles.offers) if roles.is_bundled and roles.offers is not None else slice(None)
    )
    look = find_leaks if roles.units is None else find_leaks_of_units
    leaks = look([x.take(rows) for x in others], prices[rows], outcomes[rows])
    leaking = {leak.feature for leak in leaks if leak.is_certain}
    honest = [feature for feature in log.features if feature.name not in leaking]
    warnings: list[ModelWarning | None] = [leak.warning(assumptions is not None) for leak in leaks]
    if assumptions is not None:
        log = replace(log, features=honest)
    assumptions, clusters = assumptions or Assumptions(), roles.clusters
    logs = log_prices(prices)
    if roles.offers is None:
        policy = fit_logging_policy(honest, logs, roles, assumptions.stable_market)
    else:
        policy = fit_to_offers(log, honest, assumptions.stable_market)
    strata = find_strata(honest, policy, clusters)
    policy = policy if roles.is_bundled else policy.within(strata)
    tried = Tried.of(strata, policy)
    apart = Apart.of(roles, log.all_prices > 0, policy.deviation) if roles.is_menu else None
    warnings += _misreadings(log, honest, policy, tried, assumptions.price_sensitivity[1])
    warnings.append(substitution_warning(honest, roles, policy.unforeseen, outcomes))
    if roles.arms is None:
        warnings.append(price_tests.undeclared_test_warning(honest, logs, roles.items))
    if clusters is None and roles.batches is not None and roles.batches.max() >= _MANY_BATCHES:
        clusters = roles.batches
    warnings.append(price_tests.unbalanced_arms_warning(policy.unbalanced))
    observed_share = _observed_share(policy, roles.randomized_by is not None)

    rises = demand.demand_rises(policy.unforeseen, outcomes, clusters)
    falls, is_randomized = assumptions.demand_falls_with_price, observed_share < _MOSTLY_RANDOMIZED
    disagree = bool(roles.arms and not is_randomized) and price_tests.arms_disagree(
        policy, outcomes, clusters
    )
    if disagree:
        warnings.append(price_tests.ARMS_DISAGREE)
    if rises:
        warnings.append(demand.rising_demand_warning(not falls, is_randomized))
    elif not is_randomized:
        warnings.append(demand.unexplained_prices_warning(policy.outside_arms))
    if policy.rule_is_uncertain:
        warnings.append(demand.UNCERTAIN_RULE)
    if roles.customers is not None and roles.units is None:
        askers, sold = roles.customers, log.all_purchased
        if roles.offers is not None:
            first = np.flatnonzero(np.diff(roles.offers, prepend=-1))
            askers, sold = askers[first], np.maximum.reduceat(sold, first)
        warnings.append(demand.shopping_around_warning(askers, sold))
    # Shares that follow the features or the time need not add up to any round plan.
    known = (x for x in log.warnings if not (policy.unbalanced and x.code == "uneven_split"))
    found = adding(known, warnings)
    is_void = bool(leaking) or (rises and falls) or any(x.code in _ALWAYS_VOID for x in found)
    return log, Evidence(
        policy, tried, observed_share, is_void or disagree, not is_void, found, apart
    )


def _misreadings(
    log: LoggedQuotes,
    features: list[Feature],
    policy: LoggingPolicyFit,
    tried: Tried,
    steepest: float,
) -> list[ModelWarning | None]:
    """Signs that a column does not hold what it should. Two are only for a sale or a refusal."""
    roles, purchased, prices = log.all_roles, log.all_purchased, log.all_felt_prices
    logs, askers = log_prices(prices), roles.offers if roles.customers is None else roles.customers
    units = mixed_units_warning(features, roles.seconds, prices, logs, policy.residual)
    stopped = price_tests.stopped_buying_warning(
        features, replace(roles, customers=askers), purchased
    )
    if roles.units is not None:
        return [units, stopped]
    return [
        price_after_answer_warning(
            features, logs, policy, tried.strata, purchased, askers, steepest
        ),
        units,
        open_quotes_warning(
            log.roles, (logs - policy.usual)[log.evaluated], log.purchased, steepest
        ),
        stopped,
    ]


def _observed_share(policy: LoggingPolicyFit, is_declared: bool) -> float:
    if not is_declared or set(policy.unbalanced) - {UNBALANCED_TIME}:
        return 1.0
    if policy.arm_effect is None:
        return 0.0
    share = float(policy.outside_arms.var()) / max(float(policy.unforeseen.var()), NOTHING_LEFT)
    return 0.0 if share < _NEGLIGIBLE else min(share, 1.0)
