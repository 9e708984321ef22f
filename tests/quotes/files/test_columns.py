"""Which columns of a file are features, and which of its rows are quotes."""

import re

import numpy as np
import pandas as pd
import pytest

from bope_batch.errors import InputError


def table(**columns):
    n = len(next(iter(columns.values())))
    frame = pd.DataFrame({"price": 10.5, "purchased": np.arange(n) % 2} | columns)
    return frame.to_csv(index=False)


def test_a_stray_word_does_not_turn_numbers_into_categories(read):
    content = table(age=[30, 41, "unknown", 52])
    with pytest.raises(InputError, match=r"line 4 has 'unknown'.*--missing.*--categorical"):
        read(content)
    np.testing.assert_equal(
        read(content, missing=["unknown"]).features["age"].to_numpy(), [30, 41, np.nan, 52]
    )
    assert read(content, categorical=["Age"]).features["age"][2] == "unknown"
    with pytest.raises(InputError, match="'withheld'"):
        read(table(income=["withheld"] * 30 + [i * 1.5 for i in range(10)]))


def test_words_that_only_look_missing_or_numeric_stay_categories(read):
    columns = {"area": ["NA", "EU", "APAC"], "cover": ["none", "full", "full"]}
    columns |= {"power": ["75 kW", "100 kW", "75 kW"], "zip": ["01067", "80331", "01067"]}
    assert read(table(**columns)).features.to_dict("list") == columns


NOT_FEATURES = {
    "customer_id": [i % 7 for i in range(40)],
    "QuoteID": range(900, 940),
    "Unnamed: 0": range(40),
    "n": range(1, 41),
    "contract_no": range(5000, 5280, 7),
    "email": [f"c{i}@example.com" for i in range(40)],
    "customer": [f"C{i // 2}x" for i in range(40)],
    "policyno": [i % 9 for i in range(40)],
    "__index_level_0__": range(0, 400, 10),
    "msisdn": [4_915_112_345_678 + i**5 for i in range(40)],
    "month": ["2025-03", "2025-04"] * 20,
    "excel_month": ["Mar-25"] * 40,
    "clock": ["14:30:00", "9:05"] * 20,
    "iso": ["2025-03-01T10:00:00+01:00"] * 40,
    "american": ["3/1/2025 2:30 PM"] * 40,
    "german": ["01.03.25"] * 40,
    "spelt": ["1 March 2025", "Mar 2, 2025"] * 20,
    "compact": [20250301] * 40,
    "quote_date": [45717] * 40,
    "born": [27728] * 40,
    "created_at": [1740823200] * 40,
}


def test_identifiers_and_dates_are_left_out_aloud(read):
    ages = np.random.default_rng(0).permutation(40) + 18
    real = {"age": ages, "income": ages * 1013, "paid": ages % 2, "no_claims": ages % 5}
    real |= {"amount_paid": ages * 17, "contract": ages, "car": ["Marea 20", "Mazda 6"] * 20}
    file = read(table(**NOT_FEATURES, **real))
    assert list(file.features) == list(real)
    aloud = {note.split("'")[1] for note in file.notes if "not a feature" in note}
    assert aloud == set(NOT_FEATURES) - {"quote_date", "clock"}
    assert file.columns["quoted_at"] == "quote_date" and "from 'clock'" in " ".join(file.notes)


def test_named_features_are_taken_at_their_word_except_dates_and_outcomes(read):
    content = table(**NOT_FEATURES)
    file = read(content, features=["quoteid"])
    assert file.features["quoteid"][0] == 900
    assert "looks like an identifier" in " ".join(file.notes)
    assert read(content, features=[]).features.shape == (40, 0)
    for name, message in [("iso", "holds dates"), ("purchased", "cannot be a feature")]:
        with pytest.raises(InputError, match=message):
            read(content, features=[name])


def test_every_row_is_kept_or_left_out_with_its_line(read):
    good = [f"{i},c{i},10,1,4,30" for i in range(100)]
    bad = ["0,c0,10,1,4,30", "a,c1,9,1,4,30", "b,,,1,4,30", "c,,(5),1,4,30", "d,,10,,4,30"]
    bad += ["e,,10,1,-1,30", "f,,10,1,4,inf"]
    content = "\n".join(["id,who,price,purchased,cost,age", *good, "", *bad])
    file = read(content, customer="who", unit_cost="cost")
    reasons = ["duplicate", "repeat_customer", "missing_price", "invalid_price", "missing_outcome"]
    assert file.left_out == dict.fromkeys([*reasons, "invalid_unit_cost", "invalid_feature"], 1)
    assert (file.rows_read, file.lines.tolist()) == (107, list(range(2, 102)))
    assert re.findall(r"line (\d+)", " ".join(file.notes)) == [str(n) for n in range(103, 110)]
    assert file.unit_costs.tolist() == [4] * 100


def test_issued_numbers_are_told_from_measurements(read):
    random = np.random.default_rng(0)
    issued, measured = (random.choice(10_000, 2_000, replace=again) for again in (False, True))
    file = read(table(a=issued, b=measured, c=random.integers(10**4, 10**7, 2_000)))
    assert list(file.features) == ["b", "c"]


def test_numbers_among_mostly_words_are_categories_aloud(read):
    file = read(table(size=["small", "large", "odd"] * 20 + list(range(10))))
    assert "'size' is read as categories, though it holds 10 different numbers" in file.notes[0]


def test_a_cell_of_several_lines_and_a_category_called_total(read):
    columns = {"address": ["1, High St,\nLeeds, UK, EU", "York"], "cover": ["Total", "Total"]}
    assert read(table(**columns)).features.to_dict("list") == columns


def test_categories_that_differ_only_in_case_are_pointed_out(read):
    assert "both 'Gold' and 'gold'" in read(table(tier=["Gold", "tin", "gold"])).notes[0]


def test_prices_in_several_currencies_are_pointed_out(read):
    assert "EUR and HUF" in read(table(currency=["EUR", "HUF"])).notes[0]
    assert read(table(currency=["EUR", "EUR"])).notes == ()


def test_copies_are_told_from_twins(read):
    header, *rows = table(income=np.arange(30) * 1.5, quote_no=range(30)).splitlines(keepends=True)
    assert read("".join([header, *rows * 3])).left_out == {"duplicate": 60}
    by_product = read("".join([header.replace("quote_no", "product_id"), *rows * 2]))
    assert (len(by_product.prices), by_product.left_out) == (60, {})
    assert "30 rows equal an earlier row" in by_product.notes[-1]


def test_twins_that_never_differ_in_outcome_may_be_copies(read):
    assert (
        "94 rows equal an earlier row"
        in read(table(age=list(range(6)) * 16 + [0, 1, 2, 3])).notes[0]
    )
    assert read(table(age=list(range(5)) * 20)).notes == ()


def test_a_quote_joined_with_two_purchases_is_one_sale(read):
    columns = {"quote_id": [1, 2, 2, 3, 4, 4], "purchased": [0, 1, 1, 0, 0, 1]}
    file = read(table(**columns, order_id=[None, 70, 71, None, None, 72]))
    assert (file.lines.tolist(), file.left_out) == ([2, 3, 5, 6, 7], {"duplicate": 1})
    assert "'quote_id' repeats on line 7" in " ".join(file.notes)


def test_customers_who_asked_twice_are_pointed_out(read):
    content = table(customer_id=[1, 2, 3, 1])
    assert re.search(r"repeats.*--customer 'customer_id'", read(content).notes[-1])
    assert read(content, customer="customer_id").left_out == {"repeat_customer": 1}


def test_the_id_of_a_product_is_a_category(read):
    file = read(table(product_id=[101, 205] * 20, batch_id=7))
    assert file.features.to_dict("list") == {"product_id": ["101", "205"] * 20}
    assert "'product_id' names products" in file.notes[0]


def test_newest_first_with_several_dates_and_two_quotes_on_one_day(read):
    days = ["2025-03-09", "2025-03-09", "2025-03-05", "2025-03-02"]
    starts = ["2025-04-01", "2025-04-02", "2025-04-03", "2025-04-04"]
    content = table(who=list("aabb"), price=[8, 10, 5, 6], day=days)
    assert read(content, customer="who").prices.tolist() == [10, 6]
    days[1], born = "2025-03-08", ["1980-01-01", "1980-01-02", "1975-01-01", "1975-01-01"]
    content = table(who=list("aabb"), price=[8, 10, 5, 6], born=born, starts=starts, day=days)
    assert read(content, customer="who").prices.tolist() == [10, 6]


def test_a_customers_first_quote_is_found_in_a_file_sorted_newest_first(read):
    columns = {"who": ["a", "a", "n/a", "n/a"], "born": "1980-01-01", "price": [8, 10, 5, 6]}
    days = ["2025-03-09", "2025-03-02", "2025-03-01", "2025-03-01"]
    assert read(table(**columns, day=days), customer="who").prices.tolist() == [10, 5, 6]
    undated = read(table(**columns), customer="who")
    assert undated.prices.tolist() == [8, 5, 6] and "oldest first" in " ".join(undated.notes)


def test_a_customer_column_that_names_shops_is_warned_of(read):
    file = read(table(who=["north", "south"] * 50), customer="who")
    assert "98 quotes are left out as repeats, against 2" in file.notes[-1]


def test_a_price_that_is_missing_only_for_refusals_is_warned_of(read):
    file = read(table(price=[None if i < 40 and i % 2 == 0 else 5 for i in range(500)]))
    assert "too high" in file.notes[-1]


def test_equal_rows_with_no_id_are_different_quotes(read):
    assert len(read("price,purchased\n" + "5,1\n" * 4).prices) == 4


def test_too_many_features_or_categories_are_refused(read):
    with pytest.raises(InputError, match="more features than the limit of 200"):
        read(table(**{f"x{i}": [1] for i in range(201)}))
    with pytest.raises(InputError, match="100,001 different values"):
        read(table(sku=[f"s{i}" for i in range(100_001)]))


def test_the_unit_cost_is_a_feature_whether_named_or_not(read):
    file = read(table(age=[30, 41], cost=[4, 5]), features=["age"], unit_cost="Cost")
    assert file.features.to_dict("list") == {"age": [30, 41], "cost": [4, 5]}


def test_a_file_past_the_memory_budget_is_refused_while_it_is_read(read):
    content = "price,purchased," + ",".join(f"x{i}" for i in range(98)) + "\n"
    with pytest.raises(InputError, match=r"9,100 rows or more .* Raise --memory-gb"):
        read(content + ("5,1" + ",2" * 98 + "\n") * 30_000, memory_gb=0.3)
