"""From a rule to the prices that it would have quoted: limits, rounding and sanity checks."""

from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.policies import expressions, rounding, syntax
from bope_batch.policies.definition import Rule
from bope_batch.policies.draws import quote_keys

Prices = NDArray[np.float64]

# Well under 100, so that cents read as whole units are caught even after a discount.
WILD_FACTOR = 50


class BadPrices(InputError):
    """Some quotes have no sound price, and the others may have.

    Attributes:
        labels: The index labels of those quotes.
        describe: The message, from the positions in `labels` of the quotes to speak of, and the
            number of quotes that they are among.
    """

    def __init__(
        self, labels: pd.Index, n_quotes: int, describe: Callable[[NDArray[np.intp], int], str]
    ) -> None:
        super().__init__(describe(np.arange(len(labels)), n_quotes))
        self.labels, self.describe = labels, describe


def target_prices(
    rule: Rule, quotes: pd.DataFrame, ids: Iterable[object], *, proposed: Prices | None = None
) -> Prices:
    """The price that `rule` gives each quote, or an InputError: no quote is ever skipped.

    Args:
        quotes: The logged `price` and whatever else the rule may read. Its index names the quotes
            in messages.
        ids: One per quote; they seed a randomized rule.
        proposed: The prices before floor, cap and rounding, for a rule that has no expression.
    """
    if rule.expression is not None:
        expression = syntax.parse(rule.expression)
        keys = quote_keys(ids, rule.seed) if expression.is_random else None
        proposed = expressions.compute(expression, quotes, keys)
    assert proposed is not None
    _require_numbers(proposed, "price", rule.expression, quotes)
    floor = _limit(rule.floor, "floor", -np.inf, quotes)
    cap = _limit(rule.cap, "cap", np.inf, quotes)
    _refuse(
        floor > cap,
        quotes,
        "The floor is above the cap",
        "Say which one wins, as in floor = 'min(the floor, the cap)'.",
    )
    prices = _round(proposed, rule, floor, cap)
    is_free = quotes["price"].to_numpy(dtype=np.float64) == 0
    _refuse(
        is_free & (prices != 0),
        quotes,
        "The policy charges for a free item",
        "The log cannot tell what that would do. Write (...) if price > 0 else 0, with any floor "
        "or rounding inside the brackets.",
        prices,
    )
    _refuse(
        (prices <= 0) & ~is_free,
        quotes,
        "The policy gives a price of 0 or less",
        "Set a floor, or use max(..., lowest price).",
        prices,
    )
    _refuse_wild(prices, quotes)
    return prices


def likely_slips(rule: Rule, quotes: pd.DataFrame) -> list[str]:
    """Notes on what is allowed, but probably not what the rule's author meant."""
    return [
        note
        for expression in rule.expressions()
        for note in expressions.unmatched_text(expression, quotes)
    ]


def protected_columns(rule: Rule, protect: Collection[str]) -> list[str]:
    """Those that its expressions read."""
    read = [name for expression in rule.expressions() for name in expression.columns]
    return [x for x in protect if any(expressions.find_column(name, [x]) for name in read)]


def protected_notes(rule: Rule, protect: Collection[str]) -> tuple[str, ...]:
    return tuple(
        f"This policy sets prices by {name!r}, which is protected. Take it out of the rule."
        for name in protected_columns(rule, protect)
    )


def _limit(limit: float | str | None, name: str, default: float, quotes: pd.DataFrame) -> Prices:
    if not isinstance(limit, str):
        return np.full(len(quotes), default if limit is None else limit)
    values = expressions.compute(syntax.parse(limit), quotes)
    _require_numbers(values, name, limit, quotes)
    return values


def _round(prices: Prices, rule: Rule, floor: Prices, cap: Prices) -> Prices:
    if rule.price_points is not None:
        return rounding.to_points(prices, rule.price_points, floor, cap)
    if rule.round_to is None and rule.ending is None:
        return np.clip(prices, floor, cap)
    return rounding.to_step(prices, rule.round_to or 1.0, rule.ending or 0.0, floor, cap)


def _require_numbers(values: Prices, name: str, text: str | None, quotes: pd.DataFrame) -> None:
    bad = ~np.isfinite(values)
    if not bad.any():
        return
    remedy = "It must give a number for every quote."
    if text is not None:
        read = [expressions.find_column(c, quotes.columns) for c in syntax.parse(text).columns]
        empty = [c for c in read if c is not None and quotes[c][bad].isna().any()]
        remedy = (
            f"Column {empty[0]!r} is empty there: give a fallback with coalesce(..., price)."
            if empty
            else "Look for a division by 0, a log of 0 or less, or a lookup with no default."
        )
    _refuse(bad, quotes, f"The policy gives a missing or infinite {name}", remedy)


def _refuse_wild(prices: Prices, quotes: pd.DataFrame) -> None:
    # Both conditions, because a flat price may fairly be 50 times the odd tiny quote.
    logged = quotes["price"].to_numpy(dtype=np.float64)
    remedy = "Check its units (cents for whole amounts, 5 for 5%), or set a {}."
    _refuse(
        (prices >= WILD_FACTOR * logged) & (prices > logged.max(initial=0)),
        quotes,
        f"The policy gives {WILD_FACTOR} or more times the logged price",
        remedy.format("cap"),
        prices,
    )
    _refuse(
        (prices <= logged / WILD_FACTOR)
        & (logged > 0)
        & (prices < logged.min(initial=np.inf, where=logged > 0)),
        quotes,
        f"The policy gives 1/{WILD_FACTOR} of the logged price or less",
        remedy.format("floor"),
        prices,
    )


def _refuse(
    bad: NDArray[np.bool_],
    quotes: pd.DataFrame,
    problem: str,
    remedy: str,
    prices: Prices | None = None,
) -> None:
    if not bad.any():
        return
    rows = np.flatnonzero(bad)

    def describe(some: NDArray[np.intp], n_quotes: int) -> str:
        first = rows[some[0]]
        example = f"{quotes.index.name or 'quote'} {quotes.index[first]}"
        if prices is not None:
            example += f": {prices[first]:,.6g} where {quotes['price'].iloc[first]:,.6g} was logged"
        return f"{problem} for {len(some):,} of {n_quotes:,} quotes ({example}). {remedy}"

    raise BadPrices(quotes.index[rows], len(bad), describe)
