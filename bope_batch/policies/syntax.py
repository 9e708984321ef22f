"""The policy language: a whitelisted part of Python's expression syntax, parsed and never run."""

import ast
import json
import keyword
import math
import re
import unicodedata
import warnings
from dataclasses import dataclass

import numpy as np

from bope_batch.errors import InputError
from bope_batch.tomlfile import did_you_mean

MAX_LENGTH = 20_000
# Room for a sum over every feature, or for a chain of conditionals with a branch per region.
MAX_DEPTH = 250
MAX_POINTS = 200

ARITHMETIC: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
# The fewest and the most arguments, and a call to show when the count is wrong.
FUNCTIONS: dict[str, tuple[int, float, str]] = {
    "abs": (1, 1, "abs(x)"),
    "ceil": (1, 1, "ceil(x)"),
    "choice": (2, math.inf, "choice(0.95, 1, 1.05)"),
    "clip": (3, 3, "clip(x, low, high)"),
    "coalesce": (2, math.inf, "coalesce(x, fallback)"),
    "exp": (1, 1, "exp(x)"),
    "floor": (1, 1, "floor(x)"),
    "log": (1, 1, "log(x)"),
    "lookup": (2, 3, "lookup(tier, {'gold': 1.1, 'silver': 1.05}, 1)"),
    "max": (2, math.inf, "max(a, b)"),
    "min": (2, math.inf, "min(a, b)"),
    "missing": (1, 1, "missing(x)"),
    "nearest": (2, 4, "nearest(x, [39, 49, 59], floor, cap), where the last two are optional"),
    "random": (0, 0, "random()"),
    "round": (1, 2, "round(x, 2)"),
    "round_to": (2, 5, "round_to(x, 1, 0.99, floor, cap), where the last three are optional"),
    "sqrt": (1, 1, "sqrt(x)"),
    "uniform": (2, 2, "uniform(0.95, 1.05)"),
    "where": (3, 3, "where(condition, a, b)"),
}
RANDOM_FUNCTIONS = frozenset({"choice", "random", "uniform"})

_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_SPECIAL = re.compile(rf"{_STRING}|`[^`]+`|\s|#")
_LEGAL = "Use numbers, 'text', columns, + - * / **, comparisons and 'a if condition else b'."
_HINTS = (
    (r"\d\s*%", "Write a percentage as a factor: 5% more is price * 1.05."),
    (r"(?<![=!<>])=(?!=)", "Compare with ==, and give only the new price: price * 1.05."),
    (r"(?i)\?|\b(case|when|then)\b|\bif\s*\(.*,", "A conditional reads: a if condition else b."),
    (r"\bif\b(?!.*\belse\b)", "Each 'if' needs an 'else': a if condition else b."),
    (r"&&|\|\||\b(AND|OR|NOT|IF|ELSE|IN)\b", "Write and, or, not, in, if and else in lower case."),
    (r"[‘’“”]", "Use straight quotes around text."),
    (r"[×÷−–]|\sx\s", "Write arithmetic with the plain signs + - * /."),
    (r"[$€£¥]", "Write amounts without a currency sign."),
    (r"\d,\d", "Write numbers with a decimal point and no separators, as in 1.05."),
    (r"^\W*[-+*/]", "Start from the logged price, as in price * 1.05."),
)
_AWKWARD_NAME = r"[^\W\d]\w* +\w|\bclass\b"


@dataclass(frozen=True)
class Expression:
    """A checked syntax tree, with the columns that it reads."""

    text: str
    tree: ast.expr
    columns: tuple[str, ...]
    is_random: bool


def parse(text: str) -> Expression:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The expression has {len(text):,} characters and the limit is {MAX_LENGTH:,}. "
            "Score the prices into a table, or use a Python function."
        )
    if not text.strip():
        raise InputError("The expression is empty. Give the new price, such as price * 1.05.")
    try:
        tree = _read(text)
        _check(tree, depth=1)
        if isinstance(tree, ast.Compare | ast.BoolOp) or _is_negation(tree):
            raise InputError("It gives true or false, not a price. Write: a if condition else b.")
    except InputError as error:
        raise InputError(f"Cannot use the expression {shorten(text)!r}. {error}") from None
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    functions = {id(node) for node in called}
    return Expression(
        text=text,
        tree=tree,
        columns=tuple(dict.fromkeys(node.id for node in names if id(node) not in functions)),
        is_random=any(node.id in RANDOM_FUNCTIONS for node in names if id(node) in functions),
    )


def shorten(text: str, width: int = 80) -> str:
    line = " ".join(text.split())
    return line if len(line) <= width else line[: width - 1] + "…"


def literal(node: ast.expr | None) -> float | str:
    """The value of a number or a text that is written out."""
    match node:
        case ast.Constant(value=str() as text):
            return text
        case ast.Constant(value=int() | float() as number):
            return _finite(number)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -_finite(number)
    raise InputError("Lists and lookup keys hold only numbers and 'quoted text'.")


def is_literal(node: ast.expr) -> bool:
    is_signed = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
    return isinstance(getattr(node, "operand", None) if is_signed else node, ast.Constant)


def branches(node: ast.expr) -> tuple[ast.expr, ast.expr, ast.expr] | None:
    """The condition and the two outcomes, if it is a conditional in either spelling."""
    match node:
        case (
            ast.IfExp(test=test, body=body, orelse=orelse)
            | ast.Call(func=ast.Name(id="where"), args=[test, body, orelse])
        ):
            return test, body, orelse
    return None


def written(value: float | str) -> str:
    """The inverse of `literal`. A number has no exponent."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return np.format_float_positional(value + 0.0, trim="-")


def column_name(name: str) -> str:
    is_plain = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"


def as_operand(text: str) -> str:
    """In brackets, unless it can be multiplied without them."""
    is_plain = isinstance(_read(text), ast.Name | ast.Constant | ast.Call)
    return text if is_plain else f"({text})"


def step_and_ending(arguments: list[ast.expr]) -> tuple[float, float]:
    """Those of `round_to`, from its arguments after the first."""
    step, ending, *_ = (*map(_amount, arguments[:2]), 0.0)
    if not 0 <= ending < step:
        raise InputError("round_to needs a step and an ending below it, both written as numbers.")
    return step, ending


def points(listed: ast.expr) -> list[float]:
    """Those of `nearest`, rising."""
    found = sorted(set(map(_amount, getattr(listed, "elts", []))))
    if not 0 < len(found) <= MAX_POINTS or found[0] <= 0:
        raise InputError(f"nearest needs a list of 1 to {MAX_POINTS} prices, such as [39, 49, 59].")
    return found


def _amount(node: ast.expr) -> float:
    """A number that is written out, or else -1."""
    value = literal(node) if isinstance(node, ast.Constant) else ""
    return -1.0 if isinstance(value, str) else value


def _read(text: str) -> ast.expr:
    quoted_names: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        token = match.group()
        if token == "#":
            raise InputError("Comments are not allowed. Use the policy's description.")
        if token.startswith("`"):
            stand_in = f"__quoted_{len(quoted_names)}__"
            quoted_names[stand_in] = token[1:-1]
            return f" {stand_in} "
        return " " if token.isspace() else token

    # Categories are read with their accents composed, so text must be too, or it never matches.
    source = _SPECIAL.sub(rewrite, unicodedata.normalize("NFC", text)).strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        raise InputError(_syntax_advice(source, str(error))) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted_names.get(node.id, node.id)
    return tree


def _syntax_advice(source: str, reason: str) -> str:
    bare = re.sub(_STRING, "''", source)
    if "unterminated" in reason:
        return "A quotation mark is never closed."
    if re.search("never closed|unmatched|does not match", reason):
        return "Its brackets do not match."
    if bare.endswith(("+", "-", "*", "/")):
        return "It ends with an operator. Add what comes after it."
    bare = bare[:2000]  # some of the patterns take quadratic time
    for pattern, hint in _HINTS:
        if re.search(pattern, bare):
            return hint
    if re.search(_AWKWARD_NAME, re.sub(r"\b(if|else|and|or|not|in)\b", "+", bare)):
        return "Put a name with spaces or a reserved word in `backticks`."
    return _LEGAL


def _check(node: ast.expr, depth: int) -> float | None:
    """Refuse whatever is not on the whitelist. Returns the value of plain arithmetic."""
    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Constant(value=int() | float() as number):
            return _finite(number)
        case ast.Constant(value=str()) | ast.Name():
            return None
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            value = _check(operand, depth + 1)
            return -value if value is not None and isinstance(sign, ast.USub) else value
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in ARITHMETIC:
            a, b = _check(left, depth + 1), _check(right, depth + 1)
            if a is None or b is None:
                return None
            # In floats, so that 9**9**9 overflows at once where integers would run for hours.
            with np.errstate(all="ignore"):
                return _finite(ARITHMETIC[type(operator)](a, b))
    for operand in _operands(node):
        _check(operand, depth + 1)
    return None


def _operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return [operand]
        case ast.BoolOp(values=values):
            return values
        case ast.IfExp(test=test, body=body, orelse=orelse):
            return [test, body, orelse]
        case ast.Compare(
            left=left,
            ops=[ast.In() | ast.NotIn()],
            comparators=[ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items)],
        ):
            for item in items:
                literal(item)
            return [left]
        case ast.Compare(left=left, ops=operators, comparators=others):
            if any(isinstance(operator, ast.In | ast.NotIn) for operator in operators):
                raise InputError("'in' needs a list in brackets, as in tier in ['gold', 'silver'].")
            if any(isinstance(operator, ast.Is | ast.IsNot) for operator in operators):
                raise InputError("Compare with ==, and test for a missing value with missing(x).")
            return [left, *others]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _arguments(name, arguments)
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("Write a power with **, not ^.")
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(op=ast.Invert()):
            raise InputError("Write and, or and not in place of &, | and ~.")
        case ast.Tuple():
            raise InputError("It has a stray comma. Write numbers with a point, as in 1.05.")
        case ast.Constant(value=None):
            raise InputError("Test for a missing value with missing(x).")
        case ast.Attribute() | ast.Call(func=ast.Attribute()):
            raise InputError(
                "Dots are not allowed: call log(x), not np.log(x), and put a column name that has "
                "a dot in `backticks`."
            )
    raise InputError(f"Part of it is outside the policy language. {_LEGAL}")


def _arguments(name: str, arguments: list[ast.expr]) -> list[ast.expr]:
    if name not in FUNCTIONS:
        advice = did_you_mean(name, FUNCTIONS) or f" The functions are: {', '.join(FUNCTIONS)}."
        raise InputError(f"There is no function {shorten(name)!r}.{advice}")
    fewest, most, example = FUNCTIONS[name]
    misuse = InputError(f"Call {name} like this: {example}.")
    if not fewest <= len(arguments) <= most:
        raise misuse
    if name == "round_to":
        step_and_ending(arguments[1:])
    if name == "nearest":
        points(arguments[1])
        return [arguments[0], *arguments[2:]]
    if name != "lookup":
        return arguments
    subject, table, *default = arguments
    if not isinstance(table, ast.Dict):
        raise misuse
    keys = [literal(key) for key in table.keys]
    if len(set(keys)) < len(keys):
        repeated = next(key for key in keys if keys.count(key) > 1)
        raise InputError(f"The lookup lists {repeated!r} twice. Keep one.")
    return [subject, *table.values, *default]


def _finite(number: float) -> float:
    try:
        if math.isfinite(number):
            return float(number)
    except OverflowError:
        pass
    raise InputError("It holds a number that is too large or undefined, such as 9**9**9 or 1/0.")


def _is_negation(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)


def _too_deep() -> InputError:
    return InputError(
        f"It is nested too deeply; the limit is {MAX_DEPTH} operations or 200 brackets, one inside "
        "another. Use lookup(column, {...}) in place of a long chain of conditionals."
    )
