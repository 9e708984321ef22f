"""A lower bound: an estimate, less its worst bias, less an allowance for noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bope_batch.estimation.blocks import group_sums
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.problem import Array
from bope_batch.estimation.solvers.bernstein import ridge_margin
from bope_batch.results.evaluation import BoundMethod


@dataclass(frozen=True)
class NormalNoise:
    """The noise of an estimate that is close to normal.

    Attributes:
        direction: The cosine between two of these is the correlation of their estimates.
        freedom: The degrees of freedom of the standard error.
        skew: The estimate's skewness.
        is_trusted: No quote or cluster carries much of the variance.
    """

    direction: Array
    freedom: float
    skew: float
    is_trusted: bool

    def quantile(self, epsilon: float) -> float:
        """Student's, plus the worse Cornish-Fisher term: that of a known or a fitted variance."""
        z = -float(stdtrit(self.freedom, epsilon))
        return z + max(self.skew * (z**2 - 1), -self.skew * (2 * z**2 + 1), 0) / 6


@dataclass(frozen=True)
class DailyNoise:
    """For weights `x`, residuals `e` and variances `v`, the sums over each day's quotes.

    Attributes:
        correction: `Σ x e`.
        modelled: `Σ x² v`.
        shown: The squares of its clusters' sums of `x e`.
    """

    correction: Array
    modelled: Array
    shown: Array

    @classmethod
    def of(cls, log: LoggedQuotes, rows: slice, terms: Array, shares: Array) -> "DailyNoise":
        """From `x e` and `x² v` on rows that split no cluster."""
        assert log.day_codes is not None
        days, size = log.day_codes[rows], int(log.day_codes.max()) + 1
        visited, sums = days, terms
        if log.clusters is not None:
            visits, own = np.unique(log.clusters[rows] * np.int64(size) + days, return_inverse=True)
            visited, sums = visits % size, group_sums(own, terms)
        parts = [(days, terms), (days, shares), (visited, sums**2)]
        return cls(*(group_sums(codes, x, size) for codes, x in parts))

    def __add__(self, other: "DailyNoise") -> "DailyNoise":
        return DailyNoise(*(x + vars(other)[name] for name, x in vars(self).items()))


@dataclass(frozen=True)
class Doubt:
    """Enough of a bound's problem to say roughly how it would move.

    Attributes:
        values: The eigenvalues of the log's information about the ball.
        loading: The estimand's gradient in the ball, along their eigenvectors.
        untried: The charge for prices that were not tried.
        per_hidden: The charge for each unit of hidden sensitivity.
    """

    values: Array
    loading: Array
    untried: float = 0.0
    per_hidden: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Bound:
    """A lower bound, and what lies between it and its own estimate.

    Attributes:
        centre: That estimate, before it is kept within `limits`.
        margin: The distance from it to the bound, likewise.
        sampling: The part of the margin that is noise.
        cut: The part that pays for a kernel's rank cap.
        limits: The least and the most that any demand could give.
        largest_term: The most that one quote or cluster can move the estimate.
        daily: The noise day by day, if the log was told its days.
        assumed_share: The share of the doubt about tried prices that the log leaves open.
        ceiling: The value is lowered to this, if need be.
        doubt: None if the weights come from a test's randomization, and so have no bias.
    """

    centre: float
    margin: float
    sampling: float
    limits: tuple[float, float]
    epsilon: float
    standard_error: float
    largest_term: float
    effective_size: float
    assumed_share: float = 0.0
    doubt: Doubt | None = None
    cut: float = 0.0
    gap: float = 0.0
    ceiling: float = math.inf
    daily: DailyNoise | None = None
    normal: NormalNoise | None = None

    @property
    def value(self) -> float:
        """Kept within what any demand could give, with `value ≤ estimate − noise`."""
        return min(float(np.clip(self.centre - self.margin, *self.limits)), self.ceiling) + 0.0

    @property
    def compares_arms(self) -> bool:
        return self.doubt is None

    @property
    def without_noise(self) -> float:
        """The estimate less its worst bias."""
        return self.centre - self.margin + self.sampling

    @property
    def estimate(self) -> float:
        # Only the bound uses falling demand, which can put it above an estimate that does not.
        return float(np.clip(max(self.centre, self.without_noise), *self.limits))

    @property
    def noise(self) -> float:
        return min(self.sampling, self.estimate - self.value)

    @property
    def rank_cap(self) -> float:
        return min(self.cut, self.estimate - self.value - self.noise)

    def at(self, epsilon: float) -> "Bound":
        """A normal bound at another ε. The weights stay, and so does their worst bias."""
        assert self.normal is not None
        sampling = self.normal.quantile(epsilon) * self.standard_error
        margin = self.margin + sampling - self.sampling
        return replace(self, epsilon=epsilon, sampling=sampling, margin=margin)

    def what_if(self, widen: float = 1.0, quotes: float = 1.0, hidden: float = 0.0) -> float:
        """Roughly the bound with assumptions `widen` times as loose, `quotes` times as many
        quotes, and `hidden` more bias in price sensitivity to charge for."""
        doubt, start = self.doubt, self.centre - self.margin
        if doubt is None:
            return start + self.sampling * (1 - 1 / math.sqrt(quotes))
        z = multiplier(self.epsilon, "normal" if self.normal else "bernstein")
        bias, error, _ = ridge_margin(doubt.values, doubt.loading, z)
        # Clusters, skew and the range term make the noise larger than the ridge's own.
        per_error = max(self.sampling / error, z) if error else z
        after = ridge_margin(quotes * widen**2 * doubt.values, widen * doubt.loading, z)
        moved = after[0] - bias + per_error * (after[1] - error)
        return start - moved - (widen - 1) * (self.cut + doubt.untried) - hidden * doubt.per_hidden

    def lower_on_sum(self, other: "Bound") -> float:
        """A lower bound on the sum of the two estimands. Noise that they share can cancel."""
        if not (self.normal and other.normal):
            return self.centre - self.margin + other.centre - other.margin
        noise = sum(
            bound.sampling * normal.direction / (np.linalg.norm(normal.direction) or 1.0)
            for bound, normal in [(self, self.normal), (other, other.normal)]
        )
        return self.without_noise + other.without_noise - float(np.linalg.norm(noise))


def multiplier(epsilon: float, method: BoundMethod) -> float:
    """Roughly how many standard errors a margin has."""
    return -float(ndtri(epsilon)) if method == "normal" else math.sqrt(-2 * math.log(epsilon))


def bernstein_noise(standard_error: float, largest_term: float, epsilon: float) -> float:
    """Bernstein's two terms."""
    return multiplier(epsilon, "bernstein") * standard_error - math.log(epsilon) * largest_term / 3
