import numpy as np
import pandas as pd
import pytest

from bope_batch import InputError, evaluate

RNG = np.random.default_rng(0)
FEATURES = pd.DataFrame(
    {
        "age": pd.Series(RNG.integers(18, 80, 2_000)).mask(RNG.random(2_000) < 0.1),
        "faith": RNG.choice(["a", "b", "c", "d", None], 2_000, p=[0.5, 0.39, 0.005, 0.005, 0.1]),
    }
).set_axis(RNG.permutation(2_000) + 5)
PRICES = RNG.uniform(20, 80, 2_000)
QUOTES = FEATURES, PRICES, RNG.random(2_000) < 0.4
CHANGE = pd.Series(0.1 * (FEATURES["age"] > 50) + 0.3 * (FEATURES["faith"] == "c"))


def groups(**options):
    result = evaluate(*QUOTES, PRICES * (1 + CHANGE), **options)
    return {x.label: x for x in result.protected_groups}, [x.code for x in result.warnings]


def test_numbers_go_in_ranges_that_hold_every_quote():
    found, _ = groups(protect="age")
    assert len(found) == 6 and sum(x.n_quotes for x in found.values()) == 2_000
    for label, group in found.items():
        age = FEATURES["age"]
        members = age.isna() if label == "missing" else age.between(*map(int, label.split(" to ")))
        assert (group.n_quotes, group.price_change) == pytest.approx(
            (members.sum(), CHANGE[members].mean())
        )


def test_rare_values_are_one_group_which_cannot_make_a_gap():
    found, warned = groups(protect="faith", max_gap=0.02)
    assert set(found) == {"a", "b", "missing", "all others"}
    assert found["all others"].price_change > 0.1 and "price_gap" not in warned
    assert "price_gap" in groups(protect="age", max_gap=0.02)[1]


def test_a_column_that_is_no_feature_is_paired_by_label():
    is_old = (FEATURES["age"] > 50).rename("old").sample(frac=1, random_state=0)
    found, _ = groups(protect=is_old)
    assert found["1"].price_change - found["0"].price_change == pytest.approx(0.1, abs=0.005)


def test_changes_are_on_the_baseline():
    found, _ = groups(protect="age", baseline_prices=PRICES * (1 + CHANGE) / 1.05)
    assert [x.price_change for x in found.values()] == pytest.approx([0.05] * 6)


def test_an_unknown_column_is_refused():
    with pytest.raises(InputError, match="name one of"):
        groups(protect="sex")
