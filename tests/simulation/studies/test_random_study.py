import numpy as np
import pandas as pd

from bope_batch.simulation.markets.random_markets import random_market
from bope_batch.simulation.studies import random_study


def test_a_seed_draws_one_market_and_seeds_differ():
    first, again, other = (random_market(seed, 500) for seed in (1, 1, 2))
    assert np.array_equal(first.log.prices, again.log.prices)
    assert not np.array_equal(first.log.prices, other.log.prices)


def test_demand_falls_with_price_in_every_market():
    for seed in range(60):
        log = random_market(seed, 500).log
        demands = [log.demand(factor * log.prices) for factor in np.linspace(0.7, 1.3, 25)]
        assert np.diff(demands, axis=0).max() <= 1e-12


def test_a_slice_of_the_study_keeps_the_promise():
    rows = [row for draw in range(30) for row in random_study.one_draw("market", draw, 1_500)]
    findings = random_study.summarize(pd.DataFrame(rows))
    overall = findings.tables["kinds"].iloc[0]
    assert overall["Lifts"] > 100
    assert min(float(overall[f"{side} bound held"]) for side in ("Lower", "Upper")) >= 0.9
