"""The checks of `bope_batch.screening`, applied to a log as it is read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.inputs.roles import DAY, Roles
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import arms, sales, spelling, traffic

_FEWEST_IDS = 20


def screen(
    features: list[Feature],
    prices: Array,
    purchased: Array,
    roles: Roles,
    given: Mapping[str, Any],
    names: pd.Index | None,
) -> Iterator[ModelWarning]:
    """All is in the caller's order. `given` has the roles as they were declared."""
    for feature in (each for each in features if each.values is None):
        name, labels = feature.name, feature.labels
        yield from spelling.merge_warnings(f"The categories of {name!r}", feature.merged)
        yield from spelling.currency_warnings(name, labels)
        yield from spelling.case_warnings(name, labels)
        if len(labels) >= max(_FEWEST_IDS, len(feature.codes) / 2):
            yield spelling.identifier_warning(name)
    if given.get("arms") is not None:
        test, by = arms.read_arms(pd.Series(given["arms"])), given.get("randomized_by")
        days = None if roles.seconds is None else roles.seconds // DAY - roles.seconds.min() // DAY
        yield from spelling.merge_warnings("The arms", test.merged)
        yield from arms.split_warnings(test, given.get("split"), by, roles.customers, days)
        if roles.customers is not None:
            yield from arms.crossover_warnings(test, roles.customers, by)

    def describe(row: int) -> str:
        said = f"{prices[row]:,.2f}"
        if roles.quantities is not None:
            said = f"{roles.quantities[row]:,.10g} units at {said}"
        if roles.seconds is not None:
            said += f", quoted on {np.datetime64(int(roles.seconds[row]), 's').item()}"
        return said if names is None else f"{said} ({names.name or 'index'} {names[row]})"

    units = 1.0 if roles.quantities is None else roles.quantities
    if roles.seconds is not None:
        yield from traffic.unusual_day_warnings(roles.seconds // DAY, purchased)
    yield from sales.only_sales_warnings(purchased)
    yield from sales.large_order_warnings(prices * units * purchased, describe)
