"""The safe model's `Estimator`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Balance, Move, Quantity, Request, Solver
from bope_batch.estimation.models.safe.arms import ArmBalance
from bope_batch.estimation.models.safe.balance import ClassBalance
from bope_batch.estimation.models.safe.cells import find_cells
from bope_batch.estimation.models.safe.functions import Functions
from bope_batch.estimation.models.safe.quotes import Quotes
from bope_batch.estimation.problem import Array


@dataclass(frozen=True)
class SafeEstimator:
    quotes: Quotes
    solver: Solver

    def balance(self, move: Move) -> Balance:
        return ArmBalance.find(self.quotes, move) or _ByMoney(self, move)

    def demand(self, prices: Array, rows: Rows) -> Array:
        quotes, logged = self.quotes, self.quotes.positions[rows]
        positions = logged + np.log(prices / quotes.log.prices[rows])
        anchors = quotes.evidence.tried.nearest(quotes.strata[rows], logged, positions)
        carried = quotes.sensitivity(rows) * (positions - anchors)
        return expit(logit(quotes.demand(anchors, rows)) - carried)


@dataclass(frozen=True)
class _ByMoney:
    """Profit has cells of its own. Conversion shares revenue's, which costs do not change."""

    estimator: SafeEstimator
    move: Move
    _balances: dict[Quantity, ClassBalance] = field(default_factory=dict)

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        return self._balance(quantity).estimate(quantity, at_baseline)

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        found: dict[Request, Bound] = {}
        for is_profit in (False, True):
            if own := [x for x in requests if (x.estimand.quantity == "profit") == is_profit]:
                bounds = self._balance(own[0].estimand.quantity).bounds(own)
                found |= zip(own, bounds, strict=True)
        return [found[request] for request in requests]

    def _balance(self, quantity: Quantity) -> ClassBalance:
        shared: list[Quantity] = ["profit"] if quantity == "profit" else ["revenue", "conversion"]
        quotes, money = self.estimator.quotes, shared[0]
        if money not in self._balances:
            functions = Functions(quotes, self.move, money, find_cells(quotes, self.move, money))
            self._balances[money] = ClassBalance(functions, shared, self.estimator.solver)
        return self._balances[money]
