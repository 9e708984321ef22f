"""What to do, what it is worth and what that rests on: the start of every answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from bope_batch.reporting import sentences
from bope_batch.reporting.formatting import (
    Lift,
    at_least,
    baseline_of,
    one_line,
    per,
    signed,
    subject,
)
from bope_batch.reporting.layout import Paragraph
from bope_batch.reporting.records import evaluated
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import WORTH_DAYS, Basis
from bope_batch.results.proposals import ArmVerdicts, Suggestion
from bope_batch.results.rows import Result, Row

Standing = Literal[
    "confirmed", "better", "unconfirmed", "doubtful", "open", "worse", "voided", "too_little_data"
]

KEEP, MEND = "Keep today's prices.", "Mend the cause of the warning before you decide."
_NONE_BETTER = "No {what} is safely better than {baseline}, in {basis}."
_BETTER = "It is safely better than {baseline}"
# What to do and why, by the standing of the best candidate. An earlier standing is a better one.
STEPS: dict[Standing, tuple[str, str]] = {
    "confirmed": (
        "Launch {who}, and keep a holdout at today's prices.",
        "It is confirmed better than {baseline}{confirmed}.",
    ),
    "better": ("Choose {who}.", f"{_BETTER}."),
    "unconfirmed": ("Let further nights confirm {who}.", f"{_BETTER}, but not confirmed yet."),
    "doubtful": ("Test {who} before you use it.", "{advice}"),
    "open": (KEEP, _NONE_BETTER),
    "worse": (KEEP, _NONE_BETTER),
    "voided": (MEND, "Until then, no verdict can be trusted."),
    "too_little_data": ("There is too little data to decide.", "{advice}"),
}
_GAINS = ("confirmed", "better", "unconfirmed", "doubtful")


@dataclass(frozen=True)
class Decision:
    action: str
    why: str = ""
    description: str = ""  # of the policy that it names

    @property
    def paragraphs(self) -> list[Paragraph]:
        return [Paragraph(self.action, "bold"), Paragraph(self.why)]


def standing(row: Result) -> Standing:
    if row.verdict_reason == "voided":
        return "voided"
    if row.verdict == "too_little_data":
        return "too_little_data"
    # Release 1.1 left a policy confirmed through a window in which it safely lost.
    if row.verdict == "safely_worse":
        return "worse"
    if sentences.stands_confirmed(row):
        return "confirmed"
    if row.verdict == "inconclusive":
        return "open"
    if row.evidence == "assumed":
        return "doubtful"
    return "better" if row.as_of is None else "unconfirmed"


def best_candidate(rows: Sequence[Row]) -> Result | None:
    """A live policy is none: its row is about applying it once more."""

    def rank(row: Result) -> tuple[int, bool, float]:
        lift, own = Lift.of(row), standing(row)
        least = (row.confirmed_lower_bound or 0.0) if own == "confirmed" else lift.low
        is_idle = row.verdict_reason == "unchanged"
        return list(STEPS).index(own), is_idle, -lift.scaled(least)

    return min((row for row in evaluated(rows) if not row.live_since), key=rank, default=None)


def of_results(rows: Sequence[Row]) -> Decision:
    candidates = [row for row in rows if not row.live_since]
    what = "policy" if len(candidates) == len(rows) else "candidate"
    if (best := best_candidate(rows)) is None:
        if not candidates:
            return Decision("There is no candidate to compare.")
        if all(row.status == "waiting" for row in candidates):
            return Decision(f"Every {what} is waiting for quotes.")
        return Decision(f"No {what} could be evaluated.")
    own, confirmed, over = standing(best), "", ""
    if own == "confirmed" and best.verdict == "safely_better":
        tonight, best = best.verdict_lower_bound, _with_the_lower_bound(best)
        over = " over all nights" * (best.verdict_lower_bound < tonight)
    elif own == "confirmed":
        confirmed = (
            f", by at least {_size(Lift.of(best), best.confirmed_lower_bound or 0.0)} so far"
        )
    lift = Lift.of(best)
    action, why = (
        words.format(
            who=subject(best),
            what=what,
            baseline=baseline_of(best),
            basis=lift.basis,
            advice=best.advice,
            confirmed=confirmed,
        )
        for words in STEPS[own]
    )
    said = [why]
    if own in _GAINS:
        start = "In this window alone its" if confirmed else "Its"
        said += [
            f"{start} lift in {lift.basis} is {_about(lift, best.evidence)}{over}.",
            worth(best),
        ]
        is_on_top = best.baseline is None and what == "candidate"
        said += ["That is on top of what is live." * is_on_top, _profit(Lift.alone(best, "profit"))]
        said.append(sentences.rests_on(best) * (best.evidence != "assumed" or own == "confirmed"))
        said.append("Read the warning first." * bool(best.warnings))
    elif own == "open" and (lift.estimate > 0 or len(candidates) == 1):
        said += [f"{subject(best)} comes closest." * (len(candidates) > 1), best.advice]
    elif own == "worse" and len(candidates) == 1:
        said = [best.advice, f"Its lift in {lift.basis} is {lift.text(lift.high)} at best."]
    return Decision(
        action, " ".join(filter(None, said)), (own in _GAINS) * (best.description or "")
    )


def of_suggestion(found: Suggestion, row: Result) -> Decision:
    if found.groups:
        own = of_results([row])
        return Decision(own.action.replace(subject(row), "the rule below"), own.why)
    if found.rejected and found.rejected.blocked_by == "warning":
        return Decision(MEND, row.advice)
    return Decision(
        "Within your limits, keep today's prices." if found.excluded else KEEP, row.advice
    )


def of_curve(curve: Curve, basis: Basis) -> Decision:
    """The change with the best safe lift, among those that the log has evidence on."""
    if curve.withheld:
        return Decision(MEND, "Until then, the curve cannot be trusted.")
    if curve.is_assumed:
        return Decision(
            "Test other prices before you change them.",
            "The log says little about them, so this curve is an assumption.",
        )
    tried = [x for x in curve.points if x.evidence != "assumed" and x.keeps_conversion is not False]
    lifts = {point: Lift.of_point(curve, point, basis) for point in tried}
    best = max(lifts, key=lambda point: lifts[point].low, default=None)
    if best is None or lifts[best].low <= 0:
        within = " within the guardrail" * (curve.today.keeps_conversion is not None)
        return Decision(
            KEEP, f"The log shows no flat rise or cut to be safely better in {basis}{within}."
        )
    said = [f"The lift in {basis} is {_about(lifts[best])}."]
    said += [_profit(Lift.of_point(curve, best, x)) for x in curve.bases if x == "profit"]
    low, high = curve.tried_from or 0.0, curve.tried_to or 0.0
    is_beyond = not low <= best.price_change / 2 <= high
    said.append(f"It rests on {sentences.EVIDENCE[best.evidence]}.{sentences.IN_PART * is_beyond}")
    verb = "Raise" if best.price_change > 0 else "Cut"
    return Decision(
        f"{verb} every price by {100 * abs(best.price_change):.3g}%.", " ".join(filter(None, said))
    )


def of_arms(test: ArmVerdicts) -> Decision:
    control, *others = test.arms
    if test.withheld:
        ramp = "If their shares only changed over time, evaluate an arm's prices as a policy."
        return Decision(MEND, f"Until then, the arms cannot be compared. {ramp}")
    if set(test.verdicts.values()) == {"too_little_data"}:
        return Decision(STEPS["too_little_data"][0], "An arm has too few sales, or too few days.")
    name = f'"{one_line(control.arm)}"'
    better = [x for x in others if test.verdicts[x.arm] == "safely_better"]
    best = max(better, key=lambda arm: arm.lift_lower_bound or 0.0, default=None)
    if best is None or (lift := Lift.of_arm(best, control, test.basis)) is None:
        gaining = (x for x in others if test.verdicts[x.arm] == "inconclusive")
        why = " One that earns more may lose more conversion than the guardrail allows."
        why *= any((x.lift_lower_bound or 0) > 0 for x in gaining)
        return Decision(
            f"Keep the prices of the arm {name}.", f"No arm is safely better in {test.basis}.{why}"
        )
    return Decision(
        f'Choose the prices of the arm "{one_line(best.arm)}".',
        f"It is safely better than {name}. Its lift in {test.basis} per {per(test)} is "
        f"{_about(lift)}. That rests on {sentences.EVIDENCE['randomized']}.",
    )


def worth(row: Result) -> str:
    about, least = row.worth_per_30_days, row.worth_per_30_days_lower_bound
    if about is None or least is None:
        return ""
    size = max(abs(about), abs(least))
    is_sure = row.verdict.startswith("safely") and row.evidence != "assumed"
    verb = "is" if is_sure else "may be"
    return (
        f"It {verb} worth {signed(about, size)} per {WORTH_DAYS} days, and {at_least(least, size)}."
    )


def _with_the_lower_bound(row: Result) -> Result:
    """Only the confirmed bound allows for looking every night, and only the night's own for a
    recent fall in demand. The one figure to quote is the lower of the two."""
    least = min(row.confirmed_lower_bound or 0.0, row.verdict_lower_bound)
    total = row.worth_per_30_days_lower_bound
    total = total and total * least / row.verdict_lower_bound
    return replace(row, verdict_lower_bound=least, worth_per_30_days_lower_bound=total)


def _about(lift: Lift, evidence: str | None = None) -> str:
    about, end = (
        "perhaps" if evidence == "assumed" else "about",
        "least" if lift.low >= 0 else "worst",
    )
    return f"{about} {lift.text(lift.estimate)}, and at {end} {lift.text(lift.low)}"


def _size(lift: Lift, amount: float) -> str:
    return lift.text(amount).lstrip("+-")


def _profit(lift: Lift | None) -> str:
    """A gain in revenue must not hide a loss of profit."""
    if lift is None or lift.estimate >= 0:
        return ""
    return f"But profit is expected to fall by {_size(lift, lift.estimate)}."
