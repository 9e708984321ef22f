import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
import sqlglot

from bope_batch.errors import InputError
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import compute
from bope_batch.policies.prices import BadPrices, target_prices
from bope_batch.policies.sql import as_sql
from bope_batch.policies.syntax import parse
from bope_batch.quotes.parsing.cells import MISSING
from tests.policies import random_rules

QUOTES = random_rules.quotes()
NAMES = {name: name for name in QUOTES} | {"price": "Paid Price"}
TYPES = {"price": sa.Numeric(10, 3), "age": sa.Integer, "visits": sa.Integer, "zone": sa.Integer}
TYPES |= {'Last, "net" %': sa.Numeric(10, 2), "score": sa.Double, "member": sa.Boolean}


@pytest.fixture(params=["sqlite", "postgres", "mariadb", "duckdb"])
def priced_by_sql(request):
    """The source has whole numbers, decimals, booleans, padding and words for a missing value."""
    kind = request.param
    url = "duckdb:///:memory:" if kind == "duckdb" else request.getfixturevalue(f"{kind}_url")
    source = QUOTES.astype({"zone": int, "age": "Int64", "visits": int, "member": "boolean"})
    source["tier"] = source["tier"].mask(source.index % 3 == 0, " " + source["tier"] + "  ")
    source["tier"] = source["tier"].fillna(pd.Series(["", "N/A", None] * 100))
    rows = source.astype(object).where(source.notna(), None).to_numpy().tolist()
    columns = (
        sa.Column(NAMES[x], TYPES.get(x, sa.String(60)), key=f"c{j}") for j, x in enumerate(QUOTES)
    )
    table = sa.Table("quotes", sa.MetaData(), *columns, sa.Column("id", sa.Integer))
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        connection.execute(sa.schema.CreateTable(table))
        connection.execute(table.insert().values([(*row, j) for j, row in enumerate(rows)]))

        def priced(rule):
            sql = as_sql(rule, QUOTES, kind, NAMES, MISSING)
            cursor = connection.connection.cursor()
            cursor.execute(f"SELECT {sql} FROM quotes ORDER BY id")
            return np.array([np.nan if x is None else float(x) for (x,) in cursor.fetchall()])

        yield priced


def priced_by_us(rule):
    """NaN for the quotes that the rule is refused on."""
    sound = QUOTES
    while len(sound):
        try:
            prices = target_prices(rule, sound, sound.index)
            return pd.Series(prices, sound.index).reindex(QUOTES.index).to_numpy()
        except BadPrices as error:
            sound = sound.drop(error.labels)
    return np.full(len(QUOTES), np.nan)


def test_sql_gives_our_prices_for_random_rules(priced_by_sql):
    compared, refused = 0, 0
    for seed in range(120):
        rule = random_rules.Draw(seed).rule()
        try:
            theirs = priced_by_sql(rule)
        except InputError as error:
            assert "infinity" in str(error) or "nested so deeply" in str(error)
            refused += 1
            continue
        ours = priced_by_us(rule)
        is_priced = ~np.isnan(ours)
        assert theirs[is_priced] == pytest.approx(ours[is_priced], abs=1e-6), rule.to_dict()
        is_missing = np.isnan(compute(parse(rule.as_expression()), QUOTES))
        assert np.isnan(theirs[is_missing]).all(), rule.to_dict()
        compared += is_priced.sum()
    assert refused <= 12 and compared > 18_000


def test_halves_limits_and_long_chains_are_as_ours(priced_by_sql):
    chain = " else ".join(f"price + {age} if age == {age}" for age in range(18, 220))
    for rule in [
        Rule(expression="round(price, 2)"),
        Rule(expression="price * 1.05", round_to=0.01),
        Rule(expression="price", round_to=5, floor="price * 0.98", cap="price * 1.02"),
        Rule(expression="price", price_points=(39, 49, 51), floor="price - 5", cap="price + 5"),
        Rule(expression="price + (3 if member else 7) / 2"),
        Rule(expression=f"{chain} else price"),
        Rule(expression="price" + " + visits * 0.01 - 0.005" * 100, ending=0.99, floor=5),
    ]:
        assert priced_by_sql(rule) == pytest.approx(priced_by_us(rule), abs=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_one_expression_gives_the_prices_of_a_rule_with_settings(seed):
    rule = random_rules.Draw(seed).rule()
    ours = priced_by_us(rule)
    whole = compute(parse(rule.as_expression()), QUOTES)
    assert whole[~np.isnan(ours)].tolist() == ours[~np.isnan(ours)].tolist()


@pytest.mark.parametrize("dialect", ["bigquery", "snowflake", "mssql", "trino", "Databricks"])
def test_other_dialects_keep_text_as_text(dialect):
    label = "x'); DROP TABLE quotes; -- \\"
    rule = Rule(expression=f"price * (1.1 if tier == {label!r} else 1)", ending=0.99)
    sql = as_sql(rule, QUOTES, dialect, NAMES)
    [tree] = sqlglot.parse(sql, {"mssql": "tsql"}.get(dialect, dialect.lower()))
    assert {x.this for x in tree.find_all(sqlglot.exp.Literal) if x.is_string} == {label}


@pytest.mark.parametrize(
    ("rule", "dialect", "words"),
    [
        ({"expression": "price * choice(1, 1.1)"}, "sqlite", r"choice\(\)"),
        ({"function": "margin"}, "sqlite", "Python function"),
        ({"table": "scores"}, "sqlite", "scored prices"),
        ({"expression": "price + hour"}, "sqlite", "'hour'"),
        ({"expression": "price - price % 0.1"}, "sqlite", "% to the cent"),
        ({"expression": "min(price, 90 / abs(visits))"}, "sqlite", "infinity"),
        ({"expression": "price"}, "postgress", "Did you mean"),
    ],
)
def test_what_sql_cannot_express_is_refused_by_name(rule, dialect, words):
    with pytest.raises(InputError, match=words):
        as_sql(Rule(**rule), QUOTES.assign(hour=3), dialect, NAMES)
