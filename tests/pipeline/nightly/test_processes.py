import json
import os
import signal
import time
from types import SimpleNamespace

import psutil
import pytest
import threadpoolctl

from bope_batch import orphans
from bope_batch.errors import BopeError
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly import processes
from bope_batch.pipeline.nightly.plan import divide


@pytest.mark.parametrize(
    ("resources", "work", "n_batches", "threads"),
    [
        ({"memory_gb": 64}, [10**6] * 10, 8, 1),
        ({"memory_gb": 64}, [10**6] * 3, 3, 2),
        ({"memory_gb": 64}, [10**6], 1, 8),
        ({"memory_gb": 64}, [100] * 10, 1, 8),
        ({"memory_gb": 64, "cores": 2}, [10**6] * 10, 2, 1),
        ({"memory_gb": 64, "cores": 99}, [10**6] * 16, 8, 1),
        ({"memory_gb": 5}, [10**6] * 10, 2, 4),
        ({"memory_gb": 4}, [10**6] * 10, 1, 8),
        ({"memory_gb": 2}, [10**6] * 10, 1, 8),
    ],
)
def test_processes_fit_the_memory_and_their_threads_the_cores(
    monkeypatch, resources, work, n_batches, threads
):
    monkeypatch.setattr(processes.joblib, "cpu_count", lambda: 8)
    plan = SimpleNamespace(bytes_per_process=2 * processes.GB, families=work)
    batches, each = processes.share_out(Config(resources=resources), plan, work)
    assert (len(batches), each) == (n_batches, threads)


@pytest.mark.slow
def test_workers_publish_what_one_process_does(shop, monkeypatch):
    shop.configure(quotes={"segment": "region"})
    assert shop.run().ok
    alone = shop.results()
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS", 1_000)
    monkeypatch.setattr(processes.joblib, "cpu_count", lambda: 2)
    # Only this process sees the patch, so the night succeeds only if workers evaluate it.
    monkeypatch.setattr("bope_batch.pipeline.nightly.evaluate_step.appraise", None)
    assert shop.run(force=True).ok
    for key, row in shop.results().items():
        assert row["lower_bound"] == pytest.approx(alone[key]["lower_bound"], rel=1e-9)


@pytest.mark.slow
def test_a_killed_worker_ends_the_others_and_each_had_its_share_of_threads(tmp_path, monkeypatch):
    def step(folder, run, batch):
        threads = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        (folder / f"{batch['start']}.json").write_text(json.dumps([os.getpid(), *threads]))
        for _ in range(1200):
            time.sleep(0.1)
            if batch["start"] == 0 and (folder / "1.json").exists():
                time.sleep(0.1)
                os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with pytest.raises(BopeError, match="worker process was killed"):
        processes.run_batches(step, tmp_path, None, divide([1, 1], 2), 1)
    for name in ("0.json", "1.json"):
        pid, *threads = json.loads((tmp_path / name).read_text())
        assert threads == [1]
        assert not psutil.pid_exists(pid)


@pytest.mark.parametrize(("asked", "given"), [("", 2), ("1", 1), ("64", 2)])
def test_one_process_keeps_to_its_cores_and_to_the_environment(monkeypatch, asked, given):
    def step(seen, run, batch):
        seen.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", asked)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    processes.run_batches(step, seen := set(), None, divide([1], 1), 2)
    # Some packages bring a BLAS of their own that has only one thread.
    assert max(seen) == given


def test_a_worker_ends_with_its_parent(monkeypatch):
    parents, codes = iter([7, 7, 1]), []
    fake = SimpleNamespace(getppid=lambda: next(parents), _exit=codes.append)
    monkeypatch.setattr(orphans, "os", fake)
    monkeypatch.setattr(orphans, "time", SimpleNamespace(sleep=lambda _: None))
    orphans.end_with(7)
    assert codes == [1] and not list(parents)
