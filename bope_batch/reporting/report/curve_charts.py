"""The plots of a price curve and of a frontier. Rules are marked by number, never by name."""

from collections.abc import Sequence
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bope_batch.reporting.formatting import Lift
from bope_batch.reporting.report.charts import COLOURS, STYLE, as_address, new_axes
from bope_batch.reporting.suggestions import FrontierRow
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import Basis
from bope_batch.results.rows import Result

_INCHES = (3.4, 2.3)
_STANDARD_ERRORS = 1.645  # raw conversions are drawn with 90% intervals


@mpl.rc_context(STYLE)  # type: ignore[arg-type]
def curve_charts(curve: Curve, marked: Sequence[Result]) -> dict[str, str]:
    """A plot for the lift in revenue, for any in profit, and for conversion, by those names."""
    changes, charts = [100 * point.price_change for point in curve.points], {}
    for basis in curve.bases:
        axes, scale_of = lift_axes(curve, basis), Lift.of_point(curve, curve.today, basis)
        own = [(row.lift if basis == "revenue" else row.profit_lift) or 0.0 for row in marked]
        _mark(axes, marked, [*map(scale_of.scaled, own)])
        charts[str(basis)] = as_address(axes, left=0.15)

    axes, scale = _axes(curve), 1 if curve.outcome else 100
    _line(axes, curve, [scale * point.conversion for point in curve.points])
    if shown := [x for x in curve.well_tried if changes[0] <= 100 * x.change <= changes[-1]]:
        at, raw, fitted, counts = np.array(
            [[100 * x.change, x.conversion, x.model_conversion, x.n_quotes] for x in shown]
        ).T
        # The noise of a number sold does not follow from its mean, so it gets no bars.
        errors = (
            None
            if curve.outcome
            else scale * _STANDARD_ERRORS * np.sqrt(np.maximum(raw * (1 - raw), 0) / counts)
        )
        axes.errorbar(at, scale * raw, errors, fmt="o", ms=3, lw=0.9, color=COLOURS["logged"])
        axes.plot(at, scale * fitted, "x", ms=4, color=COLOURS["policy"])
    _mark(axes, marked, [scale * row.conversion for row in marked])
    axes.yaxis.set_major_formatter(lambda y, _: f"{y:.4g}" + "%" * (not curve.outcome))
    return charts | {"conversion": as_address(axes, left=0.15)}


def lift_axes(curve: Curve, basis: Basis, on: Axes | None = None) -> Axes:
    """The lift and its band against the change in price, over the prices that were tried."""
    axes, lifts = _axes(curve, on), [Lift.of_point(curve, point, basis) for point in curve.points]
    estimate, low, high = (
        [x.scaled(getattr(x, name)) for x in lifts] for name in ("estimate", "low", "high")
    )
    changes = [100 * point.price_change for point in curve.points]
    axes.fill_between(changes, low, high, color=COLOURS["policy"], alpha=0.15, lw=0)
    _line(axes, curve, estimate)
    axes.axhline(0, color=COLOURS["muted"], lw=0.9)
    axes.yaxis.set_major_formatter(partial(_signed, "%" * lifts[0].in_percent))
    return axes


@mpl.rc_context(STYLE)  # type: ignore[arg-type]
def frontier_chart(points: Sequence[FrontierRow], row: Result) -> str:
    axes, rules = new_axes((5.6, 2.8)), [point for point in points if point.number]
    scale, unit = (1, f" {row.outcome}") if row.outcome else (100, "% bought")
    at = [scale * point.conversion for point in rules]
    low, estimate = (
        [x.lift.scaled(getattr(x.lift, y)) for x in rules] for y in ("low", "estimate")
    )
    axes.fill_between(at, low, estimate, color=COLOURS["policy"], alpha=0.15, lw=0)
    axes.plot(at, low, color=COLOURS["policy"], lw=1.6)
    axes.axhline(0, color=COLOURS["muted"], lw=0.9)
    for point in points:
        place = scale * point.conversion, point.lift.scaled(point.lift.low)
        if point.number:
            _number(axes, point.number, place)
        else:
            axes.plot(*place, "D", ms=5, color=COLOURS["muted"])
        axes.annotate(point.mark, place, (-8, 4), textcoords="offset points", ha="right")
    axes.margins(0.15)
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:.4g}{unit}")
    first, last = axes.get_xlim()
    room = (last - first) / 15  # for a label's second half
    axes.set_xticks([x for x in MaxNLocator(5).tick_values(first, last) if first < x < last - room])
    axes.yaxis.set_major_formatter(partial(_signed, "%" * points[0].lift.in_percent))
    axes.grid(axis="y", color=COLOURS["grid"], lw=0.8)
    return as_address(axes, left=0.1)


def _axes(curve: Curve, on: Axes | None = None) -> Axes:
    axes = on or new_axes(_INCHES)
    if curve.tried_from is not None and curve.tried_to is not None:
        axes.axvspan(
            100 * curve.tried_from, 100 * curve.tried_to, color=COLOURS["tried"], lw=0, zorder=0
        )
    axes.set_xlim(105 * curve.points[0].price_change, 105 * curve.points[-1].price_change)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:+.4g}%" if x else "0")
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="y", color=COLOURS["grid"], lw=0.8)
    return axes


def _line(axes: Axes, curve: Curve, values: Sequence[float]) -> None:
    """Dashed wherever it leads to a point that is assumed."""
    for j in range(1, len(values)):
        ends = curve.points[j - 1 : j + 1]
        is_assumed = any(x.evidence == "assumed" for x in ends if x.price_change)
        at = [100 * x.price_change for x in ends]
        axes.plot(
            at, values[j - 1 : j + 1], "--" if is_assumed else "-", color=COLOURS["policy"], lw=1.6
        )


def _signed(unit: str, value: float, _: int) -> str:
    return f"{value:+.4g}{unit}" if value else "0"


def _mark(axes: Axes, rows: Sequence[Result], values: Sequence[float]) -> None:
    for number, (row, value) in enumerate(zip(rows, values, strict=True), start=1):
        _number(axes, str(number), (100 * (row.price_change or 0), value))


def _number(axes: Axes, number: str, at: tuple[float, float]) -> None:
    axes.plot(*at, "o", ms=10, mfc="white", mec=COLOURS["muted"], mew=0.9)
    axes.annotate(number, at, ha="center", va="center_baseline", fontsize=7)
