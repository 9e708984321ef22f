import pytest

from bope_batch.pipeline.nightly import evaluate_step
from bope_batch.quotes.snapshots import preparation


@pytest.fixture(autouse=True)
def _quick_nights(monkeypatch, _validate_equal_quotes_once):
    """These tests run many nights, and read neither their curves nor their Data Docs."""
    monkeypatch.setattr(evaluate_step._Judge, "curves", lambda judge: [])
    monkeypatch.setattr(preparation, "run_suite", lambda checks: {})
