"""BOPE-Bern: the weights with the least worst-case Bernstein bound.

Minimum and maximum swap and the weights drop out, which leaves one concave program in `u`:

    maximize −gᵀu  over the region, subject to H(A u) ≥ 0

with `g` the loading. If `s` is the multiplier of `H ≥ 0`, the weights are `s o`.
"""

import math
from dataclasses import replace

import numpy as np

from bope_batch.estimation.problem import Array, Solution, WeightProblem
from bope_batch.estimation.solvers.barrier import (
    TO_BOUNDARY,
    Multipliers,
    Point,
    next_mu,
    solve_definite,
)
from bope_batch.estimation.solvers.detection import Detection
from bope_batch.estimation.solvers.feasible_set import FeasibleSet, Weights, weighted_gram

TOLERANCE = 1e-3
MAX_STEPS = 100
# Covers the rounding in a certificate's sums.
ROUNDING = 1 + 1e-10
TINY = 1e-300  # keeps a denominator above 0
_RIDGE_PENALTIES = np.logspace(-4, 4, 65)  # the margin is flat near its least, so a grid will do
# The start uses this share of its room, and keeps this share of H and of each centred multiplier.
_START_ROOM, _START_RESERVE = 0.9, 0.1
# Target points left out of the Hessian add up to less than this share of the ball's curvature.
_NEGLIGIBLE_CURVATURE = 0.01
# A step is corrected when H keeps less than this share of what its tangent promised.
_TANGENT_SHARE = 0.7


def solve_bernstein(
    problem: WeightProblem, epsilon: float, tolerance: float = TOLERANCE, max_steps: int = MAX_STEPS
) -> Solution:
    """BOPE-Bern's weights on revenues, with their certified worst case.

    Args:
        problem: The plausible revenues and the estimand.
        epsilon: The chance that the bound may fail.
        tolerance: The relative gap at which to stop.
        max_steps: The most Newton steps to take.
    """
    found = bernstein_weights(
        FeasibleSet.of(problem), problem.loading, epsilon, tolerance, max_steps
    )
    return Solution(found.x / problem.prices[: problem.n_logged], found.worst_case, found.gap)


def bernstein_weights(
    region: FeasibleSet,
    loading: Array,
    epsilon: float,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> Weights:
    """The weights `x` on purchases that minimize the worst case over `region` of

        xᵀδ − gᵀu + sqrt(2 L Σ x² v) + L max|x| / 3,    L = log(1 / ε)

    The best certified weights seen are returned, so stopping early loosens the bound and cannot
    void it.

    Args:
        region: The plausible demands.
        loading: `g`, the estimand's gradient in `u`, shape (m,).
        epsilon: The chance that the bound may fail.
        tolerance: The relative gap at which to stop.
        max_steps: The most Newton steps to take.
    """
    n, log_risk = region.n_logged, -math.log(epsilon)
    unit = float(np.linalg.norm(loading))
    if unit == 0:
        return Weights(np.zeros(n), 0.0, 0.0)
    g = loading / unit
    best = Weights(np.zeros(n), 1.0, 0.0, 1.0)

    point, detection, s, ball, mu = _start(region, g, log_risk)
    multipliers = replace(Multipliers.centred(point, mu), ball=ball)
    step = 1.0
    for _ in range(max_steps):
        slope, diagonal, coupling = (region.padded(each) for each in detection.derivatives())
        y = s * slope + multipliers.floor - multipliers.ceiling
        h, e, box, adjoint = region.rmatvec(np.array([slope, coupling, point.box_slope, y]))
        pull = region.on_background(point.u)
        h, adjoint = h - pull, adjoint - s * pull

        value = -float(g @ point.u)
        x, ball_cost = s * detection.odds, float(np.linalg.norm(adjoint - g))
        worst_case = certificate(region, x, y, s, log_risk) + ball_cost
        worst_case += s * float(pull @ point.u) / 2
        if worst_case < best.worst_case:
            best = Weights(x, worst_case, best.best_possible, ball_cost, y, s, point.u)
        best = replace(best, best_possible=max(best.best_possible, value))
        if best.worst_case <= best.best_possible * (1 + tolerance):
            break

        gap = multipliers.duality_gap(point) + s * detection.value
        mu = next_mu(mu, gap, 3, step, tolerance * value)
        gradient = -g + mu * (box - point.u / point.slack + h / detection.value)
        curvature = s * diagonal + multipliers.box_curvature(point)
        hessian = _rows_hessian(region, s, curvature, multipliers.ball)
        if region.background is not None:
            hessian += s * region.background
        rank_ones = np.array([point.u, e, h])
        hessian += (
            rank_ones.T * [multipliers.ball / point.slack, s, s / detection.value]
        ) @ rank_ones
        hessian.flat[:: region.rank + 1] += multipliers.ball
        du = solve_definite(hessian, gradient)
        dshift, dh = region.matvec(du), float(h @ du)

        multipliers = multipliers.stepped(point, du, dshift, mu)
        s = max((mu - s * dh) / detection.value, (1 - TO_BOUNDARY) * s)
        point, detection, step = _line_search(point, detection, g, du, dshift, dh, mu, log_risk)
    return Weights(
        unit * best.x,
        unit * best.worst_case * ROUNDING,
        unit * best.best_possible,
        unit * best.ball_cost,
        None if best.y is None else unit * best.y,
        unit * best.s,
        best.u,
    )


def certificate(region: FeasibleSet, x: Array, y: Array, s: float, log_risk: float) -> float:
    """A dual bound on the worst case of `x`, short of its term `‖Aᵀy − g‖`:

        Σ_j max_{0 ≤ d ≤ 1} [(x_j − y_j)(d − d̂_j) + x_j² d (1 − d) / 2s] + L s + L max|x| / 3

    Args:
        region: The plausible demands.
        x: The weights, shape (n,).
        y: Any dual vector, shape (k,).
        s: Any number above 0.
        log_risk: `L = log(1 / ε)`.
    """
    rows = row_costs(region.padded(x), y, s, region.reference)
    return rows + log_risk * (s + float(np.abs(x).max()) / 3)


def row_costs(x: Array, y: Array, s: float, reference: Array) -> float:
    """The certificate's sum over some rows."""
    linear, quadratic = x - y, x * x / (2 * s)
    # Clipping before dividing is safe where a weight is 0.
    vertex = np.minimum(np.maximum(linear, -quadratic), quadratic) / np.maximum(quadratic, TINY)
    demand = np.where(np.abs(linear) >= quadratic, linear > 0, (1 + vertex) / 2)
    return float(linear @ (demand - reference) + quadratic @ (demand * (1 - demand)))


def ridge_margin(values: Array, loading: Array, multiplier: float) -> tuple[float, float, float]:
    """The worst bias, the standard error and the penalty λ of the best ridge weights.

    They are best when there is no box, no range term and the variances are fixed:

        bias = λ ‖γ / (a + λ)‖        standard error = sqrt(Σ a γ² / (a + λ)²)

    Args:
        values: `a`, the eigenvalues of the information matrix, shape (m,).
        loading: `γ`, the loading in the basis of its eigenvectors, shape (m,).
        multiplier: λ minimizes the bias plus this many standard errors.
    """
    bias, error = ridge_path(values, loading)
    best = int(np.argmin(bias + multiplier * error))
    return float(bias[best]), float(error[best]), float(_RIDGE_PENALTIES[best])


def ridge_path(values: Array, loading: Array) -> tuple[Array, Array]:
    """The worst bias and the standard error, for each penalty that `ridge_margin` tries."""
    solution = (loading / (values + _RIDGE_PENALTIES[:, None])) ** 2
    return _RIDGE_PENALTIES * np.sqrt(solution.sum(axis=1)), np.sqrt(solution @ values)


def _start(
    region: FeasibleSet, g: Array, log_risk: float
) -> tuple[Point, Detection, float, float, float]:
    """The ridge solution drawn well inside every constraint, its two multipliers, and μ."""
    values, vectors = region.spectrum
    rotated = g @ vectors
    bias, error, penalty = ridge_margin(values, rotated, math.sqrt(2 * log_risk))
    noise = math.sqrt(2 * log_risk) * error
    u = -vectors @ (rotated / (values + penalty))
    shift = region.matvec(u)
    energy = float(shift**2 @ region.precision + u @ region.on_background(u))
    room = min(region.reach(u, shift), math.sqrt(2 * log_risk / max(energy, TINY)))
    point = Point(region, u, shift).scaled(_START_ROOM * room)
    while (detection := _detect(point, log_risk, 0)).value < _START_RESERVE * log_risk:
        point = point.scaled(_START_ROOM)
    mu = (bias + noise + float(g @ point.u)) / 3
    s = max(noise / (2 * log_risk), _START_RESERVE * mu / detection.value)
    return point, detection, s, max(bias, _START_RESERVE * mu / point.slack), mu


def _detect(point: Point, log_risk: float, guess: float) -> Detection:
    n = point.region.n_logged
    found = Detection.at(point.shift[:n], point.region.reference[:n], log_risk, guess)
    return replace(
        found, value=found.value - float(point.u @ point.region.on_background(point.u)) / 2
    )


def _rows_hessian(region: FeasibleSet, s: float, weights: Array, ball: float) -> Array:
    """Roughly `Aᵀ diag(weights) A`. `ball` is the curvature that every direction has anyway."""
    if not region.is_large:
        # Target points count only near the box's edge.
        n, sizes = region.n_logged, region.target_sizes
        near = n + np.flatnonzero(len(sizes) * weights[n:] * sizes > _NEGLIGIBLE_CURVATURE * ball)
        if 2 * len(near) > len(sizes):
            return region.gram(weights)
        edge = weighted_gram(region.factor[near], weights[near] * region.scale[near] ** 2)
        return region.gram(weights[:n]) + edge
    # Usually few rows stray from the reference, and only their change needs sampling. Where many
    # are clipped, that sample's error would swamp what is left of the information.
    change = weights - s * region.precision
    if np.abs(change) @ region.leverage > weights @ region.leverage / 2:
        return region.sampled_gram(weights)
    own = region.information - (0 if region.background is None else region.background)
    return s * own + region.sampled_gram(change)


def _line_search(
    point: Point,
    detection: Detection,
    g: Array,
    du: Array,
    dshift: Array,
    dh: float,
    mu: float,
    log_risk: float,
) -> tuple[Point, Detection, float]:
    """The next point, H there, and the step, found by backtracking on the barrier function."""

    def merit(at: Point, there: Detection) -> float:
        return -float(g @ at.u) + mu * (at.barrier + math.log(there.value))

    step = 1 / max(point.used_by(du, dshift), 1)
    if dh < 0:
        step = min(step, TO_BOUNDARY * detection.value / -dh)
    for _ in range(20):
        trial, _ = point.stepped(du, dshift, step)
        found = _detect(trial, log_risk, detection.limit)
        # H bends like the ball and gets the same correction: L − H grows about as a square.
        promised = min(detection.value + step * dh, log_risk / 2)
        for _ in range(3):
            if found.value >= _TANGENT_SHARE * promised:
                break
            trial = trial.scaled(math.sqrt((log_risk - promised) / (log_risk - found.value)))
            found = _detect(trial, log_risk, found.limit)
        if found.value > 0 and merit(trial, found) >= merit(point, detection):
            return trial, found, step
        step /= 2
    return point, detection, 0.0
