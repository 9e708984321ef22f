"""The safe model's `Estimator`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bope_batch.estimation.blocks import Rows
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.estimands import Balance, Move, Quantity, Request, Solver
from bope_batch.estimation.inputs.features import Codes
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
        quotes, log = self.quotes, self.quotes.log
        if np.array_equal(prices, log.prices[rows]):
            return quotes.demand(quotes.positions[rows], rows)
        positions = quotes.positions[rows] + np.log(log.felt(prices, rows) / log.felt_prices[rows])
        anchors = quotes.evidence.nearest(log, rows, positions)
        return log.link.demand(
            quotes.log_odds(anchors, rows) + quotes.carried(positions - anchors, rows)
        )

    def spillover(self, move: Move, exposed: Array) -> Array:
        """What each row's move does to its siblings, less what theirs do to it, to first order.

        `exposed` is the slope of each row's money in its log-odds. An offer's figures add up to 0.
        """
        log, reference, change = self.quotes.log, self.quotes.reference, move.change(slice(None))
        if reference.siblings is None or reference.cross is None or log.offers is None:
            return np.zeros(len(change))
        effects = exposed * reference.cross[log.evaluated]
        caused = reference.siblings.caused(log.offers, log.evaluated, change, effects)
        return caused - exposed * self.quotes.from_siblings(change, slice(None))


@dataclass(frozen=True)
class _ByMoney:
    """Profit has cells of its own. Conversion shares revenue's, which costs do not change."""

    estimator: SafeEstimator
    move: Move
    _balances: dict[Quantity, ClassBalance] = field(default_factory=dict)

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        return self._balance(quantity).estimate(quantity, at_baseline)

    def lifts_by(self, groups: Codes, quantity: Quantity) -> Array:
        return self._balance(quantity).lifts_by(groups, quantity)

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
        if quotes.log.roles.items and money == "revenue":
            shared.append("sales")
        if money not in self._balances:
            functions = Functions.of(quotes, self.move, find_cells(quotes, self.move, money))
            self._balances[money] = ClassBalance(functions, shared, self.estimator.solver)
        return self._balances[money]
