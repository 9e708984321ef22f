"""With --arm and no policy, the answer is which arm to choose."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_ind

from bope_batch import Quotes
from bope_batch.estimation.arm_comparison import compare_arms
from bope_batch.estimation.inputs.logged_quotes import read_log
from tests import misleading

FLAGS = "evaluate", "log.csv", "--price", "price", "--purchased", "bought", "--arm", "variant"


@pytest.fixture
def answer(command):
    def run(table, *flags):
        table.to_csv("log.csv", index=False)
        return " ".join(command(*FLAGS, *flags).out.split())

    return run


def a_test(sensitivity, n=12_000):
    table = misleading.price_test(np.random.default_rng(0), n, sensitivity=sensitivity)
    return table.assign(cost=0.8 * table.list_price)


def test_the_arms_are_compared_and_scripts_still_get_the_curve(answer, command):
    words = answer(a_test(0.1), "--report", "report.html")
    assert words.startswith('Choose the prices of the arm "test".') and "Elasticity" not in words
    assert "Choose the prices of the arm" in Path("report.html").read_text()
    assert "Elasticity" in command(*FLAGS, "--details").out
    assert "elasticity" in json.loads(command(*FLAGS, "--json").out)[0]


def test_the_basis_and_the_guardrail_decide_as_for_a_policy(answer):
    table, on_profit = a_test(3), ("--unit-cost", "cost", "--verdict-basis", "profit")
    assert re.match('Keep the prices of the arm "control".*safely worse', answer(table))
    assert re.match("Choose.* lift in profit", answer(table, *on_profit))
    assert re.match("Keep.*guardrail", answer(table, *on_profit, "--max-conversion-drop", "0.05"))


def test_a_broken_or_tiny_test_gets_no_verdict(answer):
    lost = misleading.lost_exposures(np.random.default_rng(0))
    words = answer(lost, "--split", "control=50,test=50")
    assert words.startswith("Mend the cause") and "safely" not in words
    assert answer(a_test(0.1, 24)).startswith("There is too little data")


def test_shares_that_followed_the_season_get_no_verdict(answer):
    """The dearer arm was ramped up as demand rose, so a plain comparison flatters it."""
    table, rng = a_test(3), np.random.default_rng(1)
    is_late = table.shown_at > table.shown_at.median()
    table = table[((table.variant == "test") == is_late) | (rng.random(len(table)) < 0.2)]
    table = table.assign(
        bought=table.bought * (is_late[table.index] | (rng.random(len(table)) < 0.5))
    )
    earned = (table.price * table.bought).groupby(table.variant).mean()
    assert earned["test"] > earned["control"]
    assert "safely better" not in answer(table).replace("No arm is safely better", "")


def test_the_bounds_are_welchs_or_pooled_and_allow_for_the_number_of_arms():
    table = a_test(0.1, 3_000)
    table.loc[(table.variant == "test") & (table.index % 2 == 0), "variant"] = "other"
    quotes = Quotes(table, purchased="bought", arm="variant", unit_cost="cost")
    found = quotes.arms(verdict_basis="profit").to_pandas()
    profit = ((table.price - table.cost) * table.bought).groupby(table.variant)
    arms = [*map(profit.get_group, ("test", "control"))]
    ranges = [ttest_ind(*arms, equal_var=x).confidence_interval(0.9) for x in (False, True)]
    bounds = found.loc["test", ["lift_lower_bound", "lift_upper_bound"]].tolist()
    assert bounds == pytest.approx(list(min(ranges)), abs=1e-3)
    # The least lift implies that the control truly earns more than it was seen to.
    least, earned = bounds[0], profit.mean()["test"]
    assert found.loc["test", "lift_share_lower_bound"] == pytest.approx(least / (earned - least))


def test_a_small_holdout_with_uneven_orders_shows_a_false_gain_one_time_in_ten():
    rng, arms = np.random.default_rng(0), np.where(np.arange(2_000) < 200, "holdout", "new")
    gains = {False: 0, True: 0}
    for _ in range(400):
        roles = {"arms": arms, "quantities": rng.lognormal(0, 1.5, 2_000)}
        log = read_log(None, np.full(2_000, 40.0), rng.random(2_000) < 0.3, None, roles)
        for pooled in gains:
            gains[pooled] += compare_arms(log, 0.1, at_least_pooled=pooled)[1].lift_lower_bound > 0
    assert gains[True] <= 40 < 60 < gains[False]
