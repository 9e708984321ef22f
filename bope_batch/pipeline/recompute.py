"""Working published results out again from what was stored with them. Nothing is written."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.pipeline.capacity import require_memory
from bope_batch.pipeline.config import Config, EvaluationSettings
from bope_batch.pipeline.estimates import appraise, conclude, fit_quotes
from bope_batch.pipeline.nightly.evaluate_step import segment_quotes
from bope_batch.pipeline.nightly.workspace import load_prices
from bope_batch.quotes.settings import Design
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.reporting.reading import published_run
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Evaluation
from bope_batch.results.fields import Kind, declared
from bope_batch.results.rows import METHOD_VERSION, Entry, Result, Row
from bope_batch.tomlfile import did_you_mean
from bope_batch.warehouse.connections import reading
from bope_batch.warehouse.publishing import stored_results
from bope_batch.warehouse.runs import read_run

# Another processor or thread count rounds differently, and the solvers carry that along.
TOLERANCE = 1e-4
WHY_AN_EARLIER_METHOD_DIFFERS = (
    "An earlier release published those marked `changed`, by an earlier method. They were worked "
    "out again from the same quotes, prices and settings by this release's method, which gives "
    "other estimates and bounds."
)
_MONEY, _SHARES = (
    [name for name, field in declared(Evaluation).items() if field.kind is kind]
    for kind in (Kind.MONEY, Kind.SHARE)
)


@dataclass(frozen=True)
class Recomputed:
    """A published result beside its recomputation, which a failed result does not have."""

    published: Row
    again: Evaluation | None
    published_by: str

    @property
    def is_explained(self) -> bool:
        """Whether an earlier method published it, from the very quotes that were read again."""
        is_older = self.published.method_version < METHOD_VERSION
        return is_older and not any(name.startswith(("logged_", "n_")) for name in self.differences)

    @property
    def differences(self) -> list[str]:
        """The columns that differ by more than rounding."""
        if self.again is None:
            return []
        before, after = vars(self.published), vars(self.again)
        scale = max(abs(after[name] or 0) for name in _MONEY)
        allowed = dict.fromkeys(_MONEY, TOLERANCE * scale)
        allowed |= dict.fromkeys(_SHARES, TOLERANCE)
        return [
            name
            for name in (*allowed, "n_quotes", "verdict")
            if not _is_close(before[name], after[name], allowed.get(name))
            # An earlier method did not have every field.
            and (before[name] is not None or self.published.method_version == METHOD_VERSION)
        ]


def recompute(
    config: Config, as_of: date | None, *, policy: str | None = None, segment: str | None = None
) -> Iterator[Recomputed]:
    """A date's results, each from its run's snapshot, prices and settings and not from today's.

    Those of policy versions that a rerun left behind are included.
    """
    with reading(config.open_warehouse(create=False)) as connection:
        as_of = published_run(connection, as_of).as_of
        rows = sorted(stored_results(connection, as_of), key=lambda row: row.run_id)
        runs = {run_id: read_run(connection, run_id) for run_id in {row.run_id for row in rows}}
    for column, wanted in (("policy", policy), ("segment", segment)):
        names = sorted({getattr(row, column) for row in rows})
        if wanted is not None and wanted not in names:
            hint = did_you_mean(wanted, names) or f" It has: {', '.join(map(repr, names[:20]))}."
            raise InputError(f"The night of {as_of} has no {column} {wanted!r}.{hint}")
        rows = [row for row in rows if wanted in (None, getattr(row, column))]
    for run_id, of_run in itertools.groupby(rows, key=lambda row: row.run_id):
        yield from _recompute_run(config, runs[run_id], of_run)


def _recompute_run(config: Config, run: sa.Row[Any], rows: Iterable[Row]) -> Iterator[Recomputed]:
    store, stored = config.open_store(), run.settings
    settings = EvaluationSettings(**stored["evaluation"])
    assumptions = stored["assumptions"] and Assumptions(**stored["assumptions"])
    design = Design(
        **{x: stored["source"][x] for x in Design.model_fields if x in stored["source"]}
    )
    if "bound" not in stored["evaluation"]:  # release 1.0
        settings = settings.model_copy(update={"bound": "bernstein"})
        assumptions = assumptions and replace(assumptions, stable_market=True)
    snapshot = load_snapshot(store, run.snapshot)
    training = load_snapshot(store, run.training_snapshot) if run.training_snapshot else None
    require_memory(config, settings, snapshot.manifest, training.manifest if training else None)

    def quotes_of(row: Row) -> tuple[str, date | None]:
        return row.segment, row.trained_through

    for (segment, after), alike in itertools.groupby(rows, key=quotes_of):
        fitted = None
        for row in alike:
            if not isinstance(row, Result):
                yield Recomputed(row, None, run.code_version)
                continue
            if fitted is None:
                fitted = fit_quotes(
                    segment_quotes(snapshot, training, design, segment, after),
                    settings,
                    assumptions,
                )
            baseline = (
                load_prices(store, run.as_of, row.baseline_hash) if row.baseline_hash else None
            )
            # The verdict's ε allowed for the night's other policies, and is taken as it was stored.
            terms = replace(
                fitted.terms(settings, baseline, row.comparisons),
                verdict_epsilon=row.verdict_epsilon,
            )
            target = fitted.target(load_prices(store, run.as_of, str(row.prices_hash)), terms)
            appraised = {row.policy: appraise(fitted, [target], terms)[0]}
            [again] = conclude(
                fitted, appraised, terms, row.baseline, lambda name: (Entry(policy=name), ())
            )
            assert isinstance(again, Result)
            yield Recomputed(row, again, run.code_version)


def _is_close(before: Any, after: Any, allowed: float | None) -> bool:
    if allowed is None or before is None or after is None:
        return before == after
    return abs(before - after) <= allowed
