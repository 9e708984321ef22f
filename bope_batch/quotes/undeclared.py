"""Columns that look like a role that nobody declared."""

import re

import pandas as pd

from bope_batch.quotes.parsing import cells, feature_types, identifiers
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.roles import CUSTOMER, ROLES
from bope_batch.results.evaluation import ModelWarning

_NAMES_CUSTOMERS = re.compile(f"{CUSTOMER}(?:name|code|num|nummer|hash|email)?|e?mail(?:address)?")
_NAMES_OTHERS = re.compile(
    "product|sku|item|article|model|store|shop|branch|agent|rep|zip|post|region|area|campaign|plan"
    "|quote|offer|order"
)
_CODE = r"[A-Za-z]{1,10}[-_ #]?\d{3,}|[^@ ]+@[^@ ]+|[0-9a-fA-F-]{32,}"
_FEWEST_CODES = 3

_CONSEQUENCE = {
    "customer_id": "looks like a customer id, and repeats. Each row counts as a customer of its "
    "own, so the bounds may be too confident",
    "quantity": "looks like a quantity. If the price is per unit, every order counts as one unit, "
    "and the lift can be far off where large orders mind the price more",
}


def named_role(name: str) -> str | None:
    """The role that a column of this name may have."""
    if any(identifiers.is_named(key, name) for key in (identifiers.CUSTOMER_KEY, _NAMES_CUSTOMERS)):
        return "customer_id"
    return "quantity" if identifiers.likeliest_name(ROLES["quantity"].patterns, [name]) else None


def resembled_role(name: str, text: pd.Series) -> str | None:
    """The role that would change the result if this column were declared as it."""
    if named_role(name) == "quantity":
        numbers = database_numbers(cells.blank_missing(text.drop_duplicates()).dropna())
        return "quantity" if numbers.nunique() > 1 and (numbers >= 0).all() else None
    return "customer_id" if holds_customers(name, text) and _repeats(text) else None


def holds_customers(name: str, text: pd.Series) -> bool:
    """Whether the values are customers' ids, however few customers there are."""
    if identifiers.is_named(identifiers.CUSTOMER_KEY, name):
        return True
    distinct = cells.customers(text.head(identifiers.SAMPLE_ROWS).drop_duplicates()).dropna()
    codes = len(distinct) >= _FEWEST_CODES and bool(distinct.str.fullmatch(_CODE).all())
    many = len(distinct) >= identifiers.MANY
    if named_role(name) == "customer_id":
        # "customer" may also hold new and returning, and "account" a balance.
        return codes or (many and not distinct.str.fullmatch(r"-?\d*[.,]\d+").any())
    return codes and many and not _NAMES_OTHERS.search("".join(feature_types.name_words(name)))


def undeclared_warning(name: str, role: str, remedy: str) -> ModelWarning:
    return ModelWarning("undeclared_role", f"{name!r} {_CONSEQUENCE[role]}. {remedy}")


def _repeats(text: pd.Series) -> bool:
    return bool(cells.customers(text).dropna().duplicated().any())
