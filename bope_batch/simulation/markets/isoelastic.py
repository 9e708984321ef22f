"""A log of many weeks, in which every policy can be made to break even exactly."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop

# Log prices lie within this of the list's, which keeps the chance of buying below 1.
SPREAD = 0.2
# The log-odds' rise at weekends, and the most that they stray on any one day.
WEEKEND, SWING = 0.2, 0.15


def isoelastic(
    n: int, rng: np.random.Generator, *, days: int, elasticity: float | Callable[[Shop], Array]
) -> OrdinaryLog:
    """Randomized prices, demand in proportion to `price^−elasticity`, and ten candidates.

    With an elasticity of 1, a quote's expected revenue does not depend on its price. Every lift
    is then 0 in every window, which is the hardest case to tell from a gain.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        days: The length of the log.
        elasticity: The fall in log demand per unit of log price, up to 2. A function gives
            each visitor their own.
    """
    shop = Shop.draw(n, rng, days)
    day, list_prices = shop.days.astype(int), shop.list_prices
    at_list = expit(shop.appeal + WEEKEND * (day % 7 >= 5) + rng.uniform(-SWING, SWING, days)[day])
    prices = np.round(list_prices * np.exp(rng.uniform(-SPREAD, SPREAD, n)), 2)
    own = elasticity(shop) if callable(elasticity) else elasticity

    def demand(at: Array) -> Array:
        return np.minimum(at_list * (at / list_prices) ** -own, 1)

    older, plan = shop.features["age"].to_numpy() > 50, shop.features["plan"].to_numpy()
    moved = {
        "": 1,
        " older": older,
        " younger": ~older,
        " small": plan == "small",
        " large": plan == "large",
    }
    return OrdinaryLog(
        features=shop.features,
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies={
            f"{change:+.0%}{group}": prices * (1 + change * members)
            for group, members in moved.items()
            for change in (0.05, -0.05)
        },
        roles={"quoted_at": shop.quoted_at},
    )
