"""A pricing rule that a person can read, with a bound from quotes that its search never saw."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bope_batch.errors import InputError
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.evaluation import BoundChoice, check_terms, evaluate_policy, read_terms
from bope_batch.estimation.fitting import Features, Fit, fit_log
from bope_batch.estimation.inputs.arguments import Arguments
from bope_batch.estimation.inputs.checks import finite_vector, price_vector
from bope_batch.estimation.inputs.features import as_frame
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.inputs.roles import RandomizedBy, as_column
from bope_batch.estimation.problem import Array, Mask
from bope_batch.policies.definition import Rule
from bope_batch.policies.prices import target_prices
from bope_batch.proposals.policy_tree import Node, column_name
from bope_batch.proposals.search import search
from bope_batch.results.assumptions import Assumptions
from bope_batch.results.evaluation import Basis, Evaluation
from bope_batch.results.proposals import PriceGroup
from bope_batch.screening.arms import Split
from bope_batch.tomlfile import did_you_mean, validate

log = logging.getLogger(__name__)

MAX_GROUPS = 8
_STEPS = 5  # the choices on each side of no change
_MOST_GROUPS, _LARGEST_CHANGE = 32, 0.9
_FACTOR_DIGITS = 4
NO_SAFE_CHANGE = "No change is safe on these quotes, so prices are left alone."


@dataclass(frozen=True, eq=False)
class Suggestion:
    """What `suggest` found.

    Attributes:
        expression: The rule in the expression language, with its floor, cap and rounding. It is
            the baseline itself if no change is safe.
        prices: What it gives each quote.
        evaluation: Its result on the half of the quotes that the search never saw.
        groups: The rule's groups, none if no change is safe.
    """

    expression: str
    prices: Array
    evaluation: Evaluation
    groups: tuple[PriceGroup, ...]


@dataclass(frozen=True)
class _Limits:
    """Writes rules that keep within the user's limits. `base` is what they multiply."""

    base: str
    max_change: float
    floor: float | str | None
    cap: float | str | None
    round_to: float | None
    ending: float | None

    def around(self, factor: str) -> str:
        """The changed price. Rounding never takes it past a limit or the largest change."""
        base = self.base if self.base.strip("`").isidentifier() else f"({self.base})"
        text = f"{base} * {factor}"
        if self.round_to is not None or self.ending is not None:
            step, ending = self.round_to or 1, self.ending or 0

            def on_step(function: str, amount: str) -> str:
                steps = (
                    f"({amount} - {ending:g}) / {step:g}" if ending else f"({amount}) / {step:g}"
                )
                return f"{function}(round({steps}, 6)) * {step:g}" + f" + {ending:g}" * bool(ending)

            low, high = (f"{base} * {1 + sign * self.max_change:.6g}" for sign in (-1, 1))
            low = low if self.floor is None else f"max({low}, {self.floor})"
            high = high if self.cap is None else f"min({high}, {self.cap})"
            text = f"max({on_step('round', text)}, {on_step('ceil', low)})"
            text = f"round(min({text}, {on_step('floor', high)}), 9)"
            # Where no price point lies within the limits, the limits win.
            text = f"max({text}, {low})"
        text = text if self.floor is None else f"max({text}, {self.floor})"
        return text if self.cap is None else f"min({text}, {self.cap})"


def suggest(
    features: Features,
    prices: ArrayLike,
    purchased: ArrayLike,
    *,
    max_change: float = 0.1,
    by: Sequence[str] | str | None = None,
    max_groups: int = MAX_GROUPS,
    floor: float | str | None = None,
    cap: float | str | None = None,
    round_to: float | None = None,
    ending: float | None = None,
    columns: pd.DataFrame | None = None,
    quoted_at: ArrayLike | None = None,
    arms: ArrayLike | None = None,
    randomized_by: RandomizedBy | None = None,
    customers: ArrayLike | None = None,
    quantities: ArrayLike | None = None,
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
    """Search half of the quotes for the rule with the best safe lift, and bound it on the others.

    Unless that bound shows it to be safely better, prices are left alone.

    Args:
        max_change: The largest change in any price, as a share. A floor or a cap overrules it.
        by: The features that may set prices. With none, every price changes by the same share.
        max_groups: The most groups of customers that the rule may have.
        floor: The lowest price: an amount, or an expression such as "unit_cost * 1.2".
        cap: The highest price, likewise.
        round_to: The step that prices are rounded to.
        ending: What prices end in, such as 0.99.
        columns: Any further columns that the floor, the cap and the baseline read.
        baseline_prices: The prices to change and to beat, as an expression or one per quote. If
            they are no feature's values, the rule calls them `baseline`.

    The other arguments are those of `fit` and `evaluate_policy`.
    """
    check_terms(epsilon, unit_costs, verdict_basis, 1, max_conversion_drop, bound, "native")
    logged = {"features": features, "prices": prices, "purchased": purchased, "split": split}
    logged |= {"quoted_at": quoted_at, "arms": arms, "randomized_by": randomized_by}
    logged |= {"customers": customers, "quantities": quantities}
    logged |= {"columns": columns, "baseline_prices": baseline_prices, "unit_costs": unit_costs}
    arguments = Arguments.read(logged, attribution_days)
    whole, aligned = arguments.log(), arguments.given
    features, prices, quantities = aligned["features"], aligned["prices"], aligned["quantities"]
    columns, unit_costs = aligned["columns"], aligned["unit_costs"]
    baseline_prices, n = aligned["baseline_prices"], np.size(prices)
    frame = as_frame(features, n).rename(columns=str)
    visible = frame.rename(columns={"price": "feature.price"}).assign(
        price=price_vector("prices", prices)
    )
    costs = unit_costs
    if unit_costs is not None:
        costs = finite_vector(
            "unit_costs", unit_costs if np.ndim(unit_costs) else [unit_costs] * n, n
        )
    others = {**as_frame(columns, n), "unit_cost": costs, "quantity": quantities}
    for name, values in others.items():
        if values is not None and name not in visible:
            visible[name] = as_column(name, values, n)
    names = _checked_names(by, [*frame, *(["quantity"] if quantities is not None else [])])
    _check_search(max_change, max_groups)
    # The limits are checked as a policy's are.
    given = {"floor": floor, "cap": cap, "round_to": round_to, "ending": ending}
    checked = validate(Rule, {"expression": "price"} | given, "The limits")
    limits = _Limits(
        _base(baseline_prices, visible), max_change, **{x: getattr(checked, x) for x in given}
    )

    def priced(expression: str) -> Array:
        return target_prices(Rule(expression=expression), visible, range(n))

    baseline = None if baseline_prices is None else priced(limits.base)

    def half(rows: Mask) -> tuple[Fit, dict[str, Any]]:
        # Each half keeps the whole log's warnings, and what was taken to have drawn its lots.
        own = aligned | {"features": frame, "randomized_by": whole.roles.randomized_by}
        part = Arguments(own, arguments.pairing.keeping(rows), ()).log()
        fitted = fit_log(replace(part, warnings=whole.warnings), "safe", assumptions, False)
        per_quote = {"baseline_prices": baseline, "unit_costs": costs}
        options = {
            x: None if column is None else np.asarray(column)[rows]
            for x, column in per_quote.items()
        }
        return fitted, options | {
            "epsilon": epsilon,
            "verdict_basis": verdict_basis,
            "max_conversion_drop": max_conversion_drop,
            "bound": bound,
        }

    kept = np.ones(n, dtype=bool) if arguments.pairing.kept is None else arguments.pairing.kept
    searched, tree = kept.copy(), None
    searched[kept] = _search_half(whole)
    judged = kept & ~searched
    factors = np.round(1 + max_change * np.arange(-_STEPS, _STEPS + 1) / _STEPS, _FACTOR_DIGITS)
    factors = factors.clip(1 - max_change, 1 + max_change)
    texts = [f"{factor:.10g}" for factor in factors]
    if searched.any():
        log.info("Searching %s quotes.", f"{searched.sum():,}")
        fitted, options = half(searched)
        with threads_for(fitted.log.n_quotes):
            terms = read_terms(fitted, **options)
            menu = [
                fitted.log.snapped(priced(limits.around(x))[searched], terms.baseline)
                for x in texts
            ]
            tree = search(fitted, menu, _STEPS, names, max_groups, terms)
    log.info("Judging it on the other %s quotes.", f"{judged.sum():,}")
    fitted, options = half(judged)
    if tree is not None:
        factor = tree.expression(texts)
        expression = limits.around(f"({factor})" if tree.split else factor)
        found = priced(expression)
        result = evaluate_policy(fitted, found[judged], **options)
        if result.verdict == "safely_better":
            return Suggestion(expression, found, result, _groups(tree, factors))
    found = priced(limits.base)
    result = evaluate_policy(fitted, found[judged], **options)
    advice = f"{NO_SAFE_CHANGE} {_why(fitted, result)}"
    return Suggestion(limits.base, found, replace(result, advice=advice), ())


def _search_half(quotes: LoggedQuotes) -> Mask:
    """A random half, in the caller's order, that keeps each cluster on one side."""
    units = (
        np.arange(quotes.n_quotes) if quotes.clusters is None else pd.factorize(quotes.clusters)[0]
    )
    # Dealt out in order of size, so that one large account cannot leave a half empty.
    sizes = np.bincount(units)
    order = np.argsort(-sizes - np.random.default_rng(0).random(len(sizes)))
    is_searched = np.zeros(len(sizes), dtype=bool)
    is_searched[order[1::2]] = True
    return quotes.as_given(is_searched[units].astype(float)) > 0


def _base(baseline: ArrayLike | str | None, visible: pd.DataFrame) -> str:
    """The baseline as an expression. Prices that are no column's become one."""
    if baseline is None or isinstance(baseline, str):
        return str(
            validate(Rule, {"expression": baseline or "price"}, "baseline_prices").expression
        )
    prices = price_vector("baseline_prices", baseline, len(visible))
    for name, column in visible.select_dtypes("number").items():
        if np.array_equal(column.to_numpy(float, na_value=np.nan), prices):
            return column_name(str(name))
    visible["baseline"] = prices
    return "baseline"


def _checked_names(by: Sequence[str] | str | None, known: list[str]) -> list[str]:
    names = [by] if isinstance(by, str) else [str(name) for name in (() if by is None else by)]
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known) or f" The features are: {', '.join(known) or 'none'}."
            raise InputError(f"by names {name!r}, which is not a feature.{hint}")
        if name == "price" or "`" in name:
            raise InputError(f"A rule cannot name the feature {name!r}. Rename it.")
    return names


def _check_search(max_change: float, max_groups: int) -> None:
    if not (isinstance(max_change, Real) and 0 < max_change <= _LARGEST_CHANGE):
        raise InputError(
            f"max_change is {max_change!r}; give a share above 0 and up to {_LARGEST_CHANGE}, "
            "such as 0.1 for 10%."
        )
    if not (isinstance(max_groups, Integral) and 1 <= max_groups <= _MOST_GROUPS):
        raise InputError(
            f"max_groups is {max_groups!r}; give a whole number from 1 to {_MOST_GROUPS}."
        )


def _groups(tree: Node, factors: Array) -> tuple[PriceGroup, ...]:
    return tuple(
        PriceGroup(
            conditions, float(leaf.members.mean()), round(float(factors[leaf.choice]) - 1, 10)
        )
        for conditions, leaf in tree.groups()
    )


def _why(fitted: Fit, unchanged: Evaluation) -> str:
    if unchanged.verdict == "too_little_data":
        return unchanged.advice
    if fitted.evidence.is_void:
        return "Mend the cause of the warning first."
    if unchanged.evidence == "assumed":
        return "Prices have hardly varied among like customers; `bope design` plans a test."
    return "They may be about right already, or more quotes may show a gain."
