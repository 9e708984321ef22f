"""What each release stored opens whole in this one. No test here pins an estimate."""

import contextlib
import json
import math
import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from bope_batch.pipeline.nightly.price_step import price_policy
from bope_batch.pipeline.nightly.workspace import load_prices
from bope_batch.pipeline.policies.pricing import prices_hash
from bope_batch.pipeline.recompute import recompute
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.warehouse import tables
from bope_batch.warehouse.registry import active_policies
from bope_batch.warehouse.schema import open_warehouse
from tests.pipeline.shops import NIGHT, Shop

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(path.parent.name for path in HERE.glob("*/shop.db")) or ["none"])
def old(request, tmp_path):
    folder = shutil.copytree(HERE / request.param, tmp_path / "old")
    return Shop(folder, f"sqlite:///{folder / 'shop.db'}")


def contents(path):
    """Every table and view, read without any of our code."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        names = db.execute("SELECT name FROM sqlite_master WHERE name GLOB 'bope_*'").fetchall()
        return {name: pd.read_sql(f"SELECT * FROM {name}", db) for (name,) in names}


def shape(engine):
    inspector = sa.inspect(engine)
    views = {name: inspector.get_view_definition(name) for name in inspector.get_view_names()}
    ours = [name for name in inspector.get_table_names() if name.startswith("bope_")]
    return views, {name: {c["name"] for c in inspector.get_columns(name)} for name in ours}


def test_the_warehouse_becomes_like_a_new_one_and_loses_nothing(old, sqlite_url):
    before = contents(old.folder / "shop.db")
    del before["bope_schema_version"]
    assert shape(old.config.open_warehouse()) == shape(open_warehouse(sqlite_url))
    after = contents(old.folder / "shop.db")
    for name, rows in before.items():
        assert len(rows), name
        pd.testing.assert_frame_equal(after[name][rows.columns], rows, obj=name)


def test_the_commands_show_what_was_published(old, capsys):
    board = contents(old.folder / "shop.db")["bope_leaderboard"].dropna(subset="lower_bound")
    assert old.bope("results", "--json") == 0
    shown = [row for row in json.loads(capsys.readouterr().out) if row["status"] == "ok"]
    columns = ["segment", "policy", "estimate", "lower_bound", "verdict"]
    assert len(shown) == 8
    assert sorted([row[name] for name in columns] for row in shown) == sorted(
        board[columns].to_numpy().tolist()
    )
    assert old.bope("report", "--output", old.folder / "report.html") == 0
    assert old.bope("policy", "list") == old.bope("alerts", "list") == 0


def test_each_result_has_its_snapshot_and_its_policy_gives_the_same_prices(old):
    config = old.config
    store = config.open_store()
    with config.open_warehouse().connect() as connection:
        policies = {(policy.name, policy.version): policy for policy in active_policies(connection)}
    snapshots = {run["run_id"]: load_snapshot(store, run["snapshot"]) for run in old.runs()}
    for row in (row for row in old.rows(tables.results) if row["status"] == "ok"):
        snapshot = snapshots[row["run_id"]]
        own = (snapshot.quotes["segment"] == row["segment"]).to_numpy()
        orders = snapshot.quotes["price"] * snapshot.quotes.get("quantity", 1)
        revenue = (orders * snapshot.quotes["purchased"])[own].sum() / row["n_quotes"]
        n_offers = snapshot.quotes[own]["offer" if row["per"] else "quote_id"].nunique()
        assert snapshot.manifest.content_hash == row["snapshot_hash"]
        assert revenue == pytest.approx(row["logged_revenue"])
        assert len(load_prices(store, row["as_of"], row["prices_hash"])) == own.sum()
        assert n_offers == row["n_quotes"]
        if policy := policies.get((row["policy"], row["policy_version"])):
            priced = price_policy(config, config.open_source(), policy.definition, snapshot)
            assert prices_hash(priced.prices[own]) == row["prices_hash"]


@pytest.mark.slow
def test_an_old_result_is_recomputed_and_a_new_run_follows_it(old):
    first, second = recompute(old.config, NIGHT, policy="jittered", segment="north")
    for found in (first, second):
        assert math.isfinite(found.again.lower_bound)
        assert not {"n_quotes", "logged_revenue", "logged_profit"} & set(found.differences)

    old.execute("UPDATE bope_policies SET state = 'retired' WHERE name <> 'today'")
    assert old.run().ok
    *_, last, new = old.runs()
    before, after = (load_snapshot(old.config.open_store(), x["snapshot"]) for x in (last, new))
    pd.testing.assert_frame_equal(before.quotes, after.quotes)
    pd.testing.assert_frame_equal(before.features, after.features)
    assert ("drop", "raised") not in old.alerts()
