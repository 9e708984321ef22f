"""A grouped rule as a rate table: rows that share out all quotes, each with a price of its own.

The constants that a column is compared with cut its values into *classes*, within which every
comparison has one answer. A row allows some classes of each column.
"""

import ast
import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.policies import expressions, syntax
from bope_batch.screening.spelling import label_key

MAX_ROWS = 2_000
_MOST_NAMED = 6

# The classes allowed, for each column that has a condition.
_Region = dict[str, frozenset[int]]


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


def rate_table(text: str, quotes: pd.DataFrame, whole: Sequence[str] = ()) -> list[Rate]:
    """Every quote, seen or not, meets the conditions of exactly one row.

    Args:
        quotes: They show each column's kind, and whether it has missing values.
        whole: Parts of the expression that are left as they are, conditions and all.
    """
    expression = syntax.parse(text)
    if expression.is_random:
        raise _ungrouped("it draws lots")
    table = _Table(quotes, {ast.dump(syntax.parse(part).tree) for part in whole})
    table.learn(expression.tree)
    by_price = defaultdict(list)
    for region, price in table.rows(expression.tree, {}):
        by_price[_written(price)].append(region)
    rows = [(region, price) for price, own in by_price.items() for region in _merged(own, table)]
    rows.sort(key=lambda row: [min(row[0].get(column, [0])) for column in table.classes])
    return [Rate(table.conditions(region), price) for region, price in rows]


class _Table:
    """Each column's `classes` are a value from each, with the missing one last."""

    def __init__(self, quotes: pd.DataFrame, whole: set[str]) -> None:
        self.quotes, self.whole = quotes, whole
        self.classes: dict[str, list[Any]] = {}
        self.is_text: dict[str, bool] = {}
        self.present: dict[str, list[Any]] = {}

    def learn(self, tree: ast.expr) -> None:
        constants = defaultdict[str, list[float | str]](list)
        for column, test in self._tests(tree):
            sides = [test.left, *test.comparators] if isinstance(test, ast.Compare) else []
            found = (y for x in sides for y in getattr(x, "elts", [x]) if syntax.is_literal(y))
            constants[column] += map(syntax.literal, found)
            if column not in self.is_text:
                self.is_text[column] = expressions.read_column(column, self.quotes).dtype == object
            constants[column] += [0.0, 1.0] * self._asks_yes_or_no(test, column)
        for column, own in constants.items():
            if self.is_text[column]:
                caseless = expressions.holds_arms(column, self.quotes)
                labels = {label_key(x, caseless=caseless): x for x in own if isinstance(x, str)}
                self.classes[column] = [*labels.values(), "?".join(["?", *labels, "?"]), None]
                continue
            cuts = sorted({x + 0.0 for x in own if not isinstance(x, str)})
            ends = [np.nextafter(x, math.inf) for x in cuts]
            first = np.nextafter(cuts[0], -math.inf) if cuts else 0.0
            self.classes[column] = [
                first,
                *(x for pair in zip(cuts, ends, strict=True) for x in pair),
                np.nan,
            ]

    def rows(self, node: ast.expr, region: _Region) -> list[tuple[_Region, ast.expr]]:
        """The region in parts, each with what the node comes to there."""
        if ast.dump(node) in self.whole:
            return [(region, node)]
        if cases := _cases(node):
            found, rest = list[tuple[_Region, ast.expr]](), [region]
            for test, outcome in cases:
                parts = [part for own in rest for part in self._split(test, own)]
                found += [x for own, holds in parts if holds for x in self.rows(outcome, own)]
                rest = [own for own, holds in parts if not holds]
            return found
        if _is_condition(node):
            return [(own, ast.Constant(int(holds))) for own, holds in self._split(node, region)]
        partial: list[tuple[_Region, list[ast.expr]]] = [(region, [])]
        for operand in _operands(node):
            partial = [(x, [*done, y]) for own, done in partial for x, y in self.rows(operand, own)]
            if len(partial) > MAX_ROWS:
                raise _ungrouped(f"it has more than {MAX_ROWS:,} groups")
        return [(own, _with_operands(node, done)) for own, done in partial]

    def conditions(self, region: _Region) -> tuple[Condition, ...]:
        return tuple(self._condition(x, region[x]) for x in self.classes if x in region)

    def _tests(self, node: ast.expr) -> Iterator[tuple[str, ast.expr]]:
        """Each comparison that shares out the quotes, with its column."""
        if ast.dump(node) in self.whole:
            return
        if _is_condition(node):
            yield from ((self._column(x), x) for x in _comparisons(node))
            return
        for test, outcome in _cases(node) or product([None], _operands(node)):
            yield from ((self._column(x), x) for x in _comparisons(test))
            yield from self._tests(outcome)

    def _column(self, test: ast.expr) -> str:
        sides = [test.left, *test.comparators] if isinstance(test, ast.Compare) else [test]
        sides = test.args if _is_condition(test) and isinstance(test, ast.Call) else sides
        match [x for x in sides if not (syntax.is_literal(x) or hasattr(x, "elts"))]:
            case [ast.Name(id=name)] if column := expressions.find_column(
                name, self.quotes.columns
            ):
                return column
        raise _ungrouped(f"{syntax.shorten(_written(test))} compares no column with a constant")

    def _split(self, test: ast.expr | None, region: _Region) -> list[tuple[_Region, bool]]:
        match test:
            case None:
                return [(region, True)]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return [(own, not holds) for own, holds in self._split(operand, region)]
            case ast.BoolOp(op=operator, values=operands):
                settles = isinstance(operator, ast.Or)
                parts = [(region, not settles)]
                for operand in operands:
                    split = ([x] if x[1] == settles else self._split(operand, x[0]) for x in parts)
                    parts = [part for own in split for part in own]
                    if len(parts) > MAX_ROWS:
                        raise _ungrouped(f"it has more than {MAX_ROWS:,} groups")
                return parts
        assert test is not None
        column = self._column(test)
        holds, allowed = self._holds(test, column), region.get(column, self.every(column))
        sides = [(allowed & holds, True), (allowed - holds, False)]
        return [(region | {column: own}, side) for own, side in sides if own]

    def every(self, column: str) -> frozenset[int]:
        return frozenset(range(len(self.classes[column])))

    def _holds(self, test: ast.expr, column: str) -> frozenset[int]:
        values = pd.Series(self.classes[column], dtype=object if self.is_text[column] else float)
        frame = pd.DataFrame({column: values})
        if expressions.holds_arms(column, self.quotes):
            frame["arm"] = values
        if self._asks_yes_or_no(test, column):
            frame[column] = values.where(values.isin([0, 1]))
        found = expressions.compute(syntax.parse(f"1 if {_written(test)} else 0"), frame)
        return frozenset(np.flatnonzero(found).tolist())

    def _present(self, column: str) -> list[float | str]:
        if column not in self.present:
            found = self.quotes[column].dropna().unique()[: MAX_ROWS + 2]
            self.present[column] = [*map(str if self.is_text[column] else float, found)]
        return self.present[column]

    def _asks_yes_or_no(self, test: ast.expr, column: str) -> bool:
        has_text = any(isinstance(getattr(x, "value", 0), str) for x in ast.walk(test))
        return isinstance(test, ast.Name) or (has_text and not self.is_text[column])

    def _condition(self, column: str, allowed: frozenset[int]) -> Condition:
        *classes, _ = self.classes[column]
        missing = len(classes) in allowed, bool(self.quotes[column].isna().any())
        named = range(len(classes) - 1) if self.is_text[column] else range(1, len(classes), 2)
        others = set(range(len(classes))) - set(named)
        if others <= allowed or not others & allowed:
            excluding = others <= allowed
            values = tuple(classes[j] for j in named if (j in allowed) != excluding)
            left = [x for x in self._present(column) if x not in values] if excluding else []
            only = left[0] if values and len(left) == 1 else None
            return Condition(column, (), values, excluding, *missing, only)
        edges = [-math.inf, *(x for j in named for x in [classes[j]] * 2), math.inf]
        inside = [False, *(j in allowed for j in range(len(classes))), False]
        turns = [j for j, (before, after) in enumerate(pairwise(inside)) if before != after]
        runs = zip(turns[::2], turns[1::2], strict=True)
        spans = tuple(Span(edges[a], edges[b], a % 2 == 1, b % 2 == 0) for a, b in runs)
        return Condition(column, spans, (), False, *missing)


def _merged(regions: list[_Region], table: _Table) -> list[_Region]:
    """Regions that differ in one column alone become one, for as long as any do."""
    count = 0
    while count != len(regions):
        count = len(regions)
        for column in table.classes:
            alike, every = (
                defaultdict[frozenset[Any], frozenset[int]](frozenset),
                table.every(column),
            )
            for region in regions:
                rest = (x for x in region.items() if x[0] != column and x[1] != table.every(x[0]))
                alike[frozenset(rest)] |= region.get(column, every)
            regions = [
                dict(rest) | ({} if own == every else {column: own}) for rest, own in alike.items()
            ]
    return regions


def _cases(node: ast.expr) -> list[tuple[ast.expr | None, ast.expr]]:
    """A conditional's or a lookup's tests, each with its outcome. The last may have no test."""
    match node:
        case ast.Call(func=ast.Name(id="lookup"), args=[subject, ast.Dict() as table, *rest]):
            tests = [ast.Compare(subject, [ast.Eq()], [key]) for key in table.keys if key]
            return [*zip(tests, table.values, strict=True), *product([None], rest)]
    branch = syntax.branches(node)
    return [(branch[0], branch[1]), (None, branch[2])] if branch else []


def _comparisons(test: ast.expr | None) -> list[ast.expr]:
    match test:
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return _comparisons(operand)
        case ast.BoolOp(values=operands):
            return [x for operand in operands for x in _comparisons(operand)]
    return [test] if test else []


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return True
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "missing"


def _operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp(left=left, right=right):
            return [left, right]
        case ast.UnaryOp(operand=operand):
            return [operand]
    return node.args if isinstance(node, ast.Call) else []


def _with_operands(node: ast.expr, operands: list[ast.expr]) -> ast.expr:
    match node, operands:
        case ast.BinOp(op=ast.Mult()), [left, ast.Constant(value=1)]:
            return left
        case ast.BinOp(op=operator), [left, right]:
            return ast.BinOp(left, operator, right)
        case ast.UnaryOp(op=sign), [operand]:
            return ast.UnaryOp(sign, operand)
        case ast.Call(func=function), _:
            return ast.Call(function, operands, [])
    return node


class _Quoting(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(syntax.column_name(node.id))


def _written(node: ast.expr) -> str:
    return ast.unparse(_Quoting().visit(copy.deepcopy(node)))


def _grouped(number: float) -> str:
    whole, point, rest = syntax.written(number).partition(".")
    is_long = len(whole.lstrip("-")) > 3 and math.isfinite(number)
    return (f"{int(whole):,}" if is_long else whole) + point + rest


def _ungrouped(reason: str) -> InputError:
    return InputError(f"The policy is no rate table, since {reason}. Use --format sql or csv.")
