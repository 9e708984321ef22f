"""The report's small plots. They hold only numbers and dates, never a user's text."""

import base64
import io
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bope_batch.reporting.formatting import Earnings, Lift
from bope_batch.reporting.records import Alert, series_of
from bope_batch.results.rows import PriceBin, Result, Row

Shown = TypeVar("Shown", bound=Row)

# The page's keys are drawn in the same colours.
COLOURS = {
    "policy": "#2456c4",
    "logged": "#7b8494",
    "grid": "#e6e9ee",
    "tried": "#f3eddc",
    "muted": "#596273",
    "raised": "#c0322b",
    "recovered": "#14794a",
}
_MARKERS = {"raised": "v", "recovered": "^"}
# One size serves a phone's single column and a third of a desktop page.
_INCHES = (3.4, 1.75)
# Beyond this many nights, their dots would merge into the line.
_MOST_DOTS = 31
# Four dates fit under a plot.
_STEPS_BETWEEN_DATES = 3.5
STYLE = {
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "font.size": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "bope",
}


@mpl.rc_context(STYLE)  # type: ignore[arg-type]
def history_chart(history: Sequence[Row], alerts: Sequence[Alert]) -> str:
    """One policy's bound and estimate by night, in its verdict's basis, with its alerts."""
    axes, bounds = new_axes(), dict[Any, float]()
    for nights, rows in _stretches(axes, history):
        figures = [Earnings.of(row) if isinstance(row, Result) else None for row in rows]
        logged, estimate, bound = (
            [getattr(each, name, np.nan) for each in figures]
            for name in ("logged", "estimate", "bound")
        )
        axes.plot(nights, logged, color=COLOURS["logged"], lw=1, dashes=(3, 2))
        _draw_bound(axes, nights, bound, estimate, len(history))
        bounds |= dict(zip(nights, bound, strict=True))
    for day, state in sorted({(a.as_of, a.state) for a in alerts if a.state in _MARKERS}):
        night, colour = dates.date2num(day), COLOURS[state]
        axes.axvline(night, color=colour, lw=0.8, alpha=0.4)
        if night in bounds:
            axes.plot(night, bounds[night], _MARKERS[state], color=colour, ms=8, mec="white")
    axes.yaxis.set_major_formatter(_number)
    return _by_night(axes, history)


@mpl.rc_context(STYLE)  # type: ignore[arg-type]
def confirmation_chart(history: Sequence[Result]) -> str:
    """One policy's least lift over all nights closing in on its nightly estimate."""
    axes = new_axes()
    # Every night is on the last one's scale, so that the line moves only when the bound does.
    scale = Lift.of(history[-1])
    for nights, rows in _stretches(axes, history):
        bound = np.array([row.confirmed_lower_bound for row in rows], float) * scale.scaled(1)
        estimate = [scale.scaled(Lift.of(row).estimate) for row in rows]
        _draw_bound(axes, nights, bound, estimate, len(history))
    axes.axhline(0, color=COLOURS["muted"], lw=0.9)
    unit = "%" if scale.in_percent else ""
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:+.4g}{unit}" if value else "0")
    return _by_night(axes, history)


@mpl.rc_context(STYLE)  # type: ignore[arg-type]
def price_chart(bins: Sequence[PriceBin]) -> str:
    """How the logged prices and the policy's are spread."""
    axes = new_axes()
    edges = [bins[0].price_from, *(row.price_to for row in bins)]
    logged, candidate = [row.logged_share for row in bins], [row.candidate_share for row in bins]
    axes.stairs(logged, edges, fill=True, color=COLOURS["logged"], alpha=0.3)
    axes.stairs(candidate, edges, color=COLOURS["policy"], lw=1.6)
    axes.set_yticks([])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(_number)
    return as_address(axes, left=0.04)


def _stretches(axes: Axes, history: Sequence[Shown]) -> Iterator[tuple[Any, list[Shown]]]:
    """The nights and rows of each run of comparable results, with a line drawn between runs."""
    stretches = groupby(history, lambda row: (series_of(row), row.method_version))
    for number, (_, stretch) in enumerate(stretches):
        rows = list(stretch)
        nights = dates.date2num([row.as_of for row in rows])
        if number:
            axes.axvline(nights[0] - 0.5, color=COLOURS["muted"], lw=0.8, ls=":")
        yield nights, rows


def _draw_bound(axes: Axes, nights: Any, bound: Any, estimate: Any, n_nights: int) -> None:
    dot = "o" if n_nights <= _MOST_DOTS or len(nights) == 1 else ""
    axes.fill_between(nights, bound, estimate, color=COLOURS["policy"], alpha=0.1, lw=0)
    axes.plot(nights, estimate, color=COLOURS["policy"], lw=0.8, alpha=0.55)
    axes.plot(nights, bound, color=COLOURS["policy"], lw=1.8, marker=dot, ms=2.5)


def _by_night(axes: Axes, history: Sequence[Row]) -> str:
    first, last = dates.date2num([history[0].as_of, history[-1].as_of])
    step = max(1, int(np.ceil((last - first) / _STEPS_BETWEEN_DATES)))
    axes.set_xticks(np.arange(last, first - 0.5, -step))
    axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
    axes.margins(x=0.07, y=0.12)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.grid(axis="y", color=COLOURS["grid"], lw=0.8)
    return as_address(axes, left=0.14)


def new_axes(inches: tuple[float, float] = _INCHES, figure: Figure | None = None) -> Axes:
    axes = (figure or Figure(figsize=inches)).subplots()
    axes.spines[["top", "left", "right"]].set_visible(False)
    axes.spines["bottom"].set_color(COLOURS["grid"])
    axes.tick_params(length=0, labelcolor=COLOURS["muted"])
    axes.set_axisbelow(True)
    return axes


def _number(value: float, _position: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.4g}{suffix}"
    return f"{value:z,.5g}"


def as_address(axes: Axes, left: float) -> str:
    """The plot as a `data:` address, so that the page needs no second file."""
    figure, svg = axes.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.subplots_adjust(left=left, right=0.96, bottom=0.13, top=0.97)
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(svg, format="svg", transparent=True, metadata=unsigned)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
