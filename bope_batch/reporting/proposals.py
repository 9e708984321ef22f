"""The answers on a price curve, a test's arms, a suggestion and a test's design."""

from collections.abc import Iterator, Sequence
from typing import Any

from bope_batch.reporting import decision, sentences, suggestions, tables
from bope_batch.reporting.formatting import (
    change,
    confidence,
    money,
    per,
    plural,
    share,
    signed,
    sold,
    sold_heading,
)
from bope_batch.reporting.layout import Block, Grid, Paragraph
from bope_batch.reporting.terminal import result_tables
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import Basis
from bope_batch.results.proposals import ArmVerdicts, PriceGroup, PriceTestPlan, Suggestion
from bope_batch.results.rows import Result

_EXPRESSIONS = "The report has each rule's expression."
_SETTLED = {
    "safely_better": "No test is needed: the policy is safely better already.",
    "safely_worse": "No test is needed: the policy is safely worse.",
    "breaks_guardrail": "No test is needed: the policy loses more conversion than is allowed.",
    "too_small": "No test is needed: the policy cannot gain the {lift:.1%} that you ask for.",
}


def curve_answer(
    curve: Curve, basis: Basis, epsilon: float, *, details: bool = False
) -> Iterator[Block]:
    yield decision.of_curve(curve, basis).paragraphs
    yield from (tables.curve(curve, x) for x in sorted(curve.bases, key=lambda x: x != basis))
    yield Paragraph(f"{sentences.tried(curve)} {sentences.sensitive(curve)}".strip())
    if details:
        yield tables.tried_prices(curve)
        yield Paragraph(sentences.curve_legend(curve, epsilon), "dim")


def learnt(curve: Curve, set_aside: float | None, test: ArmVerdicts | None) -> Iterator[Block]:
    """What a log shows of its prices and of demand, before any policy is known."""
    today, unit = curve.today, per(curve)
    what = f"{curve.outcome} were sold per {unit}" if curve.outcome else "were bought"
    prices = "logged prices" if curve.baseline is None else "baseline's prices"
    yield Paragraph(
        f"{plural(curve.n_quotes, unit)}. At the {prices}, {sold(today.conversion, curve)} {what}, "
        f"which earned {money(today.estimate)} per {unit}."
    )
    yield Paragraph(f"Prices. {sentences.tried(curve)} {sentences.set_aside(set_aside)}".strip())
    yield tables.tried_prices(curve)
    falls = f"A 1% rise in every price loses about {today.elasticity:.1f}% of sales."
    if curve.withheld:
        falls = "Nothing can be said of it until the cause of the warning is mended."
    elif curve.is_assumed:
        falls = (
            "The log says little about how it answers the price, so results rest on assumptions."
        )
    yield Paragraph(f"Demand. {falls} {sentences.sensitive(curve)}".strip())
    if test:
        yield tables.arms(test.arms, test, test.basis, test.verdicts)


def arms_answer(test: ArmVerdicts, *, details: bool = False) -> Iterator[Block]:
    yield decision.of_arms(test).paragraphs
    yield tables.arms(test.arms, test, test.basis, test.verdicts)
    legend = (
        f"Money is per {per(test)}. The arms are compared by randomization alone. The bounds hold "
        f"with {confidence(test.epsilon)} confidence, and allow for the number of arms."
    )
    yield Paragraph(legend * details, "dim")


def suggestion_answer(
    found: Suggestion, command: str = "", *, details: bool = False
) -> Iterator[Block]:
    """`command` is the one that would take a tested price which a limit excludes."""
    row = suggestions.shown_row(found)
    if found.excluded:
        takes = " This takes it:" * bool(command)
        yield Paragraph(suggestions.excluded(found.excluded, row) + takes, "bold")
        yield Paragraph(command, "code")
    yield decision.of_suggestion(found, row).paragraphs
    if found.groups:
        yield from _rule(found.groups, found.definition)
        yield from result_tables([row], details=details)
        yield Paragraph(suggestions.judged_on(found))
    if found.rejected:
        yield Paragraph(suggestions.rejected(found.rejected, row))
        # Its expression must not be copied by mistake.
        yield from [*_rule(found.rejected.groups, found.rejected.definition)][: 1 + details]
    if found.test:
        yield Paragraph(suggestions.test(found), "bold")
        yield Paragraph(found.test.expression, "code")
    if found.frontier:
        yield from _frontier(found, row)


def _rule(groups: Sequence[PriceGroup], definition: dict[str, Any]) -> Iterator[Block]:
    rows = [[x.customers, share(x.share), change(x.change), suggestions.price(x)] for x in groups]
    yield Grid(["Customers", "Share", "Change", *["Price"] * any(x[-1] for x in rows)], rows)
    settings = (f"  {setting}" for setting in suggestions.settings(definition))
    yield [Paragraph(line, "code") for line in (definition["expression"], *settings)]


def _frontier(found: Suggestion, row: Result) -> Iterator[Block]:
    points = suggestions.frontier(found, row)
    figures = [sold_heading(row, "Bought"), f"{row.verdict_basis.title()}\nlift", *tables.RANGE]
    rows = [
        [f"{x.number} {x.mark}".strip(), sold(x.conversion, row), *x.lift.cells, x.evidence]
        for x in points
    ]
    yield Paragraph(suggestions.frontier_title(row), "bold")
    yield Grid(["Rule", *figures, "Evidence"], rows, 1)
    yield [Paragraph(f"{point.number}  {point.words}") for point in points if point.number]
    yield Paragraph(f"{suggestions.frontier_legend(row)} {_EXPRESSIONS}", "dim")


def design_answer(plan: PriceTestPlan) -> Iterator[Block]:
    known = "from {:+.1%} to {:+.1%}".format(*plan.known_lift)
    said = f"On this log, the policy's lift in {plan.basis} is {known}."
    if plan.known_conversion_change:
        said += " Conversion changes by {:+.1%} to {:+.1%}".format(*plan.known_conversion_change)
        said += f", and may fall by {plan.max_conversion_drop:.1%}."
    if plan.withheld:
        said = "This log cannot be trusted until the cause of the warning is mended."
    if plan.question in _SETTLED:
        assumed = " That rests on the assumed price sensitivity, not on tried prices."
        settled = _SETTLED[plan.question].format(lift=plan.lift)
        yield [Paragraph(settled, "bold"), Paragraph(said + assumed * (plan.evidence == "assumed"))]
    else:
        yield Paragraph(said, "bold" * plan.withheld)
        yield from _test(plan)
    # Nobody should launch a policy that is known to fail.
    if plan.question not in ("safely_worse", "breaks_guardrail", "too_small"):
        yield Paragraph(_holdout(plan))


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


def _test(plan: PriceTestPlan) -> Iterator[Block]:
    chosen, (low, middle, high) = plan.chosen, plan.price_changes
    if plan.question == "guardrail":
        yield Paragraph("The gain is safe already. The open question is the guardrail.", "bold")
    if plan.fits is False:
        less = "."
        if plan.detectable_lift:
            less = f": one of that length shows only a lift of {plan.detectable_lift:.1%} or more."
        late = f"No test settles it within {plural(plan.max_days, 'day')}{less}"
        yield Paragraph(f"{late} Raise --max-days, or choose another policy.", "bold")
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
    yield Paragraph(
        f"To {goal} with a chance of {plan.power:.0%}, {verb} prices {changes} on {whom}:", "bold"
    )
    yield Paragraph(chosen.expression, "code")
    names = {"cost": "Expected\ncost", "worst_cost": "Worst\ncost", "sales_lost": "Sales\nlost"}
    names = {x: heading for x, heading in names.items() if getattr(chosen, x)}
    rows = [
        [f"{x.share:.0%}", f"{x.quotes:,}", "" if x.days is None else f"{x.days:,}"]
        + [signed(getattr(x, name), 100 * (name == "sales_lost")).lstrip("+") for name in names]
        for x in plan.options
    ]
    yield Grid(["Share\ntested", f"{plan.per or 'quote'}s".title(), "Days", *names.values()], rows)
    after = (
        "Log each quote's arm, and its price before the test. Then evaluate the quotes with --arm, "
        "and write the policy and --baseline from that price."
    )
    yield Paragraph(after + " Give --quotes-per-day to see days." * (chosen.days is None))
