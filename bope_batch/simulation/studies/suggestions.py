"""Suggestions on markets drawn at random, beside the best that could be had and a boosted model."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from sklearn.ensemble import HistGradientBoostingClassifier

from bope_batch.estimation.evaluation import evaluate_policy
from bope_batch.estimation.fitting import fit
from bope_batch.estimation.inputs.features import read_features
from bope_batch.estimation.problem import Array
from bope_batch.proposals.choices import DEFAULT_CHANGE
from bope_batch.proposals.policy_tree import Grower
from bope_batch.proposals.suggestion import MAX_GROUPS, suggest
from bope_batch.simulation.markets.random_markets import RandomMarket, random_market
from bope_batch.simulation.studies.effort import Effort, Rows
from bope_batch.simulation.studies.findings import Findings, share_with_interval

SIZES = (20_000, 100_000)
MARKETS = {"tested": 60, "floor": 60, "partly tested": 20, "at best": 30}
_FACTORS = 1 + np.linspace(-DEFAULT_CHANGE, DEFAULT_CHANGE, 21)
_LEVELS = np.linspace(0.03, 0.97, 11)
_WAYS = (1, 0.75, 0.5, 0.25)
_TESTS = ("noise", "uneven", "arms")
_SEEDS_PER_DRAW = 1_000
_FEWEST_GAINS = 0.02  # of the profit, for a floor to have something to take away


def simulate(effort: Effort) -> pd.DataFrame:
    cells = {(case, n): markets for case, markets in MARKETS.items() for n in SIZES}
    return effort.run(one_draw, effort.grid(cells))


def one_draw(case: str, n: int, draw: int) -> Rows:
    """One row, with money as a share of what the baseline truly earns."""
    truth = next(filter(None, (_Truth.of(case, n, draw * _SEEDS_PER_DRAW + j) for j in count())))
    row = {"case": case, "n": n, "draw": draw, **truth.market.kinds}
    row |= {"sales": int(truth.market.log.purchased.sum())}
    if case != "floor":
        return [row | truth.score({}, -np.inf) | truth.boosted()]
    # The best rule gives up some conversion, and the floor allows half of that.
    drop = -truth.best(-np.inf)[1] / 2
    limits = [("min_conversion", truth.sold - drop), ("max_conversion_drop", drop / truth.sold)]
    name, limit = limits[draw % 2]
    return [row | {"limit": name} | truth.score({name: limit}, -drop)]


class _Truth:
    """Each quote's true gain and change in conversion under each choice, shape (choices, n)."""

    def __init__(self, market: RandomMarket) -> None:
        self.market, log = market, market.log
        self.baseline = log.prices if log.baseline_prices is None else log.baseline_prices
        self.earned, self.sold = market.earned(self.baseline), log.demand(self.baseline).mean()
        self.prices = np.outer(_FACTORS, self.baseline)
        # Logged prices that vary by chance may also be drawn together, as far as the limit allows.
        anchors = [np.ones(len(log.prices)), *log.features.filter(["list_price"]).to_numpy().T]
        levels = [x * y for x in anchors for y in np.quantile(log.prices / x, _LEVELS)]
        drawn = np.clip(levels, *self.prices[[0, -1]])[: None if log.baseline_prices is None else 0]
        self.prices = np.vstack([self.prices, drawn])
        self.gains, self.sales = self._gains(log.demand, self.prices)
        self.terms: dict[str, Any] = {
            "baseline_prices": log.baseline_prices,
            "unit_costs": market.unit_costs,
            "verdict_basis": "revenue" if market.unit_costs is None else "profit",
        }
        self.grower = Grower(read_features(log.features), len(log.prices))

    @classmethod
    def of(cls, case: str, n: int, seed: int) -> "_Truth | None":
        """None unless the market is of that kind. Nothing that `suggest` does decides it."""
        fixed = {"at best": {"sensitive": "at best", "steps": "none", "aim": "revenue"}}
        fixed["floor"] = {"aim": "profit"}
        variation = random_market(seed, 100).kinds["variation"]
        if variation == "none" or (case != "partly tested" and variation not in _TESTS):
            return None
        market = random_market(seed, n, **fixed.get(case, {}))
        reach = np.median(np.log(market.tried[1] / market.tried[0])) / 2
        if (reach >= DEFAULT_CHANGE and variation in _TESTS) == (case == "partly tested"):
            return None
        truth = cls(market)
        if case == "floor":
            gain, change, _ = truth.best(-np.inf)
            return truth if gain > _FEWEST_GAINS and change < -_FEWEST_GAINS * truth.sold else None
        return truth

    def best(self, least_change: float) -> tuple[float, float, Array]:
        """The lift, the change in conversion and the prices of the best tree grown on the truth.

        Under a floor a group may mix two prices, so no rule on these groups does better.
        """
        found, price = [], 0.0
        for _ in range(4 if least_change > -np.inf else 1):
            scores = self.gains + price * self.sales
            leanings = scores[len(_FACTORS) - 1] - scores[0]
            leaves = self.grower.grow(scores, leanings, MAX_GROUPS, 0.0).leaves()
            gains, sales = (
                np.ravel([x[:, leaf.members].sum(axis=1) for leaf in leaves])
                for x in (self.gains, self.sales)
            )
            each = np.kron(np.eye(len(leaves)), np.ones(len(scores)))
            solved = linprog(-gains, [-sales], [min(-least_change, 1)], each, np.ones(len(leaves)))
            mixes = zip(leaves, solved.x.reshape(len(leaves), -1), strict=True)
            prices = np.sum([leaf.members * (mix @ self.prices) for leaf, mix in mixes], axis=0)
            found.append((-float(solved.fun), float(sales @ solved.x), prices))
            price = -float(solved.ineqlin.marginals[0])
        return max(found, key=lambda tree: tree[0])

    def score(self, limits: dict[str, Any], least_change: float) -> dict[str, Any]:
        market, log = self.market, self.market.log
        found = suggest(
            log.features,
            log.prices,
            log.purchased,
            by=log.features.columns.tolist(),
            **self.terms,
            **log.roles,
            **limits,
        )
        best, _, prices = self.best(least_change)
        return {
            "best": best,
            "provable": self.provable(prices, least_change),
            "true": market.earned(found.prices) / self.earned - 1,
            "bound": found.evaluation.verdict_lower_bound / self.earned,
            "groups": len(found.groups),
            "within": bool(log.demand(found.prices).mean() - self.sold >= least_change),
        }

    def provable(self, prices: Array, least_change: float) -> float:
        """The lift of the longest way towards these prices that `evaluate` calls safely better.

        It is told the best rule, uses all quotes, and pays nothing for trying several.
        """
        log, terms = self.market.log, self.terms
        if least_change > -np.inf:
            terms = terms | {"max_conversion_drop": -least_change / self.sold}
        fitted = fit(log.features, log.prices, log.purchased, **log.roles)
        for way in _WAYS:
            target = self.baseline + way * (prices - self.baseline)
            if evaluate_policy(fitted, target, **terms).verdict == "safely_better":
                return self.market.earned(target) / self.earned - 1
        return 0.0

    def boosted(self) -> dict[str, float]:
        """What an analyst might do: fit trees that fall with price, and ask each quote's best."""
        log = self.market.log
        features = log.features.apply(lambda x: x if x.dtype.kind in "fiub" else pd.factorize(x)[0])
        usual = np.sqrt(self.market.tried[0] * self.market.tried[1])

        def inputs(prices: Array) -> pd.DataFrame:
            return features.assign(usual=usual, markup=prices / usual)

        trees = HistGradientBoostingClassifier(
            monotonic_cst={"markup": -1}, early_stopping=True, random_state=0
        ).fit(inputs(log.prices), log.purchased)
        tried = self.prices[: len(_FACTORS) : 2]
        claimed = self._gains(lambda prices: trees.predict_proba(inputs(prices))[:, 1], tried)[0]
        chosen = claimed.argmax(axis=0), np.arange(len(usual))
        return {"trees_claim": claimed[chosen].sum(), "trees_get": self.gains[::2][chosen].sum()}

    def _gains(self, demand: Callable[[Array], Array], choices: Array) -> tuple[Array, Array]:
        costs, prices = self.market.unit_costs, np.vstack([self.baseline, choices])
        sales = np.array([*map(demand, prices)]) / len(self.baseline)
        margins = prices if costs is None else prices - costs
        money = self.market.log.roles.get("quantities", 1) * margins * sales / self.earned
        return money[1:] - money[0], sales[1:] - sales[0]


def summarize(draws: pd.DataFrame) -> Findings:
    def gained(own: pd.DataFrame) -> dict[str, str]:
        best = own["best"].mean()
        found = {"Best": f"{best:.1%}", "Gained": f"{own['true'].mean():.1%}"}
        if own["case"].iloc[0] == "at best":
            return found | dict.fromkeys(("Share of best", "Mean share", "Provable"), "")
        shares = {
            "Share of best": own["true"].mean() / best,
            "Mean share": (own["true"] / own["best"]).mean(),
            "Provable": own["provable"].mean() / best,
        }
        return found | {name: f"{x:.0%}" for name, x in shares.items()}

    def held(own: pd.DataFrame) -> dict[str, str]:
        has_floor = own["case"].iloc[0] == "floor"
        found = {
            "Claimed a gain": share_with_interval(own["groups"] > 0),
            "Bound held": share_with_interval(own["bound"] <= own["true"] + 1e-12),
            "Floor held": share_with_interval(own["within"].astype(bool)) if has_floor else "",
        }
        names = {"Trees claim": "trees_claim", "Trees get": "trees_get"}
        return found | {x: "" if has_floor else f"{own[y].mean():.1%}" for x, y in names.items()}

    parts = []
    for case, own in draws.groupby("case", sort=False):
        parts += [(case, "all", own), *((case, f"{n:,}", x) for n, x in own.groupby("n"))]
        parts += (
            [(case, str(name), x) for name, x in own.groupby("limit")] if case == "floor" else []
        )
    tables = {
        figures.__name__: pd.DataFrame(
            {"Markets": case, "Part": part, "Draws": len(own)} | figures(own)
            for case, part, own in parts
        )
        for figures in (gained, held)
    }
    return Findings("suggestions", tables, None, {"draws": draws})
