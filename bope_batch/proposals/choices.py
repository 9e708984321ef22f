"""The prices that a group of customers may be given, and the rule that gives them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.estimation.problem import Array, Mask
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import compute
from bope_batch.policies.prices import target_prices
from bope_batch.policies.syntax import as_operand, parse, written
from bope_batch.results.proposals import Limit

DEFAULT_CHANGE = 0.1
# In percent, either way. They do not move with the limit, so a looser one only adds to them.
_CHANGES = (1, 2.5, 5, 7.5, 10, 15, 20, 30, 50, 70)
# Every further choice widens the bounds, so these serve only to come close to a limit.
_FINER = (0.5, 1.5, 2, 3, 4, 6, 9, 12.5, 17.5, 25, 40)
# A looser limit is also searched as each of these would be, so that it loses nothing.
_TIGHTER = (0.5, 0.2, DEFAULT_CHANGE, 0.05)
_WIDEST_STEP = 0.5  # to a listed price, where no limit is given
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Choice:
    """A `factor` on the baseline's price, or else an `expression`.

    Attributes:
        is_tested: An arm of a declared test charged it.
        is_alone: It has groups of its own, so it is for everyone and never for one group.
        reach: The furthest that it moves a price, if that is less than the largest change.
    """

    factor: float | None = None
    expression: str = ""
    is_tested: bool = False
    is_alone: bool = False
    reach: float | None = None


UNCHANGED = Choice(1.0)


@dataclass(frozen=True)
class PriceLimits:
    """What the user allows of each price.

    Attributes:
        base: The baseline, as an expression.
        max_change: None if there is no limit.
        settings: The floor, the cap and the rounding, as those of a policy.
        has_free: Some rows are free, and must stay so.
    """

    base: str
    max_change: float | None
    settings: dict[str, Any]
    has_free: bool = False

    def choices(self, logged: Sequence[Choice], *, fine: bool) -> list[Choice]:
        """With those that the log suggests. The simplest come first."""
        most = _WIDEST_STEP if self.max_change is None else self.max_change
        steps = sorted(_CHANGES + _FINER * (fine or "price_points" in self.settings))
        changes = [*(x / 100 for x in steps if x / 100 < most - _ROUNDING), most]
        factors = [
            Choice(round(1 + sign * x, 12))
            for x in changes
            for sign in (1, -1)
            if x < 1 or sign > 0
        ]
        listed = [Choice(expression=written(x)) for x in self.settings.get("price_points", ())]
        tested = [x for x in logged if x.is_tested]
        factors += [x for x in logged if _is_within(x, most)]
        levels = [x for x in logged if not (x.is_tested or x.factor or listed)]
        nearer = (replace(x, reach=y) for y in self.stages for x in levels)
        return [UNCHANGED, *tested, *listed, *factors, *levels, *nearer]

    def subsets(self, choices: Sequence[Choice]) -> list[Mask]:
        """The choices of this limit, and then those of each tighter one."""
        found = [[x.reach is None for x in choices]]
        for most in self._tighter:
            found.append([x.reach == most or _is_within(x, most) for x in choices])
        return [*np.array(found)]

    def price(self, choice: Choice) -> str:
        if choice.factor is None:
            return choice.expression
        return self.base if choice.factor == 1 else self.times(written(choice.factor))

    def times(self, factor: str) -> str:
        return f"{as_operand(self.base)} * {as_operand(factor)}"

    def rule(self, expression: str, choices: Collection[Choice] = ()) -> Rule:
        """The largest change becomes a floor and a cap, if rounding or a choice may pass it."""
        if reach := max((x.reach for x in choices if x.reach), default=None):
            return replace(self, max_change=reach).rule(expression, [Choice()])
        is_within = all(_is_within(x, self.max_change or 0) for x in choices)
        may_pass = self.settings.keys() - {"floor", "cap"} or not is_within
        found = Rule(expression=expression, **self.settings | (self._range if may_pass else {}))
        return self._leaving_free(found, choices)

    def flat_rule(self, choice: Choice) -> Rule:
        """A tested price is left as it was tested, though the limits may then exclude it."""
        if not choice.is_tested:
            return self.rule(self.price(choice), [choice])
        settings = {name: x for name, x in self.settings.items() if name != "price_points"}
        return self._leaving_free(Rule(expression=self.price(choice), **settings), [choice])

    def _leaving_free(self, rule: Rule, choices: Collection[Choice]) -> Rule:
        """A factor leaves a price of 0 alone, but an amount, a floor or an ending may not."""
        if not self.has_free or (not self.settings and all(x.factor for x in choices)):
            return rule
        return Rule(expression=f"{as_operand(rule.as_expression())} if price > 0 else 0")

    def allows(self, prices: Array, quotes: pd.DataFrame) -> dict[Limit, Mask]:
        """For each limit on single prices, the quotes whose price is within it."""
        found: dict[Limit, Mask] = {}
        if points := self.settings.get("price_points"):
            stays = target_prices(self.rule(self.base), quotes, ())
            found["price_points"] = np.isin(prices, points) | (prices == stays)
        if self._range:
            low, high = (compute(parse(x), quotes) for x in self._range.values())
            found["max_change"] = (low * (1 - _ROUNDING) <= prices) & (
                prices <= high * (1 + _ROUNDING)
            )
        return found

    @property
    def stages(self) -> list[float]:
        """The tighter limits from the default one on, rising."""
        return sorted(x for x in self._tighter if x >= DEFAULT_CHANGE)

    @property
    def _tighter(self) -> list[float]:
        return [x for x in _TIGHTER if x < (self.max_change or 0) - _ROUNDING]

    @cached_property
    def _range(self) -> dict[str, Any]:
        """The largest change either way, unless the floor or the cap overrules it."""
        if self.max_change is None:
            return {}
        limits = {x: self.settings[x] for x in ("floor", "cap") if x in self.settings}
        ends = (self.times(written(round(1 + x * self.max_change, 12))) for x in (-1, 1))
        low, high = (Rule(expression=end, **limits).as_expression() for end in ends)
        return {"floor": low, "cap": high}


def _is_within(choice: Choice, most: float) -> bool:
    return abs((choice.factor or math.inf) - 1) <= most + _ROUNDING
