"""Logs in which a column or a policy already knows who bought."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from bope_batch.simulation.markets.shop import FIRST_DAY, OrdinaryLog, Shop


def follow_up(
    n: int,
    rng: np.random.Generator,
    *,
    after_no: float = 0.9,
    after_yes: float = 1.1,
    noise: float = 0.0,
) -> OrdinaryLog:
    """Randomized prices, and a feature `next_offer` that is made from the price and the answer.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        after_no: The next offer's factor on the price after a refusal.
        after_yes: That after a sale.
        noise: The standard deviation of the next offer's logarithm around that rule.
    """
    log = Shop.draw(n, rng).sell(rng, rng.normal(0, 0.15, n), 3.5)
    factor = np.where(log.purchased, after_yes, after_no) * rng.lognormal(0, noise, n)
    return replace(log, features=log.features.assign(next_offer=np.round(log.prices * factor, 2)))


def trained_policy(
    n: int, rng: np.random.Generator, *, leaf: int = 2, training_days: int = 14
) -> OrdinaryLog:
    """Randomized prices, and a policy that has learnt the first days' outcomes by heart.

    A tree predicts who buys. The policy charges them 10% more, and the others 10% less.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        leaf: The fewest quotes in a leaf of the tree. The fewer, the more it overfits.
        training_days: How many of the 28 days the tree learns from.
    """
    from sklearn.tree import DecisionTreeRegressor

    shop = Shop.draw(n, rng)
    shop = replace(shop, features=shop.features.assign(score=rng.random(n)))
    log, seen = shop.sell(rng, rng.normal(0, 0.1, n), 3.5), shop.days < training_days
    columns = log.features.drop(columns="plan").to_numpy()
    tree = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0)
    keen = (
        tree.fit(columns[seen], log.purchased[seen]).predict(columns) > log.purchased[seen].mean()
    )
    return replace(
        log,
        policies={"tree": log.prices * np.where(keen, 1.1, 0.9)},
        trained_through=FIRST_DAY.date() + timedelta(days=training_days - 1),
    )
