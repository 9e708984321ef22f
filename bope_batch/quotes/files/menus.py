"""A file's offers: those that were declared, the lines of one quote, and menus that were not."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.quotes import offers
from bope_batch.quotes.files.columns import Columns
from bope_batch.quotes.files.table_detection import Column, Sheet
from bope_batch.quotes.parsing import cells, identifiers
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import menus

_MOST_ROWS_OF_AN_ASKER = 200
_VERSIONS = ["(?:quote|offer)?(?:version|revision|rev|attempt)(?:no|nr|number)?"]


def offer_column(columns: Columns, sheet: Sheet, name: str) -> Column:
    """The column of this name, or several that tell offers apart together, as "week,shop" do."""
    if "," not in name or cells.matching_names(name, [column.name for column in sheet.columns]):
        return columns.find(name, "--offer")
    parts = (columns.find(part.strip(), "--offer").text for part in name.split(","))
    text = reduce(lambda first, second: first + ", " + second, parts)
    return Column(name, text, np.zeros(len(text), dtype=bool))


def check_offers(quotes: pd.DataFrame) -> None:
    """Refuse offers that cannot be, and give each one's rows its first time, in place."""
    if "offer" not in quotes:
        if "item" in quotes:
            raise InputError(
                "--item needs --offer, to tell which rows were shown together. If each was shown "
                "alone, leave --item out: the product is then a feature."
            )
        return
    menus.refuse_broken_offers(quotes["offer"], quotes.get("item"), offers.shared_codes(quotes))
    if "quoted_at" in quotes:
        quotes["quoted_at"] = menus.earliest(offers.offer_codes(quotes), quotes["quoted_at"])


def column_of_bundles(sheet: Sheet, quotes: pd.DataFrame) -> Column | None:
    """The id of quotes that have several lines, which are won or lost together."""
    if identifiers.likeliest_name(_VERSIONS, [column.name for column in sheet.columns]):
        return None
    known = quotes["purchased"].notna().to_numpy()
    for column in (c for c in sheet.columns if menus.names_offers(c.name)):
        groups = pd.factorize(cells.customers(column.text))[0]
        # Rows with one id and one price are more likely copies than lines.
        rows = known & ~menus.item_twice(groups, pd.factorize(quotes["price"])[0])
        if (
            menus.are_won_together(groups[rows], quotes["purchased"].to_numpy()[rows])
            and menus.are_at_one_time(groups[rows], _seconds(quotes[rows]))
            and np.bincount(groups + 1)[1:].max() <= menus.MAX_ITEMS
        ):
            return column
    return None


def undeclared_menu_warnings(
    sheet: Sheet, quotes: pd.DataFrame, features: pd.DataFrame, among: NDArray[np.bool_]
) -> Iterator[ModelWarning]:
    """From the columns that are no feature, among these rows. The estimator looks at the others."""
    rows = np.flatnonzero(among & quotes["purchased"].notna().to_numpy())
    sold, seconds = quotes["purchased"].to_numpy()[rows], _seconds(quotes.iloc[rows])

    def codes(column: Column) -> menus.Codes:
        return pd.factorize(column.text.iloc[rows], sort=True)[0]

    for column in (c for c in sheet.columns if c.name not in features):
        groups, is_named = pd.factorize(column.text.iloc[rows])[0], menus.names_offers(column.name)
        shared: dict[str, menus.Codes] = {"": groups}
        if seconds is not None and groups.max(initial=0) >= len(groups) / _MOST_ROWS_OF_AN_ASKER:
            shared[" and a time"] = menus.visits(groups, seconds)
        for more, own in shared.items():
            if menus.is_menu(own, sold, seconds, map(codes, sheet.columns), is_named=is_named):
                yield menus.undeclared_menu_warning(f"share a value of {column.name!r}{more}")
                return


def _seconds(quotes: pd.DataFrame) -> NDArray[np.int64] | None:
    if "quoted_at" not in quotes:
        return None
    return quotes["quoted_at"].to_numpy("datetime64[s]").astype(np.int64)
