"""What a live policy has earned, beside what was said of it before it went live."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, get_args

import sqlalchemy as sa

from bope_batch.estimation.sequential import realized
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.plan import Book
from bope_batch.quotes.days import DAY, Days
from bope_batch.reporting.formatting import Lift
from bope_batch.reporting.reading import published_results
from bope_batch.reporting.records import evaluated
from bope_batch.results.evaluation import WORTH_DAYS, Evidence
from bope_batch.results.ledger import Day, Span
from bope_batch.results.track_record import Promise, TrackRecord
from bope_batch.warehouse import ledger, tables

_OF_THE_NIGHT = ("promised_as_of", "promised_estimate", "promised_lower_bound")
_OF_THE_LIFT = ("promised_baseline", "promised_lift", "promised_lift_lower_bound")
_MOSTLY_COMPARED, _LONG_WEEKEND = 0.98, timedelta(days=4)


def track_record(
    connection: sa.Connection,
    config: Config,
    book: Book,
    entries: Sequence[Day],
    spans: Sequence[Span],
    gaps: Sequence[str],
) -> TrackRecord:
    """The book's record, with its lift since the launch and its promise."""
    record, epsilon, days = book.record, config.evaluation.epsilon, Days(config.source)
    assert record is not None and book.since is not None
    record = replace(record, **_promise(connection, book, epsilon))
    if (totals := realized.realized(entries, epsilon)) is None:
        few = "Too few quotes have been compared with the old prices so far."
        return replace(record, note=" ".join(gaps) or few)
    first, last = days.first_of(record.night), days.last_of(record.night)
    latest, n = [x for x in entries if x.day >= first], totals.n_quotes
    if n < _MOSTLY_COMPARED * (priced := sum(x.n_priced for x in spans)):
        why = " The rest had no holdout beside them." * bool(
            record.holdout and not any(x.doubt for x in spans)
        )
        gaps = [f"The lift and the total cover {n:,} of the {priced:,} quotes priced.{why}", *gaps]
    begins = min(day for span in spans for day in [*span.day_hashes, last])
    if begins > max(spans[0].first_day, record.live_since) + _LONG_WEEKEND:
        gaps = [f"The source has no quotes from the launch until {begins}.", *gaps]
    elapsed = timedelta(microseconds=days.start(last + DAY) - max(book.since, days.start(first)))
    traffic = WORTH_DAYS * record.n_quotes / (elapsed / DAY)
    record = replace(
        record,
        # The weakest of the spans' evidence.
        evidence=max((x.evidence for x in spans if x.days), key=get_args(Evidence).index),
        compared_quotes=n,
        realized_baseline=totals.baseline / n,
        realized_lift=totals.lift / n,
        realized_lift_lower_bound=totals.lower_bound / n,
        realized_lift_upper_bound=totals.upper_bound / n,
        realized_total=totals.lift,
        realized_total_lower_bound=totals.lower_bound,
        worth_per_30_days=traffic * totals.lift / n,
        worth_per_30_days_lower_bound=traffic * totals.lower_bound / n,
        safely_worse=totals.upper_bound < 0 or realized.loses_lately(latest, epsilon),
        note=" ".join(gaps) or None,
    )
    return replace(record, promise=_outcome(record))


def _outcome(record: TrackRecord) -> Promise | None:
    """Lifts are compared as shares, so that a fall of the whole market cancels."""
    lift, least = Lift.of_record(record), record.promised_lift_lower_bound
    if lift is None or least is None or record.promised_baseline is None:
        return None
    low, estimate, high = lift.low, lift.estimate, lift.high
    if lift.in_percent and record.promised_baseline > 0:
        least *= 100 / record.promised_baseline
        low, estimate, high = map(lift.scaled, (low, estimate, high))
    if high < least:
        return "missed"
    if least <= 0:
        return None
    # An estimate keeps a promise only if a gain is proved, and never if it is an assumption.
    shown = low if record.evidence == "assumed" else estimate
    return "kept" if shown >= least and low > 0 and not record.safely_worse else "in_doubt"


def _promise(connection: sa.Connection, book: Book, epsilon: float) -> dict[str, Any]:
    """A promise once recorded stands, even if its night is later rerun with other settings."""
    record, table, results = book.record, tables.track_record, tables.results
    assert record is not None
    key = {name: getattr(record, name) for name in ("segment", "policy", "policy_version")}
    recorded = (
        sa.select(table)
        .filter_by(**key, live_since=record.live_since)
        .where(table.c.as_of >= record.live_since, table.c.promised_as_of.is_not(None))
        .order_by(table.c.as_of.desc())
    )
    last_before_launch = (
        sa.select(results.c.as_of, results.c.estimate, results.c.lower_bound)
        .filter_by(**key, status="ok")
        .where(results.c.as_of <= record.live_since)
        .order_by(results.c.as_of.desc())
    )
    if old := connection.execute(recorded.limit(1)).first():
        found = {name: getattr(old, name) for name in _OF_THE_NIGHT}
    elif row := connection.execute(last_before_launch.limit(1)).first():
        found = dict(zip(_OF_THE_NIGHT, row, strict=True))
    else:
        return {}
    lift: Sequence[float | None] = ()
    if record.pilot:
        spans = ledger.read_spans(connection, book.promise) if book.promise else {}
        if totals := realized.promised([x for own in spans.values() for x in own.days], epsilon):
            lift = [x / totals.n_quotes for x in (totals.baseline, totals.lift, totals.lower_bound)]
    elif old and old.basis == record.basis and not old.pilot and old.promised_lift is not None:
        lift = [getattr(old, name) for name in _OF_THE_LIFT]
    else:
        night = found["promised_as_of"]
        for own in evaluated(published_results(connection, night, night, **key)):
            if said := Lift.alone(own, record.basis):
                lift = said.base, said.estimate, said.low
    return found | dict(zip(_OF_THE_LIFT, lift, strict=False))
