"""The tutorial's launch, which is `docs/launch.csv`: the discount beside a holdout of a fifth."""

from datetime import date

import numpy as np
import pandas as pd

from bope_batch.simulation import insurer


def launch():
    """The quotes of 19 days, and the discount's true lift on them as a share."""
    rng = np.random.default_rng(0)
    quotes = insurer.draw_quotes(date(2026, 6, 1), 19, 500, rng)
    old = quotes["list_price"].to_numpy()
    new = np.round(old * np.where(quotes["channel"] == "comparison", 0.9, 1), 2)
    is_held_out = rng.random(len(quotes)) < 0.2
    prices = np.where(is_held_out, old, new)
    log = {
        "side": np.where(is_held_out, "holdout", "discount"),
        "channel": quotes["channel"],
        "list_price": old.astype(int),
        "price": prices,
        "purchased": (rng.random(len(quotes)) < insurer.demand(quotes, prices)).astype(int),
    }
    after, before = (x @ insurer.demand(quotes, x) for x in (new, old))
    return pd.DataFrame(log), after / before - 1
