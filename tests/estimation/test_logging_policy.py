import numpy as np
import pandas as pd
import pytest

from bope_batch import fit

N = 2_000
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((N, 3)), columns=["a", "b", "c"]).assign(
    premium=RNG.lognormal(5, 0.5, N),
    postcode=RNG.integers(0, 100, N),
    product=RNG.choice(list("xyz"), N),
)
TABLE = RNG.normal(0, 0.15, 300)
RULES = {
    "in proportion": np.log(X["premium"]),
    "a product": 0.15 * X["a"] * X["b"],
    "steps": 0.2 * ((X["a"] > 0.3) & (X["b"] < 0)) - 0.1 * (X["c"] > 0.5),
    "a numeric postcode": TABLE[X["postcode"]] + 0.1 * X["a"],
    "a table": TABLE[X["postcode"] + 100 * X["product"].map("xyz".index)] + 0.1 * X["a"],
}


def logging_policy(log_prices):
    fitted = fit(X, np.exp(log_prices), np.arange(N) % 2)
    return fitted.evidence.policy, fitted.log


@pytest.mark.parametrize("rule", RULES)
def test_a_pricing_rule_does_not_pass_for_exploration(rule):
    found, _ = logging_policy(RULES[rule])
    assert found.deviation.std() < 0.01


@pytest.mark.parametrize("rule", ["in proportion", "a numeric postcode"])
def test_real_exploration_is_recovered(rule):
    noise = 0.08 * np.random.default_rng(1).standard_normal(N)
    found, log = logging_policy(RULES[rule] + noise)
    assert np.corrcoef(found.deviation, log.ordered(noise))[0, 1] > 0.95
    assert found.fit_error_share < 0.1
