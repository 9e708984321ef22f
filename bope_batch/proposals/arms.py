"""Which arm of a price test to choose, by randomization alone."""

import numpy as np

from bope_batch.estimation.arm_comparison import compare_arms
from bope_batch.estimation.assessment import Terms
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.verdicts import FEWEST_OF_EACH_OUTCOME, too_little_data
from bope_batch.results.evaluation import ArmComparison
from bope_batch.results.proposals import ArmVerdicts
from bope_batch.results.reasons import Verdict


def judge_arms(fitted: Fit, terms: Terms) -> ArmVerdicts | None:
    """Each arm against the control, with a share of ε. None if the quotes have no two arms."""
    log, arms = fitted.log, fitted.log.roles.arms
    if arms is None or (n_arms := np.count_nonzero(arms.counts)) < 2:
        return None
    each, takings = terms.epsilon / (n_arms - 1), log.takings
    if terms.basis == "profit" and terms.costs is not None:
        takings = takings - terms.costs * log.quantities * log.outcomes
    found = compare_arms(log, each, fitted.batches, takings, at_least_pooled=True)
    keeps = [True] * n_arms
    if terms.max_conversion_drop is not None:
        is_control = arms.codes == arms.labels.index(found[0].arm)
        sales = log.outcomes * log.counted_as_sale() * (1 - terms.max_conversion_drop * is_control)
        slacks = compare_arms(log, each, fitted.batches, sales, at_least_pooled=True)
        keeps = [x.lift_lower_bound is not None and x.lift_lower_bound >= 0 for x in slacks]
    # The plain comparison makes no allowance for arms that differ in their customers or their days.
    is_void = not fitted.evidence.spares_arms or bool(fitted.evidence.policy.unbalanced)
    codes = arms.codes[log.first_rows] + 1
    sold = np.bincount(codes, log.by_offer(log.outcomes) > 0, len(arms.labels) + 1)[1:]
    enough = dict(zip(arms.labels, sold >= FEWEST_OF_EACH_OUTCOME, strict=True))
    is_small = too_little_data(log) is not None or not enough[found[0].arm]

    def verdict(arm: ArmComparison, keeps_conversion: bool) -> Verdict:
        low, high = arm.lift_lower_bound, arm.lift_upper_bound
        if low is None or high is None or is_small or not enough[arm.arm]:
            return "too_little_data"
        if not is_void and low > 0 and keeps_conversion:
            return "safely_better"
        return "safely_worse" if high < 0 and not is_void else "inconclusive"

    verdicts = {x.arm: verdict(x, kept) for x, kept in zip(found[1:], keeps[1:], strict=True)}
    return ArmVerdicts(found, verdicts, terms.basis, terms.epsilon, is_void, **log.measures)
