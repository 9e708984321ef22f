"""DuckDB as a source, and the SQL that is compiled for databases that do not run here."""

import re
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mysql, oracle

from bope_batch.quotes.database import extraction, relations
from bope_batch.quotes.database.infer_config import draft_tables
from bope_batch.quotes.settings import Relation
from bope_batch.warehouse import tables
from bope_batch.warehouse.connections import connect
from tests.pipeline.shops import Shop, simulate
from tests.quotes.warehouses import prepared

GUIDE = Path(__file__).parents[3] / "docs" / "guides" / "lake.md"


@pytest.mark.slow
def test_the_guides_lake_gives_the_night_of_a_database(tmp_path, monkeypatch):
    plain = Shop.open(tmp_path / "plain")
    plain.run()
    monkeypatch.chdir(tmp_path)
    quotes, purchases = simulate(120)
    for name, frame, time in [
        ("quotes", quotes, "quoted_at"),
        ("purchases", purchases, "purchased_at"),
    ]:
        frame.assign(day=frame[time].dt.date).to_parquet(f"lake/{name}", partition_cols=["day"])
    sql, settings = (
        re.search(rf"```{x}\n(.*?)```", GUIDE.read_text(), re.S)[1] for x in ("sql", "toml")
    )
    with duckdb.connect("lake.duckdb") as lake:
        lake.execute(sql.replace("/data/lake", str(tmp_path / "lake")))
    shop = Shop.open(tmp_path / "shop", n=0)
    settings = settings.replace("/data", str(tmp_path))
    shop.path.write_text(f"[warehouse]\nurl = '{shop.url}'\n{settings}")
    assert shop.run().ok
    assert shop.runs()[0]["snapshot_hash"] == plain.runs()[0]["snapshot_hash"]


def test_duckdbs_own_types_are_read_as_they_are_meant(tmp_path):
    with duckdb.connect(tmp_path / "source.duckdb") as source:
        source.execute(
            "CREATE TABLE quotes AS SELECT uuid() AS quote_id, i % 3 = 0 AS won, i::HUGEINT AS age,"
            " TIMESTAMPTZ '2025-03-28 23:30:00+09' - to_days(i::INT) AS quoted_at,"
            " 19.99::DECIMAL(8, 2) AS price FROM range(-2, 40) t(i)"
        )
    source = {"url": f"duckdb:///{tmp_path}/source.duckdb", "timezone": "Asia/Tokyo"}
    shop = Shop.open(tmp_path, n=0, source=source, quotes={"purchased": "won"})
    assert shop.run().ok
    row = shop.results()["all", "same"]
    assert (row["n_quotes"], row["logged_revenue"]) == (28, pytest.approx(19.99 * 10 / 28))
    assert shop.bope("check", "--date", "2025-04-01") == 0


@pytest.mark.parametrize(
    ("listed", "stored"), [("quotes", '"SALES"."QUOTES"'), ("Quotes", '"SALES"."Quotes"')]
)
def test_names_that_sqlalchemy_lists_in_lower_case_are_quoted_as_stored(
    monkeypatch, listed, stored
):
    monkeypatch.setattr(relations, "table_names", lambda *_: [listed])
    monkeypatch.setattr(
        sa, "inspect", lambda _: SimpleNamespace(get_schema_names=lambda: ["sales"])
    )
    connection = SimpleNamespace(dialect=oracle.dialect())
    assert relations.from_clause(connection, Relation(table="sales.quotes")) == stored


@pytest.mark.parametrize(
    ("kind", "literal"),
    [("mssql", "'202503"), ("oracle", "DATE '2025-03-"), ("postgresql", "'2025-03-")],
)
def test_a_date_is_written_so_that_no_language_misreads_it(kind, literal):
    period = extraction.Period("at", *(datetime(2025, 3, x, tzinfo=UTC) for x in (5, 12)), "UTC")
    assert extraction._extract_sql("at", "quotes", "at", period, kind).count(literal) == 2


@pytest.mark.parametrize("is_mariadb", [False, True])
def test_only_mariadb_is_given_mariadbs_collation(is_mariadb):
    create = sa.schema.CreateTable(tables.results).compile(
        dialect=mysql.dialect(is_mariadb=is_mariadb)
    )
    assert ("utf8mb4_nopad_bin" in str(create), "utf8mb4_0900_bin" in str(create)) == (
        is_mariadb,
        not is_mariadb,
    )


def test_a_table_may_be_named_with_its_catalog(tmp_path, postgres_url):
    plain = Shop.open(tmp_path / "plain", postgres_url)
    with duckdb.connect(tmp_path / "lake.duckdb") as lake:
        lake.execute("CREATE SCHEMA sales")
        for name, frame in zip(("quotes", "purchases"), simulate(120), strict=True):
            lake.from_df(frame).create(f"sales.{name}")
    expected = prepared(connect(postgres_url), quotes={"features": ["age"]}).snapshot.manifest
    for url, schema in [
        (f"duckdb:///{tmp_path}/lake.duckdb", "lake.sales"),
        (postgres_url, f"{plain.engine.url.database}.public"),
    ]:
        found = prepared(
            connect(url),
            quotes={"table": f"{schema}.Quotes", "features": ["age"]},
            purchases={"schema": schema},
        )
        assert found.snapshot.manifest.content_hash == expected.content_hash
        draft = draft_tables(connect(url), schema=schema, quotes=None, purchases=None)
        assert not draft.unknown and draft.toml.count(f'schema = "{schema}"') == 2


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP"])
def test_bigquerys_statements_have_bare_dates_and_never_lack_a_filter(tmp_path, monkeypatch, kind):
    """DuckDB runs them in its place. It too reads a bare date as the column's own type."""
    with duckdb.connect(tmp_path / "lake.duckdb") as lake:
        for name, frame in zip(("quotes", "purchases"), simulate(120), strict=True):
            lake.from_df(frame).create(name)
            lake.execute(f"ALTER TABLE {name} ALTER {frame.columns[1]} TYPE {kind}")
    shop = Shop.open(tmp_path, n=0, source={"url": f"duckdb:///{tmp_path}/lake.duckdb"})
    monkeypatch.setattr(relations, "database_kind", lambda _: "bigquery")
    statements = []

    def record(connection, cursor, statement, *_):
        if re.search(r'FROM "(quotes|purchases)"', statement):
            statements.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", record)
    try:
        assert shop.bope("check", "--date", "2025-04-01") == 0
        draft_tables(shop.config.open_source(), schema=None, quotes=None, purchases=None)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", record)
    filtered = r"""WHERE (1 = 0|\("\w+ed_at" >= '\d{4}-\d\d-\d\d' )"""
    assert statements and [x for x in statements if not re.search(filtered, x)] == []


@pytest.mark.parametrize(("column", "is_time"), [("quoted_at", True), ("region", False)])
def test_a_type_that_the_driver_only_numbers_is_told_from_one_value(tmp_path, column, is_time):
    with duckdb.connect(tmp_path / "lake.duckdb") as lake:
        lake.from_df(simulate(120)[0]).create("quotes")
    with connect(f"duckdb:///{tmp_path}/lake.duckdb").connect() as connection:
        assert bool(extraction._as_time(connection, "quotes", column, 8)) == is_time
