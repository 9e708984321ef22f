"""A live policy's books: its lift over its holdout, or else over the prices before its launch."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from bope_batch.errors import BopeError, InputError
from bope_batch.estimation.problem import Mask
from bope_batch.estimation.sequential.before_launch import OldPrices, Pilot
from bope_batch.pipeline.estimates import later_of
from bope_batch.pipeline.nightly.ledger.keeper import Keeper
from bope_batch.pipeline.nightly.ledger.sides import Sides, beside_holdout, plain_features
from bope_batch.pipeline.nightly.plan import Book, Posting, short_hash
from bope_batch.pipeline.nightly.price_step import (
    Pricer,
    first_after,
    priced_throughout,
    trained_through,
)
from bope_batch.policies.prices import Prices
from bope_batch.quotes import offers
from bope_batch.quotes.days import DAY, instant
from bope_batch.quotes.snapshots.archive import TooManyBadQuotes, load_manifest
from bope_batch.quotes.window import Window
from bope_batch.results.ledger import Span
from bope_batch.results.rows import METHOD_VERSION
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.registry import Registered

_SAME_PRICE, _MOST_UNMOVED = 0.002, 0.05
_UNMOVED = (
    "Some kinds of quote cost what they did then, though the policy would change them. If it "
    "prices only the others, name the column that says so as priced_by in [source.quotes]."
)
_NO_OLD_PRICES = (
    "The prices before the launch are not known. {} A holdout needs none, and baseline in "
    "[evaluation] can give them."
)
_WHOSE = (
    "Several policies are live, and nothing says which of them priced a quote, so none has a track "
    "record. Name that column as priced_by in [source.quotes]."
)


def live_on(policies: Sequence[Registered], as_of: date) -> list[Registered]:
    """A night before a policy's launch takes it for the candidate that it was."""
    return [x for x in policies if x.state == "live" and x.live_since and x.live_since <= as_of]


class Launch:
    """One live policy's part in a night. The quotes before its launch are read when it is made."""

    def __init__(self, keeper: Keeper, policy: Registered, live: Sequence[Registered]) -> None:
        assert policy.live_since is not None
        self.keeper, self.policy, self.config = keeper, policy, keeper.config
        self.live_since, self.others = policy.live_since, [x.name for x in live if x != policy]
        self.since = first_after(self.live_since - DAY, self.config.source.timezone)
        # A holdout needs no model, so its entries outlast a change of the model's settings.
        read = (
            METHOD_VERSION,
            self.config.settings()["source"],
            self.config.evaluation.verdict_basis,
        )
        shared = read if policy.holdout else keeper.plan.terms_hash
        terms = short_hash(shared, self.live_since, policy.holdout)
        self.counts, self._rule = keeper.counts(policy, terms), priced_throughout(policy.definition)
        self.baseline = keeper.baseline.to_dict() if keeper.baseline else None
        if self.baseline == policy.definition:
            self.baseline = None
        self.is_known = not self.others or self.config.source.quotes.priced_by is not None
        self._pilots: list[tuple[Book, Pilot]] = []
        self._old_snapshot = next(
            filter(None, (x.old_snapshot for x in self.counts.values())), None
        )
        has_begun = self.since < keeper.days.start(keeper.days.last_of(keeper.as_of) + DAY)
        if self.is_known and has_begun and policy.holdout is None and self.baseline is None:
            _ = self._old_prices

    def track(self, pricer: Pricer) -> None:
        """Open a book in each segment. One where the policy priced no quote has no record."""
        books = []
        for segment, count in self.counts.items():
            # Should it become a candidate again, its count begins after its last night live.
            nights = [day for day, why in count.restarts.items() if why == "live"]
            restarts = {day: why for day, why in count.restarts.items() if day not in nights}
            restarts.setdefault(max([self.keeper.as_of, *nights]), "live")
            restarts.setdefault(self.live_since, "launch")
            book = Book(count=replace(count, restarts=restarts), is_live=True)
            sides = self._sides(pricer, segment)
            if self.is_known and sides.priced.any():
                book.since, book.record = self.since, self._record(pricer, segment, sides)
                rows = (pricer.instants[segment] >= self.since) & ~sides.held
                features = plain_features(self.config, *pricer.snapshot.segment(segment))
                if pilot := Pilot.find(features[rows], sides.priced[rows]):
                    book.record = replace(book.record, pilot=True)
                    self._pilots.append((book, pilot))
            self.keeper.keep(book, pricer, self._enter)
            books.append(book)
        if pricer.times[-1] >= self.since and not any(book.record for book in books):
            name = self.policy.name
            unseen = f"No quote since the launch of {name!r} has that name in its priced_by column."
            for book in books:
                book.note = unseen if self.is_known else _WHOSE

    def find_promises(self) -> None:
        """A pilot's promise is the lift that its own kinds of quote showed before the launch."""
        if self._pilots and isinstance(before := self._before(), Pricer):
            for book, pilot in self._pilots:
                if book.count.segment in before.instants:
                    self._post_promise(before, book, pilot)
            self.keeper.families += before.families.values()
        for book in self.keeper.books:
            if book.count.policy == self.policy.name:
                book.count = replace(book.count, old_snapshot=self._old_snapshot)

    def _post_promise(self, before: Pricer, book: Book, pilot: Pilot) -> None:
        segment, window = book.count.segment, before.snapshot.manifest.window
        own, against = (before.stored(x)[segment] for x in (self._rule, self.baseline))
        if own.fault or against.fault:
            return
        covered = pilot.covers(plain_features(self.config, *before.snapshot.segment(segment)))
        scope = hashlib.sha256(covered.tobytes()).hexdigest()
        terms = short_hash(book.count.terms_hash, self.config.evaluation.baseline, scope)
        book.promise = replace(book.count.account, terms_hash=terms)
        if self.keeper.stored(book.promise):
            return
        days, start = self.keeper.days, instant(window.start)
        span = Span(
            **asdict(book.promise),
            first_day=days.at(start),
            last_day=days.at(instant(window.end)),
            since=start,
            is_closed=True,
        )
        target = before.save(np.where(covered, before.load(segment, own.prices_hash), np.nan))
        posting = Posting(
            span=span, target_hash=target, baseline_hash=against.prices_hash, both_bounds=True
        )
        seen = map(trained_through, (self.policy.definition, self.baseline or {}))
        self.keeper.post(before, posting, later_of(*seen))

    def _enter(self, pricer: Pricer, span: Span) -> None:
        sides = self._sides(pricer, span.segment)
        priced = sides.priced & (pricer.instants[span.segment] >= span.since)
        span = replace(
            span,
            n_priced=int(priced[offers.first_rows(pricer.snapshot.segment(span.segment)[0])].sum()),
        )
        if not priced.any():
            self.keeper.settled.append(span)
        elif self.policy.holdout is not None:
            self.keeper.settled.append(beside_holdout(self.config, pricer, span, sides))
        elif isinstance(old := self._old(pricer, span, priced), str):
            self.keeper.doubt(span, _NO_OLD_PRICES.format(old))
        else:
            posting = Posting(span=span, baseline_hash=pricer.save(old), both_bounds=True)
            self.keeper.post(pricer, posting, None)

    def _old(self, pricer: Pricer, span: Span, priced: Mask) -> Prices | str:
        """The old prices of the quotes that the policy priced, or else why they are not known."""
        segment, old = span.segment, np.full(len(priced), np.nan)
        charged, given = pricer.logged(segment)[priced], pricer.stored(self.baseline)[segment]
        if given.fault:
            return f"The baseline: {given.fault}"
        old[priced] = pricer.load(segment, given.prices_hash)[priced]
        if not np.allclose(old[priced], charged, rtol=_SAME_PRICE, atol=0):
            return old
        if isinstance(learnt := self._old_prices, str):
            return learnt
        if isinstance(own := learnt.get(segment, "The segment had no quotes then."), str):
            return own
        features = plain_features(self.config, *pricer.snapshot.segment(segment))
        lots = np.random.default_rng(0).random(len(charged))
        lots = lots[offers.offer_codes(pricer.snapshot.segment(segment)[0][priced])]
        old[priced] = own.of(features[priced], charged, lots)
        if self.config.source.quotes.priced_by is None and (
            own.unmoved_share(features[priced], charged, old[priced]) > _MOST_UNMOVED
        ):
            return _UNMOVED
        return old

    @cached_property
    def _old_prices(self) -> dict[str, OldPrices | str] | str:
        """By segment. A text says why there are none."""
        if isinstance(before := self._before(), str):
            return before
        found, seen = dict[str, OldPrices | str](), trained_through(self._rule)
        start = first_after(seen, self.config.source.timezone) if seen else 0
        for segment, own in before.stored(self._rule).items():
            if own.fault or not (rows := before.instants[segment] >= start).any():
                found[segment] = own.fault or "The policy has no scores from before it."
                continue
            features = plain_features(self.config, *before.snapshot.segment(segment))
            sides = (before.load(segment, x)[rows] for x in (None, own.prices_hash))
            found[segment] = OldPrices.learn(features[rows], *sides)
        return found

    def _before(self) -> Pricer | str:
        """The window of the launch's own night. It is read again only once it has been pruned."""
        try:
            load_manifest(self.keeper.workspace.store, self._old_snapshot or "")
        except BopeError:
            self._old_snapshot = None
        try:
            window = Window.for_night(self.live_since, self.config.source)
            pricer = self.keeper.read(replace(window, as_of=self.keeper.as_of), self._old_snapshot)
        except (TooManyBadQuotes, InputError) as error:
            return describe_failure(error)
        self._old_snapshot = pricer.snapshot_id
        return pricer if pricer.instants else "The source has no quotes from the window before it."

    def _sides(self, pricer: Pricer, segment: str) -> Sides:
        later = pricer.instants[segment] >= self.since
        return Sides.of(pricer.snapshot.segment(segment)[0], later, self.policy, self.others)

    def _record(self, pricer: Pricer, segment: str, sides: Sides) -> TrackRecord:
        """What the window alone shows. The lift is added from the ledger."""
        quotes = pricer.snapshot.segment(segment)[0][sides.priced]
        revenue = pd.Series(offers.earnings(quotes))
        return TrackRecord(
            as_of=self.keeper.as_of,
            segment=segment,
            policy=self.policy.name,
            policy_version=self.policy.version,
            live_since=self.live_since,
            n_quotes=len(revenue),
            realized_revenue=float(revenue.mean()),
            realized_standard_error=float(revenue.sem()) if len(revenue) > 1 else None,  # type: ignore[arg-type]
            holdout=self.policy.holdout,
            basis=self.config.evaluation.verdict_basis,
            pilot=False,
            per=offers.money_is_per(quotes),
        )
