"""The benchmarks measure what they say. No test here depends on how fast the machine is."""

import json

import pandas as pd
import pytest
import sqlalchemy as sa

from bope_batch.cli import main
from bope_batch.errors import BopeError
from bope_batch.simulation.benchmarks import catalogue, double_ml, night, start_up, workload
from bope_batch.simulation.benchmarks.timing import measure
from bope_batch.simulation.benchmarks.workload import Workload
from bope_batch.warehouse.connections import connect


@pytest.mark.slow
def test_a_small_run_writes_its_tables_and_plot(postgres_url, tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "BLOCK_QUOTES", 1_500)
    size = ["--quotes=2000", "--segments=2", "--policies=1", "--counted"]
    with pytest.raises(SystemExit) as end:
        main(["benchmark", "night", "--url", postgres_url, *size, f"--out={tmp_path}"])
    assert not end.value.code
    [steps] = pd.read_csv(tmp_path / "night-steps.csv").to_dict("records")
    assert steps["quotes"] == 2000 and steps["peak GB"] > 0.1
    assert 0 < steps["evaluate s"] < steps["total s"]
    assert (tmp_path / "night.png").read_bytes().startswith(b"\x89PNG")
    assert sa.inspect(connect(postgres_url)).get_table_names() == []


def test_the_other_release_is_what_runs_and_its_failure_is_not_timed(tmp_path):
    (tmp_path / "bope_batch").mkdir()
    (tmp_path / "bope_batch" / "__init__.py").write_text("raise SystemExit('The other one.')")
    with pytest.raises(BopeError, match="The other one"):
        night.time_night(Workload(100), None, "sqlite://", tmp_path)


def test_memory_counts_the_workers():
    worker = "import time; held = b'x' * 10**8; time.sleep(0.5)"
    program = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]])"
    assert measure(program, worker).peak_bytes > 10**8


@pytest.mark.slow
def test_a_catalogue_is_timed_against_few_products(monkeypatch):
    monkeypatch.setattr(catalogue, "PRODUCTS", (10, 1_500))
    runs = catalogue.benchmark_catalogue(3_000).tables["runs"]
    assert runs["products"].tolist() == ["10", "1,500"] and runs["peak GB"].gt(0.1).all()


def test_fifty_policies_all_differ():
    listed = workload.policies(50)
    assert len({p["name"] for p in listed}) == len({p["expression"] for p in listed}) == 50


@pytest.mark.parametrize("method", double_ml.METHODS)
def test_both_methods_answer_the_same_question(method, capsys):
    double_ml.report(method, 2000)
    found = json.loads(capsys.readouterr().out)
    margin = found["lift, %"] - found["lower bound, %"]
    assert 0 < margin < 10 and abs(found["lift, %"] - found["true lift, %"]) < 3 * margin


def test_start_up_times_the_command_the_package_and_the_dags(monkeypatch):
    monkeypatch.setattr(start_up, "REPEATS", 1)
    assert start_up.benchmark_start_up().tables["seconds"]["s"].gt(0).sum() == 3


@pytest.mark.parametrize(
    "arguments",
    [["--quotes", "1e6"], ["--url", "sqlite:///a.db"], ["--segments", "500"], ["--against", "no"]],
)
def test_a_mistake_names_its_flag(arguments, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["benchmark", "night", "--out", str(tmp_path), *arguments])
    assert f"Error: {arguments[0]}" in capsys.readouterr().err
