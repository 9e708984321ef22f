"""The checks of `bope_batch.screening`, applied to a log as it is read."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.estimation.blocks import group_sums
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.roles import DAY, Roles
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import arms, menus, sales, spelling, traffic, zeros
from bope_batch.screening.catalogues import names_products, names_series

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
        if len(labels) >= max(_FEWEST_IDS, len(feature.codes) / 2) and not names_products(name):
            yield spelling.identifier_warning(name)
    first = slice(None) if roles.offers is None else np.unique(roles.offers, return_index=True)[1]
    if given.get("arms") is not None:
        test, by = arms.read_arms(pd.Series(given["arms"]).iloc[first]), given.get("randomized_by")
        lots = roles.take(first)
        days = None if lots.seconds is None else lots.seconds // DAY - lots.seconds.min() // DAY
        yield from spelling.merge_warnings("The arms", test.merged)
        yield from arms.split_warnings(test, given.get("split"), by, lots.customers, days)
        if lots.customers is not None:
            yield from arms.crossover_warnings(test, lots.customers, by)

    units = roles.quantities if roles.units is None else roles.units

    def describe(row: int) -> str:
        said = f"{prices[row]:,.2f}"
        if units is not None:
            said = f"{units[row]:,.10g} units at {said}"
        if roles.seconds is not None:
            said += f", quoted on {np.datetime64(int(roles.seconds[row]), 's').item()}"
        return said if names is None else f"{said} ({names.name or 'index'} {names[row]})"

    if roles.seconds is not None:
        sold = purchased if roles.offers is None else np.bincount(roles.offers, purchased) > 0
        yield from traffic.unusual_day_warnings(roles.seconds[first] // DAY, 1.0 * sold)
    if roles.items is not None:
        yield from spelling.merge_warnings("The items", roles.items.merged)
        yield from menus.sometimes_free_warnings(roles.items.codes, roles.items.labels, prices)
    features = [feature.take(slice(len(prices))) for feature in features]
    if roles.units is not None:
        days = None if roles.seconds is None else roles.seconds // DAY
        yield from zeros.missing_zero_warnings(roles.units, days, _series(features, roles))
    else:
        paid = purchased * (prices > 0)
        yield from sales.only_sales_warnings(
            paid if roles.offers is None else group_sums(roles.offers, paid)
        )
        if roles.offers is None and roles.batches is None:
            yield from islice(_undeclared_menus(features, purchased, roles), 1)
    yield from sales.large_order_warnings(
        prices * (1.0 if units is None else units) * purchased, describe
    )


def _undeclared_menus(
    features: list[Feature], purchased: Array, roles: Roles
) -> Iterator[ModelWarning]:
    """Rows that were shown together share their customer, their time, or a value of a feature."""
    ids = {
        f"share a value of {x.name!r}": x.codes for x in features if len(x.counts) >= _FEWEST_IDS
    }
    if roles.customers is not None:
        ids["share a customer"] = roles.customers
    if roles.seconds is not None:
        ids["share a time"] = pd.factorize(roles.seconds)[0]
        if roles.customers is not None:
            ids["share a customer and a time"] = menus.visits(roles.customers, roles.seconds)
    named = {f"share a value of {x.name!r}" for x in features if menus.names_offers(x.name)}
    for what, groups in ids.items():
        columns = (feature.codes for feature in features)
        yield from menus.undeclared_warnings(
            what, groups, purchased, roles.seconds, columns, is_named=what in named
        )


def _series(features: list[Feature], roles: Roles) -> Codes:
    """Each row's product and shop: its customer, item and text features, as far as they repeat."""
    found = np.zeros(len(roles.units) if roles.units is not None else 0, dtype=np.int64)
    labels = [
        x for x in (roles.items, *features) if x and (x.values is None or names_series(x.name))
    ]
    if roles.seconds is None:
        return found
    days = pd.factorize(roles.seconds // DAY)[0]
    columns = [x.codes + 1 for x in labels] + ([] if roles.customers is None else [roles.customers])
    # The finest columns come first, and none is added once a series has one row for a day.
    for codes in sorted(columns, key=lambda codes: -int(codes.max())):
        if not menus.item_twice(found, days).any():
            break
        found = pd.factorize(found * (int(codes.max()) + 1) + codes)[0]
    return found
