"""A grouped rule as a rate table: rows that share out all quotes, each with a price of its own.

The constants that a column is compared with cut its values into *classes*, within which every
comparison has one answer. A row allows some classes of each column.
"""

import ast
import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.policies import expressions, syntax
from bope_batch.policies.rates import Condition, Rate, Span
from bope_batch.screening.spelling import label_key

MAX_ROWS = 2_000

# The classes allowed, for each column that has a condition.
_Region = dict[str, frozenset[int]]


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


def _ungrouped(reason: str) -> InputError:
    return InputError(f"The policy is no rate table, since {reason}. Use --format sql or csv.")
