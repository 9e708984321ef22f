"""What may stand for a policy in Python: an expression, a number, a function or a column."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.pairing import Pairing, as_pandas
from bope_batch.pipeline.one_file import FileJob
from bope_batch.pipeline.policies.pricing import Propose
from bope_batch.policies.definition import Rule
from bope_batch.policies.functions import as_function, called_prices
from bope_batch.policies.prices import Prices
from bope_batch.policies.syntax import written
from bope_batch.quotes.files.columns import Columns
from bope_batch.quotes.files.table_detection import Column, Sheet
from bope_batch.quotes.parsing.cells import matching_names
from bope_batch.results.proposals import Suggestion
from bope_batch.tomlfile import validate

Policy = str | float | Callable[[Any], Any] | ArrayLike
_SAME_PRICE = 1e-4  # a model in single precision rounds differently in another order


@dataclass(frozen=True)
class Table:
    """The rows that the caller gave, whether or not they were kept.

    Attributes:
        lines: What the reader calls each row.
        labels: Their pandas index, if they have one.
        unused: The columns that have no role and are no features.
        frame: The caller's own columns that a policy may read, unless they gave a path.
    """

    lines: pd.Index
    labels: pd.Index | None
    unused: list[Column]
    decimal: str | None
    frame: pd.DataFrame | nw.DataFrame[Any] | None

    @classmethod
    def of(cls, data: Any, whole: Sheet, job: FileJob, decimal: str | None) -> "Table":
        readable, frame = [*job.readable()], None

        def visible(names: Iterable[Any]) -> list[Any]:
            return [name for name in names if matching_names(str(name), readable)]

        if isinstance(data, pd.DataFrame):
            frame = data[visible(data.columns)]
        elif not isinstance(data, str | os.PathLike):
            given = nw.from_native(data, eager_only=True)
            frame = given.select(visible(given.columns))
        unused = (x for x in whole.columns if x.name not in job.file.columns.values())
        return cls(
            lines=whole.columns[0].text.index,
            labels=data.index if isinstance(data, pd.DataFrame) else None,
            unused=[column for column in unused if not matching_names(column.name, readable)],
            decimal=decimal,
            frame=frame,
        )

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
        """A merge or a join can reorder rows and leave no sign of it. So the function is also
        called on the rows in reverse, and must give each the same price."""
        found: list[Prices] = []

        def prices(visible: pd.DataFrame, calendar: pd.DataFrame) -> Prices:
            rows = self.lines.get_indexer(visible.index)
            labels = pd.Index(rows) if self.labels is None else self.labels[rows]

            def call(quotes: pd.DataFrame) -> Any:
                own = as_pandas(function(self._as_given(quotes, rows)))
                is_table = isinstance(own, pd.Series | pd.DataFrame)
                is_bare = is_table and own.index.equals(pd.RangeIndex(len(rows)))
                return own.to_numpy() if is_bare else own

            return called_prices(call, name, visible.set_axis(labels), calendar.set_axis(labels))

        def propose(visible: pd.DataFrame, calendar: pd.DataFrame) -> Prices:
            if not found:
                own, again = prices(visible, calendar), prices(visible[::-1], calendar[::-1])[::-1]
                if not np.allclose(own, again, rtol=_SAME_PRICE, atol=0, equal_nan=True):
                    raise InputError(
                        "the function's prices depend on the order of the rows, so they may be on "
                        "the wrong quotes. Keep that order through any merge or join. If it draws "
                        "at random or uses a column from elsewhere, pass its prices as a column."
                    )
                found.append(own)
            return found[0]

        return propose

    def _as_given(self, quotes: pd.DataFrame, rows: NDArray[np.intp]) -> Any:
        """These rows in the caller's own library and types, with any column that those lack."""
        if self.frame is None:
            return quotes
        added = quotes[[name for name in quotes if name not in self.frame.columns]]
        if isinstance(self.frame, pd.DataFrame):
            return self.frame.iloc[rows].assign(**{str(x): own.array for x, own in added.items()})
        library: Any = self.frame.implementation
        columns = (nw.new_series(str(x), added[x].tolist(), backend=library) for x in added)
        return self.frame[rows].with_columns(*columns).to_native()

    def _column(self, name: str, values: Any) -> Prices:
        """A row that was left out needs no price."""
        is_labelled, values = isinstance(values, pd.Series | pd.DataFrame), as_pandas(values)
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if is_labelled and isinstance(values, pd.Series):
            if self.labels is not None and len(values) > len(self.labels):
                values = values[values.index.isin(self.labels)]
            pairing = Pairing(self.labels)
            if doubt := pairing.doubt((values := pairing.by_label(values)).index):
                raise InputError(
                    f"Policy {name!r} may be in another order than the data, since {doubt}. Pass "
                    "its .reindex(data.index) to go by label, or its .to_numpy() to go by position."
                )
        if np.ndim(values) != 1 or len(values) != len(self.lines):
            given = f"has the shape {np.shape(values)}" if np.ndim(values) else f"is {values!r}"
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
