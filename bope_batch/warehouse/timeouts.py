"""The [timeouts] section of bope.toml, and how each database is held to it."""

import contextlib
import importlib
import logging
import socket
import sqlite3
import threading
import time
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from pydantic import Field

from bope_batch.time_limit import seconds_left
from bope_batch.tomlfile import Section

log = logging.getLogger(__name__)

# PostgreSQL keeps a timeout as 32-bit milliseconds, which is about 24 days.
_MAX_SECONDS = 14 * 86_400
# Long enough for a serverless database to wake. The drivers' own defaults vary from 10 s to none.
_CONNECT_SECONDS = 20
# Probes start before Azure's gateways (4 minutes) and AWS's (350 s) forget a quiet connection,
# and find a dead peer within two minutes.
_IDLE_SECONDS, _PROBE_SECONDS, _PROBES = 60, 10, 6
# The client waits this much longer than the server, whose own refusal says more.
_GRACE_SECONDS = 30
# SQLite looks at the clock after this many instructions: a few milliseconds' worth.
_SQLITE_INSTRUCTIONS = 1_000_000

# What limits a session's statements, where one statement of our own does.
_SET_LIMIT = {
    "trino": "SET SESSION query_max_run_time = '{seconds}s'",
    "snowflake": "ALTER SESSION SET STATEMENT_TIMEOUT_IN_SECONDS = {seconds}",
    "databricks": "SET STATEMENT_TIMEOUT = {seconds}",
    "redshift": "SET statement_timeout TO {seconds}000",
}
# The attribute of a driver's connection that does, and its units in a second.
_LIMIT_ATTRIBUTE = {
    "oracledb": ("call_timeout", 1000),
    "cx_oracle": ("call_timeout", 1000),
    "pyodbc": ("timeout", 1),
}

# PostgreSQL's SQLSTATE, MariaDB's and MySQL's error numbers, and the others' names of errors.
_KEY_OF_ERROR: dict[object, str] = {
    **dict.fromkeys(("57014", 1969, 3024, "SQLITE_INTERRUPT"), "statement_seconds"),
    **dict.fromkeys(("InterruptException", "EXCEEDED_TIME_LIMIT", "HYT00"), "statement_seconds"),
    **dict.fromkeys(("55P03", 1205, "SQLITE_BUSY"), "lock_seconds"),
}


class Timeouts(Section):
    """How long a night waits before it fails. None of it changes a result."""

    statement_seconds: int = Field(default=3600, ge=1, le=_MAX_SECONDS)
    """The longest that one SQL statement may run. A stricter limit on PostgreSQL, MariaDB or MySQL
    stands, but Trino's `query_max_run_time` is replaced. It is untested on cloud warehouses,
    Oracle and SQL Server."""
    lock_seconds: int = Field(default=600, ge=1, le=_MAX_SECONDS)
    """The longest wait for a locked table, or for another run that is writing results. It applies
    to PostgreSQL, MariaDB, MySQL and SQLite."""
    step_minutes: float = Field(default=180, gt=0, le=_MAX_SECONDS // 60)
    """The longest that one step of `bope run` may take. Airflow has `BOPE_TASK_MINUTES`."""


def driver_timeouts(address: sa.URL, timeouts: Timeouts) -> dict[str, float]:
    """The driver's arguments that notice a dead server, less those that the url gives."""
    silence = timeouts.statement_seconds + _GRACE_SECONDS
    defaults: dict[str, float] = {}
    if address.get_backend_name() == "sqlite":
        defaults = {"timeout": _within_the_step(timeouts.lock_seconds)}
    elif address.get_driver_name() in ("psycopg", "psycopg2"):
        defaults = {
            "connect_timeout": _CONNECT_SECONDS,
            "keepalives_idle": _IDLE_SECONDS,
            "keepalives_interval": _PROBE_SECONDS,
            "keepalives_count": _PROBES,
            # Probes are not sent while data is unacknowledged, which this covers.
            "tcp_user_timeout": 1000 * (_IDLE_SECONDS + _PROBE_SECONDS * _PROBES),
        }
    elif address.get_driver_name() in ("pymysql", "mysqldb"):
        defaults = {
            "connect_timeout": _CONNECT_SECONDS,
            "read_timeout": silence,
            "write_timeout": silence,
        }
    return {name: value for name, value in defaults.items() if name not in address.query}


def enforce(engine: sa.Engine, timeouts: Timeouts) -> None:
    """Limit the statements and the waits for locks on each of a new engine's connections."""
    if limit := _limiter(engine):
        limit(engine, timeouts)


def unlimited_statements(engine: sa.Engine) -> str | None:
    """A warning if nothing here can limit this database's statements."""
    if _limiter(engine):
        return None
    return (
        f"statement_seconds in [timeouts] does not reach {engine.dialect.name} through "
        f"{engine.dialect.driver}. Set a limit on the server; only the step's own limit applies."
    )


def remedy(error: BaseException) -> str:
    """A sentence, with a space before it, on the limit that a driver's error stands for, if any."""
    named = (getattr(error, x, None) for x in ("sqlstate", "sqlite_errorname", "error_name"))
    codes = (*named, *error.args[:1], type(error).__name__)
    keys = (_KEY_OF_ERROR.get(code) for code in codes if isinstance(code, str | int))
    key = next(filter(None, keys), None)
    return f" The limit is {key} in [timeouts], or the server's own if stricter." if key else ""


def _within_the_step(seconds: int) -> float:
    """For a wait that is deaf to a step's alarm. It ends just after it, so the step is blamed."""
    return min(seconds, seconds_left() + 1)


def _limiter(engine: sa.Engine) -> Callable[[sa.Engine, Timeouts], None] | None:
    return {
        "postgresql": _limit_postgresql,
        **dict.fromkeys(("mysql", "mariadb"), _limit_mysql),
        "sqlite": _limit_sqlite,
        "duckdb": _limit_duckdb,
        "bigquery": _limit_bigquery,
        **dict.fromkeys(_SET_LIMIT, _limit_session),
    }.get(engine.dialect.name, _limit_driver if engine.dialect.driver in _LIMIT_ATTRIBUTE else None)


def _limit_postgresql(engine: sa.Engine, timeouts: Timeouts) -> None:
    """Per transaction: PgBouncer refuses startup options, and shares a session between clients."""
    milliseconds = {
        "statement_timeout": 1000 * timeouts.statement_seconds,
        "lock_timeout": 1000 * timeouts.lock_seconds,
        # Frees the locks of a client whose machine has vanished.
        "idle_in_transaction_session_timeout": 1000 * (timeouts.statement_seconds + _GRACE_SECONDS),
    }
    # Asked first, since a server that only speaks PostgreSQL's protocol may lack some.
    names = ", ".join(f"'{name}'" for name in milliseconds)
    with engine.connect() as connection:
        query = f"SELECT name, setting FROM pg_catalog.pg_settings WHERE name IN ({names})"
        statements = [
            f"SET LOCAL {name} = {milliseconds[name]}"
            for name, own in connection.exec_driver_sql(query)
            if not (own.isdecimal() and 0 < int(own) <= milliseconds[name])
        ]

    @sa.event.listens_for(engine, "begin")
    def limit(connection: sa.Connection) -> None:
        if connection.get_execution_options().get("isolation_level") != "AUTOCOMMIT":
            for statement in statements:
                connection.exec_driver_sql(statement, execution_options={"stream_results": False})


def _limit_mysql(engine: sa.Engine, timeouts: Timeouts) -> None:
    @sa.event.listens_for(engine, "connect")
    def limit(driver: Any, _: object) -> None:
        limits = {
            "lock_wait_timeout": timeouts.lock_seconds,
            "innodb_lock_wait_timeout": timeouts.lock_seconds,
            # Frees the locks of a client whose machine has vanished.
            "wait_timeout": timeouts.statement_seconds + _GRACE_SECONDS,
        }
        if getattr(engine.dialect, "is_mariadb", False):
            limits["max_statement_time"] = timeouts.statement_seconds
        else:
            limits["max_execution_time"] = 1000 * timeouts.statement_seconds
        with contextlib.closing(driver.cursor()) as cursor:
            # Asked first, since a server that only speaks MySQL's protocol may lack some.
            cursor.execute(f"SHOW SESSION VARIABLES WHERE Variable_name IN {tuple(limits)}")
            for name, own in cursor.fetchall():
                if not 0 < float(own) <= limits[name]:
                    cursor.execute(f"SET SESSION {name} = {limits[name]}")
        # PyMySQL turns probes on, but leaves them at the system's pace: two hours on Linux.
        _probe_sooner(getattr(driver, "_sock", None))


def _probe_sooner(link: socket.socket | None) -> None:
    if link is None or link.family not in (socket.AF_INET, socket.AF_INET6):
        return
    pace = {"TCP_KEEPIDLE": _IDLE_SECONDS, "TCP_KEEPINTVL": _PROBE_SECONDS, "TCP_KEEPCNT": _PROBES}
    for option, value in pace.items():
        if hasattr(socket, option):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def _limit_sqlite(engine: sa.Engine, timeouts: Timeouts) -> None:
    @sa.event.listens_for(engine, "before_cursor_execute")
    def limit(connection: sa.Connection, cursor: sqlite3.Cursor, *_: object) -> None:
        deadline = time.monotonic() + timeouts.statement_seconds
        cursor.connection.set_progress_handler(
            lambda: time.monotonic() > deadline, _SQLITE_INSTRUCTIONS
        )


def _limit_duckdb(engine: sa.Engine, timeouts: Timeouts) -> None:
    """DuckDB has no such setting, but another thread may interrupt a connection."""
    timers: dict[int, threading.Timer] = {}

    @sa.event.listens_for(engine, "close")
    def cancel(driver: Any, _: object = None) -> None:
        if timer := timers.pop(id(driver), None):
            timer.cancel()

    @sa.event.listens_for(engine, "before_cursor_execute")
    def limit(connection: sa.Connection, *_: object) -> None:
        driver: Any = connection.connection.dbapi_connection
        cancel(driver)
        timer = timers[id(driver)] = threading.Timer(
            _within_the_step(timeouts.statement_seconds), driver.interrupt
        )
        timer.daemon = True
        timer.start()


def _limit_session(engine: sa.Engine, timeouts: Timeouts) -> None:
    statements = [_SET_LIMIT[engine.dialect.name].format(seconds=timeouts.statement_seconds)]

    @sa.event.listens_for(engine, "connect")
    def limit(driver: Any, _: object) -> None:
        for statement in statements:
            try:
                with contextlib.closing(driver.cursor()) as cursor:
                    cursor.execute(statement)
                    if cursor.description:
                        cursor.fetchall()
                driver.commit()
            except engine.dialect.loaded_dbapi.OperationalError:
                raise
            except Exception as error:
                # A login may read and yet not be allowed this, which is no reason to fail a night.
                log.warning(
                    "Warning: the %s server refused statement_seconds in [timeouts] (%s).",
                    engine.dialect.name,
                    type(error).__name__,
                )
                statements.clear()
                with contextlib.suppress(Exception):
                    driver.rollback()


def _limit_driver(engine: sa.Engine, timeouts: Timeouts) -> None:
    attribute, in_a_second = _LIMIT_ATTRIBUTE[engine.dialect.driver]

    @sa.event.listens_for(engine, "connect")
    def limit(driver: Any, _: object) -> None:
        setattr(driver, attribute, in_a_second * timeouts.statement_seconds)


def _limit_bigquery(engine: sa.Engine, timeouts: Timeouts) -> None:
    """Every job of a client starts from its default configuration."""

    @sa.event.listens_for(engine, "connect")
    def limit(driver: Any, _: object) -> None:
        client, jobs = driver._client, importlib.import_module("google.cloud.bigquery")
        configuration = client.default_query_job_config or jobs.QueryJobConfig()
        configuration.job_timeout_ms = 1000 * timeouts.statement_seconds
        client.default_query_job_config = configuration
