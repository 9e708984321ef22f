"""The night that is timed: a database of simulated quotes, its settings and its policies."""

import contextlib
import io
import json
import secrets
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pyarrow import csv

from bope_batch.errors import InputError
from bope_batch.simulation.markets import wide_market
from bope_batch.warehouse.connections import connect

NIGHT = date(2025, 3, 1)
N_FEATURES = 10
FEATURES = [f"x{j + 1}" for j in range(N_FEATURES)]
_RULES: dict[str, dict[str, Any]] = {
    "up 3%": {"expression": "price * 1.03"},
    "down 3%": {"expression": "price * 0.97"},
    "up 10%": {"expression": "price * 1.1"},
    "down 10%": {"expression": "price * 0.9"},
    "up 25%": {"expression": "price * 1.25"},
    "two tiers": {"expression": "price * (1.05 if x1 > 0 else 0.95)"},
    "one group": {"expression": "price * 1.08 if x3 > 1 else price"},
    "personalized": {"expression": "price * clip(1 + 0.05 * x2, 0.9, 1.1)"},
    "price points": {"expression": "price * 1.02", "ending": 0.99, "floor": 35},
    "price test": {"expression": "price * choice(0.95, 1, 1.05)"},
}
# Beyond ten policies the rules repeat, each round dearer by this share, so no two are the same.
_DEARER_EACH_ROUND = 0.004

# The addresses reach the timed process by these variables, so that no file holds a password.
SOURCE_VARIABLE, WAREHOUSE_VARIABLE = "BOPE_BENCHMARK_SOURCE", "BOPE_BENCHMARK_WAREHOUSE"
BLOCK_QUOTES, _TINY_QUOTES = 100_000, 20
# With these, every quote lies in the default window.
_FIRST_DAY, _DAYS = NIGHT - timedelta(days=31), 28


class Workload(NamedTuple):
    """A night's size. The quotes are shared equally among the segments, but for 20 in each
    of the `tiny` further ones.

    Attributes:
        counted: Whether the policies are older than the quotes, so that the ledger weighs them all.
            Release 1.0.0 cannot read such policies.
    """

    quotes: int
    policies: int = 10
    segments: int = 1
    tiny: int = 0
    counted: bool = False


def policies(count: int) -> list[dict[str, Any]]:
    """The first `count` policies, each with the keys of a policy file."""
    listed, rules = [], list(_RULES.items())
    for index in range(count):
        round_, (name, rule) = index // len(rules), rules[index % len(rules)]
        if round_:
            dearer = f"({rule['expression']}) * {1 + _DEARER_EACH_ROUND * round_:g}"
            name, rule = f"{name} {round_ + 1}", rule | {"expression": dearer}
        listed.append({"name": name} | rule)
    return listed


def quote_blocks(n_quotes: int) -> Iterator[pd.DataFrame]:
    """The quotes in order of time, with `purchased`. Each is its customer's first."""
    market = wide_market(N_FEATURES)
    for start in range(0, n_quotes, BLOCK_QUOTES):
        ids = np.arange(start, min(start + BLOCK_QUOTES, n_quotes))
        log = market.draw(len(ids), "noisy", np.random.default_rng(start))
        seconds = pd.to_timedelta(ids * _DAYS * 86_400 // n_quotes, unit="s")
        yield log.features.assign(
            quote_id=ids,
            customer_id=ids,
            quoted_at=pd.Timestamp(_FIRST_DAY) + seconds,
            price=log.prices.round(2),
            purchased=log.purchased == 1,
        )


def draw_quotes(n_quotes: int) -> pd.DataFrame:
    """All of `quote_blocks` in one table."""
    return pd.concat(quote_blocks(n_quotes), ignore_index=True)


def write_settings(folder: Path, work: Workload) -> Path:
    """Write policies.toml and bope.toml, and return the latter."""
    columns: dict[str, Any] = {"customer_id": "customer_id", "features": FEATURES}
    if work.segments + work.tiny > 1:
        columns["segment"] = "segment"
    age = {"trained_through": str(_FIRST_DAY - timedelta(days=1))} if work.counted else {}
    files = {
        "policies.toml": [("[[policy]]", policy | age) for policy in policies(work.policies)],
        "bope.toml": [
            ("[warehouse]", {"url": f"${{{WAREHOUSE_VARIABLE}}}"}),
            ("[source]", {"url": f"${{{SOURCE_VARIABLE}}}"}),
            ("[source.quotes]", columns),
        ],
    }
    for name, sections in files.items():
        with (folder / name).open("w", encoding="utf-8") as file:
            for heading, keys in sections:
                lines = (f"{key} = {json.dumps(value)}" for key, value in keys.items())
                print(heading, *lines, sep="\n", file=file)
    return folder / "bope.toml"


@contextlib.contextmanager
def scratch_database(server: str | None) -> Iterator[str]:
    """The url of a new database that is dropped afterwards. With no `server`, it is SQLite."""
    if server is None:
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{Path(folder, 'bope.db')}"
        return
    if (
        not server.startswith(("postgres", "${"))
        or (engine := connect(server)).name != "postgresql"
    ):
        raise InputError("--url must name a PostgreSQL server. Leave it out to use SQLite.")
    admin = engine.execution_options(isolation_level="AUTOCOMMIT")
    name = f"bope_benchmark_{secrets.token_hex(4)}"
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield engine.url.set(database=name).render_as_string(hide_password=False)
    finally:
        with admin.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def load_quotes(engine: sa.Engine, work: Workload) -> None:
    """Fill the tables `quotes` and `purchases`, a block at a time."""
    for block in quote_blocks(work.quotes):
        if work.segments + work.tiny > 1:
            block["segment"] = "region " + (block["quote_id"] % work.segments).astype(str)
            is_tiny = block["quote_id"] < _TINY_QUOTES * work.tiny
            block.loc[is_tiny, "segment"] = "town " + (block["quote_id"] // _TINY_QUOTES).astype(
                str
            )
        sold = block[block.pop("purchased")]
        purchased_at = sold["quoted_at"] + pd.Timedelta(hours=1)
        _append(engine, "quotes", block)
        _append(engine, "purchases", sold[["quote_id"]].assign(purchased_at=purchased_at))
    with engine.begin() as connection:
        connection.exec_driver_sql("ANALYZE")


def _append(engine: sa.Engine, name: str, rows: pd.DataFrame) -> None:
    can_copy = engine.name == "postgresql"
    (rows.head(0) if can_copy else rows).to_sql(name, engine, index=False, if_exists="append")
    if can_copy:
        text = io.BytesIO()
        csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), text)
        with engine.begin() as connection:
            driver: Any = connection.connection.driver_connection
            with driver.cursor().copy(f"COPY {name} FROM STDIN CSV HEADER") as copy:
                copy.write(text.getbuffer())
