"""Small slices of the studies of confirmation and of launches."""

import pandas as pd
import pytest

from bope_batch.simulation.studies import launches, nights


def test_the_turn_loses_exactly_what_the_gain_gained():
    gain, loss = (nights.CUT ** (1 - x) - 1 for x in (nights.GAINS, nights.LOSES))
    assert gain == pytest.approx(-loss) and gain > 0.04


@pytest.mark.parametrize(
    "trial", ["ramp_and_slump", "large_lift", "repeat_customers", "whole_days"]
)
@pytest.mark.slow
def test_a_holdouts_bounds_hold_on_all_nights(trial, monkeypatch):
    monkeypatch.setattr(launches, "NIGHTS", 30)
    runs = pd.DataFrame(row for run in range(40) for row in launches.one_run(trial, run))
    # Were they wrong in a tenth of all runs, nine or more of 40 would come up 1.5% of the time.
    assert (runs["too_high"] | runs["too_low"]).sum() <= 8
    assert abs(runs["error"].mean()) < 3 * runs["error"].sem()
    assert "held on all nights" in launches.summarize(runs).to_markdown()
