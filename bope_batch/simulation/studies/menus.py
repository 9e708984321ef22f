"""Coverage on random menus, units, counts and catalogues, and tests' margins beside Welch's."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from bope_batch.simulation.markets.random_markets import RandomMarket, random_market
from bope_batch.simulation.markets.random_menus import random_menu
from bope_batch.simulation.markets.random_units import random_counts, random_units
from bope_batch.simulation.studies.effort import Effort, Rows
from bope_batch.simulation.studies.findings import Findings
from bope_batch.simulation.studies.random_study import (
    by_kind,
    coverage_table,
    plot,
    score_market,
    scored,
)

_OF_TESTS = 1_000_000  # is added to a test's seed, so that its market is no other family's
_TEST = {"aim": "revenue", "baseline": "given"}


def menu_test(draw: int, n: int | None = None) -> RandomMarket:
    variation = ("arms", "arms by item")[draw % 2]
    return _only_the_arm(random_menu(_OF_TESTS + draw, n, variation=variation, **_TEST))


def unit_test(draw: int, n: int | None = None) -> RandomMarket:
    variation = ("arms", "holdout")[draw % 2]
    return _only_the_arm(random_units(_OF_TESTS + draw, n, variation=variation, **_TEST))


def catalogue(draw: int, n: int | None = None) -> RandomMarket:
    products = (2_000, 10_000, 50_000)[draw % 3]
    n = n or (5_000, 20_000, 60_000, 150_000)[draw % 4]
    return random_market(2 * _OF_TESTS + draw, n, products=str(products))


# Each family's markets, their number, and the kinds that it is reported by.
_FAMILIES: dict[str, tuple[Callable[..., RandomMarket], int, list[str]]] = {
    "menus": (
        random_menu,
        300,
        ["choice", "variation", "menus", "free item", "time", "buyers", "aim"],
    ),
    "units": (random_units, 300, ["noise", "variation"]),
    "counts": (random_counts, 200, ["spread of the rows' log-odds"]),
    "catalogues": (catalogue, 120, ["products", "variation", "time"]),
    "menu tests": (menu_test, 300, ["variation"]),
    "unit tests": (unit_test, 300, ["variation"]),
}


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_draw, effort.grid({(x,): own[1] for x, own in _FAMILIES.items()}))


def one_draw(family: str, draw: int, n: int | None = None) -> Rows:
    return [{"family": family} | row for row in score_market(_FAMILIES[family][0](draw, n), draw)]


def summarize(draws: pd.DataFrame) -> Findings:
    every, tables = scored(draws[draws["within"]]), {}
    for family, own in every.groupby("family", sort=False):
        kinds = ["quotes", "policy", *_FAMILIES[str(family)][2]]
        tables[str(family)] = coverage_table([("all", "", own), *by_kind(own, kinds)])
    # Where the arms' shares changed over time, Welch's comparison is biased, and no yardstick.
    tests = every[
        every["family"].str.endswith("tests") & ~every["warnings"].str.contains("unbalanced")
    ]
    if len(tests) and "welch" in tests:
        ratios = (tests["margin"] / 100 / tests["welch"]).dropna().groupby(tests["family"])
        columns = {
            "Tests": ratios.size(),
            "Median margin over Welch's": ratios.median(),
            "Mean": ratios.mean(),
            "Largest": ratios.max(),
            "Share over 1.1": ratios.apply(lambda own: (own > 1.1).mean()),
        }
        tables["welch"] = pd.DataFrame(columns).reset_index(names="Family")
    return Findings("menus", tables, plot(every), {"draws": draws})


def _only_the_arm(market: RandomMarket) -> RandomMarket:
    return replace(market, log=replace(market.log, policies={"arm": market.log.policies["arm"]}))
