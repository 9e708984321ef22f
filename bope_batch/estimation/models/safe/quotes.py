"""What is known of the evaluated quotes before any policy is."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bope_batch.estimation.blocks import Rows, sample
from bope_batch.estimation.evidence import Evidence
from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.inputs.logged_quotes import LoggedQuotes
from bope_batch.estimation.models.safe.reference import Reference
from bope_batch.estimation.problem import Array
from bope_batch.results.assumptions import Assumptions

# At a `surprise` of 1, sensitivity may stray by this share of the most that is assumed or seen.
SURPRISE = 1 / 3
# Of a block in a pass. Shorter ones would keep two threads waiting for the interpreter.
PASS_QUOTES = 40_000
_MOST_PRICES = 20_000
_ROUNDING = 0.005  # of a log price, at most


@dataclass(frozen=True, eq=False)
class Quotes:
    """Every array and every `rows` here is over the evaluated quotes."""

    log: LoggedQuotes
    evidence: Evidence
    reference: Reference
    assumptions: Assumptions

    @cached_property
    def positions(self) -> Array:
        return self.evidence.policy.deviation[self.log.evaluated]

    @cached_property
    def unforeseen(self) -> Array:
        policy = self.evidence.policy
        if policy.expected_effect is None:
            return self.positions
        return policy.unforeseen[self.log.evaluated]

    @cached_property
    def strata(self) -> Codes:
        return self.evidence.tried.strata[self.log.evaluated]

    @cached_property
    def features(self) -> list[Feature]:
        log = self.log
        return log.features if log.judged is None else [x.take(log.judged) for x in log.features]

    @cached_property
    def common_prices(self) -> Array:
        """The distinct logged prices of a sample, rising."""
        return np.unique(self.log.all_felt_prices[sample(len(self.log.source), _MOST_PRICES)])

    @cached_property
    def blocks(self) -> list[slice]:
        """No cluster is split between two of them."""
        n, clusters = self.log.n_quotes, self.log.clusters
        ends = np.append(np.arange(0, n, PASS_QUOTES), n)
        if clusters is not None:
            starts = np.append(np.flatnonzero(np.diff(clusters, prepend=-1)), n)
            ends = np.unique(starts[np.searchsorted(starts, ends)])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    @cached_property
    def usual_prices(self) -> Array:
        """At position 0, and without the rounding of cents, which would follow the logged price."""
        policy = self.evidence.policy
        rounding = np.clip(policy.residual - policy.outside_arms, -_ROUNDING, _ROUNDING)
        return (
            self.log.felt_prices * np.exp(-self.positions - rounding[self.log.evaluated])
        ).astype("f4")

    @cached_property
    def room(self) -> float:
        """How far sensitivity may stray: along a curve, into steps, or beyond the tried prices."""
        most = max(
            self.assumptions.price_sensitivity[1], abs(float(self.reference.sensitivity.mean()))
        )
        return SURPRISE * self.assumptions.surprise * most

    @cached_property
    def slope_doubt(self) -> float:
        """How far true sensitivity may be from the reference's, which may have left mid-range."""
        least, most = self.assumptions.price_sensitivity
        strayed = np.mean((self.reference.sensitivity - (least + most) / 2) ** 2)
        return math.sqrt(((most - least) / 2) ** 2 + strayed)

    def sensitivity(self, rows: Rows) -> Array:
        """The reference's, and not negative if demand is taken to fall."""
        own = self.reference.sensitivity[self.log.positions(rows)]
        return np.maximum(own, 0) if self.assumptions.demand_falls_with_price else own

    def demand(self, positions: Array, rows: Rows) -> Array:
        """The reference at positions that the log has tried."""
        return self.log.link.demand(self.log_odds(positions, rows))

    def log_odds(
        self,
        positions: Array,
        rows: Rows,
        place: tuple[Codes, Array] | None = None,
        *,
        alone: bool = False,
    ) -> Array:
        """With `alone`, each row's siblings stay at their logged positions."""
        is_apart = alone or self.reference.siblings is None
        shift = None if is_apart else self.from_siblings(positions - self.positions[rows], rows)
        place = place or self.reference.knots.place(positions)
        return self.reference.log_odds(self.log.positions(rows), positions, place, shift)

    def carried(self, way: Array, rows: Rows) -> Array:
        """What the reference's sensitivities add to the log-odds over this change of positions."""
        own = -self.sensitivity(rows) * way
        return own if self.reference.siblings is None else own + self.from_siblings(way, rows)

    def from_siblings(self, change: Array, rows: Rows) -> Array:
        """What this change in a menu's positions adds to each row's log-odds through the others."""
        siblings, cross, among_all = (
            self.reference.siblings,
            self.reference.cross,
            self.log.positions(rows),
        )
        assert siblings is not None and cross is not None
        return cross[among_all] * siblings.rivals(self.log.offers_in(rows), among_all, change)

    @property
    def falls(self) -> bool:
        """Whether a lower price sells at least as well. In a menu that depends on the others."""
        return self.assumptions.demand_falls_with_price and not self.log.roles.is_menu
