"""The paper's estimator: a Gaussian-kernel ball over the logged points and each policy's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.bounds import Bound, DailyNoise, Doubt, bernstein_noise, multiplier
from bope_batch.estimation.estimands import Estimand, Move, Quantity, Request, Solver
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.models.paper.kernel import kernel_factor
from bope_batch.estimation.problem import Array
from bope_batch.estimation.solvers.exact import best_weights
from bope_batch.estimation.solvers.feasible_set import FeasibleSet


@dataclass(frozen=True)
class KernelEstimator:
    """An `Estimator` whose uncertainty set is a ball in a Gaussian kernel's RKHS.

    Attributes:
        features: Numbers, shape (n, d).
        length_scales: The kernel's, for the features and then the price.
        radius: The ball's, in the price's unit.
        reference_revenue: Prices -> the ball's centre for each quote.
    """

    log: LoggedQuotes
    features: Array
    length_scales: Array
    radius: float
    reference_revenue: Callable[[Array], Array]
    solver: Solver

    def balance(self, move: Move) -> "KernelBalance":
        return KernelBalance(self, move)

    def demand(self, prices: Array, rows: Rows) -> Array:
        every = self.log.prices.copy()
        every[rows] = prices
        return self.reference_revenue(every)[rows] / prices


@dataclass(frozen=True)
class KernelBalance:
    """A `Balance` with the paper's exact solvers."""

    model: KernelEstimator
    move: Move

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        """The paper estimates the level itself."""
        (region, _), c = self._ball, self._coefficients(Estimand(quantity))
        x = best_weights(region, region.rmatvec(c), None, self.model.solver).x
        return float(c @ region.reference + x @ self._residual)

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        return [self._bound(request) for request in requests]

    def _bound(self, request: Request) -> Bound:
        (region, leftover), c, log = self._ball, self._coefficients(request.estimand), self.move.log
        loading, epsilon = region.rmatvec(c), request.epsilon
        found = best_weights(region, loading, epsilon, self.model.solver)
        # The certificate holds for the whole kernel once its term ‖Φᵀ(y − c)‖ pays for the rest.
        x, y = found.x, region.padded(found.x) if found.y is None else found.y
        cut = float(np.abs(y - c) @ leftover)
        demand, terms = region.reference[: len(x)], x * self._residual
        shares, daily = x**2 * demand * (1 - demand), None
        error, largest, clustered = math.sqrt(shares.sum()), np.abs(x).max(), 0.0
        if log.day_codes is not None:
            daily = DailyNoise.of(log, slice(None), terms, shares)
        if log.clusters is not None:
            clustered = max(float(np.linalg.norm(np.bincount(log.clusters, terms))) - error, 0)
        excess, size = multiplier(epsilon, "bernstein") * clustered, float(np.linalg.norm(loading))
        per_price = np.abs(x) / log.prices
        return Bound(
            centre=float(c @ region.reference + terms.sum()),
            margin=found.worst_case + cut + excess,
            sampling=min(bernstein_noise(error, largest, epsilon), found.worst_case) + excess,
            cut=cut,
            limits=self.move.limits(request.estimand),
            epsilon=epsilon,
            standard_error=error + clustered,
            largest_term=float(largest),
            effective_size=float(per_price.sum() ** 2 / (per_price @ per_price or 1.0)),
            assumed_share=min(found.ball_cost / size, 1.0) if size else 0.0,
            doubt=Doubt(region.spectrum[0], loading @ region.spectrum[1]),
            gap=found.gap,
            daily=daily,
        )

    @property
    def _residual(self) -> Array:
        region, _ = self._ball
        return self.move.log.purchased - region.reference[: region.n_logged]

    def _coefficients(self, estimand: Estimand) -> Array:
        on_target, on_baseline = self.move.coefficients(estimand, slice(None))
        if self.move.starts_as_logged:
            return np.concatenate([on_baseline, on_target])
        return np.concatenate([0 * on_target, on_target, on_baseline])

    @cached_property
    def _ball(self) -> tuple[FeasibleSet, Array]:
        """The plausible demands, and what the kernel's factor leaves out at each point."""
        model, move = self.model, self.move
        lists = [move.log.prices, move.target] + [move.baseline] * (not move.starts_as_logged)
        prices = np.concatenate(lists)
        points = np.column_stack([np.tile(model.features, (len(lists), 1)), prices])
        factor, leftover_sd = kernel_factor(points, model.length_scales)
        reference = np.concatenate([model.reference_revenue(each) for each in lists]) / prices
        region = FeasibleSet(factor, model.radius / prices, reference, move.log.n_quotes)
        return region, model.radius * leftover_sd / prices
