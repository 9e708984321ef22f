"""The log that a Python caller means: its columns paired up, less the quotes not to be judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.checks import finite_vector, logged_price_vector, unit_vector
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, read_log
from bope_batch.estimation.inputs.pairing import Pairing
from bope_batch.estimation.inputs.roles import (
    COLUMNS,
    DAY,
    as_column,
    made_after,
    wall_clock_seconds,
)
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.menus import whole_offers
from bope_batch.screening.sales import ages


@dataclass(frozen=True, eq=False)
class Arguments:
    """Those of `fit` that describe the quotes, by name, with every column in the quotes' order."""

    given: dict[str, Any]
    pairing: Pairing
    warnings: tuple[ModelWarning, ...]

    @classmethod
    def read(
        cls,
        given: Mapping[str, Any],
        attribution_days: float | None = None,
        trained_through: date | str | None = None,
    ) -> "Arguments":
        units = given.get("units")
        outcomes = given["purchased"] if units is None else units
        pairing = Pairing.of(given["features"], given["prices"], outcomes)
        found, doubts = pairing.aligned(given)
        found["purchased"] = sold_anything(found["purchased"], found.get("units"))
        times, n_quotes = found.get("quoted_at"), np.size(found["prices"])
        if trained_through is not None:
            pairing = pairing.keeping(made_after(trained_through, times, n_quotes))
        if attribution_days is not None:
            pairing = pairing.keeping(~_still_open(attribution_days, times, n_quotes))
        if pairing.kept is not None and found.get("offers") is not None:
            offers = pd.factorize(as_column("offers", found["offers"], n_quotes))[0]
            pairing = pairing.keeping(~whole_offers(offers, ~pairing.kept))
        if pairing.kept is not None and not pairing.kept.any():
            raise InputError(
                f"attribution_days is {attribution_days:g}, which leaves no quote that is old "
                "enough to judge. Give a longer log, or fewer days."
            )
        if given.get("leave_out_free"):
            is_free = logged_price_vector(found["prices"], found["purchased"], free=True) == 0
            pairing = pairing.keeping(~is_free)
            note = f"Left out {is_free.sum():,} of {n_quotes:,} rows for their price of 0."
            doubts += [ModelWarning("left_out_quotes", note)] * bool(is_free.any())
        return cls(found, pairing, tuple(doubts))

    def kept(self, name: str) -> Any:
        return self.pairing.cut(name, self.given[name])

    def log(self, training: Any = None) -> LoggedQuotes:
        doubts = self.warnings
        if isinstance(training, tuple | list) and len(training) in (3, 4):
            columns = dict(zip(_LOGGED, training, strict=False)) | dict(*training[3:])
            columns["leave_out_free"] = self.given.get("leave_out_free")
            earlier = Arguments.read(columns)
            roles = {name: earlier.kept(name) for name in COLUMNS if name in earlier.given}
            training = *map(earlier.kept, _LOGGED), roles
            doubts += earlier.warnings
        labels = self.pairing.labels
        if labels is None or len(labels) != np.size(self.given["prices"]):
            labels = pd.RangeIndex(np.size(self.given["prices"]), name="position")
        return read_log(
            self.kept("features"),
            self.kept("prices"),
            self.kept("purchased"),
            training,
            self.given | {name: self.kept(name) for name in COLUMNS},
            known=doubts,
            names=labels if self.pairing.kept is None else labels[self.pairing.kept],
        )


_LOGGED = ("features", "prices", "purchased")


def sold_anything(purchased: Any, units: Any) -> Any:
    """`purchased`, which follows from any `units`."""
    if units is None:
        if purchased is None:
            raise InputError("purchased is missing. Give it, or the numbers sold as units.")
        return purchased
    sold = unit_vector(units) > 0
    if purchased is not None and not np.array_equal(
        finite_vector("purchased", purchased) > 0, sold
    ):
        raise InputError("units replaces purchased, and the two disagree. Pass None as purchased.")
    return sold


def _still_open(days: Any, quoted_at: Any, n_quotes: int) -> np.ndarray:
    if isinstance(days, bool) or not (isinstance(days, Real) and 0 <= float(days) < math.inf):
        raise InputError(f"attribution_days is {days!r}; give a number of days, such as 7.")
    if quoted_at is None:
        raise InputError("attribution_days needs quoted_at, to tell which quotes are the latest.")
    seconds = wall_clock_seconds(as_column("quoted_at", quoted_at, n_quotes))
    return ages(seconds) < float(days) * DAY
