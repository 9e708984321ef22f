import numpy as np
import pandas as pd
import pytest

from bope_batch.errors import InputError
from bope_batch.policies.expressions import compute
from bope_batch.policies.rate_table import rate_table
from bope_batch.policies.syntax import parse
from bope_batch.screening.spelling import label_key
from tests.policies import random_rules

QUOTES = random_rules.quotes()
ENDS = {"over": np.greater, "at_least": np.greater_equal, "under": np.less, "up_to": np.less_equal}


def meets(condition):
    """As an engineer would read the JSON."""
    column = QUOTES[condition["column"]]
    listed = condition.get("in", condition.get("not_in"))
    if listed is None:
        spans = ([ENDS[end](column, x) for end, x in own.items()] for own in condition["ranges"])
        found = np.any([np.all(span, axis=0) for span in spans], axis=0)
    else:

        def key(x):
            return label_key(x, caseless=column.name == "arm") if isinstance(x, str) else x

        found = column.map(key).isin([*map(key, listed)]) == ("in" in condition)
    return np.where(column.isna(), condition["missing"], found)


@pytest.mark.parametrize("seed", range(80))
def test_each_quote_is_in_one_row_which_gives_its_price(seed):
    text = random_rules.Draw(seed).grouped(2)
    expected, rows_met = compute(parse(text), QUOTES), np.zeros(len(QUOTES))
    for rate in rate_table(text, QUOTES):
        row = rate.as_dict()
        members = np.all([np.ones(len(QUOTES)), *map(meets, row["conditions"])], axis=0)
        tests = " and ".join(x.expression() for x in rate.conditions) or "1"
        assert (compute(parse(f"1 if {tests} else 0"), QUOTES) == members).all(), tests
        assert compute(parse(row["price"]), QUOTES)[members] == pytest.approx(expected[members])
        if "factor" in row:
            assert row["factor"] * QUOTES["price"][members].to_numpy() == pytest.approx(
                expected[members]
            )
        rows_met += members
    assert (rows_met == 1).all()


def test_rows_read_as_ranges_and_lists():
    quotes = pd.DataFrame({"income": [3e4, np.nan], "age": 30, "tier": ["a", "b"], "price": 1})

    def rows(text):
        return [(rate.customers, rate.price) for rate in rate_table(text, quotes)]

    nested = (
        "1 if income <= 4.1e4 else (1.1 if income <= 46000 else 0.9) if income <= 82000 else 0.9"
    )
    assert rows(f"price * ({nested})") == [
        ("income up to 41,000", "price"),
        ("income 41,000 to 46,000", "price * 1.1"),
        ("income over 46,000 or missing", "price * 0.9"),
    ]
    assert rows("39 if 18 <= age < 25 and tier in ['a', 'c'] else 49") == [
        ("age under 18 or 25 or more", "49"),
        ("age from 18 to under 25 and (tier = a or c)", "39"),
        ("age from 18 to under 25 and tier = b", "49"),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [("price if age > visits else 9", "age > visits"), ("price * uniform(1, 2)", "draws lots")],
)
def test_a_rule_without_groups_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        rate_table(text, QUOTES)
