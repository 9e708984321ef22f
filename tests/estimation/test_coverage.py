"""The bounds hold on the paper's kind of market, where they are hardest pressed."""

import pytest
from scipy.stats import binomtest

from bope_batch import Assumptions, evaluate
from bope_batch.simulation.markets import MARKETS
from bope_batch.simulation.studies.effort import seeded

SLICE = [
    ("paper_a", "deterministic", "+10%"),
    ("low_conversion", "deterministic", "+10%"),
    ("inelastic", "tiered", "-10%"),
    ("competitor", "noisy", "-10%"),
]


def is_short(market, logging, policy, n=300, draws=20, **options):
    """Whether a bound on revenue or on the lift holds significantly less often than promised."""
    held = []
    for draw in range(draws):
        log = MARKETS[market].draw(n, logging, seeded("coverage", market, logging, n, draw))
        target = log.target_prices(policy)
        found, lift = evaluate(*log.quotes, target, **options), log.true_lift(target)
        level = found.lower_bound <= log.true_revenue(target)
        held.append([level, found.lift_lower_bound <= lift, lift <= found.lift_upper_bound])
    fewest = min(map(sum, zip(*held, strict=True)))
    return binomtest(int(fewest), draws).proportion_ci().high < 0.9


@pytest.mark.parametrize("cell", SLICE)
def test_revenue_and_lift_bounds_cover(cell):
    assert not is_short(*cell)


def test_the_slice_fails_if_the_assumptions_leave_no_room():
    narrow = Assumptions(price_sensitivity=(2.99, 3), surprise=0.001)
    assert sum(is_short(*cell, draws=10, assumptions=narrow) for cell in SLICE) >= 2


def test_the_papers_model_does_not_cover():
    assert is_short(*SLICE[0], n=100, draws=12, model="paper")
