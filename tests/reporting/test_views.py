import re
from pathlib import Path

import pytest
import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.pipeline.policies.registration import register_policies
from bope_batch.policies.definition import Policy
from bope_batch.reporting.formatting import by_segment
from bope_batch.reporting.reading import read_night
from bope_batch.warehouse.connections import writing
from bope_batch.warehouse.publishing import publish_results
from tests.reporting.nights import (
    day,
    end_without_results,
    failure,
    publish,
    result,
    select,
    start,
    winner,
)

PAGE = Path(__file__).parents[2] / "docs" / "guides/dashboards.md"
LEAK = {"number": 0, "code": "leaky_feature", "message": "A feature leaks."}


def shown(engine, view):
    rows = select(engine, f"SELECT policy, policy_version, run_id FROM {view}")
    return sorted(tuple(row.values()) for row in rows)


def test_the_leaderboard_is_the_latest_night_in_the_reports_order(any_engine):
    rows = [
        failure("broken"),
        result("loser", verdict="safely_worse"),
        result("unsure", warnings=[LEAK]),
        winner("good"),
        winner("best", verdict_lower_bound=2.0),
    ]
    publish(any_engine, 5, rows)
    publish(any_engine, 4, [result("backfilled later")], backfill=True)
    board = select(any_engine, "SELECT * FROM bope_leaderboard ORDER BY place")
    order = ["best", "good", "unsure", "loser", "broken"]
    assert [row["policy"] for row in board] == order
    assert [row.policy for row in by_segment(read_night(any_engine).rows)[None]] == order
    assert [row["n_warnings"] for row in board] == [0, 0, 1, 0, 0]


def test_an_old_versions_figures_do_not_pass_for_the_live_policy(any_engine):
    def states_after(expression):
        live = Policy(name="up", expression=expression, state="live")
        register_policies(any_engine, [live], today=day(0))
        return [row["policy_state"] for row in select(any_engine, "SELECT * FROM bope_leaderboard")]

    publish(any_engine, 0, [result("up")])
    assert states_after("price * 1.1") == ["live"]
    assert states_after("price * 1.5") == [None]


def test_no_view_shows_half_a_run_or_mixes_two(any_engine):
    first = publish(any_engine, 0, [result("kept"), result("revised"), result("retired")])
    before = [(name, 1, first) for name in ("kept", "retired", "revised")]
    second = start(any_engine, 0)
    with writing(any_engine) as connection:
        rows = [result("kept"), result("revised", policy_version=2)]
        publish_results(connection, second, day(0), rows, n_reused=0)
        assert shown(any_engine, "bope_leaderboard") == shown(any_engine, "bope_history") == before
    after = [("kept", 1, second), ("revised", 2, second)]
    assert shown(any_engine, "bope_leaderboard") == shown(any_engine, "bope_history") == after
    assert [row.policy for row in read_night(any_engine).rows] == ["kept", "revised"]


def test_a_failed_run_is_logged_and_changes_nothing_else(any_engine):
    publish(any_engine, 0, [result()])
    published = publish(any_engine, 0, [result()])
    end_without_results(any_engine, 1, "failed", "The disk is full.")
    log = select(any_engine, "SELECT * FROM bope_run_log ORDER BY run_id")
    assert [row["is_published"] for row in log] == [0, 1, 0]
    assert shown(any_engine, "bope_leaderboard") == [("up", 1, published)]
    quality = select(any_engine, "SELECT * FROM bope_data_quality")
    assert {row["outcome"]: row["n_rows"] for row in quality} == {
        "kept": 10_000,
        "left_out": 200,
        "quarantined": 50,
    }
    assert read_night(any_engine).notes == [
        "These results are from 2026-03-01. A later run, for 2026-03-02, failed: The disk is full."
    ]


def test_asking_for_a_night_that_is_not_there(engine):
    with pytest.raises(BopeError, match="Run `bope run` first"):
        read_night(engine)
    publish(engine, 3, [result()])
    with pytest.raises(BopeError, match="the latest night is 2026-03-04"):
        read_night(engine, day(0))


def test_the_manual_explains_every_view(engine):
    explained = re.findall(r"^\| `(bope_\w+)` \|", PAGE.read_text(), re.M)
    assert sorted(explained) == sa.inspect(engine).get_view_names()


def test_the_manuals_queries_find_the_winner(any_engine):
    publish(any_engine, 0, [winner("best"), result("unsure")])
    (query,) = re.findall(r"```sql\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert [row["policy"] for row in select(any_engine, query)] == ["best"]
