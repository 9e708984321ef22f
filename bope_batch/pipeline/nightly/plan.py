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
from bope_batch.results.ledger import Account, Count, Span
from bope_batch.results.track_record import TrackRecord

# However small its segment, a fit or an evaluation takes about as long as this many quotes add.
_OVERHEAD_QUOTES = 4_000
# Work is counted in quotes fitted. A policy, a posting and a curve take these shares of a fit.
_POLICY_WORK, _POSTING_WORK, _CURVE_WORK = 0.25, 0.1, 1.0
# From this many quotes on, a segment's policies are dealt out among tasks, this many to each.
_LARGE_SEGMENT, _POLICIES_PER_PIECE = 200_000, 5
# Every other folder is in the code's hash, so a new one cannot be forgotten.
_CHANGE_NO_RESULT = ("cli", "reporting", "simulation")
_NO_INPUTS = ("snapshot", "postings", "has_curve")


class Pair(BaseModel):
    """One policy version on one segment: one row of results."""

    segment: str
    policy: str
    policy_version: int
    trained_through: date | None = None
    live_since: date | None = None
    prices_hash: str | None = None
    notes: tuple[str, ...] = ()


class Posting(BaseModel):
    """A span of the ledger that is to be weighed.

    Attributes:
        target_hash, baseline_hash: Of stored prices, or None for the logged ones. A quote whose
            price is NaN is left out.
        both_bounds: It is a launch's, and not a count's.
    """

    span: Span
    target_hash: str | None = None
    baseline_hash: str | None = None
    both_bounds: bool = False


class Book(BaseModel):
    """An account that the night reads its figures from.

    Attributes:
        since: The instant from which quotes count. None if none do.
        record: A live policy's track record, as far as the window gives it.
        promise: The account of a pilot's promise.
        check: The account of a void window that is weighed again after a correction.
        checked: The last days of the void windows that it speaks for.
        note: Why a live policy has no record.
    """

    count: Count
    since: int | None = None
    is_live: bool = False
    record: TrackRecord | None = None
    promise: Account | None = None
    check: Account | None = None
    checked: list[date] = []
    note: str | None = None


class Family(BaseModel):
    """The pairs that are judged on the same quotes. They share a fit, and are compared.

    Attributes:
        snapshot: The night's own, or one that was taken for the ledger.
        after: Only the segment's quotes after this day are judged.
        days: The time that they were made in.
        has_curve: The segment's price curve comes from this fit.
    """

    snapshot: str
    segment: str
    after: date | None
    n_quotes: int
    days: float
    baseline_hash: str | None = None
    pairs: list[Pair] = []
    postings: list[Posting] = []
    has_curve: bool = False


class Piece(NamedTuple):
    """The least that one task evaluates: some of a family's pairs and postings, or its curve."""

    family: int
    pairs: range
    postings: range
    curve: bool


class Plan(BaseModel):
    """The night as fixed once its policies are priced, whatever the registry does afterwards.

    Attributes:
        sizes: The quotes in each of the snapshot's segments.
        comparisons: All the night's pairs, for which each verdict is adjusted.
        terms_hash: Of the method, the settings and the baseline's definition.
        reported_hash: Of the settings that change what is reported, and no figure.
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
    reported_hash: str = ""
    warnings: tuple[str, ...] = ()
    families: list[Family] = []
    n_reused: int = 0
    stale: bool = False

    @property
    def pieces(self) -> list[Piece]:
        found = []
        for number, family in enumerate(self.families):
            pairs, postings = range(len(family.pairs)), range(len(family.postings))
            if family.n_quotes < _LARGE_SEGMENT:
                found.append(Piece(number, pairs, postings, family.has_curve))
                continue
            for at in range(0, max(len(pairs), len(postings)), _POLICIES_PER_PIECE):
                some = slice(at, at + _POLICIES_PER_PIECE)
                found.append(Piece(number, pairs[some], postings[some], False))
            found += [Piece(number, range(0), range(0), True)] * family.has_curve
        return found

    @property
    def fit_work(self) -> list[float]:
        return [family.n_quotes + _OVERHEAD_QUOTES for family in self.families]

    @property
    def evaluation_work(self) -> list[float]:
        fits = self.fit_work
        return [
            fits[x.family]
            * (
                _POLICY_WORK * len(x.pairs)
                + _POSTING_WORK * len(x.postings)
                + _CURVE_WORK * x.curve
            )
            for x in self.pieces
        ]

    def inputs_hash(self, family: Family, *, of_curve: bool = False) -> str:
        """Covers all that a family's results depend on: an equal hash needs no second evaluation.

        A verdict allows for the other policies, so one policy's change reaches its whole family.
        """
        inputs = [self.snapshot_hash, self.training_hash, self.terms_hash, code_version()]
        inputs.append(self.reported_hash)
        inputs.append(family.model_dump_json(exclude={*_NO_INPUTS, *["pairs"] * of_curve}))
        return hashlib.sha256(
            json.dumps([*inputs, self.warnings, of_curve or self.comparisons]).encode()
        ).hexdigest()


def short_hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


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
