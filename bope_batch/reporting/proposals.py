"""A price curve, a suggestion and a test design in the terminal."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from bope_batch.reporting import sentences, suggestions
from bope_batch.reporting.formatting import (
    Lift,
    change,
    money,
    one_line,
    plural,
    share,
    signed,
    sold,
    sold_heading,
)
from bope_batch.reporting.terminal import ASSUMED, new_table, print_results, print_whole
from bope_batch.results.curve import Curve
from bope_batch.results.proposals import PriceGroup, PriceTestPlan, Suggestion
from bope_batch.results.rows import Result, Row

_EXPRESSIONS = "--json and --report have each rule's expression."
_SETTLED = {
    "safely_better": "No test is needed: the policy is safely better already.",
    "safely_worse": "No test is needed: the policy is safely worse.",
    "breaks_guardrail": "No test is needed: the policy loses more conversion than is allowed.",
    "too_small": "No test is needed: the policy cannot gain the {lift:.1%} that you ask for.",
}


def print_curve(curve: Curve, console: Console, epsilon: float) -> None:
    bases = ["revenue", "profit"] if curve.points[0].profit is not None else ["revenue"]
    headings = [x for basis in bases for x in (basis.title(), "Lift", "at\nleast", "at\nmost")]
    table = new_table(
        sold_heading(curve, "Bought"), "Elasticity", *headings, "Evidence", of="Change\nin price"
    )
    for point in curve.points:
        mark = ASSUMED if point.evidence == "assumed" and point.price_change else ""
        cells = [mark + sold(point.conversion, curve), f"{point.elasticity:.1f}"]
        for earned, lift in Lift.of_point(curve, point):
            cells += [
                mark + money(earned, curve.points[0].estimate),
                mark + lift.text(lift.estimate),
            ]
            cells += [lift.text(lift.low), lift.text(lift.high)]
        table.add_row(
            change(point.price_change), *cells, point.evidence if point.price_change else ""
        )
    print_whole(table, console)
    console.print(Text(f"\n{sentences.curve_headline(curve)}", "bold"))
    console.print(
        Text(" ".join(filter(None, [sentences.tried(curve), sentences.sensitive(curve)])))
    )
    console.print(Text(sentences.curve_legend(curve, epsilon), "dim"))


def print_suggestion(found: Suggestion, row: Row, console: Console, command: str = "") -> None:
    """`command` is the one that would take a tested price which a limit excludes."""
    assert isinstance(row, Result)
    if found.excluded:
        console.print(Text(f"{suggestions.excluded(found.excluded, row)} This takes it:", "bold"))
        console.print(Text(f"\n{one_line(command)}\n"), soft_wrap=True)
    if found.groups:
        _print_rule(found.groups, found.definition, console)
        console.print(Text(suggestions.judged_on(found)))
        print_results([row], console)
    else:
        console.print(Text(row.advice, "" if found.excluded else "bold"))
    if found.rejected:
        console.print(Text(f"\n{suggestions.rejected(found.rejected, row)}\n"))
        _print_rule(found.rejected.groups, found.rejected.definition, console)
    if found.test:
        console.print(Text("\n" * bool(found.groups) + suggestions.test(found), "bold"))
        console.print(Text(f"\n{one_line(found.test.expression)}"), soft_wrap=True)
    if found.frontier:
        _print_frontier(found, row, console)


def _print_rule(groups: Sequence[PriceGroup], definition: dict[str, Any], console: Console) -> None:
    has_prices = any(map(suggestions.price, groups))
    table = new_table("Quotes", "Change", *["Price"] * has_prices, of="Customers")
    for group in groups:
        price = suggestions.price(group)
        cells = share(group.share), change(group.change), *[price] * has_prices
        table.add_row(Text(one_line(group.customers)), *cells)
    print_whole(table, console)
    console.print(Text(f"\n{one_line(definition['expression'])}", "bold"), soft_wrap=True)
    for setting in suggestions.settings(definition):
        console.print(Text(f"  {one_line(setting)}"), soft_wrap=True)
    console.print()


def _print_frontier(found: Suggestion, row: Result, console: Console) -> None:
    table = new_table(
        sold_heading(row, "Bought"),
        f"{row.verdict_basis.title()}\nlift",
        "at\nleast",
        "at\nmost",
        of="Rule",
    )
    table.add_column("Evidence")
    points = suggestions.frontier(found, row)
    for point in points:
        figures = (point.lift.estimate, point.lift.low, point.lift.high)
        cells = [sold(point.conversion, row), *map(point.lift.text, figures), point.evidence]
        table.add_row(
            f"{point.number} {point.mark}".strip(), *cells, style="bold" * bool(point.mark)
        )
    console.print(Text(f"\n{suggestions.frontier_title(row)}\n", "bold"))
    print_whole(table, console)
    console.print()
    for point in (point for point in points if point.number):
        console.print(Text(f"{point.number}  {one_line(point.words)}"), soft_wrap=True)
    console.print(Text(f"\n{suggestions.frontier_legend(row)} {_EXPRESSIONS}", "dim"))


def print_design(plan: PriceTestPlan, console: Console) -> None:
    known = "from {:+.1%} to {:+.1%}".format(*plan.known_lift)
    said = f"On this log, the policy's lift in {plan.basis} is {known}."
    if plan.known_conversion_change:
        said += " Conversion changes by {:+.1%} to {:+.1%}".format(*plan.known_conversion_change)
        said += f", and may fall by {plan.max_conversion_drop:.1%}."
    if plan.withheld:
        said = "This log cannot be trusted until the cause of the warning is mended."
    console.print(Text(said, "bold" * plan.withheld))
    if plan.question in _SETTLED:
        console.print(Text(_SETTLED[plan.question].format(lift=plan.lift), "bold"))
        if plan.evidence == "assumed":
            console.print(Text("That rests on the assumed price sensitivity, not on tried prices."))
    else:
        _print_test(plan, console)
    # Nobody should launch a policy that is known to fail.
    if plan.question not in ("safely_worse", "breaks_guardrail", "too_small"):
        console.print(Text(f"\n{_holdout(plan)}"))


def _holdout(plan: PriceTestPlan) -> str:
    own = plan.holdout
    time = f"{own.quotes:,} {plan.per or 'quote'}s" if own.days is None else plural(own.days, "day")
    where = f" in a segment with {plan.segment_share:.0%} of the quotes" * (plan.segment_share < 1)
    return (
        f"If you launch it, keep a holdout of {own.share:.0%} of the quotes at the old prices for "
        f"{time}. That proves a lift of {plan.holdout_lift:.1%}{where} with a chance of "
        f"{plan.power:.0%}, however often you look, and forgoes {signed(own.cost).lstrip('+')}."
        + f" No holdout proves it within {plural(plan.max_days, 'day')}."
        * ((own.days or 0) > plan.max_days)
    )


def _print_test(plan: PriceTestPlan, console: Console) -> None:
    chosen, (low, middle, high) = plan.chosen, plan.price_changes
    if plan.question == "guardrail":
        console.print(Text("The gain is safe already. The open question is the guardrail.", "bold"))
    names = {"cost": "Expected\ncost", "worst_cost": "Worst\ncost", "sales_lost": "Sales\nlost"}
    names = {x: heading for x, heading in names.items() if getattr(chosen, x)}
    table = new_table(
        f"{plan.per or 'quote'}s".title(), "Days", *names.values(), of="Share\ntested"
    )
    for option in plan.options:
        cells = [f"{option.quotes:,}", "" if option.days is None else f"{option.days:,}"]
        cells += (signed(getattr(option, x), 100 * (x == "sales_lost")).lstrip("+") for x in names)
        table.add_row(f"{option.share:.0%}", *cells, style="bold" * (option == chosen))
    console.print()
    print_whole(table, console)
    if plan.fits is False:
        less = "."
        if plan.detectable_lift:
            less = f": one of that length shows only a lift of {plan.detectable_lift:.1%} or more."
        late = f"\nNo test settles it within {plural(plan.max_days, 'day')}{less}"
        console.print(Text(f"{late} Raise --max-days, or choose another policy.", "bold"))
    goal = f"detect a lift of {plan.lift:.1%}"
    if plan.conversion_margin is not None:
        kept = (
            f"settle the guardrail if conversion ends {plan.conversion_margin:.1%} from its limit,"
        )
        goal = kept if plan.question == "guardrail" else f"{goal}, and to {kept}"
    changes = f"{middle:+.1%}" if f"{low:.3f}" == f"{high:.3f}" else f"{low:+.1%} to {high:+.1%}"
    time = "" if chosen.days is None else f", about {plural(chosen.days, 'day')}"
    whom = f"{chosen.share:.0%} of the next {chosen.quotes:,} {plan.per or 'quote'}s{time}"
    verb = "you would have to try" if plan.fits is False else "try"
    console.print(
        Text(f"\nTo {goal} with a chance of {plan.power:.0%}, {verb} prices {changes} on {whom}:")
    )
    console.print(Text(f"\n{one_line(chosen.expression)}\n", "bold"), soft_wrap=True)
    after = (
        "Log each quote's arm, and its price before the test. Then evaluate the quotes with --arm, "
        "and write the policy and --baseline from that price."
    )
    console.print(Text(after + " Give --quotes-per-day to see days." * (chosen.days is None)))
