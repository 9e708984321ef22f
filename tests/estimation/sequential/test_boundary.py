import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import halfnorm

from bope_batch.estimation.sequential.boundary import TIGHTEST_AFTER_DAYS, Sums, boundary
from bope_batch.results.ledger import Tally


def test_a_random_walk_seldom_ever_crosses_the_boundary():
    walks = np.random.default_rng(0).standard_normal((4_000, 1_000)).cumsum(axis=1)
    steps = np.arange(1, 1_001)
    assert 0.05 < (walks > boundary(steps, 1, 0.1)).any(axis=1).mean() < 0.1
    assert (walks > 1.28 * np.sqrt(steps)).any(axis=1).mean() > 0.5


@pytest.mark.parametrize(("variance", "epsilon"), [(0.5, 0.1), (28, 0.01), (900, 1e-6), (9, 0.4)])
def test_the_boundary_is_where_the_integrated_martingale_reaches_one_over_epsilon(
    variance, epsilon
):
    log_risk = -2 * np.log(2 * min(epsilon, 1 / 4))
    prior = halfnorm(scale=(TIGHTEST_AFTER_DAYS / (log_risk + np.log1p(log_risk))) ** -0.5)
    level = float(boundary(variance, 1, epsilon))
    mixed, _ = quad(
        lambda x: np.exp(x * level - x**2 * variance / 2) * prior.pdf(x),
        0,
        12,
        points=[level / (variance + 9)],
    )
    assert mixed == pytest.approx(1 / epsilon, rel=1e-6)


def test_the_noise_of_returning_customers_does_not_average_out():
    fresh, loyal = (Sums.of([Tally(1, 1, 0, *x)] * 20) for x in [(1, 0), (0, 1)])
    assert np.all(np.diff(fresh.lower(0.1) / fresh.quotes) > 0)
    assert (loyal.lower(0.1) / loyal.quotes).max() < 0
