"""How a log came about, and the arguments that say so to `fit`."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.quotes.settings import Design


def role_arguments(quotes: pd.DataFrame, design: Design) -> dict[str, Any]:
    """The keyword arguments of `fit` for the roles that these quotes have.

    Args:
        quotes: Role columns, as in a snapshot or a file, in the order of the fit.
        design: A night's [source] section, or a file's own design.

    Returns:
        Those that apply, such as `quoted_at` and `arms`.
    """
    clustered = design.repeat_quotes == "all"
    unit = design.randomized_by
    arguments = {
        "quoted_at": local_times(quotes, design.timezone),
        "arms": quotes.get("arm"),
        # With one quote for each customer, randomizing customers is randomizing quotes.
        "randomized_by": "quote" if unit == "customer" and not clustered else unit,
        "customers": quotes.get("customer_id") if clustered else None,
        "quantities": quotes.get("quantity"),
        "offers": quotes.get("offer"),
        "items": quotes.get("item"),
        "units": quotes.get("units"),
        "batches": quotes.get("batch"),
        "split": design.split,
    }
    return {name: value for name, value in arguments.items() if value is not None}


def local_times(quotes: pd.DataFrame, timezone: str) -> pd.Series | None:
    """What the clock showed at each quote, if they have a time. One with no zone is local."""
    if "quoted_at" not in quotes:
        return None
    times = quotes["quoted_at"]
    return times if times.dt.tz is None else times.dt.tz_convert(timezone).dt.tz_localize(None)


def quoted_after(quotes: pd.DataFrame, timezone: str, day: date | None) -> NDArray[np.bool_]:
    """Which quotes are from a later local day: those that may judge a policy trained through it."""
    if day is None:
        return np.ones(len(quotes), dtype=bool)
    times = local_times(quotes, timezone)
    assert times is not None
    return times.to_numpy().astype("datetime64[D]") > np.datetime64(day)
