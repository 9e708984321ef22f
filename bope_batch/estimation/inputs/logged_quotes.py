"""Logged quotes, checked and put in an order that depends on their contents alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import Rows, group_sums, sample
from bope_batch.estimation.inputs.checks import logged_price_vector, outcome_vector, price_vector
from bope_batch.estimation.inputs.features import (
    Codes,
    Feature,
    as_frame,
    explained_share,
    read_features,
)
from bope_batch.estimation.inputs.menu_features import with_menu_features
from bope_batch.estimation.inputs.offers import Offers
from bope_batch.estimation.inputs.order import row_order
from bope_batch.estimation.inputs.roles import COLUMNS, DAY, Roles, as_column, read_roles
from bope_batch.estimation.inputs.screen import screen
from bope_batch.estimation.links import LOG, LOGIT, Link
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.evaluation import ModelWarning, adding
from bope_batch.screening.menus import whole_offers

_ROUNDING = 1e-12
_BEYOND_ALL_UNITS = 10


@dataclass(frozen=True)
class LoggedQuotes:
    """The quotes to evaluate on and, for honest weights, earlier ones to fit the model on.

    Rows are in a random order, with each cluster's together, and each offer's. Without declared
    offers, every row is an offer of its own.

    Attributes:
        source: Each row's position among the quotes as given, with the earlier ones after them.
        n_given: How many quotes were given, the earlier ones aside.
        judged: The rows to evaluate on, if not all.
        warnings: What reading the quotes showed, before anything was fitted.
        day_codes: Each evaluated quote's day in a ledger, if bounds are to be split by day.
        weights: How much each evaluated quote counts in an estimand, if not 1. Their mean is 1.
    """

    features: list[Feature]
    all_prices: Array
    all_purchased: Array
    all_roles: Roles
    source: Codes
    n_given: int
    judged: Codes | None = None
    warnings: tuple[ModelWarning, ...] = ()
    day_codes: Codes | None = None
    weights: Array | None = None

    @property
    def evaluated(self) -> Rows:
        return slice(None) if self.judged is None else self.judged

    @cached_property
    def training(self) -> Codes | None:
        """The earlier quotes' rows."""
        earlier = len(self.source) > self.n_given
        return np.flatnonzero(self.source >= self.n_given) if earlier else None

    @property
    def n_quotes(self) -> int:
        return len(self.prices)

    @cached_property
    def prices(self) -> Array:
        return self.all_prices[self.evaluated]

    @cached_property
    def purchased(self) -> Array:
        return self.all_purchased[self.evaluated]

    @cached_property
    def roles(self) -> Roles:
        return self.all_roles.take(self.evaluated)

    @cached_property
    def clusters(self) -> Codes | None:
        return self.roles.clusters

    @property
    def all_outcomes(self) -> Array:
        """What demand is the mean of: the units sold, or else the sale."""
        return self.all_purchased if self.all_roles.units is None else self.all_roles.units

    @property
    def outcomes(self) -> Array:
        return self.purchased if self.roles.units is None else self.roles.units

    @property
    def link(self) -> Link:
        return LOGIT if self.all_roles.units is None else LOG

    @cached_property
    def most_demand(self) -> float:
        """Units have no limit, so theirs is one that no mean comes near."""
        return (
            1.0
            if self.link is LOGIT
            else _BEYOND_ALL_UNITS * max(float(self.all_outcomes.max()), 1)
        )

    @cached_property
    def offers(self) -> Offers | None:
        return None if self.roles.offers is None else Offers.of(self.roles.offers)

    def offers_in(self, rows: Rows) -> Offers:
        """Those of some evaluated rows, which must split no offer."""
        assert self.roles.offers is not None
        return Offers.of(self.roles.offers[rows])

    @property
    def first_rows(self) -> Rows:
        """One row of each offer."""
        return slice(None) if self.offers is None else self.offers.starts

    @property
    def n_offers(self) -> int:
        return self.n_quotes if self.offers is None else len(self.offers.starts)

    @property
    def measures(self) -> dict[str, Any]:
        """A result's `per` and `outcome`."""
        if self.roles.units is not None:
            return {"per": "offer" if self.offers else "row", "outcome": "units"}
        is_basket = (
            self.roles.is_menu and self.by_offer(self.purchased * (self.prices > 0)).max() > 1
        )
        return {"per": "offer" if self.offers else None, "outcome": "items" if is_basket else None}

    @property
    def has_sold(self) -> Mask:
        """Whether each offer sold a paid item. Units may never be 0, so must pass their mean."""
        sold = self.by_offer(self.outcomes * (self.prices > 0))
        return sold > (0 if self.roles.units is None else sold.mean())

    def by_offer(self, per_row: Array) -> Array:
        """Each offer's sum."""
        return per_row if self.offers is None else group_sums(self.offers.codes, per_row)

    def sample(self, most: int) -> Rows:
        """About this many of the evaluated rows, in whole offers."""
        if self.offers is None or self.n_quotes <= most:
            return sample(self.n_quotes, most)
        drawn = np.zeros(self.n_offers, dtype=bool)
        drawn[sample(self.n_offers, max(most * self.n_offers // self.n_quotes, 1))] = True
        return np.flatnonzero(drawn[self.offers.codes])

    def felt(self, prices: Array, rows: Rows = slice(None)) -> Array:
        """The prices that decisions were about, for these rows at these prices."""
        return prices if self.offers is None else _felt(prices, self.roles.take(rows), self._token)

    @cached_property
    def felt_prices(self) -> Array:
        return self.felt(self.prices)

    @cached_property
    def all_felt_prices(self) -> Array:
        if self.all_roles.offers is None:
            return self.all_prices
        return _felt(self.all_prices, self.all_roles, self._token)

    @cached_property
    def _token(self) -> float:
        return float(np.median(self.all_prices[self.all_prices > 0]))

    def counted_as_sale(self, rows: Rows = slice(None)) -> Array | float:
        """What a row's outcome adds to its offer's conversion. A free item adds nothing."""
        if self.offers is None:
            return 1.0
        return (
            1 / self.offers.sizes[rows] if self.roles.is_bundled else 1.0 * (self.prices[rows] > 0)
        )

    def snapped(
        self, values: Any, baseline: Array | None = None, name: str = "The policy's price"
    ) -> Array:
        """The caller's prices, checked and in this order."""
        prices = self.ordered(price_vector(name, values, self.n_given, self.offers is not None))
        if self.offers is not None and ((prices == 0) != (self.prices == 0)).any():
            raise InputError(
                f"{name} must be 0 on just the rows whose logged price is 0. The log cannot tell "
                "what a free item would sell at a price, or a paid one for nothing."
            )
        return self.unrounded(prices, baseline)

    def unrounded(self, prices: Array, baseline: Array | None) -> Array:
        """A price that differs by rounding alone becomes unchanged, in place."""
        for same in (self.prices, *([] if baseline is None else [baseline])):
            np.copyto(prices, same, where=np.abs(prices - same) <= _ROUNDING * same)
        return prices

    @property
    def quantities(self) -> Array | float:
        return 1.0 if self.roles.quantities is None else self.roles.quantities

    @property
    def takings(self) -> Array:
        return self.prices * self.quantities * self.outcomes

    @cached_property
    def days(self) -> int | None:
        """The days from the first quote to the last, if times are known."""
        seconds = self.roles.seconds
        return None if seconds is None else int(seconds.max() // DAY - seconds.min() // DAY) + 1

    def positions(self, rows: Rows) -> Rows:
        """Where these evaluated quotes lie among all rows."""
        return rows if self.judged is None else self.judged[rows]

    def ordered(self, per_quote: NDArray[Any]) -> NDArray[Any]:
        """The caller's values in this log's order."""
        return per_quote[self.source[self.evaluated]]

    def as_given(self, per_quote: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `ordered`."""
        values = np.zeros(self.n_given, dtype=per_quote.dtype)
        values[self.source[self.evaluated]] = per_quote
        return values

    def restricted(self, counted: Mask, days: Codes | None) -> "LoggedQuotes":
        """The same log, evaluated only on the offers that are `counted` whole.

        Both arguments are in the caller's order.
        """
        earlier = np.zeros(len(self.source) - self.n_given, dtype=bool)
        is_judged = np.append(counted, earlier)[self.source]
        if self.all_roles.offers is not None:
            is_judged = ~whole_offers(self.all_roles.offers, ~is_judged)
        judged = np.flatnonzero(is_judged)
        return replace(
            self, judged=judged, day_codes=None if days is None else days[self.source[judged]]
        )


def read_log(
    features: Any,
    prices: Any,
    purchased: Any,
    training: Any = None,
    roles: Mapping[str, Any] | None = None,
    *,
    known: Iterable[ModelWarning] = (),
    names: pd.Index | None = None,
) -> LoggedQuotes:
    """Check and order the arguments of `fit`, paired by position. A quantity is a feature too.

    Args:
        known: The warnings on the file, the snapshot or the arguments that these came from.
        names: What to call each quote in a message, such as its line.
    """
    as_given = roles = roles or {}
    has_offers = roles.get("offers") is not None
    frame, all_prices, all_purchased = _checked("The log", features, prices, purchased, has_offers)
    n_given = len(all_prices)
    if training is not None:
        if not isinstance(training, tuple | list) or len(training) not in (3, 4):
            raise InputError(
                "training must be the (features, prices, purchased) of earlier quotes."
            )
        earlier, earlier_prices, earlier_purchased = _checked(
            "The training window", training[0], training[1], training[2], has_offers
        )
        if set(earlier.columns) != set(frame.columns):
            raise InputError(
                f"The training window has the features {list(earlier.columns)}, but the log has "
                f"{list(frame.columns)}. Give both the same."
            )
        roles = _joined(roles, n_given, dict(*training[3:]), len(earlier_prices))
        frame = pd.concat([frame, earlier], ignore_index=True)
        all_prices = np.concatenate([all_prices, earlier_prices])
        all_purchased = np.concatenate([all_purchased, earlier_purchased])
    declared, columns = read_roles(roles, all_purchased), read_features(frame)
    own = slice(n_given)
    found = screen(
        columns, all_prices[own], all_purchased[own], declared.take(own), as_given, names
    )
    warnings = adding(known, found)
    if declared.quantities is not None and np.ptp(declared.quantities) > 0:
        columns.append(Feature.of_numbers("quantity", declared.quantities))
    if declared.offers is not None:
        columns = with_menu_features(columns, declared, all_prices)
    logs = log_prices(np.where(all_prices > 0, all_prices, all_prices.max()))
    columns.sort(key=lambda feature: _importance(feature, logs))
    source = row_order(columns, logs, all_purchased, declared)
    for place, column in enumerate(columns):
        columns[place] = column.take(source)
    return LoggedQuotes(
        features=columns,
        all_prices=all_prices[source],
        all_purchased=all_purchased[source],
        all_roles=declared.take(source),
        source=source,
        n_given=n_given,
        judged=None if training is None else np.flatnonzero(source < n_given),
        warnings=warnings,
    )


def log_prices(prices: Array) -> Array:
    """Rounded far below a cent, so that every currency gives the very same numbers."""
    return np.round(np.log(prices / prices.max()), 10)


def _felt(prices: Array, roles: Roles, token: float) -> Array:
    """A bundle's is its total. A free item's is a `token` that never moves, and has a logarithm."""
    if roles.is_bundled and roles.offers is not None:
        amounts = prices if roles.quantities is None else prices * roles.quantities
        prices = Offers.of(roles.offers).total(amounts)
    return np.where(prices > 0, prices, token)


def _checked(
    what: str, features: Any, prices: Any, purchased: Any, free: bool
) -> tuple[Any, Array, Array]:
    vector = logged_price_vector(prices, purchased, free)
    if len(vector) == 0:
        raise InputError(f"{what} has no quotes. Give at least one.")
    return as_frame(features, len(vector)), vector, outcome_vector(purchased, len(vector))


def _joined(
    roles: Mapping[str, Any], n_given: int, earlier: Mapping[str, Any], n_earlier: int
) -> dict[str, Any]:
    joined = dict(roles)
    for name in (name for name in COLUMNS if roles.get(name) is not None):
        if earlier.get(name) is None:
            raise InputError(
                f"The log has {name}, so the training window needs it too. Give training a fourth "
                f'item, such as {{"{name}": ...}}.'
            )
        parts = as_column(name, roles[name], n_given), as_column(name, earlier[name], n_earlier)
        if name in ("offers", "batches"):
            parts = parts[0], "earlier " + parts[1].astype("str")
        joined[name] = pd.concat(parts, ignore_index=True)
    return joined


def _importance(feature: Feature, logs: Array) -> tuple[float, float, str]:
    """Sorts first the features that say the most about the price, whatever their names."""
    fingerprint = float(np.mean(np.sin(feature.codes % 7 + 3 * logs)))
    groups = feature.codes if feature.is_catalogue else feature.bins()
    return -round(explained_share(groups, logs), 9), round(fingerprint, 9), feature.name
