"""Opening the results database, with its tables and views brought up to date."""

import re
from pathlib import Path

import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.resources import shipped_folder
from bope_batch.warehouse.connections import connect, resolve_url, use_write_ahead_log, writing
from bope_batch.warehouse.timeouts import Timeouts

# Not Alembic's default name, which Airflow's own tables use and may share a database with ours.
VERSION_TABLE = "bope_schema_version"
# Stated here so that opening a current warehouse need not import Alembic.
REVISION = "0003"
MIGRATIONS = Path(__file__).parent / "migrations"


def open_warehouse(url: str, *, create: bool = True, timeouts: Timeouts | None = None) -> sa.Engine:
    """An engine on a warehouse of this release. One that is up to date is only read.

    Args:
        create: Make the tables if there are none. Commands that only read pass False.
        timeouts: The limits on its statements and locks, if not the defaults.
    """
    require_supported(url)
    engine = connect(url, create=create, timeouts=timeouts)
    with engine.connect() as connection:
        revision = stored_revision(connection)
        if revision == REVISION and not _views_to_make(connection, outdated=create):
            return engine
    if revision is None and not create:
        raise BopeError(
            "This warehouse has no policies or results yet. Register policies with "
            "`bope policy sync`, then run `bope run`."
        )
    use_write_ahead_log(engine)
    with writing(engine) as connection:
        _upgrade(connection)
    return engine


def require_supported(url: str) -> None:
    """Publishing relies on each database's own locks, so an unknown one cannot hold results."""
    backend = resolve_url(url).get_backend_name()
    if backend not in ("sqlite", "postgresql", "mariadb", "mysql"):
        raise InputError(
            f"Results cannot be kept in {backend}. Give SQLite, PostgreSQL, MariaDB or MySQL as "
            "the url in [warehouse], and the quotes' database as the url in [source]."
        )


def stored_revision(connection: sa.Connection) -> str | None:
    """The warehouse's schema revision, or None if it has no tables of ours yet."""
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    revision = connection.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision is not None and revision > REVISION:
        raise BopeError(
            f"The warehouse has schema {revision}, and this release knows up to {REVISION}. "
            "Upgrade bope-batch."
        )
    return revision


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
    for view in _views_to_make(connection):
        _make_view(connection, view)


def _views_to_make(connection: sa.Connection, *, outdated: bool = True) -> list[Path]:
    """The files of the views that are missing, or that lack their last column.

    A release adds columns to a view only at its end, which is all that PostgreSQL can replace.
    """
    inspector = sa.inspect(connection)
    existing = inspector.get_view_names()

    def is_outdated(view: Path) -> bool:
        last = re.findall(r"(\w+)\nFROM ", view.read_text(encoding="utf-8"))[0]
        return all(column["name"] != last for column in inspector.get_columns(view.stem))

    views = sorted((shipped_folder("sql") / "views").glob("*.sql"))
    return [v for v in views if v.stem not in existing or (outdated and is_outdated(v))]


def _make_view(connection: sa.Connection, view: Path) -> None:
    """In place where the database can, which keeps its grants and the views built on it."""
    create = "CREATE OR REPLACE"
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"DROP VIEW IF EXISTS {view.stem}")
        create = "CREATE"
    statement = f"{create} VIEW {view.stem} AS\n{view.read_text(encoding='utf-8')}"
    connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
