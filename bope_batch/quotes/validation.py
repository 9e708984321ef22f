"""Which quotes are left out, and why: one set of rules for files and warehouses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bope_batch.errors import InputError
from bope_batch.quotes.roles import LARGEST, POSITIVE, ROLES, Rule
from bope_batch.screening.menus import whole_offers

# Healthy logs have these too. Every other reason quarantines the row.
ROUTINE = {
    "undated": "no timestamp, so it belongs to no window",
    "too_young": "younger than the attribution window",
    "duplicate": "delivered more than once",
    "still_open": "not yet decided",
    "repeat_customer": "not the customer's first quote",
    "free": "a price of 0",
}
_FINITE_FEATURE = Rule(
    "invalid_feature",
    "a word or an infinity in a numeric feature",
    filled=False,
    between=(-LARGEST, LARGEST),
)
# A row that has several faults is counted under the first. Its time leads, since a row without
# one may not belong to the window at all.
_TIME_FIRST = sorted(ROLES.values(), key=lambda role: role.kind != "time")
_RULES = [(rule.column or role.name, rule) for role in _TIME_FIRST for rule in role.rules]
RULES = {rule.reason: rule for _, rule in [*_RULES, ("", _FINITE_FEATURE)]}
REASONS = ROUTINE | {reason: rule.fault for reason, rule in RULES.items()}
REASONS["bad_offer"] = "a bad row elsewhere in its offer"

# A pattern that chance would give this seldom is a fault of the column.
_BY_CHANCE = 1e-9


class Check(NamedTuple):
    """A rule, and the name and values of a column that it applies to."""

    rule: Rule
    column: str
    values: pd.Series

    def broken(self) -> pd.Series:
        missing = self.values.isna()
        outside = self.rule.between is not None and ~self.values.between(*self.rule.between)
        return (missing & self.rule.filled) | (~missing & outside)


def checks(
    quotes: pd.DataFrame, features: pd.DataFrame, leave_out_free: bool = False
) -> Iterator[Check]:
    """Every rule that applies to these role columns and features, in order."""
    if leave_out_free or "offer" in quotes:
        quotes = quotes.assign(price=quotes["price"].replace(0, POSITIVE[0]))
    yield from (Check(rule, name, quotes[name]) for name, rule in _RULES if name in quotes)
    numeric = features.select_dtypes(float)
    yield from (Check(_FINITE_FEATURE, str(name), numeric[name]) for name in numeric)


def quarantine_reasons(
    quotes: pd.DataFrame, features: pd.DataFrame, leave_out_free: bool = False
) -> pd.Series:
    """The first reason to leave out each row, which is missing for a valid one.

    An offer goes whole, since its other rows alone would be a menu that nobody was shown.
    """
    codes, names = np.full(len(quotes), -1, dtype=np.int8), list(REASONS)
    for check in reversed(list(checks(quotes, features, leave_out_free))):
        codes[check.broken().to_numpy()] = names.index(check.rule.reason)
    if "offer" in quotes:
        is_bad = whole_offers(pd.factorize(quotes["offer"])[0], codes >= 0)
        codes[is_bad & (codes < 0)] = names.index("bad_offer")
    if leave_out_free:
        codes[(quotes["price"] == 0).to_numpy() & (codes < 0)] = names.index("free")
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)), quotes.index)


def refuse_quantity_of_sales(quantities: pd.Series, purchased: pd.Series) -> None:
    """Refuse a quantity that is the units bought: refusals have none, or all have one filler."""
    known = quantities.where(quantities > 0)
    sold, refused = known[purchased == 1], known[purchased == 0]
    if sold.empty or refused.empty:
        return
    filler = refused.max()
    if refused.isna().mean() > 0.5 > sold.isna().mean():
        found = f"is empty or 0 on {refused.isna().mean():.0%} of the quotes that were refused"
    elif (
        refused.min() == filler
        # The chance that a quantity which ignores the outcome differs on sales alone.
        and (len(sold) / (len(sold) + len(refused))) ** (sold.dropna() != filler).sum() < _BY_CHANCE
    ):
        found = f"is {filler:g} on every quote that was refused, and varies only on sales"
    else:
        return
    raise InputError(
        f"The quantity {found}, so it is the units bought, and not the units asked for. That "
        "cannot work: it gives the outcome away, and what a refused order would have been worth "
        "is unknown. Use a column that is filled when the quote is made, or declare no quantity "
        "and count each sale as one unit."
    )
