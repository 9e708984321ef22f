"""A policy in the form that an engineer ships: SQL, each quote's price, or a rate table."""

import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from bope_batch.errors import InputError
from bope_batch.pipeline.config import Config
from bope_batch.pipeline.nightly.price_step import price_policy, priced_throughout
from bope_batch.pipeline.one_file import FileJob, snapshot_file
from bope_batch.pipeline.policies.pricing import visible_columns
from bope_batch.policies.definition import Rule
from bope_batch.policies.rate_table import rate_table
from bope_batch.policies.sql import as_sql
from bope_batch.quotes.database import relations
from bope_batch.quotes.design import quoted_after
from bope_batch.quotes.parsing.cells import MISSING
from bope_batch.quotes.snapshots.archive import load_snapshot
from bope_batch.reporting.export import prices_csv
from bope_batch.reporting.reading import published_run
from bope_batch.tomlfile import validate
from bope_batch.warehouse import registry
from bope_batch.warehouse.connections import reading

log = logging.getLogger(__name__)

Format = Literal["sql", "csv", "json"]
_SETTINGS = ("floor", "cap", "round_to", "ending", "price_points")


@dataclass(frozen=True)
class HandOff:
    """`dialect` is None for the source database's, or for PostgreSQL's with a file."""

    format: Format
    dialect: str | None = None

    def of_registered(self, config: Config, name: str) -> bytes:
        """On the quotes of the latest night."""
        with reading(config.open_warehouse(create=False)) as connection:
            policy, run = registry.find_policy(connection, name), published_run(connection, None)
        definition, source = priced_throughout(policy.definition), config.open_source()
        rule = validate(Rule, definition, "The policy's definition")
        snapshot = load_snapshot(config.open_store(), run.snapshot)
        quotes = snapshot.quotes
        if self.format == "csv":
            prices = price_policy(config, source, definition, snapshot).prices
            is_priced = quoted_after(quotes, config.source.timezone, rule.trained_through)
            if not is_priced.all():
                log.info("The quotes up to %s have no scores, and no price.", rule.trained_through)
            own = pd.Series(prices, quotes.index).where(is_priced)
            return prices_csv(quotes["quote_id"], quotes["price"], own)
        job = FileJob(snapshot_file(snapshot, run.settings), config.evaluation, None, {}, 0)

        def spelt(names: Mapping[str, str]) -> dict[str, str]:
            """The settings may spell a column in another case, and quoted names must be exact."""
            relation = config.source.quotes
            with relations.read_only(source, relation) as own:
                found = relations.column_types(own, relations.from_clause(own, relation))
            return {x: relations.find_column(name, found, relation) for x, name in names.items()}

        dialect = self.dialect or source.dialect.name
        return self._written(job, f"Policy {name!r}", rule, dialect, spelt)

    def of_file(self, job: FileJob, rule: Rule) -> bytes:
        """The rule also prices any quotes that it was trained on."""
        file, rule = job.file, rule.model_copy(update={"trained_through": None})
        if self.format != "csv":
            return self._written(job, "The policy", rule, self.dialect or "postgresql", dict)
        if file.ids is None:
            log.info("The file has no quote id, so quote_id is each quote's %s.", file.line_name)
        if left_out := file.rows_read - len(file.lines):
            log.info("The %s quotes that were left out get no price.", f"{left_out:,}")
        ids = pd.Series(file.lines) if file.ids is None else file.ids
        table = pd.DataFrame({"line": file.lines, "id": ids, "logged": file.prices})
        table = table.assign(new=job.price("The policy", rule).prices).drop_duplicates()
        return prices_csv(table["id"], table["logged"], table["new"])

    def _written(
        self,
        job: FileJob,
        what: str,
        rule: Rule,
        dialect: str,
        spelt: Callable[[Mapping[str, str]], Mapping[str, str]],
    ) -> bytes:
        file, quotes = job.file, job.readable()
        if rule.expression is not None:
            job.price(what, rule)
        # The same renaming as a policy's columns get, on a row that holds their own names.
        features, roles = (
            pd.DataFrame([[*file.features]], columns=file.features.columns),
            file.columns,
        )
        names = visible_columns(pd.DataFrame([roles]), features, roles).iloc[0].to_dict()
        own = spelt({str(x): name for x, name in names.items()})
        if self.format == "sql":
            return (as_sql(rule, quotes, dialect, own, MISSING) + "\n").encode()
        if rule.expression is None:
            raise InputError(f"{what} is no expression, so it has no rate table. Use --format csv.")
        rates = [rate.as_dict() for rate in rate_table(rule.expression, quotes)]
        table = {"expression": rule.expression} | rule.model_dump(include=set(_SETTINGS))
        table |= {"columns": {x: name for x, name in own.items() if x != name}, "rates": rates}
        return (json.dumps(table, indent=2, ensure_ascii=False) + "\n").encode()
