"""`suggest`: a pricing rule that a person can read, with a bound that allows for the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.evaluation import BoundChoice, check_terms, read_terms
from bope_batch.estimation.fitting import Features, Fit, fit_log
from bope_batch.estimation.inputs.arguments import Arguments
from bope_batch.estimation.inputs.checks import finite_vector, price_vector
from bope_batch.estimation.inputs.features import as_frame
from bope_batch.estimation.inputs.roles import ITEM, RandomizedBy, as_column
from bope_batch.estimation.protected import Protect, names_of
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import compute, find_column
from bope_batch.policies.prices import protected_columns, target_prices
from bope_batch.policies.syntax import column_name, parse, written
from bope_batch.proposals.answer import answer
from bope_batch.proposals.choices import DEFAULT_CHANGE, PriceLimits
from bope_batch.proposals.constraints import Constraints
from bope_batch.proposals.logged_choices import level_choices, rate_cards, tested_choices
from bope_batch.proposals.optimizer import Optimizer
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Basis
from bope_batch.results.proposals import Suggestion
from bope_batch.screening.arms import Split
from bope_batch.tomlfile import did_you_mean, validate

MAX_GROUPS = 8
_MOST_GROUPS, _LARGEST_CHANGE = 32, 4


@dataclass(frozen=True)
class Search:
    """The arguments of `suggest` that say what to look for."""

    by: Sequence[str] | str | None = None
    max_change: float | None = None
    max_groups: int = MAX_GROUPS
    price_points: Sequence[float] | None = None
    floor: float | str | None = None
    cap: float | str | None = None
    round_to: float | None = None
    ending: float | None = None
    min_conversion: float | None = None
    min_revenue: float | str | None = None
    max_average_change: float | None = None
    frontier: bool = False


SEARCH_FIELDS = [each.name for each in fields(Search)]


def suggest(
    features: Features,
    prices: ArrayLike,
    purchased: ArrayLike | None = None,
    *,
    max_change: float | None = None,
    by: Sequence[str] | str | None = None,
    max_groups: int = MAX_GROUPS,
    price_points: Sequence[float] | None = None,
    floor: float | str | None = None,
    cap: float | str | None = None,
    round_to: float | None = None,
    ending: float | None = None,
    min_conversion: float | None = None,
    min_revenue: float | str | None = None,
    max_average_change: float | None = None,
    protect: Protect = None,
    max_gap: float | None = None,
    frontier: bool = False,
    columns: pd.DataFrame | None = None,
    quoted_at: ArrayLike | None = None,
    arms: ArrayLike | None = None,
    randomized_by: RandomizedBy | None = None,
    customers: ArrayLike | None = None,
    quantities: ArrayLike | None = None,
    offers: ArrayLike | None = None,
    items: ArrayLike | None = None,
    units: ArrayLike | None = None,
    batches: ArrayLike | None = None,
    leave_out_free: bool = False,
    split: Split | None = None,
    attribution_days: float | None = None,
    baseline_prices: ArrayLike | str | None = None,
    epsilon: float = 0.1,
    assumptions: Assumptions | None = None,
    unit_costs: ArrayLike | None = None,
    verdict_basis: Basis = "revenue",
    max_conversion_drop: float | None = None,
    bound: BoundChoice = "auto",
) -> Suggestion:
    """The rule with the best safe lift within the limits. If none is safe, prices are left alone.

    Args:
        max_change: The largest change in any price, as a share. By default 0.1, or no limit with
            `price_points`. A floor or a cap overrules it.
        by: The features that may set prices. With none, everyone is treated alike.
        max_groups: The most groups of customers that the rule may have.
        price_points: The only prices allowed, such as [39, 49, 59]. On the command line, --prices.
        floor: The lowest price: an amount, or an expression such as "unit_cost * 1.2".
        cap: The highest price, likewise.
        round_to: The step that prices are rounded to.
        ending: What prices end in, such as 0.99.
        min_conversion: The least share of quotes that must be bought, such as 0.3.
        min_revenue: When the aim is profit, the least revenue: an amount per quote, or a share of
            the baseline's such as "98%".
        max_average_change: The most that prices may move on average, either way, as a share.
        protect: Columns that must not set prices: names among the features or `columns`, or the
            columns themselves. The evaluation has the mean price change for each of their groups.
        max_gap: The most by which two such groups' changes may differ, as a share.
        frontier: Also find the best rule at each of several conversions.
        columns: Any further columns that the floor, the cap and the baseline read.
        baseline_prices: The prices to change and to beat, as an expression or one per quote. If
            they are no feature's values, the rule calls them `baseline`.

    The other arguments are those of `fit` and `evaluate_policy`.
    """
    search = Search(**{x: value for x, value in locals().items() if x in SEARCH_FIELDS})
    check_terms(epsilon, unit_costs, verdict_basis, 1, max_conversion_drop, bound, "native")
    logged = {"features": features, "prices": prices, "purchased": purchased, "split": split}
    logged |= {"quoted_at": quoted_at, "arms": arms, "randomized_by": randomized_by}
    logged |= {"customers": customers, "quantities": quantities, "protect": protect}
    logged |= {"offers": offers, "items": items, "units": units, "batches": batches}
    logged |= {
        "leave_out_free": leave_out_free,
        "columns": columns,
        "baseline_prices": baseline_prices,
        "unit_costs": unit_costs,
    }
    arguments = Arguments.read(logged, attribution_days)
    quotes = arguments.log()
    return search_rules(
        search,
        arguments.given,
        lambda: fit_log(quotes, "safe", assumptions, False, pairing=arguments.pairing),
        epsilon=epsilon,
        verdict_basis=verdict_basis,
        max_conversion_drop=max_conversion_drop,
        bound=bound,
        max_gap=max_gap,
    )


def search_rules(
    search: Search, given: dict[str, Any], fit: Callable[[], Fit], **judging: Any
) -> Suggestion:
    """`given` has the columns among the arguments of `suggest`, and `judging` the terms.

    `fit` is called once the search is known to be sound.
    """
    visible = _visible(given)
    protected = _protected(given["protect"], visible)
    names = _checked_names(search.by, given, protected)
    _check_search(search.max_change, search.max_groups)
    base, points = _base(given["baseline_prices"], visible), search.price_points
    settings = {name: getattr(search, name) for name in ("floor", "cap", "round_to", "ending")}
    settings |= {"price_points": None if points is None else np.ravel(points).tolist()}
    most = DEFAULT_CHANGE if search.max_change is None and points is None else search.max_change
    limits = PriceLimits(
        base, most, _settings(settings, visible, protected), not visible["price"].all()
    )

    def priced(rule: Rule) -> Any:
        return target_prices(rule, visible, range(len(visible)))

    priced(limits.rule(base))
    baseline = None if given["baseline_prices"] is None else priced(Rule(expression=base))
    fitted = fit()
    cut, roles = fitted.pairing.cut, fitted.log.roles
    terms = read_terms(
        fitted,
        cut("baseline_prices", baseline),
        unit_costs=cut("unit_costs", given["unit_costs"]),
        protect=cut("protect", protected) if protected.shape[1] else None,
        **judging,
    )
    constraints = Constraints.read(
        terms,
        search.min_conversion,
        search.min_revenue,
        search.max_average_change,
        counts_several=roles.is_menu or roles.units is not None,
    )
    ordered = cut("columns", visible).iloc[fitted.log.source]
    usable = ordered.drop(columns=[x for x in ordered if find_column(str(x), protected.columns)])
    logged_choices = tested_choices(fitted, usable, base, terms.baseline)
    if base == "price":
        logged_choices += level_choices(fitted, ordered[names])
        logged_choices += rate_cards(fitted, ordered[names], search.max_groups)
    with threads_for(fitted.log.n_quotes):
        optimizer = Optimizer(
            fitted,
            terms,
            ordered,
            limits,
            constraints,
            logged=logged_choices,
            by=names,
            max_groups=search.max_groups,
            with_frontier=search.frontier,
        )
        found = answer(optimizer)
    return replace(found, prices=priced(Rule(**found.definition)), n_quotes=fitted.log.n_offers)


def _visible(given: dict[str, Any]) -> pd.DataFrame:
    """Every column that a rule may read, for all the quotes that were given."""
    n, costs = np.size(given["prices"]), given["unit_costs"]
    visible = as_frame(given["features"], n).rename(columns=str)
    visible = visible.rename(columns={"price": "feature.price"})
    visible["price"] = price_vector("prices", given["prices"], free=True)
    if costs is not None:
        costs = finite_vector("unit_costs", costs if np.ndim(costs) else np.full(n, costs), n)
    others = {**as_frame(given["columns"], n), "unit_cost": costs, "quantity": given["quantities"]}
    for name, values in (others | {"arm": given["arms"], ITEM: given["items"]}).items():
        if values is not None and str(name) not in visible:
            column = as_column(name, values, n)
            is_label = name in ("arm", ITEM) and pd.api.types.is_numeric_dtype(column)
            visible[str(name)] = column.astype("str") if is_label else column
    return visible


def _protected(protect: Protect, visible: pd.DataFrame) -> pd.DataFrame:
    if isinstance(protect, pd.Series | pd.DataFrame):
        return as_frame(protect, len(visible)).rename(columns=str)
    found = []
    for name in names_of(protect):
        if not (column := find_column(name, visible.columns.drop("price"))):
            hint = did_you_mean(name, visible.columns) or " Pass it among the features or columns."
            raise InputError(f"protect names {name!r}, which is no column.{hint}")
        found.append(column)
    return visible[[*dict.fromkeys(found)]]


def _settings(
    given: dict[str, Any], visible: pd.DataFrame, protect: pd.DataFrame
) -> dict[str, Any]:
    """They are checked as a policy's are. Where a floor is above a cap, the cap wins."""
    rule = validate(Rule, {"expression": "1"} | given, "The limits")
    for name in protected_columns(rule, protect.columns):
        raise InputError(f"A limit sets prices by {name!r}, which is protected. Take it out.")
    found = {name: x for name in given if (x := getattr(rule, name)) is not None}
    if rule.floor is not None and rule.cap is not None:
        texts = [x if isinstance(x, str) else written(x) for x in (rule.floor, rule.cap)]
        if np.greater(*(compute(parse(text), visible) for text in texts)).any():
            found["floor"] = f"min({texts[0]}, {texts[1]})"
    return found


def _base(baseline: ArrayLike | str | None, visible: pd.DataFrame) -> str:
    """The baseline as an expression. Prices that are no column's become one."""
    if baseline is None or isinstance(baseline, str):
        rule = validate(Rule, {"expression": baseline or "price"}, "baseline_prices")
        if rule.kind == "expression":
            return str(rule.expression)
        baseline = target_prices(rule, visible, range(len(visible)))
    prices = price_vector("baseline_prices", baseline, len(visible), not visible["price"].all())
    for name, column in visible.select_dtypes("number").items():
        if np.array_equal(column.to_numpy(float, na_value=np.nan), prices):
            return column_name(str(name))
    if np.ptp(prices) == 0:
        return written(float(prices[0]))
    name = "baseline"
    while find_column(name, visible.columns):
        name = f"new_{name}"
    visible[name] = prices
    return name


def _checked_names(by: Any, given: dict[str, Any], protected: pd.DataFrame) -> list[str]:
    known = [*map(str, as_frame(given["features"], np.size(given["prices"])))]
    known += ["quantity"] * (given["quantities"] is not None)
    known += [ITEM] * (given["items"] is not None)
    for name in (names := names_of(by)):
        if name not in known:
            hint = did_you_mean(name, known) or f" The features are: {', '.join(known) or 'none'}."
            raise InputError(f"by names {name!r}, which is not a feature.{hint}")
        if name == "price" or "`" in name:
            raise InputError(f"A rule cannot name the feature {name!r}. Rename it.")
        if find_column(name, protected.columns):
            raise InputError(f"{name!r} is protected, so it cannot set prices. Group by another.")
    return names


def _check_search(max_change: float | None, max_groups: int) -> None:
    if max_change is not None and not (
        isinstance(max_change, Real) and 0 < max_change <= _LARGEST_CHANGE
    ):
        raise InputError(
            f"max_change is {max_change!r}; give a share above 0 and up to {_LARGEST_CHANGE}, "
            "such as 0.1 for 10%."
        )
    if not (isinstance(max_groups, Integral) and 1 <= max_groups <= _MOST_GROUPS):
        raise InputError(
            f"max_groups is {max_groups!r}; give a whole number from 1 to {_MOST_GROUPS}."
        )
