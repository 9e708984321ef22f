"""Degenerate logs and policies, each a segment or a policy of one night on PostgreSQL."""

import math

import numpy as np
import pandas as pd
import pytest

from bope_batch.warehouse import tables
from tests.pipeline.shops import Shop, simulate

PROFIT = [column.name for column in tables.results.c if "profit" in column.name]
# These need a baseline, a training day, clusters, a certain verdict or quotes after registration.
MAY_BE_NULL = {"error", "training_days", "trained_through", "baseline", "baseline_hash", *PROFIT}
MAY_BE_NULL |= {"n_clusters", "radius_headroom", "robustness", "quotes_needed", "tied_with_best"}
MAY_BE_NULL |= {"counted", "confirmed_since", "confirmed_lower_bound"}
MAY_BE_NULL |= {"live_since", "unconfirmed_by"}  # these need a launch or a setback
MAY_BE_NULL |= {"per", "outcome"}  # these need offers or units
BAD_POLICIES = {
    "price + age": "missing or infinite price",
    "-price": "0 or less",
    "price * 100": "times the logged price",
}


def degenerate_logs():
    ordinary = simulate(40)[0].assign(bought=[True, False] * 20)
    logs = {
        "nobody bought": ordinary.assign(bought=False),
        "everybody bought": ordinary.assign(bought=True),
        "one price": ordinary.assign(price=99.0),
        "three quotes": ordinary[:3],
        "alike": ordinary.assign(price=99.0, age=30, quoted_at=pd.Timestamp("2025-03-10")),
        "no features": ordinary.assign(age=np.nan),
        "0.01 to 10⁷": ordinary.assign(price=np.geomspace(0.01, 1e7, 40)),
        None: ordinary[:1],
    }
    quotes = pd.concat([log.assign(region=name) for name, log in logs.items()], ignore_index=True)
    return quotes.assign(quote_id=quotes.index)


@pytest.mark.slow
def test_each_gets_a_sound_answer_or_a_reason(tmp_path, postgres_url):
    policies = {rule: rule for rule in ("price * 1.05", "price * 0.9", *BAD_POLICIES)}
    columns = {"segment": "region", "purchased": "bought"}
    shop = Shop.open(tmp_path, postgres_url, n=0, policies=policies, quotes=columns)
    quotes = degenerate_logs()
    pd.concat([quotes, quotes[::2]]).to_sql("quotes", shop.engine, index=False)
    assert shop.run().status == "partial"

    results, logs = shop.results(), quotes.fillna({"region": "(missing)"}).groupby("region")
    assert len(results) == len(logs) * len(policies)
    for (segment, policy), row in results.items():
        log = logs.get_group(segment)
        assert row["n_quotes"] == len(log)
        # A bad price fails its own segment alone.
        if policy in BAD_POLICIES and (policy != "price + age" or segment == "no features"):
            assert (row["status"], row["lower_bound"]) == ("failed", None)
            assert BAD_POLICIES[policy] in row["error"]
            continue
        if policy in BAD_POLICIES:
            assert row["status"] == "ok"
            continue
        assert {name for name, value in row.items() if value is None} - MAY_BE_NULL == set()
        assert all(math.isfinite(value) for value in row.values() if isinstance(value, float))
        assert math.isclose(row["logged_revenue"], (log["price"] * log["bought"]).mean())
        if_all_buy = log["price"].mean() * float(policy.split()[-1])
        assert 0 <= row["lower_bound"] <= row["estimate"] <= if_all_buy * (1 + 1e-9)
        assert row["lower_bound"] < 0.95 * if_all_buy
        assert row["verdict"] in ("too_little_data", "inconclusive")
        if len(log) <= 3 or log["bought"].nunique() == 1:
            assert row["verdict"] == "too_little_data"
    assert results["nobody bought", "price * 1.05"]["lower_bound"] == 0
    assert shop.bope("results") == shop.bope("report", "--output", tmp_path / "report.html") == 0
