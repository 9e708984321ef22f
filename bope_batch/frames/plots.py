"""The plots of Python's answers. They need no display, and leave pyplot's state alone."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bope_batch.reporting.formatting import Lift, one_line, per
from bope_batch.reporting.report.charts import COLOURS, new_axes
from bope_batch.reporting.report.curve_charts import lift_axes
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import Basis
from bope_batch.results.proposals import PriceTestPlan

_TONES = {"safely_better": COLOURS["recovered"], "safely_worse": COLOURS["raised"]}


class Plot(Figure):
    """A notebook shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def lifts(*ranges: tuple[str, Lift, str]) -> Figure:
    """Each is a name, a lift and its verdict."""
    axes = _axes(1 + 0.4 * len(ranges))
    for place, (_, lift, verdict) in enumerate(ranges):
        colour = _TONES.get(verdict, COLOURS["logged"])
        axes.hlines(place, lift.scaled(lift.low), lift.scaled(lift.high), colour, lw=8, alpha=0.4)
        axes.plot(lift.scaled(lift.estimate), place, "o", color=colour)
        unit = ", in percent" * lift.in_percent
        axes.set_xlabel(f"Lift in {lift.basis}{unit}, from the least to the most")
    names = [one_line(name) for name, _, _ in ranges]
    axes.set_yticks(
        range(len(ranges)), [x[:39] + "…" * bool(x[39:]) for x in names], parse_math=False
    )
    axes.set_ylim(len(ranges), -1)
    axes.axvline(0, color=COLOURS["muted"], lw=0.9)
    return _figure(axes)


def curve(own: Curve, basis: Basis) -> Figure:
    axes = lift_axes(own, basis, _axes(3.6))
    axes.set_xlabel("Change in every price, shaded where it was tried")
    axes.set_ylabel(f"Lift in {basis} per {per(own)}")
    return _figure(axes)


def design(plan: PriceTestPlan) -> Figure:
    axes = _axes(3)
    colours = [COLOURS["policy" if x == plan.chosen else "logged"] for x in plan.options]
    shares, quotes = zip(*((f"{x.share:.0%}", x.quotes) for x in plan.options), strict=True)
    axes.bar(shares, quotes, color=colours)
    axes.set(xlabel="Share of the traffic that is tested", ylabel=f"{plan.per or 'quote'}s".title())
    return _figure(axes)


def _axes(height: float) -> Axes:
    return new_axes(figure=Plot(figsize=(6.4, height), layout="constrained"))


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Plot)
    return axes.figure
