"""Signs that a loader has stalled: quotes that stop, and days on which nothing was bought."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.quotes.offers import as_offers
from bope_batch.quotes.parsing.identifiers import MANY
from bope_batch.quotes.window import Window
from bope_batch.results.evaluation import ModelWarning

_DAY, _HOLIDAY, _LONG_WEEKEND, _WEEK = (pd.Timedelta(days=days) for days in (1, 2, 3, 7))
_BY_CHANCE = 1e-9  # every stretch and every day of every night is tested
# With no sale at all there is no rate to test against, but no live product fails this often.
_MANY_REFUSALS = 1_000
_THOSE = "the {n:,} quotes from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class Stall:
    """Quotes or purchases that seem to be missing.

    Attributes:
        since: When they stop.
        lasting: Whether they are still missing at the window's end.
    """

    message: str
    since: datetime
    lasting: bool

    @property
    def warning(self) -> ModelWarning:
        return ModelWarning("missing_rows", self.message)


def find_stalls(quotes: pd.DataFrame, window: Window) -> list[Stall]:
    """The stalls in a whole window's quotes, which are oldest first."""
    return [
        *missing_purchases(as_offers(quotes), window),
        *missing_quotes(quotes["quoted_at"], window.end),
    ]


def missing_quotes(times: pd.Series, end: datetime) -> Iterator[Stall]:
    """Quotes came for days, and then stopped for twice as long as ever before."""
    if len(times) < MANY or (span := times.iloc[-1] - times.iloc[0]) < _DAY:
        return
    silence = end - times.iloc[-1]
    # Less than a week may not have shown the weekend's pause yet.
    if silence > max(2 * times.diff().max(), _HOLIDAY if span >= _WEEK else _LONG_WEEKEND):
        message = (
            f"The last quote is from {times.iloc[-1]:%Y-%m-%d}, {silence.days} days before the "
            "window ends, so these results are stale. Check that quotes are still being loaded."
        )
        yield Stall(message, times.iloc[-1], lasting=True)


def missing_purchases(quotes: pd.DataFrame, window: Window) -> Iterator[Stall]:
    """A whole day or more with too many quotes for none to have been bought."""
    bought = quotes["purchased"]
    if bought.all():
        return
    # A shop that is open for eight hours has had a day without sales well within 24 of them.
    day = ((quotes["quoted_at"] - window.cutoff) // _DAY).to_numpy()
    day = day - day.min()
    size, sales = np.bincount(day), np.bincount(day, bought)
    usual = np.median(sales[size > 0] / size[size > 0])
    stretches = _stretches(quotes, ((sales == 0) & ((1 - usual) ** size < _BY_CHANCE))[day])
    refused = stretches[~stretches["bought"]]
    unlikely = (1 - bought.mean()) ** refused["n"] < _BY_CHANCE
    unlikely |= refused["n"] >= max(len(quotes), _MANY_REFUSALS)
    found = refused[(unlikely & refused["long"]) | refused["marked"]]
    is_last = found.index == stretches.index[-1]
    for stretch in found[is_last | found.index.isin(found["n"].nlargest(2).index)].itertuples():
        those = _THOSE.format_map(stretch._asdict())
        message = (
            f"None of {those} was bought, so these results are marked stale. If purchases are "
            "missing, load them and run again."
        )
        yield Stall(message, stretch.start, stretch.Index == stretches.index[-1])


def missing_refusals(quotes: pd.DataFrame) -> Iterator[ModelWarning]:
    """A warning for a day or more with too many quotes for all to have been bought."""
    stretches = _stretches(quotes, np.zeros(len(quotes), dtype=bool))
    unlikely = quotes["purchased"].mean() ** stretches["n"] < _BY_CHANCE
    found = stretches[stretches["bought"] & stretches["long"] & unlikely]
    for stretch in found.nlargest(2, "n").to_dict("records"):
        yield ModelWarning(
            "missing_rows",
            f"Every one of {_THOSE.format_map(stretch)} was bought. If refused quotes are deleted "
            "or archived, the estimates and bounds are too high: shorten window_days, or read the "
            "archive too.",
        )


def _stretches(quotes: pd.DataFrame, marked: NDArray[np.bool_]) -> pd.DataFrame:
    """The runs of quotes with one outcome that last a day or hold a marked quote, and the last."""
    bought, times = quotes["purchased"].to_numpy(), quotes["quoted_at"].array
    first = np.flatnonzero(np.append(True, bought[1:] != bought[:-1])[: len(bought)])
    last = np.append(first[1:], len(bought))[: len(first)] - 1
    long = np.asarray(times[last] - times[first] >= _DAY)
    has_mark = np.logical_or.reduceat(marked, first)
    kept = long | has_mark | (last == len(bought) - 1)
    first, last = first[kept], last[kept]
    return pd.DataFrame(
        {
            "bought": bought[first],
            "n": last - first + 1,
            "start": times[first],
            "end": times[last],
            "marked": has_mark[kept],
            "long": long[kept],
        }
    )
