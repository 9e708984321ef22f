"""The safe model's weights, against solvers and differences that know nothing of its shortcuts."""

from dataclasses import replace

import numpy as np
import pytest

from bope_batch import evaluate, evaluate_policy, fit
from bope_batch.estimation import blocks
from bope_batch.estimation.estimands import Estimand, Move
from bope_batch.estimation.models.safe import balance, quotes
from bope_batch.estimation.models.safe.cells import find_cells
from bope_batch.estimation.models.safe.functions import Functions
from bope_batch.estimation.models.safe.readings import Block, Reading
from bope_batch.estimation.solvers.exact import best_weights
from bope_batch.estimation.solvers.feasible_set import FeasibleSet
from tests.estimation.logs import shop
from tests.markets.ordinary import ORDINARY

LIFT = Estimand("revenue", 1.0)


def written_out(log, factor):
    """A log's class for one move, as dense matrices."""
    known = fit(*log.log).estimator().quotes
    move = Move(known.log, factor * known.log.prices, known.log.prices)
    functions = Functions(known, move, find_cells(known, move, "revenue"))
    block = Block(functions, slice(0, known.log.n_quotes))
    scales, _ = functions.scales(block.touched > 0)
    return block, scales, block.logged.design.values(scales.T).T


def test_the_estimate_has_the_weights_that_a_conic_solver_finds():
    cp = pytest.importorskip("cvxpy")
    log = shop(300)
    block, scales, factor = written_out(log, 0.97)
    [line] = block.read([Reading(LIFT, "central")])
    x = cp.Variable(300)
    imbalance = (factor.T * block.variance) @ x - line[2:] @ scales
    cp.Problem(cp.Minimize(cp.sum_squares(imbalance) + block.variance @ cp.square(x))).solve(
        cp.CLARABEL
    )
    expected = line[0] + x.value @ block.residual
    assert evaluate(*log.log, 0.97 * log.prices).lift == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("n", [200, 3_000, 20_000])
def test_the_revenue_bound_is_certified_within_a_percent_of_the_exact_solver(n):
    log = shop(n)
    block, scales, factor = written_out(log, 1.05)
    [line] = block.read([Reading(Estimand("revenue"), "worst")])
    region = FeasibleSet(factor, block.variance, block.demand, n)
    exact = best_weights(region, line[2:] @ scales, 0.1, "native")
    result = evaluate(*log.log, 1.05 * log.prices)
    assert result.solver_gap <= balance.MOST_GAP
    expected = line[0] + exact.x @ block.residual - exact.worst_case
    assert result.lower_bound == pytest.approx(expected, abs=0.05 * exact.worst_case)


def test_gurobi_gives_the_native_bound():
    few = shop(30)
    native, other = (
        evaluate(*few.log, 1.02 * few.prices, solver=x).lower_bound for x in ("native", "gurobi")
    )
    assert other != native == pytest.approx(other, rel=0.02)


@pytest.mark.parametrize("factor", [0.7, 1.04])
def test_the_gradient_matches_finite_differences(factor):
    block, _, _ = written_out(shop(2_000), factor)
    known, [line] = block.quotes, block.read([Reading(LIFT, "central")])

    def value(shift):
        moved = replace(known.reference, level=known.reference.level.astype(float) + shift)
        functions = replace(block.functions, quotes=replace(known, reference=moved))
        return Block(functions, block.rows).read([Reading(LIFT, "central")])[0, 0]

    # Every quote has two entries on its cell's knots, and they add up to 1.
    on_curves = len(known.reference.knots.positions) * len(block.functions.cells.shares)
    assert line[2 : 2 + on_curves].sum() == pytest.approx((value(1e-4) - value(-1e-4)) / 2e-4)


@pytest.mark.parametrize("market", ["steady/randomized", "accounts/contracts", "test/by_customer"])
def test_the_size_of_the_blocks_changes_no_lift(market, monkeypatch):
    log = ORDINARY[market](3_000, np.random.default_rng(0))
    target = next(iter(log.policies.values()))

    def figures():
        fitted = fit(*log.quotes, **log.roles)
        result = evaluate_policy(fitted, target, baseline_prices=log.baseline_prices)
        return result.lift, result.lift_lower_bound, result.lift_upper_bound

    whole = figures()
    monkeypatch.setattr(blocks, "BLOCK_QUOTES", 700)
    monkeypatch.setattr(quotes, "PASS_QUOTES", 500)
    assert figures() == pytest.approx(whole, rel=1e-5)
