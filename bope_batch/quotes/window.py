"""Which quotes and purchases a night may see."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from bope_batch.errors import InputError
from bope_batch.quotes.settings import Source


@dataclass(frozen=True)
class Window:
    """Quotes from `start` up to `end` are evaluated, knowing what happened before `cutoff`.

    Quotes from `end` to `cutoff` may still be bought. The times are in UTC.
    """

    as_of: date
    start: datetime
    end: datetime
    cutoff: datetime

    @classmethod
    def for_night(cls, as_of: date, source: Source) -> Self:
        if as_of.year <= 1971:
            raise InputError(f"The night of {as_of} is too long ago. Give a date after 1971.")
        # Arithmetic in UTC gives every quote the same time to be bought, whatever the clocks do.
        cutoff = midnight(as_of, source.timezone)
        end = cutoff - timedelta(days=source.attribution_days)
        return cls(as_of, end - timedelta(days=source.window_days), end, cutoff)

    @property
    def attribution(self) -> timedelta:
        return self.cutoff - self.end

    def earlier(self, days: int) -> Self:
        """The days just before this window, which share no quote with it."""
        start = self.start - timedelta(days=days)
        return type(self)(self.as_of, start, self.start, self.start + self.attribution)


def midnight(day: date, timezone: str) -> datetime:
    """When a local day begins, in UTC."""
    return datetime.combine(day, time(), ZoneInfo(timezone)).astimezone(UTC)


def today(source: Source) -> date:
    return datetime.now(ZoneInfo(source.timezone)).date()
