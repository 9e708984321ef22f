"""Which rules are judged on which quotes, and which of them is the answer.

A rule that treats everyone alike is one of a few that are fixed beforehand, so all quotes judge it.
A grouped rule is searched for on some quotes, and judged on the others.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bope_batch.estimation.assessment import Levels, Terms, baseline_levels
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.problem import Array
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import BadPrices
from bope_batch.policies.syntax import MAX_LENGTH, as_operand, written
from bope_batch.proposals.choices import Choice, PriceLimits
from bope_batch.proposals.constraints import Constraints
from bope_batch.proposals.judging import Judge, Judged
from bope_batch.proposals.search import FRONTIER_POINTS, Found, Search
from bope_batch.proposals.split import Deal, Part
from bope_batch.results.proposals import Limit

log = logging.getLogger(__name__)

# A larger log's search has the outcomes of this many quotes, and its rules are screened on as many.
_MOST_QUOTES = 100_000


class Optimizer:
    """`quotes` has the columns that rules read, and `logged` the choices that the log suggests."""

    def __init__(
        self,
        fitted: Fit,
        terms: Terms,
        quotes: pd.DataFrame,
        limits: PriceLimits,
        constraints: Constraints,
        *,
        logged: Sequence[Choice],
        by: Sequence[str],
        max_groups: int,
        with_frontier: bool,
    ) -> None:
        self.fitted, self.terms, self.quotes = fitted, terms, quotes
        self.limits, self.constraints, self.with_frontier = limits, constraints, with_frontier
        self.by, self.max_groups, self.logged = by, max_groups, logged
        self.whole = Part(fitted, terms, quotes)
        self.deal = deal = Deal.of(self.whole)
        self.sample = deal.standing_for_all(deal.places < _MOST_QUOTES)
        self._is_near = (deal.places < 2 * _MOST_QUOTES) | deal.is_large
        self._searched = self._is_near & deal.is_first & ~deal.is_large
        self.is_grouped = bool(by) and max_groups > 1 and 0 < self._searched.mean() < 1
        self.epsilon = terms.epsilon / (1 + self.is_grouped)

    def judged(self) -> list[Judged]:
        """The rules that may be the answer, and the tested prices that limits exclude."""
        judge, flat = self._flat_judge, self._flat
        found = judge.likeliest(flat, self.epsilon)
        others = self._tested - {x.rule for x in found}
        found = found + [judge.on_all(x, len(flat), self.epsilon) for x in flat if x.rule in others]
        if not self.is_grouped:
            return found
        subsets = self.limits.subsets([*self._choices])
        trees = (
            tree
            for j, subset in enumerate(subsets)
            for tree in self._search.ladder(subset, whole=j < max(len(subsets) - 1, 1))
        )
        rules = [x for x in self._rules(trees) if x not in {y.rule for y in flat}]
        judge = self._grouped_judge
        log.info("Judging the rules found on the other %s quotes.", _size(judge.part))
        screened = judge.screened(rules, self.epsilon, "Judging")
        return found + judge.likeliest(screened, self.epsilon)

    def unlimited(self) -> list[Judged]:
        """The best grouped rule that ignores the limits on the whole, to show what they cost."""
        has_limits = self.constraints != Constraints((), None) or self.terms.max_gap is not None
        if not (self.is_grouped and has_limits):
            return []
        rules = self._rules([self._search.unlimited(self.limits.subsets([*self._choices])[0])])
        screened = self._grouped_judge.screened(rules, self.epsilon, "Judging")
        return [self._grouped_judge.on_all(x, 1, self.epsilon) for x in screened]

    def most_from_flat_change(self) -> float:
        """An upper bound on the lift of every flat rule within the limits on prices."""
        return max((0.0 - x.loss.value for x in self._flat if not x.broken), default=np.inf)

    @cached_property
    def today(self) -> Levels:
        """What the baseline brings."""
        return baseline_levels(self.fitted, self.terms, self.terms.quantities)

    def is_tested(self, rule: Rule) -> bool:
        return rule in self._tested

    def frontier(self, best: Judged | None) -> list[Judged]:
        """The rules that neither `best` nor another beats in both lift and conversion."""
        log.info("Tracing the frontier.")
        judge, screened, epsilon = self._flat_judge, self._flat, self.epsilon
        if self.is_grouped:
            judge, epsilon = self._grouped_judge, self.terms.epsilon
            trees = self._search.frontier(self.limits.subsets([*self._choices])[0])
            screened = judge.screened(self._rules(trees), epsilon, "Tracing")
        points = _efficient(x for x in screened if not x.broken and "min_revenue" not in x.unmet)
        if len(points) > FRONTIER_POINTS:
            points = [points[round(x)] for x in np.linspace(0, len(points) - 1, FRONTIER_POINTS)]
        points = _efficient(judge.on_all(x, len(screened), epsilon) for x in points)
        if best is None or any(x.rule == best.rule for x in points):
            return points
        return [x for x in _efficient([*points, best]) if x is not best] or [best]

    @cached_property
    def _flat(self) -> list[Judged]:
        is_limited = self.constraints.floors or self.constraints.max_average_change is not None
        choices = self.limits.choices(self.logged, fine=bool(is_limited))
        rules = [*map(self.limits.flat_rule, self._distinct(choices, self.sample))]
        rules = [x for x in rules if not self._is_baseline(x)]
        log.info("Judging %d prices for everyone on %s quotes.", len(rules), _size(self.whole))
        return self._flat_judge.screened(rules, self.epsilon, "Judging")

    @cached_property
    def _tested(self) -> set[Rule]:
        return {self.limits.flat_rule(x) for x in self.logged if x.is_tested}

    @cached_property
    def _flat_judge(self) -> Judge:
        return self._judge(self.whole, self.sample, None)

    @cached_property
    def _grouped_judge(self) -> Judge:
        part = screen = self.deal.standing_for_all(~self._searched)
        if not self._is_near.all():
            screen = self.deal.standing_for_all(self._is_near & ~self._searched)
        # Without the large clusters, the others do not show what the baseline brings.
        rest = None if self.deal.is_large.any() else self.whole.taking(self._searched)
        return self._judge(part, screen, rest)

    def _judge(self, part: Part, screen: Part, rest: Part | None) -> Judge:
        floors = self.constraints.floors
        return Judge(self.whole, part, screen, rest, floors, self._broken_by, self.with_frontier)

    @cached_property
    def _choices(self) -> dict[Choice, Array]:
        choices = self.limits.choices([x for x in self.logged if not x.is_alone], fine=False)
        return self._distinct([replace(x, is_tested=False) for x in choices], self._near)

    @cached_property
    def _near(self) -> Part:
        """The quotes that the search prices. It knows the outcomes of half of them."""
        blind = self.fitted.learnt_from(np.flatnonzero(self._searched))
        return replace(self.whole, fit=blind).taking(self._is_near)

    @cached_property
    def _search(self) -> Search:
        log.info(
            "Searching %s quotes for groups.",
            f"{self._searched[self.fitted.log.first_rows].sum():,}",
        )
        near, prices = self._near, np.array([*self._choices.values()])
        allowed = [
            np.all(
                [
                    (x > 0) | (near.terms.baseline == 0),
                    *self.limits.allows(x, near.quotes).values(),
                ],
                axis=0,
            )
            for x in prices
        ]
        return Search(
            near.fit,
            near.fit.restricted(self.fitted.log.as_given(self._searched)),
            prices,
            np.array(allowed),
            near.terms,
            self.constraints,
            by=self.by,
            max_groups=self.max_groups,
            n_judged=int((~self._searched).sum()),
            with_frontier=self.with_frontier,
        )

    def _distinct(self, choices: Sequence[Choice], part: Part) -> dict[Choice, Array]:
        """The first of the choices that give the same prices, and none that gives wild ones."""
        found: dict[int, tuple[Choice, Array]] = {}
        for choice in choices:
            rule = self.limits.flat_rule(choice)
            try:
                if choice.factor is None:
                    self.whole.price(rule)
                prices = part.price(rule)
            except BadPrices:
                continue
            found.setdefault(hash(prices.tobytes()), (choice, prices))
        return dict(found.values())

    def _rules(self, trees: Iterable[Found]) -> list[Rule]:
        choices, rules = [*self._choices], []
        for tree, chosen in trees:
            own = {leaf: choices[j] for leaf, j in chosen.items()}
            if len({*own.values()}) == 1:
                text = self.limits.price(next(iter(own.values())))
            elif all(x.factor for x in own.values()):
                factors = {leaf: written(x.factor or 1) for leaf, x in own.items()}
                text = self.limits.times(tree.expression(factors))
            else:
                prices = {x: self.limits.price(y) for x, y in own.items()}
                text = tree.expression({x: _branch(y) for x, y in prices.items()})
            if len(text) < MAX_LENGTH / 2:
                rules.append(self.limits.rule(text, own.values()))
        return [rule for rule in dict.fromkeys(rules) if not self._is_baseline(rule)]

    def _is_baseline(self, rule: Rule) -> bool:
        return np.array_equal(self.sample.price(rule), self.sample.terms.baseline)

    def _broken_by(self, rule: Rule) -> tuple[Limit, ...]:
        """On all quotes. Only a tested or a listed price can be beyond the largest change."""
        has_others = self.is_tested(rule) or rule.price_points
        if not (
            has_others
            or self.constraints.max_average_change is not None
            or self.terms.max_gap is not None
        ):
            return ()
        prices = self.whole.price(rule)
        allowed = self.limits.allows(prices, self.quotes) if has_others else {}
        beyond = (name for name, own in allowed.items() if not own.all())
        return *beyond, *self.constraints.broken_by(prices, self.terms)


def _branch(price: str) -> str:
    return as_operand(price) if " if " in price else price


def _more_sold(rule: Judged) -> float:
    return rule.assessment.lift("conversion")


def _efficient(rules: Iterable[Judged]) -> list[Judged]:
    """By conversion, without those that a rule which sells more beats in its bound."""
    found: list[Judged] = []
    for rule in sorted(rules, key=lambda x: (_more_sold(x), x.gain.value), reverse=True):
        if not found or rule.gain.value > found[-1].gain.value:
            found.append(rule)
    return found[::-1]


def _size(part: Part) -> str:
    return f"{part.fit.log.n_offers:,}"
