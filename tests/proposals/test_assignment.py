import itertools

import numpy as np
import pytest
from scipy.optimize import milp

from bope_batch.proposals.assignment import AtLeast, Within, assign

CHANGES = np.array([0, 1, -1, 2.5, -2.5, 5, -5, 7.5, -7.5, 10, -10]) / 100


def market(seed, groups):
    """Each group's gain and its change in sales under each change in price."""
    rng = np.random.default_rng(seed)
    shares, elasticity = rng.dirichlet(np.ones(groups))[:, None], rng.uniform(0.2, 3, (groups, 1))
    sales = shares * ((1 + CHANGES) ** -elasticity - 1)
    return shares * (2 * CHANGES) + sales * (1 + 2 * CHANGES), sales, shares * CHANGES


def test_it_comes_close_to_an_integer_program():
    found, best = [], []
    for seed in range(30):
        worth, sales, change = market(seed, 8)
        limits = [AtLeast(x, -0.005, 0 * x) for x in (sales, change, -change)]
        chosen = np.arange(8), assign(worth, limits)
        assert all(x.values[chosen].sum() >= x.least - 1e-6 for x in limits)
        rows = [(x.values.ravel(), x.least, np.inf) for x in limits]
        each = np.kron(np.eye(8), np.ones(len(CHANGES))), 1, 1
        solved = milp(-worth.ravel(), constraints=[each, *rows], integrality=1, bounds=(0, 1))
        found.append(worth[chosen].sum())
        best.append(-solved.fun)
    assert sum(found) > 0.99 * sum(best) and min(np.divide(found, best)) > 0.9


@pytest.mark.parametrize("seed", range(10))
def test_margins_gaps_and_barred_choices_are_kept(seed):
    worth, sales, change = market(seed, 4)
    worth[0, worth[0, 1:].argmax() + 1] = -np.inf
    mix = np.random.default_rng(seed).uniform(0.5, 1.5, (4, 1, 3))

    def is_within(chosen):
        own = np.arange(4), chosen
        margin = 2 * np.hypot(np.linalg.norm(0.2 * change[own]), 0.002)
        return (
            sales[own].sum() - margin >= -0.01 - 1e-7
            and np.ptp((change[..., None] * mix)[own].sum(axis=0)) <= 0.01 + 1e-7
        )

    floor = AtLeast(sales, -0.01, (0.2 * change) ** 2, 0.002, 2)
    chosen = assign(worth, [floor], [Within(change[..., None] * mix, 0.01)])
    by_worth = sorted(
        itertools.product(range(11), repeat=4), key=lambda x: -worth[range(4), x].sum()
    )
    best = next(filter(is_within, by_worth))
    assert is_within(chosen)
    assert worth[range(4), chosen].sum() >= 0.9 * worth[range(4), best].sum()


def test_limits_that_nothing_meets_give_nothing():
    worth, sales, _ = market(0, 3)
    assert assign(worth, [AtLeast(sales, 0.9, 0 * sales)]) is None
