"""Fitting a plan's families, and evaluating their policies, curves and spans of the ledger."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from bope_batch.allocation import release_memory
from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.memory import policies_at_once
from bope_batch.pipeline.capacity import seconds_to_fit
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.estimates import (
    Appraisal,
    Fitted,
    Quotes,
    appraise,
    conclude,
    fit_quotes,
    read_quotes,
)
from bope_batch.pipeline.nightly.entries import entry_of, failure, own_fault
from bope_batch.pipeline.nightly.handles import Batch
from bope_batch.pipeline.nightly.ledger.posting import weigh
from bope_batch.pipeline.nightly.plan import Family, Pair, Plan
from bope_batch.pipeline.nightly.workspace import Workspace, load_prices
from bope_batch.policies.prices import Prices
from bope_batch.progress import Progress, duration
from bope_batch.proposals.curve import describe_curve
from bope_batch.quotes.settings import Design
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.quotes.snapshots.format import Snapshot
from bope_batch.quotes.snapshots.manifest import training_warnings
from bope_batch.results.curve import Curve
from bope_batch.results.evaluation import ModelWarning
from bope_batch.results.rows import Entry, Row

log = logging.getLogger(__name__)

# Each policy's appraisal by its name, or else why it has none.
Appraised = dict[str, Appraisal | str]

_WORTH_A_FORECAST = 20  # seconds


def fit_families(config: Config, workspace: Workspace, batch: Batch) -> None:
    """Leave each fit, or its error, in the workspace."""
    plan, numbers = workspace.read_plan(), range(batch["start"], batch["stop"])
    progress = Progress("Fitting", sum(plan.fit_work[batch["start"] : batch["stop"]]))
    waiting = dict(
        zip(
            numbers,
            _read(config, workspace, plan, [plan.families[x] for x in numbers]),
            strict=True,
        )
    )
    release_memory()
    for number in numbers:
        family, quotes = plan.families[number], waiting.pop(number)
        fitted: Fitted | str
        if isinstance(quotes, str):
            fitted = quotes
        else:
            seconds = seconds_to_fit(family.n_quotes, len(quotes.log.features))
            forecast = f", which takes {duration(seconds)}" * (seconds > _WORTH_A_FORECAST)
            log.info(
                "Fitting %s quotes%s%s.", f"{family.n_quotes:,}", _within(plan, family), forecast
            )
            try:
                fitted = fit_quotes(quotes, config.evaluation, config.assumptions)
            except Exception as error:
                fitted = own_fault(error)
        workspace.write_objects(f"fits/{number}", fitted)
        progress.advance(plan.fit_work[number])
        del fitted, quotes
    release_memory()


def evaluate_pieces(config: Config, workspace: Workspace, batch: Batch) -> None:
    """Leave a whole family's rows in the workspace, and the appraisals of a part of one."""
    plan, chosen = workspace.read_plan(), slice(batch["start"], batch["stop"])
    progress = Progress("Evaluating", sum(plan.evaluation_work[chosen]))
    work = zip(plan.pieces[chosen], plan.evaluation_work[chosen], strict=True)
    for number, group in itertools.groupby(work, key=lambda each: each[0].family):
        pieces, shares = zip(*group, strict=True)
        judge, name = _Judge(config, workspace, plan, number), f"{number}-{batch['start']}"
        pairs = [judge.family.pairs[j] for piece in pieces for j in piece.pairs]
        of_curve = sum(x for piece, x in zip(pieces, shares, strict=True) if not piece.pairs)
        if pairs:
            log.info(
                "Evaluating %s%s.",
                ", ".join(repr(x.policy) for x in pairs[:3])
                + f" and {len(pairs) - 3} more" * (len(pairs) > 3),
                _within(plan, judge.family),
            )
        appraised: Appraised = {}
        for start in range(0, len(pairs), judge.at_once):
            some = pairs[start : start + judge.at_once]
            appraised |= judge.appraise(some)
            progress.advance((sum(shares) - of_curve) * len(some) / len(pairs))
        curves = judge.curves() if any(piece.curve for piece in pieces) else []
        postings = (judge.family.postings[j] for piece in pieces for j in piece.postings)
        spans = [weigh(config, workspace, judge.fit, posting) for posting in postings]
        is_whole = len(pairs) == len(judge.family.pairs)
        workspace.write_results(name, judge.rows(appraised) if is_whole else [], curves, spans)
        if pairs and not is_whole:
            workspace.write_objects(f"appraisals/{number}/{name}", appraised)
        progress.advance(of_curve)
        del judge
    release_memory()


def conclude_families(config: Config, workspace: Workspace, plan: Plan) -> list[Row]:
    """The rows of the families whose policies were dealt out among several tasks."""
    rows = []
    for number in {int(name.split("/")[1]) for name in workspace.names("appraisals")}:
        appraised: Appraised = {}
        for name in workspace.names(f"appraisals/{number}"):
            appraised |= workspace.read_objects(name)
        if len(appraised) == len(plan.families[number].pairs):
            rows += _Judge(config, workspace, plan, number).rows(appraised)
    return rows


def segment_quotes(
    snapshot: Snapshot, training: Snapshot | None, design: Design, segment: str, after: date | None
) -> Quotes:
    earlier, known = None, snapshot.manifest.coded_warnings
    if training is not None:
        if segment not in training.manifest.segments:
            window = training.manifest.window
            raise InputError(
                f"The segment {segment!r} has no quotes from {window.start:%Y-%m-%d} to "
                f"{window.end:%Y-%m-%d} to fit the model on. Wait until its log is that long, or "
                "remove training_days from [evaluation]."
            )
        earlier = training.segment(segment)
        doubts = training_warnings(snapshot.manifest, training.manifest)
        known += tuple(ModelWarning("data_quality", message) for message in doubts)
    return read_quotes(snapshot.segment(segment), design, after, earlier, known=known)


class _Judge:
    """One family's fit, or else why there is none. `fitted` also needs a sound baseline."""

    def __init__(self, config: Config, workspace: Workspace, plan: Plan, number: int) -> None:
        self.config, self.workspace, self.plan = config, workspace, plan
        self.family = plan.families[number]
        self.fit: Fitted | str = workspace.read_objects(f"fits/{number}")
        self.fitted = self.fit
        self.at_once = 1
        if isinstance(self.fitted, Fitted):
            baseline = (
                self._prices(self.family.baseline_hash) if self.family.baseline_hash else None
            )
            self.at_once = policies_at_once(self.fitted.fit.log.n_quotes)
            try:
                terms = self.fitted.terms(config.evaluation, baseline, plan.comparisons)
                self.terms: Terms = replace(terms, days=self.family.days)
            except InputError as error:
                self.fitted = own_fault(error)

    def appraise(self, pairs: Sequence[Pair]) -> Appraised:
        """Together, or one by one if any of them fails."""
        fitted = self.fitted
        if isinstance(fitted, str):
            return dict.fromkeys((pair.policy for pair in pairs), fitted)
        prices = [self._prices(str(pair.prices_hash)) for pair in pairs]
        try:
            targets = [fitted.target(prices.pop(0), self.terms) for _ in pairs]
            found = appraise(fitted, targets, self.terms)
            return {pair.policy: own for pair, own in zip(pairs, found, strict=True)}
        except Exception as error:
            reason = own_fault(error)
        if len(pairs) == 1:
            return {pairs[0].policy: reason}
        return {name: own for pair in pairs for name, own in self.appraise([pair]).items()}

    def rows(self, appraised: Appraised) -> list[Row]:
        config, plan, settings = self.config, self.plan, self.config.evaluation
        pairs = {pair.policy: pair for pair in self.family.pairs}
        sound = {name: own for name, own in appraised.items() if isinstance(own, Appraisal)}
        faults = {name: own for name, own in appraised.items() if isinstance(own, str)}
        entry = (
            entry_of(config, plan, self.family.pairs[0], self.family) if pairs else Entry(policy="")
        )

        def describe(name: str) -> tuple[Entry, Sequence[str]]:
            return replace(entry, **pairs[name].model_dump(exclude={"notes"})), pairs[name].notes

        rows = []
        if sound and isinstance(self.fitted, Fitted):
            try:
                rows = conclude(self.fitted, sound, self.terms, settings.baseline, describe)
            except Exception as error:
                faults |= dict.fromkeys(sound, own_fault(error))
        return rows + [
            failure(config, plan, pairs[name], reason) for name, reason in faults.items()
        ]

    def curves(self) -> list[Curve]:
        """A curve that cannot be drawn costs no policy its result."""
        if isinstance(self.fitted, str) or self.fitted.fit.is_too_small:
            return []
        try:
            curve = describe_curve(self.fitted.fit, self.terms)
        except Exception as error:
            log.warning(
                "Warning: there is no price curve%s. %s",
                _within(self.plan, self.family),
                own_fault(error),
            )
            return []
        inputs_hash = self.plan.inputs_hash(self.family, of_curve=True)
        return [
            replace(
                curve,
                segment=self.family.segment,
                baseline=self.config.evaluation.baseline,
                inputs_hash=inputs_hash,
            )
        ]

    def _prices(self, digest: str) -> Prices:
        return load_prices(self.workspace.store, self.workspace.as_of, digest)


def _read(
    config: Config, workspace: Workspace, plan: Plan, families: list[Family]
) -> list[Quotes | str]:
    """All of them first, so that the snapshot is let go before anything is fitted."""
    store, found = workspace.store, list[Quotes | str]()
    for snapshot_id, alike in itertools.groupby(families, key=lambda family: family.snapshot):
        snapshot = load_snapshot(store, snapshot_id, without=["quote_id", "priced_by"])
        earlier = plan.training_snapshot if snapshot_id == plan.snapshot else None
        training = load_snapshot(store, earlier) if earlier else None
        for family in alike:
            try:
                found.append(
                    segment_quotes(snapshot, training, config.source, family.segment, family.after)
                )
            except Exception as error:
                found.append(own_fault(error))
        del snapshot, training
    return found


def _within(plan: Plan, family: Family) -> str:
    segment = f" in the segment {family.segment!r}" * (len(plan.sizes) > 1)
    return segment + f" after {family.after}" * (family.after is not None)
