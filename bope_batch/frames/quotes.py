"""`Quotes`: a log, fitted once, and all that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.inputs.pairing import caution
from bope_batch.estimation.protected import names_of
from bope_batch.frames import views
from bope_batch.frames.policies import Policy, Table, as_expression, name_of
from bope_batch.frames.views import View
from bope_batch.frames.wording import in_python, python_errors
from bope_batch.pipeline import proposing
from bope_batch.pipeline.config import EvaluationSettings, Resources
from bope_batch.pipeline.hand_off import HandOff
from bope_batch.pipeline.one_file import FileJob
from bope_batch.pipeline.policies.pricing import MAY_HAVE_SEEN_THE_LOG
from bope_batch.policies.definition import Rule
from bope_batch.policies.sql import known_dialect
from bope_batch.proposals.curve import CHANGES, read_changes
from bope_batch.proposals.design import LIFT, MAX_DAYS, POWER
from bope_batch.proposals.suggestion import SEARCH_FIELDS, Search
from bope_batch.quotes.files.reader import read_table
from bope_batch.quotes.roles import FILE_ROLES
from bope_batch.reporting import layout, proposals, suggestions
from bope_batch.reporting.layout import Paragraph
from bope_batch.reporting.records import evaluated
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Evaluation, Results
from bope_batch.results.proposals import Suggestion
from bope_batch.results.rows import as_row
from bope_batch.screening.arms import Split
from bope_batch.tomlfile import did_you_mean, validate

Names = Sequence[str] | str | None

_JUDGING = ["baseline", "epsilon", "verdict_basis", "max_conversion_drop", "protect", "max_gap"]
_JUDGING += ["bound"]
_IF_FITTED = (
    "If a function or a column was fitted or tuned on these quotes, its bounds are too high: give "
    "trained_through."
)
_TWO_PRICES = "In an expression, price is the quoted price, and `feature.price` the other column."
_IF_DERIVED = (
    "{name!r} is also a feature. If it was worked out from the logged prices, it hides how they "
    "varied: list the other columns as features."
)


class Quotes:
    """Logged quotes, read and judged as `bope evaluate` does. They are fitted once, on first use.

    Each keyword is the flag of its name, and a role's keyword takes the name of a column.

    Args:
        data: A pandas or Polars frame, an Arrow table, or the path of a file.
        price: The price that was quoted.
        purchased: Whether the customer bought. By default the column "purchased", unless `units`
            gives the number sold.
        features: All that prices depended on. By default every other column, but ids and dates.
        offer: One column, or several that tell the offers apart together.
        still_open: The outcomes that mean undecided, which is `--open`.
        assumptions: What is taken on trust where the log is silent.
        **judging: `baseline`, `epsilon`, `verdict_basis`, `max_conversion_drop`, `protect`,
            `max_gap` and `bound`. Each method takes these too, for that one call.
    """

    def __init__(
        self,
        data: Any,
        price: str = "price",
        purchased: str | None = None,
        *,
        features: Names = None,
        quoted_at: str | None = None,
        customer: str | None = None,
        unit_cost: str | None = None,
        arm: str | None = None,
        quantity: str | None = None,
        offer: Names = None,
        item: str | None = None,
        units: str | None = None,
        count: str | None = None,
        randomized_by: Literal["quote", "customer", "day"] | None = None,
        split: Split | None = None,
        attribution_days: float | None = None,
        repeat_quotes: Literal["first", "all"] | None = None,
        leave_out_free: bool = False,
        categorical: Names = None,
        sale: Names = None,
        still_open: Names = None,
        missing: Names = None,
        decimal: Literal[".", ","] | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        memory_gb: float = 4,
        assumptions: Assumptions | None = None,
        **judging: Any,
    ) -> None:
        flags = {name: value for name, value in locals().items() if name not in _NOT_READ}
        settings = _settings(EvaluationSettings(), judging, [*flags, "assumptions"])
        validate(Resources, {"memory_gb": memory_gb}, "Quotes")
        if not isinstance(assumptions, Assumptions | None):
            raise InputError(f"assumptions is {assumptions!r}; give a bope_batch.Assumptions.")
        if isinstance(lazy := nw.from_native(data, pass_through=True), nw.LazyFrame):
            # A second run of the query could give its rows in another order.
            data = lazy.collect().to_native()
        is_path = isinstance(data, str | os.PathLike)
        self._errors = partial(python_errors, of_frame=not is_path)
        with self._errors():
            file, whole = read_table(data, **_as_flags(data, flags, settings.protect))
            self._job = FileJob(file, settings, assumptions, {}, memory_gb).checked()
        self._title = Path(data).name if is_path else "A frame of quotes"
        self._notes = [in_python(note, of_frame=not is_path) for note in file.summary]
        self._table = Table.of(data, whole, self._job, decimal)
        for warning in file.warnings:
            caution(in_python(warning.message, of_frame=not is_path))

    def __repr__(self) -> str:
        return layout.as_text([[*map(Paragraph, self._notes)]])

    def evaluate(
        self,
        policies: Policy | Mapping[str, Policy],
        *,
        trained_through: date | str | None = None,
        **judging: Any,
    ) -> Results:
        """Each policy's estimates, bounds and verdict, by name.

        Args:
            policies: One policy, or a dict of them by name. Give all that you are choosing among,
                so that the verdicts allow for that. A policy is an expression such as
                "price * 0.97", one price for all, a column with a price for each row of the data,
                or a function. A function gets the data's features and `price`, and returns such a
                column.
            trained_through: The last day of quotes that the policies learnt from. They are judged
                only on later ones.
        """
        job = self._judged(judging)
        named = policies if isinstance(policies, Mapping) else {name_of(policies): policies}
        if not named:
            raise InputError("There is no policy to evaluate. Give one, or ask for the curve().")
        with self._errors():
            read = {str(x): self._table.rule(str(x), named[x], trained_through) for x in named}
            proposers = {name: propose for name, (_, propose) in read.items() if propose}
            rows = evaluated(job.evaluate({name: own[0] for name, own in read.items()}, proposers))
        results, notes = Results(), self._notes[:1] * bool(job.file.left_out)
        notes += [_TWO_PRICES] * ("price" in job.file.features)
        for name, row in zip(named, rows, strict=True):
            # Most functions learnt nothing, so that doubt is a note under the table.
            kept = tuple(x for x in row.warnings if x.message != MAY_HAVE_SEEN_THE_LOG)
            results[name] = replace(row, warnings=kept)
            notes += [_IF_FITTED] * (kept != row.warnings)
            if row.evidence == "assumed" and (column := name_of(named[name])) in job.file.features:
                notes.append(_IF_DERIVED.format(name=column))
        results._notes = tuple(dict.fromkeys(notes))
        return results

    def curve(self, changes: ArrayLike = CHANGES, **judging: Any) -> View:
        """What changing every price by the same share would do, such as -0.1 for a 10% cut."""
        job = self._judged(judging)
        with self._errors():
            curve = job.curve(sorted({0.0, *read_changes(changes)}))
        basis, epsilon = job.settings.verdict_basis, job.settings.epsilon
        blocks = [*proposals.curve_answer(curve, basis, epsilon), self._warned()]
        return views.of_curve(curve, basis, blocks)

    def summary(self) -> View:
        """What was read, and what was learnt about the prices and about demand."""
        with self._errors():
            curve, arms, fit = self._job.curve(), self._job.arms(), self._job.fitted().fit
        learnt = proposals.learnt(curve, fit.evidence.policy.variation_set_aside, arms)
        blocks = [[*map(Paragraph, self._notes)], *learnt, self._warned()]
        return views.of_summary(curve, self._job.settings.verdict_basis, blocks)

    def arms(self, **judging: Any) -> View:
        """A price test's arms against its control, by randomization alone."""
        with self._errors():
            if (test := self._judged(judging).arms()) is None:
                raise InputError("These quotes have no two arms. Name their column with --arm.")
        return views.of_arms(test, self._warned())

    def suggest(self, by: Names = None, **limits: Any) -> "Suggested":
        """The best readable rule that is safely better. If none is, prices are left alone.

        Args:
            by: The features that may set prices. With none, everyone is treated alike.
            **limits: Those of `bope_batch.suggest`, such as `max_change`, `floor`, `ending`,
                `price_points` and `min_conversion`, and `frontier`.
        """
        search = {name: limits.pop(name) for name in SEARCH_FIELDS if name in limits}
        job = self._judged(limits, SEARCH_FIELDS)
        with self._errors():
            found = proposing.suggest_for(job, Search(by, **search))
        prices = np.full(len(self._table.lines), np.nan)
        prices[self._table.lines.get_indexer(pd.Index(job.file.lines))] = found.prices
        return Suggested(**vars(replace(found, prices=prices)), _quotes=self)

    def design(
        self,
        policy: str | float | Suggestion,
        *,
        lift: float = LIFT,
        power: float = POWER,
        max_days: int = MAX_DAYS,
        quotes_per_day: float | None = None,
        **judging: Any,
    ) -> View:
        """The cheapest price test that would settle a policy, and a holdout for its launch.

        Args:
            policy: An expression, one price for all, or a suggestion.
            lift: The lift that is worth detecting, as a share.
            power: The chance of detecting it.
            max_days: How long the test may take.
            quotes_per_day: The traffic. By default the log's, if it has times.
        """
        test = {"max_days": max_days, "quotes_per_day": quotes_per_day}
        for name, value in test.items():
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} is {value!r}; give a number above 0.")
        job, text = self._judged(judging), _written(policy, "A test")
        with self._errors():
            plan = proposing.design_for(job, text, lift=lift, power=power, **test)
        return views.of_design(plan, self._warned())

    def sql(self, policy: str | float | Suggestion, dialect: str = "postgresql") -> str:
        """An expression or a suggestion as one SQL expression over the data's columns."""
        own = policy.definition if isinstance(policy, Suggestion) else None
        rule = validate(Rule, own or {"expression": _written(policy, "SQL")}, "The policy")
        with self._errors():
            return HandOff("sql", known_dialect(dialect)).of_file(self._job, rule).decode().strip()

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        policies: Policy | Mapping[str, Policy] | Evaluation | Results | Suggestion | None = None,
        **judging: Any,
    ) -> Path:
        """Write one HTML file that can be mailed, with the curve and any policies.

        Args:
            path: The file to write.
            policies: What `evaluate` takes, or what it or `suggest` returned.
        """
        from bope_batch.reporting.report.page import write_report

        if not isinstance(path, str | os.PathLike) or Path(path).suffix not in (".html", ".htm"):
            raise InputError('The first argument is the file to write, such as "report.html".')
        suggestion = policies if isinstance(policies, Suggestion) else None
        if isinstance(policies, Suggestion):
            rows = [suggestions.shown_row(policies)]
        elif isinstance(policies, Evaluation):
            rows = [as_row(policies, "the policy")]
        elif isinstance(policies, Results):
            rows = [as_row(own, str(name)) for name, own in policies.items()]
        else:
            found = {} if policies is None else self.evaluate(policies, **judging)
            rows = [as_row(own, str(name)) for name, own in found.items()]
        # The curve is drawn on the terms of the rows that are marked on it.
        terms = {
            x: getattr(row, x) for row in rows for x in ("baseline", "epsilon", "verdict_basis")
        }
        job = self._judged(judging | terms)
        with self._errors():
            shown = {"curves": [job.curve()], "arms": None if rows else job.arms()}
            write_report(job.night(self._title, rows, suggestion=suggestion, **shown), Path(path))
        return Path(path)

    def _judged(self, judging: Mapping[str, Any], others: Sequence[str] = ()) -> FileJob:
        """The job on other terms. It shares the fit."""
        with self._errors():
            settings = _settings(self._job.settings, judging, others)
            return replace(self._job, settings=settings).checked()

    def _warned(self) -> list[Paragraph]:
        return views.warned(messages=[x.message for x in self._job.fitted().fit.warnings])


@dataclass(frozen=True, eq=False, repr=False)
class Suggested(Suggestion):
    """Its `prices` are for all of the data's rows, with NaN for any that was left out."""

    _quotes: Quotes = field(kw_only=True)

    def sql(self, dialect: str = "postgresql") -> str:
        """The rule as one SQL expression over the data's columns."""
        return self._quotes.sql(self, dialect)


_NOT_READ = ("self", "data", "assumptions", "judging")


def _as_flags(data: Any, given: dict[str, Any], protect: Sequence[str]) -> dict[str, Any]:
    lists = {x: names_of(given[x]) for x in ("categorical", "sale", "still_open", "missing")}
    if given["features"] is not None:
        lists["features"] = [*names_of(given["features"]), *protect]
    if isinstance(data, pd.DataFrame):
        kinds = data.select_dtypes("category").items()
        lists["categorical"] += [
            str(x) for x, own in kinds if own.cat.categories.dtype.kind in "iuf"
        ]
    flags = given | lists | {"offer": ",".join(names_of(given["offer"])) or None}
    if given["purchased"] is None and given["units"] is None:
        flags["purchased"] = "purchased"
    for name in (x for x in (*FILE_ROLES, "count") if not isinstance(flags[x], str | None)):
        raise InputError(
            f"{name} must be the name of a column, and not a {type(flags[name]).__name__}."
        )
    if flags["date_order"] not in (None, "dmy", "mdy"):
        raise InputError(f"date_order is {flags['date_order']!r}; choose 'dmy' or 'mdy'.")
    return flags


def _settings(
    start: EvaluationSettings, given: Mapping[str, Any], others: Sequence[str]
) -> EvaluationSettings:
    """`others` are further keywords that a slip may have been meant for."""
    for name in (name for name in given if name not in _JUDGING):
        hint = did_you_mean(name, [*_JUDGING, *others]) or " `help(bope_batch.Quotes)` lists them."
        raise InputError(f"There is no keyword {name!r}.{hint}")
    own = dict(given)
    if own.get("baseline") is not None:
        own["baseline"] = _written(own["baseline"], "A baseline")
    if "protect" in own:
        own["protect"] = names_of(own["protect"])
    return validate(EvaluationSettings, start.model_dump() | own, "The arguments")


def _written(policy: object, what: str) -> str:
    if (text := as_expression(policy)) is None:
        raise InputError(
            f"{what} needs an expression, such as 'price * 1.05' or the name of a feature, and not "
            f"a {type(policy).__name__}."
        )
    return text
