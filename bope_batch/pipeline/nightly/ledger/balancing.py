"""Writing a night's spans to the ledger, and reading each book's figures off it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby, pairwise

import numpy as np
import sqlalchemy as sa

from bope_batch.estimation.sequential.confirmation import Confirmation, confirm
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.ledger.candidates import restarts_by
from bope_batch.pipeline.nightly.ledger.keeper import spans_since
from bope_batch.pipeline.nightly.ledger.track_record import track_record
from bope_batch.pipeline.nightly.plan import Book
from bope_batch.quotes.days import DAY, Days
from bope_batch.reporting.formatting import one_line
from bope_batch.reporting.reading import published_results
from bope_batch.reporting.records import series_of
from bope_batch.results.evaluation import ModelWarning
from bope_batch.results.ledger import VOID, Count, Day, Mark, Setback, Span
from bope_batch.results.rows import METHOD_VERSION, Result, Row
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse import ledger
from bope_batch.warehouse.tables import nights

_LIVE = (
    "It has set prices since {}, so this compares it with prices that may already be its own. Its "
    "track record says what it earns."
)


def balance_books(
    connection: sa.Connection,
    config: Config,
    as_of: date,
    rows: Sequence[Row],
    books: Sequence[Book],
    spans: Sequence[Span],
) -> tuple[list[Row], list[TrackRecord]]:
    """The rows with their confirmations, and the track records. Call it inside `writing`."""
    days, fresh = Days(config.source), defaultdict(list)
    latest = connection.scalar(sa.select(sa.func.max(nights.c.as_of))) or as_of
    stood = _confirmed_before(connection, as_of)
    for span in spans:
        fresh[span.account].append(span)
    by_pair, records = {(row.segment, row.policy): row for row in rows}, []
    for book in books:
        pair, account = (book.count.segment, book.count.policy), book.count.account
        row = by_pair[pair]
        is_worse = isinstance(row, Result) and row.verdict == "safely_worse" and not book.is_live
        is_mended = bool(book.check and any(x.doubt is None for x in fresh[book.check]))
        mended = book.checked if is_mended else []
        page = _Page.write(connection, days, as_of, book, fresh[account], is_worse, mended)
        count, notes = page.count, [*page.corrections(latest), *filter(None, [book.note])]
        if book.record is not None:
            ledger.save(connection, fresh[book.promise] if book.promise else [])
            records.append(
                track_record(connection, config, book, page.entries, page.spans, [*page.gaps()])
            )
        if isinstance(row, Result) and book.is_live:
            row = replace(
                row,
                confirmed=False,
                confirmed_quotes=0,
                unconfirmed_by="live",
                advice=_LIVE.format(row.live_since),
                quotes_needed=None,
                worth_per_30_days=None,
                worth_per_30_days_lower_bound=None,
            )
        elif isinstance(row, Result):
            row, count = page.confirmed(row, stood.get(series_of(row)))
            notes += [f"For confirmation: {gap}" for gap in page.gaps()] + page.repricing()
        if page.spans or count.restarts or count.sample or count.launches:
            ledger.save(connection, [count])
        # A row that was kept from an earlier run of the night has that run's notes.
        warnings = [x for x in row.warnings if x.code != "ledger_note"]
        warnings += [ModelWarning("ledger_note", note) for note in notes]
        by_pair[pair] = replace(row, warnings=tuple(warnings))
    return list(by_pair.values()), records


def _confirmed_before(connection: sa.Connection, as_of: date) -> dict[object, Confirmation]:
    """The confirmations of the last night before this one."""
    last = connection.scalar(sa.select(sa.func.max(nights.c.as_of)).where(nights.c.as_of < as_of))
    own = {"confirmed": True, "method_version": METHOD_VERSION}
    return {
        series_of(x): Confirmation(True, x.confirmed_lower_bound, since=x.confirmed_since)
        for x in (published_results(connection, last, last, **own) if last else ())
    }


@dataclass(frozen=True)
class _Page:
    """One book as of one night.

    Attributes:
        spans: From the book's start to the night, oldest first.
        missing: The first days of those that are not closed yet.
        corrected: The days that the night found to have changed.
        reaches_back: A span whose very first day was among them, as may the days before it be.
    """

    days: Days
    as_of: date
    count: Count
    spans: list[Span]
    missing: list[date]
    corrected: list[date]
    reaches_back: date | None

    @classmethod
    def write(
        cls,
        connection: sa.Connection,
        days: Days,
        as_of: date,
        book: Book,
        fresh: Sequence[Span],
        is_worse: bool,
        mended: Sequence[date],
    ) -> "_Page":
        firsts = [] if book.since is None else spans_since(days, book.since, as_of)
        spans = ledger.read_spans(connection, book.count) if firsts else {}
        corrected, reaches_back = list[date](), None
        for span in sorted(fresh, key=lambda each: each.first_day, reverse=True):
            old, read = spans.get(span.first_day), (span.first_day, span.last_day)
            changed = old.corrected(span.day_hashes, *read) if old else []
            # A night that is run again after later ones holds less of its span than they did.
            if old is None or changed or old.last_day <= span.last_day:
                ledger.save(connection, [span])
            if old and changed:
                is_at_edge = changed[0] <= min(old.day_hashes, default=date.max)
                reaches_back = span.first_day if is_at_edge and span.first_day > firsts[0] else None
            spans[span.first_day], corrected = span, changed + corrected
        missing = [
            x
            for x in firsts[:-1]
            if x not in spans
            or not spans[x].is_closed
            or spans[x].since > max(book.since or 0, days.start(x))
        ]
        own = [spans[x] for x in firsts if x in spans and x not in missing]
        mark: Mark | None = "void" if own and own[-1].doubt == VOID else None
        mark = mark or ("ended" if is_worse and firsts else None)
        count = _marked(connection, days, as_of, book.count, mark, corrected, mended)
        first = days.at(book.since) if firsts and book.since else date.min
        own = [replace(x, days=[y for y in x.days if y.day >= first]) for x in own]
        return cls(days, as_of, count, own, missing, corrected, reaches_back)

    @property
    def entries(self) -> list[Day]:
        """Without the days of any window that a warning voided."""
        found = [day for span in self.spans for day in span.days]
        if not (void := self._marks("void")):
            return found
        ends = np.array([*void, date.max])
        following = ends[np.searchsorted(ends, np.array([x.day for x in found], dtype=object))]
        return [
            x for x, end in zip(found, following, strict=True) if end - x.day >= self.days.length
        ]

    def confirmed(self, row: Result, before: Confirmation | None) -> tuple[Result, Count]:
        """The row, and the count with any new end, which later nights' weights must not undo."""
        found = confirm(self.entries, row.epsilon, row.comparisons, self._marks("ended"), before)
        restarts, recent = restarts_by(self.count, self.as_of), self.days.first_of(self.as_of)
        setbacks: dict[date, Setback] = {**restarts}
        setbacks |= dict.fromkeys(filter(None, [found.ended]), "contradicted")
        setbacks |= dict.fromkeys(self._marks("void"), "void")
        last = max(setbacks, default=date.min)
        confirmed = found.confirmed and self.days.last_of(self.as_of) not in self.count.marks
        ends: dict[date, Mark] = {found.ended: "ended"} if found.ended else {}
        row = replace(
            row,
            confirmed=confirmed,
            confirmed_lower_bound=found.lower_bound if confirmed == found.confirmed else None,
            confirmed_quotes=found.n_quotes,
            confirmed_since=found.since,
            unconfirmed_by=setbacks[last] if last >= recent and not confirmed else None,
        )
        return row, replace(self.count, marks=ends | self.count.marks)

    def gaps(self) -> Iterator[str]:
        """The recent days that do not count, and what would bring them in."""
        days, recent = self.days, self.days.first_of(self.as_of) - self.days.length
        void = self._marks("void")
        if void and void[-1] >= recent:
            apart = [later for x, later in pairwise(void) if later - x > days.length]
            void = [x for x in void if x >= max(apart, default=date.min)]
            first, last = days.night_of(void[0]), days.night_of(void[-1])
            yield (
                f"The days from {days.first_of(first)} to {void[-1]} do not count, since a warning "
                f"voided the nights that held them. Once it is mended, run {_rerun(first, last)}."
            )
        doubted = [
            x
            for x in self.spans
            if x.doubt and x.last_day >= recent and not (x.doubt == VOID and x.last_day in void)
        ]
        # One cause, such as a misspelt holdout, would otherwise be told for each span.
        for _, alike in groupby(doubted, key=lambda span: str(span.doubt).partition(". ")[0]):
            spans = list(alike)
            first, last = (days.night_of(x.last_day) for x in (spans[0], spans[-1]))
            remedy = f" If the source is mended, run {_rerun(first, last)}." * (first < self.as_of)
            yield (
                f"The days from {days.at(spans[0].since)} to {spans[-1].last_day} do not count. "
                f"{one_line(spans[-1].doubt)}{remedy}"
            )
        if self.missing:
            yield (
                f"Some days from {self.missing[0]} to {self.missing[-1] + days.length - DAY} do "
                "not count yet. Each run of a night reads more of them."
            )

    def corrections(self, latest: date) -> Iterator[str]:
        """Which nights to run again, where a correction goes beyond what this one read."""
        if self.reaches_back:
            night = self.days.night_of(self.reaches_back - DAY)
            yield (
                f"Quotes were corrected as far back as this night read, which is "
                f"{self.reaches_back}. If earlier ones were too, run {_rerun(night, night)}, and "
                "then the latest night again."
            )
        if self.corrected and self.as_of < latest:
            yield (
                f"Quotes from {self.corrected[0]} on were corrected after later nights had counted "
                f"them. Run {_rerun(latest, latest)} to bring the latest figures up to date."
            )

    def repricing(self) -> list[str]:
        recent = self.days.first_of(self.as_of)
        found = [x for x, why in self.count.restarts.items() if why == "repriced" and x >= recent]
        return [
            f"The prices of {self.count.policy!r} or its baseline changed for quotes that they had "
            f"priced before, so only quotes from {day} on count towards confirming it."
            for day in sorted(found)[-1:]
        ]

    def _marks(self, kind: Mark) -> list[date]:
        last = self.days.last_of(self.as_of)
        return sorted(day for day, own in self.count.marks.items() if own == kind and day <= last)


def _marked(
    connection: sa.Connection,
    days: Days,
    as_of: date,
    count: Count,
    mark: Mark | None,
    corrected: Sequence[date],
    mended: Sequence[date],
) -> Count:
    """The count with this night's mark, and with what other runs have noted since it was planned.

    A correction undoes the ends that followed it, but a void window only if that is `mended`.
    """
    stored, last = ledger.read_count(connection, count) or count, days.last_of(as_of)
    first = min(corrected, default=last)
    marks = {
        day: own
        for day, own in stored.marks.items()
        if day not in (last, *mended) and not (own == "ended" and first <= day <= last)
    }
    restarts = {day: why for day, why in stored.restarts.items() if why != "live"} | count.restarts
    return replace(
        count,
        read_from=min(count.read_from, stored.read_from),
        marks=marks | ({last: mark} if mark else {}),
        restarts=restarts,
    )


def _rerun(first: date, last: date) -> str:
    return (
        f"`bope run --date {first}`" if first == last else f"`bope run --from {first} --to {last}`"
    )
