from functools import partial
from unittest import mock

import pandas as pd
import pytest

from bope_batch import Assumptions, evaluate, fit
from bope_batch.simulation.markets import MARKETS
from bope_batch.simulation.studies import coverage, coverage_tables
from bope_batch.simulation.studies.coverage import one_draw
from bope_batch.simulation.studies.effort import seeded
from bope_batch.simulation.studies.scoring import METHODS, PROMISED

SLICE = [
    ("paper_a", "deterministic", "+10%"),
    ("low_conversion", "deterministic", "+10%"),
    ("inelastic", "tiered", "-10%"),
    ("competitor", "noisy", "-10%"),
]


def short_cells(model_name="safe", n=300, draws=20, cells=SLICE):
    """The cells of the slice in which coverage is significantly below the promise."""
    rows = []
    for market, logging, policy in cells:
        with mock.patch.object(coverage, "POLICIES", (policy,)):
            rows += [one_draw(model_name, market, logging, n, draw)[0] for draw in range(draws)]
    table = coverage_tables.cell_table(pd.DataFrame(rows))
    assert (table["outside"] == "").all()
    return set(table[table.filter(like="_to").min(axis=1) < PROMISED]["market"])


def test_revenue_and_lift_bounds_cover():
    assert short_cells() == set()


def test_the_slice_fails_if_the_assumptions_leave_no_room(monkeypatch):
    narrow = Assumptions(price_sensitivity=(2.99, 3), surprise=0.001)
    monkeypatch.setattr(coverage, "fit", partial(fit, assumptions=narrow))
    assert len(short_cells(draws=10)) >= 2


def test_the_papers_model_does_not_cover():
    assert short_cells("paper", n=100, draws=12, cells=SLICE[:1]) == {"paper_a"}


def made_up(policy, method, errors, bound=9.0):
    return [
        {"market": "inelastic", "logging": "noisy", "policy": policy, "n": 50, "draw": draw}
        | {"truth": 10.0, "true_lift": 1.0, "method": method, "estimate": 10 + error}
        | {"lower_bound": None if method in ("lasso", "sppe") else bound}
        | ({"lift_lower_bound": 0.0, "lift_upper_bound": bound - 9} if method == "safe" else {})
        for draw, error in enumerate(errors)
    ]


def test_tables_count_the_cells_that_fall_short_or_lose():
    rows = made_up("+10%", "safe", [1] * 5 + [100] * 5, bound=11)
    rows += made_up("-10%", "safe", [3] * 10)
    for method in METHODS[1:]:
        rows += made_up("+10%", method, [2] * 5) + made_up("-10%", method, [2] * 5)
    draws = pd.DataFrame(rows)
    tables = coverage_tables.summarize(draws).tables

    assert tables["coverage"]["Short cells"].iloc[0] == 1
    assert tables["lift"]["Short cells"].tolist() == [0, 1]
    # Errors are compared on the five draws that every method saw.
    assert coverage_tables.paired_rmse(draws)["safe"].tolist() == pytest.approx([0.1, 0.3])
    assert tables["error"]["Lost"].iloc[0] == "1 of 2"
    assert tables["error"][["By over 20%", "Worst ratio"]].iloc[0].tolist() == pytest.approx(
        [1, 1.5]
    )


def test_the_baselines_are_those_that_users_get():
    log = MARKETS["inelastic"].draw(60, "noisy", seeded("coverage", "inelastic", "noisy", 60, 0))
    result = evaluate(*log.quotes, log.target_prices("personalized"), baselines=True)
    rows = one_draw("baselines", "inelastic", "noisy", 60, 0)[-3:]
    assert {row["method"]: row["estimate"] for row in rows} == pytest.approx(
        {baseline.name: baseline.estimate for baseline in result.baselines}
    )
