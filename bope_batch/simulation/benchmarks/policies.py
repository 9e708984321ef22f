"""What a further policy costs."""

import logging
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from bope_batch.estimation.evaluation import evaluate_policies
from bope_batch.estimation.fitting import fit
from bope_batch.policies.definition import Policy
from bope_batch.policies.prices import target_prices
from bope_batch.simulation.benchmarks import workload
from bope_batch.simulation.benchmarks.stopwatch import timed
from bope_batch.simulation.studies.findings import Findings

log = logging.getLogger(__name__)


def benchmark_policies(n_quotes: int, n_policies: int) -> Findings:
    """The time of `n_policies` together less that of one alone, per further policy, on one core."""
    quotes = workload.draw_quotes(n_quotes)
    priced = {
        keys["name"]: target_prices(Policy(**keys).rule, quotes, quotes["quote_id"])
        for keys in workload.policies(n_policies)
    }
    logged = quotes[workload.FEATURES], quotes["price"], quotes["purchased"]
    log.info("Fitting %s quotes.", f"{n_quotes:,}")
    fitted = fit(*logged, quoted_at=quotes["quoted_at"])
    with threadpool_limits(1):
        log.info("Evaluating one policy, and then %d.", n_policies)
        # The first call also builds what all policies share, so it is not timed.
        first = partial(evaluate_policies, fitted, dict([next(iter(priced.items()))]))
        first()
        _, alone = timed(first)
        results, together = timed(partial(evaluate_policies, fitted, priced))
    further = (together - alone) / (n_policies - 1)
    row = {
        "quotes": f"{n_quotes:,}",
        "one policy s": alone,
        "a further policy s": further,
        "largest gap": f"{max(result.solver_gap for result in results.values()):.1e}",
    }
    return Findings("policies", {"further": pd.DataFrame([row])})
