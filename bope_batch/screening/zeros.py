"""A log of units sold that leaves out the rows on which nothing was."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.results.evaluation import ModelWarning

_MANY_ONES, _FEWEST_PERIODS = 10, 4
_MANY_GAPS = 0.02  # of the periods between each series' first and last
_EFFECT = (
    "Those are mostly rows at high prices, so without them a rise looks better than it is. Add a "
    "row with 0 units and its price wherever the product was on sale."
)


def missing_zero_warnings(
    units: NDArray[Any], days: NDArray[Any] | None, series: NDArray[Any]
) -> Iterator[ModelWarning]:
    """`series` numbers each row's product and shop, as far as the log tells them."""
    if not units.all():
        return
    if days is not None and (gaps := _gaps(days, series)):
        seen = f"{gaps:.0%} of the weeks or days between a product's first and last have no row"
    elif (ones := int((units == 1).sum())) >= _MANY_ONES:
        seen = f"{ones:,} rows sold just one"
    else:
        return
    yield ModelWarning(
        "missing_zeros",
        f"No row has 0 units, though {seen}, so weeks without sales seem to be missing. {_EFFECT}",
    )


def _gaps(days: NDArray[Any], series: NDArray[Any]) -> float:
    """The share of periods that are missing from series which have a row for most, or else 0."""
    periods = np.unique(days, return_inverse=True)[1]
    if len(steps := np.diff(np.unique(days))) and np.gcd.reduce(steps) > 1:
        periods = (days - days.min()) // np.gcd.reduce(steps)
    seen = pd.Series(periods).groupby(series).agg(["min", "max", "nunique"])
    seen = seen[seen["nunique"] >= _FEWEST_PERIODS]
    spans = (seen["max"] - seen["min"] + 1).sum()
    share = 1 - seen["nunique"].sum() / spans if spans else 0.0
    return float(share) if share > _MANY_GAPS else 0.0
