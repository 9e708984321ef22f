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
    zeros, ones, twos = (int(np.sum(units == x)) for x in range(3))
    signs = {
        "{:,} weeks or days between a product's first and last have no row": 0
        if days is None
        else _gaps(days, series),
        # Chao's lower bound on the zeros of any mixture of Poisson counts.
        f"{ones:,} rows sold just one": ones * (ones - 1) // (2 * twos + 2),
    }
    for seen, missing in signs.items():
        if missing >= max(_FEWEST_MISSING, zeros / _HARDLY_ANY):
            yield ModelWarning(
                "missing_zeros",
                f"Weeks without sales seem to be missing: {seen.format(missing)}, and {zeros:,} "
                "have 0 units. The missing rows are mostly at high prices, so a rise looks better "
                "than it is. Add a row with 0 units and its price wherever the product was on "
                "sale.",
            )
            return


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
