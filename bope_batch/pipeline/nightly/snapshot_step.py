"""Taking a run's snapshots, and recording what became of the rows read."""

import logging
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.handles import Run, night_of
from bope_batch.quotes.snapshots.archive import TooManyBadQuotes, data_docs_key, take_snapshot
from bope_batch.quotes.snapshots.manifest import Manifest, training_warnings
from bope_batch.quotes.validation import REASONS, ROUTINE
from bope_batch.quotes.window import Window
from bope_batch.warehouse import runs
from bope_batch.warehouse.connections import writing

log = logging.getLogger(__name__)


def freeze_quotes(config: Config, engine: sa.Engine, run: Run) -> None:
    """Snapshot the night's window, then any training window. An empty night ends the run."""
    source, store, run_id = config.open_source(), config.open_store(), run["run_id"]
    window = Window.for_night(night_of(run), config.source)
    docs = store.address(data_docs_key(window, str(run_id)))
    log.info("Reading the quotes %s.", _period(window))
    try:
        manifest = take_snapshot(source, config.source, window, store, run_id=str(run_id))
    except TooManyBadQuotes as error:
        _record_quotes(engine, run, error.manifest, data_docs=docs)
        raise
    taken = {"snapshot": manifest.snapshot_id, "snapshot_hash": manifest.content_hash}
    _record_quotes(engine, run, manifest, data_docs=docs, **taken)
    log.info("Kept %s of the %s rows read.", f"{manifest.kept:,}", f"{manifest.rows_read:,}")
    for reason, count in manifest.left_out.items():
        fate = "Left out" if reason in ROUTINE else "Quarantined"
        log.info("%s %s: %s.", fate, f"{count:,}", REASONS[reason])
    warnings = list(manifest.warnings)

    if manifest.kept and config.evaluation.training_days:
        earlier = window.earlier(config.evaluation.training_days)
        log.info("Reading the quotes %s, to fit the model on.", _period(earlier))
        training = take_snapshot(
            source, config.source.for_training, earlier, store, run_id=str(run_id)
        )
        warnings += training_warnings(manifest, training)
        _update(engine, run, training_snapshot=training.snapshot_id, warnings=warnings)
    for warning in warnings:
        log.warning("Warning: %s", warning)

    if not manifest.kept:
        empty = (
            f"There are no quotes {_period(window)}, so nothing was published. "
            "Check that quotes are being loaded, and that the date is right."
        )
        _update(engine, run, status="empty", error=empty, finished_at=datetime.now(UTC))
        raise runs.RunIsOver(empty)


def _record_quotes(engine: sa.Engine, run: Run, manifest: Manifest, **columns: Any) -> None:
    reasons = [
        {"reason": reason, "n_rows": count, "quarantined": reason not in ROUTINE}
        for reason, count in manifest.left_out.items()
    ]
    with writing(engine) as connection:
        runs.record_left_out(connection, run["run_id"], reasons)
        runs.update_run(
            connection,
            run["run_id"],
            window_start=manifest.window.start,
            window_end=manifest.window.end,
            rows_read=manifest.rows_read,
            rows_kept=manifest.kept,
            warnings=list(manifest.warnings),
            **columns,
        )


def _update(engine: sa.Engine, run: Run, **columns: Any) -> None:
    with writing(engine) as connection:
        runs.update_run(connection, run["run_id"], **columns)


def _period(window: Window) -> str:
    return f"from {window.start:%Y-%m-%d %H:%M} to {window.end:%Y-%m-%d %H:%M} UTC"
