"""The ε at which each of several correlated bounds must hold, for all to hold together."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.problem import Array

_DRAWS = 8_192
_ROUNDS = 4


def simultaneous_epsilon(bounds: Sequence[Bound], epsilon: float) -> float:
    """The chance that any of these normal bounds fails by noise is then `epsilon`.

    Their bias is a worst case, which needs no correction.
    """
    noisy = [b for b in bounds if b.normal and b.normal.direction.any()]
    return each_epsilon(correlation(noisy), epsilon) if len(noisy) > 1 else epsilon


def correlation(bounds: Sequence[Bound]) -> Array:
    """That of their errors. One that is not normal is taken to be unlike all others."""
    found = np.eye(len(bounds))
    known = {j: b.normal.direction for j, b in enumerate(bounds) if b.normal}
    if known := {j: own / np.abs(own).max() for j, own in known.items() if own.any()}:
        units = np.array([own / np.linalg.norm(own) for own in known.values()])
        found[np.ix_([*known], [*known])] = np.round(units @ units.T, 8)
    return found


def each_epsilon(correlation: Array, epsilon: float) -> float:
    """`P(Z₁ > t)` for the t at which `P(max Z > t) = epsilon`, with Z standard normal.

    With S the number that exceed t, `P(max Z > t) = k P(Z₁ > t) E[1 / S]`, where the mean is over
    draws in which a random one is made to exceed it (Owen, Maximov and Chertkov, 2019). That is as
    precise for a small `epsilon` as for a large one, and never below Bonferroni's.
    """
    k, rng = len(correlation), np.random.default_rng(0)
    values, vectors = np.linalg.eigh(correlation)
    free = rng.standard_normal((_DRAWS, k)) @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    chosen, tails = np.arange(_DRAWS) % k, (np.arange(_DRAWS) + 0.5) / _DRAWS
    free -= free[np.arange(_DRAWS), chosen][:, None] * correlation[chosen]
    each = epsilon / k
    for _ in range(_ROUNDS):
        draws = free - ndtri(each * tails)[:, None] * correlation[chosen]
        exceeding = np.maximum(np.count_nonzero(draws > -ndtri(each), axis=1), 1)
        each = epsilon / (k * float(np.mean(1 / exceeding)))
    return min(each, epsilon)
