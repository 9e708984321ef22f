"""The nearest price point between a floor and a cap. Where there is none, the limits win."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]


def round_half_up(values: Values) -> Values:
    """Round as a till does. The inner rounding mends 2.675 * 100 = 267.49999999999994."""
    return np.floor(np.round(values, 6) + 0.5)


def decimals(*amounts: float) -> int:
    return max(len(f"{amount:.9f}".rstrip("0").split(".")[1]) for amount in amounts)


def to_step(prices: Values, step: float, ending: float, floor: Values, cap: Values) -> Values:
    """The price points are the multiples of `step`, plus `ending`."""
    prices = np.clip(prices, floor, cap)
    with np.errstate(over="ignore"):
        lowest = np.maximum(np.ceil(np.round((floor - ending) / step, 6)), 0 if ending else 1)
        highest = np.floor(np.round((cap - ending) / step, 6))
        point = np.clip(round_half_up((prices - ending) / step), lowest, highest)
        # Without the last rounding, 3 steps of 0.1 would not equal a logged price of 0.3.
        rounded = np.round(point * step + ending, decimals(step, ending))
    return np.where((lowest <= highest) & (prices > 0), rounded, prices)


# An amount this near to a limit, or to the middle between two points, is there but for rounding.
NEAR = 5e-10


def to_points(prices: Values, points: Sequence[float], floor: Values, cap: Values) -> Values:
    """The price points are listed. A price in the middle between two goes up."""
    prices, listed = np.clip(prices, floor, cap), np.unique(points)
    lowest = np.searchsorted(listed, floor - NEAR)
    highest = np.searchsorted(listed, cap + NEAR, side="right") - 1
    nearest = np.searchsorted((listed[1:] + listed[:-1]) / 2, prices + NEAR, side="right")
    rounded = listed[np.clip(nearest, lowest, highest)]
    return np.where((lowest <= highest) & (prices > 0), rounded, prices)
