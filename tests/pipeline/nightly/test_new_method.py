"""The nights after an upgrade from release 1.1.0, whose figures came from another method."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest

from bope_batch.pipeline.nightly import evaluate_step, planning
from bope_batch.reporting.reading import read_night
from bope_batch.reporting.report.page import render_report
from bope_batch.results.rows import METHOD_VERSION
from tests.pipeline.shops import NIGHT, Shop
from tests.reporting.nights import select

RELEASED = Path(__file__).parents[2] / "releases" / "1.1.0"
# Its window has lost 1 March, whose quotes only a count begun on `NIGHT` can bring.
NEXT = NIGHT + timedelta(days=1)
PILL = 'class="pill confirmed"'


@pytest.fixture
def old(tmp_path, monkeypatch):
    """The release's warehouse, in which `tiered` stands confirmed and `broken` has an alert."""
    monkeypatch.setattr(evaluate_step._Judge, "curves", lambda judge: [])
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    shop = Shop(folder, f"sqlite:///{folder / 'shop.db'}")
    # The launch of `today` would restart the counts and quiet the alerts, whatever the method.
    shop.execute(
        "UPDATE bope_policies SET state = 'retired' WHERE name NOT IN ('tiered', 'broken')"
    )
    shop.execute(
        "UPDATE bope_results SET verdict = 'safely_better', confirmed = TRUE, "
        "confirmed_lower_bound = 1 WHERE policy = 'tiered'"
    )
    return shop


def tiered(shop, night):
    """The policy's published rows, for north and south."""
    rows = read_night(shop.config.open_warehouse(), night).rows
    north, south = (row for row in rows if row.policy == "tiered")
    return [north, south]


def run(shop, night, **options):
    assert shop.run(night, **options).published
    return tiered(shop, night)


@pytest.mark.slow
def test_the_first_night_counts_afresh_and_is_quiet(old):
    assert PILL in render_report(read_night(old.config.open_warehouse()))
    before, first = tiered(old, NIGHT), run(old, NEXT)
    assert sum(row.n_quotes for row in first) < sum(row.confirmed_quotes for row in before)
    for row in first:
        assert (row.confirmed_quotes, row.method_version) == (row.n_quotes, METHOD_VERSION)
        assert row.verdict != "safely_better"
    assert old.alerts() == [("policy_failed", "raised")]
    assert len(select(old.engine, "SELECT * FROM bope_alert_log WHERE is_open = 1")) == 1

    assert select(old.engine, "SELECT * FROM bope_leaderboard WHERE confirmed") == []
    assert PILL not in render_report(read_night(old.config.open_warehouse()))
    kept = select(old.engine, "SELECT as_of, method_version FROM bope_history WHERE confirmed")
    assert kept == [{"as_of": str(NIGHT), "method_version": 2}] * 2

    later = run(old, NEXT + timedelta(days=5))
    assert [row.confirmed_since for row in later] == [row.confirmed_since for row in first]
    assert [row.confirmed_quotes for row in later] == [row.confirmed_quotes for row in first]


def test_the_same_rows_from_this_method_would_be_compared(old):
    old.execute(f"UPDATE bope_results SET method_version = {METHOD_VERSION}")
    run(old, NEXT)
    assert old.alerts().count(("verdict", "raised")) == 2


def test_an_alert_that_the_release_left_open_is_closed_without_a_message(old):
    old.execute(
        "INSERT INTO bope_alerts (as_of, kind, state, policy, policy_version, segment, "
        "settings_hash, value_before, value_after, title, body, created_at) "
        "SELECT as_of, 'drop', 'raised', 'tiered', 1, 'north', settings_hash, -1e6, -2e6, "
        "'Dropped', 'It fell.', created_at FROM bope_alerts"
    )
    run(old, NEXT)
    assert old.alerts()[1:] == [("drop", "raised"), ("drop", "closed")]


@pytest.mark.parametrize("backfill", [False, True])
@pytest.mark.slow
def test_an_old_night_that_is_run_again_keeps_nothing_and_begins_the_count(old, backfill):
    again = run(old, NIGHT, backfill=backfill)
    assert old.runs()[-1]["n_reused"] == 0
    assert [(row.method_version, row.confirmed) for row in again] == [(METHOD_VERSION, False)] * 2
    after = run(old, NEXT)
    assert [row.confirmed_quotes for row in after] == [row.n_quotes for row in again]
    assert min(row.confirmed_since for row in after) == date(2025, 3, 1)
    assert old.alerts() == [("policy_failed", "raised")]


def test_recompute_puts_a_difference_down_to_the_method(old, capsys):
    assert old.bope("recompute", "--policy", "tiered", "--segment", "north") == 0
    printed = capsys.readouterr().out
    assert printed.startswith("changed") and "by an earlier method" in printed


def test_the_ledger_of_another_method_is_not_added(old, monkeypatch):
    run(old, NIGHT)
    monkeypatch.setattr(planning, "METHOD_VERSION", METHOD_VERSION + 1)
    assert [row.confirmed_quotes - row.n_quotes for row in run(old, NEXT)] == [0, 0]
