"""A live policy beside its holdout, read on every night: do its bounds hold on all of them?

They must hold both in money and as the percentages that people are shown.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.estimation.sequential.holdout import find_periods, holdout_entries
from bope_batch.estimation.sequential.realized import loses_lately, realized
from bope_batch.reporting.formatting import Lift
from bope_batch.results.ledger import Day
from bope_batch.simulation.markets.shop import FIRST_DAY, WINDOW_DAYS, Shop
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, mean_with_error, share_with_interval
from bope_batch.simulation.studies.nights import nights_and_spans
from bope_batch.simulation.studies.scoring import EPSILON

NIGHTS, RUNS = 90, 200
CUT = 0.9
SLUMP, SLUMP_DAY = 0.8, 20
# The policy's share of the quotes rises at noon on these days, the last with the slump upon it.
RAMP = {0.0: 0.1, 7.5: 0.5, 21.5: 0.9}


@dataclass(frozen=True)
class Trial:
    """How a launch goes. The cut gains 11% at an elasticity of 2, and nothing at 1.

    Attributes:
        visits: A customer's quotes on average. Customers keep their side, appeal and order size.
        spread: That of the logarithm of the units in an order.
    """

    per_day: int = 300
    held: float = 0.2
    elasticity: float = 2.0
    slump: bool = False
    ramp: bool = False
    visits: int = 1
    spread: float = 0.0
    by_day: bool = False


TRIALS = {
    "steady": Trial(),
    "no_lift": Trial(elasticity=1.0),
    "large_lift": Trial(elasticity=5.0, held=0.1),
    "slump": Trial(slump=True),
    "ramp": Trial(ramp=True),
    "ramp_and_slump": Trial(ramp=True, slump=True),
    "thin_holdout": Trial(per_day=60, held=0.05),
    "repeat_customers": Trial(visits=10),
    "monthly_accounts": Trial(visits=3, spread=1.0),
    "order_sizes": Trial(spread=1.5),
    "whole_days": Trial(held=0.5, by_day=True, slump=True),
}


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_run, effort.grid({(name,): RUNS for name in TRIALS}))


def one_run(name: str, run: int) -> Rows:
    trial, rng = TRIALS[name], seeded("launches", name, run)
    n = trial.per_day * NIGHTS
    shop = Shop.draw(n, rng, NIGHTS)
    time, day = shop.days, shop.days.astype(np.intp)
    who = day if trial.by_day else rng.integers(n // trial.visits, size=n)
    clusters = who if trial.by_day or trial.visits > 1 else None
    drawn = rng.random(n), rng.normal(size=n), rng.lognormal(0, trial.spread, n)
    lots, tastes, units = (x if clusters is None else x[who] for x in drawn)
    ramp = np.array([*RAMP.values()])[np.searchsorted([*RAMP], time, "right") - 1]
    held = lots >= (ramp if trial.ramp else 1 - trial.held)
    # Afternoons sell better than mornings, which a ramp at noon must not pass off as a lift.
    appeal = shop.appeal + 0.6 * (time % 1 >= 0.5) + (0.2 if trial.by_day else 1.0) * tastes
    old = 0.8 * expit(appeal) * np.where(trial.slump & (day >= SLUMP_DAY), SLUMP, 1)
    new, worth = np.minimum(old * CUT**-trial.elasticity, 1), shop.list_prices * units
    purchased = rng.random(n) < np.where(held, old, new)
    money, lifts = worth * np.where(held, 1, CUT) * purchased, worth * (CUT * new - old) * ~held
    instants = (time * 86_400).astype(np.int64)

    spans, start = dict[int, list[Day]](), FIRST_DAY.date()
    too_high = too_low = alarmed = False
    proved = np.inf
    for night, first in nights_and_spans(NIGHTS, rng):
        rows = slice(*np.searchsorted(day, [first, night + 1]))
        days = day[rows] - first
        spans[first] = holdout_entries(
            money[rows],
            purchased[rows],
            held[rows],
            ~held[rows],
            periods=0 * days if trial.by_day else find_periods(days, instants[rows], held[rows]),
            days=days,
            first_day=start + timedelta(first),
            customers=who[rows] if trial.visits > 1 else None,
            lot_days=day[rows] if trial.by_day else None,
        )
        entries = [entry for each in spans.values() for entry in each]
        if totals := realized(entries, EPSILON):
            # Where customers count once, an entry also has their quotes of the span's later days.
            entered = [(x.day - start).days for x in entries]
            compared = (day <= night if trial.visits > 1 else np.isin(day, entered)) & ~held
            truth = lifts[compared].mean() * totals.n_quotes
            percent = 100 * lifts[compared].sum() / (worth * old)[compared].sum()
            bounds = totals.lower_bound, totals.upper_bound
            shown = Lift("revenue", totals.baseline, totals.lift, *bounds, is_realized=True)
            too_high |= shown.low > truth + 1e-6
            too_low |= shown.high < truth - 1e-6
            if shown.in_percent:
                too_high |= shown.scaled(shown.low) > percent + 1e-6
                too_low |= shown.scaled(shown.high) < percent - 1e-6
            latest = [x for x in entries if (x.day - start).days > night - WINDOW_DAYS]
            alarmed |= totals.upper_bound < 0 or loses_lately(latest, EPSILON)
            proved = min(proved, night + 1) if totals.lower_bound > 0 else proved
    error = (totals.lift - truth) / totals.baseline if totals else np.nan
    outcome = {"too_high": too_high, "too_low": too_low, "alarmed": alarmed, "proved": proved}
    return [{"trial": name, "run": run, **outcome, "error": error}]


def summarize(draws: pd.DataFrame) -> Findings:
    table = [
        {
            "Launch": name,
            "Runs": len(runs),
            "Both bounds held on all nights": share_with_interval(
                ~(runs["too_high"] | runs["too_low"])
            ),
            "Lower bound ever too high": runs["too_high"].mean(),
            "Ever called worse": runs["alarmed"].mean(),
            "Mean error, points": mean_with_error(100 * runs["error"]),
            "Median nights to prove": f"{runs['proved'].median():.0f}".replace(
                "inf", f"over {NIGHTS}"
            ),
        }
        for name, runs in draws.groupby("trial", sort=False)
    ]
    return Findings("launches", {"holdout": pd.DataFrame(table)}, data={"draws": draws})
