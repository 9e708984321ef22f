"""How figures and names are written, alike in the terminal, the report and alerts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from bope_batch.reporting.records import Alert
from bope_batch.results.curve import Curve, CurvePoint
from bope_batch.results.evaluation import ArmComparison, Basis
from bope_batch.results.proposals import ArmVerdicts
from bope_batch.results.rows import ALL_QUOTES, Failure, Key, Result, Row
from bope_batch.results.track_record import TrackRecord

Measured = Result | Curve | ArmVerdicts

VERDICTS = {
    "safely_better": "safely better",
    "inconclusive": "inconclusive",
    "too_little_data": "too little data",
    "safely_worse": "safely worse",
    "waiting": "waiting",
    "failed": "failed",
}
BASELINES = {"lasso": "LASSO", "sppe": "SPPE", "bope": "BOPE"}
# Invisible, but part of the spelling of Persian words and of emoji.
_JOINERS = "\u200c\u200d"


def money(value: float, like: float | None = None) -> str:
    """An amount in no particular currency, with the decimals that suit the size of `like`."""
    size = abs(like or value)
    if size >= 10_000:
        decimals = 0
    elif size >= 1 or size == 0:
        decimals = 2
    else:
        decimals = min(2 - math.floor(math.log10(size)), 8)
    return f"{value:z,.{decimals}f}"


def signed(amount: float, like: float | None = None) -> str:
    """A gain or a loss that is a sum over many quotes, so that hundreds need no cents."""
    size = abs(like or amount)
    return "+" * (amount > 0) + (f"{amount:z,.0f}" if size >= 100 else money(amount, like))


def at_least(amount: float, like: float | None = None) -> str:
    """A lower bound on such a sum. "At least -900" would read as a loss of 900 or more."""
    return f"at {'least' if amount >= 0 else 'worst'} {signed(amount, like)}"


def share(value: float) -> str:
    """A percentage. A conversion of one in 5,000 must not read as none."""
    return f"{value:.2%}" if 0 < value < 0.01 else f"{value:z.1%}"


def per(result: Measured | TrackRecord) -> str:
    """What its money is per, and its quotes count."""
    return result.per or "quote"


def sold(value: float, result: Measured) -> str:
    """A conversion: a share of the quotes or offers, or else a number sold on each."""
    return money(value) if result.outcome else share(value)


def sold_heading(result: Measured, of_share: str = "Conversion") -> str:
    return f"{result.outcome.title()} sold" if result.outcome else of_share


def sales(value: float, result: Result) -> str:
    """A conversion in words."""
    how = f"{result.outcome} sold per {per(result)}" if result.outcome else "bought"
    return f"{sold(value, result)} {how}"


def conversion_of(result: Result) -> str:
    """The logged one, as a clause."""
    shown = sold(result.logged_conversion, result)
    if result.outcome:
        return f"{shown} {result.outcome} were sold per {per(result)}"
    return f"{shown} of {per(result)}s were bought"


def change(value: float) -> str:
    """In price, as a share."""
    return f"{value:+.1%}" if abs(value) >= 5e-4 else "none"


def headroom(factor: float) -> str:
    """Rounded down, since it is how far a verdict can be trusted."""
    return f"{math.floor(10 * factor) / 10:,.1f}×"


def rounded_down(bias: float) -> str:
    """A verdict's robustness, which must not read as more than it is."""
    return f"{math.floor(100 * bias) / 100:,.2f}" if bias >= 0.01 else "under 0.01"


def confidence(epsilon: float) -> str:
    return f"{100 * (1 - epsilon):.6g}%"


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def one_line(text: object) -> str:
    """Someone's text without the line breaks and escape codes that would act on a terminal."""
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in str(text))


def segment_of(row: Key) -> str | None:
    """The row's segment, or None where the quotes are not segmented."""
    return None if row.segment == ALL_QUOTES else row.segment


def subject(row: Key) -> str:
    """The policy and its segment, as the subject of a sentence."""
    segment = segment_of(row)
    return one_line(f'"{row.policy}"' + (f' in segment "{segment}"' if segment else ""))


def verdict_of(row: Row) -> str:
    return row.status if isinstance(row, Failure) else row.verdict


def baseline_of(row: Result) -> str:
    """What the row's lifts are against, as the object of a sentence."""
    if row.baseline is None:
        return "the logged prices"
    return f'the baseline "{one_line(row.baseline)}"'


@dataclass(frozen=True)
class Earnings:
    """What a policy would earn per quote, in revenue or in profit."""

    basis: Basis
    logged: float
    estimate: float
    bound: float

    @classmethod
    def of(cls, row: Result, basis: Basis | None = None) -> "Earnings":
        """By default in the basis of the row's verdict."""
        if (basis or row.verdict_basis) == "revenue":
            return cls("revenue", row.logged_revenue, row.estimate, row.lower_bound)
        figures = (row.logged_profit, row.profit, row.profit_lower_bound)
        return cls("profit", *(figure or 0.0 for figure in figures))

    @property
    def bound_name(self) -> str:
        return "safe bound" if self.basis == "revenue" else "safe bound on profit"


@dataclass(frozen=True)
class Lift:
    """A lift and its range, in money per quote, over a baseline that earns `base`.

    Attributes:
        is_realized: Whether the policy's earnings were seen. It is then the baseline that is in
            doubt: a smaller lift means a larger baseline, of which it is a smaller share still.
    """

    basis: Basis
    base: float
    estimate: float
    low: float
    high: float
    is_realized: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, row: Result) -> "Lift":
        """The lift that the verdict rests on, with the verdict's own bounds."""
        return cls(
            row.verdict_basis,
            row.baseline_earnings() or 0.0,
            (row.profit_lift if row.verdict_basis == "profit" else row.lift) or 0.0,
            row.verdict_lower_bound,
            row.verdict_upper_bound,
        )

    @classmethod
    def alone(cls, row: Result, basis: Basis | None) -> "Lift | None":
        """With the bounds that hold for this one policy, if the row has that basis."""
        name, basis = ("profit_lift", basis) if basis == "profit" else ("lift", "revenue")
        figures = (getattr(row, name + end) for end in ("", "_lower_bound", "_upper_bound"))
        return cls._if_known(basis, row.baseline_earnings(basis), *figures)

    @classmethod
    def of_record(cls, record: TrackRecord) -> "Lift | None":
        bounds = record.realized_lift_lower_bound, record.realized_lift_upper_bound
        lift = cls._if_known(record.basis, record.realized_baseline, record.realized_lift, *bounds)
        return lift and replace(lift, is_realized=True)

    @classmethod
    def _if_known(cls, basis: Basis | None, *figures: float | None) -> "Lift | None":
        known = [figure for figure in figures if figure is not None]
        return cls(basis, *known) if basis and len(known) == len(figures) else None

    @classmethod
    def of_arm(
        cls, arm: ArmComparison, control: ArmComparison, basis: Basis = "revenue"
    ) -> "Lift | None":
        """A safe gain's percentages allow for the error in what the control earned."""
        bounds = arm.lift_lower_bound, arm.lift_upper_bound
        lift = cls._if_known(basis, control.revenue, arm.lift, *bounds)
        return lift and replace(lift, is_realized=lift.low > 0)

    @classmethod
    def of_point(cls, curve: Curve, point: CurvePoint, basis: Basis) -> "Lift":
        """`basis` is one of the curve's."""
        level, name = ("profit", "profit_lift") if basis == "profit" else ("estimate", "lift")
        figures = (getattr(point, name + end) for end in ("", "_lower_bound", "_upper_bound"))
        return cls(basis, getattr(curve.today, level), *figures)

    @property
    def in_percent(self) -> bool:
        return self.base > 0 and (not self.is_realized or self.base + self.estimate >= 0)

    def scaled(self, amount: float) -> float:
        """In percent of what the baseline earns; in money if it earns nothing or loses.

        A lift of all that was earned leaves the baseline nothing, and is infinite.
        """
        if not self.in_percent:
            return amount
        base = self.base + self.estimate - amount if self.is_realized else self.base
        return 100 * amount / base if base > 0 else math.inf

    def text(self, amount: float) -> str:
        if not self.in_percent:
            return ("+" if amount > 0 else "") + money(amount)
        if math.isinf(percent := self.scaled(amount)):
            return "no limit"
        # A bound just above zero must not read as zero beside the words "safely better".
        decimals = 2 if abs(percent) < 0.095 else 1 if abs(percent) < 99.95 else 0
        return f"{percent:+,.{decimals}f}%" if amount else "0.0%"

    @property
    def cells(self) -> list[str]:
        """The estimate, the least and the most."""
        return [*map(self.text, (self.estimate, self.low, self.high))]


def by_segment(rows: Iterable[Row]) -> dict[str | None, list[Row]]:
    """Each segment's results, by verdict and then with the highest assured lift first.

    Live policies come last, since their rows are no advice.
    """
    order = list(VERDICTS)
    segments: dict[str | None, list[Row]] = {}
    for row in sorted(
        rows,
        key=lambda row: (
            row.segment,
            row.live_since is not None,
            order.index(verdict_of(row)),
            0 if isinstance(row, Failure) else -row.verdict_lower_bound,
            row.policy,
        ),
    ):
        segments.setdefault(row.segment, []).append(row)
    # Beside other segments, one that happens to be called "all" keeps its name.
    if len(segments) == 1:
        return {segment_of(ranked[0]): ranked for ranked in segments.values()}
    return segments


@dataclass(frozen=True)
class AlertGroup:
    """Alerts of one night that say the same of several policies."""

    as_of: date
    state: str
    alerts: Sequence[Alert]

    @property
    def summary(self) -> str:
        first = self.alerts[0]
        words = first.title
        if len(self.alerts) > 1 and len({alert.policy for alert in self.alerts}) == 1:
            whose = f'"{one_line(first.policy)}" in ' * (first.policy is not None)
            words = f"{words.partition(':')[0]}: {whose}{plural(len(self.alerts), 'segment')}"
        elif len(self.alerts) > 1:
            policies = plural(len({alert.policy for alert in self.alerts}), "policy", "policies")
            words = f"{words.partition(':')[0]}: {policies}"
        return words + (f". Likely cause: {first.cause}." if first.cause else ".")


def group_alerts(alerts: Iterable[Alert]) -> list[AlertGroup]:
    groups: dict[tuple[date, str, str, str | None, bool], list[Alert]] = {}
    for alert in alerts:
        alike = (alert.as_of, alert.state, alert.kind, alert.cause, alert.policy is None)
        groups.setdefault(alike, []).append(alert)
    return [AlertGroup(as_of, state, same) for (as_of, state, *_), same in groups.items()]
