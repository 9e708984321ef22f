"""What real quote logs are like, and what becomes of each row."""

from datetime import datetime, timedelta

import pandas as pd
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from bope_batch.errors import InputError
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots.preparation import prepare
from bope_batch.quotes.window import Window
from bope_batch.warehouse.connections import connect
from tests.quotes.warehouses import (
    DAY,
    NIGHT,
    NOON,
    QUOTES,
    create,
    execute,
    outcomes,
    prepared,
    warehouse,
)

SECOND = timedelta(seconds=1)
START, END, CUTOFF = datetime(2025, 3, 1), datetime(2025, 3, 29), datetime(2025, 4, 1)


def test_the_window_is_cut_to_the_second_and_young_quotes_are_no_refusals(database_url):
    times = [START - SECOND, START, END - SECOND, END, CUTOFF - SECOND, CUTOFF]
    engine = warehouse(database_url, [(i, at, 10) for i, at in enumerate(times)], [(3, END)])
    snapshot = prepared(engine).snapshot
    assert outcomes(snapshot) == {"1": False, "2": False}
    assert (snapshot.manifest.rows_read, snapshot.manifest.left_out) == (4, {"too_young": 2})
    assert snapshot.manifest.purchases == {"of_quote_left_out": 1}


def test_every_purchase_is_accounted_for(database_url):
    purchases = [
        (1, NOON + DAY),
        (1, NOON + DAY),
        (1, NOON + 2 * DAY),
        (2, NOON + 3 * DAY),
        (3, NOON + 3 * DAY + SECOND),
        (99, NOON),
        (None, NOON),
    ]
    engine = warehouse(database_url, [(i, NOON, 10) for i in (1, 2, 3, 4)], purchases)
    snapshot = prepared(engine).snapshot
    assert outcomes(snapshot) == {"1": True, "2": True, "3": False, "4": False}
    assert snapshot.manifest.purchases == {"counted": 2, "repeat": 2, "late": 1, "without_quote": 2}
    assert "attribution_days" in snapshot.manifest.warnings[0]


@pytest.mark.parametrize(("days", "is_stale"), [(17, True), (27, False)])
def test_a_loader_that_stopped_is_noticed(sqlite_url, days, is_stale):
    quotes = [(i, START + i * DAY / 2, 10) for i in range(2 * days)]
    warnings = prepared(warehouse(sqlite_url, quotes)).snapshot.manifest.warnings
    assert any("2025-03-17, 11 days before" in text for text in warnings) == is_stale
    assert any("stale" in text for text in warnings) == is_stale


def test_the_unit_cost_is_a_feature_whether_named_or_not(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 10, 4)], cost=sa.Float)
    for named in ([], ["cost"]):
        snapshot = prepared(engine, quotes={"unit_cost": "cost", "features": named}).snapshot
        assert snapshot.features.to_dict("list") == {"cost": [4]}


def test_a_rerun_sees_only_what_had_happened_by_its_date(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 10), (2, END - SECOND, 10)], [(1, NOON)])
    before = prepared(engine).snapshot.manifest
    execute(
        engine,
        f"INSERT INTO purchases VALUES (2, '{CUTOFF}')",
        f"INSERT INTO quotes VALUES (3, '{CUTOFF}', 10), (1, '{CUTOFF}', 11)",
    )
    assert prepared(engine).snapshot.manifest == before
    # A purchase that had happened, but had not been loaded, is picked up.
    execute(engine, f"INSERT INTO purchases VALUES (2, '{CUTOFF - DAY}')")
    assert outcomes(prepared(engine).snapshot) == {"1": True, "2": True}


def test_purchases_with_doubtful_times(sqlite_url):
    purchases = [(1, NOON - DAY / 3), (2, NOON - 5 * DAY), (3, None), (4, None), (4, NOON)]
    result = prepared(warehouse(sqlite_url, [(i, NOON, 10) for i in range(1, 5)], purchases))
    assert outcomes(result.snapshot) == {"1": True, "4": True}
    assert result.snapshot.manifest.left_out == {"invalid_purchase_time": 2}
    assert "before their quote" in result.snapshot.manifest.warnings[0]


def test_ids_that_never_meet_are_warned_of(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 10)])
    execute(engine, f"INSERT INTO purchases VALUES ('Q-1', '{NOON}')")
    assert "spell their quote ids alike" in prepared(engine).snapshot.manifest.warnings[0]


def test_ids_that_nearly_meet_are_warned_of(sqlite_url):
    engine = connect(sqlite_url, create=True)
    ids = {"quote_id": sa.Text}
    create(engine, "quotes", QUOTES | ids, [(key, NOON, 10) for key in ("007", "123", "ab-c")])
    purchases = [(key, NOON) for key in ("7", "123", "ABC", "other")]
    create(engine, "purchases", ids | {"purchased_at": sa.DateTime}, purchases)
    (warning,) = prepared(engine).snapshot.manifest.warnings
    assert warning.startswith("2 purchases are not counted") and "'7'" in warning


def test_days_of_lost_purchases_or_of_lost_refusals_are_warned_of(sqlite_url):
    quotes = [(i, START + i * DAY / 20, 10) for i in range(560)]
    engine = warehouse(sqlite_url, quotes, [(i, at) for i, at, _ in quotes[::2]])
    assert prepared(engine).snapshot.manifest.warnings == ()
    execute(
        engine,
        "DELETE FROM purchases WHERE purchased_at BETWEEN '2025-03-20' AND '2025-03-24'",
        "DELETE FROM quotes WHERE quoted_at < '2025-03-07' AND quote_id % 2 = 1",
    )
    unloaded, purged = prepared(engine).snapshot.manifest.warnings
    assert unloaded.startswith("None of the 81 quotes from 2025-03-19 22:48 to 2025-03-23 22:48")
    assert purged.startswith("Every one of the 61 quotes from 2025-03-01") and "too high" in purged


def test_a_sample_warns_that_no_purchase_meets_a_quote(sqlite_url):
    engine = warehouse(sqlite_url, [(i, NOON, 10) for i in range(9)], [(99, NOON)])
    sample = prepare(engine, Source(), Window.for_night(NIGHT, Source()), with_docs=False, limit=5)
    assert "None of the 1 purchases" in sample.snapshot.manifest.warnings[0]


@pytest.mark.parametrize(("step", "warned"), [(1, False), (17, True)])
def test_dates_and_unordered_ids_cannot_tell_a_customers_first_quote(sqlite_url, step, warned):
    quotes = [(i * step % 41, START + (8 + i // 2) * DAY, 10, i // 2) for i in range(40)]
    engine = warehouse(sqlite_url, quotes, [(0, START + 8 * DAY)], who=sa.Integer)
    warnings = prepared(engine, quotes={"customer_id": "who"}).snapshot.manifest.warnings
    assert "20 quotes are left out as repeats" in warnings[0] and len(warnings) == 1 + warned
    assert ("20 quotes have the same date" in warnings[-1]) == warned


@pytest.mark.parametrize(
    ("bad", "warned"),
    [(range(0, 40, 2), "too low"), (range(1, 40, 2), "too high"), (range(20), "")],
)
def test_faults_that_select_on_the_outcome_are_warned_of(sqlite_url, bad, warned):
    quotes = [(i, NOON, None if i in bad else 10) for i in range(500)]
    engine = warehouse(sqlite_url, quotes, [(i, NOON) for i in range(0, 500, 2)])
    warnings = prepared(engine).snapshot.manifest.warnings
    assert [warned in warning for warning in warnings] == [True] * bool(warned)


def test_one_table_whose_purchase_time_is_null_for_a_refusal(sqlite_url):
    quotes = [(1, NOON, 10, NOON + DAY), (2, NOON, 10, None), (3, NOON, 10, NOON + 4 * DAY)]
    engine = warehouse(sqlite_url, quotes, purchased_at=sa.DateTime)
    snapshot = prepared(engine, purchases={"table": "quotes"}).snapshot
    assert outcomes(snapshot) == {"1": True, "2": False, "3": False}


def test_unknown_customers_are_not_one_customer(sqlite_url):
    who = ["guest"] * 3 + ["N/A"] * 3 + ["0"] * 30 + ["ann"] * 2
    engine = warehouse(sqlite_url, [(i, NOON, 10, c) for i, c in enumerate(who)], who=sa.Text)
    manifest = prepared(engine, quotes={"customer_id": "who"}).snapshot.manifest
    assert (manifest.kept, manifest.left_out) == (8, {"repeat_customer": 30})
    assert "The customer '0' has 30 quotes" in manifest.warnings[0]


def test_a_quantity_as_outcome_and_numbers_among_words_are_warned_of(sqlite_url):
    sizes = [*map(str, range(10)), *["small", "large", "odd"] * 9]
    quotes = [(i, NOON, 10, 2 if i == 20 else 1, size) for i, size in enumerate(sizes)]
    engine = warehouse(sqlite_url, quotes, won=sa.Integer, size=sa.Text)
    table = {"purchased": "won", "features": ["size"]}
    mixed, outcome = prepared(engine, quotes=table).snapshot.manifest.warnings
    assert "10 different numbers" in mixed and "such as '2'" in outcome


def test_text_in_two_currencies_or_scales_is_refused(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 5, "15%"), (2, NOON, 6, "0.2")], rate=sa.Text)
    with pytest.raises(InputError, match="'rate' mixes units"):
        prepared(engine, quotes={"features": ["rate"]})
    execute(engine, "UPDATE quotes SET price = CASE quote_id WHEN 1 THEN '$5' ELSE '6 €' END")
    with pytest.raises(InputError, match="'price' mixes units"):
        prepared(engine)


def test_a_row_delivered_twice_counts_once_and_a_contradiction_not_at_all(database_url):
    quotes = [(1, NOON, 10), (1, NOON, 10), (2, NOON, 10), (2, NOON, 12), (3, NOON, 9), (3, END, 8)]
    result = prepared(warehouse(database_url, quotes, [(1, NOON), (2, NOON)]))
    assert outcomes(result.snapshot) == {"1": True}
    assert result.snapshot.manifest.left_out == {
        "too_young": 1,
        "duplicate": 1,
        "conflicting_id": 3,
    }


def test_a_customers_first_quote_is_kept_whatever_came_of_it(sqlite_url):
    quotes = [
        (2, NOON + DAY, 8, "ann"),
        (1, NOON, 10, "ann"),
        (10, NOON, 8, "bo"),
        (9, NOON, 10, "bo"),
        (4, NOON, 0, "cy"),
        (5, NOON + DAY, 10, "cy"),
        (6, NOON, 10, None),
        (7, NOON, 10, None),
    ]
    engine = warehouse(sqlite_url, quotes, [(2, NOON + DAY)], who=sa.String(9))
    snapshot = prepared(engine, quotes={"customer_id": "who"}).snapshot
    assert outcomes(snapshot) == {"1": False, "6": False, "7": False, "9": False}
    assert snapshot.manifest.left_out == {"repeat_customer": 3, "invalid_price": 1}


def test_each_bad_row_is_quarantined_with_its_reason(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 10, 0, 30)], cost=sa.Float, age=sa.Float)
    bad = {
        "2, '10/03/2025', 10, 1, 30": "unreadable_time",
        "3, 45726.5, 10, 1, 30": "unreadable_time",
        "NULL, {at}, 10, 1, 30": "missing_id",
        "4, {at}, NULL, 1, 30": "missing_price",
        "5, {at}, 'ask', 1, 30": "missing_price",
        "6, {at}, 0, 1, 30": "invalid_price",
        "7, {at}, -5, NULL, 30": "invalid_price",
        "8, {at}, 9e999, 1, 30": "invalid_price",
        "9, {at}, 10, NULL, 30": "invalid_unit_cost",
        "10, {at}, 10, -1, 30": "invalid_unit_cost",
        "11, {at}, 10, 1, -9e999": "invalid_feature",
        "12, {at}, 10, 1, 'thirty'": "invalid_feature",
    }
    execute(
        engine, *(f"INSERT INTO quotes VALUES ({row.format(at=repr(str(NOON)))})" for row in bad)
    )
    result = prepared(engine, quotes={"unit_cost": "cost", "features": ["age"]})
    reasons = dict(
        zip(result.quarantine["quote_id"].fillna("NULL"), result.quarantine["reason"], strict=True)
    )
    assert reasons == {row.partition(",")[0]: reason for row, reason in bad.items()}
    assert "thirty" in list(result.quarantine["feature.age"])
    assert result.snapshot.features["age"].tolist() == [30.0]
    assert any("categorical" in warning for warning in result.snapshot.manifest.warnings)


def test_quotes_with_no_time_are_counted_and_warned_of(database_url):
    engine = warehouse(database_url, [(1, NOON, 9), (2, None, 9), (3, datetime(1900, 1, 1), 9)])
    manifest = prepared(engine).snapshot.manifest
    assert (manifest.kept, manifest.left_out, manifest.quarantined) == (1, {"undated": 2}, 0)
    assert "2 quotes have no timestamp" in manifest.warnings[0]


def test_optional_roles_and_a_feature_that_shares_a_roles_name(sqlite_url):
    quotes = [(1, NOON, 10, "NA", "uplift", "a"), (2, NOON, 10, None, None, "b")]
    engine = warehouse(sqlite_url, quotes, area=sa.Text, rule=sa.Text, segment=sa.Text)
    table = {"segment": "area", "priced_by": "rule", "features": ["segment"]}
    snapshot = prepared(engine, quotes=table).snapshot
    assert snapshot.manifest.segments == {"(missing)": 1, "NA": 1}
    assert snapshot.segment("NA")[0]["priced_by"].tolist() == ["uplift"]
    assert snapshot.segment("(missing)")[1].to_dict() == {"segment": {1: "b"}}


def test_what_is_no_feature_is_refused_or_warned_of(sqlite_url, monkeypatch):
    monkeypatch.setattr("bope_batch.screening.catalogues.MAX_CATEGORIES", 1_000)
    quotes = [(i, NOON, 10, NOON - i * DAY, f"c{i}", i + 500) for i in range(1001)]
    engine = warehouse(sqlite_url, quotes, born=sa.DateTime, name=sa.Text, user_id=sa.Integer)
    with pytest.raises(InputError, match="'born' holds dates"):
        prepared(engine, quotes={"features": ["born"]})
    with pytest.raises(InputError, match="'name' has 1,001 different values"):
        prepared(engine, quotes={"features": ["name"]})
    warnings = prepared(engine, quotes={"features": ["user_id"]}).snapshot.manifest.warnings
    assert "'user_id' looks like an identifier" in warnings[0]


def test_an_overlong_segment_is_refused(sqlite_url):
    engine = warehouse(sqlite_url, [(1, NOON, 10, "x" * 201)], area=sa.Text)
    with pytest.raises(InputError, match="over 200 characters"):
        prepared(engine, quotes={"segment": "area"})


def test_the_earlier_window_ends_where_tonights_begins(sqlite_url):
    quotes = [(1, START - 7 * DAY - SECOND, 9), (2, START - 7 * DAY, 9), (3, START - SECOND, 9)]
    engine = warehouse(sqlite_url, [*quotes, (4, START, 9)], [(3, START + 2 * DAY)])
    window = Window.for_night(NIGHT, Source()).earlier(7)
    assert outcomes(prepare(engine, Source(), window, with_docs=False).snapshot) == {
        "2": False,
        "3": True,
    }


_hours = st.integers(-48, 33 * 24).map(lambda hours: START + timedelta(hours=hours))
_quotes = st.tuples(st.integers(1, 15), _hours, st.sampled_from([10, 10, 12, 0]), st.integers(1, 9))


@settings(max_examples=15)
@given(
    st.lists(_quotes, max_size=14),
    st.lists(st.tuples(st.integers(0, 13), st.integers(0, 100)), max_size=8),
    st.randoms(use_true_random=False),
)
def test_any_log_in_any_order_agrees_with_a_plain_loop(tmp_path_factory, quotes, delays, random):
    quotes = quotes + quotes[:2]
    purchases = [
        (quotes[i][0], quotes[i][1] + timedelta(hours=hours))
        for i, hours in delays
        if i < len(quotes) and len({q for q in quotes if q[0] == quotes[i][0]}) == 1
    ]
    read = [quote for quote in quotes if START <= quote[1] < CUTOFF]
    expected, customers = {}, set()
    for number, at, price, customer in sorted(set(read), key=lambda q: (q[1], q[0], q[3])):
        alone = sum(other[0] == number for other in set(read)) == 1
        if at < END and customer not in customers and alone and price > 0:
            expected[str(number)] = any(n == number and t - at <= 3 * DAY for n, t in purchases)
        customers.add(customer)

    random.shuffle(quotes)
    url = f"sqlite:///{tmp_path_factory.mktemp('log') / 'log.db'}"
    engine = warehouse(url, quotes, purchases, who=sa.Integer)
    snapshot = prepared(engine, quotes={"customer_id": "who"}).snapshot
    assert list(outcomes(snapshot).items()) == list(expected.items())
    assert snapshot.manifest.rows_read == len(read)
    assert snapshot.quotes.index.equals(pd.RangeIndex(len(expected)))
