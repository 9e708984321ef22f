"""What a result carries forward, so that later nights count each quote once."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tally:
    """One estimand, summed over quotes.

    Attributes:
        total: The estimate less its worst bias.
        variance: That of its noise, apart from `lasting`.
        lasting: The standard error that the same customers bring to every block.
        largest: The most that one quote or cluster can move it, if its noise is not normal.
        daily: The first block's variance for each of its days.
    """

    total: float
    variance: float
    lasting: float
    largest: float
    daily: float

    def __add__(self, later: "Tally") -> "Tally":
        return Tally(
            self.total + later.total,
            self.variance + later.variance,
            self.lasting + later.lasting,
            max(self.largest, later.largest),
            self.daily or later.daily,
        )


@dataclass(frozen=True)
class RunningSums:
    """One policy's sums over blocks of quotes that do not overlap.

    Attributes:
        has_enough: Some block was large enough for a verdict of its own.
        is_void: A warning barred any verdict on the night that the last block was summed.
    """

    n_quotes: int
    n_blocks: int
    has_enough: bool
    is_void: bool
    lift: Tally
    guardrail: Tally | None = None

    def __add__(self, later: "RunningSums") -> "RunningSums":
        return RunningSums(
            self.n_quotes + later.n_quotes,
            self.n_blocks + later.n_blocks,
            self.has_enough or later.has_enough,
            later.is_void,
            self.lift + later.lift,
            self.guardrail + later.guardrail if self.guardrail and later.guardrail else None,
        )


@dataclass(frozen=True)
class Counted:
    """Running sums, and the quotes that they cover.

    Attributes:
        terms: A hash of the settings and the baseline. Sums under other terms are not added.
        since, until: The first quote's time and the window's end, in microseconds since 1970.
        missed: The microseconds between them that lay in no night's window.
        method_version: That of the method which made the sums. Those of another are not added.
            Release 1.1 stored none.
    """

    terms: str
    since: int
    until: int
    missed: int
    sums: RunningSums
    method_version: int | None = None
