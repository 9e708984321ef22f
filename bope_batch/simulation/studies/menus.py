"""Coverage on random menus, units and counts, and margins beside Welch's in their tests."""

from collections.abc import Callable

import pandas as pd

from bope_batch.simulation.markets.random_markets import RandomMarket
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

# Each family's markets, their number, and the kinds that it is reported by.
_FAMILIES: dict[str, tuple[Callable[..., RandomMarket], int, list[str]]] = {
    "menus": (
        random_menu,
        300,
        ["choice", "variation", "menus", "free item", "time", "buyers", "aim"],
    ),
    "units": (random_units, 300, ["noise", "variation"]),
    "counts": (random_counts, 200, ["spread of the rows' log-odds"]),
}


def simulate(effort: Effort) -> pd.DataFrame:
    return effort.run(one_draw, effort.grid({(x,): own[1] for x, own in _FAMILIES.items()}))


def one_draw(family: str, draw: int, n: int | None = None) -> Rows:
    return [{"family": family} | row for row in score_market(_FAMILIES[family][0](draw, n), draw)]


def summarize(draws: pd.DataFrame) -> Findings:
    every, tables = scored(draws), {}
    for family, own in every.groupby("family", sort=False):
        kinds = ["quotes", "policy", *_FAMILIES[str(family)][2]]
        tables[str(family)] = coverage_table([("all", "", own), *by_kind(own, kinds)])
    if "welch" in every:
        ratios = (every["margin"] / 100 / every["welch"]).dropna().groupby(every["family"])
        found = ratios.agg(["size", "median", "mean", "max"]).reset_index()
        tables["welch"] = found.set_axis(
            ["Family", "Tests", "Median ratio", "Mean", "Largest"], axis=1
        )
    return Findings("menus", tables, plot(every), {"draws": draws})
