"""The choices of price that the log itself suggests: its test's arms, and its common levels."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bope_batch.estimation.blocks import sample
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.problem import Array
from bope_batch.policies.expressions import find_column
from bope_batch.policies.syntax import column_name, written
from bope_batch.proposals.choices import Choice

_MOST_QUOTES, _MOST_ARMS, _MOST_PRODUCTS = 50_000, 12, 50
# Prices this near are the same but for rounding, and this share of an arm's must be.
_SAME_PRICE, _NEARLY_ALL = 0.002, 0.99
# An arm that follows a rule has several changes. One counts if this share of its quotes got it.
_COMMON = 0.15
_SAME_EFFECT = 0.01  # the standard deviation of a flat change's fitted effect, at most

# Levels are these quantiles of the prices, if chance made this share of their variance.
_LEVELS, _MOSTLY_CHANCE = (0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97), 0.6
_TELLING = 0.03  # of that variance, for a column to get a rate card


def tested_choices(fitted: Fit, quotes: pd.DataFrame, base: str, baseline: Array) -> list[Choice]:
    """`quotes` has the columns that a rule may read. It and `baseline` are in the log's order."""
    log, effects = fitted.log, fitted.evidence.policy.arm_effect
    if (arms := log.roles.arms) is None or effects is None:
        return []
    rows, found = _paid_sample(fitted), list[Choice]()
    codes, quotes, effects = arms.codes[rows], quotes.iloc[rows], effects[rows]
    largest = [x for x in np.argsort(-arms.counts)[:_MOST_ARMS] if (codes == x).any()]
    factors = {arms.labels[x]: float(np.exp(effects[codes == x].mean())) for x in largest}
    for arm in sorted(largest):
        own, factor = codes == arm, factors[arms.labels[arm]]
        prices = log.prices[rows][own]
        changes = [] if base == "price" else _common(prices / baseline[rows][own])
        if changes and np.ptp(prices) > 0:
            found += [Choice(x, is_tested=True) for x in changes]
        elif listed := next(_price_lists(prices, quotes[own], base), None):
            found.append(Choice(expression=listed, is_tested=True))
        elif effects[own].std() > _SAME_EFFECT:
            continue
        elif base != "price":
            found.append(Choice(_shortest(factor), is_tested=True))
        elif find_column("arm", quotes.columns):
            # The logged price holds the change of the quote's own arm, which is taken out again.
            ratios = (f"{written(x)}: {written(_shortest(factor / y))}" for x, y in factors.items())
            ratio = f"lookup(arm, {{{', '.join(ratios)}}}, {written(_shortest(factor))})"
            found.append(Choice(expression=f"price * {ratio}", is_tested=True, is_alone=True))
            found.append(Choice(_shortest(factor)))
    return [choice for choice in dict.fromkeys(found) if choice.factor != 1]


def level_choices(fitted: Fit, anchors: pd.DataFrame) -> list[Choice]:
    """Where like customers got unlike prices, one price for them all stays among those tried.

    It is an amount, or a factor on whichever of the `anchors` is most like a list price.
    """
    rows = _paid_sample(fitted)
    prices, numbers = fitted.log.prices[rows], anchors.iloc[rows].select_dtypes("number")
    ratios = {"": prices} | {
        f"{column_name(str(name))} * ": prices / column.to_numpy(float, na_value=np.nan)
        for name, column in numbers.items()
        if (anchors[name] > 0).sum() == len(anchors)
    }
    start = min(ratios, key=lambda name: float(np.log(ratios[name]).var()))
    if fitted.evidence.policy.deviation.var() <= _MOSTLY_CHANCE * np.log(ratios[start]).var():
        return []
    levels = np.quantile(ratios[start], _LEVELS, method="lower")
    is_listed = [np.mean(ratios[start] == x) > 1 / 100 and not start for x in levels]
    shown = (x if own else float(f"{x:.3g}") for x, own in zip(levels, is_listed, strict=True))
    return [Choice(expression=start + written(x)) for x in dict.fromkeys(shown)]


def rate_cards(fitted: Fit, quotes: pd.DataFrame, max_groups: int) -> list[Choice]:
    """Levels again, for each value of whichever of these columns says most about the price."""
    rows = _paid_sample(fitted)
    prices, quotes = pd.Series(fitted.log.prices[rows]), quotes.iloc[rows].reset_index(drop=True)
    logs, left = prices.map(math.log), dict[str, float]()
    for name in (str(x) for x in quotes if 1 < quotes[x].nunique(dropna=False) <= max_groups):
        left[name] = (logs - logs.groupby(quotes[name], dropna=False).transform("mean")).var()
    if not left or left[name := min(left, key=left.__getitem__)] > (1 - _TELLING) * logs.var():
        return []
    if fitted.evidence.policy.deviation.var() <= _MOSTLY_CHANCE * left[name]:
        return []
    cards = (prices.groupby(quotes[name]).quantile(x, "lower") for x in _LEVELS)
    return [Choice(expression=_lookup(name, card, "price"), is_alone=True) for card in cards]


def _paid_sample(fitted: Fit) -> Codes:
    rows = np.arange(fitted.log.n_quotes)[sample(fitted.log.n_quotes, _MOST_QUOTES)]
    return rows[fitted.log.prices[rows] > 0]


def _lookup(name: str, prices: pd.Series, default: str) -> str:
    is_number = pd.api.types.is_numeric_dtype(prices.index)
    keys = (written(float(x) if is_number else str(x)) for x in prices.index)
    pairs = (f"{x}: {written(y)}" for x, y in zip(keys, prices, strict=True))
    return f"lookup({column_name(name)}, {{{', '.join(pairs)}}}, {default})"


def _price_lists(prices: Array, quotes: pd.DataFrame, base: str) -> Iterator[str]:
    """One price, a factor on a column, or a price for each category."""
    if _is_one(prices):
        yield written(float(np.quantile(prices, 0.5, method="lower")))
    others = {str(x): quotes[x] for x in quotes if x != "price" and "`" not in str(x)}
    for name, column in others.items():
        if pd.api.types.is_numeric_dtype(column) and (column > 0).all():
            ratios = prices / column.to_numpy(float, na_value=np.nan)
            if _is_one(ratios):
                factor = _shortest(float(np.median(ratios)))
                yield column_name(name) + f" * {written(factor)}" * (factor != 1)
    for name, column in others.items():
        if 1 < column.nunique() <= min(_MOST_PRODUCTS, len(prices) / 10):
            usual = pd.Series(prices, column.index).groupby(column).quantile(0.5, "lower")
            if _is_one(np.nan_to_num(prices / column.map(usual).to_numpy(float))):
                yield _lookup(name, usual, base)


def _common(ratios: Array) -> list[float]:
    found: list[float] = []
    for ratio in np.quantile(ratios, np.arange(_COMMON / 2, 1, _COMMON / 2), method="lower"):
        near = np.abs(ratios / ratio - 1) <= _SAME_PRICE
        if near.mean() >= _COMMON and not any(abs(x / ratio - 1) <= _SAME_PRICE for x in found):
            found.append(_shortest(float(np.median(ratios[near]))))
    return found


def _is_one(values: Array) -> bool:
    middle = np.median(values)
    return bool(middle > 0 and np.mean(np.abs(values / middle - 1) <= _SAME_PRICE) >= _NEARLY_ALL)


def _shortest(factor: float) -> float:
    return next(
        x for digits in range(2, 16) if abs((x := round(factor, digits)) / factor - 1) < 3e-4
    )
