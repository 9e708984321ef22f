"""What results come to, in the sentences that the terminal, the report and alerts share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bope_batch.reporting.formatting import (
    Lift,
    baseline_of,
    confidence,
    listed,
    money,
    one_line,
    per,
    plural,
    sales,
    segment_of,
)
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import ProtectedGroup, price_gaps
from bope_batch.results.reasons import STATES
from bope_batch.results.rows import Result, Row

EVIDENCE = {
    "randomized": "a randomized price test",
    "observed": "price differences between like customers, taken to be as good as random",
    "assumed": "the assumed price sensitivity, since the log says little about these prices",
}
_COUNTS_AFTER = {
    "launch": "made after the last launch",
    "live": "made after its time live",
    "repriced": "made after its prices last changed",
    "contradicted": "made after its last count was contradicted",
    "void": "that no warning has voided",
}
# The states of one window that count for more than a confirmation over all nights.
OVERRULE = ("voided", "guardrail", "unchanged", "few_quotes", "only_sales", "large_sale")
NO_LEGAL_CLAIM = (
    "A gap can come from a column that stands in for the protected one. These are differences in "
    "price, and say nothing of what is lawful."
)
STALE = "These results are stale: the loading of quotes or purchases has stalled."
# Less of the price variation than this is set aside by chance alone, and is not worth a sentence.
_NOTABLE_SHARE = 0.05
_PARTLY_ASSUMED = 0.5  # of the doubt, left open by the log
IN_PART = " Much of it is assumed, since not all such prices were tried."


def rests_on(row: Result) -> str:
    if row.evidence is None:
        return ""
    words = EVIDENCE[row.evidence]
    if row.evidence == "observed" and row.arm_comparisons:
        words = "a price test, and also on price differences from outside the test"
    is_partly = row.evidence != "assumed" and (row.assumed_share or 0) >= _PARTLY_ASSUMED
    return f"It rests on {words}.{IN_PART * is_partly}"


def in_brief(rows: Sequence[Result]) -> str:
    """What holds each policy back, with those in one state together."""
    named: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        label = STATES[row.verdict_reason].label if row.verdict_reason else ""
        if stands_confirmed(row):
            label = "Confirmed over all nights"
        named[label.format(per=per(row))].append(f'"{one_line(row.policy)}"')
    return " ".join(f"{label}: {', '.join(names)}." for label, names in named.items() if label)


def gap(groups: Sequence[ProtectedGroup]) -> str:
    """Between the highest and the lowest change among one column's groups."""
    gaps = (high.price_change - low.price_change for low, high in price_gaps(groups))
    return "".join(f"{100 * x:.1f} points" for x in gaps)


def ties(rows: Sequence[Result]) -> str:
    """Which of one segment's safely better candidates cannot be told from its best."""
    better = (row for row in rows if row.verdict == "safely_better" and not row.live_since)
    tied = [f'"{one_line(row.policy)}"' for row in better if row.tied_with_best]
    return f"These quotes cannot tell which is best of {listed(tied)}." if len(tied) > 1 else ""


def logged(rows: Sequence[Result], *, details: bool = True) -> str:
    """One segment's quotes, and what its lifts are measured from."""
    row = fullest(rows)

    def earnings(revenue: float, profit: float | None) -> str:
        of_it = "" if profit is None else f", {money(profit, revenue)} of it profit"
        return f"{money(revenue)} per {per(row)}{of_it}."

    said = [
        f"{plural(row.n_quotes, per(row))}, {sales(row.logged_conversion, row)}.",
        f"The logged prices earned {earnings(row.logged_revenue, row.logged_profit)}",
    ]
    if row.baseline is not None and row.baseline_revenue is not None:
        estimated = earnings(row.baseline_revenue, row.baseline_profit)
        said.append(f"Lifts are against {baseline_of(row)}, which would earn {estimated}")
    return " ".join([*said, set_aside(row.variation_set_aside) * details]).strip()


def set_aside(part: float | None) -> str:
    if (part or 0) < _NOTABLE_SHARE:
        return ""
    return f"{part:.0%} of the price variation followed the calendar, and was set aside."


def fullest(rows: Sequence[Result]) -> Result:
    """The result that speaks for a segment: a policy that saw the log is judged on fewer quotes."""
    return max(rows, key=lambda row: row.n_quotes)


def remarks(row: Result, peers: Sequence[Result]) -> str:
    """The advice on one of a segment's results, and all that qualifies its verdict."""
    if row.live_since:
        return row.advice
    is_settled = stands_confirmed(row) and row.verdict == "inconclusive"
    advice = "This window alone is too short to show the gain." if is_settled else row.advice
    said = [advice, fragility(row), confirmation(row)]
    if row.trained_through and (len(peers) == 1 or row.n_quotes < fullest(peers).n_quotes):
        quotes = plural(row.n_quotes, per(row))
        said.append(f"It is judged on the {quotes} made after {row.trained_through}.")
    return " ".join(filter(None, said))


def fragility(row: Result) -> str:
    """Whether a hidden feature, if it were as strong as a known one, would overturn the verdict."""
    strongest = max(row.feature_biases, key=lambda each: abs(each.bias), default=None)
    if row.robustness is None or strongest is None or abs(strongest.bias) < row.robustness:
        return ""
    return (
        f'That would not hold if a feature as strong as "{one_line(strongest.feature)}" were '
        "missing from the log, so check that none is."
    )


def stands_confirmed(row: Result) -> bool:
    """Confirmed over all nights, and nothing in this window overrules that."""
    is_overruled = row.verdict == "safely_worse" or row.verdict_reason in OVERRULE
    return bool(row.confirmed) and not is_overruled


def confirmation(row: Result) -> str:
    """Where a policy stands over all nights, if it is confirmed or tonight suggests it may be."""
    if row.confirmed is None or not (row.confirmed or row.verdict == "safely_better"):
        return ""
    if row.confirmed_lower_bound is None or not row.confirmed_quotes:
        after = _COUNTS_AFTER.get(row.unconfirmed_by or "", "made after the policy was fixed")
        return f"It is not confirmed yet: that takes quotes {after}."
    since = f" since {row.confirmed_since}" if row.confirmed_since else ""
    standing = (
        f"over {plural(row.confirmed_quotes, per(row))}{since}, the lift is at least "
        f"{Lift.of(row).text(row.confirmed_lower_bound)}"
    )
    if not row.confirmed:
        return f"It is not confirmed yet: {standing}."
    if row.verdict == "safely_worse":
        return f"It was confirmed ({standing}), so the market may have changed."
    if row.verdict_reason in OVERRULE:
        return f"Earlier nights confirmed it: {standing}."
    return f"It is confirmed: {standing}."


def bias_unit(row: Result) -> str:
    if row.outcome == "units":
        return (
            "A hidden bias of 1 means that rows which were 1% dearer would have sold 1% more or "
            "less anyway."
        )
    return (
        "A hidden bias of 1 means that quotes which were 1% dearer went to customers whose odds of "
        "buying differed by 1% anyway."
    )


def tried(curve: Curve) -> str:
    low, high = curve.tried_from or 0.0, curve.tried_to or 0.0
    if high - low < 0.01:
        return "Prices hardly varied among like customers."
    return f"Over all customers, the log tried changes from {low:+z.0%} to {high:+z.0%}."


def sensitive(curve: Curve) -> str:
    """Who minds the price most, and who least. An assumed or a void curve cannot tell."""
    if curve.is_assumed or curve.withheld:
        return ""
    usual = curve.today.elasticity
    sides = {
        "Most": [group for group in curve.customer_groups if group.elasticity > usual],
        "Least": [group for group in curve.customer_groups[::-1] if group.elasticity <= usual],
    }
    said = [
        f"{side} sensitive: "
        + "; ".join(f"{one_line(x.name)} (elasticity {x.elasticity:z.1f})" for x in groups)
        + "."
        for side, groups in sides.items()
        if groups
    ]
    none = "No group of customers is clearly more or less sensitive than the rest."
    return " ".join(said) or none


def legend(rows: Sequence[Result]) -> str:
    first, several = rows[0], ", and its range allows for comparing several policies"
    said = [
        f"Money is per {per(first)}. A safe bound holds with {confidence(first.epsilon)} "
        f"confidence. Lift is over {baseline_of(first)}{several * (len(rows) > 1)}."
    ]
    if any(row.evidence == "assumed" for row in rows):
        said.append("An estimate marked ~ is an assumption more than a measurement.")
    if any(row.radius_headroom is not None for row in rows):
        said.append("A verdict would stand with assumptions as much looser as its headroom says.")
    if any(row.robustness is not None for row in rows):
        said += ["The hidden bias shown would overturn the verdict.", bias_unit(first)]
    if first.true_lift is not None:
        said.append("Only the simulator knows the true lift.")
    return " ".join(said)


def curve_legend(curve: Curve, epsilon: float) -> str:
    return (
        f"Money is per {per(curve)}. The ranges hold for the whole curve at once, with "
        f"{confidence(epsilon)} confidence. A figure marked ~ is an assumption."
    )


def distinct_warnings(rows: Iterable[Row]) -> list[str]:
    """Each warning once, with its segment unless it is of them all."""
    segments: dict[str, dict[str | None, None]] = defaultdict(dict)
    warned, rows = set(), list(rows)
    is_alone = len({row.policy for row in rows}) < 2
    for row in rows:
        warned |= {segment_of(row)} if isinstance(row, Result) or row.warnings else set()
        for warning in row.warnings:
            is_own = warning.message.startswith("This policy") and not is_alone
            whose = f'"{one_line(row.policy)}": ' * is_own
            segments[whose + warning.message][segment_of(row)] = None
    found = []
    for message, own in segments.items():
        named = [None] if len(own) == len(warned) > 1 else own
        found += [(f'Segment "{segment}": ' if segment else "") + message for segment in named]
    return found
