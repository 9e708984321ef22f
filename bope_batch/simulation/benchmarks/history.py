"""What a night costs in a warehouse that already holds many nights."""

import logging
import statistics
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import cycle
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.pipeline.config import Config, load_config
from bope_batch.pipeline.nightly.ledger.keeper import spans_since
from bope_batch.pipeline.nightly.local import run_night
from bope_batch.pipeline.policies.registration import register_policies
from bope_batch.policies.definition import Policy
from bope_batch.quotes.days import DAY, Days
from bope_batch.reporting.reading import read_night
from bope_batch.results.ledger import Account
from bope_batch.simulation.benchmarks import workload
from bope_batch.simulation.studies.findings import Findings
from bope_batch.warehouse import ledger, tables
from bope_batch.warehouse.connections import writing

log = logging.getLogger(__name__)

TIMED_NIGHTS = 5
_FIRST_NIGHT = workload.NIGHT - (TIMED_NIGHTS + 1) * DAY
_SETTINGS = f"""\
[warehouse]
url = "${{{workload.WAREHOUSE_VARIABLE}}}"
[source.quotes]
purchased = "purchased"
arm = "arm"
features = {workload.FEATURES}
"""


def benchmark_history(
    lengths: Sequence[int], n_quotes: int, n_policies: int, server: str | None
) -> Findings:
    """The median time of a night, with its alerts and its reading, after each length of history.

    One policy has been live beside a holdout all that time, and the rest have been counted.
    """
    quotes = workload.draw_quotes(n_quotes)
    quotes["arm"] = np.random.default_rng(0).choice(["holdout", "launch"], n_quotes)
    rows = []
    for length in lengths:
        log.info("Filling a warehouse with %s nights.", f"{length:,}")
        with (
            tempfile.TemporaryDirectory() as folder,
            workload.scratch_database(server) as url,
            mock.patch.dict("os.environ", {workload.WAREHOUSE_VARIABLE: url}),
        ):
            Path(folder, "bope.toml").write_text(_SETTINGS)
            config = load_config(Path(folder, "bope.toml"))
            quotes.to_sql("quotes", config.open_warehouse(), index=False)
            _fill(config, length, n_policies)
            # The first night after that closes a span, which one in every window does.
            seconds = [_time(config, _FIRST_NIGHT + k * DAY) for k in range(1, TIMED_NIGHTS + 2)]
            night = read_night(config.open_warehouse(), history=False)
            counted = sum(x.compared_quotes or 0 for x in night.track_record)
        median = statistics.median(seconds[1:])
        rows.append({"nights": length, "quotes since launch": counted, "seconds": median})
    table = pd.DataFrame(rows)
    return Findings(
        "history", {"nights": table.assign(ratio=table["seconds"] / table["seconds"][0])}
    )


def _time(config: Config, night: date) -> float:
    start = time.perf_counter()
    if not (outcome := run_night(config, night)).ok:
        raise BopeError(f"The timed night failed. {outcome.error}")
    read_night(config.open_warehouse(), history=False)
    return time.perf_counter() - start


def _fill(config: Config, length: int, n_policies: int) -> None:
    """Run one night, and copy its rows and its ledger's entries back in time."""
    engine, start = config.open_warehouse(), _FIRST_NIGHT - timedelta(days=length)
    live, *others = workload.policies(n_policies)
    policies = [Policy(**live, state="live", live_since=start, holdout="holdout")]
    policies += [Policy(**each, trained_through=start) for each in others]
    register_policies(engine, policies, today=start)
    _time(config, _FIRST_NIGHT)
    with writing(engine) as connection:
        _copy_nights(connection, length)
        for policy in policies:
            for counts in ledger.read_counts(connection, policy.name, 1).values():
                for count in counts.values():
                    ledger.save(connection, [replace(count, read_from=start)])
                    _copy_spans(
                        connection, Days(config.source), count, start + DAY * (not policy.holdout)
                    )
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql(f"SELECT setval('bope_runs_run_id_seq', {length + 1})")
            connection.exec_driver_sql("ANALYZE")


def _copy_nights(connection: sa.Connection, length: int) -> None:
    of_results = tables.results, *tables.details.values(), tables.track_record
    for table in (tables.runs, tables.nights, tables.curves, tables.curve_points, *of_results):
        rows = [dict(row) for row in connection.execute(sa.select(table)).mappings()]
        for k in range(1, length if rows else 0):
            earlier = {"as_of": _FIRST_NIGHT - k * DAY, "run_id": k + 1}
            own = {name: value for name, value in earlier.items() if name in table.c}
            connection.execute(table.insert(), [row | own for row in rows])


def _copy_spans(connection: sa.Connection, days: Days, account: Account, start: date) -> None:
    real = [span for span in ledger.read_spans(connection, account).values() if span.days]
    entries = cycle(day for span in real for day in span.days)
    for first in spans_since(days, days.start(start), _FIRST_NIGHT):
        if first < real[0].first_day:
            dates = [first + k * DAY for k in range(days.length.days)]
            span = replace(
                real[0],
                first_day=first,
                last_day=dates[-1],
                since=days.start(max(first, start)),
                is_closed=True,
                day_hashes=dict.fromkeys(dates, "0" * 16),
                days=[replace(next(entries), day=day) for day in dates if day >= start],
            )
            ledger.save(connection, [span])
