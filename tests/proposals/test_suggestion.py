import numpy as np
import pytest

from bope_batch import suggest
from bope_batch.errors import InputError
from bope_batch.estimation.inputs.logged_quotes import read_log
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import target_prices
from bope_batch.proposals import suggestion
from bope_batch.simulation.markets import ORDINARY
from bope_batch.simulation.markets.segmented import segmented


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


def test_the_search_never_sees_the_outcomes_that_bound_it(monkeypatch):
    log, searched, real = draw("all_elastic", 4_000), [], suggestion.search

    def search(fitted, *rest):
        searched.append(fitted.log.n_quotes)
        return real(fitted, *rest)

    monkeypatch.setattr(suggestion, "search", search)
    assert [suggest(*log.quotes).evaluation.n_quotes] == searched == [2_000]


def test_a_customer_is_on_one_side_of_the_split():
    log = ORDINARY["accounts/unequal"](3_000, np.random.default_rng(0))
    quotes = read_log(*log.quotes, roles=log.roles)
    half, customers = suggestion._search_half(quotes), np.asarray(log.roles["customers"])
    assert not set(customers[half]) & set(customers[~half])
    assert 0.3 < half.mean() < 0.7


@pytest.mark.parametrize("market", ["already_best", "never_varied"])
def test_prices_are_left_alone_where_no_change_is_safe(market):
    log = draw(market, 6_000)
    found = suggest(*log.quotes, by=["member", "channel"])
    assert (found.expression, found.groups) == ("price", ())
    assert found.prices.tolist() == log.prices.tolist()
    assert found.evaluation.advice.startswith("No change is safe")
    assert ("bope design" in found.evaluation.advice) == (market == "never_varied")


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
    ],
)
def test_a_mistake_gets_its_remedy(options, words):
    with pytest.raises(InputError, match=words):
        suggest(*draw("two_kinds", 200).quotes, **options)
