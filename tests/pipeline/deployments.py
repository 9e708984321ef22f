"""A shop whose demand is known, run night after night through the real pipeline."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from bope_batch.reporting.reading import read_night
from bope_batch.warehouse import tables
from tests.pipeline.shops import Shop

# Day 0 begins a span of the ledger for a window of 7 or 14 days.
FIRST = date(2025, 3, 9)
LIST_PRICES = {"small": 20.0, "large": 80.0}
SEEN_NOTHING = {"trained_through": FIRST - timedelta(days=1)}
UP, CUT = ({"expression": f"price * {x}", **SEEN_NOTHING} for x in (1.05, 0.95))


def day(number):
    return FIRST + timedelta(days=number)


def visits(days, per_day, seed=0, noise=0.2):
    """Quotes on these days, at prices drawn by lot around the list price."""
    rng, n = np.random.default_rng([seed, days[0] + 1000]), len(days) * per_day
    number = np.repeat(days, per_day)
    product = pd.Series(rng.choice(list(LIST_PRICES), n))
    return pd.DataFrame(
        {
            "quote_id": [f"{seed}-{d}-{j}" for d in days for j in range(per_day)],
            "quoted_at": pd.Timestamp(FIRST)
            + pd.to_timedelta(number * 86_400 + rng.integers(86_400, size=n), "s"),
            "day": number,
            "product": product,
            "list_price": product.map(LIST_PRICES),
            "price": (product.map(LIST_PRICES) * np.exp(rng.uniform(-noise, noise, n))).round(2),
            "lot": rng.random(n),
            "luck": rng.random(n),
        }
    )


def demand(quotes, prices):
    ratio = prices / quotes["list_price"]
    return (quotes["level"] * ratio ** -quotes["elasticity"]).clip(upper=1)


def sold(quotes, elasticity, level=0.4):
    quotes = quotes.assign(elasticity=elasticity, level=level)
    return quotes.assign(bought=1 * (quotes["luck"] < demand(quotes, quotes["price"])))


class Deployment(Shop):
    """Night d is the one whose window ends with day d."""

    @classmethod
    def start(
        cls, folder, quotes, url=None, *, window=7, roles=(), source=(), policies, **sections
    ):
        columns = {"features": ["product", "list_price"], "purchased": "bought", **dict(roles)}
        source = {"window_days": window, "attribution_days": 1, **dict(source)}
        shop = cls.open(
            folder, url, n=0, policies=policies, source=source, quotes=columns, **sections
        )
        shop.holds(quotes)
        return shop

    def holds(self, quotes):
        quotes.to_sql("quotes", self.engine, if_exists="replace", index=False)

    def night(self, number, **options):
        assert self.run(day(number + 2), **options).ok
        return read_night(self.config.open_warehouse(), day(number + 2))

    def row(self, number, **options):
        (row,) = self.night(number, **options).rows
        return row

    def launch(self, name, number, *flags):
        assert self.bope("policy", "live", name, "--since", day(number), *flags) == 0

    def told(self):
        return [x for x in self.rows(tables.alerts) if x["state"] != "closed"]

    def news(self):
        return [(x["kind"], x["state"]) for x in self.told() if "confirmed" in x["kind"]]


def said(row, code="ledger_note"):
    return " ".join(warning.message for warning in row.warnings if warning.code == code)
