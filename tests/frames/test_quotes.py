"""`Quotes` gives the figures of `bope evaluate`, from any frame and for any kind of policy."""

import json
import logging
import pickle
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression

import bope_batch
from bope_batch import InputError, Quotes
from bope_batch.cli import main
from tests import menus, misleading
from tools.examples import ROOT

OFFERS = ROOT / "docs/offers.csv"
FRAME = pd.read_csv(OFFERS, nrows=1_500)
RATES = pd.DataFrame({"channel": ["direct", "comparison", "broker"], "rate": [70.0, 50.0, 60.0]})
CUT = "price * 0.97"


@pytest.fixture(scope="module")
def quotes():
    return Quotes(FRAME, price="price", purchased="purchased")


@pytest.fixture
def printed(capsys, tmp_path):
    def run(command, table, *flags):
        table.to_csv(tmp_path / "log.csv", index=False)
        with pytest.raises(SystemExit, match="0"):
            main([command, str(tmp_path / "log.csv"), "--price", "price", *flags, "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def figures(result):
    return result.estimate, result.lower_bound, result.lift_lower_bound, result.verdict


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda x: pl.from_pandas(x).lazy(),
        pa.Table.from_pandas,
        lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
        lambda x: x.convert_dtypes().astype({"channel": "category"}),
        lambda x: x.astype(object).sample(frac=1, random_state=0),
        lambda x: x.set_index("channel"),
    ],
    ids=["polars", "lazy", "arrow", "arrow types", "nullable", "shuffled objects", "named index"],
)
def test_every_kind_of_frame_gives_the_same_figures(quotes, convert):
    found = Quotes(convert(FRAME)).evaluate(CUT)
    assert figures(found) == pytest.approx(figures(quotes.evaluate(CUT)))


def a_test():
    return misleading.price_test(np.random.default_rng(0), 2_000)


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        (FRAME, {"purchased": "purchased", "unit_cost": "unit_cost", "verdict_basis": "profit"}),
        (a_test(), {"purchased": "bought", "arm": "variant", "baseline": "list_price"}),
        (
            menus.menu(500, menus.apart),
            {"purchased": "bought", "offer": "visit_id", "item": "plan"},
        ),
        (menus.weeks(12), {"units": "sold"}),
    ],
    ids=["profit", "test", "menu", "units"],
)
def test_each_verb_gives_the_figures_of_its_command(printed, tmp_path, table, roles):
    flags = [x for name, y in roles.items() for x in ("--" + name.replace("_", "-"), y)]
    [row] = printed("evaluate", table, *flags, "--policy", CUT)
    quotes = Quotes(table, **roles)
    for own in (quotes, Quotes(tmp_path / "log.csv", **roles)):
        found = own.evaluate(CUT).to_pandas().iloc[0].drop("warnings")
        shared = [name for name in found.index if name in row]
        assert len(shared) > 40
        assert [found[x] for x in shared] == pytest.approx([row[x] for x in shared])
    curve = pd.DataFrame(printed("evaluate", table, *flags))
    assert np.allclose(quotes.curve()["lift_lower_bound"], curve["lift_lower_bound"])
    [rule] = printed("suggest", table, *flags)
    assert quotes.suggest().expression == rule["expression"]
    [plan] = printed("design", table, *flags, "--policy", "price * 1.4")
    assert quotes.design("price * 1.4").chosen.quotes == plan["quotes"]


def test_the_fit_is_done_once(caplog, tmp_path):
    quotes = Quotes(FRAME, unit_cost="unit_cost")
    with caplog.at_level(logging.INFO, "bope_batch"):
        quotes.evaluate({"a": CUT, "b": 60})
        quotes.evaluate(CUT, verdict_basis="profit", baseline="list_price")
        quotes.suggest(by="channel")
        quotes.design("price * 1.3")
        quotes.report(tmp_path / "report.html", quotes.summary() and CUT)
    assert [x for x in caplog.messages if x.startswith("Fitting")] == ["Fitting 1,500 quotes."]


def test_every_kind_of_policy_reaches_the_right_rows():
    """The rows are shuffled under their labels, and one is left out."""
    table = FRAME.assign(scored=0.9 * FRAME.price + 2).sample(frac=1, random_state=1)
    table.iloc[5, table.columns.get_indexer(["price", "scored"])] = np.nan
    with pytest.warns(UserWarning, match=r"Left out 1 row.*\(row 5\)"):
        quotes = Quotes(table, features=["channel", "list_price"])
    extra = pd.Series(2.0, FRAME.index) + (FRAME.price - FRAME.price.mean()) * 0.1
    known = FRAME[["price"]]
    found = quotes.evaluate(
        {
            "expression": "price * 0.9 + 2",
            "name": "scored",
            "series": table.scored.sort_index(ascending=False),
            "array": table.scored.to_numpy(),
            "polars": pl.from_pandas(table.scored),
            "arrow": pa.array(table.scored),
            "parent": pd.concat([table.scored, pd.Series([1.0], [-1])]),
            "merged": lambda x: x.merge(RATES, how="left").eval("0.9 * price + 2"),
            "function": lambda x: (0.9 * x["price"] + 2).sort_values(),
            "aligned": lambda x: 0.8 * x["price"] + extra[x.index] + FRAME.price.mean() * 0.1,
            "model": LinearRegression().fit(known, 0.9 * known["price"] + 2),
        }
    )
    assert np.allclose(found.to_pandas()["lift_lower_bound"], found["expression"].lift_lower_bound)
    assert "Using 1,499 of 1,500 rows" in repr(found) and "trained_through" in repr(found)
    prices = quotes.suggest().prices
    assert np.flatnonzero(np.isnan(prices)).tolist() == [5]
    assert np.nanmax(np.abs(prices / table.price - 1)) <= 0.1 + 1e-9


def test_a_number_is_one_price_and_a_polars_function_gets_a_polars_frame(quotes):
    assert figures(quotes.evaluate(60)) == figures(quotes.evaluate("60"))
    found = Quotes(pl.from_pandas(FRAME)).evaluate(lambda x: x.select(pl.col("price") * 0.97))
    assert figures(found) == pytest.approx(figures(quotes.evaluate(CUT)))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_function_gets_the_callers_own_types_and_never_the_outcome(convert):
    tiers = FRAME.channel.map({"direct": "1", "comparison": "2", "broker": "3 "})
    data, given = convert(FRAME.rename(columns={"price": "offered"}).assign(tier=tiers)), []

    def policy(own):
        given.append(own)
        return np.asarray(own["price"]) * np.where(np.asarray(own["tier"]) == "3 ", 0.9, 1)

    quotes = Quotes(data, price="offered")
    assert figures(quotes.evaluate(policy)) == figures(
        quotes.evaluate("price * 0.9 if tier == 3 else price")
    )
    assert type(given[0]) is type(data) and np.asarray(given[0]["returning"]).dtype == bool
    assert "purchased" not in getattr(given[0], "column_names", given[0].columns)


def test_prices_that_may_be_on_the_wrong_rows_are_refused(quotes):
    for how in ("outer", "right"):
        with pytest.raises(InputError, match="depend on the order of the rows"):
            quotes.evaluate(lambda x, how=how: x.merge(RATES, how=how)["rate"])
    shuffled = FRAME.sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="may be in another order"):
        Quotes(shuffled).evaluate(0.97 * FRAME.price)
    by_label = Quotes(shuffled).evaluate((0.97 * FRAME.price).reindex(shuffled.index))
    assert figures(by_label) == pytest.approx(figures(quotes.evaluate(CUT)))


def test_times_in_an_index_or_as_periods_are_the_quotes_times():
    table = menus.weeks(12)
    expected = Quotes(table, units="sold").evaluate(CUT)
    unnamed = table.set_index("week").rename_axis(None)
    for own in (unnamed, table.assign(week=table.week.dt.to_period("D"))):
        found = Quotes(own, units="sold").evaluate(CUT)
        assert figures(found) == pytest.approx(figures(expected))
        assert found.worth_per_30_days == pytest.approx(expected.worth_per_30_days)


def test_a_policy_is_judged_only_on_quotes_that_it_has_not_seen():
    table = a_test()
    quotes, day = Quotes(table, purchased="bought", arm="variant"), table.shown_at.median().date()
    found = quotes.evaluate(table.price * 0.97, trained_through=str(day))
    assert found.n_quotes == (table.shown_at.dt.date > day).sum()
    assert "trained_through" not in repr(found)


def test_a_column_that_hides_how_prices_varied_is_pointed_out():
    found = Quotes(FRAME.assign(new=FRAME.price * 0.97)).evaluate("new")
    assert found.evidence == "assumed" and "'new' is also a feature" in repr(found)


def test_the_sql_gives_the_suggested_prices(quotes):
    found = quotes.suggest(by="channel", ending=0.99)
    assert found.groups and found.sql("sqlite") == quotes.sql(found, "sqlite")
    FRAME.to_sql("quotes", db := sqlite3.connect(":memory:"))
    prices = [x for (x,) in db.execute(f"SELECT {found.sql('sqlite')} FROM quotes")]
    db.close()
    assert prices == pytest.approx(found.prices)


def test_results_are_small_tables_with_lifts_as_shares(quotes):
    found = quotes.evaluate({"<b>$cut$": CUT, "rise": "price * 1.05"})
    assert list(found) == found.to_pandas().index.tolist() == ["<b>$cut$", "rise"]
    rise = found["rise"]
    assert rise.lift_share == rise.lift / rise.logged_revenue and rise.profit_lift_share is None
    shown = [rise.lift_share, rise.verdict_share_lower_bound, rise.verdict_share_upper_bound]
    assert " ".join(f"{x:+.1%}" for x in shown) in " ".join(repr(found).split())
    assert "&lt;b&gt;$cut$" in found._repr_html_() and "Headroom" in repr(found.summary())
    [axes] = found.plot().axes
    assert [x.get_text() for x in axes.get_yticklabels()] == list(found)
    ends = [100 * x for x in shown[1:]]
    assert axes.collections[1].get_segments()[0][:, 0] == pytest.approx(ends)
    assert pickle.loads(pickle.dumps(found)) == found
    with pytest.raises(AttributeError, match="name one"):
        _ = found.verdict


def test_every_answer_prints_shows_converts_and_plots(quotes):
    arrays = FRAME[["channel", "list_price"]], FRAME.price, FRAME.purchased
    answers = [quotes.curve([-0.1, 0.1]), quotes.summary(), quotes.design("price * 1.5")]
    answers += [quotes.suggest(by=["channel"]), bope_batch.suggest(*arrays)]
    answers += [bope_batch.evaluate(*arrays, 0.97 * FRAME.price)]
    answers += [bope_batch.evaluate_policies(bope_batch.fit(*arrays), {"a": FRAME.price + 1})]
    answers += [Quotes(a_test(), purchased="bought", arm="variant").arms()]
    for each in answers:
        lines = repr(each).splitlines()
        assert 5 < len(lines) < 30 and "--" not in repr(each)
        assert max(len(x) for x in lines if not x.startswith(("price *", "("))) <= 80
        assert "<table>" in each._repr_html_() and len(each.to_pandas())
        assert repr(pickle.loads(pickle.dumps(each))) == repr(each)
        assert each.plot()._repr_png_().startswith(b"\x89PNG")
    assert answers[0].to_pandas().index.tolist() == [-0.1, 0, 0.1]
    assert "the log tried changes from" in repr(answers[1]) and "loses about" in repr(answers[1])


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_the_array_functions_take_arrow_and_polars(library):
    table = a_test().assign(cost=5.0, new=lambda x: 0.97 * x.price, group=lambda x: x.index % 2)
    table = table.sample(frac=1, random_state=0)

    def results(own):
        features = own.select(["list_price"]) if hasattr(own, "select") else own[["list_price"]]
        log, roles = (features, own["price"], own["bought"]), {"arms": own["variant"]}
        roles |= {"quoted_at": own["shown_at"], "attribution_days": 1}
        terms = {"unit_costs": own["cost"], "baseline_prices": own["list_price"]}
        fitted = bope_batch.fit(*log, **roles)
        return [
            bope_batch.evaluate(*log, own["new"], protect=own["group"], **roles, **terms),
            bope_batch.evaluate_policies(fitted, {"a": own["new"]}, **terms)["a"],
            bope_batch.price_curve(fitted, [0.1], **terms).to_dict(),
            bope_batch.suggest(*log, **roles, **terms).evaluation,
        ]

    plain = table.reset_index(drop=True)
    foreign = pl.from_pandas(table) if library == "polars" else pa.Table.from_pandas(plain)
    assert results(foreign) == results(plain)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda q: Quotes(FRAME, price="prize"), "Did you mean 'price'.*with `price`"),
        (lambda q: Quotes(FRAME, price=FRAME.price), "price must be the name of a column"),
        (lambda q: Quotes(FRAME.to_numpy()), "Give a pandas or Polars frame"),
        (lambda q: Quotes(FRAME[:0]), "no quotes"),
        (lambda q: Quotes(pd.DataFrame()), "no column 'price'"),
        (lambda q: Quotes(FRAME, unit_costs="unit_cost"), "Did you mean 'unit_cost'"),
        (lambda q: Quotes(FRAME, repeat_quotes="all"), "`repeat_quotes='all'` needs a column"),
        (lambda q: Quotes(FRAME, randomized_by="luck"), "randomized_by"),
        (lambda q: Quotes(FRAME.assign(price="--x")), "row 0 has '--x'"),
        (lambda q: q.evaluate(CUT, verdict_basis="profit"), "column with `unit_cost`"),
        (lambda q: q.evaluate({}), "no policy"),
        (lambda q: q.evaluate([CUT, "price"]), "dict"),
        (lambda q: q.evaluate(-3), "one price for all"),
        (lambda q: q.evaluate(FRAME.price[:9]), "each of the data's 1,500 rows"),
        (lambda q: q.evaluate(FRAME.returning), "must hold prices"),
        (lambda q: q.evaluate(FRAME.price.mask(FRAME.index == 7)), "missing.*row 7"),
        (lambda q: q.evaluate(lambda x: x["purchased"]), "raised KeyError"),
        (lambda q: q.evaluate("purchased"), "no column 'purchased'"),
        (lambda q: q.evaluate(q.suggest()), "flatters it"),
        (lambda q: q.evaluate(CUT, trained_through="2026-01-01"), "`quoted_at`"),
        (lambda q: q.suggest(max_changes=0.1), "Did you mean 'max_change'"),
        (lambda q: q.design(FRAME.price), "needs an expression"),
        (lambda q: q.arms(), "with `arm`"),
        (lambda q: q.report({"a": CUT}), "the file to write"),
    ],
)
def test_a_mistake_names_its_remedy_in_pythons_words(quotes, call, words):
    with pytest.raises(InputError, match=words):
        call(quotes)


def test_a_lazy_query_is_run_once_so_a_function_prices_the_rows_that_were_read():
    runs = []

    def in_another_order_each_time(frame):
        runs.append(len(frame))
        return frame.reverse() if len(runs) % 2 else frame

    query = pl.from_pandas(FRAME).lazy().map_batches(in_another_order_each_time)
    found = Quotes(query).evaluate({"function": lambda x: x["price"] * 0.97, "expression": CUT})

    assert found["function"].lift == pytest.approx(found["expression"].lift)
    assert runs == [len(FRAME)]
