"""A table of role columns, seen offer by offer. Without an `offer` column each row is one."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.results.evaluation import Basis, Per
from bope_batch.screening import menus
from bope_batch.screening.arms import read_arms
from bope_batch.screening.spelling import read_labels


def offer_codes(quotes: pd.DataFrame) -> menus.Codes:
    """From 0 in the order in which they first appear, and -1 where the id is missing."""
    return pd.factorize(quotes["offer"])[0] if "offer" in quotes else np.arange(len(quotes))


def first_rows(quotes: pd.DataFrame) -> menus.Codes | slice:
    return menus.first_rows(offer_codes(quotes))[:-1] if "offer" in quotes else slice(None)


def as_offers(quotes: pd.DataFrame) -> pd.DataFrame:
    """Each offer's first row, which is `purchased` if any of its rows is."""
    if "offer" not in quotes:
        return quotes
    sold = np.bincount(offer_codes(quotes), quotes["purchased"]) > 0
    return quotes.iloc[first_rows(quotes)].assign(purchased=sold)


def earnings(quotes: pd.DataFrame, basis: Basis = "revenue") -> NDArray[np.float64]:
    """Each offer's, in the order of `as_offers`."""
    margin = quotes["price"] - (quotes["unit_cost"] if basis == "profit" else 0)
    sold = quotes["units"] if "units" in quotes else quotes["purchased"] * quotes.get("quantity", 1)
    return np.bincount(offer_codes(quotes), (margin * sold).to_numpy(float)).astype(float)


def money_is_per(quotes: pd.DataFrame) -> Per | None:
    return "offer" if "offer" in quotes else "row" if "units" in quotes else None


def shared_codes(quotes: pd.DataFrame) -> dict[str, menus.Codes]:
    """What the rows of one offer must agree in."""
    found = {"arms": read_arms(quotes["arm"]).codes} if "arm" in quotes else {}
    others = {"segments": "segment", "customers": "customer_id"}
    return found | {x: pd.factorize(quotes[y])[0] for x, y in others.items() if y in quotes}


def faults(quotes: pd.DataFrame) -> dict[str, NDArray[np.float64]]:
    """The columns that the rules on offers check."""
    offers = offer_codes(quotes)
    split = [menus.differs_within(offers, codes) for codes in shared_codes(quotes).values()]
    found = {"is_split": menus.whole_offers(offers, np.any(split, axis=0))}
    if "item" in quotes:
        found["is_twice"] = menus.item_twice(offers, read_labels(quotes["item"]).codes)
    return {name: marked.astype(float) for name, marked in found.items()}
