"""What a row's price and demand may follow in its offer: its item, and what else is shown."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bope_batch.estimation.inputs.features import MISSING, Codes, Feature
from bope_batch.estimation.inputs.order import hashed_sets
from bope_batch.estimation.inputs.roles import ITEM, Roles
from bope_batch.estimation.problem import Array
from bope_batch.screening.menus import differs_within

_OFFERS_PER_MENU, _MOST_MENUS = 20, 100  # for the set of items shown to be a feature
_MOST_OF_SIBLINGS = 8


def with_menu_features(features: list[Feature], roles: Roles, prices: Array) -> list[Feature]:
    assert roles.offers is not None
    sizes = np.bincount(roles.offers).astype(float)[roles.offers]
    added = [
        Feature.of_numbers("rows in the offer", sizes),
        Feature.of_numbers("free", 1.0 * (prices == 0)),
    ]
    if roles.items is not None:
        features = [
            replace(x, name=f"feature.{ITEM}") if x.name == ITEM else x
            for x in features
            if not (x.name == ITEM and x.repeats(roles.items))
        ]
        added.append(roles.items)
    if roles.items is not None and roles.is_menu:
        shown = hashed_sets(roles.items.codes * 2 + (prices == 0), roles.offers)
        if shown.max() < min(len(shown) / _OFFERS_PER_MENU, _MOST_MENUS):
            labels = tuple(f"menu {j + 1}" for j in range(shown.max() + 1))
            added.append(Feature("the menu shown", shown[roles.offers], None, labels))
        own = sorted((x for x in features if not x.repeats(roles.items)), key=lambda x: x.name)
        added += islice(_of_siblings(own, roles.offers), _MOST_OF_SIBLINGS)
    return features + [feature for feature in added if np.ptp(feature.codes) > 0]


def _of_siblings(features: list[Feature], offers: Codes) -> Iterator[Feature]:
    """The sum of their ranks in each number or flag that rows differ in, such as an advert."""
    for feature in features:
        is_ordered = feature.values is not None or len(feature.counts) == 2
        if is_ordered and differs_within(offers, feature.codes).any():
            ranks = np.where(feature.codes == MISSING, 0, feature.codes).astype(float)
            yield Feature.of_numbers(
                f"the others' {feature.name}", np.bincount(offers, ranks)[offers] - ranks
            )
