"""Evaluating policies on a file or a frame of quotes, with no warehouse."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.memory import policies_at_once
from bope_batch.pipeline.capacity import GB, solving_bytes
from bope_batch.pipeline.config import EvaluationSettings
from bope_batch.pipeline.estimates import (
    Appraisal,
    Fitted,
    appraise,
    conclude,
    fit_quotes,
    later_of,
    read_quotes,
)
from bope_batch.pipeline.policies.baseline import named_rule
from bope_batch.pipeline.policies.pricing import (
    CALENDAR,
    Priced,
    Propose,
    price_quotes,
    visible_columns,
)
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import Prices, protected_notes
from bope_batch.progress import Progress
from bope_batch.proposals.arms import judge_arms
from bope_batch.proposals.curve import CHANGES, describe_curve
from bope_batch.quotes.design import local_times, quoted_after
from bope_batch.quotes.files.reader import QuoteFile
from bope_batch.quotes.parsing.cells import matching_names
from bope_batch.quotes.settings import Design
from bope_batch.quotes.snapshots.format import Snapshot
from bope_batch.quotes.validation import REASONS
from bope_batch.reporting.formatting import plural
from bope_batch.reporting.records import Night
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.curve import Curve
from bope_batch.results.proposals import ArmVerdicts
from bope_batch.results.rows import Entry, Row
from bope_batch.tomlfile import did_you_mean

log = logging.getLogger(__name__)


def snapshot_file(snapshot: Snapshot, settings: Mapping[str, Any]) -> QuoteFile:
    """A night's quotes as one log, with any segment as a feature. `settings` are its run's."""
    quotes, features, source = snapshot.quotes, snapshot.features, settings["source"]
    columns = {role: name for role, name in source["quotes"].items() if role in quotes and name}
    if len(snapshot.manifest.segments) > 1 and columns["segment"] not in features:
        features = features.assign(**{columns["segment"]: quotes["segment"]})
    return QuoteFile(
        quotes=quotes,
        features=features,
        columns=columns,
        lines=quotes["quote_id"].to_numpy(),
        rows_read=len(quotes),
        left_out={},
        notes=(),
        warnings=snapshot.manifest.coded_warnings,
        design=Design(**{key: source[key] for key in Design.model_fields if key in source}),
        line_name="quote_id",
        ids=quotes["quote_id"],
    )


@dataclass(frozen=True)
class FileJob:
    """A file's quotes, and how they are to be judged. A name may stand for any of `policies`."""

    file: QuoteFile
    settings: EvaluationSettings
    assumptions: Assumptions | None
    policies: Mapping[str, Mapping[str, Any]]
    memory_gb: float
    _fits: dict[date | None, Fitted] = field(default_factory=dict)

    def checked(self) -> "FileJob":
        """A snapshot needs no such check, since a night's settings get their own."""
        features = self.file.features.columns
        if self.settings.verdict_basis == "profit" and self.file.unit_costs is None:
            raise InputError(
                "--verdict-basis profit needs costs. Name their column with --unit-cost."
            )
        for name in (x for x in self.settings.protect if not matching_names(x, features)):
            hint = did_you_mean(name, features) or " If it is a column, list it in --features."
            raise InputError(f"--protect names {name!r}, which is not a feature.{hint}")
        return self

    @property
    def baseline(self) -> Rule | None:
        text = self.settings.baseline
        return None if text is None else named_rule(text, self.policies, "The baseline")

    def readable(self) -> pd.DataFrame:
        """Every column that an expression may read."""
        file = self.file
        visible = visible_columns(file.quotes, file.features, file.columns)
        if (times := local_times(file.quotes, file.design.timezone)) is None:
            return visible
        return visible.assign(
            **{x: getattr(times.dt, part) for x, part in CALENDAR.items() if x not in visible}
        )

    def price(self, name: str, rule: Rule, propose: Propose | None = None) -> Priced:
        """`propose` gives the prices of a rule that has no expression."""
        file = self.file
        if rule.expression is None and propose is None:
            raise InputError(
                f"{name} is a {rule.kind} policy, and only an expression will do here."
            )
        if rule.trained_through and "quoted_at" not in file.quotes:
            raise InputError(f"{name} has trained_through, which needs times. Give --quoted-at.")
        visible = visible_columns(file.quotes, file.features, file.columns)
        visible = visible.set_axis(pd.Index(file.lines, name=file.line_name))
        try:
            # A file need not have ids, so a quote's place among those kept seeds its draws.
            ids = pd.RangeIndex(len(visible))
            return price_quotes(rule, file.quotes, visible, ids, file.design.timezone, propose)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def baseline_prices(self) -> Prices | None:
        return self.price("The baseline", self.baseline).prices if self.baseline else None

    def fitted(self, trained_through: date | None = None) -> Fitted:
        """On the quotes that neither such a policy nor the baseline has seen."""
        after, file = self.unseen_after(trained_through), self.file
        if after not in self._fits:
            self.require_memory()
            quotes = read_quotes(
                (file.quotes, file.features),
                file.design,
                after,
                known=file.warnings,
                names=pd.Index(file.lines, name=file.line_name),
            )
            count = plural(quotes.log.n_offers, quotes.log.measures["per"] or "quote")
            log.info("Fitting %s%s.", count, f" after {after}" * bool(after))
            self._fits.clear()
            self._fits[after] = fit_quotes(quotes, self.settings, self.assumptions)
        return self._fits[after]

    def unseen_after(self, trained_through: date | None) -> date | None:
        day = self._seen_through(trained_through)
        later = quoted_after(self.file.quotes, self.file.design.timezone, day)
        if not later.any():
            raise InputError(
                f"No quote was made after {day}, so a policy that was trained through that day has "
                "seen them all. Give later quotes."
            )
        return None if later.all() else day

    def require_memory(self) -> None:
        n_quotes, n_features = self.file.features.shape
        held = sum(part.memory_usage().sum() for part in (self.file.quotes, self.file.features))
        needed = (solving_bytes(self.settings, n_quotes, n_features) + held) / GB
        if needed > self.memory_gb:
            raise InputError(
                f"{n_quotes:,} quotes with {n_features} features need about {needed:.2g} GB of "
                f"memory, and the budget is {self.memory_gb:g} GB. Raise --memory-gb, or use fewer "
                "quotes."
            )

    def evaluate(
        self, rules: Mapping[str, Rule], proposers: Mapping[str, Propose] | None = None
    ) -> list[Row]:
        """One row per policy. A slip in the last is found before anything is fitted."""

        def priced(name: str) -> Priced:
            return self.price(f"Policy {name!r}", rules[name], (proposers or {}).get(name))

        notes = {
            name: priced(name).notes + protected_notes(rule, self.settings.protect)
            for name, rule in rules.items()
        }
        baseline, families = self.baseline_prices(), defaultdict(list)
        for name, rule in rules.items():
            families[self.unseen_after(rule.trained_through)].append(name)

        def describe(name: str) -> tuple[Entry, tuple[str, ...]]:
            day = self._seen_through(rules[name].trained_through)
            return Entry(policy=name, trained_through=day, comparisons=len(rules)), notes[name]

        rows, progress = [], Progress("Evaluating", len(rules))
        for after in sorted(families, key=lambda day: day or date.min, reverse=True):
            fitted, names = self.fitted(after), families[after]
            terms = fitted.terms(self.settings, baseline, len(rules))
            size, appraised = policies_at_once(fitted.fit.log.n_quotes), dict[str, Appraisal]()
            for some in (names[at : at + size] for at in range(0, len(names), size)):
                log.info("Evaluating %s.", ", ".join(map(repr, some)))
                targets = [fitted.target(priced(x).prices, terms) for x in some]
                appraised |= zip(some, appraise(fitted, targets, terms), strict=True)
                progress.advance(len(some))
            rows += conclude(fitted, appraised, terms, self.settings.baseline, describe)
        return sorted(rows, key=lambda row: list(rules).index(row.policy))

    def curve(self, changes: Sequence[float] = CHANGES) -> Curve:
        baseline, fitted = self.baseline_prices(), self.fitted()
        log.info("Drawing the price curve.")
        curve = describe_curve(fitted.fit, fitted.terms(self.settings, baseline), changes)
        return replace(curve, baseline=self.settings.baseline)

    def arms(self) -> ArmVerdicts | None:
        return judge_arms(self.fitted().fit, self.fitted().terms(self.settings, None))

    def night(self, title: str, rows: Sequence[Row] = (), **found: Any) -> Night:
        """What a report shows. With no rows to carry them, the fit's warnings are its notes."""
        file = self.file
        counts = {"read": file.rows_read, "kept": len(file.prices)}
        counts |= {REASONS[reason]: count for reason, count in file.left_out.items()}
        return Night(
            title=title,
            rows=rows,
            data_quality=counts,
            features=file.used_features,
            reading_notes=file.summary[1:],
            notes=[] if rows else [x.message for x in self.fitted().fit.warnings],
            basis=self.settings.verdict_basis,
            **found,
        )

    def _seen_through(self, trained_through: date | None) -> date | None:
        return later_of(trained_through, self.baseline.trained_through if self.baseline else None)
