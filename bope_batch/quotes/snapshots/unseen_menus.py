"""Menus that a night's settings hide from the estimator, which looks only at the quotes kept."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
import sqlalchemy as sa

from bope_batch.errors import BopeError
from bope_batch.quotes.database import relations
from bope_batch.quotes.database.extraction import Period, read_period
from bope_batch.quotes.database.selection import Selection, positions, quotes_with
from bope_batch.quotes.parsing.cells import customers, identifiers, outcomes
from bope_batch.quotes.settings import Source
from bope_batch.quotes.snapshots.format import FEATURE
from bope_batch.quotes.window import Window
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening import menus

_MOST_ROWS = 30_000


def menu_warnings(
    engine: sa.Engine,
    source: Source,
    window: Window,
    selection: Selection,
    matches: pd.DataFrame | None,
) -> Iterator[ModelWarning]:
    """A customer's first quote may be one row of a menu, and an offer's id may not be read.

    `matches` are the purchases of the later quotes too.
    """
    rows = selection.with_repeats
    if source.quotes.offer is not None or source.quotes.units is not None or not len(rows):
        return
    ids = _unused_ids(engine, source, window)
    if ids.empty and not selection.tied_with_first:
        return
    sold = (
        outcomes(rows["purchased"]).to_numpy() == 1
        if matches is None
        else quotes_with("counted", matches, len(rows))
    )
    seconds = selection.times_with_repeats.to_numpy("datetime64[s]").astype(np.int64)

    def look(what: str, groups: menus.Codes, at: menus.Codes | slice) -> Iterator[ModelWarning]:
        names = (name for name in rows if name.startswith(FEATURE))
        columns = (pd.factorize(rows[name].iloc[at], sort=True)[0] for name in names)
        return menus.undeclared_warnings(
            what, groups, sold[at], seconds[at], columns, is_named=not isinstance(at, slice)
        )

    if selection.tied_with_first:
        visits = menus.visits(pd.factorize(customers(rows["customer_id"]))[0], seconds)
        yield from look("share a customer and a time", visits, slice(None))
    if not ids.empty:
        places = positions(identifiers(rows["quote_id"]), ids.index.to_series())
        at = np.flatnonzero(places >= 0)
        for name, text in ids.items():
            groups = pd.factorize(customers(text))[0][places[at]]
            yield from look(f"share a value of {name!r}", groups, at)


def _unused_ids(engine: sa.Engine, source: Source, window: Window) -> pd.DataFrame:
    """Some rows of any columns that are named like an offer's id, by quote id."""
    table = source.quotes
    used = {name.casefold() for name in (*table.roles.values(), *table.features)}
    # The night does not need these columns, so one that cannot be read must not stop it.
    with contextlib.suppress(BopeError, sa.exc.DBAPIError):
        with relations.read_only(engine, table) as connection:
            stored = relations.column_types(connection, relations.from_clause(connection, table))
        if names := [x for x in stored if menus.names_offers(x) and x.casefold() not in used]:
            columns = {"quote_id": table.quote_id, "quoted_at": table.quoted_at}
            columns |= {FEATURE + name: name for name in names}
            period = Period("quoted_at", window.start, window.end, source.timezone)
            read = read_period(engine, table, columns, period, limit=_MOST_ROWS)[0]
            found = pd.DataFrame({name: read[FEATURE + name] for name in names})
            found = found.set_axis(pd.Index(identifiers(read["quote_id"])))
            return found[found.index.notna() & ~found.index.duplicated()]
    return pd.DataFrame()
