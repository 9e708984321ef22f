"""The search for the groups and factors with the best safe lift, on one half of a log."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.assessment import Terms, lift_bounds
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Estimand, Move
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array
from bope_batch.proposals.policy_tree import Node, grow

log = logging.getLogger(__name__)

# A further group must add this share of the baseline's revenue.
_LEAST_GAIN = 2e-3
# The share of its margin that a policy is charged while its factors are chosen. The whole margin
# would give up real gains for a bound that the other half of the log sets anyway.
_CAUTION = 0.5
_MOST_SWEEPS = 6
# The model smooths over a step in sensitivity, so each quote's gain also gets this share of its
# doubly robust correction. That fades where Σ ℓ² is not well above the second figure.
_RESIDUAL_WEIGHT, _LITTLE_VARIATION = 0.5, 10.0
# Each point of conversion below the guardrail costs this many points of the baseline's revenue.
_GUARDRAIL_COST = 100.0


@dataclass(frozen=True)
class _Options:
    """Each leaf's figures under each choice, for one estimand. They add up over the leaves.

    Each has the shape (leaves, choices).
    """

    estimates: Array
    biases: Array
    variances: Array

    @classmethod
    def of(cls, bounds: list[list[Bound]], gains: Array, leaves: Sequence[Node]) -> "_Options":
        return cls(
            np.array([gains[:, leaf.members].sum(axis=1) for leaf in leaves]),
            np.array([[max(x.margin - x.sampling, 0.0) for x in own] for own in bounds]),
            np.array([[x.sampling**2 for x in own] for own in bounds]),
        )

    def safe(self, choices: Sequence[int], caution: float) -> float:
        chosen = np.arange(len(choices)), choices
        margin = self.biases[chosen].sum() + np.sqrt(self.variances[chosen].sum())
        return float(self.estimates[chosen].sum() - caution * margin)


def search(
    fitted: Fit,
    menu: Sequence[Array],
    unchanged: int,
    by: Sequence[str],
    max_groups: int,
    terms: Terms,
) -> Node | None:
    """The best tree, or None if no change looks safe.

    Args:
        fitted: The safe model on the search's own quotes.
        menu: Each choice's prices in the log's order, the lowest first.
        unchanged: The choice that leaves prices alone.
        by: The features that may set prices.
        max_groups: The most leaves.
        terms: How a policy is judged.
    """
    quotes, estimands = fitted.log, [terms.gain, *terms.guardrail]
    gains = [_gains(fitted, menu, terms, estimand) for estimand in estimands]
    revenue = float(np.mean(quotes.prices * quotes.units * quotes.purchased))
    tree = grow(
        [f for f in quotes.features if f.name in by], gains[0], max_groups, _LEAST_GAIN * revenue
    )
    leaves = tree.leaves()
    log.info("Weighing %d prices for each of %d groups.", len(menu), len(leaves))
    # A guardrail's slack belongs to all quotes, so a leaf bounds only its change in conversion.
    lifts = [Estimand(x.quantity, 1.0) for x in estimands]
    bounds = [
        [lift_bounds(fitted, np.where(leaf.members, x, terms.baseline), terms, lifts) for x in menu]
        for leaf in leaves
    ]
    lift, *guardrails = (
        _Options.of([[x[estimand] for x in row] for row in bounds], own, leaves)
        for estimand, own in zip(lifts, gains, strict=True)
    )

    def worth(choices: Sequence[int]) -> float:
        value = lift.safe(choices, _CAUTION)
        for guardrail in guardrails:
            shortfall = min(guardrail.safe(choices, 1 + _CAUTION), 0)
            value += _GUARDRAIL_COST * revenue * shortfall / quotes.purchased.mean()
        return value

    starts = [[unchanged] * len(leaves), lift.estimates.argmax(axis=1).tolist()]
    best = max((_ascended(worth, start, len(menu)) for start in starts), key=worth)
    if worth(best) <= 0:
        return None
    for leaf, choice in zip(leaves, best, strict=True):
        leaf.choice = choice
    tree.prune()
    return tree


def _ascended(
    worth: Callable[[Sequence[int]], float], choices: list[int], n_choices: int
) -> list[int]:
    """Coordinate ascent."""
    for _ in range(_MOST_SWEEPS):
        before = choices
        for leaf in range(len(choices)):
            others = ([*choices[:leaf], other, *choices[leaf + 1 :]] for other in range(n_choices))
            choices = max([choices, *others], key=worth)
        if choices == before:
            break
    return choices


def _gains(fitted: Fit, menu: Sequence[Array], terms: Terms, estimand: Estimand) -> Array:
    """Each quote's part in each choice's estimate, shape (choices, n)."""
    quotes, demand, rows = fitted.log, fitted.estimator().demand, slice(None)
    chance = fitted.evidence.policy.unforeseen[quotes.evaluated]
    # A quote's residual times this is an estimate of what the model misses of its slope.
    to_slope = _RESIDUAL_WEIGHT * chance / (chance.var() + _LITTLE_VARIATION / len(chance))
    missed = to_slope * (quotes.clusters is None) * (quotes.purchased - demand(quotes.prices, rows))
    before, found = demand(terms.baseline, rows), []
    for prices in menu:
        move, change = (
            Move(quotes, prices, terms.baseline, terms.costs),
            np.log(prices / terms.baseline),
        )
        after = demand(prices, rows)
        if fitted.assumptions and fitted.assumptions.demand_falls_with_price:
            after = np.where(change > 0, np.minimum(after, before), np.maximum(after, before))
        on_target, on_baseline = move.coefficients(estimand, rows)
        found.append(on_target * (after + missed * change) + on_baseline * before)
    return np.array(found)
