"""What the safe model takes on trust where the log is silent."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

from bope_batch.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The safe model's assumptions, in a pricing manager's terms.

    Attributes:
        price_sensitivity: The least and the most that a 1% price rise plausibly lowers the
            average customer's odds of buying, in percent.
        surprise: How far demand may bend away from one steady sensitivity along its curve, at
            round prices and at prices that were never tried. 1 is the default allowance, and 2
            doubles it.
        demand_falls_with_price: No customer is more likely to buy at a higher price.
        stable_market: Demand does not follow the calendar, so price differences between days,
            weekdays and hours count as evidence.
        hidden_sensitivity: The bias in price sensitivity to charge for, in case something that
            is not among the features moved both the logged prices and demand. At 1, quotes that
            were 1% dearer may have gone to customers whose odds of buying were 1% higher or lower
            anyway. Prices declared as randomized are not charged.
    """

    price_sensitivity: tuple[float, float] = (0.0, 6.0)
    surprise: float = 1.0
    demand_falls_with_price: bool = True
    stable_market: bool = False
    hidden_sensitivity: float = 0.0

    def __post_init__(self) -> None:
        given = self.price_sensitivity
        ends = tuple(given) if isinstance(given, Iterable) else ()
        if len(ends) != 2 or not all(map(_is_number, ends)) or not 0 <= ends[0] < ends[1] <= 100:
            raise InputError(
                f"price_sensitivity is {given!r}; give the least and the most as two rising "
                "numbers from 0 to 100, such as 0 and 6."
            )
        if not (_is_number(self.surprise) and 0 < self.surprise <= 10):
            raise InputError(f"surprise is {self.surprise!r}; give a number above 0 and up to 10.")
        hidden = self.hidden_sensitivity
        if isinstance(hidden, bool) or not (_is_number(hidden) and 0 <= hidden <= 100):
            raise InputError(
                f"hidden_sensitivity is {hidden!r}; give a number from 0 to 100, such as 0.5."
            )
        for name in ("demand_falls_with_price", "stable_market"):
            switch = getattr(self, name)
            if not isinstance(switch, Hashable) or switch not in {True, False}:
                raise InputError(f"{name} is {switch!r}; give True or False, without quotes.")
            object.__setattr__(self, name, bool(switch))
        object.__setattr__(self, "surprise", float(self.surprise))
        object.__setattr__(self, "hidden_sensitivity", float(hidden))
        object.__setattr__(self, "price_sensitivity", (float(ends[0]), float(ends[1])))


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and math.isfinite(value)
