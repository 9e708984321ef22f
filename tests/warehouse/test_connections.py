import errno
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa

from bope_batch import redaction
from bope_batch.errors import BopeError
from bope_batch.warehouse import tables
from bope_batch.warehouse.connections import anchor_url, connect, reading, resolve_url, writing
from bope_batch.warehouse.failures import describe_failure
from bope_batch.warehouse.publishing import publish_results, stored_results
from bope_batch.warehouse.schema import open_warehouse
from tests.reporting.nights import result


@pytest.fixture(autouse=True)
def _no_remembered_secrets(monkeypatch):
    monkeypatch.setattr(redaction, "_secrets", {})


@pytest.mark.parametrize(
    ("url", "anchored"),
    [
        ("sqlite:///data/bope.db", "sqlite:////srv/shop/data/bope.db"),
        ("sqlite:////var/bope.db", None),
        ("sqlite:///${FILE}", None),
        ("sqlite:///:memory:", None),
        ("postgresql:///sales", None),
        ("airflow://pricing", None),
    ],
)
def test_only_a_relative_sqlite_path_starts_at_the_settings_file(url, anchored):
    assert anchor_url(url, Path("/srv/shop")) == (anchored or url)


@pytest.mark.parametrize("folder", ["with space", "100% sure?", "größe #1"])
def test_a_sqlite_file_is_found_in_any_folder(tmp_path, folder, monkeypatch):
    monkeypatch.setenv("STAGE", "test")
    connect(anchor_url("sqlite:///bope-${STAGE}.db", tmp_path / folder), create=True)
    assert (tmp_path / folder / "bope-test.db").exists()


def test_a_password_from_the_environment_may_hold_anything_and_is_then_hidden(monkeypatch):
    monkeypatch.setenv("PASSWORD", "p@ss/w:rd %41?")
    url = resolve_url("postgres://bope:${PASSWORD}@127.0.0.1:5432/sales")
    assert (url.drivername, url.password) == ("postgresql+psycopg", "p@ss/w:rd %41?")
    assert describe_failure(ValueError("saw p@ss/w:rd %41?")) == "ValueError: saw ***"


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("bope:hunter22 at somewhere", "cannot be read"),
        ("postgresql://bope:hunter22@127.0.0.1:port/sales", "cannot be read"),
        ("postgresql://bope:x@hunter22@127.0.0.1/sales", "%40"),
        ("postgresql://bope:${BOPE_NOT_SET}@127.0.0.1/sales", "BOPE_NOT_SET"),
        ("nosuchdb://bope:hunter22@127.0.0.1/sales", "No driver"),
        ("postgresql://bope:hunter22@/sales?host={folder}", "Cannot connect"),
        ("postgresql:///sales?host={folder}&password=hunter22", "Cannot connect"),
        ("mariadb://bope:hunter22@/sales?unix_socket={folder}/socket", "Cannot connect"),
        ("postgresql:///sales?host={folder}&sslpassword=hunter22", "Cannot connect"),
        ("mariadb://bope:hunter22@/sales?unix_socket={folder}/socket&typo=1", "does not accept"),
        ("sqlite://", "needs a file"),
        ("sqlite:///{folder}/typo.db", "no SQLite database"),
    ],
)
def test_a_bad_address_is_explained_without_its_password(url, words, tmp_path):
    with pytest.raises(BopeError, match=words) as raised:
        connect(url.replace("{folder}", str(tmp_path)))
    assert "hunter22" not in str(raised.value)


def test_a_variable_in_the_place_of_a_password_is_not_hidden():
    advice = "postgresql://user:${PASSWORD}@host"
    assert (
        redaction.scrub(f"{advice} or mysql://user:pw@host") == f"{advice} or mysql://user:***@host"
    )


@pytest.mark.parametrize("password", ["postgres", "user", "5432", "failed"])
def test_a_common_word_is_masked_only_where_it_stands_as_the_password(password):
    resolve_url(f"postgresql://postgres:{password}@127.0.0.1:5432/sales")
    message = 'port 5432: password authentication failed for user "postgres"'
    assert redaction.scrub(message) == message
    for leak in (f"{{'password': '{password}'}}", f"x://u:{password}@h", f"PWD={password};"):
        assert redaction.scrub(leak) == leak.replace(password, "***")


def test_any_failure_can_be_stored():
    assert "bope prune" in describe_failure(OSError(errno.ENOSPC, "No space left on device"))
    text = describe_failure(ValueError("a\0\x1bb\udc80" + "x" * 10_000))
    assert text.startswith("ValueError: ab?") and len(text) == 4000


def test_writers_take_turns_and_a_reader_keeps_its_moment(database_url):
    if database_url.startswith("postgresql"):
        database_url += "?options=-cdefault_transaction_isolation%3Dserializable"
    engine = open_warehouse(database_url)
    night = tables.nights
    moment = datetime(2025, 10, 26, 2, 30, 0, 123456, ZoneInfo("Europe/Berlin"), fold=1)
    with writing(engine) as connection:
        connection.execute(
            night.insert().values(as_of=moment.date(), run_id=0, published_at=moment)
        )

    def count(_):
        with writing(engine) as connection:
            seen = connection.scalar(sa.select(night.c.run_id))
            connection.execute(night.update().values(run_id=seen + 1))

    with reading(engine) as reader:
        assert reader.scalar(sa.select(night.c.published_at)).timestamp() == moment.timestamp()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(count, range(20)))
        assert reader.scalar(sa.select(night.c.run_id)) == 0
    with reading(engine) as reader:
        assert reader.scalar(sa.select(night.c.run_id)) == 20


def test_any_name_and_figure_comes_back_as_it_was_published(database_url):
    engine, night = open_warehouse(database_url), date(2025, 4, 1)
    names = ["Gold", "gold", "gold ", "'; DROP TABLE x; --", "50% :off", "価格💶", "é" * 200]
    rows = [
        result(name, 1e7 / 3, segment=name, warnings=[{"code": "poor_fit", "message": name}])
        for name in names
    ]
    for run_id in (1, 2):
        with writing(engine) as connection:
            publish_results(connection, run_id, night, rows, n_reused=0)
    with reading(engine) as connection:
        stored = set(stored_results(connection, night))
    assert stored == {replace(row, as_of=night, run_id=2) for row in rows}


@pytest.mark.slow
def test_the_oldest_pymysql_uses_tls_just_where_the_newest_does(mariadb_url, beside):
    program = (
        "import sys; from bope_batch.warehouse.connections import connect; "
        "link = connect(sys.argv[1]).connect(); "
        "print(bool(link.exec_driver_sql(\"SHOW STATUS LIKE 'Ssl_cipher'\").one()[1]))"
    )
    with connect(mariadb_url).connect() as link:
        cipher = link.exec_driver_sql("SHOW STATUS LIKE 'Ssl_cipher'").one()[1]
    assert beside("pymysql==1.1.*", "-c", program, mariadb_url).strip() == str(bool(cipher))
