"""Coverage, width and error on markets drawn at random. A draw's number is its market's seed."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import logit

import bope_batch
from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.random_markets import RandomMarket, random_market
from bope_batch.simulation.studies.effort import Effort, Rows
from bope_batch.simulation.studies.findings import Findings
from bope_batch.simulation.studies.scoring import PROMISED

# A kind of case, its value, and its lifts.
Part = tuple[str, str, pd.DataFrame]

MARKETS = 500
_SIZES = [0, 2_000, 10_000, 50_000, np.inf]
_SIZE_NAMES = ["up to 2,000", "2,000 to 10,000", "10,000 to 50,000", "over 50,000"]
_KINDS = ["quotes", "policy", "variation", "rule", "time", "link", "steps", "sensitive", "buyers"]
_KINDS += ["orders", "aim", "baseline"]


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_draw, effort.grid({("market",): MARKETS}))


def one_draw(_: str, draw: int, n: int | None = None) -> Rows:
    return score_market(random_market(draw, n), draw)


def score_market(market: RandomMarket, draw: int) -> Rows:
    """A row per policy, with money as a share of what the baseline truly earns."""
    log, costs = market.log, market.unit_costs
    baseline = log.prices if log.baseline_prices is None else log.baseline_prices
    assumed = bope_batch.Assumptions(stable_market=market.is_stable)
    fitted = bope_batch.fit(
        log.features, log.prices, log.purchased, assumptions=assumed, **log.roles
    )
    results = bope_batch.evaluate_policies(
        fitted, log.policies, baseline_prices=log.baseline_prices, unit_costs=costs
    )
    earned, rows = market.earned(baseline), []
    names = ["lift", "lift_lower_bound", "lift_upper_bound", "estimate", "lower_bound"]
    fields = names if costs is None else [f"profit_{x}".replace("_estimate", "") for x in names]
    for policy, result in results.items():
        target = log.policies[policy]
        row = {"draw": draw, "n": result.n_quotes, "policy": policy, **market.kinds}
        row |= {x: getattr(result, field) / earned for x, field in zip(names, fields, strict=True)}
        row |= {
            "true_lift": market.earned(target) / earned - 1,
            "within": is_within_assumptions(market, target, baseline),
            "is_normal": result.bound_method == "normal",
            "solver_gap": result.solver_gap,
            "warnings": " ".join(warning.code for warning in result.warnings),
        }
        if policy == "arm" and costs is None and log.baseline_prices is not None:
            last = min(result.arm_comparisons[1:], key=lambda arm: arm.arm != "C")
            if last.lift_lower_bound is not None and last.lift_upper_bound is not None:
                row["welch"] = (last.lift_upper_bound - last.lift_lower_bound) / 2 / earned
        rows.append(row)
    return rows


def is_within_assumptions(market: RandomMarket, target: Array, baseline: Array) -> bool:
    """Whether the true sensitivity is in the default range, on average over the untried way."""
    if {"offers", "units", "batches"} & market.log.roles.keys():
        return True  # such markets are drawn within it
    least, most = bope_batch.Assumptions().price_sensitivity
    low, high = np.minimum(target, baseline), np.maximum(target, baseline)
    fall = way = 0.0
    below, above = market.tried
    for start, end in [(low, np.clip(below, low, high)), (np.clip(above, low, high), high)]:
        first, second = market.log.demand(start), market.log.demand(end)
        money = market.log.roles.get("quantities", 1) * start * first * (1 - first)
        fall += float(money @ (logit(first) - logit(second)))
        way += float(money @ np.log(end / start))
    return least * way <= fall <= most * way


def scored(draws: pd.DataFrame) -> pd.DataFrame:
    """A gross miss lies beyond a bound by more than the bound's distance from the estimate."""
    truth, lift = draws["true_lift"], draws["lift"]
    low, high = draws["lift_lower_bound"], draws["lift_upper_bound"]
    return draws.assign(
        quotes=pd.cut(draws["n"], _SIZES, labels=_SIZE_NAMES),
        lower=low <= truth,
        upper=high >= truth,
        level=draws["lower_bound"] <= truth + 1,
        gross=(truth < 2 * low - lift) | (truth > 2 * high - lift),
        margin=100 * (high - low) / 2,
        error=100 * (lift - truth).abs(),
    )


def summarize(draws: pd.DataFrame) -> Findings:
    every = scored(draws)
    within = every[every["within"]]
    parts = [("all", "", within), ("outside the assumptions", "", every[~every["within"]])]
    return Findings(
        "random",
        {"kinds": coverage_table(parts + by_kind(within, _KINDS))},
        plot(within),
        {"draws": draws},
    )


def by_kind(lifts: pd.DataFrame, kinds: list[str]) -> list[Part]:
    return [(kind, str(x), own) for kind in kinds for x, own in lifts.groupby(kind, observed=True)]


def coverage_table(parts: list[Part]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Kind": f"{kind}: {value}" if value else kind,
            "Markets": own["draw"].nunique(),
            "Lifts": len(own),
            "Lower bound held": f"{own['lower'].mean():.3f}",
            "Upper bound held": f"{own['upper'].mean():.3f}",
            "Level's bound held": f"{own['level'].mean():.3f}",
            "Gross misses": int(own["gross"].sum()),
            "Median margin, points": own["margin"].median(),
            "Mean error, points": own["error"].mean(),
        }
        for kind, value, own in parts
        if len(own)
    )


def plot(lifts: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    middle = (lifts["lift_lower_bound"] + lifts["lift_upper_bound"]) / 2
    axes.scatter(lifts["n"], 100 * (lifts["true_lift"] - middle) / lifts["margin"], s=8, alpha=0.5)
    for edge in (-1, 1):
        axes.axhline(edge, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="Quotes", ylabel="The true lift, in margins from the middle")
    axes.set_title(f"Each line is a {PROMISED:.0%} bound")
    return figure
