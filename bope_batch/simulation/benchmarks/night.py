"""Whole nights from the database to published rows, for this release and an earlier one."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa
from matplotlib.figure import Figure

from bope_batch.errors import BopeError
from bope_batch.pipeline.capacity import GB
from bope_batch.simulation.benchmarks import workload
from bope_batch.simulation.benchmarks.timing import measure
from bope_batch.simulation.benchmarks.workload import NIGHT, Workload
from bope_batch.simulation.studies.findings import Findings
from bope_batch.warehouse.connections import connect

log = logging.getLogger(__name__)

THIS, OTHER = "this", "other"
_REGISTER = "import sys; from bope_batch.cli import main; main(['policy', 'sync', *sys.argv[1:]])"
# Validation's library is imported first, so that its seconds do not pass for the snapshot's.
_NIGHT = """
import datetime, json, pathlib, sys, time
from bope_batch.pipeline.config import load_config
try:
    from bope_batch.pipeline.nightly.local import run_night
except ModuleNotFoundError:  # release 1.0.0
    from bope_batch.pipeline.night import run_night
import great_expectations

starts = {}
outcome = run_night(
    load_config(pathlib.Path(sys.argv[1])),
    datetime.date.fromisoformat(sys.argv[2]),
    on_step=lambda step: starts.update({step: time.perf_counter()}),
)
ends = [*starts.values(), time.perf_counter()][1:]
print(json.dumps({step: end - starts[step] for step, end in zip(starts, ends)}))
sys.exit(outcome.error)
"""
# Plain SQL, since an earlier release's table lacks some of today's columns.
_PUBLISHED = sa.text("SELECT count(estimate), sum(n_quotes), max(solver_gap) FROM bope_results")
_COUNTED = sa.text("SELECT sum(confirmed_quotes) FROM bope_results")


def benchmark_night(
    workloads: Sequence[Workload], server: str | None, other: Path | None = None
) -> Findings:
    """The time and memory of a night for each workload.

    Args:
        workloads: In rising size.
        server: A PostgreSQL server's url, or None for SQLite.
        other: A checkout of another release, to run on the same quotes.
    """
    releases = {THIS: None} | ({OTHER: other} if other else {})
    rows = []
    for work in workloads:
        log.info("Loading %s quotes.", f"{work.quotes:,}")
        with workload.scratch_database(server) as source:
            workload.load_quotes(connect(source, create=True), work)
            for release, checkout in releases.items():
                log.info("Running their night with %s release.", checkout or THIS)
                row = time_night(work, server, source, checkout)
                log.info("It took %.1f s and %.2f GB.", row["total s"], row["peak GB"])
                rows.append({"release": release} | work._asdict() | row)
    nights = pd.DataFrame(rows)
    tables = {"steps": nights}
    if other:
        compared = nights.set_index(["release", "quotes"])[["total s", "evaluate s", "peak GB"]]
        tables["over-other"] = (compared.xs(THIS) / compared.xs(OTHER)).reset_index()
    return Findings("night", tables, _plot(nights))


def time_night(
    work: Workload, server: str | None, source: str, checkout: Path | None = None
) -> dict[str, Any]:
    """One night on the quotes at `source`, into a new warehouse, as a row of figures."""
    with tempfile.TemporaryDirectory() as folder, workload.scratch_database(server) as results:
        config = workload.write_settings(Path(folder), work)
        variables = {workload.SOURCE_VARIABLE: source, workload.WAREHOUSE_VARIABLE: results}
        if checkout:
            variables["PYTHONPATH"] = str(checkout.absolute())
        measure(_REGISTER, "--config", config, variables=variables)
        night = measure(_NIGHT, config, NIGHT, variables=variables)
        with connect(results).connect() as connection:
            n_results, n_quotes, gap = connection.execute(_PUBLISHED).one()
            if work.counted and not connection.scalar(_COUNTED):
                raise BopeError("The night counted no quotes, so its time means nothing.")
    if (n_results, n_quotes) != (
        (work.segments + work.tiny) * work.policies,
        work.quotes * work.policies,
    ):
        raise BopeError("The night left out quotes or policies, so its time means nothing.")
    steps = {"start-up": night.seconds - sum(night.figures.values()), **night.figures}
    return {f"{step} s": seconds for step, seconds in steps.items()} | {
        "total s": night.seconds,
        "CPU s": night.cpu_seconds,
        "peak GB": night.peak_bytes / GB,
        "largest gap": f"{gap:.1e}",
    }


def _plot(nights: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    seconds, memory = figure.subplots(1, 2)
    for release, own in nights.groupby("release", sort=False):
        style = "ko-" if release == THIS else "kx:"
        seconds.loglog(own["quotes"], own["total s"], style, label=f"{release} release")
        memory.semilogx(own["quotes"], own["peak GB"], style)
        for step in ("snapshot", "fit", "evaluate") if release == THIS else ():
            seconds.loglog(own["quotes"], own[f"{step} s"], ".-", label=step)
    seconds.set(xlabel="Quotes", ylabel="Seconds")
    seconds.legend(frameon=False)
    memory.set(xlabel="Quotes", ylabel="Peak memory of all processes, GB")
    memory.set_ylim(0, 1.1 * nights["peak GB"].max())
    figure.suptitle(
        f"A night with {workload.N_FEATURES} features and {nights['policies'].max()} policies"
    )
    return figure
