"""From quotes to a fit, and from a fit to rows: for a night, a file and `recompute` alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Assessment, Terms, assess
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.comparison import compare
from bope_batch.estimation.evaluation import other_methods, read_terms
from bope_batch.estimation.fitting import Fit, fit_log
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, read_log
from bope_batch.estimation.problem import Array, Mask
from bope_batch.pipeline.config import EvaluationSettings
from bope_batch.pipeline.rows import price_bins, result_row
from bope_batch.policies.expressions import find_column
from bope_batch.policies.prices import Prices
from bope_batch.quotes.days import instants
from bope_batch.quotes.design import quoted_after, role_arguments
from bope_batch.quotes.settings import Design
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Baseline, ModelWarning
from bope_batch.results.rows import Entry, PriceBin, Row

# The roles of some quotes, and their features.
Table = tuple[pd.DataFrame, pd.DataFrame]


@dataclass(frozen=True)
class Quotes:
    """What estimation needs of a segment or a file, without the tables that it came from.

    Attributes:
        judged: Which of those tables' rows are in the log.
        unit_costs: For the rows judged.
        instants: Their times in microseconds since 1970, if they have a zone.
    """

    log: LoggedQuotes
    judged: Mask
    unit_costs: Array | None
    instants: NDArray[np.int64] | None


@dataclass(frozen=True)
class Fitted:
    quotes: Quotes
    fit: Fit

    def terms(
        self, settings: EvaluationSettings, baseline: Prices | None, comparisons: int = 1
    ) -> Terms:
        """Here and below, prices are for all rows of the tables, judged or not."""
        # A column with one value in these quotes is no feature of theirs, and has no groups.
        known = [feature.name for feature in self.fit.log.features]
        protect = [found for name in settings.protect if (found := find_column(name, known))]
        return read_terms(
            self.fit,
            None if baseline is None else baseline[self.quotes.judged],
            unit_costs=self.quotes.unit_costs,
            comparisons=comparisons,
            protect=protect,
            max_gap=settings.max_gap if protect else None,
            **settings.model_dump(include=_TERMS),
        )

    def target(self, prices: Prices, terms: Terms) -> Array:
        """A policy's prices in the log's order."""
        return self.fit.log.snapped(prices[self.quotes.judged], terms.baseline)


@dataclass(frozen=True)
class Appraisal:
    """All that a policy's row needs from its prices. It is small, and can pass between tasks."""

    assessment: Assessment
    price_bins: tuple[PriceBin, ...]
    baselines: tuple[Baseline, ...]


_TERMS = {"epsilon", "verdict_basis", "max_conversion_drop", "bound", "solver"}


def read_quotes(
    table: Table,
    design: Design,
    after: date | None = None,
    training: Table | None = None,
    *,
    known: Iterable[ModelWarning],
    names: pd.Index | None = None,
) -> Quotes:
    """The quotes made after a day, with any earlier window to fit the model on.

    `known` and `names` are those of `read_log`.
    """
    quotes, features = table
    judged = quoted_after(quotes, design.timezone, after)
    if not judged.all():
        quotes, features = quotes[judged], features[judged]
        names = None if names is None else names[judged]
    earlier: tuple[Any, ...] | None = None
    if training is not None:
        features, earlier_features = _alike(features, training[1])
        outcomes = training[0]["price"], training[0]["purchased"]
        earlier = earlier_features, *outcomes, role_arguments(training[0], design)
    log = read_log(
        features,
        quotes["price"],
        quotes["purchased"],
        earlier,
        role_arguments(quotes, design),
        known=known,
        names=names,
    )
    moments = None
    if "quoted_at" in quotes and quotes["quoted_at"].dt.tz is not None:
        moments = instants(quotes["quoted_at"])
    costs = quotes["unit_cost"].to_numpy(copy=True) if "unit_cost" in quotes else None
    return Quotes(log, judged, costs, moments)


def fit_quotes(
    quotes: Quotes, settings: EvaluationSettings, assumptions: Assumptions | None
) -> Fitted:
    fit = fit_log(quotes.log, settings.model, assumptions, settings.baselines)
    return Fitted(replace(quotes, log=fit.log), fit)


def appraise(fitted: Fitted, targets: Sequence[Array], terms: Terms) -> list[Appraisal]:
    """Policies that share their passes over the quotes. `targets` are in the log's order."""
    fit = fitted.fit
    with threads_for(fit.log.n_quotes):
        return [
            Appraisal(
                assessment,
                price_bins(fit.log.prices, target),
                other_methods(fit, target, terms.epsilon) if fit.baselines else (),
            )
            for assessment, target in zip(assess(fit, targets, terms), targets, strict=True)
        ]


def conclude(
    fitted: Fitted,
    appraisals: Mapping[str, Appraisal],
    terms: Terms,
    baseline: str | None,
    describe: Callable[[str], tuple[Entry, Sequence[str]]],
) -> list[Row]:
    """The rows of policies that are compared with each other.

    Args:
        baseline: Its name, if it is not the logged prices.
        describe: A policy's name -> whose row it is, and the notes on the policy.
    """
    with threads_for(fitted.fit.log.n_quotes):
        results = compare(fitted.fit, {x: own.assessment for x, own in appraisals.items()}, terms)
    rows = []
    for name, own in appraisals.items():
        entry, notes = describe(name)
        result = replace(results[name], baselines=own.baselines, baseline=baseline)
        rows.append(result_row(entry, result, own.price_bins, notes))
    return rows


def later_of(*days: date | None) -> date | None:
    """A policy is judged on the quotes that neither it nor its baseline has seen."""
    return max(filter(None, days), default=None)


def _alike(later: pd.DataFrame, earlier: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each window decides its features' types alone, and takes an empty one for a number."""
    for name in later:
        if later[name].dtype == earlier[name].dtype:
            continue
        if later[name].notna().any() and earlier[name].notna().any():
            raise InputError(
                f"The feature {name!r} is text in one window and a number in the other. "
                "Add it to categorical in [source.quotes]."
            )
        dtype = (later if later[name].notna().any() else earlier)[name].dtype
        later, earlier = later.astype({name: dtype}), earlier.astype({name: dtype})
    return later, earlier
