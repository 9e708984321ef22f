"""Markets whose customers mind the price to different degrees, for a search to find."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop

_CHANNELS = {"direct": 0.3, "broker": 0.8, "search": 4.0, "comparison": 6.0}
_NOISE = 0.12  # the standard deviation of the randomized log prices

# Each gives every visitor's price sensitivity.
SEGMENTED: dict[str, Callable[[pd.DataFrame, Array], Array]] = {
    "two_kinds": lambda x, _: np.where(x["member"], 0.5, 4.0),
    "channels": lambda x, _: x["channel"].map(_CHANNELS).to_numpy(float),
    "age_step": lambda x, _: np.where(x["age"] < 40, 5.0, 0.4),
    "age_slope": lambda x, _: np.interp(x["age"].to_numpy(float), [19, 79], [6, 0]),
    "crossed": lambda x, _: np.where(x["member"] | (x["channel"] == "direct"), 0.4, 5.0),
    "all_elastic": lambda x, _: np.full(len(x), 4.0),
    "all_inelastic": lambda x, _: np.full(len(x), 0.4),
    # An elasticity of 1 at the list price, which is then the best price for everyone.
    "already_best": lambda _, appeal: 1 / (1 - expit(appeal)),
    "never_varied": lambda x, _: np.where(x["member"], 0.5, 4.0),
}


def segmented(n: int, rng: np.random.Generator, market: str) -> OrdinaryLog:
    """The shop, with a channel, a membership and a score that means nothing."""
    shop = Shop.draw(n, rng)
    features = shop.features.assign(
        channel=rng.choice(list(_CHANNELS), n), member=rng.random(n) < 0.45, score=rng.random(n)
    )
    markup = rng.normal(0, _NOISE * (market != "never_varied"), n)
    return replace(shop, features=features).sell(
        rng, markup, SEGMENTED[market](features, shop.appeal)
    )
