"""Prices and outcomes that do not say what was offered, and how each offer ended."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bope_batch.errors import InputError
from bope_batch.results.evaluation import ModelWarning

ONLY_SALES = (
    "What a price does shows only in the offers that were refused, and a list of orders has none. "
    "Export every offer that was made, with those that nobody bought."
)
# This many sales without one refusal are a list of orders.
FEWEST_ORDERS = 30
_MISDATED = 0.005  # the largest share of quotes
_THREE_DAYS = 3 * 86_400
_NEARLY_ALL, _BY_CHANCE = 0.9, 1e-3
# An order is large from this share of the revenue, if it is this many times the mean of the others.
_LARGE_SHARE, _LARGE_FACTOR = 0.1, 10


def refuse_prices_of_sales(prices: ArrayLike, purchased: ArrayLike) -> None:
    """Refuse a price that is the amount paid: sales have one, and refusals have 0 or none."""
    amounts, outcomes = np.asarray(prices, dtype=float), np.asarray(purchased, dtype=float)
    unpriced = ~(amounts > 0)
    lost, won = unpriced[outcomes == 0], unpriced[outcomes == 1]
    if not (len(lost) and len(won) and lost.mean() >= _NEARLY_ALL and won.mean() < 0.5):
        return
    # The chance that a fault which ignores the outcome would hit every one of those refusals.
    earlier = np.arange(lost.sum())
    if np.prod((lost.sum() + won.sum() - earlier) / (len(lost) + len(won) - earlier)) > _BY_CHANCE:
        return
    fillers = np.unique(amounts[unpriced & (outcomes == 0)])
    what = " or ".join("no price" if np.isnan(x) else f"a price of {x:g}" for x in fillers[-2:])
    which = "All" if lost.all() else f"{lost.sum():,} of the"
    raise InputError(
        f"{which} {len(lost):,} quotes that were refused have {what}, so the column holds what "
        "was paid, and the prices of the lost deals are missing. Keep those rows, since without "
        "them every offer would look accepted. Use a column with the price that was first offered, "
        "or that stood on the shelf."
    )


def ages(seconds: NDArray[Any]) -> NDArray[Any]:
    """The seconds from each quote to the log's end, which is its latest quote.

    A few quotes that come long after the rest are taken to be misdated, and their age is negative.
    """
    early, late = np.nanquantile(seconds, [_MISDATED, 1 - _MISDATED], method="nearest")
    return np.nanmax(seconds[seconds <= late + max((late - early) / 4, _THREE_DAYS)]) - seconds


def only_sales_warnings(purchased: NDArray[np.floating]) -> Iterator[ModelWarning]:
    if len(purchased) >= FEWEST_ORDERS and purchased.all():
        yield ModelWarning("only_sales", f"The log holds only sales. {ONLY_SALES}")


def large_order_warnings(
    takings: NDArray[np.floating], describe: Callable[[int], str]
) -> Iterator[ModelWarning]:
    """`takings` is what each quote earned, and `describe` names the one at a position."""
    largest = int(np.argmax(takings))
    amount, total, others = takings[largest], takings.sum(), np.count_nonzero(takings) - 1
    if others < 1 or amount < max(_LARGE_SHARE * total, _LARGE_FACTOR * (total - amount) / others):
        return
    yield ModelWarning(
        "large_order",
        f"One order brings {amount / total:.0%} of all revenue: {describe(largest)}. Every figure "
        "leans on it. Check it for a slip, and evaluate orders of that size by themselves.",
    )
