"""How far each logged price strays from the usual price for such a customer at that time.

Only that deviation can reveal what a price does to demand. An error in the usual price looks just
like it and reveals nothing, so the fit is flexible, and how much error may remain is estimated too.
"""

from dataclasses import dataclass, replace

import numpy as np

from bope_batch.estimation.blocks import one_of_each
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.roles import DAY, Roles
from bope_batch.estimation.logging_policy import hidden_rule
from bope_batch.estimation.logging_policy.additive import AdditiveModel, price_table
from bope_batch.estimation.logging_policy.calendar import Calendar, Key, weekdays
from bope_batch.estimation.logging_policy.fixed_effects import (
    NOTHING_LEFT,
    cell_means,
    count_cells,
    crossed,
)
from bope_batch.estimation.logging_policy.price_test import PriceTest
from bope_batch.estimation.logging_policy.trees import HalfFits, fit_halves
from bope_batch.estimation.problem import Array, Mask

_FEWEST_FOR_TREES = 200
_MAX_TABLES = 3
_MOST_SEARCHES = 3
# Backfitting stops when a sweep removes less than this share of what is left.
_MOST_SWEEPS, _SETTLED = 12, 1e-3
# No fit of the usual log price is trusted to better than this, plus this share of its spread.
_LEAST_ERROR = 0.003
_LEAST_RELATIVE_ERROR = 0.01
# Demand may follow a part of the log price that was set aside with about this slope.
_SET_ASIDE_SLOPE = 10.0
# From this share on, the user hears that a rule could not be learnt.
_UNCERTAIN_RULE = 0.5
RARE = 50  # quotes of a product
_MANY_RARE = 100  # products; fewer are the odd values of an ordinary feature


@dataclass(frozen=True)
class LoggingPolicyFit:
    """Log prices, relative to their mean, as a usual price, parts set aside, and a deviation.

    Attributes:
        usual: What the features explain.
        deviation: ℓ, the part that counts as evidence. It is the arm's effect plus the residual,
            which fades out as `fit_error_share` rises from a half to one.
        residual: What nothing explains.
        fit_error_share: The share of the residual's variance that may be the fit's own error.
        calendar: What time explains, if anything.
        arm_effect: The log price of each quote's arm less the control's, in a declared test.
        expected_effect: What time and the features foresee of that.
        periods: Within one, the arms' chances did not change.
        controls: Functions that demand may follow freely, scaled to a unit of log-odds. They keep
            what was set aside from passing for an effect of price.
        variation_set_aside: The calendar's share in the variance of its part and the deviation.
        unbalanced: What the arms differ in by more than chance.
        rule_is_uncertain: Prices follow a rule that the fit could not learn.
        products: Each quote's, if many are rare. A rare product's usual price errs by the mean of
            its few draws, so only differences within it are evidence.
    """

    usual: Array
    deviation: Array
    residual: Array
    fit_error_share: float
    calendar: Array | None = None
    arm_effect: Array | None = None
    expected_effect: Array | None = None
    periods: Codes | None = None
    controls: tuple[Array, ...] = ()
    variation_set_aside: float | None = None
    unbalanced: tuple[str, ...] = ()
    rule_is_uncertain: bool = False
    products: Codes | None = None

    @property
    def unforeseen(self) -> Array:
        """The deviation less its expectation, which is uncorrelated with the features and time."""
        return self.deviation - (0 if self.expected_effect is None else self.expected_effect)

    @property
    def outside_arms(self) -> Array:
        """The part of the deviation that no declared arm explains."""
        return self.deviation - (0 if self.arm_effect is None else self.arm_effect)

    def within(self, strata: Codes) -> "LoggingPolicyFit":
        """With a usual price for each product in each stratum.

        Quotes whose prices never vary would otherwise seem to, against a mean that others moved.
        """
        if self.products is None:
            return self
        products = np.unique(crossed(self.products, strata), return_inverse=True)[1]
        shift, error = (cell_means(products, x) for x in (self.outside_arms, self.residual))
        return replace(
            self,
            usual=self.usual + shift,
            deviation=self.deviation - shift,
            residual=self.residual - error,
            products=products.astype(np.int32),
        )


UNBALANCED_TIME = "the time of the quote"


def fit_logging_policy(
    features: list[Feature], log_prices: Array, roles: Roles, stable_market: bool = False
) -> LoggingPolicyFit:
    """Split the log prices. No outcome is read.

    Args:
        features: What prices may depend on.
        log_prices: Shape (n,).
        roles: The quotes' times, arms and customers, where known.
        stable_market: Let differences over time count as evidence.
    """
    if stable_market and roles.randomized_by != "day":
        roles = replace(roles, seconds=None)
    parts = _Decomposition(features, log_prices - log_prices.mean(), roles, stable_market)
    parts.fit()
    usual, residual, fit_error_share, unlearnt = parts.finish()
    deviation = residual * min(2 - 2 * fit_error_share, 1)
    controls = [_SET_ASIDE_SLOPE * part for part in (parts.by_time, parts.outside) if np.any(part)]
    if (products := _if_many_are_rare(parts.products)) is not None:
        # The products' own prices would hide the part of the rule that follows the customer.
        controls.append(_SET_ASIDE_SLOPE * (usual - cell_means(products, usual)))
    found = LoggingPolicyFit(
        # With arms, what fades may follow them, and ranks of the usual price would give them away.
        usual=usual if parts.test else usual + residual - deviation,
        deviation=deviation,
        residual=residual,
        fit_error_share=fit_error_share,
        calendar=_control(parts.by_time) if parts.periods else None,
        controls=tuple(map(_control, controls)),
        rule_is_uncertain=unlearnt >= _UNCERTAIN_RULE,
        products=None if products is None else products + 1,  # a menu's free rows will get 0
    )
    if parts.test:
        found = _with_arms(found, parts.test, parts.by_arm, parts.by_arm_and_group)
    if parts.calendar:
        found = _with_calendar(found, parts)
    return found


class _Decomposition:
    """`left = log price − usual − by_time − by_arm − by_arm_and_group − outside`, by backfitting.

    `outside` is how prices outside a test differ from the control's.
    """

    def __init__(self, features: list[Feature], y: Array, roles: Roles, stable: bool) -> None:
        self.features, self.roles, self.left = features, roles, y
        self.additive = AdditiveModel(features, len(y))
        self.test = PriceTest(roles, features) if roles.arms else None
        self.calendar, self.lots = None, None
        if roles.offers is not None:
            self.lots = np.zeros(len(y), dtype=bool)
            self.lots[one_of_each(roles.offers)] = True
        if roles.seconds is not None and not stable:
            days_are_random = roles.randomized_by == "day" and not roles.arms
            self.calendar = Calendar(roles.seconds, features, days_are_random, self.lots)
        self.periods: list[tuple[Key, Codes]] = []
        zero = np.broadcast_to(0.0, len(y))
        self.usual = self.by_time = self.by_arm = self.by_arm_and_group = self.outside = zero

    def fit(self) -> None:
        for _ in range(2 if self.test else 1):
            self._refit_usual(learn=True)
            self._refit_arms()
        if self.test and self.roles.items is not None:
            # Tables would take up some of an arm that changes only some items.
            self._refit_arms_by_group()
            self._refit_usual(learn=True)
        tables = 0
        for _ in range(_MOST_SEARCHES):
            while tables < _MAX_TABLES and (
                table := price_table(
                    self.features, self.left, self.lots, any_size=self.roles.units is not None
                )
            ):
                self.features, tables = [*self.features, table], tables + 1
                self.additive = AdditiveModel(self.features, len(self.left))
                self._refit_usual(learn=True)
            by_group = self._refit_arms_by_group()
            periods = self.calendar.find(self.left, not self.periods) if self.calendar else []
            self.periods += periods
            self._refit_time()
            if not periods and not by_group.any():
                break
            for sweep in range(_MOST_SWEEPS):
                before = float(self.left.var())
                self._refit_arms()
                self._refit_usual(learn=sweep in (0, 2))
                self._refit_time()
                if self.left.var() > (1 - _SETTLED) * before or before < _SETTLED * NOTHING_LEFT:
                    break

    def finish(self) -> tuple[Array, Array, float, float]:
        """The usual price, the residual, and its shares of fit error and of a hidden rule."""
        left, n = self.left - self.left.mean(), len(self.left)
        error = _LEAST_ERROR**2 + _LEAST_RELATIVE_ERROR**2 * self.usual.var()
        if not (self.features or self.periods or self.test):
            return self.usual, left, 0.0, 0.0
        halves, unlearnt, drift = None, 0.0, 0.0
        if left.var() > error:
            if n >= _FEWEST_FOR_TREES and self.features:
                features = self.features + self._time_features()
                halves = fit_halves(
                    features, self.usual, left, offers=self.roles.offers, products=self.products
                )
            unlearnt = self._rule_share(left, halves)
            if self.calendar and self.periods:
                keys = [key for key, _ in self.periods]
                drift = self.calendar.drift_share(keys, self.by_time, left, self.time_freedom)
        # Least squares leaves a residual that is uncorrelated with the usual price.
        design = np.array(
            [self.usual, halves.total - halves.total.mean()] if halves else [self.usual]
        )
        extra = np.linalg.lstsq(design @ design.T, design @ left, rcond=1e-12)[0] @ design
        residual = left - extra
        error += halves.disagreement if halves else 0
        share = error / max(float(residual.var()), np.finfo(float).tiny) + self.additive.freedom
        return self.usual + extra, residual, float(min(share + unlearnt + drift, 1.0)), unlearnt

    @property
    def products(self) -> Codes | None:
        """The categories that each have their own mean, of the feature with the most."""
        return self.additive.absorbed[0].codes if self.additive.absorbed else None

    @property
    def time_freedom(self) -> int:
        return sum(count_cells(cells) - 1 for _, cells in self.periods)

    def _refit_usual(self, learn: bool) -> None:
        y = self.left + self.usual
        self.usual = self.additive.learn(y) if learn else self.additive.fit(y)
        self.left = y - self.usual

    def _refit_time(self) -> None:
        for _, cells in self.periods:
            means = cell_means(cells, self.left - self.left.mean())
            self.by_time, self.left = self.by_time + means, self.left - means

    def _refit_arms(self) -> None:
        if self.test is None:
            return
        # Where days were randomized, the calendar's cells can hold an arm's whole effect.
        y = self.left + self.by_arm + self.outside
        by_day = self.roles.randomized_by == "day"
        self.by_arm, self.outside = self.test.effects(y + self.by_time if by_day else y)
        self.left = y - self.by_arm - self.outside

    def _refit_arms_by_group(self) -> Array:
        found = (
            self.test.interactions(self.usual, self.left, self.products)
            if self.test
            else np.zeros(1)
        )
        self.by_arm_and_group, self.left = self.by_arm_and_group + found, self.left - found
        return found

    def _time_features(self) -> list[Feature]:
        if self.calendar is None:
            return []
        seconds = self.calendar.seconds
        columns = [seconds % DAY]
        if not self.calendar.days_are_random:
            columns += [seconds - seconds.min(), weekdays(seconds)]
        return [Feature("time", column, np.zeros(0)) for column in columns]

    def _rule_share(self, left: Array, halves: HalfFits | None) -> float:
        rows = np.arange(len(left), dtype=np.int32)
        sides = np.zeros(len(left), dtype=np.int8)
        if halves:
            rows, left, sides = rows[halves.rows], halves.held_out, halves.half.astype(np.int8)
        rng = np.random.default_rng(0)
        chosen = rng.choice(len(rows), min(len(rows), 10 * hidden_rule.MOST_QUOTES), replace=False)
        askers = self.roles.offers if self.roles.customers is None else self.roles.customers
        # A customer's own price is no rule in the features.
        tied, features = [] if askers is None else [askers], self.features
        if self.products is not None:
            # A rare product's residuals add up to 0, which would hide what neighbours share.
            counts = np.bincount(self.products)[self.products]
            chosen = chosen[counts[rows[chosen]] > 1]
            tied.append(np.where(counts < RARE, self.products, -1 - np.arange(len(counts))))
            features = [x for x in features if not x.is_catalogue]
        for groups in tied:
            chosen = chosen[np.sort(np.unique(groups[rows[chosen]], return_index=True)[1])]
        chosen = chosen[: hidden_rule.MOST_QUOTES]
        return hidden_rule.rule_share(features, rows[chosen], left[chosen], sides[chosen])


def _with_arms(
    found: LoggingPolicyFit, test: PriceTest, by_arm: Array, by_arm_and_group: Array
) -> LoggingPolicyFit:
    assignment = test.assignment(by_arm)
    first, second = assignment.expected
    controls = [test.tested] if not test.tested.all() else []
    if assignment.by_time or assignment.by_features:
        controls += [_SET_ASIDE_SLOPE * first, _SET_ASIDE_SLOPE**2 * second]
    effect = by_arm + by_arm_and_group
    if (items := test.roles.items) is not None:
        first = first + cell_means(items.codes, by_arm_and_group)
    return replace(
        found,
        deviation=found.deviation + effect,
        arm_effect=effect,
        expected_effect=first,
        periods=assignment.periods,
        controls=found.controls + tuple(map(_control, controls)),
        unbalanced=assignment.by_features + (UNBALANCED_TIME,) * assignment.by_time,
    )


def _with_calendar(found: LoggingPolicyFit, parts: _Decomposition) -> LoggingPolicyFit:
    """Add the share set aside, and a control for times at which prices varied more."""
    assert parts.calendar is not None
    squares, controls = found.unforeseen**2, found.controls
    kept, n = float(squares.mean()), len(squares)
    if kept > NOTHING_LEFT:
        left = np.sqrt(squares / kept)
        plain = Calendar(parts.calendar.seconds, [], parts.roles.randomized_by == "day", parts.lots)
        spread = np.zeros(n)
        for _, cells in plain.find(left, hints=False):
            spread += cell_means(cells, left - spread)
        controls += (_control(spread),) if spread.any() else ()
    by_chance = float(found.residual.var()) * parts.time_freedom / max(n - parts.time_freedom, 1)
    aside = max(float(parts.by_time.var()) - by_chance, 0.0)
    if found.expected_effect is not None and UNBALANCED_TIME in found.unbalanced:
        aside += float(found.expected_effect.var())
    share = aside / (aside + kept) if aside > NOTHING_LEFT else 0.0
    return replace(found, controls=controls, variation_set_aside=share)


def _if_many_are_rare(products: Codes | None) -> Codes | None:
    counts = np.zeros(0) if products is None else np.bincount(products)
    return products if np.sum((counts > 0) & (counts < RARE)) >= _MANY_RARE else None


def _control(values: Array | Mask) -> Array:
    return (values - values.mean()).astype(np.float32)
