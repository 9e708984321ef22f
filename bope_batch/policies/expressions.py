"""Working out a parsed expression for every quote at once.

A value is an array with one entry per quote, or a single entry for all. Numbers and truth values
are floats with NaN for missing; text is an object array with None for missing. Text is held as its
`label_key`, so that a policy may name any spelling of a label.
"""

import ast
import functools
import unicodedata
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.policies import syntax
from bope_batch.policies.draws import uniform_draws
from bope_batch.policies.rounding import Values, round_half_up, to_points, to_step
from bope_batch.screening.spelling import label_key
from bope_batch.tomlfile import did_you_mean

_COMPARISONS: dict[type[ast.AST], np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# A yes/no column reaches a policy as booleans, but its author saw the words.
TRUTH_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


_NUMERIC: dict[str, Callable[..., Values]] = {
    "abs": np.abs,
    "ceil": lambda x: np.ceil(np.round(x, 9)),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "exp": np.exp,
    "floor": lambda x: np.floor(np.round(x, 9)),
    "log": np.log,
    "max": lambda *values: functools.reduce(np.maximum, values),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "round": lambda x, digits=0.0: round_half_up(x * 10.0**digits) / 10.0**digits,
    "sqrt": np.sqrt,
}


def compute(
    expression: syntax.Expression,
    quotes: pd.DataFrame,
    keys: NDArray[np.uint64] | None = None,
    *,
    as_in_sql: bool = False,
) -> NDArray[np.float64]:
    """One number per quote.

    Args:
        keys: From `draws.quote_keys`, for a random expression.
        as_in_sql: Take whatever is infinite for missing, at every step.
    """
    interpreter = (_WithoutInfinity if as_in_sql else _Interpreter)(expression, quotes, keys)
    with np.errstate(all="ignore"):
        result = interpreter.number(expression.tree)
    return np.broadcast_to(result, len(quotes)).astype(np.float64)


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """The column with this name, or else the only one that differs in case and spacing."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [column for column in columns if _fold(column) == _fold(name)]
    return alike[0] if len(alike) == 1 else None


def unmatched_text(expression: syntax.Expression, quotes: pd.DataFrame) -> list[str]:
    """A note for each text that a column is compared with and never holds: a likely slip."""
    notes = []
    for name, wanted in _compared_text(expression.tree):
        column = find_column(name, quotes.columns)
        if column is None or pd.api.types.is_numeric_dtype(quotes[column]):
            continue
        present = [str(value) for value in quotes[column].dropna().unique()]
        caseless = holds_arms(name, quotes)
        if label_key(wanted, caseless=caseless) not in {
            label_key(x, caseless=caseless) for x in present
        }:
            notes.append(f"No quote has {column} = {wanted!r}.{did_you_mean(wanted, present)}")
    return list(dict.fromkeys(notes))


class _Interpreter:
    def __init__(
        self, expression: syntax.Expression, quotes: pd.DataFrame, keys: NDArray[np.uint64] | None
    ) -> None:
        self.keys = keys
        self.columns = {name: read_column(name, quotes) for name in expression.columns}
        self.arms = {name for name in expression.columns if holds_arms(name, quotes)}
        calls = [node for node in ast.walk(expression.tree) if _is_random(node)]
        calls.sort(key=lambda node: getattr(node, "col_offset", 0))
        # Each random call draws on its own, so that two in one expression are independent.
        self.streams = {id(node): stream for stream, node in enumerate(calls)}

    def value(self, node: ast.expr) -> Values:
        match node:
            case ast.Constant():
                return _constant(syntax.literal(node))
            case ast.Name(id=name):
                return self.columns[name]
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1.0 * ~self.truth(operand)
            case ast.UnaryOp(op=sign, operand=operand):
                return self.number(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=operator, right=right):
                return syntax.ARITHMETIC[type(operator)](self.number(left), self.number(right))
            case ast.BoolOp(op=operator, values=operands):
                join = np.logical_and if isinstance(operator, ast.And) else np.logical_or
                return 1.0 * functools.reduce(join, map(self.truth, operands))
            case ast.IfExp() | ast.Call() if branch := syntax.branches(node):
                test, body, orelse = branch
                # The far end first: a long chain then holds one array at a time.
                otherwise = self.value(orelse)
                return _select(self.truth(test), self.value(body), otherwise)
            case ast.Compare():
                return 1.0 * self.compare(node)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in _NUMERIC:
                return _NUMERIC[name](*map(self.number, arguments))
            case ast.Call():
                return self.draw(node) if _is_random(node) else self.call(node)
        raise AssertionError(f"the parser let {type(node).__name__} through")

    def number(self, node: ast.expr) -> Values:
        values = self.value(node)
        if not _is_text(values):
            return values
        if pd.isna(values).all():
            return np.full(len(values), np.nan)
        raise InputError(
            f"{_show(node)} is text, where a number is needed. Turn text into a number with a "
            "conditional, as in 1.1 if tier == 'gold' else 1."
        )

    def truth(self, node: ast.expr) -> NDArray[np.bool_]:
        values = self.value(node)
        if not _is_yes_no(values):
            raise InputError(
                f"{_show(node)} is not true or false, so it cannot be a condition. Compare it "
                "with something, as in age > 30 or tier == 'gold'."
            )
        return values == 1

    def compare(self, node: ast.Compare) -> NDArray[np.bool_]:
        result = np.array([True])
        sides = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        for left, operator, right in sides:
            if type(operator) in _COMPARISONS:
                result = result & _COMPARISONS[type(operator)](
                    self.number(left), self.number(right)
                )
                continue
            subject, equal = self.value(left), np.array([False])
            for option in getattr(right, "elts", [right]):
                equal = equal | self.equal(subject, self.value(option), left, option)
            result = result & (equal if isinstance(operator, ast.Eq | ast.In) else ~equal)
        return result

    def equal(self, a: Values, b: Values, a_node: ast.expr, b_node: ast.expr) -> NDArray[np.bool_]:
        names = (getattr(x, "id", None) for node in (a_node, b_node) for x in ast.walk(node))
        if _is_text(a) and _is_text(b) and self.arms and self.arms.intersection(names):
            a, b = _caseless(a), _caseless(b)
        return _equal(a, b, a_node, b_node)

    def call(self, node: ast.Call) -> Values:
        match node:
            case ast.Call(func=ast.Name(id="missing"), args=[subject]):
                return 1.0 * pd.isna(self.value(subject))
            case ast.Call(func=ast.Name(id="lookup"), args=[subject, ast.Dict() as table, *rest]):
                values = self.value(subject)
                result = self.number(rest[0]) if rest else _constant(np.nan)
                for key, entry in zip(table.keys, table.values, strict=True):
                    assert key is not None
                    found = self.equal(values, self.value(key), subject, key)
                    result = np.where(found, self.number(entry), result)
                return result
            case ast.Call(func=ast.Name(id="round_to"), args=[subject, *rest]):
                step, ending = syntax.step_and_ending(rest)
                return to_step(self.number(subject), step, ending, *self.limits(rest[2:]))
            case ast.Call(func=ast.Name(id="nearest"), args=[subject, listed, *rest]):
                return to_points(self.number(subject), syntax.points(listed), *self.limits(rest))
        result = self.value(node.args[0])
        for fallback in node.args[1:]:
            result = _select(pd.isna(result), self.value(fallback), result)
        return result

    def limits(self, nodes: list[ast.expr]) -> list[Values]:
        """A floor and a cap, of which the last or both may be left out."""
        return [*map(self.number, nodes), *map(_constant, [-np.inf, np.inf][len(nodes) :])]

    def draw(self, node: ast.Call) -> Values:
        assert self.keys is not None
        draws = uniform_draws(self.keys, self.streams[id(node)])
        match node:
            case ast.Call(func=ast.Name(id="uniform"), args=[low, high]):
                start = self.number(low)
                return start + draws * (self.number(high) - start)
            case ast.Call(func=ast.Name(id="choice"), args=options):
                picked, result = np.floor(draws * len(options)), _constant(np.nan)
                for position, option in enumerate(options):
                    result = np.where(picked == position, self.number(option), result)
                return result
        return draws


class _WithoutInfinity(_Interpreter):
    def value(self, node: ast.expr) -> Values:
        values = super().value(node)
        return values if _is_text(values) else np.where(np.isinf(values), np.nan, values)


def read_column(name: str, quotes: pd.DataFrame) -> Values:
    column = find_column(name, quotes.columns)
    if column is None:
        if name.casefold() in ("true", "false"):
            return _constant(TRUTH_WORDS[name.casefold()])
        known = syntax.shorten(", ".join(quotes.columns), 400)
        advice = did_you_mean(name, quotes.columns) or (
            f" A policy reads the price and the features: {known}. Add the column to the "
            "features or, if it is meant as text, put quotes around it."
        )
        raise InputError(f"There is no column {syntax.shorten(name)!r}.{advice}")
    series = quotes[column]
    if pd.api.types.is_numeric_dtype(series):
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, distinct = pd.factorize(series)
    if len(distinct) and all(isinstance(value, bool | np.bool_) for value in distinct):
        return np.array([*map(float, distinct), np.nan])[codes]
    return np.array([*(label_key(str(x)) for x in distinct), None], dtype=object)[codes]


def holds_arms(name: str, quotes: pd.DataFrame) -> bool:
    """Whether it is a test's label, which a policy reads as `arm` and under its own name."""
    column = find_column(name, quotes.columns)
    return column is not None and "arm" in quotes and quotes[column].equals(quotes["arm"])


def _caseless(text: Values) -> Values:
    codes, distinct = pd.factorize(text)
    return np.array([*map(str.casefold, distinct), None], dtype=object)[codes]


def _equal(a: Values, b: Values, a_node: ast.expr, b_node: ast.expr) -> NDArray[np.bool_]:
    if _is_text(a) and _is_text(b):
        return (a == b) & pd.notna(a if len(a) < len(b) else b)
    if not _is_text(a) and not _is_text(b):
        return a == b
    if _is_text(a):
        a, b, a_node, b_node = b, a, b_node, a_node
    if pd.isna(a).all() or pd.isna(b).all():
        return np.array([False])
    if isinstance(b_node, ast.Constant) and b[0].casefold() in TRUTH_WORDS and _is_yes_no(a):
        return a == TRUTH_WORDS[b[0].casefold()]
    raise InputError(
        f"{_show(a_node)} is a number and {_show(b_node)} is text, so they are never equal. "
        "Write text in quotes and numbers without."
    )


def _select(condition: NDArray[np.bool_], a: Values, b: Values) -> Values:
    if _is_text(a) != _is_text(b):
        if pd.isna(a).all():
            a = np.full(1, None if _is_text(b) else np.nan)
        elif pd.isna(b).all():
            b = np.full(1, None if _is_text(a) else np.nan)
        else:
            raise InputError("One branch gives text and another a number. Make them the same kind.")
    return np.where(condition, a, b)


def _compared_text(tree: ast.expr) -> Iterator[tuple[str, str]]:
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=ast.Name(id=name), comparators=[other]):
                options = getattr(other, "elts", [other])
            case ast.Compare(left=other, comparators=[ast.Name(id=name)]):
                options = [other]
            case ast.Call(args=[ast.Name(id=name), ast.Dict(keys=keys), *_]):
                options = keys
            case _:
                continue
        for option in options:
            if isinstance(option, ast.Constant) and isinstance(option.value, str):
                yield name, option.value


def _constant(value: float | str) -> Values:
    if isinstance(value, str):
        return np.array([label_key(value)], dtype=object)
    return np.array([value], dtype=np.float64)


def _is_text(values: Values) -> bool:
    return values.dtype == object


def _is_yes_no(values: Values) -> bool:
    return bool((pd.isna(values) | (values == 0) | (values == 1)).all())


def _is_random(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in syntax.RANDOM_FUNCTIONS


def _fold(name: str) -> str:
    # Python's parser normalizes names in the same way.
    return " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").casefold().split())


def _show(node: ast.expr) -> str:
    try:
        return syntax.shorten(ast.unparse(node), 60)
    except RecursionError:
        return "Part of the expression"
