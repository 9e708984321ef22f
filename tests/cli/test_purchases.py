"""`bope init` and `bope check` on purchases as shops keep them: with refunds, under other names."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from bope_batch.quotes.snapshots.archive import sample_quotes
from bope_batch.quotes.window import Window
from tests.pipeline.shops import NIGHT, Shop, simulate


def bought(shop):
    config = shop.config
    window = Window.for_night(NIGHT, config.source)
    quotes = sample_quotes(config.open_source(), config.source, window).quotes
    return set(quotes["quote_id"][quotes["purchased"]])


def with_refunds(form):
    """Quotes, their purchases, and the ids of the sales that stand."""
    quotes, sales = simulate(200)
    sales = sales.assign(amount=100.0, status="paid")
    undone, partly = sales[:10], sales[10:15]
    purchases = {
        "credit notes": [sales, undone.assign(amount=-100.0), partly.assign(amount=-20.0)],
        "credits with a status": [
            sales,
            undone.assign(amount=-100.0, status="refund"),
            partly.assign(amount=-20.0, status="refund"),
        ],
        "a status": [
            undone[:5].assign(status="Refunded"),
            undone[5:].assign(status="Cancelled by 'us'"),
            partly.assign(status="partially_refunded"),
            sales[15:].assign(
                status=[None, "paid"] * ((len(sales) - 15) // 2)
                + ["paid"] * ((len(sales) - 15) % 2)
            ),
        ],
        "events": [sales, undone.assign(status="refunded"), partly.assign(status="failed")],
        "a date": [undone.assign(refunded_at=undone["purchased_at"]), sales[10:]],
        "a date as text": [
            undone.assign(refunded_at="2025-03-30"),
            sales[10:].assign(refunded_at=""),
        ],
        "amounts as text": [sales.assign(amount="100.00"), undone.assign(amount="-100.00")],
        "padded": [undone.assign(status="OrderRefunded  "), sales[10:].assign(status="paid  ")],
        "flagged rows": [sales.assign(is_refund=False), undone.assign(is_refund=True)],
        "amount refunded": [
            undone.assign(refund_amount=100.0),
            partly.assign(refund_amount=20.0),
            sales[15:],
        ],
        "a flag": [undone.assign(is_refunded=1), sales[10:].assign(is_refunded=0)],
    }[form]
    return quotes, pd.concat(purchases), set(map(str, sales["quote_id"][10:]))


FORMS = ["credit notes", "credits with a status", "a status", "events", "a date", "a flag"]
FORMS += ["a date as text", "amounts as text", "padded", "flagged rows", "amount refunded"]


@pytest.mark.parametrize("form", FORMS)
def test_init_drafts_a_query_that_leaves_out_refunds(tmp_path, database_url, form, capsys):
    quotes, purchases, standing = with_refunds(form)
    shop = Shop(tmp_path, database_url)
    shop.load(quotes, purchases)
    assert shop.bope("init", "--url", database_url) == 0
    assert "look refunded or cancelled" in capsys.readouterr().err
    assert bought(shop) == standing
    assert shop.bope("check", "--date", NIGHT) == 0
    assert "refunded" not in capsys.readouterr().out


@pytest.mark.parametrize("form", ["credit notes", "a status"])
def test_check_gives_the_query_to_paste(tmp_path, form, capsys):
    quotes, purchases, standing = with_refunds(form)
    shop = Shop.open(tmp_path, n=0)
    shop.load(quotes, purchases)
    assert shop.bope("check", "--date", NIGHT) == 0
    [setting] = re.findall(r"^warning +purchases: .*?(query = \".*)", capsys.readouterr().out, re.M)
    assert bought(shop) > standing
    shop.configure(**{"source.purchases": tomllib.loads(setting)})
    assert bought(shop) == standing


def test_sales_that_only_sound_like_refunds_are_left_alone(tmp_path, sqlite_url, capsys):
    quotes, sales = simulate(200)
    words = np.resize(
        ["refundable", "non-refundable", "not cancelled", "return", "Refund denied"], len(sales)
    )
    sales = sales.assign(type=words, ticket_type="return", amount=-90, refund=0.5)
    some = np.arange(len(sales)) % 4 == 0
    sales = sales.assign(coupon_amount=-5 * some, price_diff=-5 * some, net_income=10 - 20 * some)
    sales["email_status"] = np.where(some, "failed", "sent")
    sales["return_date"] = sales["purchased_at"].where(some)
    shop = Shop(tmp_path, sqlite_url)
    shop.load(quotes, sales)
    assert shop.bope("init", "--url", sqlite_url) == shop.bope("check", "--date", NIGHT) == 0
    assert "look refunded" not in "".join(capsys.readouterr())
    assert bought(shop) == set(map(str, sales["quote_id"]))


def test_a_cancellation_on_the_quotes_own_row_is_left_out(tmp_path, sqlite_url):
    quotes, sales = simulate(200)
    table = quotes.merge(sales, how="left")
    table["status"] = np.where(table["quote_id"].isin(sales["quote_id"][:10]), "cancelled", "fine")
    shop = Shop(tmp_path, sqlite_url)
    table.to_sql("quotes", shop.engine, index=False)
    assert shop.bope("init", "--url", sqlite_url) == 0
    assert bought(shop) == set(map(str, sales["quote_id"][10:]))


@pytest.mark.parametrize(
    ("table", "own", "their", "spell"),
    [
        ("deals", "id", "deal_id", int),
        ("opportunities", "id", "opportunity_id", int),
        ("quotes", "session_id", "session_id", "s-{}".format),
        ("offers", "token", "checkout_ref", "{:x}-ab".format),
        ("quotes", "reference", "quote_id", "Q{}".format),
    ],
)
def test_init_finds_the_id_that_both_tables_share(tmp_path, sqlite_url, table, own, their, spell):
    quotes, sales = simulate(300)
    quotes = quotes.assign(id=quotes.index + 1, customer_id=quotes.index[::-1] + 1)
    quotes[own] = (quotes.pop("quote_id") + 1).map(spell)
    orders = sales.assign(id=range(1, len(sales) + 1), customer_id=quotes["customer_id"])
    orders[their] = (orders.pop("quote_id") + 1).map(spell)
    shop = Shop(tmp_path, sqlite_url)
    quotes.to_sql(table, shop.engine, index=False)
    orders.to_sql("orders", shop.engine, index=False)
    assert shop.bope("init", "--url", sqlite_url, "--quotes", table) == 0
    source = shop.config.source
    assert (source.quotes.quote_id, source.purchases.quote_id) == (own, their)
    assert bought(shop) == set(map(str, orders[their]))


def test_init_does_not_join_two_tables_by_their_own_row_numbers(tmp_path, sqlite_url, capsys):
    quotes, sales = simulate(300)
    shop = Shop(tmp_path, sqlite_url)
    orders = sales.drop(columns="quote_id").assign(id=np.arange(len(sales)) * 3 // 2)
    orders["weight_g"] = np.arange(len(sales)) * 7
    shop.load(quotes.rename(columns={"quote_id": "id"}), orders)
    assert shop.bope("init", "--url", sqlite_url) == 0
    assert "No column was found for source.purchases.quote_id" in capsys.readouterr().err


def test_names_outweigh_a_chance_overlap_when_the_samples_share_no_id(tmp_path, sqlite_url):
    quotes, sales = simulate(300)
    shop = Shop(tmp_path, sqlite_url)
    shop.load(quotes, sales.assign(product_id=sales["quote_id"], quote_id=sales["quote_id"] + 9000))
    assert shop.bope("init", "--url", sqlite_url) == 0
    assert shop.config.source.quotes.quote_id == shop.config.source.purchases.quote_id == "quote_id"
