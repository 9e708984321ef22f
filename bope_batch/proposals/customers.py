"""What the log shows beside the curve: the prices tried, and who minds the price most."""

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.logging_policy.fixed_effects import NOTHING_LEFT
from bope_batch.estimation.problem import Array, Mask
from bope_batch.results.curve import CustomerGroup, TriedPrice

MOST_QUOTES = 20_000
_PRICE_BINS, _FEWEST_IN_BIN = 7, 150
_THIRDS = 3
_SMALLEST_GROUP = 0.03  # of the quotes
_GROUPS_AT_EACH_END = 3
_NUDGE = 0.03  # in log price, either way
# A group is named only if its own quotes bear the difference out by this many standard errors.
_CLEAR = 2.5


def demand_and_fall(fitted: Fit, prices: Array, rows: Rows) -> tuple[Array, Array]:
    """These quotes' fitted demand at the prices, and how fast it falls with the log price."""
    cheaper, own, dearer = (
        fitted.estimator().demand(prices * np.exp(x), rows) for x in (-_NUDGE, 0.0, _NUDGE)
    )
    counted = fitted.log.counted_as_sale(rows)
    own, fall = counted * own, counted * (cheaper - dearer) / (2 * _NUDGE)
    must_fall = fitted.assumptions and fitted.assumptions.demand_falls_with_price
    if fitted.log.roles.is_menu:
        # One item may gain from a rise in all, so each gets the offer's mean.
        offers = fitted.log.offers_in(rows)
        fall = offers.total(fall) / offers.sizes
    return own, np.maximum(fall, 0) if must_fall else fall


def tried_range(fitted: Fit, baseline: Array) -> tuple[float | None, float | None]:
    """The changes on the baseline between which the log has evidence."""
    low, high = fitted.evidence.tried.ends
    if (high - low) ** 2 < NOTHING_LEFT:
        return None, None
    centre = _baseline_deviation(fitted, baseline)
    return float(np.expm1(low - centre)), float(np.expm1(high - centre))


def tried_prices(fitted: Fit, baseline: Array) -> list[TriedPrice]:
    """Conversion in bins of the deviation from the usual price, as logged and as fitted."""
    log = fitted.log
    deviation = fitted.evidence.policy.deviation[log.evaluated]
    if deviation.var() < NOTHING_LEFT or fitted.model_name != "safe":
        return []
    most, counted = (
        int(np.clip(log.n_offers // _FEWEST_IN_BIN, 2, _PRICE_BINS)),
        log.counted_as_sale(),
    )
    is_first: Array = np.ones(log.n_quotes)
    if log.offers:
        deviation = log.offers.total(deviation) / np.maximum(log.offers.total(log.prices > 0), 1)
        is_first = 1.0 * (np.diff(log.offers.codes, prepend=-1) > 0)
    # Bins of equal width keep a test's arm together, where equal counts would split it by customer.
    bins = np.digitize(deviation, np.linspace(*fitted.evidence.tried.ends, most + 1)[1:-1])
    rows = log.sample(MOST_QUOTES)
    demand = fitted.estimator().demand(log.prices[rows], rows) * log.counted_as_sale(rows)
    counts, sampled = (
        np.bincount(bins, is_first),
        np.bincount(bins[rows], is_first[rows], bins.max() + 1),
    )
    places, bought = (
        np.bincount(bins, x) / np.maximum(counts, 1)
        for x in (deviation * is_first, log.outcomes * counted)
    )
    expected = np.bincount(bins[rows], demand, len(counts)) / np.maximum(sampled, 1)
    changes = np.expm1(places - _baseline_deviation(fitted, baseline))
    return [
        TriedPrice(float(changes[j]), int(counts[j]), float(bought[j]), float(expected[j]))
        for j in np.flatnonzero(sampled)
    ]


def customer_groups(fitted: Fit) -> list[CustomerGroup]:
    """Values of single features whose fitted elasticity stands out, the highest first."""
    log = fitted.log
    deviation = fitted.evidence.policy.unforeseen[log.evaluated]
    if deviation.var() < NOTHING_LEFT or fitted.model_name != "safe":
        return []
    if log.offers:
        return []  # a row's own price does not show how its offer answers a change in all
    rows = log.sample(MOST_QUOTES)
    demand, fall = demand_and_fall(fitted, log.prices[rows], rows)
    found = []
    for feature in (each.take(log.evaluated) for each in log.features):
        bins = feature.bins(_THIRDS)
        counts = np.bincount(bins)
        for j in np.flatnonzero(
            _stands_out(bins, deviation, log.outcomes, log.roles.units is None)
            & (counts >= _SMALLEST_GROUP * len(bins))
        ):
            if (own := bins[rows] == j).any():
                elasticity = float(fall[own].sum() / demand[own].sum())
                found.append(
                    CustomerGroup(
                        _name(feature, bins == j), float(counts[j] / len(bins)), elasticity
                    )
                )
    found.sort(key=lambda group: -group.elasticity)
    ends = _GROUPS_AT_EACH_END
    return found if len(found) <= 2 * ends else found[:ends] + found[-ends:]


def _stands_out(bins: Codes, deviation: Array, purchased: Array, is_binary: bool) -> Mask:
    """Whether each bin's raw elasticity differs clearly from the log's."""
    counts = np.maximum(np.bincount(bins), 1)
    rate = np.bincount(bins, purchased) / counts
    weight = np.bincount(bins, deviation**2) * rate + np.finfo(float).eps
    raw = np.bincount(bins, deviation * (purchased - rate[bins])) / weight
    spread = 1 - rate
    if not is_binary:
        spread = np.bincount(bins, (purchased - rate[bins]) ** 2) / (
            counts * rate + np.finfo(float).eps
        )
    variance = spread / weight * (1 - weight / weight.sum())
    return (
        np.abs(raw - raw @ weight / weight.sum()) > _CLEAR * np.sqrt(variance) + np.finfo(float).eps
    )


def _name(feature: Feature, members: Mask) -> str:
    codes = feature.codes[members]
    low, high = int(codes.min()), int(codes.max())
    if low < 0 or (feature.values is None and not feature.labels[low]):
        return f"{feature.name} missing"
    if feature.values is None:
        return f"{feature.name} = {feature.labels[low]}"
    if low == high:
        return f"{feature.name} = {feature.values[low]:,.6g}"
    return f"{feature.name} from {feature.values[low]:,.4g} to {feature.values[high]:,.4g}"


def _baseline_deviation(fitted: Fit, baseline: Array) -> float:
    log = fitted.log
    deviation = fitted.evidence.policy.deviation[log.evaluated]
    return float(deviation.mean() + np.log(log.felt(baseline) / log.felt_prices).mean())
