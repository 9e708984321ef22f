"""Turn what a caller passed into arrays, or say what is wrong with it."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.pairing import as_pandas
from bope_batch.estimation.problem import Array
from bope_batch.screening import MAX_UNITS
from bope_batch.screening.sales import refuse_prices_of_sales

# Squares of prices must stay well inside floating point.
PRICE_RANGE = (1e-50, 1e50)


def finite_vector(name: str, values: Any, length: int | None = None) -> Array:
    values = as_pandas(values)
    try:
        if hasattr(values, "to_numpy"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from error
    if vector.ndim != 1:
        raise InputError(f"{name} has shape {vector.shape}; give one number per quote.")
    if length is not None and len(vector) != length:
        raise InputError(f"{name} has {len(vector):,} entries; it needs {length:,}.")
    _refuse(name, vector, ~np.isfinite(vector), "give a finite number for every quote")
    return vector


def price_vector(name: str, values: Any, length: int | None = None, free: bool = False) -> Array:
    """With `free`, a price may be 0."""
    prices = finite_vector(name, values, length)
    _refuse(name, prices, prices < 0 if free else prices <= 0, "every price must be above 0")
    low, high = PRICE_RANGE
    is_wild = ((prices < low) & (prices > 0)) | (prices > high)
    _refuse(name, prices, is_wild, f"prices must be {low} to {high}")
    return prices


def logged_price_vector(prices: Any, purchased: Any, free: bool = False) -> Array:
    prices, purchased = as_pandas(prices), as_pandas(purchased)
    is_paired = np.ndim(prices) == 1 and np.shape(prices) == np.shape(purchased)
    if is_paired and not ((amounts := _numbers_or_nan(prices)) > 0).all():
        refuse_prices_of_sales(amounts, _numbers_or_nan(purchased))
    vector = price_vector("prices", prices, free=True)
    remedy = (
        "every price must be above 0. To leave free rows out and count them, set leave_out_free"
    )
    _refuse("prices", vector, (vector == 0) & (not free), remedy)
    if len(vector) and not vector.any():
        raise InputError("Every price is 0. Give the prices that were quoted.")
    return vector


def unit_vector(values: Any, length: int | None = None) -> Array:
    units = finite_vector("units", values, length)
    rule = "units cannot be negative, so give what was sold before any returns, and 0 for none"
    _refuse("units", units, units < 0, rule)
    _refuse("units", units, units > MAX_UNITS, f"the limit is {MAX_UNITS:g}")
    return units


def outcome_vector(values: Any, length: int) -> Array:
    purchased = finite_vector("purchased", values, length)
    _refuse(
        "purchased",
        purchased,
        (purchased != 0) & (purchased != 1),
        "give 0 or 1, or pass numbers sold as units",
    )
    return purchased


def quantity_vector(values: Any, purchased: Array) -> Array:
    """Units asked for, which must be known whether or not the quote was taken."""
    if np.ndim(values) == 1 and len(values) == len(purchased):
        units = _numbers_or_nan(values)
        empty = ~(units > 0)
        if purchased.any() and empty.any() and np.array_equal(empty, purchased == 0):
            raise InputError(
                "quantities is filled only where the customer bought. What a refusal was worth is "
                "then unknown, so no price can be judged. Give the units that were asked for, or "
                "leave quantities out."
            )
    quantities = finite_vector("quantities", values, len(purchased))
    _refuse("quantities", quantities, quantities <= 0, "every quantity must be above 0")
    return quantities


def check_epsilon(epsilon: float) -> None:
    if not (isinstance(epsilon, Real) and 0 < epsilon <= 0.5):
        raise InputError(
            f"epsilon is {epsilon!r}; give the chance that a bound may fail, above 0 and up to "
            "0.5, such as 0.1 for 90% confidence."
        )


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose {' or '.join(map(repr, choices))}.")


def _numbers_or_nan(values: Any) -> Array:
    return pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)


def _refuse(name: str, values: Array, bad: Any, rule: str) -> None:
    if bad.any():
        first = int(np.argmax(bad))
        others = f" (and {bad.sum() - 1:,} more like it)" if bad.sum() > 1 else ""
        raise InputError(f"{name} is {values[first]:g} at position {first:,}{others}; {rule}.")
