"""`bope suggest` with a frontier, from a CSV file to its report."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bope_batch.pipeline.capacity import GB
from bope_batch.simulation.benchmarks.timing import BOPE, measure
from bope_batch.simulation.benchmarks.workload import FEATURES, draw_quotes
from bope_batch.simulation.studies.findings import Findings

log = logging.getLogger(__name__)

_BY = ["--by", ",".join(FEATURES)]
_PROFIT = ["--unit-cost", "cost", "--verdict-basis", "profit"]
_CASES = {
    "revenue, no groups": [],
    "revenue, by every feature": _BY,
    "profit with a guardrail, by every feature": [*_BY, *_PROFIT, "--max-conversion-drop", "0.02"],
}


def benchmark_suggestion(sizes: Sequence[int]) -> Findings:
    rows = []
    for n_quotes in sizes:
        with tempfile.TemporaryDirectory() as folder:
            file, quotes = Path(folder, "quotes.csv"), draw_quotes(n_quotes)
            cost = round(0.6 * quotes["price"].median(), 2)
            quotes[[*FEATURES, "price", "purchased"]].assign(cost=cost).round(4).to_csv(
                file, index=False
            )
            del quotes
            flags = ["--price", "price", "--purchased", "purchased", "--frontier"]
            for name, own in _CASES.items():
                log.info("Suggesting on %s quotes: %s.", f"{n_quotes:,}", name)
                report = "--report", Path(folder, "report.html")
                run = measure(BOPE, "suggest", file, *flags, *own, *report)
                figures = {"s": run.seconds, "peak GB": run.peak_bytes / GB}
                rows.append({"quotes": f"{n_quotes:,}", "aim": name} | figures)
    return Findings("suggest", {"runs": pd.DataFrame(rows)})
