"""Coverage of the lift's lower bound on every market, ordinary or independent."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bope_batch.estimation.evaluation import evaluate_policies
from bope_batch.estimation.fitting import fit
from bope_batch.results.assumptions import Assumptions
from bope_batch.simulation.markets import LOGGINGS, MARKETS, ORDINARY, OrdinaryLog
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, binomial_interval
from bope_batch.simulation.studies.scope import broken_assumption
from bope_batch.simulation.studies.scoring import PROMISED

# The independent markets are named `logging/market`, as the ordinary ones are `kind/shape`.
INDEPENDENT = {f"{how}/{name}": (MARKETS[name], how) for how in LOGGINGS for name in MARKETS}
POLICIES = ("+3%", "+10%", "-10%", "personalized")
_ROUGH = [name for name in ORDINARY if name.startswith(("group/", "round/"))]
# Draws a cell. A pricing rule hides best in a small log, and any other bias shows in a large one.
CELLS = {
    **{(name, 500 if name.startswith("rule/") else 2_000): 200 for name in ORDINARY},
    **{(name, n): draws for name in INDEPENDENT for n, draws in {500: 200, 5_000: 100}.items()},
    **{
        (name, 20_000): 100
        for name in (
            "calendar/step_noisy",
            "calendar/lunch",
            "test/by_day",
            "accounts/contracts",
            "orders/two_sizes",
            "discretion/hesitant",
            "linear/near_zero",
            "noisy/paper_b",
            *_ROUGH,
        )
    },
    **{
        (name, 300_000): 30
        for name in (
            "noisy/paper_b",
            "noisy/competitor",
            "linear/near_zero",
            "group/one_decade",
            "round/faint",
        )
    },
}
LOWEST = 10  # cells that are listed by name


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_draw, effort.grid(CELLS))


def draw_log(market: str, n: int, rng: np.random.Generator) -> OrdinaryLog:
    """A log of a market in `ORDINARY` or in `INDEPENDENT`."""
    if market in ORDINARY:
        return ORDINARY[market](n, rng)
    source, logging = INDEPENDENT[market]
    log = source.draw(n, logging, rng)
    return OrdinaryLog(
        features=log.features,
        prices=log.prices,
        purchased=log.purchased,
        demand=lambda prices: source.demand(log.features, prices),
        policies={policy: log.target_prices(policy) for policy in POLICIES},
    )


def one_draw(market: str, n: int, draw: int) -> Rows:
    """A row per policy, with lifts as shares of the baseline's true revenue."""
    log = draw_log(market, n, seeded("lifts", market, n, draw))
    assumptions, rows = Assumptions(hidden_sensitivity=log.hidden_sensitivity), log.judged
    roles = {
        name: given if np.ndim(given) == 0 else given[rows] for name, given in log.roles.items()
    }
    fitted = fit(*(part[rows] for part in log.quotes), assumptions=assumptions, **roles)
    policies = {name: prices[rows] for name, prices in log.policies.items()}
    results = evaluate_policies(fitted, policies, baseline_prices=log.baseline_prices)
    revenue = log.baseline_revenue
    return [
        {
            "cell": f"{market}/{n}",
            "policy": policy,
            "draw": draw,
            "true_lift": log.true_lift(prices) / revenue,
            "lower_bound": results[policy].lift_lower_bound / revenue,
            "is_normal": results[policy].bound_method == "normal",
            "withheld": fitted.evidence.is_void,
        }
        for policy, prices in log.policies.items()
    ]


def cell_table(draws: pd.DataFrame) -> pd.DataFrame:
    """A row per market, size and policy. `Outside` names an assumption that the market breaks."""
    rows = []
    for (cell, policy), own in draws.groupby(["cell", "policy"]):
        slack, market = own["true_lift"] - own["lower_bound"], str(cell).rpartition("/")[0]
        low, high = binomial_interval(slack >= 0)
        broken = market in INDEPENDENT and broken_assumption(
            *INDEPENDENT[market], str(policy), Assumptions()
        )
        rows.append(
            {
                "Kind": market.partition("/")[0],
                "Cell": cell,
                "Policy": policy,
                "Draws": len(own),
                "Coverage": (slack >= 0).mean(),
                "From": low,
                "To": high,
                "Withheld": own["withheld"].mean(),
                "Normal": own["is_normal"].mean(),
                "True lift, %": 100 * own["true_lift"].mean(),
                "Slack, points": 100 * slack.mean(),
                "Outside": broken or "",
            }
        )
    return pd.DataFrame(rows)


def summarize(draws: pd.DataFrame) -> Findings:
    cells = cell_table(draws)
    within, outside = cells[cells["Outside"] == ""], cells[cells["Outside"] != ""]
    kinds = pd.DataFrame(
        {
            "Kind": kind,
            "Cells": len(part),
            "Fewest draws": part["Draws"].min(),
            "Mean coverage": f"{part['Coverage'].mean():.3f}",
            "Lowest coverage": f"{part['Coverage'].min():.3f}",
            "Short cells": (part["To"] < PROMISED).sum(),
            "Normal bounds": part["Normal"].mean(),
            "Median slack, points": part["Slack, points"].median(),
        }
        for kind, part in [("all", within), *within.groupby("Kind")]
    )
    tables = {
        "kinds": kinds,
        "lowest": within.nsmallest(LOWEST, "Coverage").drop(columns=["Kind", "Outside"]),
        "outside": outside[["Cell", "Policy", "Outside", "Draws", "Coverage"]],
    }
    return Findings("lifts", tables, _plot(within), {"cells": cells.round(3), "draws": draws})


def _plot(cells: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    coverage, slack = figure.subplots(1, 2, sharey=True)
    coverage.scatter(cells["Coverage"], cells["Kind"], s=14, alpha=0.6)
    coverage.axvline(PROMISED, color="black", linewidth=0.8)
    coverage.set(xlabel="Coverage of the lift's 90% lower bound")
    slack.scatter(cells["Slack, points"], cells["Kind"], s=14, alpha=0.6)
    slack.set(xlabel="True lift less its bound, in points of revenue")
    return figure
