"""Warnings about price tests: one that was not declared, or one that does not look fair."""

import re
from collections.abc import Iterator
from string import ascii_lowercase

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bope_batch.estimation.blocks import sample
from bope_batch.estimation.diagnostics.demand import can_judge, z_score
from bope_batch.estimation.inputs.features import MISSING, Codes, Feature, explained_share
from bope_batch.estimation.inputs.roles import Roles
from bope_batch.estimation.logging_policy.additive import AdditiveModel
from bope_batch.estimation.logging_policy.fixed_effects import NOTHING_LEFT
from bope_batch.estimation.logging_policy.usual_price import UNBALANCED_TIME, LoggingPolicyFit
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.catalogues import names_series

_TEST_NAME = re.compile(
    r"(^|[^a-z])(variant|variation|arm|bucket|test|experiment|exp|treatment|treated|cell|ab|split)([^a-z]|$)"
)
_TEST_VALUE = re.compile(r"control|treatment|holdout|variant|champion|challenger|^test")
_MOST_ARMS, _MOST_QUOTES = 12, 20_000
_EVEN_SPLIT = 0.01  # the p-value above which shares pass for equal
_MOVES_PRICES = 0.02  # of the variance that the other features leave
_DISAGREE = 3.0  # standard errors
_BY_CHANCE = 1e-3  # for all groups and arms together
_LISTED, _MOST_SEARCHED = 3, 300_000


def undeclared_test_warning(
    features: list[Feature], log_prices: Array, items: Feature | None
) -> ModelWarning | None:
    """A feature that is named or labelled like a test, and that moves the price."""
    rows = sample(len(log_prices), _MOST_QUOTES)
    for suspect in filter(_looks_like_arms, features):
        if items and suspect.repeats(items):
            continue
        others = [feature.take(rows) for feature in features if feature is not suspect]
        left = log_prices[rows] - AdditiveModel(others, len(log_prices[rows])).learn(
            log_prices[rows]
        )
        if (
            left.var() > NOTHING_LEFT
            and explained_share(suspect.bins()[rows], left) > _MOVES_PRICES
        ):
            return ModelWarning(
                "undeclared_test",
                f"The feature {suspect.name!r} looks like the label of a price test. As a feature "
                "it erases the test. If its values were assigned at random, declare it as the arm "
                f"(--arm {suspect.name}).",
            )
    return None


def unbalanced_arms_warning(unbalanced: tuple[str, ...]) -> ModelWarning | None:
    if not unbalanced:
        return None
    names = ", ".join(name if name == UNBALANCED_TIME else repr(name) for name in unbalanced)
    remedy = "If whole days or customers were randomized, say so with randomized_by."
    return ModelWarning(
        "unbalanced_arms",
        f"The test's arms differ in {names} by more than chance. The bounds compare like with "
        f"like, but the plain comparison of the arms is biased. {remedy}",
    )


def stopped_buying_warning(
    features: list[Feature], roles: Roles, purchased: Array
) -> ModelWarning | None:
    """Customers who buy in the other arms and never in one, as when its checkout fails for them."""
    if roles.arms is None:
        return None
    some = sample(len(purchased), _MOST_SEARCHED)
    features, roles = [feature.take(some) for feature in features], roles.take(some)
    purchased = purchased[some]
    assert roles.arms is not None
    everyone = Feature("", np.zeros(len(purchased), dtype=np.int8), None, ("",))
    tried = [
        (chance, feature, group, arm)
        for feature in (everyone, *features)
        for chance, group, arm in _chances_of_no_sale(feature.bins(), roles, purchased)
    ]
    stopped = [each for each in tried if each[0] * len(tried) < _BY_CHANCE]
    silent = {arm for _, feature, _, arm in stopped if feature is everyone}
    stopped = [each for each in stopped if each[1] is everyone or each[3] not in silent]
    said = []
    for _, feature, group, arm in sorted(stopped, key=lambda each: each[0])[:_LISTED]:
        rows = (feature.bins() == group) & (roles.arms.codes != MISSING)
        own = rows & (roles.arms.codes == arm)
        where = f" where {feature.condition(rows)}" * (feature is not everyone)
        said.append(
            f"In the arm {roles.arms.labels[arm]!r}, none of {own.sum():,} quotes{where} was "
            f"bought, against {purchased[rows & ~own].mean():.0%} in the rest of the test."
        )
    if not said:
        return None
    return ModelWarning(
        "group_stopped_buying",
        f"{' '.join(said)} If they could not buy there, or their purchases were not logged, the "
        "test blames the price for it: mend that, or leave them out of every arm.",
    )


def _chances_of_no_sale(
    groups: Codes, roles: Roles, purchased: Array
) -> Iterator[tuple[float, int, int]]:
    """For each group and arm: the chance that all the group's sales fall in other arms, or 1 if
    they do not. The arm is taken to sell as much less to this group as it does to the others."""
    assert roles.arms is not None
    shape = int(groups.max()) + 1, len(roles.arms.labels)
    tested = roles.arms.codes != MISSING
    cells, bought = (
        groups[tested].astype(np.int64) * shape[1] + roles.arms.codes[tested],
        purchased[tested],
    )
    if roles.customers is not None:
        # A customer counts once in a cell, as a buyer if any quote was bought.
        pairs = pd.Series(bought).groupby([cells, roles.customers[tested]]).max()
        cells, bought = pairs.index.get_level_values(0).to_numpy(), pairs.to_numpy()
    quotes, sales = (
        np.bincount(cells, x, shape[0] * shape[1]).reshape(shape).astype(float)
        for x in (None, bought)
    )
    other_quotes, other_sales = (x.sum(axis=1, keepdims=True) - x for x in (quotes, sales))

    def rate_of_other_groups(sales: Array, quotes: Array) -> Array:
        return (sales.sum(axis=0) - sales + 0.5) / (quotes.sum(axis=0) - quotes + 1)

    ratio = rate_of_other_groups(sales, quotes) / rate_of_other_groups(other_sales, other_quotes)
    elsewhere = other_quotes / np.maximum(other_quotes + quotes * np.minimum(ratio, 1), 1e-9)
    chances = np.where(sales == 0, elsewhere**other_sales, 1.0)
    for group, arm in np.argwhere((quotes > 0) & (other_sales > 0)).tolist():
        yield float(chances[group, arm]), group, arm


def arms_disagree(policy: LoggingPolicyFit, purchased: Array, clusters: Codes | None) -> bool:
    """Hausman's test: the other price variation shows another slope than the arms do."""
    other = policy.outside_arms - policy.outside_arms.mean()
    random = policy.unforeseen - policy.outside_arms
    if min(other.var(), random.var()) < NOTHING_LEFT or not can_judge(purchased):
        return False
    contrast = random / (random @ random) - other / (other @ other)
    return abs(z_score(contrast * (purchased - purchased.mean()), clusters)) > _DISAGREE


ARMS_DISAGREE = ModelWarning(
    "arms_disagree",
    "Prices also varied apart from the test, and customers answered that variation differently. "
    "Something besides chance may have set it, so only a policy that charges an arm's prices "
    "gets a verdict. Add what set those prices to the features.",
)


def _looks_like_arms(feature: Feature) -> bool:
    if not 1 <= len(feature.counts) <= _MOST_ARMS:
        return False
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", feature.name).lower()
    labels = [label.lower() for label in feature.labels if label]
    if _TEST_NAME.search(name) or any(_TEST_VALUE.search(label) for label in labels):
        return True
    if (
        names_series(feature.name)
        or len(labels) < 2
        or labels != list(ascii_lowercase[: len(labels)])
    ):
        return False
    counts = feature.counts[-len(labels) :]
    return bool(chdtrc(len(counts) - 1, len(counts) * counts.var() / counts.mean()) > _EVEN_SPLIT)
