"""The ordinary markets, named `kind/shape`. Each draws a log from a size and a generator."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bope_batch.simulation.markets.shop import OrdinaryLog
from tests.markets.buyers import accounts, discretion, order_sizes
from tests.markets.calendars import against_baseline, calendar
from tests.markets.hindsight import follow_up, trained_policy
from tests.markets.misspecified import RULES, linear_demand, pricing_rule
from tests.markets.price_tests import price_test, two_prices, unlabelled_test
from tests.markets.rough import GROUPS, round_prices, singled_out

OrdinaryMarket = Callable[[int, np.random.Generator], OrdinaryLog]

# Ignoring time flatters rises in the first three strengths, and cuts in an advertised sale.
_mild = partial(calendar, markup=0.06, rush=0.2)
_firm = partial(calendar, markup=0.12, rush=0.38)
_strong = partial(calendar, markup=0.25, rush=0.8)
_sale = partial(calendar, markup=-0.2, rush=0.6)

ORDINARY: dict[str, OrdinaryMarket] = {
    "steady/randomized": partial(calendar, shape="step", markup=0, rush=0, noise=0.1),
    "steady/swinging_demand": partial(calendar, shape="daily", markup=0, rush=1.2, noise=0.1),
    "calendar/step": partial(_firm, shape="step"),
    "calendar/step_noisy": partial(_strong, shape="step", noise=0.08),
    "calendar/midday_step": partial(_strong, shape="midday_step"),
    "calendar/midday_step_noisy": partial(_sale, shape="midday_step", noise=0.05),
    "calendar/trend": partial(_strong, shape="trend"),
    "calendar/trend_noisy": partial(_firm, shape="trend", noise=0.03),
    "calendar/weekends": partial(_sale, shape="weekends"),
    "calendar/weekends_noisy": partial(_mild, shape="weekends", noise=0.03),
    "calendar/lunch": partial(_strong, shape="lunch"),
    "calendar/lunch_noisy": partial(_firm, shape="lunch", noise=0.08),
    "calendar/cycle": partial(_strong, shape="cycle"),
    "calendar/peaks": partial(_strong, shape="peaks"),
    "calendar/nights_out": partial(_strong, shape="nights_out", noise=0.03),
    "calendar/daily": partial(_strong, shape="daily"),
    "calendar/daily_noisy": partial(_sale, shape="daily", noise=0.05),
    "calendar/staggered": partial(_firm, shape="staggered"),
    "calendar/staggered_noisy": partial(_strong, shape="staggered", noise=0.05),
    # A minute's price can only be told from chance where quotes are minutes apart.
    "calendar/surge": partial(_strong, shape="surge", days=2),
    "calendar/surge_noisy": partial(_strong, shape="surge", days=2, noise=0.05),
    "test/by_quote": partial(price_test, sensitivity=0.5),
    "test/by_customer": partial(price_test, by="customer", against_control=True),
    "test/by_day": partial(price_test, by="day", swings=0.25, against_control=True),
    "test/part_of_traffic": partial(price_test, traffic=0.3, factors=(1, 0.85), sensitivity=4),
    "test/part_of_window": partial(price_test, first_day=16, swings=0.4, against_control=True),
    "test/three_arms": partial(price_test, factors=(1, 0.9, 1.1), against_control=True),
    "test/two_prices": partial(two_prices, signal=0.0),
    "test/two_prices_telling": partial(two_prices, signal=1.0),
    "test/unlabelled_days": unlabelled_test,
    "baseline/list_prices": partial(against_baseline, factor=1),
    "baseline/todays_prices": partial(against_baseline, factor=1.12, markup=0.12, rush=0.38),
    "baseline/untried": partial(against_baseline, factor=0.85),
    "accounts/contracts": accounts,
    "accounts/few": partial(accounts, count=20),
    "accounts/many": partial(accounts, count=600, contract=0.15, spread=2),
    "accounts/unequal": partial(accounts, skew=1, contract=0.15),
    "accounts/own_features": partial(accounts, count=60, own_features=True),
    "accounts/noisy": partial(accounts, count=60, contract=0.05, noise=0.1, spread=0.6),
    "orders/two_sizes": order_sizes,
    "orders/lognormal": partial(order_sizes, large_share=None),
    "orders/discounted": partial(
        order_sizes, large_share=0.04, sensitivities=(5, 1), volume_discount=0.15
    ),
    "discretion/hesitant": discretion,
    "discretion/stepped": partial(discretion, bias=1.5, stepped=True),
    "discretion/loyal": partial(discretion, bias=-2),
    "follow_up/exact": follow_up,
    "follow_up/blurred": partial(follow_up, after_no=0.92, after_yes=1, noise=0.02),
    "trained/overfitted": trained_policy,
    "trained/three_weeks": partial(trained_policy, leaf=20, training_days=21),
    "linear/near_zero": partial(linear_demand, choke=1.35),
    "linear/gentle": partial(linear_demand, choke=1.7, width=0.5),
    "linear/bell": partial(linear_demand, bell=True),
    **{f"group/{group}": partial(singled_out, group=group) for group in GROUPS},
    "group/kink": partial(singled_out, group="young_and_old", kink=True),
    "group/uneven": partial(singled_out, group="young_and_old", prices="uneven"),
    "group/in_a_test": partial(singled_out, group="one_cell", prices="test"),
    "round/steep": partial(round_prices, unit=40, drop=0.5),
    "round/faint": partial(round_prices, unit=40, drop=0.15),
    "round/every_five": partial(round_prices, unit=5, drop=0.15),
    **{f"rule/{rule}": partial(pricing_rule, rule=rule) for rule in RULES},
}
