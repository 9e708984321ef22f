"""From the address in bope.toml to an engine, and the two kinds of transaction."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa

from bope_batch.errors import BopeError, InputError
from bope_batch.redaction import remember_secret, scrub
from bope_batch.warehouse.airflow_connections import airflow_url
from bope_batch.warehouse.mysql_tls import prefer_tls
from bope_batch.warehouse.timeouts import Timeouts, driver_timeouts, enforce, remedy

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_OPTION = re.compile(r"passw|pwd|secret|token|odbc_connect", re.IGNORECASE)
_AIRFLOW = "airflow://"
_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
# A token from AWS or Azure may last only 15 minutes, and each transaction connects anew.
_CREDENTIAL_SECONDS = 300
_LOCK_POLL_SECONDS = 0.05
_REDSHIFT = (
    "If this is Redshift, install sqlalchemy-redshift and psycopg2, and begin the url with "
    "redshift+psycopg2://."
)
# PostgreSQL's advisory locks are named by a number, which other programs must not share.
_ADVISORY_LOCK_KEY = int.from_bytes(b"bope")


def anchor_url(url: str, folder: Path) -> str:
    """Make a relative SQLite path relative to `folder`, and leave any other address alone."""
    scheme, _, path = url.partition(":///")
    is_plain_path = path and not path.startswith(("${", ":memory:", "file:"))
    if not scheme.startswith("sqlite") or not is_plain_path or Path(path).is_absolute():
        return url
    return f"{sa.URL.create(scheme, database=str(folder)).render_as_string()}/{path}"


def resolve_url(url: str) -> sa.URL:
    """Fill in `${VARIABLE}`s or look up `airflow://CONNECTION`, and remember the password."""
    text = _fill_variables(url)
    found = airflow_url(text.removeprefix(_AIRFLOW)) if text.startswith(_AIRFLOW) else text
    try:
        parsed = sa.make_url(found)
    except (sa.exc.ArgumentError, ValueError):
        # The text is not repeated: no one can tell which part of a broken address is the password.
        raise InputError(
            "A database url cannot be read. Write it like sqlite:///bope.db or "
            "postgresql://user:${PASSWORD}@host:5432/database."
        ) from None
    if "@" in (parsed.host or "") + (parsed.database or "") and parsed.password:
        raise InputError(
            "A database url has an @ in its password. Write %40 in its place, or write "
            "${PASSWORD} and set that environment variable."
        )
    public = (parsed.username, parsed.host, parsed.database)
    remember_secret(parsed.password or "", public=public)
    for option, values in parsed.normalized_query.items():
        for secret in values if _SECRET_OPTION.search(option) else ():
            remember_secret(secret, public=public)
    return parsed.set(drivername=_DRIVERS.get(parsed.drivername, parsed.drivername))


def connect(url: str, *, create: bool = False, timeouts: Timeouts | None = None) -> sa.Engine:
    """An engine that has been seen to connect. It pools nothing, so it needs no closing.

    Args:
        url: A SQLAlchemy url, which may hold `${VARIABLE}`s, or `airflow://CONNECTION`.
        create: Make a missing SQLite file. Otherwise a mistyped path would leave an empty one.
        timeouts: The limits on its statements and locks, if not the defaults.
    """
    address, timeouts = resolve_url(url), timeouts or Timeouts()
    backend = address.get_backend_name()
    if backend == "sqlite":
        _check_sqlite_file(address, create)
    options = _psycopg_options(address) if address.drivername == _DRIVERS["postgresql"] else {}
    try:
        engine = sa.create_engine(
            address,
            poolclass=sa.NullPool,
            hide_parameters=True,
            connect_args=options | driver_timeouts(address, timeouts),
        )
        if _fill_variables(url).startswith(_AIRFLOW):
            _renew_password(engine, url)
        prefer_tls(engine)
        enforce(engine, timeouts)
        engine.connect().close()
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        raise InputError(
            f"No driver for {address.drivername} is installed ({error}). Install one: "
            "this package has the extras `mariadb`, which serves MySQL too, `duckdb` and `trino`."
        ) from None
    except (TypeError, ValueError, sa.exc.ArgumentError) as error:
        raise InputError(
            f"The {backend} driver does not accept the url: {database_message(error)} "
            "Check it, and any options after its ?, in bope.toml."
        ) from None
    except sa.exc.DBAPIError as error:
        said = database_message(error)
        advice = "Check that the server is up, and the url in bope.toml."
        if "standard_conforming_strings" in said:
            advice = _REDSHIFT
        elif "unsupported startup parameter" in said:
            advice = "PgBouncer does not pass that on. Set it on the role, with ALTER ROLE."
        shown = scrub(str(address.set(query={})))
        raise BopeError(f"Cannot connect to {shown}: {said} {advice}") from None
    return engine


def database_message(error: BaseException) -> str:
    """What the database said, without the statement or any secret, and the limit it hit."""
    cause = getattr(error, "orig", None) or error
    lines = scrub(str(cause)).strip().splitlines() or [type(cause).__name__]
    return lines[0].rstrip(". ") + "." + remedy(cause)


def use_write_ahead_log(engine: sa.Engine) -> None:
    """Let SQLite's readers go on while a night is published. The file remembers the mode."""
    began, patience = time.monotonic(), 0.0
    while engine.dialect.name == "sqlite":
        try:
            with engine.connect() as connection:
                patience = connection.exec_driver_sql("PRAGMA busy_timeout").scalar_one() / 1000
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            return
        except sa.exc.OperationalError as error:
            # Unlike other statements, this one does not always wait for a lock.
            if "locked" not in str(error.orig) or time.monotonic() > began + patience:
                raise
            time.sleep(_LOCK_POLL_SECONDS)


@contextmanager
def reading(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction whose queries all see one moment, whatever is published meanwhile."""
    with engine.connect() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN")
        else:
            connection.execution_options(isolation_level="REPEATABLE READ")
        yield connection


@contextmanager
def writing(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction that other writers wait for, so that what it reads stays true. Do not nest.

    Each kind of lock ends with the connection, so a killed process leaves none behind.
    """
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        elif engine.dialect.name == "postgresql":
            # Under a server's stricter default, reads would see the moment before the wait.
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK_KEY)))
        else:
            name = sa.func.md5(sa.func.concat("bope:", sa.func.database()))
            patience = sa.text("@@lock_wait_timeout")
            if not connection.scalar(sa.select(sa.func.get_lock(name, patience))):
                raise BopeError(
                    "Another run has been writing results for longer than lock_seconds in "
                    "[timeouts]. Let it finish, then run again."
                )
        yield connection


def _psycopg_options(address: sa.URL) -> dict[str, Any]:
    # A prepared statement outlives its transaction, and PgBouncer hands it to the next client.
    threshold = address.normalized_query.get("prepare_threshold", ("none",))[-1].lower()
    if not (threshold.isdecimal() or threshold in ("none", "null")):
        raise InputError("prepare_threshold in a database url must be a whole number, or none.")
    return {
        "prepare_threshold": int(threshold) if threshold.isdecimal() else None,
        # Unasked, Redshift calls it UNICODE, and an SQL_ASCII database gives bytes for text.
        "client_encoding": address.query.get("client_encoding", "utf8"),
    }


def _renew_password(engine: sa.Engine, url: str) -> None:
    looked_up = time.monotonic()

    @sa.event.listens_for(engine, "do_connect")
    def renew(dialect: sa.Dialect, _: object, __: object, arguments: dict[str, Any]) -> None:
        if time.monotonic() - looked_up >= _CREDENTIAL_SECONDS:
            fresh = resolve_url(url).password
            arguments.update(dict.fromkeys(arguments.keys() & {"password", "passwd"}, fresh))


def _fill_variables(url: str) -> str:
    def value(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(
                f"A database url in bope.toml uses the environment variable {match[1]}, "
                "which is not set. Set it and run again."
            )
        in_credentials = "://" in url[: match.start()] and "@" in url[match.end() :]
        return quote(os.environ[match[1]], safe="") if in_credentials else os.environ[match[1]]

    return _VARIABLE.sub(value, url)


def _check_sqlite_file(address: sa.URL, create: bool) -> None:
    if address.database in (None, "", ":memory:"):
        raise InputError("A SQLite url needs a file, as in sqlite:///bope.db.")
    if "uri" in address.query:
        return
    path = Path(str(address.database))
    if create:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.is_file():
        raise InputError(f"There is no SQLite database at {path}. Check the url in bope.toml.")
