"""Policies that are looked at every night: are they confirmed, and does that end, when it should?

One deployment sells three plans, and has a candidate that cuts each one's price by 5%. Each
candidate gets the whole of ε, which is the hardest case for a false confirmation.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bope_batch.estimation.evaluation import read_terms
from bope_batch.estimation.fitting import fit
from bope_batch.estimation.problem import Array
from bope_batch.estimation.sequential.confirmation import Confirmation, confirm
from bope_batch.estimation.sequential.entries import count_entries
from bope_batch.results.ledger import Day
from bope_batch.simulation.markets.isoelastic import isoelastic
from bope_batch.simulation.markets.shop import FIRST_DAY, WINDOW_DAYS, Shop
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, share_with_interval
from bope_batch.simulation.studies.scoring import EPSILON

NIGHTS, TURN = 90, 42
NIGHTS_AFTER_TURN = 2 * WINDOW_DAYS
# Deployments for each number of quotes a day.
RUNS = {(200,): 90, (600,): 60}
CUT = 0.95
PLANS = {"break_even": "small", "steady": "large", "turn": "medium"}
# The cut gains 4.2% of its plan's revenue at the first elasticity, and loses as much at the second.
GAINS = 1.8
LOSES = 1 - np.log(2 - CUT ** (1 - GAINS)) / np.log(CUT)


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_run, effort.grid(RUNS))


def one_run(per_day: int, run: int) -> Rows:
    """For each candidate and night, whether it is confirmed, and whether its bound holds."""
    rng, nights = seeded("confirmation", per_day, run), max(NIGHTS, TURN + NIGHTS_AFTER_TURN)
    log = isoelastic(
        per_day * (WINDOW_DAYS + nights), rng, days=WINDOW_DAYS + nights, elasticity=_elasticity
    )
    # The candidates are registered as day 0 begins, and night d is the first to see day d.
    day = (log.roles["quoted_at"] - FIRST_DAY).dt.days.to_numpy() - WINDOW_DAYS
    policies = {x: log.prices * np.where(log.features["plan"] == PLANS[x], CUT, 1) for x in PLANS}
    lifts = {
        x: p * log.demand(p) - log.prices * log.demand(log.prices) for x, p in policies.items()
    }
    spans: dict[str, dict[int, list[Day]]] = {trial: {} for trial in PLANS}
    ends: dict[str, set[date]] = {trial: set() for trial in PLANS}
    found, rows = dict.fromkeys(PLANS, Confirmation()), []
    for night, first in nights_and_spans(nights, rng):
        seen = (day > night - WINDOW_DAYS) & (day <= night)
        features, times = log.features[seen], log.roles["quoted_at"][seen]
        fitted = fit(features, log.prices[seen], log.purchased[seen], quoted_at=times)
        span, start = fitted.restricted(day[seen] >= first, day[seen] - first), FIRST_DAY.date()
        for trial, own in spans.items():
            target = span.log.snapped(policies[trial][seen])
            own[first] = count_entries(
                span, target, read_terms(span), start + timedelta(first)
            ).days
            entries = [entry for each in own.values() for entry in each]
            now = found[trial] = confirm(entries, EPSILON, 1, ends[trial], found[trial])
            ends[trial] |= {now.ended} if now.ended else set()
            holds = True
            if now.since and now.lower_bound is not None:
                counted = (day >= (now.since - start).days) & (day <= night)
                holds = bool(now.lower_bound <= lifts[trial][counted].mean() + 1e-9)
            key = {"per_day": per_day, "run": run, "trial": trial, "night": night + 1}
            rows.append(key | {"confirmed": now.confirmed, "holds": holds})
    return rows


def nights_and_spans(nights: int, rng: np.random.Generator) -> Iterator[tuple[int, int]]:
    """Each night, and the first day of its span. Day 0 may fall anywhere in a span."""
    phase = int(rng.integers(WINDOW_DAYS))
    for night in range(nights):
        yield night, max(night - (night + phase) % WINDOW_DAYS, 0)


def _elasticity(shop: Shop) -> Array:
    plan, has_turned = shop.features["plan"].to_numpy(), shop.days >= WINDOW_DAYS + TURN
    turning = np.where(has_turned & (plan == PLANS["turn"]), LOSES, GAINS)
    return np.where(plan == PLANS["break_even"], 1.0, turning)


def summarize(draws: pd.DataFrame) -> Findings:
    table = []
    for per_day, part in draws.groupby("per_day"):
        even, steady, turn = (
            part[part["trial"] == x].pivot(index="run", columns="night", values="confirmed")
            for x in PLANS
        )
        even, steady = even.iloc[:, :NIGHTS], steady.iloc[:, :NIGHTS]
        ever = steady.cummax(axis=1)
        after = turn[turn[TURN]].iloc[:, TURN : TURN + NIGHTS_AFTER_TURN]
        figures = {
            "Ever confirmed, though it breaks even": even.any(axis=1),
            "A steady gain is confirmed": ever.iloc[:, -1],
            "and then loses that on some night": (ever & ~steady).any(axis=1)[ever.iloc[:, -1]],
            "Unconfirmed two windows after a turn": ~after.iloc[:, -1],
            "Confirmed again in between": ((~after).cummax(axis=1) & after).any(axis=1),
            "The bound held on all nights": part.groupby(["run", "trial"])["holds"].all(),
        }
        shown = {x: f"{share_with_interval(y)} of {len(y)}" for x, y in figures.items() if len(y)}
        waits = {
            "Median nights to confirm": (~ever).sum(axis=1).median() + 1,
            "Median nights to end after a turn": after.cummin(axis=1).sum(axis=1).median() + 1,
        }
        shown |= {name: f"{wait:.0f}" for name, wait in waits.items() if not np.isnan(wait)}
        table.append(pd.Series(shown, name=f"{per_day} quotes a day"))
    tables = {"confirmation": pd.concat(table, axis=1).rename_axis("").reset_index()}
    return Findings("nights", tables, _plot(draws), {"draws": draws})


def _plot(draws: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    titles = ("Breaks even", "Gains 4%", "Gains 4%, and then loses 4%")
    for axes, trial, title in zip(figure.subplots(1, 3, sharey=True), PLANS, titles, strict=True):
        for per_day, part in draws[draws["trial"] == trial].groupby("per_day"):
            axes.plot(part.groupby("night")["confirmed"].mean(), label=f"{per_day} quotes a day")
        axes.set(title=title, xlabel="Night")
    axes.axvline(TURN, color="black", linewidth=0.8)
    figure.axes[0].set_ylabel("Share confirmed")
    figure.axes[0].legend(frameon=False)
    return figure
