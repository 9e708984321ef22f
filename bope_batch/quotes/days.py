"""The ledger's days and spans.

A *day* is the stretch of quotes that one night is the first to see, named by the date on which it
begins. A *span* is `window_days` of them. Spans follow one fixed grid, so the same quotes fall in
the same span whichever nights were run.
"""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.quotes.settings import Source
from bope_batch.quotes.window import Window, midnight

DAY = timedelta(days=1)
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def instant(moment: datetime) -> int:
    """In microseconds since 1970."""
    return (moment - _EPOCH) // _MICROSECOND


def instants(times: pd.Series) -> NDArray[np.int64]:
    return times.dt.as_unit("us").astype("int64").to_numpy(copy=True)


@dataclass(frozen=True)
class Days:
    source: Source

    def night_of(self, day: date) -> date:
        """The night whose window ends with this day."""
        return day + self._lag

    def last_of(self, night: date) -> date:
        return night - self._lag

    def first_of(self, night: date) -> date:
        return self.last_of(night) - self.length + DAY

    def start(self, day: date) -> int:
        return instant(self._end(day - DAY))

    def at(self, moment: int) -> date:
        """The day of an instant."""
        day = (_EPOCH + moment * _MICROSECOND).date() + DAY
        while self.start(day) > moment:
            day -= DAY
        return day

    def within(self, window: Window) -> tuple[date, date]:
        """The first and the last day that a window holds whole."""
        return self.at(instant(window.start) - 1) + DAY, self.at(instant(window.end)) - DAY

    def edges(self, first: date, last: date) -> NDArray[np.int64]:
        """The start of each of these days, and the end of the last."""
        return np.array([self.start(first + j * DAY) for j in range((last - first).days + 2)])

    def codes(self, first: date, last: date, moments: NDArray[np.int64]) -> NDArray[np.intp]:
        """Each instant's day, counted from the first."""
        return np.searchsorted(self.edges(first, last), moments, "right") - 1

    def span_of(self, day: date) -> date:
        """The first day of the span that holds it."""
        return day - day.toordinal() % self.source.window_days * DAY

    def span_window(self, first: date, as_of: date) -> Window:
        """A span's quotes, to be read on a later night with the purchases that count for them."""
        start, end = self._end(first - DAY), self._end(first + self.length - DAY)
        return Window(as_of, start, end, end + self._attribution)

    @property
    def length(self) -> timedelta:
        return self.source.window_days * DAY

    @property
    def _attribution(self) -> timedelta:
        return timedelta(days=self.source.attribution_days)

    @property
    def _lag(self) -> timedelta:
        return (1 + math.ceil(self.source.attribution_days)) * DAY

    def _end(self, day: date) -> datetime:
        return midnight(self.night_of(day), self.source.timezone) - self._attribution
