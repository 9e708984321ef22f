"""Features that were filled in after the customer answered."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bope_batch.estimation.blocks import sample
from bope_batch.estimation.diagnostics.demand import can_judge
from bope_batch.estimation.inputs.features import MISSING, Codes, Feature, explained_share
from bope_batch.estimation.logging_policy.fixed_effects import count_cells, crossed
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning

_MOST_QUOTES = 50_000
# No honest feature explains the first share of the variance in purchases, and few the second.
_GIVES_AWAY, _SUSPICIOUS = 0.9, 0.7
# The same for a feature together with the price, of what neither explains alone.
_GIVES_AWAY_WITH_PRICE, _SUSPICIOUS_WITH_PRICE = 0.7, 0.4
# A group in which every quote went one way is no luck if it has this log-chance even among
# customers who are this many times as keen, or as loath, as the rest.
_NO_LUCK, _KEENER = 12, 4
_MANY_TOLD = 0.2  # of either outcome
_QUOTES_PER_BIN, _MOST_BINS = 25, 100
_THE_SAME, _NEARLY_THE_SAME = 0.9995, 0.99  # rank correlations with the units
_REMEDY = "If it is recorded after the quote, remove it from the features."


@dataclass(frozen=True)
class Leak:
    """`is_certain` if the feature must not be used."""

    feature: str
    is_certain: bool
    with_price: bool

    def warning(self, left_out: bool) -> ModelWarning:
        subject = f"The feature {self.feature!r}" + ", beside the price," * self.with_price
        if not self.is_certain:
            text = f"{subject} tells the outcome of many quotes too well. {_REMEDY}"
        else:
            action = " It was left out of the model." * left_out
            text = f"{subject} all but tells who bought.{action} {_REMEDY}"
        return ModelWarning("leaky_feature", text)


def find_leaks(features: list[Feature], prices: Array, purchased: Array) -> list[Leak]:
    rows = sample(len(prices), _MOST_QUOTES)
    prices, purchased = prices[rows], purchased[rows]
    if not can_judge(purchased):
        return []
    price_bins = Feature.of_numbers("", prices).bins()
    by_price, found = explained_share(price_bins, purchased), []
    for feature in (each.take(rows) for each in features):
        bins = feature.bins()
        alone = explained_share(bins, purchased)
        views = _with_price(feature, prices, price_bins)
        known = min(max(alone, by_price), _GIVES_AWAY)
        together = (max((explained_share(x, purchased) for x in views), default=0) - known) / (
            1 - known
        )
        if alone >= _GIVES_AWAY or together >= _GIVES_AWAY_WITH_PRICE:
            found.append(Leak(feature.name, True, bool(alone < _GIVES_AWAY)))
        elif alone >= _SUSPICIOUS or _tells_some(bins, purchased):
            found.append(Leak(feature.name, False, False))
        elif together >= _SUSPICIOUS_WITH_PRICE:
            found.append(Leak(feature.name, False, True))
    return found


def find_leaks_of_units(features: list[Feature], prices: Array, units: Array) -> list[Leak]:
    """Numbers that rise and fall with the units, or with the money that they brought.

    An honest feature can explain nearly all of the units, where products differ a thousandfold.
    """
    rows = sample(len(prices), _MOST_QUOTES)
    if not can_judge(units[rows]):
        return []
    sold, takings = (pd.Series(x[rows]).rank() for x in (units, units * prices))
    found = []
    for feature in (each.take(rows) for each in features if each.values is not None):
        if np.ptp(feature.codes) == 0:
            continue
        own = pd.Series(feature.codes).rank()
        alone, with_price = (abs(np.corrcoef(own, x)[0, 1]) for x in (sold, takings))
        if (alike := max(alone, with_price)) >= _NEARLY_THE_SAME:
            found.append(Leak(feature.name, bool(alike >= _THE_SAME), bool(with_price > alone)))
    return found


def _with_price(feature: Feature, prices: Array, price_bins: Codes) -> Iterator[Codes]:
    """Cells of the feature and the price, and bins of their ratio, difference and residual."""
    if count_cells(cells := crossed(feature.bins(), price_bins)) * 4 < len(prices):
        yield cells
    if feature.values is None or len(feature.values) <= 2:
        return
    values, known = feature.per_quote(feature.values, np.nan), feature.codes != MISSING
    if known.sum() <= 2 or np.ptp(prices[known]) == 0:
        return
    pairs = [(values, prices)]
    if feature.values[0] > 0:
        pairs.append((np.log(values), np.log(prices)))
    most = int(np.clip(len(prices) // _QUOTES_PER_BIN, 2, _MOST_BINS))
    for own, price in pairs:
        centred = price[known] - price[known].mean()
        for slope in (1.0, float(centred @ own[known]) / float(centred @ centred)):
            yield Feature.of_numbers("", own - slope * price).bins(most)


def _tells_some(bins: Codes, purchased: Array) -> bool:
    quotes, bought, rate = np.bincount(bins), np.bincount(bins, purchased), purchased.mean()
    all_bought = (bought == quotes) & (quotes * -math.log(1 - (1 - rate) / _KEENER) > _NO_LUCK)
    none_bought = (bought == 0) & (quotes * -math.log(1 - rate / _KEENER) > _NO_LUCK)
    told = max(quotes[all_bought].sum() / rate, quotes[none_bought].sum() / (1 - rate))
    return bool(told >= _MANY_TOLD * len(bins))
