import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bope_batch import fit, suggest
from bope_batch.errors import InputError
from bope_batch.estimation.evaluation import read_terms
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import compute
from bope_batch.policies.prices import target_prices
from bope_batch.policies.syntax import parse
from bope_batch.proposals import optimizer
from bope_batch.proposals.choices import PriceLimits
from bope_batch.proposals.constraints import Constraints
from bope_batch.proposals.optimizer import Optimizer
from tests.markets.ordinary import ORDINARY
from tests.markets.segmented import segmented


def draw(market, n=12_000):
    return segmented(n, np.random.default_rng(0), market)


def priced_by(expression, log):
    columns = log.features.assign(price=log.prices)
    return target_prices(Rule(expression=expression), columns, columns.index.to_series())


def test_the_rule_finds_the_two_kinds_and_its_text_gives_its_prices():
    log = draw("two_kinds")
    found = suggest(*log.quotes, by=["member", "score", "age"])
    best = np.where(log.features["member"], 1.1, 0.9) * log.prices
    assert found.evaluation.verdict == "safely_better"
    assert "member" in found.expression and len(found.groups) <= 8
    assert found.evaluation.lift_lower_bound < log.true_lift(found.prices)
    assert log.true_lift(found.prices) > 0.85 * log.true_lift(best)
    assert priced_by(found.expression, log) == pytest.approx(found.prices)


def test_no_column_sets_prices_unless_it_is_named():
    log = draw("channels")
    assert np.ptp(suggest(*log.quotes).prices / log.prices) < 1e-12
    found = suggest(*log.quotes, by="channel", max_groups=2)
    assert len(found.groups) == 2
    assert not any(name in found.expression for name in ("age", "member", "score"))


def test_the_rules_that_are_found_do_not_depend_on_the_outcomes_that_judge_them():
    log = ORDINARY["accounts/unequal"](4_000, np.random.default_rng(0))
    fitted = fit(*log.quotes, **log.roles)
    quotes = log.features.assign(price=log.prices).iloc[fitted.log.source]

    def searched(own):
        limits, terms = PriceLimits("price", 0.1, {}), read_terms(own, max_conversion_drop=0.02)
        options = {"logged": [], "by": [*log.features], "max_groups": 8, "with_frontier": False}
        constraints = Constraints.read(terms, None, None, None)
        judged = Optimizer(own, terms, quotes, limits, constraints, **options).judged()
        held_out = [x for x in judged if x.part.fit.log.judged is not None]
        return {x.rule for x in held_out}, held_out[0].part.fit.log.judged

    rules, rows = searched(fitted)
    flipped = fitted.log.all_purchased.copy()
    flipped[rows] = 1 - flipped[rows]
    assert searched(replace(fitted, log=replace(fitted.log, all_purchased=flipped)))[0] == rules
    customers = fitted.log.clusters
    assert not set(customers[rows]) & set(np.delete(customers, rows))
    assert 0.4 < len(set(customers[rows])) / len(set(customers)) < 0.6


@pytest.mark.slow
def test_the_bound_allows_for_picking_the_best_of_many_rules():
    """Price does nothing to revenue, so the best estimate is the luckiest."""
    claimed = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        arms = rng.integers(0, 6, 6_000)
        prices = 47.0 + arms
        found = suggest(
            None, prices, rng.random(6_000) < 20 / prices, arms=arms, baseline_prices="50"
        )
        claimed.append(bool(found.groups))
    assert sum(claimed) <= 7  # the 95th percentile at a chance of 0.1; any one of five has 0.3


@pytest.mark.parametrize("seed", range(4))
def test_a_large_account_counts_with_its_true_weight_in_a_searched_rules_bound(seed):
    rng, is_large = np.random.default_rng(seed), np.arange(20_000) < 6_000
    kinds = np.where(is_large, "account", rng.choice(["loyal", "fickle"], 20_000))
    sensitivity, units = np.where(is_large, 2, np.where(kinds == "loyal", 0.1, 7)), 1 + 2 * is_large
    prices = rng.choice([45.0, 50.0, 55.0], 20_000)

    def demand(at):
        return 1 / (1 + (at / 50) ** sensitivity)

    found = suggest(
        pd.DataFrame({"kind": kinds}),
        prices,
        rng.random(20_000) < demand(prices),
        customers=np.where(is_large, 0, np.arange(20_000)),
        quantities=units,
        baseline_prices="50",
        by="kind",
    )
    truth = np.mean(units * (found.prices * demand(found.prices) - 25))
    assert found.evaluation.lift_lower_bound <= truth
    assert found.evaluation.lift == pytest.approx(truth, abs=1.5)


def test_leaving_prices_alone_says_if_they_break_the_limits_and_claims_nothing_unproved():
    log = draw("all_elastic", 6_000)
    advice = suggest(*log.quotes, floor=70, min_conversion=0.9).evaluation.advice
    assert (
        "of today's prices are not ones that" in advice and "Today's conversion is below" in advice
    )
    found = suggest(*log.quotes, max_average_change=0.001)
    assert found.rejected.blocked_by == "max_average_change"
    assert "about right" not in found.evaluation.advice


def test_a_column_called_baseline_is_not_overwritten():
    log = draw("all_elastic")
    own = pd.DataFrame({"baseline": 0.95 * log.prices})
    found = suggest(*log.quotes, columns=own, baseline_prices=1.001 * log.prices, floor="baseline")
    assert found.prices == pytest.approx(own["baseline"].to_numpy())


@pytest.mark.slow
def test_a_looser_limit_keeps_the_gain():
    log = draw("channels")
    found = [suggest(*log.quotes, by="channel", max_change=x) for x in (0.05, 0.1, 0.3, 0.9)]
    lifts = [log.true_lift(x.prices) for x in found]
    assert all(x.groups for x in found) and lifts[0] < lifts[1]
    assert min(lifts[2:]) > 0.95 * lifts[1]
    bounds = [x.evaluation.lift_lower_bound for x in found]
    assert min(bounds[2:]) > 0.9 * bounds[1]


@pytest.mark.slow
def test_a_large_log_is_screened_on_a_sample_and_judged_on_all(monkeypatch):
    log = draw("all_elastic", 30_000)
    options = {"unit_costs": 0.85 * log.features["list_price"], "verdict_basis": "profit"}
    options |= {"max_conversion_drop": 0.1}
    exact = suggest(*log.quotes, **options)
    monkeypatch.setattr(optimizer, "_MOST_QUOTES", 4_000)
    screened = suggest(*log.quotes, **options)
    assert (screened.expression, screened.evaluation.n_quotes) == (exact.expression, 30_000)
    grouped = suggest(*draw("two_kinds", 30_000).quotes, by="member").evaluation
    assert (grouped.verdict, grouped.n_quotes) == ("safely_better", 26_000)


def test_a_rule_judged_on_half_of_the_quotes_is_worth_as_much_on_all():
    log = draw("two_kinds")
    result = suggest(*log.quotes, by="member", **log.roles).evaluation
    assert result.n_quotes == 6_000
    assert result.worth_per_30_days == pytest.approx(result.lift * 12_000 * 30 / 28)


@pytest.mark.parametrize("market", ["already_best", "never_varied"])
def test_prices_are_left_alone_where_no_change_is_safe(market):
    log = draw(market, 6_000)
    found = suggest(*log.quotes, by=["member", "channel"])
    assert (found.expression, found.groups) == ("price", ())
    assert found.prices.tolist() == log.prices.tolist()
    assert found.evaluation.advice.startswith("No change is safe")
    is_untried = market == "never_varied"
    assert (found.rejected.blocked_by == "untried_prices") == is_untried == bool(found.test)
    assert found.rejected.lift_lower_bound <= 0 and found.rejected.groups
    assert "about right" not in found.evaluation.advice


def test_prices_are_called_right_only_when_the_upper_bound_says_so():
    def advice(n):
        rng = np.random.default_rng(0)
        prices = rng.choice([48.0, 50.0, 52.0], n)
        bought = rng.random(n) < np.interp(prices, [48, 50, 52], [0.8, 0.8, 0.72])
        options = {"arms": prices, "baseline_prices": "50", "price_points": [48, 50, 52]}
        return suggest(None, prices, bought, **options).evaluation.advice

    assert "about right" in advice(30_000) and "about right" not in advice(200)


def test_a_gain_that_rests_on_assumptions_comes_with_its_test():
    rng = np.random.default_rng(0)
    found = suggest(None, np.full(5_000, 50.0), rng.random(5_000) < 0.95)
    assert found.groups[0].change > 0 and found.evaluation.evidence == "assumed"
    assert found.expression in found.test.expression and found.test.quotes >= 100


@pytest.mark.parametrize("market", ["all_elastic", "all_inelastic"])
def test_rounding_keeps_within_the_largest_change_the_floor_and_the_cap(market):
    log = draw(market, 6_000)
    found = suggest(*log.quotes, max_change=0.08, floor="list_price * 0.7", cap=90, ending=0.99)
    floor, moves = 0.7 * log.features["list_price"], found.prices / log.prices - 1
    is_free = (log.prices > floor / 0.9) & (log.prices < 80)
    assert found.groups and all(floor <= found.prices + 1e-9) and found.prices.max() <= 90
    assert np.abs(moves[is_free]).max() <= 0.08 + 1e-9
    assert np.mod(found.prices[is_free], 1) == pytest.approx(0.99)
    assert priced_by(found.expression, log) == pytest.approx(found.prices)
    assert re.fullmatch(r"price \* [\d.]+", found.definition["expression"])
    columns = log.features.assign(price=log.prices)
    assert target_prices(Rule(**found.definition), columns, ()).tolist() == found.prices.tolist()
    assert found.groups[0].change == pytest.approx(moves.mean())


def test_groups_read_as_ranges_and_their_conditions_pick_them_out():
    log = draw("age_slope", 20_000)
    features = log.features.assign(income=1_000 * log.features["age"]).drop(columns="age")
    found = suggest(features, log.prices, log.purchased, by="income", max_change=0.2)
    assert len(found.groups) > 1 and sum(x.share for x in found.groups) == pytest.approx(1)
    for group in found.groups:
        part = r"income (up to |over |[\d,]+ to )\d\d,\d00"
        assert re.fullmatch(rf"{part}(( or |; or ).*)?", group.customers)
        test = " and ".join(group.conditions)
        members = compute(parse(f"1 if {test} else 0"), features) == 1
        assert "not" not in test and members.mean() == pytest.approx(group.share)
        assert (found.prices / log.prices - 1)[members].mean() == pytest.approx(group.change)


@pytest.mark.slow
def test_profit_raises_the_price_that_revenue_cuts_unless_the_guardrail_forbids():
    log = draw("all_elastic", 20_000)
    listed = log.features["list_price"]
    profit = {"unit_costs": 0.85 * listed, "verdict_basis": "profit"}
    options = [{}, profit, profit | {"max_conversion_drop": 0.2}]
    cut, rise, guarded = (suggest(*log.quotes, baseline_prices=listed, **x) for x in options)
    assert cut.expression.startswith("list_price * 0.9")
    assert 0 < guarded.groups[0].change < rise.groups[0].change
    assert log.demand(guarded.prices).mean() > 0.88 * log.demand(listed.to_numpy()).mean()


@pytest.mark.parametrize("market", ["calendar/lunch", "orders/two_sizes"])
def test_no_rise_is_suggested_that_only_time_or_small_orders_speak_for(market):
    log = ORDINARY[market](12_000, np.random.default_rng(0))
    assert log.true_lift(suggest(*log.quotes, **log.roles).prices) >= 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "membr"}, "member"),
        ({"max_change": 10}, "0.1 for 10%"),
        ({"max_groups": 0}, "whole number"),
        ({"floor": "cots * 2"}, "cots"),
        ({"price_points": [39, -1]}, "price_points"),
        ({"price_points": [39], "ending": 0.99}, "not both"),
        ({"min_conversion": 30}, "0.3 for 30%"),
        ({"min_revenue": 10}, "aim is profit"),
        ({"min_revenue": "lots", "unit_costs": 1, "verdict_basis": "profit"}, "98%"),
        ({"max_average_change": 3}, "0.03"),
        ({"max_gap": 0.02}, "Name it with protect"),
        ({"protect": "agee"}, "Did you mean 'age'"),
        ({"protect": "age", "by": "age"}, "protected"),
        ({"protect": "age", "cap": "price + AGE"}, "protected"),
    ],
)
def test_a_mistake_gets_its_remedy(options, words):
    with pytest.raises(InputError, match=words):
        suggest(*draw("two_kinds", 200).quotes, **options)
