"""The seasons that prices and demand can follow."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from bope_batch.estimation.problem import Array, Mask
from bope_batch.simulation.markets.shop import LIST_PRICES, WINDOW_DAYS, Shop

# Surge prices are reset every minute, and the rush behind them fades over about half an hour.
_MINUTES_A_DAY, _SURGE_MEMORY = 1440, 30


def _staggered(shop: Shop, rng: np.random.Generator) -> Mask:
    starts = dict(zip(LIST_PRICES, rng.permutation([7, 13, 20]), strict=True))
    return shop.days >= shop.features["plan"].map(starts).to_numpy(float)


def _peaks(shop: Shop, rng: np.random.Generator) -> Mask:
    """Each plan has six busy hours of its own."""
    starts = dict(zip(LIST_PRICES, rng.permutation([5, 11, 17]), strict=True))
    since = shop.quoted_at.dt.hour - shop.features["plan"].map(starts)
    return since.between(0, 5).to_numpy()


def _surge(shop: Shop, rng: np.random.Generator) -> Array:
    minute, kept = (shop.days * _MINUTES_A_DAY).astype(int), 1 - 1 / _SURGE_MEMORY
    rush = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(minute.max() + 1))
    return ndtr(rush[minute])


# How far each quote's moment is into the high season, from 0 to 1.
SHAPES: dict[str, Callable[[Shop, np.random.Generator], Array | Mask]] = {
    "step": lambda shop, _: shop.days >= 11,
    "midday_step": lambda shop, _: shop.days >= 11.55,
    "trend": lambda shop, _: shop.days / WINDOW_DAYS,
    "weekends": lambda shop, _: shop.days % 7 >= 5,
    "lunch": lambda shop, _: shop.quoted_at.dt.hour.between(11, 14).to_numpy(),
    "cycle": lambda shop, _: np.sin(np.pi * shop.days) ** 2,
    "peaks": _peaks,
    "nights_out": lambda shop, _: (shop.days % 7 >= 4) & (shop.days % 1 >= 0.7),
    "daily": lambda shop, rng: rng.random(WINDOW_DAYS)[shop.days.astype(int)],
    "staggered": _staggered,
    "surge": _surge,
}
