"""Menus drawn at random: the items, how shoppers choose among them, and how prices varied.

No item's odds answer its own price by more than the default range of sensitivity allows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp

from bope_batch.estimation.problem import Array, Mask
from bope_batch.simulation.markets.calendars import SHAPES
from bope_batch.simulation.markets.random_customers import Customers, pick
from bope_batch.simulation.markets.random_markets import RandomMarket
from bope_batch.simulation.markets.shop import OrdinaryLog, Shop

FEWEST_OFFERS, MOST_OFFERS = 500, 50_000
CHOICES = ("plain logit", "nested logit", "mixed logit", "baskets", "bundles")
VARIATIONS = ["apart", "apart", "together", "together", "mostly together", "in pairs", "one item"]
VARIATIONS += ["none", "arms", "arms by item"]
_TASTES = 12  # kinds of shopper in a mixed logit, whom no feature tells apart

# Of prices with a row for each offer and a column for each item.
Demand = Callable[[Array], Array]


def random_menu(seed: int, n: int | None = None, **fixed: str) -> RandomMarket:
    """The menu with this number, with its own number of offers unless `n` is given."""
    rng = np.random.default_rng([seed, 21])
    size = round(FEWEST_OFFERS * (MOST_OFFERS / FEWEST_OFFERS) ** rng.random() ** 1.3)
    n = n or size
    kinds = {
        "choice": pick(rng, CHOICES),
        "variation": pick(rng, VARIATIONS),
        "menus": pick(rng, ["one", "one", "differ", "catalogue"]),
        "free item": pick(rng, ["no", "no", "no", "yes"]),
        "time": pick(rng, ["none", "none", "demand", "prices"]),
        "buyers": pick(rng, ["new", "new", "new", "returning"]),
        "aim": pick(rng, ["revenue", "revenue", "profit"]),
    } | fixed
    who, shop = Customers.draw(n, rng), Shop.draw(n, rng)
    count = int(rng.integers(15, 40) if kinds["menus"] == "catalogue" else rng.integers(2, 7))
    shown = _shown(kinds["menus"], n, count, rng)
    listed = np.ceil(np.exp(rng.uniform(2.3, 5) + rng.uniform(0.1, 0.7) * rng.normal(size=count)))
    listed[0] *= kinds["free item"] == "no"
    list_prices = np.round(listed * np.exp(pick(rng, [0, 0.1]) * who.pattern(rng))[:, None], 2)
    appeal = rng.normal(0, rng.uniform(0.2, 1), count) + 0.4 * who.pattern(rng)[:, None]
    appeal += 0.4 * np.outer(who.pattern(rng), rng.normal(size=count))
    appeal += logit(rng.uniform(0.1, 0.95)) - np.log(shown.sum(axis=1).mean())
    roles: dict[str, Any] = {}
    usual = list_prices
    if kinds["time"] != "none":
        season = SHAPES[pick(rng, ["step", "trend", "weekends", "daily"])](shop, rng)[:, None]
        by_item = rng.uniform(0, 1, count)
        appeal, roles["quoted_at"] = appeal + 0.6 * by_item * season, shop.quoted_at
        usual = usual * np.exp(0.15 * by_item * season * (kinds["time"] == "prices"))
    if kinds["buyers"] == "returning":
        roles["customers"] = rng.integers(0, max(n // 8, 40), n)
        appeal = appeal + rng.normal(0, 0.7, (n, count))[roles["customers"]]
    markups, last_arm = _markups(kinds["variation"], n, count, roles, rng)
    prices, usual = np.round(usual * np.exp(markups), 2), np.round(usual, 2)
    demand, sell = _shoppers(kinds["choice"], appeal, list_prices, shown, who.pattern(rng), rng)
    baseline = usual if rng.random() < (0.25 if last_arm is None else 0.7) else None
    baseline = usual if kinds.get("baseline") == "given" else baseline
    policies = _policies(prices if baseline is None else baseline, list_prices, who, rng)
    if last_arm is not None:
        tested = np.round(usual * np.exp(last_arm), 2)
        policies["arm"] = np.where((markups == last_arm).all(axis=1, keepdims=True), prices, tested)
    offers, items = np.nonzero(shown)

    def by_row(row_prices: Array) -> Array:
        table = list_prices.copy()
        table[shown] = row_prices
        return demand(table)[shown]

    roles = {x: y if isinstance(y, str) else np.asarray(y)[offers] for x, y in roles.items()}
    log = OrdinaryLog(
        features=who.features.rename(columns={"product": "area"})
        .iloc[offers]
        .reset_index(drop=True),
        prices=prices[shown],
        purchased=sell(prices)[shown].astype(float),
        demand=by_row,
        policies={name: own[shown] for name, own in policies.items()},
        roles=roles
        | {"offers": offers, "items": pd.Series(items).map("item {}".format).to_numpy()},
        baseline_prices=None if baseline is None else baseline[shown],
    )
    kinds["baseline"] = "logged" if baseline is None else "given"
    costs = (rng.uniform(0.3, 0.7, count) * list_prices + 0.02 * listed.mean())[shown]
    return RandomMarket(log, kinds, costs if kinds["aim"] == "profit" else None)


def _shown(kind: str, n: int, count: int, rng: np.random.Generator) -> Mask:
    """Every offer has the second item, which is never free, or else at least two."""
    if kind == "catalogue":
        ranks = (rng.gumbel(size=(n, count)) + np.log(np.arange(count, 0, -1))).argsort().argsort()
        return ranks >= count - rng.integers(2, 7, (n, 1))
    return (rng.random((n, count)) < (0.7 if kind == "differ" else 1)) | (np.arange(count) == 1)


def _markups(
    kind: str, n: int, count: int, roles: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Log prices less the usual ones, and the last arm's if there is a test."""
    size = rng.uniform(0.04, 0.15)
    if kind.startswith("arms"):
        steps = rng.choice([-1, 0, 1], (2, count)) if kind == "arms by item" else [[-1], [1]]
        effects = np.vstack([np.zeros(count), size * np.broadcast_to(steps, (2, count))])
        effects[-1, 1] = effects[-1, 1] or size
        effects = effects[pick(rng, [[0, 2], [0, 1, 2]])]
        arm = rng.integers(0, len(effects), n)[roles.get("customers", slice(None))]
        roles["arms"] = np.array(["control", "B", "C"])[arm]
        return effects[arm], effects[-1]
    shape = n, count
    draws = pick(
        rng,
        [rng.normal(size=shape), rng.uniform(-1.7, 1.7, shape), -2.0 * (rng.random(shape) < 0.3)],
    )
    common, items = rng.normal(size=(n, 1)), np.arange(count)
    own = {
        "apart": draws,
        "together": draws[:, :1] * np.ones(count),
        "mostly together": common + 0.3 * draws,
        "in pairs": draws[:, items // 2],
        "one item": draws * (items == 1),
        "none": 0 * draws,
    }
    return size * own[kind], None


def _shoppers(
    kind: str,
    appeal: Array,
    list_prices: Array,
    shown: Mask,
    minded: Array,
    rng: np.random.Generator,
) -> tuple[Demand, Demand]:
    """Each row's chance of a sale, and a draw of the sales."""
    (n, count), mean = appeal.shape, rng.uniform(0.8, 4)
    sensitivity = mean * (1 + 0.25 * np.tanh(minded))[:, None] * rng.uniform(0.6, 1.2, count)
    nests, closeness = rng.integers(0, 2, count), rng.uniform(0.3, 0.7)
    tastes = rng.normal(0, rng.uniform(0.5, 1.5), (_TASTES, 1, count))
    thrifts, pull = np.linspace(0.3, 1.2, _TASTES), pick(rng, [-1.5, -0.7, 0.7, 1.5])

    def over(prices: Array) -> Array:
        return np.log(
            np.divide(prices, list_prices, out=np.ones((n, count)), where=list_prices > 0)
        )

    def utilities(prices: Array, thrift: float = 1.0) -> Array:
        return np.where(shown, appeal - thrift * sensitivity * over(prices), -np.inf)

    def shares(values: Array) -> Array:
        odds = np.exp(values)
        return odds / (1 + odds.sum(axis=1, keepdims=True))

    def given_first(prices: Array) -> tuple[Array, Array, Array]:
        """A basket's second item is its lead. The others' odds depend on whether that is taken."""
        own = utilities(prices) + 0.5
        return expit(own[:, 1:2]), expit(own + pull / 2), expit(own - pull / 2)

    def demand(prices: Array) -> Array:
        if kind == "nested logit":
            own = np.where(shown, utilities(prices, closeness) / closeness, -1e3)
            values = np.column_stack([logsumexp(own, axis=1, b=nests == j) for j in (0, 1)])
            return shown * np.exp(own - values[:, nests]) * shares(closeness * values)[:, nests]
        if kind == "mixed logit":
            each = (shares(utilities(prices, y) + x) for x, y in zip(tastes, thrifts, strict=True))
            return np.mean([*each], axis=0)
        if kind == "baskets":
            lead, with_it, without = given_first(prices)
            return np.where(np.arange(count) == 1, lead, lead * with_it + (1 - lead) * without)
        if kind == "bundles":
            total = np.log((shown * prices).sum(axis=1) / (shown * list_prices).sum(axis=1))
            return shown * expit(appeal[:, 1] + 1 - sensitivity[:, 1] * total)[:, None]
        return shares(utilities(prices))

    def sell(prices: Array) -> Array:
        lot = rng.random((n, 1))
        if kind == "baskets":
            lead, with_it, without = given_first(prices)
            others = rng.random((n, count)) < np.where(lot < lead, with_it, without)
            return np.where(np.arange(count) == 1, lot < lead, others)
        if kind == "bundles":
            return 1.0 * (lot < demand(prices))
        return np.diff(1.0 * (lot < demand(prices).cumsum(axis=1)), axis=1, prepend=0)

    return demand, sell


def _policies(
    start: Array, list_prices: Array, who: Customers, rng: np.random.Generator
) -> dict[str, Array]:
    """Four candidates, by kind."""
    count = start.shape[1]

    def change() -> float:
        return float(pick(rng, [-1, 1]) * pick(rng, [0.03, 0.05, 0.05, 0.1, 0.1, 0.2]))

    one = np.arange(count) == rng.integers(1, min(count, 4))
    unit = 10 ** np.floor(np.log10(0.1 * start[start > 0].min()))
    others = {
        "each item its own": start * (1 + change() * rng.uniform(-1, 1, count)),
        "by group": start * (1 + change() * who.group(rng)[:, None] * pick(rng, [one, 1])),
        "to list": list_prices * (1 + change()),
        "rounded": np.maximum(np.ceil(start * (1 + change()) / unit) * unit - 0.01, 0),
    }
    chosen = {name: others[name] for name in rng.permutation(list(others))[:2].tolist()}
    return {"flat": start * (1 + change()), "one item": start * (1 + change() * one)} | chosen
