"""What a policy does to each item of a menu, in figures and in words."""

from collections.abc import Iterator, Sequence

from bope_batch.reporting.formatting import change, listed, money, one_line
from bope_batch.results.evaluation import ItemChange
from bope_batch.results.rows import Result

OFFERS = 100  # sales are shown for this many
LEGEND = f"Sales are per {OFFERS} offers. Each item's figures are estimates, and have no bounds."
_NOTABLE, _NAMED = 0.05, 3  # the share of the sales that move, and items


def headings(row: Result) -> list[str]:
    return ["Price", "Sales as logged", "Change in sales", "Lift in revenue"] + [
        "Lift in profit"
    ] * (row.profit is not None)


def cells(row: Result) -> Iterator[tuple[str, list[str]]]:
    """Each item's name, and its figures under the `headings`."""
    for item in row.items:
        lifts = [x for x in (item.lift, item.profit_lift) if x is not None]
        figures = [f"{OFFERS * item.logged_sales:,.1f}", f"{OFFERS * item.sales_change:+z,.1f}"]
        figures += ["+" * (x > 0) + money(x, row.logged_revenue) for x in lifts]
        yield one_line(item.item), [change(item.price_change), *figures]


def diversion(row: Result) -> str:
    """Where the sales went, or came from. Only net changes can be seen."""
    gained, lost = (sum(max(sign * x.sales_change, 0) for x in row.items) for sign in (1, -1))
    if not (moving := max(gained, lost)):
        return ""
    winners, losers = (
        _names([x for x in row.items if sign * x.sales_change >= _NOTABLE * moving])
        for sign in (1, -1)
    )
    if lost > gained:
        if not winners:
            return "The sales that are lost leave the menu."
        return (
            f"Of the sales lost by {losers or 'some items'}, {gained / lost:.0%} go to {winners}, "
            "and the rest leave."
        )
    if not losers:
        return "The sales that are gained are new."
    return (
        f"Of the sales gained by {winners or 'some items'}, {lost / gained:.0%} come from "
        f"{losers}, and the rest are new."
    )


def _names(items: Sequence[ItemChange]) -> str:
    names = [f'"{one_line(x.item)}"' for x in sorted(items, key=lambda x: -abs(x.sales_change))]
    return listed(names[:_NAMED] + [f"{len(names) - _NAMED} more"] * (len(names) > _NAMED))
