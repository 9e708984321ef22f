"""A rule as one SQL expression that gives the same prices.

Databases differ from us, and from each other, in dividing whole numbers, in rounding halves, in
what NULL does to a comparison or a maximum, and in whether text has letter case. So each of those
is spelt out. The expression is written in sqlglot's common dialect, and then translated.
"""

import ast
import math
import re
import sqlite3
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import sqlglot
from sqlglot import exp

from bope_batch.errors import InputError
from bope_batch.policies import expressions, rounding, syntax
from bope_batch.policies.definition import Rule
from bope_batch.screening.spelling import label_key
from bope_batch.tomlfile import did_you_mean

_ALIASES = {"postgresql": "postgres", "mariadb": "mysql", "mssql": "tsql"}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">"}
_SIGNS |= {ast.GtE: ">="}
_NULL = "CAST(NULL AS DOUBLE)"
_MOST_CHARACTERS = 1_000_000
_LARGEST_EXPONENT = 700  # PostgreSQL raises an error where `exp` is too large or too small


@dataclass(frozen=True)
class _Value:
    """SQL that can stand beside any operator.

    Attributes:
        is_double: It is not a whole number or a decimal, with which databases compute otherwise.
        null_if: It is NULL just where one of these is.
        spellings: For text, every way in which it may be written. None for a number.
        holds_arms: It reads a test's label, so letter case does not count.
        constant: Its value, if that is written out.
        sign: Its last operator, if it is arithmetic in brackets.
    """

    sql: str
    is_double: bool = True
    null_if: tuple[str, ...] = ()
    spellings: frozenset[str] | None = None
    holds_arms: bool = False
    constant: float | str | None = None
    sign: str = ""

    @property
    def double(self) -> str:
        return self.sql if self.is_double else f"CAST({self.sql} AS DOUBLE)"


def known_dialect(name: str) -> str:
    """sqlglot's name for it."""
    known = sorted({*_ALIASES, *(each.value for each in sqlglot.Dialects if each.value)})
    if name.lower() not in known:
        hint = did_you_mean(name, known) or f" The dialects are: {', '.join(known)}."
        raise InputError(f"There is no SQL dialect {syntax.shorten(name)!r}.{hint}")
    return _ALIASES.get(name.lower(), name.lower())


def as_sql(
    rule: Rule,
    quotes: pd.DataFrame,
    dialect: str,
    names: Mapping[str, str],
    missing_words: Collection[str] = (),
) -> str:
    """The rule's price, with its limits and rounding, or NULL where it has none.

    Args:
        quotes: What the rule may read. They show each column's kind, and how its text is spelt.
        names: The source's own name for each of their columns. One with none is refused.
        missing_words: Text that means a missing value, in lower case.
    """
    if rule.expression is None:
        what = "a Python function or model" if rule.function else "a table of scored prices"
        raise InputError(f"SQL cannot express {what}. Export its prices with --format csv.")
    dialect, whole = known_dialect(dialect), syntax.parse(rule.as_expression())
    for node in ast.walk(whole.tree):
        if isinstance(node, ast.Call) and (name := _called(node)) in syntax.RANDOM_FUNCTIONS:
            raise InputError(
                f"SQL cannot express {name}(), whose draw belongs to the quote's id. Draw the lots "
                "in your own system, or export the prices with --format csv."
            )
    _refuse_infinity(whole, quotes)
    try:
        common = _Writer(quotes, dialect, names, missing_words).number(whole.tree).sql
        tree = sqlglot.parse_one(common).unnest()
        for own in [*tree.find_all(exp.Paren)]:
            if isinstance(own.parent, exp.Func) and not isinstance(own.parent, exp.Binary):
                own.replace(own.this)
        if dialect == "sqlite":
            return _for_sqlite(tree)
        return tree.sql(dialect, unsupported_level=sqlglot.ErrorLevel.RAISE)
    except RecursionError:
        raise _too_large() from None
    except sqlglot.errors.UnsupportedError as error:
        raise InputError(f"{dialect} cannot express this policy: {error}") from None


def _for_sqlite(tree: Any) -> str:
    """SQLAlchemy replaces its FLOOR with one that fails on NULL, and its parser is shallow."""
    holder = exp.paren(tree, copy=False)
    for node in [*tree.find_all(exp.Floor)][::-1]:
        own = exp.Neg(this=exp.Ceil(this=exp.Neg(this=exp.paren(node.this, copy=False))))
        node.replace(own)
    # sqlglot would spell out what they do with NULL, which the expression has settled already.
    for node in [*holder.find_all(exp.Greatest, exp.Least)][::-1]:
        name = "MAX" if isinstance(node, exp.Greatest) else "MIN"
        node.replace(exp.Anonymous(this=name, expressions=[node.this, *node.expressions]))
    sql = holder.this.sql("sqlite")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute(f"EXPLAIN SELECT {sql}")
        except sqlite3.OperationalError as error:
            if re.search("overflow|too large|too deep", str(error)):
                raise _too_large() from None
    return sql


def _refuse_infinity(whole: syntax.Expression, quotes: pd.DataFrame) -> None:
    ours, theirs = (expressions.compute(whole, quotes, as_in_sql=x) for x in (False, True))
    if count := np.count_nonzero(np.isfinite(ours) & (ours != theirs)):
        raise InputError(
            f"SQL cannot express infinity, and the prices of {count:,} of these quotes depend on "
            "one, from a division by 0 or log(0). Guard it, as in: a / b if b != 0 else 100."
        )


class _Writer:
    """The expression has been computed on these quotes, so its kinds of value agree."""

    def __init__(
        self,
        quotes: pd.DataFrame,
        dialect: str,
        names: Mapping[str, str],
        missing_words: Collection[str],
    ) -> None:
        self.quotes, self.dialect, self.names = quotes, dialect, names
        self.missing_words, self.columns = missing_words, dict[str, _Value]()

    def value(self, node: ast.expr) -> _Value:
        found = self._value(node)
        if len(found.sql) > _MOST_CHARACTERS:
            raise _too_large()
        if found.spellings is None:
            return found
        read = (self.columns.get(getattr(x, "id", "")) for x in ast.walk(node))
        return replace(found, holds_arms=any(x and x.holds_arms for x in read))

    def number(self, node: ast.expr) -> _Value:
        found = self.value(node)
        return found if found.spellings is None else _constant(math.nan)

    def condition(self, node: ast.expr) -> str:
        """True just where ours is. It may be NULL where ours is false."""
        match node:
            case ast.BoolOp(op=operator, values=operands):
                word = " AND " if isinstance(operator, ast.And) else " OR "
                return f"({word.join(map(self.condition, operands))})"
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _negated(self.condition(operand))
            case ast.Compare(left=left, ops=operators, comparators=others):
                parts = [*map(self._comparison, [left, *others], operators, others)]
                return parts[0] if len(parts) == 1 else f"({' AND '.join(parts)})"
            case ast.Call(func=ast.Name(id="missing"), args=[subject]):
                return f"{self._or_null(self.value(subject)).sql} IS NULL"
        return f"{self.number(node).sql} = 1"

    def _value(self, node: ast.expr) -> _Value:
        if not any(isinstance(x, ast.Name) for x in ast.walk(node)) and _is_arithmetic(node):
            plain = syntax.Expression("", node, (), False)
            return _constant(expressions.compute(plain, pd.DataFrame(index=[0]), as_in_sql=True)[0])
        match node:
            case ast.Constant():
                return _constant(syntax.literal(node))
            case ast.Name(id=name):
                if name not in self.columns:
                    self.columns[name] = self._column(name)
                return self.columns[name]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _arithmetic(_constant(-1), ast.Mult(), self.number(operand))
            case ast.BinOp(left=left, op=operator, right=right):
                return _arithmetic(self.number(left), operator, self.number(right))
            case ast.IfExp() | ast.Call(func=ast.Name(id="where")):
                return self._conditional(node)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name != "missing":
                return self._call(name, arguments)
        return _case([(self.condition(node), _constant(1))], _constant(0))

    def _conditional(self, node: ast.expr) -> _Value:
        tests, outcomes = [], []
        while branch := syntax.branches(node):
            tests.append(self.condition(branch[0]))
            outcomes.append(self._or_null(self.value(branch[1])))
            node = branch[2]
        return _case([*zip(tests, outcomes, strict=True)], self._or_null(self.value(node)))

    def _call(self, name: str, arguments: list[ast.expr]) -> _Value:
        if name == "coalesce":
            parts = _alike([self._or_null(self.value(x)) for x in arguments])
            sql = f"COALESCE({', '.join(x.sql for x in parts)})"
            return _either(sql, parts, may_be_null=all(x.null_if for x in parts))
        first, *rest = arguments
        if name == "lookup":
            subject, table = self.value(first), rest[0]
            assert isinstance(table, ast.Dict)
            entries = [
                (self._equal(subject, [_constant(syntax.literal(key))]), self.number(entry))
                for key, entry in zip(table.keys, table.values, strict=True)
            ]
            # Of two keys that are spellings of one label, the later counts.
            ordered = entries[::-1] if len(dict(entries)) < len(entries) else entries
            return _case(ordered, self.number(rest[1]) if rest[1:] else _constant(math.nan))
        if name == "round_to":
            limits = [*map(self.number, rest[2:])]
            return _to_step(self.number(first), *syntax.step_and_ending(rest), limits)
        if name == "nearest":
            limits = [*map(self.number, rest[1:])]
            return _to_points(self.number(first), syntax.points(rest[0]), limits)
        return _function(name, *map(self.number, arguments))

    def _comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> str:
        if type(operator) in _SIGNS:
            return f"{self.number(left).sql} {_SIGNS[type(operator)]} {self.number(right).sql}"
        options = [*map(self.value, getattr(right, "elts", [right]))]
        equal = self._equal(self.value(left), options)
        return equal if isinstance(operator, ast.Eq | ast.In) else _negated(equal)

    def _equal(self, subject: _Value, options: Sequence[_Value]) -> str:
        if isinstance(subject.constant, str) and len(options) == 1:
            subject, options = options[0], [subject]
        if subject.spellings is None:
            meant = (
                _constant(expressions.TRUTH_WORDS.get(label_key(x.constant).casefold(), math.nan))
                if isinstance(x.constant, str)
                else x
                for x in options
            )
            return _among(subject.sql, [x.sql for x in meant if x.spellings is None])
        options = [x for x in options if x.spellings is not None]
        caseless = any(x.holds_arms for x in (subject, *options))
        if options and options[0].constant is None:
            both = (f"REPLACE({self._or_null(x).sql}, ' ', '')" for x in (subject, options[0]))
            return " = ".join(self._exact(f"LOWER({x})" if caseless else x) for x in both)
        wanted = [str(x.constant) for x in options]
        keys = {label_key(x, caseless=caseless) for x in wanted}
        spelt = {x for x in subject.spellings if label_key(x, caseless=caseless) in keys}
        spelt |= {x.strip() for x in wanted if x.strip().lower() not in self.missing_words}
        spelt |= {unicodedata.normalize("NFD", x) for x in spelt}
        return _among(self._exact(subject.sql), [_text(x) for x in sorted(spelt)])

    def _exact(self, text: str) -> str:
        """MySQL's usual collations ignore letter case and accents."""
        return f"CAST({text} AS BINARY)" if self.dialect == "mysql" else text

    def _or_null(self, value: _Value) -> _Value:
        """A column's text, with NULL for the words that mean a missing value."""
        if value.spellings is None or value not in self.columns.values():
            return value
        words = sorted({"", *self.missing_words} - {x.lower() for x in value.spellings})
        test = _among(self._exact(f"LOWER({value.sql})"), [*map(_text, words)])
        return replace(value, sql=f"CASE WHEN {test} THEN NULL ELSE {value.sql} END")

    def _column(self, name: str) -> _Value:
        column = expressions.find_column(name, self.quotes.columns)
        if column is None:
            return _constant(expressions.TRUTH_WORDS[name.casefold()])
        if column not in self.names:
            raise InputError(
                f"SQL cannot express {column!r}, which is worked out from the quote's time and is "
                "no column of the source. Add it to the source, and name it as a feature."
            )
        quoted = exp.to_identifier(self.names[column], quoted=True).sql()
        values, text = expressions.read_column(name, self.quotes), f"CAST({quoted} AS TEXT)"
        if values.dtype == object:
            spellings = frozenset(str(x).strip() for x in self.quotes[column].dropna().unique())
            holds_arms = expressions.holds_arms(name, self.quotes)
            return _Value(f"TRIM({text})", True, (quoted,), spellings, holds_arms)
        if column != "price" and np.isin(values[~np.isnan(values)], (0, 1)).all():
            # It may be a boolean, which PostgreSQL will not turn into a number.
            sql = f"CASE LOWER({text}) WHEN 'true' THEN 1 WHEN 'false' THEN 0"
            return _Value(f"{sql} ELSE CAST({text} AS DOUBLE) END", null_if=(quoted,))
        return _Value(f"CAST({quoted} AS DOUBLE)", null_if=(quoted,))


def _arithmetic(a: _Value, operator: ast.operator, b: _Value) -> _Value:
    if sign := _SIGNS.get(type(operator)):
        # Parsers give up on deep brackets, and a long sum needs none.
        is_bare = a.sign == "*" or (a.sign and sign != "*")
        left = a.sql[1:-1] if is_bare else a.sql if b.is_double else a.double
        right = b.sql[1:-1] if b.sign == "*" != sign else b.sql
        return replace(_of(f"({left} {sign} {right})", a, b), sign=sign)
    if isinstance(operator, ast.Div):
        if b.constant:
            return _of(f"({a.double} / {b.sql})", a, b)
        return _nullable(f"({a.double} / NULLIF({b.sql}, 0))")
    if isinstance(operator, ast.Pow):
        return _power(a, b)
    # Only with such a divisor is the rounded quotient's floor that of the exact one.
    if not isinstance(b.constant, float) or not b.constant or b.constant * 1024 % 1:
        sign = "%" if isinstance(operator, ast.Mod) else "//"
        raise InputError(
            f"SQL cannot express {sign} to the cent, unless it is by a number such as 5 or 0.25. "
            "Write it with floor(a / b)."
        )
    whole = f"FLOOR({a.double} / {b.sql})"
    return _of(f"({a.sql} - {whole} * {b.sql})" if isinstance(operator, ast.Mod) else whole, a)


def _power(a: _Value, b: _Value) -> _Value:
    power = f"POWER({a.double}, {b.double})"
    if isinstance(b.constant, float) and b.constant > 0 and b.constant.is_integer():
        return _of(power, a)
    is_real = (
        f"{a.sql} > 0 OR {a.sql} = 0 AND {b.sql} > 0 OR {a.sql} < 0 AND {b.sql} = FLOOR({b.sql})"
    )
    return _nullable(f"CASE WHEN {a.sql} = 1 OR {b.sql} = 0 THEN 1 WHEN {is_real} THEN {power} END")


def _function(name: str, x: _Value, *more: _Value) -> _Value:
    if name in ("max", "min"):
        return _strict(_extreme(name, x, *more).sql, x, *more)
    if name == "clip":
        return _strict(_clipped(x, more).sql, x, *more)
    if name == "round":
        if not more:
            return _of(_half_up(x.double), x)
        digits, ten = more[0], _constant(10)
        scale = _power(ten, digits)
        if isinstance(digits.constant, float):
            scale = _constant(float(np.power(10.0, digits.constant)))
        return _of(f"({_half_up(f'{x.double} * {scale.sql}')} / {scale.sql})", x, digits)
    templates = {
        "abs": "ABS({0})",
        "ceil": "CEIL({0} - 0.0000000005)",
        "floor": "FLOOR({0} + 0.0000000005)",
        "exp": "CASE WHEN {0} < -{1} THEN 0 WHEN {0} < {1} THEN EXP({0}) END",
        "log": "CASE WHEN {0} > 0 THEN LN({0}) END",
        "sqrt": "CASE WHEN {0} >= 0 THEN SQRT({0}) END",
    }
    sql = templates[name].format(x.double, _LARGEST_EXPONENT)
    return _nullable(sql) if sql.startswith("CASE") else _of(sql, x)


def _to_step(x: _Value, step: float, ending: float, limits: Sequence[_Value]) -> _Value:
    def steps(amount: _Value) -> str:
        less = f"({amount.double} - {_constant(ending).sql})" if ending else amount.double
        return less if step == 1 else f"{less} / {_constant(step).sql}"

    lowest, scale = "0" if ending else "1", 10 ** rounding.decimals(step, ending)
    if limits:
        lowest = f"GREATEST(CEIL({steps(limits[0])} - 0.0000005), {lowest})"
    point, plain = f"GREATEST({_half_up(steps(x))}, {lowest})", _clipped(x, limits).sql
    rounds = f"{plain} > 0"
    if limits[1:]:
        highest = f"FLOOR({steps(limits[1])} + 0.0000005)"
        point, rounds = f"LEAST({point}, {highest})", f"{rounds} AND {lowest} <= {highest}"
    price = f"{point} * {round(step * scale)}" + f" + {round(ending * scale)}" * bool(ending)
    price = price if scale == 1 else f"CAST({price} AS DOUBLE) / {scale}"
    return _strict(f"CASE WHEN {rounds} THEN {price} ELSE {plain} END", x, *limits)


def _to_points(x: _Value, points: list[float], limits: Sequence[_Value]) -> _Value:
    """The lowest point that is allowed, and is either the last such or nearer than the next."""
    plain, near, cases = _clipped(x, limits).sql, _constant(rounding.NEAR).sql, []
    for point, following in pairwise([*points, math.inf]):
        own = _constant(point).sql
        tests = [f"{limits[0].double} - {near} <= {own}"] if limits else []
        tests += [f"{cap.double} + {near} >= {own}" for cap in limits[1:]]
        if following < math.inf:
            stays = [f"{x.double} + {near} < {_constant((point + following) / 2).sql}"]
            stays += [f"{cap.double} + {near} < {_constant(following).sql}" for cap in limits[1:]]
            tests.append(f"({' OR '.join(stays)})")
        cases.append(f"WHEN {' AND '.join(tests) or f'{plain} > 0'} THEN {own}")
    sql = f"CASE WHEN {plain} <= 0 THEN {plain} {' '.join(cases)} ELSE {plain} END"
    return _strict(sql, x, *limits)


def _half_up(amount: str) -> str:
    return f"FLOOR({amount} + 0.5000005)"


def _extreme(name: str, first: _Value, *others: _Value) -> _Value:
    """Where any of them is NULL, databases differ."""
    listed = ", ".join([first.double, *(x.sql for x in others)])
    return _Value(f"{'GREATEST' if name == 'max' else 'LEAST'}({listed})")


def _clipped(x: _Value, limits: Sequence[_Value]) -> _Value:
    for name, limit in zip(("max", "min"), limits, strict=False):
        x = _extreme(name, x, limit)
    return replace(x, sql=x.double, is_double=True)


def _strict(sql: str, *parts: _Value) -> _Value:
    """NULL where any of the parts is."""
    found = _of(sql, *parts)
    if not found.null_if:
        return found
    tests = " OR ".join(f"{x} IS NULL" for x in found.null_if)
    rest = sql.removeprefix("CASE ") if sql.startswith("CASE WHEN") else f"ELSE {sql} END"
    return replace(found, sql=f"CASE WHEN {tests} THEN NULL {rest}")


def _case(cases: Sequence[tuple[str, _Value]], otherwise: _Value) -> _Value:
    *parts, last = _alike([*(outcome for _, outcome in cases), otherwise])
    whens = "".join(f"WHEN {test} THEN {x.sql} " for (test, _), x in zip(cases, parts, strict=True))
    sql = f"CASE {whens}ELSE {last.sql} END" if cases else last.sql
    return _either(sql, [*parts, last], may_be_null=any(x.null_if for x in (*parts, last)))


def _alike(parts: list[_Value]) -> list[_Value]:
    """A column that is empty throughout reads as a number, and may stand beside text."""
    if all(x.spellings is None for x in parts):
        return parts
    empty = _Value("NULL", null_if=(_NULL,), spellings=frozenset())
    return [empty if x.spellings is None else x for x in parts]


def _either(sql: str, parts: Sequence[_Value], *, may_be_null: bool) -> _Value:
    spellings = [x.spellings for x in parts if x.spellings is not None]
    return _Value(
        sql,
        any(x.is_double for x in parts),
        (sql,) * may_be_null,
        frozenset().union(*spellings) if spellings else None,
    )


def _of(sql: str, *parts: _Value) -> _Value:
    return _Value(sql, null_if=tuple(dict.fromkeys(x for part in parts for x in part.null_if)))


def _nullable(sql: str) -> _Value:
    return _Value(sql, null_if=(sql,))


def _constant(value: float | str) -> _Value:
    if isinstance(value, str):
        return _Value(_text(value), spellings=frozenset([value]), constant=value)
    if math.isnan(value):
        return _nullable(_NULL)
    # With an exponent it is a double, where a long decimal might be rounded twice.
    text = syntax.written(value)
    text = text if len(text) <= 15 else np.format_float_scientific(value, trim="0")
    return _Value(f"({text})" if value < 0 else text, False, constant=float(value))


def _text(value: str) -> str:
    return exp.Literal.string(value).sql()


def _among(subject: str, options: Sequence[str]) -> str:
    if len(options) == 1:
        return f"{subject} = {options[0]}"
    return f"{subject} IN ({', '.join(options)})" if options else "1 = 0"


def _negated(condition: str) -> str:
    return f"CASE WHEN {condition} THEN 1 ELSE 0 END = 0"


def _called(node: ast.Call) -> str:
    return str(getattr(node.func, "id", ""))


def _is_arithmetic(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp | ast.UnaryOp)


def _too_large() -> InputError:
    return InputError(
        "SQL cannot express a policy that is nested so deeply. Simplify it, or use --format csv."
    )
