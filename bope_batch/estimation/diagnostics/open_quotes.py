"""Conversion that falls away over the latest quotes, as it does while they are still open."""

import math

import numpy as np
from scipy.special import expit, logit, stdtr

from bope_batch.estimation.diagnostics.demand import can_judge
from bope_batch.estimation.inputs.features import Codes
from bope_batch.estimation.inputs.roles import DAY, HOUR, Roles
from bope_batch.estimation.problem import Array
from bope_batch.results.evaluation import ModelWarning
from bope_batch.screening.sales import ages

# The log is cut into about this many periods. From three days on, they fit the day.
_PERIODS, _FEWEST_DAYS, _PARTS_OF_A_DAY = 28, 3, (DAY // 4, DAY // 2)
_STRAYS, _MOST_ARMS = 0.005, 7
_TAILS = (1, 2, 4, 7)  # how many of the latest periods are tried
_FEWEST_EARLIER, _COMPARED_WITH = 5, 14
_FALLS_TO = 0.75  # of the earlier conversion, or less
# Open quotes slide to the very end, unlike demand that fell a week ago and has stayed there.
_LAST, _BEFORE_THOSE, _SLIDES_TO = 2, 4, 0.85
_BY_CHANCE = 5e-3


def open_quotes_warning(
    roles: Roles, markup: Array, purchased: Array, steepest: float
) -> ModelWarning | None:
    """Each arm is tried too, since a dearer one may take longer to decide.

    Args:
        markup: Each log price less the usual one. A rise in it may explain a fall in conversion,
            at up to the sensitivity `steepest`.
    """
    if roles.seconds is None:
        return None
    age = ages(roles.seconds)
    span, is_dated = float(np.quantile(age, 1 - _STRAYS)), age >= 0
    if span <= 0:
        return None
    length, in_days = span / _PERIODS, span >= _FEWEST_DAYS * DAY
    if in_days:
        length = min(
            (*_PARTS_OF_A_DAY, DAY * max(round(length / DAY), 1)), key=lambda x: abs(x - length)
        )
    period = (age // length).astype(np.intp).clip(max=2 * _PERIODS)
    groups = {"": is_dated}
    if roles.arms and len(roles.arms.labels) <= _MOST_ARMS:
        for code, label in enumerate(roles.arms.labels):
            groups[f" in the arm {label!r}"] = is_dated & (roles.arms.codes == code)
    falls = [
        (*fall, where)
        for where, rows in groups.items()
        for fall in _falls(period[rows], markup[rows], purchased[rows], steepest, in_days)
    ]
    if not falls or min(falls)[0] * len(groups) * len(_TAILS) >= _BY_CHANCE:
        return None
    _, tail, latest, earlier, where = min(falls)
    last = tail * length
    count, unit = (last / HOUR, "hour") if last % DAY else (last / DAY, "day")
    when = unit if math.ceil(count) == 1 else f"{math.ceil(count):,} {unit}s"
    return ModelWarning(
        "open_quotes",
        f"Conversion{where} falls away over the latest quotes: {latest:.1%} in the last {when}, "
        f"against {earlier:.1%} before. If those quotes are still open, or their purchases are "
        "not loaded yet, they count as refusals, and a price that takes longer to accept looks "
        "worse than it is. Leave them out: set attribution_days (--attribution-days) to the "
        "longest that a purchase takes.",
    )


def _falls(
    period: Codes, markup: Array, purchased: Array, steepest: float, in_days: bool
) -> list[tuple[float, int, float, float]]:
    """For each tail that is low enough: its p-value, its periods, its conversion and the earlier.

    Periods differ by more than their quotes' noise, and those before the tail say by how much.
    """
    if not can_judge(purchased):
        return []
    sizes = np.bincount(period)
    filled = np.flatnonzero(sizes)
    sizes = sizes[filled]
    rates, markups = (np.bincount(period, x)[filled] / sizes for x in (purchased, markup))
    found = []
    for tail in _TAILS:
        count = int(np.searchsorted(filled, tail))
        if not count or len(filled) - count < max(_FEWEST_EARLIER, count):
            continue
        late, early = slice(count), slice(count, count + _COMPARED_WITH)
        latest, earlier = (np.average(rates[x], weights=sizes[x]) for x in (late, early))
        now, before = (np.average(markups[x], weights=sizes[x]) for x in (late, early))
        expected = float(expit(logit(earlier) - steepest * max(now - before, 0)))
        end = min(count, _LAST)
        last, previous = (
            np.average(rates[x], weights=sizes[x])
            for x in (slice(end), slice(end, end + _BEFORE_THOSE))
        )
        if not (latest < _FALLS_TO * expected and last <= _SLIDES_TO * previous):
            continue
        # Steps from day to day ignore a slow slide. Within a day, the slide is the hours' rhythm.
        spread = np.mean(np.diff(rates[count:]) ** 2) / 2 if in_days else rates[count:].var(ddof=1)
        noise = expected * (1 - expected)
        between = max(spread - noise * np.mean(1 / sizes[count:]), 0)
        variance = sum(
            (noise + between * np.sum(sizes[x] ** 2) / sizes[x].sum()) / sizes[x].sum()
            for x in (late, early)
        )
        t = (latest - expected) / math.sqrt(variance) if variance else -math.inf
        chance = float(stdtr(2 * (len(filled) - count - 1) / 3, t))
        found.append((chance, tail, float(latest), float(earlier)))
    return found
