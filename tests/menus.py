"""Small logs of menus and of units, whose demand is known."""

import numpy as np
import pandas as pd

PLANS = {"basic": 9.0, "plus": 19.0, "pro": 39.0}
APPEAL = {"free": 0.5, "basic": 1.2, "plus": 1.0, "pro": 0.2}


def menu(n, markups, seed=0, plans=PLANS):
    """`n` visits. `markups(rng, shape)` gives the log prices less the list's."""
    rng, shape = np.random.default_rng(seed), (n, len(plans))
    listed = np.array([*plans.values()])
    rows = pd.DataFrame(
        {
            "visit_id": np.repeat(np.arange(n), len(plans)),
            "plan": np.tile([*plans], n),
            "list_price": np.tile(listed, n),
            "price": (listed * np.exp(markups(rng, shape))).round(2).ravel(),
            "luck": np.repeat(rng.random(n), len(plans)),
        }
    )
    return chosen(rows)


def apart(rng, shape):
    return rng.uniform(-0.2, 0.2, shape)


def together(rng, shape):
    return rng.uniform(-0.2, 0.2, (shape[0], 1))


def shares(rows, prices, sensitivity=3.5):
    """A multinomial logit."""
    ratio = (prices / rows["list_price"]).fillna(1)
    odds = np.exp(rows["plan"].map(APPEAL) - sensitivity * np.log(ratio))
    return odds / (1 + odds.groupby(rows["visit_id"]).transform("sum"))


def chosen(rows, demand=shares):
    own = demand(rows, rows["price"])
    reached = own.groupby(rows["visit_id"]).cumsum()
    return rows.assign(bought=((reached - own <= rows["luck"]) & (rows["luck"] < reached)) * 1)


def earned(rows, prices, demand=shares):
    return float((prices * demand(rows, prices)).sum()) / rows["visit_id"].nunique()


def true_lift(rows, prices, demand=shares):
    return earned(rows, prices, demand) - earned(rows, rows["price"], demand)


def bundles(n, seed=0):
    """Quotes of one to four lines, each won or lost whole, by its total."""
    rng = np.random.default_rng(seed)
    quote = np.repeat(np.arange(n), 4)
    rows = pd.DataFrame({"quote_id": quote, "part": np.tile(list("wxyz"), n)})
    rows["list_price"] = rows["part"].map({"w": 400.0, "x": 90.0, "y": 25.0, "z": 8.0})
    rows["price"] = (rows["list_price"] * np.exp(rng.uniform(-0.2, 0.2, len(rows)))).round(2)
    rows = rows[(rows["part"] == "x") | (rng.random(len(rows)) < 0.6)].reset_index(drop=True)
    return rows.assign(won=1 * (rng.random(n)[rows["quote_id"]] < wins(rows, rows["price"])))


def wins(rows, prices):
    total, listed = (
        x.groupby(rows["quote_id"]).transform("sum") for x in (prices, rows["list_price"])
    )
    return 1 / (1 + (total / listed) ** 4)


def weeks(n_weeks, shops=10, seed=0, volume=30.0):
    """Each shop draws each week's prices by lot. Sales are several times as noisy as Poisson."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [
            pd.date_range("2025-01-06", periods=n_weeks, freq="7D"),
            [f"s{j}" for j in range(shops)],
            ["own", "mid", "top"],
        ],
        names=["week", "shop", "brand"],
    )
    rows = index.to_frame(index=False)
    rows["list_price"] = rows["brand"].map({"own": 1.6, "mid": 2.2, "top": 2.9})
    rows["volume"] = volume * rows["brand"].map({"own": 1, "mid": 2, "top": 4})
    rows["price"] = (rows["list_price"] * np.exp(rng.uniform(-0.25, 0.25, len(rows)))).round(2)
    return rows.assign(sold=rng.poisson(units(rows, rows["price"]) * rng.gamma(2, 0.5, len(rows))))


def shelves(n_weeks, seed=0):
    """The same weeks, in which the brands share a fixed number of shoppers."""
    rows, rng = weeks(n_weeks, seed=seed), np.random.default_rng([seed, 1])
    return rows.assign(
        sold=rng.poisson(shared(rows, rows["price"]) * rng.gamma(8, 1 / 8, len(rows)))
    )


def shared(rows, prices):
    odds = 5 * (prices / rows["list_price"]) ** -3
    return 200 * odds / (1 + odds.groupby([rows["week"], rows["shop"]]).transform("sum"))


def units(rows, prices):
    return rows["volume"] * (prices / rows["list_price"]) ** -2.5
