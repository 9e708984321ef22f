"""`bope evaluate` on a file of few products and on one of very many."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.pipeline.capacity import GB
from bope_batch.simulation.benchmarks.timing import BOPE, measure
from bope_batch.simulation.benchmarks.workload import FEATURES, draw_quotes
from bope_batch.simulation.studies.findings import Findings

log = logging.getLogger(__name__)

PRODUCTS = (10, 50_000, 100_000)


def benchmark_catalogue(n_quotes: int) -> Findings:
    rows = []
    for count in (x for x in PRODUCTS if x <= n_quotes):
        log.info("Evaluating %s quotes of %s products.", f"{n_quotes:,}", f"{count:,}")
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "quotes.csv")
            _draw(n_quotes, count).to_csv(file, index=False)
            flags = ["--price", "price", "--purchased", "purchased", "--policy", "price * 1.05"]
            run = measure(BOPE, "evaluate", file, *flags)
        rows.append({"products": f"{count:,}", "s": run.seconds, "peak GB": run.peak_bytes / GB})
    table = pd.DataFrame(rows)
    for name, ratio in (("s", "time over the first's"), ("peak GB", "memory over the first's")):
        table[ratio] = table[name] / table[name].iloc[0]
    return Findings("catalogue", {"runs": table})


def _draw(n_quotes: int, count: int) -> pd.DataFrame:
    """Every product occurs, most of them seldom, and each has a usual price of its own."""
    rng, quotes = np.random.default_rng(0), draw_quotes(n_quotes)[[*FEATURES, "quoted_at"]]
    popularity = np.arange(1.0, count + 1) ** -0.8
    product = rng.choice(count, n_quotes, p=popularity / popularity.sum())
    product[rng.permutation(n_quotes)[:count]] = np.arange(count)
    usual, appeal = np.exp(rng.normal(3.5, 0.6, count)), rng.normal(-0.7, 0.7, count)
    markup = rng.normal(0, 0.08, n_quotes)
    return quotes.round(dict.fromkeys(FEATURES, 4)).assign(
        sku=pd.Series(product).map("P{:06d}".format),
        price=np.round(usual[product] * np.exp(markup), 2),
        purchased=1 * (rng.random(n_quotes) < expit(appeal[product] - 2.5 * markup)),
    )
