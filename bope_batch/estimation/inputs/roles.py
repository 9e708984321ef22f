"""What a caller declares about the quotes: their times, arms, customers, offers and so on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.inputs.checks import check_choice, quantity_vector, unit_vector
from bope_batch.estimation.inputs.features import (
    MISSING,
    Codes,
    Feature,
    read_categories,
)
from bope_batch.estimation.problem import Array, Mask
from bope_batch.screening import menus
from bope_batch.screening.arms import read_arms, read_split
from bope_batch.screening.catalogues import FEW_CATEGORIES
from bope_batch.screening.spelling import Labels

RandomizedBy = Literal["quote", "customer", "day"]

HOUR, DAY = 3_600, 86_400
COLUMNS = ("quoted_at", "arms", "customers", "quantities", "offers", "items", "units", "batches")
ITEM = "item"  # the name of the items as a feature
_CONTROL = re.compile(
    r"\b(control|ctrl|ctl|baseline|holdout|champion|current|default|original)\b|^(a|0|0\.0|false)$"
)
# This many returning customers who all kept their arm cannot have drawn it anew for each quote.
_FEWEST_LOYAL = 10


@dataclass(frozen=True)
class Roles:
    """The declared columns, each None if it was not given.

    Attributes:
        seconds: Wall-clock times, in seconds since 1970.
        arms: MISSING outside the test. None unless at least two arms occur.
        customers: A number for each customer. None if nobody asked twice.
        randomized_by: What chance was applied to. None if nothing was declared random.
        offers: A number for each offer.
        units: The outcome, if it is a number sold.
        batches: A number for each row of counts that the quotes came from.
        is_bundled: An offer's rows are won or lost together, so it is one decision.
    """

    seconds: Codes | None = None
    arms: Feature | None = None
    customers: Codes | None = None
    quantities: Array | None = None
    randomized_by: RandomizedBy | None = None
    offers: Codes | None = None
    items: Feature | None = None
    units: Array | None = None
    batches: Codes | None = None
    is_bundled: bool = False

    def take(self, rows: Rows) -> "Roles":
        own = vars(self).items()
        taken: dict[str, Any] = {x: y[rows] for x, y in own if isinstance(y, np.ndarray)}
        taken |= {x: y.take(rows) for x, y in own if isinstance(y, Feature)}
        return replace(self, **taken)

    @property
    def is_menu(self) -> bool:
        """Whether a row's demand follows its own price and its siblings' apart."""
        return self.offers is not None and not self.is_bundled

    @property
    def clusters(self) -> Codes | None:
        """A number for each group of quotes whose outcomes may move together."""
        if self.randomized_by == "day" and self.seconds is not None:
            return ((self.seconds - self.seconds.min() // DAY * DAY) // DAY).astype(np.int32)
        return self.offers if self.customers is None else self.customers

    @property
    def control(self) -> int:
        """The arm that is named as a control, or else the largest."""
        assert self.arms is not None
        names = [label.lower().replace("_", " ") for label in self.arms.labels]
        found = [_CONTROL.search(name) for name in names]
        ranks = [0 if each is None else 2 if each[1] else 1 for each in found]
        return max(
            range(len(names)), key=lambda arm: (ranks[arm], self.arms and self.arms.counts[arm])
        )


def read_roles(given: Mapping[str, Any], purchased: Array) -> Roles:
    """`given` has the arguments of `fit` by name."""
    columns = {
        name: as_column(name, given[name], len(purchased))
        for name in COLUMNS
        if given.get(name) is not None
    }
    by = given.get("randomized_by")
    if by is not None:
        check_choice("randomized_by", by, get_args(RandomizedBy))
        needed = {"customer": "customers", "day": "quoted_at"}.get(by)
        if needed and needed not in columns:
            raise InputError(f'randomized_by is "{by}", which needs {needed}.')
    if given.get("split") is not None:
        read_split(given["split"])
        if "arms" not in columns:
            raise InputError("split gives the planned shares of a test, so it needs arms.")
    if "units" in columns and "quantities" in columns:
        raise InputError(
            "units are what was sold, and quantities what a quote asked for. Give only one of them."
        )
    arms = _arms(read_arms(columns["arms"])) if "arms" in columns else None
    seconds = wall_clock_seconds(columns["quoted_at"]) if "quoted_at" in columns else None
    declared = _offers(columns, arms, purchased)
    first: Rows = slice(None)
    if (offers := declared.offers) is None:
        customers = _customers(columns["customers"]) if "customers" in columns else None
    else:
        first = menus.first_rows(offers)[:-1]
        customers = _customers(columns["customers"].iloc[first]) if "customers" in columns else None
        customers = None if customers is None else customers[offers]
        seconds = None if seconds is None else menus.earliest(offers, pd.Series(seconds)).to_numpy()
    if "arms" in columns and arms is None:
        by = None
    elif arms and by is None:
        is_kept = customers is not None and _keep_their_arms(customers[first], arms.take(first))
        by = "customer" if is_kept else "quote"
    quantities = columns.get("quantities")
    return replace(
        declared,
        units=unit_vector(columns["units"]) if "units" in columns else None,
        batches=_numbered("batches", columns["batches"]) if "batches" in columns else None,
        seconds=seconds,
        arms=arms,
        customers=customers,
        quantities=None if quantities is None else quantity_vector(quantities, purchased),
        randomized_by=by,
    )


def as_column(name: str, values: Any, length: int) -> pd.Series:
    if isinstance(values, str) or np.ndim(values) != 1:
        raise InputError(f"{name} must have one value per quote; pass the column, not its name.")
    if len(values) != length:
        raise InputError(f"{name} has {len(values):,} entries; it needs {length:,}.")
    return pd.Series(values).reset_index(drop=True)


def wall_clock_seconds(times: pd.Series) -> Codes:
    """Times as their own zone's clock showed them."""
    remedy = "Give dates and times, or text such as 2026-05-04 13:30."
    if pd.api.types.is_numeric_dtype(times):
        raise InputError(f"quoted_at holds numbers. {remedy}")
    try:
        try:
            parsed = pd.to_datetime(times, format="ISO8601")
        except ValueError:
            # Offsets differ across a change of the clocks.
            each = (pd.to_datetime(time, format="ISO8601") for time in times)
            parsed = pd.Series([time if pd.isna(time) else time.tz_localize(None) for time in each])
    except (ValueError, TypeError) as error:
        raise InputError(f"quoted_at has a value that is no time. {remedy}") from error
    if parsed.isna().any():
        position = int(np.argmax(parsed.isna()))
        raise InputError(f"quoted_at is missing at position {position:,}; every quote needs one.")
    return parsed.dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def made_after(day: date | str, quoted_at: Any, n_quotes: int) -> Mask:
    """The quotes that a policy which was trained through this day has not seen."""
    if quoted_at is None:
        raise InputError("trained_through needs quoted_at, to tell which quotes came later.")
    try:
        last = np.datetime64(pd.to_datetime(str(day), format="ISO8601").date(), "D")
    except (ValueError, TypeError) as error:
        raise InputError(f"trained_through is {day!r}; give a date such as 2026-05-04.") from error
    seconds = wall_clock_seconds(as_column("quoted_at", quoted_at, n_quotes))
    if not (later := seconds // DAY > last.astype(np.int64)).any():
        raise InputError(f"No quote was made after {last}, so the policy has seen them all.")
    return later


def _offers(columns: Mapping[str, pd.Series], arms: Feature | None, purchased: Array) -> Roles:
    """The roles that describe offers."""
    if "offers" not in columns:
        if "items" in columns:
            raise InputError(
                "items (--item) needs offers (--offer), to tell which rows were shown together. "
                "If each was shown alone, make the product a feature."
            )
        return Roles()
    offers, items, names = _numbered("offers", columns["offers"]), None, None
    if "items" in columns:
        _numbered("items", columns["items"])
        items = read_categories(ITEM, columns["items"])
        names = pd.Series(pd.Categorical.from_codes(items.codes, pd.Index(items.labels)))
    shared = {"arms": arms.codes} if arms else {}
    if "customers" in columns:
        shared["customers"] = pd.factorize(columns["customers"])[0]
    menus.refuse_broken_offers(columns["offers"], names, shared)
    is_bundled = "units" not in columns and menus.are_won_together(offers, purchased)
    if items is None and not is_bundled and menus.differs_within(offers, purchased > 0).any():
        raise InputError(
            "Some offers sold only some of their rows, so offers (--offer) needs items (--item), "
            "to name each row's product."
        )
    return Roles(offers=offers, items=items, is_bundled=is_bundled or items is None)


def _numbered(name: str, ids: pd.Series) -> Codes:
    codes, distinct = pd.factorize(ids)
    if (unknown := _is_blank(distinct)[codes]).any():
        position = int(np.argmax(unknown))
        raise InputError(f"{name} is missing at position {position:,}; every row needs one.")
    return codes.astype(np.int32)


def _is_blank(distinct: Any) -> Mask:
    """For each id, and last for a missing one."""
    return np.array([isinstance(each, str) and not each.strip() for each in distinct] + [True])


def _arms(arms: Labels) -> Feature | None:
    if (count := len(arms.names)) > FEW_CATEGORIES:
        raise InputError(f"arms has {count:,} different labels; give each quote's test arm.")
    return Feature("arm", arms.codes, None, arms.names) if count > 1 else None


def _customers(ids: pd.Series) -> Codes | None:
    """A quote with no id is taken for a new customer."""
    codes, distinct = pd.factorize(ids)
    unknown = _is_blank(distinct)[codes]
    codes[unknown] = len(distinct) + np.arange(unknown.sum())
    return codes.astype(np.int32) if np.bincount(codes).max() > 1 else None


def _keep_their_arms(customers: Codes, arms: Feature) -> bool:
    tested = arms.codes != MISSING
    seen = pd.Series(arms.codes[tested]).groupby(customers[tested]).agg(["min", "max", "size"])
    return bool((seen["min"] == seen["max"]).all() and (seen["size"] - 1).sum() >= _FEWEST_LOYAL)
