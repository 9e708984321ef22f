"""The bridge as the DAG files of release 1.1.0 use it, from a Python that lacks the package."""

import os
import subprocess
import sys
from datetime import UTC, datetime

from bope_batch.warehouse import tables
from tests.pipeline.shops import Shop

AS_RELEASED = """
import importlib.util, subprocess, sys

assert importlib.util.find_spec("bope_batch") is None
python = sys.argv[1]
where = [python, "-P", "-m", "bope_batch.airflow_bridge"]
path = subprocess.run(where, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()
spec = importlib.util.spec_from_file_location("bope_airflow_bridge", path)
spec.loader.exec_module(bridge := importlib.util.module_from_spec(spec))
bridge.Remote(python).watch()
"""


def test_a_released_dag_file_runs_a_task_with_the_standard_library_alone(tmp_path):
    shop = Shop.open(tmp_path, n=0)
    with shop.engine.begin() as connection:
        long_ago = datetime(2025, 1, 1, tzinfo=UTC)
        connection.execute(tables.policy_versions.update().values(created_at=long_ago))
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", AS_RELEASED, sys.executable],
        env=os.environ | {"BOPE_CONFIG": str(shop.path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert shop.alerts() == [("run_overdue", "raised")]
