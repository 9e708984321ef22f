"""Columns reach the right quotes, whatever order pandas holds them in."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bope_batch
from bope_batch import Assumptions, InputError
from tests.misleading import evaluated, price_test, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def noisy(index=None):
    rng = np.random.default_rng(0)
    log = price_test(rng, 600).assign(age=rng.integers(18, 80, 600), cost=rng.uniform(5, 9, 600))
    log = log.assign(units=rng.integers(1, 4, 600), customer=rng.integers(0, 400, 600))
    log["price"] *= np.exp(0.1 * rng.normal(size=600))
    return log if index is None else log.set_axis(index)


def mixed(column, seed=1):
    return column.sample(frac=1, random_state=seed)


SHUFFLED = np.random.default_rng(0).permutation(600)
INDEXES = {
    "default": None,
    "shuffled": SHUFFLED,
    "filtered": np.arange(600) * 3,
    "text": [f"q{i}" for i in SHUFFLED],
    "two levels": pd.MultiIndex.from_arrays([SHUFFLED // 7, SHUFFLED % 7]),
}


@pytest.fixture(scope="module")
def right():
    log = noisy()
    return by_name(log, lambda column: column.to_numpy())


def by_name(log, given):
    roles = {"quoted_at": "shown_at", "arms": "variant", "customers": "customer"}
    roles |= {"quantities": "units", "unit_costs": "cost", "baseline_prices": "list_price"}
    return bope_batch.evaluate(
        log[["age"]],
        log.price,
        given(log.bought),
        given(0.95 * log.price),
        randomized_by="quote",
        **{role: given(log[name]) for role, name in roles.items()},
    )


@pytest.mark.parametrize("index", INDEXES)
def test_every_column_is_aligned_by_label(right, index):
    seeds = iter(range(100))
    assert by_name(noisy(INDEXES[index]), lambda column: mixed(column, next(seeds))) == right


def test_a_sorted_policy_gives_the_same_result_everywhere():
    log = noisy()
    fitted = bope_batch.fit(log[["age"]], mixed(log.price), log.bought)
    target = 0.95 * log.price
    plain = bope_batch.evaluate(log[["age"]], log.price, log.bought, target.to_numpy())
    assert bope_batch.evaluate_policy(fitted, target.sort_values()) == plain
    assert bope_batch.evaluate_policies(fitted, mixed(target).to_frame("cut"))["cut"] == plain
    curves = [
        bope_batch.price_curve(fitted, [0.05], baseline_prices=baseline, unit_costs=costs)
        for baseline, costs in [(target, log.cost), (mixed(target), mixed(log.cost, 2))]
    ]
    pd.testing.assert_frame_equal(*curves)


def test_suggest_training_and_trained_through_align_too():
    log, earlier = noisy(), noisy(SHUFFLED + 600)

    def results(given):
        found = bope_batch.suggest(
            log[["age"]], log.price, given(log.bought), floor="cost", columns=given(log[["cost"]])
        )
        trained = bope_batch.evaluate(
            log[["age"]],
            log.price,
            log.bought,
            given(0.95 * log.price),
            quoted_at=given(log.shown_at),
            trained_through="2025-03-10",
            training=(
                earlier[["age"]],
                earlier.price,
                given(earlier.bought),
                {"quoted_at": given(earlier.shown_at)},
            ),
        )
        return found.evaluation, found.prices.tolist(), trained

    assert results(mixed) == results(lambda column: column)


def test_an_own_models_answer_is_aligned():
    log = noisy()[:60]

    def result(given):
        model = bope_batch.OwnModel(
            lambda features, prices: given(features.age / 100), {"age": 60, "price": 40}, radius=9
        )
        return bope_batch.evaluate(
            log[["age"]], log.price, log.bought, log.price * 0.9, model=model
        )

    assert result(mixed) == result(np.asarray)


@pytest.mark.parametrize(
    ("labels", "of_target", "is_doubtful"),
    [
        (SHUFFLED, None, True),
        (None, np.arange(600) + 1000, True),
        (SHUFFLED // 2, np.arange(600) // 2, True),
        (np.arange(600) * 3, None, False),
        (INDEXES["text"], None, False),
        (SHUFFLED // 2, SHUFFLED // 2, False),
    ],
)
def test_any_other_index_is_paired_by_position(labels, of_target, is_doubtful):
    log = noisy(labels)
    fitted, target = (
        bope_batch.fit(log[["age"]], log.price, log.bought),
        0.95 * log.price.to_numpy(),
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        result = bope_batch.evaluate_policy(fitted, pd.Series(target, of_target))
    assert result.lift == bope_batch.evaluate_policy(fitted, target).lift
    assert ("paired_by_position" in warned(result)) == is_doubtful
    assert [each.filename for each in said] == [__file__] * is_doubtful


def test_features_rebuilt_from_an_array_keep_their_place():
    log = noisy(SHUFFLED)
    with pytest.warns(UserWarning, match="features is paired with the quotes by position"):
        result = bope_batch.evaluate(
            pd.DataFrame({"age": log.age.to_numpy()}), log.price, log.bought, 0.95 * log.price
        )
    assert result.lift == evaluated(log[["age", "price", "bought"]], 0.95).lift


def test_prices_rebuilt_from_an_array_keep_their_place():
    log = noisy(SHUFFLED)
    with pytest.warns(UserWarning, match="prices is paired"):
        fitted = bope_batch.fit(None, pd.Series(log.price.to_numpy()), log.bought)
    result = bope_batch.evaluate_policy(fitted, 0.95 * log.price)
    assert result.lift == evaluated(log[["price", "bought"]], 0.95).lift


def test_a_sorted_policy_on_a_log_without_labels_is_doubted():
    log = noisy()
    with pytest.warns(UserWarning, match="out of order"):
        bope_batch.evaluate(None, log.price.to_numpy(), log.bought.to_numpy(), mixed(log.price))


@pytest.mark.parametrize(
    "mistake",
    [
        {"demand_falls_with_price": "false"},
        {"demand_falls_with_price": None},
        {"stable_market": [True]},
        {"price_sensitivity": 3},
        {"price_sensitivity": "06"},
        {"price_sensitivity": (0, None)},
        {"surprise": "2"},
        {"hidden_sensitivity": "1"},
    ],
)
def test_an_assumption_of_the_wrong_type_is_named(mistake):
    with pytest.raises(InputError, match=f"^{next(iter(mistake))} is"):
        Assumptions(**mistake)


def test_assumptions_take_numbers_and_truths_of_any_type():
    given = Assumptions(
        price_sensitivity=np.array([0, 6]), surprise=Decimal(1), demand_falls_with_price=np.True_
    )
    assert given == Assumptions()


@pytest.mark.parametrize(
    ("function", "argument"),
    [("evaluate_policy", [1.0]), ("evaluate_policies", {"a": [1.0]}), ("price_curve", [0.1])],
)
def test_only_a_fit_will_do_as_the_first_argument(function, argument):
    with pytest.raises(InputError, match=r"what bope_batch\.fit returned"):
        getattr(bope_batch, function)("x", argument)
