"""Sharing a step's batches between processes, and the cores between those and BLAS."""

import logging
import os
import threading
from collections.abc import Callable, Sequence

import joblib
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor, as_completed
from threadpoolctl import threadpool_limits

from bope_batch.errors import BopeError
from bope_batch.orphans import end_with
from bope_batch.pipeline.capacity import GB
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.handles import Batch, Run
from bope_batch.pipeline.nightly.plan import Plan, divide

# What `bope run` itself holds, after validation, while its workers solve.
_PARENT_BYTES = 0.7 * GB
# Less work than this is done about as soon as new processes have finished their imports.
_WORTH_A_PROCESS = 300_000
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def share_out(config: Config, plan: Plan, work: Sequence[float]) -> tuple[list[Batch], int]:
    """One batch for each process that is worth starting and fits, and the threads of each.

    One large segment gets threads, which share its memory.
    """
    cores = min(config.resources.cores or joblib.cpu_count(), joblib.cpu_count())
    fitting = int((config.resources.memory_gb * GB - _PARENT_BYTES) // plan.bytes_per_process)
    batches = divide(
        work,
        max(1, min(cores, fitting, len(plan.families), 1 + int(sum(work) // _WORTH_A_PROCESS))),
    )
    return batches, cores // max(1, len(batches))


def run_batches(
    step: Callable[[Config, Run, Batch], None],
    config: Config,
    run: Run,
    batches: Sequence[Batch],
    threads: int,
) -> None:
    """Run every batch at once, each with `threads` threads at most."""
    if len(batches) < 2:
        # A lower limit from the environment stands.
        asked = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
        with threadpool_limits(min(threads, int(asked)) if asked.isdecimal() else threads):
            for batch in batches:
                step(config, run, batch)
        return
    pool = ProcessPoolExecutor(
        len(batches),
        initializer=_start_worker,
        initargs=(os.getpid(), logging.getLogger("bope_batch").getEffectiveLevel()),
        env=dict.fromkeys(_THREAD_VARIABLES, str(threads)),
    )
    try:
        for done in as_completed([pool.submit(step, config, run, batch) for batch in batches]):
            done.result()
    except BrokenProcessPool:
        raise BopeError(
            "A worker process was killed, most often for want of memory. Lower memory_gb in "
            "[resources] to what this machine can spare, then run again."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int, log_level: int) -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("bope_batch").setLevel(log_level)
    threading.Thread(target=end_with, args=(parent,), daemon=True).start()
