"""`confirmed` counts each quote once, whatever is rerun, backfilled, skipped or pruned."""

import shutil
from datetime import UTC, date, datetime, timedelta

import pytest

from bope_batch.pipeline.nightly.ledger import keeper
from bope_batch.warehouse import tables
from tests.pipeline.shops import Shop, simulate

QUOTES, PURCHASES = simulate(3_000, days=30)
SETTINGS = {"source": {"window_days": 7}}
# Buyers mind the price so much that a cut gains.
PURCHASES = PURCHASES[PURCHASES["quote_id"].map(QUOTES["price"]) < 100 + PURCHASES.index % 20]
CUT = {"expression": "price * 0.93", "trained_through": date(2025, 3, 4)}


@pytest.fixture
def shop(tmp_path):
    shop = Shop.open(tmp_path, n=0, policies={"cut": CUT}, **SETTINGS)
    shop.load(QUOTES, PURCHASES)
    return shop


def through(shop, day, **options):
    """Run the night whose window ends with this day of March, and give its row."""
    night = date(2025, 3, day) + timedelta(days=4)
    assert shop.run(night, **options).ok
    return next(row for row in shop.rows(tables.results) if row["as_of"] == night)


def quotes_of(first, last):
    return QUOTES["quoted_at"].dt.day.between(first, last).sum()


@pytest.mark.slow
def test_reruns_backfills_skipped_nights_and_pruning_neither_add_nor_lose_a_quote(shop):
    assert through(shop, 4)["status"] == "waiting"
    early = through(shop, 8)
    assert (early["n_quotes"], early["confirmed_quotes"]) == (quotes_of(5, 8),) * 2
    assert early["confirmed_lower_bound"] < early["lift_lower_bound"]
    for day, options in [(14, {}), (14, {"force": True}), (11, {"backfill": True}), (19, {})]:
        assert through(shop, day, **options)["confirmed_quotes"] == quotes_of(5, day)
        shutil.rmtree(shop.folder / "snapshots")
    late = through(shop, 26)
    assert (late["confirmed_quotes"], late["confirmed_since"]) == (
        quotes_of(5, 26),
        date(2025, 3, 5),
    )
    assert late["confirmed"] and early["confirmed_lower_bound"] < late["confirmed_lower_bound"]
    assert shop.alerts().count(("confirmed", "announced")) == 1
    assert shop.bope("recompute") == 0


def test_days_that_no_window_held_are_read_from_the_source(shop):
    through(shop, 8)
    assert through(shop, 26)["confirmed_quotes"] == quotes_of(5, 26)


@pytest.mark.slow
def test_a_long_gap_is_closed_over_several_runs_which_say_so(shop, monkeypatch):
    monkeypatch.setattr(keeper, "MOST_SPANS_CLOSED", 2)
    through(shop, 7)
    assert through(shop, 26)["confirmed_quotes"] == quotes_of(9, 26)
    assert any("do not count yet" in x["message"] for x in shop.rows(tables.details["warnings"]))
    assert through(shop, 26)["confirmed_quotes"] == quotes_of(5, 26)
    assert not any("count yet" in x["message"] for x in shop.rows(tables.details["warnings"]))


@pytest.mark.slow
def test_bad_quotes_before_the_window_cost_their_days_and_not_the_night(shop):
    through(shop, 8)
    shop.execute("UPDATE quotes SET price = -1 WHERE quoted_at LIKE '2025-03-10%'")
    assert through(shop, 22)["confirmed_quotes"] == quotes_of(5, 8) + quotes_of(16, 22)
    notes = " ".join(x["message"] for x in shop.rows(tables.details["warnings"]))
    assert "quarantined" in notes and "`bope run --date 2025-03-19`" in notes


def test_new_settings_start_the_count_again(shop):
    through(shop, 10)
    shop.configure(evaluation={"epsilon": 0.2}, **SETTINGS)
    assert through(shop, 16)["confirmed_quotes"] == quotes_of(10, 16)


def test_without_a_training_day_only_quotes_after_the_registration_count(shop):
    shop.register(cut="price * 0.93")
    row = through(shop, 10)
    assert (row["verdict"], row["confirmed"], row["confirmed_quotes"]) == (
        "safely_better",
        False,
        0,
    )
    with shop.engine.begin() as connection:
        registered = datetime(2025, 3, 9, tzinfo=UTC)
        connection.execute(tables.policy_versions.update().values(created_at=registered))
    row = through(shop, 10)
    assert (row["n_quotes"], row["confirmed_quotes"]) == (quotes_of(4, 10), quotes_of(9, 10))


@pytest.mark.slow
@pytest.mark.parametrize(
    "sections",
    [
        {"source": {"window_days": 7, "timezone": "America/New_York", "attribution_days": 2.5}},
        {"evaluation": {"training_days": 2, "baseline": "price * 1.01", "max_conversion_drop": 0}},
        {
            "quotes": {"segment": "region", "unit_cost": "cost"},
            "evaluation": {"verdict_basis": "profit"},
        },
    ],
    ids=["the clocks change", "training and a baseline", "segments and profit"],
)
def test_nightly_and_rare_runs_count_the_same(tmp_path, sections):
    found = []
    for days in ([9, 14, 15, 16, 17], [9, 17]):
        shop = Shop.open(
            tmp_path / str(len(days)), n=0, policies={"cut": CUT}, **SETTINGS | sections
        )
        shop.load(QUOTES, PURCHASES)
        row = [through(shop, day) for day in days][-1]
        found.append(
            (row["confirmed_quotes"], row["confirmed_lower_bound"], row["confirmed_since"])
        )
    assert found[0] == found[1] and found[0][2] == date(2025, 3, 5) - timedelta(
        days="timezone" in sections.get("source", {})
    )
