"""The reference demand: a ridge regression through the link, cross-fitted.

It need not be right. The better it is, the less noise is left for the weights to carry.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bope_batch.estimation.blocks import Rows, blocks, in_threads, renumbered, sample
from bope_batch.estimation.evidence import Evidence
from bope_batch.estimation.inputs.features import Codes, Feature, common_levels, explained_share
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.inputs.offers import Offers
from bope_batch.estimation.inputs.roles import DAY, HOUR
from bope_batch.estimation.links import LOGIT, Link
from bope_batch.estimation.logging_policy.calendar import weekdays
from bope_batch.estimation.models.safe.curves import Knots, bends
from bope_batch.estimation.models.safe.scatter import Scatter
from bope_batch.estimation.models.safe.siblings import Siblings
from bope_batch.estimation.problem import Array
from bope_batch.estimation.solvers.feasible_set import weighted_gram
from bope_batch.results.assumptions import Assumptions

FOLDS = 5
MOST_ENTRIES = 15_000_000  # of the design; a larger log is sampled
_MOST_SHAPED, _MOST_LEVELS = 24, 100  # features with more than a straight line, and categories
_SCORE_KNOTS = np.linspace(-2, 2, 6)
_ROUNDS, _HALVINGS = 6, 12
# Where a term's prior standard deviation starts: in log-odds, and as a share of the sensitivity.
_ON_LEVEL, _ON_SENSITIVITY = 0.15, 0.05
# A term in the price may grow by this factor. A freer one could stand in for a missing feature.
_MOST_GROWTH = 3
_LEAST_LOGIT = -9.0
_LEAST_DISPERSION = 1e-4
_OF_A_CATALOGUE = 10  # its commonest products get columns
# Units may differ a thousandfold between products, which takes more steps, and has wider limits.
_ROUNDS_FOR_UNITS, _BELOW_MEAN_UNITS, _ABOVE_MOST_UNITS = 12, 14.0, 2.0


@dataclass(frozen=True)
class Reference:
    """For each row of the log, `log-odds = level − sensitivity × position + bend(position)`.

    No row's figures come from its own outcome, or from its cluster's.

    Attributes:
        bends: Each fold's, at the knots. They add nothing to the mean slope over the log's prices.
        ends: The least and the most log-odds.
        cross: In a menu, each row's slope in its rivals' position. `level` has the logged one.
    """

    level: Array
    sensitivity: Array
    folds: Codes
    knots: Knots
    bends: Array
    ends: tuple[float, float] = (_LEAST_LOGIT, -_LEAST_LOGIT)
    siblings: Siblings | None = None
    cross: Array | None = None
    scatter: Scatter = field(default_factory=Scatter)

    def log_odds(
        self, rows: Rows, positions: Array, place: tuple[Codes, Array], shift: Array | None = None
    ) -> Array:
        """`rows` are among all of the log's, and `place` is that of the positions."""
        below, share = self.folds[rows] * np.int32(self.bends.shape[1]) + place[0], place[1]
        bend = self.bends.take(below) * (1 - share) + self.bends.take(below + 1) * share
        found = self.level[rows] - self.sensitivity[rows] * positions + bend
        return np.clip(found if shift is None else found + shift, *self.ends)


def fit_reference(
    log: LoggedQuotes, evidence: Evidence, assumptions: Assumptions, rows: Codes | None = None
) -> Reference:
    """On these rows. By default on the training window, or else on all."""
    n, clusters = len(log.source), log.all_roles.clusters
    folds = ((np.arange(n) if clusters is None else renumbered(clusters)) % FOLDS).astype(np.int8)
    if rows is None:
        rows = np.arange(n) if log.training is None else log.training
    siblings = Siblings.of(log, rows) if log.all_roles.is_menu else None
    policy, terms = evidence.policy, _Terms(log, evidence, assumptions, siblings)
    known, rows = rows, rows[sample(len(rows), MOST_ENTRIES // len(terms.group))]
    held_out = folds[rows] if log.training is None else np.full(len(rows), FOLDS)
    y, link = log.all_outcomes[rows], log.link
    # Units are fitted as multiples of their mean, so that a prior means the same for any measure.
    unit = 1.0 if link is LOGIT else float(y.mean()) or 1.0
    coefficients, n_fitted = _regress(terms, *terms.design(rows), y / unit, held_out, link)
    on_level, on_slope, on_bends, on_cross = np.split(coefficients, terms.ends, axis=1)
    on_level[:, 0] += np.log(unit)
    curves = on_bends @ terms.bends.T
    spread = float(policy.deviation[rows].std()) + 1e-3
    ends = np.quantile(policy.deviation[rows], [0.05, 0.95]) + np.array([-1, 1]) * spread / 4
    chords = np.array([np.diff(np.interp(ends, terms.knots.positions, x))[0] for x in curves])
    chords /= np.diff(ends)
    on_slope[:, 0] += chords - terms.middle

    def predicted(block: slice) -> Array:
        own = folds[block], np.arange(block.stop - block.start)
        level, slope = terms.columns(block)
        found = [(on_level @ level)[own], -(on_slope @ slope)[own]]
        if siblings:
            as_logit = siblings.exclusive * (found[1] + chords[folds[block]])
            found.append(as_logit + (on_cross @ terms.cross_columns(block))[own])
            found[0] += found[2] * terms.rivals[block]
        return np.array(found, dtype=np.float32)

    level, sensitivity, *cross = np.hstack(list(in_threads(predicted, blocks(n))))
    curves -= np.outer(chords, terms.knots.positions)
    found = Reference(
        level,
        sensitivity,
        folds,
        terms.knots,
        curves,
        siblings=siblings,
        cross=cross[0] if cross else None,
    )
    if link is LOGIT and log.all_roles.batches is None:
        return found

    def logged(reference: Reference) -> Array:
        place = reference.knots.place(policy.deviation)
        return link.demand(reference.log_odds(slice(None), policy.deviation, place))

    if link is not LOGIT:
        most = float(np.log(max(log.all_outcomes.max(), unit)))
        found = replace(
            found, ends=(float(np.log(unit)) - _BELOW_MEAN_UNITS, most + _ABOVE_MOST_UNITS)
        )
        own = folds if log.training is None else np.full(n, FOLDS)
        for feature in terms.without_columns:
            ratios = (log.all_outcomes / logged(found))[known]
            levels = _levels(feature.take(known), ratios, own[known])[folds, feature.codes]
            found = replace(found, level=(found.level + levels).astype(np.float32))
    scatter = Scatter.of(log, logged(found), n_fitted, len(rows) / n, assumptions.stable_market)
    return replace(found, scatter=scatter)


def _levels(feature: Feature, ratios: Array, held_out: Codes) -> Array:
    """For each fold and category, the log of its shrunken mean ratio in the other folds."""
    size, between = (
        len(feature.counts),
        float(np.clip(explained_share(feature.codes, ratios), 0.01, 0.99)),
    )
    cells = held_out.astype(np.intp) * size + feature.codes
    parts = (np.bincount(cells, x, (FOLDS + 1) * size).reshape(-1, size) for x in (ratios, None))
    sums, counts = (x.sum(axis=0) - x[:FOLDS] + (1 - between) / between for x in parts)
    return np.log(sums / counts)


class _Terms:
    """The regression's columns: those of the level, those of the slope, the bends, and a menu's
    cross effects beyond those of a multinomial logit.

    Attributes:
        group: Each column's group, whose columns share a prior standard deviation.
        scales: Where each group's starts. The first `n_fixed` stay there.
        on_price: The groups that follow the price.
        without_columns: The text features that have more categories than get one.
    """

    def __init__(
        self,
        log: LoggedQuotes,
        evidence: Evidence,
        assumptions: Assumptions,
        siblings: Siblings | None,
    ) -> None:
        (least, most), policy = assumptions.price_sensitivity, evidence.policy
        self.policy, self.middle = policy, (least + most) / 2
        self.knots = Knots.covering(policy.deviation)
        self.bends = bends(self.knots.positions)
        traits = [Feature.of_numbers("", np.round(policy.usual, 3)), *log.features]
        listed = common_levels(traits, _MOST_LEVELS)
        self.without_columns = [
            x
            for x, own in zip(traits, listed, strict=True)
            if x.values is None and len(own) < len(x.counts)
        ]
        by_trait = _tables(
            [Feature("", x.ranks(_OF_A_CATALOGUE), None) if x.is_catalogue else x for x in traits]
        )
        # The strata's prices lie at different positions, which must not take their levels.
        by_stratum = _tables([Feature("", evidence.tried.strata, None)])
        # Where prices at different times are compared, time must not take their effect.
        by_time = [] if assumptions.stable_market else _tables(_times(log.all_roles.seconds))
        self.tables = by_trait + by_stratum + by_time
        self.n_traits = sum(len(x) for _, x in by_trait)
        varies = assumptions.surprise * most
        confounding = policy.fit_error_share * self.middle + 1e-6
        fixed = [3.0, confounding, 1.0, (most - least) / 5]
        level = [(0, 1), (1, 1), (2, len(policy.controls))]
        slope, self.scales, self.n_fixed = [(3, 1)], fixed, len(fixed) - 1
        for part, tables, scale in [
            (level, self.tables, _ON_LEVEL),
            (slope, by_trait, _ON_SENSITIVITY * varies),
        ]:
            part += [(len(self.scales) + j, len(table)) for j, (_, table) in enumerate(tables)]
            self.scales = self.scales + [scale] * len(tables)
        groups, sizes = zip(*level, *slope, (len(self.scales), self.bends.shape[1]), strict=True)
        self.scales = [*self.scales, 2 * _ON_SENSITIVITY * varies]
        self.ends = np.cumsum(
            [sum(size for _, size in part) for part in (level, slope)] + [sizes[-1]]
        )
        self.rivals: Array = np.zeros(0)
        if siblings:
            roles = log.all_roles
            assert roles.offers is not None and roles.items is not None
            self.rivals = siblings.rivals(Offers.of(roles.offers), slice(None), policy.deviation)
            self.exclusive, self.kinds = siblings.exclusive, roles.items.ranks(_OF_A_CATALOGUE)
            groups += (len(self.scales), len(self.scales) + 1)
            sizes += (1, _OF_A_CATALOGUE)
            self.scales += [(most - least) / 5, 2 * _ON_SENSITIVITY * varies]
        self.group = np.repeat(groups, sizes)
        self.on_price = np.isin(np.arange(len(self.scales)), self.group[self.ends[0] :])

    def columns(self, rows: Rows) -> tuple[Array, Array]:
        """Those of the level and of the slope, one row for each."""
        residual = self.policy.residual[rows]
        ones, controls = np.ones(len(residual)), [each[rows] for each in self.policy.controls]
        looked_up = [table.take(feature.codes[rows], axis=1) for feature, table in self.tables]
        level = np.vstack([ones, residual, *controls, *looked_up])
        return level, np.vstack([ones, level[2 + len(controls) :][: self.n_traits]])

    def cross_columns(self, rows: Rows) -> Array:
        kinds = self.kinds[rows]
        return np.vstack([np.ones(len(kinds)), kinds == np.arange(_OF_A_CATALOGUE)[:, None]])

    def design(self, rows: Codes) -> tuple[Array, Array]:
        """The columns at the logged prices, shape (n, m), and the offset."""
        design, positions = np.empty((len(rows), len(self.group))), self.policy.deviation[rows]
        rivals = self.rivals[rows] if len(self.rivals) else None
        against = positions if rivals is None else positions - self.exclusive * rivals
        for block in blocks(len(rows)):
            level, slope = self.columns(rows[block])
            below, share = self.knots.place(positions[block])
            curve = self.bends[below].T * (1 - share) + self.bends[below + 1].T * share
            cross = [] if rivals is None else [self.cross_columns(rows[block]) * rivals[block]]
            design[block] = np.vstack([level, slope * against[block], curve, *cross]).T
        return design, -self.middle * against


def _regress(
    terms: _Terms, x: Array, offset: Array, y: Array, held_out: Codes, link: Link
) -> tuple[Array, float]:
    """Each fold's coefficients, one Newton step from those of all quotes, and how many are free.

    The groups' scales follow MacKay's updates, with each start counting as half an observation.
    Units have a quasi-likelihood, whose dispersion is measured as the fit improves.
    """
    start, beta = np.array(terms.scales) ** 2, np.zeros(x.shape[1])
    # The search starts from level demand, where no quote's log-odds are extreme.
    beta[0], beta[terms.ends[0]] = link.log_odds((y.sum() + 0.5) / (len(y) + 1)), terms.middle
    penalty, dispersion = 1 / start[terms.group], 1.0

    def loss(at: Array) -> float:
        log_odds = offset + x @ at
        return float(
            (link.cumulant(log_odds).sum() - y @ log_odds) / dispersion + penalty @ at**2 / 2
        )

    for _ in range(_ROUNDS if link is LOGIT else _ROUNDS_FOR_UNITS):
        demand = link.demand(offset + x @ beta)
        if link is not LOGIT:
            dispersion = max(float(np.sum((y - demand) ** 2) / demand.sum()), _LEAST_DISPERSION)
        before = loss(beta)
        hessian = weighted_gram(x, link.slope(demand) / dispersion) + np.diag(penalty)
        inverse = cho_solve(cho_factor(hessian), np.eye(len(beta)))
        step = inverse @ ((y - demand) @ x / dispersion - penalty * beta)
        beta = next(
            (at for k in range(_HALVINGS) if loss(at := beta + step / 2**k) <= before), beta
        )
        used = np.bincount(terms.group, 1 - penalty * np.diag(inverse), len(start))
        learnt = (np.bincount(terms.group, beta**2, len(start)) + start / 2) / (used + 1 / 2)
        learnt = np.minimum(learnt, _MOST_GROWTH**2 * start, where=terms.on_price, out=learnt)
        penalty = 1 / np.append(start[: terms.n_fixed], learnt[terms.n_fixed :])[terms.group]
    demand, folds = link.demand(offset + x @ beta), held_out == np.arange(FOLDS + 1)[:, None]
    hessians = np.array(
        [weighted_gram(x[own], link.slope(demand[own]) / dispersion) for own in folds]
    )
    gradients = (folds * (y - demand)) @ x / dispersion
    others = hessians.sum(axis=0) - hessians[:FOLDS] + np.diag(penalty)
    pulls = gradients.sum(axis=0) - gradients[:FOLDS] - penalty * beta
    return beta + np.linalg.solve(others, pulls[..., None])[..., 0], float(used.sum())


def _tables(features: list[Feature]) -> list[tuple[Feature, Array]]:
    """Centred terms, with a column for each of the feature's codes and a last for the missing."""
    found = []
    for j, levels in enumerate(common_levels(features, _MOST_LEVELS)):
        feature = features[j]
        codes = np.arange(len(feature.counts) + 1)
        terms = [1.0 * (codes == levels[:, None])]
        if feature.values is not None and len(feature.values):
            scores = np.append(feature.scores(), 0.0)
            terms = [scores[None], 1.0 * (codes == codes[-1])[None][: feature.has_missing]]
            if len(feature.values) > 2 and j < _MOST_SHAPED:
                knots = np.arange(len(_SCORE_KNOTS))
                place = np.interp(scores, _SCORE_KNOTS, knots)
                terms.append(np.maximum(1 - np.abs(place - knots[:, None]), 0))
        counts = np.append(feature.counts, len(feature.codes) - feature.counts.sum())
        centred = (term - (term @ counts / counts.sum())[:, None] for term in terms)
        found += [(feature, term) for term in centred if term.any()]
    return found


def _times(seconds: Codes | None) -> list[Feature]:
    if seconds is None:
        return []
    days = (seconds // DAY - seconds.min() // DAY).astype(np.int32)
    hours = (seconds % DAY // HOUR).astype(np.int8)
    trend = Feature("", days, np.arange(days.max() + 1.0))
    return [trend, *(Feature("", codes, None) for codes in (weekdays(seconds), hours, days))]
