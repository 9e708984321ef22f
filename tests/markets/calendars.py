"""Logs in which prices and demand both follow the calendar."""

from dataclasses import replace

import numpy as np

from bope_batch.simulation.markets.calendars import SHAPES
from bope_batch.simulation.markets.shop import WINDOW_DAYS, OrdinaryLog, Shop, nudges

SENSITIVITY = 3.5


def calendar(
    n: int,
    rng: np.random.Generator,
    *,
    shape: str,
    markup: float = 0.12,
    rush: float = 0.38,
    noise: float = 0.0,
    days: int = WINDOW_DAYS,
) -> OrdinaryLog:
    """A log whose sensitivity looks like `SENSITIVITY − rush / markup` if time is ignored.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        shape: One of `SHAPES`.
        markup: The change in log price in the high season.
        rush: The change in the log-odds of buying then, at any price.
        noise: The standard deviation of a real, undeclared randomization of log prices.
        days: The length of the window, up to 28. Shapes that name a day need all 28.
    """
    shop = Shop.draw(n, rng, days)
    season = SHAPES[shape](shop, rng).astype(float)
    return shop.sell(rng, markup * season + rng.normal(0, noise, n), SENSITIVITY, rush * season)


def against_baseline(
    n: int, rng: np.random.Generator, *, factor: float, markup: float = 0.0, rush: float = 0.0
) -> OrdinaryLog:
    """Noisy prices that may step up on a date, with lifts against one price list for all.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        factor: The baseline's factor on the list price. The candidates lie 5% either side of it.
        markup: The step in log price.
        rush: The step in the log-odds of buying.
    """
    log = calendar(n, rng, shape="step", markup=markup, rush=rush, noise=0.06)
    baseline = factor * log.features["list_price"].to_numpy(float)
    return replace(log, baseline_prices=baseline, policies=nudges(baseline))
