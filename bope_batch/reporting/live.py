"""What live policies have earned, in sentences that the terminal, the report and alerts share."""

import math
from collections.abc import Sequence

from bope_batch.reporting.formatting import (
    Lift,
    at_least,
    listed,
    money,
    one_line,
    per,
    plural,
    signed,
    subject,
)
from bope_batch.reporting.records import Night
from bope_batch.results.track_record import TrackRecord

PROMISES = {"kept": "kept", "in_doubt": "in doubt", "missed": "missed"}
_WITHOUT_HOLDOUT = {
    "randomized": "There is no holdout, so that is estimated from a price test since the launch.",
    "observed": "There is no holdout, so that is estimated from price differences between like "
    "customers, taken to be as good as random.",
    "assumed": "There is no holdout, so that rests on the assumed price sensitivity.",
}


def headline(night: Night) -> str:
    """What is live and what it has earned, in one sentence. A loss comes first."""
    records = night.track_record
    if losing := [x for x in records if x.safely_worse]:
        return f"{subject(losing[0])} is live, and is safely worse than {against(losing[0])}."
    measured = [x for x in records if x.realized_total is not None]
    names = {x.policy for x in records} | {x.policy for x in night.rows if x.live_since}
    if not names:
        return ""
    who = f'"{one_line(min(names))}" is' if len(names) == 1 else f"{len(names):,} policies are"
    if not measured:
        return f"{who} live, with no lift measured yet."
    total = sum(x.realized_total or 0.0 for x in measured)
    has = "has" if len(names) == 1 else "have"
    if any(x.evidence == "assumed" for x in measured):
        has = "may have"
    said = f"{who} live, and {has} earned {_more(total)} than the old prices in {measured[0].basis}"
    # Several bounds would not all hold with the confidence of one.
    least = measured[0].realized_total_lower_bound if len(measured) == 1 else None
    if least is None:
        return f"{said}."
    if least > 0:
        return f"{said}: at least {signed(least, total).lstrip('+')}."
    return f"{said}, but neither a gain nor a loss is proved yet."


def in_brief(record: TrackRecord) -> str:
    """What is live and what it has earned."""
    start = f"{subject(record)} has been live since {record.live_since}"
    if (lift := Lift.of_record(record)) is None:
        return f"{start}, with no lift measured yet. {record.note or ''}".strip()
    total, has = record.realized_total or 0.0, "may have" if record.evidence == "assumed" else "has"
    if record.safely_worse:
        proved = "It is safely worse" + " in this window alone" * (lift.high >= 0)
    elif lift.low > 0:
        least = signed(record.realized_total_lower_bound or 0.0, total).lstrip("+")
        proved = f"The gain is at least {least} ({lift.text(lift.low)})"
    else:
        proved = "Neither a gain nor a loss is proved yet"
    return (
        f"{start}, and {has} earned {_more(total)} {lift.basis} than the old prices "
        f"({lift.text(lift.estimate)}). {proved}."
    )


def take_back(night: Night) -> str:
    """It comes before any other step."""
    losing = [subject(record) for record in night.track_record if record.safely_worse]
    return f"Go back to the old prices in place of {listed(losing)}." if losing else ""


def against(record: TrackRecord) -> str:
    return "its holdout" if record.holdout else "the prices before its launch"


def earned(record: TrackRecord) -> str:
    """A record in full."""
    start = f"{subject(record)} has been live since {record.live_since}."
    if (lift := Lift.of_record(record)) is None:
        quotes = plural(record.n_quotes, per(record))
        took = (
            f"It earned {money(record.realized_revenue)} per {per(record)} on {quotes} of this "
            "window."
        )
        return " ".join(filter(None, [start, took, record.note]))
    total, worth = record.realized_total or 0.0, record.worth_per_30_days or 0.0
    return " ".join(
        [
            start,
            f"Its lift in {lift.basis} over {against(record)} is {ranged(lift)}.",
            f"That is {signed(total)} so far "
            f"({at_least(record.realized_total_lower_bound or 0.0, total)}), and {signed(worth)} "
            f"per 30 days ({at_least(record.worth_per_30_days_lower_bound or 0.0, worth)}).",
            *filter(None, [_promise(record), remarks(record)]),
        ]
    )


def ranged(lift: Lift) -> str:
    return f"{lift.text(lift.estimate)}, {bounds(lift)}"


def bounds(lift: Lift) -> str:
    """There is no upper one while the old prices may have earned nothing."""
    if math.isinf(lift.scaled(lift.high)):
        return f"at least {lift.text(lift.low)}"
    return f"between {lift.text(lift.low)} and {lift.text(lift.high)}"


def remarks(record: TrackRecord) -> str:
    """All that qualifies a record's figures."""
    said, lift = [], Lift.of_record(record)
    if record.safely_worse and lift:
        start = "It is" if lift.high < 0 else "In this window alone it is"
        said.append(f"{start} safely worse than {against(record)}, so take it back.")
    if record.evidence and not record.holdout:
        said.append(_WITHOUT_HOLDOUT[record.evidence])
    return " ".join(filter(None, [*said, record.note]))


def promised(record: TrackRecord) -> str:
    """The least lift that was promised, if one was."""
    least, base = record.promised_lift_lower_bound, record.promised_baseline
    if least is None or base is None or record.basis is None:
        return ""
    return Lift(record.basis, base, least, least, least).text(least)


def without_record(night: Night) -> str:
    """The live policies that have priced none of the window's quotes."""
    recorded = {x.policy for x in night.track_record}
    waiting = {x.policy: x.live_since for x in night.rows if x.live_since}
    said: Sequence[str] = [
        f'"{one_line(name)}" (live since {since})'
        for name, since in waiting.items()
        if name not in recorded
    ]
    return (
        f"This window has no quotes that are known to be priced by {listed(said)}." if said else ""
    )


def _promise(record: TrackRecord) -> str:
    if not record.promise:
        return ""
    scope = " on such quotes" * bool(record.pilot)
    return f"The promise of at least {promised(record)}{scope} is {PROMISES[record.promise]}."


def _more(amount: float) -> str:
    return f"{signed(abs(amount)).lstrip('+')} {'less' if amount < 0 else 'more'}"
