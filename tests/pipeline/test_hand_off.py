"""Exports and protected groups, from a night's warehouse and from a file."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from bope_batch.cli import main
from bope_batch.warehouse import tables
from tests.pipeline.shops import NIGHT, Shop, simulate

RULE = {"expression": "price * (1.05 if region == 'north' and age > 40 else 0.97)", "ending": 0.99}
RULE |= {"floor": "unit_cost * 1.6", "trained_through": NIGHT}
COLUMNS = {"features": ["Age", "region"], "unit_cost": "cost"}


def test_the_sql_gives_the_csvs_prices_on_the_source(tmp_path, database_url, capsys):
    shop = Shop.open(
        tmp_path, database_url, policies={"new": RULE, "same": "price"}, quotes=COLUMNS
    )
    assert shop.bope("policy", "export", "new", "--format", "sql") == 1
    assert "bope run" in capsys.readouterr().err
    shop.run()
    assert shop.bope("policy", "export", "new", "--output", tmp_path / "new.csv") == 0
    prices = pd.read_csv(tmp_path / "new.csv", index_col="quote_id")
    assert prices.columns.tolist() == ["price", "policy_price"] and len(prices) == 120
    assert np.mod(prices["policy_price"], 1).to_numpy() == pytest.approx(0.99)
    capsys.readouterr()
    assert shop.bope("policy", "export", "new", "--format", "sql") == 0
    with shop.engine.connect() as connection:
        query = f"SELECT quote_id, {capsys.readouterr().out} FROM quotes"
        found = dict(connection.exec_driver_sql(query).all())
    assert found == pytest.approx(prices["policy_price"].to_dict())
    assert shop.bope("policy", "export", "new", "--format", "json") == 0
    table = json.loads(capsys.readouterr().out)
    assert (table["ending"], table["columns"]["unit_cost"]) == (0.99, "cost")
    assert sorted(rate["factor"] for rate in table["rates"]) == [0.97, 0.97, 1.05]


@pytest.mark.slow
def test_a_night_reports_who_pays_more_without_starting_its_counts_again(tmp_path, database_url):
    policies = {
        "proxy": "price * (1.1 if age > 50 else 1)",
        "direct": "price + (region == 'north')",
    }
    shop = Shop.open(tmp_path, database_url, n=400, policies=policies, quotes=COLUMNS)
    shop.run()
    before = shop.results()["all", "proxy"]
    shop.configure(quotes=COLUMNS, evaluation={"protect": ["region"], "max_gap": 0.0001})
    shop.run()
    after = shop.results()["all", "proxy"]
    assert (after["settings_hash"], after["lift"]) == (
        before["settings_hash"],
        pytest.approx(before["lift"]),
    )
    quotes = simulate(400)[0]
    means = (0.1 * (quotes["age"] > 50)).groupby(quotes["region"]).mean()
    stored = shop.rows(tables.details["protected_groups"])
    found = {x["label"]: x["price_change"] for x in stored if x["policy"] == "proxy"}
    assert found == pytest.approx(dict(means))
    warned = {(x["policy"], x["code"]) for x in shop.rows(tables.details["warnings"])}
    assert {("proxy", "price_gap"), ("direct", "policy_note")} <= warned
    assert ("proxy", "policy_note") not in warned


@pytest.fixture
def on_file(tmp_path, capsys):
    quotes, purchases = simulate(200)
    quotes["won"] = quotes["quote_id"].isin(purchases["quote_id"])
    quotes["quote_id"] = ["=1+1", "-12", "a;=b", *(f"q{j}" for j in range(197))]
    quotes = quotes.rename(columns={"price": "Paid Price"}).drop(columns="email")
    quotes.to_csv(tmp_path / "log.csv", index=False)

    def run(*flags):
        roles = ["--price", "paid_price", "--purchased", "won"]
        with pytest.raises(SystemExit) as end:
            main(["evaluate", str(tmp_path / "log.csv"), *roles, *map(str, flags)])
        return end.value.code, capsys.readouterr()

    return quotes, run


def test_a_file_gets_the_same_exports_and_its_ids_stay_text(tmp_path, on_file):
    quotes, run = on_file
    policy = "--policy", "round(price * lookup(region, {'north': 1.05}, 1), 2)"
    assert not run(*policy, "--output", tmp_path / "p.csv")[0]
    assert not run(*policy, "--output", tmp_path / "p.sql", "--dialect", "sqlite")[0]
    prices = pd.read_csv(tmp_path / "p.csv", sep=None, engine="python", dtype={"quote_id": str})
    assert prices["quote_id"].tolist() == ["'=1+1", *quotes["quote_id"][1:]]
    with closing(sqlite3.connect(":memory:")) as connection:
        quotes.to_sql("quotes", connection)
        found = connection.execute(f"SELECT {(tmp_path / 'p.sql').read_text()} FROM quotes")
        assert np.ravel(found.fetchall()) == pytest.approx(prices["policy_price"].to_numpy())


def test_a_protected_column_is_read_even_if_it_is_not_listed(on_file):
    code, printed = on_file[1]("--policy", "price + 1", "--features", "age", "--protect", "Region")
    assert not code and "Region: north" in printed.out and "lawful" in printed.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--output", "x.sql"], "one policy, and there are 0"),
        (["--policy", "price", "--format", "sql"], "--output"),
        (["--policy", "price", "--output", "x.txt"], "--format"),
        (["--policy", "price", "--output", "x.csv", "--dialect", "mysql"], "goes with"),
        (["--policy", "price + hour", "--output", "x.sql"], "'hour'"),
        (["--policy", "price", "--protect", "regoin"], "Did you mean 'region'"),
        (["--policy", "price", "--max-gap", "0.1"], "protect"),
    ],
)
def test_a_mistake_gets_its_remedy_and_writes_nothing(on_file, flags, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, printed = on_file[1](*flags)
    assert code == 1 and words in printed.err and not [*tmp_path.glob("x.*")]
