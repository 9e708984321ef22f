import numpy as np
import pandas as pd
import pytest

from bope_batch.simulation.markets.random_menus import CHOICES, random_menu
from bope_batch.simulation.markets.random_units import random_units
from bope_batch.simulation.studies import menus


@pytest.mark.parametrize("choice", CHOICES)
def test_each_item_sells_as_its_demand_says(choice):
    log = random_menu(0, 20_000, choice=choice, menus="differ").log
    chances, items = log.demand(log.prices), pd.factorize(log.roles["items"])[0]
    errors = np.bincount(items, log.purchased - chances)
    assert np.abs(errors / np.sqrt(np.bincount(items, chances * (1 - chances)))).max() < 4
    most = np.bincount(log.roles["offers"], log.purchased).max()
    assert (most == 1) == choice.endswith("logit")


def test_units_vary_far_more_than_poisson_counts():
    logs = [random_units(seed, 2_000).log for seed in range(10)]
    means = [log.demand(log.prices) for log in logs]
    ratios = [
        np.sum((x.roles["units"] - y) ** 2) / y.sum() for x, y in zip(logs, means, strict=True)
    ]
    assert np.median(ratios) > 3


@pytest.mark.slow
def test_a_slice_of_the_study_keeps_the_promise():
    sizes = {"menus": 800, "units": 800, "counts": 60, "catalogues": 3_000}
    sizes |= {"menu tests": 2_000, "unit tests": 2_000}
    rows = [row for x, n in sizes.items() for j in range(6) for row in menus.one_draw(x, j, n)]
    tables = menus.summarize(pd.DataFrame(rows)).tables
    overall = pd.DataFrame(tables[family].iloc[0] for family in sizes)
    for side in ("Lower", "Upper"):
        held = overall[f"{side} bound held"].astype(float)
        assert np.average(held, weights=overall["Lifts"]) >= 0.9
    assert tables["welch"]["Median margin over Welch's"].between(0.5, 1.1).all()
