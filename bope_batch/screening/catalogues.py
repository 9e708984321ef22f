"""Columns that name products, of which there may be a great many, and shops."""

import re

from bope_batch.errors import InputError

MAX_CATEGORIES = 100_000
# A text feature with more values than this is a catalogue.
FEW_CATEGORIES = 1_000

_SHOP = re.compile("store|shop|branch|outlet|site|location", re.IGNORECASE)
_PRODUCT = re.compile(
    "(?:product|prod|sku|item|article|artikel|part|upc|ean|gtin|isbn|asin|listing|stock)"
    "(?:id|key|code|no|nr|num|number|nummer|ref|name)|product|sku|item|article|upc|ean|gtin|isbn|asin"
)


def names_products(name: str) -> bool:
    """Whether a column of this name tells products apart, however rare each one is."""
    return bool(_PRODUCT.fullmatch(re.sub("[^a-z]", "", name.lower())))


def names_shops(name: str) -> bool:
    return bool(_SHOP.search(name))


def names_series(name: str) -> bool:
    """Whether a column of this name tells products, brands or shops apart, even by numbers."""
    return names_products(name) or names_shops(name) or "brand" in name.lower()


def refuse_too_many(name: str, count: int) -> None:
    if count > MAX_CATEGORIES:
        raise InputError(
            f"The feature {name!r} has {count:,} different values, and the limit for text is "
            f"{MAX_CATEGORIES:,}. Leave it out if it is an identifier. If it names products, give "
            "each one's group and its list price in its place."
        )
