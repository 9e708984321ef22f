"""A night warns of a misleading log as a file does, and publishes the warnings with its rows."""

import numpy as np
import pandas as pd
import pytest

from bope_batch.errors import InputError
from bope_batch.pipeline.recompute import recompute
from bope_batch.warehouse import tables
from tests import misleading
from tests.pipeline.shops import NIGHT, Shop

EVEN = "control=50,test=50"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def shop_of(folder, log, policy="price * 1.05", source=None, **roles):
    log = log.reset_index(drop=True)
    roles |= {"arm": "variant"} if "variant" in log else {}
    if "shown_at" not in log:
        log["shown_at"] = misleading.START + pd.to_timedelta(log.index * 27 / len(log), "D")
    others = {"shown_at", "price", "bought", "variant", roles.get("customer_id")}
    quotes = {"quoted_at": "shown_at", "purchased": "bought", **roles}
    quotes["features"] = [name for name in log if name not in others]
    shop = Shop.open(folder, n=0, policies={"new": policy}, quotes=quotes, source=source or {})
    log.to_sql("quotes", shop.engine, index_label="quote_id")
    return shop


def said(shop, segment="all"):
    rows = shop.rows(tables.details["warnings"])
    return {row["code"]: row["message"] for row in rows if row["segment"] == segment}


@pytest.mark.parametrize(
    ("make", "code"),
    [
        (misleading.arm_spelling, "merged_spellings"),
        (misleading.broken_checkout, "group_stopped_buying"),
        (lambda rng: misleading.not_yet_bought(rng, 4000, days=28), "open_quotes"),
        (misleading.cents, "mixed_units"),
        (misleading.contact_ids, "doubtful_feature"),
    ],
)
def test_the_fault_is_among_the_published_warnings(tmp_path, rng, make, code):
    log = make(rng)
    shop = shop_of(tmp_path, log)
    assert shop.run().ok
    assert code in said(shop) and shop.results()["all", "new"]["n_quotes"] == len(log)


def test_a_price_recorded_after_the_answer_voids_the_verdict_and_the_curve(tmp_path, rng):
    policy = {"expression": "price * 0.95", "trained_through": "2025-01-01"}
    shop = shop_of(tmp_path, misleading.list_price_on_losses(rng), policy)
    assert shop.run().ok and "price_after_answer" in said(shop)
    row = shop.results()["all", "new"]
    assert (row["verdict"], row["confirmed"]) == ("inconclusive", False)
    assert shop.rows(tables.curves)[0]["withheld"]
    assert shop.bope("report", "--output", tmp_path / "report.html") == 0
    assert "adds at least" not in (tmp_path / "report.html").read_text()


def test_losses_priced_at_zero_stop_the_night_whatever_share_is_allowed(tmp_path, rng):
    shop = shop_of(tmp_path, misleading.zero_on_losses(rng), source={"max_quarantined_share": 1})
    with pytest.raises(InputError, match=r"lost deals are missing\. Keep those rows"):
        shop.run()


def test_a_broken_split_voids_segments_too_small_to_show_it(tmp_path, rng, capsys):
    log = misleading.price_test(rng, 2000)
    log = pd.concat([log.query("variant == 'control'")[:880], log.query("variant == 'test'")[:720]])
    log["shop"] = np.arange(1600) % 4
    for _, part in log.groupby("shop"):
        assert "sample_ratio_mismatch" not in misleading.warned(
            misleading.evaluated(part, split=EVEN)
        )
    shop = shop_of(tmp_path, log, segment="shop", split=EVEN)
    assert shop.run().ok
    assert all("sample_ratio_mismatch" in said(shop, segment) for segment in "0123")
    assert all(row["advice"].startswith("No verdict") for row in shop.results().values())
    assert [found.differences for found in recompute(shop.config, NIGHT)] == [[]] * 4
    assert shop.bope("results") == 0
    assert capsys.readouterr().err.count("but the plan was") == 1


def test_a_split_is_a_table_in_either_section_and_changes_the_hash_only_if_set(tmp_path):
    shop = Shop.open(tmp_path, n=0, quotes={"arm": "variant"})
    assert "split" not in shop.config.settings()["source"]
    plain, hashes = shop.path.read_text(), {shop.config.settings_hash()}
    for text in (plain + "\n", plain + "\n[source]\n"):
        shop.path.write_text(text + "split = { control = 50, test = 50 }")
        assert shop.config.source.split == {"control": 50, "test": 50}
        hashes.add(shop.config.settings_hash())
    assert len(hashes) == 2
    shop.configure(source={"split": EVEN})
    with pytest.raises(InputError, match="split needs a column: name it as arm"):
        _ = shop.config


def test_customers_in_two_arms_and_mixed_currencies_reach_the_rows(tmp_path, rng):
    log = misleading.price_test(rng, 400).assign(customer=np.arange(400) % 350)
    log["currency"] = rng.choice(["USD", "EUR"], 400)
    shop = shop_of(tmp_path, log, customer_id="customer")
    assert shop.run().ok
    crossed = (log.groupby("customer").variant.nunique() > 1).sum()
    assert said(shop)["customers_in_two_arms"].startswith(f"{crossed} of the test's 350")
    assert "EUR and USD" in said(shop)["mixed_currencies"]


def test_a_segment_in_two_spellings_is_one(tmp_path, rng):
    log = misleading.deals(rng, 300)[0].assign(area=["North East", "North  East", "South"] * 100)
    shop = shop_of(tmp_path, log, "price * (1.1 if area == 'North  East' else 1)", segment="area")
    assert shop.run().ok
    changes = {x: (row["n_quotes"], row["price_change"]) for (x, _), row in shop.results().items()}
    assert changes == {"North East": (200, pytest.approx(0.1)), "South": (100, 0)}


def test_a_rerun_on_the_same_quotes_renews_their_warnings(shop):
    shop.execute("INSERT INTO quotes (quote_id, price) VALUES (-5, 100)")
    assert shop.run().ok
    assert "no timestamp" in said(shop)["left_out_quotes"]
