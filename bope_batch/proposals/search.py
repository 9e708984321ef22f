"""The search for grouped rules, which sees the outcomes of only some quotes.

Each quote has a gain under each choice of price, and a share of the margin that the judge will take
off. A tree groups the quotes, and each group is then assigned a choice within the limits.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.blocks import blocks
from bope_batch.estimation.bounds import multiplier
from bope_batch.estimation.estimands import Quantity
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.protected import relative_change
from bope_batch.proposals.assignment import AtLeast, Within, assign, shadow_prices
from bope_batch.proposals.constraints import Constraints, Floor
from bope_batch.proposals.gains import GainModel
from bope_batch.proposals.policy_tree import Grower, Node
from bope_batch.results.evaluation import FEWEST_IN_GROUP

# A further group must add this share of what the baseline earns, and this many standard errors.
_LEAST_GAIN, _CLEAR = 1e-3, 0.5
# The ladder's rungs: the share of its margin that a rule is charged, and the most groups.
_RUNGS = ((0.15, math.inf), (0.15, 2), (0.15, 4), (0.5, math.inf), (1.2, math.inf))
# The judge's quotes will put a floor elsewhere, so rules aim off it by these standard errors.
_AIMS = (1.0, -2.0, -1.0, 0.0, 2.0, 3.0)
FRONTIER_POINTS = 7
_TIE = 0.1  # of a lift, against the same share of conversion, at the frontier's far end
_REGROWINGS = 2


@dataclass(frozen=True)
class _Row:
    """An `AtLeast` with a figure for each quote, shape (choices, n)."""

    values: Array
    least: float
    variances: Array | None = None
    noise: float = 0.0

    def on(self, leaves: list[Node], errors: float) -> AtLeast:
        values = _sums(self.values, leaves)
        variances = 0 * values if self.variances is None else _sums(self.variances, leaves)
        return AtLeast(values, self.least, variances, self.noise, errors)


# A tree, and the choice of each of its leaves.
Found = tuple[Node, dict[Node, int]]


class Search:
    """Every array is over the quotes of `fitted`, in their order."""

    def __init__(
        self,
        fitted: Fit,
        seen: Fit,
        prices: Array,
        allowed: Mask,
        terms: Terms,
        constraints: Constraints,
        *,
        by: Sequence[str],
        max_groups: int,
        n_judged: int,
        with_frontier: bool,
    ) -> None:
        """Args:
        fitted: A model that has learnt only from the quotes of `seen`, which are among its own.
        prices, allowed: Each choice's, shape (choices, n). The first leaves prices alone.
        n_judged: The quotes that will judge the rules.
        """
        log = fitted.log
        self.prices, self.allowed, self.terms, self.max_groups = prices, allowed, terms, max_groups
        self.constraints, self.z = constraints, multiplier(terms.epsilon / 4, "normal")
        features = [x.take(log.evaluated) for x in log.features if x.name in by]
        self.grower = Grower(features, log.n_quotes)
        wanted: list[Quantity] = [terms.basis, *(x.estimand.quantity for x in constraints.floors)]
        model = GainModel(fitted, seen, terms, n_judged)
        wanted += ["conversion"] if with_frontier else []
        self.parts = model.parts(prices, set(wanted))
        self.noise = model.noise(prices)
        self.levels = {x: model.level(x) for x in self.parts}
        self.change = relative_change(prices, terms.baseline).astype("f4")
        # The choices nearest to a cut and a rise of 5%.
        self.typical = [int(np.abs(self.change - x).mean(axis=1).argmin()) for x in (-0.05, 0.05)]
        # The search's own errors are the larger, the fewer quotes it has beside the judge's.
        self.doubt = math.sqrt((1 + n_judged / seen.log.n_quotes) / 2)
        self.scale = abs(self.levels[terms.basis][0]) or 1.0

    def ladder(self, subset: Mask, *, whole: bool) -> Iterator[Found]:
        """Rules of these choices: from bold to cautious if it is `whole`, or else just one."""
        rows, trees = self._rows(self.constraints.floors), dict[float, Node]()
        for j, (caution, most) in enumerate(_RUNGS[: None if whole else 1]):
            gains = self._gains(caution, subset)
            tree = trees[caution] = trees.get(caution) or self._tree(gains, rows)
            for aim in _AIMS[: None if whole and self.constraints.floors and not j else 1]:
                if choices := self._chosen(
                    tree.leaves(most), gains, rows, self.z + self.doubt * aim
                ):
                    yield tree, choices

    def unlimited(self, subset: Mask) -> Found:
        gains = self._gains(_RUNGS[0][0], subset)
        leaves = (tree := self._grown(gains)).leaves()
        return tree, dict(zip(leaves, self._worth(gains, leaves).argmax(axis=1), strict=True))

    def frontier(self, subset: Mask) -> Iterator[Found]:
        """The best rule at each of some conversions, from the best rule's own up to the highest."""
        gains, sales = self._gains(_RUNGS[0][0], subset), self.parts["conversion"].estimate
        rows = self._rows([x for x in self.constraints.floors if x.estimand.quantity == "revenue"])
        tree, ends = self._tree(gains, rows), []
        # Cuts beyond the tried prices sell no more for certain, so the gain decides among them.
        surely = (sales - self.parts["conversion"].bias) / self.levels["conversion"][0]
        for aim in (gains, surely + _TIE * gains / self.scale):
            if not (choices := self._chosen(tree.leaves(), aim, rows, self.z)):
                return
            ends.append(_total(sales, choices))
        levels = np.linspace(ends[0], ends[1] - (ends[1] - ends[0]) / 50, FRONTIER_POINTS)
        if levels[1] < 0 < levels[-2]:
            levels[np.abs(levels).argmin()] = 0
        for j, level in enumerate(levels.tolist()):
            own = [*rows, _Row(sales, level)] if j else rows
            regrown = self._tree(gains, own, tree) if j else tree
            if choices := self._chosen(regrown.leaves(), gains, own, self.z):
                yield regrown, choices

    def _gains(self, caution: float, subset: Mask) -> Array:
        """Less this share of the margin. The noise is charged by its tangent at a flat change's."""
        own = self.parts[self.terms.basis]
        error = math.sqrt(float(own.variance[self.typical].sum()) / 2) or 1.0
        margin = own.bias + self.z / (2 * error) * own.variance
        barred = np.float32(self.scale / self.prices.shape[1]) * ~(self.allowed & subset[:, None])
        return own.estimate - caution * margin - barred

    def _rows(self, floors: Sequence[Floor]) -> list[_Row]:
        rows, n = [], self.prices.shape[1]
        for floor in floors:
            quantity = floor.estimand.quantity
            own, (level, error) = self.parts[quantity], self.levels[quantity]
            kept = 1 - floor.estimand.less
            rows.append(
                _Row(
                    own.estimate - own.bias, floor.least - kept * level, own.variance, kept * error
                )
            )
        if (most := self.constraints.max_average_change) is not None:
            baseline = self.terms.baseline
            for mean in (self.change / n, self.change * (baseline / baseline.sum()).astype("f4")):
                rows += [_Row(mean, -most), _Row(-mean, -most)]
        return rows

    def _tree(self, gains: Array, rows: Sequence[_Row], start: Node | None = None) -> Node:
        """Under limits, a quote's gain includes what it takes of them, at their shadow prices."""
        tree = start or self._grown(gains)
        for _ in range(_REGROWINGS):
            leaves = tree.leaves()
            prices = shadow_prices(self._worth(gains, leaves), [x.on(leaves, self.z) for x in rows])
            if not prices.any():
                break
            charges = (float(x) * row.values for x, row in zip(prices, rows, strict=True) if x)
            tree = self._grown(gains + sum(charges))
        return tree

    def _grown(self, gains: Array) -> Node:
        leanings = gains[self.typical[1]] - gains[self.typical[0]]
        return self.grower.grow(
            gains, leanings, self.max_groups, _LEAST_GAIN * self.scale, _CLEAR * self.noise
        )

    def _chosen(
        self, leaves: list[Node], gains: Array, rows: Sequence[_Row], errors: float
    ) -> dict[Node, int] | None:
        floors = [row.on(leaves, errors) for row in rows]
        found = assign(self._worth(gains, leaves), floors, [*self._gaps(leaves)])
        if found is None:
            return None
        return {leaf: self._simplest(leaf, j) for leaf, j in zip(leaves, found, strict=True)}

    def _worth(self, gains: Array, leaves: list[Node]) -> Array:
        is_allowed = _sums(~self.allowed, leaves) == 0
        is_allowed[:, 0] = True
        return np.where(is_allowed, _sums(gains, leaves), -np.inf)

    def _gaps(self, leaves: list[Node]) -> Iterator[Within]:
        """Each leaf's part in each protected group's mean change."""
        for column in self.terms.protected:
            counts, counted = column.counts, column.counts >= FEWEST_IN_GROUP
            if self.terms.max_gap is not None and counted.any():
                sums = [
                    [np.bincount(column.codes[x], own, len(counts)) for own in self.change[:, x]]
                    for x in (leaf.members for leaf in leaves)
                ]
                yield Within(np.array(sums)[..., counted] / counts[counted], self.terms.max_gap)

    def _simplest(self, leaf: Node, choice: int) -> int:
        """The first choice that rounds to the same prices."""
        own = self.prices[choice, leaf.members]
        first: Codes = np.flatnonzero(self.prices[:, leaf.members.argmax()] == own[0])
        return next(int(j) for j in first if np.array_equal(self.prices[j, leaf.members], own))


def _sums(values: Array | Mask, leaves: Sequence[Node]) -> Array:
    """Shape (leaves, choices)."""
    members = np.array([leaf.members for leaf in leaves], dtype="f4")
    parts = (members[:, x] @ values[:, x].T.astype("f4") for x in blocks(members.shape[1]))
    return np.sum([*parts], axis=0, dtype=float)


def _total(values: Array, choices: dict[Node, int]) -> float:
    return sum(float(values[j, leaf.members].sum(dtype=float)) for leaf, j in choices.items())
