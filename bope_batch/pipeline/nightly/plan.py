"""What a night has to compute, and its division into batches."""

import functools
import hashlib
import json
from collections.abc import Sequence
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from bope_batch.pipeline.nightly.handles import Batch
from bope_batch.resources import shipped_folder
from bope_batch.results.running_sums import Counted

# However small its segment, a fit or an evaluation takes about as long as this many quotes add.
_OVERHEAD_QUOTES = 4_000
# Work is counted in quotes fitted. A policy and a curve take about these shares of a fit's time.
_POLICY_WORK, _CURVE_WORK = 0.25, 1.0
# From this many quotes on, a segment's policies are dealt out among tasks, this many to each.
_LARGE_SEGMENT, _POLICIES_PER_PIECE = 200_000, 5
# Every other folder is in the code's hash, so a new one cannot be forgotten.
_CHANGE_NO_RESULT = ("cli", "reporting", "simulation")


class Pair(BaseModel):
    """One policy version on one segment: one row of results.

    Attributes:
        carried: Its running sums from an earlier night.
        count_from: The time from which tonight's quotes are added to them, in microseconds.
    """

    segment: str
    policy: str
    policy_version: int
    trained_through: date | None = None
    prices_hash: str | None = None
    notes: tuple[str, ...] = ()
    carried: Counted | None = None
    count_from: int = 0


class Family(BaseModel):
    """The pairs that are judged on the same quotes. They share a fit, and are compared.

    Attributes:
        after: Only the segment's quotes after this day are judged.
        has_curve: The segment's price curve comes from this fit.
    """

    segment: str
    after: date | None
    n_quotes: int
    baseline_hash: str | None
    pairs: list[Pair] = []
    has_curve: bool = False


class Piece(NamedTuple):
    """The least that one task evaluates: some of a family's pairs, its curve, or both."""

    family: int
    pairs: range
    curve: bool


class Plan(BaseModel):
    """The night as fixed once its policies are priced, whatever the registry does afterwards.

    Attributes:
        sizes: The quotes in each of the snapshot's segments.
        comparisons: All the night's pairs, for which each verdict is adjusted.
        terms_hash: Of the settings and the baseline's definition.
        until: The window's end, in microseconds.
        warnings: Those on the snapshots, which every result carries.
        families: Those still to evaluate.
    """

    snapshot: str
    snapshot_hash: str
    training_snapshot: str | None
    training_hash: str | None
    settings_hash: str
    sizes: dict[str, int]
    bytes_per_process: int
    comparisons: int
    terms_hash: str = ""
    until: int = 0
    warnings: tuple[str, ...] = ()
    families: list[Family] = []
    n_reused: int = 0
    stale: bool = False

    @property
    def pieces(self) -> list[Piece]:
        found = []
        for number, family in enumerate(self.families):
            pairs = range(len(family.pairs))
            if family.n_quotes < _LARGE_SEGMENT:
                found.append(Piece(number, pairs, family.has_curve))
                continue
            starts = pairs[::_POLICIES_PER_PIECE]
            found += [Piece(number, pairs[at : at + _POLICIES_PER_PIECE], False) for at in starts]
            found += [Piece(number, range(0), True)] * family.has_curve
        return found

    @property
    def fit_work(self) -> list[float]:
        return [family.n_quotes + _OVERHEAD_QUOTES for family in self.families]

    @property
    def evaluation_work(self) -> list[float]:
        fits = self.fit_work
        return [
            fits[piece.family] * (_POLICY_WORK * len(piece.pairs) + _CURVE_WORK * piece.curve)
            for piece in self.pieces
        ]

    def inputs_hash(self, family: Family, *, of_curve: bool = False) -> str:
        """Covers all that a family's results depend on: an equal hash needs no second evaluation.

        A verdict allows for the other policies, so one policy's change reaches its whole family.
        """
        inputs = [self.snapshot_hash, self.training_hash, self.terms_hash, code_version()]
        inputs.append(family.model_dump_json(exclude={"has_curve", *["pairs"] * of_curve}))
        return hashlib.sha256(
            json.dumps([*inputs, self.warnings, of_curve or self.comparisons]).encode()
        ).hexdigest()


def divide(work: Sequence[float], most: int) -> list[Batch]:
    """At most `most` batches of similar work. Neighbours stay together, since they share a fit."""
    if len(work) <= most:
        return [Batch(start=i, stop=i + 1) for i in range(len(work))]
    middles = np.cumsum(work) - np.asarray(work) / 2
    cuts = np.unique(np.searchsorted(middles, np.linspace(0, sum(work), most + 1))).tolist()
    return [Batch(start=cuts[i], stop=cuts[i + 1]) for i in range(len(cuts) - 1)]


@functools.cache
def code_version() -> str:
    """The release, and a hash of the code as installed, so that a patched copy counts as new."""
    digest = hashlib.sha256()
    package = Path(__file__).resolve().parents[2]
    for path in sorted(package.rglob("*.py")):
        name = path.relative_to(package)
        if name.parts[0] not in _CHANGE_NO_RESULT:
            digest.update(name.as_posix().encode() + path.read_bytes())
    digest.update((shipped_folder("sql") / "extract.sql").read_bytes())
    for library in ("numpy", "pandas", "pyarrow", "scikit-learn", "scipy"):
        digest.update(version(library).encode())
    return f"{version('bope-batch')}+{digest.hexdigest()[:16]}"
