import json
import os
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from bope_batch.cli import main
from bope_batch.resources import shipped_folder
from bope_batch.warehouse import tables
from tests.pipeline.shops import NIGHT, Shop

ON_THE_NIGHT = {"date": str(NIGHT)}


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    """Call with a shop to run a DAG. Gives the run's state, and each task's state and tries."""
    home = tmp_path_factory.mktemp("airflow")
    environment = {key: value for key, value in os.environ.items() if "AIRFLOW" not in key} | {
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__DAGS_FOLDER": str(shipped_folder("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
    }
    log = home / "log.txt"
    command = [sys.executable, Path(__file__).with_name("scheduler.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        log.open("w") as errors,
        subprocess.Popen(command, env=environment, stderr=errors, **pipes) as process,
    ):

        def run(shop, dag_id="bope_nightly", variables=None, **options):
            variables = {"BOPE_CONFIG": str(shop.path), **(variables or {})}
            request = {"dag_id": dag_id, "environment": variables, **options}
            log_start = log.stat().st_size
            print(json.dumps(request), file=process.stdin, flush=True)
            reply = process.stdout.readline()
            assert reply, log.read_text()[-5000:]
            return json.loads(reply) | {"log": log.read_bytes()[log_start:].decode()}

        yield run


def states(run, task):
    return [state for state, _ in run["tasks"][task]]


def assert_same_rows(first, second):
    for name, rows in first.items():
        for row, other in zip(rows, second[name], strict=True):
            assert other == {
                key: pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
                for key, value in row.items()
            }


@pytest.mark.parametrize("database", ["sqlite_url", "postgres_url"])
@pytest.mark.slow
def test_the_dag_writes_the_rows_of_bope_run(airflow, tmp_path, request, database):
    sections = {"quotes": {"segment": "region"}, "resources": {"max_tasks": 3}}
    by_command = Shop.open(tmp_path / "command", **sections)
    assert by_command.bope("run", "--date", NIGHT) == 0
    shop = Shop.open(tmp_path / "dag", request.getfixturevalue(database), **sections)

    url = sa.make_url(shop.url)
    connection = {"conn_type": "sqlite", "host": url.database}
    if database == "postgres_url":
        connection = {"conn_type": "postgres", "host": url.host, "port": url.port}
        connection |= {"login": url.username, "password": url.password, "schema": url.database}
    shop.configure(warehouse={"url": "airflow://pricing"}, **sections)
    variables = {"AIRFLOW_CONN_PRICING": json.dumps(connection)}
    run = airflow(shop, variables=variables, kind="scheduled", logical_date="2025-04-01T02:00Z")

    assert run["state"] == "success", run["log"][-5000:]
    assert (states(run, "fit"), states(run, "evaluate")) == (["success"] * 2, ["success"] * 2)
    assert len(shop.results()) == 4
    assert_same_rows(by_command.figures(), shop.figures())
    assert shop.runs()[0]["started_by"].startswith("airflow ")


@pytest.mark.slow
def test_the_steps_run_in_an_environment_of_their_own(airflow, tmp_path):
    by_command = Shop.open(tmp_path / "command")
    by_command.run()
    shop, python, calls = Shop.open(tmp_path / "dag"), tmp_path / "python", tmp_path / "calls"
    # The connection is hidden from the task, which must ask Airflow for it.
    python.write_text(
        f'#!/bin/sh\necho >> {calls}\nunset AIRFLOW_CONN_PRICING\nexec {sys.executable} "$@"'
    )
    python.chmod(0o755)
    shop.configure(warehouse={"url": "airflow://pricing"})
    connection = json.dumps({"conn_type": "sqlite", "host": sa.make_url(shop.url).database})
    variables = {"BOPE_PYTHON": str(python), "AIRFLOW_CONN_PRICING": connection}
    run = airflow(shop, variables=variables, conf=ON_THE_NIGHT)
    assert run["state"] == "success", run["log"][-5000:]
    assert len(calls.read_text()) == 2 * len(run["tasks"]) and "Fitting 120 quotes" in run["log"]
    assert_same_rows(by_command.figures(), shop.figures())


@pytest.mark.slow
def test_unchanged_work_is_skipped_and_a_failed_policy_turns_the_run_red(airflow, tmp_path):
    shop = Shop.open(tmp_path, policies={"up": "price * 1.05", "broken": "price * agee"})
    shop.run()
    run = airflow(shop, conf=ON_THE_NIGHT)
    assert (run["state"], states(run, "evaluate")) == ("failed", ["skipped"])
    assert (states(run, "publish"), run["tasks"]["finish"]) == (["success"], [["failed", 1]])
    rows = shop.results()
    assert (rows["all", "up"]["status"], rows["all", "up"]["run_id"]) == ("ok", 2)
    assert (shop.runs()[1]["status"], shop.runs()[1]["n_reused"]) == ("partial", 1)

    run = airflow(shop, conf={**ON_THE_NIGHT, "force": True})
    assert (run["state"], states(run, "evaluate")) == ("failed", ["success"])
    assert shop.runs()[2]["n_reused"] == 0


@pytest.mark.slow
def test_a_source_that_is_down_is_retried_recorded_and_announced(airflow, tmp_path):
    shop = Shop.open(tmp_path, n=0)
    shop.configure(source={"url": f"postgresql://bope:s3cret-pass@/sales?host={tmp_path}"})
    run = airflow(shop, conf=ON_THE_NIGHT)
    assert (run["state"], run["tasks"]["snapshot"]) == ("failed", [["failed", 3]])
    (record,) = shop.runs()
    assert (record["status"], record["step"]) == ("failed", "snapshot")
    assert "Cannot connect" in record["error"] and "Cannot connect" in run["log"]
    assert "s3cret" not in record["error"] + run["log"]
    assert shop.alerts() == [("run_failed", "raised")]


@pytest.mark.slow
def test_a_run_without_a_date_takes_today_and_is_red_if_that_is_empty(airflow, tmp_path):
    shop = Shop.open(tmp_path)
    run = airflow(shop)
    assert (run["state"], run["tasks"]["snapshot"]) == ("failed", [["failed", 1]])
    (record,) = shop.runs()
    assert (record["status"], record["as_of"]) == ("empty", record["started_at"].date())
    assert shop.alerts() == [("run_empty", "raised")]


def test_a_run_that_cannot_start_is_red_and_says_why(airflow, tmp_path):
    shop = Shop.open(tmp_path, n=0, policies=None, warehouse={"url": "${BOPE_NOT_SET}"})
    run = airflow(shop, conf=ON_THE_NIGHT)
    assert (run["state"], run["tasks"]["finish"]) == ("failed", [["failed", 1]])
    assert "BOPE_NOT_SET" in run["log"] and "Alert: The nightly run failed" in run["log"]


def test_the_dags_parse_lightly_and_the_watchdog_announces_a_missing_run(airflow, tmp_path):
    shop = Shop.open(tmp_path, n=0)
    with shop.engine.begin() as connection:
        long_ago = datetime(2025, 1, 1, tzinfo=UTC)
        connection.execute(tables.policy_versions.update().values(created_at=long_ago))
    run = airflow(shop, "bope_watchdog")
    assert (run["state"], shop.alerts()) == ("success", [("run_overdue", "raised")])
    assert not {"bope_batch", "numpy", "pandas"} & set(run["parsing_imports"])


@pytest.mark.slow
def test_insurance_through_postgresql_gives_the_numbers_of_its_file(
    airflow, tmp_path, postgres_url, public_data, capsys
):
    path, policies = public_data / "eu_insurance_renewal.csv", ("price", "price * 1.03")
    arguments = [f"--policy={policy}" for policy in policies]
    quotes = pd.read_csv(path).assign(quoted_at=pd.Timestamp("2025-03-10"))
    quotes.to_csv(path := tmp_path / "quotes.csv", index=False)
    with pytest.raises(SystemExit):
        main(
            ["evaluate", str(path), "--price=price", "--purchased=purchased", "--json", *arguments]
        )
    from_file = json.loads(capsys.readouterr().out)

    features = [name for name in quotes if name not in ("price", "purchased", "quoted_at")]
    quotes = quotes.assign(quote_id=quotes.index)
    purchases = quotes.loc[quotes.pop("purchased") == 1, ["quote_id"]]
    named = {policy: policy for policy in policies}
    shop = Shop.open(tmp_path, postgres_url, n=0, policies=named, quotes={"features": features})
    shop.load(quotes, purchases.assign(purchased_at=pd.Timestamp("2025-03-11")))
    assert airflow(shop, conf=ON_THE_NIGHT)["state"] == "success"

    assert len(from_file) == 2
    for expected in from_file:
        row = shop.results()["all", expected["policy"]]
        assert (row["n_quotes"], row["verdict"]) == (23_060, expected["verdict"])
        for name in ("estimate", "lower_bound", "lift", "lift_lower_bound"):
            assert row[name] == pytest.approx(expected[name], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "given", "night"),
    [
        ("scheduled", {"logical_date": "2025-04-01T02:00Z"}, date(2025, 4, 1)),
        ("backfill", {"logical_date": "2025-03-29T23:00Z"}, date(2025, 3, 30)),
        ("manual", {}, date(2025, 7, 1)),
        ("manual", {"logical_date": "2025-05-01T02:00Z", "conf": ON_THE_NIGHT}, NIGHT),
    ],
)
@pytest.mark.slow
def test_each_kind_of_run_gets_its_night(airflow, tmp_path, kind, given, night):
    source = {"timezone": "Europe/Berlin", "url": "sqlite:///nowhere.db"}
    shop = Shop.open(tmp_path, n=0, policies=None, source=source)
    run = airflow(shop, kind=kind, run_after="2025-06-30T23:30Z", **given)
    (record,) = shop.runs()
    assert (record["as_of"], record["backfill"]) == (night, kind == "backfill")
    assert shop.alerts() == ([] if kind == "backfill" else [("run_failed", "raised")])
    assert run["tasks"]["snapshot"] == [["failed", 1]]
