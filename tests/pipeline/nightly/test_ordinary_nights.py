"""Logs as businesses make them, from a warehouse to the published rows."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from bope_batch.warehouse import tables
from tests.markets.ordinary import ORDINARY
from tests.pipeline.shops import Shop

NIGHT = date(2026, 6, 4)
COLUMNS = {"arms": "arm", "customers": "customer_id", "quantities": "quantity"}


def run(folder, market, n=6_000, policies=None, quotes=None, **sections):
    log = ORDINARY[market](n, np.random.default_rng(0))
    roles = {name: np.asarray(log.roles[x]) for x, name in COLUMNS.items() if x in log.roles}
    named = {name: name for name in roles} | {"purchased": "won", "features": list(log.features)}
    policies = policies or {"up": "price * 1.05"}
    shop = Shop.open(folder, n=0, policies=policies, quotes=named | (quotes or {}), **sections)
    rows = log.features.assign(quoted_at=log.roles["quoted_at"], price=log.prices, **roles)
    rows.assign(won=log.purchased == 1).to_sql("quotes", shop.engine, index_label="quote_id")
    assert shop.run(NIGHT).ok
    return log, shop


@pytest.mark.parametrize(
    ("market", "quotes", "evidence"),
    [
        ("calendar/step", {}, "assumed"),
        ("calendar/lunch", {}, "assumed"),
        ("orders/two_sizes", {}, "observed"),
        ("accounts/contracts", {"repeat_quotes": "all"}, "observed"),
    ],
)
def test_the_result_and_the_curve_hold_the_true_lift(tmp_path, market, quotes, evidence):
    log, shop = run(tmp_path, market, quotes=quotes, source={"timezone": "Asia/Kolkata"})
    row, truth = shop.results()["all", "up"], log.true_lift(1.05 * log.prices)
    assert (row["n_quotes"], row["evidence"]) == (6_000, evidence)
    assert row["verdict"] != "safely_better" and row["lift_lower_bound"] <= truth
    curve = pd.read_sql("SELECT * FROM bope_price_curve WHERE price_change = 0.05", shop.engine)
    assert curve["lift"].item() == pytest.approx(row["lift"])
    assert curve["lift_lower_bound"].item() <= truth <= curve["lift_upper_bound"].item()
    assert shop.bope("check", "--date", NIGHT) == shop.bope("recompute") == 0


def test_a_test_is_judged_against_a_registered_control_and_its_arms_are_compared(tmp_path):
    policies = {"control": "list_price", "dearer": "round(list_price * 1.15, 2)"}
    log, shop = run(
        tmp_path, "test/by_quote", policies=policies, evaluation={"baseline": "control"}
    )
    control, row = (shop.results()["all", name] for name in policies)
    assert (row["baseline"], row["evidence"], control["lift"]) == ("control", "randomized", 0)
    _, arm = shop.rows(tables.details["arm_comparisons"])[-2:]
    assert row["verdict"] == "safely_better"
    assert row["lift"] == pytest.approx(arm["lift"], rel=0.25)
    assert row["baseline_revenue"] < log.baseline_revenue

    shop.register(control="list_price * 1.01")
    assert shop.run(NIGHT).n_reused == 0
    assert shop.results()["all", "dearer"]["lift"] < row["lift"]
