"""`step_minutes` holds whatever a policy does, and is the limit that the failure names."""

import textwrap

import duckdb
import psutil
import pytest

from bope_batch.errors import BopeError
from tests.pipeline.shops import simulate

# The snapshot step has the same limit, and must fit within it on a busy machine.
LIMIT = {"step_minutes": 0.15}
STUBBORN = """
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    helper = subprocess.Popen(["sleep", "600"])
    Path(__file__).with_name("pids").write_text(f"{os.getpid()} {helper.pid}")
    while True:
        try:
            time.sleep(600)
        except BaseException:
            pass
"""
ENDLESS = (
    "WITH RECURSIVE n(i) AS (SELECT 1::BIGINT UNION ALL SELECT i + 1 FROM n) "
    "SELECT max(i) AS quote_id, 1 AS price FROM n"
)


def with_function(shop, body, **sections):
    imports = "import os, signal, subprocess, time\nfrom pathlib import Path\n"
    code = textwrap.indent(textwrap.dedent(body), "    ")
    (shop.folder / "own.py").write_text(f"{imports}def price(quotes):\n{code}")
    shop.configure(**sections, **{"policies.functions": {"own": "own.py:price"}})
    shop.register(first={"function": "own"}, second={"function": "own"})


def has_ended(pid):
    try:
        process = psutil.Process(pid)
        return process.status() == psutil.STATUS_ZOMBIE or process.wait(10) is None
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_function_that_catches_everything_is_stopped_with_an_alert(shop):
    with_function(shop, STUBBORN, timeouts=LIMIT)
    before = shop.results()
    with pytest.raises(BopeError, match=r"'price' took more.*function 'own' was running.*step_min"):
        shop.run()
    assert shop.alerts() == [("run_failed", "raised")] and shop.results() == before
    assert all(has_ended(int(pid)) for pid in (shop.folder / "pids").read_text().split())


def test_a_function_that_crashes_fails_its_own_policy(shop):
    with_function(shop, "os._exit(3)")
    assert shop.run().status == "partial"
    assert "ended its process, with status 3" in shop.results()["all", "first"]["error"]
    assert shop.results()["all", "up"]["status"] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_statements_that_outlast_the_step_name_the_steps_limit(shop, tmp_path, kind):
    source, query = {}, ENDLESS.replace("::BIGINT", "")
    if kind == "duckdb":
        with duckdb.connect(tmp_path / "source.duckdb") as database:
            for name, frame in zip(("quotes", "purchases"), simulate(120), strict=True):
                database.from_df(frame).create(name)
        source, query = {"url": f"duckdb:///{tmp_path}/source.duckdb"}, ENDLESS
    shop.configure(source=source, timeouts=LIMIT)
    shop.register(first={"query": query}, second={"query": query})
    with pytest.raises(BopeError, match="raise step_minutes") as raised:
        shop.run()
    assert "statement_seconds" not in str(raised.value)
    assert shop.runs()[-1]["error"] == str(raised.value)
