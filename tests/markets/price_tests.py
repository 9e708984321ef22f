"""Logs of declared price tests."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.shop import WINDOW_DAYS, OrdinaryLog, Shop

ARMS = np.array(["A", "B", "C"], dtype=object)
QUOTES_PER_CUSTOMER = 8


def price_test(
    n: int,
    rng: np.random.Generator,
    *,
    by: Literal["quote", "customer", "day"] = "quote",
    factors: tuple[float, ...] = (1.0, 1.15),
    sensitivity: float = 2.0,
    traffic: float = 1.0,
    first_day: int = 0,
    swings: float = 0.0,
    against_control: bool = False,
) -> OrdinaryLog:
    """A fair test of equal arms. Its candidates are the last arm's prices for all, and +5%.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        by: What is randomized. Customers come back, and differ in ways that no feature shows.
        factors: Two or three arms' factors on the list price, the control's first.
        sensitivity: The fall in log-odds per unit of log price.
        traffic: The share of quotes, customers or days in the test. The rest pay the list price.
        first_day: The day on which the test begins. Demand steps up on it by `swings`.
        swings: The standard deviation of the log-odds between days, and their rise at weekends.
        against_control: Lifts are against the list prices, in place of the logged ones.
    """
    shop = Shop.draw(n, rng)
    day, roles = shop.days.astype(int), dict[str, object](randomized_by=by)
    eagerness = swings * (rng.normal(size=WINDOW_DAYS)[day] + (day % 7 >= 5) - (day < first_day))
    unit = day if by == "day" else np.arange(n)
    if by == "customer":
        roles["customers"] = unit = rng.integers(0, n // QUOTES_PER_CUSTOMER, n)
        eagerness += rng.normal(size=n)[unit]
    arm = rng.permutation(unit.max() + 1)[unit] % len(factors)
    tested = (rng.random(unit.max() + 1) < traffic)[unit] & (day >= first_day)
    roles["arms"] = np.where(tested, ARMS[arm], np.array(None))
    log = shop.sell(rng, tested * np.log(factors)[arm], sensitivity, eagerness, **roles)
    return replace(
        log,
        policies={
            "last arm": np.round(factors[-1] * shop.list_prices, 2),
            "+5%": 1.05 * log.prices,
        },
        baseline_prices=shop.list_prices if against_control else None,
    )


def unlabelled_test(n: int, rng: np.random.Generator) -> OrdinaryLog:
    """Each day's prices are drawn by lot, with no arms, and demand swings from day to day."""
    shop = Shop.draw(n, rng)
    markup, swing = rng.standard_normal((2, WINDOW_DAYS))[:, shop.days.astype(int)]
    return shop.sell(rng, 0.12 * markup, 2.0, 0.25 * swing, randomized_by="day")


def two_prices(n: int, rng: np.random.Generator, *, signal: float) -> OrdinaryLog:
    """The textbook A/B test, of 55 against 50 for one product, with no times.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        signal: The standard deviation of the log-odds that three features explain.
    """
    x, arm = rng.standard_normal((3, n)), rng.integers(0, 2, n)
    control, treatment = np.full(n, 50.0), np.full(n, 55.0)
    prices = np.where(arm, treatment, control)

    def demand(at: Array) -> Array:
        return expit(-0.5 + signal * x.sum(axis=0) / np.sqrt(len(x)) - 2 * np.log(at / control))

    return OrdinaryLog(
        features=pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)}),
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies={"last arm": treatment},
        roles={"arms": ARMS[arm]},
        baseline_prices=control,
    )
