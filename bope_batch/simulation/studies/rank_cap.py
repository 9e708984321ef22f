"""Whether coverage holds as the features grow in number, and no low rank describes demand."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bope_batch.estimation.fitting import fit
from bope_batch.simulation.markets import Logging, wide_market
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, binomial_range, share_with_interval
from bope_batch.simulation.studies.scoring import PROMISED, against_truth, score_policies

WIDTHS = (5, 20, 50)
N_QUOTES, DRAWS = 2_000, 40
POLICIES = ("+10%", "-10%")


def simulate(effort: Effort) -> pd.DataFrame:
    cells = {(width, logging): DRAWS for width in WIDTHS for logging in ("noisy", "deterministic")}
    return effort.run(one_draw, effort.grid(cells))


def one_draw(width: int, logging: Logging, draw: int) -> Rows:
    log = wide_market(width).draw(N_QUOTES, logging, seeded("rank-cap", width, logging, draw))
    fitted = fit(log.features, log.prices, log.purchased)
    cell = {"features": width, "logging": logging, "draw": draw}
    return [cell | row for row in score_policies(fitted, log, POLICIES)]


def summarize(draws: pd.DataFrame) -> Findings:
    scored = against_truth(draws)
    table = pd.DataFrame(
        {
            "Features": width,
            "Logging": logging,
            "Policy": policy,
            "Coverage": share_with_interval(cell["covered"]),
            "Lift coverage": share_with_interval(cell["lift_lower_bound"] <= cell["true_lift"]),
            "Bound / truth": cell["tightness"].mean(),
        }
        for (width, logging, policy), cell in scored.groupby(["features", "logging", "policy"])
    )
    return Findings("rank-cap", {"cells": table}, _plot(scored), {"draws": draws})


def _plot(scored: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    coverage, tightness = figure.subplots(1, 2)
    for k, ((logging, policy), own) in enumerate(scored.groupby(["logging", "policy"])):
        cells = [cell for _, cell in own.groupby("features")]
        at = np.arange(len(cells)) + 0.08 * (k - 1.5)
        shares, *bars = np.transpose([binomial_range(cell["covered"]) for cell in cells])
        coverage.errorbar(at, shares, bars, fmt="o", label=f"{logging}, {policy}")
        tightness.plot(at, [cell["tightness"].mean() for cell in cells], "o-")
    coverage.axhline(PROMISED, color="black", linewidth=0.8)
    for axes, name in [(coverage, "Coverage"), (tightness, "Mean bound / truth")]:
        axes.set_xticks(range(len(WIDTHS)), map(str, WIDTHS))
        axes.set(xlabel="Features", ylabel=name)
    figure.legend(loc="outside right center")
    return figure
