"""Logs whose demand curve or pricing rule the model finds hard to follow."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop, nudges

# Each maps five features in [−1, 1], one to a row, to a value of about that range.
RULES: dict[str, Callable[[Array], Array]] = {
    "product": lambda x: 3 * x[0] * x[1] * x[2],
    "parity": lambda x: np.sign(x[0] * x[1] * x[2]) / 2,
    "wave": lambda x: np.sin(2.5 * (x[0] + x[1] - x[2] + x[3])),
    "table": lambda x: np.where(x[0] > 0, np.maximum(x[1], x[2]), x[3] * np.sign(x[4])),
}


def linear_demand(
    n: int, rng: np.random.Generator, *, choke: float = 1.4, width: float = 0.3, bell: bool = False
) -> OrdinaryLog:
    """Randomized prices, and demand that falls in a straight line to 0.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        choke: The multiple of the list price at which nobody buys.
        width: Prices lie within this share of the list price.
        bell: They gather around the list price, in place of being uniform.
    """
    shop = Shop.draw(n, rng)
    list_prices, shape = shop.list_prices, 4 if bell else 1
    prices = np.round(list_prices * (1 + width * (2 * rng.beta(shape, shape, n) - 1)), 2)

    def demand(at: Array) -> Array:
        return np.clip(expit(shop.appeal) * (choke - at / list_prices) / (choke - 1), 0, 1)

    return OrdinaryLog(
        features=shop.features,
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies={"+10%": 1.1 * prices, "+25%": 1.25 * prices},
    )


def pricing_rule(
    n: int, rng: np.random.Generator, *, rule: str, markup: float = 0.2
) -> OrdinaryLog:
    """Prices that a rule in several features fixes, and that are high where customers are keen.

    The sensitivity is 4, and looks like 0.5 to anyone who takes the rule for chance.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        rule: One of `RULES`.
        markup: The log price per unit of the rule's value.
    """
    x = rng.uniform(-1, 1, (5, n))
    usual = markup * RULES[rule](x)
    prices = np.round(50 * np.exp(usual), 2)

    def demand(at: Array) -> Array:
        return expit(-0.3 + 0.4 * x[0] + 3.5 * usual - 4 * np.log(at / 50))

    return OrdinaryLog(
        features=pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)}),
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies=nudges(prices),
    )
