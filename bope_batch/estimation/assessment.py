"""Each policy's estimates and bounds, before the policies are compared."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Balance, Estimand, Move, Quantity, Request, Solver
from bope_batch.estimation.evidence import Reach
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.items import item_changes
from bope_batch.estimation.problem import Array
from bope_batch.estimation.protected import who_pays_more
from bope_batch.results.evaluation import Basis, BoundMethod, ItemChange, ProtectedGroup

Bounds = dict[Estimand, Bound]
Levels = dict[Quantity, float]


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How policies are judged. Prices and costs are in the log's order.

    Attributes:
        baseline: The logged prices, unless `has_baseline` says that others were given.
        may_be_normal: Lifts get the normal bound wherever it can be trusted. Only the safe model
            has one.
        is_bounded: Outcomes have an upper limit, which Bernstein's bound needs.
        verdict_epsilon: That of normal bounds, if it is known from an earlier comparison.
        days: The time that the quotes were made in, if it is known better than the log shows it.
        protected: The groups of each column whose price changes are reported.
    """

    epsilon: float
    comparisons: int
    costs: Array | float | None
    basis: Basis
    max_conversion_drop: float | None
    baseline: Array
    has_baseline: bool
    may_be_normal: bool
    solver: Solver
    is_bounded: bool = True
    verdict_epsilon: float | None = None
    days: float | None = None
    protected: tuple[Feature, ...] = ()
    max_gap: float | None = None

    @property
    def quantities(self) -> list[Quantity]:
        return (
            ["revenue", "conversion"] if self.costs is None else ["revenue", "profit", "conversion"]
        )

    @property
    def gain(self) -> Estimand:
        """The lift that decides the verdict."""
        return Estimand(self.basis, 1.0)

    @property
    def guardrail(self) -> list[Estimand]:
        """Conversion above the least that is allowed, if there is such a limit."""
        drop = self.max_conversion_drop
        return [] if drop is None else [Estimand("conversion", 1.0 - drop)]

    @property
    def deciding(self) -> list[Estimand]:
        """What a verdict needs bounds on."""
        return [self.gain, -self.gain, *self.guardrail]

    @property
    def contrasts(self) -> list[Estimand]:
        """Each lift in money and its negative, and the guardrail."""
        lifts = [Estimand(x, 1.0) for x in self.quantities if x != "conversion"]
        return [*lifts, *(-lift for lift in lifts), *self.guardrail]

    def on(self, rows: Rows) -> "Terms":
        """For some of the quotes."""
        costs = self.costs[rows] if isinstance(self.costs, np.ndarray) else self.costs
        protected = tuple(column.take(rows) for column in self.protected)
        return replace(self, baseline=self.baseline[rows], costs=costs, protected=protected)


@dataclass(frozen=True)
class Assessment:
    """One policy's figures.

    Attributes:
        estimates, at_baseline: Each quantity under the policy and under the baseline.
        levels: The bounds on the former.
        contrasts: The bounds on `Terms.contrasts` at ε, all by one method.
        strict: The deciding ones at Bonferroni's ε, if that method is Bernstein's.
    """

    estimates: Levels
    at_baseline: Levels
    levels: dict[Quantity, Bound]
    contrasts: Bounds
    strict: Bounds
    reach: Reach
    is_unchanged: bool
    protected_groups: tuple[ProtectedGroup, ...]
    items: tuple[ItemChange, ...] = ()

    def lift(self, quantity: Quantity) -> float:
        return self.estimates[quantity] - self.at_baseline[quantity]

    @property
    def method(self) -> BoundMethod:
        return "normal" if next(iter(self.contrasts.values())).normal else "bernstein"

    @property
    def gap(self) -> float:
        return max(
            x.gap for own in (self.levels, self.contrasts, self.strict) for x in own.values()
        )


def assess(fitted: Fit, targets: Iterable[Array], terms: Terms) -> list[Assessment]:
    """The targets are read one at a time."""
    at_baseline = baseline_levels(fitted, terms, terms.quantities)
    asked = [Estimand(x) for x in terms.quantities], terms.contrasts
    return [_assess(fitted, x, terms, at_baseline, *asked, terms.epsilon) for x in targets]


def assess_lifts(
    fitted: Fit, targets: Iterable[Array], terms: Terms, bernstein_epsilon: float
) -> list[Assessment]:
    """Without the bounds on levels, which are most of the work, and with Bernstein's at this ε."""
    at_baseline = baseline_levels(fitted, terms, terms.quantities)
    return [
        assess_contrasts(fitted, x, terms, at_baseline, terms.contrasts, bernstein_epsilon)
        for x in targets
    ]


def assess_contrasts(
    fitted: Fit,
    target: Array,
    terms: Terms,
    at_baseline: Levels,
    contrasts: Sequence[Estimand],
    bernstein_epsilon: float,
) -> Assessment:
    """Only these bounds, and only the estimates of the quantities in `at_baseline`."""
    alone = replace(terms, comparisons=1, protected=())
    return _assess(fitted, target, alone, at_baseline, [], contrasts, bernstein_epsilon)


def baseline_levels(fitted: Fit, terms: Terms, quantities: Iterable[Quantity]) -> Levels:
    start = Move(fitted.log, terms.baseline, fitted.log.prices, terms.costs)
    balance, logged = fitted.estimator(terms.solver).balance(start), logged_levels(fitted, terms)
    return _estimates(start, balance, {x: logged[x] for x in quantities})


def logged_levels(fitted: Fit, terms: Terms) -> Levels:
    """What the logged prices really brought."""
    log = fitted.log
    move = Move(log, log.prices, log.prices, terms.costs)
    worths = ((x, move.worth(x, log.prices, slice(None))) for x in terms.quantities)
    sold = log.by_offer(log.outcomes * log.counted_as_sale())
    weights = None if log.weights is None else log.weights[log.first_rows]
    return {x: float(worth @ log.outcomes) for x, worth in worths} | {
        "conversion": float(np.average(sold, weights=weights))
    }


def lift_bounds(fitted: Fit, target: Array, terms: Terms, estimands: Sequence[Estimand]) -> Bounds:
    """Bounds at ε alone, all by one method."""
    move = Move(fitted.log, target, terms.baseline, terms.costs)
    return _bounds(
        fitted.estimator(terms.solver).balance(move), [], estimands, terms, terms.epsilon
    )


def _assess(
    fitted: Fit,
    target: Array,
    terms: Terms,
    at_baseline: Levels,
    levels: list[Estimand],
    contrasts: Sequence[Estimand],
    bernstein_epsilon: float,
) -> Assessment:
    move, is_small = Move(fitted.log, target, terms.baseline, terms.costs), fitted.is_too_small
    balance = fitted.estimator(terms.solver).balance(move)
    bounds = _bounds(balance, levels, contrasts, terms, bernstein_epsilon)
    strict = {x: bounds[x] for x in terms.deciding if x in bounds}
    each = terms.epsilon / terms.comparisons
    if terms.comparisons > 1 and is_small:
        # No verdict will read them, so they are what any demand at all would give.
        strict = {x: replace(b, epsilon=each, ceiling=b.limits[0]) for x, b in strict.items()}
    elif terms.comparisons > 1 and not bounds[terms.gain].normal:
        strict = dict(zip(strict, balance.bounds([Request(x, each) for x in strict]), strict=True))
    estimates = _estimates(move, balance, at_baseline)

    def below_estimates(found: Bounds) -> Bounds:
        """The estimate has weights of its own. Where it is the lower, the bound gives way."""
        return {
            x: replace(
                bound,
                ceiling=min(
                    bound.ceiling,
                    x.sign * (estimates[x.quantity] - x.less * at_baseline[x.quantity]),
                ),
            )
            for x, bound in found.items()
        }

    bounds, reach = below_estimates(bounds), fitted.evidence.reach(move)
    return Assessment(
        estimates=estimates,
        at_baseline=at_baseline,
        levels={x.quantity: bounds[x] for x in levels},
        contrasts={x: bounds[x] for x in contrasts},
        strict=below_estimates(strict),
        reach=Reach(0.0, 0.0, reach.price_change) if bounds[contrasts[0]].compares_arms else reach,
        is_unchanged=move.is_unchanged,
        protected_groups=who_pays_more(terms.protected, target, terms.baseline),
        items=item_changes(move, balance, fitted.evidence) if levels else (),
    )


def _bounds(
    balance: Balance,
    levels: Sequence[Estimand],
    contrasts: Sequence[Estimand],
    terms: Terms,
    bernstein_epsilon: float,
) -> Bounds:
    """The contrasts' are all normal if they all can be, and else all Bernstein's."""
    asked, safe = (
        [Request(x, terms.epsilon, "bernstein" if terms.is_bounded else "normal") for x in levels],
        [Request(x, bernstein_epsilon) for x in contrasts],
    )
    normal = [Request(x, terms.epsilon, "normal") for x in contrasts]
    first = balance.bounds(asked + (normal if terms.may_be_normal else safe))
    found = dict(zip([*levels, *contrasts], first, strict=True))
    if any(bound.normal and not bound.normal.is_trusted for bound in first):
        found |= zip(contrasts, balance.bounds(safe), strict=True)
    return found


def _estimates(move: Move, balance: Balance, at_baseline: Levels) -> Levels:
    """Kept within what any demand could give."""
    if move.is_unchanged:
        return at_baseline
    found = {}
    for quantity, start in at_baseline.items():
        lift = np.clip(
            balance.estimate(quantity, start) - start, *move.limits(Estimand(quantity, 1.0))
        )
        found[quantity] = float(np.clip(start + lift, *move.limits(Estimand(quantity))))
    return found
