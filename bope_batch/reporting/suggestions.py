"""A suggestion in the words and rows that the terminal and the report share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bope_batch.reporting.formatting import (
    Lift,
    change,
    confidence,
    money,
    one_line,
    sold,
    sold_heading,
)
from bope_batch.results.proposals import Alternative, PriceGroup, Suggestion
from bope_batch.results.rows import Result, as_row


@dataclass(frozen=True)
class FrontierRow:
    """A rule by its `number`. Today's and the suggested prices have a `mark`."""

    number: str
    mark: str
    conversion: float
    lift: Lift
    evidence: str = ""
    words: str = ""
    expression: str = ""


def shown_row(found: Suggestion) -> Result:
    """Readers see the count of all quotes beside what all of them bought and earned."""
    return replace(as_row(found.evaluation, "suggested"), n_quotes=found.n_quotes)


def lift_of(rule: Alternative, row: Result) -> Lift:
    figures = rule.baseline, rule.lift, rule.lift_lower_bound, rule.lift_upper_bound
    return Lift(row.verdict_basis, *figures)


def settings(definition: Mapping[str, Any]) -> list[str]:
    """A rule's limits and rounding, as the lines of a policy file."""

    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(shown, value))}]"
        return repr(value) if isinstance(value, str) else f"{value:.12g}"

    return [f"{name} = {shown(x)}" for name, x in definition.items() if name != "expression"]


def judged_on(found: Suggestion) -> str:
    if found.is_held_out:
        return (
            f"It is judged on the {found.evaluation.n_quotes:,} "
            f"{found.evaluation.per or 'quote'}s that the search never saw."
        )
    return "It is judged on all quotes, with bounds that allow for its having been chosen."


def excluded(rule: Alternative, row: Result) -> str:
    lift, price = lift_of(rule, row), rule.groups[0].price
    what = f"price {money(price)}" if price else f"price, {one_line(rule.expression)},"
    why = "it is not among --prices"
    if rule.blocked_by == "max_change":
        why = f"it moves prices by up to {rule.largest_change:.0%}, which is past --max-change"
    return (
        f"The tested {what} is safely better: {lift.text(lift.estimate)} in {lift.basis}, and at "
        f"least {lift.text(lift.low)}. But {why}."
    )


def rejected(rule: Alternative, row: Result) -> str:
    lift = lift_of(rule, row)
    return (
        f"The best rule that was rejected would change {lift.basis} by "
        f"{'perhaps' if rule.evidence == 'assumed' else 'about'} {lift.text(lift.estimate)} "
        f"({lift.text(lift.low)} to {lift.text(lift.high)}), and conversion from "
        f"{sold(rule.baseline_conversion, row)} to {sold(rule.conversion, row)}:"
    )


def test(found: Suggestion) -> str:
    assert found.test is not None
    days = f", about {found.test.days:,} days" if found.test.days else ""
    start = (
        "This gain rests on the assumptions alone. To measure it"
        if found.groups
        else "To settle it"
    )
    return (
        f"{start}, run this test on the next {found.test.quotes:,} "
        f"{found.evaluation.per or 'quote'}s{days}:"
    )


def frontier(found: Suggestion, row: Result) -> list[FrontierRow]:
    """By conversion, the lowest first."""
    today, own = found.frontier[0].baseline_conversion, Lift.of(row)
    rows = [FrontierRow("", "today", today, Lift(own.basis, own.base, 0.0, 0.0, 0.0))]
    for number, rule in enumerate(found.frontier, start=1):
        mark = "suggested" * (rule.expression == found.expression)
        figures = rule.conversion, lift_of(rule, row), rule.evidence
        rows.append(
            FrontierRow(str(number), mark, *figures, in_words(rule.groups), rule.expression)
        )
    if found.groups and not any(x.mark for x in rows[1:]):
        rows.append(FrontierRow("", "suggested", row.conversion, own, row.evidence or ""))
    return sorted(rows, key=lambda point: point.conversion)


def frontier_title(row: Result) -> str:
    return f"Safe {row.verdict_basis} against {sold_heading(row).lower()}"


def frontier_legend(row: Result) -> str:
    return (
        f"The numbered rules' lower bounds hold all at once, with {confidence(row.epsilon)} "
        "confidence. Their conversions are estimates, and no limit on conversion applies to them."
    )


def price(group: PriceGroup) -> str:
    if group.towards is not None:
        return f"towards {money(group.towards)}"
    return "" if group.price is None else money(group.price)


def in_words(groups: Sequence[PriceGroup]) -> str:
    moved = [x for x in groups if price(x) or change(x.change) != "none"]
    said = [f"{price(x) or change(x.change)} for {x.customers}" for x in moved]
    return one_line(" | ".join(said + ["no change for the rest"] * (len(moved) < len(groups))))
