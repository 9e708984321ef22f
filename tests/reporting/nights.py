"""Made-up results, published as a real run publishes them."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import sqlalchemy as sa
import yaml

from bope_batch.pipeline.rows import price_bins
from bope_batch.resources import shipped_folder
from bope_batch.results.rows import Failure, parse_row
from bope_batch.results.track_record import TrackRecord
from bope_batch.warehouse import runs
from bope_batch.warehouse.connections import writing
from bope_batch.warehouse.publishing import publish_results, publish_track_records

WINDOW = timedelta(days=7)
HOSTILE = ["<script>alert(1)</script>", "=1+1", '"><img src=x onerror=alert(1)>', "[red]{{7*7}}"]
BIASES = [{"feature": "age", "bias": 0.1}, {"feature": "channel", "bias": -0.8}]
_BINS = price_bins(np.linspace(150, 250, 50), np.linspace(160, 270, 50))


def day(number):
    return date(2026, 3, 1) + timedelta(days=number)


def result(policy="up", bound=100.0, **changes):
    """An inconclusive result whose bound lies 5 below its estimate."""
    without_costs = ["logged_profit", "profit", "profit_lower_bound", "profit_lift"]
    without_costs += ["profit_lift_lower_bound", "profit_lift_upper_bound"]
    values = {
        "segment": "all",
        "policy": policy,
        "policy_version": 1,
        "status": "ok",
        "n_quotes": 10_000,
        "epsilon": 0.1,
        "model": "safe",
        "assumptions": {
            "price_sensitivity": [0.0, 6.0],
            "surprise": 1.0,
            "demand_falls_with_price": True,
        },
        "logged_revenue": 100.0,
        "estimate": bound + 5,
        "bern_estimate": bound + 5,
        "lower_bound": bound,
        "lift": 2.0,
        "lift_lower_bound": -0.5,
        "lift_upper_bound": 4.5,
        "logged_conversion": 0.5,
        "conversion": 0.48,
        "conversion_lower_bound": 0.45,
        **dict.fromkeys(without_costs),
        "verdict": "inconclusive",
        "verdict_basis": "revenue",
        "comparisons": 2,
        "verdict_epsilon": 0.025,
        "verdict_lower_bound": -1.0,
        "verdict_upper_bound": 5.0,
        "radius_headroom": None,
        "advice": "More quotes will settle it.",
        "noise_margin": 3.0,
        "extrapolation_margin": 2.0,
        "rank_cap_margin": 0.0,
        "solver_gap": 0.0,
        "effective_sample_size": 8000.0,
        "share_outside_logged": 0.01,
        "snapshot_hash": "snapshot",
        "settings_hash": "settings",
        "warnings": [],
        "baselines": [],
        "price_bins": _BINS,
    }
    return parse_row(values | changes)


def winner(policy="up", **changes):
    better = {"verdict": "safely_better", "verdict_lower_bound": 1.0, "radius_headroom": 2.56}
    return result(policy, **{**better, "lift": 3.0, **changes})


def confirmed(policy="up", **changes):
    over_nights = {"confirmed": True, "confirmed_lower_bound": 0.4, "confirmed_quotes": 52_000}
    return winner(policy, **{**over_nights, "confirmed_since": day(0), **changes})


def arms(label="dearer"):
    control = {"n_quotes": 500, "mean_price": 160.0, "conversion": 0.5, "revenue": 80.0}
    lifts = {"lift": 4.0, "lift_lower_bound": -0.8, "lift_upper_bound": 8.8}
    return [{"arm": "usual", **control}, {"arm": label, **control, "revenue": 84.0, **lifts}]


def slump(policy="up", kept=0.8, **changes):
    return result(policy, 100 * kept, logged_conversion=0.5 * kept, **changes)


def failure(policy="up", **changes):
    always = ["segment", "policy", "policy_version", "n_quotes", "epsilon", "model", "comparisons"]
    row = {
        name: getattr(result(policy), name) for name in [*always, "snapshot_hash", "settings_hash"]
    }
    return Failure(**{**row, "error": "No column 'tier'.", **changes})


def record(**changes):
    """A live policy that has safely earned 5% over its holdout."""
    values = {"policy": "up", "live_since": day(0), "holdout": "holdout", "basis": "revenue"}
    values |= {"n_quotes": 700, "realized_revenue": 105.0, "realized_standard_error": 1.0}
    values |= {"evidence": "randomized", "realized_baseline": 100.0, "realized_lift": 5.0}
    values |= {"realized_lift_lower_bound": 2.0, "realized_lift_upper_bound": 8.0}
    values |= {"realized_total": 50_000.0, "realized_total_lower_bound": 20_000.0}
    values |= {"worth_per_30_days": 15_000.0, "worth_per_30_days_lower_bound": 6_000.0}
    values |= {"promised_baseline": 200.0, "promised_lift_lower_bound": 3.0, "promise": "kept"}
    return TrackRecord(**values | changes)


def parts(kind):
    """The Superset bundle's files of one kind."""
    files = sorted((shipped_folder("sql") / "superset" / kind).rglob("*.yaml"))
    return [yaml.safe_load(file.read_text()) for file in files]


def start(engine, number, backfill=False):
    end = datetime.combine(day(number), time(), UTC)
    return runs.start_run(
        engine,
        day(number),
        backfill=backfill,
        started_by="a test",
        code_version="code",
        settings_hash="settings",
        settings={},
        window_start=end - WINDOW,
        window_end=end,
        rows_read=10_250,
        rows_kept=10_000,
    )


def publish(engine, number, rows, backfill=False, records=()):
    run_id = start(engine, number, backfill)
    left_out = [
        {"reason": "duplicate", "n_rows": 200, "quarantined": False},
        {"reason": "invalid_price", "n_rows": 50, "quarantined": True},
    ]
    with writing(engine) as connection:
        runs.record_left_out(connection, run_id, left_out)
        publish_results(connection, run_id, day(number), rows, n_reused=0)
        dated = [replace(each, as_of=day(number)) for each in records]
        publish_track_records(connection, run_id, day(number), dated)
    return run_id


def end_without_results(engine, number, status, error=None):
    run_id = start(engine, number)
    with writing(engine) as connection:
        runs.update_run(
            connection, run_id, status=status, error=error, finished_at=datetime.now(UTC)
        )


def select(engine, query):
    with engine.connect() as connection:
        return [dict(row) for row in connection.execute(sa.text(query)).mappings()]
