"""Demand that is not smooth in the customer or the price, with policies that lean on just that."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop, nudges

_NOISE = 0.08  # the standard deviation of the randomized log prices
_OTHERS, _GROUP = 1.0, 4.5  # sensitivities
_RISE = 1.06
_ENDINGS = {"round up": 0.0, "to .99 above": 0.99, "to .01 below": -0.01}

GROUPS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "young_and_old": lambda x: ~x["age"].between(28, 68),
    "one_cell": lambda x: (x["plan"] == "medium") & (x["age"] > 55),
    "one_decade": lambda x: x["age"].between(40, 49),
}


def singled_out(
    n: int, rng: np.random.Generator, *, group: str, prices: str = "noisy", kink: bool = False
) -> OrdinaryLog:
    """One group minds the price far more than the rest, and policies treat it apart.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        group: One of `GROUPS`.
        prices: "noisy" for random prices, "uneven" if the group's vary far less than the others',
            or "test" for a declared test of a rise.
        kink: The group minds only prices above the list price.
    """
    shop = Shop.draw(n, rng)
    inside, list_prices = GROUPS[group](shop.features).to_numpy(), shop.list_prices
    markup, roles = rng.normal(0, _NOISE, n), {}
    if prices == "uneven":
        markup *= np.where(inside, 0.5, 1.3)
    if prices == "test":
        roles = {"arms": np.where(markup > 0, "B", "A"), "randomized_by": "quote"}
        markup = np.log(_RISE) * (markup > 0)
    logged = np.round(list_prices * np.exp(markup), 2)
    start = np.round(list_prices, 2) if prices == "test" else logged
    raised = np.round(_RISE * start, 2)
    policies = {
        "group up": np.where(inside, raised, start),
        "rest up": np.where(inside, start, raised),
    }

    def demand(at: Array) -> Array:
        over = np.log(at / list_prices)
        minded = np.maximum(over, 0) if kink else over
        return expit(shop.appeal - _OTHERS * over - (_GROUP - _OTHERS) * inside * minded)

    return OrdinaryLog(
        features=shop.features,
        prices=logged,
        purchased=(rng.random(n) < demand(logged)).astype(float),
        demand=demand,
        policies=nudges(logged) if prices == "uneven" else policies,
        roles=roles,
        baseline_prices=start if prices == "test" else None,
    )


def round_prices(n: int, rng: np.random.Generator, *, unit: float, drop: float) -> OrdinaryLog:
    """Randomized prices, and log-odds that fall by `drop` at each multiple of `unit`.

    Some policies round up the prices that lie just under a multiple: to it, or to an ending.
    """
    shop = Shop.draw(n, rng)
    list_prices = shop.list_prices
    prices = np.round(list_prices * np.exp(rng.normal(0, _NOISE, n)), 2)

    def demand(at: Array) -> Array:
        passed = at // unit - list_prices // unit
        return expit(shop.appeal - _OTHERS * np.log(at / list_prices) - drop * passed)

    rounded = np.ceil(prices / unit) * unit
    return OrdinaryLog(
        features=shop.features,
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies={
            **{
                name: np.where(rounded < _RISE * prices, rounded + ending, prices)
                for name, ending in _ENDINGS.items()
            },
            **nudges(prices),
        },
    )
