"""The curve's band and designed tests, each against a simulator's truth."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bope_batch.estimation.evaluation import evaluate, read_terms
from bope_batch.estimation.fitting import fit
from bope_batch.estimation.problem import Array
from bope_batch.proposals.curve import price_curve
from bope_batch.proposals.design import design_test
from bope_batch.simulation.markets.random_markets import random_market
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop
from bope_batch.simulation.studies.effort import Effort, Rows, seeded
from bope_batch.simulation.studies.findings import Findings, share_with_interval
from bope_batch.simulation.studies.random_study import is_within_assumptions

CURVE_QUOTES, CURVE_MARKETS = 4_000, 300
CHANGES = (-0.15, -0.1, -0.05, 0, 0.05, 0.1, 0.15)
# The standard deviation of the log's own log prices, the policy's factor, the lift to detect,
# and any guardrail.
DESIGNS = {
    "no_variation/rise": (0.0, 1.1, 0.06, None),
    "no_variation/cut": (0.0, 0.9, 0.08, None),
    "some_variation/rise": (0.05, 1.1, 0.06, None),
    "no_variation/guarded": (0.0, 1.1, 0.06, 0.08),
}
DESIGN_QUOTES, POWER = 3_000, 0.8


def simulate(effort: Effort) -> pd.DataFrame:
    cells = {("curve", "random"): CURVE_MARKETS}
    cells |= {("design", name): 150 for name in DESIGNS}
    return effort.run(one_draw, effort.grid(cells))


def one_draw(trial: str, market: str, draw: int) -> Rows:
    rng = seeded("proposals", trial, market, draw)
    found = _curve(draw) if trial == "curve" else _design(market, rng)
    return [{"trial": trial, "market": market, "draw": draw} | found]


def _curve(seed: int) -> dict[str, Any]:
    market = random_market(seed, CURVE_QUOTES)
    log = market.log
    curve = price_curve(fit(*log.quotes, **log.roles), CHANGES, baseline_prices=log.baseline_prices)
    base = log.prices if log.baseline_prices is None else log.baseline_prices
    truth = pd.Series([log.true_lift((1 + change) * base) for change in CHANGES])
    is_within = all(is_within_assumptions(market, (1 + x) * base, base) for x in CHANGES)
    return {
        "market": f"{'within' if is_within else 'outside'} the assumptions",
        "covered": bool(truth.between(curve["lift_lower_bound"], curve["lift_upper_bound"]).all()),
    }


def _design(name: str, rng: np.random.Generator) -> dict[str, float]:
    """Plan on one log, run the test in a market with just that lift, and judge both together."""
    noise, factor, lift, drop = DESIGNS[name]

    def sold(shop: Shop, markup: Array, sensitivity: float) -> OrdinaryLog:
        return shop.sell(rng, markup, sensitivity)

    def excess(sensitivity: float) -> float:
        log = replace(sold(before, whims, sensitivity), baseline_prices=before.list_prices)
        return log.true_lift(factor * before.list_prices) / log.baseline_revenue - lift

    before, whims = Shop.draw(DESIGN_QUOTES, rng), rng.normal(0, noise, DESIGN_QUOTES)
    sensitivity = float(brentq(excess, 0, 6))
    old = sold(before, whims, sensitivity)
    fitted = fit(*old.quotes)
    terms = read_terms(fitted, before.list_prices, max_conversion_drop=drop)
    target = fitted.log.snapped(factor * before.list_prices)
    plan = design_test(fitted, target, terms, ("", ""), lift=lift, power=POWER).chosen
    if not plan.quotes:
        return {"quotes": 0}
    arm = rng.random(plan.quotes) < plan.share
    new = sold(Shop.draw(plan.quotes, rng), arm * np.log(factor), sensitivity)
    features = pd.concat([old.features, new.features])
    result = evaluate(
        features,
        np.append(old.prices, new.prices),
        np.append(old.purchased, new.purchased),
        factor * features["list_price"],
        baseline_prices=features["list_price"],
        max_conversion_drop=drop,
        arms=[None] * DESIGN_QUOTES + np.where(arm, "policy", "control").tolist(),
    )
    return {"quotes": plan.quotes, "better": result.verdict == "safely_better"}


def summarize(draws: pd.DataFrame) -> Findings:
    def markets(trial: str) -> list[tuple[object, pd.DataFrame]]:
        return list(draws[draws["trial"] == trial].groupby("market", sort=False))

    curves = pd.DataFrame(
        {
            "Market": market,
            "Draws": len(own),
            "Whole band held": share_with_interval(own["covered"].astype(bool)),
        }
        for market, own in markets("curve")
    )
    designs = pd.DataFrame(
        {
            "Design": name,
            "Draws": len(own),
            "Needed no test": int((own["quotes"] == 0).sum()),
            "Quotes": round(own["quotes"][own["quotes"] > 0].mean()),
            "Power": share_with_interval(own["better"].dropna().astype(bool)),
        }
        for name, own in markets("design")
    )
    return Findings(
        "proposals",
        {"curves": curves, "designs": designs},
        None,
        {"draws": draws},
    )
