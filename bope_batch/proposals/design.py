"""The cheapest price test that would settle a policy, and the holdout that would prove it."""

import math
from numbers import Real

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from bope_batch.errors import InputError
from bope_batch.estimation.assessment import Assessment, Terms, assess_contrasts, baseline_levels
from bope_batch.estimation.blocks import threads_for
from bope_batch.estimation.estimands import Estimand, Move, Request
from bope_batch.estimation.fitting import Fit
from bope_batch.estimation.models.safe.noise import Noise, NoiseSums
from bope_batch.estimation.models.safe.scatter import Scatter
from bope_batch.estimation.problem import Array
from bope_batch.estimation.protected import relative_change
from bope_batch.estimation.verdicts import rounded_up
from bope_batch.proposals.holdout import size_holdout
from bope_batch.results.evaluation import BoundMethod
from bope_batch.results.proposals import PriceTestOption, PriceTestPlan, Question

SHARES = (0.05, 0.1, 0.2, 0.3, 0.5)
MAX_DAYS, POWER, LIFT = 28, 0.8, 0.02
_FEWEST_QUOTES, _MOST_QUOTES = 100, 1e12
_PRECISION = 0.004  # in the logarithm of the quotes
_MOST_SENSITIVITY = 50.0
_MOST_PREDICTED = 20_000


def design_test(
    fitted: Fit,
    target: Array,
    terms: Terms,
    expressions: tuple[str, str],
    *,
    lift: float,
    power: float,
    max_days: int = MAX_DAYS,
    quotes_per_day: float | None = None,
    segment_share: float = 1.0,
) -> PriceTestPlan:
    """Plan a test of the policy's own prices against the baseline's, randomized by quote.

    Args:
        fitted: The safe model's fit.
        target: The policy's prices, in the log's order.
        terms: How the policy will be judged.
        expressions: The policy's and the baseline's.
        lift: Worth detecting, as a share of what the baseline earns in the verdict's basis.
        power: The chance of a verdict if the lift is that large.
        max_days: How long the test may take.
        quotes_per_day: The traffic, if not the log's.
        segment_share: That of a typical segment, since each has a track record of its own.
    """
    _check(target, terms, lift, power)
    with threads_for(fitted.log.n_quotes):
        known = _known(fitted, target, terms)
    earned, sold = (known.at_baseline[x] for x in (terms.basis, "conversion"))
    if earned <= 0:
        raise InputError(f"The baseline earns no {terms.basis}, so a share of it is no lift.")
    gain, is_void = known.contrasts[terms.gain], fitted.evidence.voids(known.contrasts[terms.gain])
    least, most = gain.value / earned, -known.contrasts[-terms.gain].value / earned
    question = "lift" if is_void else _question(known, terms, least, most, lift)
    to_prove = lift if is_void else max(lift, least)
    planner = _Planner(fitted, target, terms, known, to_prove * earned, quotes_per_day)
    options = tuple(planner.option(share, power, expressions) for share in SHARES)
    if question not in ("lift", "guardrail"):
        options = tuple(
            PriceTestOption(x.expression, x.share, 0, x.days and 0, 0.0, 0.0, 0.0) for x in options
        )
    if any(x.quotes >= _MOST_QUOTES for x in options):
        remedy = "Raise --lift" + ", or loosen --max-conversion-drop" * bool(terms.guardrail)
        raise InputError(f"No test of a feasible size can detect so small a difference. {remedy}.")
    in_time = [each for each in options if each.days is not None and each.days <= max_days]
    chosen = min(in_time or options[-1:], key=lambda x: (x.worst_cost, x.sales_lost, x.quotes))
    detectable = None
    if planner.rate and not in_time and question == "lift":
        detectable = planner.detectable(planner.rate * max_days, power) / earned
    low, middle, high = np.quantile(
        relative_change(target, terms.baseline)[target != terms.baseline], [0.05, 0.5, 0.95]
    )
    wanted = {"epsilon": terms.epsilon, "power": power, "segment_share": segment_share}
    holdouts = tuple(
        size_holdout(x, to_prove * earned, planner.spreads, quotes_per_day=planner.rate, **wanted)
        for x in SHARES
    )
    kept = None
    for x in terms.guardrail:
        ends = known.contrasts[x].value, -known.contrasts[-x].value
        kept = ends[0] / sold + x.less - 1, ends[1] / sold + x.less - 1
    return PriceTestPlan(
        chosen=chosen,
        options=options,
        basis=terms.basis,
        lift=lift,
        power=power,
        price_changes=(float(low), float(middle), float(high)),
        known_lift=(least, most),
        holdout=next((x for x in holdouts if x.days and x.days <= max_days), holdouts[-1]),
        holdouts=holdouts,
        holdout_lift=to_prove,
        segment_share=segment_share,
        withheld=is_void,
        question=question,
        evidence=fitted.evidence.kind(known.reach, gain),
        max_days=max_days,
        fits=None if chosen.days is None else chosen.days <= max_days,
        detectable_lift=detectable if detectable and detectable < 1 else None,
        max_conversion_drop=terms.max_conversion_drop,
        known_conversion_change=kept,
        conversion_margin=planner.effects[terms.guardrail[0]] / sold if kept else None,
        per=fitted.log.measures["per"],
    )


def settling_test(
    fitted: Fit, target: Array, terms: Terms, expressions: tuple[str, str], lift: float
) -> PriceTestOption:
    """The fastest test that would show this lift in money, or a usual one if that is more."""
    known = _known(fitted, target, terms)
    lift = max(lift, LIFT * abs(known.at_baseline[terms.basis]))
    return _Planner(fitted, target, terms, known, lift, None).option(SHARES[-1], POWER, expressions)


def _known(fitted: Fit, target: Array, terms: Terms) -> Assessment:
    both = [y for x in (terms.gain, *terms.guardrail) for y in (x, -x)]
    levels = baseline_levels(fitted, terms, [terms.basis, "conversion"])
    return assess_contrasts(fitted, target, terms, levels, both, terms.epsilon)


def _question(known: Assessment, terms: Terms, least: float, most: float, lift: float) -> Question:
    if most < 0:
        return "safely_worse"
    if any(known.contrasts[-x].value > 0 for x in terms.guardrail):
        return "breaks_guardrail"
    if least <= 0:
        return "too_small" if most < lift else "lift"
    is_within = all(known.contrasts[x].value >= 0 for x in terms.guardrail)
    return "safely_better" if is_within else "guardrail"


class _Planner:
    """A tested policy is judged by the comparison of the arms, in which the log has no weight.

    Attributes:
        effects: How far the lift and the guardrail are taken to be from 0. The guardrail's is as
            expected, or half of the allowed drop if that is more.
        spreads: The variances of what a quote earns on each side, as a holdout compares them: with
            no model, and with a customer's quotes together.
    """

    def __init__(
        self,
        fitted: Fit,
        target: Array,
        terms: Terms,
        known: Assessment,
        lift: float,
        quotes_per_day: float | None,
    ) -> None:
        log, self.terms, self.known = fitted.log, terms, known
        self.rate = quotes_per_day or (log.n_offers / log.days if log.days else None)
        move = Move(log, target, terms.baseline, terms.costs)
        n, rows = log.n_quotes, log.sample(_MOST_PREDICTED)
        sides = move.target[rows], move.baseline[rows]
        after, before = (n * move.worth(terms.basis, x, rows) for x in sides)
        end, start = (fitted.estimator().demand(x, rows) for x in sides)

        def demand(steeper: float) -> Array:
            return log.link.demand(log.link.log_odds(end) - steeper * move.change(rows))

        def excess(steeper: float) -> float:
            return float(np.mean(after * demand(steeper) - before * start)) - lift

        # Variances are those of the demand that has this very lift, if a sensitivity gives it.
        ends = -_MOST_SENSITIVITY, _MOST_SENSITIVITY
        is_open = known.contrasts[terms.gain].value <= 0 and excess(ends[0]) * excess(ends[1]) < 0
        self.demands = np.array([demand(float(brentq(excess, *ends)) if is_open else 0.0), start])
        self.effects = {terms.gain: lift}
        for x in terms.guardrail:
            # An estimate at the very limit could never be settled.
            allowed = (1 - x.less) * known.at_baseline["conversion"]
            expected = known.lift("conversion") + allowed
            if is_open:
                counted = n * move.worth("conversion", sides[0], rows)
                expected = float(np.mean(counted * (self.demands[0] - x.less * start)))
            self.effects[x] = max(abs(expected), allowed / 2)
        self.worths = {x: n * np.array(move.coefficients(x, rows)) for x in self.effects}
        both = zip((before, after), self.demands[::-1], strict=True)
        old, new = (float(np.mean(x**2 * own) - np.mean(x * own) ** 2) for x, own in both)
        self.measured: dict[Estimand, Array] = {}
        if log.offers or log.roles.units is not None:
            # No formula gives these variances, so the logged residuals stand in for each side's.
            logged = fitted.estimator().demand(log.prices[rows], rows)
            scales = np.sqrt(log.link.slope(self.demands) / log.link.slope(logged))
            residuals = scales * (log.outcomes[rows] - logged)
            offers = log.offers_in(rows).codes if log.offers else np.arange(len(logged))

            def variances(values: Array) -> Array:
                return np.array([np.bincount(offers, x * log.n_offers / n).var() for x in values])

            self.measured = {x: variances(y * residuals) for x, y in self.worths.items()}
            new, old = variances(np.array([after, before]) * (self.demands + residuals))
        alike = _design_effect(fitted, move, terms)
        self.spreads = alike * old, alike * new

    def option(self, share: float, power: float, expressions: tuple[str, str]) -> PriceTestOption:
        def spare(log_quotes: float) -> float:
            """The chances of failing on the lift and on the guardrail are added up."""
            margins = self._margins(share, math.exp(log_quotes))
            misses = (ndtr((x - self.effects[y]) / error) for y, (x, error) in margins.items())
            return 1 - power - float(sum(misses))

        fewest, most = math.log(_FEWEST_QUOTES), math.log(_MOST_QUOTES)
        needed = fewest if spare(fewest) >= 0 else most
        if spare(fewest) < 0 < spare(most):
            needed = brentq(spare, fewest, most, xtol=_PRECISION)
        quotes, known = rounded_up(round(math.exp(needed))), self.known
        tested = share * quotes
        return PriceTestOption(
            expression=f"({expressions[0]}) if random() < {share:g} else ({expressions[1]})",
            share=share,
            quotes=quotes,
            days=None if self.rate is None else math.ceil(quotes / self.rate),
            cost=tested * max(-known.lift(self.terms.basis), 0.0) + 0.0,
            worst_cost=tested * max(-known.contrasts[self.terms.gain].value, 0.0) + 0.0,
            sales_lost=tested * max(-known.lift("conversion"), 0.0) + 0.0,
        )

    def detectable(self, quotes: float, power: float) -> float:
        """About the least lift that the fastest test of this size shows."""
        margin, error = self._margins(SHARES[-1], quotes)[self.terms.gain]
        return margin + float(ndtri(power)) * error

    def _margins(self, share: float, quotes: float) -> dict[Estimand, tuple[float, float]]:
        """Each bound's allowance for noise, and its standard error."""
        counts = quotes * np.array([[share], [1 - share]])
        if self.measured:
            errors = {x: math.sqrt(own @ (1 / counts[:, 0])) for x, own in self.measured.items()}
            return {
                x: (-float(ndtri(self.terms.epsilon)) * y, y or 1e-300) for x, y in errors.items()
            }
        noises = {
            x: Noise.of(
                NoiseSums.expected(own / counts, self.demands, counts / own.shape[1]), 0, Scatter()
            )
            for x, own in self.worths.items()
        }
        is_normal = self.terms.may_be_normal and all(x.normal.is_trusted for x in noises.values())
        method: BoundMethod = "normal" if is_normal else "bernstein"
        return {
            x: (own.allowance(Request(x, self.terms.epsilon, method)), own.standard_error or 1e-300)
            for x, own in noises.items()
        }


def _design_effect(fitted: Fit, move: Move, terms: Terms) -> float:
    """How many times the variance grows because a cluster's quotes earn alike."""
    log = fitted.log
    if (clusters := fitted.batches if log.clusters is None else log.clusters) is None:
        return 1.0
    earned = log.by_offer(move.worth(terms.basis, log.prices, slice(None)) * log.outcomes)
    alone, together = (
        np.sum(x**2)
        for x in (
            earned - earned.mean(),
            np.bincount(clusters[log.first_rows], earned - earned.mean()),
        )
    )
    return max(float(together / alone), 1.0) if alone else 1.0


def _check(target: Array, terms: Terms, lift: float, power: float) -> None:
    if not (isinstance(lift, Real) and 0 < lift <= 1):
        raise InputError(f"--lift is {lift!r}; give a share above 0 and up to 1, such as 0.02.")
    if not (isinstance(power, Real) and 0.5 <= power < 1):
        raise InputError(f"--power is {power!r}; give a chance from 0.5 to below 1, such as 0.8.")
    if np.array_equal(target, terms.baseline):
        raise InputError("The policy charges the baseline's prices, so there is nothing to test.")
