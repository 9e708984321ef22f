"""How often each warning is raised on logs that have none of the faults that it looks for."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from bope_batch.pipeline.config import EvaluationSettings
from bope_batch.pipeline.one_file import FileJob
from bope_batch.quotes.files.reader import QuoteFile, read_quote_file
from bope_batch.results.evaluation import WarningCode
from bope_batch.simulation.markets.random_markets import random_market
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings

# Draws a cell. A small log is likelier to look odd by chance, and a large one by a slight misfit.
CELLS = {(500,): 200, (3_000,): 200, (20_000,): 50}
# Samples of a file, by their size.
SAMPLES = {500: 100, 3_000: 100, 20_000: 10}
_FLAGS = {"arms": "arm", "customers": "customer", "quantities": "quantity"}
_MEMORY_GB = 16


def simulate(effort: Effort, file: QuoteFile | None = None) -> pd.DataFrame:
    """On random markets, or else on a file as a whole and on random samples of its quotes."""
    if file is None:
        return effort.run(one_draw, effort.grid(CELLS))
    n_quotes = len(file.quotes)
    cells = {(n,): draws for n, draws in SAMPLES.items() if n < n_quotes}
    return effort.run(partial(one_sample, file), [(n_quotes, 0), *effort.grid(cells)])


def one_draw(n: int, draw: int) -> Rows:
    """The log goes through a CSV file, with all declared that its owner would declare."""
    log = random_market(draw, n).log
    table = log.to_frame().rename(columns={"customer_id": "customer"})
    flags: dict[str, Any] = {flag: flag for role, flag in _FLAGS.items() if role in log.roles}
    flags |= {"quoted_at": "quoted_at"} if "quoted_at" in table else {}
    flags |= {"repeat_quotes": "all"} if "customer" in table else {}
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "quotes.csv"), index=False)
        file = read_quote_file(
            path,
            price="price",
            purchased="purchased",
            randomized_by=log.roles.get("randomized_by"),
            **flags,
        )
    return [_row(file, "market", draw)]


def one_sample(file: QuoteFile, n: int, draw: int) -> Rows:
    """What was noticed in reading the file counts for the whole file only."""
    if n < len(file.quotes):
        rows = np.sort(seeded("warnings", n, draw).choice(len(file.quotes), n, replace=False))
        file = replace(
            file,
            quotes=file.quotes.iloc[rows],
            features=file.features.iloc[rows],
            lines=file.lines[rows],
            warnings=(),
        )
    return [_row(file, "file", draw)]


def _row(file: QuoteFile, market: str, draw: int) -> dict[str, object]:
    job = FileJob(file, EvaluationSettings(), None, {}, _MEMORY_GB)
    codes = {warning.code for warning in job.fitted().fit.warnings}
    return {"cell": f"{market}/{len(file.quotes)}", "draw": draw, "codes": " ".join(sorted(codes))}


def summarize(draws: pd.DataFrame) -> Findings:
    rows = []
    for code in get_args(WarningCode):
        cells = draws["cell"][[code in own.split() for own in draws["codes"]]]
        rows.append(
            {
                "Warning": code,
                "Logs": len(draws),
                "Warned": len(cells),
                "Share": f"{len(cells) / len(draws):.2%}",
                "Most often": _commonest(cells.tolist()),
            }
        )
    return Findings("warnings", {"counts": pd.DataFrame(rows)}, data={"draws": draws})


def _commonest(cells: Sequence[str]) -> str:
    counts = pd.Series(cells).value_counts()[:3]
    return ", ".join(f"{cell} ({count})" for cell, count in counts.items())
