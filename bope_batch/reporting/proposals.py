"""A price curve, a suggestion and a test design in the terminal."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from bope_batch.reporting import sentences
from bope_batch.reporting.formatting import Lift, money, one_line, plural, share, signed
from bope_batch.reporting.terminal import ASSUMED, new_table, print_results, print_whole
from bope_batch.results.curve import Curve
from bope_batch.results.proposals import PriceGroup, PriceTestPlan
from bope_batch.results.rows import Result, Row


def print_curve(curve: Curve, console: Console, epsilon: float) -> None:
    bases = ["revenue", "profit"] if curve.points[0].profit is not None else ["revenue"]
    headings = [x for basis in bases for x in (basis.title(), "Lift", "at\nleast", "at\nmost")]
    table = new_table("Bought", "Elasticity", *headings, "Evidence", of="Change\nin price")
    for point in curve.points:
        mark = ASSUMED if point.evidence == "assumed" and point.price_change else ""
        cells = [mark + share(point.conversion), f"{point.elasticity:.1f}"]
        for earned, lift in Lift.of_point(curve, point):
            cells += [
                mark + money(earned, curve.points[0].estimate),
                mark + lift.text(lift.estimate),
            ]
            cells += [lift.text(lift.low), lift.text(lift.high)]
        change = f"{point.price_change:+.1%}" if point.price_change else "none"
        table.add_row(change, *cells, point.evidence if point.price_change else "")
    print_whole(table, console)
    console.print(Text(f"\n{sentences.curve_headline(curve)}", "bold"))
    console.print(
        Text(" ".join(filter(None, [sentences.tried(curve), sentences.sensitive(curve)])))
    )
    console.print(Text(sentences.curve_legend(epsilon), "dim"))


def print_suggestion(
    expression: str, groups: Sequence[PriceGroup], row: Row, console: Console
) -> None:
    assert isinstance(row, Result)
    if not groups:
        console.print(Text(row.advice, "bold"))
        return
    table = new_table("Quotes", "Change", of="Customers")
    for group in groups:
        who = one_line(" and ".join(group.conditions)) or "everyone"
        table.add_row(
            Text(who), share(group.share), f"{group.change:+.1%}" if group.change else "none"
        )
    print_whole(table, console)
    console.print(Text(f"\n{one_line(expression)}\n", "bold"), soft_wrap=True)
    console.print(Text("It is judged on the half of the quotes that the search never saw."))
    print_results([row], console)


def print_design(plan: PriceTestPlan, console: Console) -> None:
    _print_test(plan, console)
    # Nobody should launch a policy that safely loses.
    if plan.known_lift[1] >= 0 or plan.withheld:
        console.print(Text(f"\n{_holdout(plan)}"))


def _holdout(plan: PriceTestPlan) -> str:
    own = plan.holdout
    time = f"{own.quotes:,} quotes" if own.days is None else plural(own.days, "day")
    where = f" in a segment with {plan.segment_share:.0%} of the quotes" * (plan.segment_share < 1)
    return (
        f"If you launch it, keep a holdout of {own.share:.0%} of the quotes at the old prices for "
        f"{time}. That proves a lift of {plan.holdout_lift:.1%}{where} with a chance of "
        f"{plan.power:.0%}, however often you look, and forgoes {signed(own.cost).lstrip('+')}."
    )


def _print_test(plan: PriceTestPlan, console: Console) -> None:
    chosen, (low, middle, high) = plan.chosen, plan.price_changes
    known = "from {:+.1%} to {:+.1%}".format(*plan.known_lift)
    if plan.withheld:
        doubt = "This log cannot be trusted until the cause of the warning is mended"
        console.print(Text(f"{doubt}, so a test may need more quotes than it suggests.", "bold"))
    else:
        console.print(Text(f"On this log, the policy's lift in {plan.basis} is {known}."))
    goal = f"a lift of {plan.lift:.1%} with a chance of {plan.power:.0%}"
    if not chosen.quotes:
        if not plan.withheld:
            console.print(Text(f"No test is needed: the log can already detect {goal}.", "bold"))
        return
    table = new_table("Quotes", "Days", "Expected\ncost", "Worst\ncost", of="Share\ntested")
    for option in plan.options:
        days = "" if option.days is None else f"{option.days:,}"
        costs = (money(cost, chosen.worst_cost) for cost in (option.cost, option.worst_cost))
        table.add_row(
            f"{option.share:.0%}",
            f"{option.quotes:,}",
            days,
            *costs,
            style="bold" * (option == chosen),
        )
    console.print()
    print_whole(table, console)
    changes = f"{middle:+.1%}" if f"{low:.3f}" == f"{high:.3f}" else f"{low:+.1%} to {high:+.1%}"
    time = "" if chosen.days is None else f", about {plural(chosen.days, 'day')}"
    whom = f"{chosen.share:.0%} of the next {chosen.quotes:,} quotes{time}"
    console.print(Text(f"\nTo detect {goal}, try prices {changes} on {whom}:"))
    console.print(Text(f"\n{one_line(chosen.expression)}\n", "bold"), soft_wrap=True)
    after = (
        "Log each quote's arm, and its price before the test. Then evaluate the old and the "
        "new quotes together with --arm, and write the policy and --baseline from that price."
    )
    console.print(Text(after + " Give --quotes-per-day to see days." * (chosen.days is None)))
