"""A test's arms compared by randomization alone: Welch's test, on clusters where there are any."""

import math

import numpy as np
from scipy.special import stdtrit

from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ArmComparison


def compare_arms(
    log: LoggedQuotes,
    epsilon: float,
    batches: Codes | None = None,
    takings: Array | None = None,
    *,
    at_least_pooled: bool = False,
) -> tuple[ArmComparison, ...]:
    """Each arm's revenue per offer, the control first. Each bound may fail with `epsilon`.

    `batches` are those of all rows, if they vary by more than chance. `takings` are what each row
    earned, if that is to be something else than its revenue.

    A small arm that happens to miss the large orders shows both a low mean and a low variance, so
    Welch's bound fails too often. `at_least_pooled` takes the two arms' pooled variance if larger.
    """
    roles = log.roles.take(log.first_rows)
    arms, clusters = roles.arms, roles.clusters
    if clusters is None and batches is not None:
        clusters = batches[log.evaluated]
    if arms is None or np.count_nonzero(arms.counts) < 2:
        return ()
    control = roles.control
    if not arms.counts[control]:
        control = int(np.argmax(arms.counts))
    revenue, sold, found = (
        log.by_offer(log.takings if takings is None else takings),
        log.by_offer(log.outcomes * log.counted_as_sale()),
        [],
    )
    prices = (
        log.prices
        if log.offers is None
        else (log.offers.total(log.prices) / log.offers.sizes)[log.first_rows]
    )
    prices = log.felt_prices[log.first_rows] if roles.is_bundled else prices
    means = np.bincount(arms.codes + 1, revenue, len(arms.counts) + 1)[1:] / np.maximum(
        arms.counts, 1
    )

    def errors(arm: int) -> tuple[Array, float]:
        """Each cluster's part in the error of the arm's mean, and its degrees of freedom."""
        own, count = arms.codes == arm, arms.counts[arm]
        terms, shares = own * (revenue - means[arm]) / count, own / count
        if clusters is not None:
            terms, shares = np.bincount(clusters, terms), np.bincount(clusters, shares)
        freedom = 1 / float(shares @ shares) - 1
        return (terms / np.sqrt(1 - shares) if shares.max() < 1 else terms), freedom

    of_control, control_freedom = errors(control)
    for arm in sorted(np.flatnonzero(arms.counts).tolist(), key=lambda arm: arm != control):
        own, lift, low, high = arms.codes == arm, None, None, None
        if arm != control:
            lift, (terms, freedom) = float(means[arm] - means[control]), errors(arm)
            first, second = float(terms @ terms), float(of_control @ of_control)
            if min(freedom, control_freedom) > 1 / 2 and first + second > 0:
                welch = 1 / (
                    (first / (first + second)) ** 2 / freedom
                    + (second / (first + second)) ** 2 / control_freedom
                )
                margin = -float(stdtrit(welch, epsilon)) * math.sqrt(
                    np.sum((terms - of_control) ** 2)
                )
                if at_least_pooled:
                    ratio = arms.counts[arm] / arms.counts[control]
                    margin *= math.sqrt(max((first * ratio + second / ratio) / (first + second), 1))
                low, high = lift - margin, lift + margin
        price, conversion = float(prices[own].mean()), float(sold[own].mean())
        found.append(
            ArmComparison(
                arms.labels[arm],
                int(own.sum()),
                price,
                conversion,
                float(means[arm]),
                lift,
                low,
                high,
                float(arms.counts[arm] / arms.counts.sum()),
            )
        )
    return tuple(found)
