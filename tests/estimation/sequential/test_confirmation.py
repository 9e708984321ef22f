"""Counts of made-up days, each of whose 100 quotes brings a lift with a standard error of 1."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from bope_batch.estimation.sequential.confirmation import Confirmation, confirm
from bope_batch.results.ledger import Day, Tally


def day(number):
    return date(2026, 3, 1) + timedelta(days=number)


def days(lifts, traffic=1, **changes):
    traffic = np.broadcast_to(traffic, len(lifts))
    return [
        Day(
            **{"day": day(j), "n_quotes": int(100 * x), "n_sales": int(40 * x), "earned": 0.0}
            | changes,
            gain=Tally(100 * x, lift * x, 0, x),
        )
        for j, (lift, x) in enumerate(zip(lifts, traffic, strict=True))
    ]


def nightly(entries):
    found = [Confirmation()]
    for night in range(1, len(entries) + 1):
        found.append(confirm(entries[:night], 0.1, before=found[-1]))
    return found[1:]


def test_noise_alone_is_seldom_ever_confirmed_and_a_gain_seldom_lost():
    noise = np.random.default_rng(0).standard_normal((200, 365))
    ended = [confirm(days(each), 0.1) for each in noise]
    assert np.mean([x.confirmed or x.ended is not None for x in ended]) < 0.1
    steady = [confirm(days(0.7 + each[:90]), 0.1) for each in noise]
    assert np.mean([x.confirmed and x.ended is None for x in steady]) > 0.9


def test_confirmed_always_means_a_bound_above_zero():
    rng = np.random.default_rng(0)
    found = [
        x for _ in range(8) for x in nightly(days(np.linspace(1, -1, 80) + rng.normal(size=80)))
    ]
    assert 0 < sum(x.confirmed for x in found) < len(found)
    assert all(x.confirmed == ((x.lower_bound or 0) > 0) for x in found)


@pytest.mark.parametrize(
    ("lifts", "traffic"),
    [
        ([50], 1),
        ([-0.1] * 9 + [50], 1),
        ([5, -0.1, -0.1], [30, 1, 1]),
        ([5, 5, -0.1, -0.1], [15, 15, 1, 1]),
        ([-0.1] * 10 + [5, 5], [1] * 10 + [30, 30]),
    ],
    ids=["alone", "careless", "large and early", "across midnight", "a large weekend"],
)
def test_no_single_day_confirms_and_no_unusual_ones(lifts, traffic):
    assert not any(x.confirmed for x in nightly(days(lifts, traffic)))


def test_an_unusual_day_that_loses_still_counts_against_a_policy():
    assert confirm(days([2] * 10), 0.1).confirmed
    found = confirm(days([-2] + [2] * 10, [30] + [1] * 10), 0.1)
    assert not found.confirmed and found.lower_bound < (-60 + 20) / 4_000


def test_a_long_gain_ends_within_days_of_a_turn_and_can_be_confirmed_again():
    history = [2] * 300 + [-2] * 10
    found = confirm(days(history), 0.1)
    assert not found.confirmed and day(300) <= found.ended < day(305)
    assert found.since == found.ended + timedelta(days=1)
    assert confirm(days(history + [2] * 30), 0.1).confirmed


@pytest.mark.parametrize(
    "lifts", [[10] * 30 + [6.5] * 30, [10, 10, 10, 10, 10, -5, -5] * 9], ids=["slump", "weekends"]
)
def test_neither_a_slump_nor_a_weekly_rhythm_ends_it(lifts):
    assert all(x.confirmed for x in nightly(days(lifts))[2:])


def test_a_window_that_is_safely_worse_ends_it():
    found = confirm(days([2] * 20), 0.1, ends=[day(19)])
    assert (found.confirmed, found.ended, found.n_quotes) == (False, day(19), 0)


def test_a_reweighing_does_not_end_it_but_a_correction_does():
    level = next(x for x in np.arange(0.3, 2, 0.01) if confirm(days([x] * 20), 0.1).confirmed)
    before, nudged = confirm(days([level] * 20), 0.1), days([level - 0.03] * 20)
    assert not confirm(nudged, 0.1).confirmed
    assert 0 < confirm(nudged, 0.1, before=before).lower_bound <= before.lower_bound
    assert not confirm(days([level / 2] * 20), 0.1, before=before).confirmed


def test_it_needs_enough_sales_and_a_guardrail_that_holds():
    assert not confirm(days([5] * 4, n_sales=1), 0.1).confirmed
    guarded = [[replace(x, guardrail=Tally(100, s, 0, 1)) for x in days([5] * 9)] for s in (5, -1)]
    assert [confirm(each, 0.1).confirmed for each in guarded] == [True, False]
