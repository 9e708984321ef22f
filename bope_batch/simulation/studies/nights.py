"""Policies that are looked at every night: false confirmations, and the wait for a true one."""

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bope_batch.estimation.evaluation import evaluate_policies, evaluate_policy, read_terms
from bope_batch.estimation.fitting import Fit, fit
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.sequential import block_sums, confirm
from bope_batch.results.running_sums import RunningSums
from bope_batch.simulation.markets import OrdinaryLog
from bope_batch.simulation.markets.isoelastic import isoelastic
from bope_batch.simulation.markets.shop import FIRST_DAY, WINDOW_DAYS
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, share_with_interval
from bope_batch.simulation.studies.scoring import EPSILON

NIGHTS = 90
# Runs for each trial and number of quotes a day.
RUNS = {("no_better", 50): 100, ("gain", 50): 30, ("gain", 150): 30}
# With an elasticity of 1, every policy breaks even on every quote. With 2, the cut gains 5.3%.
ELASTICITIES = {"no_better": 1.0, "gain": 2.0}
CUT = "-5%"
# The nights on which a single look is tried, and the chances of success that are compared.
SINGLE_LOOKS = (2, 4, 7, 11, 16, 23, 32, 45, 64, 90)
POWERS = (0.5, 0.8)
VERDICTS = ("confirmed", "safely_better")


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_run, effort.grid(RUNS))


def one_run(trial: str, per_day: int, run: int) -> Rows:
    """Policies are registered after a full window of quotes, and watched for `NIGHTS` nights.

    The row gives the first night with each verdict, or infinity. A gain's also gives the lift's
    lower bound from one look at all quotes up to each of `SINGLE_LOOKS`.
    """
    days, rng = WINDOW_DAYS + NIGHTS, seeded("nights", trial, per_day, run)
    log = isoelastic(per_day * days, rng, days=days, elasticity=ELASTICITIES[trial])
    policies = {CUT: log.policies[CUT]} if trial == "gain" else log.policies
    # A quote of day d is first seen on night d, and days up to 0 precede the registration.
    day = (log.roles["quoted_at"] - FIRST_DAY).dt.days.to_numpy() - WINDOW_DAYS + 1
    first = dict.fromkeys(VERDICTS, np.inf)
    blocks: dict[str, dict[int, RunningSums]] = {name: {} for name in policies}
    for night, block_start in ledger_blocks(NIGHTS):
        window = (day > night - WINDOW_DAYS) & (day <= night)
        fitted, prices = _fit(log, window), {name: p[window] for name, p in policies.items()}
        block = fitted.restricted(day[window] >= block_start)
        sums = block_sums(block, [block.log.snapped(x) for x in prices.values()], read_terms(block))
        for own, tonight in zip(blocks.values(), sums, strict=True):
            own[block_start] = tonight
            if confirm(reduce(add, own.values()), EPSILON / len(policies))[0]:
                first["confirmed"] = min(first["confirmed"], night)
        if trial != "gain" and first["safely_better"] > night and _any_better(fitted, prices):
            first["safely_better"] = night
        if first["confirmed"] <= night and (trial == "gain" or first["safely_better"] <= night):
            break
    row: dict[str, Any] = {"trial": trial, "per_day": per_day, "run": run} | first
    for night in SINGLE_LOOKS if trial == "gain" else ():
        seen = (day > 0) & (day <= night)
        row[f"look_{night}"] = evaluate_policy(
            _fit(log, seen), policies[CUT][seen]
        ).lift_lower_bound
    return [row]


def ledger_blocks(nights: int) -> Iterator[tuple[int, int]]:
    """Each night, and the first day of its block, which grows while that day is in the window."""
    for night in range(1, nights + 1):
        yield night, night - (night - 1) % WINDOW_DAYS


def _fit(log: OrdinaryLog, rows: Mask) -> Fit:
    features, quoted_at = log.features[rows], log.roles["quoted_at"][rows]
    return fit(features, log.prices[rows], log.purchased[rows], quoted_at=quoted_at)


def _any_better(fitted: Fit, prices: dict[str, Array]) -> bool:
    results = evaluate_policies(fitted, prices, epsilon=EPSILON)
    return any(result.verdict == "safely_better" for result in results.values())


def days_for_one_look(runs: pd.DataFrame, power: float) -> float:
    """The days of quotes with which one look finds the gain in this share of the runs.

    A margin shrinks with the root of the days, so the bound is interpolated on that scale.
    Outside the range of `SINGLE_LOOKS` the answer is NaN.
    """
    bounds = runs[[f"look_{night}" for night in SINGLE_LOOKS]].quantile(1 - power).to_numpy()
    rising, scale = np.maximum.accumulate(bounds), np.array(SINGLE_LOOKS) ** -0.5
    return float(np.interp(0, rising, scale, left=np.nan, right=np.nan) ** -2)


def summarize(draws: pd.DataFrame) -> Findings:
    false, waits = [], []
    for (trial, per_day), runs in draws.groupby(["trial", "per_day"]):
        cell = {"Quotes a day": per_day, "Runs": len(runs)}
        ever = {name: share_with_interval(runs[name] <= NIGHTS) for name in VERDICTS}
        if trial != "gain":
            false.append(cell | {f"Ever {name}": share for name, share in ever.items()})
            continue
        for power in POWERS:
            confirmed = np.quantile(runs["confirmed"], power, method="inverted_cdf")
            once = days_for_one_look(runs, power)
            days = {"Days to confirm": confirmed, "Days for one look": once}
            waits.append(cell | {"Found in": f"{power:.0%}"} | days | {"Ratio": confirmed / once})
    tables = {"no-better": pd.DataFrame(false), "gain": pd.DataFrame(waits)}
    return Findings("nights", tables, _plot(draws), {"draws": draws})


def _plot(draws: pd.DataFrame) -> Figure:
    figure, nights = Figure(figsize=(9, 3.4), layout="constrained"), np.arange(NIGHTS + 1)
    false, true = figure.subplots(1, 2)
    for (trial, per_day), runs in draws.groupby(["trial", "per_day"]):
        axes, verdicts = (true, VERDICTS[:1]) if trial == "gain" else (false, VERDICTS)
        for verdict in verdicts:
            shares = (runs[verdict].to_numpy()[:, None] <= nights).mean(axis=0)
            axes.step(nights, shares, where="post", label=f"{verdict}, {per_day} quotes a day")
        axes.legend(frameon=False)
    false.axhline(EPSILON, color="black", linewidth=0.8)
    false.set(title="Ten policies, none better", xlabel="Night", ylabel="Runs with it so far")
    true.set(title="A cut that gains 5%", xlabel="Night")
    return figure
