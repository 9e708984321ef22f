"""Markets drawn at random whose rows have a number sold, or count quotes and sales."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.random_customers import pick
from bope_batch.simulation.markets.random_markets import RandomMarket, random_market
from bope_batch.simulation.markets.shop import FIRST_DAY, OrdinaryLog

FEWEST_ROWS, MOST_ROWS = 300, 100_000
NOISES = ("negative binomial", "lognormal", "many zeros", "bursts", "weights")
_WEEKLY = 0.2  # the share of markets that are a chain's weekly sales


def random_units(seed: int, n: int | None = None, **fixed: str) -> RandomMarket:
    """A random market in which products sell in unlike numbers, far noisier than Poisson."""
    rng = np.random.default_rng([seed, 22])
    size = round(FEWEST_ROWS * (MOST_ROWS / FEWEST_ROWS) ** rng.random() ** 1.3)
    noise, is_weekly = pick(rng, NOISES), rng.random() < _WEEKLY
    luck: Array | float = 1.0
    if fixed.get("variation", "weekly" * is_weekly) == "weekly":
        market, luck = _weekly(n or size, rng, has_dates=seed % 2 == 0)
    else:
        market = _in_numbers(random_market(seed, n or size, orders="single", **fixed), rng)
    log = market.log
    units = _sold(noise, log.demand(log.prices) * luck, rng)
    log = replace(log, purchased=1.0 * (units > 0), roles=log.roles | {"units": units})
    return replace(market, log=log, kinds={"noise": noise, "variation": market.kinds["variation"]})


def random_counts(seed: int, n: int | None = None) -> RandomMarket:
    """Rows of quotes and sales, each with an appeal that no column shows, as quotes one by one.

    That appeal is noise: the truth is its mean.
    """
    rng = np.random.default_rng([seed, 23])
    size = round(30 * 40 ** rng.random())
    n, spread = n or size, pick(rng, [0.0, 0.15, 0.3, 0.6])
    region = rng.integers(0, 3, n)
    usual, appeal = np.array([20, 35, 60])[region], rng.normal(rng.uniform(-2.5, 0), 0.4, 3)[region]
    prices = np.round(usual * np.exp(rng.normal(0, rng.uniform(0.05, 0.15), n)), 2)
    rows = np.repeat(np.arange(n), np.ceil(rng.lognormal(rng.uniform(2, 4.5), 0.7, n)).astype(int))
    sensitivity, (nodes, weights) = rng.uniform(0.5, 5), np.polynomial.hermite_e.hermegauss(9)

    def log_odds(own: Array) -> Array:
        return appeal[rows] - sensitivity * np.log(own / usual[rows])

    chances = expit(log_odds(prices[rows]) + spread * rng.normal(size=n)[rows])
    log = OrdinaryLog(
        features=pd.DataFrame({"region": np.array(["north", "south", "west"])[region[rows]]}),
        prices=prices[rows],
        purchased=1.0 * (rng.random(len(rows)) < chances),
        demand=lambda own: expit(log_odds(own)[:, None] + spread * nodes) @ weights / weights.sum(),
        policies=_plain_policies(prices[rows], usual[rows], rng),
        roles={"batches": rows},
    )
    return RandomMarket(log, {"spread of the rows' log-odds": f"{spread:g}"}, None)


def _in_numbers(market: RandomMarket, rng: np.random.Generator) -> RandomMarket:
    """Where the chance of a sale was a logit, the units follow its odds: a constant elasticity."""
    log, product = market.log, pd.factorize(market.log.features["product"])[0]
    volume = np.exp(rng.uniform(0, 5) + rng.normal(0, rng.uniform(0.2, 1.2), product.max() + 1))
    is_constant = market.kinds["link"] == "logit"

    def demand(prices: Array) -> Array:
        chance = log.demand(prices)
        return volume[product] * (np.exp(logit(chance)) if is_constant else chance)

    return replace(market, log=replace(log, demand=demand))


def _weekly(n: int, rng: np.random.Generator, *, has_dates: bool) -> tuple[RandomMarket, Array]:
    """A chain sets each product's price by the week, by chance. All shops share the week's luck,
    which is returned too."""
    weeks, products = int(rng.integers(20, 105)), int(rng.integers(1, 9))
    shops = max(n // (weeks * products), 1)
    week, product, shop = (x.ravel() for x in np.indices((weeks, products, shops)))
    usual = np.round(np.exp(rng.normal(1.2, 0.5, products)), 2)[product]
    cuts = rng.uniform(0.05, 0.3, (weeks, products)) * (rng.random((weeks, products)) < 0.35)
    prices = np.round(usual * (1 - cuts[week, product]), 2)
    volume = np.exp(rng.normal(3, 0.8, products)[product] + rng.normal(0, 0.4, shops)[shop])
    elasticity, spread = rng.uniform(1, 4, products)[product], rng.uniform(0.1, 0.4)
    luck = np.exp(spread * rng.normal(size=(weeks, products)) - spread**2 / 2)[week, product]
    log = OrdinaryLog(
        features=pd.DataFrame({"product": product, "shop": shop}).astype(str),
        prices=prices,
        purchased=np.ones(len(prices)),
        demand=lambda own: volume * (own / usual) ** -elasticity,
        policies=_plain_policies(prices, usual, rng),
        roles={"quoted_at": FIRST_DAY + pd.to_timedelta(7 * week, "D")} if has_dates else {},
    )
    kinds = {"variation": "weekly" if has_dates else "weekly, undated"}
    return RandomMarket(log, kinds, None, is_stable=has_dates), luck


def _plain_policies(prices: Array, usual: Array, rng: np.random.Generator) -> dict[str, Array]:
    changes = pick(rng, [0.9, 0.95, 1.05]), pick(rng, [0.9, 0.95, 1.0])
    return {"flat": prices * changes[0], "to list": usual * changes[1]}


def _sold(noise: str, means: Array, rng: np.random.Generator) -> Array:
    n, spread = len(means), rng.uniform(0.3, 1)
    if noise == "bursts":
        return (rng.poisson(means / 4) * (1 + rng.poisson(3, n))).astype(float)
    luck = {
        "lognormal": rng.lognormal(-(spread**2) / 2, spread, n),
        "many zeros": (rng.random(n) < 0.3) / 0.3,
    }.get(noise, rng.gamma(spread**-2, spread**2, n))
    return means * luck if noise == "weights" else rng.poisson(means * luck).astype(float)
