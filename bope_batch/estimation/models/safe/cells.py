"""Cells: quotes that the log and the policy treat alike, and that are worth about the same.

A cell may depend on who asked, but not on the price that they happened to be quoted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bope_batch.estimation.blocks import Rows, sample
from bope_batch.estimation.estimands import Move, Quantity
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.problem import Array
from bope_batch.estimation.strata import MOST_QUOTES, stratify

_LEAST_GAIN = 0.03  # of the mean square of the move
_MOST_COMPARED = 4_000
# A cell's share of the ball is this much by its quotes, and else by the money that moves in it.
_BY_QUOTES = 0.1
_MOST_CORRELATION = 0.1


@dataclass(frozen=True)
class Cells:
    """Attributes:
    codes: Each evaluated quote's cell.
    shares: Each cell's weight in the ball's norm.
    moves: Each cell's mean change in the log price, over the root mean square change.
    worth: What a sale on some rows is worth at the usual price.
    """

    codes: Codes
    shares: Array
    moves: Array
    worth: Callable[[Rows], Array]


def find_cells(quotes: Quotes, move: Move, money: Quantity) -> Cells:
    """The strata of the logging policy, crossed with strata of the move and the money moved."""
    log, rows = quotes.log, sample(quotes.log.n_quotes, MOST_QUOTES)
    sides = [(prices, _share_followed(quotes, prices)) for prices in move.felt]
    usual_worth = _usual_worth(quotes, move, money)

    def score(side: int, some: Rows) -> Array:
        """The side's position where the logged price is the usual one, if that can be told."""
        prices, followed = sides[side]
        return (
            np.log(prices[some] / log.felt_prices[some]) + (followed == 0) * quotes.positions[some]
        )

    def worth(some: Rows) -> Array:
        return np.abs(usual_worth(some))

    is_direct = all(followed is not None for _, followed in sides)
    actual = move.change(rows)
    change = score(0, rows) - score(1, rows) if is_direct else actual
    own_worth = worth(rows)
    unit, mean_worth = _size(actual), float(own_worth.mean()) or 1.0
    moved = own_worth / mean_worth * change

    # In a menu, money also moves on a row when its siblings' prices do.
    rivals = None
    if log.offers and log.roles.is_menu:
        every = (
            score(0, slice(None)) - score(1, slice(None)) if is_direct else move.change(slice(None))
        )
        rivals = log.offers.others(every) / np.maximum(log.offers.sizes - 1, 1)

    def numbers(some: Rows) -> list[Array]:
        share = worth(some) / mean_worth
        if not is_direct:
            return [share]
        start = score(1, some) / unit
        own = score(0, some) / unit - start
        return [own, share * own, start] + ([] if rivals is None else [share * rivals[some] / unit])

    targets = [change / unit / 2, moved / _size(own_worth / mean_worth * actual)]
    targets += [score(1, rows) / unit / 4] if sides[1][1] is not None else []
    exposed = own_worth * np.abs(actual)
    if rivals is not None:
        targets.append(
            own_worth / mean_worth * rivals[rows] / _size(own_worth / mean_worth * rivals[rows])
        )
        exposed = exposed + own_worth * np.abs(rivals[rows])
    features = [] if is_direct else quotes.features
    by_move = stratify(log.n_quotes, targets, numbers, features, log.clusters, _LEAST_GAIN)
    codes = by_move * (quotes.strata.max() + 1) + quotes.strata
    size = int(codes.max()) + 1
    moving = np.bincount(codes[rows], exposed, size)
    by_quotes: Array = (np.bincount(codes[rows], minlength=size) + 1) / (len(actual) + size)
    by_money = moving / moving.sum() if moving.any() else by_quotes
    moves = np.bincount(codes[rows], actual / unit, size) / (by_quotes * (len(actual) + size))
    return Cells(codes, _BY_QUOTES * by_quotes + (1 - _BY_QUOTES) * by_money, moves, usual_worth)


def _usual_worth(quotes: Quotes, move: Move, money: Quantity) -> Callable[[Rows], Array]:
    """A bundle's lines share its worth equally, which does not follow their own logged prices."""
    log, offers = quotes.log, quotes.log.offers
    if offers is None:
        return lambda rows: move.worth(money, quotes.usual_prices[rows], rows)
    worth = move.worth(money, quotes.usual_prices * (log.prices / log.felt_prices), slice(None))
    return (offers.total(worth) / offers.sizes if log.roles.is_bundled else worth).__getitem__


def _share_followed(quotes: Quotes, prices: Array) -> int | None:
    """1 if these prices move with the logged ones, as `price * 1.05` does, 0 if they ignore them,
    as a price list does, and None if they follow them in another way, as rounding or a cap does."""
    rows = sample(quotes.log.n_quotes, _MOST_COMPARED)
    logged, chance = quotes.log.felt_prices[rows], quotes.unforeseen[rows]
    chance, change = chance - chance.mean(), np.log(prices[rows] / logged)
    found, least = None, max(_MOST_CORRELATION, 3 / math.sqrt(len(logged)))
    for followed, score in enumerate([change + quotes.positions[rows], change]):
        score = np.round(score - score.mean(), 4)
        correlation = abs(float(score @ chance)) / len(score) / _size(score) / _size(chance)
        by_price, by_usual = (
            _size(np.diff(score[np.argsort(np.round(np.log(x / x.max()), 8), kind="stable")]))
            for x in (logged, quotes.usual_prices[rows])
        )
        if not score.any() or (correlation < least and by_price > by_usual / 2):
            found, least = followed, correlation + 1e-9
    return found


def _size(values: Array) -> float:
    """The root mean square, or 1 in place of 0."""
    return math.sqrt(float(values @ values) / max(len(values), 1)) or 1.0
