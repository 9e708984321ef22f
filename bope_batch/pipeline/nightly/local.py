"""A whole night on this machine."""

import contextlib
from collections.abc import Callable
from datetime import date

from bope_batch.errors import BopeError
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly import steps
from bope_batch.pipeline.nightly.finalize import Outcome, finish, report_false_start
from bope_batch.pipeline.nightly.processes import run_batches, share_out
from bope_batch.pipeline.nightly.workspace import Workspace
from bope_batch.time_limit import time_limit
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.runs import RunIsOver


def run_night(
    config: Config,
    as_of: date,
    *,
    backfill: bool = False,
    force: bool = False,
    on_step: Callable[[str], object] | None = None,
) -> Outcome:
    """Run, publish and alert. A night that fails is recorded, and its error is then raised.

    Args:
        backfill: Raise no alerts.
        force: Evaluate even the results whose inputs are unchanged.
        on_step: Called with the name of each step as it starts.
    """
    announce = on_step or (lambda step: None)

    def step(name: str) -> contextlib.AbstractContextManager[None]:
        announce(name)
        return time_limit(name, config.timeouts.step_minutes)

    steps.require_past(config, as_of)
    try:
        run = steps.start(config, as_of, backfill=backfill, force=force, started_by="bope run")
    except Exception as error:
        report_false_start(config, as_of, describe_failure(error), backfill=backfill)
        raise
    try:
        with step("snapshot"):
            steps.snapshot(config, run)
        with step("price"):
            plan = steps.price(config, run)
        with step("fit"):
            run_batches(steps.fit, config, run, *share_out(config, plan, plan.fit_work))
        with step("evaluate"):
            run_batches(steps.evaluate, config, run, *share_out(config, plan, plan.evaluation_work))
        with step("publish"):
            steps.publish(config, run)
    except BaseException as error:
        outcome = finish(config, run, describe_failure(error))
        # Unlike Airflow, nothing here takes a failed run up again, and the disk may be full.
        with contextlib.suppress(BopeError):
            Workspace.of(config, run).clear()
        if outcome.status == "superseded":
            raise RunIsOver(outcome.error) from None
        if outcome.status == "failed" or not isinstance(error, Exception):
            raise
        return outcome
    announce("alert")
    return finish(config, run)
