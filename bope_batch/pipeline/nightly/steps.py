"""The night's steps, which `bope run` and the DAG both call. Each is safe to try again.

A fault of one policy or one segment becomes a failed row. A fault of the machine, the store or
the warehouse is raised, so that it never replaces good results.
"""

import logging
from datetime import date
from typing import Any

import sqlalchemy as sa

from bope_batch.allocation import release_memory
from bope_batch.errors import BopeError, InputError
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly import evaluate_step
from bope_batch.pipeline.nightly.handles import Batch, Run, night_of
from bope_batch.pipeline.nightly.ledger.balancing import balance_books
from bope_batch.pipeline.nightly.plan import Plan, code_version
from bope_batch.pipeline.nightly.planning import plan_night
from bope_batch.pipeline.nightly.snapshot_step import freeze_quotes
from bope_batch.pipeline.nightly.workspace import Workspace
from bope_batch.quotes.window import today
from bope_batch.reporting.formatting import plural
from bope_batch.warehouse import publishing, runs
from bope_batch.warehouse.connections import reading, writing

log = logging.getLogger(__name__)


def start(config: Config, as_of: date, *, backfill: bool, force: bool, started_by: str) -> Run:
    """Record a new run, which takes over from any earlier one of its date."""
    require_past(config, as_of)
    run_id = runs.start_run(
        config.open_warehouse(),
        as_of,
        backfill=backfill,
        started_by=started_by,
        code_version=code_version(),
        settings_hash=config.settings_hash(),
        settings=config.stored_settings(),
    )
    return Run(run_id=run_id, as_of=as_of.isoformat(), backfill=backfill, force=force)


def snapshot(config: Config, run: Run) -> None:
    """Freeze the window's quotes, and those of the training window if there is one."""
    engine, _ = _enter(config, run, "snapshot")
    freeze_quotes(config, engine, run)
    release_memory()


def price(config: Config, run: Run) -> Plan:
    """Price the snapshot under every active policy, and plan what is not already known."""
    engine, record = _enter(config, run, "price")
    plan = plan_night(config, engine, Workspace.of(config, run), record, force=run["force"])
    release_memory()
    return plan


def fit(config: Config, run: Run, batch: Batch) -> None:
    """Fit a batch of the plan's families."""
    _enter(config, run, "fit")
    evaluate_step.fit_families(config, Workspace.of(config, run), batch)


def evaluate(config: Config, run: Run, batch: Batch) -> None:
    """Evaluate a batch of the plan's pieces."""
    _enter(config, run, "evaluate")
    evaluate_step.evaluate_pieces(config, Workspace.of(config, run), batch)


def publish(config: Config, run: Run) -> None:
    """Publish the whole night in one transaction, or nothing."""
    run_id, as_of = run["run_id"], night_of(run)
    with reading(config.open_warehouse()) as connection:
        if runs.read_run(connection, run_id).status in runs.PUBLISHED:
            return
    engine, _ = _enter(config, run, "publish")
    workspace = Workspace.of(config, run)
    plan, (found, curves, spans) = workspace.read_plan(), workspace.read_results()
    found += evaluate_step.conclude_families(config, workspace, plan)
    by_pair = {(row.segment, row.policy): row for row in found}
    rows = [by_pair[pair] for pair in sorted(by_pair)]
    if len(rows) != plan.comparisons:
        raise BopeError(
            f"Only {len(rows):,} of the night's {plan.comparisons:,} results are in the store, "
            "so nothing was published. Run the night again."
        )
    posted = {x.span.inputs_hash for family in plan.families for x in family.postings}
    if posted - {span.inputs_hash for span in spans}:
        raise BopeError(
            "Some of the night's entries for the ledger are not in the store, so nothing was "
            "published. Run the night again."
        )
    release_memory()
    books = workspace.read_books()
    with writing(engine) as connection:
        # Asked again under the lock, or an older run could overwrite a newer one.
        runs.enter_step(connection, run_id, "publish")
        rows, realized = balance_books(connection, config, as_of, rows, books, spans)
        publishing.publish_results(connection, run_id, as_of, rows, n_reused=plan.n_reused)
        publishing.publish_curves(
            connection, run_id, as_of, {x.segment: x for x in curves}.values()
        )
        publishing.publish_track_records(connection, run_id, as_of, realized)
    log.info("Published %s (%d unchanged).", plural(len(rows), "result"), plan.n_reused)


def require_past(config: Config, as_of: date) -> None:
    if not date(1971, 1, 1) <= as_of <= today(config.source):
        raise InputError(
            f"The night of {as_of} cannot be run. Give a date from 1971 up to today, which is "
            f"{today(config.source)} in {config.source.timezone}."
        )


def _enter(config: Config, run: Run, step: str) -> tuple[sa.Engine, sa.Row[Any]]:
    engine = config.open_warehouse()
    with writing(engine) as connection:
        record = runs.enter_step(connection, run["run_id"], step)
    if record.settings_hash != config.settings_hash():
        raise InputError(
            f"The settings have changed since run {record.run_id} started, or differ between "
            "machines. Give every worker the same bope.toml, then start a new run."
        )
    if record.code_version != code_version():
        raise InputError(
            f"Run {record.run_id} started with the code {record.code_version}, and this worker has "
            f"{code_version()}. Install the same packages on every worker, then start a new run."
        )
    return engine, record
