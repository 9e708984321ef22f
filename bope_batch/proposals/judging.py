"""Rules judged together, so that their bounds still hold for whichever of them is then chosen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bope_batch.estimation.assessment import (
    Assessment,
    Levels,
    assess,
    assess_contrasts,
    baseline_levels,
)
from bope_batch.estimation.bounds import Bound
from bope_batch.estimation.comparison import compare
from bope_batch.estimation.estimands import Estimand, Move, Quantity
from bope_batch.estimation.multiplicity import correlation, simultaneous_epsilon
from bope_batch.estimation.protected import who_pays_more
from bope_batch.policies.definition import Rule
from bope_batch.progress import Progress
from bope_batch.proposals.constraints import Floor
from bope_batch.proposals.split import Part
from bope_batch.results.evaluation import Evaluation
from bope_batch.results.proposals import Limit

_MOST_CHECKED = 4  # rules of a family, on all quotes of a large log
_MOST_RULES = 1_000  # more than any family has


@dataclass(frozen=True, eq=False)
class Judged:
    """A rule with bounds that hold for its whole family at once.

    Attributes:
        slacks: How far it is above each floor.
        broken: The limits on prices that it is beyond.
    """

    rule: Rule
    part: Part
    assessment: Assessment
    gain: Bound
    loss: Bound
    slacks: dict[Limit, Bound]
    broken: tuple[Limit, ...]

    @property
    def lift(self) -> float:
        return self.assessment.lift(self.part.terms.basis)

    @property
    def merit(self) -> float:
        """Midway between its bound and its estimate. The bound alone would favour timid rules."""
        return (self.gain.value + self.lift) / 2

    @property
    def unmet(self) -> tuple[Limit, ...]:
        return *self.broken, *(name for name, x in self.slacks.items() if x.value < 0)

    @property
    def gains(self) -> bool:
        return self.gain.value > 0 and not self.part.fit.evidence.voids(self.gain)

    @property
    def is_safe(self) -> bool:
        return self.gains and not self.unmet

    def evaluation(self, whole: Part, today: Levels, floors: Sequence[Floor]) -> Evaluation:
        """Its lifts, on top of what the baseline brings on the `whole` log.

        Every bound allows for the choice among the family.
        """
        terms = replace(self.part.terms, epsilon=self.gain.epsilon, max_conversion_drop=None)
        [own] = assess(self.part.fit, [self.part.price(self.rule)], replace(terms, protected=()))
        estimates = {x: start + own.lift(x) for x, start in today.items()}
        as_logged = Move(whole.fit.log, whole.terms.baseline, whole.terms.baseline)
        estimates["conversion"] = float(
            np.clip(estimates["conversion"], *as_logged.limits(Estimand("conversion")))
        )
        levels = {
            x: replace(y, ceiling=min(y.ceiling, estimates[x])) for x, y in own.levels.items()
        }
        for floor in (x for x in floors if not x.estimand.less):
            # The bound that shows the floor to hold is the one to report.
            quantity = floor.estimand.quantity
            levels[quantity] = _shifted(self.slacks[floor.name], floor.least)
            estimates[quantity] = max(estimates[quantity], levels[quantity].value)
        deciding = {terms.gain: self.gain, -terms.gain: self.loss}
        own = replace(
            own,
            estimates=estimates,
            at_baseline=today,
            levels=levels,
            contrasts=own.contrasts | deciding,
            strict=deciding,
            protected_groups=who_pays_more(
                whole.terms.protected, whole.price(self.rule), whole.terms.baseline
            ),
        )
        terms = replace(whole.terms, max_conversion_drop=None, verdict_epsilon=self.gain.epsilon)
        found = compare(whole.fit, {"": own}, terms, [*self.slacks.values()])[""]
        return replace(found, n_quotes=self.part.fit.log.n_offers)


@dataclass(frozen=True, eq=False)
class Judge:
    """Bounds rules on the quotes of `part`, which had no say in what the rules are.

    Attributes:
        whole: The log that they stand for.
        screen: Those quotes, or a sample of them if they are many.
        rest: The log's other quotes, if any. They still show what the baseline sells and earns.
        broken_by: The limits that a rule's prices are beyond.
    """

    whole: Part
    part: Part
    screen: Part
    rest: Part | None
    floors: tuple[Floor, ...]
    broken_by: Callable[[Rule], tuple[Limit, ...]]
    with_conversion: bool = False

    def screened(self, rules: Sequence[Rule], epsilon: float, doing: str) -> list[Judged]:
        """On the screen. The family's bounds on one thing fail with a chance of `epsilon`."""
        progress, found = Progress(doing, len(rules)), []
        for rule in rules:
            found.append(self._assess(rule, self.screen, epsilon / len(rules)))
            progress.advance(1)
        normal = [own for own in found if own.method == "normal"]
        pooled = epsilon * len(normal) / max(len(rules), 1)
        strict = {
            x: simultaneous_epsilon([own.contrasts[x] for own in normal], pooled)
            if normal
            else epsilon / max(len(rules), 1)
            for x in self._estimands
        }
        return [self._judged(*own, self.screen, strict) for own in zip(rules, found, strict=True)]

    def on_all(self, screened: Judged, n_rules: int, epsilon: float) -> Judged:
        """At the ε that the screen has found, since only the rules' likeness decides that."""
        if screened.part is self.part:
            return screened
        own = self._assess(screened.rule, self.part, epsilon / n_rules)
        found = [screened.gain, screened.loss, *screened.slacks.values()]
        strict = {x: bound.epsilon for x, bound in zip(self._estimands, found, strict=True)}
        return self._judged(screened.rule, own, self.part, strict)

    def likeliest(self, screened: list[Judged], epsilon: float) -> list[Judged]:
        """The rules worth judging on all quotes, judged so.

        Each one that is corrects the screen's figures for the others, as far as they err alike.
        """
        if self.screen is self.part or not screened:
            return screened
        shrink = math.sqrt(self.screen.fit.log.n_quotes / self.part.fit.log.n_quotes)
        families = [*zip(*([x.gain, *x.slacks.values()] for x in screened), strict=True)]
        centres = np.array([[x.centre for x in own] for own in families])
        margins = np.array(
            [[x.margin - (1 - shrink) * x.sampling for x in own] for own in families]
        )
        errors = np.array([[x.standard_error for x in own] for own in families])
        doubts = [correlation(x) * np.outer(y, y) for x, y in zip(families, errors, strict=True)]
        found: dict[int, Judged] = {}
        waiting = [j for j, own in enumerate(screened) if not own.broken]
        while waiting and len(found) < _MOST_CHECKED:
            gain, *slacks = centres - margins
            is_safe = np.all([gain > 0, *(x >= 0 for x in slacks)], axis=0)
            merits = (gain + centres[0]) / 2
            j = max(waiting, key=lambda j: (is_safe[j], gain[j] > 0, merits[j]))
            if any(x.is_safe and x.merit >= merits[j] for x in found.values()):
                break
            found[j] = own = self.on_all(screened[j], len(screened), epsilon)
            waiting.remove(j)
            for centre, doubt, exact in zip(
                centres, doubts, [own.gain, *own.slacks.values()], strict=True
            ):
                if doubt[j, j] > 0:
                    shared = doubt[j] / (doubt[j, j] + exact.standard_error**2)
                    centre += shared * (exact.centre - centre[j])
                    doubt -= np.outer(shared, doubt[j])
        return [*found.values()]

    def at_baseline(self, part: Part) -> Levels:
        if part not in self._levels:
            wanted: set[Quantity] = {x.quantity for x in self._estimands}
            wanted |= {"conversion"} if self.with_conversion else set()
            self._levels[part] = baseline_levels(part.fit, part.terms, sorted(wanted))
        return self._levels[part]

    def _assess(self, rule: Rule, part: Part, each: float) -> Assessment:
        estimands, levels = [*dict.fromkeys(self._estimands)], self.at_baseline(part)
        terms = replace(part.terms, epsilon=part.terms.epsilon / 4)
        return assess_contrasts(part.fit, part.price(rule), terms, levels, estimands, each)

    def _judged(
        self, rule: Rule, own: Assessment, part: Part, strict: dict[Estimand, float]
    ) -> Judged:
        bounds = (own.contrasts[x] for x in self._estimands)
        gain, loss, *others = (
            _shifted(bound.at(strict[x]) if bound.normal else bound, luck)
            for x, bound, luck in zip(self._estimands, bounds, self._luck(rule, part), strict=True)
        )
        slacks = {x.name: self._slack(x, y) for x, y in zip(self.floors, others, strict=True)}
        return Judged(rule, part, own, gain, loss, slacks, self.broken_by(rule))

    def _luck(self, rule: Rule, part: Part) -> list[float]:
        """What each bound gives up, where the reference expects more of the part than of all."""
        if part is not self.part or part is self.whole:
            return [0.0] * len(self._estimands)
        # With a rest, the baseline's level is measured on all quotes, and only the lift is not.
        own = [
            replace(x, less=1.0) if x.less == self._rest_share > 0 else x for x in self._estimands
        ]
        return np.minimum(self.whole.modelled(rule, own) - part.modelled(rule, own), 0).tolist()

    def _slack(self, floor: Floor, bound: Bound) -> Bound:
        """The rest's errors are independent of the part's, so normal noise adds in squares."""
        if not self.rest or floor.estimand.less:
            return _shifted(bound, -floor.least)
        rest, share = self._of_rest[floor.estimand], self._rest_share
        rest = rest.at(bound.epsilon) if rest.normal else rest
        noises = bound.sampling, share * rest.sampling
        noise = math.hypot(*noises) if bound.normal and rest.normal else sum(noises)
        biases = bound.margin - bound.sampling + share * (rest.margin - rest.sampling)
        both = replace(bound, margin=biases + noise, sampling=noise, limits=(-math.inf, math.inf))
        return _shifted(both, share * rest.centre - floor.least)

    @cached_property
    def _estimands(self) -> list[Estimand]:
        """A level is its lift on the part, plus the baseline's level on the part and the rest."""
        gain, floors = self.part.terms.gain, (x.estimand for x in self.floors)
        return [gain, -gain, *(replace(x, less=x.less or self._rest_share) for x in floors)]

    @cached_property
    def _rest_share(self) -> float:
        return self.rest.fit.log.n_offers / self.whole.fit.log.n_offers if self.rest else 0.0

    @cached_property
    def _of_rest(self) -> dict[Estimand, Bound]:
        assert self.rest is not None
        fit, terms = self.rest.fit, self.rest.terms
        levels = [x.estimand for x in self.floors if not x.estimand.less]
        # Bernstein's cannot be moved to the family's ε later, so it gets one that is stricter.
        start, strictest = self.at_baseline(self.rest), terms.epsilon / _MOST_RULES
        return assess_contrasts(fit, terms.baseline, terms, start, levels, strictest).contrasts

    @cached_property
    def _levels(self) -> dict[Part, Levels]:
        return {}


def _shifted(bound: Bound, by: float) -> Bound:
    limits = bound.limits[0] + by, bound.limits[1] + by
    return replace(bound, centre=bound.centre + by, limits=limits, ceiling=bound.ceiling + by)
