"""Release 1.0.0's warehouse, copied to each kind of database and upgraded there."""

import shutil
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from bope_batch.reporting.reading import read_night
from bope_batch.reporting.records import evaluated
from bope_batch.reporting.report.page import render_report
from bope_batch.warehouse import schema, tables
from bope_batch.warehouse.connections import connect
from tests.reporting.nights import publish, select, winner

RELEASED = Path(__file__).parents[1] / "releases" / "1.0.0" / "shop.db"


@pytest.fixture
def released(database_url, tmp_path):
    """An engine on a warehouse with the release's own tables, rows and views."""
    fixture = connect(f"sqlite:///{shutil.copy(RELEASED, tmp_path / 'released.db')}")
    engine = connect(database_url, create=True)
    with fixture.connect() as source, engine.begin() as target:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", str(schema.MIGRATIONS))
        command.upgrade(config, "0001")
        inspector = sa.inspect(source)
        for name in set(inspector.get_table_names()) & set(tables.metadata.tables):
            table = tables.metadata.tables[name]
            columns = [table.c[column["name"]] for column in inspector.get_columns(name)]
            rows = source.execute(sa.select(*columns)).mappings()
            target.execute(table.insert(), [*map(dict, rows)])
        for view in inspector.get_view_names():
            target.exec_driver_sql(inspector.get_view_definition(view))
        if target.dialect.name == "postgresql":
            target.exec_driver_sql("SELECT setval('bope_runs_run_id_seq', 100)")
    return engine


def contents(engine):
    inspector = sa.inspect(engine)
    names = {*inspector.get_table_names(), *inspector.get_view_names()} - {schema.VERSION_TABLE}
    return {name: select(engine, f"SELECT * FROM {name}") for name in names}


@pytest.mark.slow
def test_every_row_and_view_keeps_its_values_and_its_columns_places(released, database_url):
    before = contents(released)
    engine = schema.open_warehouse(database_url)
    after = contents(engine)
    for name, rows in before.items():
        width = len(rows[0])
        kept = sorted(repr([*row.items()][:width]) for row in after[name])
        assert kept == sorted(repr([*row.items()]) for row in rows), name

    night = read_night(engine)
    assert len(evaluated(night.rows)) == 8
    for row in evaluated(night.rows):
        assert (row.method_version, row.bound_method, row.evidence) == (1, "bernstein", None)
        assert row.assumptions.stable_market and not row.stale and row.confirmed is None
    assert "jittered" in render_report(night)

    publish(engine, 0, [winner(evidence="randomized", confirmed=True, quotes_needed=10**12)])
    (row,) = select(engine, "SELECT * FROM bope_leaderboard")
    assert (row["evidence"], row["confirmed"], row["quotes_needed"]) == ("randomized", 1, 10**12)


@pytest.mark.slow
def test_a_users_view_on_ours_and_a_grant_outlast_the_upgrade(released, database_url):
    with released.begin() as connection:
        connection.exec_driver_sql("CREATE VIEW mine AS SELECT policy FROM bope_leaderboard")
        if is_postgres := connection.dialect.name == "postgresql":
            connection.exec_driver_sql("GRANT SELECT ON bope_history TO PUBLIC")
    mine = select(released, "SELECT * FROM mine ORDER BY policy")
    engine = schema.open_warehouse(database_url)
    assert select(engine, "SELECT * FROM mine ORDER BY policy") == mine
    if is_postgres:
        may = "SELECT has_table_privilege('public', 'bope_history', 'SELECT') AS may"
        assert select(engine, may) == [{"may": True}]


def test_an_upgrade_killed_before_its_views_is_finished(released, database_url, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "_make_view", lambda *_: None)
        schema.open_warehouse(database_url)
    assert "evidence" not in select(released, "SELECT * FROM bope_history")[0]
    engine = schema.open_warehouse(database_url)
    assert "evidence" in select(engine, "SELECT * FROM bope_history")[0]
