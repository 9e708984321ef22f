"""A log of units sold that leaves out the rows on which nothing was."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.results.evaluation import ModelWarning

_FEWEST_MISSING, _FEWEST_PERIODS = 7, 4
_HARDLY_ANY = 0.1  # the rows with 0, as a share of those that seem to be missing
# With more gaps than this, the rows are no series at all.
_FEWEST_GAPS, _MOST_GAPS = 0.01, 0.5


def missing_zero_warnings(
    units: NDArray[Any], days: NDArray[Any] | None, series: NDArray[Any]
) -> Iterator[ModelWarning]:
    """`series` numbers each row's product and shop, as far as the log tells them."""
    least = units[units > 0].min(initial=np.inf)
    zeros, ones, twos = (int(np.sum(units == x)) for x in (0, least, 2 * least))
    enough = max(_FEWEST_MISSING, zeros / _HARDLY_ANY)
    remedy = (
        "Such weeks are mostly at high prices, so without them a rise looks better than it is. Add "
        "a row with 0 units and its price wherever the product was on sale."
    )
    # Chao's lower bound on the zeros of any mixture of Poisson counts.
    if ones * (ones - 1) // (2 * twos + 2) >= max(enough, _FEWEST_GAPS * len(units)):
        yield ModelWarning(
            "missing_zeros",
            f"Weeks without sales seem to be missing: {ones:,} rows sold just {least:g}, and "
            f"{zeros:,} sold 0, so there is no verdict. {remedy}",
        )
    elif days is not None and (gaps := _gaps(days, series)) >= enough:
        yield ModelWarning(
            "missing_rows",
            f"Weeks without sales may be missing: {gaps:,} weeks or days between a product's first "
            f"and last have no row, and {zeros:,} sold 0. {remedy} Weeks in which it was not do no "
            "harm.",
        )


def _gaps(days: NDArray[Any], series: NDArray[Any]) -> int:
    """The periods that are missing, if each series has one row for most of the log's."""
    periods = pd.Series(np.unique(days, return_inverse=True)[1])
    if (step := np.gcd.reduce(np.diff(np.unique(days)))) > 1:
        periods = pd.Series((days - days.min()) // step)
    seen = periods.groupby(series).agg(["min", "max", "nunique"])
    if seen["nunique"].sum() < (1 - _FEWEST_GAPS) * len(days):
        return 0
    seen = seen[seen["nunique"] >= _FEWEST_PERIODS]
    spans = int((seen["max"] - seen["min"] + 1).sum())
    missing = spans - int(seen["nunique"].sum())
    return missing if _FEWEST_GAPS * spans < missing < _MOST_GAPS * spans else 0
