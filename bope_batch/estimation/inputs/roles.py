"""What a caller declares about the quotes: their times, test arms, customers and quantities."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.inputs.checks import check_choice, quantity_vector
from bope_batch.estimation.inputs.features import (
    MAX_CATEGORIES,
    MISSING,
    Codes,
    Feature,
)
from bope_batch.estimation.problem import Array, Mask
from bope_batch.screening.arms import read_arms, read_split
from bope_batch.screening.spelling import Labels

RandomizedBy = Literal["quote", "customer", "day"]

HOUR, DAY = 3_600, 86_400
COLUMNS = ("quoted_at", "arms", "customers", "quantities")
_CONTROL = re.compile(
    r"\b(control|ctrl|ctl|baseline|holdout|champion|current|default|original)\b|^(a|0|0\.0|false)$"
)
# This many returning customers who all kept their arm cannot have drawn it anew for each quote.
_FEWEST_LOYAL = 10


@dataclass(frozen=True)
class Roles:
    """The declared columns, each None if it was not given.

    Attributes:
        seconds: Wall-clock times, in seconds since 1970.
        arms: MISSING outside the test. None unless at least two arms occur.
        customers: A number for each customer. None if nobody asked twice.
        randomized_by: What chance was applied to. None if nothing was declared random.
    """

    seconds: Codes | None = None
    arms: Feature | None = None
    customers: Codes | None = None
    quantities: Array | None = None
    randomized_by: RandomizedBy | None = None

    def take(self, rows: Rows) -> "Roles":
        return Roles(
            None if self.seconds is None else self.seconds[rows],
            None if self.arms is None else self.arms.take(rows),
            None if self.customers is None else self.customers[rows],
            None if self.quantities is None else self.quantities[rows],
            self.randomized_by,
        )

    @property
    def clusters(self) -> Codes | None:
        """A number for each group of quotes whose outcomes may move together."""
        if self.randomized_by == "day" and self.seconds is not None:
            return ((self.seconds - self.seconds.min() // DAY * DAY) // DAY).astype(np.int32)
        return self.customers

    @property
    def control(self) -> int:
        """The arm that is named as a control, or else the largest."""
        assert self.arms is not None
        names = [label.lower().replace("_", " ") for label in self.arms.labels]
        found = [_CONTROL.search(name) for name in names]
        ranks = [0 if each is None else 2 if each[1] else 1 for each in found]
        return max(
            range(len(names)), key=lambda arm: (ranks[arm], self.arms and self.arms.counts[arm])
        )


def read_roles(given: Mapping[str, Any], purchased: Array) -> Roles:
    """`given` has the arguments of `fit` by name."""
    columns = {
        name: as_column(name, given[name], len(purchased))
        for name in COLUMNS
        if given.get(name) is not None
    }
    by = given.get("randomized_by")
    if by is not None:
        check_choice("randomized_by", by, get_args(RandomizedBy))
        needed = {"customer": "customers", "day": "quoted_at"}.get(by)
        if needed and needed not in columns:
            raise InputError(f'randomized_by is "{by}", which needs {needed}.')
    if given.get("split") is not None:
        read_split(given["split"])
        if "arms" not in columns:
            raise InputError("split gives the planned shares of a test, so it needs arms.")
    customers = _customers(columns["customers"]) if "customers" in columns else None
    arms = _arms(read_arms(columns["arms"])) if "arms" in columns else None
    if "arms" in columns and arms is None:
        by = None
    elif arms and by is None:
        by = "customer" if _keep_their_arms(customers, arms) else "quote"
    quantities = columns.get("quantities")
    return Roles(
        seconds=wall_clock_seconds(columns["quoted_at"]) if "quoted_at" in columns else None,
        arms=arms,
        customers=customers,
        quantities=None if quantities is None else quantity_vector(quantities, purchased),
        randomized_by=by,
    )


def as_column(name: str, values: Any, length: int) -> pd.Series:
    if isinstance(values, str) or np.ndim(values) != 1:
        raise InputError(f"{name} must have one value per quote; pass the column, not its name.")
    if len(values) != length:
        raise InputError(f"{name} has {len(values):,} entries; it needs {length:,}.")
    return pd.Series(values).reset_index(drop=True)


def wall_clock_seconds(times: pd.Series) -> Codes:
    """Times as their own zone's clock showed them."""
    remedy = "Give dates and times, or text such as 2026-05-04 13:30."
    if pd.api.types.is_numeric_dtype(times):
        raise InputError(f"quoted_at holds numbers. {remedy}")
    try:
        try:
            parsed = pd.to_datetime(times, format="ISO8601")
        except ValueError:
            # Offsets differ across a change of the clocks.
            each = (pd.to_datetime(time, format="ISO8601") for time in times)
            parsed = pd.Series([time if pd.isna(time) else time.tz_localize(None) for time in each])
    except (ValueError, TypeError) as error:
        raise InputError(f"quoted_at has a value that is no time. {remedy}") from error
    if parsed.isna().any():
        position = int(np.argmax(parsed.isna()))
        raise InputError(f"quoted_at is missing at position {position:,}; every quote needs one.")
    return parsed.dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def made_after(day: date | str, quoted_at: Any, n_quotes: int) -> Mask:
    """The quotes that a policy which was trained through this day has not seen."""
    if quoted_at is None:
        raise InputError("trained_through needs quoted_at, to tell which quotes came later.")
    try:
        last = np.datetime64(pd.to_datetime(str(day), format="ISO8601").date(), "D")
    except (ValueError, TypeError) as error:
        raise InputError(f"trained_through is {day!r}; give a date such as 2026-05-04.") from error
    seconds = wall_clock_seconds(as_column("quoted_at", quoted_at, n_quotes))
    if not (later := seconds // DAY > last.astype(np.int64)).any():
        raise InputError(f"No quote was made after {last}, so the policy has seen them all.")
    return later


def _arms(arms: Labels) -> Feature | None:
    if (count := len(arms.names)) > MAX_CATEGORIES:
        raise InputError(f"arms has {count:,} different labels; give each quote's test arm.")
    return Feature("arm", arms.codes, None, arms.names) if count > 1 else None


def _customers(ids: pd.Series) -> Codes | None:
    """A quote with no id is taken for a new customer."""
    codes, distinct = pd.factorize(ids)
    blank = np.array([isinstance(each, str) and not each.strip() for each in distinct] + [True])
    unknown = blank[codes]
    codes[unknown] = len(distinct) + np.arange(unknown.sum())
    return codes.astype(np.int32) if np.bincount(codes).max() > 1 else None


def _keep_their_arms(customers: Codes | None, arms: Feature) -> bool:
    if customers is None:
        return False
    tested = arms.codes != MISSING
    seen = pd.Series(arms.codes[tested]).groupby(customers[tested]).agg(["min", "max", "size"])
    return bool((seen["min"] == seen["max"]).all() and (seen["size"] - 1).sum() >= _FEWEST_LOYAL)
