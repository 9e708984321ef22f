"""Logged quotes, checked and put in an order that depends on their contents alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.inputs.checks import logged_price_vector, outcome_vector
from bope_batch.estimation.inputs.features import (
    Codes,
    Feature,
    as_frame,
    explained_share,
    read_features,
)
from bope_batch.estimation.inputs.roles import COLUMNS, DAY, Roles, as_column, read_roles
from bope_batch.estimation.inputs.screen import screen
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.evaluation import ModelWarning, adding

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # the multiplier of Fibonacci hashing
_ROUNDING = 1e-12
_HASHED_DIGITS = 1e6  # of a log price; coarse, so that no currency's rounding changes the order


@dataclass(frozen=True)
class LoggedQuotes:
    """The quotes to evaluate on and, for honest weights, earlier ones to fit the model on.

    Rows are in a random order, with each cluster's together.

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

    def snapped(self, prices: Array, baseline: Array | None = None) -> Array:
        """The caller's prices in this order."""
        return self.unrounded(self.ordered(prices), baseline)

    def unrounded(self, prices: Array, baseline: Array | None) -> Array:
        """A price that differs by rounding alone becomes unchanged, in place."""
        for same in (self.prices, *([] if baseline is None else [baseline])):
            np.copyto(prices, same, where=np.abs(prices - same) <= _ROUNDING * same)
        return prices

    @property
    def units(self) -> Array | float:
        return 1.0 if self.roles.quantities is None else self.roles.quantities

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
        """The same log, evaluated only where `counted` is true. Both are in the caller's order."""
        earlier = np.zeros(len(self.source) - self.n_given, dtype=bool)
        judged = np.flatnonzero(np.append(counted, earlier)[self.source])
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
    frame, all_prices, all_purchased = _checked("The log", features, prices, purchased)
    n_given, roles = len(all_prices), roles or {}
    as_given = roles
    if training is not None:
        if not isinstance(training, tuple | list) or len(training) not in (3, 4):
            raise InputError(
                "training must be the (features, prices, purchased) of earlier quotes."
            )
        earlier, earlier_prices, earlier_purchased = _checked("The training window", *training[:3])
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
    logs = log_prices(all_prices)
    columns.sort(key=lambda feature: _importance(feature, logs))
    source = _row_order(columns, logs, all_purchased, declared)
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


def _checked(what: str, features: Any, prices: Any, purchased: Any) -> tuple[Any, Array, Array]:
    vector = logged_price_vector(prices, purchased)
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
        joined[name] = pd.concat(parts, ignore_index=True)
    return joined


def _importance(feature: Feature, logs: Array) -> tuple[float, float, str]:
    """Sorts first the features that say the most about the price, whatever their names."""
    fingerprint = float(np.mean(np.sin(feature.codes % 7 + 3 * logs)))
    return -round(explained_share(feature.bins(), logs), 9), round(fingerprint, 9), feature.name


def _row_order(features: list[Feature], logs: Array, purchased: Array, roles: Roles) -> Codes:
    """By a hash of each quote's contents. Equal quotes are sorted by outcome, and then shuffled
    by a fixed lot, so that a place says nothing of an outcome.
    """
    parts = [feature.codes for feature in features] + [np.round(logs * _HASHED_DIGITS)]
    if roles.seconds is not None:
        parts.append(roles.seconds - roles.seconds.min())
    if roles.arms:
        parts.append(roles.arms.codes)
    key = np.zeros(len(logs), dtype=np.uint64)
    for part in parts:
        key = (key + part.astype(np.int64).view(np.uint64)) * _GOLDEN_RATIO
        key ^= key >> np.uint64(29)
    order = np.argsort((key << np.uint64(1)) | purchased.astype(np.uint64), kind="stable")
    is_next_same = np.diff(key[order] << np.uint64(1)) == 0
    tied = np.flatnonzero(np.append(is_next_same, False) | np.append(False, is_next_same))
    lots = np.random.default_rng(0).random(len(tied))
    order[tied] = order[tied[np.lexsort((lots, key[order[tied]] << np.uint64(1)))]]
    if roles.clusters is not None:
        # Clusters are numbered as they first appear, so that their ids do not matter.
        order = order[np.argsort(pd.factorize(roles.clusters[order])[0], kind="stable")]
    return order.astype(np.int32)
