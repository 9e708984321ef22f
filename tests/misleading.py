"""Made-up logs of the kinds that mislead, each with a known truth."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bope_batch

START = pd.Timestamp("2025-03-01")


def chance(base, ratio, sensitivity):
    return expit(logit(base) - sensitivity * np.log(ratio))


def price_test(rng, n, base=0.3, sensitivity=3, days=28):
    dear = rng.random(n) < 0.5
    ratio = np.where(dear, 1.1, 1.0)
    return pd.DataFrame(
        {
            "shown_at": START + pd.to_timedelta(np.sort(rng.integers(0, days * 86400, n)), "s"),
            "variant": np.where(dear, "test", "control"),
            "list_price": 40.0,
            "price": (40 * ratio).round(2),
            "bought": (rng.random(n) < chance(base, ratio, sensitivity)).astype(int),
        }
    )


def deals(rng, n=4000):
    """Discounts of up to 15% on three list prices, and those list prices. A 5% cut loses 3.4%."""
    product = rng.integers(0, 3, n)
    usual = np.array([600.0, 1500.0, 4000.0])[product]
    ratio = 1 - rng.uniform(0, 0.15, n) * (rng.random(n) < 0.6)
    won = rng.random(n) < chance(0.35, ratio, 0.5)
    names = np.array(["starter", "team", "business"])[product]
    log = pd.DataFrame({"product": names, "price": (usual * ratio).round(), "bought": 1 * won})
    return log, usual


def arm_spelling(rng):
    web, app = price_test(rng, 4000, 0.25), price_test(rng, 2000, 0.45)
    return pd.concat([web, app.assign(variant=app.variant.str.title())], ignore_index=True)


def lost_exposures(rng):
    """The dearer arm loses 10.7%, and failed to log some of its refusals."""
    log = price_test(rng, 12_000)
    return log[~((log.variant == "test") & (log.bought == 0) & (rng.random(len(log)) < 0.3))]


def broken_checkout(rng):
    log = price_test(rng, 12_000, 0.2, 0.5)
    log["system"] = rng.choice(["phone", "desktop", "kiosk"], len(log), p=[0.5, 0.44, 0.06])
    log.loc[(log.system == "kiosk") & (log.variant == "test"), "bought"] = 0
    return log


def not_yet_bought(rng, n=12_000, days=21, waits=(2, 6)):
    """The dearer arm gains 8%, but takes longer to decide."""
    log = price_test(rng, n, 0.35, 0.3, days=days)
    delay = pd.to_timedelta(rng.exponential(np.where(log.variant == "test", *waits[::-1])), "D")
    log["bought"] *= log.shown_at + delay < START + pd.Timedelta(days=days)
    return log


def cents(rng, n=5000):
    ratio, till = np.exp(0.1 * rng.normal(size=n)), rng.random(n) < 0.02
    price, bought = (40 * ratio).round(2), 1 * (rng.random(n) < chance(0.35, ratio, 4))
    logged = np.where(till, (100 * price).round(), price)
    return pd.DataFrame(
        {"platform": np.where(till, "ios", "web"), "price": logged, "bought": bought}
    )


def list_price_on_losses(rng):
    log, usual = deals(rng)
    return log.assign(price=log.price.where(log.bought == 1, usual))


def zero_on_losses(rng):
    log, _ = deals(rng)
    return log.assign(price=log.price * log.bought)


def contact_ids(rng, name="Associated Contact IDs", between=";"):
    log, _ = deals(rng)
    log[name] = [
        f"{257_000_000 + 7 * i}" + f"{between}{258_000_000 + i}" * (i % 9 == 0) for i in log.index
    ]
    return log


def orders_only(rng, n=1500):
    order = np.repeat(np.arange(n), rng.choice([1, 1, 2, 3], n))
    first = np.r_[True, order[1:] != order[:-1]]
    price = rng.choice([18, 20, 22, 27, 30, 33], len(order))
    return pd.DataFrame({"order": order, "bought": np.where(first, "paid", ""), "price": price})


def evaluated(log, factor=1.05, **more):
    """`bope_batch.evaluate`, with the roles that the columns are named for."""
    roles = {"shown_at": "quoted_at", "variant": "arms", "customer": "customers"}
    roles |= {"units": "quantities"}
    given = {role: log[name] for name, role in roles.items() if name in log}
    features = log.drop(columns=[*roles, "price", "bought"], errors="ignore")
    return bope_batch.evaluate(features, log.price, log.bought, factor * log.price, **given, **more)


def warned(result):
    """Each warning's message by its code."""
    return {warning.code: warning.message for warning in result.warnings}
