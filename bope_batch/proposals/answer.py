"""From the judged rules to a `Suggestion`: the best that is safe, or else why none is."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bope_batch.estimation.assessment import assess, assess_contrasts, baseline_levels
from bope_batch.estimation.blocks import sample
from bope_batch.estimation.comparison import compare
from bope_batch.estimation.protected import relative_change
from bope_batch.estimation.verdicts import too_little_data
from bope_batch.policies.definition import Rule
from bope_batch.policies.expressions import compute
from bope_batch.policies.rate_table import rate_table
from bope_batch.policies.rates import Rate
from bope_batch.policies.syntax import is_literal, literal, parse
from bope_batch.proposals.design import settling_test
from bope_batch.proposals.judging import Judged
from bope_batch.proposals.optimizer import Optimizer
from bope_batch.results.evaluation import Evidence
from bope_batch.results.proposals import Alternative, Obstacle, PriceGroup, Suggestion

_ABOUT_RIGHT = 0.01  # of what the baseline earns
_FEW_UNTRIED = 0.05
_MOST_DESCRIBED = 200_000
_WHY: dict[Obstacle, str] = {
    "noise": "The best rule may gain, but noise hides that: more quotes may show it.",
    "untried_prices": "The best rule's prices were seldom tried; `bope design` plans a test.",
    "no_gain": "No rule is expected to gain.",
    "warning": "Mend the cause of the warning first.",
    "max_change": "The best rule moves prices by more than the largest change allowed.",
    "price_points": "The best rule charges a price that is not among those listed.",
    "max_conversion_drop": "The best rule {} lose more conversion than the guardrail allows.",
    "min_conversion": "The best rule {} sell less than the least conversion allowed.",
    "min_revenue": "The best rule {} bring less than the least revenue allowed.",
    "max_average_change": "The best rule moves prices by more on average than is allowed.",
    "max_gap": "The best rule moves the protected groups' prices further apart than is allowed.",
}


def answer(optimizer: Optimizer) -> Suggestion:
    """Its `prices` are in the log's order."""
    judged = [] if too_little_data(optimizer.fitted.log) else optimizer.judged()
    best = _best([x for x in judged if x.is_safe], optimizer)
    beyond = (
        x
        for x in judged
        if optimizer.is_tested(x.rule) and x.gains and x.unmet
        if {*x.unmet} <= {"max_change", "price_points"} and (not best or x.merit > best.merit)
    )
    excluded = max(beyond, key=lambda x: x.merit, default=None)
    if best:
        result = best.evaluation(optimizer.whole, optimizer.today, optimizer.constraints.floors)
        found = Suggestion(
            best.rule.as_expression(),
            optimizer.whole.price(best.rule),
            result,
            _groups(best.rule, optimizer),
            best.rule.to_dict(),
            is_held_out=best.part is not optimizer.whole,
            test=_test(best, optimizer) if result.evidence == "assumed" else None,
        )
    else:
        others = [x for x in judged if not (excluded and optimizer.is_tested(x.rule) and x.broken)]
        found = _left_alone(others, optimizer, is_limited=excluded is not None)
    points = optimizer.frontier(best) if optimizer.with_frontier and judged else []
    return replace(
        found,
        excluded=_excluded(excluded, optimizer) if excluded else None,
        frontier=tuple(_alternative(x, optimizer) for x in points),
    )


def _best(safe: list[Judged], optimizer: Optimizer) -> Judged | None:
    """Past the default limit, a bolder rule must have a bound as high as the tighter limit's."""
    best, sample = None, optimizer.sample
    moves = {
        x: np.abs(relative_change(sample.price(x.rule), sample.terms.baseline)).max() for x in safe
    }
    for most in [*optimizer.limits.stages, math.inf]:
        least = best.gain.value if best else 0.0
        within = (x for x in safe if moves[x] <= most + 1e-9 and x.gain.value >= least)
        best = max(within, key=lambda x: x.merit, default=None)
    return best


def _left_alone(judged: list[Judged], optimizer: Optimizer, *, is_limited: bool) -> Suggestion:
    """`is_limited` says that a tested price beyond the limits is safely better."""
    fitted, terms, base = optimizer.fitted, optimizer.terms, optimizer.limits.base
    [unchanged] = compare(fitted, {"": assess(fitted, [terms.baseline], terms)[0]}, terms).values()
    where = "within the limits" if is_limited else "on these quotes"
    said = [f"No change is safe {where}."]
    if judged and not any(x.gains for x in judged):
        judged = judged + [x for x in optimizer.unlimited() if x.gains and x.unmet]
    nearest, test = max(judged, key=lambda x: _promise(x, optimizer), default=None), None
    rejected = _alternative(nearest, optimizer) if nearest else None
    if nearest and rejected and rejected.blocked_by:
        is_doubt = any(
            y.estimate >= 0 for x, y in nearest.slacks.items() if x == rejected.blocked_by
        )
        said.append(_WHY[rejected.blocked_by].format("may" if is_doubt else "is expected to"))
        if rejected.blocked_by in ("noise", "no_gain") and not is_limited:
            said.append(_ceiling(optimizer))
        if rejected.blocked_by == "untried_prices" and not is_limited:
            test = _test(nearest, optimizer)
    elif unchanged.verdict == "too_little_data":
        said.append(unchanged.advice)
    else:
        said.append("The limits allow no other price.")
    result = replace(unchanged, advice=" ".join(filter(None, [*said, *_unmet_today(optimizer)])))
    definition = {"expression": base}
    return Suggestion(base, terms.baseline, result, (), definition, rejected=rejected, test=test)


def _unmet_today(optimizer: Optimizer) -> Iterator[str]:
    limits, whole = optimizer.limits, optimizer.whole
    if off := float(np.mean(whole.price(limits.rule(limits.base)) != whole.terms.baseline)):
        yield f"But {off:.1%} of today's prices are not ones that your limits and rounding allow."
    for floor in optimizer.constraints.floors:
        quantity = floor.estimand.quantity
        if (1 - floor.estimand.less) * optimizer.today[quantity] < floor.least:
            yield f"Today's {quantity} is below the least allowed."


def _promise(rule: Judged, optimizer: Optimizer) -> tuple[bool, bool, float]:
    """First a safe gain that is nearly within the limits, then a likely one that is nearly safe."""
    if rule.gains and rule.broken:
        return True, False, -rule.lift
    if rule.gains:
        floors, today = optimizer.constraints.floors, optimizer.today
        short = (rule.slacks[x.name].value / today[x.estimand.quantity] for x in floors)
        return True, True, min(short)
    if rule.lift <= 0:
        return False, False, rule.lift
    is_likely_within = not rule.broken and all(x.estimate >= 0 for x in rule.slacks.values())
    return False, is_likely_within, rule.lift * (rule.lift / (rule.lift - rule.gain.value)) ** 2


def _obstacle(rule: Judged) -> Obstacle | None:
    if rule.part.fit.evidence.voids(rule.gain):
        return "warning"
    if rule.gains:
        return next(iter(rule.unmet), None)
    if _evidence(rule) == "assumed":
        return "untried_prices"
    if rule.lift <= 0:
        return "no_gain"
    if unlikely := [*rule.broken, *(x for x, own in rule.slacks.items() if own.estimate < 0)]:
        return unlikely[0]
    was_tried = rule.assessment.reach.outside < _FEW_UNTRIED or rule.gain.without_noise > 0
    return "noise" if was_tried else "untried_prices"


def _evidence(rule: Judged) -> Evidence:
    return rule.part.fit.evidence.kind(rule.assessment.reach, rule.gain)


def _ceiling(optimizer: Optimizer) -> str:
    """Only an upper bound can say that prices are right, and it speaks only of flat changes."""
    most, earned = optimizer.most_from_flat_change(), optimizer.today[optimizer.terms.basis]
    if most > _ABOUT_RIGHT * earned:
        return ""
    gain = f"more than {np.ceil(1000 * most / earned) / 10:g}%" if most > 0 else "anything"
    return f"The level of prices is about right: within the limits, no flat change gains {gain}."


def _test(rule: Judged, optimizer: Optimizer) -> Any:
    texts = rule.rule.as_expression(), optimizer.limits.base
    target = optimizer.whole.price(rule.rule)
    return settling_test(optimizer.fitted, target, optimizer.terms, texts, rule.lift)


def _alternative(rule: Judged, optimizer: Optimizer) -> Alternative:
    own, part, terms = rule.assessment, rule.part, optimizer.terms
    if "conversion" not in own.estimates:
        levels = baseline_levels(part.fit, part.terms, [terms.basis, "conversion"])
        own = assess_contrasts(
            part.fit, part.price(rule.rule), part.terms, levels, [terms.gain], terms.epsilon
        )
    today, log = optimizer.today["conversion"], optimizer.fitted.log
    own_limits = 0, np.inf if log.measures["outcome"] else 1
    return Alternative(
        expression=rule.rule.as_expression(),
        definition=rule.rule.to_dict(),
        groups=_groups(rule.rule, optimizer),
        n_quotes=part.fit.log.n_offers,
        baseline=optimizer.today[terms.basis],
        lift=rule.lift,
        lift_lower_bound=rule.gain.value,
        lift_upper_bound=0.0 - rule.loss.value,
        baseline_conversion=today,
        conversion=float(np.clip(today + own.lift("conversion"), *own_limits)),
        evidence=_evidence(rule),
        blocked_by=_obstacle(rule),
        largest_change=float(
            np.abs(relative_change(optimizer.whole.price(rule.rule), terms.baseline)).max()
        ),
    )


def _excluded(rule: Judged, optimizer: Optimizer) -> Alternative:
    """One price is allowed by listing it, and anything else by a larger change."""
    found, settings = _alternative(rule, optimizer), optimizer.limits.settings
    trees = [parse(x.expression).tree for x in optimizer.logged if x.is_tested and x.expression]
    tested = {float(literal(tree)) for tree in trees if is_literal(tree)}
    needs: dict[str, Any] = {"price_points": None}
    if is_literal(parse(str(rule.rule.expression)).tree) and not {"round_to", "ending"} & {
        *settings
    }:
        needs = {"price_points": sorted(tested.union(settings.get("price_points", ())))}
        return replace(found, allowed_by=needs | {"max_change": None})
    most = math.ceil(round(100 * found.largest_change, 6)) / 100
    return replace(found, allowed_by=needs | {"max_change": most})


def _groups(rule: Rule, optimizer: Optimizer) -> tuple[PriceGroup, ...]:
    """The rows of its rate table, with those that come to the same price or change as one."""
    rows = sample(len(optimizer.quotes), _MOST_DESCRIBED)
    quotes, prices = optimizer.quotes.iloc[rows], optimizer.whole.price(rule)[rows]
    change = relative_change(prices, optimizer.terms.baseline[rows])
    tested = (x.expression for x in optimizer.logged if x.is_tested and x.expression)
    whole = [optimizer.limits.base, *tested]
    alike: dict[object, list[tuple[Rate, Any]]] = defaultdict(list)
    for rate in rate_table(str(rule.expression), optimizer.quotes, whole):
        test = " and ".join(x.expression() for x in rate.conditions) or "1"
        if (members := compute(parse(f"1 if {test} else 0"), quotes) == 1).any():
            is_rounded = len(rule.to_dict()) > 1 and np.ptp(prices[members]) == 0
            alike[prices[members][0] if is_rounded else rate.price].append((rate, members))
    found = []
    for own in alike.values():
        members = np.any([x for _, x in own], axis=0)
        tests = [tuple(x.expression() for x in rate.conditions) for rate, _ in own]
        either = " or ".join(f"({' and '.join(x)})" if x[1:] else "".join(x) for x in tests)
        is_all, aim = len(alike) == 1, parse(own[0][0].price).tree
        is_one = np.ptp(prices[members]) == 0
        found.append(
            PriceGroup(
                conditions=() if is_all else (f"({either})",) if own[1:] else tests[0],
                share=float(members.mean()),
                change=round(float(change[members].mean()), 10) + 0.0,
                customers="everyone" if is_all else "; or ".join(x.customers for x, _ in own),
                price=float(prices[members][0]) if is_one else None,
                towards=float(literal(aim)) if is_literal(aim) and not is_one else None,
            )
        )
    return tuple(found)
