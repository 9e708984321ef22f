"""A price test's arms: their planned shares, the shares found, and customers in two of them."""

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bope_batch.errors import InputError
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.spelling import MISSING, Labels, label_key, read_labels, shown

Split = Mapping[str, float] | str

# The chance that a fair test is called broken.
_BY_CHANCE = 1e-3
# No one plans arms that are unequal by less than 60 to 40.
_LEAST_PLANNED_SHARE = 0.6
_LISTED = 10


def read_arms(column: pd.Series) -> Labels:
    """Letter case does not tell arms apart, and a blank label is outside the test."""
    labels = read_labels(column, caseless=True)
    named = np.array([bool(label_key(name)) for name in labels.names], dtype=bool)
    places = np.append(np.where(named, np.cumsum(named) - 1, MISSING), MISSING).astype(np.int32)
    return Labels(
        places[labels.codes],
        tuple(filter(label_key, labels.names)),
        tuple(spellings for spellings in labels.merged if label_key(spellings[0])),
    )


def read_split(given: object, name: str = "split") -> dict[str, float]:
    """The planned size of each arm, on any scale, from a mapping or from `a=50,b=50`."""
    mistake = InputError(
        f"{name} is {given!r}; give each of two or more arms once, with its planned share above "
        "0, as in control=50,test=50."
    )
    if isinstance(given, str):
        parts = (part.rpartition("=") for part in given.split(",") if part.strip())
        try:
            pairs = [(arm, float(share.strip().removesuffix("%"))) for arm, _, share in parts]
        except ValueError:
            raise mistake from None
    elif isinstance(given, Mapping):
        pairs = [(str(arm), share) for arm, share in given.items()]
    else:
        raise mistake
    keys = {_key(arm) for arm, _ in pairs} - {""}
    if not 2 <= len(keys) == len(pairs) or not all(_is_share(share) for _, share in pairs):
        raise mistake
    return {arm.strip(): float(share) for arm, share in pairs}


def find_arm(arms: Labels, name: str) -> int | None:
    """The code of the arm that a user calls this, however it is spelt."""
    return next((j for j, own in enumerate(arms.names) if _key(own) == _key(name)), None)


def described(arms: Labels) -> str:
    """Each arm with its quotes, and its share of those in the test."""
    counts = _counts(arms, arms.codes)
    return _listed(
        [
            f"{shown(name)} {count / counts.sum():.1%} ({count:,})"
            for name, count in zip(arms.names, counts, strict=True)
        ]
    )


def split_warnings(
    arms: Labels,
    split: Split | None,
    randomized_by: str | None,
    customers: NDArray[np.integer] | None,
    days: NDArray[np.integer] | None,
) -> Iterator[ModelWarning]:
    """Test the arms' sizes against the plan, counting once whatever drew one lot.

    Each arm gets an exact binomial test, with Bonferroni's correction.
    """
    # Imported here, since every command that reads the settings imports this module.
    from scipy.special import bdtr, bdtrc

    units, noun = None, "quotes"
    if randomized_by == "day" and days is not None:
        units, noun = days, "days"
    elif randomized_by != "quote" and customers is not None:
        units, noun = customers, "customers"
    counts = _counts(arms, arms.codes if units is None else _memberships(arms, units)["arm"])
    total = int(counts.sum())
    if not total:
        return
    found = dict(zip(arms.names, counts.tolist(), strict=True))
    planned = dict.fromkeys(found, 1.0) if split is None else _planned(read_split(split), found)
    shares = np.array(list(planned.values())) / sum(planned.values())
    counts = np.array([found.get(arm, 0) for arm in planned])
    tails = np.minimum(bdtr(counts, total, shares), bdtrc(counts - 1, total, shares))
    if 2 * tails.min() * (len(planned) if len(planned) > 2 else 1) >= _BY_CHANCE:
        return
    seen = _shares(dict(zip(planned, counts.tolist(), strict=True)))
    if split is not None:
        yield ModelWarning(
            "sample_ratio_mismatch",
            f"The test's {total:,} {noun} are split {seen}, but the plan was {_shares(planned)}. "
            "That is beyond chance: an arm has lost or gained quotes, which biases every "
            "comparison, so there is no verdict. Look for quotes that were not logged, a filter "
            "that treats the arms differently, or shares that changed during the test."
            + " If customers or days drew the lots, say so with randomized_by."
            * (units is None),
        )
    elif bdtr(counts.max(), counts.max() + counts.min(), _LEAST_PLANNED_SHARE) < _BY_CHANCE:
        yield ModelWarning(
            "uneven_split",
            f"The test's {total:,} {noun} are split {seen}, which is near to even, but off by more "
            "than chance. If equal shares were planned, an arm has lost or gained quotes and no "
            "result can be trusted. State the planned shares with split (--split).",
        )


def crossover_warnings(
    arms: Labels, customers: NDArray[np.integer], randomized_by: str | None
) -> Iterator[ModelWarning]:
    """Count the customers who were in two arms, unless that is how the test was meant to run.

    `customers` is negative where the customer is unknown.
    """
    if randomized_by in ("quote", "day"):
        return
    seen = _memberships(arms, customers)["unit"].value_counts()
    if crossed := int((seen > 1).sum()):
        yield ModelWarning(
            "customers_in_two_arms",
            f"{crossed:,} of the test's {len(seen):,} customers {'were' if crossed > 1 else 'was'} "
            "in two or more arms. Someone who saw both prices may have picked the lower, which "
            "flatters the cheaper arm. Check how customers are assigned."
            + " If each quote drew its own lot, say so with randomized_by."
            * (not randomized_by),
        )


def _memberships(arms: Labels, units: NDArray[np.integer]) -> pd.DataFrame:
    """Each pair of a `unit` and an `arm` that occurs."""
    known = (arms.codes != MISSING) & (units >= 0)
    return pd.DataFrame({"unit": units[known], "arm": arms.codes[known]}).drop_duplicates()


def _counts(arms: Labels, codes: NDArray[np.int32] | pd.Series) -> NDArray[np.intp]:
    return np.bincount(codes + 1, minlength=len(arms.names) + 1)[1:]


def _planned(split: Mapping[str, float], found: Mapping[str, int]) -> dict[str, float]:
    """The plan under the log's spellings. It may have arms that the log lacks, but no fewer."""
    keys = set(map(_key, split))
    if unplanned := [arm for arm in found if _key(arm) not in keys]:
        raise InputError(
            f"The log has the arm {shown(unplanned[0])}, which split does not name: it has "
            f"{_listed([*map(shown, split)])}. Give every arm its planned share, and leave the "
            "arm empty for quotes outside the test."
        )
    spelt = {_key(arm): arm for arm in found}
    return {spelt.get(_key(arm), arm): share for arm, share in split.items()}


def _key(arm: str) -> str:
    # A column of numbers with gaps spells the arm 1 as 1.0.
    return re.sub(r"^(\d+)\.0+$", r"\1", label_key(arm, caseless=True))


def _is_share(share: object) -> bool:
    return isinstance(share, Real) and not isinstance(share, bool) and 0 < float(share) < math.inf


def _shares(sizes: Mapping[str, float]) -> str:
    total = sum(sizes.values())
    return _listed([f"{shown(arm)} {size / total:.1%}" for arm, size in sizes.items()])


def _listed(parts: list[str]) -> str:
    more = f" and {len(parts) - _LISTED:,} more" * (len(parts) > _LISTED)
    return ", ".join(parts[:_LISTED]) + more
