import getpass
import shutil
import subprocess
import time

import pytest
import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.pipeline.nightly import evaluate_step
from bope_batch.warehouse.connections import connect, database_message, writing
from bope_batch.warehouse.timeouts import Timeouts, unlimited_statements
from tests.pipeline.shops import Shop
from tests.reporting.servers import free_port

SLOW = {
    "sqlite": "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT max(i) FROM n",
    "postgresql": "SELECT pg_sleep(60)",
    "mariadb": "SELECT 1 FROM (SELECT SLEEP(60) AS slept UNION SELECT SLEEP(60)) x WHERE slept = 0",
}
LOCK = {"postgresql": "LOCK TABLE quotes", "mariadb": "LOCK TABLES quotes WRITE"}


def test_a_slow_statement_is_ended_and_names_its_limit(database_url):
    engine = connect(database_url, create=True, timeouts=Timeouts(statement_seconds=1))
    with pytest.raises(sa.exc.DBAPIError) as raised, engine.connect() as connection:
        connection.execute(sa.text(SLOW[engine.name])).all()
    assert "statement_seconds in [timeouts]" in database_message(raised.value)


def test_duckdb_is_interrupted_at_the_limit_and_not_before(tmp_path):
    engine = connect(f"duckdb:///{tmp_path}/lake.duckdb", timeouts=Timeouts(statement_seconds=2))
    with engine.connect() as connection:
        assert connection.scalar(sa.text("SELECT count(*) FROM range(1000000)")) == 10**6
        with pytest.raises(sa.exc.DBAPIError) as raised:
            connection.execute(sa.text("SELECT sum(hash(range)) FROM range(10000000000000)")).all()
    assert "statement_seconds in [timeouts]" in database_message(raised.value)


def test_a_database_whose_statements_cannot_be_limited_is_named(sqlite_url):
    engine = connect(sqlite_url, create=True)
    assert unlimited_statements(engine) is None
    engine.dialect.name = "clickhouse"
    assert "does not reach clickhouse" in unlimited_statements(engine)


@pytest.mark.parametrize("server", ["postgres_url", "mariadb_url"])
@pytest.mark.slow
def test_a_locked_source_fails_the_night_and_the_next_one_runs(tmp_path, request, server):
    shop = Shop.open(tmp_path, request.getfixturevalue(server), timeouts={"lock_seconds": 1})
    with shop.engine.begin() as other:
        other.exec_driver_sql(LOCK[shop.engine.name])
        with pytest.raises(BopeError, match="lock_seconds"):
            shop.run()
    assert shop.alerts() == [("run_failed", "raised")]
    assert shop.run().ok


@pytest.mark.slow
def test_a_stuck_step_ends_the_night_and_blames_no_policy(tmp_path, monkeypatch):
    shop = Shop.open(tmp_path)
    shop.run()
    shop.configure(timeouts={"step_minutes": 0.1})
    monkeypatch.setattr(evaluate_step, "appraise", lambda *_: time.sleep(600))
    with pytest.raises(BopeError, match="raise step_minutes"):
        shop.run(force=True)
    assert {row["status"] for row in shop.results().values()} == {"ok"}


def test_a_quiet_connection_is_probed(postgres_url):
    with connect(postgres_url).connect() as connection:
        options = connection.connection.driver_connection.info.get_parameters()
    assert 0 < int(options["keepalives_idle"]) < 240 and options["client_encoding"] == "utf8"


@pytest.fixture
def pooled_url(postgres_url, tmp_path, unavailable):
    """The database behind PgBouncer in transaction mode, whose clients share two sessions."""
    if not (program := shutil.which("pgbouncer", path="/usr/sbin:/usr/bin:/usr/local/bin")):
        unavailable("PgBouncer is not installed")
    url, port = sa.make_url(postgres_url), free_port()
    login = f"user={url.username}" + (f" password={url.password}" if url.password else "")
    (tmp_path / "pgbouncer.ini").write_text(
        f"[databases]\n* = host={url.host} port={url.port} {login}\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 2\n"
    )
    # From 1.21 on, PgBouncer can keep track of prepared statements, which would hide the fault.
    version = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
    if tuple(map(int, version.split()[1].split(".")[:2])) >= (1, 21):
        with (tmp_path / "pgbouncer.ini").open("a") as settings:
            settings.write("max_prepared_statements = 0\n")
    user = ["--user", "nobody"] * (getpass.getuser() == "root")
    pooled = url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
    with subprocess.Popen([program, "--quiet", *user, tmp_path / "pgbouncer.ini"]) as bouncer:
        for _ in range(100):
            try:
                connect(pooled)
                break
            except BopeError:
                time.sleep(0.1)
        yield pooled
        bouncer.kill()


def test_nights_run_behind_pgbouncer_and_leave_its_sessions_as_they_were(
    postgres_url, pooled_url, tmp_path
):
    def ask_often(engine):
        for _ in range(3):
            with engine.begin() as connection:
                for number in range(10):
                    connection.execute(sa.select(sa.literal(number)))

    with pytest.raises(sa.exc.DBAPIError, match="prepared statement"):
        ask_often(sa.create_engine(pooled_url, poolclass=sa.NullPool))
    ask_often(connect(pooled_url))
    ask_often(connect(pooled_url + "?prepare_threshold=None"))
    shop = Shop.open(tmp_path / "shop", postgres_url)
    shop.configure(warehouse={"url": pooled_url})
    assert shop.run().ok and shop.run(force=True).ok
    other = sa.create_engine(pooled_url, poolclass=sa.NullPool)
    with writing(connect(pooled_url)) as ours, other.connect() as theirs:
        limits = [x.scalar(sa.text("SHOW lock_timeout")) for x in (ours, theirs)]
    assert limits == ["10min", "0"]
