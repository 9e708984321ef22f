"""Logs whose buyers come back, order many units, or are sized up by the staff."""

from dataclasses import replace

import numpy as np

from bope_batch.simulation.markets.shop import OrdinaryLog, Shop


def accounts(
    n: int,
    rng: np.random.Generator,
    *,
    count: int = 150,
    skew: float = 0.0,
    contract: float = 0.1,
    noise: float = 0.0,
    spread: float = 1.2,
    own_features: bool = False,
) -> OrdinaryLog:
    """Accounts that reorder, each with an appetite and a sensitivity that no feature shows.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        count: The number of accounts.
        skew: The k-th largest account asks in proportion to `k^−skew` (Zipf's law).
        contract: The standard deviation of the accounts' log prices, which are set by chance.
        noise: That of a further randomization of each quote's log price.
        spread: That of the accounts' log-odds of buying.
        own_features: Add two features of the account, which together tell the accounts apart.
    """
    shop, sizes = Shop.draw(n, rng), np.arange(1.0, count + 1) ** -skew
    account = rng.choice(count, n, p=sizes / sizes.sum())
    appetite, terms, thrift, staff, years = rng.standard_normal((5, count))[:, account]
    if own_features:
        described = shop.features.assign(staff=np.round(np.exp(4 + staff)), years=10 + 2 * years)
        shop = replace(shop, features=described, appeal=shop.appeal + 0.3 * staff)
    markup = contract * terms + rng.normal(0, noise, n)
    return shop.sell(rng, markup, 1.8 + np.tanh(thrift), spread * appetite, customers=account)


def order_sizes(
    n: int,
    rng: np.random.Generator,
    *,
    large_share: float | None = 0.125,
    sensitivities: tuple[float, float] = (0.2, 5.5),
    volume_discount: float = 0.0,
) -> OrdinaryLog:
    """Orders of very different sizes, at randomized prices per unit.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        large_share: The share of orders for 80 to 199 units, the rest being for 1 to 5. With
            None, sizes are lognormal, and an order counts as large by degrees.
        sensitivities: Those of small orders and of large ones.
        volume_discount: What large orders get off the log price.
    """
    shop = Shop.draw(n, rng)
    if large_share is None:
        units = np.ceil(rng.lognormal(1.5, 1.2, n))
        large = units / (units + 15)
    else:
        large = (rng.random(n) < large_share).astype(float)
        units = np.where(large, rng.integers(80, 200, n), rng.integers(1, 6, n)).astype(float)
    markup = rng.normal(0, 0.1, n) - volume_discount * large
    return shop.sell(rng, markup, np.interp(large, [0, 1], sensitivities), quantities=units)


def discretion(
    n: int, rng: np.random.Generator, *, bias: float = 3.0, stepped: bool = False
) -> OrdinaryLog:
    """Staff set prices by how eager a customer seems, and no column says so.

    Args:
        n: The number of quotes.
        rng: The source of all chance.
        bias: Quotes that are 1% dearer go to customers whose odds are this many percent higher
            anyway. It is negative where the keenest customers get the discounts.
        stepped: Staff give 0, 5, 10 or 15% off, in place of any price.
    """
    shop = Shop.draw(n, rng)
    eager, whim = rng.standard_normal((2, n))
    markup = 0.05 * (eager + whim)
    if stepped:
        markup = np.log(1 - 0.05 * np.clip(np.round(0.5 - eager - whim), 0, 3))
    eagerness = eager * bias * markup.var() / np.cov(eager, markup, ddof=0)[0, 1]
    return replace(shop.sell(rng, markup, 3.5, eagerness), hidden_sensitivity=abs(bias))
