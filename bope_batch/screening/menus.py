"""Rows that were shown together: the faults of an offer, and offers that nobody declared."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import pdtr

from bope_batch.errors import InputError
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.spelling import shown

Codes = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

MAX_ITEMS = 1_000  # in one offer
_FEWEST_GROUPS, _BY_CHANCE = 10, 1e-6
_STRAYS = 0.05  # the share of groups that may break a pattern
_SELDOM = 0.3  # of the pairs of sales that independent rows would give
_SAME_MOMENT = 60  # seconds
_OFFER = re.compile(
    "(?:quote|quotation|offer|order|visit|session|request|search|impression|view|pageview|basket|cart"
    "|choice|choiceset|task|menu|trip|occasion|rfq|deal|opportunity|application|lead|case)"
    "(?:id|no|nr|num|number|ref|key|uuid|guid)?|id|chid"
)


def names_offers(name: str) -> bool:
    """Whether a column of this name may be the id of a quote, a visit or the like."""
    return bool(_OFFER.fullmatch(re.sub("[^a-z]", "", name.lower())))


def item_twice(offers: Codes, items: Codes) -> Mask:
    """The rows whose item an earlier row of their offer has. Missing codes are -1."""
    pairs = offers.astype(np.int64) * (int(items.max(initial=0)) + 2) + items
    return pd.Series(pairs).duplicated().to_numpy() & (offers >= 0) & (items >= 0)


def differs_within(offers: Codes, values: NDArray[Any]) -> Mask:
    """The rows whose value is not that of their offer's first row."""
    return (values != values[first_rows(offers)[offers]]) & (offers >= 0)


def first_rows(groups: Codes) -> Codes:
    """Each group's, and last that of the rows with none."""
    first = np.zeros(int(groups.max(initial=-1)) + 2, dtype=np.intp)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    return first


def earliest(offers: Codes, times: pd.Series) -> pd.Series:
    """An offer has the time of its first row, so that no window or day splits it."""
    return times.groupby(offers).transform("min").where(times.notna() & (offers >= 0), times)


def visits(askers: Codes, seconds: NDArray[Any]) -> Codes:
    """A customer may come back for the same menu, so each time is a group of its own."""
    times, distinct = pd.factorize(seconds)
    return np.where(
        askers < 0, -1, pd.factorize(askers.astype(np.int64) * len(distinct) + times)[0]
    )


def whole_offers(offers: Codes, marked: Mask) -> Mask:
    """The rows that are marked, or whose offer has one that is."""
    return marked | ((np.bincount(offers + 1, marked)[offers + 1] > 0) & (offers >= 0))


def refuse_broken_offers(
    ids: pd.Series, items: pd.Series | None, shared: Mapping[str, Codes]
) -> None:
    """`shared` has what an offer's rows must agree in, by its name in the plural."""
    offers = pd.factorize(ids)[0]

    def refuse(bad: Mask, fault: str, remedy: str) -> None:
        if bad.any():
            count, first = len(np.unique(offers[bad])), shown(ids.iloc[int(np.argmax(bad))])
            more = f", as {'does' if count == 2 else 'do'} {count - 1:,} more" * (count > 1)
            raise InputError(f"The offer {first} has {fault}{more}. {remedy}")

    remedy = "Check that the column of offers tells apart each time that a menu was shown."
    too_long = np.bincount(offers + 1)[offers + 1] > MAX_ITEMS
    refuse(too_long & (offers >= 0), f"more rows than the limit of {MAX_ITEMS:,}", remedy)
    if items is not None and (twice := item_twice(offers, pd.factorize(items)[0])).any():
        fault = f"the item {shown(items.iloc[int(np.argmax(twice))])} twice"
        refuse(twice, fault, f"Keep one row for each item of an offer. {remedy}")
    for name, values in shared.items():
        own = f"All of an offer's rows must have the same {name[:-1]}. {remedy}"
        refuse(differs_within(offers, values), f"rows in two {name}", own)


def are_won_together(groups: Codes, purchased: NDArray[Any]) -> bool:
    """Whether the rows of a group are all sold or all refused, far more often than by chance."""
    sizes, sales = _of_several(groups, purchased)
    if len(sizes) < _FEWEST_GROUPS or not 0 < (rate := sales.sum() / sizes.sum()) < 1:
        return False
    mixed, by_chance = (sales > 0) & (sales < sizes), 1 - rate**sizes - (1 - rate) ** sizes
    return bool(mixed.sum() <= _STRAYS * by_chance.sum() and by_chance.sum() > -np.log(_BY_CHANCE))


def sell_one_at_most(groups: Codes, purchased: NDArray[Any], *, beyond_chance: bool) -> bool:
    """Or, beyond chance, far more seldom two than independent rows would."""
    sizes, sales = _of_several(groups, purchased)
    if len(sizes) < _FEWEST_GROUPS or not sales.any() or sizes.sum() < _STRAYS * len(groups):
        return False
    expected = float(sizes @ (sizes - 1)) / 2 * (sales.sum() / sizes.sum()) ** 2
    pairs = float(sales @ (sales - 1)) / 2
    if pairs <= _SELDOM * expected and pdtr(pairs, expected) < _BY_CHANCE:
        return True
    return not beyond_chance and pairs <= _STRAYS * expected


def are_at_one_time(groups: Codes, seconds: NDArray[Any] | None) -> bool:
    """Whether a group's rows mostly share their time, if times are known."""
    if seconds is None:
        return True
    first = first_rows(groups)[groups]
    later = (first != np.arange(len(groups))) & (groups >= 0)
    return bool(later.any() and np.median(np.abs(seconds - seconds[first])[later]) <= _SAME_MOMENT)


def is_menu(
    groups: Codes,
    purchased: NDArray[Any],
    seconds: NDArray[Any] | None,
    columns: Iterable[Codes],
    *,
    is_named: bool,
) -> bool:
    """Whether rows that share a value were shown together, for a choice of one.

    Someone who asks again until they buy also buys once, but at another time, or the same thing.

    Args:
        groups: Each row's value of an id, or -1.
        columns: The others, one of which may name the items.
        is_named: The id is of quotes, visits or the like, and not of customers.
    """
    if not sell_one_at_most(groups, purchased, beyond_chance=False):
        return False
    is_at_once = are_at_one_time(groups, seconds)
    has_clock = seconds is not None and bool((seconds % 86_400).any())
    is_clear = sell_one_at_most(groups, purchased, beyond_chance=True)
    if is_clear and is_at_once and (is_named or has_clock or _are_one_size(groups, purchased)):
        return True
    return (is_named or (is_clear and is_at_once)) and any(
        _names_items(groups, x, purchased) for x in columns
    )


def undeclared_warnings(
    what: str,
    groups: Codes,
    purchased: NDArray[Any],
    seconds: NDArray[Any] | None,
    columns: Iterable[Codes],
    *,
    is_named: bool,
) -> Iterator[ModelWarning]:
    """If the rows that `what`, as in "share a time", are a menu or the lines of one quote."""
    if is_menu(groups, purchased, seconds, columns, is_named=is_named):
        yield undeclared_menu_warning(what)
    elif is_named and are_won_together(groups, purchased):
        yield undeclared_menu_warning(what, together=True)


def sometimes_free_warnings(
    items: Codes, labels: Sequence[str], prices: NDArray[Any]
) -> Iterator[ModelWarning]:
    rows, free = np.bincount(items), np.bincount(items, prices == 0)
    if (is_odd := (free > 0) & (free < rows)).any():
        item = int(np.argmax(free * is_odd))
        yield ModelWarning(
            "doubtful_reading",
            f"The item {shown(labels[item])} has a price of 0 on {free[item]:,.0f} of its "
            f"{rows[item]:,} rows, which count as free. If 0 means an unknown price, mend them.",
        )


def undeclared_menu_warning(what: str, *, together: bool = False) -> ModelWarning:
    """`what` names the rows, as "share 'visit_id'" does."""
    seen = (
        "are won or lost together, so they look like the lines of one quote"
        if together
        else "hardly ever sell twice, so they look like a menu whose items compete"
    )
    return ModelWarning(
        "undeclared_menu",
        f"Rows that {what} {seen}. Judged one by one they give wrong figures, so there is no "
        "verdict. Name the id with --offer and the product with --item (offers and items in "
        "Python; offer and item in [source.quotes])."
        + " If they are versions of one quote, keep only the first."
        * (not together),
    )


def _of_several(groups: Codes, purchased: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows and the sales of each group that has several rows."""
    sizes, sales = (np.bincount(groups + 1, x)[1:] for x in (None, purchased))
    return sizes[sizes > 1], sales[sizes > 1]


def _are_one_size(groups: Codes, purchased: NDArray[Any]) -> bool:
    """Those who ask until they buy would have fewer rows if they bought."""
    sizes = np.bincount(groups + 1)[1:]
    sizes = sizes[np.bincount(groups + 1, purchased)[1:] > 0]
    return bool(np.mean(sizes == sizes.max()) >= 1 - _STRAYS)


def _names_items(groups: Codes, codes: Codes, purchased: NDArray[Any]) -> bool:
    """It differs within a group far more often than by chance, and is no count of attempts."""
    codes = codes - codes.min()
    by_chance = item_twice(groups, np.random.default_rng(0).permutation(codes)).sum()
    if by_chance < _FEWEST_GROUPS or item_twice(groups, codes).sum() > _STRAYS * by_chance:
        return False
    last = pd.Series(codes).groupby(groups).transform("max").to_numpy()
    return bool((codes != last)[purchased > 0].any())
