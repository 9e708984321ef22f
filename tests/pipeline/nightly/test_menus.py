"""Nights on menus and on units, from the warehouse to a confirmation and a launch."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from bope_batch.errors import BopeError, InputError
from bope_batch.pipeline.check import check
from bope_batch.quotes.database.infer_config import draft_tables
from bope_batch.quotes.snapshots.archive import sample_quotes
from bope_batch.quotes.window import Window
from bope_batch.reporting.report.page import render_report
from bope_batch.warehouse import tables
from tests.menus import PLANS, apart, chosen, menu, shares, true_lift, units, weeks
from tests.pipeline.deployments import FIRST, SEEN_NOTHING, Deployment, day

MENU = {"quote_id": "visit_id", "offer": "visit_id", "item": "plan", "features": []}
TRADE_UP = {"expression": "price * lookup(item, {'basic': 1.1, 'pro': 0.92}, 1)", **SEEN_NOTHING}
FACTORS = {"free": 1, "basic": 1.1, "plus": 1, "pro": 0.92}


def visits(days, per_day):
    rows = menu(days * per_day, apart, plans={"free": 0.0} | PLANS)
    seconds = rows.visit_id * 86_400 // per_day
    return rows.assign(quoted_at=pd.Timestamp(FIRST) + pd.to_timedelta(seconds, "s"))


def sample(shop):
    config = shop.config
    return sample_quotes(
        config.open_source(), config.source, Window.for_night(day(8), config.source)
    )


def test_a_night_publishes_each_items_gain(tmp_path, database_url):
    rows = visits(7, 200)
    shop = Deployment.start(tmp_path, rows, database_url, roles=MENU, policies={"up": TRADE_UP})
    night = shop.night(6)
    [row], [curve] = night.rows, night.curves
    assert (row.n_quotes, row.per, curve.n_quotes, curve.per) == (1_400, "offer", 1_400, "offer")
    assert (
        row.lift_lower_bound
        <= true_lift(rows, rows.price * rows.plan.map(FACTORS))
        <= row.lift_upper_bound
    )
    stored = shop.rows(tables.details["items"])
    assert [x["item"] for x in stored] == [x.item for x in row.items] == [*FACTORS]
    assert sum(x["lift"] for x in stored) == pytest.approx(row.lift)
    assert not row.warnings and "What each item gains or loses" in render_report(night)


@pytest.mark.parametrize("holdout", [True, False])
@pytest.mark.slow
def test_a_menus_policy_is_confirmed_and_its_launch_is_measured_per_offer(tmp_path, holdout):
    rows = visits(16, 1_000)
    later = rows.quoted_at >= pd.Timestamp(day(9))
    priced, old = later & ((rows.visit_id % 2 == 0) | (not holdout)), rows.price
    rows = chosen(rows.assign(price=old.mask(priced, old * rows.plan.map(FACTORS))))
    rows["side"] = np.where(later, np.where(priced, "launch", "kept"), None)
    roles = MENU | ({"arm": "side"} if holdout else {})
    shop = Deployment.start(tmp_path, rows, roles=roles, policies={"up": TRADE_UP})
    row = shop.row(8)
    assert row.confirmed and row.confirmed_quotes <= 9_000
    shop.launch("up", 9, *["--holdout", "kept"] * holdout)
    [record] = shop.night(15).track_record
    gains = rows.price * shares(rows, rows.price) - old * shares(rows, old)
    n_offers = priced.sum() // 4
    assert (record.n_quotes, record.compared_quotes, record.per) == (n_offers, n_offers, "offer")
    assert record.realized_revenue == pytest.approx(
        (rows.price * rows.bought)[priced].sum() / n_offers
    )
    assert (
        0
        < record.realized_lift_lower_bound
        <= gains.sum() / n_offers
        <= record.realized_lift_upper_bound
    )


def test_a_night_on_units_confirms_a_cut(tmp_path):
    rows = weeks(14, shops=60, volume=3_000.0)
    assert rows.sold.all()
    rows["quoted_at"] = pd.Timestamp(FIRST) + (rows.week - rows.week.min()) / 7
    roles = {"units": "units_sold", "features": ["brand", "shop"], "quote_id": "row"}
    policies = {"cut": {"expression": "price * 0.95", **SEEN_NOTHING}}
    shop = Deployment.open(
        tmp_path,
        n=0,
        policies=policies,
        quotes=roles,
        source={"window_days": 7, "attribution_days": 1},
    )
    shop.holds(rows.rename(columns={"sold": "units_sold"}).reset_index(names="row"))
    draft = tomllib.loads(draft_tables(shop.engine, schema=None, quotes=None, purchases=None).toml)
    assert draft["source"]["quotes"]["units"] == "units_sold"
    found = [*check(shop.config, day(8))]
    assert not [x for x in found if x.level == "failed"]
    assert any("units sold per row" in x.message for x in found)
    shop.night(6)
    night = shop.night(13)
    [row] = night.rows
    truth = (
        0.95 * rows.price * units(rows, 0.95 * rows.price) - rows.price * units(rows, rows.price)
    ).mean()
    assert row.confirmed and 0 < row.confirmed_lower_bound <= truth
    assert (row.outcome, row.warnings) == ("units", ()) and "Units sold" in render_report(night)


def test_purchases_name_the_item_and_init_drafts_that(tmp_path):
    rows = visits(7, 50)
    shop = Deployment.open(tmp_path, n=0, policies=None)
    bought = rows[rows.bought == 1].assign(purchased_at=rows.quoted_at + pd.Timedelta("1h"))
    rows = rows.rename(columns={"visit_id": "quote_id"})
    shop.load(
        rows.drop(columns=["bought", "luck"]),
        bought.rename(columns={"visit_id": "quote_id"})[["quote_id", "plan", "purchased_at"]],
    )
    draft = tomllib.loads(draft_tables(shop.engine, schema=None, quotes=None, purchases=None).toml)[
        "source"
    ]
    assert (draft["quotes"]["offer"], draft["quotes"]["item"]) == ("quote_id", "plan")
    sections = {"quotes": draft["quotes"], "source": {"attribution_days": 1}}
    shop.configure(**sections, **{"source.purchases": draft["purchases"]})
    quotes = sample(shop).quotes
    assert set(quotes.quote_id[quotes.purchased]) == set(
        bought.visit_id.astype(str) + "/" + bought.plan
    )
    shop.configure(**sections)
    with pytest.raises(InputError, match=r"item in \[source.purchases\]"):
        _ = shop.config


def test_a_faulty_offer_is_quarantined_whole_and_many_stop_the_night(tmp_path):
    rows = visits(7, 50).assign(region="north", line=lambda x: x.index)
    rows.loc[1, "plan"], rows.loc[5, "region"], rows.loc[9, "price"] = "pro", "south", -1
    roles = MENU | {"quote_id": "line", "segment": "region"}
    shop = Deployment.start(tmp_path, rows, roles=roles, policies=None)
    left_out = sample(shop).manifest.left_out
    assert left_out == {"repeated_item": 1, "split_offer": 4, "invalid_price": 1, "bad_offer": 6}
    shop.holds(rows.assign(region=rows.plan))
    with pytest.raises(BopeError, match="an offer whose rows are in two arms, segments"):
        sample(shop)


@pytest.mark.parametrize("shown_by", ["time", "customer", "a column that is not configured"])
def test_an_undeclared_menu_gets_no_verdict_in_a_night(tmp_path, shown_by):
    rows = visits(7, 200).query("price > 0").reset_index(names="quote_id")
    roles = {"customer_id": "visit"} if shown_by == "customer" else {}
    if shown_by in ("time", "customer"):
        rows = rows.rename(columns={"visit_id": "visit" if roles else "number"})
    else:
        rows["quoted_at"] = rows.quoted_at.dt.normalize()
    policies = {"cut": {"expression": "price * 0.9", **SEEN_NOTHING}}
    row = Deployment.start(
        tmp_path, rows, roles={"features": ["plan"]} | roles, policies=policies
    ).row(6)
    assert (row.verdict, row.confirmed) == ("inconclusive", False)
    assert "undeclared_menu" in [warning.code for warning in row.warnings]


def test_a_free_tier_is_counted_once_the_setting_says_so(tmp_path):
    rows = (
        visits(7, 50)
        .groupby("visit_id")
        .sample(random_state=0)
        .rename(columns={"visit_id": "quote_id"})
    )
    options = {"roles": {"features": ["plan"]}, "policies": None}
    with pytest.raises(BopeError, match="leave_out_free"):
        sample(Deployment.start(tmp_path, rows, **options))
    manifest = sample(
        Deployment.start(tmp_path, rows, source={"leave_out_free": True}, **options)
    ).manifest
    assert (manifest.left_out, manifest.quarantined) == ({"free": (rows.price == 0).sum()}, 0)
