import pytest

from bope_batch.simulation.benchmarks import history


@pytest.mark.slow
def test_the_timed_nights_read_all_of_their_history(monkeypatch):
    monkeypatch.setattr(history, "TIMED_NIGHTS", 1)
    table = history.benchmark_history([30, 300], 1_400, 2, None).tables["nights"]
    assert table["quotes since launch"][1] == pytest.approx(300 * 25, rel=0.1)
    assert table["ratio"][0] == 1
