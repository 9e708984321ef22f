"""Record what this release stores, for `test_releases.py`: `python -m tests.releases.record`.

Run it once, just before a release. The folder of a release that is out is never changed.
"""

import contextlib
import json
import shutil
import socket
import sqlite3
import tempfile
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from tests.pipeline.shops import NIGHT, Shop, simulate
from tests.releases.surface import surface

LIVE = {"expression": "price", "state": "live", "live_since": date(2025, 3, 15), "owner": "pricing"}
POLICIES = {
    "today": LIVE,
    "tiered": {
        "expression": "price * 1.05 if tier == 'gold' or tier == 'Platinum' else price",
        "floor": "cost * 1.5",
        "cap": 125,
        "ending": 0.99,
        "trained_through": date(2025, 2, 27),
    },
    "jittered": {"expression": "price * uniform(0.95, 1.05)", "seed": 7},
    "scored": {"query": "SELECT quote_id, price - 2 AS price FROM quotes"},
    "broken": {"function": "unconfigured"},
}
SETTINGS = {
    "warehouse": {"url": "sqlite:///shop.db"},
    "source": {"timezone": "Europe/Berlin"},
    "evaluation": {"training_days": 10, "max_conversion_drop": 0.1, "baseline": "today"}
    | {"protect": ["tier"]},
    "assumptions": {"price_sensitivity": [1, 5]},
}
COLUMNS = {
    "features": ["age", "tier"],
    "segment": "region",
    "unit_cost": "cost",
    "customer_id": "email",
    "priced_by": "policy",
    "repeat_quotes": "all",
    "quantity": "units",
    "arm": "test",
}


def fill(shop):
    """Three nights and a rerun, which leave rows in every table."""
    for seed, first, days in ((0, "2025-03-01", 28), (1, "2025-02-19", 9)):
        quotes, purchases = simulate(90, seed, first, days)
        quotes = quotes.assign(tier=["gold", "basic", None] * 30, policy="today")
        quotes = quotes.assign(units=[1, 1, 2, 1, 3] * 18, test=["A", "B"] * 45)
        quotes = quotes.assign(visit=quotes["quote_id"].astype(str)[::2].repeat(2).to_numpy())
        quotes["plan"] = ["small", "large"] * 45
        quotes["email"] = quotes["quote_id"].astype(str) + "@example.com"
        quotes.loc[0, "price"] = -1
        shop.load(pd.concat([quotes, quotes[-2:]]), purchases)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        channels = {"team": f"json://127.0.0.1:{closed.getsockname()[1]}"}
        # A menu gets a night of its own, and so do the paper's baselines, which know no quantities.
        menu = {"features": ["age"], "offer": "visit", "item": "plan"}
        shop.configure(quotes=menu, **SETTINGS | {"evaluation": {}})
        shop.register(today=LIVE)
        shop.run(NIGHT - timedelta(days=2), backfill=True)
        shop.configure(
            quotes={"features": ["age"]}, **SETTINGS | {"evaluation": {"baselines": True}}
        )
        shop.run(NIGHT - timedelta(days=1), backfill=True)
        shop.configure(quotes=COLUMNS, **SETTINGS, **{"alerts.channels": channels})
        shop.register(**POLICIES)
        shop.run()
        shop.register(jittered=POLICIES["jittered"] | {"seed": 8})
        shop.run()
    shop.configure(quotes=COLUMNS, **SETTINGS)


def record(target):
    with tempfile.TemporaryDirectory() as folder:
        shop = Shop.open(Path(folder), n=0, policies=None)
        fill(shop)
        # The Data Docs are Great Expectations' format, and a megabyte for each run.
        for pages in list(shop.folder.rglob("data-docs")):
            shutil.rmtree(pages)
        with contextlib.closing(
            sqlite3.connect(shop.folder / "shop.db", isolation_level=None)
        ) as db:
            db.execute("UPDATE bope_runs SET data_docs = replace(data_docs, ?, '')", [f"{folder}/"])
            db.execute("VACUUM")
        shutil.copytree(folder, target)


if __name__ == "__main__":
    folder = Path(__file__).with_name(version("bope-batch"))
    record(folder)
    folder.with_name(f"{folder.name}.json").write_text(json.dumps(surface()) + "\n")
