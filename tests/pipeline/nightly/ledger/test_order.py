"""The ledger does not depend on which nights were run, how often, or in what order."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bope_batch.pipeline.nightly.ledger import keeper
from bope_batch.warehouse import tables
from tests.pipeline.deployments import CUT, Deployment, day, sold, visits

WINDOW, FIRST_NIGHT, LAST_NIGHT = 7, 6, 17
QUOTES = sold(visits(range(LAST_NIGHT + 1), 60), 3.0)
# Customers return, so which quote is a customer's first depends on the window.
QUOTES["customer"] = np.random.default_rng(0).integers(700, size=len(QUOTES))
QUOTES["arm"] = np.where(QUOTES["customer"] % 3, "launch", "holdout")
LIVE = {"expression": "price * 1.1", "state": "live", "live_since": day(-9), "holdout": "holdout"}
FAULTS = {
    "late purchases": lambda q: q.assign(bought=q["bought"].mask(q["lot"] < 0.2, 0)),
    "extra rows": lambda q: pd.concat([q, q[:9].assign(quote_id=q["quote_id"][:9] + "x")]),
    "missing rows": lambda q: q[:0],
    "wrong feature": lambda q: q.assign(product="small"),
}


def deploy(folder, url=None):
    roles = {"customer_id": "customer", "arm": "arm"}
    return Deployment.start(folder, QUOTES, url, roles=roles, policies={"cut": CUT, "live": LIVE})


def ending(shop):
    """The ledger after the last night, and the figures that are read off it."""
    night = shop.night(LAST_NIGHT)
    figures = [(x.confirmed, x.confirmed_lower_bound, x.confirmed_quotes) for x in night.rows]
    totals = [(x.realized_total, x.realized_total_lower_bound) for x in night.track_record]
    # The hash of the inputs also covers a window's warnings, which count its youngest quotes.
    spans = [row | {"inputs_hash": ""} for row in shop.rows(tables.ledger)]
    return spans, figures, totals


@pytest.fixture(scope="module")
def clean():
    return {}


@pytest.fixture
def expected(clean, tmp_path_factory):
    if not clean:
        shop = deploy(tmp_path_factory.mktemp("clean"))
        for number in range(FIRST_NIGHT, LAST_NIGHT):
            shop.night(number)
        clean["ending"] = spans, figures, totals = ending(shop)
        assert sum(bool(span["days"]) for span in spans) == 6 and figures[0][2] and totals[0][0]
    return clean["ending"]


@settings(
    max_examples=12 if os.environ.get("CI") else 3,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    nights=st.lists(st.integers(FIRST_NIGHT, LAST_NIGHT), min_size=2, max_size=4).flatmap(
        lambda some: st.permutations([FIRST_NIGHT, *some])
    ),
    ways=st.lists(
        st.sampled_from([{}, {"backfill": True}, {"force": True}]), min_size=5, max_size=5
    ),
    faults=st.dictionaries(
        st.integers(LAST_NIGHT - WINDOW + 1, LAST_NIGHT),
        st.tuples(st.sampled_from(list(FAULTS)), st.integers(1, 5)),
        min_size=1,
        max_size=2,
    ),
)
@pytest.mark.slow
def test_any_order_of_nights_and_corrections_ends_in_the_same_ledger(
    expected, tmp_path_factory, nights, ways, faults
):
    """Each fault is on a day of the last window, and lasts for some of the runs."""
    shop = deploy(tmp_path_factory.mktemp("messy"))
    for run, (number, way) in enumerate(zip(nights, ways, strict=False)):
        lasting = {x: FAULTS[kind] for x, (kind, runs) in faults.items() if run < runs}
        parts = (lasting[x](own) if x in lasting else own for x, own in QUOTES.groupby("day"))
        shop.holds(pd.concat(parts))
        shop.night(number, **way)
    shop.holds(QUOTES)
    assert ending(shop) == expected


@pytest.mark.slow
def test_each_database_keeps_the_same_ledger(expected, tmp_path, database_url):
    shop = deploy(tmp_path, database_url)
    shop.night(FIRST_NIGHT)
    assert ending(shop)[1:] == expected[1:]


def test_a_window_that_moves_on_reads_no_closed_span_again(tmp_path, monkeypatch):
    shop = deploy(tmp_path)
    shop.night(13)
    monkeypatch.setattr(keeper, "take_snapshot", None)
    assert shop.night(15).rows[0].confirmed_since == day(7)
