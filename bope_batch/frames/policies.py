"""What may stand for a policy in Python: an expression, a number, a function or a column."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.pairing import Pairing, as_pandas
from bope_batch.pipeline.policies.pricing import Propose
from bope_batch.policies.definition import Rule
from bope_batch.policies.functions import as_function, called_prices
from bope_batch.policies.prices import Prices
from bope_batch.policies.syntax import written
from bope_batch.quotes.files.columns import Columns
from bope_batch.quotes.files.table_detection import Column, Sheet
from bope_batch.results.proposals import Suggestion
from bope_batch.tomlfile import validate

Policy = str | float | Callable[[Any], Any] | ArrayLike


@dataclass(frozen=True)
class Table:
    """The rows that the caller gave, whether or not they were kept.

    Attributes:
        lines: What the reader calls each row.
        labels: Their pandas index, if they have one.
        unused: The columns that have no role and are no features.
        library: That of a frame which is not pandas', in which functions get theirs.
    """

    lines: pd.Index
    labels: pd.Index | None
    unused: list[Column]
    decimal: str | None
    library: Any

    def rule(
        self, name: str, policy: Policy, trained_through: date | str | None
    ) -> tuple[Rule, Propose | None]:
        """The rule, and what gives its prices if it has no expression."""
        if isinstance(policy, Suggestion):
            raise InputError(
                "A suggestion was chosen on these quotes, so judging it on them again flatters it. "
                "Its own `evaluation` allows for that. On later quotes, pass its `expression`."
            )
        for column in (x for x in self.unused if isinstance(policy, str) and x.name == policy):
            policy = Columns(Sheet([column]), self.decimal).numbers(column).to_numpy()
        text = as_expression(policy)
        source = {"function": name or "unnamed"} if text is None else {"expression": text}
        if isinstance(trained_through, str | date):
            try:
                trained_through = pd.to_datetime(trained_through, format="ISO8601").date()
            except ValueError:
                raise InputError(
                    f"trained_through is {trained_through!r}; give a date such as 2026-05-04."
                ) from None
        rule = validate(Rule, source | {"trained_through": trained_through}, f"Policy {name!r}")
        if text is not None:
            return rule, None
        if callable(policy) or hasattr(policy, "predict"):
            return rule, self._calling(name, as_function(policy))
        prices = self._column(name, policy)
        return rule, lambda visible, _: prices[self.lines.get_indexer(visible.index)]

    def _calling(self, name: str, function: Callable[[Any], Any]) -> Propose:
        """It is called once, with the caller's own labels, so that their columns line up."""

        def call(quotes: pd.DataFrame) -> Any:
            if self.library is None:
                return function(quotes)
            table = pa.Table.from_pandas(quotes, preserve_index=False)
            found = as_pandas(function(nw.from_arrow(table, backend=self.library).to_native()))
            return found.to_numpy() if isinstance(found, pd.Series | pd.DataFrame) else found

        found: list[Prices] = []

        def propose(visible: pd.DataFrame, calendar: pd.DataFrame) -> Prices:
            if not found:
                rows = self.lines.get_indexer(visible.index)
                labels = pd.Index(rows) if self.labels is None else self.labels[rows]
                own = visible.set_axis(labels), calendar.set_axis(labels)
                found.append(called_prices(call, name, *own))
            return found[0]

        return propose

    def _column(self, name: str, values: Any) -> Prices:
        """A row that was left out needs no price."""
        values = Pairing(self.labels).aligned({name: values})[0][name]
        if np.ndim(values) != 1 or len(values) != len(self.lines):
            given = f"has {len(values):,} entries" if np.ndim(values) else f"is {values!r}"
            raise InputError(
                f"Policy {name!r} {given}. Give an expression, a number, a function, or a column "
                f"with a price for each of the data's {len(self.lines):,} rows. Give several "
                "policies as a dict."
            )
        column = pd.Series(values)
        try:
            if column.dtype.kind in "bmM":
                raise TypeError
            return column.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"Policy {name!r} must hold prices, as numbers.") from None


def as_expression(policy: object) -> str | None:
    """None for a function or a column."""
    if isinstance(policy, Real) and not isinstance(policy, bool):
        if not 0 < float(policy) < np.inf:
            raise InputError(
                f"A policy that is a number is one price for all, and {policy} is none."
            )
        return written(float(policy))
    if isinstance(policy, Suggestion):
        return policy.expression
    return policy if isinstance(policy, str) else None


def name_of(policy: object) -> str:
    name = getattr(policy, "__name__", None) or getattr(policy, "name", None)
    # A column that was worked out from the logged prices has their name.
    is_telling = isinstance(name, str) and name not in ("", "<lambda>", "price")
    return as_expression(policy) or (str(name) if is_telling else "the policy")
