"""A large log must not mistake the customers at its highest prices for everyone."""

import numpy as np
import pytest

from bope_batch import evaluate_policy, fit
from bope_batch.simulation.markets import MARKETS


@pytest.mark.parametrize("market", ["paper_a", "paper_b"])
def test_a_rise_beyond_a_price_cap_is_bounded_with_a_full_margin(market):
    log = MARKETS[market].draw(50_000, "noisy", np.random.default_rng(0))
    # Like quotes buy in turn, which leaves almost no noise, so an error is the method's bias.
    order = np.lexsort((log.features["x1"] - log.features["x2"], log.prices.round(1)))
    sales = np.floor(np.cumsum(MARKETS[market].demand(log.features, log.prices)[order]))
    purchased = np.diff(sales, prepend=0)[np.argsort(order)]
    targets = [log.target_prices(policy) for policy in ("+3%", "+10%")]
    fitted = fit(log.features, log.prices, purchased)
    for target in targets:
        result = evaluate_policy(fitted, target)
        assert log.true_lift(target) - result.lift_lower_bound > 1.28 * result.lift_standard_error
