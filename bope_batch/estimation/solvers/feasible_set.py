"""The plausible demands: a ball around the reference, cut by the box `0 ≤ demand ≤ 1`.

The solvers work with demand `d = r / p` and weights `x = w p`, which removes the prices from every
formula. `A` is the factor on that scale, `δ = A u` a shift in demand, and `v = d (1 − d)`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bope_batch.estimation.problem import Array, WeightProblem

# Rows are scaled and multiplied in blocks that stay in the processor's cache.
BLOCK = 2048
# A Hessian from this many well-chosen rows per column is within about 40% of the true one.
SAMPLE_PER_COLUMN = 25
_LEAST_COLUMNS = 25  # a narrower factor is sampled as if it had this many
_LEVERAGE_PROBES = 8  # leverage only guides sampling, so it can be rough


def weighted_gram(matrix: Array, weights: Array) -> Array:
    """`Mᵀ diag(weights) M` over the first `len(weights)` rows."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    one_sign = weights.min(initial=0) >= 0
    for start in range(0, len(weights), BLOCK):
        part = weights[start : start + BLOCK, None]
        block = matrix[start : start + len(part)]
        if one_sign:
            # numpy sees the symmetry of this product, and does half the work.
            block = block * np.sqrt(part)
            total += block.T @ block
        else:
            total += block.T @ (block * part)
    return total


@dataclass(frozen=True)
class FeasibleSet:
    """The demands `reference + A u` with `‖u‖ ≤ 1` that lie in [0, 1], where `A = diag(scale) Φ`.

    It caches what every solve on the same rows can share.

    Attributes:
        factor: Φ, shape (k, m).
        scale: Shape (k,).
        reference: The reference demand, shape (k,), strictly between 0 and 1.
        n_logged: n. The first n rows are logged quotes, and any others are target points.
        background: For BOPE-Bern only, the information of further quotes that are taken as
            Gaussian, shape (m, m).
    """

    factor: Array
    scale: Array
    reference: Array
    n_logged: int
    background: Array | None = None

    @classmethod
    def of(cls, problem: WeightProblem) -> "FeasibleSet":
        """The plausible revenues of `problem`, divided by their prices."""
        prices = problem.prices
        return cls(problem.factor, 1 / prices, problem.reference_revenue / prices, problem.n_logged)

    def among_others(self, values: Array) -> "FeasibleSet":
        """These quotes as part of a log whose information is `diag(values)`, rising."""
        information = np.diag(values)
        whole = replace(self, background=information - self.information)
        vars(whole).update(information=information, spectrum=(values, np.eye(len(values))))
        return whole

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether sampling rows for a Hessian is worth its cost."""
        return len(self.factor) > 3 * SAMPLE_PER_COLUMN * max(self.rank, _LEAST_COLUMNS)

    def matvec(self, u: Array) -> Array:
        """`A u`, for one vector or for each row of a matrix."""
        return (u @ self.factor.T) * self.scale

    def rmatvec(self, y: Array) -> Array:
        """`Aᵀy`, likewise. A `y` that stops at the logged rows is 0 on the others."""
        rows = y.shape[-1]
        return (y * self.scale[:rows]) @ self.factor[:rows]

    def on_background(self, u: Array) -> Array:
        return 0 * u if self.background is None else self.background @ u

    def padded(self, logged: Array) -> Array:
        """A vector over the logged quotes, with zeros added for the target points."""
        extra = len(self.factor) - self.n_logged
        return np.concatenate([logged, np.zeros(extra)]) if extra else logged

    def gram(self, weights: Array) -> Array:
        """`Aᵀ diag(weights) A` over the first `len(weights)` rows."""
        return weighted_gram(self.factor, weights * self.scale[: len(weights)] ** 2)

    def sampled_gram(self, weights: Array) -> Array:
        """An estimate of `gram(weights)` from rows drawn by leverage."""
        rows, _, part = self.sample(np.abs(weights))
        return part.gram(weights[rows])

    def sample(
        self, importance: Array
    ) -> tuple[NDArray[np.intp] | slice, Array | float, "FeasibleSet"]:
        """Rows for a Newton direction: all of a small log, else a systematic sample.

        Also returns each row's boost, `1 / sqrt(chance of being drawn)`, and the boosted rows as a
        region. A poor sample can slow the search. It never enters a certificate.
        """
        if not self.is_large:
            return slice(None), 1.0, self
        score = importance * self.leverage
        size = SAMPLE_PER_COLUMN * max(self.rank, _LEAST_COLUMNS)
        # A few rows on the edge of the box can hold nearly all of the score.
        level = score.sum() / size + np.finfo(float).tiny
        for _ in range(3):
            level = np.minimum(score, level).sum() / size + np.finfo(float).tiny
        chance = np.minimum(score / level, 1)
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        boost = 1 / np.sqrt(chance[rows])
        part = FeasibleSet(
            self.factor[rows], boost * self.scale[rows], self.reference[rows], len(rows)
        )
        return rows, boost, part

    @cached_property
    def precision(self) -> Array:
        """`1 / v` at the reference, and 0 on target points."""
        logged = self.reference[: self.n_logged]
        return self.padded(1 / (logged * (1 - logged)))

    @cached_property
    def target_sizes(self) -> Array:
        """`‖aᵢ‖²` for each target point."""
        rows = self.factor[self.n_logged :]
        return np.einsum("ij,ij->i", rows, rows) * self.scale[self.n_logged :] ** 2

    @cached_property
    def information(self) -> Array:
        """The Fisher information about `u`, `Aᵀ diag(1 / v) A`, shape (m, m)."""
        own = self.gram(self.precision[: self.n_logged])
        return own if self.background is None else own + self.background

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The information's eigenvalues, rising, and its eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.information)
        return np.maximum(values, 0), vectors

    @cached_property
    def leverage(self) -> Array:
        """Roughly `aᵢᵀ (I + information)⁻¹ aᵢ` for each row, by random projection."""
        values, vectors = self.spectrum
        probes = np.random.default_rng(0).standard_normal((_LEVERAGE_PROBES, self.rank))
        return np.mean(self.matvec((probes / np.sqrt(1 + values)) @ vectors.T) ** 2, axis=0)

    def reach(self, u: Array, shift: Array) -> float:
        """The largest multiple of `u` that is plausible."""
        used = np.maximum(-shift / self.reference, shift / (1 - self.reference))
        return 1 / max(float(used.max()), float(np.linalg.norm(u)))


@dataclass(frozen=True)
class Weights:
    """Weights `x` on the demand scale, their certified worst case, and a value none can beat.

    For BOPE-Bern, `y` is the certificate's vector and `ball_cost` its term `‖Aᵀy − g‖`, which is
    the most that the worst case grows by when the radius doubles. `s` is its multiplier, and `u`
    the plausible case that it was drawn from.
    """

    x: Array
    worst_case: float
    best_possible: float
    ball_cost: float = 0.0
    y: Array | None = None
    s: float = 0.0
    u: Array | None = None

    @property
    def gap(self) -> float:
        return max(1 - self.best_possible / self.worst_case, 0.0) if self.worst_case else 0.0
