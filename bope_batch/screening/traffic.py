"""Days with far more quotes than the days around them, as a scraper or a promotion brings."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bope_batch.results.evaluation import ModelWarning

_NEIGHBOURS, _FEWEST_DAYS = 28, 5
# The upper quartile is a busy day, even for a business that is busy only at weekends.
_BUSY = 0.75
_TIMES, _MORE = 3, 50
_LISTED = 3


def busy_day(quotes: NDArray[np.integer], suspects: int = 0) -> NDArray[np.integer]:
    """For each day with quotes, in order, a busy day's traffic over the four weeks up to it.

    However few the days, it is none of the `suspects` busiest.
    """
    size = min(len(quotes), _NEIGHBOURS)
    place = max(min(int(_BUSY * (size - 1) + 0.5), size - 1 - suspects), 0)
    busy = np.partition(sliding_window_view(quotes, size), place, axis=1)[:, place]
    return np.pad(busy, (size - 1, 0), "edge")


def unusual_days(quotes: NDArray[np.integer], suspects: int = 0) -> NDArray[np.bool_]:
    """Which of these days, in order, had many times a busy day's quotes."""
    busy = busy_day(quotes, suspects)
    return quotes > np.maximum(_TIMES * busy, busy + _MORE)


def unusual_day_warnings(
    days: NDArray[np.integer], purchased: NDArray[np.floating]
) -> Iterator[ModelWarning]:
    """`days` has each quote's, counted from 1970."""
    first = days.min()
    quotes, sales = np.bincount(days - first), np.bincount(days - first, purchased)
    filled = np.flatnonzero(quotes)
    quotes, sales = quotes[filled], sales[filled]
    if len(quotes) < _FEWEST_DAYS or not (unusual := unusual_days(quotes)).any():
        return
    largest = np.flatnonzero(unusual)[np.argsort(-quotes[unusual], kind="stable")]
    others = sales[~unusual].sum() / quotes[~unusual].sum()
    said = [
        f"{np.datetime64(int(first + filled[j]), 'D')} had {quotes[j]:,} quotes, of which "
        f"{sales[j] / quotes[j]:.0%} were bought"
        for j in largest[:_LISTED]
    ] + [f"{len(largest) - _LISTED:,} more were like them"] * (len(largest) > _LISTED)
    yield ModelWarning(
        "unusual_day",
        f"Traffic was unusual: {'; '.join(said)}. A busy day has about "
        f"{busy_day(quotes)[largest[0]]:,}, and {others:.0%} of the other days' quotes were "
        "bought. A verdict leans on such a day, though no policy is confirmed by it. If its "
        "quotes are not customers', remove them.",
    )
