"""The axis that a leaderboard's intervals share."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from matplotlib.ticker import MaxNLocator

from bope_batch.reporting.formatting import Lift

# An interval that reaches this many times farther than the typical one runs off the axis.
# Drawn whole, one policy that nobody can judge would shrink all the others to dots.
_REACH = 5


@dataclass(frozen=True)
class LiftAxis:
    """Lifts, in the unit of `Lift.scaled`, from `low` at the left edge to `high` at the right."""

    low: float
    high: float
    unit: str

    @classmethod
    def spanning(cls, lifts: Sequence[Lift]) -> "LiftAxis":
        ends = [(lift.scaled(lift.low), lift.scaled(lift.high)) for lift in lifts]
        extents = [max(-low, high) for low, high in ends if low or high] or [1.0]
        reach = _REACH * median(extents)
        low = max(min([0.0, *(low for low, _ in ends)]), -reach)
        high = min(max([0.0, *(high for _, high in ends)]), reach)
        margin = 0.06 * (high - low) or 1
        unit = "%" if all(lift.in_percent for lift in lifts) else ""
        return cls(low - margin, high + margin, unit)

    def place(self, value: float) -> float:
        """The distance from the left edge in percent of the width, stopping at the edges."""
        return round(min(max(100 * (value - self.low) / (self.high - self.low), 0), 100), 2)

    def shows(self, value: float) -> bool:
        return self.low <= value <= self.high

    def ticks(self) -> list[tuple[float, str]]:
        """Each round value's place and label."""
        values = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        return [
            (self.place(value), f"{value:+,.6g}{self.unit}" if value else "0")
            for value in values
            if 3 < self.place(value) < 97
        ]
