"""The limits on a rule as a whole: on what it sells and earns, and on whose prices it moves."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.estimands import Estimand
from bope_batch.estimation.problem import Array
from bope_batch.estimation.protected import gap_warnings, relative_change, who_pays_more
from bope_batch.results.proposals import Limit

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Floor:
    """`estimand` must be at least `least`. Only a bound can show that."""

    name: Limit
    estimand: Estimand
    least: float = 0.0


@dataclass(frozen=True)
class Constraints:
    """The `floors` depend on demand. The others depend on the prices alone, and hold exactly."""

    floors: tuple[Floor, ...]
    max_average_change: float | None

    @classmethod
    def read(
        cls,
        terms: Terms,
        min_conversion: Any,
        min_revenue: Any,
        max_average_change: Any,
        counts_several: bool = False,
    ) -> "Constraints":
        """With `counts_several`, conversion is items or units sold, and may pass 1."""
        floors = [Floor("max_conversion_drop", x) for x in terms.guardrail]
        if min_conversion is not None:
            if not (
                counts_several
                and isinstance(min_conversion, Real)
                and 1 <= float(min_conversion) < math.inf
            ):
                _check_share("min_conversion", min_conversion, "0.3 for 30% of the quotes")
            floors.append(Floor("min_conversion", Estimand("conversion"), float(min_conversion)))
        if min_revenue is not None:
            if terms.basis != "profit":
                raise InputError(
                    "min_revenue is for when the aim is profit. Give unit costs, and set "
                    "verdict_basis to profit."
                )
            floors.append(_revenue_floor(min_revenue))
        if max_average_change is not None:
            _check_share("max_average_change", max_average_change, "0.03 for 3% either way")
        return cls(tuple(floors), max_average_change)

    def broken_by(self, target: Array, terms: Terms) -> list[Limit]:
        """Of those on the prices. Both the mean change and the change in the mean price count."""
        found, baseline = list[Limit](), terms.baseline
        if self.max_average_change is not None:
            means = relative_change(target, baseline).mean(), target.sum() / baseline.sum() - 1
            if max(abs(x) for x in means) > self.max_average_change + _ROUNDING:
                found.append("max_average_change")
        if terms.max_gap is not None:
            groups = who_pays_more(terms.protected, target, baseline)
            found += ["max_gap"] if gap_warnings(groups, terms.max_gap) else []
        return found


def _revenue_floor(given: Any) -> Floor:
    is_share = isinstance(given, str) and given.strip().endswith("%")
    try:
        amount = float(given.strip()[:-1]) / 100 if is_share else float(given)
    except (TypeError, ValueError):
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise InputError(
            f"min_revenue is {given!r}; give an amount per quote, or a share of the baseline's "
            "revenue such as 98%."
        )
    if is_share:
        return Floor("min_revenue", Estimand("revenue", amount))
    return Floor("min_revenue", Estimand("revenue"), amount)


def _check_share(name: str, value: Any, example: str) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < 1):
        raise InputError(f"{name} is {value!r}; give a share below 1, such as {example}.")
