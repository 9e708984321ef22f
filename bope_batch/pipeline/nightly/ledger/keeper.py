"""Which of an account's spans a night must weigh, and on which quotes.

The span that holds the night's last day is weighed on the night's own window. An earlier one is
*closed*: weighed on exactly its own quotes, which are read again if it was never closed, or if the
window shows that one of its days was corrected. So a closed span does not depend on which nights
were run, or in what order.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from datetime import date

import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.capacity import require_memory
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.plan import Book, Family, Plan, Posting, code_version, short_hash
from bope_batch.pipeline.nightly.price_step import Pricer
from bope_batch.pipeline.nightly.workspace import Workspace
from bope_batch.policies.definition import Rule
from bope_batch.quotes.days import DAY, Days
from bope_batch.quotes.snapshots.archive import TooManyBadQuotes, load_manifest, take_snapshot
from bope_batch.quotes.snapshots.manifest import Manifest
from bope_batch.quotes.window import Window
from bope_batch.results.ledger import Account, Count, Restart, Span
from bope_batch.warehouse import ledger
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.registry import Registered

log = logging.getLogger(__name__)

# Each costs about as much as a night. The newest go first, and later nights take the rest.
MOST_SPANS_CLOSED, _MOST_CHECKED = 3, 2

# Settles a span, or posts it to be weighed, given the quotes that hold it.
Enter = Callable[[Pricer, Span], None]


class Keeper:
    """What the night is to write to the ledger.

    Attributes:
        settled: The spans that need no fit.
        families: Those to be fitted on other snapshots than the night's own.
    """

    def __init__(
        self,
        config: Config,
        engine: sa.Engine,
        workspace: Workspace,
        plan: Plan,
        baseline: Rule | None,
        *,
        force: bool,
    ) -> None:
        self.config, self.engine, self.workspace, self.plan = config, engine, workspace, plan
        self.baseline, self.force = baseline, force
        self.as_of, self.days = workspace.as_of, Days(config.source)
        self.books, self.settled, self.families = list[Book](), list[Span](), list[Family]()
        self._to_close: dict[date, list[tuple[Span, Enter]]] = defaultdict(list)
        self._to_check: dict[date, list[tuple[Span, Enter]]] = defaultdict(list)
        self._inputs: set[str] = set()

    def counts(self, policy: Registered, terms_hash: str) -> dict[str, Count]:
        """The policy's count in each segment. What is known of its prices outlasts the terms."""
        with reading(self.engine) as connection:
            stored = ledger.read_counts(connection, policy.name, policy.version)
        found, first = {}, self.days.first_of(self.as_of)
        for segment in self.plan.sizes:
            others, restarts = stored[segment].values(), dict[date, Restart]()
            for other in others:
                restarts |= other.restarts
            own = stored[segment].get(terms_hash) or Count(
                policy=policy.name,
                policy_version=policy.version,
                segment=segment,
                terms_hash=terms_hash,
                read_from=first,
                marks={},
                restarts={},
                launches=next((x.launches for x in reversed(others) if x.launches), {}),
                sample=next((x.sample for x in reversed(others) if x.sample), {}),
            )
            found[segment] = replace(own, read_from=min(own.read_from, first), restarts=restarts)
        return found

    def keep(self, book: Book, pricer: Pricer, enter: Enter) -> None:
        """Enter the book's latest span from tonight's quotes, and note the earlier that are due."""
        self.books.append(book)
        days, manifest = self.days, pricer.snapshot.manifest
        if book.since is None or not (firsts := spans_since(days, book.since, self.as_of)):
            return
        stored, read = self.stored(book.count), days.within(manifest.window)
        self._check_void_nights(book, stored.values(), manifest, enter)
        for first in firsts:
            last = min(first + days.length - DAY, days.last_of(self.as_of))
            span = Span(
                **asdict(book.count.account),
                first_day=first,
                last_day=last,
                since=max(book.since, days.start(first)),
                is_closed=True,
            )
            if first == firsts[-1]:
                is_own = days.span_window(first, self.as_of) == manifest.window
                is_closed = is_own and self.plan.training_snapshot is None
                enter(pricer, _as_read(replace(span, is_closed=is_closed), manifest.day_hashes))
            elif (
                (old := stored.get(first)) is None
                or not old.is_closed
                or old.since != span.since
                or old.corrected(manifest.day_hashes, *read)
                or (self.force and last >= read[0])
            ):
                self._to_close[first].append((span, enter))

    def _check_void_nights(
        self, book: Book, spans: Iterable[Span], manifest: Manifest, enter: Enter
    ) -> None:
        """A correction may have mended the void windows that held its days, or only have been a
        late purchase. The middle one of them is weighed again, and speaks for them all."""
        first, last = self.days.within(manifest.window)
        void = sorted(x for x, mark in book.count.marks.items() if mark == "void" and x < last)
        corrected = [x for span in spans for x in span.corrected(manifest.day_hashes, first, last)]
        if not (touched := [x for x in void if corrected and x >= min(corrected)]):
            return
        assert book.since is not None
        end = touched[len(touched) // 2]
        start = end - self.days.length + DAY
        book.check = replace(book.count.account, terms_hash=short_hash(book.count.terms_hash, end))
        book.checked = touched
        since = max(book.since, self.days.start(start))
        span = Span(
            **asdict(book.check), first_day=start, last_day=end, since=since, is_closed=True
        )
        self._to_check[start].append((span, enter))

    def stored(self, account: Account) -> dict[date, Span]:
        """Without their entries. One whose inputs are the same tonight is not weighed again."""
        with reading(self.engine) as connection:
            found = ledger.read_spans(connection, account, with_entries=False)
        self._inputs |= set() if self.force else {x.inputs_hash for x in found.values()}
        return found

    def post(self, pricer: Pricer, posting: Posting, after: date | None) -> None:
        """Have a span weighed on the fit of its segment's quotes after a day."""
        span, manifest = posting.span, pricer.snapshot.manifest
        family = pricer.family(span.segment, after)
        if family is None or pricer.instants[span.segment][-1] < span.since:
            self.settled.append(span)
            return
        trained_on = self.plan.training_hash if family.snapshot == self.plan.snapshot else None
        quotes = manifest.content_hash, manifest.warnings, trained_on, family.after
        digest = short_hash(posting.model_dump(mode="json"), *quotes, code_version())
        if digest not in self._inputs:
            posting.span = replace(span, inputs_hash=digest)
            family.postings.append(posting)

    def doubt(self, span: Span, why: str) -> None:
        self.settled.append(replace(span, doubt=why))

    def close_earlier_spans(self) -> None:
        chosen = sorted(self._to_close.items(), reverse=True)[:MOST_SPANS_CLOSED]
        for first, due in chosen + sorted(self._to_check.items(), reverse=True)[:_MOST_CHECKED]:
            log.info("Reading the quotes from %s to %s for the ledger.", first, due[0][0].last_day)
            try:
                pricer = self.read(self.days.span_window(first, self.as_of))
            except (TooManyBadQuotes, InputError) as error:
                hashes = error.manifest.day_hashes if isinstance(error, TooManyBadQuotes) else {}
                for span, _ in due:
                    self.doubt(_as_read(span, hashes), describe_failure(error))
                continue
            for span, enter in due:
                read = _as_read(span, pricer.snapshot.manifest.day_hashes)
                if span.segment in pricer.instants:
                    enter(pricer, read)
                else:
                    self.settled.append(read)
            self.families += pricer.families.values()
            del pricer

    def read(self, window: Window, snapshot_id: str | None = None) -> Pricer:
        """Quotes from outside the night's window, from the source unless a snapshot is named."""
        config, store, run_id = self.config, self.workspace.store, str(self.workspace.run_id)
        if snapshot_id is None:
            source = config.open_source()
            snapshot_id = take_snapshot(
                source, config.source, window, store, run_id=run_id
            ).snapshot_id
        if (manifest := load_manifest(store, snapshot_id)).kept:
            needed = require_memory(config, config.evaluation, manifest)
            self.plan.bytes_per_process = max(self.plan.bytes_per_process, needed)
        return Pricer(config, self.workspace, snapshot_id)


def spans_since(days: Days, since: int, as_of: date) -> list[date]:
    """The first days of the spans from an instant up to a night's window's end."""
    last = days.last_of(as_of)
    if since >= days.start(last + DAY):
        return []
    first = days.span_of(days.at(since))
    return [first + j * days.length for j in range((last - first) // days.length + 1)]


def _as_read(span: Span, hashes: dict[date, str]) -> Span:
    own = {day: x for day, x in hashes.items() if span.first_day <= day <= span.last_day}
    return replace(span, day_hashes=own)
