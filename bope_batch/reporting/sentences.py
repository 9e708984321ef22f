"""What results come to, in the sentences that the terminal, the report and alerts share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from bope_batch.reporting.formatting import (
    Lift,
    at_least,
    baseline_of,
    confidence,
    listed,
    money,
    one_line,
    per,
    plural,
    rounded_down,
    sales,
    segment_of,
    signed,
    subject,
)
from bope_batch.reporting.records import evaluated
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import WORTH_DAYS, ProtectedGroup, price_gaps
from bope_batch.results.rows import Result, Row

EVIDENCE = {
    "randomized": "prices drawn by lot, in a declared test",
    "observed": "price differences between like customers, which nobody declared as random",
    "assumed": "the assumed price sensitivity, since the log says little about these prices",
}
_COUNTS_AFTER = {
    "launch": "made after the last launch",
    "live": "made after its time live",
    "repriced": "made after its prices last changed",
    "contradicted": "made after its last count was contradicted",
    "void": "that no warning has voided",
}
NO_LEGAL_CLAIM = (
    "A gap can come from a column that stands in for the protected one. These are differences in "
    "price, and say nothing of what is lawful."
)
STALE = "These results are stale: the loading of quotes or purchases has stalled."
# Less of the price variation than this is set aside by chance alone, and is not worth a sentence.
_NOTABLE_SHARE = 0.05


def headline(rows: Sequence[Row]) -> str:
    """The answer in one sentence. A confirmed policy comes before one that is better tonight.

    A live policy is no answer: its row is about applying it once more.
    """
    n_rows, rows = len(rows), [row for row in rows if not row.live_since]
    if n_rows and not rows:
        return "There is no candidate to compare."
    results, what = evaluated(rows), "policy" if n_rows == len(rows) else "candidate"
    if not results:
        is_early = rows and all(row.status == "waiting" for row in rows)
        return (
            f"Every {what} is waiting for quotes." if is_early else f"No {what} could be evaluated."
        )
    if (best := _winner(results)) is None:
        return f"No {what} is safely better than {baseline_of(results[0])}."
    lift = Lift.of(best)
    return (
        f"{subject(best)} is {'confirmed' if _stands_confirmed(best) else 'safely'} better than "
        f"{baseline_of(best)}, by at least {lift.text(_assured(best)).lstrip('+')} "
        f"in {lift.basis} per {per(best)}."
    )


def headline_support(rows: Sequence[Row]) -> str:
    """What the headline rests on, and which policies do as well as the best."""
    results = _candidates(rows)
    if (best := _winner(results)) is None:
        return ""
    said = [rests_on(best)]
    tonight = _best(row for row in results if row.verdict == "safely_better")
    if tonight and _percent(tonight) > _percent(best):
        lift = Lift.of(tonight)
        said.append(
            f"{subject(tonight)} is safely better by at least {lift.text(lift.low).lstrip('+')} "
            "on this night, but is not confirmed."
        )
    return " ".join(filter(None, said))


def next_step(rows: Sequence[Row]) -> str:
    """What to do about a night's best candidate."""
    if (best := _winner(_candidates(rows))) is None:
        return ""
    if _stands_confirmed(best):
        is_on_top = best.baseline is None and any(row.live_since for row in rows)
        on_top = " Its lift is on top of the prices that are live." * is_on_top
        return f"Launch it, and keep a holdout at today's prices.{on_top}"
    return "Let further nights confirm it before you launch it."


def worth(row: Result) -> str:
    if row.worth_per_30_days is None or row.worth_per_30_days_lower_bound is None:
        return ""
    size = max(abs(row.worth_per_30_days), abs(row.worth_per_30_days_lower_bound))
    about = "perhaps" if row.evidence == "assumed" else "about"
    return (
        f"Per {WORTH_DAYS} days: {about} {signed(row.worth_per_30_days, size)}, "
        f"{at_least(row.worth_per_30_days_lower_bound, size)}."
    )


def rests_on(row: Result) -> str:
    return f"The evidence is {row.evidence}: {EVIDENCE[row.evidence]}." if row.evidence else ""


def gap(groups: Sequence[ProtectedGroup]) -> str:
    """Between the highest and the lowest change among one column's groups."""
    gaps = (high.price_change - low.price_change for low, high in price_gaps(groups))
    return "".join(f"{100 * x:.1f} points" for x in gaps)


def ties(rows: Sequence[Result]) -> str:
    """Which of one segment's policies cannot be told from its best."""
    tied = [f'"{one_line(row.policy)}"' for row in _candidates(rows) if row.tied_with_best]
    return f"These quotes cannot tell which is best of {listed(tied)}." if len(tied) > 1 else ""


def logged(rows: Sequence[Result]) -> str:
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
    if (set_aside := row.variation_set_aside or 0) >= _NOTABLE_SHARE:
        said.append(
            f"{set_aside:.0%} of the price variation followed the calendar, and was set aside."
        )
    return " ".join(said)


def fullest(rows: Sequence[Result]) -> Result:
    """The result that speaks for a segment: a policy that saw the log is judged on fewer quotes."""
    return max(rows, key=lambda row: row.n_quotes)


def remarks(row: Result, peers: Sequence[Result]) -> str:
    """The advice on one of a segment's results, and all that qualifies its verdict."""
    if row.live_since:
        return row.advice
    is_settled = row.confirmed and row.verdict == "inconclusive"
    advice = "This window alone is too short to show the gain." if is_settled else row.advice
    said = [advice, robustness(row), confirmation(row)]
    if row.trained_through and (len(peers) == 1 or row.n_quotes < fullest(peers).n_quotes):
        quotes = plural(row.n_quotes, per(row))
        said.append(f"It is judged on the {quotes} made after {row.trained_through}.")
    return " ".join(filter(None, said))


def robustness(row: Result) -> str:
    """The hidden bias that would overturn the verdict, beside the largest from a known feature."""
    if row.robustness is None:
        return ""
    needed = f"A hidden bias of {rounded_down(row.robustness)} would overturn it"
    if not row.feature_biases:
        return f"{needed}."
    largest = max(row.feature_biases, key=lambda each: abs(each.bias))
    name, bias = one_line(largest.feature), abs(largest.bias)
    if bias >= row.robustness:
        return f'{needed}, and leaving out "{name}" would cause {bias:.2f}, so test it first.'
    return f'{needed}; leaving out a known feature would cause at most {bias:.2f} ("{name}").'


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


def curve_headline(curve: Curve) -> str:
    """The change with the best safe lift: in profit if there are costs, and else in revenue."""
    if curve.withheld:
        return "The curve cannot be trusted until the cause of the warning is mended."
    lifts = {
        x: Lift.of_point(curve, x)[-1][1] for x in curve.points if x.keeps_conversion is not False
    }
    best = max(lifts, key=lambda point: lifts[point].low, default=None)
    if best is None or (lift := lifts[best]).low <= 0:
        return "No change in every price is safely better."
    return (
        f"Changing every price by {best.price_change:+.1%} adds at least "
        f"{lift.text(lift.low).lstrip('+')} in {lift.basis}, on {best.evidence} evidence."
    )


def tried(curve: Curve) -> str:
    if curve.tried_from is None:
        return "Prices did not vary among like customers, so the curve is an assumption."
    return f"The log tried changes from {curve.tried_from:+z.0%} to {curve.tried_to:+z.0%}."


def sensitive(curve: Curve) -> str:
    """Who minds the price most, and who least."""
    usual = min(curve.points, key=lambda point: abs(point.price_change)).elasticity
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
    return " ".join(said) or none * (curve.tried_from is not None)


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


def _candidates(rows: Sequence[Row]) -> list[Result]:
    return [row for row in evaluated(rows) if not row.live_since]


def _winner(results: Sequence[Result]) -> Result | None:
    safely_better = (row for row in results if row.verdict == "safely_better")
    return _best(filter(_stands_confirmed, results)) or _best(safely_better)


def _best(results: Iterable[Result]) -> Result | None:
    return max(results, key=_percent, default=None)


def _stands_confirmed(row: Result) -> bool:
    """Release 1.1 left a policy confirmed through a window in which it safely lost."""
    return bool(row.confirmed) and row.verdict != "safely_worse"


def _assured(row: Result) -> float:
    if _stands_confirmed(row) and row.confirmed_lower_bound is not None:
        return row.confirmed_lower_bound
    return row.verdict_lower_bound


def _percent(row: Result) -> float:
    return Lift.of(row).scaled(_assured(row))
