"""One row of a rate table, as an expression, in words and as JSON."""

import ast
import math
from dataclasses import dataclass, replace
from typing import Any

from bope_batch.policies import syntax

_MOST_NAMED = 6


@dataclass(frozen=True)
class Span:
    """The numbers between two ends. An end that is not given is infinite."""

    low: float
    high: float
    has_low: bool
    has_high: bool

    def expression(self, name: str) -> str:
        low, high = map(syntax.written, (self.low, self.high))
        if self.low == self.high:
            return f"{name} == {low}"
        if self.high == math.inf:
            return f"{name} >{'=' * self.has_low} {low}"
        start = f"{low} <{'=' * self.has_low} " * (self.low > -math.inf)
        return f"{start}{name} <{'=' * self.has_high} {high}"

    def words(self) -> str:
        """A plain "a to b" holds b and not a, so that such ranges follow on from each other."""
        low, high = map(_grouped, (self.low, self.high))
        if self.low == self.high:
            return f"= {low}"
        if self.high == math.inf:
            return f"{low} or more" if self.has_low else f"over {low}"
        if self.low == -math.inf:
            return f"up to {high}" if self.has_high else f"under {high}"
        return f"{'from ' * self.has_low}{low} to {'under ' * (not self.has_high)}{high}"

    def as_dict(self) -> dict[str, float]:
        low, high = "at_least" if self.has_low else "over", "up_to" if self.has_high else "under"
        return {name: x for name, x in {low: self.low, high: self.high}.items() if math.isfinite(x)}


@dataclass(frozen=True)
class Condition:
    """What a row asks of one column: to lie in some `spans`, or to be among some `values`.

    Attributes:
        is_excluding: It must have a value that is not among the `values`.
        or_missing: A missing value will do too.
        has_missing: Some quote's is missing. Words and expressions leave the case out otherwise.
        only_other: The one value that the quotes have besides those excluded, if there is just one.
    """

    column: str
    spans: tuple[Span, ...]
    values: tuple[float | str, ...]
    is_excluding: bool
    or_missing: bool
    has_missing: bool
    only_other: float | str | None = None

    def expression(self) -> str:
        name, values = syntax.column_name(self.column), [*map(syntax.written, self.values)]
        among = f"{name} {'not in' if self.is_excluding else 'in'} [{', '.join(values)}]"
        among = (
            f"{name} {'!=' if self.is_excluding else '=='} {values[0]}"
            if len(values) == 1
            else among
        )
        tests = [among] * bool(values) + [span.expression(name) for span in self.spans]
        if self.is_excluding:
            known = [f"not missing({name})"] * (
                not tests or (self.has_missing and not self.or_missing)
            )
            return " and ".join(tests + known)
        tests += [f"missing({name})"] * (self.or_missing and (self.has_missing or not tests))
        return tests[0] if len(tests) == 1 else f"({' or '.join(tests)})"

    def words(self) -> str:
        if self.only_other is not None:
            plain = replace(self, values=(self.only_other,), is_excluding=False, only_other=None)
            return plain.words()
        values = [x if isinstance(x, str) else _grouped(x) for x in self.values]
        if len(values) > _MOST_NAMED:
            values[_MOST_NAMED - 1 :] = [f"{len(values) - _MOST_NAMED + 1} more"]
        named = " or ".join(filter(None, [", ".join(values[:-1]), *values[-1:]]))
        if self.is_excluding:
            known = " or missing" * (self.has_missing and not self.or_missing)
            return f"{self.column} " + (f"other than {named}{known}" if named else "known")
        parts = [f"= {named}"] * bool(named) + [span.words() for span in self.spans]
        parts += ["missing"] * (self.or_missing and (self.has_missing or not parts))
        return f"{self.column} {' or '.join(parts)}"

    def as_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"column": self.column}
        if self.spans:
            found["ranges"] = [span.as_dict() for span in self.spans]
        else:
            found["not_in" if self.is_excluding else "in"] = list(self.values)
        return found | {"missing": self.or_missing}


@dataclass(frozen=True)
class Rate:
    """One row. `price` is an expression with no condition in it, before limits and rounding."""

    conditions: tuple[Condition, ...]
    price: str

    @property
    def customers(self) -> str:
        words = [condition.words() for condition in self.conditions]
        parts = (f"({x})" if words[1:] and " or " in x else x for x in words)
        return " and ".join(parts) or "everyone"

    def as_dict(self) -> dict[str, Any]:
        """With the price as a `factor` on a `base`, or as an `amount`, where it is that simple."""
        found = {"customers": self.customers, "conditions": [x.as_dict() for x in self.conditions]}
        simple: dict[str, Any] = {}
        match syntax.parse(self.price).tree:
            case ast.Constant() as amount:
                simple = {"amount": syntax.literal(amount)}
            case ast.Name(id=base):
                simple = {"base": base, "factor": 1.0}
            case (
                ast.BinOp(left=ast.Name(id=base), op=ast.Mult(), right=ast.Constant() as factor)
                | ast.BinOp(left=ast.Constant() as factor, op=ast.Mult(), right=ast.Name(id=base))
            ):
                simple = {"base": base, "factor": syntax.literal(factor)}
        return found | {"price": self.price} | simple


def _grouped(number: float) -> str:
    whole, point, rest = syntax.written(number).partition(".")
    is_long = len(whole.lstrip("-")) > 3 and math.isfinite(number)
    return (f"{int(whole):,}" if is_long else whole) + point + rest
