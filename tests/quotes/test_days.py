from datetime import date

from hypothesis import given
from hypothesis import strategies as st

from bope_batch.quotes.days import DAY, Days, instant
from bope_batch.quotes.settings import Source
from bope_batch.quotes.window import Window


@given(
    night=st.dates(date(2026, 3, 1), date(2026, 4, 30)),
    timezone=st.sampled_from(["UTC", "Europe/Berlin", "America/Los_Angeles", "Pacific/Auckland"]),
    window_days=st.integers(1, 40),
    attribution_days=st.sampled_from([0.25, 1, 2.5, 14]),
)
def test_days_and_spans_tile_the_nights_windows_across_a_change_of_the_clocks(night, **settings):
    source = Source(**settings)
    days, window = Days(source), Window.for_night(night, source)
    last = days.last_of(night)
    assert days.start(last) == instant(Window.for_night(night - DAY, source).end)
    assert (days.at(instant(window.end) - 1), days.at(instant(window.end))) == (last, last + DAY)
    first, through = days.within(window)
    assert through == last and days.start(first - DAY) < instant(window.start) <= days.start(first)
    span = days.span_of(last)
    own, following = (days.span_window(x, night) for x in (span, span + days.length))
    assert own.end == following.start and own.start < window.end <= own.end
    assert days.within(own) == (span, span + days.length - DAY)
