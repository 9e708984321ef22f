import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from bope_batch.errors import BopeError
from bope_batch.resources import shipped_folder
from bope_batch.warehouse import schema, tables
from bope_batch.warehouse.connections import connect
from bope_batch.warehouse.schema import open_warehouse


def execute(engine, *statements):
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def test_the_stated_revision_is_the_last_migration():
    assert ScriptDirectory(str(schema.MIGRATIONS)).get_heads() == [schema.REVISION]


def test_the_migration_makes_the_declared_tables_and_every_view(database_url):
    with open_warehouse(database_url).connect() as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": schema.VERSION_TABLE, "compare_type": False}
        )
        assert compare_metadata(context, tables.metadata) == []
        for view in (shipped_folder("sql") / "views").glob("*.sql"):
            assert connection.exec_driver_sql(f"SELECT * FROM {view.stem}").all() == []


@pytest.mark.slow
def test_the_migration_gives_each_column_its_declared_type(mariadb_url):
    """On MariaDB, where the types differ most. It keeps JSON as text, which Alembic flags."""

    def columns(engine):
        inspector = sa.inspect(engine)
        return {
            name: (inspector.get_pk_constraint(name), set(map(repr, inspector.get_columns(name))))
            for name in tables.metadata.tables
        }

    engine = open_warehouse(mariadb_url)
    migrated = columns(engine)
    tables.metadata.drop_all(engine)
    tables.metadata.create_all(engine)
    assert columns(engine) == migrated


def test_many_first_opens_at_once_make_one_schema(database_url):
    with ThreadPoolExecutor(4) as pool:
        engine, *_ = pool.map(open_warehouse, [database_url] * 4)
    with engine.connect() as connection:
        versions = connection.exec_driver_sql("SELECT * FROM bope_schema_version").all()
    assert versions == [(schema.REVISION,)]


def test_a_migration_that_stopped_halfway_is_finished(database_url):
    engine = open_warehouse(database_url)
    execute(engine, "DROP VIEW bope_alert_log", "DROP TABLE bope_deliveries")
    execute(engine, "DELETE FROM bope_schema_version")
    with open_warehouse(database_url).connect() as connection:
        assert connection.exec_driver_sql("SELECT * FROM bope_alert_log").all() == []


def test_another_programs_alembic_table_is_left_alone(sqlite_url):
    engine = connect(sqlite_url, create=True)
    execute(engine, "CREATE TABLE alembic_version AS SELECT 'theirs' AS version_num")
    with open_warehouse(sqlite_url).connect() as connection:
        assert connection.exec_driver_sql("SELECT * FROM alembic_version").all() == [("theirs",)]
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_a_later_releases_warehouse_is_refused(sqlite_url):
    execute(open_warehouse(sqlite_url), "UPDATE bope_schema_version SET version_num = '0999'")
    with pytest.raises(BopeError, match="Upgrade bope-batch"):
        open_warehouse(sqlite_url)


def test_an_unknown_kind_of_database_is_refused_for_results():
    with pytest.raises(BopeError, match="cannot be kept in duckdb"):
        open_warehouse("duckdb:///results.db")


def test_a_reader_creates_nothing(postgres_url, tmp_path):
    for url in (postgres_url, f"sqlite:///{tmp_path}/typo.db"):
        with pytest.raises(BopeError):
            open_warehouse(url, create=False)
    assert not list(tmp_path.iterdir())
    assert sa.inspect(connect(postgres_url)).get_table_names() == []


def test_a_read_only_session_opens_a_warehouse_in_a_schema_of_its_own(postgres_url):
    name = f"bope_{uuid.uuid4().hex[:6]}"
    execute(connect(postgres_url), f"CREATE SCHEMA {name}")
    url = f"{postgres_url}?options=-csearch_path%3D{name}"
    open_warehouse(url)
    engine = open_warehouse(f"{url}%20-cdefault_transaction_read_only%3Don", create=False)
    assert "bope_results" in sa.inspect(engine).get_table_names(name)
    assert sa.inspect(engine).get_table_names("public") == []
