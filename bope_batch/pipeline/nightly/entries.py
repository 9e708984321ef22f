"""Whose row it is, the row of a pair that has no figures, and whose fault that is."""

from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.plan import Family, Pair, Plan
from bope_batch.pipeline.rows import note_warnings
from bope_batch.results.rows import Entry, Failure
from bope_batch.warehouse.failures import log_failure


def entry_of(config: Config, plan: Plan, pair: Pair, family: Family | None = None) -> Entry:
    return Entry(
        **pair.model_dump(exclude={"notes"}),
        **config.evaluation.model_dump(include={"solver", "training_days"}),
        **plan.model_dump(include={"comparisons", "snapshot_hash", "settings_hash", "stale"}),
        baseline_hash=family.baseline_hash if family else None,
        inputs_hash=plan.inputs_hash(family) if family else None,
    )


def failure(
    config: Config, plan: Plan, pair: Pair, error: str, *, waiting: bool = False
) -> Failure:
    return Failure(
        **vars(entry_of(config, plan, pair)),
        **config.evaluation.model_dump(include={"epsilon", "model"}),
        status="waiting" if waiting else "failed",
        error=error,
        n_quotes=0 if waiting else plan.sizes[pair.segment],
        warnings=note_warnings(pair.notes),
    )


def own_fault(error: Exception) -> str:
    """The reason for a failed row. Running out of memory is no policy's fault."""
    if isinstance(error, MemoryError):
        raise error
    return log_failure(error)
