"""A first guess at the [source] section, from the names and a sample of the user's tables."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from bope_batch.errors import InputError
from bope_batch.quotes.database import relations
from bope_batch.quotes.database.extraction import read_first_rows
from bope_batch.quotes.database.refunds import Refunds, find_refunds, telling_columns
from bope_batch.quotes.database.shared_id import linked_by_name, linked_by_values
from bope_batch.quotes.limits import MAX_FEATURES
from bope_batch.quotes.parsing import cells, feature_types, identifiers
from bope_batch.quotes.parsing.identifiers import likeliest_name
from bope_batch.quotes.parsing.numerals import database_numbers
from bope_batch.quotes.roles import NO_OTHER_TIME, OUTCOME, PURCHASE, QUOTE, ROLES, Role
from bope_batch.quotes.settings import PurchaseTable, QuoteTable
from bope_batch.screening import menus
from bope_batch.screening.catalogues import names_products

SAMPLE_ROWS = 2_000
# Refunds are few, and may all come after the first sales.
PURCHASE_ROWS = 100_000

# Patterns for a name in lower case with only its letters, the likeliest first.
_QUOTE_TABLES = [f"{QUOTE}s?", f".*{QUOTE}s?", f".*{QUOTE}.*"]
_PURCHASE_TABLES = [f"{PURCHASE}s?", f".*{PURCHASE}s?", f".*{PURCHASE}.*"]
_PURCHASE_TIMES = [
    f"{NO_OTHER_TIME}.*{word}.*" for word in (f"(?:{OUTCOME}|{PURCHASE}|paid)", "creat", "")
]
_ITEM = "(?:item|plan|tier|size|option|package|product|sku|fare|brand)(?:id|name|code)?"
_MANY_SIBLINGS = 0.2  # of the rows
_AFTER_THE_QUOTE = (
    f"(?:is|has)?(?:{OUTCOME}|{PURCHASE}|paid|payment|revenue|outcome|status).*|.*sold"
)


@dataclass(frozen=True)
class Draft:
    """Sections of a bope.toml, as text."""

    toml: str
    unknown: list[str]  # the settings that could not be guessed
    refunds: str | None  # the signs of them, if the draft leaves some purchases out


def draft_tables(
    engine: sa.Engine, *, schema: str | None, quotes: str | None, purchases: str | None
) -> Draft:
    """The [source.quotes] and [source.purchases] sections, with a comment on each doubt."""
    if quotes is not None:
        schema, quotes = relations.schema_and_table(schema, quotes)
    with relations.read_only(engine) as connection:
        tables = relations.table_names(connection, schema)
    tables = [name for name in tables if not name.startswith("bope_")]
    quotes = (
        quotes or likeliest_name(_QUOTE_TABLES, tables) or (tables[0] if len(tables) == 1 else None)
    )
    if quotes is None:
        raise InputError(
            f"No table is named like a table of quotes. The tables are: "
            f"{', '.join(tables[:30]) or 'none'}. Name it with --quotes, or give --schema."
        )
    sample = read_first_rows(engine, QuoteTable(table=quotes, schema=schema), SAMPLE_ROWS)
    roles = {name: _guess(role, sample) for name, role in ROLES.items()}
    outcome, roles["purchased"] = None if purchases else roles["purchased"], None
    links = _own_purchases(quotes, sample, roles) if purchases in (None, quotes) else None
    purchases = purchases or likeliest_name(
        _PURCHASE_TABLES, (name for name in tables if name != quotes)
    )
    bought = sample.dropna(subset=[links["purchased_at"]]) if links else sample
    purchase_schema = schema
    if purchases not in (None, quotes):
        own_schema, name = relations.schema_and_table(None, str(purchases))
        table = PurchaseTable(table=name, schema=own_schema or schema)
        rows = read_first_rows(engine, table, PURCHASE_ROWS)
        link = linked_by_name(quotes, sample, roles["quote_id"], rows)
        # A table with no quote id may be of other sales altogether.
        if link or not (links or outcome):
            own_id, their_id = link or linked_by_values(sample, rows) or (roles["quote_id"], None)
            time = likeliest_name(_PURCHASE_TIMES, _date_columns(rows))
            links = {"table": name, "quote_id": their_id, "purchased_at": time}
            roles = {role: None if x == own_id else x for role, x in roles.items()}
            roles["quote_id"], bought, purchase_schema = own_id, rows, table.schema_name

    # Beside another outcome, units sold would only give it away.
    roles["units"] = None if links or outcome else roles["units"]
    roles["quantity"] = None if roles["units"] else roles["quantity"]
    roles |= _menu(sample, roles)
    if (
        links
        and roles["offer"]
        and roles["offer"] == roles["quote_id"]
        and links["table"] != quotes
    ):
        links["item"] = likeliest_name(
            [re.sub("[^a-z]", "", str(roles["item"]).lower()), _ITEM], bought.columns
        )
    settings = {name: column for name, column in roles.items() if column or ROLES[name].required}
    if links is None and not roles["units"]:
        settings["purchased"] = outcome
    lines = ["[source.quotes]", *_settings({"schema": schema} if schema else {})]
    lines += _settings({"table": quotes} | settings)
    lines += ['# segment = "region"  # evaluate each value of a column by itself']
    lines += _feature_lines(sample.drop(columns=list(filter(None, settings.values()))))
    unknown = [f"source.quotes.{role}" for role, column in settings.items() if column is None]

    refunds = None
    if links is not None:
        if all(links.values()):
            table = PurchaseTable.model_validate(links | {"schema": purchase_schema})
            telling, is_own = telling_columns(bought.columns, table), table.table == quotes
            refunds = find_refunds(engine, table, bought[telling], one_table=is_own)
        lines += ["", *_purchase_lines(links, purchase_schema, refunds)]
        unknown += [f"source.purchases.{role}" for role, column in links.items() if column is None]
    return Draft("\n".join(lines) + "\n", unknown, refunds.signs if refunds else None)


def _menu(sample: pd.DataFrame, roles: dict[str, str | None]) -> dict[str, str | None]:
    """An id that rows of one moment share, and the column in which those rows always differ."""
    time = roles["quoted_at"]
    items = [x for x in sample.columns if _named(_ITEM, x) or names_products(x)]
    for offer in filter(menus.names_offers, sample.columns if time else ()):
        groups = pd.factorize(sample[offer])[0]
        is_later = sample.duplicated([offer, str(time)]) & (groups >= 0)
        for item in items if is_later.mean() >= _MANY_SIBLINGS else ():
            if not menus.item_twice(groups, pd.factorize(sample[item])[0]).any():
                return {"quote_id": roles["quote_id"] or offer, "offer": offer, "item": item}
    return {}


def _purchase_lines(
    links: dict[str, str | None], schema: str | None, refunds: Refunds | None
) -> Iterator[str]:
    if refunds is None:
        yield "# Every row counts as a sale. Leave out cancelled ones with a query."
        yield "[source.purchases]"
        yield from _settings(({"schema": schema} if schema else {}) | links)
        return
    yield "# Every row counts as a sale, so this query leaves out refunded and cancelled ones."
    yield "[source.purchases]"
    is_literal = "'''" not in refunds.query and refunds.query.replace("\n", "").isprintable()
    yield "query = " + (f"'''\n{refunds.query}\n'''" if is_literal else toml_string(refunds.query))
    yield from _settings({key: name for key, name in links.items() if key != "table"})


def _own_purchases(
    table: str, sample: pd.DataFrame, roles: dict[str, str | None]
) -> dict[str, str | None] | None:
    """The settings for a table of quotes that has the time of purchase in a column of its own."""
    others = [name for name in _date_columns(sample) if name != roles["quoted_at"]]
    time = likeliest_name(
        [f"(?:{OUTCOME}|{PURCHASE}d?|ordered|paid)(?:at|on|date|time.*|ts)"], others
    )
    return {"table": table, "quote_id": roles["quote_id"], "purchased_at": time} if time else None


def toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _settings(values: dict[str, str | None]) -> Iterator[str]:
    for key, value in values.items():
        yield f"{key} = {toml_string(value)}" if value else f'{key} = "?"  # name the column'


def _guess(role: Role, sample: pd.DataFrame) -> str | None:
    """The column that is named like the role, and holds its kind of values."""
    named = [name for name in sample.columns if likeliest_name(role.patterns, [name])]
    dates = _date_columns(sample[named])
    fitting = (name for name in named if name not in dates and _holds(role, sample[name]))
    return likeliest_name(role.patterns, dates if role.kind == "time" else fitting)


def _holds(role: Role, text: pd.Series) -> bool:
    if role.kind == "customer":
        # An account that has a large part of the quotes is a shop or a broker.
        return text.nunique() >= text.count() / identifiers.MANY
    if role.kind == "outcome":
        return bool(cells.outcomes(text.dropna()).notna().all())
    return role.kind != "number" or _is_numeric(text)


def _named(pattern: str, name: str) -> bool:
    return likeliest_name([pattern], [name]) is not None


def _date_columns(sample: pd.DataFrame) -> list[str]:
    return [
        name
        for name in sample.columns
        if feature_types.looks_like_dates(name, sample[name])
        or (sample[name].isna().all() and _named(".*(?:edat|date|time|timestamp)", name))
    ]


def _is_numeric(text: pd.Series) -> bool:
    return feature_types.is_numeric(text, database_numbers(text).notna().to_numpy())


def _feature_lines(sample: pd.DataFrame) -> Iterator[str]:
    yield ""
    yield "# List all that your prices depend on, and nothing known only after the quote."
    yield "features = ["
    chosen: list[str] = []
    for name in sample.columns:
        why_not = _objection(name, sample[name])
        if why_not is None and len(chosen) == MAX_FEATURES:
            why_not = f"past the limit of {MAX_FEATURES} features"
        if why_not is None:
            chosen.append(name)
        yield (
            f"    # {toml_string(name)},  # {why_not}" if why_not else f"    {toml_string(name)},"
        )
    yield "]"
    if kinds := [name for name in chosen if identifiers.names_a_kind(name, sample[name])]:
        yield f"categorical = [{', '.join(map(toml_string, kinds))}]  # their numbers are labels"


def _objection(name: str, text: pd.Series) -> str | None:
    if feature_types.looks_like_dates(name, text):
        return "a date"
    if _named(_AFTER_THE_QUOTE, name):
        return "may give away the outcome"
    if identifiers.names_a_kind(name, text):
        return None
    if identifiers.is_identifier(name, text):
        return "an identifier"
    is_free_text = not _is_numeric(text) and identifiers.is_nearly_unique(text)
    return "an identifier, or free text" if is_free_text else None
