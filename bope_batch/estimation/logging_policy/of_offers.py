"""The logging policy where rows were shown together: free items, and bundles at their total."""

from dataclasses import replace
from typing import Any

import numpy as np

from bope_batch.estimation.inputs.features import Feature
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, log_prices
from bope_batch.estimation.inputs.offers import Offers
from bope_batch.estimation.logging_policy.additive import AdditiveModel
from bope_batch.estimation.logging_policy.usual_price import LoggingPolicyFit, fit_logging_policy
from bope_batch.estimation.problem import Array, Mask
from bope_batch.screening.menus import differs_within


def fit_to_offers(log: LoggedQuotes, features: list[Feature], stable: bool) -> LoggingPolicyFit:
    """Each paid row's price is split as a quote's is. A free row stays at position 0."""
    roles, paid = log.all_roles, log.all_prices > 0
    assert roles.offers is not None
    offers, logs = Offers.of(roles.offers), log_prices(log.all_prices[paid])
    quantities = np.ones(len(paid)) if roles.quantities is None else roles.quantities
    of_lines = [
        x.take(paid.nonzero()[0]) for x in features if differs_within(offers.codes, x.codes).any()
    ]
    features = [feature.take(paid.nonzero()[0]) for feature in features]
    if roles.is_bundled:
        # A large order may get a discount on every line.
        usual = np.zeros(len(paid))
        usual[paid] = np.exp(AdditiveModel(of_lines, len(logs)).learn(logs))
        size = np.log(offers.total(usual * quantities)[paid])
        features.append(Feature.of_numbers("the size of the order", np.round(size, 2)))
    features = [feature for feature in features if np.ptp(feature.codes) > 0]
    found = fit_logging_policy(features, logs, roles.take(paid.nonzero()[0]), stable)
    if not paid.all():
        found = _with_free_rows(found, paid, offers)
    return _of_totals(found, log, offers, quantities) if roles.is_bundled else found


def _with_free_rows(found: LoggingPolicyFit, paid: Mask, offers: Offers) -> LoggingPolicyFit:
    def spread(values: Array) -> Array:
        whole = np.zeros(len(paid), dtype=values.dtype)
        whole[paid] = values
        return whole

    own: dict[str, Any] = {
        x: spread(y) for x, y in vars(found).items() if isinstance(y, np.ndarray)
    }
    if "periods" in own:
        own["periods"] = -offers.least(-own["periods"])
    return replace(found, **own, controls=tuple(map(spread, found.controls)))


def _of_totals(
    found: LoggingPolicyFit, log: LoggedQuotes, offers: Offers, quantities: Array
) -> LoggingPolicyFit:
    """Every line gets its bundle's figures, to which it adds by its usual worth."""
    usual = quantities * log.all_prices * np.exp(-found.deviation)
    total = offers.total(usual)
    shares = np.divide(usual, total, out=1 / offers.sizes, where=total > 0)

    def whole(logs: Array) -> Array:
        return np.log(offers.total(shares * np.exp(logs)))

    parts = ("deviation", "residual", "calendar", "arm_effect", "expected_effect")
    own: dict[str, Any] = {x: whole(y) for x in parts if (y := getattr(found, x)) is not None}
    level = log_prices(log.all_felt_prices) - own["deviation"] - own.get("calendar", 0)
    controls = tuple(offers.total(shares * x).astype(np.float32) for x in found.controls)
    return replace(found, **own, usual=level - level.mean(), controls=controls)
