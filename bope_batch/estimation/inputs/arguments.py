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
        pairing = Pairing.of(given["features"], given["prices"], given["purchased"])
        found, doubts = pairing.aligned(given)
        times, n_quotes = found.get("quoted_at"), np.size(found["prices"])
        if trained_through is not None:
            pairing = pairing.keeping(made_after(trained_through, times, n_quotes))
        if attribution_days is not None:
            pairing = pairing.keeping(~_still_open(attribution_days, times, n_quotes))
        if pairing.kept is not None and not pairing.kept.any():
            raise InputError(
                f"attribution_days is {attribution_days:g}, which leaves no quote that is old "
                "enough to judge. Give a longer log, or fewer days."
            )
        return cls(found, pairing, tuple(doubts))

    def kept(self, name: str) -> Any:
        return self.pairing.cut(name, self.given[name])

    def log(self, training: Any = None) -> LoggedQuotes:
        doubts = self.warnings
        if isinstance(training, tuple | list) and len(training) in (3, 4):
            columns = dict(zip(_LOGGED, training, strict=False)) | dict(*training[3:])
            earlier = Arguments.read(columns)
            roles = {name: earlier.given[name] for name in COLUMNS if name in earlier.given}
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


def _still_open(days: Any, quoted_at: Any, n_quotes: int) -> np.ndarray:
    if isinstance(days, bool) or not (isinstance(days, Real) and 0 <= float(days) < math.inf):
        raise InputError(f"attribution_days is {days!r}; give a number of days, such as 7.")
    if quoted_at is None:
        raise InputError("attribution_days needs quoted_at, to tell which quotes are the latest.")
    seconds = wall_clock_seconds(as_column("quoted_at", quoted_at, n_quotes))
    return ages(seconds) < float(days) * DAY
