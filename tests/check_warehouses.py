"""Nights on MySQL 8 and Trino, which are installed from conda-forge and listen on loopback only.

`make check-warehouses` runs this; its name keeps it out of `make test`.
"""

import contextlib
import getpass
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil
import pytest
import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.warehouse.connections import connect, database_message
from bope_batch.warehouse.timeouts import Timeouts
from tests.pipeline.shops import NIGHT, Shop, simulate
from tests.reporting.servers import free_port

PROJECT = Path(__file__).parents[1]
PROGRAMS = Path(os.environ.get("BOPE_TEST_WAREHOUSES", PROJECT / ".warehouses"))
START_SECONDS = 180


def installed(name, package, program):
    prefix = PROGRAMS / name
    if not (prefix / program).exists():
        if not (tool := next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)):
            pytest.fail("Install micromamba, mamba or conda, which fetches the servers.")
        create = [tool, "create", "--yes", "--quiet", "--prefix", prefix]
        subprocess.run([*create, "--override-channels", "-c", "conda-forge", package], check=True)
    return prefix


@contextlib.contextmanager
def serving(command, folder, url, probe, **variables):
    """Run a server until it answers, and see that it can be reached from this machine only."""
    with (folder / "server.log").open("w") as log:
        server = subprocess.Popen(
            command, stdout=log, stderr=log, env=os.environ | variables, start_new_session=True
        )
    try:
        deadline, engine = time.monotonic() + START_SECONDS, sa.create_engine(url)
        while True:
            try:
                with engine.connect() as connection:
                    connection.exec_driver_sql(probe).all()
                break
            except Exception:
                is_starting = server.poll() is None and time.monotonic() < deadline
                assert is_starting, (folder / "server.log").read_text()[-3000:]
                time.sleep(1)
        family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
        listening = {
            link.laddr.ip.removeprefix("::ffff:")
            for process in family
            for link in process.net_connections()
            if link.status == psutil.CONN_LISTEN
        }
        assert listening == {"127.0.0.1"}
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture(scope="module")
def mysql_server(tmp_path_factory):
    mysqld = installed("mysql", "mysql-server=8.*", "bin/mysqld") / "bin/mysqld"
    folder, port = tmp_path_factory.mktemp("mysql"), free_port()
    command = [mysqld, "--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
    subprocess.run([*command, "--initialize-insecure"], check=True, capture_output=True)
    command += ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/s", "--mysqlx=0"]
    url = f"mysql+pymysql://root@127.0.0.1:{port}"
    with serving(command, folder, url, "SELECT 1"):
        yield url


@pytest.fixture
def mysql(mysql_server):
    name = f"shop_{uuid.uuid4().hex}"
    execute(mysql_server, f"CREATE DATABASE {name}")
    return f"{mysql_server}/{name}"


@pytest.fixture(scope="module")
def trino(tmp_path_factory):
    """Its url, which names no catalog. The catalog `lake` keeps its tables in memory."""
    prefix = installed("trino", "trino-server", "opt/trino-server/bin/launcher.py")
    home, folder, port = prefix / "opt/trino-server", tmp_path_factory.mktemp("trino"), free_port()
    # Loading all of its connectors would take most of a minute.
    (folder / "plugin").mkdir()
    (folder / "plugin/memory").symlink_to(home / "plugin/memory")
    files = {
        "node.properties": "node.environment=check\nnode.internal-address=127.0.0.1\n"
        "node.bind-ip=127.0.0.1",
        "config.properties": f"coordinator=true\nhttp-server.http.port={port}\n"
        f"discovery.uri=http://127.0.0.1:{port}\nplugin.dir={folder}/plugin",
        "jvm.config": "-Xmx2G\n-Djdk.attach.allowAttachSelf=true",
        "catalog/lake.properties": "connector.name=memory",
    }
    for name, text in files.items():
        (folder / "etc" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "etc" / name).write_text(text + "\n")
    command = [sys.executable, home / "bin/launcher.py", "run"]
    command += ["--etc-dir", folder / "etc", "--data-dir", folder / "data"]
    url, path = f"trino://check@127.0.0.1:{port}", f"{prefix}/bin{os.pathsep}{os.environ['PATH']}"
    with serving(command, folder, url, "SELECT count(*) FROM system.runtime.nodes", PATH=path):
        yield url


def execute(url, *statements):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def logged(whole_days=False):
    """Quotes from before the window to after it, and their purchases."""
    quotes, purchases = simulate(300, first="2025-02-20", days=45)
    if whole_days:
        quotes["quoted_at"] = quotes["quoted_at"].dt.normalize()
        purchases["purchased_at"] = purchases["purchased_at"].dt.normalize()
    return quotes[["quote_id", "quoted_at", "price", "age"]], purchases


def night_on_sqlite(folder, quotes, purchases):
    shop = Shop.open(folder, n=0)
    shop.load(quotes, purchases)
    assert shop.run().ok
    return shop


def assert_same_night(shop, plain):
    assert shop.run().ok
    assert shop.runs()[-1]["snapshot_hash"] == plain.runs()[-1]["snapshot_hash"]
    for column in ("n_quotes", "estimate", "lift_lower_bound"):
        ours, theirs = (each.results()["all", "up"][column] for each in (shop, plain))
        assert ours == pytest.approx(theirs)
    assert shop.bope("check", "--date", NIGHT) == shop.bope("results") == 0


def load_trino(url, kind, quotes, purchases):
    """Returns the new schema, after its catalog."""
    schema = f"lake.shop_{uuid.uuid4().hex}"
    execute(url, f"CREATE SCHEMA {schema}")
    for name, frame in (("quotes", quotes), ("purchases", purchases)):
        zone = " UTC" * ("zone" in kind)
        rows = (
            f"({quote_id}, CAST(TIMESTAMP '{at}{zone}' AS {kind})"
            + "".join(f", {value!r}" for value in rest)
            + ")"
            for quote_id, at, *rest in frame.itertuples(index=False)
        )
        values = f"(VALUES {', '.join(rows)}) AS t({', '.join(frame)})"
        execute(url, f"CREATE TABLE {schema}.{name} AS SELECT * FROM {values}")
    return schema


@pytest.mark.parametrize("kind", ["timestamp(3)", "timestamp(6) with time zone", "date", "varchar"])
def test_a_night_on_trino_is_that_on_sqlite(trino, tmp_path, kind):
    tables = logged(whole_days=kind == "date")
    schema = load_trino(trino, kind, *tables)
    sections = {"source": {"url": trino}, "source.purchases": {"table": f"{schema}.purchases"}}
    shop = Shop.open(tmp_path / "shop", n=0, quotes={"table": f"{schema}.Quotes"}, **sections)
    assert_same_night(shop, night_on_sqlite(tmp_path / "plain", *tables))

    with sa.create_engine(trino).connect() as connection:
        asked = connection.exec_driver_sql("SELECT query FROM system.runtime.queries").scalars()
        reads = [x for x in asked if f'"{schema.split(".")[1]}".' in x]
    assert reads
    if kind != "varchar":
        assert [x for x in reads if not re.search("WHERE 1 = 0|>= DATE '+2025-", x)] == []


@pytest.mark.parametrize("in_the_url", [False, True])
def test_init_drafts_a_night_on_trino_without_its_refunds(trino, tmp_path, in_the_url):
    quotes, purchases = logged()
    orders = purchases.assign(status=["refunded"] * 20 + ["paid"] * (len(purchases) - 20))
    schema, shop = load_trino(trino, "timestamp(3)", quotes, orders), Shop(tmp_path, "")
    where = [f"{trino}/{schema.replace('.', '/')}"] if in_the_url else [trino, "--schema", schema]
    assert shop.bope("init", "--url", *where) == 0
    shop.url = shop.config.warehouse_url
    shop.register(same="price", up="price * 1.05")
    assert_same_night(shop, night_on_sqlite(tmp_path / "plain", quotes, purchases[20:]))


def test_a_table_that_trino_lacks_is_named(trino, tmp_path):
    shop = Shop.open(tmp_path, n=0, source={"url": trino}, quotes={"table": "lake.default.none"})
    with pytest.raises(BopeError, match=r"Cannot read the table 'lake\.default\.none'.*not exist"):
        shop.run()


def test_a_trino_that_is_down_is_said_to_be(tmp_path):
    url = f"trino://check@127.0.0.1:{free_port()}/lake/default"
    with pytest.raises(BopeError, match=r"Check that the (server|source database) is up"):
        Shop.open(tmp_path, n=0, source={"url": url}).run()


def test_a_night_on_mysql_is_that_on_sqlite(mysql, tmp_path):
    tables, shop = logged(), Shop.open(tmp_path / "shop", mysql, n=0)
    shop.load(*tables)
    assert_same_night(shop, night_on_sqlite(tmp_path / "plain", *tables))
    with shop.engine.connect() as connection:
        assert connection.exec_driver_sql("SELECT VERSION()").scalar().startswith("8.")
        assert len(connection.exec_driver_sql("SELECT * FROM bope_leaderboard").all()) == 2


SLOW = {
    "mysql": "SELECT 1 FROM (SELECT SLEEP(60) AS slept UNION SELECT SLEEP(60)) x WHERE slept = 0",
    "trino": "SELECT sum(a * b % (c + 1)) FROM UNNEST(sequence(1, 9999)) x(a), "
    "UNNEST(sequence(1, 9999)) y(b), UNNEST(sequence(1, 9999)) z(c)",
}


@pytest.mark.parametrize("server", SLOW)
def test_a_slow_statement_is_ended_and_names_its_limit(request, server):
    engine = connect(request.getfixturevalue(server), timeouts=Timeouts(statement_seconds=2))
    with pytest.raises(sa.exc.DBAPIError) as raised, engine.connect() as connection:
        connection.execute(sa.text(SLOW[server])).all()
    assert "statement_seconds in [timeouts]" in database_message(raised.value)


@pytest.mark.parametrize("driver", ["pymysql==1.1.*", "pymysql>=1.2"])
@pytest.mark.parametrize(("option", "is_encrypted"), [("", True), ("?ssl_disabled=true", False)])
def test_quotes_travel_under_tls_where_mysql_offers_it(mysql, beside, driver, option, is_encrypted):
    program = (
        "import sys; from bope_batch.warehouse.connections import connect; "
        "link = connect(sys.argv[1]).connect(); "
        "print(link.exec_driver_sql(\"SHOW STATUS LIKE 'Ssl_cipher'\").one()[1])"
    )
    assert bool(beside(driver, "-c", program, mysql + option).strip()) == is_encrypted
