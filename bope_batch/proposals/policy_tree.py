"""A policy tree: groups of customers that a person can read, grown on each quote's gains."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from bope_batch.estimation.inputs.features import Codes, Feature
from bope_batch.estimation.problem import Array, Mask
from bope_batch.policies.syntax import column_name, written

_THRESHOLDS = 64
_BINS = _THRESHOLDS + 2
_MOST_LISTED = 40  # categories of one feature; the rarer ones stay together
_SMALLEST_GROUP = 0.02  # of the quotes
# A split that changes no price yet may lead to one that does, so it counts a little if it
# separates the gains of the few best choices.
_PROMISE, _PROMISING = 0.05, 3


@dataclass(eq=False)
class Node:
    """A group of quotes. Its first child has those for which `condition` holds.

    Attributes:
        rank: How many leaves the tree had when this one was split.
    """

    members: Mask
    condition: str = ""
    rank: float = math.inf
    children: list["Node"] = field(default_factory=list)

    def leaves(self, most: float = math.inf) -> list["Node"]:
        """Those of the tree when it had at most this many."""
        if self.rank >= most:
            return [self]
        return [leaf for child in self.children for leaf in child.leaves(most)]

    def expression(self, outcomes: Mapping["Node", str]) -> str:
        """Groups with one outcome are not told apart."""
        if self in outcomes:
            return outcomes[self]
        yes, no = (child.expression(outcomes) for child in self.children)
        if yes == no:
            return yes
        return f"{yes if yes in outcomes.values() else f'({yes})'} if {self.condition} else {no}"


@dataclass(frozen=True)
class _Binned:
    """A feature in bins. Bin 0 has the missing values, and the categories that are never listed.

    Attributes:
        labels: Those of a text feature's other bins.
        thresholds: A number's other bins end at these, and the last has no end.
        values: Its only two values, if it has no more.
    """

    name: str
    codes: Codes
    labels: tuple[str, ...] = ()
    thresholds: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, feature: Feature) -> "_Binned":
        name = column_name(feature.name)
        if feature.values is None:
            common = np.argsort(-feature.counts, kind="stable")[:_MOST_LISTED]
            listed = [code for code in sorted(common) if feature.labels[code]]
            bins = np.zeros(len(feature.counts), dtype=np.int8)
            bins[listed] = 1 + np.arange(len(listed))
            return cls(name, bins[feature.codes], tuple(feature.labels[code] for code in listed))
        thresholds = _thresholds(feature.values, feature.counts)
        bins = np.append(1 + np.searchsorted(thresholds, feature.values), 0).astype(np.int8)
        values = tuple(feature.values.tolist()) if len(feature.values) == 2 else ()
        return cls(name, bins[feature.codes], (), thresholds, values)

    def orders(self, counts: Array, leanings: Array) -> Iterator[Codes]:
        """Orders of the bins that have quotes. A split takes the first few of one."""
        present = np.flatnonzero(counts)
        if self.labels:
            yield present[np.argsort(leanings[present] / counts[present], kind="stable")]
            return
        yield np.roll(present, -1) if counts[0] else present
        if counts[0]:
            yield present

    def condition(self, first: Codes, others: Codes) -> tuple[str, Codes]:
        """A comparison with a missing value is false, so the side without bin 0 is spelt out."""
        if self.labels:
            own = np.sort(min(first, others, key=lambda side: (0 in side, len(side))))
            labels = [written(self.labels[j - 1]) for j in own]
            test = f"== {labels[0]}" if len(own) == 1 else f"in [{', '.join(labels)}]"
            return f"{self.name} {test}", own
        if [0] in (first.tolist(), others.tolist()):
            return f"missing({self.name})", np.zeros(1, dtype=int)
        last, is_above = int(first.max()), 0 in first
        own = np.arange(last + 1, len(self.thresholds) + 2) if is_above else np.arange(1, last + 1)
        if self.values:
            return f"{self.name} == {written(self.values[is_above])}", own
        return f"{self.name} {'>' if is_above else '<='} {written(self.thresholds[last - 1])}", own


class Grower:
    """Grows trees on the features that may set prices."""

    def __init__(self, features: Sequence[Feature], n_quotes: int) -> None:
        self.features = [*map(_Binned.of, features)]
        columns = [x.codes.astype(np.int32) + _BINS * j for j, x in enumerate(self.features)]
        entries = np.array(columns, dtype=np.int32).T.ravel()
        starts = len(columns) * np.arange(n_quotes + 1)
        self.bins = csr_array(
            (np.ones(len(entries), "f4"), entries, starts), (n_quotes, _BINS * len(columns))
        )

    def grow(
        self,
        gains: Array,
        leanings: Array,
        max_groups: int,
        least_gain: float = 0.0,
        noise: Array | None = None,
    ) -> Node:
        """Split the leaf that gains most, for as long as that is worth `least_gain`.

        Args:
            gains: What each choice gains on each quote, shape (choices, n).
            leanings: How much each quote favours higher prices. They put categories in order.
            noise: For each two choices, what moving all quotes from one to the other may gain by
                chance. A split is charged its part of that.
        """
        figures = np.vstack([gains, leanings, np.ones(len(leanings))], dtype="f4").T.copy()
        noise = np.zeros((len(gains), len(gains))) if noise is None else noise
        root = Node(np.ones(len(leanings), dtype=bool))
        offers = {root: self._best_split(figures, root.members, noise)}
        while len(offers) < max_groups:
            leaf = max(offers, key=lambda leaf: offers[leaf][0])
            gain, condition, holds = offers[leaf]
            if gain <= least_gain:
                break
            leaf.condition, leaf.rank = condition, len(offers)
            leaf.children = [Node(leaf.members & side) for side in (holds, ~holds)]
            del offers[leaf]
            offers |= {x: self._best_split(figures, x.members, noise) for x in leaf.children}
        return root

    def _best_split(self, figures: Array, members: Mask, noise: Array) -> tuple[float, str, Mask]:
        best, found, n = 0.0, None, len(members)
        sums = (self.bins[members].T @ figures[members]).astype(float)
        for feature, own in zip(self.features, sums.reshape(-1, _BINS, sums.shape[1]), strict=True):
            for order in feature.orders(own[:, -1], own[:, -2]):
                if len(order) < 2:
                    continue
                running = np.cumsum(own[order], axis=0)
                left, total = running[:-1, :-2], running[-1, :-2]
                right, share = total - left, running[:-1, -1] / running[-1, -1]
                smaller = np.minimum(share, 1 - share) * running[-1, -1] / n
                gain = left.max(axis=1) + right.max(axis=1) - total.max()
                gain -= noise[left.argmax(axis=1), right.argmax(axis=1)] * np.sqrt(smaller)
                apart = (left - np.outer(share, total))[:, np.argsort(-total)[:_PROMISING]]
                gain = (gain + _PROMISE * np.abs(apart).max(axis=1)) * (smaller >= _SMALLEST_GROUP)
                if gain.max() > best:
                    best, found = float(gain.max()), (feature, np.split(order, [gain.argmax() + 1]))
        if found is None:
            return 0.0, "", members
        condition, bins = found[0].condition(*found[1])
        return best, condition, np.isin(found[0].codes, bins)


def _thresholds(values: Array, counts: Codes) -> tuple[float, ...]:
    """Short numbers that share the quotes out about evenly."""
    values, shares = values[counts > 0], np.cumsum(counts[counts > 0]) / max(counts.sum(), 1)
    if len(values) > _THRESHOLDS:
        marks = np.searchsorted(shares, (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS)
        values = values[np.unique([0, *marks.clip(max=len(values) - 1)])]
    return tuple(_round_between(low, high) for low, high in pairwise(values.tolist()))


def _round_between(low: float, high: float) -> float:
    """The shortest number from `low` up to below `high`."""
    for digits in range(-math.ceil(math.log10(max(abs(low), abs(high)))), 16):
        for unit in (10.0**-digits, 10.0**-digits / 2):
            if low <= (rounded := round(math.ceil(low / unit) * unit, digits + 1)) < high:
                return rounded + 0.0
    return low
