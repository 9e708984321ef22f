"""Markets drawn at random, so that there is no single one to tune an estimator to.

A seed draws the customers, the pricing rule, the price variation, the calendar, the demand curve
and the candidate policies. In every market, prices depend only on the features, time and chance.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from bope_batch.estimation.problem import Array
from bope_batch.simulation.markets.calendars import SHAPES
from bope_batch.simulation.markets.random_customers import Customers, pick
from bope_batch.simulation.markets.shop import FIRST_DAY, WINDOW_DAYS, OrdinaryLog, Shop

FEWEST_QUOTES, MOST_QUOTES = 500, 300_000
_VARIATIONS = ("none", "noise", "noise", "uneven", "partial", "coupons", "arms", "arms", "holdout")
_SEASONS = ("step", "trend", "weekends", "lunch", "cycle", "daily")


@dataclass(frozen=True)
class RandomMarket:
    """One log, and what kind of market it came from.

    Attributes:
        kinds: Such as {"variation": "coupons", "link": "probit"}.
        unit_costs: If policies are judged by profit.
        tried: Each quote's lowest and highest price that such a customer is often quoted.
        is_stable: Prices changed only with time, and demand did not follow the calendar.
    """

    log: OrdinaryLog
    kinds: dict[str, str]
    unit_costs: Array | None
    tried: tuple[Array | float, Array | float] = (0.0, np.inf)
    is_stable: bool = False

    def earned(self, prices: Array) -> float:
        """The true profit per offer if there are costs, and else the revenue."""
        margins = prices if self.unit_costs is None else prices - self.unit_costs
        earned = self.log.roles.get("quantities", 1) * margins * self.log.demand(prices)
        offers = self.log.roles.get("offers")
        return float(earned.sum()) / (len(earned) if offers is None else int(offers.max()) + 1)


@dataclass
class _Variation:
    """Log prices less the list's, their usual range, and the last arm's if there is a test."""

    markup: Array
    low: Array | float
    high: Array | float
    arm: Array | None = None
    roles: dict[str, Any] = field(default_factory=dict)


def random_market(seed: int, n: int | None = None, **fixed: str) -> RandomMarket:
    """The market with this number, at its own size unless `n` is given.

    `fixed` overrules some of the kinds that are drawn. With `sensitive="at best"`, every customer
    minds the price just so much that the list price earns most, and that is the baseline.
    """
    rng = np.random.default_rng([seed, 18])
    size = round(FEWEST_QUOTES * (MOST_QUOTES / FEWEST_QUOTES) ** rng.random() ** 1.5)
    n = n or size
    kinds = {
        "variation": pick(rng, _VARIATIONS),
        "rule": pick(rng, ["price list", "price list", "formula", "formula given"]),
        "time": pick(rng, ["none", "none", "demand", "prices"]),
        "link": pick(rng, ["logit", "logit", "probit", "straight", "kink"]),
        "steps": pick(rng, ["none", "none", "none", "one", "every"]),
        "sensitive": pick(rng, ["alike", "differ", "differ"]),
        "buyers": pick(rng, ["new", "new", "new", "returning"]),
        "orders": pick(rng, ["single", "single", "single", "sizes"]),
        "aim": pick(rng, ["revenue", "revenue", "revenue", "profit"]),
    } | fixed
    who, shop = Customers.draw(n, rng, int(kinds.get("products", 0))), Shop.draw(n, rng)
    features, list_prices = _priced(who, kinds["rule"], rng)
    appeal = logit(rng.uniform(0.18, 0.92) ** 2) + sum(
        rng.uniform(0, 0.5) * who.pattern(rng) for _ in range(3)
    )
    roles: dict[str, Any] = {}
    usual, minded = list_prices, who.pattern(rng)
    if kinds["time"] != "none":
        season = SHAPES[pick(rng, _SEASONS)](shop, rng).astype(float)
        appeal, roles["quoted_at"] = appeal + rng.uniform(0.1, 0.7) * season, shop.quoted_at
        usual = usual * np.exp(rng.uniform(-0.2, 0.2) * season * (kinds["time"] == "prices"))
    if kinds["buyers"] == "returning":
        count = max(round(n / np.exp(rng.uniform(0.5, 4))), 40)
        visits = np.arange(1.0, count + 1) ** -rng.uniform(0, 0.7)
        roles["customers"] = rng.choice(count, n, p=visits / visits.sum())
        appeal = appeal + rng.normal(0, rng.uniform(0.3, 1.3), count)[roles["customers"]]
    if kinds["orders"] == "sizes":
        large = rng.standard_normal(n)
        roles["quantities"] = np.ceil(np.exp(1 + rng.uniform(0.4, 1.2) * large))
        minded = pick(rng, [minded, np.log(roles["quantities"]) - 1.2])
    mean = rng.uniform(0.3, 5)
    spread = min(mean, 6 - mean) * rng.uniform(0.4, 1) * (kinds["sensitive"] == "differ")
    sensitivity = mean + spread * np.tanh(pick(rng, [-1, 1]) * minded)
    if is_best := kinds["sensitive"] == "at best":
        sensitivity = 1 / (1 - expit(appeal))
    varied = _varied(kinds["variation"], who, minded, roles, rng)
    prices = np.round(usual * np.exp(varied.markup), 2)
    demand = _demand(kinds, appeal, sensitivity, list_prices, rng)
    usual = np.round(usual, 2)
    baseline = usual if rng.random() < (0.25 if varied.arm is None else 0.6) else None
    baseline = list_prices if is_best else usual if kinds.get("baseline") == "given" else baseline
    policies = _policies(who, minded, prices if baseline is None else baseline, list_prices, rng)
    if varied.arm is not None:
        policies["arm"] = np.round(usual * np.exp(varied.arm), 2)
        # The arm's own quotes were rounded once, from a usual price that was not.
        np.copyto(policies["arm"], prices, where=varied.markup == varied.arm)
    costs = list_prices * (0.5 + 0.2 * np.tanh(who.pattern(rng)))
    log = OrdinaryLog(
        features=features,
        prices=prices,
        purchased=(rng.random(n) < demand(prices)).astype(float),
        demand=demand,
        policies=policies,
        roles=roles | varied.roles,
        baseline_prices=baseline,
    )
    kinds["baseline"] = "logged" if baseline is None else "given"
    tried = usual * np.exp(varied.low), usual * np.exp(varied.high)
    return RandomMarket(log, kinds, costs if kinds["aim"] == "profit" else None, tried)


def _priced(who: Customers, rule: str, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """The features that the log shows, and the list prices."""
    prices = np.exp(rng.uniform(2.7, 6.5) + rng.uniform(0.1, 0.6) * who.by_product(rng))
    if rule == "price list":
        return who.features, np.ceil(prices) - pick(rng, [0, 0.01])
    prices = np.round(prices * np.exp(sum(rng.uniform(0, 0.2) * who.pattern(rng) for _ in "ab")), 2)
    return who.features.assign(
        list_price=prices
    ) if rule == "formula given" else who.features, prices


def _varied(
    kind: str, who: Customers, minded: Array, roles: dict[str, Any], rng: np.random.Generator
) -> _Variation:
    n, size = len(minded), rng.uniform(0.03, 0.15)
    follows = pick(rng, [minded, who.pattern(rng)])
    if kind == "coupons":
        offered = rng.random(n) < expit(rng.uniform(-1.5, 0) + rng.uniform(0, 1.2) * follows)
        depths = np.log(1 - size * np.arange(1, rng.integers(2, 4)))
        return _Variation(offered * rng.choice(depths, n), depths[-1], 0.0)
    if kind in ("arms", "holdout"):
        return _test(kind, size, follows, roles, rng)
    spreads = {"none": 0.0, "uneven": np.exp(0.6 * np.tanh(follows)), "partial": who.group(rng)}
    spread = size * spreads.get(kind, 1.0)
    noise, reach = pick(rng, [(rng.standard_normal(n), 2), (rng.uniform(-1.7, 1.7, n), 1.7)])
    if "customers" in roles and rng.random() < 0.4:
        noise = noise[roles["customers"]]
    return _Variation(spread * noise, -reach * spread, reach * spread)


def _test(
    kind: str, size: float, follows: Array, roles: dict[str, Any], rng: np.random.Generator
) -> _Variation:
    """A declared test: flat changes, or a rule that cuts for some and raises for the others."""
    n, by = len(follows), "quote"
    unit, day = np.arange(n), None
    if "quoted_at" in roles:
        day = ((roles["quoted_at"] - FIRST_DAY) // pd.Timedelta(days=1)).to_numpy()
    if "customers" in roles and rng.random() < 0.6:
        by, unit = "customer", roles["customers"]
    elif day is not None and "customers" not in roles and rng.random() < 0.25:
        by, unit = "day", day
    changes = pick(rng, [[0, size], [0, -size], [0, -size, size]])
    effects = np.outer(changes, np.ones(n))
    if kind == "holdout":
        effects = np.array([np.zeros(n), np.where(follows > 0, -size, size)])
    share: Array | float = rng.uniform(0.15, 0.5) if kind == "holdout" else 1 / len(effects)
    lot = (rng.permutation(unit.max() + 1)[unit] + 0.5) / (unit.max() + 1)
    if by == "quote" and day is not None and rng.random() < 0.4:
        share = np.where(day < WINDOW_DAYS / 2, 0.85, share)
    others = 1 + (lot - share) / (1 - share) * (len(effects) - 1)
    arm = np.where(lot < share, 0, others).astype(int)
    tested = rng.random(n) < pick(rng, [1, 1, 0.4]) if by == "quote" else np.ones(n, dtype=bool)
    labels = np.where(tested, np.array(["control", "B", "C"], dtype=object)[arm], np.array(None))
    markup = effects[arm * tested, np.arange(n)]
    declared = {"arms": labels, "randomized_by": by}
    return _Variation(markup, effects.min(axis=0), effects.max(axis=0), effects[-1], declared)


def _demand(
    kinds: dict[str, str],
    appeal: Array,
    sensitivity: Array,
    list_prices: Array,
    rng: np.random.Generator,
) -> Callable[[Array], Array]:
    """Every link has the same demand and the same slope at the list price."""
    typical = float(np.median(list_prices))
    ladder = np.outer(10.0 ** np.arange(4), [1, 5]).ravel()
    unit = ladder[np.argmin(np.abs(np.log(ladder / typical / rng.uniform(0.02, 0.15))))]
    cliff, drop = unit * np.round(typical / unit + rng.uniform(-1, 1)), rng.uniform(0.1, 0.5)
    in_steps, kink = rng.uniform(0.2, 0.8) * (kinds["steps"] == "every"), rng.uniform(0.2, 0.7)
    at_list = expit(appeal)
    scale = at_list * (1 - at_list)

    def demand(prices: Array) -> Array:
        # A share of the price's effect comes at once, at each multiple of the unit.
        felt = prices - in_steps * (np.round(prices, 6) % unit - list_prices % unit)
        over = np.log(np.maximum(felt / list_prices, 0.01))
        fall = sensitivity * (np.maximum(over, kink * over) if kinds["link"] == "kink" else over)
        if kinds["steps"] == "one":
            fall = fall + drop * ((prices >= cliff) * 1.0 - (list_prices >= cliff))
        if kinds["link"] == "straight":
            fall = fall + sensitivity * (np.expm1(over) - over)
            return np.clip(at_list - scale * fall, 1e-4, 1 - 1e-4)
        if kinds["link"] == "probit":
            z = ndtri(at_list)
            return ndtr(z - fall * scale * np.sqrt(2 * np.pi) * np.exp(z**2 / 2))
        return expit(appeal - fall)

    return demand


def _policies(
    who: Customers, minded: Array, start: Array, list_prices: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """Four candidates, by kind. Some lean on who is sensitive, rightly or wrongly."""

    def change() -> float:
        return float(pick(rng, [-1, 1]) * pick(rng, [0.02, 0.05, 0.05, 0.1, 0.2]))

    def rounded() -> Array:
        unit = 10 ** np.floor(np.log10(0.08 * np.median(start))) * pick(rng, [1, 5])
        ending = pick(rng, [0, -0.01, 0.99, 0.49, -0.05, unit / 2]) % unit
        ways: list[Callable[[Array], Array]] = [np.ceil, np.floor, np.round]
        to_step = pick(rng, ways)
        wanted = start * (1 + pick(rng, [0, change()]))
        landed = np.round(to_step((wanted - ending) / unit) * unit + ending, 2)
        return np.where(np.abs(landed / wanted - 1) < 0.1, landed, wanted)

    score = pick(rng, [minded, minded + who.pattern(rng), who.pattern(rng)])
    group = pick(rng, [who.group(rng), minded > np.quantile(minded, 0.7), minded < 0])
    policies = {
        "to list": list_prices * (1 + pick(rng, [0, change()])),
        "by a model": start * (1 + change() * np.tanh(score)),
        "by group": start * (1 + change() * group),
        "by product": start * (1 + change() * np.tanh(who.by_product(rng))),
        "rounded": rounded(),
        "limited": pick(rng, [np.minimum, np.maximum])(start, list_prices * (1 + change() / 4)),
    }
    moving = [name for name, prices in policies.items() if np.abs(prices / start - 1).max() > 1e-3]
    chosen = rng.permutation(moving)[:3].tolist()
    return {"flat": start * (1 + change())} | {name: policies[name] for name in chosen}
