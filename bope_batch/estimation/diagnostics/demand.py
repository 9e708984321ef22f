"""Warnings from how purchases follow prices, customers and the fit."""

import math

import numpy as np
from scipy.special import chdtrc

from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning

_FEWEST_OF_EACH_OUTCOME = 10
_RISING = 3.0  # standard errors
# A fit is poor when it misses by this many standard deviations of one outcome, beyond chance.
_POOR, _POOR_P_VALUE = 0.12, 1e-6
_WIDE_FOR_A_TEST = 0.2
_FEWEST_TO_EXPLAIN = 100
# Customers shop around if under this share of the second purchases that chance would bring occur.
_FEW_RETURN, _FEWEST_RETURNS = 0.25, 15

PAPER_MODEL = ModelWarning(
    "paper_model",
    "The paper's model is for comparison: its bounds are often too high, and in some markets "
    'always. Use model="safe" for decisions.',
)
UNCERTAIN_RULE = ModelWarning(
    "uncertain_pricing_rule",
    "Prices follow a rule in several features that this many quotes cannot reveal, so their "
    "variation was not taken for a price test. Add the price that the rule gives as a feature.",
)


def can_judge(purchased: Array) -> bool:
    """Whether enough outcomes are above the lowest, and enough below the highest."""
    return (
        min(np.sum(purchased > purchased.min()), np.sum(purchased < purchased.max()))
        >= _FEWEST_OF_EACH_OUTCOME
    )


def z_score(terms: Array, clusters: Codes | None) -> float:
    """A sum over its standard error, if its terms have a mean of 0."""
    sums = terms if clusters is None else np.bincount(clusters, terms)
    return float(sums.sum()) / (math.sqrt(sums @ sums) or 1.0)


def demand_rises(deviation: Array, purchased: Array, clusters: Codes | None) -> bool:
    """The deviation is uncorrelated with the features, so a plain correlation is enough."""
    products = (deviation - deviation.mean()) * (purchased - purchased.mean())
    return can_judge(purchased) and z_score(products, clusters) > _RISING


def rising_demand_warning(is_allowed: bool, is_randomized: bool) -> ModelWarning:
    if is_allowed:
        cause = (
            "The assumptions allow that, so it is taken as real. It is not if prices followed "
            "something that is not a feature."
        )
    elif is_randomized:
        cause = (
            "Check the test's labels. If demand does rise with price, set "
            "demand_falls_with_price to false (--demand-may-rise)."
        )
    else:
        cause = (
            "Prices probably depend on something that is not a feature, so the log cannot show "
            "what a price does. Add it to the features."
        )
    text = f"Among similar customers, those quoted more bought more often. {cause}"
    return ModelWarning("demand_rises_with_price", text)


def unexplained_prices_warning(deviation: Array) -> ModelWarning | None:
    """Few price tests are this wide. A missing feature need not show in any other way."""
    if len(deviation) < _FEWEST_TO_EXPLAIN or deviation.std() < _WIDE_FOR_A_TEST:
        return None
    return ModelWarning(
        "unexplained_prices",
        f"Customers with the same features were quoted prices that vary by about "
        f"{deviation.std():.0%}, and the bounds take that for a price test. If it was none, they "
        "are void: add what set those prices, such as the list price, to the features.",
    )


def shopping_around_warning(customers: Codes, purchased: Array) -> ModelWarning | None:
    """Someone who asks until they buy has later quotes only because they refused."""
    quotes, bought = np.bincount(customers), np.bincount(customers, purchased)
    quotes, bought = quotes[quotes > 1], bought[quotes > 1]
    if not len(quotes):
        return None
    rate = bought.sum() / quotes.sum()
    expected = float(np.sum(quotes * rate - 1 + (1 - rate) ** quotes))
    if expected < _FEWEST_RETURNS or np.maximum(bought - 1, 0).sum() > _FEW_RETURN * expected:
        return None
    return ModelWarning(
        "repeat_customers",
        "Customers seem to ask until they buy and then stop, so their later quotes exist only "
        'because they refused. Keep each customer\'s first quote: repeat_quotes = "first".',
    )


def poor_fit_warning(
    features: list[Feature], log_prices: Array, deviation: Array, demand: Array, purchased: Array
) -> ModelWarning | None:
    """Compare purchases with the reference demand, in groups along each thing that is known."""
    if not can_judge(purchased):
        return None
    views = {
        "the price": _ranked(log_prices),
        "the price against the usual one": _ranked(deviation),
        "the fitted chance of buying": _ranked(demand),
    } | {f"the feature {feature.name!r}": feature.bins() for feature in features}
    misses = {name: _miss(bins, demand, purchased) for name, bins in views.items()}
    worst = max(misses, key=lambda name: misses[name])
    if misses[worst] < _POOR:
        return None
    return ModelWarning(
        "poor_fit",
        f"The model misses a pattern in purchases along {worst}, so bounds may be off for a "
        "policy that follows it. Add a feature that captures it, or split the log into segments.",
    )


def _miss(bins: Codes, demand: Array, purchased: Array) -> float:
    variance = np.bincount(bins, demand * (1 - demand))
    groups = np.count_nonzero(variance)
    # The added 1 keeps a single purchase in a group with a tiny expectation from counting.
    statistic = float(np.sum(np.bincount(bins, purchased - demand) ** 2 / (variance + 1)))
    if statistic <= groups or chdtrc(groups, statistic) > _POOR_P_VALUE:
        return 0.0
    return math.sqrt((statistic - groups) / len(bins))


def _ranked(values: Array) -> Codes:
    return Feature.of_numbers("", np.round(values, 8)).bins()
