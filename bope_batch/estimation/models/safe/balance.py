"""Weights that balance the class, and the estimates and bounds that they give.

A first pass over the log takes the information and each estimand's gradient. The weights are `Φβ`,
and a second pass takes their noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from bope_batch.estimation.blocks import group_sums, in_threads
from bope_batch.estimation.bounds import Bound, Doubt, multiplier
from bope_batch.estimation.estimands import Estimand, Quantity, Request, Solver
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.models.safe.functions import Functions
from bope_batch.estimation.models.safe.noise import Noise, NoiseSums
from bope_batch.estimation.models.safe.readings import Block, Kind, Reading
from bope_batch.estimation.problem import Array, Mask
from bope_batch.estimation.solvers.bernstein import ridge_margin
from bope_batch.estimation.solvers.feasible_set import FeasibleSet, Weights
from bope_batch.estimation.solvers.large_log import Draft, LightSums

# BOPE-Bern is solved on this many of the heaviest quotes, and on more while its gap is too wide.
_HEAVY_QUOTES = (400, 2_000, 10_000, 50_000)
MOST_GAP = 0.01


@dataclass(frozen=True)
class _Ball:
    """The class, along the eigenvectors of the log's information about it.

    Attributes:
        values: Their eigenvalues.
        rotated: `T` times the eigenvectors.
        on_prices: The columns of `T` whose functions follow the price.
        score: `Φᵀe`, for the residuals `e`.
    """

    values: Array
    rotated: Array
    on_prices: Array
    score: Array


@dataclass(frozen=True)
class _Line:
    """A reading's value at the reference, and its gradients.

    Attributes:
        on_prices: The length of the part of `loading` that follows the price.
    """

    value: float
    per_hidden: float
    loading: Array
    on_prices: float


@dataclass(frozen=True)
class _Plan:
    """A request's reading, and the ridge weights with the least margin for it."""

    request: Request
    line: _Line
    beta: Array
    bias: float


class ClassBalance:
    """A `Balance` for the quantities that share these functions."""

    def __init__(
        self, functions: Functions, quantities: Sequence[Quantity], solver: Solver
    ) -> None:
        self.functions, self.quantities, self.solver = functions, quantities, solver
        self.quotes, self.move = functions.quotes, functions.move
        self.falls, self.dispersion = self.quotes.falls, self.quotes.reference.scatter.dispersion
        self._lines: dict[Reading, _Line] = {}
        self._kept: dict[int, Block] = {}

    def estimate(self, quantity: Quantity, at_baseline: float) -> float:
        """BOPE-B's lift, kept to what falling demand allows."""
        self._read([])
        lift = Estimand(quantity, 1.0)
        found = self._least_error(Reading(lift, "central"))
        if self.falls:
            found = max(found, self._least_error(Reading(lift, "limit")))
            found = min(found, -self._least_error(Reading(-lift, "limit")))
        return at_baseline + found

    def lifts_by(self, groups: Codes, quantity: Quantity) -> Array:
        self._read([])
        lift, ball, size = Estimand(quantity, 1.0), self._ball, int(groups.max()) + 1
        beta = self._lines[Reading(lift, "central")].loading / (ball.values + 1)
        coefficients = (ball.rotated @ beta)[None] / self.dispersion

        def sums(rows: slice) -> Array:
            block = self._block(rows)
            correction = block.logged.design.values(coefficients)[0] * block.residual
            return group_sums(groups[rows], block.central(lift) + correction, size)

        return reduce(add, in_threads(sums, self.quotes.blocks))

    def bounds(self, requests: Sequence[Request]) -> list[Bound]:
        kinds: list[Kind] = ["central", "worst", "floor"] if self.falls else ["central", "worst"]
        self._read(Reading(request.estimand, kind) for request in requests for kind in kinds)
        plans, log = [self._plan(request, kinds[1:]) for request in requests], self.quotes.log
        # The exact problem takes the quotes to be independent.
        exact = [
            j
            for j, plan in enumerate(plans)
            if plan.request.method == "bernstein"
            and plan.line.loading.any()
            and log.clusters is None
            and self.dispersion == 1
        ]
        found, waiting = dict[int, Bound](), list(range(len(plans)))
        counts = _HEAVY_QUOTES if self.solver == "native" else (log.n_quotes,)
        heavy = {j: np.zeros(0, dtype=np.intp) for j in exact}
        for count in counts:
            drafts = {}
            for j in heavy:
                heavy[j] = np.union1d(heavy[j], self._heaviest(plans[j].beta, count))
                drafts[j] = self._draft(plans[j], heavy[j])
                plans[j] = replace(plans[j], beta=drafts[j].beta)
            solved = [(heavy[j], drafts[j]) if j in heavy else None for j in waiting]
            found |= zip(waiting, self._weigh([plans[j] for j in waiting], solved), strict=True)
            heavy = {
                j: rows
                for j, rows in heavy.items()
                if found[j].gap > MOST_GAP and len(rows) < log.n_quotes
            }
            if not (waiting := list(heavy)):
                break
        return [found[j] for j in range(len(plans))]

    def _read(self, readings: Iterable[Reading]) -> None:
        """The first pass. It also takes the readings that estimates need."""
        lifts = [Estimand(quantity, 1.0) for quantity in self.quantities]
        wanted = [*readings, *(Reading(lift, "central") for lift in lifts)]
        wanted += [Reading(x, "limit") for lift in lifts for x in (lift, -lift) if self.falls]
        if not (wanted := [x for x in dict.fromkeys(wanted) if x not in self._lines]):
            return
        is_first = not self._lines

        def sums(rows: slice) -> Array:
            block = self._block(rows)
            found, design = block.read(wanted), block.logged.design
            if not is_first:
                return found
            own = [block.touched, design.sums(block.residual[None]), design.gram(block.variance)]
            return np.vstack([found, np.pad(np.vstack(own), [(0, 0), (2, 0)])])

        total = reduce(add, in_threads(sums, self.quotes.blocks))
        lines, information = total[: len(wanted)], total[len(wanted) :, 2:]
        if is_first:
            self._ball = self._decomposed(information[0] > 0, information[1], information[2:])
        share = self.quotes.evidence.observed_share
        for reading, line in zip(wanted, lines, strict=True):
            on_prices = float(np.linalg.norm(line[2:] @ self._ball.on_prices))
            loading = line[2:] @ self._ball.rotated
            self._lines[reading] = _Line(float(line[0]), share * abs(line[1]), loading, on_prices)

    def _decomposed(self, used: Mask, score: Array, gram: Array) -> _Ball:
        scales, follows_price = self.functions.scales(used)
        values, vectors = np.linalg.eigh(scales.T @ gram @ scales / self.dispersion)
        rotated, score = scales @ vectors, score / self.dispersion
        return _Ball(np.maximum(values, 0), rotated, scales[:, follows_price], score @ rotated)

    def _least_error(self, reading: Reading) -> float:
        """The estimate whose worst squared bias plus variance is least."""
        line, ball = self._lines[reading], self._ball
        return line.value + float(line.loading / (ball.values + 1) @ ball.score)

    def _plan(self, request: Request, kinds: Sequence[Kind]) -> _Plan:
        """Of the readings, the one that promises the highest bound before any residual is seen."""
        z, ball, options = multiplier(request.epsilon, request.method), self._ball, []
        for kind in kinds:
            line = self._lines[Reading(request.estimand, kind)]
            bias, error, penalty = ridge_margin(ball.values, line.loading, z)
            beta = line.loading / (ball.values + penalty)
            promised = line.value - bias - z * error - self._hidden(line)
            options.append((promised, _Plan(request, line, beta, bias)))
        return max(options, key=lambda option: option[0])[1]

    def _hidden(self, line: _Line) -> float:
        return self.quotes.assumptions.hidden_sensitivity * line.per_hidden

    def _heaviest(self, beta: Array, count: int) -> Codes:
        """The quotes with the largest weights: of a sample at first, and later of all."""
        n, coefficients = self.quotes.log.n_quotes, (self._ball.rotated @ beta)[None]
        if n <= 2 * count:
            return np.arange(n)
        parts = self.quotes.blocks[: 1 if count == _HEAVY_QUOTES[0] else None]
        sizes = in_threads(lambda x: self._block(x).logged.design.values(coefficients)[0], parts)
        size = np.abs(np.concatenate(list(sizes)))
        return np.argpartition(-size, min(count, len(size) - 1))[:count]

    def _draft(self, plan: _Plan, heavy: Codes) -> Draft:
        block, ball = Block(self.functions, heavy), self._ball
        factor = np.ascontiguousarray(block.logged.design.values(ball.rotated.T).T)
        region = FeasibleSet(factor, block.variance, block.demand, len(heavy))
        if len(heavy) < self.quotes.log.n_quotes:
            region = region.among_others(ball.values)
        return Draft.solve(region, plan.line.loading, plan.request.epsilon, self.solver)

    def _weigh(
        self, plans: list[_Plan], solved: Sequence[tuple[Codes, Draft] | None]
    ) -> list[Bound]:
        """The second pass."""
        coefficients = np.array([x.beta for x in plans]) @ self._ball.rotated.T / self.dispersion

        # Nights add up a lift's worst bias, so that of exact weights is measured on its own.
        lifts = [j for j, own in enumerate(solved) if own and plans[j].request.estimand.less]

        def sums(rows: slice) -> tuple[NoiseSums, dict[int, LightSums], Array]:
            block, light = self._block(rows), {}
            x = block.logged.design.values(coefficients)
            for j, (heavy, draft) in ((j, own) for j, own in enumerate(solved) if own):
                here = slice(*np.searchsorted(heavy, [rows.start, rows.stop]))
                x[j, heavy[here] - rows.start] = 0
                x[j], light[j] = draft.light_weights(x[j], block.demand)
                x[j, heavy[here] - rows.start] = draft.found.x[here]
            balanced = np.zeros_like(coefficients)
            if lifts:
                balanced[lifts] = block.logged.design.sums(x[lifts] * block.variance)
            return NoiseSums.of(self.quotes, rows, x, block.demand), light, balanced

        noises, lights, balanced = zip(*in_threads(sums, self.quotes.blocks), strict=True)
        total, found = reduce(add, noises), []
        for j, (plan, own) in enumerate(zip(plans, solved, strict=True)):
            exact = own[1].certified(reduce(add, (each[j] for each in lights))) if own else None
            if exact:
                imbalance = reduce(add, balanced)[j] @ self._ball.rotated - plan.line.loading
                plan = replace(plan, bias=float(np.linalg.norm(imbalance)) * (j in lifts))
            found.append(
                self._bound(plan, Noise.of(total, j, self.quotes.reference.scatter), exact)
            )
        return found

    def _bound(self, plan: _Plan, noise: Noise, exact: Weights | None) -> Bound:
        request, line, values = plan.request, plan.line, self._ball.values
        sampling = noise.allowance(request)
        worst_case = plan.bias + sampling
        if exact:
            worst_case = exact.worst_case
            sampling = float(np.clip(worst_case - plan.bias, 0, sampling))
        central = self._lines[Reading(request.estimand, "central")]
        worst = self._lines[Reading(request.estimand, "worst")]
        untried = max(central.value - worst.value, 0.0)
        left_open = float(np.linalg.norm(worst.loading / (1 + values)))
        return Bound(
            centre=central.value + noise.correction,
            margin=central.value - line.value + self._hidden(line) + worst_case,
            sampling=sampling,
            limits=self.move.limits(request.estimand),
            assumed_share=min(left_open / worst.on_prices, 1.0) if worst.on_prices else 0.0,
            doubt=Doubt(values, line.loading, untried, line.per_hidden),
            gap=exact.gap if exact else 0.0,
            **noise.fields(request),
        )

    def _block(self, rows: slice) -> Block:
        """The first block is kept, which spares a small log all later work."""
        if rows.start == 0 and 0 not in self._kept:
            self._kept[0] = Block(self.functions, rows)
        return self._kept.get(rows.start) or Block(self.functions, rows)
