import numpy as np
import pytest

from bope_batch.screening.traffic import unusual_days


@pytest.mark.parametrize(
    "means",
    [
        [3] * 60,
        [20, 20, 20, 20, 20, 900, 900] * 8,
        [900, 900, 900, 900, 900, 5, 5] * 8,
        np.geomspace(50, 50_000, 365),
    ],
    ids=["thin", "weekends", "weekdays", "growing"],
)
def test_ordinary_traffic_has_no_unusual_day_and_a_rush_is_one(means):
    quotes = np.random.default_rng(0).poisson(means) + 1
    assert not unusual_days(quotes).any()
    quotes[40] = 30 * max(means[:41])
    assert np.flatnonzero(unusual_days(quotes)).tolist() == [40]
