"""Fit a model to a log once, for any number of policies."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.arm_comparison import compare_arms
from bope_batch.estimation.blocks import one_of_each, sample, threads_for
from bope_batch.estimation.diagnostics.demand import PAPER_MODEL, poor_fit_warning
from bope_batch.estimation.estimands import Estimator, Solver
from bope_batch.estimation.evidence import Evidence, weigh_evidence
from bope_batch.estimation.inputs.arguments import Arguments
from bope_batch.estimation.inputs.checks import check_choice
from bope_batch.estimation.inputs.features import Codes, plain_matrix
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes, log_prices
from bope_batch.estimation.inputs.pairing import Pairing
from bope_batch.estimation.inputs.roles import RandomizedBy
from bope_batch.estimation.logging_policy.omitted import feature_biases
from bope_batch.estimation.models.own import OwnModel
from bope_batch.estimation.models.paper.baselines import BaselineModels, fit_baselines
from bope_batch.estimation.models.paper.estimator import KernelEstimator
from bope_batch.estimation.models.paper.model import KernelModel, fit_paper_model
from bope_batch.estimation.models.safe.estimator import SafeEstimator
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.models.safe.reference import Reference, fit_reference
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.verdicts import FEWEST_QUOTES
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import ArmComparison, FeatureBias, ModelWarning
from bope_batch.screening.arms import Split

Features = pd.DataFrame | ArrayLike | None
Model = Literal["safe", "paper"] | OwnModel
Training = (
    tuple[Features, ArrayLike, ArrayLike]
    | tuple[Features, ArrayLike, ArrayLike | None, dict[str, Any]]
)

_MOST_QUOTES_CHECKED = 40_000


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A log and what was learnt from it. Pass it to `evaluate_policy`; its fields are private.

    Attributes:
        given_features: As the caller passed them, for an `OwnModel` only.
        pairing: How a caller's later columns are paired with the quotes. The pipeline has none.
    """

    log: LoggedQuotes
    evidence: Evidence
    model: Reference | KernelModel | OwnModel
    assumptions: Assumptions | None
    baselines: BaselineModels | None
    given_features: Any = field(default=None)
    pairing: Pairing = field(default_factory=Pairing)

    @property
    def model_name(self) -> str:
        if isinstance(self.model, Reference):
            return "safe"
        return "paper" if isinstance(self.model, KernelModel) else "own"

    @property
    def is_too_small(self) -> bool:
        """For any verdict, whatever the quotes show."""
        return self.log.n_offers < FEWEST_QUOTES

    @cached_property
    def warnings(self) -> tuple[ModelWarning, ...]:
        found = [*self.evidence.warnings, PAPER_MODEL if self.model_name == "paper" else None]
        return tuple(each for each in [*found, self._poor_fit()] if each)

    @cached_property
    def feature_biases(self) -> tuple[FeatureBias, ...]:
        log = self.log
        slope = float(log.link.slope(log.all_outcomes.mean(keepdims=True))[0])
        return feature_biases(log.features, self.evidence.policy, log.all_outcomes, slope)

    @property
    def batches(self) -> Codes | None:
        """Each row's, if they vary by more than chance."""
        is_wide = isinstance(self.model, Reference) and self.model.scatter.freedom < math.inf
        return self.log.all_roles.batches if is_wide else None

    @cached_property
    def plain_features(self) -> Array:
        return plain_matrix(self.log.features, len(self.log.source))[self.log.evaluated]

    def arm_comparisons(self, epsilon: float) -> tuple[ArmComparison, ...]:
        if ("arms", epsilon) not in self._kept:
            self._kept["arms", epsilon] = compare_arms(self.log, epsilon, self.batches)
        return self._kept["arms", epsilon]

    def estimator(self, solver: Solver = "native") -> Estimator:
        if solver not in self._kept:
            self._kept[solver] = self._estimator(solver)
        return self._kept[solver]

    def restricted(self, counted: Mask, days: Codes | None = None) -> "Fit":
        """The same fit on some of its quotes, as in `LoggedQuotes.restricted`."""
        return replace(self, log=self.log.restricted(counted, days))

    def learnt_from(self, rows: Codes) -> "Fit":
        """The safe model again, with a reference that has seen only these rows' outcomes."""
        assert self.assumptions is not None
        return replace(self, model=fit_reference(self.log, self.evidence, self.assumptions, rows))

    @cached_property
    def _kept(self) -> dict[object, Any]:
        return {}

    def _estimator(self, solver: Solver) -> Estimator:
        log, model = self.log, self.model
        if isinstance(model, Reference):
            assert self.assumptions is not None
            return SafeEstimator(Quotes(log, self.evidence, model, self.assumptions), solver)
        if isinstance(model, OwnModel):
            points, length_scales = model.kernel_points(self.given_features, self._given_prices)
            features: Array = log.ordered(points[:, :-1])
        else:
            features, length_scales = self.plain_features, model.length_scales
        return KernelEstimator(
            log, features, length_scales, model.radius, self._reference_revenue, solver
        )

    @property
    def _given_prices(self) -> Array:
        return self.log.all_prices[np.argsort(self.log.source)]

    def _reference_revenue(self, prices: Array) -> Array:
        if isinstance(self.model, KernelModel):
            return self.model.reference_revenue(self.plain_features, prices)
        assert isinstance(self.model, OwnModel)
        as_given = self._given_prices
        as_given[self.log.source[self.log.evaluated]] = prices
        return self.log.ordered(self.model.reference_revenue(self.given_features, as_given))

    def _poor_fit(self) -> ModelWarning | None:
        log = self.log
        if log.roles.units is not None or self.batches is not None:
            return None  # their noise is measured, with any misfit in it
        # A cluster's own effect would pass for a poor fit.
        rows = np.arange(log.n_quotes) if log.clusters is None else one_of_each(log.clusters)
        rows = rows[sample(len(rows), _MOST_QUOTES_CHECKED)]
        among_all = log.positions(rows)
        return poor_fit_warning(
            [feature.take(among_all) for feature in log.features],
            log_prices(log.felt_prices[rows]),
            self.evidence.policy.deviation[among_all],
            self.estimator().demand(log.prices[rows], rows),
            log.purchased[rows],
        )


def fit(
    features: Features,
    prices: ArrayLike,
    purchased: ArrayLike | None = None,
    *,
    quoted_at: ArrayLike | None = None,
    arms: ArrayLike | None = None,
    randomized_by: RandomizedBy | None = None,
    customers: ArrayLike | None = None,
    quantities: ArrayLike | None = None,
    offers: ArrayLike | None = None,
    items: ArrayLike | None = None,
    units: ArrayLike | None = None,
    batches: ArrayLike | None = None,
    leave_out_free: bool = False,
    split: Split | None = None,
    attribution_days: float | None = None,
    model: Model = "safe",
    assumptions: Assumptions | None = None,
    training: Training | None = None,
    baselines: bool = False,
) -> Fit:
    """Learn what can be learnt before any policy is known.

    Here and in every other function, a pandas column that has the log's labels in another order is
    aligned by label. Any other column is paired with the quotes by position.

    Args:
        features: One row per quote, as a DataFrame or an array, or None. Text, booleans and
            missing values are allowed. Everything that prices depended on must be here.
        prices: The logged prices, per unit, as they were first offered.
        purchased: 1 or True where the customer bought. None with `units`.
        quoted_at: When each quote was made, by the local clock. Price differences between days,
            weekdays and hours then stop counting as evidence.
        arms: Each quote's arm in a price test, missing for quotes outside it. Leave the label out
            of the features.
        randomized_by: "quote", "customer" or "day": what drew its arm by chance. Without `arms`,
            it declares that all price variation among like customers was random. With `arms` the
            default is "customer" if returning customers kept their arm, and else "quote".
        customers: Each quote's customer. Every quote is kept, and the noise is clustered.
        quantities: The units asked for, whether or not they were bought. Money is then for the
            whole order.
        offers: Each row's offer, where several rows were shown together. Money is then per offer.
            If an offer's rows are won or lost together, it is one decision at its total.
        items: Each row's product within its offer. An item may be free, at a price of 0.
        units: The number sold on each row, with 0 for none, in place of `purchased`.
        batches: The row of counts that each quote was written out from. Batches that vary by more
            than chance widen the bounds.
        leave_out_free: Leave out the rows whose price is 0, and count them in a warning.
        split: The planned share of each arm, such as {"control": 50, "test": 50}. If the log's
            shares differ by more than chance, no verdict is given.
        attribution_days: How long a purchase may take. The quotes of that many days at the log's
            end are left out, which needs `quoted_at`. Policies still price every quote.
        model: "safe", "paper" for the paper's recipe, or an `OwnModel`.
        assumptions: What the safe model takes on trust where the log is silent.
        training: The (features, prices, purchased) of earlier quotes. The model is then fitted
            on those, so that the weights do not depend on the outcomes that they weigh. A fourth
            item is a dict with their other columns, such as `quoted_at` and `units`.
        baselines: Also fit LASSO, SPPE and BOPE.
    """
    given = {"features": features, "prices": prices, "purchased": purchased, "split": split}
    given |= {"quoted_at": quoted_at, "arms": arms, "randomized_by": randomized_by}
    given |= {"offers": offers, "items": items, "units": units, "batches": batches}
    given |= {"customers": customers, "quantities": quantities, "leave_out_free": leave_out_free}
    return fit_arguments(
        Arguments.read(given, attribution_days), model, assumptions, training, baselines
    )


def fit_arguments(
    arguments: Arguments,
    model: Model,
    assumptions: Assumptions | None,
    training: Training | None,
    baselines: bool,
) -> Fit:
    _check_options(model, assumptions, training)
    features = arguments.kept("features") if isinstance(model, OwnModel) else None
    log = arguments.log(training)
    return fit_log(log, model, assumptions, baselines, features, arguments.pairing)


def fit_log(
    log: LoggedQuotes,
    model: Model,
    assumptions: Assumptions | None,
    baselines: bool,
    given_features: Features = None,
    pairing: Pairing | None = None,
) -> Fit:
    """`fit` for a log that has been read, so that a large one's columns can be let go first."""
    roles = log.all_roles
    if (model != "safe" or baselines) and not (roles.offers is None and roles.units is None):
        raise InputError(
            'Only model="safe", without the paper\'s baselines, knows offers and units. Use that.'
        )
    with threads_for(len(log.source)):
        assumptions = (assumptions or Assumptions()) if model == "safe" else None
        log, evidence = weigh_evidence(log, assumptions)
        plain = None
        if model == "paper" or baselines:
            rows = slice(None) if log.training is None else log.training
            matrix = plain_matrix(log.features, len(log.source))
            plain = matrix[rows], log.all_prices[rows], log.all_purchased[rows]
        others = fit_baselines(*plain) if plain and baselines else None
        pairing = pairing or Pairing()
        if isinstance(model, OwnModel):
            return Fit(log, evidence, model, None, others, given_features, pairing)
        if assumptions is None:
            assert plain is not None
            return Fit(log, evidence, fit_paper_model(*plain), None, others, pairing=pairing)
        reference = fit_reference(log, evidence, assumptions)
        return Fit(log, evidence, reference, assumptions, others, pairing=pairing)


def require_fit(fitted: Any) -> None:
    if not isinstance(fitted, Fit):
        raise InputError(
            f"The first argument is a {type(fitted).__name__}; give what bope_batch.fit returned."
        )


def _check_options(model: Any, assumptions: Any, training: Any) -> None:
    if not isinstance(model, OwnModel):
        check_choice("model", model, ("safe", "paper"))
    elif training is not None:
        raise InputError("An OwnModel is not fitted, so it takes no training window.")
    if assumptions is not None and not isinstance(assumptions, Assumptions):
        raise InputError(f"assumptions is {assumptions!r}; give a bope_batch.Assumptions.")
    if model != "safe" and assumptions and assumptions.hidden_sensitivity:
        raise InputError('Only model="safe" can charge for hidden_sensitivity; set it to 0.')
