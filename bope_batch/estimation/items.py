"""What a policy does to each item of a menu."""

from functools import partial

import numpy as np

from bope_batch.estimation.blocks import group_sums
from bope_batch.estimation.estimands import Balance, Itemized, Move, Quantity
from bope_batch.estimation.evidence import Evidence, Reach
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ItemChange, ModelWarning
from bope_batch.screening.spelling import shown

OTHER_ITEMS = "all others"
_LISTED, _NAMED = 12, 3
_NO_CHANGE = 0.002  # of a price
_MUCH_UNTRIED = 0.1  # of the way


def item_changes(move: Move, balance: Balance, evidence: Evidence) -> tuple[ItemChange, ...]:
    """The commonest items, the cheapest first, and then any others together."""
    log, items = move.log, move.log.roles.items
    if items is None or not isinstance(balance, Itemized):
        return ()
    groups = items.ranks(_LISTED)

    total = partial(group_sums, groups)

    def logged(quantity: Quantity) -> Array:
        return total(move.worth(quantity, log.prices, slice(None)) * log.outcomes)

    def lifts(quantity: Quantity) -> list[float]:
        return (0.0 * counts if move.is_unchanged else balance.lifts_by(groups, quantity)).tolist()

    counts, before, after = total(np.ones(len(groups))), total(move.baseline), total(move.target)
    sales, revenue = logged("sales"), logged("revenue")
    more_sold, gains = lifts("sales"), lifts("revenue")
    profits = [None] * len(counts) if move.costs is None else lifts("profit")
    is_moved = total(1.0 * (np.abs(move.change(slice(None))) > _NO_CHANGE)) > 0
    alone = None
    if evidence.apart:
        alone = total(1.0 * evidence.apart.has_moved_alone[log.evaluated]) > counts / 2
    codes = np.zeros(len(counts), dtype=np.intp)
    codes[groups] = items.codes
    order = sorted(
        np.flatnonzero(counts).tolist(),
        key=lambda j: (j == _LISTED, before[j] / counts[j], codes[j]),
    )
    return tuple(
        ItemChange(
            item=OTHER_ITEMS if j == _LISTED else items.labels[codes[j]],
            n_rows=int(counts[j]),
            price_change=float(after[j] / before[j] - 1) if before[j] else 0.0,
            logged_sales=float(sales[j]),
            sales_change=more_sold[j],
            logged_revenue=float(revenue[j]),
            lift=gains[j],
            profit_lift=profits[j],
            moved_alone=None if alone is None or not is_moved[j] else bool(alone[j]),
        )
        for j in order
    )


def diversion_warnings(items: tuple[ItemChange, ...], reach: Reach) -> list[ModelWarning]:
    """For a policy that leaves the tried prices by way of items that never moved by themselves."""
    names = [shown(x.item) for x in items if x.moved_alone is False]
    if not names or reach.untried_way < _MUCH_UNTRIED:
        return []
    listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return [
        ModelWarning(
            "worst_diversion",
            f"The log never moved the price of {listed} by itself, so it cannot show where the "
            "sales would go. The bounds assume the worst diversion: a cut's new sales all come "
            "from the other items, and a rise's lost sales all leave. Test each price by itself.",
        )
    ]
